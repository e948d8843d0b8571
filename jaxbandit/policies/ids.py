"""Information-directed sampling."""

import jax
import jax.numpy as jnp

from jaxbandit.core import limits
from jaxbandit.core.arrays import matmul
from jaxbandit.core.checks import Range
from jaxbandit.core.component import Param, param
from jaxbandit.core.ties import levelled
from jaxbandit.policies.rule import Rule
from jaxbandit.policies.view import View, scale_of

_TINY = 1e-30  # arms that tell nothing are then ranked by their regret


class IDS(Rule):
    """Plays the lowest Δ²/v: squared expected regret, over the information on which arm is best.

    This is the variance-based variant of Russo and Van Roy (2018), estimated from posterior draws:
    Δ(a) = E[max μ − μ(a)] and v(a) = Var E[μ(a) | best arm]. Like `LinMAB.py` of
    github.com/DBaudry/Information_Directed_Sampling, it plays the best single arm, where the
    paper mixes two.

    Args:
        inflation: ι; the draws come from N(θ̂, ι²Σ). A number, or the name of a radius.
        samples: the draws in each round. Each costs as much as a round of Thompson sampling.
    """

    inflation: Param = 1.0
    samples: int = param(default=32, check=Range(2, whole=True, limit=limits.SAMPLES))

    def worth(self, view: View) -> jax.Array:
        draws = view.sample(self.samples, inflation=self.inflation)  # (samples, n)
        draws = jax.vmap(lambda x: levelled(x, view.available, scale_of(view, x)))(draws)
        offered = jnp.where(view.available[None], draws, -jnp.inf)
        regret = (offered.max(1, keepdims=True) - draws).mean(0)
        # Draws with the same best arm form a class, named by that arm or, if there are more arms
        # than draws, by its first draw. The work is then never quadratic in the larger number.
        best = offered.argmax(1)
        if len(view.available) > self.samples:
            best = (best[:, None] == best[None]).argmax(1)
        member = jax.nn.one_hot(best, min(draws.shape), dtype=draws.dtype, axis=0)
        sizes = member.sum(1, keepdims=True)
        sums = matmul(member, draws - draws.mean(0, keepdims=True))  # (classes, n)
        # A class of all the draws has the sum 0, but for rounding.
        between = jnp.where(sizes < self.samples, sums * sums / jnp.maximum(sizes, 1), 0)
        return -regret / jnp.sqrt(between.sum(0) / self.samples + _TINY)
