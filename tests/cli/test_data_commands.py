"""Tables and logs from the command line, from experiment files, and on other machines."""

import shutil
import tomllib
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pandas as pd
import pytest
from commands import cli

import jaxbandit as jb
from jaxbandit.experiments.toml import read_experiment

EXAMPLES = Path(__file__).parents[2] / "examples"
SMALL = ("--alpha", "0,0.5", "--horizon", 100, "--replications", 2)
SWEEP = ("sweep", "--env", "patients.csv", "--label", "Treatment", *SMALL, "--out", "runs/a")
SIZES = {"horizon": 100, "replications": 2, "label": "treatment"}


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    shutil.copy(EXAMPLES / "table_patients.csv", tmp_path / "patients.csv")
    shutil.copy(EXAMPLES / "table_log.csv", tmp_path / "log.csv")
    monkeypatch.chdir(tmp_path)


@pytest.mark.slow
def test_flags_files_paths_and_frames_agree(monkeypatch):
    done = cli(*SWEEP)
    assert "600 rows, 3 arms (Drug A, Drug B, None)" in done.stderr
    assert "regret_mean" in done.stdout
    assert Path("runs/a/regret.png").is_file()
    expected = jb.load("runs/a").data["regret"].values
    assert expected[:, :, -1].min() > 0
    frame = pd.read_csv("patients.csv", keep_default_na=False)
    for out, data in (("b", Path("patients.csv")), ("c", frame)):
        assert (jb.sweep(data, [0, 0.5], out, **SIZES).data["regret"].values == expected).all()
    monkeypatch.chdir("runs")
    assert (jb.run("a/experiment.toml", "d").data["regret"].values == expected).all()


@pytest.mark.slow
def test_resuming_takes_the_same_data_saved_otherwise_and_refuses_other_data():
    cli(*SWEEP)
    file = Path("patients.csv")
    content = file.read_text()
    file.write_text(content.replace(",", ";").replace(".", ","), "utf-16")
    assert "has 4 of 4 runs already" in cli(*SWEEP).stderr
    file.write_text(content.replace("Drug A", "Drug B", 1))
    assert "different experiment: envs.patients.labels" in cli(*SWEEP, status=2).stderr
    file.write_text(content.replace("yes", "no", 1))
    assert "different experiment: envs.patients.contexts" in cli(*SWEEP, status=2).stderr


def test_tasks_carry_the_data_and_need_no_file():
    env = jb.envs.Table("patients.csv", "treatment")
    experiment = jb.Experiment(env, jb.SievedGreedy(alpha=[0, 0.5]), 100, 2)
    Path("patients.csv").unlink()
    with ThreadPoolExecutor(1) as executor:  # a task unpickles its experiment wherever it runs
        there = jb.run(experiment, "there", executor=executor, tasks=1)
    assert there.data.equals(jb.run(experiment, "here").data)


@pytest.mark.slow
@pytest.mark.filterwarnings("default")
def test_a_log_is_swept_and_a_short_one_is_warned_of():
    roles = ("--arm", "offer", "--reward", "click", "--propensity", "probability")
    done = cli("sweep", "--env", "log.csv", *roles, *SMALL, "--out", "a")
    assert done.stderr.count("too few to rank policies") == 1
    assert "regret" not in done.output
    assert {"reward_low", "reward_high", "accepted"} <= set(pd.read_csv("a/summary.csv"))
    assert isinstance(read_experiment("a/experiment.toml").envs["log"], jb.envs.Replay)


@pytest.mark.slow
def test_flags_reach_the_saved_file():
    flags = ("--features", "age,smoker", "--categorical", "age", "--delay", "0,5", "--batch", 4)
    cli(*SWEEP, *flags, "--decimal", ".", "--header", 1, "--shard", "0/99")
    saved = tomllib.loads(Path("runs/a/experiment.toml").read_text())["envs"]["patients"]
    assert (saved["data"], saved["decimal"], saved["header"]) == ("../../patients.csv", ".", 1)
    env = read_experiment("runs/a/experiment.toml").envs["patients"]
    assert (env.delay, env.batch) == ((0, 5), 4)
    assert {name.partition("=")[0] for name in env.features} == {"age", "smoker", "(intercept)"}
    assert "age=20" in env.features


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (("--env", "patients.csv"), "needs either label (--label)"),
        (("--env", "nobody.csv", "--label", "x"), "No such file"),
        (("--env", "patients.csv", "--label", "treatmnet"), "Did you mean 'treatment'"),
        (("--env", "patients.csv", "--label", "patient_id"), "600 different values"),
        (("--env", "log.csv", "--arm", "offer"), "either reward (--reward) or cost"),
        (("--env", "scenario-1", "--label", "x"), "unknown key 'label'"),
    ],
)
def test_bad_flags_give_one_message_and_no_folder(flags, message):
    assert message in cli("sweep", *flags, "--out", "a", status=2).stderr
    assert not Path("a").exists()


def test_sweep_does_not_ignore_an_option_for_an_environment_that_is_made():
    with pytest.raises(jb.InputError, match="'delay' is no option of sweep"):
        jb.sweep(jb.envs.Sphere(), [0.5], "a", delay=3)


@pytest.mark.slow
def test_a_log_takes_costs_and_an_estimator():
    flags = ("--arm", "offer", "--cost", "click", "--propensity", "probability", "--clip", 0.05)
    cli("sweep", "--env", "log.csv", *flags, "--estimator", "weighted", *SMALL, "--out", "a")
    options = {"cost": "click", "propensity": "probability", "clip": 0.05, "estimator": "weighted"}
    env = jb.envs.Replay("log.csv", "offer", **options)
    wanted = jb.simulate(env, jb.SievedGreedy([0, 0.5]), 100, 2).summary()["cost_mean"]
    assert pd.read_csv("a/summary.csv")["cost_mean"].tolist() == pytest.approx(wanted.tolist())
