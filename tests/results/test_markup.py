"""Tables for a paper."""

import os
import re
import shutil
import subprocess

import pytest
from invented import bowls, invented, with_errors
from scipy import stats

import jaxbandit as jb
from jaxbandit.results.table import _rounded

AWKWARD = ["my_rule 50% & #1", r"$x^2$ ~ {a}\b", "[α ≤ 1] <b>|--é", "*star* `q`"]


@pytest.fixture(scope="module")
def results():
    policies = {"greedy": jb.Greedy(), "twin": jb.Greedy(), "uniform": jb.Uniform()}
    return jb.simulate(jb.envs.Sphere(4, 3, noise_sd=[0.5, 1]), policies, 100, 40, seed=2)


@pytest.fixture(scope="module")
def swept():
    policies = {"sg": jb.SievedGreedy([1, 0, 0.5]), "ts": jb.ThompsonSampling()}
    return invented(jb.envs.Sphere(3, [2, 4], noise_sd=[1, 2]), policies, bowls(0))


def cells_of(markdown):
    header, _, *rows = markdown.partition("\n\n")[0].splitlines()
    return [[cell.strip() for cell in line.split("|")[1:-1]] for line in (header, *rows)]


@pytest.fixture(scope="module")
def awkward():
    policies = dict.fromkeys(AWKWARD, jb.Greedy())
    return jb.simulate({"a_b^c": jb.envs.Sphere(4, 3)}, policies, 100, 40, seed=2)


@pytest.mark.parametrize(
    ("mean", "error", "wanted"),
    [
        (542.318, 12.49, ("542", "12")),
        (15224.4, 257.0, ("15220", "260")),
        (0.003012, 0.000796, ("0.00301", "0.00080")),
        (7.456, 0.997, ("7.5", "1.0")),
        (-0.001, 2.0, ("0.0", "2.0")),
        (2.281e13, 7.6e12, ("2.28e13", "0.76e13")),
        (-2.281e-8, 7.6e-10, ("-2.281e-8", "0.076e-8")),
        (12.34567, 0.0, ("12.35", "0")),
        (12.34567, float("nan"), ("12.35", "")),
    ],
)
def test_the_error_has_two_digits_and_the_mean_ends_with_it(mean, error, wanted):
    assert _rounded(mean, error) == wanted


@pytest.mark.parametrize("error", ["se", "sd", "ci"])
def test_cells_are_the_mean_and_its_error(results, error):
    rows = [line.split("|")[1:-1] for line in results.to_markdown(error=error).splitlines()[2:5]]
    for name, *cells in rows:
        for noise, cell in zip([0.5, 1], cells, strict=True):
            own = results.select(policy=name.strip(), env_noise_sd=noise)
            final = own.data["regret"].values[0, :, -1]
            scale = {"se": 1, "sd": 40**0.5, "ci": stats.t.ppf(0.975, 39)}[error]
            mean, spread = map(float, re.findall(r"[\d.]+", cell))
            assert spread == pytest.approx(scale * stats.sem(final), rel=0.05)
            assert mean == pytest.approx(final.mean(), abs=spread / 20)


def test_the_best_and_its_equals_are_bold(results):
    for text, bold in ((results.to_latex(), r"\textbf{"), (results.to_markdown(), " **")):
        rows = {line.strip("| ").split()[0]: line for line in text.splitlines() if line}
        assert [rows[name].count(bold) for name in ("greedy", "twin", "uniform")] == [2, 2, 0]


@pytest.mark.parametrize(
    ("settings", "marks"),
    [
        ([(95, 4.5), (146, 6), (620, 270), (99, 5)], ["bold", "", "?", "bold"]),
        ([(95, 4.5), (100, 170)], ["bold", "?"]),
        ([(95, 4.5), (115, 1), (119, 13)], ["bold", "", "?"]),
        ([(95, 40), (146, 6)], ["bold", "bold"]),
    ],
)
def test_a_setting_that_is_only_too_noisy_to_judge_is_not_bold(settings, marks):
    results = with_errors(*settings)
    assert len(results.best()) == sum(map(bool, marks))
    cells = [cell for _, cell in cells_of(results.to_markdown())[1:]]
    assert ["bold" * ("**" in cell) + "?" * ("?" in cell) for cell in cells] == marks
    caption, _, table = results.to_latex().partition("\n")
    assert (table.count("textbf"), table.count("$^{?}$")) == tuple(map(marks.count, ("bold", "?")))
    assert ("?: too noisy" in caption) == ("?" in marks)


def test_rows_and_columns_put_each_setting_in_its_cell(swept):
    header, *rows = cells_of(swept.to_markdown(rows="alpha", columns="env_noise_sd"))
    assert header == ["Policy", "d", "α", "σ = 1", "σ = 2"]
    assert [row[2] for row in rows] == ["0", "0.5", "1"] * 2 + [""] * 2
    for policy, dim, alpha, *cells in rows:
        rate = {"alpha": float(alpha)} if alpha else {}
        means = swept.select(policy=policy, env_dim=int(dim), **rate).summary()["regret_mean"]
        assert [float(x.strip("*").split()[0]) for x in cells] == pytest.approx(means, abs=0.05)


