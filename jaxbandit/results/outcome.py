"""What a run is judged by: its regret, on a log its estimated reward or cost, or any metric."""

import dataclasses
import warnings
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxbandit.data.words import listed
from jaxbandit.errors import InputError, shown, suggest
from jaxbandit.results import replayed
from jaxbandit.results.statistics import (
    Comparison,
    Moments,
    difference,
    medians,
    moments,
    paired,
    replications_needed,
    t_test,
)
from jaxbandit.store.manifest import Manifest

if TYPE_CHECKING:
    import xarray as xr

_ALL = slice(None)


class Outcome:
    """One recorded metric, and the methods through which results read any outcome."""

    def __init__(self, name: str, title: str, lower_is_better: bool = True) -> None:
        self.name, self.title, self.lower_is_better = name, title, lower_is_better
        self.variables: tuple[str, ...] = (name,)
        self.settings: Sequence[dict[str, Any]] = ()  # the manifest's; `judged` gives them
        self.guessed = False  # whether nobody has said which way is better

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

    @property
    def stops(self) -> np.ndarray:
        """For each setting, whether its policy can stop."""
        return np.array([bool(entry.get("stops")) for entry in self.settings])

    def final_title(self, data: "xr.Dataset") -> str:
        when = f"round {ends.pop():,}" if len(ends := set(horizons(data))) == 1 else "the horizon"
        return f"{self.title}{', up to' if self.name == 'stopping_time' else ' at'} {when}"

    def done(self, data: "xr.Dataset") -> np.ndarray:
        """(replication, setting): whether the run is there."""
        return ~np.isnan(stored(data, self.variables[0]))

    def runs(self, data: "xr.Dataset", rows: Any = _ALL, over_time: bool = False) -> np.ndarray:
        """Each run's value: (setting, replication) at the horizon, or with an axis of rounds."""
        values = stored(data, self.name, rows, over_time)
        done = ~np.isnan(stored(data, outcome_of(data).variables[0], rows, over_time))
        # No mean may skip a finished run in which the metric is NaN.
        broken = (np.isnan(values) & done).any(0)
        return (np.where(broken, np.nan, values) if broken.any() else values).swapaxes(0, 1)

    def spread(self, data: "xr.Dataset", rows: list[int], over_time: bool) -> Moments:
        """The estimate for one setting, or for the first of two less the second."""
        runs = self.runs(data, rows, over_time).astype(float)
        return difference(*runs) if rows[1:] else moments(runs[0])

    def at_end(self, data: "xr.Dataset") -> Moments:
        """The estimate at the horizon; each part is (setting,)."""
        return moments(self.runs(data).T)

    def columns(self, data: "xr.Dataset") -> dict[str, np.ndarray]:
        """The outcome's columns of the summary."""
        spread = self.at_end(data)
        return {f"{self.name}_{part}": getattr(spread, part) for part in ("mean", "sd", "se")}

    def skew(self, data: "xr.Dataset") -> dict[str, np.ndarray]:
        """The summary's columns that say whether the mean can be trusted."""
        final, spread = self.runs(data).T, self.at_end(data)
        # On a log, runs may differ only by rounding, which the log's own error dwarfs.
        needed = np.where(spread.sd > 1e-3 * spread.se, replications_needed(final), 0)
        skewed = moments(final).n < needed
        return {
            f"{self.name}_median": medians(final),
            "skewed": skewed,
            "replications_needed": needed,
        }

    def unreliable(self, data: "xr.Dataset") -> np.ndarray:
        """For each setting, whether a warning gives reason to distrust its result."""
        return np.array([bool(entry.get("doubts")) for entry in self.settings])

    def compare(self, data: "xr.Dataset", first: int, second: int, level: float) -> Comparison:
        one, other = self.runs(data, [first, second])
        return paired(one, other, level)

    def doubts(self, data: "xr.Dataset", envs: dict[str, Any]) -> list[str]:
        """What a user must be warned of before reading these results. `envs` are as described."""
        return []


def horizons(data: "xr.Dataset") -> np.ndarray:
    """Of each setting. Only merged results can have several."""
    if "horizon" in data.coords:
        return data.variables["horizon"].values
    return np.broadcast_to(data.variables["round"].values[-1], data.sizes["setting"])


def stored(data: "xr.Dataset", name: str, rows: Any = _ALL, over_time: bool = False) -> np.ndarray:
    """(replication, setting) at each one's horizon, or with a last axis of rounds."""
    values = data.variables[name].values
    own = np.arange(len(values)) if rows is _ALL else np.asarray(rows)
    if over_time and "asked" in data.coords:
        # Merged runs can have stored different rounds, and a curve must average the same runs.
        blank = np.isnan(values := values[own])
        uneven = (blank & ~blank.all(-1, keepdims=True)).any(1, keepdims=True)
        return np.where(uneven, np.nan, values).swapaxes(0, 1)
    if over_time:
        return values[own].swapaxes(0, 1)
    return values[own, :, np.searchsorted(data.variables["round"].values, horizons(data)[own])].T


