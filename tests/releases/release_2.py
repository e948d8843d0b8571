"""The calls that release 2 adds to those of `release_1.py`, written with its public names only.

`tests/fixtures/release-2` holds what they gave at commit 6d174f1. To make it again, run this file
as a script with that commit on the path. Never run it with a later one.
"""

import pickle

import numpy as np
import release_1

import jaxbandit as jb

FIXTURES = release_1.FIXTURES.with_name("release-2")
VERSION = "0.2.0"
PINNED = FIXTURES / "arms.npz"
FOLDERS = ("vector", "weighted", "ball")


def policies():
    return {
        "auto": jb.Auto(),
        "sieved": jb.Sieved(jb.Auto(), 0.8, radius="mixture"),
        "linmed": jb.LinMED(["logdet:0.01", 1.0]),
    }


ENVS = {name: release_1.ENVS[name] for name in ("fixed-actions", "delayed-and-batched", "log")}
ENVS["items"] = lambda: jb.envs.Replay(
    *(release_1.FIXTURES / "log.csv", "offer", "paid", "chance"),
    estimator="weighted",
    items={
        "offer": (names := release_1.ENVS["log"]().arms),
        "size": np.sqrt(np.arange(len(names))),
    },
    quiet=True,
)


def forgetful():
    return {
        "sg": jb.SievedGreedy([0.3, 1], 2.0, discount=0.9),
        "ts": jb.ThompsonSampling(discount=[0.9, 1]),
        "forgetful-auto": jb.Auto(discount=0.95),
    }


MOVING = {
    "drifting": lambda: jb.envs.Grouped(3, 2, 2, theta_drift=0.05),
    "switching": lambda: jb.envs.Sphere(20, 3, redraw=False, theta_switches=[40], delay=2),
}


def arms(env):
    """{key in the fixture: (replication, round) arms} in float64."""
    sizes = release_1.HORIZON, release_1.REPLICATIONS, release_1.SEED
    given = forgetful() if env in MOVING else policies()
    results = jb.simulate((ENVS | MOVING)[env](), given, *sizes, dtype="float64", record="arm")
    return {f"{env}/{x['setting'].item()}": x.values.astype(np.int8) for x in results.data["arm"]}


def learnt(policy):
    """The state of a user's own loop, after a few rewards."""
    state = policy.init(jb.envs.Spec(3, 2, 1.0), 50)
    for t in range(6):
        state = policy.update(state, t % 3, np.array([np.cos(t), np.sin(t)]), t / 4)
    return state


def objects():
    """What a user may have pickled."""
    kept = policies() | forgetful()
    single = [jb.OFUL(2.0), jb.Greedy(discount=0.9), jb.Auto(), jb.Auto(discount=0.95)]
    parts = [jb.simulate(jb.envs.KArmed(3), jb.Greedy(), 20, 2, seed) for seed in (0, 1)]
    return {
        "experiment": jb.Experiment(MOVING["drifting"](), kept, dtype="float64"),
        "states": [(policy, learnt(policy)) for policy in single],
        "results": parts[0],
        "merged": jb.merge(parts),
    }


if __name__ == "__main__":
    pinned = map(arms, ENVS | MOVING)
    np.savez_compressed(PINNED, **{key: x for each in pinned for key, x in each.items()})
    (FIXTURES / "objects.pickle").write_bytes(pickle.dumps(objects()))
    for name in FOLDERS:
        release_1.make_folder(FIXTURES / f"{name}.toml")
