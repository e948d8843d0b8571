"""Doubtful data and missing runs show wherever a result does."""

import dataclasses
import pickle

import numpy as np
import pandas as pd
import pytest
from commands import cli

import jaxbandit as jb
from jaxbandit.results.results import manifest_of
from jaxbandit.store.manifest import Manifest

pytestmark = pytest.mark.filterwarnings("ignore:.*(too few to rank|logged arm|no feature left)")
POLICIES = {"greedy": jb.Greedy(), "uniform": jb.Uniform()}
DOUBT = "The logged arm depends on 'x'"


def log(biased):
    rng = np.random.default_rng(0)
    x, lots = rng.uniform(-1, 1, 900), rng.random(900)
    arms = lots < np.where(x > 0, 0.9, 0.1) if biased else lots < 0.5
    table = pd.DataFrame({"x": x, "arm": arms * 1, "click": (rng.random(900) < 0.4) * 1})
    return jb.envs.Replay(table, "arm", "click", quiet=True)


@pytest.fixture(scope="module")
def results():
    return jb.simulate({"biased": log(True), "sound": log(False)}, POLICIES, replications=2)


def tables_of(results):
    """Without the captions, which are left behind when a table is pasted."""
    latex = results.to_latex().partition(r"\begin{tabular}")[2]
    markdown = results.to_markdown().partition("\n\n")[0]
    html = results._repr_html_().partition("<table")[2].partition("</table>")[0]
    return latex, markdown, html, repr(results).partition("\n")[2]


def test_a_doubt_is_shown_with_its_own_results_alone(results):
    for table in (results.summary(), results.best()):
        assert table["unreliable"].tolist() == (table["env"] == "biased").tolist()
        assert table["doubts"].str.contains(DOUBT).tolist() == table["unreliable"].tolist()
    for show in (repr, jb.Results._repr_html_, jb.Results.to_latex, jb.Results.to_markdown):
        assert "The logged arm depends on" in show(results.select(env="biased"))
        assert "doubt" not in show(results.select(env="sound")).lower()
    for table in tables_of(results)[:2]:
        assert "biased (doubtful)" in table
        assert table.count("†") + table.count("dagger") == 2
    for axes in (results.plot(), results.plot_distribution()):
        assert [ax.get_title() for ax in axes] == ["biased\n(unreliable: 2 of 2 settings)", "sound"]
    with pytest.warns(UserWarning, match=DOUBT):
        results.compare(0, 1)


def test_a_doubt_is_kept_by_save_merge_and_pickle(results, tmp_path):
    results.save(tmp_path)
    with pytest.warns(UserWarning, match=f"results of biased.*{DOUBT}"):
        loaded = jb.load(tmp_path)
    merged = jb.merge([results.select(env="biased"), results.select(env="sound")])
    columns = ["doubts", "unreliable", "reward_low"]
    for kept in (loaded, merged, pickle.loads(pickle.dumps(results))):
        pd.testing.assert_frame_equal(kept.summary()[columns], results.summary()[columns])
    assert DOUBT in cli("report", tmp_path).stdout
    for name in ("summary.csv", "best.csv"):
        first = pd.read_csv(tmp_path / name).iloc[0]
        assert first["unreliable"]
        assert DOUBT in first["doubts"]


def test_a_doubt_is_no_part_of_the_experiment(tmp_path):
    def run(name, replications):
        (path := tmp_path / name).write_text("same,label\n" + "1,a\n1,b\n" * 10)
        table = {"table": jb.envs.Table(path, label="label", quiet=True)}
        return jb.run(jb.Experiment(table, POLICIES, 20, replications), tmp_path / "out")

    first, second = run("one.csv", 2), run("other.csv", 3)
    assert "one.csv has no feature left" in first.summary()["doubts"][0]
    assert second.summary()["unreliable"].all()
    for key in ("id", "marks"):
        assert manifest_of(first).settings[0][key] == manifest_of(second).settings[0][key]
    manifest = Manifest.read(tmp_path / "out")  # as release 2 wrote it
    entries = [{k: x for k, x in entry.items() if k != "doubts"} for entry in manifest.settings]
    older = dataclasses.replace(manifest, settings=entries)
    (tmp_path / "out" / "manifest.json").write_bytes(older.to_bytes())
    assert "doubts" not in jb.load(tmp_path / "out").summary()
    assert run("one.csv", 3).summary()["unreliable"].all()


@pytest.mark.slow
def test_every_table_of_an_unfinished_run_says_so(tmp_path):
    experiment = jb.Experiment(jb.envs.KArmed(5), POLICIES, 20, 16)
    part = jb.run(experiment, tmp_path, shard="0/4")
    printed = cli("report", tmp_path).stdout.split("\n\n")[1:3]
    files = [(tmp_path / name).read_text() for name in ("summary.csv", "best.csv")]
    for table in (*tables_of(part), *printed, *files, part.best().to_csv()):
        assert "unfinished" in table
        assert "8 of 32 runs" in table
    assert "unfinished" not in "".join(tables_of(jb.run(experiment, tmp_path))).lower()
