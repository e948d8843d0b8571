"""The commands that read a results folder. Neither imports JAX."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

import jaxbandit as jb
from jaxbandit.cli import options

if TYPE_CHECKING:
    from jaxbandit.results.report import Report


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
    brief: Annotated[
        bool, typer.Option("--brief", help="Print only a table of policies against environments.")
    ] = False,
) -> None:
    """Write the tables and figures of a folder, finished or not."""
    kinds = [kind for given in formats or () for kind in given.lower().split(",")]
    print_report(folder, list(dict.fromkeys(["png", *kinds])), band, out, brief)


def print_report(
    folder: Path, formats: list[str], band: str, out: Path | None = None, brief: bool = False
) -> None:
    from jaxbandit.results import markup, table, wording
    from jaxbandit.results.report import reported

    found, outcome = reported(folder, formats, band, out)
    if not found.status.complete:
        print(f"{found.status}\n")
    if brief and len(found.best):
        text = markup.plain_text(table.table_of(outcome), wording.language_of(outcome.manifest))
    else:
        text = "\n\n".join(_in_full(found, f"{outcome.name}_mean"))
    print(text, flush=True)
    if found.files:
        names = ", ".join(path.name for path in found.files)
        print(f"Wrote {names} in {out or folder}.", file=sys.stderr)


def _in_full(found: "Report", mean: str) -> list[str]:
    """The paragraphs of a report."""
    from jaxbandit.results.summary import as_text

    parts = [as_text(found.summary, most=120)]
    if len(found.summary) > found.summary["env"].nunique() and len(found.best):
        test = "a t-test" if "accepted" in found.summary else "a paired t-test"
        shown = ["setting", mean, "difference", "low", "high", "p_value"]
        shown += ["unstopped", "unreliable", "unfinished"]
        best = as_text(found.best.filter(shown).rename(columns={"setting": "best"}), most=20)
        parts.append(
            f"The best setting, and those that {test} cannot tell from it (5% over all tests):\n"
            + best
        )
    if found.optimum is not None and len(found.optimum):
        name = found.optimum.columns[found.optimum.columns.get_loc("low") - 1]
        # The range says it all, unless a word is tied.
        words = found.optimum["tied"].str.contains(r"(?:^|, )[^\W\d]").any()
        optimum = as_text(found.optimum.drop(columns=[] if words else "tied"), most=40)
        parts.append(f"The best {name}, and the range that cannot be told from it:\n{optimum}")
    return [*parts, *found.notes]
