"""The results of an experiment."""

import copy
import dataclasses
import html
import warnings
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxbandit.errors import InputError
from jaxbandit.results import markup
from jaxbandit.results.caveats import caveats, doubts_of, notes, skew_warning, unfinished
from jaxbandit.results.grid import Grid
from jaxbandit.results.on_a_log import OnALog, with_levels
from jaxbandit.results.optimum import optimum_table
from jaxbandit.results.outcome import Outcome
from jaxbandit.results.ranking import contenders
from jaxbandit.results.renaming import renamed
from jaxbandit.results.saving import save
from jaxbandit.results.selection import Selector, baselines, check_label, matching, row_of
from jaxbandit.results.statistics import Comparison
from jaxbandit.results.table import Names, Table, table_of, table_of_optima
from jaxbandit.store.folder import Folder, Store
from jaxbandit.store.manifest import Manifest, check_memory

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr


class Results:
    """What `simulate`, `run` and `load` return.

    Attributes:
        data: an `xarray.Dataset`. `regret(setting, replication, round)` is cumulative; `env`,
            `policy`, `alpha`, `radius`, ... label the settings. With a sieve, each run is the same
            at every rate between its `alpha_low` and `alpha_high` (setting, replication).
            Each metric's attribute `kind` says if it is "cumulative", "sampled", "final" or
            "vector".
            A replayed log has no regret, but sums such as `accepted` and `accepted_reward`. Every
            method then reports the estimated reward, or cost.
    """

    data: "xr.Dataset"

    def __init__(self, data: "xr.Dataset", manifest: Manifest) -> None:
        self.__setstate__({"data": data, "_manifest": manifest})
        for doubt in judged(self).doubts():
            warnings.warn(doubt, stacklevel=4)

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._manifest: Manifest = with_levels(self.data, state["_manifest"])

    @property
    def complete(self) -> bool:
        """Whether every run is there. Missing runs are NaN, and are left out of all statistics."""
        return not judged(self).lacking.any()

    def summary(self) -> "pd.DataFrame":
        """A row for each setting: its labels, and the final regret's mean, SD, SE and median.

        `skewed` is True where a few runs weigh so much that the SE is too small to trust, and
        `replications_needed` says about how many would do. Each recorded metric has a mean, an SD
        and an SE too, at the horizon. `radius` has the number that a named radius stands for, and
        `radius_name` has each radius as it was given, such as "rho" or "2".

        For a sieve, `alpha_low` and `alpha_high` are the rates between which all its runs are
        unchanged. A table also has `reward_per_round`, and `fixed_arm_reward` and
        `fixed_arm_regret` for the best single arm. A log has `reward_mean`, `reward_sd` and
        `reward_se` instead of the regret's, the 95% interval from `reward_low` to `reward_high`,
        `accepted`, `effective_events` and `unreliable`. With costs, they say cost for reward.

        A setting that got a warning about its data, its policy or its runs is `unreliable`, and
        `doubts` says why. While runs are missing, `unfinished` says in every row how many are done.
        With `stopping_time` recorded, `unstopped` counts the runs that reached the horizon.
        """
        from jaxbandit.results.summary import summary_of

        return summary_of(judged(self))

    def select(self, **labels: Any) -> "Results":
        """The settings with these labels, such as `env="scenario-1"` or `alpha=[0.2, 0.5]`.

        A number may be rounded as a printed summary has it, and a radius may be given by its name.
        """
        rows = matching(judged(self), labels)
        settings = [self._manifest.settings[row] for row in rows]
        manifest = dataclasses.replace(self._manifest, settings=settings)
        return self._with(self.data.isel(setting=rows), manifest)

    def rename(self, names: Mapping[str, str]) -> "Results":
        """The same results with other names for policies or environments, as in {"sg": "Ours"}."""
        manifest = renamed(self._manifest, names)
        labels = {
            axis: ("setting", np.array([entry[key] for entry in manifest.settings], object))
            for axis, key in (("setting", "label"), ("env", "env"), ("policy", "policy"))
        }
        return self._with(self.data.assign_coords(labels), manifest)

    def compare(
        self,
        first: Selector,
        second: Selector,
        confidence: float = 0.95,
        *,
        metric: str | None = None,
    ) -> Comparison:
        """The paired difference in final regret, first − second, with its confidence interval.

        A setting is named by its label, such as "sg(alpha=0.5)", by its position, or by a dict
        of labels that fits it alone. `metric` names a recorded metric to compare instead. If the
        difference is `skewed`, or the data are in doubt, there is a warning.
        """
        outcome = judged(self).of(metric)
        rows = [row_of(outcome, x) for x in (first, second)]
        test, skew = outcome.compare(rows[0], rows[1], _level(confidence)), ""
        if test.skewed and not np.isnan(test.difference):
            subject = f"the difference between {' and '.join(map(repr, outcome.labels[rows]))}"
            skew = skew_warning(outcome, subject, test.replications_needed)
        _warn(skew, *caveats(outcome, rows))
        return test

    def best(self, confidence: float = 0.95, *, metric: str | None = None) -> "pd.DataFrame":
        """For each environment, the setting with the best mean, then all that may be as good.

        The rows of `summary()`, with the `difference` from the first, its interval and `p_value`.
        These allow for the number of settings, by Bonferroni's correction, so the truly best one
        is listed with at least this `confidence`, provided that the t-tests hold. They do not if
        rare runs carry much of a mean. If a test is `skewed`, there is a warning, but a sample
        that has none of those runs gives no sign of them. `metric` names a recorded metric to
        judge by instead.
        """
        outcome = judged(self).of(metric)
        table, doubt = contenders(outcome, self.summary(), _level(confidence))
        _warn(doubt, *caveats(outcome))
        return table

    def optimum(
        self,
        name: str = "alpha",
        confidence: float = 0.95,
        *,
        metric: str | None = None,
        round: int | None = None,
    ) -> "pd.DataFrame":
        """The best value of a policy's parameter, for each combination of the other quantities.

        `tied` lists the values that the tests of `best` cannot tell from it, and `low` and `high`
        are the least and the greatest of them. In each row, they enclose the truly best of the
        values tried with this `confidence`, unless the row is `skewed`. `gaps` is True if a value
        between them is ruled out. `at_edge` is True if one of them is an end of the grid, so that
        a better value may lie beyond it. Of values with the very same mean, the lowest is the best.
        A word that stands for no one number, such as "logdet", is only in `tied`. `unstopped`
        counts the best value's runs that reached the horizon.

        With `round`, which must be a stored one, the runs are judged as they stood then.
        """
        then = self if round is None else self._with(judged(self).data_until(round), self._manifest)
        outcome = judged(then).of(metric)
        table, doubt = optimum_table(outcome, name, _level(confidence))
        _warn(doubt, *caveats(outcome))
        return table

    def plot(
        self,
        ax: Any = None,
        *,
        band: str | None = "se",
        metric: str | None = None,
        baseline: Selector | None = None,
    ) -> Any:
        """Mean regret over time. Returns the axes, or an array of them if there are several panels.

        Args:
            ax: matplotlib axes, one for each environment, or an empty figure to fill. By default,
                a new figure is made.
            band: "se" for ±2 standard errors, "sd" for ±2 standard deviations, "ci" for a 95%
                confidence interval, "quantile" for 10% to 90% of the runs, or None.
            metric: a recorded metric to draw in place of regret.
            baseline: a policy's name, or labels that fit one setting in each environment. Its
                runs are subtracted from those with the same draws.
        """
        from jaxbandit.results import plots

        return self._plot(plots.over_time, metric, ax, band, self._baselines(baseline))

    def plot_sweep(
        self,
        x: str = "alpha",
        ax: Any = None,
        *,
        band: str | None = "ci",
        metric: str | None = None,
        baseline: Selector | None = None,
    ) -> Any:
        """Final regret against `x`, with the other arguments of `plot`.

        `x` is a policy's parameter, an environment's such as "env_dim", "horizon" after `merge`, or
        a metric. A second swept quantity makes lines, and a third makes panels. Settings without
        `x` are horizontal lines.
        """
        from jaxbandit.results import plots

        return self._plot(plots.against, metric, ax, x, band, self._baselines(baseline))

    def plot_heatmap(
        self, x: str = "alpha", y: str = "radius", ax: Any = None, *, metric: str | None = None
    ) -> Any:
        """Mean final regret over two swept quantities. Each policy that has both gets a panel.

        A star marks the best setting, dots those tied with it, and ? those too noisy to judge.
        """
        from jaxbandit.results.heatmap import heatmap

        x, y = (check_label(judged(self), name) for name in (x, y))
        return self._plot(heatmap, metric, ax, x, y)

    def plot_optimum(
        self,
        name: str = "alpha",
        x: str | None = None,
        ax: Any = None,
        *,
        confidence: float = 0.95,
        metric: str | None = None,
    ) -> Any:
        """`optimum(name)` against `x`, with bars from `low` to `high`.

        `x` is another swept quantity, by default the first. Further ones make lines and panels.
        """
        from jaxbandit.results.optimum_plot import optimum_against

        return self._plot(optimum_against, metric, ax, name, x, _level(confidence))

    def plot_distribution(self, ax: Any = None, *, metric: str | None = None) -> Any:
        """For each level of final regret, the share of each setting's runs that stay within it."""
        from jaxbandit.results import plots

        return self._plot(plots.distribution, metric, ax)

    def to_latex(
        self,
        *,
        metric: str | None = None,
        error: str = "se",
        rows: Names = None,
        columns: Names = None,
        booktabs: bool = False,
        optimum: str | None = None,
    ) -> str:
        """The final regret as a LaTeX `tabular`, by default with a column for each environment.

        The settings that `best` lists are bold, or have a ? if they are only too noisy to judge.
        † marks an error that cannot be trusted. The header says if the runs are unfinished, or the
        data in doubt.

        Args:
            metric: a recorded metric to show in place of regret.
            error: what follows ±: "se", "sd", or "ci" for half a 95% confidence interval.
            rows: a swept quantity, "policy" or "env", or a list of them.
            columns: likewise. Whatever else varies joins the side that is not given, or the rows.
            booktabs: whether to draw the rules with that LaTeX package.
            optimum: a parameter, such as "alpha", to show its `optimum` in place of all settings.
        """
        return markup.latex(self._table(metric, error, rows, columns, optimum), booktabs)

    def to_markdown(
        self,
        *,
        metric: str | None = None,
        error: str = "se",
        rows: Names = None,
        columns: Names = None,
        optimum: str | None = None,
    ) -> str:
        """The table of `to_latex`, in Markdown."""
        return markup.markdown(self._table(metric, error, rows, columns, optimum))

    def save(self, folder: Folder) -> None:
        """Write a results folder, for `load` and `report`.

        The same experiment can extend it, unless the results were merged.
        """
        save(self.data, self._manifest, judged(self).done.T, Store(folder))

    def __repr__(self) -> str:
        from jaxbandit.results.summary import as_text

        return "\n".join([self._caption(), as_text(self.summary(), most=60), *notes(judged(self))])

    def _repr_html_(self) -> str:
        from jaxbandit.results.summary import as_html

        said = (f'<p class="mathjax_ignore">{html.escape(x)}</p>' for x in notes(judged(self)))
        return f"<p>{self._caption()}</p>{as_html(self.summary())}{''.join(said)}"

    def _caption(self) -> str:
        settings, replications, rounds = (self.data[x] for x in ("setting", "replication", "round"))
        sizes = f"{len(settings):,} settings × {len(replications):,} replications"
        text = f"{sizes} × {rounds.values[-1]:,} rounds"
        text = f"Merged: up to {text}" if "asked" in self.data.coords else text
        return f"UNFINISHED ({state}): {text}" if (state := unfinished(judged(self))) else text

    def _with(self, data: "xr.Dataset", manifest: Manifest) -> "Results":
        other = copy.copy(self)  # not made anew, which would repeat its warnings
        vars(other).update(data=data, _manifest=manifest)
        return other

    def _table(
        self, metric: str | None, error: str, rows: Names, columns: Names, optimum: str | None
    ) -> Table:
        if optimum is None:
            return table_of(judged(self).of(metric), error, rows, columns)
        if rows or columns or error != "se":
            raise InputError("The table of an optimum takes no rows, columns or error.")
        return table_of_optima(judged(self).of(metric), optimum)

    def _plot(self, draw: Callable[..., Any], metric: str | None, *arguments: Any) -> Any:
        from jaxbandit.results.chart import Chart

        axes = draw(chart := Chart(judged(self), metric), *arguments)
        if chart.left_out:
            warnings.warn(chart.left_out, stacklevel=3)
        return axes

    def _baselines(self, selector: Selector | None) -> dict[int, int] | None:
        return None if selector is None else baselines(judged(self), selector)


