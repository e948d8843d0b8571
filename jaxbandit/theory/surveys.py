"""The properties of a problem that the bounds depend on, estimated from its rounds."""

from typing import NamedTuple

import numpy as np

from jaxbandit.core import limits
from jaxbandit.core.checks import COUNT, POSITIVE, SEED, Range
from jaxbandit.core.component import expand
from jaxbandit.core.machine import host_memory
from jaxbandit.envs.protocol import Environment
from jaxbandit.errors import InputError, size_text
from jaxbandit.theory.estimates import Estimate, average, jackknife
from jaxbandit.theory.gaps import dense, gaps
from jaxbandit.theory.sampling import Sampler

_MOST_ROUNDS = 2000
# A level z enters the margin constant only with this many gaps below it: a 10% error.
_ENOUGH_GAPS = 100
# Means are linear in the actions if the best θ leaves less than this share of their size.
_LINEAR = 1e-5


class _Sample(NamedTuple):
    """The rounds of one replication. A survey stacks them, so each array gains a first axis."""

    gaps: np.ndarray  # (T,)
    crowded: np.ndarray  # (T,): whether an inner point has a reward inside the gap
    best: np.ndarray  # (T, p): A*
    group: np.ndarray  # (T,): the group of A*
    nearest: np.ndarray  # (k,): the least regret that each group has had
    gram: np.ndarray  # (k, p, p): Σ aaᵀ over all available arms
    moment: np.ndarray  # (k, p): Σ a · mean
    energy: np.ndarray  # (): Σ mean²
    longest: np.ndarray  # (): the largest squared length of an action


class Survey:
    """What `survey` returns. Estimates are named tuples of `value` and `se`.

    Probabilities and expectations are over rounds and replications, and so over θ if each
    replication draws its own. Standard errors are over replications.

    Attributes:
        gaps: (replication, round): Δ_t, the best mean reward less the next distinct one of an
            extremal point. It is infinite in a round that has no such point.
    """

    gaps: np.ndarray

    def __init__(self, samples: list[_Sample], action_sets: list[np.ndarray]) -> None:
        self._samples = stacked = _Sample(*map(np.stack, zip(*samples, strict=True)))
        self.gaps = stacked.gaps
        sums = stacked.gram, stacked.moment, stacked.energy
        self._structure = Structure(
            linear=all(map(_fits, *sums)),
            one_theta=_fits(*(x.sum(0) for x in sums)),
            crowded=bool(stacked.crowded.any()),
            longest=float(np.sqrt(stacked.longest.max())),
            action_sets=action_sets,
        )

    def __repr__(self) -> str:
        return "Survey({} replications × {} rounds)".format(*self.gaps.shape)

    def gap_probability(self, delta: float) -> Estimate:
        """q_δ = P(Δ ≤ δ) (Definition 2)."""
        return average((self.gaps <= POSITIVE("delta", delta)).mean(1))

    def margin(self, delta: float) -> Estimate:
        """c₀, the largest P(Δ ≤ z)/z for z ≤ δ (Assumption 2).

        z runs over δ and the levels that have at least 100 gaps up to them. If `margin_exponent`
        is below 1 the true c₀ is infinite, and this grows with the sample.
        """
        small = np.sort(self.gaps[self.gaps <= POSITIVE("delta", delta)])
        levels = np.append(small[_ENOUGH_GAPS - 1 :], delta)
        level = levels[(np.searchsorted(small, levels, "right") / levels).argmax()]
        return average((self.gaps <= level).mean(1) / level)

    def margin_exponent(self, delta: float) -> Estimate:
        """τ in P(Δ ≤ z) = c₀z^τ for z ≤ δ (Remark 11): 1/E[log(δ/Δ) | Δ ≤ δ].

        That is its maximum-likelihood estimate. It is infinite if no gap is below δ. The paper's τ
        is the limit at 0, so a smaller δ comes closer to it.
        """
        small = self.gaps <= POSITIVE("delta", delta)
        if not small.any():
            return Estimate(np.inf, np.nan)
        depths = np.log(delta / np.where(small, self.gaps, delta))
        return jackknife(np.divide, small.sum(1), depths.sum(1))

    def near_optimal_groups(self, delta: float) -> tuple[int, ...]:
        """The groups, from 0, that had an arm within δ of the best in some round (Definition 9)."""
        near = self._samples.nearest.min(0) <= POSITIVE("delta", delta)
        return tuple(np.flatnonzero(near).tolist())

    def diversity(self, delta: float) -> tuple[Estimate, Estimate]:
        """υ = λ_min(E Υ) and ψ = √‖E(Υ − E Υ)²‖, for Υ = A*A*ᵀ·1(Δ ≥ δ) (Assumption 4).

        Both are on the near-optimal groups. The least eigenvalue of a sample is biased low, by
        about 2√(p/N) of itself for N best arms in a group of p numbers.
        """
        samples, groups = self._samples, self.near_optimal_groups(delta)
        first, second = np.zeros((2, len(self.gaps), len(groups), *samples.gram.shape[2:]))
        for row, place in np.ndindex(first.shape[:2]):
            best = samples.best[
                row, (samples.group[row] == groups[place]) & (self.gaps[row] >= delta)
            ]
            first[row, place] = best.T @ best
            second[row, place] = (best * (best * best).sum(1, keepdims=True)).T @ best

        def upsilon(mean: np.ndarray) -> float:
            values = np.linalg.eigvalsh(mean)
            return values.min() if values.min() > 1e-12 * values.max() else 0.0

        def psi(mean: np.ndarray, square: np.ndarray) -> float:
            return np.sqrt(np.abs(np.linalg.eigvalsh(square - mean @ mean)).max())

        first, second = first / self.gaps.shape[1], second / self.gaps.shape[1]
        return jackknife(upsilon, first), jackknife(psi, first, second)


