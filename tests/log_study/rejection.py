"""Rejection sampling, against a direct simulation in NumPy."""

import numpy as np
import pandas as pd
from scipy import stats

import jaxbandit as jb

EVENTS = 1500


THETA = np.array([[0.35, 0.0, 0.4], [-0.2, 0.2, 0.5], [0.0, -0.25, 0.3]])  # (arm, feature)


POLICY = jb.OFUL(radius=[0.5, 30.0])


def world(rng, count):
    """Contexts with their intercept, and the click that each arm would get: both (count, 3)."""
    x = np.column_stack([rng.uniform(-1, 1, (count, 2)), np.ones(count)])
    return x, rng.random((count, 3)) < x @ THETA.T


def make_log(seed, uniform=True, events=EVENTS):
    """The other logger shuns whichever arm is best, so its own events are a poor sample."""
    rng, rows = np.random.default_rng(seed), np.arange(events)
    x, clicks = world(rng, events)
    chances = np.full((events, 3), 1 / 3)
    if not uniform:
        chances = np.where(x[:, :1] > 0.4, [0.15, 0.7, 0.15], [0.6, 0.15, 0.25])
    arm = rng.multinomial(1, chances).argmax(1)
    columns = {"arm": arm, "click": clicks[rows, arm] * 1, "p": chances[rows, arm]}
    return pd.DataFrame({"u": x[:, 0], "v": x[:, 1]} | columns)


def replay(log, propensity="p", **options):
    options = {"features": ["u", "v"], "standardize": False, "quiet": True} | options
    return jb.envs.Replay(log, "arm", "click", propensity, **options)


def live_value(radius, rounds, runs=1000):
    """LinUCB's mean reward on fresh draws from the world."""
    rng, each, total = np.random.default_rng(99), np.arange(runs), 0.0
    covariances, sums = np.tile(np.eye(3), (runs, 3, 1, 1)), np.zeros((runs, 3, 3))
    for _ in range(rounds):
        x, clicks = world(rng, runs)
        solved = np.einsum("rapq,rq->rap", covariances, x)
        widths = np.sqrt(np.einsum("rap,rp->ra", solved, x))
        arm = ((solved * sums).sum(-1) + radius * widths + 1e-9 * rng.random((runs, 3))).argmax(1)
        step, variance = solved[each, arm], widths[each, arm] ** 2 + 0.25
        covariances[each, arm] -= step[:, :, None] * step[:, None] / variance[:, None, None]
        sums[each, arm] += clicks[each, arm, None] * x / 0.25
        total += clicks[each, arm].mean()
    return total / rounds


def coverage(count, uniform):
    """For each radius, over `count` logs: the bias and its error, and how often intervals cover.

    The `naive` interval takes only the spread between replications.
    """
    logs = {f"log{seed}": replay(make_log(seed, uniform)) for seed in range(count)}
    summary = jb.simulate(logs, POLICY, replications=8, dtype="float64").summary()
    accepted, found = round(EVENTS * (1 / 3 if uniform else 0.15)), []
    for radius, rows in summary.groupby("radius"):
        truth = live_value(radius, accepted, runs=4000)
        errors = rows["reward_mean"] - truth
        covers = (rows["reward_low"] < truth) & (truth < rows["reward_high"])
        naive = errors.abs() < stats.t.ppf(0.975, 7) * rows["reward_sd"] / np.sqrt(8)
        found.append((errors.mean(), errors.sem(), covers.mean(), naive.mean()))
    return pd.DataFrame(found, columns=["bias", "error", "covers", "naive"])
