"""Tracing one round, to learn what an environment's or a policy's code does right now.

Nothing is compiled. The result keys the compiled programs and marks stored runs, so an edit to
anything that the code reads is noticed, whatever kind of variable holds it. A user's code is traced
in every call; our own only when it has changed.
"""

import contextlib
import dataclasses
import functools
import inspect
import itertools
import os
import traceback
import uuid
from collections.abc import Callable, Hashable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxbandit.core.component import held
from jaxbandit.core.jaxprs import Digest, digest, inputs_read
from jaxbandit.core.machine import is_users
from jaxbandit.core.spec import Spec
from jaxbandit.core.threefry import wrap
from jaxbandit.engine.arrays import as_shapes
from jaxbandit.engine.chunk import PlayLayout, start_run
from jaxbandit.engine.draws import DrawLayout, Draws, DrawShapes, draw_round, seed_words
from jaxbandit.engine.edits import (
    makes_generators,
    named_by,
    remembered,
    watching_draws,
    with_current_arrays,
)
from jaxbandit.engine.programs import Source, precision, traced_as
from jaxbandit.engine.round import Feedback, play_round
from jaxbandit.envs.protocol import Environment
from jaxbandit.errors import InputError, JaxbanditError, NotApplicableError, doubts_kept
from jaxbandit.metrics.protocol import Metric, measured
from jaxbandit.metrics.step import Reads, Step, reads_of
from jaxbandit.models.protocol import State
from jaxbandit.policies.protocol import Policy
from jaxbandit.policies.schedule import Schedule

_ROUND = np.int32(0)
# A user's code that has given the same trace twice: its digest, and a hash of what it is made of.
_repeated: set[tuple[str, int]] = set()
Facts = dict[str, Any]  # fields of `Code`


class Code(NamedTuple):
    """What a trace has shown."""

    digest: Digest
    users: bool  # whether any of the code is a user's
    # The digest of each result alone: of an environment's draws, or of a policy and of each metric.
    parts: tuple[Digest, ...]
    # The rest is known of a policy alone.
    reads: Reads
    state: int = 0  # bytes
    # Of each metric's vector; 0 for a number. If the setting has no value for it, the reason.
    lengths: tuple[int | str | None, ...] = ()
    horizon: int | None = None  # if the policy needs it as a plain number, to size an array
    stops: bool = False  # whether it can end a run
    doubts: tuple[str, ...] = ()  # that it has raised

    def source(self, platform: str, kernels: int) -> Source:
        return Source(self.digest.exact, self.users, (platform, kernels))


def trace_env(env: Environment, spec: Spec, dtype: str) -> tuple[Code, DrawShapes]:
    """The code of `env`, and the shapes of its draws."""
    layout = DrawLayout.of(spec, 1, theta=True)

    def draw(env: Environment, key: jax.Array, *more: jax.Array) -> tuple[list[Draws], Facts]:
        return [draw_round(layout, env, env.init(wrap(key)), key, *more)], {"reads": Reads()}

    key, name = seed_words(0), type(env).__name__
    arguments = env, key, _ROUND, key, key
    found = _trace(draw, layout, arguments, dtype, name)
    return found.code, DrawShapes.of(found.shapes[0], found.inputs, len(jax.tree.leaves(env)))


