"""Features for each arm, given as an array (rounds, arms, d). It is read where it lies."""

from typing import Any

import numpy as np

from jaxbandit.core.text import counted
from jaxbandit.data.columns import FLATTEN, dense
from jaxbandit.data.features import Feature
from jaxbandit.data.options import Options
from jaxbandit.data.roles import CHOICES, PER_ARM
from jaxbandit.data.rounds import Rounds
from jaxbandit.errors import InputError

_USED = ("standardize", "intercept", "unavailable", "interactions")


def has_arm_axis(data: Any) -> bool:
    """Whether `data` has three axes. Of nested lists, only the first entry is looked at."""
    if isinstance(data, list | tuple) and data:
        return not isinstance(data[0], dict) and np.asarray(data[0], object).ndim == 2
    return getattr(data, "ndim", 0) == 3


def read_array(
    data: Any, roles: dict[str, Any], options: Options, notes: list[str], doubts: list[str]
) -> tuple[Rounds, list[Feature]]:
    """An arm is unavailable if all its features are NaN, or in a table if its reward is."""
    given = [k for k, x in vars(options).items() if (x if isinstance(x, tuple) else x is not None)]
    for name in (x for x in (*given, *roles.keys() & {"event"}) if x not in _USED):
        raise InputError(
            f"{name} is about columns, and an array with three axes has none. Leave it out."
        )
    array = _numbers("data", data)
    length, width, _ = array.shape
    if not array.size or width < 2:
        raise InputError(
            f"Its shape is {array.shape}, and (rounds, arms, d) needs two arms or more.{FLATTEN}"
        )
    values = {role: _role(role, x, length, width) for role, x in roles.items()}
    available = np.isnan(array[:, :, 0])
    available[available] = np.isnan(array[available]).all(1)
    available = ~available
    kept = np.ones(length, bool)
    for role, x in values.items():
        if role in PER_ARM and options.unavailable is not False:
            available &= ~np.isnan(x)
        else:
            kept &= ~(np.isnan(x) & (available if x.ndim > 1 else True)).reshape(length, -1).any(1)
    kept &= available.any(1)
    if not kept.any():
        raise InputError("No round has an available arm and all the values that it needs.")
    if not kept.all():
        left_out = counted(int((~kept).sum()), "round")
        notes.append(f"Left out {left_out} with a value missing; the first is {kept.argmin():,}.")
        array, available = array[kept], available[kept]
        values = {role: x[kept] for role, x in values.items()}
    for role in values.keys() & set(CHOICES):
        values[role] = values[role].astype(np.int32)
        if not (offered := available[np.arange(len(array)), values[role]]).all():
            raise InputError(
                f"In round {np.flatnonzero(kept)[offered.argmin()]:,}, the {role} is an arm whose "
                "features are all NaN. Fill them in, or drop the round."
            )
        _doubt_choices(role, values[role], available, doubts)
    values = {k: np.where(available, x, 0.0) if k in PER_ARM else x for k, x in values.items()}
    whole, flat = available.all(), array.reshape(-1, array.shape[2])
    # An unavailable arm has no features. If all are available, each feature is a view.
    slots = None if whole else np.flatnonzero(available)
    features = [_feature(str(j), x if whole else x[slots], options) for j, x in enumerate(flat.T)]
    arms = [str(arm) for arm in range(width)]
    return Rounds(values, arms, {}, None if whole else available, slots), features


def _numbers(name: str, given: Any) -> np.ndarray:
    try:
        array = dense(name, given)
        return array if array.dtype.kind == "f" else array.astype(float)
    except (ValueError, TypeError):
        raise InputError(
            f"With features for each arm, {name} must be a regular array of numbers. Pad a round "
            "that has fewer arms with NaN, or give a long table and its event column."
        ) from None


def _role(role: str, given: Any, length: int, width: int) -> np.ndarray:
    """A role's values in float64, with NaN where missing."""
    values = _numbers(role, given).astype(float, copy=False)
    if role in CHOICES and values.shape == (length, width):
        if not (np.isin(values, (0, 1)).all() and (values.sum(1) == 1).all()):
            raise InputError(f"As a matrix, {role} needs one 1 in each row, and 0 elsewhere.")
        values = values.argmax(1).astype(float)
    shape = (length, width) if role in PER_ARM else (length,)
    if values.shape not in (shape, (*shape, 1)):
        raise InputError(f"{role} must have the shape {shape}; got {values.shape}.{FLATTEN}")
    values = values.reshape(shape)
    wrong, need = np.isinf(values), "a finite number"
    if role in CHOICES:
        wrong = ~np.isin(values, np.arange(width)) & ~np.isnan(values)
        need = f"an arm's index, from 0 to {width - 1}"
    elif role == "propensity":
        wrong, need = (values <= 0) | (values > 1), "a probability in (0, 1]"
    if wrong.any():
        raise InputError(
            f"{role} has {values[wrong][0]:g} in round {np.argwhere(wrong)[0, 0]:,}, where it "
            f"needs {need}. Correct it.{FLATTEN * (role in CHOICES)}"
        )
    return values


def _doubt_choices(role: str, chosen: np.ndarray, available: np.ndarray, doubts: list[str]) -> None:
    """An image's rows pass for arms, but there are then more of them than classes."""
    width, used = available.shape[1], np.unique(chosen)
    most = len(used) < available.any(0).sum() / 2
    # The chance that choices at random would all miss the last arms.
    chance = np.prod(available[:, : used[-1] + 1].sum(1) / available.sum(1))
    if chance < 1e-6 or (most and len(chosen) > 5 * width):
        doubts.append(
            f"The array was read as (rounds, arms, d), but {'most' if most else 'some'} arms are "
            f"never {'right' if role == 'label' else 'logged'}: the {role} is one of only "
            f"{len(used):,} of the {width:,}.{FLATTEN}"
        )


def _feature(name: str, values: np.ndarray, options: Options) -> Feature:
    low, high = np.fmin.reduce(values), np.fmax.reduce(values)
    if np.isinf([low, high]).any():
        raise InputError(f"Feature {name} has an infinite value. Correct it, or make it NaN.")
    if np.isnan(low) or (low == high and options.standardize):
        return Feature(name, "empty" if np.isnan(low) else "constant")
    return Feature(name, "number", "", values, None, int(np.isnan(values).sum()))
