"""A user's rule and environment get all that the built-in ones get."""

import inspect
import math
from functools import cached_property

import jax
import jax.numpy as jnp
import numpy as np
import paper_in_numpy as paper
import pytest
from problems import drawn, plan, to_dense, view_of

import jaxbandit as jb
from jaxbandit.engine import devices
from jaxbandit.engine.window import Windowed

OPTIONS = {"dtype": "float64", "record": ["arm"]}


class Bonus(jb.Rule):
    scale: float = 2.0

    def worth(self, view):
        return view.mean + self.scale * view.width


class Optimist(jb.Rule):
    radius: float = "rho"

    def worth(self, view):
        return view.upper


class Cube(jb.envs.Linear):
    dim: int = 3

    def sizes(self):
        return jb.envs.Spec(num_arms=5, dim=self.dim, norm=self.dim**0.5)

    def draw_actions(self, key, t):
        return 2 * jb.random.uniform(key, (5, self.dim)) - 1


@pytest.mark.slow
def test_a_rule_in_a_sieve_on_a_users_environment_is_the_papers_algorithm():
    env = Cube(theta=[1, -1, 0.5], availability=0.8, delay=2, noise_sd=0.5)
    policy = jb.Sieved(Bonus(scale=[0.0, 0.5]), alpha=0.7, radius=2.0)
    data = jb.simulate(env, policy, 100, 1, **OPTIONS).data
    rounds = drawn(env, 100)
    noise = (rounds.rewards - rounds.means)[0, :, 0]
    for arms, scale in zip(data["arm"].values[:, 0], (0, 0.5), strict=True):
        worth = paper.sieved(paper.oful(scale), 0.7, 2.0)
        given = rounds.actions[0], env.theta, noise, rounds.available[0]
        paper.follow(worth, arms, *given, known=lambda t: max(t - 2, 0), noise_sd=0.5)


def test_a_rules_radius_takes_a_name_and_sets_its_bounds():
    policies = {"own": Optimist([1.0, "eta"]), "oful": jb.OFUL([1.0, "eta"])}
    data = jb.simulate(jb.envs.KArmed(3), policies, 200, 4, **OPTIONS).data
    np.testing.assert_array_equal(data["arm"][:2], data["arm"][2:])
    np.testing.assert_array_equal(data["radius"][:2], data["radius"][2:])
    with pytest.raises(jb.InputError, match="Did you mean 'rho'"):
        Optimist("roh")


def test_it_gets_the_same_fast_path_by_what_it_reads(windows):
    class Mean(jb.Rule):
        def worth(self, view):
            return view.mean

    policies = {"bonus": Bonus(), "oful": jb.OFUL(), "mean": Mean(), "greedy": jb.Greedy()}
    experiment = jb.Experiment(jb.envs.Sphere(50, 256), policies, 100, 1)
    (job,) = plan(experiment, devices.find()[0])
    assert [isinstance(x.fast_path, Windowed) for x in job.settings] == [True, True, False, False]


@pytest.mark.slow
def test_it_can_be_tuned_and_diagnosed():
    env = jb.envs.KArmed(3)
    tuned = jb.tune(env, Bonus(30.0), ["scale"], 200, steps=1, step_replications=4)
    assert isinstance(tuned.policy, Bonus)
    assert tuned.policy.scale < 30
    table = jb.diagnose(Cube(), Bonus(), 100).table.set_index("quantity")
    assert table.loc["reasonable", "holds"] == "yes"


@pytest.mark.parametrize(
    "env",
    [jb.envs.Grouped(2, 2, 2), pytest.param(jb.envs.Sphere(4, 48), marks=pytest.mark.slow)],
    ids=["grouped", "in windows"],
)
def test_a_view_has_the_estimate_and_the_covariance(env, windows):
    class Thin(jb.Rule):
        def worth(self, view):
            return view.mean + jnp.linalg.eigvalsh(view.covariance)[0] * view.width

    record = [
        "arm",
        jb.Metric("before", lambda step: step.view.estimate, final=True),
        jb.Metric("row", lambda step: step.view.covariance.sum(0), final=True),
    ]
    run = jb.simulate(env, Thin(), 40, 1, dtype="float64", record=record).data.squeeze()
    rounds, arms = drawn(env, 40), run["arm"].values
    dense = np.stack([to_dense(x, env.spec.groups) for x in rounds.actions[0]])
    played, rewards = dense[np.arange(39), arms[:39]], rounds.rewards[0, np.arange(39), arms[:39]]
    estimate, _, precision = paper.solve(played, rewards, np.eye(env.spec.dim))
    np.testing.assert_allclose(run["before"], estimate, atol=1e-10)
    np.testing.assert_allclose(run["row"], np.linalg.inv(precision).sum(0), atol=1e-10)
    theta = np.linalg.lstsq(dense.reshape(-1, env.spec.dim), rounds.means[0].ravel())[0]

    def worth(mean, width, precision):
        return mean + width / np.linalg.eigvalsh(precision)[-1]

    paper.follow(worth, arms, dense, theta, (rounds.rewards - rounds.means)[0, :, 0])


