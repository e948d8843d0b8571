"""The paper's experiment, against an independent C implementation in double precision."""

import re

import numpy as np
import pandas as pd
import pytest
from commands import cli
from matplotlib.image import imread

# Final regret of greedy, SG at 0.2, 0.5 and 0.8, OFUL and TS: means and SDs over at least 400
# replications.
REFERENCE = {
    ("rho", 1): (
        [3278.6, 1116.6, 841.5, 1266.0, 2920.8, 826.2],
        [2187.8, 141.5, 134.0, 297.8, 371.9, 59.6],
    ),
    ("rho", 2): ([466.8, 465.5, 465.5, 465.6, 1214.4, 748.3], [48.2, 50.5, 50.5, 50.4, 64.1, 55.2]),
    ("2", 1): (
        [3280.3, 1060.4, 679.9, 610.5, 603.0, 823.3],
        [2223.0, 199.2, 73.0, 54.5, 52.7, 58.9],
    ),
}


@pytest.mark.parametrize(
    ("radius", "scenarios", "seed"),
    [
        ("2", [1], 0),
        pytest.param("rho", [1, 2], 0, marks=pytest.mark.long),
        pytest.param("rho", [1], 2**40, marks=pytest.mark.long),
    ],
)
def test_all_regrets_are_within_four_standard_errors(radius, scenarios, seed, tmp_path):
    only = ["--scenario", 1] if scenarios == [1] else []
    result = cli("reproduce", "--out", tmp_path, "--radius", radius, "--seed", seed, *only)
    summary = pd.read_csv(tmp_path / "summary.csv")
    for scenario in scenarios:
        rows = summary[summary["env"] == f"scenario-{scenario}"]
        assert rows["policy"].tolist() == ["greedy", "sg", "sg", "sg", "oful", "ts"]
        assert rows["alpha"].dropna().tolist() == [0.2, 0.5, 0.8]
        means, sds = REFERENCE[radius, scenario]
        assert (abs(rows["regret_mean"] - means) < 4 * np.array(sds) / np.sqrt(50)).all()
    _, table, key = result.stdout.split("\n\n")
    header, *lines = (re.split(" {2,}", line) for line in table.splitlines())
    assert header == ["Policy", "Scenario I", "Scenario II"][: len(scenarios) + 1]
    names = ["Greedy", "SG (α = 0.2)", "SG (α = 0.5)", "SG (α = 0.8)", "OFUL", "TS"]
    assert [line[0] for line in lines] == names
    cells = [line[column].split() for column in range(1, len(header)) for line in lines]
    for (mean, _, error, *marks), row in zip(cells, summary.itertuples(), strict=True):
        assert float(mean) == pytest.approx(row.regret_mean, abs=row.regret_se / 15)
        assert float(error) == pytest.approx(row.regret_se, rel=0.05)
        assert ("†" in "".join(marks)) == row.skewed
    for row in summary.groupby("env")["regret_mean"].idxmin():
        assert "*" in cells[row][-1]
    assert len(key.splitlines()) <= 3
    assert "100%" in result.stderr
    assert "%" not in result.stdout.replace("5%", "")
    height, width, _ = imread(tmp_path / "regret.png").shape
    assert round(width / height) == len(scenarios)


@pytest.mark.slow
def test_the_default_folder_does_not_trip_a_run_with_other_flags(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    small = ["reproduce", "--scenario", 1, "--horizon", 20, "--replications", 2]
    cli(*small)
    cli(*small, "--radius", 2, "--seed", 3)
    assert len(list(tmp_path.glob("results/*/summary.csv"))) == 2
    cli(*small, "--out", "same")
    assert (
        "seed is 0 there, and 3 here" in cli(*small, "--out", "same", "--seed", 3, status=2).stderr
    )
