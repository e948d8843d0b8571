"""How large the pieces of work are: cache-sized on a CPU, as wide as memory allows on a GPU.

Every size is a function of the request and the hardware, never of what is already done. A resumed
run therefore executes the same programs as an undisturbed one.

On a CPU, a run must also not depend on the runs beside it, though XLA rounds by the shapes that it
compiles for. Most of all it treats an axis of length 1 otherwise, so a lone run is padded.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

from jaxbandit.core.spec import Spec
from jaxbandit.engine.devices import Hardware
from jaxbandit.engine.draws import DrawShapes, Varies
from jaxbandit.engine.fast_path import FastPath
from jaxbandit.errors import InputError, size_text

BUNDLE, _REGISTER = 16, 16  # the most runs in a GPU's bundle; those in a CPU's vector register
_SHORTEST_CHUNK, _LONGEST_CHUNK = 20, 1024
# Work that one core does in about this time is small: compiling would take longer than running.
_SMALL_SECONDS = 1.5
_SMALL_WIDTH, _SMALL_REPLICATIONS, _SMALL_SLOT_BYTES = 16, 16, 4 << 20
# Main memory that is left for Python, the compiler and a GPU's libraries. The last is a guess.
_PROCESS_BYTES = {"cpu": 1 << 30, "gpu": 2 << 30}


class Budget(NamedTuple):
    """Limits for one worker."""

    runs: int  # in a job
    replications: int  # in a job
    width: int  # runs in a batch
    batch_bytes: int
    state_bytes: int
    draw_bytes: int


class RunSizes(NamedTuple):
    """Bytes."""

    state: int  # one run's state and queue
    round: int  # what one run reads and writes of a round's arms
    values: int  # what is measured of one run in one round
    output: int  # one run's stored values
    drawn: int  # one round's draws
    heavy: int = 0  # the part of `round` that is far beyond the arms, as for many draws
    own: int = 0  # the draws that a replication keeps for all its rounds
    shared: int = 0  # those that all replications have in common
    fixed: bool = False  # whether a replication has the same arms in every round

    def played(
        self, draw_shapes: DrawShapes, paths: Sequence[FastPath | None] = (None,)
    ) -> "RunSizes":
        """The sizes, once tracing has shown how the arms are drawn and each model is kept."""
        if not draw_shapes.fixed:
            return self
        means, numbers = draw_shapes.shapes.means, [path.per_arm if path else 0 for path in paths]
        kept = max(numbers) * means.size * means.dtype.itemsize + self.heavy
        return self._replace(
            fixed=True,
            round=kept if all(numbers) else self.round,
            drawn=draw_shapes.bytes(Varies.ROUND, Varies.ALWAYS),
            own=draw_shapes.bytes(Varies.REPLICATION),
            shared=draw_shapes.bytes(Varies.NEVER),
        )

    def seconds(self, spec: Spec) -> float:
        """A rough time for one decision on one core."""
        passes = 10 * spec.dim if spec.continuous else 1  # over the state
        return 1e-7 + 6e-11 * self.state * passes + 1e-10 * self.round

    @property
    def on_host(self) -> int:
        """One run's main memory, besides its device's: a checkpoint, and its values as a shard."""
        return math.ceil(1.2 * self.state) + 3 * self.output

    def scratch(self, window: int, rounds: int) -> int:
        """One run's working memory: copies of its state and its window, and a chunk's values."""
        return 4 * self.state + 3 * max(window, 1) * self.round + 3 * rounds * self.values


class JobShape(NamedTuple):
    """The shape of a job."""

    replications: int  # R, drawn together
    rounds: int  # C, in a chunk
    width: int  # the most runs in a batch
    memory: int  # an upper estimate of the bytes that the job needs on its device
    platform: str
    # A small job on a CPU is rounded up to this many replications and runs, so that the next one
    # need not compile again. Both are 0 for any other job.
    rows: int = 0
    slots: int = 0
    fewest: int = 1  # runs in a batch
    host: int = 0  # bytes of main memory that the job needs besides


def drawn_numbers(spec: Spec) -> int:
    """An upper bound on those of one round's draws."""
    return spec.num_arms * (spec.group_dim + 5) + 2


