"""Rewards that are 0 or 1, and a θ that is mostly 0."""

import math

import jax
import numpy as np
import pytest
from problems import drawn
from scipy.special import expit

import jaxbandit as jb


def test_a_logistic_link_pays_1_with_the_sigmoid_of_the_linear_mean():
    plain, linked = (drawn(jb.envs.Sphere(4, 3, link=x), 4000) for x in ("identity", "logistic"))
    np.testing.assert_array_equal(linked.actions, plain.actions)
    np.testing.assert_allclose(linked.means, expit(plain.means), rtol=1e-12)
    assert set(np.unique(linked.rewards)) == {0, 1}
    errors = (linked.rewards - linked.means)[0, :, 0]
    for weights in (np.ones(4000), plain.means[0, :, 0]):
        assert abs((errors * weights).sum()) < 4 * np.linalg.norm(errors * weights)


def test_a_sparse_theta_has_so_many_of_the_priors_coordinates_at_uniform_places():
    keys, dense = jax.random.split(jax.random.key(0), 3000), jb.envs.Sphere(2, 10, theta_mean=1.0)
    env = jb.envs.Sphere(2, 10, theta_mean=1.0, sparsity=3)
    thetas, whole = (np.asarray(jax.jit(jax.vmap(x.init))(keys)) for x in (env, dense))
    assert set((thetas != 0).sum(1)) == {3}
    np.testing.assert_allclose(thetas[thetas != 0], whole[thetas != 0], atol=1e-6)
    assert abs((thetas != 0).mean(0) - 0.3).max() < 4 * math.sqrt(0.21 / 3000)
    assert abs(thetas[thetas != 0].mean() - 1) < 4 / math.sqrt(9000)
    assert env.spec.theta_bound == pytest.approx(math.sqrt(3 * 2))


def test_no_bound_is_claimed_where_the_papers_model_fails():
    from jaxbandit.theory.confidence import obstacle

    assert "not linear" in obstacle(jb.envs.Sphere(link="logistic").spec)
    assert obstacle(jb.envs.Sphere(sparsity=5).spec) is None
    assert "not the true one" in obstacle(jb.envs.Sphere(sparsity=5).spec, bayesian=True)


def test_an_older_subclass_keeps_its_own_use_of_both_names():
    class Older(jb.envs.Linear):
        sparsity: float = 0.5
        dim: int = 4

        def link(self, x):
            return 2 * x

        def sizes(self):
            return jb.envs.Spec(3, self.dim, 2.0)

        def draw_actions(self, key, t):
            return self.link((jb.random.uniform(key, (3, self.dim)) < self.sparsity).astype(float))

    env = Older(0.25, 6)
    assert (env.sparsity, env.dim) == (0.25, 6)
    assert np.asarray(env.init(jax.random.key(0))).all()
    assert set(np.unique(drawn(env, 20).actions)) == {0, 2}


def test_a_subclass_can_make_the_link_its_default():
    class Clicks(jb.envs.KArmed):
        link = "logistic"

    assert set(np.unique(drawn(Clicks(3), 50).rewards)) == {0, 1}


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: jb.envs.Sphere(link="logit"), "Did you mean 'logistic'"),
        (lambda: jb.envs.Sphere(link="logistic", noise="bounded"), "Leave out noise"),
        (lambda: jb.envs.Ball(link="logistic"), "finite set of arms"),
        (lambda: jb.envs.Sphere(dim=[3, 8], sparsity=5), "only 3 coordinates"),
        (lambda: jb.envs.Sphere(sparsity=0), "sparsity must be"),
        (lambda: jb.envs.KArmed(2, theta=[0, 1], sparsity=1), "is not drawn"),
        (lambda: jb.envs.Sphere(sparsity=2, theta_drift=0.1), "every coordinate"),
    ],
)
def test_what_cannot_be_is_refused(make, cause):
    with pytest.raises(jb.InputError, match=cause):
        make()
