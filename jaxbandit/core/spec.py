"""What an environment tells a policy before the first round."""

import dataclasses
from typing import Any, NamedTuple

import jax

from jaxbandit.core.checks import FRACTION, SCALE, SCALE_OR_ZERO, SIZE, Range, check_flag
from jaxbandit.core.component import Component, Param, Scalar, assign, checked, derived, param
from jaxbandit.errors import InputError


class Truth(NamedTuple):
    """How a built-in environment really makes its rewards, whatever policies are told."""

    theta_sd: Scalar = 0.0  # of each coordinate; 0 for a fixed θ
    noise_scale: Scalar = 0.0  # the least σ at which the noise is sub-Gaussian
    centred_normal: bool = False  # θ and the noise are both normal, with mean 0
    linear: bool = True
    moving: bool = False  # θ changes within a replication


class Spec(Component):
    """The sizes of a problem, and the inputs of the confidence radii.

    Attributes:
        num_arms: n, the arms in a round, available or not.
        dim: d, the length of θ over all groups.
        norm: a, a bound on the length of an action.
        groups: k. With k > 1, θ has k blocks of d/k numbers, and the arms come in k runs of n/k;
            the j-th run touches only the j-th block.
        prior_var: λ for policies that do not set their own.
        noise_sd: σ for policies that do not set their own.
        theta_bound: a bound on ‖θ‖, up to a Gaussian tail. Defaults to √(dλ).
        isotropic: whether actions point in all directions alike. Σ then stays well conditioned,
            and float32 is accurate for longer.
        continuous: whether the actions are all points of an ellipsoid, as in `Ball`. `num_arms` is
            then d, for its axes.
        typical_norm: the root mean square of the actions' lengths, if it is well below `norm`.
        lag: the most choices whose rewards can be outstanding: `delay` + `batch` − 1.
        revealed: the share of rounds whose reward is shown, if that is not all of them.
        truth: set by the built-in environments, so that `jb.theory` gives no bound that does not
            apply. Without it, a problem is taken to follow the paper's model.
    """

    num_arms: int = param(check=SIZE)
    dim: int = param(check=SIZE)
    norm: Param = param(check=SCALE_OR_ZERO)
    groups: int = param(default=1, check=SIZE, kw_only=True)
    prior_var: Param = param(default=1.0, check=SCALE, kw_only=True)
    noise_sd: Param = param(default=1.0, check=SCALE_OR_ZERO, kw_only=True)
    theta_bound: Param = param(default=None, check=SCALE_OR_ZERO, kw_only=True)
    isotropic: bool = param(default=False, check=lambda _, flag: bool(flag), kw_only=True)
    continuous: bool | None = param(default=None, check=check_flag, kw_only=True)
    typical_norm: Any = derived(None)
    lag: int = derived(0)
    revealed: Any = derived(None)
    truth: Truth | None = derived(None)
    # For `init`, the engine puts the arms here if they never change, and False if they do.
    _fixed: Any = dataclasses.field(
        default=None, init=False, repr=False, metadata={"data": True, "derived": True}
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.dim % self.groups or self.num_arms % self.groups:
            raise InputError(
                f"groups ({self.groups}) must divide both dim ({self.dim}) and num_arms "
                f"({self.num_arms}). Pad a smaller group with arms that are never available."
            )
        if self.continuous and (self.groups, self.num_arms) != (1, self.dim):
            raise InputError("With continuous=True, num_arms must equal dim, and groups must be 1.")
        assign(self, lag=Range(0, whole=True)("lag", self.lag))
        for name, check in (("typical_norm", SCALE_OR_ZERO), ("revealed", FRACTION)):
            if getattr(self, name) is not None:
                assign(self, **{name: checked(name, getattr(self, name), check)})
        if self.theta_bound is None:
            assign(self, theta_bound=(self.dim * self.prior_var) ** 0.5)

    @property
    def group_dim(self) -> int:
        """The length of one block of θ."""
        return self.dim // self.groups

    @property
    def actions(self) -> jax.Array | None:
        """In a policy's or a model's `init`: the arms (n, d), if they are the same in every round.

        `simulate`, `run` and `rollout` fill it in. Otherwise it is None.
        """
        return self._fixed.dense(self.groups) if self._fixed else None


MOVING = "theta moves"


def misfit(spec: Spec) -> str | None:
    """Why the rewards are known not to follow the paper's model with this σ, if they are."""
    if (truth := spec.truth) is None:
        return None
    if not truth.linear:
        return "the means are not linear in the actions"
    if truth.moving:
        return MOVING
    if truth.noise_scale > spec.noise_sd:
        return "the noise is not sub-Gaussian at the policy's sigma"
    return None


def typical(squares: Any) -> Scalar:
    """`Spec.typical_norm` from squared lengths. It is rounded, so their order has no effect."""
    length = squares.mean() ** 0.5
    return length if isinstance(length, jax.Array) else float(f"{length:.3g}")
