"""The choices on a ball, against brute force and a general optimiser; and whole runs on it."""

import functools

import jax
import numpy as np
import paper_in_numpy as paper
import pytest
from problems import RULES, in_memory, policy_named
from scipy import optimize

import jaxbandit as jb
from jaxbandit.core.actions import Ellipsoid
from jaxbandit.policies.continuous import aim

slow = pytest.mark.slow
RATES = (0.0, 0.3, 0.7, 0.95, 1.0)


def choices(means, roots, axes, keys=None):
    """At radius 1, for each (θ̂, R): the actions of Sieved Greedy at RATES, then OFUL's."""
    with jax.enable_x64(True):
        keys = jax.random.split(jax.random.key(0), len(means)) if keys is None else keys
        return np.asarray(_choices(np.array(means), np.array(roots), keys, axes))


@jax.jit
@functools.partial(jax.vmap, in_axes=(0, 0, 0, None))
def _choices(mean, root, key, axes):
    def of(policy):
        state = policy.init(jb.envs.Ball(len(mean)).spec, 10)
        posterior = state.posterior._replace(mean=mean[None], root=root[None])
        return (
            axes @ aim(policy, state._replace(posterior=posterior), key, Ellipsoid(axes.T)).weights
        )

    sieved = jax.vmap(lambda alpha: of(jb.SievedGreedy(alpha, 1.0)))(np.array(RATES))
    return jax.numpy.vstack([sieved, of(jb.OFUL(1.0))])


def posteriors(dim, count):
    """Random ones, of which many have θ̂ = 0, a θ̂ that misses the widest direction, or ties in Σ."""
    rng = np.random.default_rng(dim)
    for case in range(count):
        vectors = np.linalg.qr(rng.normal(size=(dim, dim)))[0] if case % 7 else np.eye(dim)
        widths = np.sort(np.exp(rng.normal(size=dim)))
        widths[-1 - case % 3 :] = widths[-1]
        mean = rng.normal(size=dim) * rng.choice([0.05, 0.5, 3])
        mean[[slice(0), slice(None), slice(-1 - case % 3, None), slice(0)][case % 4]] = 0
        yield vectors @ mean, vectors * widths


def grid(dim):
    """Unit vectors, such that none is more than 0.005 from the nearest."""
    if dim == 2:
        angles = np.linspace(0, 2 * np.pi, 100_000)
        return np.column_stack([np.cos(angles), np.sin(angles)])
    heights, angles = np.linspace(-1, 1, 400_000), np.arange(400_000) * np.pi * (3 - 5**0.5)
    across = np.sqrt(1 - heights**2)
    return np.column_stack([across * np.cos(angles), across * np.sin(angles), heights])


def highest(units, mean, root, sign):
    """The highest U or L on a grid, and then on ever finer ones around its best point."""
    around = np.random.default_rng(0).normal(size=(2000, len(mean)))
    for step in (1e-2, 2e-3, 3e-4, 4e-5, 5e-6, 0):
        bounds = units @ mean + sign * np.linalg.norm(units @ root, axis=1)
        units = units[bounds.argmax()] + step * around
        units /= np.linalg.norm(units, axis=1, keepdims=True)
    return bounds.max()


@slow
@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.parametrize("shape", ["ball", "ellipsoid"])
def test_each_choice_is_that_of_brute_force(dim, shape):
    axes = np.eye(dim) if shape == "ball" else np.eye(dim) + np.tri(dim) * [0.5, -0.4, 0.2][:dim]
    cases, units = list(posteriors(dim, 84)), grid(dim)
    arms = units @ axes.T
    between = 0
    for (mean, root), chosen in zip(cases, choices(*zip(*cases, strict=True), axes), strict=True):
        means, widths = arms @ mean, np.linalg.norm(arms @ root, axis=1)
        top, lowest = (highest(units, axes.T @ mean, axes.T @ root, sign) for sign in (1, -1))
        baseline = max(lowest, 0)
        upper = chosen @ mean + np.linalg.norm(chosen @ root, axis=1)
        np.testing.assert_allclose(np.linalg.norm(np.linalg.solve(axes, chosen.T), axis=0), 1)
        np.testing.assert_allclose(chosen[-2], chosen[-1], atol=1e-12)
        assert upper[-1] >= top * (1 - 1e-7)
        slack = 1e-7 * top
        for alpha, action, own in zip(RATES[:-1], chosen, upper, strict=False):
            threshold = baseline + alpha * (top - baseline)
            assert own >= threshold - slack
            assert action @ mean >= means[means + widths >= threshold + slack].max() - 1e-7 * top
            between += min(np.linalg.norm(action - chosen[k]) for k in (0, -1)) > 0.01
    assert between > 15  # choices that are neither greedy's nor OFUL's


