"""Comparing two arms that are worth the same."""

import numpy as np

import jaxbandit as jb

ESTIMATORS = ["rejection", "weighted", "doubly-robust"]


ALWAYS = jb.Roful(lambda view, k: -abs(np.arange(2.0) - k), params={"k": [0.0, 1.0]})


def opposed(seed, events, estimator):
    """Two arms that are worth the same, of which one pays just where the other does not."""
    rng = np.random.default_rng(seed)
    x, arms = rng.choice([-1.0, 1.0], (events, 1)), rng.integers(2, size=events)
    clicks = rng.random(events) < np.where(arms == (x[:, 0] > 0), 0.95, 0.05)
    return jb.envs.Replay(x, arms, clicks * 1.0, estimator=estimator, quiet=True)


def false_differences(count):
    """For each estimator, in how many of `count` logs `compare` tells them apart at 5%."""
    logs = {f"log{seed}": opposed(seed, 1000, ESTIMATORS) for seed in range(count)}
    results = jb.simulate(logs, ALWAYS, replications=2)
    tests = [results.compare(row, row + 1) for row in range(0, 6 * count, 2)]
    found = np.reshape([test.p_value < 0.05 for test in tests], (count, 3)).sum(0)
    return dict(zip(ESTIMATORS, found, strict=True))
