"""The variables that `record=` can name."""

from collections.abc import Sequence

from jaxbandit.errors import InputError, suggest
from jaxbandit.metrics.basic import PROBES, Probe
from jaxbandit.metrics.diagnostics import diagnostics


def probes_for(record: Sequence[str]) -> dict[str, Probe]:
    """The probe behind each name."""
    known = PROBES | diagnostics()
    for name in record:
        if name not in known:
            raise InputError(f"Cannot record {name!r}. {suggest(name, known)}")
    return {name: known[name] for name in record}
