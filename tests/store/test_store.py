"""Resuming, extending, refusing, and surviving damage."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from commands import COMMAND, cli, python
from problems import in_memory, settings
from sweeping import assert_same, contents, experiment, experiment_file

import jaxbandit as jb
from jaxbandit.engine.simulation import Simulation

FIXTURES = Path(__file__).parents[1] / "fixtures"


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    folder = tmp_path_factory.mktemp("finished")
    for shard in ("0/2", "1/2"):
        results = jb.run(experiment(), folder, shard=shard)
    return folder, results


@pytest.fixture
def folder(finished, tmp_path):
    return shutil.copytree(finished[0], tmp_path / "store")


@pytest.fixture
def computed(monkeypatch):
    """The (label, replication) of each run that is simulated."""
    runs, start = [], Simulation.load

    def load(self, saved=None):
        runs.extend((entry.label, r) for entry in self.job.settings for r in self.job.replications)
        start(self, saved)

    monkeypatch.setattr(Simulation, "load", load)
    return runs


def test_a_folder_holds_what_simulate_gives_and_running_again_computes_nothing(
    finished, folder, computed
):
    before = contents(folder)
    assert_same(jb.run(experiment(), folder), finished[1])
    assert (computed, contents(folder)) == ([], before)
    assert in_memory(experiment()).data.identical(jb.load(folder).data)


def test_more_rates_and_replications_compute_only_what_is_new(finished, folder, computed):
    before = contents(folder / "shards")
    results = jb.run(
        experiment(policies={"sg": jb.SievedGreedy([0.5, 0.6])}, replications=7), folder
    )
    assert results.summary()["alpha"].tolist() == [0, 0.25, 0.5, 0.6, 0.75, 1]
    new = {(label, 6) for label in results.data["setting"].values}
    assert sorted(computed) == sorted(new | {("sg(alpha=0.6)", r) for r in range(6)})
    assert before.items() <= contents(folder / "shards").items()
    at_once = experiment(
        policies={"sg": jb.SievedGreedy([0, 0.25, 0.5, 0.6, 0.75, 1])}, replications=7
    )
    assert_same(results, in_memory(at_once))


def test_a_rate_is_the_same_alone_in_a_list_and_up_to_rounding(tmp_path, computed):
    for alpha in ([0.3], 0.3, np.linspace(0, 1, 11)[3]):
        results = jb.run(experiment(policies={"sg": jb.SievedGreedy(alpha)}), tmp_path)
    assert (results.summary()["alpha"].tolist(), len(computed)) == ([0.3], 6)


@pytest.mark.parametrize(
    ("change", "named"),
    [
        ({"seed": 1}, "seed is 0 there, and 1 here"),
        ({"horizon": 301}, "horizon is 300 there"),
        ({"replications": 5}, "replications is 6 there"),
        ({"dtype": "float32"}, "dtype is"),
        ({"record": []}, "record is"),
        ({"envs": {"small": jb.envs.SharedContext(4, 3, 2.0)}}, "envs.small.norm is the default"),
        ({"envs": {"small": jb.envs.Sphere(4, 3)}}, "envs.small.type"),
        ({"policies": {"sg": jb.SievedGreedy(radius=2)}}, "policies.sg.radius"),
        ({"policies": {"sg": jb.SievedGreedy(radius=[2, 3])}}, "policies.sg.radius"),
        ({"policies": {"ts": jb.ThompsonSampling()}}, "policies.sg is"),
    ],
)
def test_a_different_experiment_is_refused_by_field_and_overwrites_nothing(change, named, folder):
    before = contents(folder)
    with pytest.raises(jb.InputError, match=named):
        jb.run(experiment(**change), folder)
    assert contents(folder) == before


def test_other_data_or_other_code_is_another_experiment():
    def ids(theta=(1, 2), scale=1, worth=None):
        policy = jb.Roful(worth or (lambda view: view.mean + scale * view.width))
        return settings(jb.Experiment(jb.envs.Sphere(3, 2, theta=theta), policy))[0].id

    assert ids() == ids()
    assert len({ids(), ids(theta=(1, 3)), ids(scale=2), ids(worth=lambda view: view.mean)}) == 4


@pytest.mark.parametrize("damage", ["cut", "empty", "flipped"])
def test_a_damaged_shard_is_noticed_and_redone(damage, finished, folder, computed):
    shard = min((folder / "shards").glob("*.nc"))
    with xr.open_dataset(shard, engine="h5netcdf") as data:
        runs, values = data["regret"][..., 0].size, data["regret"].values[0, 0].tobytes()
    content = shard.read_bytes()
    flipped = content.replace(values, values[:-1] + b"\x01")
    assert flipped != content
    shard.write_bytes({"cut": content[:-100], "empty": b"", "flipped": flipped}[damage])
    assert (jb.status(folder).runs_done, jb.status(folder).damaged_shards) == (30 - runs, 1)
    with pytest.warns(UserWarning, match="damaged"):
        assert not jb.load(folder).complete
    assert_same(jb.run(experiment(), folder), finished[1])
    assert len(computed) == runs


def test_a_lost_manifest_loses_no_shard(finished, folder, computed):
    (folder / "manifest.json").write_text("{")
    with pytest.raises(jb.StoreError, match="Move it away"):
        jb.run(experiment(), folder)
    (folder / "manifest.json").unlink()
    assert_same(jb.run(experiment(), folder), finished[1])
    assert computed == []


def test_save_writes_the_same_format_and_a_run_can_go_on_from_it(finished, tmp_path, computed):
    part = jb.run(experiment(), tmp_path / "part", shard="0/2")
    part.save(tmp_path / "saved")
    assert jb.load(tmp_path / "saved").data.identical(part.data)
    computed.clear()
    assert_same(jb.run(experiment(), tmp_path / "saved"), finished[1])
    assert len(computed) == 15


def test_a_selection_is_saved_and_loaded(finished, tmp_path):
    chosen = finished[1].select(alpha=[0.25, 1])
    chosen.save(tmp_path)
    assert jb.load(tmp_path).data.identical(chosen.data)


@pytest.mark.slow
def test_xarray_alone_opens_a_shard_and_status_and_report_need_no_jax(finished, folder):
    total = python(
        """
