"""`lax.scan` over the rounds of a chunk, in the form that suits each platform."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp

from jaxbandit.base.arrays import for_gpu, put
from jaxbandit.engine.window import Windowed

_LONGEST_WINDOW = Windowed().rounds


def scan(
    step: Callable[..., Any], carry: Any, stop: int, left: jax.Array | None = None, stride: int = 1
) -> tuple[Any, Any]:
    """Scan `step` over 0, `stride`, ... up to `stop`.

    A CPU skips the steps from `left` on, whose outputs are then 0. So one program serves a short
    last chunk too.
    """
    steps = stop // stride
    if left is None and not for_gpu():
        return jax.lax.scan(step, carry, jnp.arange(0, stop, stride, dtype=jnp.int32))
    step = jax.jit(step, inline=for_gpu())  # so that it is traced, and batched, only once
    shapes = jax.eval_shape(step, carry, jnp.int32(0))[1]
    empty = jax.tree.map(lambda x: jnp.zeros((steps, *x.shape), x.dtype), shapes)

    def counted(state: Any) -> Any:
        count, carry, rows = state
        carry, values = step(carry, count * stride)
        return count + 1, carry, jax.tree.map(lambda x, y: put(x, count, y), rows, values)

    if not for_gpu():
        last = jnp.clip(stop, max=left)
        start = jnp.int32(0), carry, empty
        return jax.lax.while_loop(lambda x: x[0] * stride < last, counted, start)[1:]  # noqa: TID251
    # If XLA can tell that an index is the loop's counter, it may have the host work out addresses
    # from it, and then cannot make the loop one CUDA graph. So the counter is ours, and hidden.
    start = jax.lax.optimization_barrier(jnp.int32(0)), carry, empty
    # Two rounds in one trip share the kernels that only count. Windows have few trips anyway.
    unroll = 2 if steps > _LONGEST_WINDOW and stride == 1 else 1
    end, _ = jax.lax.scan(lambda x, _: (counted(x), None), start, length=steps, unroll=unroll)
    return end[1:]
