"""Real processes, stopped by real signals."""

import os
import signal
import subprocess
import threading
import time

import numpy as np
import pytest
from commands import COMMAND
from sweeping import LONG, contents, experiment, experiment_file, wait_for

import jaxbandit as jb
from jaxbandit.engine.simulation import Simulation

pytestmark = pytest.mark.long


@pytest.fixture(scope="module")
def undisturbed(tmp_path_factory):
    folder = tmp_path_factory.mktemp("undisturbed")
    file = experiment_file(folder, LONG, "float32")
    return file, jb.run(file, folder / "out").data


def start(file, out, *flags):
    command = [*COMMAND, "run", file, "--out", out, *flags]
    return subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True)


def rounds_saved(out):
    """The most rounds that a checkpoint holds."""
    played = [0]
    for path in out.glob("checkpoints/*.npz"):
        try:
            with np.load(path) as archive:
                played.append(int(archive["played"]))
        except FileNotFoundError:  # its job has just finished
            pass
    return max(played)


def test_killed_at_random_moments_and_resumed_it_is_the_same_bit_for_bit(undisturbed, tmp_path):
    file, expected = undisturbed
    rng, kills = np.random.default_rng(0), 0
    for moment in (None, *np.sort(rng.uniform(0.05, 0.7, 3)) * LONG):
        with start(file, tmp_path, "--checkpoint-seconds", "0") as process:
            if moment is None:
                wait_for((tmp_path / "manifest.json").exists, "the manifest")
            else:
                wait_for(
                    lambda m=moment: rounds_saved(tmp_path) > m or process.poll() is not None,
                    "progress",
                )
            time.sleep(rng.uniform(0, 0.02))
            process.kill()
        kills += process.returncode == -signal.SIGKILL and not jb.status(tmp_path).complete
    assert kills >= 3
    assert jb.run(file, tmp_path).data.identical(expected)
    assert rounds_saved(tmp_path) == 0


@pytest.mark.parametrize(("number", "status"), [(signal.SIGTERM, 143), (signal.SIGINT, 130)])
def test_sigterm_and_ctrl_c_checkpoint_and_the_next_run_goes_on_from_there(
    number, status, undisturbed, tmp_path, monkeypatch
):
    file, expected = undisturbed
    # The signal is sent from inside, at a known round, so that no timing decides the test.
    script = f"""
import os, signal, sys
from jaxbandit.cli.app import main
from jaxbandit.engine.simulation import Simulation
signal.signal(signal.SIGINT, signal.default_int_handler)
advance, sent = Simulation.advance, []
def counted(self, poll):
    advance(self, poll)
    if self.played > 5000 and not sent:
        sent.append(True)
        os.kill(os.getpid(), {int(number)})
Simulation.advance = counted
main()
"""
    command = [COMMAND[0], "-c", script, "run", file, "--out", tmp_path]
    stopped = subprocess.run(command, capture_output=True, text=True)
    assert stopped.returncode == status, stopped.stderr
    assert "Traceback" not in stopped.stderr
    saved = rounds_saved(tmp_path)
    assert 5000 < saved < LONG

    resumed_at, load = [], Simulation.load
    monkeypatch.setattr(Simulation, "load", lambda s, x: (load(s, x), resumed_at.append(s.played)))
    assert jb.run(file, tmp_path).data.identical(expected)
    assert saved in resumed_at


def test_a_damaged_checkpoint_is_ignored(undisturbed, tmp_path):
    file, expected = undisturbed
    with start(file, tmp_path, "--checkpoint-seconds", "0") as process:
        wait_for(lambda: rounds_saved(tmp_path), "a checkpoint")
        process.kill()
    for path in tmp_path.glob("checkpoints/*.npz"):
        path.write_bytes(path.read_bytes()[:-200])
    assert jb.run(file, tmp_path).data.identical(expected)


def test_two_processes_on_one_folder_corrupt_nothing(undisturbed, tmp_path):
    file, expected = undisturbed
    processes = [start(file, tmp_path, "--checkpoint-seconds", "0.05") for _ in range(2)]
    for process in processes:
        assert process.communicate()[1].count("Traceback") == process.returncode == 0
    assert jb.load(tmp_path).data.identical(expected)
    assert not [
        path for path in contents(tmp_path) if path.name.startswith(".") or path.suffix == ".npz"
    ]


def test_an_interrupt_stops_simulate_and_its_threads(monkeypatch):
    chunks, advance = [], Simulation.advance

    def counted(self, poll):
        advance(self, poll)
        chunks.append(self.played)
        if len(chunks) == 3:
            os.kill(os.getpid(), signal.SIGINT)

    monkeypatch.setattr(Simulation, "advance", counted)
    previous, long = signal.signal(signal.SIGINT, signal.default_int_handler), experiment()
    try:
        with pytest.raises(KeyboardInterrupt):
            jb.simulate(long.envs, long.policies, 10**8, 6)
    finally:
        signal.signal(signal.SIGINT, previous)
    assert max(chunks) < 10**6
    assert not [thread for thread in threading.enumerate() if thread.name.startswith("jaxbandit")]
