"""The picture of the side-by-side rates and the scaling."""

from pathlib import Path

from matplotlib.figure import Figure

from jaxbandit.results.style import COLOURS


def draw(
    rates: dict[tuple[int, str], float], curves: dict[str, list[tuple[int, float]]], path: Path
) -> None:
    figure = Figure(figsize=(11, 4), layout="constrained")
    bars, growth = figure.subplots(1, 2)
    names = [f"{'I' * scenario}: {name.replace('_', ' ')}" for scenario, name in rates]
    colours = [COLOURS[0] if name == "jaxbandit" else "0.7" for _, name in rates]
    bars.bar_label(
        bars.barh(names, list(rates.values()), color=colours), fmt=" {:,.0f}", fontsize=8
    )
    bars.set(xscale="log", xlabel="Decisions a second (OFUL, one core)")
    bars.set_xlim(right=10 * max(rates.values()))
    bars.invert_yaxis()
    for (name, points), colour, marker in zip(curves.items(), COLOURS, "osD^v<>", strict=False):
        relative = [(size / points[0][0], seconds / points[0][1]) for size, seconds in points]
        growth.loglog(*zip(*relative, strict=True), color=colour, marker=marker, label=name)
    growth.loglog([1, 100], [1, 100], color="0.6", linestyle=":", label="proportional")
    growth.set(xlabel="Size, relative to the smallest", ylabel="Run time, relative to the smallest")
    growth.legend(frameon=False)
    for ax in (bars, growth):
        ax.spines[["top", "right"]].set_visible(False)
    figure.savefig(path, dpi=120)
