"""Each formula against the paper's printed form, written out again with `math`."""

import math

import numpy as np
import pytest
from commands import python
from scipy import integrate, stats

import jaxbandit as jb
from jaxbandit import theory

# No two of these are alike, and none is 1, so that a symbol in the wrong place shows.
N, K, P, A, LAM, SIGMA, THETA, T, D = 12, 3, 5, 2.5, 0.6, 1.7, 4.2, 5000, 37.0
SPEC = jb.envs.Spec(N, K * P, A, groups=K, prior_var=LAM, noise_sd=SIGMA, theta_bound=THETA)
LOG = math.log(1 + T * A**2 * LAM / (K * P * SIGMA**2))
RHO = math.sqrt(K * P * LOG + 7 * math.log(T)) + (THETA + math.sqrt(7 * math.log(T))) / LAM**0.5
ETA = (
    math.sqrt(P * math.log(1 + T * A**2 * LAM / (P * SIGMA**2)) + 7 * math.log(K * T))
    + (THETA + math.sqrt(7 * math.log(K * T))) / LAM**0.5
)
FINITE = math.sqrt(6 * math.log(2 * N * T))


class Own(jb.envs.Environment):
    @property
    def spec(self):
        return SPEC


def leading(radius):
    return 16 * SIGMA**2 * radius**2 * K * P * LOG


def inflated(radius, iota):
    wide = max(radius, iota * min(math.sqrt(2 * K * P + 12 * math.log(T)), FINITE))
    return 2 * leading(wide) / (math.erfc(radius / iota / math.sqrt(2)) / 2)


def test_complexities():
    assert theory.unstructured_complexity(SPEC, T) == pytest.approx(2 * SIGMA**2 * K * P * LOG)
    assert theory.normal_complexity(SPEC, T) == pytest.approx(2 * SIGMA**2 * K * P * LOG)
    assert theory.finite_complexity(0.5, noise_sd=3, printed=True) == 9
    assert theory.finite_complexity(0.5, noise_sd=3, prior_var=2, norm=4) == 41
    with pytest.warns(UserWarning, match="prior_var and norm"):
        assert theory.finite_complexity(0.5, noise_sd=3) == 10


@pytest.mark.parametrize(
    ("function", "arguments", "options", "term"),
    [
        (theory.general_bound, (30, 0.2, T), {}, 150),
        (theory.roful_bound, (30, 0.2, T), {}, 300),
        (theory.oful_bound, (SPEC, T), {}, leading(RHO)),
        (theory.oful_bound, (SPEC, T), {"radius": "eta"}, leading(ETA)),
        (theory.oful_bound, (SPEC, T), {"radius": 80}, leading(80)),
        (theory.bayesian_ts_bound, (SPEC, T), {}, leading(RHO)),
        (theory.bayesian_ts_bound, (SPEC, T), {"radius": "eta"}, leading(ETA)),
        (theory.finite_ts_bound, (SPEC, T), {}, leading(FINITE)),
        (theory.inflated_ts_bound, (SPEC, T, 2), {}, inflated(RHO, 2)),
        (theory.inflated_ts_bound, (SPEC, T, "rho"), {}, inflated(RHO, RHO)),
        (theory.inflated_ts_bound, (SPEC, T, 9), {"radius": "eta"}, inflated(ETA, 9)),
        (theory.sieved_bound, (SPEC, T, 0.3), {}, leading(RHO) / 0.09),
        (theory.sieved_bound, (SPEC, T, 0.3), {"radius": "eta"}, leading(ETA) / 0.09),
    ],
)
def test_both_forms_of_each_bound(function, arguments, options, term):
    bound, without = (function(*arguments, **options, deviation=x) for x in (D, 0))
    assert bound.gap_independent() == pytest.approx(2 * math.sqrt((term + D) * T), rel=1e-11)
    assert without.gap_independent() == pytest.approx(2 * math.sqrt(term * T), rel=1e-11)
    expected = term / 0.4 + D / 0.4 + T * 0.4 * 0.15
    assert bound.gap_dependent(0.4, 0.15) == pytest.approx(expected, rel=1e-11)


