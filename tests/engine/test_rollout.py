"""`rollout` defines a run. In float64 the engine picks its arms, on every path that it can take."""

import functools

import jax
import numpy as np
import own_parts
import paper_in_numpy as paper
import pytest
from problems import RULES, drawn, plan, policy_named, pretend, recording
from release_1 import ENVS

import jaxbandit as jb
from jaxbandit.engine import devices

pytestmark = pytest.mark.filterwarnings("ignore:.*too few to rank policies")
SEED, COUNT = 2**40 + 3, 3
PLANS = ("cpu", "narrow gpu", "wide gpu", "cpu without kernels")
# Each has its horizon, and the fast path that the ridge takes in each of the plans.
LAYOUTS = {
    "dense": (lambda: jb.envs.Sphere(5, 48), 530, ("Strips", "Packing", "Windowed", None)),
    "wide": (ENVS["wide"], 40, ("Strips", "Packing", "Windowed", "Windowed")),
    "shared context": (
        lambda: jb.envs.SharedContext(5, 8, availability=0.8),
        530,
        ("Strips", "Packing", "Lookahead", None),
    ),
    "grouped": (lambda: jb.envs.Grouped(4, 2, 2), 60, (None, "Packing", "Lookahead", None)),
    "few fixed arms": (ENVS["k-armed"], 60, (None, "Packing", "Lookahead", None)),
    "many fixed arms": (
        lambda: jb.envs.Sphere(40, 3, redraw=False, theta_drift=0.1, delay=2),
        530,
        ("Catalogue",) * 4,
    ),
    "late": (
        lambda: jb.envs.Grouped(3, 2, 2, delay=2, batch=5, availability=0.7),
        530,
        (None,) * 4,
    ),
    "table": (ENVS["table"], 60, (None, "Packing", None, None)),
    "log": (ENVS["log"], 120, (None,) * 4),
}
PAPER = {"sg": jb.SievedGreedy(np.linspace(0, 1, 5), 1.0), "ts": jb.ThompsonSampling()}
OTHERS = {name: functools.partial(policy_named, name) for name in RULES if name not in PAPER} | {
    "sieved auto": lambda: jb.Sieved(jb.Auto(), 0.8, "mixture"),
    "discounted": lambda: jb.ThompsonSampling(discount=0.9),
    "own model": lambda: jb.SievedGreedy([0.3, 0.9], 2.0, model=own_parts.Diagonal()),
    "own network": lambda: jb.EpsilonGreedy(0.2, model=own_parts.Network()),
    "own policy": own_parts.Restless,
    "own branch": own_parts.Doubling,
}


def rolled(env, policy, horizon):
    """(setting, replication, round) runs. The settings differ in α at most."""
    rates = np.ravel(getattr(policy, "alpha", 0.0))

    def one(alpha, replication):
        own = policy if len(rates) == 1 else own_parts.with_rate(policy, alpha)
        return jb.rollout(env, own, horizon, SEED, replication)._replace(state=None)

    with jax.enable_x64(True):
        runs = jax.jit(jax.vmap(jax.vmap(one, (None, 0)), (0, None)))(rates, np.arange(COUNT))
        return jax.tree.map(np.asarray, runs)


@functools.cache
def specified(layout, name):
    make, horizon, _ = LAYOUTS[layout]
    return rolled(make(), PAPER.get(name) or OTHERS[name](), horizon)


def assert_follows(layout, policies):
    make, horizon, _ = LAYOUTS[layout]
    results = jb.simulate(make(), policies, horizon, COUNT, SEED, dtype="float64", record="arm")
    for name in policies:
        found, wanted = results.select(policy=name).data, specified(layout, name)
        np.testing.assert_array_equal(found["arm"], wanted.arm, name)
        total = found["regret" if "regret" in found else "accepted_reward"]
        each = wanted.regret if "regret" in found else wanted.reward
        np.testing.assert_allclose(total, each.cumsum(-1), rtol=1e-9, atol=1e-9, err_msg=name)


def case(*names, often):
    return pytest.param(*names, marks=pytest.mark.slow if often else pytest.mark.exhaustive)


