"""What a run is judged by: its regret, or any other recorded metric."""

import warnings
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxbandit.errors import InputError, shown, suggest
from jaxbandit.results.factors import Cell, cells_of
from jaxbandit.results.statistics import (
    Comparison,
    Moments,
    difference,
    moments,
    paired,
    replications_needed,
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

    def data_until(self, last: int) -> "xr.Dataset":
        """As if every run had ended with the stored round `last`."""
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
        return data
