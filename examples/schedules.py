"""Does a falling or a rising α beat the best constant one?

python examples/schedules.py --out schedules.png
"""

import argparse
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import jaxbandit as jb

parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
parser.add_argument("--out", type=Path, default="schedules.png")
parser.add_argument("--horizon", type=int, default=10_000)
parser.add_argument("--points", type=int, default=11, help="ends of a line, from 0 to 1")
parser.add_argument("--tuning", type=int, default=16, help="replications that pick the schedules")
parser.add_argument("--replications", type=int, default=200, help="others, which judge them")
flags = parser.parse_args()


def sieve(first, last):
    """α goes in a straight line from `first` to `last`."""

    def line(t, first, last):
        return first + (last - first) * (t - 1) / flags.horizon

    return jb.SievedGreedy(jb.Schedule(line, first=first, last=last))


grid = np.linspace(0, 1, flags.points).round(3)
scenarios = {"Scenario I": jb.envs.SharedContext(), "Scenario II": jb.envs.Sphere()}
figure, axes = plt.subplots(1, 2, figsize=(9, 4.2), sharey=True, layout="constrained")
for (name, env), ax in zip(scenarios.items(), axes, strict=True):
    # Scenario I is cheap, and its regret varies far more from run to run.
    count = flags.tuning * (8 if name == "Scenario I" else 1)
    lines = jb.simulate(env, sieve(grid, grid), flags.horizon, count, seed=0).summary()
    rates = jb.SievedGreedy(np.linspace(0, 1, 10 * flags.points - 9).round(3))
    alpha = jb.simulate(env, rates, flags.horizon, count, seed=0).optimum()["alpha"].item()
    best = {f"constant, {alpha:g}": sieve(alpha, alpha)}
    for kind, condition in (("falling", "first > last"), ("rising", "first < last")):
        row = lines.query(condition).nsmallest(1, "regret_mean").iloc[0]
        best[f"{kind}, {row['first']:g} to {row['last']:g}"] = sieve(row["first"], row["last"])

    judged = jb.simulate({name: env}, best, flags.horizon, flags.replications, seed=1)
    constant, *others = best
    print(judged.to_markdown())
    for other in others:
        print(other, "less", constant, judged.compare(other, constant))
    judged.plot(ax, band="ci", baseline=constant)
    ax.set(title=name, ylabel="Extra regret")
figure.savefig(flags.out, dpi=150)
