"""In float64, the seed settles a tie, and rounding never does."""

import functools
import itertools

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from problems import RULES, assert_follows_rollout, in_memory, policy_named, rolled
from scipy import stats

import jaxbandit as jb
from jaxbandit.core.component import altered
from jaxbandit.models import Kernel, Lasso, Logistic

ROUNDS, RUNS = 60, 16


def points(levels, dim):
    return np.array(list(itertools.product(levels, repeat=dim)), float)


class Signs(jb.envs.Linear):
    def sizes(self):
        return jb.envs.Spec(num_arms=10, dim=8, norm=8**0.5)

    def draw_actions(self, key, t):
        return jnp.where(jb.random.uniform(key, (10, 8)) < 0.5, -1.0, 1.0)


def categories():
    rng = np.random.default_rng(0)
    table = pd.DataFrame({name: rng.choice(list("abc"), 200) for name in ("x", "y", "z", "label")})
    return jb.envs.Table(table, "label", quiet=True)


LAYOUTS = {
    "small cube": lambda: jb.envs.FixedActions(points((-0.5, 0.5), 4)),
    "large cube": lambda: jb.envs.FixedActions(points((-0.5, 0.5), 8)),
    "grid": lambda: jb.envs.FixedActions(points((-0.3, 0, 0.3), 3)),
    "fresh signs": Signs,
    "table of categories": categories,
}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("layout", "plans"),
    [
        ("small cube", ["cpu", "small gpu"]),
        pytest.param("large cube", ["cpu"], marks=pytest.mark.optimised),
        ("grid", ["cpu"]),
        ("fresh signs", ["cpu", "cpu without kernels"]),
        ("table of categories", ["cpu", "cpu without kernels"]),
    ],
)
def test_the_engine_picks_the_arms_of_rollout(layout, plans):
    policies = {"sg": jb.SievedGreedy([0, 0.5, 0.75, 1], 3.0)}
    assert_follows_rollout(LAYOUTS[layout](), policies, 150, plans, count=16)


@functools.cache
def recordings():
    """Actions (layout, round, 16, 4) of all four kinds, so that one program plays them all."""
    rng, shape = np.random.default_rng(0), (ROUNDS, 16, 4)
    cube, grid = points((-0.5, 0.5), 4), np.pad(points((-0.9, -0.3, 0.3, 0.9), 2), ((0, 0), (0, 2)))
    one_hot = np.eye(2)[rng.integers(2, size=(ROUNDS, 16, 2))].reshape(shape)
    fixed = (np.broadcast_to(arms, shape) for arms in (cube, grid))
    return np.stack([*fixed, rng.choice([-1.0, 1.0], shape), one_hot])


MODELS = {
    "logistic": lambda: jb.OFUL(1.0, model=Logistic()),
    "exact logistic": lambda: jb.SievedGreedy(0.5, 2.0, model=Logistic(exact=True)),
    "lasso": lambda: jb.OFUL(1.0, model=Lasso(0.05)),
    "kernel": lambda: jb.SievedGreedy(0.5, 2.0, model=Kernel()),
    "rescaled": lambda: jb.Auto(rescale=True),
    "discounted": lambda: jb.OFUL(1.0, discount=0.9),
    "a rule of gaps": lambda: jb.Roful(lambda view: view.upper - view.best(view.upper), 1.0),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", [*RULES, *MODELS])
def test_the_last_bit_of_the_actions_changes_no_choice(name):
    policy, rng = MODELS[name]() if name in MODELS else policy_named(name), np.random.default_rng(1)
    exact = np.repeat(recordings(), RUNS, 0)
    moved = exact * (1 + np.finfo(float).eps * rng.integers(-1, 2, exact.shape))
    # The rewards lie in [0, 1], for the logistic model.
    noise = rng.uniform(0.3, 0.7, (len(exact), ROUNDS))
    env = jb.envs.Recorded(recordings()[2], [0.11, -0.07, 0.03, 0.05], noise[0], noise_sd=0.3)

    class Given(jb.envs.Recorded):
        spec = env.spec

    given = Given(env.actions, env.theta, env.noise, noise_sd=0.3)

    def arms(actions, noise, seed):
        return jb.rollout(altered(given, actions=actions, noise=noise), policy, ROUNDS, seed).arm

    with jax.enable_x64(True):
        play, seeds = jax.jit(jax.vmap(arms)), np.arange(len(exact))
        found, wanted = (np.asarray(play(x, noise, seeds)) for x in (moved, exact))
    assert (wanted >= 0).all()
    assert (found != wanted).any(1).reshape(-1, RUNS).sum(1).tolist() == [0] * 4


@pytest.mark.parametrize("policy", [jb.Greedy(), jb.SievedGreedy(0.9, 3.0)], ids=["all", "some"])
def test_means_that_are_0_but_for_rounding_tie_in_any_unit(policy):
    """Turned at random, orthogonal arms have means near 1e-17, where the unit vectors have 0."""
    turned = stats.ortho_group.rvs(6, random_state=0)

    def second_choices(arms, unit):
        def choose(key):
            spec = jb.envs.Spec(5, 6, 1.0, prior_var=unit**2, noise_sd=unit / 100)
            state = policy.update(policy.init(spec, 10), 0, arms[0], -unit)
            return policy.select(state, key, arms[1:] if type(policy) is jb.Greedy else arms[:5])

        return jax.vmap(choose)(jax.random.split(jax.random.key(0), 50))

    with jax.enable_x64(True):
        play = jax.jit(second_choices)
        wanted = np.asarray(play(np.eye(6), 1.0))
        assert len(set(wanted)) >= 4
        for unit in (1e-15, 1.0, 1e15):
            np.testing.assert_array_equal(play(turned, unit), wanted)


def test_a_worth_in_other_units_or_with_a_huge_penalty_ties_no_more_than_the_mean():
    def worth(view, scale, penalty):
        return jnp.where(view.mean < -view.best(-view.mean) + 1e-9, -penalty, scale * view.mean)

    def arms(scale, penalty):
        policy = jb.Roful(worth, params={"scale": scale, "penalty": penalty})
        return jb.rollout(jb.envs.Sphere(6, 3), policy, 40).arm

    with jax.enable_x64(True):
        found = jax.jit(jax.vmap(arms))(np.array([1, 1e-20, 1]), np.array([np.inf, np.inf, 1e30]))
    assert (found == found[:1]).all()


@pytest.mark.slow
@pytest.mark.parametrize("num_arms", [6, 40])
def test_rates_share_runs_exactly_though_ties_are_not_transitive(num_arms):
    def steps(view):  # each arm ties with its neighbours, and not with theirs
        return 1 + 0.7 * 2.0**-38 * (jnp.arange(float(num_arms)) % 6)

    env, policy = (
        jb.envs.Sphere(num_arms, 3),
        jb.Sieved(jb.Roful(steps), np.linspace(0, 1, 41), 2.0),
    )
    shared = in_memory(jb.Experiment(env, policy, 3, 30, dtype="float64", record="arm")).data
    np.testing.assert_array_equal(shared["arm"], rolled(env, policy, 3, 30).arm)
