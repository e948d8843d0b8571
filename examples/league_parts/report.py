"""The league's tables and its picture."""

import math
from collections import defaultdict

import numpy as np
import pandas as pd
from league_parts.policies import OURS
from matplotlib.figure import Figure
from scipy import stats

SHOWN = {"auto": ("#0072B2", "o"), "recommended": ("#E69F00", "s"), "ts": ("#009E73", "^")}


def half_width(values):
    """Of the 95% confidence interval for the mean."""
    return stats.t.ppf(0.975, len(values) - 1) * stats.sem(values)


def is_skewed(*samples):
    """Whether an interval from these samples is too narrow, by the rule of `summary()`."""
    varied = [x for x in samples if x.std() > 1e-6 * abs(x.mean())]
    return any(math.ceil(40 * stats.skew(x) ** 2) > len(x) for x in varied)


def columns(name, value, error, skewed):
    return {name: value, f"{name}_error": error, f"{name}_skewed": skewed}


def regret(values):
    digits = 1 if values.mean() < 100 else 0
    mean, error = (f"{x:.{digits}f}" for x in (values.mean(), half_width(values)))
    return columns("regret", mean, error, is_skewed(values))


def difference(name, ours, theirs):
    """How much more regret `ours` has, in percent."""
    ratio = ours.mean() / theirs.mean()
    rest = ours - ratio * theirs  # the delta method
    more, error = (f"{100 * x:z.0f}" for x in (ratio - 1, half_width(rest) / theirs.mean()))
    return columns(name, more, error, is_skewed(ours, theirs, rest))


def rival(match):
    """The name of the best tuned policy that is not one of ours."""
    return min(match.tuned.keys() - set(OURS), key=lambda name: (match.tuned[name].mean(), name))


def ratio(match, name):
    return match.default[name].mean() / match.tuned[rival(match)].mean()


def against_rival(match):
    theirs = match.tuned[rival(match)]
    row = {"runs": len(theirs), "rival": match.picked[rival(match)], **regret(theirs)}
    for name in OURS:
        row |= difference(name, match.default[name], theirs)
    if match.with_prior is not None:
        row |= difference("auto_vs_tuned_prior", match.default["auto"], match.with_prior)
    return row


def every_policy(match):
    tuned = {name: x for name, x in match.tuned.items() if match.picked[name] != name}
    settings = {"default": match.default, "published": match.published, "tuned": tuned}
    for setting, runs in settings.items():
        for policy, values in runs.items():
            end = setting == "tuned" and policy in match.at_an_end
            yield {"policy": policy, "setting": setting, **regret(values), "end_of_grid": end}


def tables(sections):
    """{file name: DataFrame}, from {title: {problem: Match}}."""
    files = defaultdict(list)
    for title, matches in sections.items():
        for name, match in matches.items():
            files["rivals.csv"].append({"group": title, "problem": name, **against_rival(match)})
            file = "regrets.csv" if match.with_prior is None else "mistakes.csv"  # of a table
            files[file] += [{"problem": name, **row} for row in every_policy(match)]
    return {file: pd.DataFrame(rows) for file, rows in files.items()}


def overall(sections):
    """Our policies' regret over the best rival's, as a geometric mean for each group."""
    return pd.DataFrame(
        [
            [stats.gmean([ratio(x, name) for x in matches.values()]) for name in OURS]
            for matches in sections.values()
        ],
        index=list(sections),
        columns=OURS,
    )


def picture(sections):
    rows = [len(matches) for matches in sections.values()]
    figure = Figure(figsize=(6.4, 1.3 + 0.21 * sum(rows) + 0.3 * len(rows)), layout="constrained")
    panels = figure.subplots(len(rows), sharex=True, height_ratios=rows, squeeze=False)[:, 0]
    for ax, (title, matches) in zip(panels, sections.items(), strict=True):
        places = np.arange(len(matches))
        ax.axvspan(1 / 1.1, 1.1, color="0.9")
        ax.axvline(1, color="0.4", linewidth=0.8)
        for layer, (name, (colour, marker)) in enumerate(SHOWN.items()):
            if all(name in match.default for match in matches.values()):
                ratios = [ratio(match, name) for match in matches.values()]
                look = {"color": colour, "markersize": 5, "zorder": 9 - layer}
                ax.plot(ratios, places, marker, label=name, **look)
        ax.set_yticks(places, list(matches), fontsize=8)
        ax.set(xscale="log", ylim=(len(matches) - 0.4, -0.6))
        ax.set_title(title, loc="left", fontsize=10)
        ax.grid(axis="y", alpha=0.25)
        ax.spines[["top", "right"]].set_visible(False)
    ticks = [x for x in (0.5, 0.7, 1, 1.5, 2, 3, 5, 10) if ax.get_xlim()[0] < x < ax.get_xlim()[1]]
    ax.set_xticks(ticks, [f"{x:g}" for x in ticks])
    ax.set_xticks([], minor=True)
    ax.set_xlabel("Regret with no tuning, over the best tuned rival's (grey: within 10%)")
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside upper center", ncols=3)
    return figure
