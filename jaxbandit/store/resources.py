"""Refusing at once a request whose results cannot fit in memory or on disk."""

import shutil
from pathlib import Path

from jaxbandit.base import limits
from jaxbandit.base.machine import host_memory
from jaxbandit.errors import InputError, size_text
from jaxbandit.store.manifest import Manifest

_SMALLER = "Ask for fewer replications, settings or recorded variables"


def check_memory(manifest: Manifest, remedy: str) -> None:
    """Refuse to hold all of an experiment's results at once, if they would fill the memory."""
    need = manifest.runs * manifest.run_bytes
    if need > 0.7 * host_memory():
        raise InputError(
            f"The results of {_sizes(manifest)} take {size_text(need)} of memory, and this machine "
            f"has {size_text(host_memory())}. {remedy}. Or: {_SMALLER.lower()}."
        )


def check_runs(manifest: Manifest) -> None:
    """Refuse more runs than the planner can keep track of."""
    limits.RUNS.check(f"The number of runs, {_sizes(manifest)},", manifest.runs)


def check_disk(manifest: Manifest, runs: int, folder: Path) -> None:
    """Refuse to start `runs` more runs if the disk that holds `folder` cannot take them."""
    existing = next(
        path for path in (folder.absolute(), *folder.absolute().parents) if path.exists()
    )
    need, free = runs * manifest.run_bytes, shutil.disk_usage(existing).free
    if need > free:
        raise InputError(
            f"The results of {_sizes(manifest)} need {size_text(need)} more disk space, and "
            f"{existing} has {size_text(free)} free. {_SMALLER}, or choose another disk."
        )


def _sizes(manifest: Manifest) -> str:
    return f"{len(manifest.settings):,} settings × {manifest.replications:,} replications"
