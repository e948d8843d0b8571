"""Saying what a run would do, without doing it."""

import dataclasses
import math
from collections.abc import Iterator

from jaxbandit.engine import devices
from jaxbandit.engine.gpu.cards import Card
from jaxbandit.engine.gpu.costs import costs
from jaxbandit.engine.job_shape import host_bytes
from jaxbandit.errors import size_text
from jaxbandit.experiments.experiment import Experiment
from jaxbandit.experiments.local import described
from jaxbandit.experiments.plan import Part
from jaxbandit.experiments.run import Launch, Work
from jaxbandit.store.folder import Folder


def dry_run(
    experiment: Experiment, out: Folder, launch: Launch, card: Card | None
) -> Iterator[str]:
    """The plan for this machine, or for a `card`. Nothing is written."""
    slurm, here = launch.slurm, dataclasses.replace(launch, slurm=None)
    if card is None:
        hardware = devices.find("cpu" if slurm else launch.device)[0]
        yield _plan(here.prepare(experiment, out, pretend=hardware), hardware)
        return
    hardware, device = card.hardware(max(slurm.gpus, 1) if slurm else 1), card.device
    work = here.prepare(experiment, out, pretend=hardware)
    if slurm and (tasks := min(launch.tasks, work.done.size)) > 1:
        # Each task plans its own part, whose batches are narrower than those of the whole.
        missing = [Part(index, tasks).missing(work.prepared, work.done) for index in range(tasks)]
        one = dataclasses.replace(here, shard=(missing.index(max(missing)), tasks))
        work = one.prepare(experiment, out, pretend=hardware)
        yield f"Task:       the one of {tasks:,} with the most to do"
    yield _plan(work, hardware)
    for cost in costs(work.jobs, device):
        counted = f"{cost.counts.kernels:,} kernels a chunk"
        if cost.runs:
            counted = (
                f"{cost.runs:,} runs in a batch, "
                f"{math.ceil(cost.kernels_a_round)} kernels a round, "
                f"{size_text(cost.bytes_a_decision)} a decision"
            )
        yield f"Program:    {cost.title}: {counted}, {size_text(cost.counts.memory)} of memory"


def _plan(work: Work, hardware: devices.Hardware) -> str:
    manifest, done, jobs = work.manifest, work.done, work.jobs
    runs, horizon = sum(job.runs for job in jobs), work.prepared.experiment.horizon
    gigabytes = math.ceil(host_bytes([job.shape for job in jobs], hardware) / 2**30)
    lines = [
        f"Experiment: {len(done):,} settings × {manifest.replications:,} replications × "
        f"{horizon:,} rounds",
        f"Stored:     {done.sum():,} of {done.size:,} runs, in {work.store.folder}",
        f"To compute: {runs:,} runs, {runs * horizon:,} decisions, {len(jobs):,} jobs",
        f"Devices:    {described(hardware)}",
        f"Host:       ask for {gigabytes} GB of memory, as with --sbatch mem={gigabytes}G",
        f"Disk:       {size_text(runs * manifest.run_bytes)} more",
    ]
    for job in {(job.shape, job.dtype, len(job.settings)): job for job in jobs}.values():
        shape = job.shape
        lines.append(
            f"Job:        {len(job.settings):,} settings × {shape.replications:,} replications in "
            f"{job.dtype}; batches of up to {shape.width:,} runs × {shape.rounds} rounds; about "
            f"{size_text(shape.memory)} of memory"
        )
    return "\n".join(lines)
