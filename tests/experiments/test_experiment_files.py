"""Experiment files, and the sweep that is short for one."""

import codecs
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from commands import COMMAND, cli
from problems import settings
from sweeping import TOML, contents, experiment

import jaxbandit as jb
from jaxbandit.experiments.toml import read_experiment

TEXT = "# α in Zürich" + TOML.format(horizon=300, dtype="float64")
SWEEP = ["sweep", "--env", "scenario-1", "--horizon", 20, "--replications", 2]


def ids(found):
    return [setting.id for setting in settings(found)]


@pytest.mark.parametrize(
    "content",
    [
        TEXT.encode(),
        codecs.BOM_UTF8 + TEXT.replace("\n", "\r\n").encode(),
        TEXT.replace("\n", "\r\n").encode("utf-16"),
        codecs.BOM_UTF16_BE + TEXT.encode("utf-16-be"),
        TEXT.encode("utf-16-le"),
    ],
    ids=["plain", "BOM and CRLF", "UTF-16", "big-endian", "UTF-16 with no mark"],
)
def test_a_file_reads_as_the_python_call_however_it_is_saved(content, tmp_path):
    (tmp_path / "e.toml").write_bytes(content)
    assert ids(read_experiment(tmp_path / "e.toml")) == ids(experiment())


@pytest.mark.parametrize(
    ("right", "wrong", "message"),
    [
        ("horizon", "horizen", "unknown key 'horizen'. Did you mean 'horizon'?"),
        ("alpha", "alfa", "policies.sg: unknown key 'alfa'. Did you mean 'alpha'?"),
        ("num_arms", "arms", "envs.small: unknown key 'arms'. Did you mean 'num_arms'?"),
        ("shared-context", "shared_context", "Did you mean 'shared-context'?"),
        ("policies.sg", "policies.mine", "needs a `type`"),
        ('"0:1:5"', "1.5", "policies.sg: alpha must be a finite number in [0, 1]; got 1.5"),
        ('"0:1:5"', '"0:1:0.1"', "whole COUNT"),
        ('"0:1:5"', "0,5", "not valid TOML"),
        ("300", '"many"', "horizon must be a whole number"),
        ("shared-context", "absent:Env", "cannot import 'absent'"),
        ("shared-context", "math:tua", "Did you mean 'tau'?"),
        ('[policies.sg]\nalpha = "0:1:5"', "", "the key 'policies' is missing"),
        ('alpha = "0:1:5"', 'type = "sieved"\ninner = {type = "ofl"}', "inner: unknown type 'ofl'"),
    ],
)
def test_a_mistake_gets_the_key_the_problem_and_the_nearest_name(right, wrong, message, tmp_path):
    (tmp_path / "e.toml").write_text(TEXT.replace(right, wrong), encoding="utf-8")
    failed = cli("run", tmp_path / "e.toml", "--out", tmp_path / "out", status=2)
    assert message in failed.stderr
    assert "e.toml" in failed.stderr
    assert failed.stderr.count("\n") == 1
    assert not (tmp_path / "out").exists()


@pytest.mark.slow
def test_a_file_names_a_users_own_code_and_sweeps_an_environment(tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))
    (tmp_path / "own_rules.py").write_text("""
import jaxbandit as jb
def bonus(view, scale):
    return view.mean + scale * view.width
def tiny(norm=1.0):
    return jb.envs.Sphere(3, 2, norm)
READY = jb.OFUL(2)
""")
    (tmp_path / "e.toml").write_text("""
horizon = 20
replications = 2
envs.tiny = {type = "own_rules:tiny", norm = [1, 2]}
policies.bonus = {type = "roful", worth = "own_rules:bonus", params = {scale = "1:2:2"}}
policies.ready = "own_rules:READY"
""")
    summary = jb.run(tmp_path / "e.toml", tmp_path / "out").summary()
    assert summary["env_norm"].tolist() == [1, 1, 1, 2, 2, 2]
    assert summary["setting"][4] == "tiny(norm=2)/bonus(scale=2)"
    assert summary["regret_mean"][4] == summary["regret_mean"][5] != summary["regret_mean"][2]


