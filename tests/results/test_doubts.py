"""A warning about a result stays with it, and a metric says which way is better."""

import warnings

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxbandit as jb

ENV = jb.envs.KArmed(3, theta=[0, 1, 2])


class Doses(jb.envs.Environment):
    bound: float = None

    @property
    def spec(self):
        return jb.envs.Spec(3, 3, 1.0, theta_bound=self.bound)

    def init(self, key):
        return jnp.array([10.0, 10.5, 11.0])

    def draw(self, theta, key, t):
        return jb.envs.Round(jnp.eye(3), theta, theta + jb.random.normal(key))


def rare_clicks():
    rng = np.random.default_rng(0)
    clicks = 1.0 * (rng.random((2000, 2)) < 0.005)
    return jb.envs.Table(rng.normal(size=(2000, 1)), rewards=clicks, quiet=True)


# For each warning: a problem, a policy that gets it, and one that does not.
CASES = {
    "sub-Gaussian": lambda: (
        jb.envs.KArmed(3, theta=[0.4, 0.5, 0.6], noise="bernoulli", noise_sd=0.05),
        jb.LinGapE(),
        jb.Uniform(),
    ),
    "which is a guess": lambda: (Doses(), jb.LinGapE(), jb.Uniform()),
    "played at random": lambda: (
        ENV,
        jb.Roful(lambda view: jnp.where(view.round == 3, -jnp.inf, view.mean)),
        jb.Roful(lambda view: jnp.where(view.mean < view.best(view.mean), -jnp.inf, 0)),
    ),
    "online fit lags": lambda: (
        rare_clicks(),
        jb.Greedy(model=jb.models.Logistic()),
        jb.Greedy(model=jb.models.Logistic(), prior_var=10),
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize("warning", CASES)
def test_it_is_stored_and_shows_in_the_tables_of_its_own_setting(warning, tmp_path):
    env, doubtful, sound = CASES[warning]()
    arguments = env, {"bad": doubtful, "good": sound}, 20, 2
    with pytest.warns(UserWarning, match=warning):
        results = jb.simulate(*arguments, record="stopping_time")
    warnings.simplefilter("ignore", UserWarning)
    asked = jb.Experiment(*arguments, record="stopping_time")
    results.save(tmp_path / "saved")
    jb.merge([results]).save(tmp_path / "merged")
    stored = [jb.run(asked, tmp_path / name) for name in ("run", "saved")]
    for found in (results, *stored, jb.load(tmp_path / "merged")):
        assert found.summary()["unreliable"].tolist() == [True, False]
        for text in (found.to_markdown(), found.to_latex(), repr(found)):
            assert warning in text
        assert warning not in found.select(policy="good").to_markdown()
    assert warning in " ".join(jb.report(tmp_path / "run", formats=()).notes)


@pytest.mark.long
@pytest.mark.filterwarnings("error")
def test_with_a_true_bound_on_theta_the_proved_test_holds():
    results = jb.simulate(
        Doses(20.0), jb.LinGapE(), 300_000, 20, record=["correct", "stopping_time"]
    )
    assert results.summary()[["correct_mean", "unstopped"]].values.tolist() == [[1, 0]]


@pytest.mark.slow
@pytest.mark.parametrize(
    "policy", [jb.Stopped(jb.OFUL()), jb.LinGapE(), jb.PhasedElimination(stop=True)]
)
def test_in_a_users_loop_arms_that_change_are_refused_and_never_stop_a_run(policy):
    spec, key = jb.envs.Spec(2, 2, 9.0, groups=2, noise_sd=0.1, theta_bound=2.0), jax.random.key(0)

    def step(state, context):
        chosen = policy.select(state, key, context)
        state = state if chosen.state is None else chosen.state
        reward = context[0] * chosen.arm.astype(float)
        return policy.update(state, chosen.arm, context, reward), chosen.stop

    play = jax.jit(lambda contexts: jax.lax.scan(step, policy.init(spec, 100), contexts))
    fixed, stops = play(np.ones((100, 1), "float32"))
    assert stops.any()
    assert not play(np.linspace(1, 2, 100, dtype="float32")[:, None])[1].any()
    with pytest.raises(jb.InputError, match="these have changed"):
        policy.select(fixed, key, np.array([-1.0]))


def profit(higher):
    return jb.Metric("profit", lambda step: step.reward, cumulative=True, higher_is_better=higher)


@pytest.mark.slow
@pytest.mark.parametrize(("higher", "best"), [(True, 0), (False, 1)])
def test_ranking_follows_a_metrics_direction(higher, best, tmp_path):
    policy = jb.EpsilonGreedy([0.3, 1.0])
    results = jb.simulate(ENV, policy, 100, 20, record=[profit(higher)])
    results.save(tmp_path)
    warnings.filterwarnings("error", "The metric")
    for found in (results, jb.load(tmp_path), jb.merge([results, results])):
        assert found.best(metric="profit").index.tolist() == [best]
        assert found.optimum("epsilon", metric="profit")["epsilon"].item() == policy.epsilon[best]
        assert "**" in found.to_markdown(metric="profit").splitlines()[2 + best]
    tuned = jb.tune(
        ENV, jb.EpsilonGreedy(0.6), {"epsilon": (0.3, 1)}, 100, 4, steps=4, metric=profit(higher)
    )
    assert (tuned.policy.epsilon < 0.6) == higher


def test_ranking_by_a_users_metric_without_one_warns():
    results = jb.simulate(ENV, jb.EpsilonGreedy([0.3, 1.0]), 100, 20, record=[profit(None)])
    for found in (results, jb.merge([results])):
        for rank in (found.best, found.to_latex):
            with pytest.warns(UserWarning, match="higher_is_better"):
                rank(metric="profit")


def test_parts_that_disagree_on_a_direction_do_not_merge():
    policy = jb.EpsilonGreedy([0.3, 1.0])
    parts = [jb.simulate(ENV, policy, 100, 20, record=[profit(x)]) for x in (True, False)]
    with pytest.raises(jb.InputError, match="whether a higher 'profit' is better"):
        jb.merge(parts)
