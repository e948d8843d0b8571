"""A batched simulator for stochastic linear bandits, on CPU and GPU."""

import importlib
from typing import TYPE_CHECKING, Any

from jaxbandit import compat

if TYPE_CHECKING:
    from jaxbandit import envs, models, random, theory
    from jaxbandit.core.optimal_design import design
    from jaxbandit.engine.rollout import rollout
    from jaxbandit.errors import (
        InputError,
        JaxbanditError,
        PrecisionWarning,
        SimulationError,
        StoreError,
    )
    from jaxbandit.experiments.experiment import Experiment
    from jaxbandit.experiments.presets import sweep
    from jaxbandit.experiments.run import run
    from jaxbandit.experiments.simulate import simulate
    from jaxbandit.experiments.slurm import Slurm
    from jaxbandit.experiments.tune import tune
    from jaxbandit.metrics.protocol import Metric
    from jaxbandit.metrics.step import Step
    from jaxbandit.models.protocol import Model
    from jaxbandit.policies.auto import Auto
    from jaxbandit.policies.elimination import PhasedElimination
    from jaxbandit.policies.epsilon_greedy import EpsilonGreedy
    from jaxbandit.policies.greedy import Greedy
    from jaxbandit.policies.ids import IDS
    from jaxbandit.policies.lingape import LinGapE
    from jaxbandit.policies.linimed import LinIMED
    from jaxbandit.policies.linmed import LinMED
    from jaxbandit.policies.oful import OFUL
    from jaxbandit.policies.protocol import Decision, Policy
    from jaxbandit.policies.randucb import RandUCB
    from jaxbandit.policies.recommended import recommended
    from jaxbandit.policies.roful import Roful
    from jaxbandit.policies.rule import Rule
    from jaxbandit.policies.schedule import Schedule
    from jaxbandit.policies.sieve import Sieved, SievedGreedy
    from jaxbandit.policies.squarecb import SquareCB
    from jaxbandit.policies.static_design import StaticDesign
    from jaxbandit.policies.stopped import Stopped
    from jaxbandit.policies.thompson import ThompsonSampling
    from jaxbandit.policies.uniform import Uniform
    from jaxbandit.policies.view import View
    from jaxbandit.results.merging import merge
    from jaxbandit.results.report import report, status
    from jaxbandit.results.results import Results, load
    from jaxbandit.theory.diagnosis.diagnose import diagnose

__version__ = "0.4.0"
compat.register_old_modules()

# Each name is imported on first use, so that `jaxbandit --help` and `status` never load JAX.
_SUBMODULES = ("envs", "models", "random", "theory")
_HOMES = {
    "core.optimal_design": "design",
    "theory.diagnosis.diagnose": "diagnose",
    "engine.rollout": "rollout",
    "errors": "InputError JaxbanditError PrecisionWarning SimulationError StoreError",
    "experiments.experiment": "Experiment",
    "metrics.protocol": "Metric",
    "metrics.step": "Step",
    "models.protocol": "Model",
    "policies.auto": "Auto",
    "policies.elimination": "PhasedElimination",
    "policies.epsilon_greedy": "EpsilonGreedy",
    "policies.greedy": "Greedy",
    "policies.ids": "IDS",
    "policies.lingape": "LinGapE",
    "policies.linimed": "LinIMED",
    "policies.linmed": "LinMED",
    "policies.oful": "OFUL",
    "policies.protocol": "Decision Policy",
    "policies.randucb": "RandUCB",
    "policies.recommended": "recommended",
    "policies.roful": "Roful",
    "policies.rule": "Rule",
    "policies.schedule": "Schedule",
    "policies.sieve": "Sieved SievedGreedy",
    "policies.squarecb": "SquareCB",
    "policies.static_design": "StaticDesign",
    "policies.stopped": "Stopped",
    "policies.thompson": "ThompsonSampling",
    "policies.uniform": "Uniform",
    "policies.view": "View",
    "results.merging": "merge",
    "results.report": "report status",
    "results.results": "Results load",
    "experiments.presets": "sweep",
    "experiments.run": "run",
    "experiments.simulate": "simulate",
    "experiments.slurm": "Slurm",
    "experiments.tune": "tune",
}
_MODULE_OF = {name: module for module, names in _HOMES.items() for name in names.split()}
__all__ = sorted([*_SUBMODULES, *_MODULE_OF])

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        if name in _SUBMODULES:
            return importlib.import_module(f"{__name__}.{name}")
        if name not in _MODULE_OF:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(importlib.import_module(f"{__name__}.{_MODULE_OF[name]}"), name)

    def __dir__() -> list[str]:
        return [*__all__, "__version__"]
