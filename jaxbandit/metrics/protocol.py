"""A metric: something to record of every run."""

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass
from typing import Any

import jax
import jax.numpy as jnp

from jaxbandit.core.checks import check_flag
from jaxbandit.errors import InputError, NotApplicableError
from jaxbandit.metrics.step import Step, reads_of


@dataclass(frozen=True)
class Metric:
    """A number to record in each round. It is stored, summarised and plotted like regret.

    Args:
        name: of its variable in the results: letters, digits and underscores.
        measure: takes a `Step`, and returns one number. It is traced by JAX.
        cumulative: whether to store the sum over all rounds so far. Otherwise only the stored
            rounds' own values are kept, and a long run does not store every round.
        final: whether `measure` returns a vector instead, of any fixed length, of which only the
            last round's is kept. Its axis is `coordinate` for d numbers, and else `NAME_index`.
        vector: whether `measure` returns such a vector, which is kept for each stored round.
        integer: whether the values are indices, such as arms. They are then not averaged.
        higher_is_better: which way `best`, `optimum`, `tune` and tables rank by it. Without it,
            they take lower as better, with a warning.

    Example:
        >>> import jaxbandit as jb
        >>> first = jb.Metric("first_arm", lambda step: step.arm == 0, cumulative=True)
        >>> results = jb.simulate(jb.envs.KArmed(1), jb.Greedy(), horizon=20, record=[first])
        >>> results.summary()["first_arm_mean"].tolist()
        [20.0]
    """

    name: str
    measure: Callable[[Step], Any]
    cumulative: bool = False
    _: KW_ONLY
    final: bool = False
    integer: bool = False
    vector: bool = False
    higher_is_better: bool | None = None

    def __post_init__(self) -> None:
        name = self.name
        if not (isinstance(name, str) and name.isidentifier() and name[0] != "_") or name[64:]:
            raise InputError(
                "A metric's name must start with a letter, and have up to 64 letters, digits and "
                f"underscores; got {name!r}."
            )
        if not callable(self.measure):
            raise InputError(f"measure must be a function of a Step; got {self.measure!r}.")
        if self.higher_is_better is not None:
            check_flag("higher_is_better", self.higher_is_better)
        flags = "cumulative", "final", "integer", "vector"
        if sum(check_flag(x, getattr(self, x)) for x in flags) > 1:
            raise InputError(
                f"The metric {name!r} can be only one of cumulative, final, integer and vector."
            )

    @property
    def kind(self) -> str:
        """How it is stored: "cumulative", "sampled", "final" or "vector"."""
        return next((x for x in ("final", "cumulative", "vector") if getattr(self, x)), "sampled")

    def shape(self, dim: int) -> tuple[int, ...]:
        """Of its value in one round, if a vector of it has `dim` numbers."""
        return (dim,) if self.final or self.vector else ()


def measured(metric: Metric, step: Step) -> jax.Array | Exception:
    """The metric's value in one round, or why this setting has none."""
    try:
        value = metric.measure(step)
    except NotApplicableError as error:
        return error
    except (LookupError, AttributeError, TypeError, ValueError) as error:
        if not reads_of(step).state:  # otherwise, it may be meant for another policy's state
            raise
        return error
    if value is None:
        raise InputError(f"The metric {metric.name!r} returns None. It must return its value.")
    value = jnp.asarray(value, jnp.int32 if metric.integer else float)
    if value.ndim != len(metric.shape(1)) or not value.size:
        raise InputError(
            f"The metric {metric.name!r} must return shape {metric.shape(1) and '(n,)'}; got shape "
            f"{value.shape}. A metric is one number a round, or with final=True or vector=True, "
            "a vector of any fixed length."
        )
    return value