class Structure(NamedTuple):
    """What the same rounds show of the paper's model."""

    linear: bool  # whether each replication has a θ that gives all its means
    one_theta: bool  # whether the same θ gives the means of all replications
    crowded: bool  # whether a policy that plays inner points can have a regret inside the gap
    longest: float  # the length of the longest action
    action_sets: list[np.ndarray]  # (n, d) for each replication; none if they ever change


def survey(
    env: Environment, horizon: int | None = None, replications: int = 20, seed: int = 0
) -> Survey:
    """Look at the rounds that `simulate` would play with this seed, with no policy.

    It pools them, so it assumes that action sets have the same law in every round. Sampling error
    biases the margin c₀ up and the diversity υ down, and both make a bound larger.

    Args:
        horizon: the rounds to look at in each replication. Defaults to at most 2000.

    Example:
        >>> import jaxbandit as jb
        >>> found = jb.theory.survey(jb.envs.SharedContext(3, 2), horizon=100, replications=4)
        >>> found.gaps.shape, found.near_optimal_groups(delta=0.1)
        ((4, 100), (0, 1, 2))
    """
    if not isinstance(env, Environment) or len(expand(env)) > 1:
        raise InputError(
            f"env must be one Environment, with one value for each parameter; got {env!r}."
        )
    (env,) = expand(env)
    if env.spec.continuous:
        raise InputError(
            "A survey measures the gaps between listed arms, and on a ball every gap is 0. Use "
            "diagnose, or the gap-independent bounds."
        )
    if horizon is None:
        horizon = min(env.default_horizon, _MOST_ROUNDS)
    rounds = Range(1, env.max_horizon or limits.ROUNDS.most, whole=True)("horizon", horizon)
    seed, count, spec = SEED("seed", seed), COUNT("replications", replications), env.spec
    limits.SURVEYED.check("The number of rounds to survey, over all replications,", rounds * count)
    size = spec.group_dim
    need = 32 * (count * (spec.dim * size + rounds * size) + spec.num_arms * size)
    if need > host_memory():
        raise InputError(
            f"This survey needs about {size_text(need)} of memory, and there is "
            f"{size_text(host_memory())}. Use fewer replications, or a smaller problem."
        )
    sampler = Sampler(env, seed)
    each, sets = zip(*(_sample(sampler, rounds, row) for row in range(count)), strict=True)
    fixed = rounds > 1 and all(actions is not None for actions in sets)
    return Survey(list(each), [dense(actions) for actions in sets] if fixed else [])


