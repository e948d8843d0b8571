"""How a GPU plays a job's settings.

A *narrow* job is so small that launching kernels takes longer than running them. Its rules are then
compiled into one program, and its rates share no runs, since a second pass would cost as much as
the first. Any other job is bound by memory traffic, so it reads each ridge once for several rounds.
"""

import contextlib
import math
from collections.abc import Iterator
from contextvars import ContextVar
from typing import Any

from jaxbandit.base.spec import Spec
from jaxbandit.engine.devices import Hardware
from jaxbandit.engine.job import Entry
from jaxbandit.engine.tiling import Footprint
from jaxbandit.gpu.lookahead import Lookahead
from jaxbandit.gpu.packed import Packing
from jaxbandit.models.ridge import FEW_ARMS, Ridge
from jaxbandit.policies.rule import model_of
from jaxbandit.posterior.protocol import FastPath, Usage

# Moving this much state takes a data-centre GPU about as long as a round's kernels take to launch.
_NARROW_BYTES = 32 << 20
# A GPU keeps no root in a cache, so a window pays once its own two matrices are smaller.
WINDOW_DIM = 48
# With fewer groups, the block that is updated is most of what a round reads anyway.
_MANY_GROUPS = 4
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


def fast_path(entry: Entry, spec: Spec, usage: Usage, narrow: bool) -> FastPath | None:
    """For a ridge that has none of its own, and learns each reward in its round."""
    rule: Any = entry.policy
    model, one_each = model_of(rule), spec.num_arms == spec.groups
    if type(model) is not Ridge or model.discount or spec.continuous or not usage.at_once:
        return None
    # Both multiply every arm by its block of the root, as widths need anyway.
    if narrow:  # its roots stay in the card's cache, and only kernels count
        return Packing() if usage.widths or one_each or spec.num_arms <= FEW_ARMS else None
    pays = spec.groups >= _MANY_GROUPS and (usage.widths or (entry.code.reads.draws and one_each))
    return Lookahead() if pays and Lookahead().rounds <= usage.most_rounds else None
