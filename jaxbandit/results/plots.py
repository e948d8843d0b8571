"""The outcome over time, against one parameter, and over two. Each draws one environment."""

from collections.abc import Callable
from typing import Any, NamedTuple

import matplotlib
import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

from jaxbandit.errors import InputError
from jaxbandit.results import style
from jaxbandit.results.grid import column_order
from jaxbandit.results.outcome import Outcome, outcome_of
from jaxbandit.results.statistics import BANDS, Moments, band_edges, check_band
from jaxbandit.store.manifest import Manifest

_MANY = 8  # a policy with more settings than this is coloured by its parameter
_AXIS_NAMES = {"alpha": "Sieving rate α", "radius": "Radius ρ"}


class Panel(NamedTuple):
    """The results of one environment."""

    data: xr.Dataset
    outcome: Outcome
    table: pd.DataFrame  # the settings' labels
    swept: dict[str, list[str]]


def panels(
    draw: Callable[..., None],
    data: xr.Dataset,
    manifest: Manifest,
    ax: Any,
    metric: str | None,
    **options: Any,
) -> Any:
    """Draw each environment on its own axes."""
    check_band(options.get("band"))
    envs, outcome = pd.unique(data["env"].values), outcome_of(data, metric)
    if ax is None:
        import matplotlib.pyplot as plt

        ax = style.grid_of(len(envs), plt.figure())
    axes = np.ravel(ax)
    if len(axes) != len(envs):
        raise InputError(
            f"There are {len(envs)} environments and {len(axes)} axes. Pass one for each, or pick "
            "an environment with select(env=...)."
        )
    for env, panel in zip(envs, axes, strict=True):
        rows = np.flatnonzero(data["env"].values == env)
        part = data.isel(setting=slice(rows[0], rows[-1] + 1))  # a slice copies nothing
        draw(Panel(part, outcome, _labels(part), varying(manifest, env)), panel, **options)
        missing = ~outcome_of(part).done(part)
        note = f"unfinished: {(~missing).sum():,} of {missing.size:,} runs" if missing.any() else ""
        panel.set_title(style.plain(f"{env} ({note})" if note else env), fontsize=11)
    return axes[0] if len(axes) == 1 else axes


def varying(manifest: Manifest, env: str) -> dict[str, list[str]]:
    """For each policy, the swept parameters that have several values among `env`'s settings."""
    values: dict[str, dict[str, set[Any]]] = {}
    for entry in (entry for entry in manifest.settings if entry["env"] == env):
        own = values.setdefault(entry["policy"], {})
        for name in entry["swept"]:
            own.setdefault(name, set()).add(entry["parameters"][name])
    return {
        policy: sorted((name for name, seen in own.items() if len(seen) > 1), key=column_order)
        for policy, own in values.items()
    }


def over_time(panel: Panel, ax: Axes, band: str | None) -> None:
    data, outcome, table, swept = panel
    rounds = data["round"].values
    crowded = [name for name, count in table["policy"].value_counts().items() if count > _MANY]
    shaded = next((p for p in crowded if swept[p] and _numeric(table, p, swept[p][0])), None)
    if shaded is not None:
        rows, name = table.index[table["policy"] == shaded], swept[shaded][0]
        curves = [np.column_stack([rounds, outcome.curve(data, row).mean]) for row in rows]
        shades = LineCollection(curves, array=table[name][rows].to_numpy(float), linewidths=0.8)
        ax.add_collection(shades)
        ax.autoscale_view()
        label = f"{shaded}: {_AXIS_NAMES.get(name, name)} (means only)"
        ax.figure.colorbar(shades, ax=ax, label=style.plain(label))
    rows, lines = table.index[table["policy"] != shaded], []
    for row, look in zip(rows, style.line_styles(len(rows)), strict=True):
        spread = outcome.curve(data, row)
        lines += ax.plot(rounds, spread.mean, label=_name(table, row), **look)
        if band:
            edges = band_edges(spread, band)
            ax.fill_between(rounds, *edges, color=look["color"], alpha=0.15, linewidth=0)
    ax.set_xlim(0, rounds[-1])
    style.finish(ax, "Round", outcome.title, lines, _band_note(band, panel) if lines else "")


