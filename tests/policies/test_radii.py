"""The named radii, against values worked out apart from the code."""

from math import log, sqrt

import pytest
from problems import settings

import jaxbandit as jb


def radius(policy, env=jb.envs.SharedContext(), column="radius"):  # noqa: B008
    return settings(jb.Experiment(env, policy))[0].columns[column]


def test_the_papers_radius_is_the_default_in_both_scenarios():
    for env in (jb.envs.SharedContext(), jb.envs.Sphere()):
        assert radius(jb.OFUL(), env) == pytest.approx(50.31, abs=0.005)


def test_each_name_gives_its_formula():
    rho = sqrt(120 * log(1 + 1e4 * 25 * 4 / (120 * 0.25)) + 7 * log(1e4))
    rho += (sqrt(120) + sqrt(7 * log(1e4))) / 2
    assert radius(jb.OFUL(prior_var=4, noise_sd=0.5)) == pytest.approx(rho)
    eta = sqrt(12 * log(1 + 1e4 * 25 / 12) + 7 * log(1e5)) + sqrt(120) + sqrt(7 * log(1e5))
    assert radius(jb.OFUL("eta")) == pytest.approx(eta)
    assert radius(jb.OFUL("eta_prime")) == pytest.approx(eta)
    assert radius(jb.OFUL("rho_double_prime")) == pytest.approx(sqrt(6 * log(2e5)))
    for name in ("rho_prime", "eta_prime"):
        sieved = jb.Sieved(jb.ThompsonSampling(10), radius=name)
        assert radius(sieved) == pytest.approx(10 * sqrt(6 * log(2e5)))
    many = jb.envs.Sphere(10**6, 2)
    sieved = jb.Sieved(jb.ThompsonSampling(10), radius="rho_prime")
    assert radius(sieved, many) == pytest.approx(10 * sqrt(4 + 12 * log(1e4)))


def test_inflation_by_a_radius_and_a_separate_inner_radius():
    assert radius(jb.ThompsonSampling("rho"), column="inflation") == pytest.approx(50.31, abs=0.005)
    sieved = jb.Sieved(jb.OFUL(1.5), 0.2)
    assert (radius(sieved, column="inner_radius"), round(radius(sieved), 2)) == (1.5, 50.31)
