"""What is claimed for `recommended`. No seed here had a part in choosing it."""

import pytest
from problems import settings

import jaxbandit as jb


def ratio(env, rival, horizon, replications):
    """Its mean regret over the rival's, on the same draws."""
    policies = {"recommended": jb.recommended(), "rival": rival}
    ours, theirs = jb.simulate(env, policies, horizon, replications, 1).summary()["regret_mean"]
    return ours / theirs


def test_it_sieves_at_the_papers_radius():
    policy = jb.recommended()
    assert isinstance(policy, jb.Sieved)
    assert policy.alpha > 0
    setting = settings(jb.Experiment(jb.envs.SharedContext(), policy))[0]
    assert setting.policy.radius == pytest.approx(50.31, abs=0.005)


@pytest.mark.long
def test_a_quarter_below_thompson_sampling_in_scenario_1():
    assert ratio(jb.envs.SharedContext(), jb.ThompsonSampling(), 10_000, 100) <= 0.75


@pytest.mark.long
def test_within_three_percent_of_greedy_in_scenario_2():
    assert ratio(jb.envs.Sphere(), jb.Greedy(), 10_000, 100) <= 1.03


@pytest.mark.long
def test_the_sieve_stays_cheap_when_one_arm_is_played_for_long():
    # Falling back on the runner-up, not on OFUL's arm, costs 20 times Thompson's regret.
    assert ratio(jb.envs.KArmed(), jb.ThompsonSampling(), 30_000, 100) < 3


def test_it_takes_the_sieves_rate_and_radius_as_sweeps():
    found = settings(jb.Experiment(jb.envs.KArmed(), {"r": jb.recommended([0.5, 0.75], 3)}))
    assert [(x.label, x.policy.radius) for x in found] == [
        ("r(alpha=0.5)", 3),
        ("r(alpha=0.75)", 3),
    ]
