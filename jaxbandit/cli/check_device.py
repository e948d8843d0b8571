"""The command that checks a GPU against the CPU, and writes a file to send us."""

import json
import sys
from pathlib import Path
from typing import Annotated, Any

import typer

from jaxbandit.base.checks import COUNT
from jaxbandit.cli import options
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
) -> None:
    """Check a GPU's results against the CPU's, and time both."""
    import pandas as pd

    from jaxbandit.engine import devices
    from jaxbandit.results.tables import as_text
    from jaxbandit.running import crosscheck, device_cases
    from jaxbandit.store.writing import write_whole

    COUNT("horizon", horizon)
    COUNT("replications", replications)
    _check_is_ours(out)
    about = crosscheck.machine(device)
    print(f"{about}\nUp to {replications:,} replications × {horizon:,} rounds\n", flush=True)
    cases = device_cases.of_the_paper if devices.find(device)[0].is_cpu else device_cases.for_a_gpu
    rows: list[dict[str, Any]] = []
    report = {"kind": _KIND, "machine": about, "horizon": horizon, "replications": replications}
    report |= crosscheck.details(device)

    def save(running: str | None) -> None:
        """After each row, as a driver can take the process with it."""
        content = report | {"stopped_in": running, "rows": rows}
        write_whole(out, json.dumps(content, indent=1).encode())

    for name, case in cases().items():
        print(f"Checking {name}", file=sys.stderr, flush=True)
        save(name)
        for row in crosscheck.crosscheck(case, device, horizon, replications):
            rows.append({"case": name} | row)
            save(name)
    save(None)
    print(as_text(pd.DataFrame(rows).filter([*_SHOWN, "kernels_a_round", "predicted_s"])))
    print(f"\nWe have no GPU of our own. If this was one, please send us {out}.", file=sys.stderr)
    if failed := dict.fromkeys(row["case"] for row in rows if not row["agrees"]):
        errors = [row["error"].strip().splitlines()[-1] for row in rows if "error" in row]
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
