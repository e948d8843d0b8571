"""What does sieving cost an experiment that ends? Stopping time and regret against α.

python examples/stopping.py --out stopping
"""

import argparse
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.ticker import LogLocator

import jaxbandit as jb

parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
parser.add_argument("--out", type=Path, default="stopping")
parser.add_argument("--horizon", type=int, default=50_000)
parser.add_argument("--replications", type=int, default=100)
flags = parser.parse_args()

arms = np.random.default_rng(0).normal(size=(20, 5))
arms /= np.linalg.norm(arms, axis=1, keepdims=True)
env = jb.envs.FixedActions(arms, theta=2 * arms[0])
policies = {
    "SG": jb.Stopped(jb.SievedGreedy(np.linspace(0.2, 1, 9).round(1))),
    "LinGapE": jb.LinGapE(),
    "static design": jb.Stopped(jb.StaticDesign()),
}
sizes, record = (flags.horizon, flags.replications), ["stopping_time", "correct"]
results = jb.run(jb.Experiment({"20 fixed arms": env}, policies, *sizes, record=record), flags.out)
print(results)

figure, axes = plt.subplots(1, 2, figsize=(9, 3.8), layout="constrained")
names = {"stopping_time": "Rounds until the stop", "regret": "Regret until the stop"}
for ax, (metric, name) in zip(axes, names.items(), strict=True):
    results.plot_sweep(ax=ax, metric=metric).set(ylabel=name, yscale="log")
    ax.yaxis.set_major_locator(LogLocator(subs=(1, 2, 3, 5)))
    ax.yaxis.set_major_formatter("{x:g}")
    ax.yaxis.set_minor_formatter("")
figure.savefig(flags.out / "stopping.png", dpi=130)
