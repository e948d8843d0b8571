"""What a user waits for in a notebook: the first call of a process, and the calls after it."""

import json
import sys
import time

from benchmarks.measure import measure, print_table, spread

CALLS = {
    "first call": {},
    "a longer horizon": {"horizon": 1500},
    "more replications": {"replications": 30},
    "more rates": {"rates": (0.1, 0.2, 0.5, 0.7, 0.8)},
}
_FIRST = "from benchmarks.notebook import _call; _call()"
_ADDS = "import jax.numpy as jnp; jnp.ones(1) + 1"


def run(repeats: int) -> None:
    command = [sys.executable, "-m", "benchmarks.notebook"]
    trials = [json.loads(measure(command).output) for _ in range(repeats)]
    for trial in trials:
        first, *later = (trial[name] for name in CALLS)
        trial["first call, over `import jax`"] = first / trial["`import jax`"]
        trial["a process with the first call, over one that starts JAX and adds 1"] = (
            measure([sys.executable, "-c", _FIRST]).seconds
            / measure([sys.executable, "-c", _ADDS]).seconds
        )
        trial["the three later calls, over the first"] = sum(later) / first
    rows = [[name, spread([trial[name] for trial in trials])] for name in trials[0]]
    print_table(f"In a notebook: median (range) of {repeats}", ["", "seconds, or ratio"], rows)


def _call(horizon: int = 1000, replications: int = 20, rates: tuple = (0.2, 0.5, 0.8)) -> None:
    import jaxbandit as jb

    policies = {"sg": jb.SievedGreedy(list(rates)), "ts": jb.ThompsonSampling()}
    jb.simulate(jb.envs.SharedContext(), policies, horizon, replications, device="cpu")


if __name__ == "__main__":
    started = time.perf_counter()
    import jax  # noqa: F401

    seconds = {"`import jax`": time.perf_counter() - started}
    for title, changes in CALLS.items():
        started = time.perf_counter()
        _call(**changes)
        seconds[title] = time.perf_counter() - started
    print(json.dumps(seconds))
