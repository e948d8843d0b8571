"""What only older releases need: the modules that their pickles name, and manifests of format 1."""

import pkgutil
import sys
import types
from pathlib import Path
from typing import Any

# Each module of these old folders has the same name in the new one.
_FOLDERS = {
    "base": "core",
    "diagnosis": "theory.diagnosis",
    "running": "experiments",
    "tables": "data",
}
_MODULES = {
    "actions.design": "core.optimal_design",
    "actions.listed": "core.actions",
    "envs.layouts": "envs.rows",
    "envs.shuffle": "envs.rows",
    "results.manifest": "store.manifest",
    "tuning.tune": "experiments.tune",
}
# For each other module that is gone: where its classes are now, and by what name.
_CLASSES: dict[str, dict[str, str | None]] = {
    "engine.digest": {"Digest": None},
    "engine.probes": {"Probe": None, "_regret": None},
    "experiments.design": {"Design": "experiments.prepared:Prepared"},
    "experiments.replaying": {"_accepted": None, "_reward": None, "_square": None},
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
}
# Every other variable of format 1 is a sum over the rounds so far.
_SAMPLED = ("arm", "reward", "mean", "width", "expansion")


class _Unused:
    """Stands in for what an old `Experiment` had cached, and nothing reads any more."""

    def __new__(cls, *_: Any) -> "_Unused":
        return super().__new__(cls)


class _Alias(types.ModuleType):
    """An old module. It has the names of its `successor`, or those that `_CLASSES` lists."""

    def __init__(self, name: str, successor: str | None) -> None:
        super().__init__(f"jaxbandit.{name}")
        self._successor, self._homes = successor, _CLASSES.get(name, {})

    def __getattr__(self, name: str) -> Any:
        if self._successor and not name.startswith("__"):
            return pkgutil.resolve_name(f"jaxbandit.{self._successor}:{name}")
        if name not in self._homes:
            raise AttributeError(f"module {self.__name__!r} has no attribute {name!r}")
        home = self._homes[name]
        return pkgutil.resolve_name(f"jaxbandit.{home}") if home else _Unused


def register_old_modules() -> None:
    """Make the old names importable. Nothing is loaded until a pickle asks."""
    packages = *_FOLDERS, "actions", "posterior", "tuning"
    successors: dict[str, str | None] = {**dict.fromkeys([*packages, *_CLASSES]), **_MODULES}
    for old, new in _FOLDERS.items():
        for path in Path(__file__).parent.joinpath(*new.split(".")).glob("[a-z]*.py"):
            successors[f"{old}.{path.stem}"] = f"{new}.{path.stem}"
    for name, successor in successors.items():
        sys.modules.setdefault(f"jaxbandit.{name}", _Alias(name, successor))


def from_format_1(content: dict[str, Any]) -> dict[str, Any]:
    """Format 1 has no kinds and no marks, and only its labels say what was swept."""
    policies, settings = content["experiment"]["policies"], []
    for entry in content["settings"]:
        own = entry["label"].removeprefix(f"{entry['env']}/").removeprefix(entry["policy"])
        pairs = (part.partition("=") for part in own[1:-1].split(", "))
        swept = {name: text for name, _, text in pairs if name in entry["parameters"]}
        given = _given(policies[entry["policy"]], entry["parameters"]) | swept
        named = {name: x for name, x in given.items() if isinstance(x, str) and x[:1].isalpha()}
        settings.append(entry | {"swept": list(swept), "named": named, "marks": [""]})
    kinds = {name: "sampled" if name in _SAMPLED else "cumulative" for name in content["variables"]}
    return content | {"settings": settings, "kinds": kinds}


def _given(policy: dict[str, Any], parameters: dict[str, Any]) -> dict[str, Any]:
    """The radii as they were given. One that is left out had format 1's default."""
    inner = policy.get("inner", {})
    given = {
        "radius": policy.get("radius", "rho"),
        "inner_radius": inner.get("radius", "rho"),
        "inflation": policy.get("inflation", inner.get("inflation")),
    }
    single = {name: x[0] if isinstance(x, list) else x for name, x in given.items()}
    return {name: x for name, x in single.items() if name in parameters}
