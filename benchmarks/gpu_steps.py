"""The steps of `gpu.py`. Each is a process, and prints what it has found as a line of JSON."""

import contextlib
import json
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import jax
import numpy as np

import jaxbandit as jb
from benchmarks.commands import compiled_c
from jaxbandit.engine import devices
from jaxbandit.engine.gpu.cards import CARDS
from jaxbandit.engine.job import Arrays, Doubts, Job
from jaxbandit.engine.planner import planned_as
from jaxbandit.engine.programs import xla_defaults
from jaxbandit.engine.simulation import Sink, run_jobs
from jaxbandit.experiments import check_device
from jaxbandit.experiments.plan import plan
from jaxbandit.experiments.prepared import Prepared
from jaxbandit.experiments.presets import paper
from jaxbandit.native import build

Row = dict[str, Any]


class Asked(NamedTuple):
    device: str
    scenario: int = 1
    horizon: int = 1
    rates: int = 1
    replications: int = 1
    dtype: str = "float32"
    path: str = ""  # to go without
    large: bool = True  # a sweep; if not, the paper's six policies

    @property
    def env(self) -> Any:
        return jb.envs.SharedContext() if self.scenario == 1 else jb.envs.Sphere()

    @property
    def alphas(self) -> np.ndarray:
        return np.linspace(0, 1, self.rates)


def machine(asked: Asked, row: Row) -> None:
    if not all(path.exists() for path in build.libraries().values()):  # in a fresh checkout
        subprocess.run([sys.executable, "-m", "jaxbandit.native.build"], check=False)
    row |= {"cases": [*check_device.all_cases()], "machine": check_device.machine(asked.device)}
    row |= check_device.details(asked.device)


def simulate(asked: Asked, row: Row) -> None:
    given = asked.env, jb.SievedGreedy(asked.alphas), asked.horizon, asked.replications
    with _timed(row, asked.rates, asked.replications, asked.horizon):
        results = jb.simulate(*given, dtype=asked.dtype, device=asked.device)
    row["regret"] = _of_two(results.data["regret"].values[..., -1])


def plain(asked: Asked, row: Row) -> None:
    def regret(alpha: jax.Array, replication: jax.Array) -> jax.Array:
        policy = jb.SievedGreedy(alpha)
        return jb.rollout(asked.env, policy, asked.horizon, 0, replication).regret.sum()

    given = asked.alphas.astype(asked.dtype), np.arange(asked.replications, dtype="uint32")
    given = jax.device_put(given, jax.devices(asked.device)[0])
    with _timed(row, asked.rates, asked.replications, asked.horizon):
        final = np.asarray(jax.jit(jax.vmap(jax.vmap(regret, (None, 0)), (0, None)))(*given))
    row["regret"] = _of_two(final)


def c_loop(asked: Asked, row: Row) -> None:
    """It plays the paper's six policies, and no sweep."""
    with tempfile.TemporaryDirectory() as folder:
        sizes = asked.scenario, asked.replications, 50.31, asked.horizon
        command = [compiled_c(Path(folder)), *map(str, sizes)]
        with _timed(row, 6, asked.replications, asked.horizon):
            subprocess.run(command, check=True)


def without(asked: Asked, row: Row) -> None:
    """The time without a path over the time with it. A CPU stands in for a card, with its plan."""
    hardware, workers = devices.find(asked.device)
    if hardware.is_cpu:
        hardware, workers = CARDS["h100"].hardware(), workers[:1]
    horizon, count = max(asked.horizon // 5, 32), asked.replications
    experiment = paper(asked.scenario, "rho", horizon, count, seed=0)
    if asked.large:
        experiment = jb.Experiment(asked.env, jb.SievedGreedy(asked.alphas), horizon, count)

    def seconds(path: str) -> float:
        with planned_as(asked.large, path), xla_defaults(path == "options"):
            jobs, own = plan(Prepared(experiment), hardware), Row()
            with _timed(own, len(jobs[0].settings), count, horizon):
                run_jobs(jobs, hardware, workers, _Dropping())
        row["work"], row[f"paths without {path or 'none'}"] = own["work"], check_device.paths(jobs)
        return max(own["run_s"], 0.001)

    row["times_as_long"] = round(seconds(asked.path) / seconds(""), 2)


class _Dropping(Sink):
    def finish(self, job: Job, arrays: Arrays, doubts: Doubts) -> None:
        pass


@contextlib.contextmanager
def _timed(row: Row, settings: int, replications: int, horizon: int) -> Iterator[None]:
    """Add to `row` the seconds of compiling, of waiting for the card, and of the host alone."""
    compiling, playing = list[tuple[float, float]](), list[tuple[float, float]]()

    def note(event: str, start: float, end: float, **details: object) -> None:
        if event == "/jaxbandit/batch":
            playing.append((start, end))
        elif event.startswith("/jax/core/compile/"):
            compiling.append((start, end))

    jax.monitoring.register_event_time_span_listener(note)
    started = time.time()
    try:
        yield
        row["million_decisions_a_second"] = settings * replications * horizon / 1e6
    finally:  # also when the time is up
        jax.monitoring.unregister_event_time_span_listener(note)
        card = covered(playing)
        # One thread can compile while another plays, and that counts as playing.
        compile_s = covered(compiling + playing) - card
        run_s = time.time() - started - compile_s
        row |= {"work": f"{settings} × {replications} × {horizon}", "run_s": round(run_s, 3)}
        row["compile_s"] = round(compile_s, 2)
        if playing:
            row |= {"card_s": round(card, 2), "host_s": round(run_s - card, 2)}
    row["million_decisions_a_second"] = float(f"{row['million_decisions_a_second'] / run_s:.3g}")


def covered(spans: list[tuple[float, float]]) -> float:
    """Their seconds, counted once where threads overlap."""
    total = reached = 0.0
    for start, end in sorted(spans):
        total += max(end - max(start, reached), 0)
        reached = max(reached, end)
    return total


def _of_two(final: np.ndarray) -> float:
    """The mean regret of the first two replications, which every way to play must agree on."""
    return round(float(final[:, :2].mean()), 1)


if __name__ == "__main__":
    step = {x.__name__: x for x in (machine, simulate, plain, c_loop, without)}[sys.argv[1]]
    found: Row = {}
    try:
        step(Asked(**json.loads(sys.argv[2])), found)
    finally:
        print(json.dumps(found), flush=True)
