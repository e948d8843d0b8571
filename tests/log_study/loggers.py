"""Logs with nothing wrong, on which the check for a predictable arm should be silent."""

import numpy as np
import pandas as pd

from jaxbandit.data.dataset import load
from jaxbandit.data.options import Options


def contexts(rng, rows):
    users = rng.integers(rows // 4, size=rows)
    return pd.DataFrame(
        {
            "when": pd.Timestamp("2031-01-01")
            + pd.to_timedelta(rng.integers(9**7, size=rows), "s"),
            "user_id": [f"u{x:x}" for x in users * 7919],
            "order_id": rng.permutation(rows) * 3 + rng.integers(3, size=rows),
            "town": rng.choice(list("abcdefgh"), rows, p=[0.6, 0.2, 0.1, 0.05, *[0.0125] * 4]),
            "rare": (rng.random(rows) < 0.01) * rng.lognormal(3, 2, rows),
            **{f"x{j}": rng.normal(size=rows) for j in range(5)},
        }
    ).astype({"when": str})


def doubts(log, drop=(), **roles):
    roles = {"arm": "arm", "reward": "click"} | roles
    return [x for x in load(log, roles, Options(drop=drop)).doubts if "depends on" in x]


def random_log(seed):
    """The arguments of `doubts`, for loggers that are random or that follow their propensities."""
    rng = np.random.default_rng(seed)
    rows, arms = rng.choice([60, 400, 3000]), rng.choice([2, 3, 10, 25])
    log = contexts(rng, rows).assign(click=rng.integers(2, size=rows))
    chances = np.tile(rng.dirichlet(np.full(arms, [1e9, 1, 9][seed % 3])), (rows, 1))
    if seed % 3 == 2:
        chances = np.where(log[["x0"]] > 0, chances, chances[:, ::-1])
    log["arm"] = rng.multinomial(1, chances).argmax(1)
    if seed % 3 < 2:
        return log, {}
    return log.assign(p=chances[np.arange(rows), log["arm"]]), {"propensity": "p"}


def logger_doubts(log, **roles):
    return [x for x in load(log, roles, Options()).doubts if "the logger did not choose" in x]


def random_candidates(seed):
    """The arguments of `logger_doubts`, for a log with features for each arm."""
    rng = np.random.default_rng(seed)
    features = rng.normal(size=(600, 5, 2))
    # Rounds get more candidates as time passes, and a feature says how many they have.
    offered = np.sort(rng.integers(2, 6, size=600))
    features[:, :, 1] = offered[:, None]
    features[np.arange(5) >= offered[:, None]] = np.nan
    chances = np.nan_to_num(np.exp(seed % 2 * features[:, :, 0] / 2))
    chances /= chances.sum(1, keepdims=True)
    arm = rng.multinomial(1, chances / (1 + 1e-12)).argmax(1)
    roles = {"propensity": chances[np.arange(600), arm]} if seed % 2 else {}
    return features, {"arm": arm, "reward": rng.random(600), **roles}


def false_alarms(count):
    logs = (random_log(seed) for seed in range(count))
    return sum(bool(doubts(log, **roles)) for log, roles in logs if log["arm"].nunique() > 1)


def false_alarms_among_candidates(count):
    logs = (random_candidates(seed) for seed in range(count))
    return sum(bool(logger_doubts(log, **roles)) for log, roles in logs)
