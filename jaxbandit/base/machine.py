"""The memory, the cores and the processor that this process has."""

import contextlib
import hashlib
import os
import platform
from pathlib import Path


def host_memory() -> int:
    """Bytes of main memory, or what a Slurm job or a container is allowed of them."""
    import psutil

    limits = [psutil.virtual_memory().total]
    if (granted := os.environ.get("SLURM_MEM_PER_NODE", "")).isdigit() and int(granted):
        limits.append(int(granted) << 20)
    cgroup = Path("/sys/fs/cgroup/memory.max")
    if os.access(cgroup, os.R_OK) and (allowed := cgroup.read_text().strip()).isdigit():
        limits.append(int(allowed))
    return min(limits)


def cores() -> int:
    """The cores that this process may use, as `taskset` or a scheduler has set them."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def processor() -> str:
    """A short mark that differs between processors with different instructions."""
    features = platform.machine()
    with contextlib.suppress(OSError), Path("/proc/cpuinfo").open() as lines:
        features += next((line for line in lines if line.startswith(("flags", "Features"))), "")
    return hashlib.sha256(features.encode()).hexdigest()[:8]
