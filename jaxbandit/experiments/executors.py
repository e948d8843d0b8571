"""Parts of an experiment as tasks that another process or machine runs into a shared folder."""

import os
import pickle
import platform
import sys
import uuid
from concurrent.futures import Executor
from dataclasses import dataclass, field, replace
from pathlib import Path

import cloudpickle
import numpy as np

from jaxbandit.engine import devices
from jaxbandit.errors import InputError, JaxbanditError, SimulationError
from jaxbandit.experiments.local import compute
from jaxbandit.experiments.plan import Part, plan
from jaxbandit.experiments.prepared import Prepared
from jaxbandit.experiments.process import share_the_gpus, use_compilation_cache
from jaxbandit.experiments.progress import progress_bar
from jaxbandit.store.folder import Store
from jaxbandit.store.manifest import Manifest

_ATTEMPTS = 2


@dataclass(frozen=True)
class Task:
    """One part, with all it needs, data included. Running it twice does no harm."""

    # A `Prepared` and its manifest, or the file that has them. Dask names a task by its repr.
    payload: bytes | Path = field(repr=False)
    search_path: tuple[str, ...]  # where the submitter finds the user's own modules
    folder: Path
    part: Part
    device: str
    checkpoint_seconds: float
    sender: tuple[str, int]
    # Dask takes equal tasks to have equal results, and would not run one a second time.
    nonce: uuid.UUID = field(init=False, default_factory=uuid.uuid4)

    def __call__(self) -> None:
        """Run on an executor. Its worker may be the user's own process, whose settings stay."""
        if self.sender != _process():
            use_compilation_cache()
            share_the_gpus()
        self.run(progress=False)

    def run(self, progress: bool) -> None:
        store = Store(self.folder)
        if not store.exists:
            raise InputError(
                f"A worker cannot see {self.folder}. Choose a folder that every machine shares."
            )
        sys.path.extend(entry for entry in self.search_path if entry not in sys.path)
        prepared, manifest = pickle.loads(
            self.payload.read_bytes() if isinstance(self.payload, Path) else self.payload
        )
        prepared.retrace(row for rows, _ in self.part.blocks(prepared) for row in rows)
        store.only = self.part.replications(prepared)
        jobs = plan(prepared, devices.find(self.device)[0], self.part, store.done(manifest))
        store.set_damaged_aside()
        compute(jobs, store, manifest, self.device, progress, self.checkpoint_seconds)


def _process() -> tuple[str, int]:
    return platform.node(), os.getpid()


def make_tasks(
    prepared: Prepared,
    store: Store,
    manifest: Manifest,
    done: np.ndarray,
    count: int,
    device: str,
    seconds: float,
) -> list[Task]:
    """A task for each of `count` parts that has runs missing; at most one for each run."""
    payload, folder = cloudpickle.dumps((prepared, manifest)), store.folder.absolute()
    search_path = tuple(str(Path(entry).absolute()) for entry in sys.path)
    count = min(int(count), done.size)
    parts = (Part(index, count) for index in range(count))
    return [
        Task(payload, search_path, folder, part, device, seconds, _process())
        for part in parts
        if part.missing(prepared, done)
    ]


def run_on(
    executor: Executor,
    tasks: list[Task],
    prepared: Prepared,
    store: Store,
    manifest: Manifest,
    progress: bool | None,
) -> None:
    """Run `tasks` until their runs are stored. The files decide that, not the executor."""
    failure = None
    with progress_bar(len(tasks), progress, "tasks") as bar:
        for _ in range(_ATTEMPTS):
            futures = []
            try:
                futures += [executor.submit(replace(task)) for task in tasks]
                for future in futures:
                    try:
                        future.result()
                        bar.update(1)
                    except JaxbanditError:
                        raise  # it would fail the same way again
                    except Exception as error:
                        failure = error
            except RuntimeError as error:  # a broken executor takes no more tasks
                if isinstance(error, JaxbanditError):
                    raise
                failure = failure or error
            finally:
                for future in futures:
                    future.cancel()
            done = store.done(manifest)
            tasks = [task for task in tasks if task.part.missing(prepared, done)]
            if not tasks:
                return
    raise SimulationError(
        f"{len(tasks)} task(s) stored no results, even when tried once more: {failure!r}. What is "
        f"finished is kept in {store.folder}, for when the cause is mended."
    ) from failure
