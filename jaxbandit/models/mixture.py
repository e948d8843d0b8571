"""The model that learns λ and σ: a mixture over a few values of their ratio.

Part j takes θ ~ N(0, rⱼσ²I). Its θ̂, and its Σ in units of σ², do not depend on σ, so it is a
Gaussian posterior with σ = 1. Each reward gives it a surprise e with a variance of s·σ². After n
rewards, with σ integrated out under the prior 1/σ:

    Q = sum(e²/s)        likelihood ∝ Q^(−n/2) / √product(s)        E[σ²] = Q/(n − 2)

Multiplying the rewards by c multiplies every Q by c², which leaves the weights as they are. Rules
see the normal distribution with the mixture's mean and covariance.
"""

from collections.abc import Callable
from operator import attrgetter
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np

from jaxbandit.core.actions import Listed
from jaxbandit.core.arrays import cpu_barrier, take
from jaxbandit.core.checks import check_flag
from jaxbandit.core.component import Horizon, Param, added, altered
from jaxbandit.core.spec import Spec, Truth
from jaxbandit.errors import InputError
from jaxbandit.models.gaussian import observed
from jaxbandit.models.protocol import Limits, State
from jaxbandit.models.ridge import Gaussian, Ridge, float32_holds_rewards, transposed_times
from jaxbandit.models.unitless import Unitless

# The parts differ in λa²/σ², for a typical action's length a: a reward's signal-to-noise ratio.
PARTS, LOWEST, HIGHEST = 5, 1.25, 320.0
PART_AXIS = "jaxbandit part"  # the name of the axis in `over_parts`


class Mixture(Ridge):
    """Five ridges, each for another signal-to-noise ratio, weighted by how well they predict.

    It is the model of `Auto`. It learns the size of θ and of the noise from the rewards, so its
    rule takes neither `prior_var` nor `noise_sd`. Rules see the mixture's mean and covariance.

    Args:
        discount: as for `Ridge`. It also ages what the rewards have said of the five.
        rescale: if True, it also learns a mean that all arms share, and each feature's size.
    """

    rescale: Param = added(default=None, check=check_flag, kw_only=True)
    _jb_limits = Limits(
        warning="The widest of Auto's priors has taken all the weight, so it may take signal for "
        "noise, and explore far too much. If the rewards lie far from 0, or the features differ in "
        "size, use Auto(rescale=True).",
        is_unsuited=lambda model, state: not model.rescale and state.evidence.weights[-1] > 0.999,
        suits_float32=lambda model, spec: not model.rescale and float32_holds_rewards(spec),
    )

    def init(self, spec: Spec, horizon: Horizon, key: jax.Array) -> "Ridges":
        if self.rescale and self.discount is not None:
            raise InputError(
                "With rescale=True, a model cannot forget. Leave out the discount, or else "
                "rescale, and standardise the rewards and the features yourself."
            )
        spec, ridge = unit_free(spec), Ridge(self.discount)

        def part(prior_var: jax.Array) -> State:
            if self.rescale:
                return Unitless.prior(spec, HIGHEST * prior_var / spec.prior_var)
            return ridge.init(altered(spec, prior_var=prior_var), horizon, key)

        return (Rescaled if self.rescale else Ridges).prior(part, spec, self.discount)


def unit_free(spec: Spec) -> Spec:
    """`spec` with the λ of the widest of the five, in units of σ."""
    length = spec.norm if spec.typical_norm is None else spec.typical_norm
    prior_var = HIGHEST / (length**2 + 1e-30)  # all actions may be 0
    scales = {"prior_var": prior_var, "theta_bound": (spec.dim * prior_var) ** 0.5}
    return altered(spec, noise_sd=1.0, truth=None, **scales)


class Evidence(NamedTuple):
    """What the rewards so far say of each of the J parts."""

    misfit: jax.Array  # (J,): Q
    log_spread: jax.Array  # (J,): sum(log s), less a constant
    seen: jax.Array  # (): n
    weights: jax.Array  # (J,): the parts' posterior probabilities
    noise_vars: jax.Array  # (J,): E[σ²]

    @classmethod
    def of(cls, misfit: jax.Array, log_spread: jax.Array, count: jax.Array) -> Self:
        # While all rewards are 0, so are all means, and any unit gives the same choices.
        known = misfit.min() > 0
        scale = jnp.where(known, misfit, 1)
        odds = jnp.where(known, -0.5 * (log_spread + count * jnp.log(scale / scale.min())), 0)
        noise_vars = scale / jnp.maximum(count - 2, 0.5)  # the expectation is infinite up to n = 2
        # On a GPU too: XLA would search for minutes for a way to fuse the softmax with its readers.
        kept = jax.lax.optimization_barrier((jax.nn.softmax(odds), noise_vars))
        return cls(misfit, log_spread, count, *kept)

    def after(
        self, surprise: jax.Array, variance: jax.Array, discount: jax.Array | None
    ) -> "Evidence":
        kept = 1 if discount is None else discount
        return self.of(
            kept * self.misfit + surprise**2 / (1 + variance),
            kept * self.log_spread + jnp.log1p(variance),
            kept * self.seen + 1,
        )


class Answers(NamedTuple):
    """What each part says of a round's arms."""

    product: State
    means: jax.Array  # (J, n)
    variances: jax.Array  # (J, n), in units of σ²


