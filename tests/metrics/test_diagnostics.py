"""The recorded diagnostics, against the paper's definitions in plain NumPy."""

import jax.numpy as jnp
import numpy as np
import pytest

import jaxbandit as jb
from jaxbandit.experiments.prepared import Prepared
from jaxbandit.metrics.diagnostics import _largest_eigenvalue, diagnostics
from jaxbandit.theory.diagnosis.snapshot import telling_round

T, LAM, SIGMA, RADIUS = 120, 2.0, 0.7, 1.3
NAMES = [x.name for x in diagnostics() if x.name != "gamma_uncertainty"]
_draw = np.random.default_rng(3)
ACTIONS, THETA, NOISE = _draw.normal(size=(T, 5, 3)), _draw.normal(size=3), _draw.normal(size=T)
AVAILABLE = (_draw.random((T, 5)) < 0.7) | (np.arange(5) == 0)
ENV = jb.envs.Recorded(ACTIONS, THETA, NOISE, AVAILABLE, prior_var=LAM, noise_sd=SIGMA)


def shifted(view, scale):
    return view.mean + scale * view.radius * view.width


def by_definition(arms, alpha=None, scale=None, radius=RADIUS):
    """Each diagnostic, (T,), along the run that played `arms`."""
    precision, pull, rows = np.eye(3) / LAM, np.zeros(3), []
    for t, played in enumerate(arms):
        actions, arm = ACTIONS[t, AVAILABLE[t]], AVAILABLE[t, :played].sum()
        sigma = np.linalg.inv(precision)
        truth, mean = actions @ THETA, actions @ sigma @ pull
        width = np.sqrt(np.einsum("ni,ij,nj->n", actions, sigma, actions))
        lower, upper = mean - radius * width, mean + radius * width
        base, survivors, overruled = lower.max(), np.nan, np.nan
        if alpha is None:
            worth = mean + scale * radius * width
        else:
            worth = np.where(np.arange(len(mean)) == arm, upper, lower)
            survivors = (upper >= base + alpha * (upper.max() - base)).sum()
            overruled = mean[arm] < mean.max()
        covered = ((lower <= truth) & (truth <= upper)).all()
        reasonable = ((lower <= worth) & (worth <= upper)).all()
        needed, shown = (truth.max() - base) * covered, (worth[arm] - base) * reasonable
        rows.append(
            {
                "uncertainty": min(SIGMA**2, width[arm] ** 2),
                "uncapped_uncertainty": width[arm] ** 2,
                "squared_interval": (upper[arm] - lower[arm]) ** 2,
                "squared_regret": (truth.max() - truth[arm]) ** 2,
                "covered": covered,
                "reasonable": reasonable,
                "optimism_needed": needed**2,
                "optimism_shown": shown**2,
                "optimistic": needed <= shown / (alpha or 1),
                "survivors": survivors,
                "overruled": overruled,
                "expansion": (t + 1) * np.linalg.norm(sigma, 2),
            }
        )
        precision += np.outer(actions[arm], actions[arm]) / SIGMA**2
        pull += actions[arm] * (truth[arm] + NOISE[t]) / SIGMA**2
    columns = {name: np.array([row[name] for row in rows], float) for name in NAMES}
    return {name: x if name == "expansion" else x.cumsum() for name, x in columns.items()}


def simulate(policies, record=NAMES):
    return jb.simulate(ENV, policies, replications=1, dtype="float64", record=["arm", *record]).data


def check(data, setting, **rule):
    run = data.sel(setting=setting, replication=0)
    expected = by_definition(run["arm"].values, **rule)
    for name in NAMES:
        tolerance = 1e-4 if name == "expansion" else 1e-9
        np.testing.assert_allclose(run[name], expected[name], tolerance, 1e-12, err_msg=name)
    return {name: values[-1] for name, values in expected.items()}


@pytest.fixture(scope="module")
def data():
    sieve = jb.SievedGreedy(alpha=[0.7, 0.95], radius=RADIUS)
    return simulate({"sg": sieve, "own": jb.Roful(shifted, RADIUS, {"scale": [-1, 0.5, 1, 1.5]})})


