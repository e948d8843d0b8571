"""The chance that the played arm had, beside how often it is really played."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxbandit as jb
from jaxbandit.policies.probability import probabilities
from jaxbandit.policies.rule import selected

ARMS = np.array([[1, 0], [0.8, 0.5], [0.8, 0.5], [0, 1], [-1, 0.1], [2, 2]], np.float32)
AVAILABLE, DRAWS = np.arange(6) < 5, 4000


class Timid(jb.SquareCB):
    def worth(self, view):
        return super().worth(view) * jnp.exp(-view.width)


# The radii give the twin arms the highest bound, so that even a rule without chance has a tie.
EXACT = {
    "uniform": jb.Uniform(),
    "oful": jb.OFUL(1.3),
    "sg": jb.SievedGreedy(0.99, 1.45),
    "epsilon": jb.EpsilonGreedy(0.5),
    "squarecb": jb.SquareCB(2.0),
    "linmed": jb.LinMED(2.0, 0.5),
    "randucb": jb.RandUCB(10.0),
    "sieved epsilon": jb.Sieved(jb.EpsilonGreedy(0.5), 0.3, 1.0),
    "sieved squarecb": jb.Sieved(jb.SquareCB(2.0), 0.3, 1.0),
    "sieved randucb": jb.Sieved(jb.RandUCB(10.0), 0.3, 1.0),
    "sieved to oful": jb.Sieved(jb.SquareCB(2.0), 1.0, 1.3),
}
ESTIMATED = {"ts": jb.ThompsonSampling(), "sieved": jb.Sieved(jb.ThompsonSampling(), 0.3, 1.0)}
ESTIMATED |= {"subclass": Timid(2.0)}


@pytest.mark.slow
@pytest.mark.parametrize("name", EXACT | ESTIMATED)
def test_each_arm_is_played_with_its_probability(name):
    rule = (EXACT | ESTIMATED)[name]

    def one(key):
        state = rule.init(jb.envs.Spec(6, 2, 3.0), 100)
        for reward in (1.0, 0.8):
            state = rule.update(state, 0, ARMS[0], reward)
        choice = selected(rule, state, key, ARMS, AVAILABLE)
        return choice.arm, probabilities(rule, choice)

    arms, chances = map(
        np.asarray, jax.jit(jax.vmap(one))(jax.random.split(jax.random.key(0), DRAWS))
    )
    assert (chances[np.arange(DRAWS), arms] > 0).all()
    assert (np.ptp(chances, axis=0).max() == 0) == (name in EXACT)
    mean = chances.mean(0, dtype=float)
    assert mean.sum() == pytest.approx(1, rel=1e-5)
    assert mean.max() < 0.95
    error = np.sqrt(mean * (1 - mean) / DRAWS)
    assert (abs(np.bincount(arms, minlength=6) / DRAWS - mean) <= 4 * error).all()


@pytest.mark.slow
def test_weighting_by_it_is_unbiased_and_recording_it_changes_no_choice():
    env = jb.envs.KArmed(3, theta=[1.0, 1.2, 1.5], prior_var=4, noise_sd=3)
    policies = {"squarecb": jb.SquareCB(0.3), "ts": jb.ThompsonSampling(3.0)}
    record = ["arm", "reward", "probability"]
    data = jb.simulate(env, policies, 1200, 16, record=record, keep="all").data
    assert data["round"].values.tolist() == list(range(1, 1201))
    plain = jb.simulate(env, policies, 1200, 16).data
    np.testing.assert_array_equal(plain["regret"], data["regret"].sel(round=plain["round"]))
    for arm, mean in enumerate(env.theta):
        terms = ((data["arm"] == arm) * data["reward"] / data["probability"]).values.reshape(2, -1)
        error = terms.std(1) / terms.shape[1] ** 0.5
        assert (abs(terms.mean(1) - mean) < 3 * error).all()
        assert error.max() < 0.1


def test_a_policy_gives_its_own_through_a_decision():
    class Coin(jb.Policy):
        sides: int = 2
        heads: float = 0.75

        def init(self, spec, horizon):
            return ()

        def select(self, state, key, actions, available=None):
            chances = jnp.array([0.25, self.heads, 0])[: self.sides]
            return jb.Decision(jb.random.uniform(key) < 0.75, probabilities=chances)

        def update(self, state, arm, action, reward):
            return state

    data = jb.simulate(
        jb.envs.KArmed(2), Coin(2, [0.75, 5]), 30, 2, record=["arm", "probability"]
    ).data
    np.testing.assert_array_equal(data["probability"][0], 0.25 + data["arm"][0] / 2)
    assert data["probability"][1].isnull().all()
    with pytest.raises(jb.InputError, match=r"probabilities must have shape \(2,\)"):
        jb.simulate(jb.envs.KArmed(2), Coin(3), 30)


@pytest.mark.parametrize(("horizon", "keep"), [(10, "every"), (10, True), (10**7, "all")])
def test_a_bad_keep_is_refused(horizon, keep):
    with pytest.raises(jb.InputError, match="keep"):
        jb.Experiment(jb.envs.KArmed(), jb.Greedy(), horizon, keep=keep)


def test_a_rule_that_treats_its_favourite_apart_shares_a_tie_exactly():
    policies = {"linimed": jb.LinIMED(), "recommended": jb.recommended()}
    found = jb.simulate(jb.envs.KArmed(5), policies, 2, 6, record="probability").data["probability"]
    np.testing.assert_allclose(found[:, :, 0], 0.2)


@pytest.mark.slow
def test_every_arms_probability_is_recorded_and_a_policy_tells_it():
    env, policy = jb.envs.KArmed(3, theta=[0, 0, 50]), jb.EpsilonGreedy(0.3)
    data = jb.simulate(env, policy, 40, 2, record=["probabilities", "probability", "arm"]).data
    np.testing.assert_allclose(data["probabilities"][0, :, 0], 1 / 3, rtol=1e-6)
    np.testing.assert_allclose(data["probabilities"][0, :, -1], [[0.1, 0.1, 0.8]] * 2, rtol=1e-6)
    own = data["probabilities"].isel(probabilities_index=data["arm"])
    np.testing.assert_array_equal(own, data["probability"])
    state = policy.update(policy.init(env.spec, 40), 2, np.ones(1), 50.0)
    told = policy.probabilities(state, jax.random.key(0), np.ones(1), np.array([False, True, True]))
    np.testing.assert_allclose(told, [0, 0.15, 0.85], rtol=1e-6)


def test_a_policy_without_probabilities_says_so_and_a_field_can_have_the_name():
    class Fixed(jb.Policy):
        def select(self, state, key, actions, available=None):
            return 0

    class Older(jb.Policy):
        probabilities: tuple
        size: int

    with pytest.raises(jb.InputError, match="Decision"):
        Fixed().probabilities(None, jax.random.key(0), np.ones(1))
    assert Older((0.5, 0.5), 2).probabilities == (0.5, 0.5)
