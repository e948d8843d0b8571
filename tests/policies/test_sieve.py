"""Seeded properties of the sieve, and of sharing trajectories between its rates."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from problems import in_memory, plan, recording, view_of

import jaxbandit as jb
from jaxbandit.engine import devices
from jaxbandit.engine.programs import precision
from jaxbandit.engine.simulation import Simulation
from jaxbandit.policies.sieve import survival

CASES = 2000
SPEC = jb.envs.Spec(6, 3, 1.0)


@pytest.fixture(scope="module", params=["smooth", "tied"])
def cases(request):
    """States, keys, actions, availability and radii. Small whole numbers make exact ties common."""
    rng = np.random.default_rng(0)
    if request.param == "tied":
        actions, mean = rng.integers(-1, 2, (CASES, 6, 3)), rng.integers(-1, 2, (CASES, 1, 3))
        root, radius = np.tile(np.eye(3), (CASES, 1, 1, 1)), rng.integers(0, 3, CASES)
    else:
        actions = rng.normal(size=(CASES, 6, 3)) * 10 ** rng.uniform(-3, 3, (CASES, 1, 1))
        mean, root = rng.normal(size=(CASES, 1, 3)), rng.normal(size=(CASES, 1, 3, 3))
        radius = 10 ** rng.uniform(-1, 2, CASES)
    available = rng.random((CASES, 6)) < 0.7
    available[np.arange(CASES), rng.integers(6, size=CASES)] = True
    states = jax.vmap(lambda _: jb.Greedy().init(SPEC, 100))(jnp.arange(CASES))
    posterior = states.posterior._replace(
        mean=jnp.asarray(mean, float), root=jnp.asarray(root, float)
    )
    keys = jax.random.split(jax.random.key(0), CASES)
    floats = jnp.asarray(actions, float), jnp.asarray(available), jnp.asarray(radius, float)
    return states._replace(posterior=posterior), keys, *floats


def choices(make, cases):
    def one(state, key, actions, available, radius):
        return make(radius).select(state, key, actions, available)

    return np.asarray(jax.jit(jax.vmap(one))(*cases))


def test_the_sieve_is_never_empty_and_shrinks_as_alpha_grows(cases):
    def bounds(state, key, actions, available, radius):
        view = view_of(state, key, actions, available).with_radius(radius)
        return survival(view), view.upper

    rates, upper = map(np.asarray, jax.jit(jax.vmap(bounds))(*cases))
    alphas = np.array([0, 0.3, 0.6, 0.999999, 1], np.float32)
    survivors = rates[None] >= alphas[:, None, None]
    assert survivors.any(-1).all()
    assert not (survivors & ~np.asarray(cases[3])).any()
    assert (np.diff(survivors.sum(-1).sum(-1)[:4]) < 0).all()

    def at_every_rate(*case):
        return jax.vmap(lambda a: jb.SievedGreedy(a, case[4]).select(*case[:4]))(alphas)

    arms = np.asarray(jax.jit(jax.vmap(at_every_rate))(*cases))
    rows = np.arange(CASES)[:, None]
    assert (arms >= 0).all()
    assert (rates[rows, arms] >= alphas - 1e-5).all()  # a sieved-out arm never wins
    assert (np.diff(upper[rows, arms], axis=1) >= 0).all()  # the choice only gets more optimistic


def test_rate_zero_is_greedy_and_rate_one_is_oful_ties_included(cases):
    greedy, oful = choices(lambda _: jb.Greedy(), cases), choices(jb.OFUL, cases)
    assert (greedy != oful).mean() > 0.1
    np.testing.assert_array_equal(choices(lambda r: jb.SievedGreedy(0, r), cases), greedy)
    np.testing.assert_array_equal(choices(lambda r: jb.SievedGreedy(1, r), cases), oful)


@pytest.mark.slow
def test_relabelling_arms_changes_nothing():
    data, order = recording(), np.array([3, 0, 4, 1, 2])
    data["available"] = np.ones((150, 5), bool)
    data["available"][0, 1:] = False  # no tie in the first round, where all estimates are 0
    moved = data | {name: data[name][:, order] for name in ("actions", "available")}
    policies = {"sg": jb.SievedGreedy([0, 0.5, 1]), "ts": jb.Sieved(jb.ThompsonSampling(), 0.6)}
    first, second = (
        jb.simulate(
            jb.envs.Recorded(**x), policies, replications=2, dtype="float64", record=["arm"]
        ).data
        for x in (data, moved)
    )
    np.testing.assert_array_equal(first["arm"], order[second["arm"]])
    np.testing.assert_allclose(first["regret"], second["regret"], atol=1e-12)


RATES = np.linspace(0, 1, 41)


@pytest.fixture(
    scope="module",
    params=[
        (jb.envs.SharedContext(4, 3, availability=0.9), jb.Greedy()),
        pytest.param((jb.envs.Sphere(5, 48), jb.ThompsonSampling()), marks=pytest.mark.slow),
    ],
    ids=["grouped greedy", "windowed TS"],
)
def sweep(request):
    env, inner = request.param
    policy = jb.Sieved(inner, RATES, radius=[4.0, 30.0])
    return jb.Experiment(env, policy, 1000, 3, dtype="float64", record=["arm", "width"])


@pytest.mark.long
def test_sharing_is_exact_and_reports_the_rates_with_the_same_run(sweep, windows):
    shared, alone = in_memory(sweep).data, in_memory(sweep, share=False).data
    for name in ("arm", "regret"):
        np.testing.assert_array_equal(shared[name], alone[name])
    for name in ("width", "alpha_low", "alpha_high"):
        np.testing.assert_allclose(shared[name], alone[name], atol=1e-11)

    for radius in (4, 30):
        runs = alone.isel(setting=(alone["radius"] == radius) & (alone["alpha"] < 1))
        arms, low, high = (runs[name].values for name in ("arm", "alpha_low", "alpha_high"))
        same = (arms[:, None] == arms[None]).all(-1)  # (rate, other rate, replication)
        other = RATES[None, :-1, None]
        inside = ((other > low[:, None]) | (low[:, None] == 0)) & (other <= high[:, None])
        np.testing.assert_array_equal(same, inside)
        assert 40 * 3 < same.sum() < 40 * 40 * 3


def test_sharing_simulates_fewer_runs(sweep, windows):
    hardware, workers = devices.find("cpu")
    played = {}
    for share in (True, False):
        job = plan(sweep, hardware, share=share)[0]
        with precision(job.dtype):
            simulation = Simulation(job, workers[0])
            simulation.compile()
            simulation.load()
            simulation.advance(lambda: None)
        played[share] = simulation.setting_groups[0].simulated
    assert played[False] == job.runs
    assert played[True] < played[False]
