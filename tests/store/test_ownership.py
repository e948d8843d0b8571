"""We touch only what we wrote, and what we wrote heals."""

import contextlib
import os
import shutil
import subprocess
from concurrent.futures import ThreadPoolExecutor, wait
from pathlib import Path

import h5py
import numpy as np
import pytest
import release_1
import xarray as xr
from commands import COMMAND, cli
from sweeping import contents, experiment

import jaxbandit as jb
from jaxbandit.experiments.run import Launch
from jaxbandit.store import outputs, shards, writing
from jaxbandit.store.checkpoints import Checkpoints
from jaxbandit.store.folder import Store

SWEEP = ["sweep", "--env", "k-armed", "--horizon", 20, "--replications", 3, "--alpha", "0,1"]
THEIRS = [
    *("summary.csv", "best.csv", "experiment.toml", "regret.png", "alpha.png", "regret.pdf"),
    *("checkpoints/model.npz", "shards/ocean.nc", "shards/ocean.damaged", ".tmp-notes"),
    *("diagnosis.csv", "bounds.png", "round.png", "summary-jaxbandit.csv", "slurm/1_submitted.pkl"),
]


def plant(folder, names):
    """Files of the user's, a day old. Returns a check that they are still there, unchanged."""
    for name in names:
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(f"my own {name}")
        os.utime(folder / name, (0, 0))
    return lambda: all((folder / name).read_text() == f"my own {name}" for name in names)


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    folder = tmp_path_factory.mktemp("finished")
    cli(*SWEEP, "--out", folder)
    return folder


@pytest.fixture
def folder(finished, tmp_path):
    return shutil.copytree(finished, tmp_path / "copy")


def test_no_command_touches_the_users_files(finished, tmp_path):
    untouched = plant(tmp_path, THEIRS)
    assert "summary-jaxbandit2.csv" in cli(*SWEEP, "--out", tmp_path).stderr
    written = set(contents(tmp_path))
    cli("run", tmp_path / "experiment-jaxbandit.toml", "--out", tmp_path)
    jb.load(finished).save(tmp_path)
    assert set(contents(tmp_path)) == written
    assert untouched()
    assert (tmp_path / "summary-jaxbandit2.csv").read_text() == (
        finished / "summary.csv"
    ).read_text()
    status = jb.status(tmp_path)
    assert (status.complete, status.damaged_shards, status.checkpoints) == (True, 0, 0)


@pytest.mark.slow
def test_nor_does_diagnose_or_another_format(folder):
    untouched = plant(folder, THEIRS[5:])
    cli(*release_1.DIAGNOSE, "--out", folder)
    cli("report", folder, "--format", "pdf")
    assert untouched()
    assert all((folder / x).exists() for x in ("diagnosis-jaxbandit.csv", "regret-jaxbandit.pdf"))


def test_a_file_of_ours_is_replaced_until_the_user_edits_it_and_a_link_never_is(tmp_path):
    files = outputs.Outputs(tmp_path)
    for content in (b"first", b"second"):
        assert files.write("a.csv", content).name == "a.csv"
    (tmp_path / "a.csv").write_bytes(b"second, with my notes")
    (tmp_path / "b.csv").symlink_to("nowhere")
    (tmp_path / "c.csv").mkdir()
    for name in "abc":
        with pytest.warns(UserWarning, match="left as it is"):
            assert files.write(f"{name}.csv", b"third").name == f"{name}-jaxbandit.csv"
    assert (tmp_path / "a.csv").read_bytes() == b"second, with my notes"


@pytest.mark.parametrize(("name", "edited"), [("sweep", "best.csv"), ("diagnosis", "round.png")])
def test_release_1s_files_are_replaced_once_they_have_a_copy(name, edited, tmp_path):
    folder = shutil.copytree(release_1.FIXTURES / name, tmp_path / name)
    plant(folder, [edited])
    old = {x.name: x.read_bytes() for x in folder.glob("*.*") if x.suffix != ".json"}
    untouched = plant(folder, ["notes.csv"])
    for file in old:
        assert outputs.Outputs(folder).write(file, b"new") == folder / file
    assert {x.name: x.read_bytes() for x in (folder / "format-1").iterdir()} == old
    with pytest.warns(UserWarning, match="left as it is"):
        outputs.Outputs(folder).write("notes.csv", b"new")
    assert untouched()


