"""A rule that only forwards another's `worth` plays as that rule does."""

import dataclasses
import pickle

import jax
import numpy as np
import pytest
from problems import RULES, policy_named

import jaxbandit as jb

ENV = jb.envs.Sphere(6, 3, 2.0, availability=0.8, link="logistic")


class Forward(jb.Rule):
    base: jb.Rule = jb.Greedy()
    radius: float = 0.123  # which must not reach the inner rule

    def worth(self, view):
        return self.base.worth(view)


class Pessimist(jb.SievedGreedy):
    def worth(self, view):
        return 0 * super().worth(view) - view.mean


def bonus(view, scale):
    return view.upper + scale * view.width


def runs(*policies):
    def played():
        return [jb.rollout(ENV, policy, 40, seed=3).arm for policy in policies]

    with jax.enable_x64(True):
        return np.asarray(jax.jit(played)())


def with_another_radius(name):
    rule, radius = policy_named(name), np.random.default_rng(len(name)).uniform(1, 3)
    return dataclasses.replace(rule, radius=radius) if hasattr(rule, "radius") else rule


OTHERS = {
    "rate 1": jb.SievedGreedy(1.0, 2.0),
    "a sieve with its own worth": Pessimist(0.7, 2.0),
    "parameters": jb.Roful(bonus, 0.5, {"scale": 1.0}),
    "scales": jb.OFUL("logdet", prior_var=9.0, noise_sd=0.1, discount=0.9),
    "a model": jb.OFUL(1.0, model=jb.models.Logistic()),
    "a sieve round auto": jb.Sieved(jb.Auto(), 0.8),
    "twice": Forward(jb.OFUL(2.0, prior_var=9.0)),
}


@pytest.mark.slow
@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", [*RULES, *OTHERS])
def test_it_picks_the_same_arms(name):
    rule = OTHERS.get(name) or with_another_radius(name)
    np.testing.assert_array_equal(*runs(rule, Forward(rule)))


def test_a_radius_that_the_caller_has_put_in_the_view_stays():
    asked = jb.Roful(lambda view: jb.OFUL().worth(view.with_radius(0.5)))
    np.testing.assert_array_equal(*runs(asked, jb.OFUL(0.5)))


def test_a_model_that_cannot_be_used_is_warned_of_or_refused():
    hidden = jb.Roful(lambda view: jb.Greedy(prior_var=9.0).worth(view))
    with pytest.warns(UserWarning, match="its own model, λ, σ and discount are not used"):
        assert jb.simulate(ENV, hidden, 5, 2).summary()["unreliable"].all()
    with pytest.raises(
        jb.InputError, match="share one posterior, but have two values of prior_var"
    ):
        Forward(jb.Greedy(prior_var=9.0), prior_var=4.0)


def test_a_function_of_the_view_is_kept_by_replace_and_by_a_pickle():
    rule = jb.Roful(bonus, 0.5, {"scale": 1.0})
    for copy in (dataclasses.replace(rule, radius=2.0), pickle.loads(pickle.dumps(rule))):
        assert jax.tree.structure(copy) == jax.tree.structure(rule)


@pytest.mark.filterwarnings("error")
def test_an_inner_rules_scales_stay_its_own_fields_and_may_be_handed_down():
    wrapped = Forward(jb.Greedy(prior_var=9.0))
    assert (wrapped.base.prior_var, wrapped.prior_var) == (9, None)
    assert dataclasses.replace(wrapped, base=jb.Greedy()).init(ENV.spec, 5).spec.prior_var == 1

    class Handing(jb.Rule):
        def worth(self, view):
            return jb.OFUL(0.3, prior_var=self.prior_var).worth(view)

    assert "doubts" not in jb.simulate(ENV, Handing(prior_var=4.0), 5, 2).summary()
