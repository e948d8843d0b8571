"""JAX's CUDA plugins, of which pip can leave two, or one of another version."""

import contextlib
import functools
import importlib.metadata
import re

import jaxlib

from jaxbandit.errors import InputError

_EXTRAS = {"cuda12": "cuda", "cuda13": "cuda13"}  # ours, for each of JAX's


@functools.cache
def installed() -> dict[str, str]:
    """The version of each package of a plugin."""
    found = {}
    for name in (f"jax-{cuda}-{part}" for cuda in _EXTRAS for part in ("plugin", "pjrt")):
        with contextlib.suppress(importlib.metadata.PackageNotFoundError):
            found[name] = importlib.metadata.version(name)
    return found


def check_plugins() -> None:
    """Refuse plugins with which JAX would fail, or go on without the GPU, or pick one by chance."""
    kinds = sorted({name.split("-")[1] for name in installed()})
    if len(kinds) > 1:
        raise InputError(
            "JAX's plugins for CUDA 12 and CUDA 13 are both installed, and it would load either. "
            "The extra `cuda13` does all that `cuda-compile` does, so to keep that one, run: "
            "pip uninstall jax-cuda12-plugin jax-cuda12-pjrt"
        )
    for name, version in installed().items():
        if _release(version) != _release(jaxlib.__version__):
            raise InputError(
                f"{name} is at version {version} and jaxlib at {jaxlib.__version__}, so JAX cannot "
                f"use a GPU. In a clone of jaxbandit, run: pip install '.[{_EXTRAS[kinds[0]]}]'. "
                "Then restart Python, or choose the device 'cpu'."
            )


def _release(version: str) -> list[str]:
    """The numbers that JAX compares: a nightly's or a local suffix does not count."""
    return re.findall(r"\d+", version)[:3]
