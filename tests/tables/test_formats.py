"""The formats of the field's data sets, and labels that need care."""

import gzip
import io

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import jaxbandit as jb

X = np.array([[0.5, 0, 2], [0, 1.5, 0], [0.25, 1, 1], [0, 0, 4]])
Y = np.array([1, 2, 1, 2])
ARFF = "% pots\n@RELATION p\n@attribute a numeric\n@attribute 'b b' real\n@attribute c numeric\n"
ARFF += "@attribute kind {1,2}\n@data\n"
FILES = {
    "spaces": ("0.5 0 2 1\n0 1.5 0 2\n0.25 1 1 1\n0 0 4 2\n", {"header": 0, "label": 4}),
    "aligned": (
        "  a    b \tc  y\n 0.5   0\t2  1 \n 0   1.5\t0  2\n0.25   1 1  1\n   0   0\t4  2\n",
        {"label": "y"},
    ),
    "named space": (
        "y a b c\n1 .5 0 2\n2 0 1.5 0\n1 .25 1 1\n2 0 0 4",
        {"label": "y", "delimiter": "space"},
    ),
    "libsvm": ("1 1:0.5 3:2 # first\n2 2:1.5\n1 1:0.25 2:1 3:1\n+2 3:4\n", {}),
    "libsvm from 0": ("1 0:0.5 2:2\n2 1:1.5\n1 0:0.25 1:1 2:1\n2 2:4", {"header": 0, "label": 1}),
    "arff": (ARFF + "0.5,0,2,1\n0, 1.5, 0, 2\n0.25,1,1,'1'\n0,0,4,2\n9,9,9,?\n", {}),
    "arff with comments": (
        ARFF.replace("a numeric", "a\tINTEGER [0,9] % cm").replace("2}", "2} % {3}")[:-1]
        + " % rows\n0.5,0,2,1 % it's 5%, or so\n0,1.5,0,2%b\n % c\n0.25,1,1,'1'%\n{2 4,3 2} % {d}",
        {},
    ),
    "sparse arff": (
        ARFF + "{0 0.5,2 2}\n{1 1.5,3 2}\n{0 0.25,1 1,2 1}\n{2 4,3 2}\n",
        {"label": "kind"},
    ),
}
SAVED = {
    "plain": str.encode,
    "Windows": lambda text: text.replace("\n", "\r\n").encode("utf-16"),
    "packed": lambda text: gzip.compress(text.encode("utf-8-sig")),
}


def table(data, label=None, **options):
    return jb.envs.Table(data, label, quiet=True, **options)


def assert_is_the_table(env):
    assert np.asarray(env.contexts).tolist() == X.tolist()
    assert env.labels.tolist() == [0, 1, 0, 1]


@pytest.mark.parametrize("saved", SAVED)
@pytest.mark.parametrize("name", FILES)
def test_a_file_is_read_whatever_its_name(name, saved, tmp_path):
    text, options = FILES[name]
    (tmp_path / "data").write_bytes(SAVED[saved](text))
    assert_is_the_table(table(tmp_path / "data", standardize=False, intercept=False, **options))


def test_arff_values_can_hold_quotes_commas_and_percent_signs(tmp_path):
    (tmp_path / "data").write_text(
        "@relation r\n@attribute day date 'yyyy-MM-dd'\n@attribute note string\n"
        "@attribute off{10%, 'it\\'s, 5 % off', \"?\"}\n@data\n"
        + "2020-01-01,a%,10% % c\n?,'b\\tc','it\\'s, 5 % off'\n,a%,'?'\n{0 ?,1 'b c'}\n"
        * 2
    )
    env = table(tmp_path / "data")
    assert env.features == ("note=a%", "note=b c", "(intercept)")
    assert [env.arms[x] for x in env.labels[:4]] == ["10%", "it's, 5 % off", "?", "10%"]


def test_labels_with_a_space_are_not_cut(tmp_path):
    (tmp_path / "one.csv").write_text("best drug\n" + "Drug 1\nDrug 2\n" * 5)
    assert table(tmp_path / "one.csv", "best drug").arms == ("Drug 1", "Drug 2")


def test_a_ranking_file_has_a_round_for_each_query(tmp_path):
    (tmp_path / "letor").write_text("2 qid:7 1:1\n0 qid:7 1:2\n1 qid:3 1:3\n0 qid:3 1:4\n")
    assert table(tmp_path / "letor", event="qid").payoffs.tolist() == [[2, 0], [1, 0]]


