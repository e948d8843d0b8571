"""Finding the compiled kernels, and giving XLA the widest that this processor can run."""

import ctypes
import functools
import os
import sys
import threading
from typing import NamedTuple

import jax

from jaxbandit.native import build

SWITCH = "JAXBANDIT_KERNELS"
NAMES = ("catalogue", "inner", "normals", "sample", "sphere", "update", "variances")
_TITLES = {16: "16-byte", 32: "AVX2", 64: "AVX-512"}
_loading = threading.Lock()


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
        widest = min(most, ctypes.CDLL(str(paths[16])).jaxbandit_widest())
        width = max(x for x, path in paths.items() if x <= widest and path.exists())
        library = ctypes.CDLL(str(paths[width]))
        for name in NAMES:
            handler = jax.ffi.pycapsule(library[f"jaxbandit_{name}"])
            jax.ffi.register_ffi_target(target(name, width), handler, platform="cpu")
    except Exception as error:  # whatever is wrong with them, XLA can do their work
        return Kernels(0, f"the kernels did not load: {error}")
    return Kernels(width)


def target(name: str, width: int) -> str:
    """XLA's name for a kernel."""
    return f"jaxbandit_{name}_{width}"
