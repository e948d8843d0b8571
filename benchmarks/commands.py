"""Whole commands, from start to exit, against the hand-written C loop of `native.c`."""

import subprocess
import sys
import tempfile
from pathlib import Path

from benchmarks.measure import JAXBANDIT, Measured, contend, measure, print_table, spread

SWEEP = ["sweep", "--alpha", "0:1:101", "--env"]
C, C_500 = "C loop, both scenarios", "C loop, 500 replications"
MANY = "`reproduce --replications 500`, empty cache"


def compiled_c(folder: Path) -> Path:
    source, program = Path(__file__).with_name("native.c"), folder / "native"
    flags = ["-O3", "-march=native", "-ffast-math", "-fopenmp"]
    subprocess.run(["cc", *flags, source, "-lm", "-o", program], check=True)
    return program


def run(repeats: int) -> None:
    """Each repeat times every command once, so that a ratio compares neighbours in time."""
    trials = [_trial() for _ in range(repeats)]
    rows = []
    for name in trials[0]:
        seconds, c = [trial[name].seconds for trial in trials], C_500 if "500" in name else C
        ratios = [trial[name].seconds / trial[c].seconds for trial in trials]
        memory = max(trial[name].megabytes for trial in trials)
        rows.append([name, spread(seconds), spread(ratios), f"{memory:.0f}"])
    header = ["command", "seconds", "× C", "peak MB"]
    print_table(f"Whole commands: median (range) of {repeats}", header, rows)


def decision(repeats: int) -> None:
    """A decision of Scenario I on one core: ours in a sweep, and the mean of the C loop."""
    sizes, pairs = {"scenario": 1, "horizon": 10_000, "replications": 5, "rates": 101}, []
    with tempfile.TemporaryDirectory() as name:
        program = compiled_c(Path(name))
        for _ in range(repeats):
            theirs = measure([program, 1, 100, 50.31], cores=1).seconds / 6
            pairs.append((1e6 / contend("jaxbandit", **sizes)["rate"], theirs))
    row = [*map(spread, zip(*pairs, strict=True)), spread([ours / c for ours, c in pairs])]
    header = ["jaxbandit, 101 rates, µs", "C loop, µs", "× C"]
    print_table(f"A decision in Scenario I: median (range) of {repeats}", header, [row])


def _trial() -> dict[str, Measured]:
    with tempfile.TemporaryDirectory() as name:
        folder, times = Path(name), {}
        program = compiled_c(folder)

        def jaxbandit(cache: str, *arguments: str) -> Measured:
            command = [*JAXBANDIT, *arguments, "--out", folder / f"out{len(times)}"]
            return measure(command, env={"JAX_COMPILATION_CACHE_DIR": str(folder / cache)})

        def native(replications: int) -> Measured:
            both = [measure([program, scenario, replications, 50.31]) for scenario in (1, 2)]
            return Measured(sum(x.seconds for x in both), max(x.megabytes for x in both), "")

        times["`reproduce`, empty cache"] = jaxbandit("a", "reproduce")
        times["`reproduce`, another seed"] = jaxbandit("a", "reproduce", "--seed", "1")
        times[C] = native(50)
        times["`sweep`, Scenario II, 101 rates × 10, empty cache"] = jaxbandit(
            "b", *SWEEP, "scenario-2", "--replications", "10"
        )
        times["`sweep`, Scenario I, 101 rates × 50, empty cache"] = jaxbandit(
            "c", *SWEEP, "scenario-1"
        )
        times["`jaxbandit --help`"] = measure([*JAXBANDIT, "--help"])
        times['`python -c "import jax"`'] = measure([sys.executable, "-c", "import jax"])
        times[MANY] = jaxbandit("d", "reproduce", "--replications", "500")
        times[C_500] = native(500)
    return times
