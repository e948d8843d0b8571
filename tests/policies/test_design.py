"""`jb.design`, beside the Kiefer–Wolfowitz bound and Elfving's linear program."""

import itertools

import jax
import numpy as np
import pytest
from scipy.optimize import linprog, minimize

import jaxbandit as jb
from jaxbandit.engine.programs import precision

RNG = np.random.default_rng(0)


def largest_variance(actions, targets, weights):
    assert weights.min() >= 0
    assert weights.sum() == pytest.approx(1, rel=1e-5)
    sizes = abs(actions).max(0)
    inverse = np.linalg.pinv(actions / sizes * np.sqrt(weights, dtype=float)[:, None], rcond=1e-7)
    np.testing.assert_allclose(  # or the pseudo-inverse would hide a direction that is never played
        targets / sizes @ inverse @ np.linalg.pinv(inverse), targets / sizes, atol=1e-6
    )
    return ((targets / sizes @ inverse) ** 2).sum(1).max()


@pytest.mark.parametrize("dtype", ["float32", pytest.param("float64", marks=pytest.mark.slow)])
def test_a_g_optimal_design_reaches_the_dimension_of_the_span(dtype):
    ranks = [1, 2, 4, 5, 5, 5]
    sets = [RNG.normal(size=(32, x)) @ RNG.normal(size=(x, 5)) for x in ranks]
    sets[-2] *= np.geomspace(1e-4, 1e4, 5)
    sets[-1] = np.array(list(itertools.product((-1.0, 1.0), repeat=5)))
    with precision(dtype):
        found = np.asarray(jax.jit(jax.vmap(jb.design))(np.array(sets)))
    for actions, weights, rank in zip(sets, found, ranks, strict=True):
        assert rank * (1 - 1e-5) < largest_variance(actions, actions, weights) < rank * 1.01
        assert (weights > 0).sum() <= rank * (rank + 1)


@pytest.mark.slow
def test_a_design_for_targets_is_within_a_percent_of_the_best():
    actions = RNG.normal(size=(8, 3)) @ RNG.normal(size=(3, 4))
    gaps = actions[0] - actions[1:4]
    for gap in gaps:
        least = linprog(np.ones(16), A_eq=np.c_[actions.T, -actions.T], b_eq=gap).fun ** 2
        weights = np.asarray(jb.design(actions, np.tile(gap, (3, 1))))
        assert least * (1 - 1e-5) < largest_variance(actions, gap[None], weights) < least * 1.01

    def room(x):
        inverse = np.linalg.pinv(actions.T * x[1:] @ actions, rcond=1e-12)
        return x[0] - (gaps @ inverse * gaps).sum(1)

    limits = {"type": "ineq", "fun": room}, {"type": "eq", "fun": lambda x: x[1:].sum() - 1}
    start, bounds = np.r_[20, np.ones(8) / 8], [(1e-6, None)] * 9
    least = minimize(lambda x: x[0], start, bounds=bounds, constraints=limits).fun
    found = largest_variance(actions, gaps, np.asarray(jb.design(actions, gaps)))
    assert least * 0.999 < found < least * 1.01
    with pytest.raises(jb.InputError, match="no combination of the actions"):
        jb.design(actions, RNG.normal(size=(3, 4)))


@pytest.mark.slow
def test_plain_arrays_get_double_precision():
    weights = jb.design(np.vander(np.linspace(2000, 2020, 21), 3))  # a quadratic in the year
    np.testing.assert_allclose(np.asarray(weights)[::10], 1 / 3, atol=0.01)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (([1, 2],), "a row for each vector"),
        (([[1, 0], [1]],), "a row for each vector"),
        ((3,), "a row for each vector"),
        ((np.eye(2), np.eye(3)), "targets must have"),
        (([[1, np.nan], [0, 1]],), "not finite"),
    ],
)
def test_bad_input_is_refused(arguments, cause):
    with pytest.raises(jb.InputError, match=cause):
        jb.design(*arguments)


def test_the_design_is_the_same_in_extreme_units():
    arms = np.array([[1, 0], [0, 1], [0.5, 0.5]])
    units = np.array([[1e-20, 1e-20], [1e20, 1e20], [1e-30, 1e30]])[:, None]
    np.testing.assert_allclose(jax.jit(jax.vmap(jb.design))(arms * units), [[0.5, 0.5, 0]] * 3)
