"""Jacobi's eigenvectors, against NumPy's."""

import jax
import numpy as np
import pytest

from jaxbandit.core.eigen import eigen


@pytest.mark.parametrize("dim", [1, 5, pytest.param(20, marks=pytest.mark.slow)])
def test_they_are_orthonormal_and_each_run_gets_the_same_in_any_company(dim):
    rng = np.random.default_rng(0)
    turns = np.linalg.qr(rng.normal(size=(2, 8, dim, dim)))[0]
    widths = np.exp(rng.normal(size=(8, dim)) * np.arange(8)[:, None] / 2)
    widths[1, : dim // 2 + 1] = 1
    roots = turns[0] * widths[:, None] @ turns[1]
    with jax.enable_x64(True):
        solve = jax.jit(jax.vmap(eigen))
        values, vectors = map(np.asarray, solve(roots))
        np.testing.assert_array_equal(solve(roots[[2] * 8])[1][2], vectors[2])
    np.testing.assert_allclose(np.sort(values), np.sort(widths**2), rtol=1e-7)
    np.testing.assert_allclose(vectors @ vectors.mT, np.tile(np.eye(dim), (8, 1, 1)), atol=1e-9)
    errors = (vectors.mT * values[:, None]) @ vectors - roots @ roots.mT
    assert (abs(errors).max((1, 2)) < 1e-12 * values.max(1)).all()
