"""What a newcomer installs works, outside the checkout and with only the base dependencies."""

import os
import runpy
import shutil
import subprocess
import sys
import sysconfig
import tomllib
import zipfile
from pathlib import Path

import pandas as pd
import pytest

from jaxbandit.native import build

ROOT = Path(__file__).parents[2]
SMALL = ["--scenario", "1", "--horizon", "100", "--replications", "2"]
UV = sys.executable, "-m", "uv", "--quiet"  # for the dependencies, on which pip takes minutes
pytestmark = pytest.mark.slow


def run(*command, status=0, variables=(), **options):
    ours = ("PYTHON", "MAKE", "VENV", "JAXBANDIT_KERNELS", "INSTALL")
    env = {k: x for k, x in os.environ.items() if not k.startswith(ours)} | dict(variables)
    done = subprocess.run(command, capture_output=True, text=True, env=env, **options)
    assert done.returncode == status, done.stdout + done.stderr
    return done


@pytest.fixture(scope="module")
def clone(tmp_path_factory):
    if not (ROOT / ".git").exists() or not shutil.which("git"):
        pytest.skip("needs a git checkout")
    folder = tmp_path_factory.mktemp("release") / "clone"
    run("git", "clone", ROOT, folder)
    return folder


@pytest.fixture(scope="module")
def venv(tmp_path_factory):
    folder = tmp_path_factory.mktemp("venv")
    run(*UV, "venv", "--python", sys.executable, folder)
    yield folder
    shutil.rmtree(folder)


def install(venv, target, clone, *extras):
    """From wheels alone, and at the lowest versions on the oldest Python. Others lack wheels."""
    project = tomllib.loads((clone / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    needed = sum((project["optional-dependencies"][x] for x in extras), project["dependencies"])
    assert all(">=" in x for x in needed), "each needs a lowest version"
    oldest = project["requires-python"] == f">={sys.version_info.major}.{sys.version_info.minor}"
    pins = [x.replace(">=", "==") if oldest else x for x in needed]
    run(*UV, "pip", "install", "--python", venv, "--only-binary=:all:", target, *pins)


@pytest.fixture(scope="module")
def wheel(clone, tmp_path_factory):
    """As pip builds it from a git URL."""
    folder = tmp_path_factory.mktemp("wheel")
    url = f"git+{clone.as_uri()}"
    run(sys.executable, "-m", "pip", "wheel", "--no-deps", "--wheel-dir", folder, url)
    (found,) = folder.glob("*.whl")
    return found


def test_an_install_reproduces_and_names_a_missing_extra(wheel, clone, venv, tmp_path):
    assert "jaxbandit/py.typed" in zipfile.ZipFile(wheel).namelist()
    assert wheel.name.endswith("-any.whl") == (not build.compiler())
    install(venv, wheel, clone)
    jaxbandit = venv / "bin/jaxbandit"

    said = run(jaxbandit, "reproduce", *SMALL, "--out", "out", cwd=tmp_path).stderr
    assert ("kernels, in float32" if build.compiler() else "through XLA") in said
    assert len(pd.read_csv(tmp_path / "out/summary.csv")) == 6
    assert (tmp_path / "out/regret.png").exists()
    pd.DataFrame({"x": [1, 2], "y": ["a", "b"]}).to_excel(tmp_path / "table.xlsx")
    for flags, extra in (
        (["scenario-1", "--slurm"], "slurm"),
        (["table.xlsx", "--label", "y"], "excel"),
    ):
        refused = run(jaxbandit, "sweep", "--out", "more", "--env", *flags, cwd=tmp_path, status=2)
        assert f"pip install '.[{extra}]'" in refused.stderr


EXTRAS_AT_WORK = """
import os, runpy, sys
import jaxbandit as jb, pandas as pd
from distributed import Client

pd.DataFrame({"x": [1.0, 2.0, 3.0, 4.0], "y": list("abab")}).to_excel("table.xlsx", index=False)
experiment = jb.Experiment(jb.envs.Table("table.xlsx", label="y"), jb.Greedy(), replications=2)
local = {"processes": False, "n_workers": 1, "threads_per_worker": 1, "protocol": "tcp://"}
with Client(**local, host="127.0.0.1", dashboard_address="127.0.0.1:0") as client:
    jb.run(experiment, "dask", executor=client.get_executor(), tasks=1)
jb.run(experiment, "slurm", slurm=jb.Slurm(wait=False), tasks=1, load=False)
# What the job's script would start.
os.environ.update(SLURM_JOB_ID="7", SUBMITIT_EXECUTOR="slurm")
sys.argv[1:] = ["slurm/slurm"]
runpy.run_module("submitit.core._submit", run_name="__main__")
assert jb.load("slurm").data["regret"].equals(jb.load("dask").data["regret"])
"""


def test_the_extras_work_at_their_lowest_versions(wheel, clone, venv, tmp_path):
    """It comes after the test above, which needs them to be missing."""
    install(venv, wheel, clone, "slurm", "dask", "excel")
    for name in ("sbatch", "srun", "scontrol"):
        (tmp_path / name).write_text("#!/bin/sh\necho Submitted batch job 7\n")
        (tmp_path / name).chmod(0o755)
    path = {"PATH": f"{tmp_path}{os.pathsep}{os.environ['PATH']}"}
    run(venv / "bin/python", "-c", EXTRAS_AT_WORK, cwd=tmp_path, variables=path)


def test_make_reproduce_sets_itself_up_in_a_fresh_clone_without_a_compiler(clone):
    """With pip, and the newest versions."""
    command = "make", "reproduce", f"PYTHON={sys.executable}", f"ARGS={' '.join(SMALL)}"
    variables = {"CXX": "no-such-compiler", "PIP_COMPILE": "0"}  # bytecode takes pip a minute
    said = run(*command, cwd=clone, variables=variables).stderr
    assert "the kernels are not built; there is no C++ compiler" in said
    assert len(list(clone.glob("results/*/regret.png"))) == 1
    assert run("git", "status", "--porcelain", cwd=clone).stdout == ""
    shutil.rmtree(clone / ".venv")


@pytest.mark.parametrize(
    ("system", "tag"),
    [
        ("macosx-14.6-arm64", "macosx_14_0_arm64"),
        ("macosx-15-arm64", "macosx_15_0_arm64"),
        ("macosx-10.9-x86_64", "macosx_10_9_x86_64"),
        ("linux-x86_64", "linux_x86_64"),
    ],
)
def test_a_wheel_has_a_tag_that_pip_takes(system, tag, monkeypatch):
    hook = runpy.run_path(ROOT / "hatch_build.py")
    monkeypatch.setattr(sysconfig, "get_platform", lambda: system)
    assert hook["platform_tag"]() == tag
