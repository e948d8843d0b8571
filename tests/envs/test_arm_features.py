"""Features for each arm: as an array, as a long table, and from an item table."""

import numpy as np
import pandas as pd
import pytest
from problems import drawn

import jaxbandit as jb

RAW = {"standardize": False, "intercept": False, "quiet": True}


def candidates(rounds=60, seed=0):
    """Features (N, 4, 3) and rewards (N, 4). The last two arms are often missing."""
    rng = np.random.default_rng(seed)
    features = rng.normal(size=(rounds, 4, 3))
    rewards = features @ [1, -1, 0.5] + rng.normal(size=(rounds, 4))
    absent = np.arange(4) >= rng.integers(2, 5, (rounds, 1))
    return np.where(absent[..., None], np.nan, features), np.where(absent, np.nan, rewards)


def long_table(features, rewards):
    """With each event's rows far apart."""
    rounds, arms, _ = features.shape
    table = pd.DataFrame(features.swapaxes(0, 1).reshape(-1, 3), columns=list("abc"))
    return table.assign(visit=[f"v{x}" for x in range(rounds)] * arms, gain=rewards.T.ravel())


def test_one_model_is_learnt_for_all_arms_as_linucb_does():
    features, rewards = candidates()
    env = jb.envs.Table(features, rewards=rewards, shuffle=False, noise_sd=1, prior_var=1, **RAW)
    results = jb.simulate(env, jb.OFUL(1.0), replications=1, dtype="float64", record="arm")
    gram, moment, earned = np.eye(3), np.zeros(3), 0.0
    for x, paid, arm in zip(features, rewards, results.data["arm"].values[0, 0], strict=True):
        solved = x @ np.linalg.inv(gram)
        assert arm == np.nanargmax(solved @ moment + np.sqrt((solved * x).sum(1)))
        gram, moment = gram + np.outer(x[arm], x[arm]), moment + paid[arm] * x[arm]
        earned += paid[arm]
    (row,), best = results.summary().itertuples(), np.nanmax(rewards, 1).sum()
    fixed = rewards[:, :2].sum(0).max()
    found = row.regret_mean, row.reward_per_round, row.fixed_arm_reward, row.fixed_arm_regret
    assert found == pytest.approx((best - earned, earned / 60, fixed / 60, best - fixed))


@pytest.mark.parametrize("options", [RAW, {"quiet": True}])
def test_a_long_table_is_the_same_problem_as_its_array(options):
    features, rewards = candidates()
    array = jb.envs.Table(features, rewards=rewards, **options)
    whole = long_table(features, rewards)
    for rows in (whole, whole.dropna()):
        long = jb.envs.Table(rows, rewards="gain", event="visit", **options)
        np.testing.assert_allclose(long.contexts, array.contexts, atol=1e-14)
        np.testing.assert_array_equal(long.payoffs, array.payoffs)
        np.testing.assert_array_equal(long.available, ~np.isnan(rewards))


def test_many_features_are_kept_in_float32_whatever_the_runs_precision(monkeypatch):
    features, rewards = candidates()
    monkeypatch.setattr("jaxbandit.data.contexts._MOST_IN_FLOAT64", 100)
    env = jb.envs.Table(features, rewards=rewards, shuffle=False, **RAW)
    actions = drawn(env, 60).actions[0]
    assert (np.asarray(env.contexts).dtype, actions.dtype) == (np.float32, np.float64)
    np.testing.assert_array_equal(actions, np.nan_to_num(features).astype(np.float32))