@pytest.mark.slow
def test_in_50_dimensions_a_general_optimiser_finds_no_better_arm():
    rng, cases = np.random.default_rng(0), list(posteriors(50, 8))
    inside = {"type": "ineq", "fun": lambda x: 1 - x @ x, "jac": lambda x: -2 * x}

    def best(value, starts, *more):
        runs = (
            optimize.minimize(lambda x: -value(x), x, constraints=[inside, *more], tol=1e-12).x
            for x in starts
        )
        arms = (x / max(np.linalg.norm(x), 1) for x in runs)
        return max(value(x) for x in arms if all(each["fun"](x) >= -1e-9 for each in more))

    def check(mean, root, chosen):
        def upper(x):
            return x @ mean + np.linalg.norm(x @ root)

        starts = [*rng.normal(size=(2, 50)) / 8, chosen[-1]]
        top, baseline = best(upper, starts), max(best(lambda x: -upper(-x), starts), 0)
        assert upper(chosen[-1]) >= top * (1 - 1e-7)
        for alpha, action in zip(RATES[1:-1], chosen[1:], strict=False):
            threshold = baseline + alpha * (top - baseline)
            survives = {"type": "ineq", "fun": lambda x, least=threshold: upper(x) - least}
            assert upper(action) >= threshold - 1e-6 * top
            assert action @ mean >= best(mean.dot, starts, survives) - 1e-5 * top

    for case, chosen in zip(cases, choices(*zip(*cases, strict=True), np.eye(50)), strict=True):
        check(*case, chosen)


def test_the_seed_breaks_a_tie_evenly_and_rounding_does_not():
    turn, count = np.array([[0.6, -0.8], [0.8, 0.6]]), 84
    first, second = (
        choices(np.zeros((count, 2)), np.tile(root, (count, 1, 1)), np.eye(2))
        for root in (np.eye(2), turn)  # the same Σ
    )
    np.testing.assert_allclose(first, second, atol=1e-6)
    assert np.linalg.norm(first[:, -1].mean(0)) < 3 / count**0.5


@slow
def test_a_run_records_the_actions_that_a_fresh_solve_explains(tmp_path):
    theta, axes = np.array([1.0, -0.5]), np.array([[1.0, 0.3], [0.0, 2.0]])
    env = jb.envs.Ball(2, 0.5, theta=theta, axes=axes)
    policies = {"sg": jb.SievedGreedy([0, 0.2, 0.6, 1], 3.0), "ts": jb.ThompsonSampling()}
    experiment = jb.Experiment(env, policies, 60, 3, record=["action", "reward", "width"])
    jb.run(experiment, tmp_path, shard="0/2")
    data, arms = jb.run(experiment, tmp_path).data, 0.5 * grid(2) @ axes.T
    assert data["action"].dims == ("setting", "replication", "round", "coordinate")
    np.testing.assert_array_equal(data["action"], in_memory(experiment, share=False).data["action"])
    regret = ((arms @ theta).max() - data["action"].values @ theta).cumsum(-1)
    np.testing.assert_allclose(data["regret"], regret, atol=1e-6)
    noise = data["reward"].values - data["action"].values @ theta
    np.testing.assert_allclose(noise, noise[[0] * 5], atol=1e-12)
    assert 0.8 < noise.std() < 1.2
    played, rewards, widths = (data[x].values[3, 1] for x in ("action", "reward", "width"))
    for t, action in enumerate(played):
        mean, width, _ = paper.solve(played[:t], rewards[:t], np.vstack([action, arms[::10]]))
        assert (mean + 3 * width)[0] >= (mean + 3 * width).max() - 1e-6
        assert widths[t] == pytest.approx(width[0])
    assert {path.name for path in jb.report(tmp_path).files} >= {"regret.png", "width.png"}


