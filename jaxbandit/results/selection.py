"""Finding the settings that have given labels."""

import decimal
import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from jaxbandit.errors import InputError, suggest
from jaxbandit.results.outcome import Outcome

# A setting: its label, its position, or labels that fit it alone, such as {"alpha": 0.5}.
Selector = str | int | Mapping[str, Any]


def check_label(outcome: Outcome, name: str) -> str:
    """`name`, if the settings are labelled by it."""
    names = [str(k) for k, coord in outcome.data.coords.items() if coord.dims == ("setting",)]
    if name not in names:
        raise InputError(f"No setting has a label {name!r}. {suggest(name, names)}")
    return name


def matching(outcome: Outcome, labels: Mapping[str, Any]) -> np.ndarray:
    """The rows of the settings that have, for each label, one of the values given for it."""
    match = np.ones(len(outcome.labels), bool)
    for name, wanted in labels.items():
        values = outcome.data[check_label(outcome, name)].values
        names = [entry["named"].get(name) for entry in outcome.settings]
        match &= _fitting(values, names, np.ravel(np.array(wanted, object)))
        if not match.any():
            known = (str(x) for x in (*values, *names) if x == x and x is not None)
            raise InputError(
                f"No setting has {name}={wanted!r} and the other labels. "
                + suggest(wanted, dict.fromkeys(known))
            )
    return np.flatnonzero(match)


def row_of(outcome: Outcome, selector: Selector) -> int:
    """The one setting that `selector` names."""
    labels = outcome.labels.tolist()
    if isinstance(selector, str):
        named = selector in outcome.data["policy"].values and selector not in labels
        selector = {"policy" if named else "setting": selector}
    if not isinstance(selector, Mapping):
        if not -len(labels) <= selector < len(labels):
            raise InputError(f"There is no setting {selector}; there are {len(labels)}.")
        return selector
    rows = matching(outcome, selector)
    if len(rows) > 1:
        raise InputError(
            f"{dict(selector)} fits {len(rows)} settings. Name one, such as {labels[rows[0]]!r}."
        )
    return int(rows[0])


def baselines(outcome: Outcome, selector: Selector) -> dict[int, int]:
    """For each setting's row, that of the baseline in its environment and horizon."""
    keys = list(zip(outcome.envs, outcome.horizons, strict=True))
    if isinstance(selector, str):
        labels = zip(outcome.labels, outcome.envs, outcome.data["policy"].values, strict=True)
        names = [(policy, x, x.removeprefix(f"{env}/")) for x, env, policy in labels]
        rows = [row for row, own in enumerate(names) if selector in own]
    elif isinstance(selector, Mapping):
        rows = matching(outcome, selector).tolist()
    else:
        rows = [row_of(outcome, selector)]
    found = {keys[row]: row for row in rows}
    if len(found) < len(rows) or found.keys() != set(keys):
        raise InputError(
            f"baseline must fit one setting in each environment. {selector!r} fits {len(rows)}, "
            f"for {len(set(keys))} environment(s). Give a policy's name, or labels such as "
            "{'alpha': 0.5}."
        )
    return {row: found[key] for row, key in enumerate(keys)}


def _fitting(values: np.ndarray, names: list[str | None], options: np.ndarray) -> np.ndarray:
    """Whether each setting's value, or the name that it was given by, is among `options`."""
    words = {x for x in options if isinstance(x, str)}
    fits = np.array([x in words or y in words for x, y in zip(values, names, strict=True)])
    amounts = np.array([_number(x) for x in values])
    order = np.argsort(amounts)
    ordered = amounts[order]

    def within(share: float, wanted: float) -> np.ndarray:
        low, high = sorted((wanted * (1 - share), wanted * (1 + share)))
        return order[ordered.searchsorted(low) : ordered.searchsorted(high, "right")]

    for wanted in (x for x in map(_number, options) if not math.isnan(x)):
        rows = within(1e-9, wanted).tolist()
        fits[rows or [x for x in within(1e-3, wanted) if _rounds_to(values[x], wanted)]] = True
    return fits


def _number(value: Any) -> float:
    try:
        return math.nan if isinstance(value, str) else float(value)
    except (TypeError, ValueError, OverflowError):
        return math.nan


def _rounds_to(value: Any, wanted: float) -> bool:
    """Whether `wanted` is `value` as it is printed."""
    exponent = int(decimal.Decimal(str(wanted)).as_tuple().exponent)
    return isinstance(value, float) and bool(round(value, -exponent) == wanted)
