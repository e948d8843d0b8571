"""A chunk of rounds for several replications: drawn once, and played by every setting."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxbandit.actions.kinds import actions_of
from jaxbandit.base.spec import Spec
from jaxbandit.base.threefry import GENERATOR, fold_in
from jaxbandit.envs.protocol import Environment, Round
from jaxbandit.errors import InputError
from jaxbandit.policies.choice import tie_breakers


class Draws(NamedTuple):
    """Every array starts with the axes (replication, round)."""

    round: Round  # its actions are `Actions`
    regrets: jax.Array  # (..., n)
    ties: jax.Array  # (..., n) uint32
    key: jax.Array  # (..., 2) uint32: the policies' key
    theta: jax.Array | None  # (..., d), if a metric reads it


class DrawLayout(NamedTuple):
    """The static part of a draw."""

    num_arms: int
    dim: int
    groups: int
    rounds: int
    theta: bool = False


def wrap(words: jax.Array) -> jax.Array:
    """A key of the named generator, whatever JAX's default is."""
    return jax.random.wrap_key_data(words, impl=GENERATOR)


def draw_chunk(
    layout: DrawLayout, env: Environment, seed: jax.Array, replications: jax.Array, start: jax.Array
) -> Draws:
    """The rounds from `start` on, for `replications` (R,). `seed` is two uint32 words.

    Every key is a function of (seed, replication, round) alone.
    """
    spec = Spec(layout.num_arms, layout.dim, 1.0, groups=layout.groups)
    rounds = start + jnp.arange(layout.rounds, dtype=jnp.int32)
    # Label 0 is the instance's; round t has 2t + 1 for the environment and 2t + 2 for policies.
    labels = jnp.arange(2 * layout.rounds + 1, dtype=jnp.uint32)
    labels = jnp.where(labels == 0, labels, labels + 2 * start.astype(jnp.uint32))

    def replication(words: jax.Array) -> Draws:
        keys = fold_in(words, labels)
        instance = env.init(wrap(keys[0]))

        def one(t: jax.Array, env_key: jax.Array, policy_key: jax.Array) -> Draws:
            drawn = _checked(env.draw(instance, wrap(env_key), t), spec)
            regrets = drawn.actions.regrets(drawn.means, drawn.available)
            ties = tie_breakers(wrap(policy_key), spec.num_arms)
            theta = _theta(env.true_theta(instance, t), spec) if layout.theta else None
            return Draws(drawn, regrets, ties, policy_key, theta)

        return jax.vmap(one)(rounds, keys[1::2], keys[2::2])

    return jax.vmap(replication)(fold_in(seed, replications))


def _checked(drawn: Round, spec: Spec) -> Round:
    """`drawn` in the run's precision, or an error that says which array has the wrong shape."""
    if not isinstance(drawn, Round):
        raise InputError(f"draw must return a jb.envs.Round; got {type(drawn).__name__}.")
    kinds = zip(drawn[1:], (float, float, bool, bool), strict=True)
    arrays = [x if x is None else jnp.asarray(x, kind) for x, kind in kinds]
    drawn = Round._make([actions_of(drawn.actions, spec), *arrays])
    for name, array in zip(Round._fields[1:], drawn[1:], strict=True):
        if array is not None and array.shape != (spec.num_arms,):
            raise InputError(
                f"The environment's {name} must have one entry for each arm, shape "
                f"({spec.num_arms},); got shape {array.shape}."
            )
    return drawn


def _theta(given: jax.Array | None, spec: Spec) -> jax.Array | None:
    if given is None:
        return None
    theta = jnp.asarray(given, float).ravel()
    if len(theta) != spec.dim:
        raise InputError(f"true_theta must return {spec.dim} numbers; got {len(theta)}.")
    return theta


def seed_words(seed: int) -> np.ndarray:
    """A seed as the two uint32 words that `draw_chunk` takes."""
    return np.array(divmod(seed, 1 << 32), np.uint32)