class Ridges(NamedTuple):
    """The `Posterior` that the state of `Auto` holds."""

    parts: State  # J posteriors, stacked
    prior_vars: jax.Array  # (J,): r
    evidence: Evidence
    discount: jax.Array | None

    @classmethod
    def prior(
        cls, part: Callable[[jax.Array], State], spec: Spec, discount: jax.Array | None
    ) -> Self:
        """`part` makes a posterior with σ = 1 from its λ. The last one's is that of `spec`."""
        # With many coordinates, early rewards look like noise, and a low ratio stops exploration.
        ratios = np.geomspace(LOWEST * spec.group_dim ** (1 / 3), HIGHEST, PARTS)
        prior_vars = spec.prior_var * jnp.asarray(ratios / HIGHEST, float)
        zeros = jnp.zeros_like(prior_vars)
        discount = None if discount is None else jnp.asarray(discount, float)
        evidence = Evidence.of(zeros, zeros, jnp.zeros(()))
        return cls(jax.vmap(part)(prior_vars), prior_vars, evidence, discount)

    def estimated(self, spec: Spec) -> Spec:
        """`spec`, with the present estimates of λ and σ."""
        noise_vars = self.evidence.noise_vars
        prior_var = self._average(noise_vars * self.prior_vars)
        return altered(
            spec,
            prior_var=prior_var,
            noise_sd=jnp.sqrt(self._average(noise_vars)),
            theta_bound=jnp.sqrt(spec.dim * prior_var),
            truth=Truth(theta_sd=jnp.sqrt(prior_var)),
        )

    @property
    def mean(self) -> jax.Array:
        return self._average(self._of_each("mean"))

    @property
    def covariance(self) -> jax.Array:
        apart = self._of_each("mean") - self.mean[None]
        within = self.evidence.noise_vars[:, None, None, None] * self._of_each("covariance")
        return self._average(within + apart[..., :, None] * apart[..., None, :])

    @property
    def information(self) -> jax.Array:
        return self._average(self.parts.information)

    def product(self, actions: Listed) -> Answers:
        def answers(part: State) -> Answers:
            product = part.product(actions)
            return Answers(product, part.means(actions, product), part.variances(actions, product))

        found = over_parts(answers, self.parts)
        return Answers(found.product, *cpu_barrier(found[1:]))

    def means(self, actions: Listed, product: Answers) -> jax.Array:
        return self._average(product.means)

    def variances(self, actions: Listed, product: Answers) -> jax.Array:
        apart = product.means - self.means(actions, product)[None]
        return self._average(self.evidence.noise_vars[:, None] * product.variances + apart**2)

    def draws(self, actions: Listed, product: Answers, normals: jax.Array) -> jax.Array:
        """Draws with the average of the parts' roots, which leaves out how their means differ."""
        own = product.product
        drawn = over_parts(lambda part, x: part.draws(actions, x, normals), self.parts, own)
        deviations = drawn - product.means
        noise_sds = jnp.sqrt(self.evidence.noise_vars)
        return self._average(product.means + noise_sds[:, None] * deviations)

    def observe(self, actions: Listed, product: Answers, arm: jax.Array, reward: jax.Array) -> Self:
        def observe(part: State, own: Answers) -> tuple[Any, jax.Array, jax.Array]:
            after = observed(part, actions, own.product, arm, reward, True)
            return after, reward - take(own.means, arm), take(own.variances, arm)

        return self._learnt(observe, product)

    def update(self, group: jax.Array, action: jax.Array, reward: jax.Array) -> Self:
        """As `Gaussian.update`."""

        def update(part: State, _: None) -> tuple[Any, jax.Array, jax.Array]:
            gaussian = part if isinstance(part, Gaussian) else part.gaussian
            mean, root = take(gaussian.mean, group), take(gaussian.root, group)
            variance = (transposed_times(root, action) ** 2).sum()
            return part.update(group, action, reward), reward - (mean * action).sum(), variance

        return self._learnt(update, None)

    def _learnt(
        self, step: Callable[..., tuple[State, jax.Array, jax.Array]], given: Answers | None
    ) -> Self:
        """`step` gives a part's next state, its surprise, and the variance of the played arm."""
        out_axes = _axes_of(self.parts), 0, 0
        parts, surprise, variance = over_parts(step, self.parts, given, out_axes=out_axes)
        evidence = self.evidence.after(surprise, variance, self.discount)
        return self._replace(parts=parts, evidence=evidence)

    def _of_each(self, name: str) -> jax.Array:
        return over_parts(attrgetter(name), self.parts)

    def _average(self, values: jax.Array) -> jax.Array:
        """Over the first axis, written out so that it vectorises over the others."""
        weights = self.evidence.weights
        return sum((weights[j] * values[j] for j in range(1, len(values))), weights[0] * values[0])


class Rescaled(Ridges):
    """A mixture of `Unitless` parts."""

    observe = None  # type: ignore[assignment]  # a part learns from no product

    def update(self, group: jax.Array, action: jax.Array, reward: jax.Array) -> Self:
        return self._learnt(lambda part, _: part.learnt(group, action, reward), None)


def over_parts(function: Callable[..., Any], parts: State, *more: Any, out_axes: Any = 0) -> Any:
    """`function` of each part, and of its row of each of `more`."""
    in_axes = _axes_of(parts), *[0] * len(more)
    return jax.vmap(function, in_axes, out_axes, axis_name=PART_AXIS)(parts, *more)


def _axes_of(parts: State) -> Any:
    """A fast path's form of the parts can have arrays that all share."""
    return getattr(parts, "axes", 0)