def manifest_of(results: Results) -> Manifest:
    return vars(results)["_manifest"]


def judged(results: Results) -> Outcome:
    if "regret" in results.data:
        return Outcome(results.data, manifest_of(results), "regret", "Cumulative regret")
    return OnALog(results.data, manifest_of(results))


def load(folder: Folder) -> Results:
    """The results in a folder that `run`, `sweep`, `reproduce` or `Results.save` has written."""
    store = Store(folder)
    manifest = store.manifest()
    check_memory(manifest, "Use `jaxbandit report`, or open single shards with xarray")
    results = gather(store, Grid(manifest))
    _warn(*doubts_of(manifest_of(results).settings))
    return results


def gather(store: Store, grid: Grid) -> Results:
    """Fill `grid` from the store's shards."""
    for place, arrays in store.blocks(grid.manifest, grid.arrays):
        grid.put(place, arrays)
    if store.damaged:
        warnings.warn(
            f"{len(store.damaged)} damaged shard(s) in {store.folder} were left out, such as "
            f"{min(store.damaged).name}. Run the experiment again to redo them.",
            stacklevel=3,
        )
    return Results(grid.dataset(), grid.manifest.with_doubts(store.doubts))


def _warn(*texts: str) -> None:
    for text in filter(None, texts):
        warnings.warn(text, stacklevel=3)


def _level(confidence: float) -> float:
    if not 0 < confidence < 1:
        raise InputError(f"confidence must be in (0, 1), such as 0.95; got {confidence!r}.")
    return confidence
