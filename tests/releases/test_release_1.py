"""Release 1's arms, report and pickles, which every later release must keep."""

import pickle
import shutil

import numpy as np
import pytest
import release_1
from commands import cli
from release_1 import FIXTURES, assert_pinned
from sweeping import contents

import jaxbandit as jb

pytestmark = pytest.mark.filterwarnings("ignore:.*too few to rank policies")


@pytest.mark.slow
@pytest.mark.parametrize("env", [x for x in release_1.ENVS if x != "k-armed"])
def test_every_policy_picks_the_same_arms(env):
    assert_pinned(env, release_1.arms(env))


@pytest.mark.slow
def test_with_bernoulli_rewards_a_run_differs_only_from_a_tie_on():
    """Two arms with the same rewards in another order tie. Release 1 let rounding choose."""
    sizes = release_1.HORIZON, release_1.REPLICATIONS, release_1.SEED
    asked = release_1.ENVS["k-armed"](), release_1.policies(), *sizes
    data = jb.simulate(*asked, dtype="float64", record=["arm", "reward"]).data
    changed = 0
    with np.load(FIXTURES / "arms.npz") as pinned:
        for row, label in enumerate(data["setting"].values):
            runs = data["arm"].values[row], data["reward"].values[row], pinned[f"k-armed/{label}"]
            for arms, rewards, old in zip(*runs, strict=True):
                if (arms != old).any():
                    t, changed = (arms != old).argmax(), changed + 1
                    ours, theirs = (rewards[:t][arms[:t] == x[t]].tolist() for x in (arms, old))
                    assert sorted(ours) == sorted(theirs), label
                    assert ours != theirs, label
    assert changed < data["arm"][..., 0].size / 4


@pytest.mark.optimised
@pytest.mark.parametrize("env", ["shared-context", "dense", "fixed-actions"])
def test_the_papers_rules_pick_the_same_arms(env):
    assert_pinned(env, release_1.arms(env, ["ts", "sg"]))


@pytest.mark.slow
def test_a_sweep_in_float32_extends_and_its_report_is_written_again(tmp_path):
    folder = shutil.copytree(FIXTURES / "sweep", tmp_path / "sweep")
    before = contents(folder)
    cli(*release_1.SWEEP, "--alpha", "0.25", "--replications", 4, "--out", folder)
    assert jb.load(folder).summary()["alpha"].tolist() == [0, 0.25, 0.5, 1]
    assert jb.status(folder).runs_done == 16
    after = contents(folder)
    for path in before:
        assert (before[path] == after[path]) == (path.suffix == ".nc"), path


@pytest.mark.parametrize(
    "name",
    [
        "results.results Results",
        "results.manifest Manifest",
        "results.statistics Comparison",
        "results.report Report",
        "experiments.tune Tuned",
        "experiments.slurm Slurm",
        "policies.rule RuleState",
        "posterior.gaussian Posterior",
    ],
)
def test_a_class_is_found_where_a_pickle_of_release_1_looks(name):
    module, kind = name.split()
    assert isinstance(pickle.loads(f"cjaxbandit.{module}\n{kind}\n.".encode()), type)


def test_pickles_open_and_run():
    stored = pickle.loads((FIXTURES / "objects.pickle").read_bytes())
    for name, env in stored["envs"].items():
        assert env.spec.norm == release_1.ENVS[name]().spec.norm
    assert stored["bound"].gap_independent() == pytest.approx(2 * (151 * 100) ** 0.5)
    assert jb.theory.rho(stored["spec"], 100) == jb.theory.rho(
        jb.envs.SharedContext(4, 3).spec, 100
    )
    asked = stored["experiment"]
    assert asked.policies.keys() == stored["policies"].keys()
    chosen = {name: asked.policies[name] for name in ("sg", "recommended")}
    sizes = asked.horizon, asked.replications, asked.seed
    played = jb.simulate(asked.envs, chosen, *sizes, dtype=asked.dtype, record="arm").data["arm"]
    assert_pinned("shared-context", dict(zip(played["setting"].values, played.values, strict=True)))
