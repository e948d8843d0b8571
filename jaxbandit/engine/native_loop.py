"""The paper's four rules under the ridge, played by the C++ loop of `native/src/loop.h`.

It takes a chunk of rounds in one call, and compiles nothing. If more than the regret is recorded,
JAX then goes through the same rounds with the arms that it has chosen, so no metric changes a run.
"""

import math
from functools import partial
from typing import Any

import jax
import numpy as np

from jaxbandit.base.component import altered
from jaxbandit.base.spec import Spec
from jaxbandit.base.threefry import FIRST_STREAM
from jaxbandit.base.ties import TOLERANCE
from jaxbandit.engine.draws import Draws
from jaxbandit.engine.family import Family
from jaxbandit.engine.feedback import Learner
from jaxbandit.engine.job import Job
from jaxbandit.engine.programs import Program
from jaxbandit.engine.rounds import Chunk, Run, first_tally
from jaxbandit.engine.tile import Lanes, Readings, measure_tile, packed, unpacked
from jaxbandit.engine.tiling import Widths
from jaxbandit.engine.tracing import has_users_code
from jaxbandit.envs.noise import Noise
from jaxbandit.models.protocol import SAMPLE_STREAM
from jaxbandit.models.ridge import FEW_ARMS, Ridge, suits_kernels
from jaxbandit.native.calls import call_now
from jaxbandit.native.library import narrowed
from jaxbandit.policies import radii
from jaxbandit.policies.greedy import Greedy
from jaxbandit.policies.oful import OFUL
from jaxbandit.policies.protocol import Policy
from jaxbandit.policies.rule import RuleState, model_of
from jaxbandit.policies.sieve import Sieved, SievedGreedy
from jaxbandit.policies.thompson import ThompsonSampling
from jaxbandit.policies.view import TIE_STREAM
from jaxbandit.posterior.catalogue import MOST_SHRINKAGE
from jaxbandit.posterior.gaussian import Gaussian
from jaxbandit.posterior.protocol import Usage

# As loop.h numbers them.
_RULES = {Greedy: 0, OFUL: 1, SievedGreedy: 2, Sieved: 2, ThompsonSampling: 3}
_REWARDS, _NOISE, _BERNOULLI = range(3)


def can_play(policy: Any, spec: Spec, usage: Usage) -> bool:
    if type(policy) not in _RULES or type(getattr(policy, "inner", Greedy())) is not Greedy:
        return False
    model = model_of(policy)
    plain = type(model) is Ridge and model.discount is None and not has_users_code(policy)
    return plain and usage.at_once and suits_kernels(spec, usage)


