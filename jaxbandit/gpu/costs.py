"""What the compiler counts in a plan's programs."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from jaxbandit.engine.job import Job
from jaxbandit.engine.programs import Program, precision
from jaxbandit.engine.simulation import Simulation
from jaxbandit.gpu.counts import Counts, count


class Cost(NamedTuple):
    """One compiled program of a plan."""

    title: str
    program: Program
    counts: Counts  # of one call
    lanes: int  # the runs that one call plays; 0 for the program that draws
    rounds: int  # in a call

    @property
    def kernels_a_round(self) -> float:
        return self.counts.kernels / self.rounds

    @property
    def bytes_a_decision(self) -> float:
        return self.counts.moved / (self.rounds * self.lanes)


def costs(jobs: Sequence[Job], device: Any) -> list[Cost]:
    """Compile the programs of `jobs` for `device`. Of a family's widths, only the widest."""
    alike = {(job.tiling, tuple(x.label for x in job.entries)): job for job in jobs}
    return [cost for job in alike.values() for cost in _of_job(job, device)]


def _of_job(job: Job, device: Any) -> list[Cost]:
    def cost(title: str, program: Program, lanes: int) -> Cost:
        counts = count(program.executable().compiled)
        return Cost(f"{job.problem}, {title}", program, counts, lanes, job.tiling.rounds)

    with precision(job.dtype):
        simulation = Simulation(job, device)
        draw, plays = simulation.prepare()
        found = [cost("draws", draw, 0)]
        for family, (widest, *_) in zip(simulation.families, plays, strict=True):
            names = dict.fromkeys(job.entries[row].name for row in sorted(family.indices))
            lanes = family.widths.bundle * family.widths.counts[0]
            found.append(cost(" + ".join(names), widest, lanes))
    return found
