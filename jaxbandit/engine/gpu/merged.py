"""Several kinds of rule in one compiled program, for when programs cost more than arithmetic."""

from collections.abc import Hashable, Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np

from jaxbandit.core.arrays import where
from jaxbandit.core.component import data
from jaxbandit.engine.job import PlannedSetting
from jaxbandit.engine.sharing import program_of
from jaxbandit.policies.choice import Ranking
from jaxbandit.policies.learning import learning, model_of
from jaxbandit.policies.rule import Rule, ranking
from jaxbandit.policies.view import View


class Merged(Rule):
    """Every rule ranks the arms from one posterior, and the ranking of rule `which` is used."""

    rules: tuple[Rule, ...] = data()
    which: Any = data()

    def _jb_ranking(self, view: View) -> Ranking:
        rankings = [ranking(rule, view) for rule in self.rules]
        # A run of a rule that is no sieve gets some sieve's rates, which nothing reads.
        sieve = next((each.sieve for each in rankings if each.sieve is not None), None)
        flat = jnp.zeros_like(rankings[0].worth)
        chosen, *others = (
            Ranking(flat if tier is None else tier, worth, own or sieve)
            for tier, worth, own in rankings
        )
        for place, other in enumerate(others, 1):
            chosen = where(self.which == place, other, chosen)
        return chosen


def merged(settings: Sequence[PlannedSetting]) -> list[PlannedSetting]:
    """`settings`, with the rules that keep the same model in the same way made into one."""
    kinds: dict[Hashable, dict[Hashable, PlannedSetting]] = {}
    for setting in filter(_can_merge, settings):
        kinds.setdefault(_kept(setting), {}).setdefault(program_of(setting), setting)

    def moved(setting: PlannedSetting) -> PlannedSetting:
        if not _can_merge(setting) or len(own := kinds[_kept(setting)]) == 1:
            return setting
        rule: Any = setting.policy
        place = list(own).index(program_of(setting))
        rules: Any = [rule if n == place else x.policy for n, x in enumerate(own.values())]
        shared = learning(rule) | {"discount": None, "model": model_of(rule)}
        codes = [x.code for x in own.values()]
        digest = setting.code.digest._replace(exact="+".join(x.digest.exact for x in codes))
        code = setting.code._replace(digest=digest, users=any(x.users for x in codes))
        return setting._replace(policy=Merged(tuple(rules), np.int32(place), **shared), code=code)

    return [moved(setting) for setting in settings]


def _can_merge(setting: PlannedSetting) -> bool:
    return isinstance(setting.policy, Rule) and type(setting.policy).init is Rule.init


def _kept(setting: Any) -> Hashable:
    return program_of(setting._replace(policy=model_of(setting.policy)))
