"""The commands that read a results folder. Neither imports JAX."""

import sys
from pathlib import Path
from typing import Annotated

import typer

import jaxbandit as jb
from jaxbandit.cli import options


def status(folder: options.Folder) -> None:
    """Say how much of a folder's experiment is done."""
    print(jb.status(folder))


def report(
    folder: options.Folder,
    formats: Annotated[
        list[str] | None,
        typer.Option("--format", metavar="KIND", help="pdf or svg, besides png. Can be repeated."),
    ] = None,
    band: options.Band = "se",
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Write the files there instead.")
    ] = None,
) -> None:
    """Write the tables and figures of a folder, finished or not."""
    kinds = [kind for given in formats or () for kind in given.lower().split(",")]
    print_report(folder, list(dict.fromkeys(["png", *kinds])), band, out)


def print_report(folder: Path, formats: list[str], band: str, out: Path | None = None) -> None:
    from jaxbandit.results.tables import as_text, outcome_name

    found = jb.report(folder, formats=formats, band=band, out=out)
    if not found.status.complete:
        print(f"{found.status}\n")
    print(as_text(found.summary, most=120))
    if len(found.summary) > found.summary["env"].nunique() and len(found.best):
        test = "a t-test" if "accepted" in found.summary else "a paired t-test"
        print(f"\nThe best setting, and those that {test} cannot tell from it (5% over all tests):")
        mean = f"{outcome_name(found.summary)}_mean"
        shown = [
            "setting",
            mean,
            "difference",
            "low",
            "high",
            "p_value",
            "unreliable",
            "unfinished",
        ]
        best = found.best.filter(shown)
        print(as_text(best.rename(columns={"setting": "best"}), most=20))
    for note in found.notes:
        print(f"\n{note}")
    if found.files:
        names = ", ".join(path.name for path in found.files)
        print(f"Wrote {names} in {out or folder}.", file=sys.stderr)
