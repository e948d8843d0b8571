"""`status` and `report`: what a folder holds, finished or not, without loading all of it."""

import math
import warnings
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from jaxbandit.errors import InputError, suggest
from jaxbandit.results import factors
from jaxbandit.results.grid import Grid
from jaxbandit.results.outcome import curves, judged, outcome_of
from jaxbandit.results.ranking import contenders
from jaxbandit.results.results import Results, gather, manifest_of
from jaxbandit.results.statistics import check_band
from jaxbandit.store.folder import Folder, Store
from jaxbandit.store.manifest import AXES, Manifest
from jaxbandit.store.outputs import Outputs
from jaxbandit.store.writing import ReadOnlyError

if TYPE_CHECKING:
    import pandas as pd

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

    @property
    def runs(self) -> int:
        return self.settings * self.replications

    @property
    def complete(self) -> bool:
        return self.runs_done == self.runs

    def __str__(self) -> str:
        text = (
            f"{'Finished' if self.complete else 'Unfinished'}: {self.runs_done:,} of {self.runs:,} "
            f"runs ({self.settings:,} settings × {self.replications:,} replications, "
            f"{self.horizon:,} rounds each)."
        )
        if self.checkpoints and not self.complete:
            text += f" Jobs with a checkpoint: {self.checkpoints}."
        if self.damaged_shards:
            text += f" Damaged shards: {self.damaged_shards}."
        return text if self.complete else f"{text} Run the same command again to go on."


@dataclass(frozen=True)
class Report:
    """What `report` found and wrote.

    Attributes:
        summary: as `Results.summary()`.
        best: as `Results.best()`.
        files: the tables and figures written.
        notes: what a reader of the tables must know, such as which intervals are too narrow.
    """

    status: Status
    summary: "pd.DataFrame"
    best: "pd.DataFrame"
    files: list[Path]
    notes: Sequence[str] = ()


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
    `reward` in place of `regret`.

    A file of the user's is never overwritten: ours then gets another name. If `folder` is
    read-only, there is a warning and no files.

    Args:
        formats: any of "png", "pdf" and "svg".
        band: around the curves over time: "se", "sd", "ci" or "quantile", as in `Results.plot`.
        out: another folder to write the files in.
    """
    from jaxbandit.results import tables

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
    summary = results.summary()
    best, doubt = contenders(
        results.data, judged(results.data, manifest_of(results)), summary, 0.95
    )
    files = []
    try:
        for name, table in (("summary", summary), ("best", best)):
            files.append(outputs.write(f"{name}.csv", tables.as_csv(table)))
        files += [outputs.write(*file) for file in _rendered(results, manifest, band, formats)]
    except ReadOnlyError:
        if out is not None:
            raise
        warnings.warn(
            f"{store.folder} is read-only, so the report's files were not written. Name another "
            "folder for them with out= (--out DIR).",
            stacklevel=2,
        )
    notes = tables.notes(summary) + [doubt] * bool(doubt)
    return Report(_status(store, int(summary["replications"].sum())), summary, best, files, notes)


def check_formats(formats: Sequence[str]) -> Sequence[str]:
    for kind in formats:
        if kind not in FORMATS:
            raise InputError(f"Unknown figure format {kind!r}. {suggest(kind, FORMATS)}")
    return formats


def _rendered(
    results: Results, manifest: Manifest, band: str, formats: Sequence[str]
) -> Iterator[tuple[str, bytes]]:
    from matplotlib.figure import Figure

    from jaxbandit.results import style

    for name, draw, options in _figures(results, manifest, band):
        draw(ax=(figure := Figure()), **options)
        yield from ((f"{name}.{kind}", style.render(figure, kind)) for kind in formats)


def _figures(
    results: Results, manifest: Manifest, band: str
) -> Iterator[tuple[str, Callable[..., Any], Any]]:
    for metric in (outcome_of(results.data).name, *curves(results.data)):
        yield metric, results.plot, {"band": band, "metric": metric}
    yield "distribution", results.plot_distribution, {}
    cells = factors.cells_of(manifest)
    swept = factors.varying(cells)
    for x in (*swept[:1], *filter(factors.of_environment, swept[1:])):
        name = "alpha" if x == "alpha" else "sweep" if x == swept[0] else f"sweep-{x}"
        yield name, results.plot_sweep, {"x": x}
    pairs: dict[tuple[str, str], None] = {}
    for own in factors.grouped(cells, lambda cell: (cell.problem, cell.policy)).values():
        if len(names := factors.varying(own)) > 1:
            pairs[names[0], names[1]] = None
    for number, (x, y) in enumerate(pairs, 1):
        name = "heatmap" if number == 1 else f"heatmap-{number}"
        yield name, results.plot_heatmap, {"x": x, "y": y}


def _status(store: Store, runs_done: int) -> Status:
    manifest = store.manifest()
    return Status(
        len(manifest.settings),
        manifest.replications,
        manifest.rounds[-1],
        runs_done,
        len(store.checkpoints.paths()),
        len(store.damaged),
    )
