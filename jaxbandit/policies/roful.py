"""Randomised OFUL: a policy made of a worth function."""

import dataclasses
from collections.abc import Callable

import jax

from jaxbandit.core.component import Param, assign, checked, held
from jaxbandit.errors import InputError
from jaxbandit.policies.rule import Rule
from jaxbandit.policies.view import View


class Roful(Rule):
    """Plays the available arm with the highest `worth(view, **params)` (Algorithm 1).

    Args:
        worth: takes a `View` of the round, and returns one number for each arm.
        radius: ρ in the view's bounds: a number, or the name of a formula.
        params: the worth function's own numbers, by name. They can be swept and tuned.

    Example:
        >>> import jaxbandit as jb
        >>> def bonus(view, scale):
        ...     return view.mean + scale * view.width
        >>> policy = jb.Roful(bonus, params={"scale": [0.5, 1.0]})
        >>> results = jb.simulate(jb.envs.Sphere(3, 2), {"bonus": policy}, horizon=20)
        >>> results.summary()["scale"].tolist()
        [0.5, 1.0]
    """

    worth: Callable[..., jax.Array] = dataclasses.field()  # in place of the method
    radius: Param = "rho"
    params: dict[str, Param] = dataclasses.field(default_factory=dict)

    def __post_init__(self) -> None:
        if isinstance(other := getattr(held(self, "worth"), "__self__", None), Roful):
            assign(self, worth=held(other, "worth"))  # as `dataclasses.replace` hands it over
        super().__post_init__()
        if not callable(self.worth):
            raise InputError(f"worth must be a function of a View; got {self.worth!r}.")
        if not hasattr(self.params, "items"):
            raise InputError(f"params must be a dict of numbers by name; got {self.params!r}.")
        assign(self, params={name: checked(name, value) for name, value in self.params.items()})

    def _jb_evaluate(self, view: View) -> jax.Array:
        return held(self, "worth")(view, **self.params)