def structure_of(found: Survey) -> Structure:
    return vars(found)["_structure"]


def _sample(sampler: Sampler, rounds: int, replication: int) -> tuple[_Sample, np.ndarray | None]:
    """One replication, and its (k, m, p) actions if all are there in every round."""
    spec = sampler.spec
    shape = (spec.groups, spec.num_arms // spec.groups, spec.group_dim)
    by_round, nearest, sums = [], np.full(spec.groups, np.inf), [np.zeros(())] * 3
    first, fixed, longest = None, True, 0.0
    for drawn in sampler.chunks(rounds, replication):
        count = len(drawn.means)
        if drawn.revealed is not None:
            raise InputError(
                "A replayed log does not have the mean rewards of the arms that were not played, "
                "and the paper's quantities need them. Use a generated problem or a table."
            )
        mask = True if drawn.available is None else drawn.available
        available = np.broadcast_to(mask, drawn.means.shape)
        padding = (1,) * (4 - drawn.actions.ndim)
        blocks = drawn.actions.reshape(count, *padding, *drawn.actions.shape[1:])
        actions = np.broadcast_to(blocks, (count, *shape))
        present = np.where(available.reshape(count, *shape[:2], 1), actions, 0)
        means = np.where(available, drawn.means, 0)
        if not (available.any(1).all() and np.isfinite(present).all() and np.isfinite(means).all()):
            raise InputError(
                f"Replication {replication} has a round with no available arm, or with an action "
                "or a mean that is not finite. Correct the environment's draw."
            )
        offered = np.where(available, means, -np.inf)
        regrets = offered.max(1, keepdims=True) - offered
        group, place = np.divmod(regrets.argmin(1), shape[1])
        best = actions[np.arange(count), group, place]
        by_round.append((*gaps(present, means, available), best, group))
        nearest = np.minimum(nearest, regrets.reshape(count, *shape[:2]).min((0, 2)))
        rows = present.swapaxes(0, 1).reshape(spec.groups, -1, spec.group_dim)
        paid = means.reshape(count, *shape[:2]).swapaxes(0, 1).reshape(spec.groups, -1, 1)
        terms = rows.mT @ rows, (rows.mT @ paid)[..., 0], (means * means).sum()
        sums = [total + term for total, term in zip(sums, terms, strict=True)]
        longest = max(longest, (present * present).sum(-1).max())
        first = actions[0].copy() if first is None else first
        fixed = fixed and bool(available.all() and (actions == first).all())
    columns = [np.concatenate(column) for column in zip(*by_round, strict=True)]
    return _Sample._make([*columns, nearest, *sums, np.array(longest)]), first if fixed else None


def _fits(gram: np.ndarray, moment: np.ndarray, energy: np.ndarray) -> bool:
    """Whether least squares explains the means, from its normal equations."""
    # Without the scaling, a coordinate in large units would hide the others.
    scale = np.sqrt(np.einsum("kpp->kp", gram))
    scale = np.where(scale > 0, scale, 1)
    values, vectors = np.linalg.eigh(gram / scale[:, :, None] / scale[:, None, :])
    parts = np.einsum("kpq,kp->kq", vectors, moment / scale)
    spanned = values > 1e-13 * values.max()
    return bool(energy - (parts[spanned] ** 2 / values[spanned]).sum() <= _LINEAR**2 * energy)
