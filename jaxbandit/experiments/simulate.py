"""Running an experiment in memory."""

import functools
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from tqdm import tqdm

from jaxbandit.engine import devices
from jaxbandit.engine.job import Arrays, Doubts, Job
from jaxbandit.engine.simulation import Sink, run_jobs
from jaxbandit.envs.protocol import Environment
from jaxbandit.experiments.experiment import Experiment
from jaxbandit.experiments.plan import check_fits, plan
from jaxbandit.experiments.prepared import Prepared
from jaxbandit.experiments.progress import progress_bar
from jaxbandit.metrics.protocol import Metric
from jaxbandit.policies.protocol import Policy
from jaxbandit.results.grid import Grid
from jaxbandit.results.results import Results
from jaxbandit.store.manifest import Manifest, check_memory, check_runs


def simulate(
    env: Environment | Mapping[str, Environment],
    policies: Policy | Mapping[str, Policy],
    horizon: int | None = None,
    replications: int = 50,
    seed: int = 0,
    *,
    dtype: Any = None,
    record: Sequence[str | Metric] = (),
    keep: str | None = None,
    device: str = "auto",
    progress: bool | None = None,
) -> Results:
    """Run every setting of `policies` on `env`, on all cores or GPUs, and return the results.

    The arguments up to `keep` are those of `Experiment`.

    Args:
        device: "cpu", "gpu", or "auto" for JAX's default. A GPU that is not there is an error.
        progress: whether to show a progress bar. By default, in a terminal or a notebook.

    Example:
        >>> import jaxbandit as jb
        >>> env = jb.envs.SharedContext(num_arms=3, context_dim=2)
        >>> results = jb.simulate(env, {"greedy": jb.Greedy(), "oful": jb.OFUL()}, horizon=100)
        >>> results.summary()["policy"].tolist()
        ['greedy', 'oful']
    """
    options = {"dtype": dtype, "record": record, "keep": keep}
    experiment = Experiment(env, policies, horizon, replications, seed, **options)
    return in_memory(Prepared(experiment), device, progress)


def check_in_memory(prepared: Prepared, hardware: devices.Hardware) -> Manifest:
    """Refuse what cannot be run in memory here, before any work. Returns the manifest."""
    manifest = prepared.manifest(hardware.name)
    check_memory(manifest, "Use jb.run(experiment, folder, load=False), which keeps them on disk")
    check_runs(manifest)
    check_fits(prepared, hardware)
    return manifest


def in_memory(
    prepared: Prepared,
    device: str = "auto",
    progress: bool | None = False,
    *,
    share: bool = True,
) -> Results:
    """The results of `prepared`. Without `share`, every sieving rate is simulated on its own."""
    hardware, workers = devices.find(device)
    manifest = check_in_memory(prepared, hardware)
    manifest, jobs = prepared.with_code_hashes(manifest), plan(prepared, hardware, share=share)
    grid = Grid(manifest)
    with progress_bar(manifest.runs * prepared.experiment.horizon, progress) as bar:
        run_jobs(jobs, hardware, workers, sink := _GridSink(grid, bar))
    for doubts in sink.doubts:
        manifest = manifest.with_doubts(doubts, "label")
    return Results(grid.dataset(), manifest)


class _GridSink(Sink):
    def __init__(self, grid: Grid, bar: tqdm) -> None:
        self.grid, self.bar, self.doubts = grid, bar, list[Doubts]()
        self.rows = {x["label"]: row for row, x in enumerate(grid.manifest.settings)}

    def progress(self, decisions: int) -> None:
        self.bar.update(decisions)

    def meanwhile(self) -> None:
        _warm_up()

    def finish(self, job: Job, arrays: Arrays, doubts: Doubts) -> None:
        rows = np.array([self.rows[entry.label] for entry in job.settings])
        self.grid.put(np.ix_(rows, job.replications), arrays)
        if any(doubts.values()):
            self.doubts.append(doubts)


@functools.cache
def _warm_up() -> None:
    """The first dataset of a process imports xarray, pandas and perhaps Dask, which is slow."""
    import xarray as xr

    xr.Dataset({"first": ("row", np.zeros(1))}, {"row": [0]})
