"""Small problems, and a look at what an environment draws."""

import contextlib
import dataclasses

import jax
import numpy as np
import pytest

import jaxbandit as jb
from jaxbandit.core.actions import Listed
from jaxbandit.engine import devices, planner
from jaxbandit.engine.draws import DrawLayout, draw_chunk, rounds_of
from jaxbandit.engine.gpu.cards import CARDS
from jaxbandit.engine.programs import precision
from jaxbandit.experiments import simulate
from jaxbandit.experiments.names import POLICIES
from jaxbandit.experiments.plan import plan as planned
from jaxbandit.experiments.prepared import Prepared
from jaxbandit.policies.rule import look

NEEDS_ARGUMENTS = {
    "sieved": lambda: jb.Sieved(jb.ThompsonSampling()),
    "roful": lambda: jb.Roful(lambda view: view.sample() + view.upper - view.baseline),
    "stopped": lambda: jb.Stopped(jb.ThompsonSampling()),
}
ON_FIXED_ARMS = ("phased-elimination", "static-design", "lingape", "stopped")
RULES = [name for name in POLICIES if name not in ON_FIXED_ARMS]


def policy_named(name):
    return NEEDS_ARGUMENTS.get(name, POLICIES[name])()


def recording(rounds=150, arms=5, dim=4, seed=0):
    """Keyword arguments of `Recorded`, with arms of unequal length."""
    rng = np.random.default_rng(seed)
    return {
        "actions": rng.normal(size=(rounds, arms, dim)) * 2 / np.sqrt(dim),
        "theta": rng.normal(size=dim),
        "noise": rng.normal(size=rounds),
    }


def repeated(arms, rounds, theta, seed=0):
    """The same arms in every round."""
    actions = np.broadcast_to(np.array(arms, float), (rounds, *np.shape(arms)))
    return jb.envs.Recorded(actions, theta, np.random.default_rng(seed).normal(size=rounds))


def drawn(env, rounds, replications=(0,), seed=0, start=0, dtype="float64"):
    """The engine's `Round`s as NumPy arrays, with the axes (replication, round) in front."""
    layout = DrawLayout.of(env.spec, rounds)
    keys = np.array([0, seed], np.uint32), np.array(replications, np.uint32)
    with precision(dtype):
        draws = jax.jit(draw_chunk, static_argnums=0)(layout, env, *keys, np.int32(start))
    each = [rounds_of(draws, row, rounds) for row in range(len(replications))]
    return jax.tree.map(lambda *x: np.stack(x), *each)


def variable(results, name, setting, replication=0):
    return results.data[name].sel(setting=setting, replication=replication).values


def settings(experiment):
    return Prepared(experiment).settings


def in_memory(experiment, **options):
    return simulate.in_memory(Prepared(experiment), **options)


def plan(experiment, *arguments, **options):
    return planned(Prepared(experiment), *arguments, **options)


def view_of(state, key, actions, available=None, rule=None):
    return look(rule or jb.Greedy(), state, key, Listed(actions), available)[0]


def pretend(monkeypatch, plan):
    """From here on, in a "small gpu" or "large gpu" plan, the CPU stands in for an A100."""
    if plan == "cpu without kernels":
        monkeypatch.setenv("JAXBANDIT_KERNELS", "0")
    elif plan != "cpu":
        find, gpu = devices.find, (CARDS["a100"].hardware(), jax.devices("cpu")[:1])
        monkeypatch.setattr(
            devices, "find", lambda kind="auto": find(kind) if kind == "cpu" else gpu
        )
    if plan == "large gpu":
        monkeypatch.setattr(planner, "_SMALL_BYTES", 0)


def rolled(env, policy, horizon, count, seed=0):
    """`rollout`'s runs in float64, as (setting, replication, ...). Only α may be a list."""
    rates = np.ravel(getattr(policy, "alpha", 0.0))

    def one(alpha, replication):
        own = policy if len(rates) == 1 else dataclasses.replace(policy, alpha=alpha)
        return jb.rollout(env, own, horizon, seed, replication)

    with jax.enable_x64(True):
        play = jax.jit(one)  # which compiles in half the time that it takes under vmap
        runs = [play(alpha, row)._replace(state=None) for alpha in rates for row in range(count)]
        return jax.tree.map(lambda *x: np.reshape(x, (len(rates), count, *x[0].shape)), *runs)


def assert_follows_rollout(env, policies, horizon, plans=("cpu",), count=3, seed=2**40 + 3):
    """In each of the `plans`, which are those of `pretend`."""
    wanted = {name: rolled(env, policy, horizon, count, seed) for name, policy in policies.items()}
    stops = not all(isinstance(policy, jb.Rule) for policy in policies.values())
    options = {"dtype": "float64", "record": ["arm", "stopping_time"] if stops else ["arm"]}
    options["keep"] = "all"
    for where in plans:
        with pytest.MonkeyPatch.context() as patch:
            pretend(patch, where)
            results = jb.simulate(env, policies, horizon, count, seed, **options)
        for name, run in wanted.items():
            found, case = results.select(policy=name).data, f"{name} on {where}"
            np.testing.assert_array_equal(found["arm"], run.arm, case)
            total = found["regret" if "regret" in found else "accepted_reward"]
            each = run.regret if "regret" in found else run.reward
            np.testing.assert_allclose(total, each.cumsum(-1), rtol=1e-9, atol=1e-9, err_msg=case)


def descendants(kind):
    """The package's own subclasses of it."""
    found = {x for child in kind.__subclasses__() for x in (child, *descendants(child))}
    return {x for x in found if x.__module__.startswith("jaxbandit.")}


def to_dense(actions, groups):
    """One round's actions as (n, d), zeros and all."""
    blocks = np.reshape(actions, (1,) * (3 - np.ndim(actions)) + np.shape(actions))
    dense = np.eye(groups)[:, None, :, None] * blocks[:, :, None]
    return dense.reshape(-1, groups * blocks.shape[-1])


@contextlib.contextmanager
def compilations():
    """A list that gains an entry for each program that JAX lowers, in any thread."""
    events = []

    def note(event, seconds, **details):
        if event.endswith("jaxpr_to_mlir_module_duration"):
            events.append(details.get("fun_name"))

    jax.monitoring.register_event_duration_secs_listener(note)
    try:
        yield events
    finally:
        jax.monitoring.unregister_event_duration_listener(note)
