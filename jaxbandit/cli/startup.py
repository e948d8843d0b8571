"""JAX's global settings, which a command may change and the library may not."""

import contextlib
import os
import warnings
from pathlib import Path
from typing import Any

from jaxbandit.base.machine import processor


def configure_jax() -> None:
    """Call this before JAX starts a back end."""
    import jax

    # Each worker thread then runs its tile itself, and hands nothing to XLA's threads.
    jax.config.update("jax_cpu_enable_async_dispatch", False)
    _use_compilation_cache()


def _use_compilation_cache() -> None:
    """Cache in the user's own cache folder, unless they have chosen one. It never fails a run."""
    import jax
    import platformdirs

    ours = None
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
    show = warnings.showwarning

    def quietly(message: Any, *args: Any, **kwargs: Any) -> None:
        text = str(message)
        if ours is None or "persistent compilation cache" not in text:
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
