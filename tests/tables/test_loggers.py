"""Loggers that were not random are noticed, and random ones are left alone."""

import numpy as np
import pandas as pd
import pytest

from jaxbandit.tables.dataset import load
from jaxbandit.tables.options import Options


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


def stay_if_paid(log, rng):
    arms = [0]
    for paid in log["click"][:-1]:
        arms.append(arms[-1] if paid else 1 - arms[-1])
    return np.array(arms)


LOGGERS = {
    "band": (lambda x, _: x["x0"].abs() < 0.67, "'x0'"),
    "stripes": (lambda x, _: np.sin(9 * x["x1"]) > 0, "'x1'"),
    "xor": (lambda x, _: x["x0"] * x["x3"] > 0, "several columns together.*'x[03]' and 'x[03]'"),
    "dropped column": (lambda x, _: x["x4"] > 0, "'x4'"),
    "same user": (
        lambda x, r: r.integers(2, size=len(x))[x["user_id"].factorize()[0]],
        "'user_id'",
    ),
    "odd ID": (lambda x, _: x["order_id"] % 2, "'order_id'"),
    "time of day": (lambda x, _: pd.to_datetime(x["when"]).dt.hour < 12, "'when'"),
    "in turn": (lambda x, _: x.index % 2, "order of the rows"),
    "in spells": (lambda x, _: x.index // 7 % 2, "order of the rows"),
    "last reward": (stay_if_paid, "order of the rows"),
}


@pytest.mark.parametrize("name", LOGGERS)
def test_a_logger_that_follows_anything_half_of_the_time_is_noticed(name):
    rng, (rule, cause) = np.random.default_rng(1), LOGGERS[name]
    log = contexts(rng, 3000).assign(click=rng.integers(2, size=3000))
    log["arm"] = np.where(rng.random(3000) < 0.5, rule(log, rng), rng.integers(2, size=3000))
    (doubt,) = doubts(log, drop="x4")
    assert pd.Series(doubt).str.contains(cause).all(), doubt
    assert doubts(log.assign(p=0.5), propensity="p")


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


@pytest.mark.exhaustive
def test_at_most_2_in_100_sound_logs_are_doubted():
    logs = [random_log(seed) for seed in range(300)]
    wrong = [bool(doubts(log, **roles)) for log, roles in logs if log["arm"].nunique() > 1]
    print(f"{sum(wrong)} of {len(wrong)}")
    assert np.mean(wrong) <= 0.02


def test_among_candidates_a_preference_is_noticed():
    rng = np.random.default_rng(2)
    features, click = rng.normal(size=(1500, 4, 3)), rng.integers(2, size=1500)
    at_random, picky = rng.integers(4, size=1500), abs(features[:, :, 1]).argmin(1)
    assert not doubts(features, arm=at_random, reward=click)
    assert "'1'" in doubts(features, arm=picky, reward=click)[0]
    log = pd.DataFrame(features.reshape(-1, 3), columns=list("abc"))
    log["visit"], log["click"] = np.repeat(np.arange(1500), 4), np.repeat(click, 4)
    log = log.assign(arm=np.eye(4)[picky].ravel()).sample(frac=1, random_state=0)
    assert "'b'" in doubts(log, event="visit")[0]


def logger_doubts(log, **roles):
    return [x for x in load(log, roles, Options()).doubts if "the logger did not choose" in x]


@pytest.mark.parametrize(
    ("logger", "cause"),
    [
        (lambda rng, _: rng.choice(3, 1500, p=[0.5, 0.25, 0.25]), "Some positions are logged too"),
        (lambda *_: np.arange(1500) // 500, "order of the rows"),
        (lambda *_: np.arange(1500) % 3, "order of the rows"),
        (lambda _, user: np.digitize(user, [-0.43, 0.43]), "'2'"),
    ],
)
@pytest.mark.parametrize("ragged", [False, True])
def test_a_logger_that_goes_by_a_candidates_position_is_noticed(logger, cause, ragged):
    rng = np.random.default_rng(3)
    features, user = rng.normal(size=(1500, 3 + ragged, 3)), rng.normal(size=1500)
    features[:, :, 2] = user[:, None]
    features[rng.random(1500) < 0.9, 3:] = np.nan
    (doubt,) = logger_doubts(features, arm=logger(rng, user), reward=rng.integers(2, size=1500))
    assert cause in doubt


@pytest.mark.exhaustive
def test_at_most_2_in_100_sound_logs_of_candidates_are_doubted():
    wrong = []
    for seed in range(100):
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
        wrong.append(bool(logger_doubts(features, arm=arm, reward=rng.random(600), **roles)))
    print(f"{sum(wrong)} of {len(wrong)}")
    assert np.mean(wrong) <= 0.02


def test_one_tiny_propensity_does_not_hide_a_logger():
    x, p = np.random.default_rng(4).normal(size=3000), np.r_[0.002, np.full(2999, 0.5)]
    log = pd.DataFrame({"x": x, "arm": (x > 0) * 1, "click": (x > 1) * 1, "p": p})
    (doubt,) = doubts(log, propensity="p")
    assert "'x'" in doubt


def test_arms_that_are_logged_more_often_than_their_propensity_says_are_noticed():
    rng = np.random.default_rng(5)
    log = {"x": rng.normal(size=900), "arm": rng.random(900) < 0.7, "click": rng.random(900)}
    (doubt,) = logger_doubts(log, arm="arm", reward="click", propensity=np.full(900, 0.5))
    assert doubt.startswith("Some arms are logged too often")