class NativeFamily(Family):
    """Its slots are NumPy arrays, in the layout of any other family's."""

    def __init__(self, job: Job, rows: list[int], leaders: list[int], device: Any) -> None:
        super().__init__(job, rows, leaders, device)
        policies: Any = [job.entries[row].policy for row in rows]
        specs = [altered(job.spec, prior_var=x.prior_var, noise_sd=x.noise_sd) for x in policies]
        settings = map(partial(_settings, job), policies, specs)
        self._settings = np.array(list(settings), job.dtype)
        self._scales = np.array([(x.prior_var, x.noise_sd) for x in specs], job.dtype)
        self._rule, self._reads = _RULES[type(policies[0])], job.entries[rows[0]].code.reads
        self.slots = self.leaders.size  # nothing is compiled for their number
        self._measures = len(job.metrics) > 1
        if not self._measures:  # only a pack need fit in the cache, so tiles can be wide
            self.widths = Widths(1, (16 * math.ceil(job.tiling.lanes / 4),))

    def prepare(self, chunk: Chunk, stored: np.ndarray) -> list[Program]:
        (count,) = self.widths.counts
        self._like = self._first(np.zeros(1, int))
        one, self.programs = packed(self._like, np), {}
        self._shapes = {k: np.broadcast_to(x, (self.slots, x.shape[1])) for k, x in one.items()}
        if self._measures:
            slots = {k: np.broadcast_to(x, (count, x.shape[1])) for k, x in one.items()}
            lanes = self._lanes(np.zeros(count, int), np.zeros((count, 1), int))
            arms = np.zeros((count, len(chunk.stored)), np.int32)
            looks = self._reads.model or self._reads.policy
            measure = partial(measure_tile, self.layout, self.tiler, looks)
            given = slots, arms, lanes, chunk, stored
            self.programs[count] = Program(measure, self._key, self.source, given, self.device)
        return list(self.programs.values())

    def _placed(self, slots: Any) -> Any:
        return jax.tree.map(np.array, slots)

    def _play_tile(self, lanes: Lanes, chunk: Chunk, stored: np.ndarray) -> Readings:
        count = int((np.asarray(lanes.target) >= 0).sum())
        targets, setting = lanes.target[:count], lanes.target % len(self.indices)
        if chunk.start:
            slots = {kind: rows[lanes.source[:count]] for kind, rows in self._before.items()}
        else:
            slots = packed(self._first(setting[:count]), np)
        run, values = unpacked(slots, self._like, np), {}
        given = self._settings[setting[:count]], lanes.replication[:count]
        run, regret, arms = self._played(run, *given, chunk, stored)
        if self._measures:
            place = np.minimum(np.arange(len(setting)), count - 1)  # the last run pads the tile
            before = jax.tree.map(lambda x: x[place], (slots, arms))
            measured = self.programs[len(place)].executable()(*before, lanes, chunk, stored)
            sums, finals, values = jax.tree.map(lambda x: np.asarray(x)[:count], measured)
            sums["regret"] = run.tally.sums["regret"]
            run = run._replace(tally=run.tally._replace(sums=sums, finals=finals))
        for kind, rows in packed(run, np).items():
            self._after[kind][targets] = rows
        posterior, no = run.learner.acting.posterior, np.zeros(count, bool)
        sound = np.isfinite(posterior.mean).all((1, 2)) & np.isfinite(posterior.information)
        values |= run.tally.finals | {"regret": regret}
        return Readings(values, run.tally.low, run.tally.high, sound, no, no, no)

    def _first(self, settings: np.ndarray) -> Run:
        """`start_run` for each of these settings."""
        job, spec, count = self.job, self.job.spec, len(settings)
        prior_var, noise_sd = self._scales[settings].T
        root = np.zeros((count, spec.groups, spec.group_dim, spec.group_dim), job.dtype)
        np.einsum("wkii->wki", root)[...] = np.sqrt(prior_var)[:, None, None]
        zero = np.zeros(count, job.dtype)
        posterior = Gaussian(np.zeros(root.shape[:3], job.dtype), root, noise_sd, zero)
        state = RuleState(posterior, zero.astype(np.int32), spec, zero + job.horizon)  # type: ignore[arg-type]
        tally = jax.tree.map(lambda x: np.repeat(x[None], count, 0), first_tally(self.layout))
        return Run(Learner(state, None, None), tally)

    def _played(
        self, run: Any, settings: np.ndarray, replication: Any, chunk: Chunk, stored: np.ndarray
    ) -> tuple[Run, np.ndarray, np.ndarray]:
        """The W runs after the chunk, their regrets (W, stored rounds) and their arms (W, C)."""
        job, spec, draws = self.job, self.job.spec, chunk.draws
        state, count = run.learner.acting, len(settings)
        rounds = min(len(chunk.stored), job.horizon - int(chunk.start))
        options = [
            self._rule,
            not (self._reads.draws or self._reads.state),  # a triangular root would show there
            _payment(draws),
            draws.available is not None,
            job.outline.fixed and (spec.groups > 1 or spec.num_arms > FEW_ARMS),
            rounds,
            FIRST_STREAM + TIE_STREAM,
            FIRST_STREAM + SAMPLE_STREAM,
        ]
        tally = (
            state.posterior.information,
            *run.tally.sums["regret"],
            run.tally.low,
            run.tally.high,
        )
        before = [state.posterior.root, state.posterior.mean, np.stack(tally, 1)]
        after = before = list(map(np.ascontiguousarray, before))  # these are copies of the slots
        regret = np.empty((count, len(stored)), job.dtype)
        arms = np.empty((count, len(chunk.stored)), np.int32)
        shared = [np.array(options).astype(np.int32), stored, *_arrays(draws, job.dtype)]

        # The runs that do not fill a pack may fit in a narrower one.
        whole = count - count % (job.kernels // np.dtype(job.dtype).itemsize)
        for part in (x for x in (slice(0, whole), slice(whole, count)) if x.start < x.stop):
            own = [x[part] for x in (*before, settings, replication)]
            width = narrowed(job.kernels, part.stop - part.start, job.dtype)
            results = [x[part] for x in (*after, regret, arms)]
            call_now("play", width, own + [x[None] for x in shared], results)

        root, mean, (information, total, lost, low, high) = *after[:2], after[2].T
        posterior = state.posterior._replace(mean=mean, root=root, information=information)
        state = state._replace(posterior=posterior, observations=state.observations + rounds)
        sums = run.tally.sums | {"regret": (total, lost)}
        recorded = run.tally._replace(sums=sums, low=low, high=high)
        return Run(Learner(state, None, None), recorded), regret, arms


def _settings(job: Job, policy: Policy, spec: Spec) -> tuple[Any, ...]:
    """One setting's numbers. TS's inflation takes the place of a radius."""
    radius = getattr(policy, "radius", getattr(policy, "inflation", 0.0))
    terms = 0, 0, radius
    if isinstance(radius, str):
        terms = 1, *radii.terms(*radii.parsed(radius, job.horizon), spec)
    limits = TOLERANCE, MOST_SHRINKAGE[job.dtype]
    return getattr(policy, "alpha", 0.0), *terms, spec.noise_sd, spec.norm, *limits


def _payment(draws: Draws) -> int:
    if not isinstance(draws.payment, Noise):
        return _REWARDS
    return _BERNOULLI if draws.payment.bernoulli else _NOISE


def _arrays(draws: Draws, dtype: str) -> list[np.ndarray]:
    """The chunk's draws, where they lie. Each starts with the axes (replication, round)."""
    actions = np.asarray(draws.actions.array)
    blocks = actions.reshape(*actions.shape[:2], *[1] * (5 - actions.ndim), *actions.shape[2:])
    payment = draws.payment
    payment = np.asarray(payment.draw)[..., None] if isinstance(payment, Noise) else payment
    available = np.ones((1, 1, 1)) if draws.available is None else draws.available
    rest = draws.means, payment, draws.best, np.asarray(available, dtype), draws.key
    return [blocks, *map(np.asarray, rest)]
