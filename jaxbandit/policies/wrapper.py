"""What a sieve shares with the rule inside it: one model, and the numbers for named radii."""

from typing import Any

import jax

from jaxbandit.base.component import Scalar, altered
from jaxbandit.base.spec import Spec
from jaxbandit.errors import InputError
from jaxbandit.policies import radii
from jaxbandit.policies.rule import Rule, learning
from jaxbandit.policies.view import View


class Wrapper(Rule):
    """A rule that takes its worths from another. A subclass has a `radius` of its own."""

    inner: Rule

    def __post_init__(self) -> None:
        if not isinstance(self.inner, Rule) or isinstance(self.inner, Wrapper):
            raise InputError(
                "inner must be a rule that ranks arms and is not sieved already, such as "
                f"ThompsonSampling() or Roful(worth); got {self.inner!r}."
            )
        if type(self.inner).init is not Rule.init:
            raise InputError(
                f"{type(self.inner).__name__} overrides init, but inside a sieve it has no state "
                "of its own. Override init in a subclass of Sieved instead."
            )
        super().__post_init__()

    def worth(self, view: View) -> jax.Array:
        """What the survivors are ranked by: the inner rule's worths."""
        return self._jb_inner()._jb_in_a_sieve(view)

    def _jb_inner(self) -> Rule:
        shared = {k: x for k, x in learning(self).items() if k in learning(self.inner)}
        return altered(self.inner, **shared)

    def _jb_radii(self, spec: Spec, horizon: Scalar) -> dict[str, Any]:
        inner, radius = self.inner, vars(self)["radius"]
        inner = altered(inner, **inner._jb_radii(spec, horizon))
        inflation = getattr(inner, "inflation", 1.0)
        if isinstance(inflation, str):
            if isinstance(radius, str) and radius in radii.PRIMED.values():
                raise InputError(
                    f"radius={radius!r} needs a constant inflation; got {inflation!r}."
                )
            inflation = 1.0
        return {"inner": inner, "radius": radii.evaluate(radius, spec, horizon, inflation)}
