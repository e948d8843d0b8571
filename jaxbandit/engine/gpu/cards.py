"""NVIDIA cards that XLA can compile for on a machine that has no GPU."""

import functools
from typing import NamedTuple

from jaxbandit.engine.devices import Device, Hardware, check_plugins, installed
from jaxbandit.errors import InputError, suggest

_MEMORY = 80 * 10**9


class Card(NamedTuple):
    """The figures of a card's data sheet."""

    name: str
    capability: int
    cores: int  # streaming multiprocessors
    float32_units: int  # in each
    gigahertz: float
    bandwidth: int  # bytes a second
    l2_cache: int
    shared_memory: int  # in each core

    def hardware(self, count: int = 1) -> Hardware:
        """`count` such cards, of whose memory JAX takes three quarters."""
        return Hardware("gpu", count, count * _MEMORY * 3 // 4, f"{count} × {self.name} 80 GB")

    @property
    def device(self) -> Device:
        """A device that can be compiled for, and not run on. JAX must be set to the CPU alone."""
        return _device(self)


CARDS = {
    "a100": Card("A100", 8, 108, 64, 1.41, 2039 * 10**9, 40 << 20, 164 << 10),
    "h100": Card("H100", 9, 132, 128, 1.98, 3352 * 10**9, 50 << 20, 228 << 10),
}


def card_named(name: str) -> Card:
    if name.lower() not in CARDS:
        raise InputError(f"Unknown card {name!r}. {suggest(name, CARDS)}")
    return CARDS[name.lower()]


@functools.cache
def _device(card: Card) -> Device:
    from jax.experimental import topologies

    check_plugins()
    if not installed():
        raise InputError(
            "This needs XLA's GPU compiler, which comes with each of jaxbandit's extras `cuda13`, "
            "`cuda` and `cuda-compile`. The last is the smallest. In a clone of jaxbandit, run: "
            "pip install '.[cuda-compile]'"
        )
    # A stream_executor.GpuTargetConfigProto, as text.
    target = f"""
        platform_name: "CUDA"
        device_description_str: "{card.name}"
        gpu_device_info {{
          cuda_compute_capability {{ major: {card.capability} }}
          threads_per_block_limit: 1024
          threads_per_warp: 32
          threads_per_core_limit: 2048
          shared_memory_per_block: 49152
          shared_memory_per_block_optin: {card.shared_memory - 1024}
          shared_memory_per_core: {card.shared_memory}
          registers_per_core_limit: 65536
          registers_per_block_limit: 65536
          block_dim_limit_x: 2147483647
          block_dim_limit_y: 65535
          block_dim_limit_z: 65535
          core_count: {card.cores}
          fpus_per_core: {card.float32_units}
          clock_rate_ghz: {card.gigahertz}
          memory_bandwidth: {card.bandwidth}
          l2_cache_size: {card.l2_cache}
          device_memory_size: {_MEMORY}
          driver_version: "12.8.0"
          runtime_version: "12.8.0"
        }}"""
    try:
        found = topologies.get_topology_desc(
            platform="cuda", target_config=target, topology="1x1x1"
        )
    except (NotImplementedError, RuntimeError) as error:
        raise InputError(
            f"XLA's GPU compiler did not load ({error}). Install {' and '.join(installed())} anew."
        ) from None
    return found.devices[0]