def test_a_long_log_finds_the_chosen_candidate_by_its_mark_or_its_reward():
    features, rewards = candidates(200)
    offered = (~np.isnan(rewards)).sum(1)
    arms = np.random.default_rng(1).integers(offered)
    marks, paid = np.eye(4)[arms], rewards[np.arange(200), arms]
    rows = long_table(features, np.where(marks, rewards, np.nan))
    marked = rows.assign(shown=marks.T.ravel(), gain=rows["gain"].fillna(0))
    for log in (
        jb.envs.Replay(features, arms, paid, **RAW),
        jb.envs.Replay(rows.dropna(subset="a"), reward="gain", event="visit", **RAW),
        jb.envs.Replay(marked.dropna(), "shown", "gain", event="visit", **RAW),
    ):
        np.testing.assert_array_equal(log.logged_arms, arms)
        np.testing.assert_array_equal(log.logged_rewards, paid)
        np.testing.assert_allclose(log.acceptance, offered / 4)
    with pytest.raises(jb.InputError, match=r"4 candidates have a reward.*--rewards"):
        jb.envs.Replay(long_table(features, rewards), reward="gain", event="visit")


ITEMS = pd.DataFrame({"size": [3.0, 2.0, 9.0, 5.0], "item": ["C", "a", "unused", "b"]})


@pytest.mark.parametrize("interactions", [True, False])
def test_an_item_table_is_joined_to_each_rows_context(interactions):
    table = {"x": [0.5, -1.5, 2.5, 4.5, 1.5, 3.5], "item": list("abcabc")}
    options = {"items": ITEMS, "interactions": interactions, "shuffle": False}
    env = jb.envs.Table(table, "item", **RAW | options | {"intercept": True})
    expected = np.array([[[s, s * x, x, 1] for s in (2, 5, 3)] for x in table["x"]])
    names, kept = np.array(["size", "size × x", "x", "(intercept)"]), [0, 1, 2, 3]
    kept = kept if interactions else [0, 2, 3]
    np.testing.assert_array_equal(drawn(env, 6).actions[0], expected[..., kept])
    assert env.features == tuple(names[kept])
    assert env.spec.norm == pytest.approx(np.linalg.norm(expected[..., kept], axis=-1).max())


def test_an_item_table_is_joined_to_candidates():
    rows = {"visit": [1, 1, 2, 2], "item": list("abca"), "click": [0, 1, 1, 0]}
    env = jb.envs.Table(rows, "click", event="visit", items=ITEMS, drop="item", **RAW)
    assert (env.contexts[..., 0].tolist(), env.payoffs.tolist()) == (
        [[2, 5], [3, 2]],
        [[0, 1], [1, 0]],
    )
    for items, problem in ((ITEMS[1:], "no row for c"), (pd.concat([ITEMS] * 2), "several rows")):
        with pytest.raises(jb.InputError, match=problem):
            jb.envs.Table(rows, "click", event="visit", items=items)


def test_a_missing_reward_is_an_unavailable_arm_if_asked_or_if_no_row_is_whole():
    features, rewards = candidates()
    contexts, whole = features[:, 0], ~np.isnan(rewards).any(1)
    with pytest.warns(UserWarning, match="rows were left out.*--unavailable"):
        assert len(jb.envs.Table(contexts, rewards=rewards, **RAW).contexts) == whole.sum()
    asked = jb.envs.Table(contexts, rewards=rewards, unavailable=True, **RAW)
    np.testing.assert_array_equal(asked.available, ~np.isnan(rewards))
    rewards[whole, 0] = np.nan
    found = jb.envs.Table(contexts, rewards=rewards, **RAW)
    np.testing.assert_array_equal(found.available, ~np.isnan(rewards))


@pytest.mark.slow
def test_costs_are_kept_low_and_shown_as_costs():
    costs = np.tile([0.9, 0.2, 0.6], (200, 1))
    env = jb.envs.Table(np.arange(200.0)[:, None] % 7, costs=costs, quiet=True)
    results = jb.simulate(env, jb.Auto(), replications=2, record="arm")
    (row,), paid = results.summary().itertuples(), costs[0][results.data["arm"].values]
    assert (row.cost_per_round, row.fixed_arm_cost) == pytest.approx((paid.mean(), 0.2))
    assert row.cost_per_round < 0.25


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"rewards": np.zeros((60, 3))}, r"shape \(60, 4\)"),
        ({"rewards": None, "label": np.full(60, 4)}, "from 0 to 3"),
        ({"rewards": None, "label": np.full(60, 3)}, "features are all NaN"),
        ({"rewards": "gain"}, "array of numbers"),
        ({"drop": "a"}, "drop is about columns"),
    ],
)
def test_a_wrong_array_is_refused(change, message):
    features, rewards = candidates()
    with pytest.raises(jb.InputError, match=message):
        jb.envs.Table(features, **{"rewards": rewards} | change)


