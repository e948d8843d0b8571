"""Which runs need simulating, when sieving rates that decide alike share a trajectory.

A run at rate α that has picked arm a would have picked it at every rate up to a's survival ratio
(U(a) − B)/(max U − B): a higher rate removes other arms, and a was the favourite. So the settings
that differ only in α are sorted by it. A *leader* is simulated; a *follower* takes the results of
a leader with a lower rate, for as long as their choices are the same.
"""

from collections.abc import Sequence
from typing import Any

import jax
import numpy as np

from jaxbandit.core.component import altered
from jaxbandit.engine.job import PlannedSetting
from jaxbandit.policies.greedy import Greedy
from jaxbandit.policies.learning import learning
from jaxbandit.policies.oful import OFUL
from jaxbandit.policies.sieve import Sieved, SievedGreedy
from jaxbandit.policies.stopped import player_of


def program_of(entry: PlannedSetting) -> Any:
    """Equal for the settings that one compiled program can play."""
    leaves, structure = jax.tree.flatten(entry.policy)
    return structure, tuple(map(np.shape, leaves)), entry.fast_path, entry.batcher, entry.one_ridge


def rate_of(entry: PlannedSetting) -> float:
    player = player_of(entry.policy)
    return player.alpha if isinstance(player, Sieved) else entry.rate or 0.0


def setting_groups(
    entries: Sequence[PlannedSetting], share: bool
) -> list[tuple[list[int], list[int]]]:
    """For each program, its rows of `entries`, sorted for sharing, and each one's first leader."""
    grouped: dict[Any, list[tuple[Any, ...]]] = {}
    for row, entry in enumerate(entries):
        policy, player, rest = entry.policy, player_of(entry.policy), list[Any]([1, row])
        # Rate 1 breaks ties as OFUL does, not by the inner rule, so it follows no lower rate.
        if share and isinstance(player, Sieved) and np.float32(player.alpha) < 1:
            test = None if player is policy else altered(policy, inner=None)
            leaves = jax.tree.leaves((altered(player, alpha=0.0), test))
            rest = [0, *(np.asarray(leaf).tobytes() for leaf in leaves)]
        grouped.setdefault(program_of(entry), []).append((tuple(rest), rate_of(entry), row))
    found = []
    for group in map(sorted, grouped.values()):
        first: dict[Any, int] = {}
        leaders = [first.setdefault(rest, place) for place, (rest, _, _) in enumerate(group)]
        found.append(([row for _, _, row in group], leaders))
    return found


def as_sieves(entries: Sequence[PlannedSetting], always: bool) -> list[PlannedSetting]:
    """`entries`, with greedy and OFUL as the rates 0 and 1 of a Sieved Greedy among them.

    With `always`, they become sieves even if there is none.
    """
    sieves: Any = (x for x in entries if type(x.policy) is SievedGreedy and not x.code.users)
    sieve = next((x for x in sieves if not (always and isinstance(x.policy.radius, str))), None)

    def moved(entry: PlannedSetting) -> PlannedSetting:
        rule: Any = entry.policy
        alike = sieve and ((entry.native and sieve.native) or entry.fast_path == sieve.fast_path)
        if not (always or alike) or entry.code.users or type(rule) not in (Greedy, OFUL):
            return entry
        host = sieve or entry._replace(policy=SievedGreedy(radius=1.0))
        own = {"alpha": 1.0, "radius": rule.radius} if type(rule) is OFUL else {"alpha": 0.0}
        policy = altered(host.policy, **own, **learning(rule))
        return entry._replace(policy=policy, code=host.code, fast_path=host.fast_path)

    return [moved(entry) for entry in entries]


def diverged(leaders: np.ndarray, alphas: np.ndarray, high: np.ndarray) -> np.ndarray:
    """(replication, setting): the followers whose rate is above what their leader's run covers."""
    following = leaders != np.arange(leaders.shape[1])
    return following & (alphas > np.take_along_axis(high, leaders, 1))


def regroup(
    leaders: np.ndarray, rerun: np.ndarray, alphas: np.ndarray, high: np.ndarray
) -> np.ndarray:
    """New leaders after the reruns: one follows the next lower rate if their choices agreed."""
    new = leaders.copy()
    for row, place in np.argwhere(rerun).tolist():
        neighbour = new[row, place - 1]
        agreed = rerun[row, place - 1] and alphas[place] <= high[row, neighbour]
        new[row, place] = neighbour if agreed else place
    return new