def test_the_default_deviation_covers_the_worst_event_of_the_worst_tail():
    scale = theory.oful_bound(SPEC, T, radius=0, printed=True).gap_dependent(1, 0)
    assert scale == pytest.approx(16 * A**2 * (THETA + math.sqrt(2 + 4 * math.log(T))) ** 2)
    edge = stats.rayleigh.isf(T**-2)  # this law meets the tail bound with equality
    worst = stats.rayleigh.expect(lambda x: (2 * A * (THETA + x)) ** 2, lb=edge, conditional=True)
    assert 4 * worst <= scale < 1.01 * 4 * worst


def test_no_optimism_gives_an_infinite_bound():
    for bound in (theory.sieved_bound(SPEC, T, 0), theory.inflated_ts_bound(SPEC, T, 0)):
        assert bound.gap_independent() == bound.gap_dependent(1, 0) == math.inf
        assert bound.best_delta([1.0, 2.0]).regret == math.inf


def test_thompson_sampling_without_inflation_does_not_underflow():
    spec = jb.envs.Sphere().spec
    rho = float(theory.rho(spec, 10_000))
    assert rho == pytest.approx(50.31, abs=0.005)
    log_phi = -(rho**2) / 2 - math.log(rho * math.sqrt(2 * math.pi)) + math.log1p(-(rho**-2))
    log_term = math.log(32 * rho**2 * 120 * math.log(1 + 250_000 / 120)) - log_phi
    bound = theory.inflated_ts_bound(spec, 10_000, 1, printed=True)
    assert math.log(bound.gap_independent()) == pytest.approx(math.log(200) + log_term / 2)
    assert bound.gap_dependent(1, 0) == math.inf


def test_grouping_gains_the_root_of_k():
    spec = jb.envs.Spec(16, 16 * 20_000, 1.0, groups=16, theta_bound=1.0)
    plain, grouped = (theory.oful_bound(spec, 10**30, radius=x) for x in ("rho", "eta"))
    assert plain.gap_independent() / grouped.gap_independent() == pytest.approx(4, rel=0.05)


@pytest.mark.parametrize("scale", [0.01, 30, 1e4, 1e8])
def test_best_delta_is_the_least_over_a_fine_grid(scale):
    gaps = np.append(np.random.default_rng(0).exponential(size=40).round(1) + 0.1, np.inf)
    grid = np.append(np.geomspace(1e-3, 1e4, 100_000), gaps[:-1])
    values = scale / grid + T * grid * (gaps[:, None] < grid).mean(0)
    bound = theory.general_bound(scale, 1, T, deviation=0)
    best = bound.best_delta(gaps)
    assert best.regret == pytest.approx(values.min(), rel=1e-7)
    assert best.delta == pytest.approx(grid[values.argmin()], rel=1e-3)
    assert best.regret == pytest.approx(bound.gap_dependent(best.delta, best.gap_probability))


def test_best_delta_in_closed_form():
    bound = theory.general_bound(100, 1, T, deviation=0)
    assert bound.best_delta([0.5] * 3) == pytest.approx((0.5, 0, 200))
    uniform = bound.best_delta(np.linspace(0, 1, 100_001)[1:])  # 100/δ + Tδ²
    assert uniform.delta == pytest.approx((50 / T) ** (1 / 3), rel=1e-3)
    assert bound.best_delta([math.inf]).regret == 0


