"""Compiling a program with the XLA options that suit its device, and calling it safely."""

import contextlib
import functools
import os
import threading
import warnings
from typing import Any

import jax
import jax.numpy as jnp

from jaxbandit.base.machine import cores, environment
from jaxbandit.errors import SimulationError

_SKIPPED_PASSES = (
    "cpu-parallel-task-assigner",  # splits a kernel among threads, which are all busy with tiles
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
        # Autotuning can pick other kernels in each process, and so round a resumed run differently.
        "xla_gpu_autotune_level": 0,
        # Its search for a tiling can take minutes, as it does around the softmax of Auto's weights.
        "xla_disable_hlo_passes": "triton-softmax-rewriter",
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

    def __init__(self, lowered: Any, platform: str, donated: tuple[int, ...]) -> None:
        self._lowered, self._donated = lowered, donated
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

    def _fall_back(self, lowered: Any, error: Exception) -> None:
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
