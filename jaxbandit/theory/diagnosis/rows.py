"""One row of a diagnosis: an estimate, what it is compared with, and the verdict."""

import math
from typing import NamedTuple

from jaxbandit.theory.diagnosis.traces import LEVEL
from jaxbandit.theory.estimates import Estimate


class Finding(NamedTuple):
    """One row. `holds` is "yes", "no", or "" if there is nothing to check."""

    quantity: str
    estimate: float
    se: float = math.nan
    needs: str = ""
    reference: float = math.nan
    holds: str = ""
    note: str = ""


def compared(
    quantity: str, found: Estimate, needs: str, reference: float, count: int, note: str
) -> Finding:
    """A row that fails only if a t-test on `count` replications says so."""
    from scipy.special import stdtrit

    excess = found.value - reference if needs == "<=" else reference - found.value
    allowed = stdtrit(max(count - 1, 1), 1 - LEVEL) * found.se
    holds = "yes" if excess <= 0 or excess <= allowed else "no" if excess > allowed else ""
    return Finding(quantity, *found, needs, reference, holds, note)


def positive(quantity: str, found: Estimate, note: str) -> Finding:
    holds = "" if math.isnan(found.value) else word(found.value > 0)
    return Finding(quantity, *found, ">", 0.0, holds, note)


def word(holds: bool) -> str:
    return "yes" if holds else "no"