@pytest.mark.parametrize("alpha", [0.7, 0.95])
def test_a_sieve(data, alpha):
    totals = check(data, f"sg(alpha={alpha})", alpha=alpha)
    assert 0 < totals["covered"] < T
    assert totals["overruled"] > 0


@pytest.mark.parametrize("scale", [-1, 0.5, 1, 1.5])
def test_a_worth_function(data, scale):
    totals = check(data, f"own(scale={scale})", scale=scale)
    assert totals["reasonable"] == (T if scale <= 1 else 0)


def test_the_round_that_is_drawn_is_from_the_simulated_run(data):
    sieve = jb.SievedGreedy(alpha=0.95, radius=RADIUS)
    shot = telling_round(ENV, sieve, T, seed=0)
    arms = data["arm"].sel(setting="sg(alpha=0.95)", replication=0).values
    t, there = shot.round - 1, AVAILABLE[shot.round - 1]
    past = ACTIONS[np.arange(t), arms[:t]]
    gram = past.T @ past + np.eye(3) * SIGMA**2 / LAM
    mean = ACTIONS[t] @ np.linalg.solve(gram, past.T @ (past @ THETA + NOISE[:t]))
    np.testing.assert_allclose(shot.mean, mean)
    greedy, oful = (np.where(there, x, -np.inf).argmax() for x in (mean, shot.upper))
    assert shot.choices.tolist() == [greedy, arms[t], oful]
    assert greedy != arms[t]


@pytest.mark.parametrize("spectrum", [[1, 1, 1], [1, 0.9999, 1e-9], [3e-12, 1e-12, 0]])
def test_the_norm_of_a_covariance_in_float32(spectrum):
    turn = np.linalg.qr(np.random.default_rng(0).normal(size=(3, 3)))[0]
    block = turn @ np.diag(spectrum) @ turn.T
    found = _largest_eigenvalue(jnp.asarray(np.stack([block / 2, block]), jnp.float32))
    assert float(found) == pytest.approx(spectrum[0], rel=1e-4, abs=0)


def test_only_what_is_asked_for_is_measured():
    assert [x.name for x in Prepared(jb.Experiment(ENV, jb.OFUL())).metrics] == ["regret"]
    prepared = Prepared(jb.Experiment(ENV, jb.OFUL(), record=["uncertainty", "squared_regret"]))
    assert not prepared.code(prepared.settings[0])[1].reads.policy  # so rates still share runs
    with pytest.raises(jb.InputError, match="Did you mean 'covered'"):
        jb.Experiment(ENV, jb.OFUL(), record=["coverd"])


@pytest.mark.slow
def test_rules_without_a_radius():
    policies = {"greedy": jb.Greedy(), "sg": jb.SievedGreedy(), "ts": jb.ThompsonSampling(40.0)}
    data, rho = simulate(policies), float(jb.theory.rho(ENV.spec, T))
    # Beside a sieve, greedy must keep its own worth, not take that of a sieve at rate 0.
    check(data, "greedy", scale=0, radius=rho)
    final = data.sel(setting="ts", replication=0, round=T)
    wide = 40 * np.sqrt(min(6 + 12 * np.log(T), 6 * np.log(10 * T)))
    assert final["squared_interval"] == pytest.approx(4 * wide**2 * final["uncapped_uncertainty"])
    assert final["reasonable"] == T


@pytest.mark.slow
def test_recording_changes_no_choice(data):
    plain = simulate({"sg": jb.SievedGreedy(alpha=[0.7, 0.95], radius=RADIUS)}, record=[])
    np.testing.assert_array_equal(plain["arm"], data["arm"][:2])


@pytest.mark.slow
def test_gamma_uncertainty_of_the_first_round():
    # Of two independent standard normal arms, the better has the mean 1/√π.
    env, policy = jb.envs.KArmed(2), jb.ThompsonSampling()
    found = jb.simulate(env, policy, 1, 4000, record=["gamma_uncertainty"]).data
    values = found["gamma_uncertainty"].values.ravel()
    assert abs(values.mean() - 1 / np.pi) < 4 * values.std() / 4000**0.5 < 0.006
