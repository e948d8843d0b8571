"""The paper's model: a ridge regression, which is a Gaussian posterior of θ."""

from typing import Any

import jax
import jax.numpy as jnp

from jaxbandit import random
from jaxbandit.actions.listed import Listed
from jaxbandit.base.arrays import for_gpu
from jaxbandit.base.checks import Range
from jaxbandit.base.component import Param, Scalar, param
from jaxbandit.base.spec import Spec
from jaxbandit.models.precision import window_suffices
from jaxbandit.models.protocol import OPTIONAL, SAMPLE_STREAM, Forecast, Model
from jaxbandit.native.calls import SHORTEST
from jaxbandit.posterior.catalogue import Catalogue
from jaxbandit.posterior.discounted import Discounted
from jaxbandit.posterior.gaussian import Gaussian
from jaxbandit.posterior.protocol import FastPath, Usage
from jaxbandit.posterior.striped import Strips, StripsAndCatalogue
from jaxbandit.posterior.window import Windowed

DISCOUNT = Range(0, 1, strict=True)
# More fixed arms keep a mean and a variance each. That settles exact ties, so it cannot change.
FEW_ARMS = 16
# A kernel reads fixed arms for each run. With more numbers, one product for a tile is quicker.
_ARMS_IN_CACHE = 1 << 16
_ROOT_IN_CACHE = 512  # beyond this dimension, the kernels wait for memory and a window is quicker


class Ridge(Model):
    """The posterior N(θ̂, Σ) for the prior N(0, λI) and noise σ. It is every rule's default.

        Σ⁻¹ = I/λ + sum(aaᵀ)/σ²        θ̂ = Σ · sum(a · reward)/σ²

    An arm's mean is ⟨θ̂, a⟩, and its width ‖a‖_Σ. λ and σ are the rule's. In a grouped problem it
    keeps a block of Σ for each group, so an action must lie in one.

    Args:
        discount: γ, in (0, 1]. A reward that s others have followed has the weight γˢ in both sums.
    """

    discount: Param = param(default=None, check=DISCOUNT, optional=True)

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        # The fast paths work on the state itself, and would pass a subclass's own methods by.
        if any(getattr(cls, x) is not getattr(Ridge, x) for x in ("predict", "update", *OPTIONAL)):
            for name in ("_jb_forecast", "_jb_learn", "_jb_fast_path"):
                setattr(cls, name, getattr(Model, name))

    def init(self, spec: Spec, horizon: Any, key: jax.Array) -> Any:
        prior = Gaussian.prior(spec.groups, spec.group_dim, spec.prior_var, spec.noise_sd)
        return (
            prior if self.discount is None else Discounted.of(prior, spec.prior_var, self.discount)
        )

    def predict(self, state: Any, actions: jax.Array) -> tuple[jax.Array, jax.Array]:
        parts = _in_blocks(state, actions)
        product = state.product(parts)
        pair = state.means(parts, product), state.variances(parts, product)
        mean, variance = (x.reshape(-1, len(actions)).sum(0) for x in pair)
        return mean, jnp.sqrt(variance)

    def update(self, state: Any, action: jax.Array, reward: jax.Array) -> Any:
        blocks = action.reshape(state.mean.shape)
        group = jnp.abs(blocks).max(1).argmax().astype(jnp.int32)
        return state.update(group, blocks[group], jnp.asarray(reward, blocks.dtype))

    def sample(self, state: Any, actions: jax.Array, key: jax.Array) -> jax.Array:
        """Every arm's mean under one draw θ̃ ~ N(θ̂, Σ): (n,)."""
        parts, normals = (
            _in_blocks(state, actions),
            random.normal(key, state.mean.shape, SAMPLE_STREAM),
        )
        return state.draws(parts, state.product(parts), normals).reshape(-1, len(actions)).sum(0)

    def estimate(self, state: Any) -> jax.Array:
        """θ̂: (d,)."""
        return state.mean.ravel()

    def covariance(self, state: Any) -> jax.Array:
        """Σ: (d, d)."""
        blocks = state.covariance
        diagonal = jnp.eye(len(blocks), dtype=blocks.dtype)[:, None, :, None]
        return (diagonal * blocks[:, :, None, :]).reshape(state.mean.size, -1)

    def information(self, state: Any) -> jax.Array:
        """log det Σ₀ − log det Σ."""
        return state.information

    def _jb_forecast(self, state: Any, actions: Listed, spec: Spec) -> Forecast:
        return GaussianForecast(self, state, actions, spec)

    def _jb_learn(
        self, state: Any, group: jax.Array, vector: jax.Array, reward: Any, spec: Spec
    ) -> Any:
        return state.update(group, vector, reward)

    def _jb_fast_path(self, spec: Spec, usage: Usage) -> FastPath | None:
        if self.discount is not None or spec.continuous:
            return None
        dense = spec.groups == 1
        if dense and usage.fixed and spec.num_arms > FEW_ARMS:
            small = usage.kernels and usage.at_once and spec.num_arms * spec.dim <= _ARMS_IN_CACHE
            return StripsAndCatalogue() if small else Catalogue()
        # A window multiplies every arm by the root, as widths need anyway.
        pays = spec.dim >= usage.window_dim and (usage.widths or spec.num_arms <= FEW_ARMS)
        fits = dense and usage.at_once and Windowed().rounds <= usage.most_rounds
        window = Windowed() if pays and fits and window_suffices(spec, usage.dtype) else None
        if not usage.kernels or spec.group_dim < SHORTEST or (window and spec.dim > _ROOT_IN_CACHE):
            return window
        asymmetric = spec.isotropic or spec.num_arms == spec.groups
        return Strips(triangular=asymmetric and not usage.draws)


def _in_blocks(state: Any, actions: jax.Array) -> Listed:
    """Each of `actions` (n, d) as an arm of every group. Its parts in the other groups are 0."""
    return Listed(actions.reshape(len(actions), *state.mean.shape).swapaxes(0, 1))


class GaussianForecast(Forecast):
    """Reads the actions in their own layout, and shares one product with the update."""

    def _predicted(self) -> tuple[jax.Array, jax.Array]:
        self.product = self.state.product(self.actions)
        self._variances = self.state.variances(self.actions, self.product)
        # The root of one square is the same bits, and much slower.
        single = self.spec.group_dim == 1 and type(self.state) is Gaussian and not for_gpu()
        widths = jnp.abs(self.product[:, 0]) if single else jnp.sqrt(self._variances)
        return self.state.means(self.actions, self.product), widths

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

    def after(self, arm: jax.Array, reward: jax.Array) -> Any:
        one_arm_each = self.spec.num_arms == self.spec.groups > 1  # then a draw uses it too
        computed = self.widths_read or (self.draws_read and one_arm_each)
        return self.state.observe(self.actions, self.product, arm, reward, computed)
