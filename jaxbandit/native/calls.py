"""Calling a kernel. `src/steps.h` and `src/loop.h` have each one's arrays."""

import ctypes
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxbandit.base.arrays import kernel_width
from jaxbandit.base.threefry import source
from jaxbandit.errors import SimulationError
from jaxbandit.native import library

_PIECE = 400  # vectors that fit in the first cache
_TYPES = {np.int32: 4, np.uint32: 8, np.float32: 11, np.float64: 12}  # XLA's numbers for them


def call(
    name: str, shapes: Sequence[tuple[int, ...]], *arrays: Any, in_place: int = 0, width: int = 0
) -> Any:
    """From traced code. The first `in_place` results overwrite the first arguments."""
    results = [jax.ShapeDtypeStruct(shape, jnp.result_type(float)) for shape in shapes]
    return jax.ffi.ffi_call(
        library.target(name, width or kernel_width()),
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


def normal_rows(key: jax.Array, stream: int, rows: int, size: int, norm: Any = -1.0) -> jax.Array:
    """`jb.random.normal` as (rows, size). With a `norm`, each row is scaled to that length."""
    # A lane draws one piece, so a long array is cut into several.
    each = next(x for x in range(max(_PIECE // size, 1), 0, -1) if rows % x == 0)
    (words, high), starts = source(key, stream), jnp.arange(rows // each, dtype=jnp.uint32)
    given = words[None], high[None], each * size * starts, jnp.asarray(norm, float)[None]
    return call("normals", [(rows // each, each, size)], *given)[0].reshape(rows, size)


class _Buffer(ctypes.Structure):
    """XLA_FFI_Buffer."""

    _fields_ = (
        ("struct_size", ctypes.c_size_t),
        ("extension_start", ctypes.c_void_p),
        ("dtype", ctypes.c_int),
        ("data", ctypes.c_void_p),
        ("rank", ctypes.c_int64),
        ("dims", ctypes.c_void_p),
    )


def call_now(
    name: str, width: int, arguments: Sequence[np.ndarray], results: Sequence[np.ndarray]
) -> None:
    """On NumPy arrays, with nothing to compile. Other threads run meanwhile."""
    arrays = [*map(np.ascontiguousarray, arguments), *results]
    shapes = [(ctypes.c_int64 * x.ndim)(*x.shape) for x in arrays]
    buffers = [
        _Buffer(0, None, _TYPES[x.dtype.type], x.ctypes.data, x.ndim, ctypes.addressof(shape))
        for x, shape in zip(arrays, shapes, strict=True)
    ]
    addresses = (ctypes.c_void_p * len(buffers))(*map(ctypes.addressof, buffers))
    loaded = library.opened(width)
    counts = map(ctypes.c_int64, (len(arguments), len(results)))
    if error := loaded.jaxbandit_call(loaded[f"jaxbandit_{name}"], addresses, *counts):
        raise SimulationError(f"The kernel {name!r} has failed: {error.decode()}.")
