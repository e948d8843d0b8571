"""Whatever a subclass sets takes effect, or is refused."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxbandit as jb


class Narrow(jb.OFUL):
    radius = 0.5


class Sceptical:
    prior_var = 0.25


def test_a_class_attribute_is_the_default_of_the_field_that_it_inherits():
    class Mixed(Sceptical, Narrow):
        discount = 0.9

    class Swept(Narrow):
        radius = [1, "rho"]  # noqa: RUF012

    class Quiet(jb.envs.KArmed):
        noise_sd, num_arms, theta = 0.1, 2, np.array([0.0, 1.0])

    assert (Narrow().radius, Narrow(2).radius, jb.OFUL().radius) == (0.5, 2, "rho")
    assert (Mixed().radius, Mixed().prior_var, Mixed().discount) == (0.5, 0.25, 0.9)
    assert Swept().radius == (1, "rho")
    assert (Quiet().spec.noise_sd, Quiet().spec.dim, Quiet().spec.theta_bound) == (0.1, 2, 1)
    with pytest.raises(jb.InputError, match="radius must be"):
        Narrow(-1)


def test_a_parent_that_only_inherits_a_default_does_not_hide_the_other_parents():
    class Plain(jb.OFUL):
        pass

    class Both(Plain, Narrow):
        pass

    assert Both().radius == 0.5


def test_what_could_have_no_effect_is_refused():
    with pytest.raises(jb.InputError, match="makes radius a property"):

        class Computed(jb.OFUL):
            radius = property(lambda self: 1.0)

    with pytest.raises(jb.InputError, match="defines fixed_actions"):

        class Fixed(jb.envs.Sphere):
            def fixed_actions(self):
                return np.eye(2)

    class Warm(jb.Greedy):
        def init(self, spec, horizon):
            return super().init(spec, horizon)

    with pytest.raises(jb.InputError, match="overrides init"):
        jb.Sieved(Warm())


def test_a_sieves_own_worth_ranks_its_survivors():
    class Worst(jb.SievedGreedy):
        def worth(self, view):
            return -view.mean

    arms, key = jnp.array([[1.0], [0.95], [-1.0]]), jax.random.key(0)
    for policy, wanted in ((jb.SievedGreedy(0.1, 3.0), 0), (Worst(0.1, 3.0), 1)):
        state = policy.init(jb.envs.Spec(3, 1, 1.0, noise_sd=0.1), 10)
        state = policy.update(state, 0, arms[0], 1.0)
        assert jax.jit(policy.select)(state, key, arms) == wanted
    with pytest.raises(jb.InputError, match="Worst compares arms one by one"):
        jb.simulate(jb.envs.Ball(2), Worst(), 5, 1)


@pytest.mark.parametrize(
    ("arm", "action", "reward"),
    [(-1, 1.0, 1.0), (3, 1.0, 1.0), (0.5, 1.0, 1.0), (0, 1.0, np.nan), (0, np.inf, 1.0)],
)
def test_an_update_that_cannot_be_right_is_refused_or_spoils_the_state(arm, action, reward):
    policy = jb.Greedy()
    state, given = policy.init(jb.envs.KArmed(3).spec, 10), (arm, np.array([action]), reward)
    with pytest.raises(jb.InputError, match="an arm from 0 to 2"):
        policy.update(state, *given)
    spoilt = jax.jit(policy.update)(state, *given)
    assert policy.select(spoilt, jax.random.key(0), jnp.ones(1)) == -1
