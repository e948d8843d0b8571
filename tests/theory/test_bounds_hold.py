"""Every bound against simulation, with λ, σ, a and T far from 1."""

import dataclasses
import math

import numpy as np
import pytest

import jaxbandit as jb
from jaxbandit import theory

RADII = [0.0, 1.0, "rho_double_prime", "rho"]


def final(results, name):
    """(setting, replication)."""
    return results.data[name].values[:, :, -1]


def random_problem(rng, kind):
    """Scales from 10⁻³ to 10³. θ is drawn from the prior, from a wider one, or is fixed."""
    prior_var, noise_sd, norm = 10 ** rng.uniform(-3, 3, 3)
    dim = 40 if kind == "k-armed" else 3
    truth = [
        {},
        {"theta_var": 10 ** rng.uniform(-3, 4)},
        {"theta": np.eye(dim)[0] * prior_var**0.5},
    ]
    options = {"prior_var": prior_var, "noise_sd": noise_sd} | truth[rng.integers(3)]
    if kind == "k-armed":
        return jb.envs.KArmed(dim, **options)
    return jb.envs.Sphere(4, dim, norm, **options)


@pytest.mark.filterwarnings("ignore:The bound is infinite")
@pytest.mark.long
@pytest.mark.parametrize(
    ("kind", "horizon"), [("k-armed", 40), ("k-armed", 3000), ("sphere", 2), ("sphere", 3000)]
)
def test_no_run_exceeds_a_bound(kind, horizon):
    rng, finite = np.random.default_rng(horizon), 0
    policies = {"sg": jb.SievedGreedy([0.3, 1], RADII), "ts": jb.ThompsonSampling([1.0, "rho"])}
    record = ["uncertainty", "uncapped_uncertainty"]
    for seed in range(25):
        env = random_problem(rng, kind)
        spec = env.spec
        results = jb.simulate(env, policies, horizon, 16, seed, dtype="float64", record=record)
        for name, capped in zip(record, (True, False), strict=True):
            most = theory.unstructured_complexity(spec, horizon, capped=capped)
            assert final(results, name).max() <= most * (1 + 1e-9), env
        bounds = [
            *([theory.sieved_bound(spec, horizon, 0.3, radius=x)] for x in RADII),
            *([theory.oful_bound(spec, horizon, radius=x)] for x in RADII),
            [theory.bayesian_ts_bound(spec, horizon), theory.finite_ts_bound(spec, horizon)],
            [theory.inflated_ts_bound(spec, horizon, "rho")],
        ]
        for regret, own in zip(final(results, "regret").mean(1), bounds, strict=True):
            for bound in own:
                assert regret <= bound.gap_independent(), env
                finite += bound.gap_independent() < math.inf
                if kind == "k-armed" and env.theta is not None:
                    assert regret <= bound.gap_dependent(env.theta[0], 0), env
    assert finite > 200


def test_with_little_noise_a_run_exceeds_the_printed_bound_but_not_ours():
    env = jb.envs.KArmed(400, theta=10 * np.eye(400)[0], noise_sd=0.001)
    regret = final(jb.simulate(env, jb.OFUL(), 400, 2), "regret").mean()
    printed, true = (theory.oful_bound(env.spec, 400, printed=x) for x in (True, False))
    assert printed.gap_independent() < regret < true.gap_independent()


@pytest.mark.long
def test_a_radius_that_is_too_small_gets_a_bound_that_covers_its_linear_regret():
    env, horizon = jb.envs.KArmed(), 100_000
    regret = final(jb.simulate(env, jb.OFUL(0.0), horizon, 50), "regret").mean()
    printed, true = (theory.oful_bound(env.spec, horizon, radius=0, printed=x) for x in (1, 0))
    assert printed.gap_independent() < regret < true.gap_independent()


@pytest.mark.long
@pytest.mark.parametrize("noise_sd", [0.3, 1.0])
def test_the_finite_complexity_needs_the_priors_variance(noise_sd):
    env = jb.envs.KArmed(noise_sd=noise_sd)
    table = jb.diagnose(env, jb.ThompsonSampling(), 2000, 50).table.set_index("quantity")
    row = table.loc["gamma uncertainty"]
    printed = theory.finite_complexity(math.log(10), noise_sd, printed=True)
    assert printed < row["estimate"] < row["reference"]
    assert "no" not in table.drop("diversity")["holds"].tolist()


def test_the_normal_complexity_covers_a_first_round_in_closed_form():
    spec = jb.envs.FixedActions([[5.0], [-5.0]]).spec
    # Knowing the best arm gives θ's sign, and so the mean ±√(2/π).
    assert theory.normal_complexity(spec, 1, printed=True) < 50 / math.pi
    assert theory.normal_complexity(spec, 1) >= 50 / math.pi


@pytest.mark.slow
def test_linear_expansion_needs_the_noise_level():
    env = jb.envs.Sphere(3, 2, 1.0, theta=[1, 0], noise_sd=5)
    upsilon, psi = (x.value for x in theory.survey(env).diversity(0.05))
    options = {"delta": 0.05, "upsilon": upsilon, "psi": psi}
    printed, true = (
        theory.expansion_constants(env.spec, 10**4, **options, printed=x) for x in (1, 0)
    )
    found = final(jb.simulate(env, jb.OFUL(), 10**4, 4, record="expansion"), "expansion")
    assert printed.c2 < found.min() < found.max() < true.c2


@pytest.mark.slow
def test_logdet_tail_covers_a_drawn_theta_where_logdet_does_not():
    policy = jb.OFUL(["logdet", "logdet_tail"], prior_var=0.01)
    results = jb.simulate(jb.envs.Sphere(3, 2, 1.0), policy, 300, 2000, record="covered")
    plain, with_tail = (final(results, "covered") < 300).mean(1)
    assert plain > 0.1
    assert with_tail <= 1 / 300


@pytest.mark.slow
def test_diagnose_gives_no_bound_for_a_spec_that_is_not_true():
    class Misstated(jb.envs.Environment):
        length: float = 1.0
        far: float = 1.0

        @property
        def spec(self):
            return jb.envs.Spec(2, 1, 1.0)

        def init(self, key):
            return self.far

        def draw(self, theta, key, t):
            actions = self.length * np.array([[1.0], [-1.0]])
            means = theta * actions[:, 0]
            return jb.envs.Round(actions, means, means + jb.random.normal(key))

    for changes, note in (({}, "Section 6.1"), ({"length": 9}, "longer"), ({"far": 999}, "fail")):
        env = dataclasses.replace(Misstated(), **changes)
        table = jb.diagnose(env, jb.OFUL(), 50).table.set_index("quantity")
        assert note in table.loc["regret, paper bound", "note"]
