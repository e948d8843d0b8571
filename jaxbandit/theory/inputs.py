"""Checking the arguments that the formulas share."""

from jaxbandit.base import limits
from jaxbandit.base.checks import SCALE, Range
from jaxbandit.base.component import count
from jaxbandit.base.spec import Spec
from jaxbandit.errors import InputError
from jaxbandit.policies import radii


def check_problem(spec: Spec, horizon: int) -> None:
    """Refuse anything but one noisy problem and a whole number of rounds."""
    if not isinstance(spec, Spec) or count(spec) > 1:
        raise InputError(f"spec must be the Spec of one problem, such as env.spec; got {spec!r}.")
    if not spec.noise_sd:
        raise InputError(
            "The bounds need noise_sd > 0. Give a Spec with the σ that the policy assumes."
        )
    SCALE("noise_sd", spec.noise_sd)
    Range(1, whole=True, limit=limits.SCALE)("horizon", horizon)


def radius_value(radius: radii.Radius, spec: Spec, horizon: int, name: str = "radius") -> float:
    """The number that a radius stands for; it may not depend on the data."""
    value = radii.evaluate(radii.check_radius(name, radius), spec, float(horizon))
    if isinstance(value, str):
        raise InputError(
            f"{name}={radius!r} changes with the data, and the paper's bounds need a constant. "
            "Give a number, or a name such as 'rho'."
        )
    return float(value)
