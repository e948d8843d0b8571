"""The unit ball, and any other ellipsoid."""

from typing import Any

import jax.numpy as jnp
import numpy as np

from jaxbandit.core.checks import SCALE, SIZE, check_room, finite_array
from jaxbandit.core.component import Param, assign, checked, data, expand, param
from jaxbandit.core.spec import Spec
from jaxbandit.envs.linear import Linear
from jaxbandit.errors import InputError


class Ball(Linear):
    """Every vector up to the length `norm` is an action.

    Greedy, Thompson sampling, OFUL and Sieved Greedy can be run on it. The first two choose in
    closed form. The others take the eigenvectors of Σ, beyond d = 20 from LAPACK, for which the
    simulation leaves one core free. To break ties, such as those at θ̂ = 0, they first move θ̂ in a
    random direction, by 1.5·10⁻⁸ of max ⟨θ̂, a⟩ + ρ max ‖a‖_Σ (3.5·10⁻⁴ in float32). Their arm is
    the exact one for that θ̂; `policies/ball.py` has the method.

    Args:
        axes: for an ellipsoid, the actions norm · `axes` @ u for all ‖u‖ ≤ 1. It is an invertible
            (d, d) matrix, or its diagonal: the d half-lengths along the coordinates.

    Example:
        >>> import jaxbandit as jb
        >>> env = jb.envs.Ball(2, theta=[0.6, 0.8], noise_sd=1e-3)
        >>> results = jb.simulate(env, jb.OFUL(1.0), 50, replications=1, record=["action"])
        >>> results.data["action"].values[0, 0, -1].round(2).tolist()
        [0.6, 0.8]
    """

    dim: int = param(default=2, check=SIZE)
    norm: Param = param(default=1.0, check=SCALE)
    axes: Any = data(default=None, kw_only=True)

    def __post_init__(self) -> None:
        if self.axes is not None:
            check_room("axes", self.axes)
            nested = np.ndim(np.array(self.axes, object)) > 1
            axes = finite_array("axes", self.axes, *("d", "d")[: 1 + nested])
            for dim in expand(checked("dim", self.dim, SIZE)):
                if set(axes.shape) != {dim}:
                    raise InputError(
                        f"axes has shape {axes.shape}, but dim is {dim}. Give dim lengths, or a "
                        "dim × dim matrix."
                    )
            check_room("The matrix of axes", [axes.flat[:dim]] * dim)
            assign(self, axes=axes if nested else finite_array("axes", np.diag(axes), "d", "d"))
        super().__post_init__()
        if self.axes is not None and np.linalg.matrix_rank(self.axes) < len(self.axes):
            raise InputError("axes makes a flat ellipsoid. Leave out the flat directions.")

    def sizes(self) -> Spec:
        # While a round is traced, only the sizes are read, and the axes are not numbers yet.
        known = isinstance(self.axes, np.ndarray)
        longest = float(np.linalg.norm(self.axes, 2)) if known else 1.0
        return Spec(self.dim, self.dim, self.norm * longest, continuous=True)

    def fixed_actions(self) -> Any:
        return self.norm * (jnp.eye(self.dim) if self.axes is None else self.axes.T)