def until(data: "xr.Dataset", last: int | None) -> "xr.Dataset":
    """`data`, as if every run had ended with the stored round `last`."""
    if last is None:
        return data
    rounds = data["round"].values[data["round"].values <= horizons(data).min()]
    if isinstance(last, bool) or not isinstance(last, int | np.integer) or last not in rounds:
        raise InputError(
            f"round must be one that all settings have stored; got {shown(last)}. They are "
            f"{', '.join(map(str, rounds[:3]))}, ... {rounds[-1]}. keep='all' stores every round."
        )
    data = data.sel(round=slice(None, last))
    return (
        data.assign_coords(horizon=data["horizon"] * 0 + last) if "horizon" in data.coords else data
    )


def lacking(data: "xr.Dataset") -> np.ndarray:
    """(replication, setting): the runs that were asked for, and are not there."""
    return ~outcome_of(data).done(data) & (
        data["asked"].values.T if "asked" in data.coords else True
    )


def unfinished(data: "xr.Dataset", rows: Any = _ALL) -> str:
    """Such as "8 of 64 runs are done", or "" if these settings have all theirs."""
    done, missing = (x[:, rows].sum() for x in (outcome_of(data).done(data), lacking(data)))
    return f"{done:,} of {done + missing:,} runs are done" if missing else ""


class OnALog(Outcome):
    """The outcome of a replayed log. `replayed` has its statistics."""

    def __init__(self, name: str, weighted: bool) -> None:
        title = f"Estimated {name} per event" if weighted else f"{name.title()} per accepted event"
        super().__init__(name, title, lower_is_better=name == "cost")
        self.variables = ("accepted", f"accepted_{name}", f"accepted_{name}_squared")
        self.variables += replayed.WEIGHTED if weighted else ()

    def runs(self, data: "xr.Dataset", rows: Any = _ALL, over_time: bool = False) -> np.ndarray:
        return self._sums(data, rows, over_time).ratios().swapaxes(0, 1)

    def spread(self, data: "xr.Dataset", rows: list[int], over_time: bool) -> Moments:
        sums = self._sums(data, rows, over_time)
        if rows[1:]:
            found = self._contrast(data, rows, sums)
        else:
            found = Moments._make(x[0] for x in replayed.estimate(sums))
        if over_time:  # the first few events say nothing, and would set the scale of a plot
            early = (sums.events() < 20) & (data["round"].values < horizons(data)[rows, None])
            found = Moments._make(np.where(early.any(0), np.nan, x) for x in found)
        return found

    def at_end(self, data: "xr.Dataset") -> Moments:
        return replayed.estimate(self._sums(data))

    def columns(self, data: "xr.Dataset") -> dict[str, np.ndarray]:
        sums = self._sums(data)
        low, high = replayed.interval(sums)
        return super().columns(data) | {
            f"{self.name}_low": low,
            f"{self.name}_high": high,
            "accepted": moments(sums.accepted).mean,
            "effective_events": sums.events(),
            "unreliable": self.unreliable(data),
        }

    def unreliable(self, data: "xr.Dataset") -> np.ndarray:
        return super().unreliable(data) | replayed.unreliable(self._sums(data), horizons(data))

    def compare(self, data: "xr.Dataset", first: int, second: int, level: float) -> Comparison:
        sums = self._sums(data, rows := [first, second])
        pairs = int(moments(np.subtract(*sums.ratios().T)).n)
        return t_test(self._contrast(data, rows, sums), level, pairs)

    def doubts(self, data: "xr.Dataset", envs: dict[str, Any]) -> list[str]:
        found = {env: replayed.shortage(self._sums(data, x)) for env, x in _by_env(data).items()}
        doubts = [f"{env}: {doubt}" for env, doubt in found.items() if doubt]
        weights = replayed.lost_weight(self._sums(data), horizons(data))
        if not np.isnan(weights).all():
            row = np.nanargmax(abs(weights - 1))
            doubts.append(
                f"The weights of {data['setting'].values[row]!r} average {weights[row]:.2g}, and "
                "should average 1. It plays arms that the logger hardly ever chose, or the "
                "propensities are wrong, so its estimate can be far off. The summary marks each "
                "such setting as unreliable."
            )
        if (self.done(data).sum(0) == 1).any():
            doubts.append(
                "With one replication, an interval leaves out how a policy varies from run to run, "
                "and can be too narrow. Use more replications."
            )
        for name in (name for name, env in envs.items() if False in np.ravel(env.get("shuffle"))):
            doubts.append(
                f"{name}: with shuffle=False, every replication meets the events in one order. An "
                "interval then leaves out how a policy that learns depends on that order, and can "
                "be far too narrow. Shuffle the log, unless its order is what you study."
            )
        return doubts

    def levels(self, data: "xr.Dataset", rows: list[int]) -> list[Any] | None:
        """Those that the sums of one log's settings show. A few rounds do, most of them early."""
        rounds = np.unique(np.geomspace(1, data.sizes["round"], 40).astype(int) - 1)
        few = data[list(self.variables[:3])].isel(round=rounds)
        arrays = (
            np.dstack([stored(few, name, rows, True), stored(data, name, rows)])
            for name in self.variables[:3]
        )
        eps = max(np.finfo(self.settings[row]["dtype"]).eps for row in rows)
        return replayed.levels_in(replayed.Sums.of(arrays, eps=eps))

    def _contrast(self, data: "xr.Dataset", rows: list[int], sums: replayed.Sums) -> Moments:
        found = replayed.contrast(sums)
        # Equal totals can be chance. Equal sums in every stored round mean the same choices.
        if replayed.alike(sums) and replayed.alike(self._sums(data, rows, over_time=True)):
            return Moments(np.nan_to_num(found.n, nan=2), *[0 * found.mean] * 3)
        return found

    def _sums(self, data: "xr.Dataset", rows: Any = _ALL, over_time: bool = False) -> replayed.Sums:
        entries = self.settings if rows is _ALL else [self.settings[row] for row in rows]
        facts = [[*(x["levels"] or replayed.NO_LEVELS), np.finfo(x["dtype"]).eps] for x in entries]
        *levels, eps = np.array(facts, float).T.reshape(5, -1, *[1] * over_time)
        arrays = (stored(data, name, rows, over_time) for name in self.variables)
        return replayed.Sums.of(arrays, levels, eps)


