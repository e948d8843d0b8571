"""New rows get a table's own scaling and categories."""

import jax
import numpy as np
import pandas as pd
import pytest

import jaxbandit as jb

ROWS = pd.DataFrame(
    {
        "age": [20.0, 30, 40, np.nan, 50, 60],
        "city": ["Oslo", "Rome", "Oslo", "Rome", None, "Oslo"],
        "drug": list("ababab"),
    }
)
SD = np.std([20, 30, 40, 50, 60])


def table(**options):
    return jb.envs.Table(ROWS, "drug", quiet=True, **options)


@pytest.mark.parametrize("options", [{}, {"standardize": False, "intercept": False}])
def test_its_own_rows_give_its_own_contexts(options):
    env = table(**options)
    np.testing.assert_allclose(env.encode(ROWS[ROWS.columns[::-1]]), env.contexts)
    np.testing.assert_allclose(env.encode(ROWS.to_dict("records")[2:3]), env.contexts[2:3])


def test_a_new_row_is_scaled_by_the_table():
    wanted = [[5 / SD, 0, 1, 0, 1]]
    np.testing.assert_allclose(table().encode({"age": 45, "city": " rome"}), wanted)
    np.testing.assert_allclose(table().encode([{"Age": "45", "city": "Rome", "x": 1}]), wanted)


def test_an_unseen_category_is_all_zeros_with_a_warning():
    with pytest.warns(UserWarning, match="no 'Lima' in 'city'"):
        np.testing.assert_allclose(table().encode({"age": 40, "city": "Lima"}), [[0, 0, 0, 0, 1]])


@pytest.mark.parametrize(
    ("rows", "said"),
    [
        ({"age": 40}, "must have one 'city'"),
        ([{"age": 40, "city": "Oslo"}, {"city": "Oslo"}], "must have one 'age'"),
        ({"age": "old", "city": "Oslo"}, "should hold finite numbers"),
    ],
)
def test_a_missing_column_or_a_word_for_a_number_is_an_error(rows, said):
    with pytest.raises(jb.InputError, match=said):
        table().encode(rows)


def test_with_items_a_row_becomes_an_action_for_each():
    items = pd.DataFrame({"drug": ["a", "b"], "dose": [1.0, 3.0]})
    env = table(items=items, shuffle=False)
    drawn = env.draw(env.init(key := jax.random.key(0)), key, 1)
    np.testing.assert_allclose(env.encode(ROWS)[1], drawn.actions, rtol=1e-6, atol=1e-6)


@pytest.mark.parametrize(("mark", "wanted"), [(",", [1250, 1250]), (".", [1.25, 1.25])])
def test_a_new_row_is_read_with_the_tables_decimal_mark(mark, wanted, tmp_path):
    (tmp_path / "t.csv").write_text("w;count;y\n" + f"2{mark}5;3;a\n7{mark}25;4;b\n" * 10)
    env = jb.envs.Table(tmp_path / "t.csv", "y", standardize=False, intercept=False, quiet=True)
    np.testing.assert_allclose(env.encode({"w": "1.250", "count": "1.250"}), [wanted])


def test_an_array_needs_the_tables_own_columns():
    x = np.random.default_rng(0).normal(size=(50, 3))
    env = jb.envs.Table(x, x.argmax(1), quiet=True)
    np.testing.assert_allclose(env.encode(x[:2]), env.contexts[:2])
    with pytest.raises(jb.InputError, match="all 3 columns"):
        env.encode(np.c_[[99, 100], x[:2]])
