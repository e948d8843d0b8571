"""The calls that release 3 adds to those of the first two, written with its public names only.

`tests/fixtures/release-3` holds what they gave at commit 58d350f. To make it again, run this file
as a script with that commit on the path. Never run it with a later one.
"""

import pickle

import jax
import numpy as np
import release_1

import jaxbandit as jb
from jaxbandit.models import Kernel, Lasso, Logistic

FIXTURES = release_1.FIXTURES.with_name("release-3")
VERSION = "0.2.0"
PINNED = FIXTURES / "arms.npz"
FOLDERS = ("stopping", "models")
HORIZON = 150


def policies():
    return {
        "phased-elimination": jb.PhasedElimination(0.5, stop=True),
        "static-design": jb.StaticDesign(),
        "lingape": jb.LinGapE(),
        "stopped": jb.Stopped(jb.ThompsonSampling(6.0), threshold="heuristic"),
    }


def models():
    return {
        "logistic": jb.ThompsonSampling(model=Logistic()),
        "exact": jb.SievedGreedy([0.3, 1], 2.0, model=Logistic(exact=True)),
        "lasso": jb.ThompsonSampling(model=Lasso(0.05)),
        "thresholded": jb.OFUL(1.0, model=Lasso(0.05, threshold=0.5, every=3, support=3)),
        "kernel": jb.ThompsonSampling(model=Kernel()),
        "matern": jb.SievedGreedy(0.5, 2.0, model=Kernel(2.0, "matern-1.5")),
        "rescale": jb.Auto(rescale=True),
    }


def _some(*names):
    return {name: models()[name] for name in names}


CALLS = {
    "best arm": lambda: (jb.envs.Sphere(8, 3, 1.0, redraw=False, noise_sd=0.05), policies()),
    "fresh arms": lambda: (jb.envs.Sphere(5, 4, 2.0, link="logistic", sparsity=2), models()),
    "fixed arms": lambda: (
        jb.envs.Sphere(20, 3, 2.0, redraw=False, link="logistic"),
        _some("kernel", "matern"),
    ),
    "grouped and late": lambda: (
        jb.envs.Grouped(3, 2, 2, link="logistic", delay=2, batch=3),
        _some("logistic", "exact"),
    ),
}


def arms(call):
    """{key in the fixture: (replication, round) arms} in float64. After a stop they are −1."""
    sizes = HORIZON, release_1.REPLICATIONS, release_1.SEED
    record = ["arm", "stopping_time"]
    played = jb.simulate(*CALLS[call](), *sizes, dtype="float64", record=record).data["arm"]
    return {f"{call}/{x['setting'].item()}": x.values.astype(np.int8) for x in played}


ARMS = np.array([[1.0, 0.0], [0.0, 1.0], [0.6, 0.8]], np.float32)


def learnt(policy):
    """The state of a user's own loop on `ARMS`, after a few rewards."""

    def learn(t, state):
        return policy.update(state, t % 3, jax.numpy.asarray(ARMS)[t % 3], t.astype(float) / 8)

    return jax.lax.fori_loop(0, 6, learn, policy.init(jb.envs.Spec(3, 2, 1.0), 50))


def objects():
    """What a user may have pickled."""
    single = _some("logistic", "lasso", "kernel", "rescale")
    single |= {"exact": jb.Greedy(model=Logistic(exact=True)), "lingape": jb.LinGapE()}
    single |= {"stopped": jb.Stopped(jb.OFUL(3.0))}
    env, record = jb.envs.KArmed(3, theta=[0, 1, 3]), ["stopping_time", "correct"]
    return {
        "experiment": jb.Experiment(*CALLS["best arm"](), HORIZON, record=record),
        "states": {name: (x, jax.jit(lambda x=x: learnt(x))()) for name, x in single.items()},
        "results": jb.simulate(env, jb.LinGapE(), 40, 2, record=record),
    }


if __name__ == "__main__":
    np.savez_compressed(PINNED, **{key: x for call in CALLS for key, x in arms(call).items()})
    (FIXTURES / "objects.pickle").write_bytes(pickle.dumps(objects()))
    for name in FOLDERS:
        release_1.make_folder(FIXTURES / f"{name}.toml")
