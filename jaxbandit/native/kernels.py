"""Loading the widest compiled kernels that this processor can run, and calling them."""

import ctypes
import functools
import os
import sys
import threading
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxbandit.core.arrays import kernel_width
from jaxbandit.core.threefry import source
from jaxbandit.errors import SimulationError
from jaxbandit.native import build
from jaxbandit.native.build import Build

SWITCH = "JAXBANDIT_KERNELS"
_TITLES = {16: "16-byte", 32: "AVX2", 64: "AVX-512"}
_loading = threading.Lock()
_libraries: dict[Build, ctypes.CDLL] = {}


class Kernels(NamedTuple):
    """Which kernels are in use."""

    width: int = 0  # of their registers, in bytes; 0 for none
    reason: str = ""  # why there are none, or not the widest

    def __str__(self) -> str:
        used = f"with the {_TITLES[self.width]} kernels" if self.width else "through XLA"
        return f"{used} ({self.reason})" if self.reason else used


def find() -> Kernels:
    """Those that this process can use. This starts JAX's CPU back end."""
    if os.environ.get(SWITCH) == "0":
        return Kernels(0, f"{SWITCH}=0")
    with _loading:
        return _load()


@functools.cache
def _load(most: int = 64) -> Kernels:
    # A handler that XLA refuses would stop the back end, if it were registered before that starts.
    jax.local_devices(backend="cpu")
    try:
        paths = build.libraries()
        missing = {x.register_bytes for x, path in paths.items() if not path.exists()}
        if 16 in missing:
            return Kernels(0, f"the kernels are {_not_built()}")
        widest = min(most, _opened(paths[Build(16, 16)]).jaxbandit_widest())
        width = max(x for x in build.INSTRUCTIONS.keys() - missing if x <= widest)
        for kind in (x for x in paths if x.register_bytes == width):
            _libraries[kind] = _opened(paths[kind])
            handler = jax.ffi.pycapsule(_libraries[kind].jaxbandit_handle)
            jax.ffi.register_ffi_target(kind.name, handler, platform="cpu")
    except Exception as error:  # whatever is wrong with them, XLA can do their work
        return Kernels(0, f"the kernels did not load: {error}")
    return Kernels(width, "" if width == widest else f"wider ones are {_not_built()}")


def _not_built() -> str:
    cause = f"; {build.FAILURE.read_text('utf-8')}" if build.FAILURE.exists() else ""
    mend = f"CXX=g++ {sys.executable} -m jaxbandit.native.build, with GCC 9 or later"
    return f"not built{cause}. To build them, run {mend}"


@functools.cache
def _opened(path: Path) -> ctypes.CDLL:
    library = ctypes.CDLL(str(path))
    library.jaxbandit_call.restype = ctypes.c_char_p
    return library


def build_for(register_bytes: int, runs: int, dtype: Any) -> Build:
    """The build for so many runs: with half-length vectors if they fit. Both give the same bits."""
    half = Build(register_bytes, register_bytes // 2)
    fits = half in build.BUILDS and runs * np.dtype(dtype).itemsize <= half.vector_bytes
    return half if fits else Build(register_bytes, register_bytes)


_PIECE = 400  # vectors that fit in the first cache
_TYPES = {np.int32: 4, np.uint32: 8, np.float32: 11, np.float64: 12}  # XLA's numbers for them


def call(
    name: str, shapes: Sequence[tuple[int, ...]], *arrays: Any, kind: Build | None = None
) -> Any:
    """From traced code. An update overwrites its first two arguments."""
    results = [jax.ShapeDtypeStruct(shape, jnp.result_type(float)) for shape in shapes]
    return jax.ffi.ffi_call(
        (kind or Build(kernel_width(), kernel_width())).name,
        results,
        vmap_method="expand_dims",  # an array that runs share is then not copied
        input_output_aliases={0: 0, 1: 1} if name == "update" else {},
    )(*arrays, kernel=name)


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
    name: str, kind: Build, arguments: Sequence[np.ndarray], results: Sequence[np.ndarray]
) -> None:
    """On NumPy arrays, with nothing to compile. Other threads run meanwhile."""
    arrays = [*map(np.ascontiguousarray, arguments), *results]
    shapes = [(ctypes.c_int64 * x.ndim)(*x.shape) for x in arrays]
    buffers = [
        _Buffer(0, None, _TYPES[x.dtype.type], x.ctypes.data, x.ndim, ctypes.addressof(shape))
        for x, shape in zip(arrays, shapes, strict=True)
    ]
    addresses = [ctypes.addressof(x) for x in buffers]
    given: list[Any] = []
    for own in (addresses[: len(arguments)], addresses[len(arguments) :]):
        given += (ctypes.c_void_p * len(own))(*own), ctypes.c_int64(len(own))
    if error := _libraries[kind].jaxbandit_call(name.encode(), ctypes.c_size_t(len(name)), *given):
        raise SimulationError(f"The kernel {name!r} has failed: {error.decode()}.")
