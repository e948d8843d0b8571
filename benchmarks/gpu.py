"""Check a GPU against the CPU, and time it, within nine minutes and with no network.

Run it from the root of a checkout. Each step is a process with a time limit, so a failure loses
only that step. The steps come in the order of their worth.
"""

import argparse
import json
import os
import shutil
import signal
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any, NamedTuple

from benchmarks.measure import JAXBANDIT, table

STEP = [sys.executable, "-m", "benchmarks.gpu_steps"]
# Each path that only a GPU takes, with work that takes it: a scenario, and whether it is a sweep.
PATHS = {
    "Packing": (1, False),
    "Merged": (1, False),
    "Lookahead": (1, True),
    "Bundled": (1, True),
    "Windowed": (2, True),
}
_GRACE_SECONDS = 3  # in which a step that is out of time can say how far it got
_TIMES = "compile_s", "card_s", "host_s", "run_s", "million_decisions_a_second", "times_as_long"


class Sizes(NamedTuple):
    device: str = "gpu"
    horizon: int = 10_000
    rates: int = 1001
    paper: int = 50  # replications of the paper's experiment
    sweep: int = 200  # of the two large sweeps
    part: tuple[int, int] = (25, 4)  # of the parts of those that others are timed on
    check: tuple[object, ...] = ()  # more flags for check-device


SMALL = Sizes("cpu", 32, 3, 2, 2, (2, 2), ("--horizon", 16, "--replications", 2))


class Steps:
    """Runs commands, and keeps in `out` all that they have shown so far."""

    def __init__(self, out: Path, patience: float = 1) -> None:
        self.out, self.patience, self.started = out, patience, time.monotonic()
        self.rows: list[dict[str, Any]] = []
        out.mkdir(parents=True, exist_ok=True)
        for name in ("log.txt", "results.json", "table.md"):
            if (out / name).exists():
                sys.exit(f"{out / name} exists. Give another folder with --out.")

    def run(self, end: float, title: str, command: list[Any], **variables: str) -> dict[str, Any]:
        """It must be over `end` seconds after the first step began, so spare time passes on."""
        started, output = time.monotonic(), ""
        row: dict[str, Any] = {"step": title, "status": "no time left"}
        if (left := self.started + end * self.patience - started) > 0:
            row["status"], output = _within(left, [*map(str, command)], variables)
        for line in output.splitlines():
            if line.startswith('{"'):
                row |= json.loads(line)
        row["seconds"] = round(time.monotonic() - started, 1)
        self.rows.append(row)
        with (self.out / "log.txt").open("a") as log:
            log.write(f"=== {title}: {row['status']}\n{output}\n")
        print(f"{title}: {row['status']}, {row['seconds']} s", flush=True)
        return row

    def retried(self, end: float, title: str, command: list[Any], **variables: str) -> None:
        """A step that fails with our XLA options is tried again without them."""
        if self.run(end, title, command, **variables)["status"] == "failed":
            variables |= {"JAXBANDIT_XLA_DEFAULTS": "1"}
            self.run(end, f"{title}, XLA's options", command, **variables)
        self.write()

    def write(self) -> None:
        (self.out / "results.json").write_text(json.dumps(self.rows, indent=1))
        header = "step", "status", "seconds", "work", *_TIMES, "regret"
        cells = [[row.get(name, "") for name in header] for row in self.rows]
        machine = next((row["machine"] for row in self.rows if "machine" in row), "")
        (self.out / "table.md").write_text(f"{machine}\n\n{table(header, cells)}\n")


def _within(seconds: float, command: list[str], variables: dict[str, str]) -> tuple[str, str]:
    """The status and the output. A file takes that, as a child that outlives it holds a pipe."""
    with tempfile.TemporaryFile("w+") as output:
        streams: Any = {"stdout": output, "stderr": output}
        process = subprocess.Popen(command, env=os.environ | variables, **streams)
        try:
            status = "failed" if process.wait(seconds) else "done"
        except subprocess.TimeoutExpired:
            status = "out of time"
            process.send_signal(signal.SIGINT)
            try:
                process.wait(_GRACE_SECONDS)
            except subprocess.TimeoutExpired:
                process.kill()
        output.seek(0)
        return status, output.read()


