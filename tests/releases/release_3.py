"""The policies and models that release 3 adds, written with its public names only.

`tests/fixtures/release-3` holds the arms that they gave. This file makes it, as a script. Never run
it with a later release.
"""

import jax
import numpy as np
import release_1

import jaxbandit as jb

PINNED = release_1.FIXTURES.with_name("release-3") / "arms.npz"


def policies():
    return {
        "phased-elimination": jb.PhasedElimination(0.5, stop=True),
        "static-design": jb.StaticDesign(),
        "lingape": jb.LinGapE(),
        "stopped": jb.Stopped(jb.ThompsonSampling(6.0), threshold="heuristic"),
    }


def models():
    return {
        "logistic": jb.ThompsonSampling(model=jb.models.Logistic()),
        "lasso": jb.ThompsonSampling(model=jb.models.Lasso(0.05)),
        "kernel": jb.ThompsonSampling(model=jb.models.Kernel()),
        "rescale": jb.Auto(rescale=True),
    }


def arms(name):
    """(round,), of one run in float64."""
    if name in policies():
        env = jb.envs.Sphere(8, 3, 1.0, redraw=False, noise_sd=0.05)
    else:
        env = jb.envs.Sphere(5, 4, 2.0, link="logistic", sparsity=2)
    with jax.enable_x64(True):
        run = jax.jit(lambda: jb.rollout(env, (policies() | models())[name], 150, release_1.SEED))
        return np.asarray(run().arm, np.int8)


if __name__ == "__main__":
    PINNED.parent.mkdir(exist_ok=True)
    np.savez_compressed(PINNED, **{name: arms(name) for name in policies() | models()})