@pytest.mark.parametrize(
    ("data", "label"),
    [
        (sparse.csr_matrix(X), Y),
        (sparse.coo_array(X), sparse.csr_array(np.eye(2)[Y - 1])),
        (X, np.eye(2, dtype=bool)[Y - 1]),
        (X, Y[:, None]),
        (np.rec.fromarrays([*X.T, Y], names="a,b,c,y"), "y"),
        (np.array([*zip(X, [b"p", b"q"] * 2, strict=True)], [("x", float, 3), ("y", "S1")]), "y"),
        (pd.DataFrame(X).assign(is_p=Y == 1, is_q=Y == 2), "is_*"),
    ],
)
def test_what_python_holds_is_read(data, label):
    assert_is_the_table(table(data, label, standardize=False, intercept=False))


UNREAD = "format is none that can be read.*load it in Python"


def saved_by(write):
    write(buffer := io.BytesIO())
    return buffer.getvalue()


@pytest.mark.parametrize(
    ("content", "name"),
    [
        (b"1:0.9:0.333 | f:-0.90\n2:0.2:0.333 | f:-0.47\n", UNREAD),
        (b"shared |user a b\n0:1:0.5 |item c\n|item d\n", UNREAD),
        (b"\x1f\x9d\x90abc", UNREAD),
        (b'{"x": 1, "y": "a"}\n{"x": 2, "y": "b"}\n', UNREAD),
        (saved_by(lambda file: np.save(file, X)), UNREAD),
        (saved_by(lambda file: np.savez(file, X, Y)), UNREAD),
        (saved_by(pd.DataFrame({"y": Y}).to_feather), UNREAD),
        (saved_by(pd.DataFrame({"y": Y}).to_stata), UNREAD),
        (saved_by(pd.DataFrame({"y": Y}).to_pickle), UNREAD),
        (b"1 2:1 1:3\n", "LIBSVM.*rising order"),
        (ARFF.encode() + b"1,2\n", "ARFF"),
        (ARFF.encode() + b"1,2,3,7\n", "Line 8 of this ARFF.*'7' is not among.*'kind'"),
        (ARFF.encode() + b"1,2,3 4,1\n", "ARFF.*need commas"),
        (ARFF.encode() + b"{4 1}\n", "ARFF.*4 attributes"),
        (ARFF.encode(), "ARFF file has no rows"),
        (b"0 1:0.4\n2,3 1:0.2\n", "multi-label LIBSVM"),
        (b"0 1:0.4\n 1:0.2 2:1\n", "multi-label LIBSVM"),
        (b"2 1 4\r\n0 1:0.4\r\n2, 3 1:0.2\r\n", "multi-label LIBSVM"),
        (b"1600000000 11 0 |user 1:0.1 2:0.9 |11 1:0.9 |12 1:0.3\n", UNREAD),
        (b"1600000000 id-11 0 |user 1 9 |id-11 |id-12\n", UNREAD),
    ],
    ids=lambda given: given if isinstance(given, str) else "",
)
def test_what_cannot_be_read_is_refused(content, name, tmp_path):
    (tmp_path / "data").write_bytes(content)
    with pytest.raises(jb.InputError, match=name):
        table(tmp_path / "data", "y")


def test_a_sparse_matrix_that_would_not_fit_is_refused():
    with pytest.raises(jb.InputError, match="With its zeros, it has 8 TB"):
        table(sparse.csr_array((10**6, 10**6)), "y")
    with pytest.raises(jb.InputError, match=r"or one-hot.*Row 1"):
        table(X, [[0, 1], [1, 1], [1, 0], [0, 1]])


def test_a_missing_number_is_no_arm_but_a_word_is():
    grades = {"x": np.arange(12) / 7, "y": ["1", "2", "3", "NA", "1", "?"] * 2}
    assert (table(grades, "y").arms, len(table(grades, "y").labels)) == (("1", "2", "3"), 8)
    assert len(table(grades, "y", categorical="y").arms) == 5
    assert table(grades | {"y": ["EU", "NA", "AS"] * 4}, "y").arms == ("AS", "EU", "NA")


def test_a_measurement_is_warned_of_and_can_be_cut_into_bands(recwarn):
    rng = np.random.default_rng(0)
    x, ages = rng.normal(size=(900, 1)), rng.normal(40, 8, 900).round()
    for measured in (ages, ages / 4):
        with pytest.warns(UserWarning, match="looks like a measurement.*--bands 3"):
            table(x, measured)
    edges = table(x, ages, bands=[45, 30, 500])
    assert edges.arms == ("up to 30", "up to 45", "over 45")
    np.testing.assert_array_equal(edges.labels, (ages > 30).astype(int) + (ages > 45))
    assert np.bincount(table(x, x[:, 0], bands=3).labels).tolist() == [300] * 3
    assert len(table(x, rng.integers(1, 27, 900)).arms) == 26
    assert not recwarn


def test_a_table_that_has_lost_its_features_says_so():
    with pytest.warns(UserWarning, match=r"no feature left.*row_id \(ID\)"):
        table({"row_id": range(20), "y": ["a", "b"] * 10}, "y")
