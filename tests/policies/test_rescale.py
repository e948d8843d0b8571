"""`Auto(rescale=True)`, on one problem in plain and in awkward units."""

import warnings

import jax
import numpy as np
import pytest
from problems import to_dense

import jaxbandit as jb
from jaxbandit.core.actions import Listed
from jaxbandit.engine.programs import precision
from jaxbandit.models.unitless import Unitless

SCALES = np.geomspace(0.05, 2000, 6)


class Awkward(jb.envs.Sphere):
    offset: float = 0.0
    uneven: float = 0.0

    def sizes(self):
        return jb.envs.Spec(8, 6, ((SCALES**self.uneven) ** 2).mean() ** 0.5)

    def draw(self, instance, key, t):
        drawn = super().draw(instance, key, t)
        actions = drawn.actions * (SCALES**self.uneven)[None]
        return jb.envs.Round(actions, drawn.means + self.offset, drawn.rewards + self.offset)


def test_a_draw_has_the_covariance_of_theta_given_the_common_mean():
    rng, spec = np.random.default_rng(1), jb.envs.Spec(6, 6, 1.0, groups=2)
    groups, seen = rng.integers(2, size=20, dtype="int32"), rng.normal(size=(20, 3))
    arms = rng.normal(size=(2, 3, 3))

    def fit(*seen):
        start, offered = Unitless.prior(spec, np.float64(5)), Listed(arms)
        part = jax.lax.scan(lambda x, y: (x.learnt(*y)[0], None), start, seen)[0]
        draw = jax.jacobian(lambda x: part.draws(offered, part.product(offered), x))
        return part.blocks.precision, draw(np.zeros((2, 3))).reshape(6, 6)

    with precision("float64"):
        prior, slopes = map(np.asarray, jax.jit(fit)(groups, seen, rng.normal(size=20)))
    rows = np.c_[seen * (groups == 0)[:, None], seen * (groups == 1)[:, None]]
    covariance, dense = np.linalg.inv(np.diag(prior.ravel()) + rows.T @ rows), to_dense(arms, 2)
    np.testing.assert_allclose(slopes @ slopes.T, dense @ covariance @ dense.T, atol=1e-10)


def test_each_part_is_a_ridge_with_a_flat_common_mean():
    rng, spec = np.random.default_rng(0), jb.envs.Spec(2, 6, 1.0, groups=2)
    groups, actions = rng.integers(2, size=40, dtype="int32"), rng.normal(size=(40, 3)) * SCALES[:3]
    rewards = 1000 + actions @ [20, 1, 0] + groups + rng.normal(size=40)

    def fit(*seen):
        start = Unitless.prior(spec, np.float64(5))
        part = jax.lax.scan(lambda x, y: (x.learnt(*y)[0], None), start, seen)[0]
        return part.blocks.precision, part.origin + part.common[0], part.mean, part.covariance

    with precision("float64"):
        prior, common, mean, blocks = map(np.asarray, jax.jit(fit)(groups, actions, rewards))
    rows = np.c_[np.ones(40), actions * (groups == 0)[:, None], actions * (groups == 1)[:, None]]
    covariance = np.linalg.inv(np.diag([0, *prior.ravel()]) + rows.T @ rows)
    np.testing.assert_allclose([common, *mean.ravel()], covariance @ rows.T @ rewards, rtol=1e-7)
    np.testing.assert_allclose(blocks[1], covariance[4:, 4:], rtol=1e-7)
    np.testing.assert_allclose(prior[0], 3 / 5 * (actions[groups == 0] ** 2).mean(0), rtol=0.3)


@pytest.mark.slow
def test_no_choice_depends_on_the_offset_or_the_units_and_plain_auto_warns():
    env = Awkward(8, 6, 1.0, offset=[0, 1000], uneven=[0, 1])
    with warnings.catch_warnings(action="error", category=UserWarning):
        data = jb.simulate(env, jb.Auto(rescale=True), 400, 40, record="arm").data
        plain = jb.simulate(Awkward(8, 6, 1.0), jb.Auto(), 400, 40).data
    assert (data["arm"] == data["arm"][0]).all()
    assert data["regret"][0, :, -1].mean() < 1.2 * plain["regret"][0, :, -1].mean()
    with pytest.warns(UserWarning, match=r"The widest of Auto's priors .* Auto\(rescale=True\)"):
        jb.simulate(jb.envs.KArmed(3, theta_mean=1000), jb.Auto(), 100, 4)


@pytest.mark.parametrize(
    ("more", "cause"), [({"discount": 0.9}, "cannot forget"), ({"model": jb.models.Ridge()}, "own")]
)
def test_what_it_cannot_do_is_refused(more, cause):
    with pytest.raises(jb.InputError, match=cause):
        jb.simulate(jb.envs.KArmed(), jb.Auto(rescale=True, **more), 10)
