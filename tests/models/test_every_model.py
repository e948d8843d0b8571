"""The models beyond the ridge, wherever a model can be named."""

import numpy as np
import pytest
from commands import cli

import jaxbandit as jb
from jaxbandit.models import Kernel, Lasso, Logistic

MODELS = {
    "logistic": Logistic(),
    "lasso": Lasso(0.05, every=2, support=5),
    "kernel": Kernel(2.0),
}


@pytest.mark.slow
def test_a_model_is_named_and_swept_on_the_command_line(tmp_path):
    flags = "--env", "k-armed", "--alpha", 0.5, "--radius", 2, "--horizon", 30, "--replications", 2
    cli("sweep", *flags, "--model", "kernel lengthscale=0.5,2", "--out", tmp_path)
    policy = jb.SievedGreedy(0.5, 2.0, model=Kernel([0.5, 2]))
    wanted = jb.simulate(jb.envs.KArmed(), policy, 30, 2).data["regret"]
    found = jb.run(tmp_path / "experiment.toml", tmp_path).data
    assert found["lengthscale"].values.tolist() == [0.5, 2]
    np.testing.assert_allclose(found["regret"], wanted)


@pytest.mark.slow
def test_a_models_parameter_is_tuned():
    flags = "--env", "fixed-actions", "--horizon", 50, "--steps", 3, "--replications", 4
    assert "penalty" in cli("tune", *flags, "--model", "lasso", "--over", "penalty=0.05:5").stdout


@pytest.mark.slow
@pytest.mark.parametrize("model", ["logistic", "lasso", "kernel"])
def test_a_diagnosis_claims_no_bound_for_it(model):
    env = jb.envs.KArmed(2, theta=[0.3, 0.6], noise="bernoulli")
    table = jb.diagnose(env, {"sg": jb.SievedGreedy(model=MODELS[model])}, 40, 4).table
    notes = table[table["quantity"].str.endswith(" bound")]["note"]
    assert len(notes)
    assert notes.str.startswith("none").all()
