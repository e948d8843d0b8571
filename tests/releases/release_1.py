"""The calls whose results release 1 has pinned, written with its public names only.

`tests/fixtures/release-1` holds what they gave at commit a2ae473. To make it again, run this file
as a script with that commit on the path. Never run it with a later one.
"""

import pickle
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np

import jaxbandit as jb

FIXTURES = Path(__file__).parents[1] / "fixtures" / "release-1"
VERSION = "0.1.0"
HORIZON, REPLICATIONS, SEED = 96, 2, 11
# Each is an experiment file in the fixtures. Its folder has the first half of the runs.
FOLDERS = ("own-code", "table", "log", "path-in-id")
SWEEP = ["sweep", "--env", "k-armed", "--alpha", "0:1:3", "--horizon", "30", "--replications", "3"]
DIAGNOSE = ["diagnose", "--env", "end-of-optimism", "--horizon", "4", "--replications", "2"]


def policies():
    return {
        "greedy": jb.Greedy(),
        "oful": jb.OFUL([2.0, "rho", "eta", "rho_double_prime"]),
        "logdet": jb.OFUL(["logdet", "logdet:0.1"], prior_var=0.3, noise_sd=0.7),
        "ts": jb.ThompsonSampling([0.5, 1.0]),
        "sg": jb.SievedGreedy([0, 0.3, 0.7, 1], radius=[3.0, "rho"]),
        "sieved": jb.Sieved(jb.ThompsonSampling(), [0.2, 0.9], radius="rho_prime"),
        "roful": jb.Roful(lambda view: view.sample() + view.upper - view.baseline, radius=1.5),
        "recommended": jb.recommended(),
        "uniform": jb.Uniform(),
        "epsilon-greedy": jb.EpsilonGreedy([0.05, 0.8], decay=[0, 0.5]),
        "randucb": jb.RandUCB(),
        "linimed": jb.LinIMED(["rho", 1.0]),
        "squarecb": jb.SquareCB(),
        "ids": jb.IDS(),
    }


def _fixed(*shape):
    """Irregular numbers that do not depend on NumPy's generator."""
    return np.sin(np.arange(1, np.prod(shape) + 1) ** 2.0).reshape(shape).round(6)


ENVS = {
    "dense": lambda: jb.envs.Sphere(5, 4, 2.0),
    "shared-context": lambda: jb.envs.SharedContext(4, 3),
    "grouped": lambda: jb.envs.Grouped(3, 2, 2, theta_mean=0.5, theta_var=2.0, noise="bounded"),
    "wide": lambda: jb.envs.Sphere(4, 256),
    "k-armed": lambda: jb.envs.KArmed(4, theta=[0.2, 0.5, 0.4, 0.6], noise="bernoulli"),
    "fixed-actions": lambda: jb.envs.FixedActions(_fixed(40, 3), noise="heavy-tailed"),
    "end-of-optimism": lambda: jb.envs.EndOfOptimism(),
    "low-diversity": lambda: jb.envs.LowDiversity(3, 3, availability=0.7),
    "recorded": lambda: jb.envs.Recorded(
        _fixed(96, 4, 3), _fixed(3), _fixed(96), _fixed(96, 4) < 2
    ),
    "delayed": lambda: jb.envs.Sphere(5, 4, 2.0, delay=3, availability=0.6),
    "batched": lambda: jb.envs.KArmed(4, batch=7),
    "delayed-and-batched": lambda: jb.envs.Grouped(3, 2, 2, delay=2, batch=5),
    "table": lambda: jb.envs.Table(FIXTURES / "table.csv", "kind", quiet=True),
    "log": lambda: jb.envs.Replay(FIXTURES / "log.csv", "offer", "paid", "chance", quiet=True),
}


def arms(env, names=None):
    """{setting's label: (replication, round) arms} in float64, of all policies or those named."""
    sizes = HORIZON, REPLICATIONS, SEED
    chosen = {name: x for name, x in policies().items() if names is None or name in names}
    results = jb.simulate(ENVS[env](), chosen, *sizes, dtype="float64", record=["arm"])
    played = results.data["arm"]
    return dict(zip(played["setting"].values, played.values.astype(np.int8), strict=True))


def assert_pinned(env, found):
    with np.load(FIXTURES / "arms.npz") as pinned:
        for label, arms in found.items():
            np.testing.assert_array_equal(arms, pinned[f"{env}/{label}"], err_msg=label)


def objects():
    """What a user may have pickled."""
    kept = {name: policy for name, policy in policies().items() if name != "roful"}
    env = jb.envs.SharedContext(4, 3)
    return {
        "policies": kept,
        "envs": {name: make() for name, make in ENVS.items()},
        "spec": env.spec,
        "experiment": jb.Experiment(env, kept, HORIZON, REPLICATIONS, SEED, dtype="float64"),
        "bound": jb.theory.general_bound(30, 0.2, 100, deviation=1),
    }


def make_folder(file):
    """Beside an experiment file: a folder with half its runs, and all their values as arrays."""
    shutil.rmtree(file.with_suffix(""), ignore_errors=True)
    jb.run(file, file.with_suffix(""), shard="0/2")
    values = {str(k): x.values for k, x in jb.run(file, file.with_name("whole")).data.items()}
    np.savez_compressed(file.with_suffix(".npz"), **values)
    shutil.rmtree(file.with_name("whole"))


def _make():
    pinned = {f"{env}/{label}": x for env in ENVS for label, x in arms(env).items()}
    np.savez_compressed(FIXTURES / "arms.npz", **pinned)
    (FIXTURES / "objects.pickle").write_bytes(pickle.dumps(objects()))
    for name in ("sweep", "diagnosis"):
        shutil.rmtree(FIXTURES / name, ignore_errors=True)
    for name in FOLDERS:
        make_folder(FIXTURES / f"{name}.toml")
    for name, command in (("sweep", SWEEP), ("diagnosis", DIAGNOSE)):
        subprocess.run([sys.executable, "-m", "jaxbandit", *command, "--out", name], cwd=FIXTURES)
    for large in ("bounds.png", "diagnostics.png"):
        (FIXTURES / "diagnosis" / large).unlink()


if __name__ == "__main__":
    _make()