@pytest.mark.parametrize(("delta", "psi", "decides"), [(0.3, 0.7, 0), (300, 9, 1)])
def test_polylog_bound_and_its_constants(delta, psi, decides):
    p, upsilon, omega, c0, q = 0.2, 0.08, 0.5, 1.3, 0.25
    first = 16 * A**2 * RHO**2 * K * P / (p * upsilon * omega**2 * delta**2)
    second = (32 * psi**2 + 16 * upsilon * A**2 / 3) / (p * upsilon**2)
    t0 = [first * math.log(LAM + T * A**2 / P), 3 * second * math.log(second)][decides]
    constants = theory.expansion_constants(
        SPEC, T, delta=delta, upsilon=upsilon, psi=psi, optimism=p, omega=omega, printed=True
    )
    assert constants == pytest.approx((t0, 6, 250))
    bound = theory.oful_bound(SPEC, T, deviation=D)
    found = theory.polylog_bound(SPEC, bound, constants, delta=delta, gap_probability=q, margin=c0)
    late = 16 * A**2 * RHO**2 * 250 * c0 * math.log(T)
    expected = (leading(RHO) + D) / delta + delta * (t0 * q + 7) + late
    assert found == pytest.approx(expected, rel=1e-12)


def test_with_too_small_a_radius_the_polylog_bound_counts_every_round_as_early():
    bound, given = theory.oful_bound(SPEC, T, radius=2.0), {"margin": 0, "radius": 2.0}
    found = theory.polylog_bound(SPEC, bound, (9, 6, 1), delta=0.3, gap_probability=0.25, **given)
    assert found - bound.gap_dependent(0.3, 0) == pytest.approx(0.3 * (T * 0.25 + 7))


def test_with_late_rewards_the_complexity_is_that_of_learning_nothing():
    spec = jb.envs.Sphere(3, 2, A, prior_var=LAM, noise_sd=SIGMA, delay=4).spec
    assert theory.unstructured_complexity(spec, T) == pytest.approx(T * SIGMA**2)
    assert theory.unstructured_complexity(spec, T, capped=False) == pytest.approx(T * LAM * A**2)


@pytest.mark.parametrize("tau", [0.5, 1, 1 + 1e-12, 3])
def test_margin_rate_against_quadrature(tau):
    integral = integrate.quad(lambda t: t ** (-(tau + 1) / 2), 1, T, limit=200)[0]
    expected = (A * RHO) ** (tau + 1) * (1 + integral)
    assert theory.margin_rate(SPEC, T, tau) == pytest.approx(expected)


