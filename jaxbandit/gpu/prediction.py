"""What the compiler counts in a plan's programs, and how long a GPU might take for them."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

from jaxbandit.engine.job import Job
from jaxbandit.engine.programs import Program, precision
from jaxbandit.engine.simulation import Simulation
from jaxbandit.gpu.counts import Counts, count

# Assumed, not measured: seconds to launch a kernel, and the share of the card's bandwidth.
LAUNCH_SECONDS = (2.5e-6, 5e-6)
BANDWIDTH_SHARE = 0.8


class Cost(NamedTuple):
    """One compiled program of a plan."""

    title: str
    program: Program
    counts: Counts  # of one call
    lanes: int  # the runs that one call plays; 0 for the program that draws
    rounds: int  # in a call
    calls: float  # over the whole plan, in tiles of this width, if no rates share a run

    @property
    def kernels_a_round(self) -> float:
        return self.counts.kernels / self.rounds

    @property
    def bytes_a_decision(self) -> float:
        return self.counts.moved / (self.rounds * self.lanes)


def costs(jobs: Sequence[Job], device: Any) -> list[Cost]:
    """Compile the programs of `jobs` for `device`. Of a family's widths, only the widest."""
    alike: dict[Any, list[Job]] = {}
    for job in jobs:
        alike.setdefault((job.tiling, tuple(entry.label for entry in job.entries)), []).append(job)
    return [cost for group in alike.values() for cost in _of_alike(group, device)]


def _of_alike(jobs: list[Job], device: Any) -> list[Cost]:
    job, rounds = jobs[0], jobs[0].tiling.rounds
    chunks, problem = math.ceil(job.horizon / rounds), job.problem

    def cost(title: str, program: Program, lanes: int, calls: float) -> Cost:
        counts = count(program.executable().compiled)
        return Cost(f"{problem}, {title}", program, counts, lanes, rounds, calls * chunks)

    with precision(job.dtype):
        simulation = Simulation(job, device)
        draw, plays = simulation.prepare()
        found = [cost("draws", draw, 0, len(jobs))]
        for family, (widest, *_) in zip(simulation.families, plays, strict=True):
            size, most = family.widths.bundle, family.widths.counts[0]
            each = math.ceil(len(family.indices) / size)
            bundles = sum(sum(family.widths.cover(len(x.replications) * each)) for x in jobs)
            names = dict.fromkeys(job.entries[row].name for row in sorted(family.indices))
            found.append(cost(" + ".join(names), widest, size * most, bundles / most))
    return found


def seconds(found: Sequence[Cost], bandwidth: float) -> tuple[float, float]:
    """A low and a high prediction for one card, without compiling and the host's own work."""
    kernels = sum(cost.calls * cost.counts.kernels for cost in found)
    moving = sum(cost.calls * cost.counts.moved for cost in found) / (BANDWIDTH_SHARE * bandwidth)
    return moving + kernels * LAUNCH_SECONDS[0], moving + kernels * LAUNCH_SECONDS[1]
