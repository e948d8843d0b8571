"""Expanding an experiment's sweeps into settings, each with a name, an id and a precision."""

import math
import warnings
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from jaxbandit.base.component import Component, Sweep, expand, parameters
from jaxbandit.base.spec import Spec
from jaxbandit.engine.accuracy import float32_suffices
from jaxbandit.envs.protocol import Environment
from jaxbandit.errors import InputError, PrecisionWarning
from jaxbandit.experiments.identity import describe, fingerprint
from jaxbandit.policies.protocol import Policy
from jaxbandit.policies.rule import Rule
from jaxbandit.policies.sieve import Sieved

MOST_SETTINGS = 200_000
# Names that the results use for something else.
_TAKEN = {"env", "policy", "setting", "replication", "round", "dtype", "horizon", "replications"}


@dataclass(frozen=True, eq=False)
class Problem:
    """An environment with one value for each parameter."""

    label: str
    env: Environment
    spec: Spec
    mark: str
    swept: dict[str, Any]


@dataclass(frozen=True, eq=False)
class Setting:
    """One policy, with one value for each parameter, on one problem."""

    id: str
    label: str
    problem: Problem
    name: str
    policy: Policy  # with numbers for λ, σ and its named radii
    dtype: str
    columns: dict[str, Any]

    @property
    def believed(self) -> Spec:
        """The problem as the policy takes it to be."""
        return _believed(self.policy, self.problem.spec)

    def as_data(self) -> dict[str, Any]:
        """The manifest's entry."""
        return {
            "id": self.id,
            "label": self.label,
            "env": self.problem.label,
            "policy": self.name,
            "dtype": self.dtype,
            "sieved": isinstance(self.policy, Sieved),
            "parameters": self.columns,
        }


def count(components: Mapping[str, Component]) -> int:
    """How many variants `components` expand to, without expanding them."""
    sweeps = [_swept(component).values() for component in components.values()]
    return sum(math.prod(map(len, lists)) for lists in sweeps)


def problems(envs: Mapping[str, Environment]) -> list[Problem]:
    found = []
    for name, swept, env in _variants(envs):
        columns = {f"env_{key}": value for key, value in swept.items()}
        mark = fingerprint([name, describe(env)])
        found.append(Problem(_label(name, swept), env, env.spec, mark, columns))
    return found


def settings(
    found: list[Problem], policies: Mapping[str, Policy], horizon: int, dtype: str | None, run: Any
) -> list[Setting]:
    """Every policy on every problem. `run` is whatever else a result depends on."""
    variants = [(*variant, describe(variant[2])) for variant in _variants(policies)]
    made, coarse = [], []
    for problem in found:
        prefix = f"{problem.label}/" if len(found) > 1 else ""
        for name, swept, given, described in variants:
            policy = given._resolved(problem.spec, horizon) if isinstance(given, Rule) else given
            label = prefix + _label(name, swept)
            accurate = float32_suffices(_believed(policy, problem.spec), horizon)
            if dtype == "float32" and not accurate:
                coarse.append(label)
            chosen = dtype or ("float32" if accurate else "float64")
            mark = fingerprint([problem.mark, name, described, chosen, run])
            columns = _columns(name, policy) | problem.swept
            made.append(Setting(mark, label, problem, name, policy, chosen, columns))
    if coarse:
        warnings.warn(
            f"float32 may not be accurate for {coarse[0]!r} over {horizon:,} rounds: the actions "
            "are long for the noise level, or can repeat. Use dtype='float64', or leave dtype out.",
            PrecisionWarning,
            stacklevel=4,
        )
    if len({setting.label for setting in made}) < len(made):
        raise InputError("Two settings have the same label. Rename a policy or an environment.")
    return made


def _believed(policy: Policy, spec: Spec) -> Spec:
    if isinstance(policy, Rule):
        return policy._believed(spec)
    return spec._with(noise_sd=spec.noise_sd or 1.0)


def _swept(component: Component) -> dict[str, Sweep]:
    return {name: x for name, x in parameters(component).items() if isinstance(x, Sweep)}


def _variants(components: Mapping[str, Any]) -> Iterator[tuple[str, dict[str, Any], Any]]:
    for name, component in components.items():
        names = [key for key, values in _swept(component).items() if len(values) > 1]
        for variant in expand(component):
            values = parameters(variant) if names else {}
            yield name, {key: values[key] for key in names}, variant


def _label(name: str, swept: dict[str, Any]) -> str:
    parts = (f"{k}={x if isinstance(x, str) else format(x, '.15g')}" for k, x in swept.items())
    return f"{name}({', '.join(parts)})" if swept else name


def _columns(name: str, policy: Policy) -> dict[str, Any]:
    columns = {
        k: x.item() if isinstance(x, np.generic) else x for k, x in parameters(policy).items()
    }
    for key in columns.keys() & _TAKEN:
        raise InputError(f"The results use the name {key!r}. Rename that parameter of {name!r}.")
    return columns
