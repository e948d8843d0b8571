"""What the models share whose state is a normal distribution of θ."""

import inspect
from typing import Protocol

import jax
import jax.numpy as jnp

from jaxbandit import random
from jaxbandit.core.actions import Listed
from jaxbandit.core.arrays import for_gpu, take
from jaxbandit.core.component import Scalar
from jaxbandit.models.protocol import OPTIONAL, SAMPLE_STREAM, Model, Prediction, State


class Posterior(Protocol):
    """N(θ̂, Σ) as a pytree, for a θ of k independent blocks of p numbers.

    It learns by `update(group, action, reward)`, which can also ask for `whitened`, the arm's row
    of `product`. One that needs more of `product` has `observe` instead.
    """

    @property
    def mean(self) -> jax.Array:
        """θ̂: (k, p)."""

    @property
    def covariance(self) -> jax.Array:
        """The blocks of Σ: (k, p, p)."""

    @property
    def information(self) -> jax.Array:
        """log det Σ₀ − log det Σ."""

    def product(self, actions: Listed) -> State:
        """The costly product with the actions, which the methods below are given to share."""

    def means(self, actions: Listed, product: State) -> jax.Array:
        """⟨θ̂, a⟩ for every arm: (n,)."""

    def variances(self, actions: Listed, product: State) -> jax.Array:
        """aᵀΣa for every arm: (n,)."""

    def draws(self, actions: Listed, product: State, normals: jax.Array) -> jax.Array:
        """⟨θ̃, a⟩ for every arm, (n,), for θ̃ = θ̂ + Rξ, where ξ is `normals` (k, p)."""


class GaussianModel(Model):
    """A subclass defines `init`, which returns a `Posterior`. That says how a reward is learnt."""

    def predict(self, state: Posterior, actions: jax.Array) -> tuple[jax.Array, jax.Array]:
        parts = _in_blocks(state, actions)
        product = state.product(parts)
        pair = state.means(parts, product), state.variances(parts, product)
        mean, variance = (_joined(parts, x) for x in pair)
        return mean, jnp.sqrt(variance)

    def update(self, state: State, action: jax.Array, reward: jax.Array) -> Posterior:
        blocks = jnp.asarray(action, float).reshape(state.mean.shape)
        group = jnp.abs(blocks).max(1).argmax().astype(jnp.int32)
        return state.update(group, blocks[group], jnp.asarray(reward, blocks.dtype))

    def sample(self, state: Posterior, actions: jax.Array, key: jax.Array) -> jax.Array:
        """Every arm's mean under one draw θ̃ ~ N(θ̂, Σ): (n,)."""
        parts = _in_blocks(state, actions)
        normals = random.normal(key, state.mean.shape, SAMPLE_STREAM)
        return _joined(parts, state.draws(parts, state.product(parts), normals))

    def estimate(self, state: Posterior) -> jax.Array:
        """θ̂: (d,)."""
        return state.mean.ravel()

    def covariance(self, state: Posterior) -> jax.Array:
        """Σ: (d, d)."""
        blocks = state.covariance
        diagonal = jnp.eye(len(blocks), dtype=blocks.dtype)[:, None, :, None]
        return (diagonal * blocks[:, :, None, :]).reshape(state.mean.size, -1)

    def information(self, state: Posterior) -> jax.Array:
        """log det Σ₀ − log det Σ."""
        return state.information

    def _jb_prediction(self) -> type[Prediction]:
        return GaussianPrediction if keeps_our_methods(self) else Prediction


def observed(
    posterior: State,
    actions: Listed,
    product: State,
    arm: jax.Array,
    reward: jax.Array,
    computed: bool,
) -> State:
    """`posterior` after the reward of one of this round's arms.

    `computed` says whether the rule has read `product`, which then costs nothing more.
    """
    if getattr(type(posterior), "observe", None):
        return posterior.observe(actions, product, arm, reward)
    seen = group_of(arm, actions.blocks.shape[1], len(posterior.mean)), actions.vector(arm), reward
    if computed and "whitened" in inspect.signature(posterior.update).parameters:
        return posterior.update(*seen, whitened=take(product, arm))
    return posterior.update(*seen)


def group_of(arm: jax.Array, arms_per_group: int, groups: int) -> jax.Array:
    """The block of θ that `arm` touches. An arm out of range, which is a fault, gets a real one."""
    return jnp.clip(jax.lax.div(arm, jnp.int32(arms_per_group)), 0, groups - 1)


def keeps_our_methods(model: Model) -> bool:
    """If not, whatever works on the state itself would pass a subclass's own methods by."""
    names = "predict", "update", *OPTIONAL
    return all(getattr(type(model), name) is getattr(GaussianModel, name) for name in names)


def _in_blocks(state: Posterior, actions: jax.Array) -> Listed:
    """Each of `actions` (n, d) as an arm of every group. Its parts in the other groups are 0."""
    return Listed(
        jnp.asarray(actions, float).reshape(len(actions), *state.mean.shape).swapaxes(0, 1)
    )


def _joined(parts: Listed, values: jax.Array) -> jax.Array:
    """Each action's sum over the groups in which it has a part. A zero lies in the first."""
    touched = (parts.array != 0).any(-1)
    touched = touched.at[0].set(touched[0] | ~touched.any(0))
    return jnp.where(touched, values.reshape(touched.shape), 0).sum(0)


class GaussianPrediction(Prediction):
    """Reads the actions in their own layout, and shares one product with the update."""

    def _predicted(self) -> tuple[jax.Array, jax.Array]:
        self.product = self.state.product(self.actions)
        self._variances = self.state.variances(self.actions, self.product)
        # The root of one square is the same bits, and much slower.
        single = getattr(self.product, "shape", ())[1:] == (1,) and not for_gpu()
        widths = jnp.abs(self.product[:, 0]) if single else jnp.sqrt(self._variances)
        return self.state.means(self.actions, self.product), widths

    def size(self) -> jax.Array:
        return jnp.nan_to_num(jnp.max(self.spec.norm)) * abs(self.state.mean).sum()

    def draws(self, key: jax.Array, count: int, inflation: Scalar) -> jax.Array:
        shape = count, self.spec.groups, self.spec.group_dim
        return jax.vmap(self._drawn)(inflation * random.normal(key, shape, SAMPLE_STREAM))

    def _drawn(self, normals: jax.Array) -> jax.Array:
        self.draws_read = True
        return self.state.draws(self.actions, self.product, normals)

    def covariance_blocks(self) -> jax.Array:
        return self.state.covariance

    def covariances(self, chosen: jax.Array) -> jax.Array:
        # A draw is mean + Zξ, so the arms' covariance is ZZᵀ.
        normals = jnp.zeros((self.spec.groups, self.spec.group_dim))
        _, spread = jax.linearize(self._drawn, normals)
        return spread(*jax.linear_transpose(spread, normals)(chosen))

    def after(self, arm: jax.Array, reward: jax.Array) -> State:
        one_arm_each = self.spec.num_arms == self.spec.groups > 1  # then a draw uses it too
        computed = self.widths_read or (self.draws_read and one_arm_each)
        return observed(self.state, self.actions, self.product, arm, reward, computed)