CONTEXTS = {"x": [0.1, 0.5, 0.9, 0.2] * 9, "y": [1, 2, 3] * 12}
RATED = pd.DataFrame({"stars": [3, 1, 2], "item": [1, 2, 3], "price": [10.0, 20, 35]})


def test_two_columns_that_could_name_the_items_are_refused():
    with pytest.raises(jb.InputError, match=r"stars.*item.* could each name the items"):
        jb.envs.Table(CONTEXTS, "y", items=RATED)


@pytest.mark.parametrize(("name", "drop"), [("y", []), (None, ["stars"])])
def test_an_index_can_name_the_items(name, drop):
    items = RATED.drop(columns=drop).set_index("item").rename_axis(name).iloc[[1, 2, 0]]
    env = jb.envs.Table(CONTEXTS, "y", items=items, standardize=False)
    assert env.items[:, -1].tolist() == [10, 20, 35]
    assert f"matched by their table's {'column' if name else 'index'}" in str(env)


def visits(**columns):
    rng = np.random.default_rng(0)
    rows = {"visit": np.repeat(np.arange(20), 3), "a": rng.normal(size=60), "gain": rng.random(60)}
    return pd.DataFrame(rows | columns)


@pytest.mark.parametrize(("blank", "options"), [("NA", {}), (-1, {"missing": -1}), (" ", {})])
def test_rows_whose_event_is_missing_make_no_round(blank, options, tmp_path):
    rows = visits(visit=[blank if x < 4 else x for x in np.repeat(np.arange(20), 3).tolist()])
    rows.to_csv(tmp_path / "rows.csv", index=False)
    for data in (rows, tmp_path / "rows.csv"):
        env = jb.envs.Table(data, rewards="gain", event="visit", **options)
        np.testing.assert_allclose(env.payoffs, rows["gain"][12:].to_numpy().reshape(16, 3))


def test_a_blank_can_mark_the_wrong_candidates():
    right = np.tile([1, np.nan, np.nan], 20)
    env = jb.envs.Table(visits(right=right), label="right", event="visit")
    np.testing.assert_array_equal(env.payoffs, np.nan_to_num(right).reshape(20, 3))


def test_unavailable_false_leaves_out_the_events_that_lack_a_reward():
    rows = visits()
    rows.loc[[0, 4], "gain"] = np.nan
    env = jb.envs.Table(rows, rewards="gain", event="visit", unavailable=False)
    np.testing.assert_array_equal(env.payoffs, rows["gain"][6:].to_numpy().reshape(18, 3))


@pytest.mark.parametrize("shape", [(40, 2), (40, 3, 2)])
def test_a_masked_value_is_missing(shape):
    rng = np.random.default_rng(0)
    x, paid = (np.ma.masked_less(rng.normal(size=size), -1) for size in (shape, (40, 3)))
    label = np.ma.masked_equal(rng.integers(-1, 3, size=40), -1)
    masked = jb.envs.Table(x, rewards=paid, unavailable=True)
    filled = jb.envs.Table(x.filled(np.nan), rewards=paid.filled(np.nan), unavailable=True)
    np.testing.assert_array_equal(masked.contexts, filled.contexts)
    np.testing.assert_array_equal(masked.payoffs, filled.payoffs)
    assert len(jb.envs.Table(x.data, label).contexts) == label.count()
    with pytest.raises(jb.InputError, match="is nan"):
        jb.envs.FixedActions(paid)


def test_an_array_takes_no_item_table():
    features, rewards = candidates()[:2]
    with pytest.raises(jb.InputError, match="items is about columns"):
        jb.envs.Table(features, rewards=rewards, items=RATED)
