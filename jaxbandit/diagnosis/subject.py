"""What a diagnosis knows of one setting."""

from typing import NamedTuple

from jaxbandit.diagnosis.guarantees import Guarantee
from jaxbandit.diagnosis.traces import Trace
from jaxbandit.policies.protocol import Policy


class Subject(NamedTuple):
    """One setting, with what was measured and what is proved."""

    label: str
    policy: Policy
    trace: Trace
    proved: Guarantee | None  # None unless the policy ranks arms
