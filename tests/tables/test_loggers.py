"""Loggers that were not random are noticed, and random ones are left alone."""

import numpy as np
import pandas as pd
import pytest
from log_study.loggers import (
    contexts,
    doubts,
    false_alarms,
    false_alarms_among_candidates,
    logger_doubts,
)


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


@pytest.mark.slow
def test_at_most_2_in_100_sound_logs_are_doubted():
    assert false_alarms(100) <= 2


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


@pytest.mark.slow
def test_at_most_2_in_100_sound_logs_of_candidates_are_doubted():
    assert false_alarms_among_candidates(50) <= 1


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
