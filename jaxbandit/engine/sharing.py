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

from jaxbandit.base.arrays import FEW_ARMS
from jaxbandit.base.component import altered
from jaxbandit.engine.job import Entry, Job
from jaxbandit.engine.tracing import combined
from jaxbandit.policies.merged import can_merge, merged
from jaxbandit.policies.player import player
from jaxbandit.policies.sieve import SievedGreedy, as_sieve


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
    """The entries, with greedy and OFUL as Sieved Greedy at the rates 0 and 1, where that is safe.

    On a CPU, a run must be the same bit for bit whether or not a sieve is run beside it. Fixed arms
    turn the last bit into another choice, so few always take the sieve's program, and many never.
    """
    spec, cpu = job.spec, job.tiling.platform == "cpu"
    always = cpu and job.outline.fixed and (spec.num_arms <= FEW_ARMS or spec.continuous)
    sieves = (x for x in job.entries if type(x.policy) is SievedGreedy)
    sieve = next((x for x in sieves if not (always and isinstance(x.policy.radius, str))), None)  # type: ignore[attr-defined]
    # In these two layouts, an update rounds the same whether or not the widths were computed.
    alike = spec.groups == spec.num_arms or (spec.groups == 1 and spec.dim >= 64)

    def moved(entry: Entry) -> Entry:
        host = sieve or entry._replace(policy=SievedGreedy(radius=1.0))
        safe = not job.outline.fixed and (alike or "variances" in entry.code.facts)
        wanted = always or (sieve and (safe or not cpu) and entry.method == sieve.method)
        policy = as_sieve(entry.policy, host.policy) if wanted and not entry.code.users else None
        return entry if policy is None else entry._replace(policy=policy, code=host.code)

    return [moved(entry) for entry in job.entries]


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