def trace_policy(
    policy: Policy,
    spec: Spec,
    dtype: str,
    draw_shapes: DrawShapes,
    metrics: tuple[Metric, ...],
    name: str,
    horizon: int,
) -> Code:
    """The code of `policy` and `metrics`, in a round with these `draw_shapes`."""

    def play(known: int | None, policy: Policy, spec: Spec, draw: Draws, *clock: Any) -> Any:
        layout = PlayLayout((), Feedback(), horizon=known, fixed=draw_shapes.fixed)
        rounds, t, stored = clock
        try:
            before = start_run(layout, policy, spec, rounds, draw).learner
        except Exception as error:  # one that has another cause comes again with a plain number
            raise error if known else _NeedsHorizonError from None
        played = play_round(layout.feedback, policy, before, draw, t, stored)
        _check_state(before.state, played.after.state, name)
        prediction, steps = played.choice.prediction, [Step(played) for _ in metrics]
        reads = Reads(widths=bool(prediction and prediction.widths_read))
        values = [measured(*pair) for pair in zip(metrics, steps, strict=True)]
        reads.draws = bool(prediction and prediction.draws_read)  # a metric's too
        for step in steps:
            vars(reads).update({k: True for k, read in vars(reads_of(step)).items() if read})
        state = sum(x.size * x.dtype.itemsize for x in jax.tree.leaves(before.state))
        lengths, choice = tuple(map(_length, values)), played.choice
        found = {"reads": reads, "state": state, "lengths": lengths, "horizon": known}
        stop = [] if played.decision.stop is False else [played.decision.stop]
        results = (() if isinstance(x, Exception) else x for x in values)
        own = played.after, choice.arm, choice.rates, *stop
        return [own, *results], found | {"stops": bool(stop)}

    # Where it can be traced, another horizon compiles nothing.
    given = (policy, spec, draw_shapes.shapes, _ROUND, _ROUND, np.True_), dtype, name
    try:
        return _trace(functools.partial(play, None), (metrics, draw_shapes.fixed), *given).code
    except _NeedsHorizonError:
        pass
    return _trace(
        functools.partial(play, horizon), (metrics, draw_shapes.fixed, horizon), *given
    ).code


class _NeedsHorizonError(JaxbanditError):
    pass


def _length(value: jax.Array | Exception) -> int | str | None:
    if isinstance(value, Exception):
        return None if isinstance(value, NotApplicableError) else repr(value)
    return len(value) if value.ndim else 0


class _Traced(NamedTuple):
    code: Code
    shapes: Any  # of the outputs
    inputs: list[frozenset[int]]  # for each output, the arguments' leaves that it may depend on


def _trace(
    function: Callable[..., Any],
    static: Hashable,
    arguments: Any,
    dtype: str,
    name: str,
) -> _Traced:
    """`function` returns a list of results, and fields of `Code`. `static` is what else it reads.

    A user's code must give the same trace twice.
    """
    shapes, users = as_shapes(arguments, dtype), has_users_code([arguments[0], static])
    named = named_by([arguments[0], static]) if users else []

    def once() -> _Traced:
        found: dict[str, Any] = {}

        def traced(*arguments: Any) -> Any:
            with explained(), doubts_kept() as doubts:
                results, shown = function(*arguments)
            found.update(shown, doubts=tuple(doubts))
            return results

        with precision(dtype), traced_as(Source(uuid.uuid4().hex, users)):
            current = with_current_arrays(traced, named)
            jaxpr, outputs = jax.make_jaxpr(current, return_shape=True)(*shapes)
        ends = np.cumsum([0, *(len(jax.tree.leaves(x)) for x in outputs)])
        parts = (digest(jaxpr, range(*x)) for x in itertools.pairwise(ends))
        code = Code(digest(jaxpr), users, tuple(parts), **found)
        return _Traced(code, outputs, inputs_read(jaxpr))

    if not users:
        leaves, tree = jax.tree.flatten(shapes)
        return remembered((static, dtype, tree, *leaves), once)
    # A draw from NumPy becomes a constant of the trace, which the next trace then draws anew.
    (found, drawn), agreed, wanted = watching_draws(once, named), 0, 1
    parts = hash(frozenset(x.__code__ if inspect.isfunction(x) else type(x) for x in named))
    if makes_generators(named):
        wanted = 10
    elif (found.code.digest.exact, parts) in _repeated and not drawn:
        return found
    for attempt in range(wanted + 2):
        last, (found, drawn) = found.code.digest, watching_draws(once, named)
        now = found.code.digest
        same = now.is_close(last) if last.opaque else now.exact == last.exact
        if (agreed := agreed + (same and not drawn)) == wanted:
            _repeated.add((now.exact, parts))
            return found
        if attempt and not same:  # only the first call may differ: it may have filled a cache
            break
    raise InputError(
        f"The code of {name!r} or of a metric draws from np.random or random, or reads something "
        "else that changes from call to call. It is traced once, so every round would get the "
        "same number. Draw from the round's key instead, as in jb.random.normal(key, shape)."
    )


