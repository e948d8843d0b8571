"""Vectors in a column, images, and the features of items and candidates."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

import jaxbandit as jb

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
RAW = {"standardize": False, "intercept": False, "quiet": True}
rng = np.random.default_rng(0)
X, Y, PAID = rng.normal(size=(90, 4)), rng.permutation(90) % 3, rng.random((90, 3))
FRAME = pd.DataFrame({"x": list(X), "y": Y})
ITEMS = np.array([[0.5, -1.5], [2.5, 0.25], [-0.75, 4.5]])


def saved(frame, folder):
    frame.to_parquet(folder / "data")
    return folder / "data"


HELD = {
    "arrays": FRAME,
    "lists": FRAME.assign(x=X.tolist()),
    "matrix": {"x": X, "y": Y},
    "images": {"x": X.reshape(-1, 2, 2), "y": Y},
    "tuples": {"x": list(map(tuple, X)), "y": Y},
    "Arrow": pa.table({"x": pa.FixedSizeListArray.from_arrays(X.ravel(), 4), "y": Y}),
    "tensor": pa.table({"x": pa.FixedShapeTensorArray.from_numpy_ndarray(X), "y": Y}),
}


@pytest.mark.parametrize("form", [*HELD, "Parquet"])
def test_a_vector_gives_a_feature_for_each_entry(form, tmp_path):
    data = HELD[form] if form in HELD else saved(FRAME, tmp_path)
    for env in (jb.envs.Table(data, "y", **RAW), jb.envs.Replay(data, "y", PAID[:, 0], **RAW)):
        np.testing.assert_array_equal(env.contexts, X)
        assert env.features == ("x[0]", "x[1]", "x[2]", "x[3]")


def test_a_vector_is_named_as_one_column():
    env = jb.envs.Table({"x": X, "z": X, "paid": PAID}, rewards="paid", drop="z", **RAW)
    np.testing.assert_array_equal(env.contexts, X)
    np.testing.assert_array_equal(env.payoffs, PAID)
    slates = {"x": X[:, :1], "y": [[y, 7] for y in Y.tolist()]}
    assert jb.envs.Table(slates, "y", **RAW).arms == ("[0, 7]", "[1, 7]", "[2, 7]")


def test_a_missing_vector_is_missing_and_odd_ones_are_warned_of():
    env = jb.envs.Table(FRAME.assign(x=[None, *X[1:]]), "y", **RAW)
    np.testing.assert_allclose(env.contexts, [X[1:].mean(0), *X[1:]])
    for odd in ([X[0, :2], *X[1:]], list(map(str, X))):
        with pytest.warns(UserWarning, match="'x' was left out: it holds vectors"):
            jb.envs.Table(FRAME.assign(x=odd, z=X[:, 0]), "y", **RAW)


def test_categories_of_numbers_survive_parquet_and_arrow(tmp_path):
    frame = FRAME.assign(site=pd.Categorical(np.arange(90) % 2 + 7))
    for data in (frame, saved(frame, tmp_path), pa.Table.from_pandas(frame)):
        assert jb.envs.Table(data, "y", **RAW).features[4:] == ("site=7", "site=8")


@pytest.mark.parametrize(
    "items",
    [
        ITEMS,
        ITEMS.tolist(),
        np.vstack([ITEMS, [9, 9]]),
        {"y": [2, 0, 1], "v": ITEMS[[2, 0, 1]]},
        "2|-0.75|4.5\n0|0.5|-1.5\n1|2.5|0.25\n",
        "0.5 -1.5\n2.5 0.25\n-0.75 4.5\n",
        "y,0.1,0.2\n0,0.5,-1.5\n1,2.5,0.25\n2,-0.75,4.5\n",
    ],
)
def test_items_need_no_names(items, tmp_path):
    if isinstance(items, str):
        (tmp_path / "items").write_text(items)
        items = tmp_path / "items"
    for env in (
        jb.envs.Table(FRAME, "y", items=items, **RAW),
        jb.envs.Table(X, rewards=PAID, items=items, **RAW),
        jb.envs.Replay(FRAME, "y", PAID[:, 0], items=items, **RAW),
    ):
        np.testing.assert_array_equal(env.items, ITEMS)


def test_items_that_might_be_matched_otherwise_are_pointed_out(tmp_path):
    with pytest.warns(UserWarning, match="Column 0 of the item array.*key"):
        env = jb.envs.Table(X, Y, items=np.column_stack([[2, 1, 0], ITEMS]), **RAW)
    np.testing.assert_array_equal(env.items, ITEMS[::-1])
    with pytest.warns(UserWarning, match="by position: row 0 is 'a', row 1 is 'b'"):
        jb.envs.Table(X, np.array(list("cab"))[Y], items=ITEMS, **RAW)
    with pytest.raises(jb.InputError, match="items has 2 rows, and the arms are 0, 1, 2"):
        jb.envs.Table(X, Y, items=ITEMS[:2])
    for text, message in (("0,.5\n1,.2\n7,.1\n", "no row for 2"), ("0,3\n1,5\n2,4\n", "header")):
        (tmp_path / "items").write_text(text)
        with pytest.raises(jb.InputError, match=message):
            jb.envs.Table(X, Y, items=tmp_path / "items")


def test_a_feature_that_a_rounds_candidates_share_is_warned_of():
    visit = np.random.default_rng(1).permutation(1500) // 3
    rows = pd.DataFrame(
        {"visit": visit, "age": visit % 40, "group": np.array(["p", "q"])[visit % 2]}
    )
    rows = rows.assign(price=np.arange(1500) % 7, gain=np.arange(1500) % 2, one=1)[5:]
    with pytest.warns(UserWarning, match="the same 'age', 'group', so.*Cross"):
        jb.envs.Table(rows, rewards="gain", event="visit", **RAW)
    rows.loc[1499, "age"] = 99
    jb.envs.Table(rows, rewards="gain", event="visit", drop="group", **RAW)
    with pytest.warns(UserWarning, match="the same '1', so"):
        jb.envs.Replay(np.dstack([PAID, X[:, [0, 0, 0]]]), Y, X[:, 1], **RAW)


def test_images_are_not_taken_for_candidates_in_silence():
    images, digits = np.random.default_rng(2).random((200, 12, 12)), np.arange(200) % 10
    for label, said in ((digits % 3, "most"), (digits % 2 * 11, "most"), (digits, "some")):
        with pytest.warns(UserWarning, match=f"{said} arms are never right.*reshape"):
            jb.envs.Table(images, label, **RAW)
    for data, label in (
        (images[:, :8, :8], digits),
        (images[..., None], digits),
        (images[:, :1], digits),
        (images, np.eye(10)[digits]),
    ):
        with pytest.raises(jb.InputError, match="reshape"):
            jb.envs.Table(data, label)
    jb.envs.Table(images, np.arange(200) % 12, **RAW)
    jb.envs.Table(images[:5], digits[:5] * 2, **RAW)
