"""Other names, an optimum at any round and as a table, and merged models."""

import numpy as np
import pytest

import jaxbandit as jb

pytestmark = pytest.mark.slow
ENVS = {"a": jb.envs.Sphere(3, [2, 3]), "b": jb.envs.Sphere(4, 2)}
POLICIES = {"sg": jb.SievedGreedy([0.0, 0.5, 1.0], 8.0), "ts": jb.ThompsonSampling()}


@pytest.fixture(scope="module")
def results():
    return jb.simulate(ENVS, POLICIES, 60, 6)


def test_renamed_results_are_those_of_an_experiment_with_the_new_names(results, tmp_path):
    renamed = results.rename({"sg": "ts", "ts": "Ours", "a": "A (new)"})
    envs = {"A (new)": ENVS["a"], "b": ENVS["b"]}
    direct = jb.simulate(envs, {"ts": POLICIES["sg"], "Ours": POLICIES["ts"]}, 60, 6)
    assert renamed.summary().equals(direct.summary())
    assert renamed.to_latex() == direct.to_latex()
    assert "sg" in results.summary()["policy"].tolist()
    renamed.save(tmp_path)
    assert jb.load(tmp_path).summary().equals(direct.summary())
    again = jb.merge([jb.merge([results]).rename({"sg": "Ours"})])
    assert set(again.summary()["policy"]) == {"Ours", "ts"}


@pytest.mark.parametrize(
    ("names", "said"),
    [({"gs": "x"}, "No policy"), ({"sg": "ts"}, "one name"), ({"sg": ""}, "one line")],
)
def test_a_bad_name_is_refused(results, names, said):
    with pytest.raises(jb.InputError, match=said):
        results.rename(names)


def test_an_optimum_at_a_round_is_that_of_a_shorter_experiment(results):
    shorter = jb.simulate(ENVS, POLICIES, 25, 6)
    assert results.optimum(round=25).equals(shorter.optimum())
    assert jb.merge([results]).optimum(round=25).equals(jb.merge([shorter]).optimum())
    assert not results.optimum().equals(shorter.optimum())
    with pytest.raises(jb.InputError, match=r"1, 2, 3, \.\.\. 60"):
        results.optimum(round=61)


def test_the_table_of_an_optimum_has_its_rows(results):
    lines = results.to_markdown(optimum="alpha").splitlines()
    assert lines[0].startswith("| Environment | Policy | d | Best α | From | To |")
    for line, row in zip(lines[2:5], results.optimum().itertuples(), strict=True):
        env, _, _, best, low, high, regret = (cell.strip() for cell in line.split("|")[1:-1])
        assert (env, float(best)) == (row.env, row.alpha)
        assert (float(low), float(high)) == (row.low, row.high)
        assert float(regret.split()[0]) == pytest.approx(row.regret_mean, abs=row.regret_se / 10)
    assert r"Best $\alpha$" in results.to_latex(optimum="alpha")


def test_merged_models_are_named_by_the_model(tmp_path):
    def part(model):
        policy = jb.SievedGreedy([0.2, 0.8], 2.0, model=model)
        return jb.simulate(ENVS["b"], {"sg": policy}, 20, 2)

    parts = [part(None), part(jb.models.Kernel())]
    merged = jb.merge(parts)
    summary = merged.summary()
    assert summary["model"].tolist() == ["ridge", "ridge", "kernel", "kernel"]
    assert summary["setting"][3] == "sg(model=kernel, alpha=0.8)"
    assert merged.optimum()["model"].tolist() == ["ridge", "kernel"]
    np.testing.assert_array_equal(merged.select(model="kernel").data.regret, parts[1].data.regret)
    merged.save(tmp_path)
    assert jb.merge([tmp_path, parts[0]]).summary().equals(summary)
    assert len(merged.plot_sweep().lines) == 2
    spelt_out = jb.merge([*parts, part(jb.models.Ridge())]).summary()
    assert spelt_out["model"].unique().tolist() == ["ridge", "kernel", "ridge #2"]
