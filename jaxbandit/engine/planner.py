"""The planner: which fast path each setting takes. None changes an answer beyond rounding.

On a GPU, a job is small if launching kernels takes longer than running them. Its rules are then
compiled into one program, and its rates share no runs, since a second pass would cost as much as
the first. A large job is bound by memory traffic, so it reads each ridge once for several rounds.
"""

import contextlib
import dataclasses
import math
from collections.abc import Hashable, Iterator, Sequence
from contextvars import ContextVar
from typing import NamedTuple

from jaxbandit.core.spec import Spec
from jaxbandit.engine import native_loop
from jaxbandit.engine.batch import Batcher, OneByOne
from jaxbandit.engine.devices import Hardware
from jaxbandit.engine.fast_path import EachPart, FastPath
from jaxbandit.engine.fixed_arms import VERY_FEW_ARMS, FixedArms
from jaxbandit.engine.gpu.bundles import Bundled
from jaxbandit.engine.gpu.lookahead import Lookahead
from jaxbandit.engine.gpu.merged import merged
from jaxbandit.engine.gpu.packed import Packing
from jaxbandit.engine.job import Groups, PlannedSetting
from jaxbandit.engine.job_shape import BUNDLE, RunSizes
from jaxbandit.engine.lanes import Lanes
from jaxbandit.engine.sharing import as_sieves, setting_groups
from jaxbandit.engine.tracing import Code, has_users_code
from jaxbandit.engine.window import Windowed
from jaxbandit.models.gaussian import keeps_our_methods
from jaxbandit.models.mixture import PARTS, Mixture
from jaxbandit.models.ridge import Ridge
from jaxbandit.policies.learning import SCALES, model_of
from jaxbandit.policies.protocol import Policy
from jaxbandit.policies.rule import Rule, assumed
from jaxbandit.policies.stopped import player_of

# A window saves passes over the root. That pays once the root outgrows a core's cache; a GPU keeps
# none in a cache, so there it pays once the window's own two matrices are smaller.
_WINDOW_DIM = {"cpu": 256, "large gpu": 48, "small gpu": math.inf}
# With larger blocks, the kernels wait for memory, and a window is quicker.
_LARGEST_BLOCK = 512
_SMALLEST_BLOCK = 8  # for a rule in JAX: below it, XLA's own code is quicker
_MOST_ENTRIES = 1 << 20  # of a run's root. A pack has 16 roots, however few runs there are.
# With fewer groups, the block that is updated is most of what a round reads anyway.
_MANY_GROUPS = 4


# Moving this much state takes a data-centre GPU about as long as a round's kernels take to launch.
_SMALL_BYTES = 32 << 20
_large: ContextVar[bool | None] = ContextVar("large", default=None)
_without: ContextVar[str] = ContextVar("without", default="")


class Work(NamedTuple):
    """What the settings of a job have in common."""

    spec: Spec
    dtype: str
    device: str  # from `kind_of`
    kernels: bool  # whether the C++ kernels are in use
    fixed: bool  # whether a replication has the same arms in every round
    at_once: bool  # whether every reward is learnt in its own round
    most_rounds: int  # whose draws fit in memory together


def kind_of(hardware: Hardware, sizes: RunSizes, settings: int, replications: int) -> str:
    """One of "cpu", "small gpu" and "large gpu"."""
    if hardware.is_cpu:
        return "cpu"
    if (large := _large.get()) is None:
        large = settings * math.ceil(replications / hardware.workers) * sizes.state > _SMALL_BYTES
    return "large gpu" if large else "small gpu"


@contextlib.contextmanager
def planned_as(large: bool | None = None, without: str = "") -> Iterator[None]:
    """Plan a GPU's jobs as `large` ones, or `without` one of its paths, named by its class.

    The first lets a check take the same paths on any number of cards. The second is for timing.
    """
    tokens = _large.set(large), _without.set(without)
    try:
        yield
    finally:
        _large.reset(tokens[0])
        _without.reset(tokens[1])


def planned(
    settings: Sequence[PlannedSetting], work: Work, share: bool
) -> tuple[list[PlannedSetting], Groups]:
    """The settings with their fast paths, and the groups of them that one program plays.

    Without `share`, every setting is simulated by itself.
    """
    ways: dict[Hashable, PlannedSetting] = {}
    found = []
    for each in settings:
        scales = (getattr(player_of(each.policy), name, None) for name in SCALES)
        key = id(each.code), *(x for x in scales if isinstance(x, float))  # all that a path needs
        way = ways[key] = ways.get(key) or _with_its_path(each, work)
        found.append(
            way._replace(label=each.label, name=each.name, rate=each.rate, policy=each.policy)
        )

    # A metric that reads the policy would see the leader's rate. One that reads the view would see
    # another rule's radius, if the rule is played by another's program.
    spec, cpu, small = work.spec, work.device == "cpu", work.device == "small gpu"
    share = share and not any(each.code.reads.policy for each in found)
    # On a CPU a run must not depend on its company, and only here does a sieve round as they do.
    alike = not cpu or (spec.groups == 1 and spec.dim >= 64 and not work.fixed)
    always = cpu and bool(spec.continuous)  # or rounding would grow, and part α = 0 from greedy
    if share and (alike or always) and not any(each.code.reads.view for each in found):
        found = as_sieves(found, always)
        if small and not spec.continuous and _without.get() != "Merged":
            found = merged(found)
    return found, setting_groups(found, share and not small)


