"""The flags that give an environment its arguments, for every command that has --env."""

import functools
import inspect
from collections.abc import Callable
from typing import Any

from jaxbandit.cli import options

_SWEEPABLE = ("delay", "batch", "estimator", "bands")


def _flags(
    assigned: options.Set = None,
    delay: options.Delay = None,
    batch: options.Batch = None,
    label: options.Label = None,
    rewards: options.Rewards = None,
    arm: options.Arm = None,
    reward: options.Reward = None,
    propensity: options.Propensity = None,
    costs: options.Costs = None,
    cost: options.Cost = None,
    estimator: options.Estimator = None,
    clip: options.Clip = None,
    event: options.Event = None,
    items: options.Items = None,
    interactions: options.Interactions = True,
    unavailable: options.Unavailable = None,
    bands: options.Bands = None,
    features: options.Features = None,
    drop: options.Drop = None,
    categorical: options.Categorical = None,
    missing: options.Missing = None,
    encoding: options.Encoding = None,
    delimiter: options.Delimiter = None,
    decimal: options.Decimal = None,
    header: options.Header = None,
    sheet: options.Sheet = None,
) -> None:
    """Only its signature is used."""


def with_env_flags(command: Callable[..., None]) -> Callable[..., None]:
    """Put the flags in place of the parameter `env_flags`, which gets those that were given."""
    flags, signature = inspect.signature(_flags).parameters, inspect.signature(command)

    @functools.wraps(command)
    def gathering(**given: Any) -> None:
        values = {name: given.pop(name) for name in flags}
        changed = {k: x for k, x in values.items() if x not in (flags[k].default, (), [])}
        command(**given, env_flags=changed)

    parameters = [
        flag.replace(kind=flag.KEYWORD_ONLY)
        for own in signature.parameters.values()
        for flag in (flags.values() if own.name == "env_flags" else [own])
    ]
    vars(gathering)["__signature__"] = signature.replace(parameters=parameters)
    return gathering


def env_arguments(env_flags: dict[str, Any]) -> dict[str, Any]:
    """The environment's arguments, with numbers and lists read from their text."""
    from jaxbandit.experiments.values import from_text, with_assignments

    arguments = {k: from_text(k, x) if k in _SWEEPABLE else x for k, x in env_flags.items()}
    assigned = arguments.pop("assigned", ())
    return with_assignments(arguments, assigned)
