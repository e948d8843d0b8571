"""The arms and pickles that release 3 has added, which every later release must keep."""

import pickle

import jax
import numpy as np
import pytest
import release_1
import release_2
import release_3
from release_3 import ARMS

import jaxbandit as jb
from jaxbandit.core.spec import Spec
from jaxbandit.experiments.names import MODELS, POLICIES


def test_every_built_in_policy_and_model_is_pinned():
    assert POLICIES.keys() <= {k for x in (release_1, release_2, release_3) for k in x.policies()}
    assert MODELS.keys() <= {"ridge", "mixture", *release_3.models()}


@pytest.mark.slow
@pytest.mark.parametrize("call", release_3.CALLS)
def test_every_policy_picks_the_same_arms(call):
    found = release_3.arms(call)
    with np.load(release_3.PINNED) as pinned:
        assert found.keys() == {key for key in pinned if key.startswith(f"{call}/")}
        for key, arms in found.items():
            np.testing.assert_array_equal(arms, pinned[key], err_msg=key)


@pytest.fixture(scope="module")
def stored():
    return pickle.loads((release_3.FIXTURES / "objects.pickle").read_bytes())


@pytest.mark.slow
def test_a_pickled_state_goes_on_learning(stored):
    def learnt(tree):
        leaves = jax.tree.leaves(tree, is_leaf=lambda part: isinstance(part, Spec))
        return [leaf for leaf in leaves if not isinstance(leaf, Spec)]

    for name, (policy, state) in stored["states"].items():

        @jax.jit
        def further(state, policy=policy):
            state = policy.update(state, 2, ARMS[2], 0.5)
            chosen = policy.select(state, jax.random.key(0), ARMS)
            return chosen.arm if isinstance(chosen, jb.Decision) else chosen, state

        theirs, ours = further(state), further(jax.jit(lambda x=policy: release_3.learnt(x))())
        assert theirs[0] == ours[0], name
        for pair in zip(learnt(theirs), learnt(ours), strict=True):
            np.testing.assert_allclose(*pair, rtol=1e-3, atol=1e-4, err_msg=name)


def test_pickled_results_and_experiments_open(stored):
    env, record = jb.envs.KArmed(3, theta=[0, 1, 3]), ["stopping_time", "correct"]
    new = jb.simulate(env, jb.LinGapE(), 40, 2, seed=1, record=record)
    assert jb.merge([stored["results"], new]).summary()["replications"].tolist() == [4]
    asked = stored["experiment"]
    assert jb.Experiment(asked.envs, asked.policies).policies["stopped"].threshold == "heuristic"