@pytest.mark.parametrize(
    ("layout", "where"),
    [
        case(layout, where, often=where == "cpu" or layout in ("dense", "shared context"))
        for layout in LAYOUTS
        for where in PLANS
    ],
)
def test_every_layout_and_fast_path(layout, where, monkeypatch):
    pretend(monkeypatch, where)
    make, horizon, paths = LAYOUTS[layout]
    asked = jb.Experiment(make(), PAPER, horizon, COUNT, dtype="float64")
    entry = plan(asked, devices.find()[0])[0].entries[0]
    place = -1 if where == "cpu" and not devices.find()[0].kernels.width else PLANS.index(where)
    assert (entry.fast_path and type(entry.fast_path).__name__) == paths[place]
    assert (type(entry.policy).__name__ == "Merged") == (where == "narrow gpu")
    assert_follows(layout, PAPER)


@pytest.mark.parametrize(
    ("layout", "where", "name"),
    [
        # CI takes every third policy, and Auto. That and the user's own have the hardest layouts.
        case(layout, where, name, often=often and (layout, where) == (own, PLANS[number % 3]))
        for number, name in enumerate(OTHERS)
        for often in [number % 3 == 0 or "auto" in name]
        for own in [
            "many fixed arms"
            if "auto" in name
            else "late"
            if "own" in name
            else ("shared context", "grouped")[number % 2]
        ]
        for layout in LAYOUTS
        for where in PLANS
    ],
)
def test_every_policy(layout, where, name, monkeypatch):
    pretend(monkeypatch, where)
    # Greedy and OFUL can join a sieve's program, and in a narrow job any rule joins the others.
    company = {"sg": PAPER["sg"]} if name in ("greedy", "oful") or where == "narrow gpu" else {}
    assert_follows(layout, company | {name: OTHERS[name]()})


@pytest.mark.parametrize("where", [case(where, often=where != "wide gpu") for where in PLANS[:3]])
def test_the_ball(where, monkeypatch):
    """Rounding grows into another path there, so only the first rounds can agree."""
    pretend(monkeypatch, where)
    env = jb.envs.Ball(3, axes=[1, 1, 2], delay=1)
    policies = {"sg": jb.SievedGreedy([0.5, 1], 2.0), "ts": jb.ThompsonSampling(discount=0.9)}
    results = jb.simulate(env, policies, 20, COUNT, SEED, record="action")
    for name, policy in policies.items():
        found = results.select(policy=name).data["action"]
        np.testing.assert_allclose(found, rolled(env, policy, 20).action, atol=1e-5)


def test_rollout_is_the_papers_algorithm_on_the_engines_draws():
    env = jb.envs.Sphere(5, 3, 2.0, theta=[1, -1, 0.5], availability=0.8, delay=2, batch=3)
    with jax.enable_x64(True):
        run = jax.tree.map(np.asarray, jb.rollout(env, jb.SievedGreedy(0.6, 2.0), 80, 5, 7))
    rounds = jax.tree.map(lambda x: x[0], drawn(env, 80, [7], seed=5))
    history = rounds.actions, env.theta, (rounds.rewards - rounds.means)[:, 0], rounds.available
    worth = paper.sieved(paper.greedy, 0.6, 2.0)
    regret = paper.follow(worth, run.arm, *history, known=lambda t: max(t // 3 * 3 - 2, 0))
    np.testing.assert_allclose(run.regret.cumsum(), regret, atol=1e-10)
    np.testing.assert_allclose(run.reward, rounds.rewards[np.arange(80), run.arm], atol=1e-12)
    assert run.state.observations == 80 // 3 * 3 - 2


@pytest.mark.slow
def test_its_arguments_can_be_traced():
    env, policy = jb.envs.Sphere(3, 2), jb.OFUL(1.0)
    traced = jax.jit(jb.rollout, static_argnums=2)(env, policy, 12, 4, 1)
    np.testing.assert_array_equal(traced.arm, jb.rollout(env, policy, 12, 4, 1).arm)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ((jb.envs.KArmed([2, 3]), jb.Greedy(), 5), "one value for each parameter"),
        ((jb.envs.KArmed(), {"greedy": jb.Greedy()}, 5), "one Policy"),
        ((jb.envs.Recorded(**recording(4)), jb.Greedy(), 5), "ends after 4 rounds"),
        ((jb.envs.KArmed(), jb.Greedy(), 5, -1), "seed must be"),
        ((jb.envs.KArmed(), jb.Greedy(), 5, jax.random.key(0)), "not a random key"),
        ((jb.envs.Ball(), jb.Uniform(), 5), "compares arms one by one"),
    ],
)
def test_bad_arguments_are_refused(arguments, cause):
    with pytest.raises(jb.InputError, match=cause):
        jb.rollout(*arguments)
