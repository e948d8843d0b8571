"""The model for rewards that bend: a Gaussian process.

With t rewards y, their actions' kernel matrix K, and any W for which WᵀW = (K + σ²I)⁻¹, an arm
with the covariances k to those actions has z = Wk, mean ⟨z, Wy⟩ and variance k(a, a) − ‖z‖².
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from jaxbandit import random
from jaxbandit.core import limits
from jaxbandit.core.arrays import coarse, matmul, or_nan, put, rarely, take, times
from jaxbandit.core.checks import SCALE
from jaxbandit.core.component import Horizon, Param, param
from jaxbandit.core.spec import Spec
from jaxbandit.errors import InputError, doubt, shown, suggest
from jaxbandit.models.protocol import FULL, Limits, Model
from jaxbandit.models.ridge import Gaussian

_MOST_FIXED_ARMS = 4096  # their root has n² numbers
_BANDS = 8
_NEEDS = (
    "A kernel of your own must be finite and positive semi-definite. On fixed arms, Kernel "
    "learns only from those arms, so to transform them, give it a kernel that does."
)
_TOO_LITTLE_NOISE = (
    "Kernel's prior variance is so far above σ² that it must assume more noise, and its widths "
    "are too wide. Scale the actions or the kernel down, or raise noise_sd."
)


def _matern(order: int, r: jax.Array) -> jax.Array:
    r = (2 * order + 1) ** 0.5 * r
    return (1, 1 + r, 1 + r + r * r / 3)[order] * jnp.exp(-r)


_OF_DISTANCE: dict[str, Callable[[jax.Array], jax.Array]] = {
    "rbf": lambda r: jnp.exp(-r * r / 2),
    **{f"matern-{order}.5": functools.partial(_matern, order) for order in range(3)},
}


def _check_kernel(name: str, value: object) -> Any:
    if not callable(value) and not (isinstance(value, str) and value in _OF_DISTANCE):
        hint = suggest(value, _OF_DISTANCE)
        raise InputError(
            f"Unknown {name} {shown(value)}. {hint} Or give a function of two actions."
        )
    return value


class History(NamedTuple):
    """For fresh arms. W is the inverse of a Cholesky factor, which gains a row with each reward."""

    actions: jax.Array  # (T, d)
    bands: tuple[jax.Array, ...]  # W's lower triangle, in bands of rows; zeros to come
    rewards: jax.Array  # (T,): Wy
    seen: jax.Array
    prior_var: jax.Array
    noise_var: jax.Array
    information: jax.Array


class Fixed(NamedTuple):
    """For fixed arms: the posterior of their n means, which is a ridge's."""

    actions: jax.Array  # (n, d)
    means: Gaussian
    counts: jax.Array  # (n,): these and the sums serve to predict any other action
    sums: jax.Array  # (n,)
    prior_var: jax.Array


