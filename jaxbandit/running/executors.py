"""Shards as tasks that another process or machine runs into a shared folder."""

import pickle
import sys
import uuid
from concurrent.futures import Executor
from dataclasses import dataclass, field, replace
from pathlib import Path

import cloudpickle
import numpy as np

from jaxbandit.errors import InputError, JaxbanditError, SimulationError
from jaxbandit.experiments.experiment import Experiment
from jaxbandit.running.local import compute
from jaxbandit.running.plan import Shard, shares
from jaxbandit.running.progress import Progress
from jaxbandit.store.folder import Store

_ATTEMPTS = 2


@dataclass(frozen=True)
class Task:
    """One shard, with all it needs, data included. Running it twice does no harm."""

    experiment: bytes = field(repr=False)  # Dask names a task by its repr
    search_path: tuple[str, ...]  # where the submitter finds the user's own modules
    folder: Path
    shard: Shard
    device: str
    checkpoint_seconds: float
    # Dask takes equal tasks to have equal results, and would not run one a second time.
    nonce: uuid.UUID = field(init=False, default_factory=uuid.uuid4)

    def __call__(self, progress: bool = False) -> None:
        store = Store(self.folder)
        if not store.exists:
            raise InputError(
                f"A worker cannot see {self.folder}. Choose a folder that every machine shares."
            )
        sys.path.extend(entry for entry in self.search_path if entry not in sys.path)
        experiment = pickle.loads(self.experiment)
        compute(experiment, store, self.shard, self.device, progress, self.checkpoint_seconds)


def make_tasks(
    experiment: Experiment, store: Store, done: np.ndarray, count: int, device: str, seconds: float
) -> list[Task]:
    """A task for each of `count` shards that has runs missing."""
    payload, folder = cloudpickle.dumps(experiment), store.folder.absolute()
    search_path = tuple(str(Path(entry).absolute()) for entry in sys.path)
    shards = (Shard(index, count) for index in range(count))
    return [
        Task(payload, search_path, folder, shard, device, seconds)
        for shard in shards
        if not is_done(experiment, shard, done)
    ]


def is_done(experiment: Experiment, shard: Shard, done: np.ndarray) -> bool:
    return all(done[np.ix_(*block)].all() for block in shares(experiment, shard))


def run_on(
    executor: Executor,
    tasks: list[Task],
    experiment: Experiment,
    store: Store,
    progress: bool | None,
) -> None:
    """Run `tasks` until their shards are stored. The files decide that, not the executor."""
    manifest, failure = experiment._manifest(""), None
    with Progress(len(tasks), progress, "tasks") as bar:
        for _ in range(_ATTEMPTS):
            futures = []
            try:
                futures += [executor.submit(replace(task)) for task in tasks]
                for future in futures:
                    bar.draw()
                    try:
                        future.result()
                        bar.add(1)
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
            tasks = [task for task in tasks if not is_done(experiment, task.shard, done)]
            if not tasks:
                return
    raise SimulationError(
        f"{len(tasks)} task(s) stored no results: {failure!r}. What is finished is kept in "
        f"{store.folder}; run the same call again to go on."
    ) from failure