import pathlib, sys, xarray as xr
folder = pathlib.Path(sys.argv[1])
shards = [xr.load_dataset(path, engine="h5netcdf") for path in folder.glob("shards/*.nc")]
print(sum(float(shard["regret"].sel(setting="sg(alpha=0.5)", round=300).sum()) for shard in shards))
assert "jaxbandit" not in sys.modules
import contextlib, io
from jaxbandit.cli.app import app
with contextlib.redirect_stdout(io.StringIO()):
    for arguments in (["--help"], ["status", str(folder)], ["report", str(folder)]):
        app(arguments, standalone_mode=False)
assert "jax" not in sys.modules
""",
        folder,
    )
    assert float(total) == pytest.approx(6 * finished[1].summary()["regret_mean"][2])


def test_the_store_of_format_1_opens_whole_and_can_be_extended(tmp_path, computed):
    folder = shutil.copytree(FIXTURES / "store-1", tmp_path / "store")
    results, expected = jb.load(folder), pd.read_csv(folder / "summary.csv")
    assert results.complete
    assert set(results.data) == {"regret", "arm", "alpha_low", "alpha_high"}
    pd.testing.assert_frame_equal(results.summary()[expected.columns], expected, check_dtype=False)
    path = folder / "experiment.toml"
    path.write_text(path.read_text().replace("replications = 2", "replications = 3"))
    extended = jb.run(path, folder)
    # The two stored replications are checked against today's code, and only the third is stored.
    assert sorted(replication for _, replication in computed) == [0] * 3 + [1] * 3 + [2] * 3
    assert len(list(folder.glob("shards/*.nc"))) == 3
    assert extended.data.isel(replication=[0, 1]).equals(results.data)
    # The same seed still gives the same runs.
    np.testing.assert_array_equal(jb.run(path, tmp_path / "new").data["arm"], extended.data["arm"])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("version", "own"), [(2, {"optimal": 12}), (3, {"last_means": 3, "each_means": 3})]
)
def test_the_stores_of_later_formats_open_whole_and_can_be_extended(
    version, own, tmp_path, monkeypatch
):
    monkeypatch.setattr(sys, "path", list(sys.path))
    folder = shutil.copytree(FIXTURES / f"store-{version}", tmp_path / "store")
    results, expected = jb.load(folder), pd.read_csv(folder / "summary.csv")
    assert results.complete
    assert set(results.data) == {"regret", "arm", "theta", "alpha_low", "alpha_high", *own}
    assert {name: results.data[name].shape[-1] for name in own} == own
    pd.testing.assert_frame_equal(results.summary()[expected.columns], expected, check_dtype=False)
    path = folder / "experiment.toml"
    path.write_text(path.read_text().replace("replications = 2", "replications = 3"))
    assert jb.run(path, folder).data.isel(replication=[0, 1]).equals(results.data)
    assert jb.report(folder).files[0].name == "summary.csv"  # its receipt still counts


def test_a_newer_format_is_refused(folder):
    manifest = json.loads((folder / "manifest.json").read_text())
    (folder / "manifest.json").write_text(json.dumps(manifest | {"format_version": 99}))
    assert "Upgrade jaxbandit" in cli("status", folder, status=2).stderr


@pytest.mark.slow
def test_a_write_that_fails_gives_a_clear_error_and_harms_nothing(finished, tmp_path):
    jb.run(experiment(), tmp_path / "out", shard="0/2")
    before = contents(tmp_path / "out")
    command = [
        *COMMAND,
        "run",
        experiment_file(tmp_path),
        "--out",
        tmp_path / "out",
        "--shard",
        "1/2",
    ]
    limited = ["sh", "-c", 'ulimit -f 16; exec "$@"', "sh", *command]
    quiet = os.environ | {"JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS": "1000"}
    failed = subprocess.run(limited, capture_output=True, text=True, env=quiet)
    assert failed.returncode == 1
    assert "Free some disk space" in failed.stderr
    assert "Traceback" not in failed.stderr
    assert contents(tmp_path / "out") == before
    assert_same(jb.run(experiment(), tmp_path / "out"), finished[1])


def test_a_disk_that_fills_up_gives_a_clear_error_and_harms_nothing(
    finished, tmp_path, monkeypatch
):
    disk = tmp_path / "disk"
    disk.mkdir()
    mount = ["mount", "-t", "tmpfs", "-o", "size=1m", "none", disk]
    if not shutil.which("mount") or subprocess.run(mount, capture_output=True).returncode:
        pytest.skip("mounting a small disk needs root on Linux")
    try:
        jb.run(experiment(), disk / "out", shard="0/2")
        before, result = contents(disk / "out"), Simulation.result

        def fill_then_finish(self):
            with (disk / "filler").open("ab", buffering=0) as filler:
                filler.write(bytes(max(shutil.disk_usage(disk).free - 4096, 0)))
            return result(self)

        with monkeypatch.context() as patch:
            patch.setattr(Simulation, "result", fill_then_finish)
            with pytest.raises(jb.StoreError, match=r"No space left on device\. Free some"):
                jb.run(experiment(), disk / "out", shard="1/2")
        with pytest.raises(jb.InputError, match="more disk space"):
            jb.run(experiment(), disk / "out")
        assert contents(disk / "out") == before
        (disk / "filler").unlink()
        assert_same(jb.run(experiment(), disk / "out"), finished[1])
    finally:
        subprocess.run(["umount", "--lazy", disk], check=True)
