"""A second process that gets ready to report while the first starts JAX.

Importing xarray and matplotlib takes over a second. After the run, every core but one would wait
for it; before the run, a core is idle anyway. A thread would not help, as imports hold the GIL.
"""

import contextlib
import json
import subprocess
import sys
from collections.abc import Callable
from pathlib import Path

import typer

from jaxbandit.cli.folders import print_report
from jaxbandit.core.machine import cores

_CHILD = """
import gc, io, json, sys
gc.disable()  # the process is short, and collecting slows its imports and its exit
sys.path[:] = json.loads(sys.argv[1])
import matplotlib.figure, pandas, scipy.special, xarray
from jaxbandit.results import heatmap, optimum_plot, plots, report, summary
from jaxbandit.cli.app import main
matplotlib.figure.Figure().subplots().figure.savefig(io.BytesIO())  # loads the fonts
xarray.Dataset({"first": ("row", [0.0])}, {"row": [0]})  # imports Dask, if that is there
pandas.DataFrame({"first": ["row"]}).to_csv()  # imports Arrow, if that is there
if order := sys.stdin.readline():  # empty if the first process has ended without results
    sys.argv[1:] = json.loads(order)
    gc.freeze()
    gc.enable()
    main()
"""


def start_reporter(context: typer.Context, brief: bool) -> Callable[[Path, str], None]:
    """A function that prints the report of a folder, with a given band. Call it at most once."""
    child = None
    elsewhere = any(context.params.get(flag) for flag in ("slurm", "shard", "dry_run"))
    if not elsewhere and "pandas" not in sys.modules and cores() > 1:
        command = [sys.executable, "-P", "-c", _CHILD, json.dumps(sys.path)]
        with contextlib.suppress(OSError):
            # In a session of its own, so that Ctrl-C reaches only this process.
            child = subprocess.Popen(command, stdin=subprocess.PIPE, start_new_session=True)
            context.with_resource(child)
            context.call_on_close(child.kill)

    def report(folder: Path, band: str) -> None:
        if child is None or child.poll() is not None:
            print_report(folder, ["png"], band, brief=brief)
            return
        sys.stdout.flush()
        order = ["report", "--band", band, *["--brief"] * brief, "--", str(folder)]
        child.communicate(json.dumps(order).encode())
        if child.returncode:
            raise typer.Exit(max(child.returncode, 1))

    return report
