"""The command that checks a GPU against the CPU, and writes a file to send us."""

import json
import sys
from pathlib import Path
from typing import Annotated, Any

import typer

from jaxbandit.cli import options
from jaxbandit.core.checks import COUNT
from jaxbandit.errors import InputError, SimulationError

_KIND = "jaxbandit check-device"
_SHOWN = ("case", "precision", "options", "same_runs", "agrees", "cpu_s", "device_s", "speed_up")


def check_device(
    device: options.Device = "gpu",
    horizon: Annotated[int, typer.Option(metavar="T", help="The most rounds in a run.")] = 2000,
    replications: options.Replications = 200,
    out: Annotated[Path, typer.Option(metavar="FILE", help="Where to write the report.")] = Path(
        "jaxbandit-device.json"
    ),
    case: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME",
            help="A case to check, in place of the paper's experiment. It can be repeated. `all` "
            "has every policy, model and fast path, and compiles for about ten minutes.",
        ),
    ] = None,
) -> None:
    """Check a GPU's results against the CPU's, and time both."""
    from jaxbandit.experiments.check_device import cases_named, crosscheck, details, machine
    from jaxbandit.results.summary import as_text
    from jaxbandit.store.writing import write_whole

    COUNT("horizon", horizon)
    COUNT("replications", replications)
    _check_is_ours(out)
    cases = cases_named(case or ())
    about = machine(device)
    print(f"{about}\nUp to {replications:,} replications × {horizon:,} rounds\n", flush=True)
    report = {"kind": _KIND, "machine": about, "horizon": horizon, "replications": replications}
    report |= details(device)

    def save(rows: list[dict[str, Any]], name: str | None) -> None:
        """After each row, as a driver can take the process with it."""
        if name and name != report.get("stopped_in"):
            print(f"Checking {name}", file=sys.stderr, flush=True)
        report.update(stopped_in=name, rows=rows)
        write_whole(out, json.dumps(report, indent=1).encode())

    table = crosscheck(device, horizon, replications, cases, save)
    print(as_text(table.filter([*_SHOWN, "kernels_a_round"])))
    print(f"\nWe have no GPU of our own. If this was one, please send us {out}.", file=sys.stderr)
    if failed := table["case"][~table["agrees"]].unique().tolist():
        errors = [x.splitlines()[-1] for x in table.get("error", ()) if isinstance(x, str)]
        raise SimulationError(
            f"The results on {device!r} differ from the CPU's, or are missing, in: "
            f"{'; '.join(failed)}." + "".join(f" The first error is {x}" for x in errors[:1])
        )


def _check_is_ours(out: Path) -> None:
    if out.exists():
        try:
            if json.loads(out.read_bytes())["kind"] == _KIND:
                return
        except (OSError, ValueError, KeyError, TypeError):
            pass
        raise InputError(f"{out} exists, and is not an earlier report. Give another with --out.")
