"""JAX's global settings. A command or a worker may change them; a call of the library may not."""

import contextlib
import math
import os
import tempfile
import warnings
from pathlib import Path
from typing import Any

from jaxbandit.base.machine import processor


def configure(device: str) -> None:
    """Call this before JAX starts a back end."""
    import jax

    # Each worker thread then runs its tile itself, and hands nothing to XLA's threads.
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
    # A scheduler can deny some of the cards. CUDA then numbers the others from 0.
    count = sum(os.access(path, os.R_OK) for path in devices.glob("nvidia[0-9]*"))
    if "CUDA_VISIBLE_DEVICES" in os.environ or count < 2:
        return
    import fcntl

    # The first GPU that nobody has; if all are taken, the first that has only one process, ...
    for turn in range(64 * count):
        with contextlib.suppress(OSError):
            path = Path(tempfile.gettempdir(), f"jaxbandit-{os.getuid()}-gpu-{turn}.lock")
            lock = os.open(path, os.O_CREAT | os.O_RDONLY | os.O_NOFOLLOW, 0o600)
            try:
                fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)  # held until the process ends
            except OSError:
                os.close(lock)
                raise
            os.environ["CUDA_VISIBLE_DEVICES"] = str(turn % count)
            return


def use_compilation_cache() -> None:
    """Cache in the user's own cache folder, unless they have chosen one. It never fails a run."""
    import jax
    import platformdirs

    ours = None
    # XLA's own caches are one shared folder, which processes that run at once can corrupt.
    jax.config.update("jax_persistent_cache_enable_xla_caches", "none")
    if not jax.config.values["jax_compilation_cache_dir"]:
        # Compiled code suits one kind of processor, and a cluster's nodes share a home folder.
        ours = platformdirs.user_cache_path("jaxbandit") / f"xla-{processor()}"
        try:
            ours.mkdir(parents=True, exist_ok=True)
        except OSError:
            return
        jax.config.update("jax_compilation_cache_dir", str(ours))
    if "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS" not in os.environ:
        jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.1)
    if ours is None:
        return
    show = warnings.showwarning

    def quietly(message: Any, *args: Any, **kwargs: Any) -> None:
        text = str(message)
        if "persistent compilation cache" not in text:
            show(message, *args, **kwargs)
        elif "reading" in text:
            # JAX compiles afresh, but would never write over the damaged entry.
            _discard(ours, text)

    warnings.showwarning = quietly


def _discard(folder: Path, warning: str) -> None:
    for entry in folder.glob("*-cache"):
        if f"'{entry.name.partition('-')[0]}'" in warning:
            with contextlib.suppress(OSError):
                entry.unlink()
