"""JAX's global settings. A command or a worker may change them; a call of the library may not."""

import contextlib
import math
import os
import socket
import warnings
import zlib
from pathlib import Path

from jaxbandit.core.machine import nvidia_cards, processor


def configure(device: str) -> None:
    """Call this before JAX starts a back end."""
    import jax

    # Each worker thread then runs its batch itself, and hands nothing to XLA's threads.
    jax.config.update("jax_cpu_enable_async_dispatch", False)
    if device == "cpu":
        stay_off_gpus()
    use_compilation_cache()


def stay_off_gpus() -> None:
    """Left alone, JAX starts every back end that it has, whichever one is asked for."""
    import jax

    jax.config.update("jax_platforms", "cpu")


def cache_nothing() -> None:
    """For compiling without a card: JAX cannot read such programs back, and no card should."""
    import jax

    jax.config.update("jax_persistent_cache_min_compile_time_secs", math.inf)


def share_the_gpus(devices: Path = Path("/dev")) -> None:
    """For one of several processes on a machine: take one GPU, unless it has been given some."""
    os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")
    count = nvidia_cards(devices)
    if "CUDA_VISIBLE_DEVICES" in os.environ or count < 2:
        return
    # The first GPU that nobody has; if all are taken, the first that has only one process, ...
    for turn in range(64 * count):
        # The lock is one of Linux's abstract socket names, which nothing connects to. A file would
        # not do, as a scheduler can give each job a TMPDIR or a /tmp of its own.
        with contextlib.suppress(OSError), socket.socket(socket.AF_UNIX) as lock:
            lock.bind(f"\0jaxbandit-{zlib.crc32(bytes(devices))}-gpu-{turn}")
            lock.detach()  # held until the process ends
            os.environ["CUDA_VISIBLE_DEVICES"] = str(turn % count)
            return


def use_compilation_cache() -> None:
    """Cache in the user's own cache folder, unless they have chosen one. It never fails a run."""
    import jax

    ours = None
    # XLA's own caches are one shared folder, which processes that run at once can corrupt.
    jax.config.update("jax_persistent_cache_enable_xla_caches", "none")
    if not jax.config.values["jax_compilation_cache_dir"]:
        import platformdirs

        # Compiled code suits one kind of processor, and a cluster's nodes share a home folder.
        ours = platformdirs.user_cache_path("jaxbandit") / f"xla-{processor()}"
        try:
            ours.mkdir(parents=True, exist_ok=True)
        except OSError:
            return
        jax.config.update("jax_compilation_cache_dir", str(ours))
    if "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS" not in os.environ:
        jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.1)
    if ours is not None:  # JAX then compiles afresh, and the user has nothing to mend
        warnings.filterwarnings("ignore", ".*persistent compilation cache")
