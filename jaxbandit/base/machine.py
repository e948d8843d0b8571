"""The memory, the cores and the processor that this process has."""

import contextlib
import hashlib
import os
import platform
from collections.abc import Iterator
from pathlib import Path


def host_memory(root: Path = Path("/")) -> int:
    """Bytes of main memory, or what a Slurm job or a container is allowed of them."""
    import psutil

    def number(name: str) -> int:
        return int(text) if (text := os.environ.get(name, "")).isdecimal() else 0

    granted = number("SLURM_CPUS_PER_TASK") or number("SLURM_CPUS_ON_NODE") or 1
    megabytes = number("SLURM_MEM_PER_NODE"), number("SLURM_MEM_PER_CPU") * granted
    limits = [psutil.virtual_memory().total, *(x << 20 for x in megabytes), *_cgroup_limits(root)]
    if hasattr(psutil, "RLIMIT_AS"):  # `ulimit -v`, which some schedulers set
        limits.append(max(psutil.Process().rlimit(psutil.RLIMIT_AS)[0], 0))
    return min(filter(None, limits))


def _cgroup_limits(root: Path) -> Iterator[int]:
    """Those of the process's own control group and of all above it, in versions 1 and 2."""
    groups = ["0::/"]
    with contextlib.suppress(OSError):
        groups += (root / "proc/self/cgroup").read_text().splitlines()
    for _, controllers, group in (line.split(":", 2) for line in groups):
        if controllers and "memory" not in controllers.split(","):
            continue
        top = root / "sys/fs/cgroup" / ("memory" if controllers else "")
        own = Path(group.lstrip("/"))
        for folder in (own, *own.parents):
            with contextlib.suppress(OSError, ValueError):  # "max" is no limit
                name = "memory.limit_in_bytes" if controllers else "memory.max"
                yield int((top / folder / name).read_text())


def cores() -> int:
    """The cores that this process may use, as `taskset` or a scheduler has set them."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def processor() -> str:
    """A short mark that differs between processors with different instructions."""
    features = platform.machine()
    with contextlib.suppress(OSError), Path("/proc/cpuinfo").open() as lines:
        features += next((line for line in lines if line.startswith(("flags", "Features"))), "")
    return hashlib.sha256(features.encode()).hexdigest()[:8]


def share_of_memory_maps() -> float:
    """How many this process has, over the most that Linux allows. It is 0 on other systems."""
    try:
        used = Path("/proc/self/maps").read_bytes().count(b"\n")
        return used / int(Path("/proc/sys/vm/max_map_count").read_bytes())
    except OSError:
        return 0.0
