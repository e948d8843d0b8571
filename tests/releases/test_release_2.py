"""The arms and pickles that release 2 has added, which every later release must keep."""

import pickle

import jax
import numpy as np
import pytest
import release_2

import jaxbandit as jb

pytestmark = pytest.mark.filterwarnings("ignore:.*too few to rank policies")


@pytest.mark.slow
@pytest.mark.parametrize("env", release_2.ENVS | release_2.MOVING)
def test_every_policy_picks_the_same_arms(env):
    with np.load(release_2.PINNED) as pinned:
        for key, arms in release_2.arms(env).items():
            np.testing.assert_array_equal(arms, pinned[key], err_msg=key)


@pytest.fixture(scope="module")
def stored():
    return pickle.loads((release_2.FIXTURES / "objects.pickle").read_bytes())


@pytest.mark.slow
def test_a_pickled_state_goes_on_learning(stored):
    actions, key = np.array([[1.0, 0.0], [0.0, 1.0], [0.6, 0.8]]), jax.random.key(0)

    for policy, state in stored["states"]:

        @jax.jit
        def further(state, policy=policy):
            state = policy.update(state, 2, actions[2], 0.5)
            return policy.select(state, key, actions), state.posterior.mean

        theirs, ours = further(state), further(jax.jit(release_2.learnt)(policy))
        assert theirs[0] == ours[0]
        np.testing.assert_allclose(theirs[1], ours[1], rtol=1e-4)


def test_pickled_results_and_experiments_open(stored):
    new = jb.simulate(jb.envs.KArmed(3), jb.Greedy(), 20, 2, seed=2)
    for name, count in (("results", 4), ("merged", 6)):
        assert jb.merge([stored[name], new]).summary()["replications"].tolist() == [count]
    asked = stored["experiment"]
    assert jb.Experiment(asked.envs, asked.policies).policies["ts"].discount == (0.9, 1)
