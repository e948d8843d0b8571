"""In float64 the engine picks the arms of `rollout`, on every path that it can take.

The cases are a covering set. Each layout meets each fast path that the planner has for it. Each
policy and model is run once, and again beside each part of the engine that treats it apart.
"""

import functools

import jax
import jax.numpy as jnp
import numpy as np
import own_parts
import pytest
from problems import assert_follows_rollout, descendants, plan, policy_named, pretend
from release_1 import ENVS

import jaxbandit as jb
from jaxbandit.engine import devices
from jaxbandit.engine.batch import Batcher
from jaxbandit.engine.fast_path import FastPath
from jaxbandit.experiments import names
from jaxbandit.models import Kernel, Lasso, Logistic, Mixture
from jaxbandit.native import build
from jaxbandit.policies.stopped import model_within

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore:.*too few to rank policies")]
PLANS = CPU, SMALL, LARGE, PLAIN = "cpu", "small gpu", "large gpu", "cpu without kernels"
LONG, LONGER = 530, 1040  # rounds: more than one chunk, of fresh arms and of fixed ones
# Each has its horizon.
LAYOUTS = {
    "dense": (lambda: jb.envs.Sphere(5, 48), LONG),
    "many dimensions": (ENVS["wide"], 40),
    "shared context": (lambda: jb.envs.SharedContext(5, 8, availability=0.8), LONG),
    "grouped": (lambda: jb.envs.Grouped(4, 2, 2), 60),
    "few fixed arms": (ENVS["k-armed"], 60),
    "many fixed arms": (lambda: jb.envs.Sphere(40, 9, redraw=False), LONGER),
    "late": (lambda: jb.envs.Grouped(3, 2, 2, delay=2, batch=5, availability=0.7), LONG),
    "late and fixed": (
        lambda: jb.envs.Sphere(40, 3, redraw=False, theta_drift=0.1, delay=2),
        LONGER,
    ),
    "table": (ENVS["table"], 60),
    "log": (ENVS["log"], 120),
}
PROBLEMS = LAYOUTS | {
    "dense clicks": (lambda: jb.envs.Sphere(6, 9, 2.0, link="logistic", sparsity=3), 80),
    "late clicks": (lambda: jb.envs.Grouped(3, 2, 2, link="logistic", delay=2, batch=3), 80),
    "fixed clicks": (lambda: jb.envs.Sphere(40, 3, 2.0, link="logistic", redraw=False), 80),
    "shared clicks": (lambda: jb.envs.SharedContext(8, 5, 2.0, link="logistic"), 80),
    "late best arm": (
        lambda: jb.envs.Sphere(20, 3, 3.0, redraw=False, noise_sd=0.3, delay=2, batch=3),
        700,
    ),
    "grouped best arm": (lambda: jb.envs.Grouped(2, 2, 2, redraw=False, noise_sd=0.3), 700),
    "cube": (
        lambda: jb.envs.FixedActions(np.indices((2, 2, 2)).reshape(3, -1).T - 0.5, noise_sd=0.3),
        700,
    ),
}


def reads_everything(view):
    """A fast path answers each of these questions in its own way."""
    size = jnp.trace(view.covariance) + view.covariance_blocks.sum() + view.estimate.sum()
    return view.sample(2).mean(0) + view.upper + jnp.tanh(size) * view.gap_width(jnp.int32(1))


