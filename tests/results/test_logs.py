"""A log's statistics hold their level, and do not depend on the units of its rewards."""

import dataclasses
import pickle

import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from log_study.comparing import ALWAYS, ESTIMATORS, false_differences, opposed

import jaxbandit as jb
from jaxbandit.results.results import manifest_of

# The rules here do not learn, so float32 bears only on the sums.
pytestmark = pytest.mark.filterwarnings("ignore:.*(too few to rank|float32 may not be accurate)")
EVENTS = 2000
ARMS = np.arange(EVENTS) % 2
np.random.default_rng(0).shuffle(ARMS)
CONTEXTS = np.random.default_rng(1).normal(size=(EVENTS, 1))


def replayed(*logs, policy=ALWAYS, estimator="rejection", kind="reward"):
    """By default, each of the two arms is always played. `logs` are the rewards."""
    envs = {
        f"log{number}": jb.envs.Replay(CONTEXTS, ARMS, estimator=estimator, **{kind: rewards})
        for number, rewards in enumerate(logs)
    }
    return jb.simulate(envs, policy, replications=8, dtype="float32")


def purchases(amounts):
    """Arm 0 earns these, and arm 1 nothing."""
    rewards = np.zeros(EVENTS)
    rewards[np.flatnonzero(ARMS == 0)[: len(amounts)]] = amounts
    return rewards


def as_stored_by_release_2(results):
    manifest = manifest_of(results)
    entries = [{k: x for k, x in entry.items() if k != "levels"} for entry in manifest.settings]
    return jb.Results(results.data, dataclasses.replace(manifest, settings=entries))


@pytest.mark.slow
def test_every_difference_allows_for_estimates_that_move_apart():
    results = jb.simulate(
        opposed(0, EVENTS, "doubly-robust"), ALWAYS, replications=2, dtype="float32"
    )
    exact = np.sqrt((0.9**2 + 4 * 0.95 * 0.05) / EVENTS)
    test, best = results.compare(0, 1), results.best().iloc[1]
    edge = results.plot(baseline=1, band="ci").collections[0].get_paths()[0].vertices
    assert results.plot().get_xlabel() == "Logged event"
    widths = test.high - test.low, best.high - best.low, np.ptp(edge[edge[:, 0] == EVENTS, 1])
    for width in widths:
        assert exact < width / 3.92 < 1.15 * exact


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The logged arm")
def test_equal_arms_are_told_apart_in_at_most_one_log_of_twenty():
    assert max(false_differences(100).values()) <= 5


@pytest.mark.slow
def test_only_the_same_choices_make_a_difference_certain():
    results = replayed(purchases([]))
    assert results.compare(0, 0)[:4] == (0, 0, 0, 1)
    assert results.summary()["accepted"].nunique() == 1
    assert results.compare(0, 1).high > 0.002


@pytest.mark.parametrize(
    ("usual", "rare", "kind"),
    [
        (0, 10, "reward"),
        (0, 0.01, "reward"),
        (0, 7.3, "cost"),
        (-1, 1, "reward"),
        (0.3, -0.1, "cost"),
    ],
)
def test_rare_events_are_counted_whatever_they_are_worth(usual, rare, kind):
    share = 2 / 1004  # Agresti and Coull's, for none in 1000
    reach = (rare - usual) * 1.9623 * np.sqrt(share * (1 - share) / 1000)
    new = replayed(*(usual + purchases([rare - usual] * count) for count in (8, 10)), kind=kind)
    for results in (new, as_stored_by_release_2(new)):
        assert results.summary()["unreliable"].tolist() == [True, True, False, True]
        for ends in results.select(k=1).summary()[[f"{kind}_low", f"{kind}_high"]].values:
            assert ends - usual == pytest.approx(sorted([0, reach]), rel=1e-3, abs=1e-6)


def test_purchases_of_varying_amounts_are_flagged_if_few_hold_the_total():
    many = np.random.default_rng(2).uniform(5, 50, 40)
    logs = many[:8], many, [*many, 5000]
    typical = np.array([np.average(amounts, weights=amounts) for amounts in logs])
    new = replayed(*map(purchases, logs))
    for results in (new, as_stored_by_release_2(new)):
        assert results.select(k=0).summary()["unreliable"].tolist() == [True, False, True]
        none = results.select(k=1).summary()
        assert none["unreliable"].all()
        assert (none["reward_low"] == 0).all()
        np.testing.assert_allclose(none["reward_high"], 0.00277 * typical, rtol=0.01)


def test_rewards_that_never_repeat_keep_students_error_in_old_results_too():
    rewards = np.random.default_rng(3).exponential(size=EVENTS)
    results = replayed(rewards)
    expected = [rewards[arm == ARMS].std(ddof=1) / 1000**0.5 for arm in (0, 1)]
    for each in (results, pickle.loads(pickle.dumps(as_stored_by_release_2(results)))):
        assert each.summary()["reward_se"].tolist() == pytest.approx(expected, rel=1e-4)
        assert not each.summary()["unreliable"].any()


@pytest.mark.slow
@settings(derandomize=True, database=None, deadline=None, max_examples=6, phases=[Phase.generate])
@given(
    seed=st.integers(0, 99),
    count=st.sampled_from([3, 18, 20, 60, 1000, EVENTS]),
    usual=st.sampled_from([0, 1, -3]),
    spread=st.sampled_from([0, 0.5, 3]),
    scale=st.floats(-4, 4).map(lambda power: 10**power),
)
def test_scaling_the_rewards_scales_every_number_and_changes_no_flag(
    seed, count, usual, spread, scale
):
    # The rule does not learn, as the default prior of one that does depends on the units.
    rng, rewards = np.random.default_rng(seed), np.full(EVENTS, float(usual))
    rewards[rng.permutation(EVENTS)[:count]] += rng.normal(1, spread, count)
    both = replayed(rewards, scale * rewards, policy=jb.Uniform(), estimator=ESTIMATORS)
    plain, scaled = (both.select(env=x) for x in both.data["env"].values.reshape(2, -1))
    close = {"rtol": 2e-3, "atol": 1e-6}
    first, second = plain.summary(), scaled.summary()
    for name in ("reward_mean", "reward_se", "reward_low", "reward_high"):
        np.testing.assert_allclose(second[name] / scale, first[name], **close)
    for name in ("unreliable", "skewed", "effective_events"):
        assert second[name].tolist() == first[name].tolist()
    for row in (0, 1):
        one, other = (x.compare(row, row + 1) for x in (plain, scaled))
        np.testing.assert_allclose(np.divide(other[:3], scale), one[:3], **close)
