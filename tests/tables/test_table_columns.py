"""What becomes of each column, and that none is misread in silence."""

import warnings

import numpy as np
import pandas as pd
import pytest
from commands import python

import jaxbandit as jb
from jaxbandit.experiments.identity import describe

N = 400
rng = np.random.default_rng(1)
X, Y = rng.normal(size=N), rng.choice(["a", "b", "c"], N)
DAYS = pd.Timestamp("2024-01-01") + pd.to_timedelta(rng.integers(0, 9, N), "D")


def table(options=(), **columns):
    frame = pd.DataFrame({"x": X, "y": Y} | columns)
    return jb.envs.Table(frame, **{"label": "y", "quiet": True} | dict(options))


def line(env, name):
    return next(x.split()[1:] for x in str(env).splitlines() if x.split()[0] == name)


def test_what_was_understood_is_printed(capsys):
    env = table({"quiet": False}, site=["p", "q"] * (N // 2))
    printed = capsys.readouterr()
    assert (printed.out, printed.err) == ("", f"{env}\n")
    assert "400 rows, 3 arms (a, b, c), 4 features" in printed.err
    assert line(env, "site")[:3] == ["feature", "2", "categories"]
    assert env.features == ("x", "site=p", "site=q", "(intercept)")
    assert (env.spec.groups, env.spec.dim, env.noise_sd, env.default_horizon) == (3, 12, 0.5, N)


@pytest.mark.parametrize(
    ("name", "values", "kind"),
    [
        ("who", [f"P{n}" for n in range(N)], "ID"),
        ("who", rng.permutation(N) + 1000, "ID"),
        ("who", rng.integers(10**9, 10**10, N), "ID"),
        ("who", [f"{n:05d}" for n in rng.integers(0, 20_000, N)], "ID"),
        ("patient_id", rng.integers(0, 50, N), "ID"),
        ("when", DAYS, "date"),
        ("when", DAYS.strftime("%d/%m/%Y"), "date"),
        ("when", DAYS.strftime("%b %d, %Y"), "date"),
        ("when", DAYS.strftime("%Y%m%d"), "date"),
        ("timestamp", 1.7e9 + rng.random(N), "date"),
        ("note", [f"seen on ward {n % 30} by the nurse" for n in range(N)], "text"),
        ("when", DAYS.to_period("M"), "date"),
        ("same", [0.1] * N, "constant"),
        ("same", ["yes"] * N, "constant"),
        ("blank", [None] * N, "empty"),
    ],
)
def test_a_column_that_is_no_feature_is_pointed_out(name, values, kind):
    env = table(**{name: values})
    assert line(env, name)[:3] == ["left", "out", kind]
    assert describe(env) == describe(table())


@pytest.mark.parametrize("name", ["paid", "acid", "valid", "candidate"])
def test_a_quantity_is_not_taken_for_an_id_or_a_date(name):
    values = np.sort(np.random.default_rng(2).choice(900_000, N, replace=False)) + 20_000
    assert name in table(**{name: values}).features


def test_serial_dates_are_mentioned():
    assert "spreadsheet's dates" in str(table(visit=45_000 + np.arange(N) % 90))


def test_columns_can_be_chosen_dropped_and_forced():
    more = {"lab_1": X**2, "lab_2": X**3, "ward_id": np.arange(N) % 3, "when": DAYS}
    assert table({"features": "LAB_*"}, **more).features == ("lab_1", "lab_2", "(intercept)")
    assert table({"drop": "x,lab 1", "intercept": False}, **more).features == ("lab_2",)
    assert table({"features": ["ward_id"]}, **more).features == ("ward_id", "(intercept)")
    coded = table({"features": [], "categorical": "ward_id", "intercept": False}, **more)
    np.testing.assert_array_equal(coded.contexts, np.eye(3)[np.arange(N) % 3])
    with pytest.raises(jb.InputError, match="'when', which looks like date"):
        table({"features": "when"}, **more)


@pytest.mark.parametrize("strays", [1, 300])
def test_stray_words_among_numbers_are_refused_until_named(strays):
    dose = X.astype(object)
    dose[7 : 7 + strays] = "refused"
    with pytest.raises(jb.InputError, match=r"'dose'.* row 7 has 'refused'.*--missing 'refused'"):
        table(dose=dose)
    assert f"{strays} missing" in str(table({"missing": "Refused"}, dose=dose))


def test_missing_values_follow_the_rule_and_are_counted():
    data = {
        "x": ["1", "NA", "", "5", "-999", "100", "6"],
        "site": ["p", "", "NA", "p", "p", "p", "p"],
        "y": ["NA", "None", "NA", "None", "NA", None, "None"],
    }
    env = jb.envs.Table(data, "y", missing=-999, standardize=False, intercept=False, quiet=True)
    assert env.arms == ("NA", "None")
    assert env.features == ("x", "site=NA", "site=p", "site=(missing)")
    assert env.contexts.T.tolist() == [
        [1, 4, 4, 5, 4, 6],
        [0, 0, 1, 0, 0, 0],
        [1, 0, 0, 1, 1, 1],
        [0, 1, 0, 0, 0, 0],
    ]
    assert "Left out 1 row with 'y' missing; the first is row 5" in str(env)
    assert "4 missing values" in str(env)


def test_binned_and_nullable_pandas_columns():
    count = pd.array([None, *np.arange(N - 1) % 2], "Int64")
    env = table({"drop": "x"}, band=pd.cut(X, [-9, 0, 9]), count=count)
    assert env.features == ("band=(-9, 0]", "band=(0, 9]", "count", "(intercept)")
    np.testing.assert_array_equal(env.contexts[:, 1], X > 0)
    assert env.contexts[0, 2] == 0
    assert table(x=pd.Categorical(np.arange(N) % 2 + 7)).features == ("x=7", "x=8", "(intercept)")


def test_numeric_labels_sort_by_value_however_they_are_written():
    assert table(y=["10", "2", "2.0", "-1"] * (N // 4)).arms == ("-1", "2", "10")


def test_arrays_are_the_same_experiment_as_a_frame():
    assert describe(jb.envs.Table(X[:, None], Y, quiet=True)) == describe(table())
    paid = np.stack([X > 0, X < 0], 1) * 1.0
    frame = table({"label": None, "rewards": "r*", "drop": "y"}, r0=paid[:, 0], r1=paid[:, 1])
    arrays = jb.envs.Table(np.stack([X, X], 1), rewards=paid, drop=1, quiet=True)
    assert describe(arrays) == describe(frame)


def test_large_rewards_set_the_scale_that_policies_are_told():
    paid = np.array([[100.0, 300.0]] * N)
    env = jb.envs.Table(X[:, None], rewards=paid, quiet=True)
    assert (env.noise_sd, env.prior_var) == (100, 50_000)
    assert "noise_sd is 100" in str(env)
    assert jb.envs.Table(X[:, None], rewards=paid, noise_sd=2, quiet=True).spec.noise_sd == 2


@pytest.mark.parametrize(
    ("options", "columns", "message"),
    [
        ({}, {"y": ["a", "A "] * (N // 2)}, "the one value 'a'"),
        ({}, {"y": np.arange(N) % (N - 9)}, "391 different values in 400 rows"),
        ({}, {"x": [np.inf, *X[1:]]}, "row 0 has 'inf'"),
        ({}, {"x": [f"{60 + n % 40} kg" for n in range(N)]}, "with a unit, such as '60 kg'"),
        ({}, {"x": X * 1e300}, "too extreme"),
        ({"label": "yy"}, {}, "Did you mean 'y'"),
        ({"label": None}, {}, "needs either label"),
        ({"label": Y[1:]}, {}, "399 rows, and the table 400"),
        ({"label": pd.Series(Y, name="y")}, {}, "would be a feature"),
        ({"label": None, "rewards": "x"}, {}, "two arms or more"),
        ({"features": "y"}, {}, "cannot be among the features"),
        ({"drop": "x", "intercept": False}, {}, "No column is left"),
        ({"standardize": "no"}, {}, "true or false"),
        ({"encoding": "klingon"}, {}, "Unknown encoding"),
        ({"noise_sd": -1}, {}, "noise_sd must be"),
    ],
)
def test_bad_input_is_refused(options, columns, message):
    with pytest.raises(jb.InputError, match=message):
        table(options, **columns)


def test_a_table_that_cannot_fit_is_refused_before_it_is_built():
    data = {"code": np.arange(20_000), "y": np.arange(20_000) % 5000}
    with pytest.raises(
        jb.InputError, match=r"need 3.2 GB, and a model of 5,000 arms 64 TB.*--drop 'code'"
    ):
        jb.envs.Table(data, "y", categorical="code")


def test_control_characters_do_not_reach_the_terminal():
    assert "\x1b" not in str(table(y=["\x1b]0;a\x07", "b"] * (N // 2), **{"\x1b[2J": X}))


def test_readers_are_imported_only_when_a_table_is_read():
    code = "import sys, jaxbandit.envs; print({'pandas', 'pyarrow'} & set(sys.modules))"
    assert python(code).strip() == "set()"


@pytest.mark.parametrize("role", ["feature", "label"])
def test_common_spellings_are_merged_with_a_warning_unless_the_column_is_categorical(role):
    rng = np.random.default_rng(0)
    columns = {
        "genotype": rng.choice(["AA", "Aa", "aa", "BB"], 99),
        "sex": rng.choice(["f", "m"], 99),
    }

    def levels(**options):
        env = jb.envs.Table(columns, "genotype" if role == "label" else "sex", **options)
        return len(env.arms) if role == "label" else len(env.features) - 1

    with pytest.warns(UserWarning, match="both common, and were read as one"):
        assert levels() == 2
    with warnings.catch_warnings(action="error"):
        assert levels(categorical="genotype") == 4


@pytest.mark.parametrize("values", [np.arange(1, 51), 20_000_000 + 77_777 * np.arange(50)])
def test_numbers_that_are_left_out_for_their_look_get_a_warning(values):
    columns = {"amount": values, "x": np.sin(np.arange(50)), "y": np.arange(50) % 2}
    with pytest.warns(UserWarning, match="'amount' was left out"):
        assert "amount" not in jb.envs.Table(columns, "y").features
    with warnings.catch_warnings(action="error"):
        assert "amount" in jb.envs.Table(columns, "y", features=["amount", "x"]).features
