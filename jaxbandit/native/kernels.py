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

SWITCH = "JAXBANDIT_KERNELS"
_TITLES = {16: "16-byte", 32: "AVX2", 64: "AVX-512"}
_loading = threading.Lock()
_libraries: dict[tuple[int, int], ctypes.CDLL] = {}  # by the widths in `build.BUILDS`


class Kernels(NamedTuple):
    """Which kernels are in use."""

    width: int = 0  # of their registers, in bytes; 0 for none
    reason: str = ""  # why there are none

    def __str__(self) -> str:
        if self.width:
            return f"with the {_TITLES[self.width]} kernels"
        return f"through XLA ({self.reason})" if self.reason else "through XLA"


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
        if not paths[16, 16].exists():
            said = (
                build.FAILURE.read_text("utf-8") if build.FAILURE.exists() else "the source is new"
            )
            mend = f"CXX=g++ {sys.executable} -m jaxbandit.native.build, with GCC 9 or later"
            return Kernels(0, f"the kernels are not built; {said}. To build them, run {mend}")
        widest = min(most, _opened(paths[16, 16]).jaxbandit_widest())
        usable = [x for x, path in paths.items() if x[0] <= widest and path.exists()]
        width = max(register for register, pack in usable if register == pack)
        for pack in (pack for register, pack in usable if register == width):
            _libraries[width, pack] = _opened(paths[width, pack])
            handler = jax.ffi.pycapsule(_libraries[width, pack].jaxbandit_handle)
            jax.ffi.register_ffi_target(f"jaxbandit_{width}_{pack}", handler, platform="cpu")
    except Exception as error:  # whatever is wrong with them, XLA can do their work
        return Kernels(0, f"the kernels did not load: {error}")
    return Kernels(width)


@functools.cache
def _opened(path: Path) -> ctypes.CDLL:
    library = ctypes.CDLL(str(path))
    library.jaxbandit_call.restype = ctypes.c_char_p
    return library


def narrowed(width: int, runs: int, dtype: Any) -> int:
    """The bytes in a pack of so many runs. A narrower one gives the same bits."""
    fits = runs * np.dtype(dtype).itemsize <= width // 2
    return width // 2 if fits and (width, width // 2) in _libraries else width


_PIECE = 400  # vectors that fit in the first cache
_TYPES = {np.int32: 4, np.uint32: 8, np.float32: 11, np.float64: 12}  # XLA's numbers for them


def call(name: str, shapes: Sequence[tuple[int, ...]], *arrays: Any, pack: int = 0) -> Any:
    """From traced code. An update overwrites its first two arguments."""
    results = [jax.ShapeDtypeStruct(shape, jnp.result_type(float)) for shape in shapes]
    return jax.ffi.ffi_call(
        f"jaxbandit_{kernel_width()}_{pack or kernel_width()}",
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
    name: str,
    widths: tuple[int, int],
    arguments: Sequence[np.ndarray],
    results: Sequence[np.ndarray],
) -> None:
    """On NumPy arrays, with nothing to compile. Other threads run meanwhile."""
    arrays = [*map(np.ascontiguousarray, arguments), *results]
    shapes = [(ctypes.c_int64 * x.ndim)(*x.shape) for x in arrays]
    buffers = [
        _Buffer(0, None, _TYPES[x.dtype.type], x.ctypes.data, x.ndim, ctypes.addressof(shape))
        for x, shape in zip(arrays, shapes, strict=True)
    ]

    def listed(buffers: list[_Buffer]) -> tuple[Any, ctypes.c_int64]:
        addresses = (ctypes.c_void_p * len(buffers))(*map(ctypes.addressof, buffers))
        return addresses, ctypes.c_int64(len(buffers))

    given = *listed(buffers[: len(arguments)]), *listed(buffers[len(arguments) :])
    if error := _libraries[widths].jaxbandit_call(
        name.encode(), ctypes.c_size_t(len(name)), *given
    ):
        raise SimulationError(f"The kernel {name!r} has failed: {error.decode()}.")
