"""The probabilities with which a log's arms were chosen, and whether the log bears them out."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
from scipy.special import chdtrc

from jaxbandit.core.text import counted
from jaxbandit.data.predictability import ANYWHERE, ORDER, SEED, excess, ordinal, predictor
from jaxbandit.data.rounds import Rounds
from jaxbandit.data.words import tidy

_LEVEL = 1e-4  # of the test for a uniform logger
_MOST_EVENTS, _MOST_CELLS, _FEWEST_EVENTS = 50_000, 2_000_000, 2_000  # that are looked at


class Columns(NamedTuple):
    """All columns of a log that have no role, whether or not they are features."""

    names: list[str]
    cells: Callable[[int, np.ndarray], Any]  # of the column with that number, in those rows
    candidates: bool  # whether a row is one candidate


def chances_of(rounds: Rounds, columns: Columns, doubts: list[str], notes: list[str]) -> np.ndarray:
    """The log's own propensities, (N,), or else those of a logger that ignores the context."""
    arms, given = rounds.values["arm"], rounds.values.get("propensity")
    offered = np.full(len(arms), len(rounds.arms))
    offered = offered if rounds.available is None else rounds.available.sum(1)
    counts, expected = np.bincount(arms), len(arms) / len(rounds.arms)
    if given is not None:
        chances = given
        doubts += _unsupported(chances, offered)
    elif (
        columns.candidates
        or chdtrc(len(counts) - 1, ((counts - expected) ** 2).sum() / expected) > _LEVEL
    ):
        chances = 1 / offered
        notes.append("With no propensity, the arms are taken to be logged uniformly at random.")
    else:
        chances = counts[arms] / len(arms)
        doubts.append(
            f"The log is not uniform: its arms have from {counts.min():,} to {counts.max():,} "
            "events. Each arm's share stands in for its propensity, which is right only if "
            "the logger ignored the context. Otherwise give propensity (--propensity)."
        )
    if cause := _predictor(rounds, columns, chances * offered, notes):
        how, remedy = "by these propensities", "Check the propensity column."
        if given is None:
            how, remedy = "at random", "Give propensity (--propensity), the logging probabilities."
        found = f"The logged arm depends on {cause}"
        if cause == ANYWHERE:
            found = f"Some {'positions' if columns.candidates else 'arms'} are logged too often"
        doubts.append(
            f"{found}, so the logger did not choose {how}, and the estimates can be far off. "
            f"{remedy} A column that was recorded after the choice is harmless once it is dropped, "
            "and so is an order that came from sorting."
        )
    return chances


def _unsupported(chances: np.ndarray, offered: np.ndarray) -> list[str]:
    """The mean of 1/p estimates the number of arms that the logger could choose from."""
    weights, arms = 1 / chances, offered.mean()
    gap, se = abs(weights.mean() - arms), (weights - offered).std() / np.sqrt(len(weights))
    if gap <= 0.05 * arms or gap <= 5 * se:
        return []
    return [
        f"The propensities do not fit the log: 1/propensity averages {weights.mean():.3g}, and "
        f"should average the number of arms, {arms:.4g}. Replay is biased unless every arm could "
        "be chosen in every event, and the column is the probability of the logged arm."
    ]


def _predictor(rounds: Rounds, columns: Columns, favour: np.ndarray, notes: list[str]) -> str:
    """What predicts the arms, beyond `favour` (N,): their propensities over the uniform ones."""
    rng, log = np.random.default_rng(SEED + 1), _Log(rounds, columns)
    arms = rounds.values["arm"]
    by_arm = np.zeros(len(rounds.arms))
    by_arm[arms] = favour
    lots, kept = rng.random(len(arms)), np.ones(len(arms), bool)
    if columns.candidates or (by_arm[arms] != favour).any():
        # Rejection sampling leaves a uniform log, if the propensities are right.
        kept = lots < favour.min() / favour
    most = min(_MOST_EVENTS, max(_FEWEST_EVENTS, _MOST_CELLS // max(len(columns.names), 1)))
    events, sample = (
        np.sort(rng.permutation(x)[:most]) for x in (np.flatnonzero(kept), np.arange(len(arms)))
    )
    if len(events) < len(sample) / 10:
        notes.append(
            f"The propensities differ so much that only {counted(len(events), 'event')} could be "
            "given all the tests of the logger."
        )
    if columns.candidates and (cause := tidy(predictor(*log.pairs(events, rng), None))):
        return cause
    places = _places(rounds, rng)
    paid = rounds.values["reward" if "reward" in rounds.values else "cost"]
    earlier = np.column_stack([places[events - 1], paid[events - 1] > paid.mean()])
    if cause := predictor(places[events], log.before_choice(events), earlier):
        return cause
    # Under any floor, rejection sampling keeps no arm more often than floor/n in any context. One
    # tiny propensity then hides nothing. The margin is for propensities that were rounded.
    floor = float(np.quantile(favour, 0.05))
    accepted = np.where(lots < floor / favour, places, -1)[sample]
    return excess(accepted, log.before_choice(sample), 1.05 * floor / len(rounds.arms))


def _places(rounds: Rounds, rng: np.random.Generator) -> np.ndarray:
    """The logged arms, stretched so that a uniform choice among few is uniform over all n."""
    arms, width = rounds.values["arm"], len(rounds.arms)
    if rounds.available is None:
        return arms
    rank = (rounds.available & (np.arange(width) < arms[:, None])).sum(1)
    return (rank * width + rng.integers(width, size=len(arms))) // rounds.available.sum(1)


class _Log:
    """The cells of chosen events, by how a message names their columns."""

    def __init__(self, rounds: Rounds, columns: Columns) -> None:
        self._rounds, self._columns, self._width = rounds, columns, len(rounds.arms)
        self._names = [repr(x) if x else f"column {n + 1}" for n, x in enumerate(columns.names)]

    def before_choice(self, events: np.ndarray) -> dict[str, Any]:
        """Each event's row, or that of its first candidate."""
        rows, available = events, self._rounds.available
        if self._columns.candidates:
            first = 0 if available is None else available[events].argmax(1)
            rows = self._rows(events * self._width + first)
        return dict(self._cells(rows)) | {ORDER: events}

    def pairs(
        self, events: np.ndarray, rng: np.random.Generator
    ) -> tuple[np.ndarray, Mapping[str, Any]]:
        """A log of two arms: each chosen candidate and another of its event, in a random order."""
        chosen, available = self._rounds.values["arm"][events], self._rounds.available
        lots = rng.random((len(events), self._width))
        lots *= 1 if available is None else available[events]
        lots[np.arange(len(events)), chosen] = 0
        pair = (events * self._width + np.stack([chosen, lots.argmax(1)]))[:, lots.any(1)]
        second = rng.integers(2, size=pair.shape[1])
        cells: dict[str, Any] = {}
        for name, both in self._cells(self._rows(np.where(second, pair[::-1], pair).ravel())):
            one, other = ordinal(both)[0].reshape(2, -1)
            # A space keeps the keys apart. It goes when the message is made.
            cells |= {name: one, f"{name} ": other, f"{name}  ": one / 2 - other / 2}
        return second, cells

    def _cells(self, rows: np.ndarray) -> Iterator[tuple[str, Any]]:
        return ((name, self._columns.cells(n, rows)) for n, name in enumerate(self._names))

    def _rows(self, slots: np.ndarray) -> np.ndarray:
        if (taken := self._rounds.slots) is None:
            return slots
        row_of = np.zeros(self._rounds.length * self._width, np.int32)
        row_of[taken] = np.arange(len(taken), dtype=np.int32)
        return row_of[slots]