@pytest.mark.parametrize(
    ("sides", "header"),
    [
        ({"columns": "env_dim"}, "Policy|α|σ|d = 2|d = 4"),
        ({"rows": ["policy", "alpha", "env_dim"]}, "Policy|α|d|σ = 1|σ = 2"),
        ({"rows": "env_dim", "columns": "alpha"}, "σ|d|sg, α = 0|sg, α = 0.5|sg, α = 1|ts"),
    ],
)
def test_what_is_not_named_joins_a_side_and_no_setting_is_lost(swept, sides, header):
    text = swept.to_markdown(**sides).partition("\n\n")[0]
    assert (cells_of(text)[0], text.count("±")) == (header.split("|"), 16)


def test_booktabs_changes_only_the_rules(swept):
    rules, text = r"\\(top|mid|bottom)rule", swept.to_latex(booktabs=True)
    assert re.findall(rules, text) == ["top", "mid", "bottom"]
    assert re.sub(rules, r"\\hline", text) == swept.to_latex()


def test_rows_and_columns_must_be_swept_and_differ(swept):
    with pytest.raises(jb.InputError, match="Did you mean 'env_dim'"):
        swept.to_latex(rows="dim")
    with pytest.raises(jb.InputError, match="named twice"):
        swept.to_latex(rows="alpha", columns=["env_dim", "alpha"])


def test_an_unknown_error_is_refused(results):
    with pytest.raises(jb.InputError, match="Unknown error 'sem'"):
        results.to_latex(error="sem")


def test_names_stay_text_in_markdown(awkward):
    from markdown_it import MarkdownIt

    tokens = MarkdownIt().enable("table").parse(awkward.to_markdown())
    cells = [[(x.type, x.content) for x in token.children] for token in tokens if token.children]
    assert cells[1] == [("text", "a_b^c")]
    assert cells[2:-1:2] == [[("text", name)] for name in AWKWARD]


@pytest.mark.skipif(
    not (shutil.which("pdflatex") and shutil.which("pdftotext"))
    and not os.environ.get("JAXBANDIT_REQUIRE_LATEX"),
    reason="needs pdflatex and pdftotext",
)
def test_latex_compiles_the_table_and_prints_the_names(results, awkward, swept, tmp_path):
    crossed = swept.to_latex(rows="alpha", columns="env_noise_sd")
    marked = with_errors((95, 4.5), (620, 270)).to_latex(booktabs=True)
    body = "\n".join([results.to_latex(), awkward.to_latex(), marked, crossed])
    # Without the package, which a small TeX lacks, its three commands stand for plain rules.
    rules = "".join(rf"\let\{x}rule\hline" for x in ("top", "mid", "bottom"))
    booktabs = rf"\IfFileExists{{booktabs.sty}}{{\usepackage{{booktabs}}}}{{{rules}}}"
    source = rf"\documentclass{{article}}{booktabs}\begin{{document}}{body}\end{{document}}"
    (tmp_path / "paper.tex").write_text(source, encoding="utf-8")
    for command in ("pdflatex -halt-on-error paper.tex", "pdftotext -layout paper.pdf"):
        done = subprocess.run(
            command.split(), cwd=tmp_path, stdin=subprocess.DEVNULL, capture_output=True
        )
        assert done.returncode == 0, done.stdout[-2000:]
    printed = (tmp_path / "paper.txt").read_text(encoding="utf-8")
    assert re.search(r"α +σ ?= ?1 +σ ?= ?2", printed)
    for text in ("rule 50% & #1", r"{a}\b", "[α ≤ 1] <b>|--", "*star*", "uniform", "±", "270?"):
        assert text in printed


def test_a_character_that_pdflatex_lacks_gets_a_warning_and_no_name_hides_another():
    names = ["ϵ ≈ λ₀", "Sphere/ϵ ≈ λ₀", "貪"]
    results = jb.simulate(jb.envs.Sphere(4, 3), dict.fromkeys(names, jb.Greedy()), 100, 40, seed=2)
    with pytest.warns(UserWarning, match="cannot print 貪\\."):
        assert results.to_latex().count(r"$\epsilon$ $\approx$ $\lambda$$_0$") == 2


def test_a_higher_reward_is_the_better_one():
    policies = {"greedy": jb.Greedy(), "uniform": jb.Uniform()}
    results = jb.simulate(jb.envs.Sphere(4, 3), policies, 100, 40, record=["reward"])
    assert ["**" in row for row in results.to_markdown(metric="reward").splitlines()[2:4]] == [1, 0]


def test_a_baseline_beside_columns_of_a_parameter_has_a_heading(swept):
    header, row = cells_of(swept.select(env_dim=2, env_noise_sd=1).to_markdown(columns="alpha"))
    assert header == ["Environment", "sg, α = 0", "sg, α = 0.5", "sg, α = 1", "ts"]
    assert all(row)


def test_a_baseline_that_lacks_the_parameter_of_the_rows_has_a_row_with_its_name():
    policies = {"SG": jb.SievedGreedy([0.2, 0.8]), "TS": jb.ThompsonSampling()}
    results = jb.simulate(jb.envs.KArmed(3, noise_sd=[1, 2]), policies, 30, 5)
    header, _, *rows = (
        x.split("|")[1:-1] for x in results.to_markdown(rows="alpha").splitlines()[:5]
    )
    assert [x.strip() for x in header] == ["Policy", "α", "σ = 1", "σ = 2"]
    assert [row[0].strip() for row in rows] == ["SG", "SG", "TS"]
