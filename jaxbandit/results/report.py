"""`status` and `report`: what a folder holds, finished or not, without loading all of it."""

import math
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

from jaxbandit.errors import InputError, suggest
from jaxbandit.results import factors
from jaxbandit.results.caveats import notes
from jaxbandit.results.grid import Grid
from jaxbandit.results.optimum import optimum_table, tunable
from jaxbandit.results.outcome import Outcome
from jaxbandit.results.ranking import contenders
from jaxbandit.results.results import gather, judged
from jaxbandit.results.statistics import check_band
from jaxbandit.results.wording import language_of
from jaxbandit.store.folder import Folder, Store
from jaxbandit.store.manifest import AXES
from jaxbandit.store.outputs import Outputs
from jaxbandit.store.writing import ReadOnlyError

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

FORMATS = ("png", "pdf", "svg")
_PLOTTED_VALUES = 30_000_000  # beyond this, curves are drawn through fewer rounds


@dataclass(frozen=True)
class Status:
    """How far a folder's experiment has got. A run is one setting in one replication."""

    settings: int
    replications: int
    horizon: int
    runs_done: int
    checkpoints: int
    damaged_shards: int
    _merged_runs: int | None = field(default=None, repr=False)  # need not fill the whole grid

    @property
    def runs(self) -> int:
        return self._merged_runs or self.settings * self.replications

    @property
    def complete(self) -> bool:
        return self.runs_done == self.runs

    def __str__(self) -> str:
        most = "up to " if self._merged_runs else ""
        text = (
            f"{'Finished' if self.complete else 'Unfinished'}: {self.runs_done:,} of {self.runs:,} "
            f"runs ({self.settings:,} settings × {most}{self.replications:,} replications, "
            f"{most}{self.horizon:,} rounds each)."
        )
        if self.checkpoints and not self.complete:
            text += f" Jobs with a checkpoint: {self.checkpoints}."
        if self.damaged_shards:
            text += f" Damaged shards: {self.damaged_shards}."
        remedy = (
            "Finish the parts, and merge them again."
            if most
            else "Run the same command again to go on."
        )
        return text if self.complete else f"{text} {remedy}"


@dataclass(frozen=True)
class Report:
    """What `report` found and wrote.

    Attributes:
        summary: as `Results.summary()`.
        best: as `Results.best()`.
        files: the tables and figures written.
        notes: what a reader of the tables must know, such as which intervals are too narrow.
        optimum: as `Results.optimum()`, of the first swept parameter of a policy; or None.
    """

    status: Status
    summary: "pd.DataFrame"
    best: "pd.DataFrame"
    files: list[Path]
    notes: Sequence[str] = ()
    optimum: "pd.DataFrame | None" = None


def status(folder: Folder) -> Status:
    """How much of the experiment in `folder` is stored."""
    store = Store(folder)
    return _status(store, int(store.done(store.manifest()).sum()))


def report(
    folder: Folder,
    *,
    formats: Sequence[str] = ("png",),
    band: str = "se",
    out: Folder | None = None,
) -> Report:
    """Write `summary.csv`, `best.csv` and the figures of the results in `folder`.

    The figures are `regret` (over time), `alpha` (against α, or `sweep` against another parameter),
    `sweep-env_dim` and the like, `heatmap` (where two things vary), `distribution`, and one over
    time for each recorded metric. Those of an unfinished run say that it is one. A replayed log has
    `reward` in place of `regret`. If a policy's parameter is swept, `optimum.csv` has its best
    values, and `optimum`, `optimum-env_dim` and the like draw them against the other quantities.

    A file of the user's is never overwritten: ours then gets another name. If `folder` is
    read-only, there is a warning and no files.

    Args:
        formats: any of "png", "pdf" and "svg".
        band: around the curves over time: "se", "sd", "ci" or "quantile", as in `Results.plot`.
        out: another folder to write the files in.
    """
    return reported(folder, formats, band, out)[0]


