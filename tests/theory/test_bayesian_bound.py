"""The Bayesian bound for a sieve, against its formula and against the worst rule inside one."""

import dataclasses

import numpy as np
import pytest
from scipy import stats

import jaxbandit as jb
from jaxbandit.theory import bayesian_sieved_bound

slow = pytest.mark.slow


@pytest.mark.parametrize(
    ("env", "arms"), [(jb.envs.Sphere(7, 3, 2.0), 7), (jb.envs.Ball(3, 2.0), 0)]
)
def test_it_is_the_formula(env, arms):
    spec = dataclasses.replace(env, prior_var=4.0, noise_sd=0.5).spec
    squares = 0.25 * 3 * 64 / np.log(65) * np.log(1 + 100 * 64 / 3)
    beyond = (stats.norm() if arms else stats.chi(3)).expect(lambda x: x - 1.5, lb=1.5)
    expected = 4 * 1.5 * np.sqrt(100 * squares) + 100 * 4 * (arms or 1) * beyond
    assert bayesian_sieved_bound(spec, 100, 0.4, 1.5) == pytest.approx(expected)
    assert bayesian_sieved_bound(spec, 100, 0, 1.5) == np.inf


@pytest.mark.parametrize(
    "options",
    [{"theta": [1, 0]}, {"theta_var": 9}, {"noise": "bounded"}, {"delay": 1}, {"theta_drift": 1}],
)
def test_it_is_infinite_unless_the_posterior_is_the_true_one(options):
    with pytest.warns(UserWarning, match="The bound is infinite"):
        assert bayesian_sieved_bound(jb.envs.KArmed(2, **options).spec, 100, 0.5, 2) == np.inf


@pytest.mark.slow
def test_a_sieve_that_plays_its_worst_survivor_stays_below_it():
    env = jb.envs.Sphere(2, 1, [0.1, 1.0], noise_sd=[0.01, 1.0])
    worst = jb.Sieved(jb.Roful(lambda view: -view.mean), [0.1, 0.5, 1], [0, 0.5, 2, 5])
    shares = []
    for row in jb.simulate(env, worst, 30, 500, dtype="float64").summary().itertuples():
        spec = jb.envs.Sphere(2, 1, row.env_norm, noise_sd=row.env_noise_sd).spec
        shares.append(row.regret_mean / bayesian_sieved_bound(spec, 30, row.alpha, row.radius))
    assert 0.1 < max(shares) < 1  # so the runs come near enough to test it


@slow
def test_diagnose_gives_it_where_the_papers_bound_needs_a_wider_radius():
    env = jb.envs.KArmed(3)
    policies = {
        "sieve": jb.SievedGreedy([0, 0.75], 3.0),
        "wrong": jb.SievedGreedy(0.75, 3.0, prior_var=2.0),
    }
    table = jb.diagnose(env, policies, 100, 8).table.set_index(["quantity", "setting"])
    rows = table.loc["regret, Bayesian bound"]
    expected = [np.nan, bayesian_sieved_bound(env.spec, 100, 0.75, 3.0), np.nan]
    np.testing.assert_array_equal(rows["reference"], expected)
    assert rows["holds"].tolist() == ["", "yes", ""]
    assert table.loc["regret, paper bound", "reference"].isna().all()