class Kernel(Model):
    """A Gaussian process with the prior covariance λ · kernel(a/ℓ, b/ℓ), and noise σ.

    λ and σ are the rule's. A round costs O(n²) on up to 4096 fixed arms. On others it costs O(nt²)
    after t rewards, and a run keeps T²/2 numbers.

    Args:
        lengthscale: ℓ, the distance over which the mean reward changes much.
        kernel: "rbf", which is exp(−‖a − b‖²/2); "matern-0.5", "matern-1.5" or "matern-2.5"; or a
            function of two actions (d,).

    Example:
        >>> import jaxbandit as jb
        >>> env = jb.envs.FixedActions([[-2.0], [0.0], [2.0]], theta=[1])
        >>> int(jb.rollout(env, jb.OFUL(2.0, model=jb.models.Kernel()), 100).arm[-1])
        2
    """

    lengthscale: Param = param(default=1.0, check=SCALE)
    kernel: Any = param(default="rbf", check=_check_kernel)
    _jb_limits = Limits(
        needs=_NEEDS,
        warning=_TOO_LITTLE_NOISE,
        is_unsuited=lambda model, state: model._has_too_little_noise(state),  # noqa: SLF001
        suits_float32=lambda model, spec: False,  # a variance is a difference of two large numbers
    )

    def init(self, spec: Spec, horizon: Horizon, key: jax.Array) -> History | Fixed:
        prior_var, noise_sd = jnp.asarray(spec.prior_var, float), jnp.asarray(spec.noise_sd, float)
        if spec.num_arms <= _MOST_FIXED_ARMS and (arms := spec.actions) is not None:
            covariance, zeros = prior_var * self._between(arms, arms), jnp.zeros(len(arms))
            root = _root(covariance, jnp.diag(covariance))
            means = Gaussian(zeros[None], root[None], noise_sd, jnp.zeros(()))
            return Fixed(arms, means, zeros, zeros, prior_var)
        limits.HISTORY.check("The horizon of a Kernel on these arms", int(horizon))
        count = min(_BANDS, -(-int(horizon) // 64))
        rows = -(-int(horizon) // count)
        bands = tuple(jnp.zeros((rows, rows * (n + 1))) for n in range(count))
        empty = jnp.zeros((rows * count, spec.dim)), bands, jnp.zeros(rows * count), jnp.int32(0)
        state = History(*empty, prior_var, noise_sd**2, jnp.zeros(()))
        # A user's own loop is not watched as it runs, so try an action of the greatest length.
        doubtful = self._has_too_little_noise(
            state._replace(actions=spec.norm * jnp.eye(1, spec.dim))
        )
        if not isinstance(doubtful, jax.core.Tracer) and doubtful:
            doubt(_TOO_LITTLE_NOISE)
        return state

    def predict(self, state: History | Fixed, actions: jax.Array) -> tuple[jax.Array, jax.Array]:
        def anywhere() -> tuple[jax.Array, jax.Array]:
            mean, whitened, prior = self._conditioned(state, actions)
            return mean, jnp.maximum(prior - (whitened**2).sum(0), 0)

        mean, variance = self._answer(state, actions, anywhere, lambda root: (root**2).sum(1))
        # Arms that are equally far from all that was played must tie, whatever the rounding.
        return coarse(mean), jnp.sqrt(coarse(variance))

    def sample(self, state: History | Fixed, actions: jax.Array, key: jax.Array) -> jax.Array:
        """One draw of the process at all of `actions`: (n,)."""
        normals = random.normal(key, (len(actions),))

        def anywhere() -> tuple[jax.Array, jax.Array]:
            mean, whitened, prior = self._conditioned(state, actions)
            covariance = state.prior_var * self._between(actions, actions)
            return mean, times(_root(covariance - matmul(whitened.T, whitened), prior), normals)

        return jnp.add(*self._answer(state, actions, anywhere, lambda root: times(root, normals)))

    def update(
        self, state: History | Fixed, action: jax.Array, reward: jax.Array
    ) -> History | Fixed:
        """On fixed arms, `action` must be one of them. On others, it learns up to T rewards."""
        if isinstance(state, Fixed):
            arm = jnp.abs(state.actions - action[None]).sum(1).argmin().astype(jnp.int32)
            reward = or_nan(_same(take(state.actions, arm), action), reward, _NEEDS)
            played = jax.nn.one_hot(arm, len(state.actions), dtype=float)
            means = state.means.update(jnp.int32(0), played, reward, take(state.means.root[0], arm))
            counts, sums = state.counts + played, state.sums + played * reward
            return state._replace(means=means, counts=counts, sums=sums)
        reward = or_nan(state.seen < len(state.rewards), reward, FULL)
        mean, whitened, prior = (x[..., 0] for x in self._conditioned(state, action[None]))
        variance, t, size = jnp.maximum(prior - (whitened**2).sum(), 0), state.seen, len(whitened)
        noise_var = jnp.maximum(state.noise_var, _least_noise(prior))
        scale, row = jax.lax.rsqrt(variance + noise_var), jax.nn.one_hot(t, size, dtype=float)
        for band, start, end in _places(state):
            part = _if_begun(t > start, whitened[start:end], band)
            row -= jnp.pad(part, (0, size - end))
        bands = tuple(
            put(
                band,
                at := jnp.clip(t - start, 0, len(band) - 1),
                jnp.where((start <= t) & (t < end), scale * row[:end], take(band, at)),
            )
            for band, start, end in _places(state)
        )
        return state._replace(
            actions=state.actions.at[t].set(action),
            bands=bands,
            rewards=state.rewards.at[t].set(scale * (reward - mean), mode="clip"),
            seen=t + 1,
            information=state.information + jnp.log1p(variance / noise_var),
        )

    def information(self, state: History | Fixed) -> jax.Array:
        """log det(I + K/σ²)."""
        return (state.means if isinstance(state, Fixed) else state).information

    def _answer(
        self,
        state: History | Fixed,
        actions: jax.Array,
        anywhere: Callable[[], tuple[jax.Array, jax.Array]],
        read: Callable[[jax.Array], jax.Array],
    ) -> tuple[jax.Array, jax.Array]:
        """`anywhere()`, or for the state's own arms their means, and `read(root)`."""
        if isinstance(state, History) or actions.shape != state.actions.shape:
            return anywhere()
        own = state.means.mean[0], read(state.means.root[0])
        return rarely(~_same(state.actions, actions), anywhere, lambda: own)

    def _conditioned(self, state: History | Fixed, actions: jax.Array) -> tuple[jax.Array, ...]:
        """The means (n,) of `actions`, their z as columns, and their prior variances (n,)."""
        prior = state.prior_var * jax.vmap(self._one)(actions, actions)
        cross = state.prior_var * self._between(state.actions, actions)
        if isinstance(state, History):
            cross = jnp.where(
                (jnp.arange(len(cross), dtype="int32") < state.seen)[:, None], cross, 0
            )
            parts = [_if_begun(state.seen > at, x, cross[:end]) for x, at, end in _places(state)]
            whitened = jnp.concatenate(parts)
            return matmul(state.rewards, whitened), whitened, prior
        # An arm's N rewards count as their mean, with the noise σ/√N.
        weights = jnp.sqrt(state.counts) / state.means.noise_sd
        inner = state.prior_var * self._between(state.actions, state.actions)
        lower = jnp.linalg.cholesky(jnp.eye(len(inner)) + jnp.outer(weights, weights) * inner)
        given = jnp.column_stack([state.sums / jnp.maximum(state.counts, 1), cross])
        solved = jax.scipy.linalg.solve_triangular(lower, weights[:, None] * given, lower=True)
        return matmul(solved[:, 0], solved[:, 1:]), solved[:, 1:], prior

    def _between(self, left: jax.Array, right: jax.Array) -> jax.Array:
        return jax.vmap(jax.vmap(self._one, (None, 0)), (0, None))(left, right)

    def _one(self, a: jax.Array, b: jax.Array) -> jax.Array:
        if not callable(self.kernel):
            square = ((a - b) ** 2).sum()  # whose root has no derivative at 0
            distance = jnp.where(square == 0, 0, jnp.sqrt(jnp.where(square == 0, 1, square)))
            return _OF_DISTANCE[self.kernel](distance / self.lengthscale)
        value = jnp.asarray(self.kernel(a / self.lengthscale, b / self.lengthscale), float)
        if value.shape:
            raise InputError(
                f"A kernel takes two actions and returns one number; got {value.shape}."
            )
        return value

    def _has_too_little_noise(self, state: History | Fixed) -> jax.Array:
        largest = state.prior_var * jax.vmap(self._one)(state.actions, state.actions).max()
        if isinstance(state, History):
            return _least_noise(largest) > state.noise_var
        return 100 * _jitter(largest) > state.means.noise_sd**2


def _places(state: History) -> list[tuple[jax.Array, int, int]]:
    """Each band, with its first row and the end of its rows and columns."""
    return [(band, band.shape[1] - len(band), band.shape[1]) for band in state.bands]


def _if_begun(begun: jax.Array, left: jax.Array, right: jax.Array) -> jax.Array:
    """The product of a band with another array. It is skipped while the band is all 0."""
    zeros = jnp.zeros(left.shape[:-1] + right.shape[1:])
    return jax.lax.cond(begun, lambda: matmul(left, right), lambda: zeros)


def _root(covariance: jax.Array, prior_vars: jax.Array) -> jax.Array:
    """A Cholesky factor. Near arms make the matrix singular, so it gets a little noise."""
    return jnp.linalg.cholesky(covariance + _jitter(prior_vars.max()) * jnp.eye(len(covariance)))


def _jitter(prior_var: jax.Array) -> jax.Array:
    return prior_var * jnp.finfo(prior_var.dtype).eps ** (2 / 3) + 1e-30


def _least_noise(prior_var: jax.Array) -> jax.Array:
    """With a lower σ², rounding in W outgrows the variances of near actions."""
    return prior_var * jnp.finfo(prior_var.dtype).eps ** 0.5


def _same(known: jax.Array, given: jax.Array) -> jax.Array:
    """Whether two arrays of actions differ by no more than float32's rounding."""
    return abs(known - given).max() <= 1e-6 * abs(known).max()
