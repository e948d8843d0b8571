"""A log of decisions, replayed to estimate what another policy would have earned."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxbandit import random
from jaxbandit.core import component
from jaxbandit.core.actions import Listed
from jaxbandit.core.checks import Range
from jaxbandit.core.component import Param, altered, assign, checked, expand, param
from jaxbandit.core.spec import Spec
from jaxbandit.data.options import Options
from jaxbandit.envs import reward_model
from jaxbandit.envs.protocol import Round
from jaxbandit.envs.rows import Rows, joined, remarks
from jaxbandit.envs.table import Names
from jaxbandit.errors import InputError, shown, suggest

REJECTION, WEIGHTED, DOUBLY_ROBUST = _ESTIMATORS = "rejection", "weighted", "doubly-robust"


class Logged(NamedTuple):
    """One event of a log."""

    arm: jax.Array
    reward: jax.Array
    propensity: jax.Array
    predicted: jax.Array | None  # (n,): each arm's reward by the doubly robust estimator's model


def _check_estimator(name: str, value: Any) -> str:
    if not isinstance(value, str) or value not in _ESTIMATORS:
        raise InputError(f"Unknown {name} {shown(value)}. {suggest(value, _ESTIMATORS)}")
    return value


def levels(paid: np.ndarray) -> list[float] | None:
    """The commonest reward, a typical other one, the least and the most; None if none is common.

    The other is as far from the commonest as the rest are, each weighted by its distance.
    """
    values, counts = np.unique(np.asarray(paid, float), return_counts=True)
    if len(values) == 1:
        values, counts = np.sort([0, values[0] or 1]), np.ones(2, int)
    if counts.max() < 0.1 * counts.sum():
        return None
    usual, other = values[counts.argmax()], values[counts.argmax() - 1]
    if len(values) > 2:
        gaps = values - usual
        other = usual + np.copysign(counts @ gaps**2 / (counts @ abs(gaps)), counts @ gaps)
    return [float(x) for x in (usual, other, values[0], values[-1])]


class Replay(Rows):
    """Each round shows one logged event. A policy learns from it only if the event is accepted.

    There is no regret: results estimate the mean reward of a round. The horizon, `delay` and
    `batch` count logged events, and no event is used twice in a run. docs/guides/logs.md says what
    each estimator estimates.

    If a tenth of the log has one reward, such as 0 for no purchase, an estimate's variance is
    computed as if there were two more events with it, and two with a typical other reward. So an
    arm with no purchase does not get an error of 0. The estimators that weight do this only if all
    accepted rewards are equal. For results of releases 1 and 2, those two rewards are inferred from
    the stored sums. That fails if no run met a second reward, or if the others lie on both sides of
    the common one; extending the folder stores the true ones.

    There is a warning if the logged arm can be predicted. On up to 50,000 events, the check tries
    each column in bands, an ID's remainder, the hour and the weekday, the previous arm and reward,
    the same user's previous arm, a candidate's position, and a forest and a linear model of all
    columns. Where propensities vary with the context, these tests use only the events that
    rejection sampling would keep, with a note if those are few. One more test uses all events: it
    looks for an arm that is logged too often for its propensities, overall or in a column's band.

    Args:
        data: as for `Table`, like all the arguments after `clip`.
        arm: the name of the column with the logged arm, or its values (N,). With `event`, the
            column that marks the chosen candidate with 1; by default, it is the one with a reward.
        reward: the same for the reward that it earned.
        propensity: the same for the probability with which the logger chose that arm. Left out,
            the logger is taken to have ignored the context.
        cost: in place of `reward`, an amount of which less is better.
        estimator: "rejection" accepts an event if the policy picks the logged arm, and then with
            chance c/p, where p is its propensity and c the least in the log (Li, Chu, Langford and
            Wang, 2011). "weighted" and "doubly-robust" accept every event in which it picks the
            logged arm, and weight them by 1/p. A list sweeps it.
        clip: a propensity below this is raised to it. That adds bias, and takes away variance.
    """

    logged_arms: Any = component.data(kw_only=True)  # (N,) int32
    logged_rewards: Any = component.data(kw_only=True)  # (N,)
    acceptance: Any = component.data(kw_only=True)  # (N,): c/p
    estimator: Param = param(default=REJECTION, check=_check_estimator, kw_only=True)
    propensities: Any = component.data(default=None, kw_only=True)  # (N,), if they are needed
    model: Any = component.derived(None)  # a `RewardModel`, if it is needed

    def __init__(
        self,
        data: Any,
        arm: Any = None,
        reward: Any = None,
        propensity: Any = None,
        *,
        cost: Any = None,
        estimator: Param = REJECTION,
        clip: float | None = None,
        event: Any = None,
        items: Any = None,
        interactions: bool = True,
        features: Names | None = None,
        drop: Names = (),
        categorical: Names = (),
        missing: Any = (),
        standardize: bool = True,
        intercept: bool = True,
        shuffle: bool = True,
        encoding: str | None = None,
        delimiter: str | None = None,
        decimal: str | None = None,
        header: int | None = None,
        sheet: str | None = None,
        noise_sd: Param = None,
        prior_var: Param = None,
        delay: Param = 0,
        batch: Param = 1,
        quiet: bool = False,
    ) -> None:
        from jaxbandit.data.dataset import load

        if (reward is None) == (cost is None) or (arm is None and event is None):
            raise InputError(
                "A log needs arm (--arm), the column with the logged arm, and either reward "
                "(--reward) or cost (--cost)."
            )
        estimators = expand(checked("estimator", estimator, _check_estimator))
        reading = (encoding, delimiter, decimal, header, sheet, items, interactions)
        options = Options(features, drop, categorical, missing, standardize, intercept, *reading)
        roles = {"arm": arm, "reward": reward, "cost": cost, "propensity": propensity}
        dataset = load(data, roles | {"event": event}, options)
        chances, paid = (
            dataset.targets[x] for x in ("propensity", "reward" if cost is None else "cost")
        )
        notes = []
        if clip is not None:
            raised = chances < (clip := Range(0, 1, strict=True)("clip", clip))
            chances = np.where(raised, clip, chances)
            notes.append(f"Raised {int(raised.sum()):,} of the propensities to {clip:g}.")
        assign(
            self,
            logged_arms=dataset.targets["arm"],
            logged_rewards=paid if cost is None else 0.0 - paid,
            acceptance=chances.min() / chances,
            estimator=estimator,
            propensities=None if estimators == [REJECTION] else chances,
        )
        notes += [
            f"The least propensity is {chances.min():.3g}, so a run accepts about "
            f"{chances.min() * len(paid):,.0f} of the {len(paid):,} events."
        ] * (REJECTION in estimators)
        told = {"noise_sd": noise_sd, "prior_var": prior_var, "costs": cost is not None}
        self._adopt(dataset, paid, notes, quiet, shuffle=shuffle, delay=delay, batch=batch, **told)
        assign(self, _remarks=remarks(self) | {"levels": levels(paid)})
        if DOUBLY_ROBUST in estimators:
            groups = self.logged_arms * (self._groups > 1)
            assign(self, model=reward_model.fit(self._logged_actions, groups, self.logged_rewards))

    @property
    def spec(self) -> Spec:
        offered = self.num_arms if self.available is None else self.available.sum(1).mean()
        # The mean of c/p over the logger's choices is c times the number of arms.
        accepted = (self.acceptance.mean() if self.estimator == REJECTION else 1) / offered
        return altered(super().spec, revealed=float(f"{accepted:.3g}"))

    @property
    def max_horizon(self) -> int:
        return len(self.contexts)

    def draw(self, instance: jax.Array, key: jax.Array, t: jax.Array) -> Round:
        row = self._row(instance, t)
        revealed = jnp.arange(self.num_arms, dtype=jnp.int32) == jnp.asarray(self.logged_arms)[row]
        if self.estimator == REJECTION:
            revealed &= random.uniform(key) < jnp.asarray(self.acceptance, float)[row]
        rewards = jnp.where(revealed, jnp.asarray(self.logged_rewards, float)[row], 0)
        actions, available = self._offered(row)
        return Round(actions, jnp.zeros_like(rewards), rewards, available, revealed)

    def logged(self, instance: jax.Array, t: jax.Array, actions: Listed) -> Logged | None:
        """Round `t` as an estimator that weights needs it, given the round's `actions`."""
        if self.estimator == REJECTION:
            return None
        row, predicted = self._row(instance, t), None
        if self.estimator == DOUBLY_ROBUST:
            offset, theta = (jnp.asarray(x, float)[row % reward_model.FOLDS] for x in self.model)
            predicted = offset + actions.inner(theta)
        paid, chance = (
            jnp.asarray(x, float)[row] for x in (self.logged_rewards, self.propensities)
        )
        return Logged(jnp.asarray(self.logged_arms)[row], paid, chance, predicted)

    def _logged_actions(self, rows: np.ndarray) -> np.ndarray:
        contexts, arms = np.asarray(self.contexts), self.logged_arms[rows]
        if self.items is not None:
            return joined(self.items[arms], contexts[rows], self.crossed)
        return contexts[rows, arms] if contexts.ndim == 3 else contexts[rows]
