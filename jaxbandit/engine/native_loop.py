"""The paper's four rules under the ridge, played by the C++ loop of `native/src/loop.h`.

It takes a chunk of rounds in one call, on NumPy arrays, so nothing is compiled for it.

If more than the regret is recorded, JAX then goes through the same rounds with the arms that the
loop has chosen. So a metric does not change a run.
"""

from collections.abc import Sequence
from functools import partial
from typing import Any

import jax
import numpy as np

from jaxbandit.core import ties
from jaxbandit.core.component import altered
from jaxbandit.engine.batch import Batch, Readings, Slots, measure_batch, packed, unpacked
from jaxbandit.engine.chunk import Chunk, Run, first_tally
from jaxbandit.engine.devices import Device
from jaxbandit.engine.draws import Draws
from jaxbandit.engine.fixed_arms import MOST_SHRINKAGE, VERY_FEW_ARMS
from jaxbandit.engine.group import SettingGroup
from jaxbandit.engine.job import Arrays, Job, PlannedSetting
from jaxbandit.engine.job_shape import Widths
from jaxbandit.engine.programs import Program
from jaxbandit.engine.round import Learner
from jaxbandit.envs.noise import Noise
from jaxbandit.models.ridge import Gaussian
from jaxbandit.native.kernels import build_for, call_now
from jaxbandit.policies import radii
from jaxbandit.policies.greedy import Greedy
from jaxbandit.policies.oful import OFUL
from jaxbandit.policies.protocol import Policy
from jaxbandit.policies.rule import RuleState
from jaxbandit.policies.sieve import Sieved, SievedGreedy
from jaxbandit.policies.thompson import ThompsonSampling

# As loop.h numbers them.
_RULES = {Greedy: 0, OFUL: 1, SievedGreedy: 2, Sieved: 2, ThompsonSampling: 3}
_REWARDS, _NOISE, _BERNOULLI = range(3)


def has_rule(policy: Policy) -> bool:
    return type(policy) in _RULES and type(getattr(policy, "inner", Greedy())) is Greedy


