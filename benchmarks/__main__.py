"""Run the benchmarks, and print Markdown tables. Needs Linux, a C compiler, and an idle machine."""

import argparse
import importlib.metadata
import os
import platform
import subprocess
import sys
from pathlib import Path

from benchmarks import (
    ablation,
    commands,
    large_sweep,
    models,
    notebook,
    own_policies,
    scaling,
    shapes,
    side_by_side,
)

PARTS = (
    "commands",
    "many",
    "decision",
    "notebook",
    "side-by-side",
    "shapes",
    "auto",
    "elimination",
    "stopped",
    "models",
    "branch",
    "scaling",
    "cores",
    "ablation",
    "large-sweep",
    "large-table",
)

parser = argparse.ArgumentParser("python -m benchmarks", description=__doc__)
parser.add_argument("--only", nargs="+", choices=PARTS, default=PARTS)
parser.add_argument("--repeats", type=int, default=3, help="of each whole command")
parser.add_argument("--large-horizon", type=int, default=1000, help="of the 1001-rate sweep")
asked = parser.parse_args()

cpuinfo = Path("/proc/cpuinfo").read_text().splitlines()
processor = next((x.partition(": ")[2] for x in cpuinfo if "model name" in x), platform.machine())
versions = f"Python {platform.python_version()}, JAX {importlib.metadata.version('jax')}"
print(f"{processor}, {len(os.sched_getaffinity(0))} cores, {versions}")

if "commands" in asked.only:
    commands.run(asked.repeats)
if "many" in asked.only:
    commands.run(asked.repeats, many=True)
if "decision" in asked.only:
    commands.decision(asked.repeats)
if "notebook" in asked.only:
    notebook.run(asked.repeats)
if "shapes" in asked.only:
    shapes.run()
if "auto" in asked.only:
    shapes.auto(asked.repeats)
if "elimination" in asked.only:
    shapes.elimination(asked.repeats)
if "stopped" in asked.only:
    shapes.stopped(asked.repeats)
if "models" in asked.only:
    models.run(asked.repeats)
if "branch" in asked.only:
    own_policies.run(asked.repeats)
if "side-by-side" in asked.only:
    side_by_side.run()
if "scaling" in asked.only:
    scaling.run()
if "cores" in asked.only:
    scaling.cores()
if "ablation" in asked.only:
    ablation.run(asked.repeats)
if "large-sweep" in asked.only:
    large_sweep.run(asked.large_horizon)
if "large-table" in asked.only:
    print("\n### A large table\n", flush=True)
    subprocess.run([sys.executable, Path(__file__).with_name("large_table.py")], check=True)
