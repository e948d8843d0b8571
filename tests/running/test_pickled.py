"""Whatever runs here also runs after a pickle, in a worker, with the same result."""

import multiprocessing
import pickle
from concurrent.futures import ProcessPoolExecutor

import cloudpickle
import pytest
from problems import policy_named

import jaxbandit as jb
from jaxbandit.experiments.names import METRICS, MODELS, POLICIES
from jaxbandit.experiments.prepared import Prepared

ENV = jb.envs.KArmed(3, theta=[0.1, 0.5, 0.9], noise="bernoulli", noise_sd=0.5)
PROFIT = jb.Metric("profit", lambda step: step.reward, cumulative=True, higher_is_better=True)
EVERY = {name: policy_named(name) for name in POLICIES}
EVERY |= {f"model {name}": jb.OFUL(1.0, model=model()) for name, model in MODELS.items()}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("policies", "record"),
    [(EVERY, ["stopping_time"]), ({x: EVERY[x] for x in ("sg", "lingape")}, [*METRICS, PROFIT])],
    ids=["every policy and model", "every metric"],
)
def test_a_copy_traces_to_the_same_programs(policies, record):
    """Equal traces compile to equal programs, so this needs none to be compiled."""
    sent = Prepared(jb.Experiment(ENV, policies, 20, 2, record=record))
    codes = [sent.code(setting) for setting in sent.settings]
    copy = pickle.loads(cloudpickle.dumps(sent))
    copy.retrace(range(len(codes)))
    assert copy.lengths == sent.lengths
    for setting, own in zip(copy.settings, codes, strict=True):
        assert [x.digest.exact for x in copy.code(setting)] == [x.digest.exact for x in own]


@pytest.mark.slow
def test_a_worker_stores_the_same_runs_warnings_and_directions(tmp_path):
    blind = jb.Roful(lambda view: view.mean - float("inf"))
    asked = {"stops": jb.LinGapE(), "blind": blind}, 30, 3
    options = {"dtype": "float64", "record": ["stopping_time", PROFIT]}
    with pytest.warns(UserWarning, match="worth of −∞"):
        here = jb.simulate(ENV, *asked, **options)
    with (
        ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool,
        pytest.warns(UserWarning, match="results of blind.*worth of −∞"),
    ):
        there = jb.run(jb.Experiment(ENV, *asked, **options), tmp_path, executor=pool, tasks=2)
    assert there.data.identical(here.data)
    assert there.summary()["unreliable"].tolist() == [False, True]
    assert there.to_markdown(metric="profit") == here.to_markdown(metric="profit")
