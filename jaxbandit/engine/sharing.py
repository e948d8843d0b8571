"""Which runs need simulating, when sieving rates that decide alike share a trajectory.

A run at rate α that has picked arm a would have picked it at every rate up to a's survival ratio
(U(a) − B)/(max U − B): a higher rate removes other arms, and a was the favourite. So the settings
that differ only in α are sorted by it. A *leader* is simulated; a *follower* takes the results of
a leader with a lower rate, for as long as their choices are the same.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxbandit.base.component import altered
from jaxbandit.engine.job import Entry, Job
from jaxbandit.engine.tracing import combined
from jaxbandit.policies.merged import can_merge, merged
from jaxbandit.policies.player import player
from jaxbandit.policies.sieve import as_sieve


class Member(NamedTuple):
    """A setting within its family."""

    kin: tuple[Any, ...]  # equal for the settings that may share
    alpha: float
    row: int  # in the job
    entry: Entry


def families(job: Job) -> list[list[Member]]:
    """The job's settings, grouped by the program that plays them, and sorted for sharing."""
    reads = job.reads
    # A metric that reads the policy would see the leader's rate. One that reads the view would
    # see another rule's radius, if the rule is played by another's program.
    share = job.share and "policy" not in reads and not job.tiling.narrow
    disguise = job.share and not reads & {"policy", "view"}
    entries = _as_sieves(job) if disguise else job.entries
    grouped: dict[Any, list[Member]] = {}
    for row, entry in enumerate(entries):
        policy = entry.policy
        rate: Any = player(policy).rate
        kin: tuple[Any, ...] = (1, row)
        # Rate 1 breaks ties as OFUL does, not by the inner rule, so it follows no lower rate.
        if share and rate is not None and np.float32(rate) < 1:
            leaves = jax.tree.leaves(altered(policy, alpha=0.0))
            kin = (0, *(np.asarray(leaf).tobytes() for leaf in leaves))
        shapes = tuple(np.shape(leaf) for leaf in jax.tree.leaves(policy))
        family = grouped.setdefault((jax.tree.structure(policy), shapes, entry.method), [])
        family.append(Member(kin, rate or 0.0, row, entry))
    found = [sorted(family, key=lambda member: member[:3]) for family in grouped.values()]
    return _merged(found) if disguise and job.tiling.narrow and not job.spec.continuous else found


def _merged(families: list[list[Member]]) -> list[list[Member]]:
    """`families`, with those of rules that keep their posterior the same way made into one."""
    alike: dict[Any, list[list[Member]]] = {}
    for number, family in enumerate(families):
        first = family[0].entry
        alike.setdefault(first.method if can_merge(first.policy) else number, []).append(family)

    def one(group: list[list[Member]]) -> list[Member]:
        kinds = [family[0].entry.policy for family in group]
        code = combined([family[0].entry.code for family in group])
        return [
            member._replace(
                kin=(place, *member.kin),
                entry=member.entry._replace(
                    policy=merged(member.entry.policy, place, kinds), code=code
                ),
            )
            for place, family in enumerate(group)
            for member in family
        ]

    return [one(group) if group[1:] else group[0] for group in alike.values()]


def _as_sieves(job: Job) -> list[Entry]:
    """The entries, with greedy and OFUL moved into the program of a sieve that is run anyway."""
    entries, spec = job.entries, job.spec
    sieves = {type(x.policy): x for x in entries[::-1] if player(x.policy).rate is not None}
    # On a CPU, a run must be the same bit for bit in both programs. Fixed arms and the ball turn
    # the last bit into another choice. Greedy's update rounds as the sieve's in these two layouts.
    alike = spec.groups == spec.num_arms or (spec.groups == 1 and spec.dim >= 64)

    def may_move(entry: Entry) -> bool:
        same = not job.outline.fixed and (alike or "variances" in entry.code.facts)
        return same or job.tiling.platform != "cpu"

    def moved(entry: Entry) -> Entry:
        for sieve in sieves.values():
            policy = as_sieve(entry.policy, sieve.policy)
            if policy is not None and entry.method == sieve.method:
                return entry._replace(policy=policy, code=sieve.code)
        return entry

    return [moved(entry) if may_move(entry) else entry for entry in entries]


def first_leaders(family: Sequence[Member], replications: int) -> np.ndarray:
    """(replication, setting): the setting that each follows before the first round."""
    first: dict[tuple[Any, ...], int] = {}
    leaders = [first.setdefault(member.kin, place) for place, member in enumerate(family)]
    return np.tile(np.array(leaders, np.int32), (replications, 1))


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