@slow
def test_thompson_sampling_on_the_disc_has_the_regret_that_it_has_on_a_fine_polygon():
    envs = {"disc": jb.envs.Ball(2), "polygon": jb.envs.FixedActions(grid(2)[::20])}
    regret = jb.simulate(envs, jb.ThompsonSampling(), 200, 4, dtype="float64").data["regret"]
    np.testing.assert_allclose(regret[0, :, -1], regret[1, :, -1], rtol=0.02)


class Bolder(jb.OFUL):
    def worth(self, view):
        return view.upper + view.width


@pytest.mark.parametrize(
    "name", [*sorted(set(RULES) - {"greedy", "ts", "oful", "sg"}), "subclass", "policy"]
)
def test_a_rule_that_needs_a_list_is_refused_before_anything_is_written(name, tmp_path):
    class First(jb.Policy):
        def init(self, spec, horizon):
            return ()

    policy = {"subclass": Bolder, "policy": First}.get(name, lambda: policy_named(name))()
    with pytest.raises(jb.InputError, match=r"needs a finite set.*Use Greedy"):
        jb.run(jb.Experiment(jb.envs.Ball(), policy, 10), tmp_path / "out")
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: jb.envs.Ball(3, axes=[1, 2]), "dim is 3"),
        (lambda: jb.envs.Ball(2, axes=[[1, 1], [2, 2]]), "flat"),
        (lambda: jb.envs.Ball(2, axes=[1, np.nan]), "finite"),
        (lambda: jb.envs.Ball(availability=0.5), "finite set"),
        (lambda: jb.envs.Ball(theta=[0.1, 0.2], noise="bernoulli"), "finite set"),
        (lambda: jb.Experiment(jb.envs.Ball(), jb.OFUL("rho_double_prime")), "finite set"),
        (lambda: jb.theory.finite_ts_bound(jb.envs.Ball().spec, 10), "finite set"),
        (
            lambda: jb.OFUL().select(jb.OFUL().init(jb.envs.Ball().spec, 9), None, np.eye(2)),
            "listed",
        ),
        (lambda: jb.theory.survey(jb.envs.Ball()), "every gap is 0"),
    ],
)
def test_what_has_no_meaning_on_a_ball_is_refused(call, message):
    with pytest.raises(jb.InputError, match=message):
        call()


def test_the_bounds_use_the_longest_axis_and_no_count_of_arms():
    spec = jb.envs.Ball(3, 2.0, axes=[1, 3, 2]).spec
    countless = jb.envs.Spec(10**6, 3, 6.0)
    for bound in (jb.theory.oful_bound, jb.theory.bayesian_ts_bound):
        assert bound(spec, 100) == bound(countless, 100)
    assert jb.theory.rho_prime(spec, 100, 50) == pytest.approx(50 * (6 + 12 * np.log(100)) ** 0.5)


@pytest.mark.slow
def test_a_ball_can_be_tuned_and_diagnosed(tmp_path):
    env = jb.envs.Ball(3)
    assert jb.tune(env, jb.OFUL(30.0), "radius", horizon=200).policy.radius < 5
    found = jb.diagnose(env, horizon=200, replications=8)
    table = found.table.set_index(["quantity", "setting"])
    paper_bound = table.loc["regret, paper bound"]
    assert paper_bound["holds"].tolist() == ["", "yes", "yes", "yes"]
    expected = jb.theory.oful_bound(env.spec, 200).gap_independent()
    assert paper_bound.loc["oful", "reference"] == pytest.approx(expected)
    assert table.loc["regret, gap bound", "reference"].isna().all()
    assert (table.loc["uncertainty", "holds"] == "yes").all()
    assert len(found.save(tmp_path)) == 3
