"""Calling a kernel from traced code. `src/NAME.h` has each one's formula and its arrays."""

from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp

from jaxbandit.base.arrays import kernel_width
from jaxbandit.native.library import target

# With shorter vectors, the code that XLA writes for their exact length is quicker.
SHORTEST = 8


def call(name: str, shapes: Sequence[tuple[int, ...]], *arrays: Any, in_place: int = 0) -> Any:
    """The kernel's results for one run. The first `in_place` overwrite the first arguments."""
    results = [jax.ShapeDtypeStruct(shape, jnp.result_type(float)) for shape in shapes]
    return jax.ffi.ffi_call(
        target(name, kernel_width()),
        results,
        vmap_method="expand_dims",  # an array that runs share is then not copied
        input_output_aliases={n: n for n in range(in_place)},
    )(*arrays)


def either(kernel: Callable[..., Any], plain: Callable[..., Any], *arguments: Any) -> Any:
    """`kernel(*arguments)` where kernels are in use. Elsewhere, and for derivatives, `plain`."""
    if not kernel_width():
        return plain(*arguments)
    both = jax.custom_jvp(kernel)
    both.defjvp(lambda primals, tangents: jax.jvp(plain, primals, tangents))
    return both(*arguments)
