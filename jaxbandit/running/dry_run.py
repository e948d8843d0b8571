"""Saying what a run would do, without doing it."""

from jaxbandit.errors import size_text
from jaxbandit.running.run import Work


def describe_plan(work: Work) -> str:
    """The plan of `work`, for this machine."""
    manifest, done, jobs = work.manifest, work.done, work.jobs
    runs, horizon = sum(job.runs for job in jobs), work.design.experiment.horizon
    lines = [
        f"Experiment: {len(done):,} settings × {manifest.replications:,} replications × "
        f"{horizon:,} rounds",
        f"Stored:     {done.sum():,} of {done.size:,} runs, in {work.store.folder}",
        f"To compute: {runs:,} runs, {runs * horizon:,} decisions, {len(jobs):,} jobs",
        f"Devices:    {manifest.device}",
        f"Disk:       {size_text(runs * manifest.run_bytes)} more",
    ]
    for job in {(job.tiling, job.dtype, len(job.entries)): job for job in jobs}.values():
        shape = job.tiling
        lines.append(
            f"Job:        {len(job.entries):,} settings × {shape.replications:,} replications in "
            f"{job.dtype}; tiles of up to {shape.lanes:,} runs × {shape.rounds} rounds; about "
            f"{size_text(shape.memory)} of memory"
        )
    return "\n".join(lines)
