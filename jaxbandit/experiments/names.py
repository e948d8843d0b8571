"""The names by which experiment files and the command line know policies, problems and metrics."""

import itertools
from collections.abc import Callable
from functools import partial
from typing import Any

from jaxbandit import envs, models
from jaxbandit.metrics.basic import BASIC
from jaxbandit.metrics.diagnostics import diagnostics
from jaxbandit.policies.auto import Auto
from jaxbandit.policies.elimination import PhasedElimination
from jaxbandit.policies.epsilon_greedy import EpsilonGreedy
from jaxbandit.policies.greedy import Greedy
from jaxbandit.policies.ids import IDS
from jaxbandit.policies.lingape import LinGapE
from jaxbandit.policies.linimed import LinIMED
from jaxbandit.policies.linmed import LinMED
from jaxbandit.policies.oful import OFUL
from jaxbandit.policies.randucb import RandUCB
from jaxbandit.policies.recommended import recommended
from jaxbandit.policies.roful import Roful
from jaxbandit.policies.sieve import Sieved, SievedGreedy
from jaxbandit.policies.squarecb import SquareCB
from jaxbandit.policies.static_design import StaticDesign
from jaxbandit.policies.stopped import Stopped
from jaxbandit.policies.thompson import ThompsonSampling
from jaxbandit.policies.uniform import Uniform

POLICIES: dict[str, Callable[..., Any]] = {
    "greedy": Greedy,
    "oful": OFUL,
    "ts": ThompsonSampling,
    "sg": SievedGreedy,
    "sieved": Sieved,
    "roful": Roful,
    "recommended": recommended,
    "auto": Auto,
    "uniform": Uniform,
    "epsilon-greedy": EpsilonGreedy,
    "randucb": RandUCB,
    "linimed": LinIMED,
    "linmed": LinMED,
    "squarecb": SquareCB,
    "ids": IDS,
    "phased-elimination": PhasedElimination,
    "static-design": StaticDesign,
    "lingape": LinGapE,
    "stopped": Stopped,
}

MODELS: dict[str, Callable[..., Any]] = {
    "ridge": models.Ridge,
    "mixture": models.Mixture,
    "logistic": models.Logistic,
    "lasso": models.Lasso,
    "kernel": models.Kernel,
}

_CORNERS = tuple(itertools.product((-0.5, 0.5), repeat=4))
_RATES = (0.1, 0.15, 0.2, 0.25, 0.3, 0.35, 0.4, 0.45, 0.5, 0.6)

ENVS: dict[str, Callable[..., Any]] = {
    "scenario-1": envs.SharedContext,
    "scenario-2": envs.Sphere,
    "shared-context": envs.SharedContext,
    "sphere": envs.Sphere,
    "ball": envs.Ball,
    "k-armed": envs.KArmed,
    "fixed-actions": partial(envs.FixedActions, actions=_CORNERS),
    "end-of-optimism": envs.EndOfOptimism,
    "many-arms": partial(envs.Sphere, num_arms=500, dim=20, norm=1.0),
    "grouped": envs.Grouped,
    "low-diversity": envs.LowDiversity,
    "wrong-prior": partial(envs.Grouped, prior_var=0.1, theta_mean=1.0, theta_var=1.0),
    "bounded": partial(envs.KArmed, noise="bounded"),
    "heavy-tailed": partial(envs.KArmed, noise="heavy-tailed"),
    "bernoulli": partial(envs.KArmed, theta=_RATES, noise="bernoulli", noise_sd=0.5),
    "delayed": partial(envs.Grouped, delay=100),
    "batched": partial(envs.KArmed, batch=50),
    "table": envs.Table,
    "replay": envs.Replay,
}

METRICS = {metric.name: metric for metric in (*BASIC, *diagnostics())}
