"""The three figures of a diagnosis."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from jaxbandit.envs.protocol import Environment
from jaxbandit.policies.sieve import Sieved
from jaxbandit.results.chart import wrapped_places
from jaxbandit.results.style import COLOURS, finish, grid_of, line_styles, ours, plain, set_title
from jaxbandit.theory.complexity import unstructured_complexity
from jaxbandit.theory.diagnosis.guarantees import is_delayed
from jaxbandit.theory.diagnosis.snapshot import Snapshot
from jaxbandit.theory.diagnosis.traces import Subject, Trace

_MOST_SETTINGS, _MOST_ARMS = 12, 16
# A bound above this would flatten every other curve.
_OFF_SCALE = 1e15
_PANEL = 4.4, 3.6  # inches
_BLUE, _ORANGE, _GREEN, _PINK, _RED, _BLACK, _ = COLOURS
_GREY = "#999999"

# For each panel: its label, its scale, and its values at the stored rounds.
_PANELS: tuple[tuple[str, str, Callable[[Trace], np.ndarray]], ...] = (
    ("Sum of uncertainties, capped at σ²", "log", lambda x: x.values["uncertainty"].mean(0)),
    ("Share of rounds: confidence bounds hold", "share", lambda x: x.spans("covered").mean(0)),
    ("Share of rounds: worth is reasonable", "share", lambda x: x.spans("reasonable").mean(0)),
    (
        "Optimism in expectation, p (log scale above 1)",
        "symlog",
        lambda x: x.span_ratios("optimism_shown", "optimism_needed"),
    ),
    ("Share of rounds: optimistic at ω", "share", lambda x: x.spans("optimistic").mean(0)),
    ("Gain rate G", "log", lambda x: x.span_ratios("squared_interval", "squared_regret")),
    ("t‖Σ‖ on the near-optimal space", "log", lambda x: x.values["expansion"].mean(0)),
    ("Arms that survive the sieve", "zero", lambda x: x.spans("survivors").mean(0)),
    ("Share of rounds: sieve overrules", "zero", lambda x: x.spans("overruled").mean(0)),
)


@ours()
def bounds(subjects: Sequence[Subject]) -> Figure:
    """Each setting's mean regret beside its gap-independent bounds, on logarithmic axes."""
    figure, subjects = _figure(subjects)
    axes = grid_of(wrapped_places(len(subjects)), figure, _PANEL)
    for ax, (label, _, trace, proved) in zip(axes, subjects, strict=True):
        curves = [("Mean regret", trace.values["regret"].mean(0), _BLUE, "-")]
        notes = []
        if proved is not None:
            found = [proved.bound(t) for t in trace.rounds.tolist()]
            values = np.array([each.gap_independent() for each in found if each is not None])
            if not len(values):
                notes.append(f"Proved bound, {proved.note}")
            elif values[-1] > _OFF_SCALE:
                notes.append(f"Proved bound ({proved.note}): {values[-1]:.1e}")
            else:
                curves.append((f"Proved bound ({proved.note})", values, _RED, "--"))
            estimated = trace.estimated_bounds(proved)
            if isinstance(estimated, str):
                notes.append(f"Estimated bound, {estimated}")
            else:
                values = np.array([each.gap_independent() for each in estimated])
                curves.append(("Estimated bound", values, _GREEN, ":"))
        lines = [
            ax.plot(trace.rounds, _loggable(values), color=colour, ls=dashes, label=name)[0]
            for name, values, colour, dashes in curves
        ]
        set_title(ax, label)
        _logarithmic(ax, [values for _, values, *_ in curves])
        finish(ax, "Round", "Cumulative regret", lines, "\n".join(notes))
    return figure


@ours()
def diagnostics(subjects: Sequence[Subject], env: Environment) -> Figure:
    """Each diagnostic over time. Shares and ratios are of the rounds since the last point."""
    figure, subjects = _figure(subjects)
    sieves = any(isinstance(subject.policy, Sieved) for subject in subjects)
    panels = _PANELS if sieves else _PANELS[:-2]
    if env.spec.continuous:  # the others need a finite set of arms
        panels = _PANELS[0], _PANELS[6]
    for place, (ax, (label, scale, measure)) in enumerate(
        zip(grid_of(wrapped_places(len(panels)), figure, _PANEL), panels, strict=True)
    ):
        lines, curves, complexities = [], [], {}
        for (name, _, trace, proved), style in zip(
            subjects, line_styles(len(subjects)), strict=True
        ):
            values = measure(trace)
            values = (
                _loggable(values) if scale == "log" else np.where(values < np.inf, values, np.nan)
            )
            if proved is None or np.isnan(values).all():
                continue
            lines += ax.plot(trace.rounds, values, label=name, **style)
            curves.append(values)
            if place == 0 and not is_delayed(env) and not proved.unlike:
                model = proved.spec.prior_var, proved.spec.noise_sd
                complexities[model] = [
                    unstructured_complexity(proved.spec, t) for t in trace.rounds
                ]
        for (prior_var, noise_sd), most in complexities.items():
            name = f"Bound K at λ = {prior_var:.3g}, σ = {noise_sd:.3g}"
            lines += ax.plot(subjects[0].trace.rounds, most, color=_GREY, lw=2.5, label=name)
        ax.set_xscale("log" if curves else "linear")
        if scale == "log":
            _logarithmic(ax, curves)
        elif scale == "symlog":
            # Where the confidence bounds rarely hold, p is huge and means nothing.
            ax.set_yscale("symlog", linthresh=1)
            ax.set_ylim(-0.05, 1.3 * np.clip(np.nanmax(curves) if curves else 1, 1, 100))
        else:
            top = 1.0 if scale == "share" or not curves else np.nanmax(curves) or 1.0
            ax.set_ylim(-0.04 * top, 1.08 * top)
        finish(ax, "Round", label, lines)
    return figure


