"""A problem's gaps, margin and diversity, against closed forms."""

import math

import numpy as np
import pytest
from scipy.spatial import ConvexHull

import jaxbandit as jb
from jaxbandit.theory.estimates import jackknife
from jaxbandit.theory.gaps import gaps
from jaxbandit.theory.surveys import structure_of

# With a context on the unit sphere of R³, the gap is uniform on [0, 2] (Archimedes).
UNIFORM = jb.envs.SharedContext(2, 3, norm=1.0, theta=[1, 0, 0, -1, 0, 0])
SQUARE = [[1, 1], [1, -1], [-1, 1], [-1, -1]]


@pytest.fixture(scope="module")
def uniform():
    return jb.theory.survey(UNIFORM, seed=1)


def close(estimate, truth, precision):
    return abs(estimate.value - truth) < 4 * estimate.se < precision * truth


def gap(points, theta, available=None):
    points = np.array(points, float)
    available = np.ones(len(points), bool) if available is None else np.array(available, bool)
    return gaps(points[None, None], (points @ theta)[None], available[None])[0].item()


@pytest.mark.parametrize(
    ("points", "theta", "available", "expected"),
    [
        (SQUARE, [1, 0.25], None, 0.5),
        (SQUARE, [1, 0], None, 2),  # two arms tie for the best
        ([*SQUARE, [0.9, 0.9]], [1, 0.25], None, 0.5),  # an inner point
        ([*SQUARE, [1, 0.5]], [1, 0.25], None, 0.5),  # a point on an edge
        ([*SQUARE, [1, 0.5]], [1, 0.25], [1, 0, 1, 1, 1], 0.125),  # whose end is not there
        ([*SQUARE, [1, -1]], [1, 0.25], None, 0.5),  # a corner that is listed twice
        ([[2], [1], [0]], [1], None, 2),
        ([[1, 0], [0, 1], [0, 0]], [1, -1], None, 1),  # the origin is a corner
        ([[1, 0], [0, 1]], [1, 1], None, math.inf),
        ([[1, 0]], [1, 1], None, math.inf),
    ],
)
def test_the_gap_is_over_extremal_points_and_distinct_rewards(points, theta, available, expected):
    assert gap(points, theta, available) == pytest.approx(expected)


def test_gaps_of_grouped_arms_against_a_convex_hull():
    generator = np.random.default_rng(0)
    actions, theta = generator.normal(size=(60, 2, 9, 2)), generator.normal(size=(2, 2))
    means = np.einsum("tkmp,kp->tkm", actions, theta).reshape(60, 18)
    found, crowded = gaps(actions, means, np.ones((60, 18), bool))
    for t in range(60):
        points = np.block([[actions[t, 0], np.zeros((9, 2))], [np.zeros((9, 2)), actions[t, 1]]])
        second, best = np.sort(means[t, ConvexHull(points).vertices])[-2:]
        assert found[t] == pytest.approx(best - second)
        assert crowded[t] == (np.sort(means[t])[-2] > second)
    assert crowded.any()


def test_gap_probability_and_margin(uniform):
    assert uniform.gaps.shape == (20, 2000)
    assert close(uniform.gap_probability(0.5), 0.25, 0.05)
    assert close(uniform.margin(0.5), 0.5, 0.5)
    assert close(uniform.margin_exponent(0.5), 1, 0.06)


def test_diversity(uniform):
    # An arm is best by δ = 1 on the cap u > ½, and its two blocks are mirror images.
    along = (1 - 0.5**3) / 6
    across = (0.25 - along) / 2
    upsilon, psi = uniform.diversity(1.0)
    assert close(upsilon, across, 0.1)
    assert close(psi, math.sqrt(along * (1 - along)), 0.03)
    assert uniform.diversity(2.5)[0].value == 0


def test_a_constant_gap():
    found = jb.theory.survey(jb.envs.KArmed(3, theta=[0.5, 0.0, 0.8]), 10, 2)
    np.testing.assert_allclose(found.gaps, 0.3)
    assert [found.gap_probability(x).value for x in (0.2, 0.4)] == [0, 1]
    assert (found.margin(0.2).value, found.margin_exponent(0.2).value) == (0, math.inf)
    assert [found.near_optimal_groups(x) for x in (0.2, 0.4, 1)] == [(2,), (0, 2), (0, 1, 2)]
    assert found.diversity(0.2) == ((1, 0), (0, 0))


def test_a_recording_with_another_exponent():
    levels = np.sqrt((np.arange(1000) + 0.5) / 1000)  # P(Δ ≤ z) = z²
    actions = np.stack([levels, 0 * levels], 1)[..., None]
    found = jb.theory.survey(jb.envs.Recorded(actions, [1.0], 0 * levels), replications=1)
    np.testing.assert_allclose(found.gaps[0], levels)
    assert found.margin_exponent(0.5).value == pytest.approx(2, rel=0.01)
    assert found.margin(0.5).value == pytest.approx(0.5, rel=0.01)
    assert math.isnan(found.margin(0.5).se)


class Squares(jb.envs.Environment):
    @property
    def spec(self):
        return jb.envs.Spec(2, 1, 1.0)

    def init(self, key):
        return ()

    def draw(self, instance, key, t):
        x = jb.random.uniform(key, (2,))
        return jb.envs.Round(x[:, None], x**2, x**2)


def test_means_that_are_not_linear_are_noticed(uniform):
    structure = structure_of(uniform)
    assert structure.linear
    assert structure.one_theta
    assert not structure_of(jb.theory.survey(Squares(), 50, 2)).linear


def test_the_jackknife_of_a_mean_is_the_usual_standard_error():
    values = np.random.default_rng(0).normal(size=30)
    assert jackknife(float, values) == pytest.approx((values.mean(), values.std(ddof=1) / 30**0.5))


def test_bad_input(uniform):
    with pytest.raises(jb.InputError, match="one value for each"):
        jb.theory.survey(jb.envs.Sphere(dim=[2, 3]))
    with pytest.raises(jb.InputError, match="horizon"):
        jb.theory.survey(UNIFORM, 0)
    with pytest.raises(jb.InputError, match="delta"):
        uniform.margin(-1)
