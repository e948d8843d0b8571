"""Does sieving help beyond the ridge? Regret against α for three models, with TS beside it.

python examples/beyond_the_ridge.py --out beyond
"""

import argparse
from pathlib import Path

import jax.numpy as jnp
import matplotlib.pyplot as plt
import numpy as np

import jaxbandit as jb
from jaxbandit.models import Kernel, Lasso, Logistic


class Bumps(jb.envs.Environment):
    """50 points of [0, 10]. Their means are nearly a draw from the prior of `Kernel()`."""

    @property
    def spec(self):
        return jb.envs.Spec(num_arms=50, dim=1, norm=10.0)

    def init(self, key):
        points = jnp.linspace(0, 10, 50)[:, None]
        speeds, weights = jb.random.normal(key, (2, 1, 200))
        phases = 2 * np.pi * jb.random.uniform(key, (1, 200), stream=1)
        return points, (weights * jnp.cos(speeds * points + phases)).sum(1) / 10

    def draw(self, instance, key, t):
        points, means = instance
        return jb.envs.Round(points, means, means + jb.random.normal(key, ()))


CASES = {
    "Logistic: Scenario I's layout": (
        jb.envs.SharedContext(10, 5, 2.0, link="logistic"),
        Logistic(),
    ),
    "Lasso: 5 of 100 features": (jb.envs.Sphere(10, 100, 10.0, sparsity=5), Lasso()),
    "Kernel: 50 points on a line": (Bumps(), Kernel()),
}

parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
parser.add_argument("--out", type=Path, default="beyond")
parser.add_argument("--horizon", type=int, default=1000)
parser.add_argument("--replications", type=int, default=200)
flags = parser.parse_args()

figure, axes = plt.subplots(1, 3, figsize=(10, 3.8), layout="constrained")
for ax, (title, (env, model)) in zip(axes, CASES.items(), strict=True):
    policies = {
        "SG": jb.SievedGreedy(np.linspace(0, 1, 11).round(1), radius=[2, 6], model=model),
        "TS": jb.ThompsonSampling(model=model),
    }
    experiment = jb.Experiment({title: env}, policies, flags.horizon, flags.replications)
    results = jb.run(experiment, flags.out / type(model).__name__)
    print(results.summary().pivot_table("regret_mean", "alpha", "radius").round(1))
    print(results.select(policy="TS"))
    results.plot_sweep(ax=ax).set(ylim=0, ylabel=f"Regret at round {flags.horizon:,}")
figure.savefig(flags.out / "models.png", dpi=130)