@ours()
def one_round(snapshot: Snapshot, label: str, sieve: Sieved) -> Figure:
    """The paper's Figures 1 and 2: what ROFUL is built of, and how three rules choose."""
    figure = Figure(figsize=(12, 5.2), layout="constrained")
    left, right = figure.subplots(1, 2, sharey=True)
    figure.suptitle(plain(f"Round {snapshot.round} of {label}, replication 0"))
    arms = _arms_to_show(snapshot)
    baseline = snapshot.lower[snapshot.available].max()
    _building_blocks(left, snapshot, arms, baseline)
    _choices(right, snapshot, arms, baseline, label, sieve.alpha)
    hidden = int(snapshot.available.sum()) - len(arms)
    for ax in (left, right):
        ax.axhline(baseline, color=_BLACK, ls="--", lw=1, label="Baseline B")
        ax.set_xticks(range(len(arms)), map(str, arms))
        finish(ax, f"Arm ({hidden:,} more are not shown)" if hidden else "Arm", "Mean reward")
        handles = [*ax.collections, *ax.lines]
        ax.legend(
            handles,
            [plain(each.get_label()) for each in handles],
            loc="upper center",
            bbox_to_anchor=(0.5, -0.13),
            ncols=3,
            fontsize=8,
            frameon=False,
            labelspacing=1.1,
        )
    return figure


def _building_blocks(ax: Axes, shot: Snapshot, arms: np.ndarray, baseline: float) -> None:
    places = np.arange(len(arms))
    ax.set_title("Confidence bounds, baseline and optimism")
    ax.vlines(places, shot.lower[arms], shot.upper[arms], _BLUE, lw=5, alpha=0.45, label="[L, U]")
    ax.plot(places - 0.18, shot.truth[arms], "*", color=_BLACK, label="True mean M")
    ax.plot(places + 0.18, shot.draw[arms], "o", color=_ORANGE, ms=4, label="Worth: a TS draw")
    spans = ((shot.truth, _BLACK, "M(A*) − B"), (shot.draw, _ORANGE, "Highest worth − B"))
    for step, (values, colour, name) in enumerate(spans):
        ends = [baseline, values[shot.available].max()]
        ax.plot([len(arms) + step / 2] * 2, ends, "_-", color=colour, lw=2, ms=8, label=name)


def _choices(
    ax: Axes, shot: Snapshot, arms: np.ndarray, baseline: float, label: str, alpha: float
) -> None:
    places, top = np.arange(len(arms)), shot.upper[shot.available].max()
    ax.set_title(plain(f"The sieve at α = {alpha:.3g}, and three choices"))
    for survives, colour, name in ((True, _BLUE, "Survives"), (False, _GREY, "Sieved out")):
        some = shot.survives[arms] == survives
        ends = shot.lower[arms][some], shot.upper[arms][some]
        ax.vlines(places[some], *ends, colour, lw=5, alpha=0.45, label=name)
    ax.plot(places, shot.mean[arms], "_", color=_BLACK, ms=10, label="Estimate")
    threshold = baseline + alpha * (top - baseline)
    ax.axhline(threshold, color=_RED, lw=1.2, label="Threshold B + α(max U − B)")
    marks = (("Greedy", "s", _GREEN, 14), (label, "o", _RED, 9), ("OFUL", "^", _PINK, 11))
    heights = shot.mean, shot.mean, shot.upper
    for arm, height, (name, marker, colour, size) in zip(shot.choices, heights, marks, strict=True):
        style: dict[str, Any] = {"color": colour, "ms": size, "mfc": "none", "mew": 2}
        ax.plot(np.searchsorted(arms, arm), height[arm], marker, label=f"{name} plays", **style)


def _arms_to_show(shot: Snapshot) -> np.ndarray:
    """The arms that define the picture, and others spread evenly over the upper bounds."""
    there = np.flatnonzero(shot.available)
    if len(there) <= _MOST_ARMS:
        return there
    needed = [there[x[there].argmax()] for x in (shot.truth, shot.lower, shot.draw)]
    ranks = np.linspace(0, len(there) - 1, _MOST_ARMS - 6).astype(int)
    return np.unique([*needed, *shot.choices, *there[np.argsort(shot.upper[there])][ranks]])


def _figure(subjects: Sequence[Subject]) -> tuple[Figure, Sequence[Subject]]:
    figure = Figure()
    if len(subjects) > _MOST_SETTINGS:
        figure.suptitle(f"{_MOST_SETTINGS} of {len(subjects):,} settings; the table has them all")
        rows = np.linspace(0, len(subjects) - 1, _MOST_SETTINGS).round().astype(int)
        subjects = [subjects[row] for row in rows]
    return figure, subjects


def _loggable(values: np.ndarray) -> np.ndarray:
    return np.where((values > 0) & (values < np.inf), values, np.nan)


def _logarithmic(ax: Axes, curves: Sequence[np.ndarray]) -> None:
    """Logarithmic axes, unless there is nothing above 0 to put on them."""
    if any((values > 0).any() for values in curves):
        ax.set(xscale="log", yscale="log")
