"""`status` and `report`: what a folder holds, finished or not, without loading all of it."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from jaxbandit.errors import InputError, suggest
from jaxbandit.results.grid import Grid
from jaxbandit.results.outcome import OUTCOMES, outcome_of
from jaxbandit.results.results import Results, gather
from jaxbandit.results.statistics import check_band
from jaxbandit.store.folder import Folder, Store
from jaxbandit.store.writing import write_whole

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
    """

    status: Status
    summary: "pd.DataFrame"
    best: "pd.DataFrame"
    files: list[Path]


def status(folder: Folder) -> Status:
    """How much of the experiment in `folder` is stored."""
    store = Store(folder)
    return _status(store, int(store.done(store.manifest()).sum()))


def report(folder: Folder, *, formats: Sequence[str] = ("png",), band: str = "se") -> Report:
    """Write `summary.csv`, `best.csv` and the figures of the results in `folder`.

    The figures are `regret` (over time), `alpha` (against α, or `sweep` against another parameter)
    and `heatmap` (where two parameters vary). Those of an unfinished run say that it is one.
    A replayed log has `reward` in place of `regret`.

    Args:
        formats: any of "png", "pdf" and "svg".
        band: around the curves over time: "se", "sd" or "ci", as in `Results.plot`.
    """
    from matplotlib.figure import Figure

    from jaxbandit.results import style, tables

    formats = check_formats([formats] if isinstance(formats, str) else formats)
    check_band(band)
    store = Store(folder)
    manifest = store.manifest()
    values = len(manifest.settings) * manifest.replications * len(manifest.rounds)
    names = [name for name in manifest.variables if any(name in x.variables for x in OUTCOMES)]
    results = gather(store, Grid(manifest, names, math.ceil(values / _PLOTTED_VALUES)))
    summary, best = results.summary(), results.best()
    files = []
    for name, table in (("summary", summary), ("best", best)):
        files.append(store.folder / f"{name}.csv")
        write_whole(files[-1], tables.as_csv(table))
    for name, shown, draw, options in _figures(results, band):
        figure = Figure()
        draw(shown, ax=style.grid_of(len(set(shown.data["env"].values)), figure), **options)
        files += [style.save_figure(figure, store.folder / f"{name}.{kind}") for kind in formats]
    return Report(_status(store, int(summary["replications"].sum())), summary, best, files)


def check_formats(formats: Sequence[str]) -> Sequence[str]:
    for kind in formats:
        if kind not in FORMATS:
            raise InputError(f"Unknown figure format {kind!r}. {suggest(kind, FORMATS)}")
    return formats


def _figures(results: Results, band: str) -> Iterator[tuple[str, Results, Callable[..., Any], Any]]:
    from jaxbandit.results.plots import varying

    yield outcome_of(results.data).name, results, Results.plot, {"band": band}
    swept = varying(results.select(env=results.data["env"].values[0]).data)
    names = [name for names in swept.values() for name in names]
    if names:
        x = "alpha" if "alpha" in names else names[0]
        yield "alpha" if x == "alpha" else "sweep", results, Results.plot_sweep, {"x": x}
    pairs = [(policy, names) for policy, names in swept.items() if len(names) == 2]
    for number, (policy, (x, y)) in enumerate(pairs, 1):
        name = "heatmap" if number == 1 else f"heatmap-{number}"
        yield name, results.select(policy=policy), Results.plot_heatmap, {"x": x, "y": y}


def _status(store: Store, runs_done: int) -> Status:
    manifest = store.manifest()
    return Status(
        len(manifest.settings),
        manifest.replications,
        manifest.rounds[-1],
        runs_done,
        len(store.checkpoints()),
        len(store.damaged),
    )
