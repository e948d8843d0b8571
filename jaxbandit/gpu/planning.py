"""How a GPU plays a job's settings.

A *narrow* job is so small that launching kernels takes longer than running them. Its rules are then
compiled into one program, and its rates share no runs, since a second pass would cost as much as
the first. Any other job is bound by memory traffic, so it reads each ridge once for several rounds.
"""

import math

from jaxbandit.base.spec import Spec
from jaxbandit.engine.devices import Hardware
from jaxbandit.engine.job import Entry
from jaxbandit.engine.tiling import Footprint, budget
from jaxbandit.gpu.lookahead import Lookahead
from jaxbandit.gpu.packed import Packing
from jaxbandit.models.ridge import Ridge
from jaxbandit.policies.rule import Rule, assumed, model_of
from jaxbandit.posterior.protocol import FastPath
from jaxbandit.posterior.window import Windowed

# Moving this much state takes a data-centre GPU about as long as a round's kernels take to launch.
_NARROW_BYTES = 32 << 20
# From here on, a window's own two matrices are smaller than the root.
_LEAST_WINDOW_DIM = 48
# A rule with no use for widths still gains from a fast path up to this many arms.
_FEW_ARMS = 16
# With fewer groups, the block that is updated is most of what a round reads anyway.
_MANY_GROUPS = 4


def is_narrow(sizes: Footprint, hardware: Hardware, settings: int, replications: int) -> bool:
    return settings * math.ceil(replications / hardware.workers) * sizes.state <= _NARROW_BYTES


def fast_path(
    entry: Entry, spec: Spec, dtype: str, sizes: Footprint, hardware: Hardware, narrow: bool
) -> FastPath | None:
    """For a ridge that learns each reward in its own round. None for any other policy."""
    rule, reads = entry.policy, entry.code.reads
    if not (isinstance(rule, Rule) and type(model := model_of(rule)) is Ridge):
        return None
    if model.discount is not None or spec.continuous:
        return None
    few, one_each = spec.num_arms <= _FEW_ARMS, spec.num_arms == spec.groups
    # All three multiply every arm by its block of the root, as widths need anyway.
    if narrow:  # its roots stay in the card's cache, and only kernels count
        return Packing() if reads.widths or few or one_each else None
    path: FastPath = Lookahead()
    pays = spec.groups >= _MANY_GROUPS and (reads.widths or (reads.draws and one_each))
    if spec.groups == 1:
        path, pays = Windowed(), spec.dim >= _LEAST_WINDOW_DIM and (reads.widths or few)
        pays = pays and _window_suffices(assumed(rule, spec), dtype)
    return path if pays and path.rounds * sizes.drawn <= budget(hardware).draw_bytes else None


def _window_suffices(spec: Spec, dtype: str) -> bool:
    """Whether a window's subtraction keeps 3 digits of a variance in float32, or 7 in float64.

    Its 16 rounds can shrink a variance by 16·gain², and it loses that factor of its precision.
    """
    gain = spec.norm * math.sqrt(spec.prior_var) / spec.noise_sd
    return gain <= (20 if dtype == "float32" else 5000)