def _by_env(data: "xr.Dataset") -> dict[str, list[int]]:
    rows: dict[str, list[int]] = {}
    for row, env in enumerate(data["env"].values):
        rows.setdefault(env, []).append(row)
    return rows


def with_levels(data: "xr.Dataset", manifest: Manifest) -> Manifest:
    """`manifest`, with the `levels` of each log, which releases 1 and 2 did not store."""
    outcome, entries = judged(data, manifest), manifest.settings
    if not isinstance(outcome, OnALog) or all("levels" in entry for entry in entries):
        return manifest
    found = {env: outcome.levels(data, rows) for env, rows in _by_env(data).items()}
    return dataclasses.replace(
        manifest, settings=[{"levels": found[x["env"]]} | x for x in entries]
    )


def doubts_of(settings: Sequence[dict[str, Any]]) -> list[str]:
    """The warnings about these settings' results, each with whose they are."""
    labels: dict[str, list[str]] = {}
    for entry in settings:
        for doubt in entry.get("doubts", ()):
            labels.setdefault(doubt, []).append(entry["label"])
    return [f"{doubt} This is about {listed(own)}." for doubt, own in labels.items()]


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


def curves(data: "xr.Dataset") -> list[str]:
    """The recorded metrics that can be averaged and drawn over time, besides the outcome."""
    outcome = outcome_of(data)
    own = (outcome.name, *outcome.variables)
    found = ((str(name), x) for name, x in data.items() if name not in own)
    return [name for name, x in found if x.dims[-1:] == ("round",) and x.dtype.kind == "f"]


def judged(data: "xr.Dataset", manifest: Manifest, metric: str | None = None) -> Outcome:
    """`outcome_of`, with what its statistics need to know of each setting's data."""
    outcome = outcome_of(data, metric)
    outcome.settings = manifest.settings
    for entry in manifest.settings:
        if (higher := entry.get("higher_is_better", {}).get(metric)) is not None:
            outcome.lower_is_better, outcome.guessed = not higher, False
            break
        record = entry.get("record") or manifest.experiment.get("record", ())
        # A user's function is described by its module, as in module:name.
        outcome.guessed |= any(
            x["name"] == metric and ":" in str(x["measure"]) for x in record if isinstance(x, dict)
        )
    return outcome


def outcome_of(data: "xr.Dataset", metric: str | None = None) -> Outcome:
    """The outcome that `data` holds, or one of its other metrics as if it were that."""
    main = Outcome("regret", "Cumulative regret")
    if "regret" not in data:
        main = OnALog("cost" if "accepted_cost" in data else "reward", replayed.WEIGHTED[0] in data)
    if metric is None or metric == main.name:
        return main
    if metric not in curves(data):
        raise InputError(
            f"No metric {metric!r} with a number for each round was recorded. "
            + suggest(metric, [main.name, *curves(data)])
        )
    summed = "Cumulative " if data[metric].attrs.get("kind") == "cumulative" else ""
    title = _TITLES.get(metric, f"{summed}{metric}")
    return Outcome(metric, title, lower_is_better=metric not in _HIGHER_IS_BETTER)
