"""Linear Thompson sampling."""

import jax

from jaxbandit.core.component import Param
from jaxbandit.policies.rule import Rule
from jaxbandit.policies.view import View


class ThompsonSampling(Rule):
    """Draws one θ̃ ~ N(θ̂, ι²Σ) a round, and plays the best arm for it (Algorithm 2).

    Args:
        inflation: ι. 1 samples the posterior itself. The name of a radius, such as "rho",
            inflates by that radius, as the worst-case analysis needs.
    """

    inflation: Param = 1.0

    def worth(self, view: View) -> jax.Array:
        return view.sample(inflation=self.inflation)
