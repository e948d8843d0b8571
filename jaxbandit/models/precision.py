"""Whether float32 keeps a model's widths within 1%, and its means within 0.1 posterior SD.

The answer is part of each setting's id, so it cannot change.
Any model is judged as a ridge.
"""

import math

from jaxbandit.base.spec import Spec


def float32_suffices(spec: Spec, horizon: int, discounted: bool = False) -> bool:
    """Whether float32 serves a posterior with `spec`'s λ and σ for `horizon` rounds.

    `gain` is the signal-to-noise ratio of one reward. After T pulls of one arm, Σ has shrunk by
    T·gain² along it, and the next pull moves the root by a fraction 1/(gain·T^1.5) of its largest
    entry, which float32 loses below 6e-8. If actions point everywhere, all entries shrink together,
    and what is left is the rounding of θ̂, which grows as T·gain in posterior SDs.
    """
    scale = max(math.sqrt(spec.prior_var), spec.theta_bound / math.sqrt(spec.dim))
    gain = max(1.0, spec.norm * scale / spec.noise_sd)
    if spec.continuous:  # there, the choice is only as exact as the root of the rounding error
        return False
    if not all(1e-6 < size < 1e6 for size in (spec.norm, spec.noise_sd, scale)):
        return False
    if spec.isotropic and not discounted:
        return horizon * gain <= 1e6 and horizon * gain * gain <= 1e7
    return horizon**1.5 * gain <= 2e5 and horizon * gain * gain <= 1e6


def float32_holds_rewards(spec: Spec) -> bool:
    """Whether the squares of an environment's rewards are well inside float32's range."""
    return 1e-6 < spec.norm * spec.theta_bound + spec.noise_sd < 1e6