def test_a_users_copy_of_a_shard_is_not_read_as_results(tmp_path):
    folder = shutil.copytree(release_1.FIXTURES / "sweep", tmp_path / "old")
    shard, runs = min(folder.glob("shards/*.nc")), jb.status(folder).runs_done
    data = xr.load_dataset(shard, engine="h5netcdf")
    data.assign(regret=data["regret"] / 30).to_netcdf(folder / "shards/mine.nc", engine="h5netcdf")
    shard.rename(folder / "shards/renamed.nc")
    assert jb.status(folder).runs_done == runs
    (folder / "shards/renamed.nc").unlink()
    assert jb.status(folder).runs_done < runs


def test_a_flipped_bit_in_the_manifest_is_noticed(folder):
    content, expected = (folder / "manifest.json").read_bytes(), Store(folder).manifest()
    for bit in np.random.default_rng(0).integers(8 * len(content), size=300):
        (folder / "manifest.json").write_bytes(flipped(content, bit))
        with contextlib.suppress(jb.JaxbanditError):
            assert Store(folder).manifest() == expected  # a digit too small to count


def test_a_manifest_of_the_users_is_refused(tmp_path):
    (tmp_path / "manifest.json").write_text('{"experiment": "mine", "settings": []}')
    assert "not a file of jaxbandit's" in cli(*SWEEP, "--out", tmp_path, status=2).stderr
    assert list(contents(tmp_path)) == [Path("manifest.json")]