def test_optimal_arm_of_two_against_the_truncated_normal():
    mean, covariance = np.array([0.4, 0.0]), np.array([[1.0, 0.3], [0.3, 0.5]])
    side = np.array([1.0, -1.0])
    sd = math.sqrt(side @ covariance @ side)
    share, density = stats.norm.cdf(0.4 / sd), stats.norm.pdf(0.4 / sd)
    direction = covariance @ side / sd
    found = theory.optimal_arm([[1, 0], [0, 1], [1, 0], [0.5, 0.4999]], mean, covariance)
    assert found.probabilities == pytest.approx([share, 1 - share, 0, 0], abs=0.005)
    assert abs(found.entropy - stats.entropy([share, 1 - share])) < 4 * found.entropy_se < 0.005
    gamma = np.outer(direction, direction) * density**2 / (share * (1 - share))
    np.testing.assert_allclose(found.gamma, gamma, atol=0.008)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: theory.oful_bound(jb.envs.Sphere(), T), "env.spec"),
        (lambda: theory.oful_bound(SPEC, 0), "horizon"),
        (lambda: theory.oful_bound(SPEC, T, radius="logdet"), "changes during a run"),
        (lambda: theory.oful_bound(SPEC, T, deviation=-1), "deviation"),
        (lambda: theory.oful_bound(jb.envs.Sphere(noise_sd=0).spec, T), "noise_sd"),
        (lambda: theory.sieved_bound(SPEC, T, 1.2), "alpha"),
        (lambda: theory.inflated_ts_bound(SPEC, T, 2, radius=3), "'rho' or 'eta'"),
        (lambda: theory.roful_bound(1, 2, T, deviation=0), "optimism"),
        (lambda: theory.oful_bound(SPEC, T).gap_dependent(0, 0.5), "delta"),
        (lambda: theory.oful_bound(SPEC, T).best_delta([1, 0]), "gaps"),
        (lambda: theory.expansion_constants(SPEC, T, delta=1, upsilon=0, psi=1), "upsilon"),
        (lambda: theory.optimal_arm(np.eye(2), [0, 0], [[1, 2], [2, 1]]), "eigenvalue"),
        (lambda: theory.optimal_arm(np.eye(2), [0], np.eye(2)), "shape"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(jb.InputError, match=message):
        call()


@pytest.mark.slow
def test_a_bound_starts_no_back_end():
    code = (
        "import jaxbandit as jb; from jax._src import xla_bridge\n"
        "jb.theory.sieved_bound(jb.envs.Sphere().spec, 100, 0.5).gap_independent()\n"
        "print(xla_bridge.backends_are_initialized())"
    )
    assert python(code).strip() == "False"


def test_the_corrected_bounds_carry_the_uncapped_sum():
    spec = jb.envs.Spec(N, K * P, A, groups=K, prior_var=4.0, noise_sd=0.5, theta_bound=2.0)
    x = 4 * A**2 / 0.25
    factor = x / (2 * math.log1p(x))
    capped = theory.unstructured_complexity(spec, T)
    assert theory.unstructured_complexity(spec, T, capped=False) == pytest.approx(factor * capped)
    assert theory.normal_complexity(spec, T) == pytest.approx(factor * capped)
    assert theory.normal_complexity(spec, T, printed=True) == capped
    for bound, arguments in (
        (theory.oful_bound, ()),
        (theory.bayesian_ts_bound, ()),
        (theory.finite_ts_bound, ()),
        (theory.inflated_ts_bound, (30,)),
        (theory.sieved_bound, (0.3,)),
    ):
        true, printed = (bound(spec, T, *arguments, deviation=0, printed=x) for x in (False, True))
        assert true.gap_independent() == pytest.approx(factor**0.5 * printed.gap_independent())
        assert (true.printed, printed.printed) == (False, True)
        assert "printed=True" in repr(printed)


def test_the_corrected_expansion_constants():
    found = theory.expansion_constants(SPEC, T, delta=0.3, upsilon=0.08, psi=1, optimism=0.2)
    first = 32 * A**2 * RHO**2 * 2 * SIGMA**2 * K * P * LOG / (0.2 * 0.08 * 0.3**2)
    assert found == pytest.approx((first, 6, 4 * SIGMA**2 / (0.2 * 0.08)))
    assert theory.expansion_constants(SPEC, 10**6, delta=99, upsilon=6, psi=1, radius=1).t0 > 10**6


@pytest.mark.parametrize(
    ("bound", "env", "reason"),
    [
        (theory.oful_bound, jb.envs.KArmed(delay=5), "delayed"),
        (theory.oful_bound, Own(batch=5), "batched"),
        (theory.oful_bound, jb.envs.KArmed(noise="heavy-tailed"), "sub-Gaussian"),
        (
            theory.oful_bound,
            jb.envs.KArmed(2, theta=[0, 1], noise="bernoulli", noise_sd=0.1),
            "sub-G",
        ),
        (
            theory.oful_bound,
            jb.envs.Recorded(np.ones((99, 1, 1)), [1], np.ones(99)),
            "sub-Gaussian",
        ),
        (
            theory.oful_bound,
            jb.envs.Table({"x": [1, 2], "y": ["a", "b"]}, "y", quiet=True),
            "linear",
        ),
        (theory.bayesian_ts_bound, jb.envs.KArmed(2, theta=[9, 0]), "not the true one"),
        (theory.finite_ts_bound, jb.envs.KArmed(theta_var=4.0), "not the true one"),
    ],
)
def test_there_is_no_bound_outside_the_papers_model(bound, env, reason):
    with pytest.warns(UserWarning, match=reason):
        assert bound(env.spec, 50).gap_independent() == math.inf
    assert bound(env.spec, 50, printed=True).gap_independent() < math.inf


def test_a_printed_formula_ignores_a_delay():
    late, prompt = (jb.envs.Sphere(3, 2, delay=delay).spec for delay in (5, 0))
    for formula in (
        theory.normal_complexity,
        lambda *x, **k: theory.oful_bound(*x, **k).gap_independent(),
    ):
        assert formula(late, 10_000, printed=True) == formula(prompt, 10_000, printed=True)
