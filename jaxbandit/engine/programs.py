"""Compiling each program once for each device, however many threads ask for it."""

import contextlib
import functools
import gc
import threading
from collections.abc import Hashable, Iterator
from typing import Any, NamedTuple

import jax

from jaxbandit.base.arrays import written_for
from jaxbandit.base.machine import share_of_memory_maps
from jaxbandit.engine.compiling import Executable, uses_defaults
from jaxbandit.engine.reads import named_by, with_current_arrays

_registry = threading.Lock()


@contextlib.contextmanager
def precision(dtype: str) -> Iterator[None]:
    """Compute in `dtype`, in this thread only, with no shortcuts in matrix products."""
    with jax.enable_x64(dtype == "float64"), jax.default_matmul_precision("highest"):
        yield


class Source(NamedTuple):
    """Which version of the code a program is made from."""

    digest: str
    users: bool  # whether any of it is a user's
    target: tuple[str, int] = ("cpu", 0)  # the arguments of `written_for`


def traced_as(source: Source) -> contextlib.AbstractContextManager[Any]:
    """Keep JAX from reusing what it traced of another version of a user's code.

    It remembers the functions given to `jit`, `lax.cond` and `lax.scan` by their identity, so it
    would not see that a global which one of them reads has changed, or that the target has.
    """
    if not source.users:
        return contextlib.nullcontext()
    with _registry:
        return _version()((source.digest, source.target))


@functools.cache
def _version() -> Any:
    return jax.make_user_context(default_value=None)


class _Stages:
    """What is kept of a program, for all who ask for it.

    Its trace is not: JAX would go on reading the float32 copies of a user's arrays that it holds.
    """

    def __init__(self) -> None:
        self.shapes: Any = None
        self.executable: Any = None
        self.lock = threading.Lock()


@functools.lru_cache(maxsize=192)
def _stages(*key: Hashable) -> _Stages:
    return _Stages()


def _make_room() -> None:
    """Forget the programs that no job is using, before Linux refuses to map another.

    On a CPU each kernel takes three memory maps, so a program can take a thousand of the 65,530
    that a process may have by default.
    """
    if share_of_memory_maps() > 0.5:
        with _registry:
            _stages.cache_clear()
        gc.collect()


class Program:
    """`function(*arguments)` for one device and the current precision.

    Each stage is made once in a process, on first use. `key` must tell apart any two functions
    that have the same `source` and take arguments of the same shapes.
    """

    def __init__(
        self,
        function: "functools.partial[Any]",
        key: Hashable,
        source: Source,
        arguments: tuple[Any, ...],
        device: Any,
        donate: tuple[int, ...] = (),
    ) -> None:
        self._function, self._source, self._device, self._donate = function, source, device, donate
        leaves, self._tree = jax.tree.flatten(arguments)
        self._arrays = tuple((x.shape, x.dtype) for x in leaves)
        dtype = jax.dtypes.canonicalize_dtype(float)
        with _registry:
            self._stages = _stages(
                function.func, key, source, self._tree, self._arrays, device, dtype, uses_defaults()
            )

    def shapes(self) -> Any:
        """The shapes of its results."""
        with self._stages.lock:
            self._stages.shapes = self._stages.shapes or self._traced().out_info
        return self._stages.shapes

    def lowered(self) -> Any:
        with traced_as(self._source):
            return self._traced().lower()

    def _traced(self) -> Any:
        place = jax.sharding.make_single_device_sharding(self._device)
        shapes = jax.tree.unflatten(
            self._tree, (jax.ShapeDtypeStruct(*x, sharding=place) for x in self._arrays)
        )
        named = named_by([self._function, shapes]) if self._source.users else []
        current = with_current_arrays(self._function, named)

        # A new function, or JAX would find its trace of the old code.
        def bound(*arguments: Any) -> Any:
            with written_for(*self._source.target):
                return current(*arguments)

        bound.__name__ = self._function.func.__name__  # profiles and caches show it
        jitted = jax.jit(bound, donate_argnums=self._donate, out_shardings=place, keep_unused=True)
        with traced_as(self._source):
            return jitted.trace(*shapes)

    def executable(self, *, wait: bool = True) -> Any:
        """The compiled program. Without `wait`, None if another thread is compiling it."""
        stages = self._stages
        if stages.executable is None and stages.lock.acquire(blocking=wait):
            try:
                if stages.executable is None:
                    _make_room()
                    platform = self._device.platform
                    stages.executable = Executable(self.lowered(), platform, self._donate)
            finally:
                stages.lock.release()
        return stages.executable
