"""What this process has: memory, cores, a processor, an environment, and a user's own files."""

import contextlib
import functools
import hashlib
import math
import os
import platform
import sysconfig
from collections.abc import Iterator, Mapping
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
    for words in _cgroup_values(root, "memory", ["memory.limit_in_bytes"], "memory.max"):
        yield int(words[0])


def _cgroup_values(root: Path, controller: str, old: list[str], new: str) -> Iterator[list[str]]:
    """The limits of the process's control group and of all above it, as the words of some files.

    Those are `old` in version 1, and `new` in version 2.
    """
    groups = ["0::/"]
    with contextlib.suppress(OSError):
        groups += (root / "proc/self/cgroup").read_text().splitlines()
    for _, controllers, group in (line.split(":", 2) for line in dict.fromkeys(groups)):
        if controllers and controller not in controllers.split(","):
            continue
        top = root / "sys/fs/cgroup" / (controller if controllers else "")
        own, names = Path(group.lstrip("/")), old if controllers else [new]
        for folder in (own, *own.parents):
            with contextlib.suppress(OSError):
                words = [x for name in names for x in (top / folder / name).read_text().split()]
                if words and words[0].isdecimal():  # "max" and -1 are no limit
                    yield words


def cores(root: Path = Path("/")) -> int:
    """The cores that this process may use, as `taskset`, a scheduler or a container has set."""
    own = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    quotas = _cgroup_values(root, "cpu", ["cpu.cfs_quota_us", "cpu.cfs_period_us"], "cpu.max")
    return min([own, *(math.ceil(int(quota) / int(period)) for quota, period in quotas)])


def nvidia_cards(devices: Path = Path("/dev")) -> int:
    """How many this process may use. A scheduler can deny some, and CUDA numbers the rest."""
    return sum(os.access(path, os.R_OK) for path in devices.glob("nvidia[0-9]*"))


@contextlib.contextmanager
def environment(changes: Mapping[str, str | None]) -> Iterator[None]:
    """Set environment variables for a while. None removes one."""

    def put(values: Mapping[str, str | None]) -> None:
        for name, value in values.items():
            if value is None:
                os.environ.pop(name, None)
            else:
                os.environ[name] = value

    before = {name: os.environ.get(name) for name in changes}
    put(changes)
    try:
        yield
    finally:
        put(before)


@functools.cache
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


_LIBRARIES = (f"{sysconfig.get_path('stdlib')}{os.sep}", f"{Path(__file__).parents[1]}{os.sep}")


def is_users(filename: str) -> bool:
    """Whether a traceback's or a module's file is the user's. A notebook's cell is."""
    installed = {"site-packages", "dist-packages"} & set(Path(filename).parts)
    # Compiled extensions, such as NumPy's, report frames in the files that they were made from.
    return not (installed or filename.startswith((*_LIBRARIES, "<frozen")) or ".pyx" in filename)
