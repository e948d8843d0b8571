"""Finding the compiled kernels, and giving XLA the widest that this processor can run."""

import ctypes
import functools
import itertools
import os
import sys
import threading
from pathlib import Path
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxbandit.native import build

SWITCH = "JAXBANDIT_KERNELS"
NAMES = ("inner", "normals", "pack", "predict", "sample", "unpack", "update")  # that XLA calls
_TITLES = {16: "16-byte", 32: "AVX2", 64: "AVX-512"}
_loading = threading.Lock()
_libraries: dict[int, ctypes.CDLL] = {}  # by width


class Kernels(NamedTuple):
    """Which kernels are in use."""

    width: int = 0  # of their vectors, in bytes; 0 for none
    reason: str = ""  # why there are none

    def __str__(self) -> str:
        if self.width:
            return f"with the {_TITLES[self.width]} kernels"
        return "through XLA" + f" ({self.reason})" * bool(self.reason)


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
        if not paths[16].exists():
            said = (
                build.FAILURE.read_text("utf-8") if build.FAILURE.exists() else "the source is new"
            )
            mend = f"CXX=g++ {sys.executable} -m jaxbandit.native.build, with GCC 9 or later"
            return Kernels(0, f"the kernels are not built; {said}. To build them, run {mend}")
        widest = min(most, _opened(paths[16]).jaxbandit_widest())
        widths = [x for x, path in paths.items() if x <= widest and path.exists()]
        for width, name in itertools.product(widths, NAMES):
            _libraries[width] = _opened(paths[width])
            handler = jax.ffi.pycapsule(_libraries[width][f"jaxbandit_{name}"])
            jax.ffi.register_ffi_target(target(name, width), handler, platform="cpu")
    except Exception as error:  # whatever is wrong with them, XLA can do their work
        return Kernels(0, f"the kernels did not load: {error}")
    return Kernels(max(widths))


@functools.cache
def _opened(path: Path) -> ctypes.CDLL:
    library = ctypes.CDLL(str(path))
    library.jaxbandit_call.restype = ctypes.c_char_p
    return library


def opened(width: int) -> ctypes.CDLL:
    """A library that `find` has loaded."""
    return _libraries[width]


def narrowed(width: int, runs: int, dtype: Any) -> int:
    """The width for so many runs. AVX2 gives the bits of AVX-512, and wastes fewer lanes on few."""
    fits = runs * np.dtype(dtype).itemsize <= 32
    return 32 if fits and width == 64 and 32 in _libraries else width


def target(name: str, width: int) -> str:
    """XLA's name for a kernel."""
    return f"jaxbandit_{name}_{width}"
