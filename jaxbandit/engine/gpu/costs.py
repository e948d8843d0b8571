"""The kernels, bytes and memory that XLA's compiler counts in a plan's programs.

A loop's kernels count once for each trip. Bytes are what the kernels read and write, with no cache.
"""

import math
import re
from collections import defaultdict
from collections.abc import Sequence
from typing import Any, NamedTuple

from jaxbandit.engine.devices import Device
from jaxbandit.engine.job import Job
from jaxbandit.engine.programs import Program, precision
from jaxbandit.engine.simulation import Simulation

# These move no data and launch nothing.
_FREE = {
    *("parameter", "get-tuple-element", "tuple", "bitcast", "constant", "opt-barrier"),
    *("fusion-done", "copy-done", "async-done", "after-all", "add-dependency"),
}
_BODY = re.compile(r"(ENTRY )?%([\w.\-]+) \(.*\{$")
_OPERATION = re.compile(r"\s+(ROOT )?%([\w.\-]+) = (.*?) ([a-z][a-z\-]*)\((.*?)\)(,.*|$)")


class Counts(NamedTuple):
    """Of one call."""

    kernels: int
    moved: int  # bytes
    memory: int  # bytes of its arguments, results and temporaries


class _Operation(NamedTuple):
    name: str
    root: bool
    shape: str
    kind: str
    inputs: list[str]
    rest: str


_Body = dict[str, _Operation]


def count(compiled: Any) -> Counts:
    sizes = compiled.memory_analysis()
    memory = sizes.argument_size_in_bytes + sizes.output_size_in_bytes + sizes.temp_size_in_bytes
    return Counts(*count_text(compiled.as_text()), memory - sizes.alias_size_in_bytes)


def count_text(text: str) -> tuple[int, int]:
    """The kernels and the bytes of a program's optimised HLO."""
    bodies: dict[str, _Body] = {}
    body: _Body = {}
    for line in text.splitlines():
        if found := _BODY.match(line):
            body = bodies.setdefault("ENTRY" if found[1] else found[2], {})
        elif found := _OPERATION.match(line):
            inputs = re.findall(r"%([\w.\-]+)", found[5])
            body[found[2]] = _Operation(
                found[2], bool(found[1]), found[3], found[4], inputs, found[6]
            )
    return _walk(bodies, "ENTRY")


def _walk(bodies: dict[str, _Body], name: str) -> tuple[int, int]:
    parts = []
    for op in bodies[name].values():
        called = re.findall(r"%([\w.\-]+)", op.rest.partition("metadata=")[0])
        called = [each for each in called if each in bodies]
        if op.kind == "while":  # in a CUDA graph, its condition is a kernel too
            known = re.search(r'known_trip_count":\{"n":"(\d+)', op.rest)
            parts += [[int(known[1] if known else 1) * x for x in _walk(bodies, k)] for k in called]
        elif op.kind in ("conditional", "call"):
            parts.append(list(max(_walk(bodies, each) for each in called)))
        elif op.kind in ("fusion", "fusion-start"):
            parts.append([1, _fused_bytes(bodies[called[0]])])
        elif op.kind not in _FREE:
            read = sum(_size(bodies[name][each].shape) for each in op.inputs)
            parts.append([1, read + _size(re.sub(r"s8\[\d*\]", "", op.shape))])  # less a workspace
    return sum(part[0] for part in parts), sum(part[1] for part in parts)


def _fused_bytes(body: _Body) -> int:
    """A slice reads, and an update in place writes, only its own part."""
    users = defaultdict(list)
    for op in body.values():
        for place, name in enumerate(op.inputs):
            users[name].append((op, place))

    def read(op: _Operation) -> int:
        total = 0
        for user, place in users[op.name]:
            if user.kind == "bitcast" and not user.root:
                total += read(user)
            elif place == 0 and user.kind in ("dynamic-slice", "slice", "gather"):
                total += _size(user.shape)
            elif place or user.kind not in ("dynamic-update-slice", "scatter"):
                total += _size(op.shape)
        return _size(op.shape) if op.root else min(total, _size(op.shape))

    def written(op: _Operation) -> int:
        if op.kind in ("tuple", "bitcast"):
            return sum(written(body[name]) for name in op.inputs)
        part = {"dynamic-update-slice": 1, "scatter": 2}.get(op.kind)
        return _size(body[op.inputs[part]].shape if part else op.shape)

    inputs = sum(read(op) for op in body.values() if op.kind == "parameter")
    return inputs + sum(written(op) for op in body.values() if op.root)


def _size(shape: str) -> int:
    arrays = re.findall(r"[a-z]+(\d*)\[([\d,]*)\]", shape)
    return sum(
        int(bits or 8) // 8 * math.prod(int(length) for length in lengths.split(",") if length)
        for bits, lengths in arrays
    )


class Cost(NamedTuple):
    """One compiled program of a plan."""

    title: str
    program: Program
    counts: Counts  # of one call
    runs: int  # the runs that one call plays; 0 for the program that draws
    rounds: int  # in a call

    @property
    def kernels_a_round(self) -> float:
        return self.counts.kernels / self.rounds

    @property
    def bytes_a_decision(self) -> float:
        return self.counts.moved / (self.rounds * self.runs)


def costs(jobs: Sequence[Job], device: Device) -> list[Cost]:
    """Compile the programs of `jobs` for `device`. Of a group's widths, only the widest."""
    alike = {(job.shape, tuple(x.label for x in job.settings)): job for job in jobs}
    return [cost for job in alike.values() for cost in _of_job(job, device)]


def _of_job(job: Job, device: Device) -> list[Cost]:
    def cost(title: str, program: Program, runs: int) -> Cost:
        counts = count(program.executable().compiled)
        return Cost(f"{job.problem}, {title}", program, counts, runs, job.shape.rounds)

    with precision(job.dtype):
        simulation = Simulation(job, device)
        draw, plays = simulation.prepare()
        found = [cost("draws", draw, 0)]
        for group, (widest, *_) in zip(simulation.setting_groups, plays, strict=True):
            names = dict.fromkeys(job.settings[row].name for row in sorted(group.rows))
            runs = group.widths.bundle * group.widths.counts[0]
            found.append(cost(" + ".join(names), widest, runs))
    return found
