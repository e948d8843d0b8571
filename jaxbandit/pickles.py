"""Keeping old pickles readable. A pickle names the module of each class, and some have moved."""

import importlib
import sys
import types
from typing import Any

# For each module of version 0.1 that is gone or has changed: where its classes are now.
_MOVED: dict[str, dict[str, Any]] = {
    "engine.probes": {"Probe": None, "_regret": None},
    "experiments.replaying": {"_accepted": None, "_reward": None, "_square": None},
    "experiments.slurm": {"Slurm": "running.slurm"},
    "experiments.tune": {"Tuned": "tuning.tune"},
    "results.manifest": {"Manifest": "store.manifest"},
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
        home = homes[name]
        return getattr(importlib.import_module(f"jaxbandit.{home}"), name) if home else _Unused


def register() -> None:
    """Make the old names importable. Nothing is loaded until a pickle asks."""
    for name in _MOVED:
        sys.modules.setdefault(f"jaxbandit.{name}", _Alias(f"jaxbandit.{name}"))
