"""The devices of this machine, and JAX's CUDA plugins for them."""

import contextlib
import functools
import importlib.metadata
import os
import re
import warnings
from typing import NamedTuple, TypeAlias

import jax
import jaxlib

from jaxbandit.core.machine import cores, host_memory, nvidia_cards
from jaxbandit.core.text import counted
from jaxbandit.errors import InputError, suggest
from jaxbandit.native import kernels
from jaxbandit.native.kernels import Kernels

Device: TypeAlias = jax.Device  # type: ignore[valid-type]
DEVICE_KINDS = ("auto", "cpu", "gpu")
_started: dict[str, int] = {}


class Hardware(NamedTuple):
    """All that the planner knows of a machine."""

    platform: str  # "cpu" or "gpu"
    workers: int  # batches that run at once: cores, or accelerators
    memory: int  # bytes for all workers together
    name: str
    kernels: Kernels = Kernels()
    host: int = 0  # bytes of main memory beside the accelerators; 0 if it is not known

    @property
    def is_cpu(self) -> bool:
        return self.platform == "cpu"


def check_device(device: str) -> str:
    """`device`, if it is one of `DEVICE_KINDS`."""
    if device not in DEVICE_KINDS:
        raise InputError(f"Unknown device {device!r}. {suggest(device, DEVICE_KINDS)}")
    return device


def find(device: str = "auto") -> tuple[Hardware, list[Device]]:
    """The hardware, and a JAX device for each worker. This starts a JAX back end."""
    kind = check_device(device)
    if _started.setdefault("pid", os.getpid()) != os.getpid():
        raise InputError(
            "This process was forked after JAX had started, and would hang. Give the executor "
            "mp_context=multiprocessing.get_context('spawn')."
        )
    only = jax.config.values["jax_platforms"]
    if only != "cpu" and (kind == "gpu" or (kind == "auto" and nvidia_cards())):
        check_plugins()
    try:
        devices = jax.local_devices(backend=None if kind == "auto" else kind)
    except RuntimeError as error:
        check_plugins()
        unset = f"JAX_PLATFORMS is {only!r}: unset it. " if only else ""
        raise InputError(
            f"JAX finds no {kind.upper()} here ({error}). {unset}A GPU needs an NVIDIA driver, and "
            "jaxbandit's `cuda13` or `cuda` extra. Without one, choose the device 'cpu'."
        ) from None
    if devices[0].platform == "cpu":
        own = cores()
        workers, name = max(own, len(devices)), counted(own, "CPU core")
        if len(devices) > 1:
            name += f" as {len(devices)} devices"
        hardware = Hardware("cpu", workers, host_memory(), name, kernels.find())
        return hardware, [devices[i % len(devices)] for i in range(workers)]
    if "cuda" not in f"{devices[0].client.platform_version} {devices[0]}".lower():
        warnings.warn(
            f"{devices[0].device_kind} is not an NVIDIA GPU. It is planned for as if it were, and "
            "nothing has been compiled or run on one. Try `jaxbandit check-device --device auto`.",
            stacklevel=2,
        )
    least = min((d.memory_stats() or {}).get("bytes_limit", 8 << 30) for d in devices)
    name = f"{len(devices)} × {devices[0].device_kind}"
    return Hardware("gpu", len(devices), least * len(devices), name, host=host_memory()), devices


def host() -> tuple[Hardware, list[Device]]:
    """`find`, for small side work: the CPU, unless JAX has been told to start only another."""
    try:
        return find("cpu")
    except InputError:
        return find()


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
