"""Keeping old pickles readable. A pickle names the module of each class, and some have moved."""

import pkgutil
import sys
import types
from typing import Any

# For each module of a release that is gone: where its classes are now, and by what name.
_MOVED: dict[str, dict[str, str | None]] = {
    "engine.probes": {"Probe": None, "_regret": None},
    "experiments.replaying": {"_accepted": None, "_reward": None, "_square": None},
    "experiments.slurm": {"Slurm": "running.slurm:Slurm"},
    "experiments.tune": {"Tuned": "tuning.tune:Tuned"},
    "posterior": {},
    "posterior.discounted": {"Discounted": "models.ridge:Discounted"},
    "posterior.gaussian": dict.fromkeys(["Gaussian", "Posterior"], "models.ridge:Gaussian"),
    "posterior.logistic": {x: f"models.logistic:{x}" for x in ("Laplace", "Online")},
    "posterior.mixture": {
        "Evidence": "models.mixture:Evidence",
        "Mixture": "models.mixture:Ridges",
    },
    "posterior.unitless": {
        "Block": "models.unitless:Block",
        "Rescaled": "models.mixture:Rescaled",
        "Unitless": "models.unitless:Unitless",
    },
    "results.manifest": {"Manifest": "store.manifest:Manifest"},
}


class _Unused:
    """Stands in for what an old `Experiment` had cached, and nothing reads any more."""

    def __new__(cls, *_: Any) -> "_Unused":
        return super().__new__(cls)


class _Alias(types.ModuleType):
    def __getattr__(self, name: str) -> Any:
        homes = _MOVED[self.__name__.removeprefix("jaxbandit.")]
        if name not in homes:
            raise AttributeError(f"module {self.__name__!r} has no attribute {name!r}")
        return pkgutil.resolve_name(f"jaxbandit.{homes[name]}") if homes[name] else _Unused


def register() -> None:
    """Make the old names importable. Nothing is loaded until a pickle asks."""
    for name in _MOVED:
        sys.modules.setdefault(f"jaxbandit.{name}", _Alias(f"jaxbandit.{name}"))
