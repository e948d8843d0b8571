"""`python -m benchmarks.gpu`, which must work the first time that it meets a card."""

import json
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]


@pytest.fixture
def gpu(monkeypatch):
    monkeypatch.syspath_prepend(ROOT)
    from benchmarks import gpu

    return gpu


@pytest.mark.slow
def test_every_step_runs_on_a_cpu(gpu, tmp_path):
    command = [sys.executable, "-m", "benchmarks.gpu", "--small", "--out", tmp_path]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, check=False)
    assert done.returncode == 0, (tmp_path / "log.txt").read_text()
    assert len(list(tmp_path.iterdir())) == 6
    rows = {row["step"]: row for row in json.loads((tmp_path / "results.json").read_text())}
    assert all(f"| {step} | done |" in (tmp_path / "table.md").read_text() for step in rows)
    for scenario in ("Scenario I", "Scenario II"):
        ways = "the large sweep", "jit(vmap(rollout))", "the native loop on the host", "float64"
        regrets = [rows[f"{scenario}, {way}"]["regret"] for way in ways]
        assert regrets == pytest.approx([regrets[0]] * 4, rel=0.1)
    for path, (scenario, _) in gpu.PATHS.items():
        row = rows[f"Scenario {'I' * scenario}, without {path}"]
        assert path in set(row["paths without none"]) - set(row[f"paths without {path}"])


def test_a_step_that_fails_or_hangs_loses_only_itself(gpu, tmp_path):
    def python(code):
        return [sys.executable, "-c", code]

    steps = gpu.Steps(tmp_path)
    steps.run(0.5, "hangs", python("import time; time.sleep(600)"))
    steps.run(0.5, "late", python(""))
    steps.retried(600, "crashes", python("import os; os.environ['JAXBANDIT_XLA_DEFAULTS']"))
    steps.retried(600, "works", python("""print('{"regret": 7}')"""))
    rows = json.loads((tmp_path / "results.json").read_text())
    assert [x["status"] for x in rows] == ["out of time", "no time left", "failed", "done", "done"]
    assert rows[-1]["regret"] == 7
    with pytest.raises(SystemExit, match="another folder"):
        gpu.Steps(tmp_path)
