"""The radius that has θ's length inside its root: its formula, and how often it fails."""

import jax.numpy as jnp
import numpy as np
import pytest

import jaxbandit as jb
from jaxbandit.policies import radii


def test_it_is_the_formula_and_below_logdet():
    fixed, drawn = (jb.envs.KArmed(2, prior_var=4.0, theta=x).spec for x in ([3, 4], None))
    found = [
        float(radii.current(name, spec, 100, lambda: jnp.float32(7)))
        for name, spec in (("mixture", fixed), ("mixture:0.2", drawn), ("logdet", fixed))
    ]
    longest = 8**0.5 + 2 * np.sqrt(2 * np.log(10))
    expected = [7 + 2 * np.log(100) + 25 / 4, 7 + 2 * np.log(10) + longest**2 / 4]
    np.testing.assert_allclose(found[:2], np.sqrt(expected), rtol=1e-6)
    assert found[0] < found[2]
    with pytest.raises(jb.InputError, match="DELTA in mixture:DELTA"):
        jb.OFUL("mixture:2")


@pytest.mark.long
@pytest.mark.parametrize("theta", [[0.5, -0.5], None], ids=["fixed", "drawn"])
def test_theta_leaves_the_confidence_ellipsoid_in_at_most_delta_of_the_runs(theta):
    def outside(step):
        error, view = step.view.estimate - step.theta, step.view
        return error @ jnp.linalg.solve(view.covariance, error) > view.radius**2

    policy = jb.OFUL("mixture:0.2", prior_var=[0.01, 1, 100])
    record = [jb.Metric("outside", outside, cumulative=True)]
    data = jb.simulate(jb.envs.Sphere(3, 2, 1.0, theta=theta), policy, 300, 500, record=record).data
    failed = (data["outside"].values[..., -1] > 0).mean(1)
    assert failed.max() < 0.2
    assert theta is None or failed.max() > 0.05  # for a fixed θ, it is not far too wide
