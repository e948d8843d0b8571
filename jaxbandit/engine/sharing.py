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

from jaxbandit.base.arrays import FEW_ARMS
from jaxbandit.base.component import altered
from jaxbandit.base.spec import Spec
from jaxbandit.engine.job import Entry
from jaxbandit.policies.greedy import Greedy
from jaxbandit.policies.oful import OFUL
from jaxbandit.policies.rule import learning
from jaxbandit.policies.sieve import Sieved, SievedGreedy


def program_of(entry: Entry) -> Any:
    """Equal for the settings that one compiled program can play."""
    leaves, structure = jax.tree.flatten(entry.policy)
    return structure, tuple(map(np.shape, leaves)), entry.fast_path, entry.tiler


def rate_of(entry: Entry) -> float:
    return entry.policy.alpha if isinstance(entry.policy, Sieved) else entry.rate or 0.0


def families(entries: Sequence[Entry], share: bool) -> list[tuple[list[int], list[int]]]:
    """For each program, its rows of `entries`, sorted for sharing, and each one's first leader."""
    grouped: dict[Any, list[tuple[Any, ...]]] = {}
    for row, entry in enumerate(entries):
        policy, rest = entry.policy, list[Any]([1, row])
        # Rate 1 breaks ties as OFUL does, not by the inner rule, so it follows no lower rate.
        if share and isinstance(policy, Sieved) and np.float32(policy.alpha) < 1:
            leaves = jax.tree.leaves(altered(policy, alpha=0.0))
            rest = [0, *(np.asarray(leaf).tobytes() for leaf in leaves)]
        grouped.setdefault(program_of(entry), []).append((tuple(rest), rate_of(entry), row))
    found = []
    for family in map(sorted, grouped.values()):
        first: dict[Any, int] = {}
        leaders = [first.setdefault(rest, place) for place, (rest, _, _) in enumerate(family)]
        found.append(([row for _, _, row in family], leaders))
    return found


def as_sieves(entries: Sequence[Entry], spec: Spec, fixed: bool, cpu: bool) -> list[Entry]:
    """`entries`, with greedy and OFUL as Sieved Greedy at the rates 0 and 1, where that is safe.

    On a CPU, a run must be the same bit for bit whether or not a sieve is run beside it. Fixed arms
    turn the last bit into another choice, so few always take the sieve's program, and many never.
    """
    always = cpu and fixed and (spec.num_arms <= FEW_ARMS or spec.continuous)
    sieves: Any = (x for x in entries if type(x.policy) is SievedGreedy and not x.code.users)
    sieve = next((x for x in sieves if not (always and isinstance(x.policy.radius, str))), None)
    # In these two layouts, an update rounds the same whether or not the widths were computed.
    alike = spec.groups == spec.num_arms or (spec.groups == 1 and spec.dim >= 64)

    def moved(entry: Entry) -> Entry:
        rule: Any = entry.policy
        safe = not cpu or (not fixed and (alike or entry.code.reads.widths))
        wanted = always or (sieve and safe and entry.fast_path == sieve.fast_path)
        if not wanted or entry.code.users or type(rule) not in (Greedy, OFUL):
            return entry
        host = sieve or entry._replace(policy=SievedGreedy(radius=1.0))
        own = {"alpha": 1.0, "radius": rule.radius} if type(rule) is OFUL else {"alpha": 0.0}
        return entry._replace(policy=altered(host.policy, **own, **learning(rule)), code=host.code)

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
