"""What does sieving cost an experiment that ends? Stopping time and regret against α.

python examples/stopping.py --out stopping
"""

import argparse
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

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
times = results.plot_sweep(ax=axes[0], metric="stopping_time")
times.set(ylabel="Rounds until the stop", yscale="log")
times.set_yticks([200, 500, 1000, 2000], ["200", "500", "1000", "2000"])
times.minorticks_off()
results.plot_sweep(ax=axes[1]).set(ylabel="Regret until the stop", ylim=0)
figure.savefig(flags.out / "stopping.png", dpi=130)
