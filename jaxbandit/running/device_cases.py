"""What `check-device` runs: every policy, every model, and every path that only a GPU takes."""

from functools import partial
from typing import Any, NamedTuple

import numpy as np

from jaxbandit import envs, models
from jaxbandit.experiments.design import Design
from jaxbandit.experiments.experiment import Experiment
from jaxbandit.experiments.names import POLICIES
from jaxbandit.policies.auto import Auto
from jaxbandit.policies.oful import OFUL
from jaxbandit.policies.roful import Roful
from jaxbandit.policies.rule import Rule
from jaxbandit.policies.sieve import Sieved, SievedGreedy
from jaxbandit.policies.stopped import Stopped
from jaxbandit.policies.thompson import ThompsonSampling
from jaxbandit.running.presets import paper

# Every named policy is run with its defaults, unless it is here.
_NEED_ARGUMENTS = {
    "sieved": Sieved(ThompsonSampling()),
    "roful": Roful(lambda view: view.sample() + view.width),
    "stopped": Stopped(ThompsonSampling(4.0)),
}


class Case(NamedTuple):
    """One comparison of a device with the CPU."""

    env: Any
    policies: Any
    wide: bool = False  # planned as a large job is, whatever its size; if not, as a small one
    horizon: int | None = 600  # the most; None takes what is asked, and so its replications
    rounding: float = 1e-9  # how far two final regrets may differ in float64, as a share
    resumed: bool = False  # whether to run it from checkpoints too
    record: tuple[str, ...] = ()

    def experiments(self, horizon: int, replications: int) -> dict[str, Experiment]:
        """In float64, and in float32 if any setting is by default."""
        if self.horizon is not None:
            horizon, replications = min(horizon, self.horizon), min(replications, 32)
        asked = partial(
            Experiment, self.env, self.policies, horizon, replications, record=self.record
        )
        coarse = any(setting.dtype == "float32" for setting in Design(asked()).settings)
        return ({"float32": asked()} if coarse else {}) | {"float64": asked(dtype="float64")}


def of_the_paper() -> dict[str, Case]:
    asked = {f"scenario-{n}": paper(n, "rho", 1, 1, seed=0) for n in (1, 2)}
    return {name: Case(x.envs, x.policies, horizon=None) for name, x in asked.items()}


def for_a_gpu() -> dict[str, Case]:
    """The cases by name, the plainest first. A new model or path needs a line here."""
    rates = SievedGreedy(np.linspace(0, 1, 101))
    named = {name: _NEED_ARGUMENTS.get(name) or make() for name, make in POLICIES.items()}
    grouped, fixed = envs.SharedContext(5, 4), envs.Sphere(40, 6, redraw=False)
    few = envs.Sphere(8, 3, 1.0, redraw=False, noise_sd=0.3)
    clicks, sparse = envs.Sphere(10, 8, 2.0, link="logistic"), envs.Sphere(10, 16, sparsity=3)
    # On a ball, rounding grows into another path, so only the first rounds can agree.
    brief: Any = {"horizon": 12, "rounding": 1e-4}
    return of_the_paper() | {
        "101 rates": Case(envs.SharedContext(), rates, wide=True, horizon=None, resumed=True),
        "dense, wide": Case(envs.Sphere(10, 48), _rules(), wide=True),
        "fixed arms": Case(fixed, _rules(), wide=True),
        "late rewards": Case(envs.Grouped(3, 2, 2, delay=2, batch=5, availability=0.7), _rules()),
        "discount": Case(grouped, _rules(discount=0.99)),
        "every rule": Case(grouped, {k: x for k, x in named.items() if isinstance(x, Rule)}),
        "best arm": Case(
            few,
            {k: x for k, x in named.items() if not isinstance(x, Rule)},
            record=("stopping_time",),
        ),
        "rescale": Case(grouped, Auto(rescale=True)),
        "logistic": Case(clicks, _rules(model=models.Logistic())),
        "exact logistic": Case(clicks, _rules(model=models.Logistic(exact=True)), horizon=200),
        "lasso": Case(sparse, _rules(model=models.Lasso(threshold=1.0)), horizon=200),
        "kernel": Case(grouped, _rules(model=models.Kernel(4.0)), horizon=200),
        "kernel, fixed": Case(fixed, _rules(model=models.Kernel(4.0))),
        "ball": Case(envs.Ball(3, axes=[1, 1.5, 2]), _rules(), **brief),
        "large ball": Case(envs.Ball(24, axes=np.linspace(1, 2, 24)), OFUL(2.0), **brief),
    }


def _rules(**learning: Any) -> dict[str, Any]:
    """One rule that reads a model's widths, and one that reads its draws."""
    return {"sg": SievedGreedy([0.5, 1.0], 2.0, **learning), "ts": ThompsonSampling(**learning)}