def _check_state(before: State, after: State, name: str) -> None:
    def described(state: State) -> tuple[State, object]:
        shapes = jax.tree.map(lambda x: jax.typeof(x).update(weak_type=False).str_short(), state)
        return shapes, jax.tree.structure(state)

    (first, first_tree), (second, second_tree) = described(before), described(after)
    if first_tree != second_tree or jax.tree.leaves(first) != jax.tree.leaves(second):
        raise InputError(
            f"After a round, the state of {name!r} is {second}, but its init returns {first}. It "
            "must keep its structure, shapes and dtypes: start a sum of rewards at 0.0, not at 0."
        )


def has_users_code(value: object) -> bool:
    return any((module or "").partition(".")[0] != "jaxbandit" for module in _modules(value))


def _modules(value: object) -> Iterator[str | None]:
    """The modules of the classes and functions that `value` is made of."""
    if dataclasses.is_dataclass(value) and not isinstance(value, type):
        yield None if isinstance(value, Schedule) else type(value).__module__
        # A user can also put a function of their own into one of our classes.
        methods = (x for kind in type(value).__mro__ for k, x in vars(kind).items() if k[0] != "_")
        yield from (x.__module__ for x in methods if inspect.isfunction(x))
        yield from _modules([held(value, field.name) for field in dataclasses.fields(value)])
    elif isinstance(value, list | tuple | dict):
        for item in value.values() if isinstance(value, dict) else value:
            yield from _modules(item)
    elif callable(value):
        yield None if isinstance(value, functools.partial) else getattr(value, "__module__", None)


_JAX = f"{Path(jax.__file__).parent}{os.sep}"
_OURS = f"{Path(__file__).parents[1]}{os.sep}"
_TRACED = "a traced value, which has no number until the compiled program runs"
# The first kind that fits is used, so a subclass stands before its base.
_ADVICE = (
    (
        jax.errors.TracerBoolConversionError,
        f"Python's if, while, and, or, not, max or min was given {_TRACED}. Use "
        "jnp.where(condition, a, b), jnp.maximum, &, | or jax.lax.cond.",
    ),
    (
        jax.errors.TracerArrayConversionError,
        f"NumPy or SciPy was given {_TRACED}. Use jax.numpy: jnp.sqrt for np.sqrt, and "
        "jnp.asarray(array)[index] to index a NumPy array.",
    ),
    (
        jax.errors.TracerIntegerConversionError,
        f"A list index or a range was {_TRACED}. Index a jnp array instead, loop with "
        "jax.lax.fori_loop, or make it a field annotated int.",
    ),
    (
        jax.errors.NonConcreteBooleanIndexError,
        "Indexing with booleans gives an array whose size is not known in advance. Use "
        "jnp.where(mask, values, other).",
    ),
    (
        jax.errors.ConcretizationTypeError,
        f"float(), int(), .item(), the math module or an array's size was given {_TRACED}. Use "
        "jax.numpy, as in jnp.log(x) and x.astype(float), or make a size a field annotated int.",
    ),
    (
        jax.errors.UnexpectedTracerError,
        "A traced value was kept from an earlier call. Do not store one outside the function.",
    ),
)
_OTHER = "Check the shapes and dtypes there. Arrays have fixed sizes, and change by x.at[i].set(y)."


@contextlib.contextmanager
def explained() -> Iterator[None]:
    """An error that JAX raises at a user's line becomes an `InputError`. Any other passes."""
    try:
        yield
    except JaxbanditError:
        raise
    except Exception as error:
        frames = traceback.extract_tb(error.__traceback__)
        own = [n for n, frame in enumerate(frames) if is_users(frame.filename)]
        advice = next((text for kind, text in _ADVICE if isinstance(error, kind)), None)
        if advice and not own:  # a library's function that the user has handed us
            own = [n for n, x in enumerate(frames) if not x.filename.startswith((_JAX, _OURS))]
            own = [n for n in own if n and frames[n - 1].filename.startswith(_OURS)]
        if own and advice is None and any(x.filename.startswith(_JAX) for x in frames[own[-1] :]):
            advice = f"JAX says: {str(error).partition(chr(10))[0].rstrip('.')}. {_OTHER}"
        if not own or advice is None:
            raise
        frame = frames[own[-1]]
        line = f"\n    {frame.line}" if frame.line else ""
        raise InputError(
            f"{frame.filename}, line {frame.lineno}, in {frame.name}:{line}\n{advice}"
        ) from None
