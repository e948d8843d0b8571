"""The models beyond the ridge, under each rule and wherever a model can be named."""

import functools
import itertools

import jax
import numpy as np
import pytest
from commands import cli
from release_1 import ENVS

import jaxbandit as jb
from jaxbandit.models import Kernel, Lasso, Logistic, Mixture

pytestmark = pytest.mark.filterwarnings("ignore:.*too few to rank policies")
MODELS = {
    "logistic": Logistic(),
    "exact": Logistic(exact=True),
    "lasso": Lasso(0.05, every=2, support=5),
    "kernel": Kernel(2.0),
    "rescaled": Mixture(rescale=True),
}
RULES = {
    "greedy": jb.Greedy,
    "oful": functools.partial(jb.OFUL, 2.0),
    "sg": functools.partial(jb.SievedGreedy, 0.5, 2.0),
    "epsilon": jb.EpsilonGreedy,
    "squarecb": jb.SquareCB,
    "ts": jb.ThompsonSampling,
}
PROBLEMS = {
    "dense": lambda: jb.envs.Sphere(6, 9, 2.0, link="logistic", sparsity=3),
    "late": lambda: jb.envs.Grouped(3, 2, 2, link="logistic", delay=2, batch=3),
    "fixed": lambda: jb.envs.Sphere(40, 3, 2.0, link="logistic", redraw=False),
    "shared": lambda: jb.envs.SharedContext(8, 5, 2.0, link="logistic"),
    "table": ENVS["table"],
    "log": ENVS["log"],
}
OFTEN = {
    ("logistic", "sg", "dense"),
    ("exact", "ts", "late"),
    ("lasso", "oful", "table"),
    ("kernel", "ts", "fixed"),
    ("kernel", "sg", "shared"),
    ("rescaled", "sg", "late"),
}


@pytest.mark.parametrize(
    ("model", "rule", "problem"),
    [
        pytest.param(*x, marks=pytest.mark.slow if x in OFTEN else pytest.mark.exhaustive)
        for x in itertools.product(MODELS, RULES, PROBLEMS)
    ],
)
def test_the_engine_picks_the_arms_of_rollout(model, rule, problem):
    policy, env = RULES[rule](model=MODELS[model]), PROBLEMS[problem]()
    found = jb.simulate(env, policy, 80, 2, dtype="float64", record="arm").data["arm"]
    with jax.enable_x64(True):
        wanted = jax.jit(functools.partial(jb.rollout, env, policy, 80, 0))(1).arm
    np.testing.assert_array_equal(found[0, 1], wanted)


@pytest.mark.slow
def test_a_model_is_named_and_swept_on_the_command_line(tmp_path):
    flags = "--env", "k-armed", "--alpha", 0.5, "--radius", 2, "--horizon", 30, "--replications", 2
    cli("sweep", *flags, "--model", "kernel lengthscale=0.5,2", "--out", tmp_path)
    policy = jb.SievedGreedy(0.5, 2.0, model=Kernel([0.5, 2]))
    wanted = jb.simulate(jb.envs.KArmed(), policy, 30, 2).data["regret"]
    found = jb.run(tmp_path / "experiment.toml", tmp_path).data
    assert found["lengthscale"].values.tolist() == [0.5, 2]
    np.testing.assert_allclose(found["regret"], wanted)


@pytest.mark.exhaustive
@pytest.mark.parametrize(("model", "name"), [("lasso", "penalty"), ("kernel", "lengthscale")])
def test_a_models_parameter_is_tuned(model, name):
    flags = "--env", "fixed-actions", "--horizon", 50, "--steps", 3, "--replications", 4
    assert name in cli("tune", *flags, "--model", model, "--over", f"{name}=0.05:5").stdout


@pytest.mark.exhaustive
@pytest.mark.parametrize("model", ["logistic", "lasso", "kernel"])
def test_a_diagnosis_claims_no_bound_for_it(model):
    env = jb.envs.KArmed(2, theta=[0.3, 0.6], noise="bernoulli")
    table = jb.diagnose(env, {"sg": jb.SievedGreedy(model=MODELS[model])}, 40, 4).table
    notes = table[table["quantity"].str.endswith(" bound")]["note"]
    assert len(notes)
    assert notes.str.startswith("none").all()
