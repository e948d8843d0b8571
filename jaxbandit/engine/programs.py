"""Compiling each program once for each device, however many threads ask for it."""

import contextlib
import functools
import threading
from collections.abc import Hashable, Iterator
from typing import Any, NamedTuple

import jax

from jaxbandit.base.machine import cores

_SKIPPED_PASSES = (
    "cpu-parallel-task-assigner",  # splits a kernel among threads, which are all busy with tiles
    "tree_reduction_rewriter",  # makes three passes of a sum over 120 numbers
    "cse_barrier_expander",  # in JAX 0.10, drops optimisation barriers before they can act
    "small-while-loop-hoisting",  # aborts the process on a barrier that the line above has kept
)
# These choose among XLA's own code paths on the CPU, and change no result beyond rounding.
_CPU_OPTIONS: dict[str, Any] = {
    "xla_disable_hlo_passes": ",".join(_SKIPPED_PASSES),
    "xla_cpu_prefer_vector_width": 512,  # use AVX-512 where there is any
    "xla_cpu_multi_thread_eigen": False,
    "xla_cpu_scheduler_type": "CPU_SCHEDULER_TYPE_MEMORY_OPTIMIZED",  # one kernel after another
    # Only matrix products go to the kernel library; sums stay where XLA can fuse them.
    "xla_cpu_experimental_ynn_fusion_type": "LIBRARY_FUSION_TYPE_INDIVIDUAL_DOT",
}
_registry = threading.Lock()
# A user's `jnp.linalg` call hands its batch to XLA's threads, and waits for them on one of them. If
# every thread does that at once, none is left to do the work.
_lapack_turns = threading.Semaphore(max(1, cores() - 1))


@contextlib.contextmanager
def precision(dtype: str) -> Iterator[None]:
    """Compute in `dtype`, in this thread only, with no shortcuts in matrix products."""
    with jax.enable_x64(dtype == "float64"), jax.default_matmul_precision("highest"):
        yield


class Source(NamedTuple):
    """Which version of the code a program is made from."""

    digest: str
    users: bool  # whether any of it is a user's


def traced_as(source: Source) -> contextlib.AbstractContextManager[Any]:
    """Keep JAX from reusing what it traced of another version of a user's code.

    It remembers the functions given to `jit`, `lax.cond` and `lax.scan` by their identity, so it
    would not see that a global which one of them reads has changed.
    """
    if not source.users:
        return contextlib.nullcontext()
    with _registry:
        return _version()(source.digest)


@functools.cache
def _version() -> Any:
    return jax.make_user_context(default_value=None)


class _Stages:
    """A lowered and a compiled program, shared by all who ask for it."""

    def __init__(self) -> None:
        self.lowered: Any = None
        self.executable: Any = None
        self.lowering, self.compiling = threading.Lock(), threading.Lock()


@functools.lru_cache(maxsize=128)
def _stages(*key: Hashable) -> _Stages:
    return _Stages()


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
        self._place = jax.sharding.make_single_device_sharding(device)
        leaves, tree = jax.tree.flatten(arguments)
        shapes = tuple(jax.ShapeDtypeStruct(x.shape, x.dtype, sharding=self._place) for x in leaves)
        self._shapes = jax.tree.unflatten(tree, shapes)
        dtype = jax.dtypes.canonicalize_dtype(float)
        with _registry:
            self._stages = _stages(function.func, key, source, tree, shapes, device, dtype)

    def lowered(self) -> Any:
        stages = self._stages
        with stages.lowering:
            if stages.lowered is None:
                # A new function, or JAX would find its trace of the old code.
                def bound(*arguments: Any) -> Any:
                    return self._function(*arguments)

                bound.__name__ = self._function.func.__name__  # profiles and caches show it
                jitted = jax.jit(bound, donate_argnums=self._donate, out_shardings=self._place)
                with traced_as(self._source):
                    stages.lowered = jitted.lower(*self._shapes)
        return stages.lowered

    def executable(self, *, wait: bool = True) -> Any:
        """The compiled program. Without `wait`, None if another thread is compiling it."""
        stages = self._stages
        if stages.executable is None and stages.compiling.acquire(blocking=wait):
            try:
                stages.executable = stages.executable or _compile(self.lowered(), self._device)
            finally:
                stages.compiling.release()
        return stages.executable


def _compile(lowered: Any, device: Any) -> Any:
    if device.platform != "cpu":
        return lowered.compile()
    try:
        executable = lowered.compile(_CPU_OPTIONS)
    except jax.errors.JaxRuntimeError:  # XLA renames its options, and the defaults are only slower
        executable = lowered.compile()
    if "@lapack_" not in lowered.as_text():
        return executable

    def in_turn(*arguments: Any) -> Any:
        with _lapack_turns:
            return jax.block_until_ready(executable(*arguments))

    return in_turn
