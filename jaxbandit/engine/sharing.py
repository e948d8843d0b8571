"""Which runs need simulating, when sieving rates that decide alike share a trajectory.

A run at rate α that has picked arm a would have picked it at every rate up to a's survival ratio
(U(a) − B)/(max U − B): a higher rate removes other arms, and a was the favourite. So the settings
that differ only in α are sorted by it. A *leader* is simulated; a *follower* takes the results of
a leader with a lower rate, for as long as their choices are the same.
"""

from collections.abc import Hashable, Sequence
from typing import Any

import jax
import numpy as np

from jaxbandit.core.component import altered
from jaxbandit.engine.job import Groups, PlannedSetting
from jaxbandit.policies.greedy import Greedy
from jaxbandit.policies.learning import learning
from jaxbandit.policies.oful import OFUL
from jaxbandit.policies.protocol import Policy
from jaxbandit.policies.sieve import SievedGreedy, constant_rate
from jaxbandit.policies.stopped import player_of


def program_of(setting: PlannedSetting) -> Hashable:
    """Equal for the settings that one compiled program can play."""
    leaves, structure = jax.tree.flatten(setting.policy)
    return (
        structure,
        tuple(map(np.shape, leaves)),
        setting.fast_path,
        setting.batcher,
        setting.one_ridge,
    )


def rate_of(setting: PlannedSetting) -> float:
    own = constant_rate(player_of(setting.policy))
    return (setting.rate or 0.0) if own is None else own


def setting_groups(settings: Sequence[PlannedSetting], share: bool) -> Groups:
    """For each program, its rows of `settings`, sorted for sharing, and each one's first leader."""
    by_program: dict[Hashable, list[tuple[tuple[bytes, ...], float, int]]] = {}
    for row, setting in enumerate(settings):
        # Settings with the same `others` may share runs. One that may not gets its own.
        others = _all_but_the_rate(setting.policy) if share else None
        others = others or (b"alone", row.to_bytes(4))
        by_program.setdefault(program_of(setting), []).append((others, rate_of(setting), row))
    found = []
    for group in map(sorted, by_program.values()):
        first: dict[Hashable, int] = {}
        leaders = [first.setdefault(others, place) for place, (others, _, _) in enumerate(group)]
        found.append(([row for _, _, row in group], leaders))
    return found


def _all_but_the_rate(policy: Policy) -> tuple[bytes, ...] | None:
    """A sieve's other numbers. None for any other policy."""
    player = player_of(policy)
    # Rate 1 breaks ties as OFUL does, not by the inner rule, so it follows no lower rate.
    if (rate := constant_rate(player)) is None or np.float32(rate) >= 1:
        return None
    test = None if player is policy else altered(policy, inner=None)
    leaves = jax.tree.leaves((altered(player, alpha=0.0), test))
    return b"", *(np.asarray(leaf).tobytes() for leaf in leaves)


def as_sieves(settings: Sequence[PlannedSetting], always: bool) -> list[PlannedSetting]:
    """`settings`, with greedy and OFUL as the rates 0 and 1 of a Sieved Greedy among them.

    With `always`, they become sieves even if there is none.
    """
    sieves: Any = (x for x in settings if type(x.policy) is SievedGreedy and not x.code.users)
    sieve = next((x for x in sieves if not (always and isinstance(x.policy.radius, str))), None)

    def moved(setting: PlannedSetting) -> PlannedSetting:
        rule: Any = setting.policy
        alike = sieve and (
            (setting.native and sieve.native) or setting.fast_path == sieve.fast_path
        )
        if not (always or alike) or setting.code.users or type(rule) not in (Greedy, OFUL):
            return setting
        host = sieve or setting._replace(policy=SievedGreedy(radius=1.0))
        own = {"alpha": 1.0, "radius": rule.radius} if type(rule) is OFUL else {"alpha": 0.0}
        policy = altered(host.policy, **own, **learning(rule))
        return setting._replace(policy=policy, code=host.code, fast_path=host.fast_path)

    return [moved(setting) for setting in settings]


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