def agreement(steps: Steps, sizes: Sizes, cases: list[str], work: Path) -> None:
    """The cases compile side by side, so trust their verdicts, and none of their times."""

    def check(case: str) -> None:
        flags = "--device", sizes.device, "--case", case, "--out", work / f"{case}.json"
        command = [*JAXBANDIT, "check-device", *flags, *sizes.check]
        steps.run(190, f"agrees: {case}", command, XLA_PYTHON_CLIENT_PREALLOCATE="false")

    with ThreadPoolExecutor(len(os.sched_getaffinity(0))) as pool:
        list(pool.map(check, cases))
    reports = [json.loads(path.read_text()) for path in sorted(work.glob("*.json"))]
    (steps.out / "check-device.json").write_text(json.dumps(reports, indent=1))
    steps.write()


def main(out: Path, sizes: Sizes, work: Path) -> bool:
    """Whether every step has ended well."""
    steps = Steps(out, patience=1 if sizes.device == "gpu" else 4)
    os.environ.pop("JAX_COMPILATION_CACHE_DIR", None)

    def timed(end: int, title: str, way: str, scenario: int, count: int, **more: object) -> None:
        asked = {"device": sizes.device, "horizon": sizes.horizon, "rates": sizes.rates}
        asked |= {"scenario": scenario, "replications": count} | more
        steps.retried(end, f"Scenario {'I' * scenario}, {title}", [*STEP, way, json.dumps(asked)])

    about = steps.run(60, "the machine", [*STEP, "machine", json.dumps({"device": sizes.device})])
    cases = about.get("cases", [])
    agreement(steps, sizes, cases if sizes.device == "gpu" else cases[:2], work)

    flags = "--device", sizes.device, "--horizon", sizes.horizon, "--replications", sizes.paper
    for end, name in ((230, "cold"), (250, "warm")):
        command = [*JAXBANDIT, "reproduce", *flags, "--out", work / name]
        steps.retried(end, f"reproduce, {name}", command, JAX_COMPILATION_CACHE_DIR=str(work))
    for path in (*work.glob("cold/summary.csv"), *work.glob("cold/regret.png")):
        shutil.copy(path, out)

    timed(290, "the large sweep", "simulate", 1, sizes.sweep)
    timed(360, "the large sweep", "simulate", 2, sizes.sweep)

    for scenario, count, end in zip((1, 2), sizes.part, (395, 430), strict=True):
        timed(end - 15, "jit(vmap(rollout))", "plain", scenario, count)
        timed(end - 5, "the native loop on the host", "simulate", scenario, count, device="cpu")
        timed(end, "the C loop on the host", "c_loop", scenario, sizes.paper)

    for place, (path, (scenario, large)) in enumerate(PATHS.items()):
        count = sizes.part[scenario - 1] if large else sizes.paper
        timed(
            445 + 12 * place, f"without {path}", "without", scenario, count, path=path, large=large
        )
    timed(505, "without our XLA options", "without", 1, sizes.part[0], path="options", large=True)

    for scenario, count, end in zip((1, 2), sizes.part, (520, 535), strict=True):
        timed(end, "float64", "simulate", scenario, count, dtype="float64")
    print(f"\n{(out / 'table.md').read_text()}")
    return all(row["status"] == "done" for row in steps.rows)


if __name__ == "__main__":
    parser = argparse.ArgumentParser("python -m benchmarks.gpu", description=__doc__)
    parser.add_argument("--out", type=Path, required=True, metavar="DIR")
    parser.add_argument("--small", action="store_true", help="try it on a CPU, at tiny sizes")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        sys.exit(not main(arguments.out, SMALL if arguments.small else Sizes(), Path(folder)))
