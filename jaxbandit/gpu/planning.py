"""How a GPU plays a job's settings.

A *narrow* job is so small that launching kernels takes longer than running them. Its rules are then
compiled into one program, and its rates share no runs, since a second pass would cost as much as
the first. Any other job is bound by memory traffic, so it reads each ridge once for several rounds.
"""

import contextlib
import math
from collections.abc import Iterator
from contextvars import ContextVar

from jaxbandit.engine.devices import Hardware
from jaxbandit.engine.tiling import Footprint

# Moving this much state takes a data-centre GPU about as long as a round's kernels take to launch.
_NARROW_BYTES = 32 << 20
_wide: ContextVar[bool | None] = ContextVar("wide", default=None)


@contextlib.contextmanager
def planned_as(wide: bool) -> Iterator[None]:
    """Whatever a job's size, so that a check takes the same paths on any number of cards."""
    token = _wide.set(wide)
    try:
        yield
    finally:
        _wide.reset(token)


def is_narrow(sizes: Footprint, hardware: Hardware, settings: int, replications: int) -> bool:
    if (wide := _wide.get()) is not None:
        return not wide
    return settings * math.ceil(replications / hardware.workers) * sizes.state <= _NARROW_BYTES
