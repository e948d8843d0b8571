"""What the results of a log are made of, as it has no regret. `results/replayed.py` reads them."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp

from jaxbandit.core.arrays import take
from jaxbandit.metrics.protocol import Metric
from jaxbandit.metrics.step import Step


class _Terms(NamedTuple):
    """One event's part in the estimate sum(value)/sum(share)."""

    value: jax.Array
    share: jax.Array
    weight: jax.Array


def _terms(step: Step, sign: float) -> _Terms:
    logged, chances = step.logged, step.chances
    weight = take(chances, logged.arm) / logged.propensity
    if logged.predicted is None:
        return _Terms(sign * weight * logged.reward, weight, weight)
    surprise = logged.reward - take(logged.predicted, logged.arm)
    value = (chances * logged.predicted).sum() + weight * surprise
    return _Terms(sign * value, jnp.ones_like(value), weight)


_SUMS: dict[str, Callable[[_Terms], jax.Array]] = {
    "weighted_value": lambda x: x.value,
    "weighted_count": lambda x: x.share,
    "weighted_value_squared": lambda x: x.value**2,
    "weighted_value_count": lambda x: x.value * x.share,
    "weighted_count_squared": lambda x: x.share**2,
    "weight": lambda x: x.weight,
    "weight_squared": lambda x: x.weight**2,
}


def _metrics(name: str, sign: float) -> tuple[Metric, ...]:
    def summed(name: str, term: Callable[[_Terms], jax.Array]) -> Metric:
        return Metric(name, lambda step: term(_terms(step, sign)), cumulative=True)

    return (
        Metric("accepted", lambda step: step.revealed, cumulative=True),
        Metric(f"accepted_{name}", lambda x: x.reward if sign > 0 else -x.reward, cumulative=True),
        Metric(f"accepted_{name}_squared", lambda step: step.reward**2, cumulative=True),
        *(summed(*each) for each in _SUMS.items()),
    )


_REWARDS, _COSTS = _metrics("reward", 1.0), _metrics("cost", -1.0)


def on_a_log(costs: bool, weighted: bool) -> tuple[Metric, ...]:
    """Rejection sampling needs only the first three."""
    return (_COSTS if costs else _REWARDS)[: None if weighted else 3]
