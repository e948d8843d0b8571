"""Measuring a whole process, and printing tables."""

import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

JAXBANDIT = [sys.executable, "-m", "jaxbandit"]
_UNUSUAL = ("JAX_COMPILATION_CACHE_DIR", "PYTHONDONTWRITEBYTECODE")


class Measured(NamedTuple):
    seconds: float
    megabytes: float  # peak resident memory
    output: str


def measure(
    command: Sequence[Any], *, cores: int | None = None, env: Mapping[str, str] | None = None
) -> Measured:
    """Run `command` on the first `cores` cores, with no compilation cache but the one in `env`."""
    inherited = {k: x for k, x in os.environ.items() if k not in _UNUSUAL}
    allowed = sorted(os.sched_getaffinity(0))[:cores]
    with tempfile.TemporaryFile("w+") as output, tempfile.TemporaryFile("w+") as errors:
        started = time.perf_counter()
        process = subprocess.Popen(
            [str(word) for word in command],
            stdout=output,
            stderr=errors,
            env=inherited | dict(env or {}),
            preexec_fn=lambda: os.sched_setaffinity(0, allowed),
        )
        _, status, usage = os.wait4(process.pid, 0)
        seconds, process.returncode = time.perf_counter() - started, status
        output.seek(0), errors.seek(0)
        if status:
            raise RuntimeError(f"{command} failed:\n{errors.read()}")
        return Measured(seconds, usage.ru_maxrss / 1000, output.read())


def contend(name: str, *, cores: int | None = 1, **sizes: Any) -> dict[str, float]:
    """One of `contenders.py`, or a "module.name", in a process of its own.

    Returns its phases, rate and peak memory.
    """
    command = [sys.executable, "-m", "benchmarks.contenders", name, json.dumps(sizes)]
    done = measure(command, cores=cores)
    return json.loads(done.output.splitlines()[-1]) | {"megabytes": done.megabytes}


def spread(values: Sequence[float]) -> str:
    return f"{statistics.median(values):.2f} ({min(values):.2f}–{max(values):.2f})"


def table(header: Sequence[str], rows: Sequence[Sequence[Any]]) -> str:
    """In Markdown."""
    lines = header, ["---"] * len(header), *rows
    return "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines)


def print_table(title: str, header: Sequence[str], rows: Sequence[Sequence[Any]]) -> None:
    print(f"\n### {title}\n\n{table(header, rows)}", flush=True)
