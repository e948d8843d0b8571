"""The devices of this machine, and how many tiles each runs at a time."""

import os
import warnings
from typing import Any, NamedTuple

import jax

from jaxbandit.base.machine import cores, host_memory, nvidia_cards
from jaxbandit.base.text import counted
from jaxbandit.engine.plugins import check_plugins
from jaxbandit.errors import InputError, suggest
from jaxbandit.native import kernels
from jaxbandit.native.kernels import Kernels

DEVICE_KINDS = ("auto", "cpu", "gpu")
_started: dict[str, int] = {}


class Hardware(NamedTuple):
    """All that the planner knows of a machine."""

    platform: str  # "cpu" or "gpu"
    workers: int  # tiles that run at once: cores, or accelerators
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


def find(device: str = "auto") -> tuple[Hardware, list[Any]]:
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


def host() -> tuple[Hardware, list[Any]]:
    """`find`, for small side work: the CPU, unless JAX has been told to start only another."""
    try:
        return find("cpu")
    except InputError:
        return find()