def test_a_subclass_written_with_the_old_private_names_is_not_ignored():
    class Worst(jb.Greedy):
        def _worth(self, view):
            return -jnp.arange(2.0)

    class Axes(jb.envs.Sphere):
        def _actions(self, key, t):
            return jnp.eye(2)

    assert jb.simulate(Axes(2, 2, theta=[0, 1]), Worst(), 5, 1).summary()["regret_mean"][0] == 5


def with_numpy(view):
    return np.sqrt(view.width)


def with_if(view):
    return view.mean if view.round > 3 else view.upper


def with_math(view):
    return view.mean * math.log(view.round)


def with_a_mask(view):
    return view.mean[view.available & (view.mean > 0)]


def with_a_list(view):
    return [view.mean, view.upper][view.round]


def with_assignment(view):
    view.mean[0] = 1


def with_other_shapes(view):
    return view.mean + jnp.ones(7)


@pytest.mark.parametrize(
    ("worth", "remedy"),
    [
        (with_numpy, "jnp.sqrt"),
        (with_if, "jnp.where"),
        (with_math, "jnp.log"),
        (with_a_mask, "jnp.where(mask"),
        (with_a_list, "Index a jnp array"),
        (with_assignment, ".at[i].set"),
        (with_other_shapes, "(3,), (7,)"),
    ],
)
def test_a_jax_mistake_gets_the_users_line_and_a_remedy(worth, remedy):
    with pytest.raises(jb.InputError) as caught:
        jb.simulate(jb.envs.KArmed(3), jb.Sieved(jb.Roful(worth)), 5, 1)
    (_, line), first = inspect.getsourcelines(worth)
    place, quoted, advice = str(caught.value).splitlines()
    assert place == f"{__file__}, line {first + 1}, in {worth.__name__}:"
    assert quoted.strip() == line.strip()
    assert remedy in advice


def test_so_does_one_in_an_environment_or_a_state_and_a_users_own_error_passes():
    class Branching(Cube):
        def draw_actions(self, key, t):
            return jnp.ones((5, 3)) if t else jnp.zeros((5, 3))

    class Counting(jb.Policy):
        def init(self, spec, horizon):
            return 0

        def select(self, state, key, actions, available=None):
            return 0

        def update(self, state, arm, action, reward):
            return reward

    with pytest.raises(jb.InputError, match=r"in draw_actions:\n.*if t else"):
        jb.simulate(Branching(), jb.Greedy(), 5, 1)
    with pytest.raises(jb.InputError, match=r"is float32\[\], but its init returns int32"):
        jb.simulate(Cube(), Counting(), 5, 1)
    with pytest.raises(ZeroDivisionError):
        jb.simulate(Cube(), jb.Roful(lambda view: 1 / 0), 5, 1)
    with pytest.raises(jb.InputError, match="must define worth"):
        jb.simulate(Cube(), jb.Rule(), 5, 1)


def test_best_takes_the_largest_of_several_draws_for_each_arm():
    state = jb.Greedy().init(jb.envs.Spec(2, 1, 1.0), 10)
    for available, expected in ((None, 4), (jnp.array([True, False]), 3)):
        view = view_of(state, jax.random.key(0), jnp.ones((2, 1)), available)
        with jax.numpy_rank_promotion("allow"):
            assert view.best(jnp.array([[1.0, 2.0], [3.0, 4.0]])) == expected


@pytest.mark.slow
def test_a_rule_inside_a_sieve_reads_its_own_noise_and_discount():
    class Reading(jb.Rule):
        def worth(self, view):
            return view.mean + self.noise_sd / self.discount * view.width

    given = {"noise_sd": 1.0, "discount": 0.5}
    policies = {"own": jb.Sieved(Reading(**given), 0), "oful": jb.OFUL(2.0, **given)}
    arms = jb.simulate(jb.envs.Sphere(4, 3), policies, 30, 2, **OPTIONS).data["arm"].values
    np.testing.assert_array_equal(arms[0], arms[1])


def test_a_mistyped_radius_in_a_worth_function_is_refused():
    policy = jb.Roful(lambda view: view.with_radius("logdett").upper)
    with pytest.raises(jb.InputError, match="Did you mean 'logdet'"):
        jb.simulate(jb.envs.Sphere(4, 3), policy, 5, 2)


SPEC = jb.envs.Spec(2, 2, 1.0)


@pytest.mark.parametrize("form", [SPEC, property(lambda _: SPEC), cached_property(lambda _: SPEC)])
def test_a_spec_in_any_form_says_how_late_rewards_are(form):
    assert type("Own", (jb.envs.Environment,), {"spec": form})(delay=5).spec.lag == 5


def test_a_swept_environment_says_that_it_has_no_one_spec():
    with pytest.raises(jb.InputError, match="is a sweep"):
        _ = jb.envs.Sphere(3, 2, prior_var=[1, 2]).spec
