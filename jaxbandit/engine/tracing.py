"""Tracing one round, to learn what an environment's or a policy's code does right now.

Nothing is compiled. The result keys the compiled programs and marks stored runs, so an edit to
anything that the code reads is noticed, whatever kind of variable holds it. A user's code is traced
in every call; our own only when it has changed.
"""

import dataclasses
import functools
import inspect
import itertools
import uuid
from collections.abc import Callable, Hashable, Iterator, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxbandit.base.spec import Spec
from jaxbandit.engine.arrays import as_shapes
from jaxbandit.engine.digest import Digest, digest
from jaxbandit.engine.draws import DrawLayout, Draws, draw_round, seed_words
from jaxbandit.engine.feedback import Feedback
from jaxbandit.engine.mistakes import explained
from jaxbandit.engine.outline import Outline, inputs_read
from jaxbandit.engine.own_code import remembered
from jaxbandit.engine.programs import Source, precision, traced_as
from jaxbandit.engine.reads import makes_generators, named_by, watching_draws, with_current_arrays
from jaxbandit.engine.rounds import PlayLayout, play_round, start_run
from jaxbandit.envs.protocol import Environment
from jaxbandit.errors import InputError
from jaxbandit.metrics.protocol import Metric, measured
from jaxbandit.metrics.step import Step
from jaxbandit.policies.protocol import Policy

_ROUND = np.int32(0)


class Code(NamedTuple):
    """What a trace has shown."""

    digest: Digest
    users: bool  # whether any of the code is a user's
    # Of an environment: "theta" if it has one, and "hidden" if it can withhold a reward.
    # Of a policy: "posterior" if it has one, "variances" if it reads widths, "draws" if it
    # samples, and the names of what the metrics read of a `Step`.
    facts: frozenset[str]
    # The digest of each result alone: of an environment's draws, or of a policy and of each metric.
    parts: tuple[str, ...] = ()

    @property
    def source(self) -> Source:
        return Source(self.digest.exact, self.users)


def combined(codes: Sequence[Code]) -> Code:
    """The code of a program that plays all of `codes`."""
    digest = codes[0].digest._replace(exact="+".join(code.digest.exact for code in codes))
    return Code(digest, any(x.users for x in codes), frozenset().union(*(x.facts for x in codes)))


def trace_env(env: Environment, spec: Spec, dtype: str) -> tuple[Code, Outline]:
    """The code of `env`, and the outline of its draws."""
    layout = DrawLayout.of(spec, 1, theta=True)

    def draw(facts: set[str], *arguments: Any) -> list[Draws]:
        draws = draw_round(layout, *arguments)
        present = {"hidden": draws.revealed, "theta": draws.theta}
        facts.update(name for name, array in present.items() if array is not None)
        return [draws]

    key, name = seed_words(0), type(env).__name__
    arguments = env, key, _ROUND, key, key
    found = _trace(draw, layout, arguments, dtype, name)
    return found.code, Outline.of(found.shapes[0], found.inputs, len(jax.tree.leaves(env)))


def trace_policy(
    policy: Policy,
    spec: Spec,
    dtype: str,
    draw: Draws,
    metrics: tuple[Metric, ...],
    name: str,
) -> Code:
    """The code of `policy` and `metrics`, in a round with the shapes of `draw`."""
    layout = PlayLayout((), Feedback(), None)

    def play(facts: set[str], policy: Policy, spec: Spec, draw: Draws, *clock: Any) -> Any:
        horizon, t, stored = clock
        before = start_run(layout, policy, spec, horizon).learner
        after, played = play_round(layout.feedback, policy, before, draw, t, stored)
        _check_state(before.acting, after.acting, name)
        forecast = played.decision.forecast
        facts.update(("posterior", *forecast.asked) if forecast else ())
        step = Step(played, facts)
        values = [_checked(x, measured(x, step, spec.dim), spec.dim) for x in metrics]
        return [(after, played.decision.arm, played.decision.rates), *values]

    arguments = policy, spec, draw, _ROUND, _ROUND, np.True_
    return _trace(play, metrics, arguments, dtype, name).code


