"""The results of an experiment."""

import copy
import dataclasses
import warnings
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxbandit.errors import InputError, suggest
from jaxbandit.results.grid import Grid, stored_bytes
from jaxbandit.results.outcome import outcome_of
from jaxbandit.results.statistics import Comparison
from jaxbandit.store.folder import Folder, Store
from jaxbandit.store.manifest import Manifest
from jaxbandit.store.resources import check_memory
from jaxbandit.store.shards import Cells

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr

# A setting: its label, its position, or labels that fit it alone, such as {"alpha": 0.5}.
Selector = str | int | Mapping[str, Any]


class Results:
    """What `simulate`, `run` and `load` return.

    Attributes:
        data: an `xarray.Dataset`. `regret(setting, replication, round)` is cumulative; `env`,
            `policy`, `alpha`, `radius`, ... label the settings. With a sieve, each run is the same
            at every rate between its `alpha_low` and `alpha_high` (setting, replication).
            A replayed log has no regret, but the cumulative `accepted`, `accepted_reward` and
            `accepted_reward_squared`; every method then reports the reward per accepted event.
    """

    def __init__(self, data: "xr.Dataset", manifest: Manifest) -> None:
        self.data = data
        self._manifest = manifest
        for doubt in outcome_of(data).doubts(data):
            warnings.warn(doubt, stacklevel=4)

    @property
    def complete(self) -> bool:
        """Whether every run is there. Missing runs are NaN, and are left out of all statistics."""
        return bool(self._done().all())

    def summary(self) -> "pd.DataFrame":
        """A row for each setting: its labels, and the final regret's mean, SD and standard error.

        For a sieve, `alpha_low` and `alpha_high` are the rates between which all its runs are
        unchanged. A log has `reward_mean`, `reward_sd` and `reward_se` instead of the regret's, the
        95% interval from `reward_low` to `reward_high`, and the events `accepted` in a run.
        """
        import pandas as pd

        labels = {
            name: coord.values
            for name, coord in self.data.coords.items()
            if coord.dims == ("setting",)
        }
        columns = outcome_of(self.data).columns(self.data)
        columns |= {"replications": self._done().sum(0), "horizon": self.data["round"].values[-1]}
        if "alpha_low" in self.data:
            columns["alpha_low"] = np.fmax.reduce(self.data["alpha_low"].values, 1)
            columns["alpha_high"] = np.fmin.reduce(self.data["alpha_high"].values, 1)
        last = {name: labels.pop(name) for name in ("dtype", "setting")}
        return pd.DataFrame(labels | columns | last)

    def select(self, **labels: Any) -> "Results":
        """The settings with these labels, such as `env="scenario-1"` or `alpha=[0.2, 0.5]`."""
        rows = self._matching(labels)
        settings = [self._manifest.settings[row] for row in rows]
        part = copy.copy(self)  # not made anew, which would repeat its warnings
        part.data = self.data.isel(setting=rows)
        part._manifest = dataclasses.replace(self._manifest, settings=settings)
        return part

    def compare(self, first: Selector, second: Selector, confidence: float = 0.95) -> Comparison:
        """The paired difference in final regret, first − second, with its confidence interval.

        A setting is named by its label, such as "sg(alpha=0.5)", by its position, or by a dict
        of labels that fits it alone.
        """
        rows = self._row(first), self._row(second)
        return outcome_of(self.data).compare(self.data, *rows, _level(confidence))

    def best(self, confidence: float = 0.95) -> "pd.DataFrame":
        """For each environment, the best setting, then those a paired test cannot tell from it.

        The rows of `summary()`, with the `difference` from the best, its interval and `p_value`.
        Each test stands alone: nothing corrects for their number, or for picking the best.
        """
        table, outcome = self.summary(), outcome_of(self.data)
        table = table[table[f"{outcome.name}_mean"].notna()]
        ranked = table.sort_values(
            f"{outcome.name}_mean", ascending=outcome.lower_is_better, kind="stable"
        )
        tests = {}
        for env in table["env"].unique():
            rows = ranked.index[ranked["env"] == env]
            for row in rows:
                test = outcome.compare(self.data, row, rows[0], _level(confidence))
                if not test.p_value < 1 - confidence:
                    tests[row] = test
        names = ("difference", "low", "high", "p_value")
        columns = {name: [getattr(test, name) for test in tests.values()] for name in names}
        return table.loc[list(tests)].assign(**columns)

    def plot(self, ax: Any = None, *, band: str | None = "se") -> Any:
        """Mean regret over time. Returns the axes: an array, if there are several environments.

        Args:
            ax: matplotlib axes, one for each environment. Left out, a new figure is made.
            band: "se" for ±2 standard errors, "sd" for ±2 standard deviations, "ci" for a 95%
                confidence interval, or None.
        """
        from jaxbandit.results import plots

        return plots.panels(plots.over_time, self.data, ax, band=band)

    def plot_sweep(self, x: str = "alpha", ax: Any = None, *, band: str | None = "ci") -> Any:
        """Final regret against the parameter `x`; settings without it are horizontal lines."""
        from jaxbandit.results import plots

        return plots.panels(plots.against, self.data, ax, x=self._parameter(x), band=band)

    def plot_heatmap(self, x: str = "alpha", y: str = "radius", ax: Any = None) -> Any:
        """Mean final regret over two parameters, for the policy in which both vary."""
        from jaxbandit.results import plots

        return plots.panels(
            plots.heatmap, self.data, ax, x=self._parameter(x), y=self._parameter(y)
        )

    def save(self, folder: Folder) -> None:
        """Write a results folder, which `load` opens and the same experiment can extend."""
        store, manifest = Store(folder), self._manifest
        store.claim(manifest)
        wanted = self._done().T & ~store.done(manifest)
        step = max(1, (64 << 20) // (len(wanted) * stored_bytes(manifest)))
        patterns, kinds = np.unique(wanted, axis=1, return_inverse=True)
        for kind, pattern in enumerate(patterns.T):
            rows, alike = np.flatnonzero(pattern), np.flatnonzero(kinds.ravel() == kind)
            settings = [manifest.settings[row] for row in rows]
            for first in range(0, len(alike) if settings else 0, step):
                columns = alike[first : first + step]
                cells = Cells([setting["id"] for setting in settings], columns.tolist())
                arrays = {str(k): x.values[np.ix_(rows, columns)] for k, x in self.data.items()}
                store.add(cells, [setting["label"] for setting in settings], manifest, arrays)

    def __repr__(self) -> str:
        from jaxbandit.results.tables import as_text

        return f"{self._caption()}\n{as_text(self.summary(), most=60)}"

    def _repr_html_(self) -> str:
        from jaxbandit.results.tables import as_html

        return f"<p>{self._caption()}</p>{as_html(self.summary())}"

    def _caption(self) -> str:
        done = self._done()
        sizes = f"{done.shape[1]:,} settings × {done.shape[0]:,} replications"
        text = f"{sizes} × {self.data['round'].values[-1]:,} rounds"
        return text if done.all() else f"UNFINISHED: {done.sum():,} of {done.size:,} runs of {text}"

    def _done(self) -> np.ndarray:
        return outcome_of(self.data).done(self.data)

    def _final(self) -> np.ndarray:
        return outcome_of(self.data).final(self.data)

    def _parameter(self, name: str) -> str:
        names = [str(k) for k, coord in self.data.coords.items() if coord.dims == ("setting",)]
        if name not in names:
            raise InputError(f"No setting has a label {name!r}. {suggest(name, names)}")
        return name

    def _matching(self, labels: Mapping[str, Any]) -> np.ndarray:
        match = np.ones(self.data.sizes["setting"], bool)
        for name, wanted in labels.items():
            values, options = (
                self.data[self._parameter(name)].values,
                np.ravel(np.array(wanted, object)),
            )
            match &= [any(_same(value, option) for option in options) for value in values]
            if not match.any():
                there = suggest(wanted, dict.fromkeys(str(x) for x in values if x == x))
                raise InputError(f"No setting has {name}={wanted!r} and the other labels. {there}")
        return np.flatnonzero(match)

    def _row(self, selector: Selector) -> int:
        labels = self.data["setting"].values.tolist()
        if isinstance(selector, str):
            named = selector in self.data["policy"].values and selector not in labels
            selector = {"policy" if named else "setting": selector}
        if not isinstance(selector, Mapping):
            if not -len(labels) <= selector < len(labels):
                raise InputError(f"There is no setting {selector}; there are {len(labels)}.")
            return selector
        rows = self._matching(selector)
        if len(rows) > 1:
            raise InputError(
                f"{dict(selector)} fits {len(rows)} settings. "
                f"Name one, such as {labels[rows[0]]!r}."
            )
        return int(rows[0])


def load(folder: Folder) -> Results:
    """The results in a folder that `run`, `sweep`, `reproduce` or `Results.save` has written."""
    store = Store(folder)
    manifest = store.manifest()
    check_memory(manifest, "Use `jaxbandit report`, or open single shards with xarray")
    results = gather(store, Grid(manifest))
    if store.damaged:
        warnings.warn(
            f"{len(store.damaged)} damaged shard(s) in {store.folder} were left out, such as "
            f"{min(store.damaged).name}. Run the experiment again to redo them.",
            stacklevel=2,
        )
    return results


def gather(store: Store, grid: Grid) -> Results:
    """Fill `grid` from the store's shards."""
    for place, arrays in store.blocks(grid.manifest, grid.arrays):
        grid.put(place, arrays)
    return Results(grid.dataset(), grid.manifest)


def _same(value: Any, wanted: Any) -> bool:
    if isinstance(value, str) or isinstance(wanted, str):
        return bool(value == wanted)
    return bool(abs(value - wanted) <= 1e-9 * abs(wanted))


def _level(confidence: float) -> float:
    if not 0 < confidence < 1:
        raise InputError(f"confidence must be in (0, 1), such as 0.95; got {confidence!r}.")
    return confidence
