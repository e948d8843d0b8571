"""What a run is judged by: its regret, on a log its estimated reward or cost, or any metric."""

import dataclasses
import warnings
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxbandit.errors import InputError, shown, suggest
from jaxbandit.results import replayed
from jaxbandit.results.factors import Cell, cells_of
from jaxbandit.results.statistics import (
    Comparison,
    Moments,
    difference,
    moments,
    paired,
    replications_needed,
    t_test,
)
from jaxbandit.store.manifest import Manifest

if TYPE_CHECKING:
    import xarray as xr

ALL = slice(None)
_HIGHER_IS_BETTER = (
    "total_reward",
    "reward",
    "mean",
    "optimal",
    "correct",
    "covered",
    "reasonable",
    "optimistic",
)
_TITLES = {
    "total_reward": "Total reward",
    "optimal": "Rounds with a best arm",
    "estimation_error": "Estimation error",
    "stopping_time": "Stopping time",
    "correct": "Share of right answers",
    "simple_regret": "Simple regret",
}


class Outcome:
    """One recorded metric of some results. Every table and figure reads them through this.

    An array has an entry for each setting, unless it says otherwise.
    """

    def __init__(self, data: "xr.Dataset", manifest: Manifest, name: str, title: str) -> None:
        self.data, self.manifest, self.settings = data, manifest, manifest.settings
        self.name, self.title, self.lower_is_better = name, title, name not in _HIGHER_IS_BETTER
        self.variables: tuple[str, ...] = (name,)
        self.guessed = False  # whether nobody has said which way is better
        self.labels, self.envs = data["setting"].values, data["env"].values
        self.rounds = data["round"].values
        self.horizons = np.broadcast_to(self.rounds[-1], len(self.labels))
        if "horizon" in data.coords:  # as merged results have
            self.horizons = data["horizon"].values
        self._main = "regret" if "regret" in data else "accepted"

    def sign(self) -> int:
        """1 if lower is better, and −1 if higher is. Whatever ranks by it asks this."""
        if self.guessed:
            warnings.warn(
                f"The metric {self.name!r} does not say which way is better, so "
                f"{'lower' if self.lower_is_better else 'higher'} is taken. Give it "
                "higher_is_better=True or False.",
                stacklevel=2,
            )
        return 1 if self.lower_is_better else -1

    @cached_property
    def cells(self) -> list[Cell]:
        return cells_of(self.manifest)

    @property
    def stops(self) -> np.ndarray:
        """Whether its policy can stop."""
        return np.array([bool(entry.get("stops")) for entry in self.settings])

    @property
    def final_title(self) -> str:
        when = f"round {ends.pop():,}" if len(ends := set(self.horizons)) == 1 else "the horizon"
        return f"{self.title}{', up to' if self.name == 'stopping_time' else ' at'} {when}"

    def stored(self, name: str, rows: Any = ALL, over_time: bool = False) -> np.ndarray:
        """(replication, setting) at each one's horizon, or with a last axis of rounds."""
        values = self.data.variables[name].values
        own = np.arange(len(values))[rows]
        if not over_time:
            return values[own, :, np.searchsorted(self.rounds, self.horizons[own])].T
        values = values[own]
        if "asked" in self.data.coords:
            # Merged runs can have stored different rounds, and a curve must average the same runs.
            blank = np.isnan(values)
            uneven = (blank & ~blank.all(-1, keepdims=True)).any(1, keepdims=True)
            values = np.where(uneven, np.nan, values)
        return values.swapaxes(0, 1)

    @cached_property
    def done(self) -> np.ndarray:
        """(replication, setting): whether the run is there."""
        return ~np.isnan(self.stored(self._main))

    @property
    def lacking(self) -> np.ndarray:
        """(replication, setting): the runs that were asked for, and are not there."""
        return ~self.done & (self.data["asked"].values.T if "asked" in self.data.coords else True)

    def runs(self, rows: Any = ALL, over_time: bool = False) -> np.ndarray:
        """Each run's value: (setting, replication) at the horizon, or with an axis of rounds."""
        values = self.stored(self.name, rows, over_time)
        main = values if self.name == self._main else self.stored(self._main, rows, over_time)
        # No mean may skip a finished run in which the metric is NaN.
        broken = (np.isnan(values) & ~np.isnan(main)).any(0)
        return (np.where(broken, np.nan, values) if broken.any() else values).swapaxes(0, 1)

    def spread(self, rows: list[int], over_time: bool) -> Moments:
        """The estimate for one setting, or for the first of two less the second."""
        runs = self.runs(rows, over_time).astype(float)
        return difference(*runs) if rows[1:] else moments(runs[0])

    @cached_property
    def at_end(self) -> Moments:
        """The estimate at the horizon."""
        return moments(self.runs().T)

    def columns(self) -> dict[str, np.ndarray]:
        """The outcome's columns of the summary."""
        return {f"{self.name}_{x}": getattr(self.at_end, x) for x in ("mean", "sd", "se")}

    @cached_property
    def needed(self) -> np.ndarray:
        """The replications with which its mean can be trusted."""
        # On a log, runs may differ only by rounding, which the log's own error dwarfs.
        varies = self.at_end.sd > 1e-3 * self.at_end.se
        return np.where(varies, replications_needed(self.runs().T), 0)

    @cached_property
    def skewed(self) -> np.ndarray:
        return moments(self.runs().T).n < self.needed

    def unreliable(self) -> np.ndarray:
        """Whether a warning gives reason to distrust its result."""
        return np.array([bool(entry.get("doubts")) for entry in self.settings])

    def compare(self, first: int, second: int, level: float) -> Comparison:
        one, other = self.runs([first, second])
        return paired(one, other, level)

    def doubts(self) -> list[str]:
        """What a user must be warned of before reading these results."""
        return []

    def curves(self) -> list[str]:
        """The other recorded metrics that can be averaged and drawn over time."""
        own = (self.name, *self.variables)
        found = ((str(name), x) for name, x in self.data.items() if name not in own)
        return [name for name, x in found if x.dims[-1:] == ("round",) and x.dtype.kind == "f"]

    def of(self, metric: str | None) -> "Outcome":
        """One of the `curves`, as if it were the outcome."""
        if metric is None or metric == self.name:
            return self
        if metric not in self.curves():
            raise InputError(
                f"No metric {metric!r} with a number for each round was recorded. "
                + suggest(metric, [self.name, *self.curves()])
            )
        summed = "Cumulative " if self.data[metric].attrs.get("kind") == "cumulative" else ""
        other = Outcome(self.data, self.manifest, metric, _TITLES.get(metric, summed + metric))
        for entry in self.settings:
            if (higher := entry.get("higher_is_better", {}).get(metric)) is not None:
                other.lower_is_better, other.guessed = not higher, False
                break
            record = entry.get("record") or self.manifest.experiment.get("record", ())
            own = (x for x in record if isinstance(x, dict) and x["name"] == metric)
            other.guessed |= any(":" in str(x["measure"]) for x in own)  # a user's is module:name
        return other

    def until(self, last: int | None) -> "Outcome":
        """As if every run had ended with the stored round `last`."""
        if last is None:
            return self
        rounds = self.rounds[self.rounds <= self.horizons.min()]
        if isinstance(last, bool) or not isinstance(last, int | np.integer) or last not in rounds:
            raise InputError(
                f"round must be one that all settings have stored; got {shown(last)}. They are "
                f"{', '.join(map(str, rounds[:3]))}, ... {rounds[-1]}. keep='all' stores every "
                "round."
            )
        data = self.data.sel(round=slice(None, last))
        if "horizon" in data.coords:
            data = data.assign_coords(horizon=data["horizon"] * 0 + last)
        return outcome_of(data, self.manifest)


class OnALog(Outcome):
    """The outcome of a replayed log. `replayed` has its statistics."""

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


def outcome_of(data: "xr.Dataset", manifest: Manifest) -> Outcome:
    if "regret" in data:
        return Outcome(data, manifest, "regret", "Cumulative regret")
    return OnALog(data, manifest)


def with_levels(data: "xr.Dataset", manifest: Manifest) -> Manifest:
    """`manifest`, with the `levels` of each log, which releases 1 and 2 did not store."""
    if "regret" in data or all("levels" in entry for entry in manifest.settings):
        return manifest
    log = OnALog(data, manifest)
    found = {env: log.levels(rows) for env, rows in log.by_env().items()}
    entries = [{"levels": found[entry["env"]]} | entry for entry in manifest.settings]
    return dataclasses.replace(manifest, settings=entries)
