"""The outcome of a replayed log: its estimated reward or cost."""

import dataclasses
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxbandit.results import replayed
from jaxbandit.results.outcome import ALL, Outcome
from jaxbandit.results.statistics import Comparison, Moments, moments, t_test
from jaxbandit.store.manifest import Manifest

if TYPE_CHECKING:
    import xarray as xr


class OnALog(Outcome):
    """`replayed` has its statistics."""

    def __init__(self, data: "xr.Dataset", manifest: Manifest) -> None:
        name, weighted = "cost" if "accepted_cost" in data else "reward", "weighted_value" in data
        title = f"Estimated {name} per event" if weighted else f"{name.title()} per accepted event"
        super().__init__(data, manifest, name, title)
        self.variables = ("accepted", f"accepted_{name}", f"accepted_{name}_squared")
        self.variables += replayed.WEIGHTED if weighted else ()

    def runs(self, rows: Any = ALL, over_time: bool = False) -> np.ndarray:
        return self._sums(rows, over_time).ratios().swapaxes(0, 1)

    def spread(self, rows: list[int], over_time: bool) -> Moments:
        sums = self._sums(rows, over_time)
        if rows[1:]:
            found = self._contrast(rows, sums)
        else:
            found = Moments._make(x[0] for x in replayed.estimate(sums))
        if over_time:  # the first few events say nothing, and would set the scale of a plot
            early = (sums.events() < 20) & (self.rounds < self.horizons[rows, None])
            found = Moments._make(np.where(early.any(0), np.nan, x) for x in found)
        return found

    @cached_property
    def at_end(self) -> Moments:
        return replayed.estimate(self._sums())

    def columns(self) -> dict[str, np.ndarray]:
        sums = self._sums()
        low, high = replayed.interval(sums)
        return super().columns() | {
            f"{self.name}_low": low,
            f"{self.name}_high": high,
            "accepted": moments(sums.accepted).mean,
            "effective_events": sums.events(),
            "unreliable": self.unreliable(),
        }

    def unreliable(self) -> np.ndarray:
        return super().unreliable() | replayed.unreliable(self._sums(), self.horizons)

    def compare(self, first: int, second: int, level: float) -> Comparison:
        sums = self._sums(rows := [first, second])
        pairs = int(moments(np.subtract(*sums.ratios().T)).n)
        return t_test(self._contrast(rows, sums), level, pairs)

    def doubts(self) -> list[str]:
        found = {env: replayed.shortage(self._sums(x)) for env, x in self.by_env().items()}
        doubts = [f"{env}: {doubt}" for env, doubt in found.items() if doubt]
        weights = replayed.lost_weight(self._sums(), self.horizons)
        if not np.isnan(weights).all():
            row = np.nanargmax(abs(weights - 1))
            doubts.append(
                f"The weights of {self.labels[row]!r} average {weights[row]:.2g}, and "
                "should average 1. It plays arms that the logger hardly ever chose, or the "
                "propensities are wrong, so its estimate can be far off. The summary marks each "
                "such setting as unreliable."
            )
        if (self.done.sum(0) == 1).any():
            doubts.append(
                "With one replication, an interval leaves out how a policy varies from run to run, "
                "and can be too narrow. Use more replications."
            )
        envs = self.manifest.experiment["envs"]
        for name in (name for name, env in envs.items() if False in np.ravel(env.get("shuffle"))):
            doubts.append(
                f"{name}: with shuffle=False, every replication meets the events in one order. An "
                "interval then leaves out how a policy that learns depends on that order, and can "
                "be far too narrow. Shuffle the log, unless its order is what you study."
            )
        return doubts

    def levels(self, rows: list[int]) -> list[Any] | None:
        """Those that the sums of one log's settings show. A few rounds do, most of them early."""
        rounds = np.unique(np.geomspace(1, len(self.rounds), 40).astype(int) - 1)
        few = OnALog(self.data.isel(round=rounds), self.manifest)
        arrays = (
            np.dstack([few.stored(name, rows, True), self.stored(name, rows)])
            for name in self.variables[:3]
        )
        eps = max(np.finfo(self.settings[row]["dtype"]).eps for row in rows)
        return replayed.levels_in(replayed.Sums.of(arrays, eps=eps))

    def by_env(self) -> dict[str, list[int]]:
        return {x: np.flatnonzero(self.envs == x).tolist() for x in dict.fromkeys(self.envs)}

    def _contrast(self, rows: list[int], sums: replayed.Sums) -> Moments:
        found = replayed.contrast(sums)
        # Equal totals can be chance. Equal sums in every stored round mean the same choices.
        if replayed.alike(sums) and replayed.alike(self._sums(rows, over_time=True)):
            return Moments(np.nan_to_num(found.n, nan=2), *[0 * found.mean] * 3)
        return found

    def _sums(self, rows: Any = ALL, over_time: bool = False) -> replayed.Sums:
        entries = self.settings if rows is ALL else [self.settings[row] for row in rows]
        facts = [[*(x["levels"] or replayed.NO_LEVELS), np.finfo(x["dtype"]).eps] for x in entries]
        *levels, eps = np.array(facts, float).T.reshape(5, -1, *[1] * over_time)
        arrays = (self.stored(name, rows, over_time) for name in self.variables)
        return replayed.Sums.of(arrays, levels, eps)


def with_levels(data: "xr.Dataset", manifest: Manifest) -> Manifest:
    """`manifest`, with the `levels` of each log, which releases 1 and 2 did not store."""
    if "regret" in data or all("levels" in entry for entry in manifest.settings):
        return manifest
    log = OnALog(data, manifest)
    found = {env: log.levels(rows) for env, rows in log.by_env().items()}
    entries = [{"levels": found[entry["env"]]} | entry for entry in manifest.settings]
    return dataclasses.replace(manifest, settings=entries)
