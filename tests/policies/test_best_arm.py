"""The policies for fixed arms, beside plain NumPy transcriptions."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from problems import ON_FIXED_ARMS, policy_named

import jaxbandit as jb

ARMS = np.array([[1, 0, 0], [0, 1, 0], [0, 0, 1], [0.5, 0.6, 0.1], [-0.3, 0.2, 0.9], [1, 0, 0]])
THETA, PRIOR_VAR, NOISE_SD, DELTA = np.array([2.0, 0.5, -1]), 3.0, 0.7, 0.1
ENV = jb.envs.FixedActions(ARMS, theta=THETA, prior_var=PRIOR_VAR, noise_sd=NOISE_SD)
RECORD = "stopping_time", "correct"


def rolled(policy, horizon, env=ENV):
    with jax.enable_x64(True):
        run = jax.jit(functools.partial(jb.rollout, env, policy, horizon))()
        return jax.tree.map(np.asarray, run)


def ridge(run, t):
    seen = ARMS[run.arm[:t]]
    covariance = np.linalg.inv(np.eye(3) / PRIOR_VAR + seen.T @ seen / NOISE_SD**2)
    return covariance @ seen.T @ run.reward[:t] / NOISE_SD**2, covariance


def ratios(run, t, threshold):
    """The likelihood ratio against each rival, its threshold, and the rivals' directions."""
    estimate, covariance = ridge(run, t)
    gaps = ARMS[(ARMS @ estimate).argmax()] - ARMS
    gaps = gaps[gaps.any(1)]
    information = -np.linalg.slogdet(covariance / PRIOR_VAR)[1]
    proved = (information + THETA @ THETA / PRIOR_VAR) / 2 - np.log(DELTA)
    beta = proved if threshold == "proved" else np.log((1 + np.log(t)) / DELTA)
    return (gaps @ estimate) ** 2 / (2 * (gaps @ covariance * gaps).sum(1)), beta, gaps


def assert_stops_when_the_test_first_passes(run, threshold):
    passed = [
        min(z) > beta
        for t in range(1, run.stopping_time + 1)
        for z, beta, _ in [ratios(run, t, threshold)]
    ]
    assert passed == [False] * (run.stopping_time - 1) + [True]
    assert run.answer in (0, 5)
    assert (run.arm[run.stopping_time :] == -1).all()
    assert not run.regret[run.stopping_time :].any()


@pytest.mark.parametrize("threshold", ["proved", pytest.param("heuristic", marks=pytest.mark.slow)])
def test_stopped_plays_its_inner_rule_until_the_likelihood_ratio_test_passes(threshold):
    inner = jb.SievedGreedy(0.9, 12.0, noise_sd=2.0)  # the test keeps the environment's σ
    run = rolled(jb.Stopped(inner, DELTA, threshold), 400)
    assert_stops_when_the_test_first_passes(run, threshold)
    played = slice(run.stopping_time)
    np.testing.assert_array_equal(run.arm[played], rolled(inner, 400).arm[played])
    assert run.state.inner.observations == run.stopping_time


@pytest.mark.slow
def test_lingape_shrinks_the_gap_that_is_most_in_doubt():
    run = rolled(jb.LinGapE(DELTA), 400)
    assert_stops_when_the_test_first_passes(run, "proved")
    for t in range(1, run.stopping_time):
        (estimate, covariance), (_, beta, gaps) = ridge(run, t), ratios(run, t, "proved")
        gap = gaps[
            (np.sqrt(2 * beta * (gaps @ covariance * gaps).sum(1)) - gaps @ estimate).argmax()
        ]
        after = [
            np.linalg.inv(np.linalg.inv(covariance) + np.outer(a, a) / NOISE_SD**2) for a in ARMS
        ]
        left = np.array([gap @ x @ gap for x in after])
        assert left[run.arm[t]] == pytest.approx(left.min(), rel=1e-9)


@pytest.mark.slow
def test_a_static_design_keeps_to_its_weights():
    run = rolled(jb.StaticDesign(), 500)
    counts = np.eye(6)[run.arm].cumsum(0)
    assert abs(counts - np.outer(range(1, 501), run.state.weights)).max() <= 1
    assert (ARMS @ np.linalg.inv(ARMS.T * counts[-1] @ ARMS / 500) * ARMS).sum(1).max() < 3 * 1.02
    assert run.stopping_time == 500
    assert (ARMS[run.answer] == ARMS[0]).all()


@pytest.mark.slow
def test_phased_elimination_follows_the_book():
    run, t, phase = rolled(jb.PhasedElimination(DELTA, stop=True), 5000), 0, 0
    active = np.arange(6) < 5  # the last arm is a copy of the first
    while active.sum() > 1:
        phase += 1
        with jax.enable_x64(True):
            weights = np.asarray(jb.design(ARMS * active[:, None]))
        total = 2.02 * 3 * NOISE_SD**2 * np.log(6 * phase * (phase + 1) / DELTA) * 4**phase
        needed = np.ceil(weights * total).astype(int)
        rounds, t = slice(t, t + needed.sum()), t + needed.sum()
        np.testing.assert_array_equal(np.bincount(run.arm[rounds], minlength=6), needed)
        means = ARMS @ np.linalg.lstsq(ARMS[run.arm[rounds]], run.reward[rounds])[0]
        active &= means >= means[active].max() - 2 * 2.0**-phase
    assert phase > 1
    assert (run.stopping_time, run.answer) == (t, active.argmax())


