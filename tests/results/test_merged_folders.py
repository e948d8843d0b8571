"""Merged results in a folder."""

import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from commands import cli
from invented import bowls, invented

import jaxbandit as jb
from jaxbandit.results import report

ENV, SG, TS = jb.envs.Sphere(3, 2), {"sg": jb.SievedGreedy([0, 0.5, 1])}, jb.ThompsonSampling()


def part(policies=SG, replications=6, horizon=1500, seed=0, **more):
    final = bowls(seed + horizon, replications)
    return invented(ENV, policies, final, replications, horizon, seed, **more)


@pytest.fixture(scope="module")
def parts():
    """Other seeds, horizons and metrics, and a setting that has only some of the draws."""
    return [part(), part(seed=2**63, record=["reward"]), part(horizon=7), part({"ts": TS}, 4)]


def test_they_load_as_they_were_and_merge_further(parts, tmp_path):
    (merged := jb.merge(parts)).save(tmp_path)
    loaded = jb.load(tmp_path)
    xr.testing.assert_identical(loaded.data, merged.data)
    assert (repr(loaded), loaded.to_latex()) == (repr(merged), merged.to_latex())
    assert json.loads((tmp_path / "manifest.json").read_bytes())["format_version"] == 3
    more = part(seed=5)
    xr.testing.assert_identical(jb.merge([tmp_path, more]).data, jb.merge([*parts, more]).data)
    loaded.select(horizon=7).save(tmp_path / "fewer")
    assert jb.load(tmp_path / "fewer").to_latex() == merged.select(horizon=7).to_latex()
    merged.data.to_netcdf(tmp_path / "merged.nc")
    xr.testing.assert_equal(xr.load_dataset(tmp_path / "merged.nc"), merged.data)


def test_they_are_reported_with_every_horizon(parts, tmp_path, monkeypatch):
    monkeypatch.setattr(report, "_PLOTTED_VALUES", 1000)
    (merged := jb.merge([parts[0], *parts[2:]])).save(tmp_path)
    found = jb.report(tmp_path)
    pd.testing.assert_frame_equal(found.summary, merged.summary())
    assert found.optimum["horizon"].tolist() == [1500, 7]
    assert {"sweep-horizon.png", "optimum.png"} <= {path.name for path in found.files}
    assert str(found.status).startswith("Finished: 40 of 40 runs")


def test_a_lost_shard_shows_and_saving_again_mends_it(parts, tmp_path):
    (merged := jb.merge(parts)).save(tmp_path)
    min((tmp_path / "shards").iterdir()).unlink()
    assert not jb.load(tmp_path).complete
    assert "merge them again" in cli("status", tmp_path).stdout
    merged.save(tmp_path)
    xr.testing.assert_identical(jb.load(tmp_path).data, merged.data)


def test_they_share_a_folder_with_nothing_else(parts, tmp_path):
    jb.merge(parts).save(one := tmp_path / "merged")
    parts[0].save(other := tmp_path / "plain")
    before = [(x / "manifest.json").read_bytes() for x in (one, other)]
    assert json.loads(before[1])["format_version"] == 2
    for results in (parts[0], jb.merge(parts[:2])):
        with pytest.raises(jb.InputError, match="holds merged results"):
            results.save(one)
    with pytest.raises(jb.InputError, match="holds other results"):
        jb.merge(parts[:1]).save(other)
    flags = "--env", "k-armed", "--horizon", 5, "--out", one
    assert "holds merged results" in cli("sweep", *flags, status=2).stderr
    assert before == [(x / "manifest.json").read_bytes() for x in (one, other)]


@pytest.mark.filterwarnings("ignore:.*too few to rank")
@pytest.mark.parametrize("name", ["store-1", "release-1/log", "release-1/table"])
def test_folders_of_older_releases_can_be_among_the_parts(name, tmp_path):
    old = shutil.copytree(Path(__file__).parents[1] / "fixtures" / name, tmp_path / "old")
    (merged := jb.merge([old])).save(tmp_path / "new")
    loaded = jb.load(tmp_path / "new")
    pd.testing.assert_frame_equal(loaded.summary(), merged.summary())
    np.testing.assert_array_equal(loaded.data["asked"], merged.data["asked"])