class NativeLoop:
    """For settings of one rule. Every array of its runs starts with an axis of W runs."""

    def __init__(self, job: Job, settings: Sequence[PlannedSetting]) -> None:
        self._job = job
        table = [_settings_of(job, setting) for setting in settings]
        self.settings = {name: np.array([x[name] for x in table], job.dtype) for name in table[0]}
        policies: Any = [setting.policy for setting in settings]
        self._prior_vars = np.array([x.prior_var for x in policies], job.dtype)

    def first_states(self, rows: np.ndarray) -> RuleState:
        """As `Rule.init`."""
        job, spec = self._job, self._job.spec
        prior_var, noise_sd = self._prior_vars[rows], self.settings["noise_sd"][rows]
        mean: Any = np.zeros((len(rows), spec.groups, spec.group_dim), job.dtype)
        root = (mean + np.sqrt(prior_var)[:, None, None])[..., None] * np.eye(
            spec.group_dim, dtype=job.dtype
        )
        zero = np.zeros_like(noise_sd)
        posterior = Gaussian(mean, root, noise_sd, zero)
        return RuleState(posterior, zero.astype(np.int32), spec, zero + job.horizon)

    def play(
        self,
        run: Any,
        rows: np.ndarray,
        replication: np.ndarray,
        chunk: Chunk,
        stored: np.ndarray,
    ) -> tuple[Run, np.ndarray, np.ndarray]:
        """The runs after the chunk, their regrets (W, stored rounds) and their arms (W, rounds)."""
        job, state, count = self._job, run.learner.acting, len(rows)
        rounds = min(len(chunk.stored), job.horizon - int(chunk.start))
        tally = run.tally.sums["regret"] + (run.tally.low, run.tally.high)
        tally = np.stack([state.posterior.information, *tally], 1)
        root, mean = map(np.ascontiguousarray, (state.posterior.root, state.posterior.mean))
        regret, arms = (np.empty((count, rounds), kind) for kind in (job.dtype, np.int32))
        own = np.stack([x[rows] for x in self.settings.values()], 1), replication
        shared = _arrays(chunk.draws, job.dtype)

        # The runs that do not fill a pack may fit in a narrower one.
        whole = count - count % (job.kernels // root.itemsize)
        for part in (x for x in (slice(0, whole), slice(whole, count)) if x.start < x.stop):
            kind = build_for(job.kernels, part.stop - part.start, job.dtype)
            arguments = [x[part] for x in own] + [x[None] for x in shared]
            results = [x[part] for x in (root, mean, tally, regret, arms)]
            call_now("play", kind, arguments, results)  # the first three are read too

        information, total, lost, low, high = tally.T
        posterior = state.posterior._replace(mean=mean, root=root, information=information)
        state = state._replace(posterior=posterior, observations=state.observations + rounds)
        sums = run.tally.sums | {"regret": (total, lost)}
        recorded = run.tally._replace(sums=sums, low=low, high=high)
        return Run(Learner(state), recorded), regret[:, stored], arms


def _settings_of(job: Job, setting: PlannedSetting) -> dict[str, Any]:
    """The fields of `Settings` in loop.h, in their order."""
    policy: Any = setting.policy
    spec = altered(job.spec, prior_var=policy.prior_var, noise_sd=policy.noise_sd)
    # TS's inflation stands for a radius.
    radius: Any = getattr(policy, "radius", getattr(policy, "inflation", 0.0))
    terms: tuple[Any, Any] = 0, radius
    if isinstance(radius, str):
        terms = radii.terms(*radii.parsed(radius, job.horizon), spec)
    # For greedy, correcting the means of one group would cost as much as computing them.
    pays = spec.groups > 1 or (spec.num_arms > VERY_FEW_ARMS and type(policy) is not Greedy)
    shows_the_root = setting.code.reads.draws or setting.code.reads.state
    return {
        "rule": _RULES[type(policy)],
        "payment": _payment(job.draw_shapes.shapes),
        "triangular": spec.group_dim > 1 and not shows_the_root,
        "keeps_arms": job.draw_shapes.fixed and pays and type(policy) is not ThompsonSampling,
        "weight": isinstance(radius, str),
        "inside": terms[0],
        "add": terms[1],
        "alpha": getattr(policy, "alpha", 0.0),
        "noise_sd": spec.noise_sd,
        "norm": spec.norm,
        "tolerance": ties.TOLERANCE,
        "most_shrinkage": MOST_SHRINKAGE[job.dtype],
    }


def _payment(draws: Draws) -> int:
    if not isinstance(draws.payment, Noise):
        return _REWARDS
    return _BERNOULLI if draws.payment.bernoulli else _NOISE


def _arrays(draws: Draws, dtype: str) -> list[np.ndarray]:
    """The chunk's draws, where they lie. Each starts with the axes (replication, round)."""
    actions = np.asarray(draws.actions.array)
    blocks = actions.reshape(*actions.shape[:2], *[1] * (5 - actions.ndim), *actions.shape[2:])
    payment: Any = draws.payment
    payment = np.asarray(payment.draw)[..., None] if isinstance(payment, Noise) else payment
    available = np.ones((1, 1, 1)) if draws.available is None else draws.available
    rest = draws.means, payment, draws.best, np.asarray(available, dtype), draws.key
    return [blocks, *map(np.asarray, rest)]


_WORK = 1 << 31  # multiplications in one call, which Ctrl-C waits for


class NativeGroup(SettingGroup):
    """Its slots are NumPy arrays, in the layout of any other group's."""

    def __init__(self, job: Job, rows: list[int], leaders: list[int], device: Device) -> None:
        super().__init__(job, rows, leaders, device)
        self._loop = NativeLoop(job, [job.settings[row] for row in rows])
        self._reads, self._measures = job.settings[rows[0]].code.reads, len(job.metrics) > 1
        self.slots = self.known.leaders.size  # nothing is compiled for their number
        if not self._measures:  # only a pack need fit in the cache, so a batch can be wide
            work = job.shape.rounds * (job.spec.num_arms + job.spec.dim) * job.spec.group_dim
            most = min(4 * job.shape.width, max(1, _WORK // work))
            self.widths = Widths(1, (most + -most % 16,))

    def prepare(self, chunk: Chunk, stored: np.ndarray) -> list[Program]:
        def copies(count: int) -> Any:
            one = packed(self._like, np)
            return {kind: np.broadcast_to(x, (count, x.shape[1])) for kind, x in one.items()}

        (count,), self._like = self.widths.counts, self._first(np.zeros(1, int))
        self._shapes, self.programs = copies(self.slots), {}
        if self._measures:
            batch = self._batch(np.zeros(count, int), np.zeros((count, 1), int))
            arms = np.zeros((count, len(chunk.stored)), np.int32)
            looks = self._reads.model or self._reads.policy
            measure = partial(measure_batch, self.layout, self.batcher, looks)
            given = copies(count), arms, batch, chunk, stored
            self.programs[count] = Program(measure, self._key, self.source, given, self.device)
        return list(self.programs.values())

    def load(self, saved: Arrays | None) -> None:
        super().load(saved)
        if saved is not None:  # XLA may have made it
            root = unpacked(self._before, self._like, np).learner.acting.posterior.root
            self._loop.settings["triangular"] *= not np.triu(root, 1).any()

    def _placed(self, slots: Slots | Arrays) -> Slots:
        return jax.tree.map(np.array, slots)

    def _play_batch(self, batch: Batch, chunk: Chunk, stored: np.ndarray) -> Readings:
        real = np.asarray(batch.target) >= 0  # those that only pad come last
        replication, source, target = (np.asarray(x)[real] for x in batch[1:])
        rows = target % len(self.rows)

        def before() -> Slots:
            if not chunk.start:
                return packed(self._first(rows), np)
            return {kind: slots[source] for kind, slots in self._before.items()}

        run = unpacked(before(), self._like, np)  # which the loop overwrites
        run, regret, arms = self._loop.play(run, rows, replication, chunk, stored)
        tally, values = run.tally, {}
        if self._measures:
            arms = np.pad(arms, [(0, 0), (0, len(chunk.stored) - arms.shape[1])])
            padded = jax.tree.map(lambda x: x[real.cumsum() - 1], (before(), arms))
            measured = self.programs[len(real)].executable()(*padded, batch, chunk, stored)
            own, values = jax.tree.map(lambda x: np.asarray(x)[real], measured)
            sums = own.sums | {"regret": tally.sums["regret"]}
            tally = tally._replace(sums=sums, finals=own.finals)
        for kind, slots in packed(run._replace(tally=tally), np).items():
            self._after[kind][target] = slots
        posterior = run.learner.acting.posterior
        sound = np.isfinite(posterior.mean).all((1, 2)) & np.isfinite(posterior.information)
        never = np.zeros_like(sound)
        values |= tally.finals | {"regret": regret}
        return Readings(values, {}, tally.low, tally.high, sound, never, never, never)

    def _first(self, rows: np.ndarray) -> Run:
        """`start_run` for each of these `rows` of the group's settings."""
        tally = jax.tree.map(lambda x: x[None].repeat(len(rows), 0), first_tally(self.layout))
        return Run(Learner(self._loop.first_states(rows)), tally)