POLICIES = {name: functools.partial(policy_named, name) for name in names.POLICIES} | {
    "sg": lambda: jb.SievedGreedy(np.linspace(0, 1, 5), 1.0),
    "logdet oful": lambda: jb.OFUL("logdet_tail:0.1", prior_var=2.0, noise_sd=0.7),
    "inflated ts": lambda: jb.ThompsonSampling("mixture"),
    "everything": lambda: jb.Roful(reads_everything, radius="logdet"),
    "everything of a mixture": lambda: jb.Roful(reads_everything, 1.0, model=Mixture()),
    "sieved auto": lambda: jb.Sieved(jb.Auto(), 0.8, "mixture"),
    "discounted": lambda: jb.ThompsonSampling(discount=0.9),
    "own model": lambda: jb.SievedGreedy([0.3, 0.9], 2.0, model=own_parts.Diagonal()),
    "own network": lambda: jb.EpsilonGreedy(0.2, model=own_parts.Network()),
    "own policy": own_parts.Restless,
    "own branch": own_parts.Doubling,
    "logistic sg": lambda: jb.SievedGreedy([0.3, 0.9], 2.0, model=Logistic()),
    "logistic ts": lambda: jb.ThompsonSampling(model=Logistic()),
    "exact ts": lambda: jb.ThompsonSampling(model=Logistic(exact=True)),
    "exact oful": lambda: jb.OFUL(2.0, model=Logistic(exact=True)),
    "lasso oful": lambda: jb.OFUL(2.0, model=Lasso(0.05, every=2, support=5)),
    "lasso ts": lambda: jb.ThompsonSampling(model=Lasso(0.05, threshold=0.5)),
    "kernel sg": lambda: jb.SievedGreedy(0.5, 2.0, model=Kernel(2.0)),
    "kernel ts": lambda: jb.ThompsonSampling(model=Kernel(2.0)),
    "rescaled sg": lambda: jb.SievedGreedy(0.5, 2.0, model=Mixture(rescale=True)),
}
PAPER = "sg", "ts"
CASES = [
    # The native loop has its own form of these two, of the radii from data, and of clicks.
    ("many fixed arms", CPU, "greedy", "logdet oful"),
    ("dense clicks", CPU, "logdet oful", "inflated ts"),
    # Greedy and OFUL can join a sieve's program, and in a narrow job any rule joins the others.
    ("few fixed arms", CPU, "greedy", "oful"),
    ("many dimensions", CPU, "greedy", "oful", "sg"),
    ("dense", PLAIN, "greedy"),
    ("table", SMALL, "greedy", "roful", "sg"),
    ("few fixed arms", SMALL, "linimed", "randucb"),
    ("log", SMALL, "uniform", "squarecb"),
    ("many fixed arms", CPU, "recommended", "linmed"),
    ("many dimensions", CPU, "epsilon-greedy"),
    ("late", LARGE, "sieved"),
    ("shared context", LARGE, "ids"),
    # Each form of the ridge, under a rule that reads all that it can.
    ("shared context", CPU, "everything"),
    ("dense", LARGE, "everything"),
    ("grouped", LARGE, "everything"),
    ("grouped", SMALL, "everything"),
    ("many fixed arms", CPU, "everything"),
    ("late and fixed", SMALL, "everything"),
    # A mixture hands each fast path on to its ridges.
    ("dense", CPU, "auto"),
    ("shared context", CPU, "everything of a mixture"),
    ("late and fixed", LARGE, "sieved auto"),
    ("grouped", SMALL, "discounted"),
    ("late", CPU, "own model", "own branch"),
    ("late", SMALL, "own network", "own policy"),
    # The other models: each with its widths and its draws, learning at once and late.
    ("dense clicks", CPU, "logistic sg", "exact oful", "lasso ts"),
    ("late clicks", CPU, "logistic ts", "exact ts", "rescaled sg"),
    ("late clicks", SMALL, "lasso oful", "kernel ts"),
    ("fixed clicks", CPU, "kernel ts"),
    ("shared clicks", LARGE, "kernel sg"),
    # The policies that can stop.
    ("late best arm", CPU, "phased-elimination", "lingape"),
    ("grouped best arm", CPU, "stopped"),
    ("cube", SMALL, "static-design", "stopped"),
]


def entries(problem, where, *policies):
    """What the planner makes of them."""
    make, horizon = PROBLEMS[problem]
    made = {name: POLICIES[name]() for name in policies}
    asked = jb.Experiment(make(), made, horizon, 3, dtype="float64", record="stopping_time")
    with pytest.MonkeyPatch.context() as patch:
        pretend(patch, where)
        return [entry for job in plan(asked, devices.find()[0]) for entry in job.settings]


def assert_follows(problem, policies, plans):
    make, horizon = PROBLEMS[problem]
    assert_follows_rollout(make(), {name: POLICIES[name]() for name in policies}, horizon, plans)


@functools.cache
def plans_for(layout):
    """One plan for each fast path that the paper's rules can take on it."""
    first = {}
    for where in PLANS:
        first.setdefault(
            tuple((x.fast_path, x.native) for x in entries(layout, where, *PAPER)), where
        )
    return list(first.values())


@pytest.mark.parametrize("layout", LAYOUTS)
def test_a_layout_on_each_of_its_fast_paths(layout):
    assert_follows(layout, PAPER, plans_for(layout))


@pytest.mark.optimised
@pytest.mark.parametrize("layout", ["dense", "shared context", "late and fixed"])
def test_a_layout_as_users_compile_it(layout):
    assert_follows(layout, ["sg"], [CPU])


@pytest.mark.parametrize("case", CASES, ids=", ".join)
def test_a_policy(case):
    problem, where, *policies = case
    assert_follows(problem, policies, [where])


@pytest.mark.skipif(not build.compiler(), reason="needs a C++ compiler")
def test_the_cases_leave_out_no_policy_model_or_fast_path():
    cases = CASES + [(layout, where, *PAPER) for layout in LAYOUTS for where in plans_for(layout)]
    policies = {name for _, _, *own in cases for name in own}
    assert policies == POLICIES.keys()
    models = {type(model_within(POLICIES[name]())) for name in policies}
    assert models >= set(names.MODELS.values())
    taken = {type(x) for case in cases for entry in entries(*case) for x in entry}
    assert taken >= descendants(FastPath) | descendants(Batcher)


@pytest.mark.parametrize("where", [CPU, SMALL, LARGE])
def test_the_ball(where, monkeypatch):
    """Rounding grows into another path there, so only the first rounds can agree."""
    pretend(monkeypatch, where)
    env = jb.envs.Ball(3, axes=[1, 1, 2], delay=1)
    policy = jb.ThompsonSampling(discount=0.9) if where == LARGE else jb.SievedGreedy(0.5, 2.0)
    found = jb.simulate(env, policy, 20, 3, record="action").data["action"][0]
    with jax.enable_x64(True):
        wanted = jax.jit(jax.vmap(functools.partial(jb.rollout, env, policy, 20, 0)))(np.arange(3))
        np.testing.assert_allclose(found, wanted.action, atol=1e-5)
