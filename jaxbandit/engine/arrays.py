"""The arrays of a policy or an environment, in a run's precision and on its device."""

import threading
from collections.abc import Hashable
from typing import Any, TypeVar

import jax
import numpy as np

from jaxbandit.engine.devices import Device
from jaxbandit.envs.protocol import Environment
from jaxbandit.errors import InputError, shown

_Tree = TypeVar("_Tree")


def as_arrays(tree: _Tree, dtype: str) -> _Tree:
    """`tree` with NumPy leaves, its floating-point ones in `dtype`."""
    arrays = jax.tree.map(np.asarray, tree)
    return jax.tree.map(lambda x: x.astype(_kind(x.dtype, dtype), copy=False), arrays)


def as_shapes(tree: _Tree, dtype: str) -> _Tree:
    """The shapes and dtypes that `as_arrays` would give, without copying any data."""

    def shape(leaf: Any) -> jax.ShapeDtypeStruct:
        array = leaf if hasattr(leaf, "dtype") else np.asarray(leaf)
        if array.dtype.kind in "OUS":
            raise InputError(
                f"A field of a policy or an environment holds {shown(leaf)}, which JAX cannot "
                "trace. Fields can be numbers, arrays, text, functions, or dicts of numbers."
            )
        return jax.ShapeDtypeStruct(array.shape, _kind(array.dtype, dtype))

    return jax.tree.map(shape, tree)


def _kind(given: np.dtype, dtype: str) -> jax.typing.DTypeLike:
    return dtype if given.kind == "f" else jax.dtypes.canonicalize_dtype(given)


class Placed:
    """Environments with their arrays on a device. The jobs of one call share one copy.

    A later call makes its own, since an array may have been changed in place by then.
    """

    def __init__(self) -> None:
        self._copies: dict[Hashable, Environment] = {}
        self._lock = threading.Lock()

    def get(self, env: Environment, dtype: str, device: Device) -> Environment:
        with self._lock:
            if (env, dtype, device) not in self._copies:
                self._copies[env, dtype, device] = jax.device_put(as_arrays(env, dtype), device)
            return self._copies[env, dtype, device]
