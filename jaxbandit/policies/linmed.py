"""LinMED: minimum empirical divergence, for linear rewards."""

import jax
import jax.numpy as jnp

from jaxbandit import random
from jaxbandit.core.actions import Listed
from jaxbandit.core.arrays import coarse, while_loop
from jaxbandit.core.checks import FRACTION
from jaxbandit.core.component import Param, param
from jaxbandit.core.optimal_design import with_more_of
from jaxbandit.policies.choice import evenly, favourite
from jaxbandit.policies.rule import Rule
from jaxbandit.policies.view import View

_TINY = 1e-30  # stands in for a zero that would be divided by
_RIDGE = 1e-6  # the design ignores a direction in which no squared length is above this share


class LinMED(Rule):
    """Plays an arm with a probability proportional to q · f (Balagopalan and Jun, 2025).

    With â the greedy arm and Δ the estimated gap to it, f = exp(−Δ²/(ρ²‖a − â‖²_Σ)). The weights
    q put `greedy_weight` on â, half the rest on a design for the arms √f · a, and the other half on
    all arms alike. It follows `LinMED.py` of the authors' code, with its defaults
    (github.com/Kapilan-Balagopalan/Linear-Bandit-Algorithms).

    Args:
        radius: ρ, which is √γ in the source: a number, or the name of a formula.
        greedy_weight: in [0, 1]. The authors use 0.99, 0.9 and 0.5.
    """

    radius: Param = "logdet:0.01"
    greedy_weight: Param = param(default=0.99, check=FRACTION)

    def worth(self, view: View) -> jax.Array:
        # Gumbel's trick: among any subset of arms, each wins in proportion to its probability.
        logs = _log_chances(self, view)
        return logs - jnp.log(-jnp.log(random.uniform(view.key, logs.shape)))

    def _jb_probabilities(self, view: View, among: jax.Array) -> jax.Array:
        return jax.nn.softmax(_log_chances(self, view), where=among)


def _log_chances(rule: LinMED, view: View) -> jax.Array:
    leads = favourite(view, view.mean)
    even = evenly(view.available)
    gap = jnp.where(leads | ~view.available, 0, view.best(view.mean) - view.mean)
    log_f = -(gap**2) / jnp.maximum((view.radius * view.gap_width(leads.argmax())) ** 2, _TINY)
    blocks = Listed(view.actions).blocks
    design = even
    if blocks.shape[1] > 2 * blocks.shape[2]:  # with fewer arms, the source takes each once
        lengths = jnp.where(view.available, jnp.exp(log_f / 2), 0)
        design = _design(blocks * lengths.reshape(view.spec.groups, -1, 1), even)
    rest = (1 - rule.greedy_weight) * (design + even) / 2
    weights = jnp.where(leads, rest + rule.greedy_weight, rest)
    return jnp.log(weights) + log_f


def _design(blocks: jax.Array, otherwise: jax.Array) -> jax.Array:
    """Probabilities (n,) that are nearly G-optimal for the arms `blocks` (k, m, p)."""
    longest = jnp.maximum((blocks**2).sum(-1).max(), _TINY)
    counts = jax.vmap(_counts)(blocks / jnp.sqrt(_RIDGE * longest)).ravel()
    return jnp.where(counts.sum() > 0, counts / jnp.maximum(counts.sum(), 1), otherwise)


def _counts(arms: jax.Array) -> jax.Array:
    """How often each of `arms` (m, p) is taken, the highest aᵀV⁻¹a first, until none is above 1.

    V starts as I, and gains aaᵀ from each arm taken. The arms are kept whitened by it.
    """

    def add(state: tuple[jax.Array, jax.Array]) -> tuple[jax.Array, jax.Array]:
        arms, counts = state
        best = coarse((arms**2).sum(-1)).argmax()
        return with_more_of(arms, best), counts.at[best].add(1)

    start = arms, jnp.zeros(len(arms), arms.dtype)
    return while_loop(lambda state: (state[0] ** 2).sum(-1).max() > 1, add, start)[1]
