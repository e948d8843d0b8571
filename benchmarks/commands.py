"""Whole commands, from start to exit, against the hand-written C loop of `native.c`."""

import subprocess
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path

from benchmarks.measure import JAXBANDIT, Measured, contend, measure, print_table, spread

SWEEP = ["sweep", "--alpha", "0:1:101", "--env"]
C = "the C loop"


def compiled_c(folder: Path) -> Path:
    source, program = Path(__file__).with_name("native.c"), folder / "native"
    flags = ["-O3", "-march=native", "-ffast-math", "-fopenmp"]
    subprocess.run(["cc", *flags, source, "-lm", "-o", program], check=True)
    return program


def run(repeats: int, many: bool = False) -> None:
    """Each repeat times every command once, so that a ratio compares neighbours in time."""
    trials = [_trial(many) for _ in range(repeats)]
    rows = []
    for name in trials[0]:
        seconds = [trial[name].seconds for trial in trials]
        ratios = [trial[name].seconds / trial[C].seconds for trial in trials]
        memory = max(trial[name].megabytes for trial in trials)
        rows.append([name, spread(seconds), spread(ratios), f"{memory:.0f}"])
    header = ["command", "seconds", "× C", "peak MB"]
    print_table(f"Whole commands: median (range) of {repeats}", header, rows)


def decision(repeats: int) -> None:
    """The simulation alone, on one core. The C loop's decision is the mean over its policies."""
    first = {"scenario": 1, "horizon": 10_000, "replications": 5, "rates": 101}
    second = {"scenario": 2, "horizon": 10_000, "replications": 8}
    rows = []

    def compare(title: str, ours: Callable[[], float], theirs: Callable[[], float]) -> None:
        pairs = [(ours(), theirs()) for _ in range(repeats)]
        rows.append(
            [title, *map(spread, zip(*pairs, strict=True)), spread([a / b for a, b in pairs])]
        )

    def each(name: str, **sizes: int) -> Callable[[], float]:
        return lambda: 1e6 / contend(name, **sizes)["rate"]

    with tempfile.TemporaryDirectory() as name:
        program = compiled_c(Path(name))

        def in_c(scenario: int, replications: int) -> float:
            """µs a round."""
            return (
                measure([program, scenario, replications, 50.31], cores=1).seconds
                * 100
                / replications
            )

        compare("a round of Scenario II, beside C", each("paper", **second), lambda: in_c(2, 4))
        title = "a decision among 101 rates of Scenario I, beside C"
        compare(title, each("jaxbandit", **first), lambda: in_c(1, 100) / 6)
    title = "OFUL in Scenario II, beside the matrix limit"
    compare(title, each("jaxbandit", **second), each("matrix_limit", **second))
    header = ["work", "jaxbandit, µs", "yardstick, µs", "ratio"]
    print_table(f"On one core: median (range) of {repeats}", header, rows)


def _trial(many: bool) -> dict[str, Measured]:
    with tempfile.TemporaryDirectory() as name:
        folder, times = Path(name), {}
        program = compiled_c(folder)

        def jaxbandit(cache: str, *arguments: str) -> Measured:
            command = [*JAXBANDIT, *arguments, "--out", folder / f"out{len(times)}"]
            return measure(command, env={"JAX_COMPILATION_CACHE_DIR": str(folder / cache)})

        def native(replications: int) -> Measured:
            both = [measure([program, scenario, replications, 50.31]) for scenario in (1, 2)]
            return Measured(sum(x.seconds for x in both), max(x.megabytes for x in both), "")

        if many:
            asked = jaxbandit("a", "reproduce", "--replications", "500")
            return {"`reproduce --replications 500`, empty cache": asked, C: native(500)}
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
    return times