class _Traced(NamedTuple):
    code: Code
    shapes: Any  # of the outputs
    inputs: list[frozenset[int]]  # for each output, the arguments' leaves that it may depend on


def _trace(
    function: Callable[..., list[Any]], static: Hashable, arguments: Any, dtype: str, name: str
) -> _Traced:
    """`static` is whatever else `function` reads. A user's code must give the same trace twice."""
    shapes, users = as_shapes(arguments, dtype), _has_users_code([arguments[0], static])
    named = named_by([arguments[0], static]) if users else []

    def once() -> _Traced:
        facts: set[str] = set()

        def traced(*arguments: Any) -> Any:
            with explained():
                return function(facts, *arguments)

        with precision(dtype), traced_as(Source(uuid.uuid4().hex, users)):
            current = with_current_arrays(traced, named)
            jaxpr, outputs = jax.make_jaxpr(current, return_shape=True)(*shapes)
        ends = np.cumsum([0, *(len(jax.tree.leaves(x)) for x in outputs)])
        parts = (digest(jaxpr, range(*x)).exact for x in itertools.pairwise(ends))
        code = Code(digest(jaxpr), users, frozenset(facts), tuple(parts))
        return _Traced(code, outputs, inputs_read(jaxpr))

    if not users:
        leaves, tree = jax.tree.flatten(shapes)
        return remembered((static, dtype, tree, *leaves), once)
    # A draw from NumPy becomes a constant of the trace, which the next trace then draws anew.
    found, agreed, wanted = once(), 0, 10 if makes_generators(named) else 1
    for attempt in range(wanted + 2):
        last, (found, drawn) = found.code.digest, watching_draws(once, named)
        now = found.code.digest
        same = now.is_close(last) if last.opaque else now.exact == last.exact
        if (agreed := agreed + (same and not drawn)) == wanted:
            return found
        if attempt and not same:  # only the first call may differ: it may have filled a cache
            break
    raise InputError(
        f"The code of {name!r} or of a metric draws from np.random or random, or reads something "
        "else that changes from call to call. It is traced once, so every round would get the "
        "same number. Draw from the round's key instead, as in jb.random.normal(key, shape)."
    )


def _check_state(before: Any, after: Any, name: str) -> None:
    def outline(state: Any) -> Any:
        shapes = jax.tree.map(lambda x: jax.typeof(x).update(weak_type=False).str_short(), state)
        return shapes, jax.tree.structure(state)

    (first, first_tree), (second, second_tree) = outline(before), outline(after)
    if first_tree != second_tree or jax.tree.leaves(first) != jax.tree.leaves(second):
        raise InputError(
            f"The update of {name!r} returns {second}, but its init returns {first}. A state must "
            "keep its structure, shapes and dtypes: start a sum of rewards at 0.0, not at 0."
        )


def _checked(metric: Metric, value: jax.Array, dim: int) -> jax.Array:
    shape = metric.shape(dim)
    if value.shape != shape:
        raise InputError(
            f"The metric {metric.name!r} must return shape {shape}; got shape {value.shape}. A "
            "metric is one number a round, or with final=True or vector=True, one for each "
            "coordinate of θ."
        )
    return value


def _has_users_code(value: Any) -> bool:
    return any((module or "").partition(".")[0] != "jaxbandit" for module in _modules(value))


def _modules(value: Any) -> Iterator[str | None]:
    """The modules of the classes and functions that `value` is made of."""
    if dataclasses.is_dataclass(value) and not isinstance(value, type):
        yield type(value).__module__
        # A user can also put a function of their own into one of our classes.
        methods = (x for kind in type(value).__mro__ for k, x in vars(kind).items() if k[0] != "_")
        yield from (x.__module__ for x in methods if inspect.isfunction(x))
        yield from _modules([getattr(value, field.name) for field in dataclasses.fields(value)])
    elif isinstance(value, list | tuple | dict):
        for item in value.values() if isinstance(value, dict) else value:
            yield from _modules(item)
    elif callable(value):
        yield None if isinstance(value, functools.partial) else getattr(value, "__module__", None)