@pytest.mark.slow
@pytest.mark.parametrize("delta", [0.5, 0.1])  # a radius 4 times too small fails only the second
def test_the_proved_threshold_errs_less_often_than_delta(delta):
    env = jb.envs.Sphere(4, 2, 1.0, redraw=False, noise_sd=0.5)
    policy = jb.Stopped(jb.Uniform(), delta, ["proved", "heuristic"])
    data = jb.simulate(env, policy, 2000, 512, record=RECORD).data.isel(round=-1)
    stopped = data["stopping_time"].values < 2000
    proved, heuristic = (stopped & (data["correct"].values == 0)).mean(1)
    assert stopped.mean() > 0.5
    assert proved <= heuristic < delta
    assert delta == 0.1 or proved < heuristic  # at 0.1, neither errs
    assert (data["stopping_time"][1] <= data["stopping_time"][0]).mean() > 0.9


@pytest.mark.parametrize(
    ("more", "flaw"),
    [
        ({"link": "logistic"}, "not linear"),
        ({"theta_drift": 0.1}, "moves"),
        ({"theta": [0.4, 0.6], "noise": "bernoulli", "noise_sd": 0.1}, "not sub-Gaussian"),
    ],
)
def test_a_problem_that_the_proof_does_not_cover_is_warned_of(more, flaw):
    for policy in (jb.LinGapE(), jb.Stopped(jb.OFUL()), jb.PhasedElimination()):
        with pytest.warns(UserWarning, match=f"more often than delta .* {flaw}"):
            jb.Experiment(jb.envs.KArmed(2, **more), policy)


@pytest.mark.slow
def test_an_early_answer_follows_the_rewards():
    assert rolled(jb.PhasedElimination(), 30, jb.envs.KArmed(3, theta=[0, 0, 3])).answer == 2


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*can stop")
def test_the_inner_models_advice_is_passed_on():
    policy = jb.Stopped(jb.Greedy(model=jb.models.Logistic()))
    with pytest.raises(jb.SimulationError, match="Logistic needs"):
        jb.simulate(jb.envs.KArmed(2), policy, 20, 2)


@pytest.mark.parametrize("name", ON_FIXED_ARMS)
def test_other_problems_are_refused(name):
    for env, cause in (
        (jb.envs.Sphere(3, 2), "redraw=False"),
        (jb.envs.Ball(2), "finite set of arms"),
        (jb.envs.KArmed(3, availability=0.5), "Leave out availability"),
        (jb.envs.KArmed(3, noise_sd=0), "a little noise"),
    ):
        with pytest.raises(jb.InputError, match=cause):
            jb.simulate(env, policy_named(name), 10)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ((jb.OFUL,), "one policy"),
        ((jb.OFUL(), 0), "delta"),
        ((jb.OFUL(), 0.1, "tight"), "heuristic"),
    ],
)
def test_bad_arguments_are_refused(arguments, cause):
    with pytest.raises(jb.InputError, match=cause):
        jb.Stopped(*arguments)


TWO_BEST = jb.envs.KArmed(3, theta=[1.0, 1.0, 0.0], noise_sd=0.5)


@pytest.mark.slow
def test_with_epsilon_equally_good_arms_stop_and_a_near_answer_is_correct():
    policies = {
        "exact": jb.Stopped(jb.Uniform()),
        "near": jb.Stopped(jb.Uniform(), epsilon=[0.3, 5.0]),
        "lingape": jb.LinGapE(epsilon=0.3),
    }
    record = ["stopping_time", "correct", "simple_regret"]
    summary = jb.simulate(TWO_BEST, policies, 3000, 30, record=record).summary()
    assert summary["unstopped"].tolist() == [30, 0, 0, 0]
    assert summary["correct_mean"].tolist() == [1, 1, 1, 1]
    assert summary["simple_regret_mean"][2] > 0 == summary["simple_regret_mean"][1]


@pytest.mark.slow
@pytest.mark.parametrize("arms", [3, 40])
def test_epsilon_and_a_threshold_stop_where_the_formula_says(arms):
    actions = np.random.default_rng(1).normal(size=(arms, 2))
    env = jb.envs.FixedActions(actions, theta=[1.0, 0.5], noise_sd=2.0)
    policy = jb.Stopped(jb.Uniform(), 0.1, lambda t, delta: jnp.log(t / delta), epsilon=0.4)
    with jax.enable_x64(True):
        run = jax.tree.map(np.asarray, jb.rollout(env, policy, 6000))

    def passes(t):
        x, y = run.action[:t], run.reward[:t]
        covariance = np.linalg.inv(np.eye(2) / env.spec.prior_var + x.T @ x / 4)
        means = actions @ covariance @ x.T @ y / 4
        gaps = np.delete(actions[means.argmax()] - actions, means.argmax(), 0)
        variances = np.einsum("ni,ij,nj->n", gaps, covariance, gaps)
        ratios = (np.delete(means.max() - means, means.argmax()) + 0.4) ** 2 / (2 * variances)
        return ratios.min() > np.log(t / 0.1)

    assert 5 < run.stopping_time == next(t for t in range(1, 6000) if passes(t))


@pytest.mark.slow
@pytest.mark.parametrize("make", [lambda **x: jb.Stopped(jb.Uniform(), **x), jb.LinGapE])
def test_a_threshold_that_is_negative_is_an_error(make):
    policy = make(threshold=lambda t, delta: jnp.where(t < 4, 100.0, -1.0))
    with pytest.raises(jb.InputError, match=r"threshold of .* is -1 in round 4"):
        jb.simulate(TWO_BEST, policy, 20, 2, record="stopping_time")


def test_the_epsilon_of_an_inner_rule_keeps_its_column():
    from jaxbandit.core.component import parameters

    assert parameters(jb.Stopped(jb.EpsilonGreedy(0.2)))["epsilon"] == 0.2