@pytest.mark.slow
def test_a_sweep_saves_the_file_it_is_short_for_and_python_does_the_same(tmp_path):
    flags = [*SWEEP, "--baselines", "greedy,oful", "--radius", "2,rho", "--out", tmp_path]
    cli(*flags, "--alpha", "0:0.6:3")
    cli(*flags, "--alpha", "0.3,0.45")
    summary = pd.read_csv(tmp_path / "summary.csv")
    assert summary["alpha"].dropna().unique().tolist() == [0, 0.3, 0.45, 0.6]
    assert summary["policy"].unique().tolist() == ["sg", "greedy", "oful"]
    assert {"regret.png", "alpha.png", "heatmap.png"} <= {path.name for path in tmp_path.iterdir()}
    before = contents(tmp_path / "shards")
    assert (
        jb.run(tmp_path / "experiment.toml", tmp_path).summary()["setting"].tolist()
        == summary["setting"].tolist()
    )
    same = {"radius": [2, "rho"], "baselines": ["greedy", "oful"], "horizon": 20, "replications": 2}
    assert jb.sweep("scenario-1", [0.45], tmp_path, **same).complete
    assert contents(tmp_path / "shards") == before
    jb.sweep("scenario-1", np.array([0, 0.3, 0.45, 0.6]), tmp_path / "python", **same)
    for name in ("experiment.toml", "summary.csv"):
        assert (tmp_path / "python" / name).read_text() == (tmp_path / name).read_text()


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--alpha", "0:1"], "START:STOP:COUNT"),
        (["--alpha", "0:2:3"], "in [0, 1]; got 2.0"),
        (["--radius", "-1"], "radius must be"),
        (["--env", "scenario1"], "Did you mean 'scenario-1'?"),
        (["--baselines", "lingape"], "Put it in an experiment file"),
        (["--baselines", "tss"], "Did you mean 'ts'?"),
        (["--dtype", "double"], "Unknown dtype"),
    ],
)
def test_a_bad_flag_gets_one_message_and_status_2(flags, message, tmp_path):
    failed = cli(*SWEEP, "--out", tmp_path / "out", *flags, status=2)
    assert message in failed.stderr
    assert not failed.stdout


@pytest.mark.slow
@pytest.mark.parametrize(
    "path", sorted(Path(__file__).parents[2].glob("examples/*.toml")), ids=lambda p: p.name
)
def test_every_example_file_is_valid(path, tmp_path):
    assert "To compute" in cli("run", path, "--out", tmp_path, "--dry-run").stdout


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="other systems keep caches elsewhere")
def test_the_compilation_cache_is_used_honoured_and_never_fails_a_run(tmp_path):
    base = {k: x for k, x in os.environ.items() if k != "JAX_COMPILATION_CACHE_DIR"}
    home, tables = tmp_path / "home", set()

    def run(**variables):
        command = [
            *COMMAND,
            *map(str, SWEEP),
            "--out",
            tmp_path / f"out{len(list(tmp_path.iterdir()))}",
        ]
        env = base | {"XDG_CACHE_HOME": str(home), "JAX_LOG_COMPILES": "1"} | variables
        done = subprocess.run(command, capture_output=True, text=True, env=env, check=True)
        tables.add(done.stdout)
        return done.stderr

    def entries():
        return list(home.glob("jaxbandit/*/*draw_into*"))

    run(JAX_COMPILATION_CACHE_DIR=str(tmp_path / "theirs"), JAXBANDIT_KERNELS="0")
    assert list(tmp_path.glob("theirs/*play_batch*"))
    assert not entries()
    # With the kernels, only the draws are compiled, and that can be too quick to be kept.
    base["JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS"] = "0"
    assert "cache hit" not in run()
    assert "cache hit for 'jit_draw_into'" in run()
    for entry in entries():
        entry.write_bytes(entry.read_bytes()[:100])
    assert "Warning" not in run()
    run(XDG_CACHE_HOME="/proc/none")
    run(JAX_COMPILATION_CACHE_DIR="/proc/none")
    assert len(tables) == 1


def test_an_invisible_space_is_named(tmp_path):
    (tmp_path / "e.toml").write_text("horizon =\u00a05\n", encoding="utf-8")
    with pytest.raises(jb.InputError, match=r"invisible '\\xa0'; type a plain space"):
        jb.run(tmp_path / "e.toml", tmp_path / "out")
