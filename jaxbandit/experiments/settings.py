"""Expanding an experiment's sweeps into settings, each with a name, an id and a precision."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import jax
import numpy as np

from jaxbandit.core.component import Component, Sweep, expand, parameters
from jaxbandit.core.spec import Spec
from jaxbandit.envs.protocol import Environment
from jaxbandit.envs.rows import mean_reward
from jaxbandit.errors import InputError, doubts_kept
from jaxbandit.experiments.identity import describe, fingerprint
from jaxbandit.models.logistic import Logistic, check_click_rate
from jaxbandit.models.ridge import float32_suffices
from jaxbandit.policies.best_arm import OnFixedArms
from jaxbandit.policies.protocol import Policy
from jaxbandit.policies.rule import assumed, resolved
from jaxbandit.policies.sieve import constant_rate
from jaxbandit.policies.stopped import limits_of, model_within
from jaxbandit.store.requests import of_environment


@dataclass(frozen=True, eq=False)
class Variant:
    """A policy or an environment with one value for each parameter."""

    name: str
    component: Any
    swept: dict[str, Any]  # the values that tell it from the other variants of that name

    @cached_property
    def label(self) -> str:
        values = self.swept.items()
        parts = (f"{k}={x if isinstance(x, str) else format(x, '.15g')}" for k, x in values)
        return f"{self.name}({', '.join(parts)})" if values else self.name

    @cached_property
    def described(self) -> Any:
        return describe(self.component)

    @cached_property
    def leaves(self) -> str:
        """A fingerprint of all its numbers and arrays."""
        return fingerprint(describe(jax.tree.leaves(self.component)))


class Problem(Variant):
    """A variant of an environment."""

    @property
    def env(self) -> Environment:
        return self.component

    @cached_property
    def spec(self) -> Spec:
        spec = self.env.spec
        if not isinstance(spec, Spec):
            raise InputError(
                f"The spec of {self.name} must be a property that returns a jb.envs.Spec."
            )
        return spec

    @cached_property
    def id(self) -> str:
        return fingerprint([self.name, self.described])


@dataclass(frozen=True, eq=False)
class Setting:
    """One policy, with one value for each parameter, on one problem."""

    label: str
    problem: Problem
    given: Variant
    policy: Policy  # with numbers for λ, σ and its named radii
    dtype: str
    accurate: bool  # whether `dtype` is known to be
    columns: dict[str, Any]
    shared: Any  # whatever else was asked for, as plain data
    doubts: list[str]  # about its results, before it has run

    @cached_property
    def id(self) -> str:
        given = self.given
        return fingerprint([self.problem.id, given.name, given.described, self.dtype, self.shared])

    @property
    def rate(self) -> float | None:
        return constant_rate(self.policy)

    def as_data(self) -> dict[str, Any]:
        """The manifest's entry, but for its code hashes."""
        given = parameters(self.given.component)
        return {
            "id": self.id,
            "label": self.label,
            "env": self.problem.label,
            "policy": self.given.name,
            "dtype": self.dtype,
            "sieved": self.rate is not None,
            "parameters": self.columns,
            "swept": list(self.given.swept),
            "named": {name: x for name, x in given.items() if isinstance(x, str)},
        }


def problems(envs: Mapping[str, Environment]) -> list[Problem]:
    return [Problem(*variant) for variant in _variants(envs)]


def settings(
    found: list[Problem],
    policies: Mapping[str, Policy],
    horizon: int,
    dtype: str | None,
    shared: Any,
) -> list[Setting]:
    """Every policy on every problem."""
    variants, made = [Variant(*variant) for variant in _variants(policies)], []
    for problem in found:
        prefix = f"{problem.label}/" if len(found) > 1 else ""
        swept = {f"env_{key}": value for key, value in problem.swept.items()}
        for given in variants:
            with doubts_kept() as doubts:
                policy = resolved(given.component, problem.spec, horizon)
                model = model_within(policy)
                if isinstance(model, Logistic) and not model.exact:
                    check_click_rate(
                        mean_reward(problem.env), parameters(policy).get("prior_var", 1)
                    )
            forgets = getattr(model, "discount", None) is not None
            suffices = float32_suffices(assumed(policy, problem.spec), horizon, forgets)
            suffices &= limits_of(policy).suits_float32(model, problem.spec)
            # Finding the best arm compares small gaps, after many plays of the same arms.
            suffices &= not isinstance(policy, OnFixedArms)
            columns = _columns(given.name, policy) | swept
            suffices &= not any(isinstance(x, float) and abs(x) > 1e30 for x in columns.values())
            chosen = dtype or ("float32" if suffices else "float64")
            precision = chosen, suffices or chosen == "float64"
            label = prefix + given.label
            made.append(Setting(label, problem, given, policy, *precision, columns, shared, doubts))
    if len({setting.label for setting in made}) < len(made):
        raise InputError("Two settings have the same label. Rename a policy or an environment.")
    return made


def _variants(components: Mapping[str, Component]) -> Iterator[tuple[str, Any, dict[str, Any]]]:
    for name, component in components.items():
        lists = parameters(component).items()
        names = [key for key, values in lists if isinstance(values, Sweep) and len(values) > 1]
        for variant in expand(component):
            values = parameters(variant) if names else {}
            yield name, variant, {key: values[key] for key in names}


def _columns(name: str, policy: Policy) -> dict[str, Any]:
    columns = {
        k: x.item() if isinstance(x, np.generic) else x for k, x in parameters(policy).items()
    }
    for key in filter(of_environment, columns):
        raise InputError(
            f"In the results, a name that starts with env_ is the environment's. Rename the "
            f"parameter {key!r} of {name!r}."
        )
    return columns
