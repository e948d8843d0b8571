"""A table as a bandit: the order of its rows, and OFUL against a plain LinUCB."""

import itertools
import math

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats
from sklearn import datasets

import jaxbandit as jb
from jaxbandit.envs.rows import shuffled_row


def orders(rows, keys, rounds):
    words = np.random.default_rng(0).integers(0, 2**32, (keys, 2), np.uint32)
    over_rounds = jax.vmap(lambda key, t: shuffled_row(key, t, rows), (None, 0))
    return np.asarray(jax.jit(jax.vmap(over_rounds, (0, None)))(words, jnp.arange(rounds)))


@pytest.mark.parametrize("rows", [1, 17, 65_537])
def test_each_pass_visits_every_row_once_in_a_new_order(rows):
    passes = orders(rows, 2, 3 * rows).reshape(6, rows)
    assert (np.sort(passes) == np.arange(rows)).all()
    assert len(np.unique(passes, axis=0)) == (6 if rows > 1 else 1)


@pytest.mark.parametrize(("rows", "passes"), [(2, 3), (3, 2), (6, 1)])
def test_all_orders_of_a_small_table_are_equally_likely(rows, passes):
    _, counts = np.unique(orders(rows, 40_000, rows * passes), axis=0, return_counts=True)
    assert len(counts) == math.factorial(rows) ** passes
    assert stats.chisquare(counts).pvalue > 1e-3


def test_neighbours_in_a_sorted_file_are_parted():
    order = orders(100_000, 1, 100_000)[0] // 10_000
    for lag in (1, 2, 1024):
        pairs = np.bincount(10 * order[:-lag] + order[lag:])
        assert stats.chisquare(pairs).pvalue > 1e-3


def linucb_agreement(contexts, payoffs, chosen, radius):
    """Follow `chosen` with a ridge regression for each arm. Returns the rounds that had a tie."""
    arms, size = payoffs.shape[1], contexts.shape[1]
    grams, sums, ties = np.tile(np.eye(size), (arms, 1, 1)), np.zeros((arms, size)), 0
    for t, (x, paid, arm) in enumerate(zip(contexts, payoffs, chosen, strict=True)):
        solved = np.array([np.linalg.solve(gram, x) for gram in grams])
        upper = (solved * sums).sum(1) + radius * np.sqrt((solved * x).sum(1))
        best = np.flatnonzero(upper == upper.max())  # arms not yet played tie exactly
        assert arm in best, f"round {t}"
        ties += len(best) > 1
        grams[arm] += np.outer(x, x) / 0.5**2
        sums[arm] += paid[arm] * x / 0.5**2
    return ties


def standardised(x):
    x = x[:, x.std(0) > 0]
    return np.column_stack([(x - x.mean(0)) / x.std(0), np.ones(len(x))])


def rows_of(rows, replication, horizon):
    """The order of a replication under seed 0."""
    key = jax.random.fold_in(jax.random.fold_in(jax.random.key(0), replication), 0)
    return jax.vmap(lambda t: shuffled_row(jax.random.key_data(key), t, rows))(jnp.arange(horizon))


@pytest.mark.parametrize("name", ["wine", pytest.param("digits", marks=pytest.mark.slow)])
def test_oful_picks_the_arms_of_linucb(name):
    x, y = getattr(datasets, f"load_{name}")(return_X_y=True)
    horizon = 1000 if name == "digits" else 2 * len(x)  # every round is stored up to 1000
    env, radii = jb.envs.Table(x, y, quiet=True), [0.5, 2.0]
    results = jb.simulate(env, jb.OFUL(radius=radii), horizon, 2, dtype="float64", record="arm")
    for setting, replication in itertools.product(range(2), range(2)):
        run = results.data.isel(setting=setting, replication=replication)
        rows, chosen = np.asarray(rows_of(len(x), replication, horizon)), run["arm"].values
        payoffs = np.eye(env.num_arms)[y[rows]]
        ties = linucb_agreement(standardised(x)[rows], payoffs, chosen, radii[setting])
        assert ties < 2 * env.num_arms
        np.testing.assert_array_equal(run["regret"], np.cumsum(chosen != y[rows]))


@pytest.mark.slow
def test_a_reward_column_for_each_arm_in_the_order_of_the_table():
    rng = np.random.default_rng(3)
    x, payoffs = rng.normal(size=(50, 2)), rng.random((50, 3))
    env = jb.envs.Table(x, rewards=payoffs, shuffle=False, quiet=True)
    results = jb.simulate(env, jb.OFUL(radius=1.0), replications=1, dtype="float64", record="arm")
    chosen = results.data["arm"].values[0, 0]
    linucb_agreement(standardised(x), payoffs, chosen, 1.0)
    lost = payoffs.max(1) - payoffs[np.arange(50), chosen]
    np.testing.assert_allclose(results.data["regret"][0, 0], lost.cumsum(), atol=1e-12)