def against(panel: Panel, ax: Axes, x: str, band: str | None) -> None:
    data, outcome, table, swept = panel
    final = outcome.at_end(data)
    curves: list[tuple[str, pd.DataFrame]] = []
    for policy, rows in table.groupby("policy", sort=False):
        others = [name for name in swept[str(policy)] if name != x]
        if x not in swept[str(policy)]:
            curves += [(_name(table, row), rows.loc[[row]]) for row in rows.index]
            continue
        for _, curve in rows.groupby(others, sort=False) if others else [(None, rows)]:
            fixed = ", ".join(f"{name}={_tick(curve[name].iloc[0])}" for name in others)
            curves.append((f"{policy}({fixed})" if fixed else str(policy), curve))
    lines = []
    for (label, rows), look in zip(curves, style.line_styles(len(curves)), strict=True):
        fill = {"color": look["color"], "alpha": 0.15, "linewidth": 0}
        if len(rows) == 1:
            spread = Moments._make(part[rows.index[0]] for part in final)
            lines.append(ax.axhline(float(spread.mean), label=label, **look))
            lines[-1].set_marker("")
            if band and spread.n > 1:
                ax.axhspan(*map(float, band_edges(spread, band)), **fill)
            continue
        numeric = _numeric(table, rows["policy"].iloc[0], x)
        rows = rows.sort_values(x) if numeric else rows
        places = rows[x].to_numpy(float) if numeric else [_tick(value) for value in rows[x]]
        spread = Moments._make(part[rows.index] for part in final)
        look["markevery"] = 1 if len(rows) <= 25 else look["markevery"]
        lines += ax.plot(places, spread.mean, label=label, **look)
        if band:
            ax.fill_between(places, *band_edges(spread, band), **fill)
    ylabel = f"{outcome.title} at round {data['round'].values[-1]:,}"
    style.finish(ax, _AXIS_NAMES.get(x, x), ylabel, lines, _band_note(band, panel))


def heatmap(panel: Panel, ax: Axes, x: str, y: str) -> None:
    data, outcome, table, swept = panel
    policies = [name for name, names in swept.items() if {*names} == {x, y}]
    if len(policies) != 1:
        raise InputError(
            f"A heat map needs one policy in which {x} and {y}, and nothing else, vary; found "
            f"{len(policies)}. Narrow the results with select(...)."
        )
    table["mean"] = outcome.at_end(data).mean
    rows = table[table["policy"] == policies[0]]
    cells = rows.pivot_table("mean", index=y, columns=x, dropna=False, sort=False)
    for axis, name in enumerate((y, x)):
        if _numeric(table, policies[0], name):
            cells = cells.sort_index(axis=axis)  # type: ignore[call-overload]
    values = cells.to_numpy(float)
    known = values[~np.isnan(values)]
    wide = known.size and known.min() > 0 and known.max() > 10 * known.min()
    colours = matplotlib.colormaps["viridis_r" if outcome.lower_is_better else "viridis"]
    image = ax.imshow(values, colours, "log" if wide else None, aspect="auto", origin="lower")
    for ticks, labels in ((ax.set_xticks, cells.columns), (ax.set_yticks, cells.index)):
        places = range(0, len(labels), -(-len(labels) // 11))
        ticks(places, [style.plain(_tick(labels[place])) for place in places], fontsize=8)
    label = f"{policies[0]}: mean final {outcome.title.lower()}"
    ax.figure.colorbar(image, ax=ax, label=style.plain(label))
    style.finish(ax, _AXIS_NAMES.get(x, x), _AXIS_NAMES.get(y, y))
    ax.grid(visible=False)


def _labels(data: xr.Dataset) -> pd.DataFrame:
    return pd.DataFrame({k: c.values for k, c in data.coords.items() if c.dims == ("setting",)})


def _numeric(table: pd.DataFrame, policy: Any, name: str) -> bool:
    return not any(isinstance(value, str) for value in table[name][table["policy"] == policy])


def _name(table: pd.DataFrame, row: Any) -> str:
    return str(table["setting"][row]).removeprefix(f"{table['env'][row]}/")


def _tick(value: Any) -> str:
    return value if isinstance(value, str) else f"{value:.4g}"


def _band_note(band: str | None, panel: Panel) -> str:
    if not band:
        return ""
    skewed = int(panel.outcome.skew(panel.data)["skewed"].sum()) if band != "sd" else 0
    doubt = f"; too narrow for {skewed} skewed setting{'s' * (skewed > 1)}" if skewed else ""
    return f"Bands: {BANDS[band]}{doubt}"
