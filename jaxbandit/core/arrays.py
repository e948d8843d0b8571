"""Small array operations, written in the form that XLA compiles best.

`vmap` turns an index into a gather with several index columns, and on a GPU those take a kernel of
their own to build. The GPU's form puts all runs' rows in one array, so that one column will do.
"""

import contextlib
from collections.abc import Callable, Iterator
from contextvars import ContextVar
from typing import Any

import jax
import jax.numpy as jnp
from jax.custom_batching import custom_vmap

from jaxbandit.errors import InputError

# Up to this many arms, the number of kernels matters more than whether each is vectorised.
FEW_ARMS = 32
_SHORT_SUM = 8
_target = ContextVar("target", default=("cpu", 0))


@contextlib.contextmanager
def written_for(platform: str, kernels: int = 0) -> Iterator[None]:
    """Trace the form that suits "cpu" or "gpu". Either runs on any device, if `kernels` is 0.

    Otherwise that is the width of the C++ kernels to call, from `native.kernels.find`.
    """
    token = _target.set((platform, kernels))
    try:
        yield
    finally:
        _target.reset(token)


def for_gpu() -> bool:
    return _target.get()[0] == "gpu"


def kernel_width() -> int:
    return _target.get()[1]


def cpu_barrier(values: Any) -> Any:
    """Keep XLA from fusing across `values`, on a CPU. On a GPU that would cost one more kernel.

    XLA otherwise recomputes a producer inside each sum that reads it, in scalar code. Run the
    benchmarks after moving one.
    """
    return values if for_gpu() else jax.lax.optimization_barrier(values)


def matmul(left: jax.Array, right: jax.Array) -> jax.Array:
    """A product at full precision. NVIDIA GPUs would otherwise round float32 to 10 bits."""
    return jnp.matmul(left, right, precision="highest")


def total(terms: jax.Array) -> jax.Array:
    """The sum of all `terms`. On a CPU, XLA orders a short one by the run's place in its batch."""
    if terms.size >= _SHORT_SUM or for_gpu():
        return terms.sum()
    first, *others = terms.ravel()
    return sum(others, first)


def times(matrix: jax.Array, vector: jax.Array) -> jax.Array:
    """(..., m, p) times (..., p), as a sum that XLA can fuse."""
    return (matrix * vector[..., None, :]).sum(-1)


def highest(values: jax.Array, among: jax.Array | None) -> jax.Array:
    """The largest of `values` (n,) where `among` is true, or of all; −∞ if there is none."""
    if among is not None:
        values = jnp.where(among, values, -jnp.inf)
        # Fused, the two become a loop of branches, which is thirty times slower.
        values = cpu_barrier(values) if values.size > FEW_ARMS else values
    return values.max()


def coarse(values: jax.Array) -> jax.Array:
    """Without their last digits, so that rounding does not choose between symmetric arms."""
    layout = jnp.finfo(values.dtype)
    return jax.lax.reduce_precision(values, layout.nexp, 2 * layout.nmant // 3)


def where(condition: jax.Array, chosen: Any, otherwise: Any) -> Any:
    """`jnp.where` over two pytrees. An array that they share is not copied."""
    return jax.tree.map(lambda a, b: a if a is b else jnp.where(condition, a, b), chosen, otherwise)


def while_loop(unfinished: Callable[[Any], Any], step: Callable[[Any], Any], start: Any) -> Any:
    """`lax.while_loop`, with its condition computed once for each step.

    Under `vmap`, JAX computes it twice: to go on, and to keep a run's new state. XLA can round the
    two differently, and the loop then goes on for ever with a state that stands still.
    """

    def checked_step(last: Any) -> Any:
        return (state := step(last[0])), unfinished(state)

    return jax.lax.while_loop(lambda last: last[1], checked_step, (start, unfinished(start)))[0]  # noqa: TID251


def or_nan(sound: jax.Array, value: Any, message: str) -> jax.Array:
    """`value` if it is `sound`, or else an error. Compiled code cannot raise, and gives NaN."""
    if not isinstance(sound, jax.core.Tracer) and not sound:
        raise InputError(message)
    return jnp.where(sound, value, jnp.nan)


def rarely(needed: jax.Array, careful: Callable[[], Any], usual: Callable[[], Any]) -> Any:
    """`careful()` if it is `needed`, and `usual()` if not.

    Under `vmap`, a plain `lax.cond` would compute both every time. This one computes `careful` only
    when some run of the batch needs it.
    """
    with jax.named_scope("rarely"):
        any_run = _for_any_run(needed)
        return jax.lax.cond(any_run, lambda: where(needed, careful(), usual()), usual)


@custom_vmap
def _for_any_run(flag: jax.Array) -> jax.Array:
    return flag


@_for_any_run.def_vmap
def _for_any_of_many(size: int, batched: list[bool], flags: jax.Array) -> Any:
    return _for_any_run(flags.any()), False


_IN_RANGE: dict[str, Any] = {"mode": "promise_in_bounds", "wrap_negative_indices": False}


def take(array: jax.Array, index: jax.Array) -> jax.Array:
    """`array[index]`. An index out of range gives the nearest row."""
    if for_gpu():
        return _take(array, jnp.clip(index, 0, len(array) - 1))
    return jax.lax.dynamic_index_in_dim(array, index, keepdims=False, allow_negative_indices=False)


def put(array: jax.Array, index: jax.Array, row: jax.Array) -> jax.Array:
    """`array` with `row` at `index`, which must be in range."""
    return array.at[index].set(row, **_IN_RANGE)


def for_each_run(size: int, batched: bool, array: jax.Array) -> jax.Array:
    """In a rule for `vmap`: `array` with the axis of the runs, even if they share it."""
    return array if batched else jnp.broadcast_to(array, (size, *array.shape))


def _flat(array: jax.Array, index: jax.Array) -> tuple[jax.Array, jax.Array]:
    """(runs, rows, ...) as (runs · rows, ...), and each run's `index` into that."""
    runs, rows = array.shape[:2]
    first = jax.lax.broadcasted_iota(index.dtype, index.shape, 0) * rows
    return array.reshape(runs * rows, *array.shape[2:]), first + index


@custom_vmap
def _take(array: jax.Array, index: jax.Array) -> jax.Array:
    return array.at[index].get(**_IN_RANGE)


@_take.def_vmap
def _take_many(size: int, batched: list[bool], array: jax.Array, index: jax.Array) -> Any:
    index = for_each_run(size, batched[1], index)
    return _take(*(_flat(array, index) if batched[0] else (array, index))), True