def budget(hardware: Hardware) -> Budget:
    """A CPU batch stays in a core's cache. A GPU batch must be wide to pay for its launches."""
    if hardware.is_cpu:
        return Budget(512, 128, 128, 640 << 10, 32 << 20, 16 << 20)
    share = hardware.memory // hardware.workers
    return Budget(1 << 16, 1 << 14, 1 << 16, share // 4, share // 8, share // 16)


def choose(
    spec: Spec,
    run_sizes: RunSizes,
    hardware: Hardware,
    *,
    settings: int,
    replications: int,
    horizon: int,
    window: int,
    may_pad: bool = False,
    may_split: bool = False,
) -> JobShape:
    """The shape for `settings` × `replications` runs, whose longest `window` may be 0.

    `may_split` says whether the native loop has runs that follow a leader.
    """
    limits, step, total = budget(hardware), window or 1, settings * replications
    may_pad, fixed = may_pad and hardware.is_cpu, run_sizes.fixed and hardware.is_cpu
    # One or two runs would take several times as long if they were padded to a whole batch.
    allowed = _SMALL_SECONDS if total > 2 or run_sizes.fixed else _SMALL_SECONDS / 10
    small = may_pad and max(total, _SMALL_WIDTH) * horizon * run_sizes.seconds(spec) <= allowed

    # How many replications are drawn together.
    shortest = _shortest_chunk(run_sizes, hardware, horizon, step, small)
    room = max(1, limits.draw_bytes // (shortest * run_sizes.drawn + run_sizes.own))
    rows = min(_SMALL_REPLICATIONS, room) if small else 0
    most = min(
        rows or room,
        limits.replications,
        limits.runs // settings,
        limits.state_bytes // (settings * run_sizes.state),
        (256 << 20) // (settings * run_sizes.output),
        _fitting_the_host(hardware, settings * run_sizes.on_host) or replications,
    )
    if may_split and most == _REGISTER and replications > 8 * most:
        most -= 1  # a run that splits off then has a spare lane, and needs no pack of its own
    # A small job that fills less than half a batch is not worth a worker of its own.
    workers = min(hardware.workers, math.ceil(2 * total / _SMALL_WIDTH) if small else total)
    together = _balanced(replications, max(1, most), workers)
    runs, drawn = together * settings, (rows or together) * run_sizes.drawn

    # The rounds in a chunk.
    longest = _LONGEST_CHUNK if hardware.is_cpu and not small else _LONGEST_CHUNK // 2
    rounds = min(longest, limits.draw_bytes // drawn) // step * step or step
    if fixed:
        rounds = shortest
    elif not small:
        rounds = step * math.ceil(even(horizon, rounds) / step)

    # The runs in a batch.
    scratch = run_sizes.scratch(window, rounds) + run_sizes.own
    if not hardware.is_cpu and settings > BUNDLE:  # each bundle has its own copy of the draws
        scratch += 2 * rounds * run_sizes.drawn // BUNDLE
    each = run_sizes.state + 2 * run_sizes.round + run_sizes.own if hardware.is_cpu else scratch
    # Arms that all runs share are read once for a batch, so it may be as large as a few copies.
    width = max(1, min(limits.width, max(limits.batch_bytes, 6 * run_sizes.shared) // each))
    if small:  # the next power of 2, which pads the usual numbers of runs least
        width = max(width, min(1 << width.bit_length(), _SMALL_WIDTH))
    # XLA rounds short sums by the width of a batch, and fixed arms often tie. So there, if runs
    # cost little, all batches are whole vector registers.
    touchy = fixed or (spec.group_dim < _REGISTER // 2 and not spec.continuous)
    fewest = 1
    if may_pad:
        fewest = _REGISTER if touchy and width >= 4 * _REGISTER else min(2, width)
    if not small:
        width = min(width, fewest * math.ceil(runs / fewest))

    slots = max(runs, min(limits.runs, _SMALL_SLOT_BYTES // run_sizes.state)) if small else 0
    need = 2 * (slots or runs) * run_sizes.state + width * scratch
    need += 4 * (rounds * drawn + together * run_sizes.own + run_sizes.shared)
    _check_memory(need, spec, hardware)
    host = runs * run_sizes.on_host
    return JobShape(together, rounds, width, need, hardware.platform, rows, slots, fewest, host)


def _shortest_chunk(
    run_sizes: RunSizes, hardware: Hardware, horizon: int, step: int, small: bool
) -> int:
    """The rounds that a chunk must have room for. With fixed arms on a CPU, it has just so many."""
    if not hardware.is_cpu:
        return max(step, min(horizon, 64))
    draw_bytes = budget(hardware).draw_bytes
    if run_sizes.fixed:
        # What is kept for each fixed arm is computed afresh for each chunk. Rounding then settles
        # ties between symmetric arms, so a chunk's length must follow from the problem alone.
        rounds = min(_LONGEST_CHUNK, draw_bytes // (_SMALL_REPLICATIONS * run_sizes.drawn))
        rounds = rounds // step * step or step
        return rounds if small else min(rounds, step * math.ceil(horizon / step))
    # A CPU copies each state in every chunk. So its chunk is as long as lets a vector's worth of
    # replications fit, and at least so long that the draws outweigh the state.
    rounds = max(draw_bytes // _REGISTER, run_sizes.state) // run_sizes.drawn
    return max(step, min(64 if small else horizon, max(rounds, _SHORTEST_CHUNK), 400))


def _fitting_the_host(hardware: Hardware, each: int) -> int | None:
    """How many replications of `each` bytes a GPU's worker may keep in main memory, if known."""
    if not hardware.host:
        return None
    spare = max(hardware.host - _PROCESS_BYTES["gpu"], hardware.host // 4) // hardware.workers
    if each > spare:
        wanted = _PROCESS_BYTES["gpu"] + hardware.workers * each
        raise InputError(
            f"Checkpoints and results need about {size_text(wanted)} of host memory, and there is "
            f"{size_text(hardware.host)}. Ask for more, as with --sbatch mem=..., or run fewer "
            "settings at once."
        )
    return spare // each


def _check_memory(need: int, spec: Spec, hardware: Hardware) -> None:
    have = hardware.memory if hardware.is_cpu else hardware.memory // hardware.workers
    if need > have:
        raise InputError(
            f"One job needs about {size_text(need)} of memory, and there is {size_text(have)} on "
            f"{hardware.name}. Lower the dimension ({spec.dim:,}), the number of arms "
            f"({spec.num_arms:,}), the delay, or the size of the policy's state and draws. A model "
            "that keeps its history, as Kernel does on fresh arms, needs a shorter horizon."
        )


def jobs_on_each_gpu(jobs: Sequence[JobShape], hardware: Hardware) -> int:
    """Two, if they fit: the card then plays one while the host sorts the results of the other."""
    memory = 2 * hardware.workers * max(job.memory for job in jobs)
    host = 2 * hardware.workers * max(job.host for job in jobs)
    fits_the_host = not hardware.host or _PROCESS_BYTES["gpu"] + host <= hardware.host
    return 2 if memory <= hardware.memory and fits_the_host else 1


def host_bytes(jobs: Sequence[JobShape], hardware: Hardware) -> int:
    """The main memory that a process needs for these jobs."""
    each = sorted(job.host + job.memory * hardware.is_cpu for job in jobs)
    at_once = hardware.workers * (
        1 if hardware.is_cpu or not jobs else jobs_on_each_gpu(jobs, hardware)
    )
    return _PROCESS_BYTES[hardware.platform] + sum(each[-at_once:])


def _balanced(replications: int, most: int, workers: int) -> int:
    """The largest job, up to `most` replications, that leaves the workers about equally busy."""

    def busiest(size: int) -> int:
        return size * math.ceil(math.ceil(replications / size) / workers)

    sizes = range(1, min(most, replications) + 1)
    good = 1.1 * min(map(busiest, sizes))
    jobs = min(math.ceil(replications / size) for size in sizes if busiest(size) <= good)
    return math.ceil(replications / jobs)


class Widths(NamedTuple):
    """The batches that a group may use. Each is a compiled program of its own."""

    bundle: int  # runs in a bundle
    counts: tuple[int, ...]  # bundles in a batch, the most first

    def cover(self, bundles: int) -> list[int]:
        """The batches for that many bundles: few, and with little padding."""
        batches, allowed = [], bundles // 8
        while bundles > 0:
            fitting = (x for x in self.counts if x <= bundles + allowed)
            batches.append(next(fitting, self.counts[-1]))
            bundles -= batches[-1]
        return batches


def cpu_width(shape: JobShape, settings: int) -> int:
    """The quickest width. A wide batch is whole vector registers, as the rest is scalar code."""
    runs, most, fewest = shape.replications * settings, shape.width, shape.fewest
    if shape.rows and runs < 24 * _SMALL_WIDTH:
        return min(most, _SMALL_WIDTH)
    if min(runs, most) < 3 * _REGISTER:
        width = max(even(runs, most), fewest)
        return width + -width % fewest if fewest == _REGISTER else width
    widths = range(2 * _REGISTER, most + _REGISTER // 2, _REGISTER)
    # Starting a round's kernels takes about as long as eight runs do.
    return min(widths, key=lambda width: math.ceil(runs / width) * (width + 8))


def even(count: int, most: int) -> int:
    """The size of the fewest equal pieces, of up to `most`, that cover `count`."""
    return math.ceil(count / math.ceil(count / most))
