"""How often does a 95% interval from 50 replications hold the truth, or get flagged as skewed?

python examples/intervals.py
"""

import argparse
import itertools

import numpy as np
import pandas as pd
from scipy import stats

import jaxbandit as jb
from jaxbandit.results.statistics import replications_needed

SAMPLE, SAMPLES, BLOCK = 50, 4000, 1000
parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
parser.add_argument("--horizon", type=int, default=2000)
parser.add_argument("--replications", type=int, default=20_000, help="their mean is the truth")
flags = parser.parse_args()


def finals(env, policies, horizon, replications):
    """(settings, replications). Blocks of other seeds keep the memory small."""
    sizes = np.diff([*range(0, replications, BLOCK), replications]).tolist()
    parts = (jb.simulate(env, policies, horizon, n, seed) for seed, n in enumerate(sizes))
    return np.hstack([x.data["regret"].values[..., -1].astype(float) for x in parts])


def shares(values):
    """Of samples from `values`, those whose interval is right, or else is flagged."""
    samples = np.random.default_rng(0).choice(values, (SAMPLE, SAMPLES))
    half = stats.t.ppf(0.975, SAMPLE - 1) * stats.sem(samples)
    covers = abs(samples.mean(0) - values.mean()) <= half
    return {
        "no flag": covers,
        "Cochran's rule": covers | (25 * stats.skew(samples) ** 2 > SAMPLE),
        "skewed": covers | (replications_needed(samples) > SAMPLE),
    }


policies = {
    "recommended": jb.recommended(),
    "ts": jb.ThompsonSampling(),
    "greedy": jb.Greedy(),
    "oful": jb.OFUL([1.5, 2.5, 4]),
    "sg": jb.SievedGreedy([0.2, 0.5, 0.8], 3.0),
}
regrets = finals(jb.envs.KArmed(), policies, flags.horizon, flags.replications)
means = [shares(x) for x in regrets]
pairs = []
for i, j in itertools.combinations(range(len(regrets)), 2):
    pair = shares(regrets[i] - regrets[j])
    # `compare` also warns if either setting is skewed. Every sample has the same replications.
    picks = np.random.default_rng(0).choice(regrets.shape[1], (SAMPLE, SAMPLES))
    for own in (regrets[i][picks], regrets[j][picks]):
        pair["skewed"] |= replications_needed(own) > SAMPLE
    pairs.append(pair)
lowest = {
    kind: pd.DataFrame([{rule: x.mean() for rule, x in row.items()} for row in rows]).min()
    for kind, rows in (("a mean", means), ("a difference", pairs))
}
print(pd.DataFrame(lowest).round(3))

# A sample that has none of the rare runs gives no sign of them.
env = jb.envs.KArmed(10, theta=[1.5] + [0] * 9, prior_var=100)
for replications, seed in ((SAMPLE, 6), (flags.replications // 5, 1)):
    results = jb.simulate(env, jb.OFUL([1.5, 2.5]), 25 * flags.horizon, replications, seed)
    print(results.summary()[["setting", "replications", "regret_mean", "regret_se", "skewed"]])