def _with_its_path(setting: PlannedSetting, work: Work) -> PlannedSetting:
    policy, code, batcher = setting.policy, setting.code, Batcher()
    if work.device != "cpu":
        batcher = Bundled(work.device == "small gpu", 1 if _without.get() == "Bundled" else BUNDLE)
    elif code.parts[0].branches:
        batcher = OneByOne()
    one_ridge = _has_one_ridge(policy, code, work)
    if one_ridge:  # whose widths and covariances the test reads
        widths = code.reads.widths or not _has_many_fixed_arms(work)
        code = code._replace(reads=dataclasses.replace(code.reads, widths=widths, draws=True))
    path = _fast_path(player_of(policy), code, work)  # after the native loop, metrics use it
    return setting._replace(
        fast_path=None if type(path).__name__ == _without.get() else path,
        batcher=batcher,
        native=_is_native(policy, work),
        one_ridge=one_ridge,
    )


def _is_native(policy: Policy, work: Work) -> bool:
    """Whether the C++ loop plays it. It would not call a method that a user has replaced."""
    if not (isinstance(policy, Rule) and native_loop.has_rule(policy)):
        return False
    model = model_of(policy)
    plain = type(model) is Ridge and model.discount is None and not has_users_code([policy, model])
    return plain and work.at_once and _suits_kernels(work)


def _has_one_ridge(policy: Policy, code: Code, work: Work) -> bool:
    """Whether the rule inside `Stopped` keeps the very ridge that the test needs."""
    rule = player_of(policy)
    if rule is policy or not isinstance(rule, Rule) or type(rule).init is not Rule.init:
        return False
    model, scales = model_of(rule), (rule.prior_var, rule.noise_sd)
    same = scales == (work.spec.prior_var, work.spec.noise_sd)
    return same and type(model) is Ridge and model.discount is None and not code.reads.state


def _fast_path(policy: Policy, code: Code, work: Work) -> FastPath | None:
    """How JAX keeps the posterior, if not as it is."""
    if not isinstance(policy, Rule) or code.reads.state:  # a metric must not see another form
        return None
    model, work = model_of(policy), work._replace(spec=assumed(policy, work.spec))
    if not (isinstance(model, Ridge) and keeps_our_methods(model)):
        return None
    rescaled = isinstance(model, Mixture) and model.rescale
    if model.discount is not None or work.spec.continuous or rescaled:
        return None
    # A rule with a costly branch is played one run at a time, and the kernels take many.
    together = work.kernels and not code.parts[0].branches
    if isinstance(model, Mixture):
        # A late reward's surprise is worked out from the root, which the kernels keep otherwise.
        part = _in_any_round(code, work._replace(kernels=together and work.at_once), PARTS)
        return part and EachPart(part)
    if (path := _in_any_round(code, work._replace(kernels=together))) or not work.at_once:
        return path
    return _in_windows(code, work) or (_on_a_gpu(code, work) if type(model) is Ridge else None)


def _in_any_round(code: Code, work: Work, ridges: int = 1) -> FastPath | None:
    """The paths that take a late reward too."""
    spec = work.spec
    if _has_many_fixed_arms(work):
        cpu = work.device == "cpu"
        return FixedArms(keeps_means=code.reads.widths) if cpu else FixedArms(per_arm=0)
    if _suits_kernels(work) and spec.group_dim >= _SMALLEST_BLOCK:
        return Lanes(not code.reads.draws, code.reads.widths, lanes_per_run=ridges)
    return None


def _in_windows(code: Code, work: Work) -> FastPath | None:
    spec, window = work.spec, Windowed()
    # A window multiplies every arm by the root, as widths need anyway.
    no_waste = code.reads.widths or spec.num_arms <= VERY_FEW_ARMS
    pays = no_waste and spec.dim >= _WINDOW_DIM[work.device]
    fits = spec.groups == 1 and window.rounds <= work.most_rounds
    # Its 16 rounds can shrink a variance by 16·gain², and its subtraction loses that factor. These
    # limits leave 3 digits in float32, and 7 in float64.
    gain = spec.norm * math.sqrt(spec.prior_var) / spec.noise_sd
    return window if pays and fits and gain <= (20 if work.dtype == "float32" else 5000) else None


def _on_a_gpu(code: Code, work: Work) -> FastPath | None:
    """Both multiply every arm by its block of the root, as widths need anyway."""
    spec, reads = work.spec, code.reads
    one_each = spec.num_arms == spec.groups
    if work.device == "small gpu":  # its roots stay in the card's cache, and only kernels count
        return Packing() if reads.widths or one_each or spec.num_arms <= VERY_FEW_ARMS else None
    pays = spec.groups >= _MANY_GROUPS and (reads.widths or (reads.draws and one_each))
    fits = work.device == "large gpu" and Lookahead().rounds <= work.most_rounds
    return Lookahead() if pays and fits else None


def _has_many_fixed_arms(work: Work) -> bool:
    return work.spec.groups == 1 and work.fixed and work.spec.num_arms > VERY_FEW_ARMS


def _suits_kernels(work: Work) -> bool:
    spec = work.spec
    small = spec.group_dim <= _LARGEST_BLOCK and spec.dim * spec.group_dim <= _MOST_ENTRIES
    return work.kernels and small and not spec.continuous
