"""The estimators that use the whole log, against the true value of a run's choices."""

import numpy as np
import pandas as pd

import jaxbandit as jb

BOTH = ["weighted", "doubly-robust"]


def means(x):
    """(N, 3), which no linear model fits."""
    return np.column_stack([0.5 + 0.35 * x, 0.3 + 0.4 * x**2, np.where(x > 0, 0.2, 0.6)])


def make_log(seed, least=0.08, events=2000):
    rng, rows = np.random.default_rng(seed), np.arange(events)
    x = rng.uniform(-1, 1, events)
    chances = np.where(x[:, None] > 0.3, [least, 0.7, 0.3 - least], [0.6, 0.3, 0.1])
    arm = rng.multinomial(1, chances).argmax(1)
    click = (rng.random(events) < means(x)[rows, arm]) * 1
    return pd.DataFrame({"x": x, "arm": arm, "click": click, "p": chances[rows, arm]})


def replay(log, estimator=BOTH, **options):
    options = {"reward": "click", "standardize": False, "quiet": True} | options
    return jb.envs.Replay(log, "arm", propensity="p", estimator=estimator, **options)


def coverage(count, least):
    """For each policy and estimator, over `count` logs whose least propensity is `least`."""
    logs = {f"log{x}": replay(make_log(x, least, 1000), shuffle=False) for x in range(count)}
    policies = {"oful": jb.OFUL(1.0), "ts": jb.ThompsonSampling(), "uniform": jb.Uniform()}
    results = jb.simulate(logs, policies, replications=4, dtype="float64", record="arm")
    rows, arms = results.summary(), results.data["arm"].values
    truths = [means(logs[x.partition("(")[0]].contexts[:, 0]) for x in rows["env"]]
    truth = np.array([x[np.arange(1000), own].mean() for x, own in zip(truths, arms, strict=True)])
    rows["miss"] = rows["reward_mean"] - truth
    rows["covers"] = (rows["reward_low"] <= truth) & (truth <= rows["reward_high"])
    rows["safe"] = rows["covers"] | rows["unreliable"]
    return rows.groupby(["policy", "env_estimator"]).agg(
        bias=("miss", "mean"),
        error=("miss", "sem"),
        covers=("covers", "mean"),
        flagged=("unreliable", "mean"),
        covers_or_flagged=("safe", "mean"),
    )
