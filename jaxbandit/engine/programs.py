"""Compiling each program once for each device, with the XLA options that suit it."""

import contextlib
import functools
import gc
import os
import threading
import warnings
from collections.abc import Hashable, Iterator
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from jaxbandit.core.arrays import written_for
from jaxbandit.core.machine import cores, environment, share_of_memory_maps
from jaxbandit.engine.devices import Device
from jaxbandit.engine.edits import named_by, with_current_arrays
from jaxbandit.errors import SimulationError

_SKIPPED_PASSES = (
    "cpu-parallel-task-assigner",  # splits a kernel among threads, which are all busy with batches
    "tree_reduction_rewriter",  # makes three passes of a sum over 120 numbers
    "cse_barrier_expander",  # in JAX 0.10, drops optimisation barriers before they can act
    "small-while-loop-hoisting",  # aborts the process on a barrier that the line above has kept
)
_SCHEDULER = "xla_cpu_scheduler_type"
# These choose among XLA's own code paths, and change no result beyond rounding.
OPTIONS: dict[str, dict[str, Any]] = {
    "cpu": {
        "xla_disable_hlo_passes": ",".join(_SKIPPED_PASSES),
        "xla_cpu_prefer_vector_width": 512,  # use AVX-512 where there is any
        "xla_backend_optimization_level": 2,  # 3 compiles longer, and runs no faster
        "xla_cpu_multi_thread_eigen": False,
        _SCHEDULER: "CPU_SCHEDULER_TYPE_MEMORY_OPTIMIZED",  # one kernel at a time
        # Only matrix products go to the kernel library; sums stay where XLA can fuse them.
        "xla_cpu_experimental_ynn_fusion_type": "LIBRARY_FUSION_TYPE_INDIVIDUAL_DOT",
    },
    "gpu": {
        # With WHILE, a whole chunk is one CUDA graph. Otherwise the host launches each round.
        "xla_gpu_enable_command_buffer": "FUSION,CUBLAS,CUBLASLT,CUSTOM_CALL,CONDITIONAL,WHILE",
    },
}
DEFAULTS_VARIABLE = "JAXBANDIT_XLA_DEFAULTS"
# XLA may warm up in the first call, record its graph in the next, and update that in the third.
_TRIAL_CALLS = 3
# A `jnp.linalg` call hands its batch to XLA's threads, and waits for them on one of them. If
# every thread does that at once, none is left to do the work.
_lapack_turns = threading.Semaphore(max(1, cores() - 1))


def uses_defaults() -> bool:
    """Whether the user has asked for XLA's own options in place of ours."""
    return os.environ.get(DEFAULTS_VARIABLE, "0") not in ("", "0")


def xla_defaults(wanted: bool) -> contextlib.AbstractContextManager[None]:
    """Choose that for all threads, for a while."""
    return environment({DEFAULTS_VARIABLE: str(int(wanted))})


class Executable:
    """A compiled program. Those of our options that XLA refuses are dropped, with a warning."""

    def __init__(
        self, lowered: jax.stages.Lowered, platform: str, donated: tuple[int, ...]
    ) -> None:
        self._lowered: jax.stages.Lowered | None = lowered
        self._donated = donated
        self._in_turn = platform == "cpu" and "@lapack_" in lowered.as_text()
        options = {} if uses_defaults() else OPTIONS.get(platform, {})
        if self._in_turn:  # XLA's default would start two such calls at once, and can hang
            options = options | {_SCHEDULER: OPTIONS["cpu"][_SCHEDULER]}
        flags = os.environ.get("XLA_FLAGS", "")  # what the user has set there wins
        options = {name: value for name, value in options.items() if f"--{name}=" not in flags}
        if platform == "cpu":
            options = dict(_known(tuple(options.items())))
        # The CPU's options are tested by running them. No card has run the GPU's.
        self._untested, self.fell_back = bool(options) and platform != "cpu", False
        self._trials = _TRIAL_CALLS * self._untested
        try:
            self.compiled = lowered.compile(options)
        except jax.errors.JaxRuntimeError as error:
            if not options:
                raise
            self._fall_back(lowered, error)
        if not self._trials:
            self._lowered = None  # see `programs._Stages`

    def __call__(self, *arguments: Any) -> Any:
        if (lowered := self._lowered) is not None:
            # A failed call would take the donated arrays with it.
            spare = (
                jax.tree.map(jnp.copy, x) if n in self._donated else x
                for n, x in enumerate(arguments)
            )
            try:
                result = jax.block_until_ready(self.compiled(*spare))
            except jax.errors.JaxRuntimeError as error:
                self._fall_back(lowered, error)
            else:
                self._trials -= 1
                if self._trials <= 0:
                    self._lowered = None
                return result
        if self._in_turn:
            with _lapack_turns:
                return jax.block_until_ready(self.compiled(*arguments))
        try:
            return self.compiled(*arguments)
        except jax.errors.JaxRuntimeError as error:
            if not self._untested:
                raise
            raise SimulationError(
                f"XLA failed in mid-run ({_first_line(error)}). If jaxbandit's options are the "
                f"cause, {DEFAULTS_VARIABLE}=1 goes without them."
            ) from error

    def _fall_back(self, lowered: jax.stages.Lowered, error: Exception) -> None:
        self.compiled, self._lowered = lowered.compile(), None
        self._untested, self.fell_back = False, True
        warnings.warn(
            f"XLA failed with jaxbandit's options ({_first_line(error)}), so its defaults are "
            f"used. To start with them, set {DEFAULTS_VARIABLE}=1.",
            stacklevel=2,
        )


def _first_line(error: Exception) -> str:
    return str(error).partition("\n")[0][:200]


@functools.cache
def _known(options: tuple[tuple[str, Any], ...]) -> tuple[tuple[str, Any], ...]:
    """Those of the CPU's `options` that this version of XLA has."""
    place = jax.sharding.make_single_device_sharding(jax.local_devices(backend="cpu")[0])
    empty = jax.jit(lambda x: x).lower(jax.ShapeDtypeStruct((), "int32", sharding=place))
    try:
        empty.compile(dict(options))
    except jax.errors.JaxRuntimeError as error:
        if options[1:]:
            return tuple(kept for option in options for kept in _known((option,)))
        warnings.warn(
            f"This version of JAX refuses the XLA option {options[0][0]} ({str(error)[:200]}). "
            "jaxbandit goes on without it, perhaps more slowly.",
            stacklevel=2,
        )
        return ()
    return options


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


def traced_as(source: Source) -> contextlib.AbstractContextManager[object]:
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
        self.executable: Executable | None = None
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
        arguments: tuple[object, ...],
        device: Device,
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

    def lowered(self) -> jax.stages.Lowered:
        with traced_as(self._source):
            return self._traced().lower()

    def _traced(self) -> jax.stages.Traced:
        place = jax.sharding.make_single_device_sharding(self._device)
        shapes = jax.tree.unflatten(
            self._tree, (jax.ShapeDtypeStruct(*x, sharding=place) for x in self._arrays)
        )
        named = named_by([self._function, shapes]) if self._source.users else []
        current = with_current_arrays(self._function, named)

        # A new function, or JAX would find its trace of the old code.
        def bound(*arguments: object) -> object:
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
