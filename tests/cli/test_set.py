"""`--set`, and the other flags that make an environment."""

import re
from pathlib import Path

import pandas as pd
import pytest
from commands import cli

import jaxbandit as jb
from jaxbandit.experiments.values import with_assignments

SMALL = ("sweep", "--env", "sphere", "--alpha", "0,1", "--horizon", 30, "--replications", 2)


@pytest.mark.slow
def test_set_gives_the_environment_its_arguments_and_sweeps_lists(tmp_path):
    cli(*SMALL, "--set", "dim=3", "--set", "noise_sd=0.5,2", "--out", tmp_path)
    env = jb.envs.Sphere(dim=3, noise_sd=[0.5, 2])
    wanted = jb.simulate(env, jb.SievedGreedy([0, 1]), 30, 2).data["regret"].values
    assert (jb.load(tmp_path).data["regret"].values == wanted).all()
    drawn = {file.stem for file in tmp_path.glob("*.png")}
    assert drawn == {"regret", "distribution", "alpha", "sweep-env_noise_sd", "heatmap", "optimum"}
    assert "has 8 of 8 runs" in cli("run", tmp_path / "experiment.toml", "--out", tmp_path).stderr


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("0:1:3", [0, 0.5, 1]),
        ("-.5", -0.5),
        ("False", False),
        ("true,false", [True, False]),
        ("gaussian,bounded", ["gaussian", "bounded"]),
        ("[[1, 0], [0, 1]]", [[1, 0], [0, 1]]),
        ('"a,b"', "a,b"),
    ],
)
def test_values_are_read_as_numbers_words_or_toml(text, value):
    assert with_assignments({}, [f"some-name = {text}"]) == {"some_name": value}


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--set", "dim"], "NAME=VALUE"),
        (["--set", "dimm=3"], "Did you mean 'dim'"),
        (["--set", "dim=2.5"], "dim must be"),
        (["--set", "theta=[1,"], "not valid TOML"),
        (["--set", "delay=1", "--delay", "2"], "delay is given twice"),
    ],
)
def test_a_bad_assignment_gets_one_message_and_no_folder(flags, message, tmp_path):
    assert message in cli(*SMALL, *flags, "--out", tmp_path / "out", status=2).stderr
    assert not (tmp_path / "out").exists()


def test_tune_takes_the_flags_of_sweep():
    sizes = {"horizon": 30, "replications": 2, "steps": 1, "step_replications": 2}
    flags = [f"--{name.replace('_', '-')}={x}" for name, x in sizes.items()]
    command = "tune", "--env", "sphere", "--over", "radius", "--policy", "oful", *flags
    printed = cli(*command, "--set", "dim=3", "--set", "noise_sd=0.5").stdout
    wanted = jb.simulate(jb.envs.Sphere(dim=3, noise_sd=0.5), jb.OFUL(), 30, 2).summary()
    start = re.search(r"start +rho=(\S+) +(\S+)", printed).groups()
    assert list(map(float, start)) == pytest.approx(wanted.loc[0, ["radius", "regret_mean"]], 1e-3)
    assert "one value" in cli(*command, "--set", "dim=3,4", status=2).stderr


def test_diagnose_takes_the_flags_of_sweep(tmp_path, monkeypatch):
    def stop(env, **_):
        raise jb.InputError(f"{env.spec.num_arms} arms, {env.spec.dim} numbers, delay {env.delay}")

    monkeypatch.setattr(jb, "diagnose", stop, raising=False)
    rows = pd.DataFrame({"x": range(30), "y": range(30, 0, -1), "z": 1.0, "a": 0.5, "b": 1.5})
    rows.to_csv(file := tmp_path / "rows.csv", index=False)
    spec = jb.envs.Table(file, rewards=["a", "b"], features=["x"], quiet=True).spec
    command = "diagnose", "--out", tmp_path / "out", "--set", "delay=3"
    said = cli(*command, "--env", file, "--rewards", "a,b", "--features", "x", status=2).stderr
    assert f"2 arms, {spec.dim} numbers, delay 3" in said
    assert "--set needs --env" in cli(*command, Path("any.toml"), status=2).stderr