def reported(
    folder: Folder, formats: Sequence[str], band: str, out: Folder | None
) -> tuple[Report, Outcome]:
    """`report`, and the outcome of the runs that it has read."""
    from jaxbandit.results import style
    from jaxbandit.results.summary import as_csv

    formats = check_formats([formats] if isinstance(formats, str) else formats)
    check_band(band)
    store = Store(folder)
    manifest, outputs = store.manifest(), Outputs(Store(folder if out is None else out).folder)
    names = [
        k
        for k, x in manifest.variables.items()
        if x != "int32" and AXES[manifest.kinds[k]] == ("round",)
    ]
    every = math.ceil(manifest.runs * len(manifest.rounds) * len(names) / _PLOTTED_VALUES)
    results = gather(store, Grid(manifest, names, every))
    summary, outcome = results.summary(), judged(results)
    best, doubt = contenders(outcome, summary, 0.95)
    found, files, said = {"summary": summary, "best": best}, [], notes(outcome)
    for name in tunable(outcome.cells)[:1]:
        found["optimum"] = optimum_table(outcome, name, 0.95)[0]
    if doubt:
        said.append(doubt)
    try:
        files += [outputs.write(f"{name}.csv", as_csv(x)) for name, x in found.items()]
        for name, figure, left_out in figures(outcome, band):
            files += [outputs.write(f"{name}.{x}", style.render(figure, x)) for x in formats]
            if left_out and left_out not in said and results.complete:
                said.append(left_out)
    except ReadOnlyError:
        if out is not None:
            raise
        warnings.warn(
            f"{store.folder} is read-only, so the report's files were not written. Name another "
            "folder for them with out= (--out DIR).",
            stacklevel=2,
        )
    state = _status(store, int(summary["replications"].sum()))
    return Report(state, summary, best, files, said, found.get("optimum")), outcome


def check_formats(formats: Sequence[str]) -> Sequence[str]:
    for kind in formats:
        if kind not in FORMATS:
            raise InputError(f"Unknown figure format {kind!r}. {suggest(kind, FORMATS)}")
    return formats


def figures(main: Outcome, band: str) -> Iterator[tuple[str, "Figure", str]]:
    """Each figure of a report: its name, itself, and what it leaves out."""
    from matplotlib.figure import Figure

    from jaxbandit.results.chart import Chart

    for name, metric, draw, *arguments in _wanted(main, band):
        chart = Chart(main, metric, language_of(main.manifest))
        draw(chart, figure := Figure(), *arguments)
        yield name, figure, chart.left_out


def _wanted(main: Outcome, band: str) -> Iterator[tuple[Any, ...]]:
    """For each figure: its name, its metric, the function that draws it, and its arguments."""
    from jaxbandit.results import heatmap, optimum_plot, plots

    for metric in (main.name, *main.curves()):
        yield metric, metric, plots.over_time, band, None
    judges: dict[str, str | None] = {"": None}  # for the end of a file's name, its metric
    if "stopping_time" in main.curves():
        judges["-stopping_time"] = "stopping_time"
    for suffix, judge in judges.items():
        yield f"distribution{suffix}", judge, plots.distribution
    cells, swept = main.cells, factors.varying(main.cells)
    for x in (*swept[:1], *filter(factors.of_the_contest, swept[1:])):
        name = "alpha" if x == "alpha" else "sweep" if x == swept[0] else f"sweep-{x}"
        for suffix, judge in judges.items():
            yield f"{name}{suffix}", judge, plots.against, x, "ci", None
    pairs: dict[tuple[str, str], None] = {}
    for own in factors.grouped(cells, lambda cell: (cell.problem, cell.policy)).values():
        if len(names := factors.varying(own)) > 1:
            pairs[names[0], names[1]] = None
    for number, pair in enumerate(pairs, 1):
        yield "heatmap" if number == 1 else f"heatmap-{number}", None, heatmap.heatmap, *pair
    for parameter in tunable(cells)[:1]:
        others = optimum_plot.companions(cells, parameter)
        # A policy's parameter can have any name, so it is never part of a file's.
        for x in (*others[:1], *filter(factors.of_the_contest, others[1:])):
            name = "optimum" if x == others[0] else f"optimum-{x}"
            yield name, None, optimum_plot.optimum_against, parameter, x, 0.95


def _status(store: Store, runs_done: int) -> Status:
    manifest = store.manifest()
    return Status(
        len(manifest.settings),
        manifest.replications,
        manifest.rounds[-1],
        runs_done,
        len(store.checkpoints.paths()),
        len(store.damaged),
        int(manifest.asked().sum()) if manifest.merged else None,
    )