def flipped(content, bit):
    changed = bytearray(content)
    changed[bit // 8] ^= 1 << bit % 8
    return bytes(changed)


def test_any_flipped_bit_is_noticed_before_hdf5_sees_it(folder, monkeypatch):
    shard = min(folder.glob("shards/*.nc"))
    content = shard.read_bytes()
    monkeypatch.setattr(h5py, "File", lambda *_: pytest.fail("HDF5 was given damaged bytes"))
    for bit in (0, *np.random.default_rng(0).integers(8 * len(content), size=200), -1):
        shard.write_bytes(flipped(content, bit))
        with pytest.raises(shards.DamagedShardError):
            shards.read(shard)


@pytest.mark.parametrize("version", [1, 2])
def test_a_flipped_setting_id_heals(version, folder, tmp_path):
    command = SWEEP if version == 2 else release_1.SWEEP
    if version == 1:
        folder = shutil.copytree(release_1.FIXTURES / "sweep", tmp_path / "old")
    before, shard = jb.load(folder).data, min(folder.glob("shards/*.nc"))
    content = shard.read_bytes()
    place = content.index(Store(folder).manifest().settings[0]["id"].encode())
    shard.write_bytes(flipped(content, 8 * place))
    assert not jb.status(folder).complete
    cli(*command, "--out", folder)
    np.testing.assert_allclose(jb.load(folder).data["regret"], before["regret"], rtol=1e-5)


def test_a_flipped_bit_in_a_checkpoint_is_noticed(tmp_path):
    checkpoints, cells = Checkpoints(tmp_path), shards.Cells(["id"], ["mark"], np.arange(2))
    checkpoints.save(cells, "maker", {"a": np.arange(3), "b": np.ones(2)})
    (path,) = checkpoints.paths()
    content = path.read_bytes()
    assert checkpoints.load(cells, "another maker") is None
    assert checkpoints.load(cells._replace(marks=["edited"]), "maker") is None

    def loaded():
        found = checkpoints.load(cells, "maker")
        return found and {name: array.tolist() for name, array in found.items()}

    saved = {"a": [0, 1, 2], "b": [1, 1]}
    assert loaded() == saved
    numbers = content.index(np.arange(3).tobytes())
    for byte in range(len(content)):
        path.write_bytes(flipped(content, 8 * byte + byte % 8))
        # A zip file has bytes that mean nothing, but those of an array all count.
        assert loaded() in ([None] if numbers <= byte < numbers + 24 else [None, saved])


def test_a_run_that_ends_incomplete_fails(tmp_path, monkeypatch):
    encode = shards.encode

    def on_a_bad_disk(*arguments):
        name, content = encode(*arguments)
        return name, flipped(content, 999)

    monkeypatch.setattr(shards, "encode", on_a_bad_disk)
    for flags in ([], ["--shard", "0/2"]):
        assert "runs are missing" in cli(*SWEEP, "--out", tmp_path, *flags, status=1).stderr


def test_a_part_reads_only_the_shards_that_may_hold_its_runs():
    name = Path(f"r000001-000007-3-{'0' * 32}.nc")
    found = [shards.may_hold(name, np.array([replication])) for replication in range(9)]
    assert np.flatnonzero(found).tolist() == [1, 4, 7]


def test_a_read_only_folder_gives_its_table_and_a_way_to_write_elsewhere(folder, monkeypatch):
    opened = Path.open

    def read_only(path, mode="r", *arguments, **options):  # root may write anywhere
        if "w" in mode and folder in path.parents:
            raise PermissionError(writing.errno.EACCES, "Permission denied")
        return opened(path, mode, *arguments, **options)

    monkeypatch.setattr(Path, "open", read_only)
    shown = cli("report", folder)
    assert "regret_mean" in shown.stdout
    assert "--out" in shown.stderr
    cli("report", folder, "--out", folder.parent / "elsewhere")
    assert (folder.parent / "elsewhere/regret.png").exists()


def test_a_terminal_without_our_symbols_still_prints(finished):
    env = os.environ | {"PYTHONIOENCODING": "cp1251"}
    done = subprocess.run([*COMMAND, "status", finished], capture_output=True, env=env, check=True)
    assert b"2 settings x 3 replications" in done.stdout


@pytest.mark.slow
def test_a_finished_run_leaves_what_a_larger_one_in_the_same_folder_still_needs(tmp_path):
    launch, payload = Launch(progress=False), tmp_path / "slurm" / f"experiment-{'a' * 16}.pkl"

    def meanwhile(_):
        larger = launch.prepare(experiment(replications=12), tmp_path)
        larger.store.claim(larger.manifest, larger.prove)
        payload.parent.mkdir()
        payload.touch()

    assert launch.compute(launch.prepare(experiment(), tmp_path), meanwhile)
    assert payload.exists()
    jb.run(experiment(replications=12), tmp_path)
    assert not payload.exists()


def test_rates_that_another_process_adds_meanwhile_are_not_lost(tmp_path, monkeypatch):
    def asking(rate):
        return experiment(policies={"sg": jb.SievedGreedy(rate)})

    jb.run(asking(0.5), tmp_path)
    adopt, rivals = outputs.Outputs.adopt, [asking(0.9)]

    def just_before_the_write(self):
        while rivals:
            jb.run(rivals.pop(), tmp_path)
        adopt(self)

    monkeypatch.setattr(outputs.Outputs, "adopt", just_before_the_write)
    with pytest.raises(jb.InputError, match="Another process has just changed the folder"):
        jb.run(asking(0.1), tmp_path)
    assert jb.run(asking(0.1), tmp_path).summary()["alpha"].tolist() == [0.1, 0.5, 0.9]


def test_a_lock_is_waited_for_and_a_killed_process_does_not_keep_it(tmp_path, monkeypatch):
    order = []

    def second():
        with writing.alone_in(tmp_path):
            order.append("second")

    with ThreadPoolExecutor(1) as pool, writing.alone_in(tmp_path):
        wait([pool.submit(second)], timeout=0.2)
        order.append("first")
    (tmp_path / ".jaxbandit-lock").mkdir()
    monkeypatch.setattr(writing, "_LOCK_SECONDS", 0)
    second()
    assert order == ["first", "second", "second"]
    assert not list(tmp_path.iterdir())
