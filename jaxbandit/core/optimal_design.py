"""Optimal designs: how to share plays among arms so that least squares learns the most.

Weights w give V = sum(w aaᵀ). All the work is on *whitened* arms, in coordinates where V = I, so
aᵀV⁻¹a is a squared length. It needs no factorisation, and so neither LAPACK nor a full rank.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxbandit.core.arrays import coarse, matmul, times, while_loop
from jaxbandit.errors import InputError, shown

SLACK = 1.01  # a design's largest variance is at most this times the best possible
_GOAL = 1.008  # which leaves room for rounding
_MOST_STEPS = 100_000


def design(actions: Any, targets: Any = None) -> jax.Array:
    """Weights (n,) for `actions` (n, d) that make the largest yᵀV⁻¹y small, for V = sum(w aaᵀ).

    It is within 1% of the least possible. y is each of the `targets` (m, d), or by default each
    action. That is the G-optimal design, whose least value is the dimension of the actions' span
    (Kiefer and Wolfowitz). It works under `jit` and `vmap`. There, bad input gives NaN, and float32
    loses a direction in which the actions differ by less than 10⁻⁴ of their size.

    Example:
        >>> import jaxbandit as jb
        >>> jb.design([[1, 0], [0, 1], [0.5, 0.5]]).tolist()
        [0.5, 0.5, 0.0]
    """
    if any(isinstance(x, jax.core.Tracer) for x in jax.tree.leaves([actions, targets])):
        return _design(*_checked(actions, targets))
    with jax.enable_x64(True), jax.ensure_compile_time_eval():
        weights = np.asarray(_design(*_checked(actions, targets)))
    if np.isnan(weights).any():
        raise InputError(
            "No design exists: a number is not finite, or a target is no combination of the "
            "actions. Leave that target out, or add an action that points its way."
        )
    return jnp.asarray(weights, float)


def _checked(actions: Any, targets: Any) -> tuple[jax.Array, jax.Array | None]:
    try:
        arrays = [jnp.asarray(x, float) for x in (actions, actions if targets is None else targets)]
    except (TypeError, ValueError):
        arrays = [jnp.zeros(0)]
    if any(x.ndim != 2 or not x.size or x.shape[1] != arrays[0].shape[1] for x in arrays):
        raise InputError(
            "actions and targets must have a row for each vector, and all the same number of "
            f"columns; got {shown(actions)} and {shown(targets)}."
        )
    return arrays[0], None if targets is None else arrays[1]


@jax.jit
def _design(actions: jax.Array, targets: jax.Array | None) -> jax.Array:
    weights = g_optimal(actions, jnp.ones(len(actions), bool))
    weights = jnp.where(jnp.isfinite(actions).all(), weights, jnp.nan)
    return weights if targets is None else _for_targets(actions, targets, weights)


def g_optimal(actions: jax.Array, among: jax.Array) -> jax.Array:
    """The design for the arms `among` (n,), by Frank–Wolfe steps towards or away from one arm."""
    actions = jnp.where(among[:, None], actions, 0)
    start = _basis(whitened(actions, among.astype(float))[0])
    rank = start.sum()

    def variances(state: Any) -> jax.Array:
        return coarse(state[1].sum() * (state[0] ** 2).sum(1))

    def step(state: Any) -> Any:
        (arms, counts, steps), own = state, variances(state)
        worst, idle = own.argmax(), jnp.where(counts > 0, own, jnp.inf).argmin()
        arm = jnp.where(own[worst] + own[idle] >= 2 * rank, worst, idle)
        # What raises log det V the most, for V at the total weight 1.
        more = jnp.maximum(counts.sum() * (1 - rank / own[arm]) / (rank - 1), -counts[arm])
        return with_more_of(arms, arm, more), counts.at[arm].add(more), steps + 1

    def unfinished(state: Any) -> jax.Array:
        return (variances(state).max() > _GOAL * rank) & (state[2] < _MOST_STEPS)

    first = whitened(actions, start)[0], start, jnp.int32(0)
    counts = while_loop(unfinished, step, first)[1]
    counts = jnp.where(rank > 0, counts, among.astype(float))  # if all are 0, any weights do
    return counts / counts.sum()


def with_more_of(arms: jax.Array, arm: jax.Array, weight: Any = 1) -> jax.Array:
    """Whitened `arms` (n, d), once V has gained `weight` · aaᵀ from one. It is Potter's update."""
    spread = 1 + weight * (arms[arm] ** 2).sum()
    overlap = weight * times(arms, arms[arm]) / (spread + jnp.sqrt(spread))
    return arms - overlap[:, None] * arms[arm][None]


def whitened(rows: jax.Array, weights: jax.Array) -> tuple[jax.Array, jax.Array]:
    """`rows` (n, d) where V = I for `weights` (n,), and whether each lies in V's span: (n,).

    It is Gram–Schmidt on the columns, the longest first. One that adds no direction becomes 0.
    """
    # A power of 2 changes no digit, and keeps the squares in range.
    rows = jnp.ldexp(rows, -jnp.frexp(abs(rows).max(0, keepdims=True))[1])
    sizes = jnp.sqrt(matmul(weights, rows**2))
    rows = rows / jnp.where(sizes > 0, sizes, 1)[None]  # so the units of a feature do not matter
    small = jnp.finfo(rows.dtype).eps ** (2 / 3)

    def step(_: Any, state: Any) -> Any:
        rows, done = state
        squares = jnp.where(done, 0, matmul(weights, rows**2))
        j = coarse(squares).argmax()
        new = (jnp.arange(len(done)) == j) & (squares[j] > small**2)
        unit = jnp.where(new.any(), rows[:, j] * jax.lax.rsqrt(squares[j]), 0)
        rest = rows - jnp.outer(unit, jnp.where(done, 0, matmul(weights * unit, rows)))
        return jnp.where(new[None], unit[:, None], rest), done | new

    found, done = jax.lax.fori_loop(0, min(rows.shape), step, (rows, sizes < 0))
    inside = jnp.where(done[None], 0, abs(found)).max(1) <= 10 * small * abs(rows).max(1)
    return jnp.where(done[None], found, 0), inside


def _basis(arms: jax.Array) -> jax.Array:
    """1 for a few whitened `arms` that span the rest. Each is the farthest from those before."""
    rank = (arms != 0).any(0).sum(dtype="int32")

    def step(_: Any, state: Any) -> Any:
        arms, taken = state
        arm = coarse(squares := (arms**2).sum(1)).argmax()
        return arms - jnp.outer(times(arms, arms[arm]) / squares[arm], arms[arm]), taken.at[
            arm
        ].set(1)

    return jax.lax.fori_loop(jnp.int32(0), rank, step, (arms, jnp.zeros(len(arms))))[1]


def _for_targets(actions: jax.Array, targets: jax.Array, even: jax.Array) -> jax.Array:
    """Multiplies the weights of the arms that tell the most, and of the targets known the least.

    Let the targets have the weights q and the variances v, and let arm a tell h = sum(q (aᵀV⁻¹y)²).
    No design has a largest variance below sum(q v)²/max h, which says when to stop.
    """
    count, none = len(actions), jnp.zeros(len(targets))
    rows, inside = whitened(jnp.concatenate([actions, targets]), jnp.append(even, none))
    longest = jnp.linalg.norm(rows[count:], axis=1).max()
    rows = rows.at[count:].divide(jnp.where(longest > 0, longest, 1))

    def step(state: Any) -> Any:
        weights, shares, best, highest, lowest, steps = state
        mixed = 0.999 * weights + 0.001 * even  # the best design itself can be singular
        arms, aims = jnp.split(whitened(rows, jnp.append(mixed, none))[0], [count])
        variances = (aims**2).sum(1)
        told = abs((matmul(arms, matmul(aims.T * shares[None], aims)) * arms).sum(1))
        best = jnp.where(variances.max() < highest, mixed, best)
        highest = jnp.minimum(highest, variances.max())
        lowest = jnp.maximum(lowest, matmul(shares, variances) ** 2 / told.max())
        grown = _shares(weights * jnp.sqrt(told)), _shares(shares * jnp.sqrt(variances))
        return *grown, best, highest, lowest, steps + 1

    def unfinished(state: Any) -> jax.Array:
        return (state[3] > _GOAL * state[4]) & (state[5] < _MOST_STEPS)

    zero = jnp.zeros(())
    start = _shares(jnp.ones(count)), _shares(none + 1), even, zero + jnp.inf, zero, jnp.int32(0)
    sound = inside[count:].all() & jnp.isfinite(targets).all()
    return jnp.where(sound, while_loop(unfinished, step, start)[2], jnp.nan)


def _shares(values: jax.Array) -> jax.Array:
    return jnp.maximum(values / values.sum(), 1e-12)  # a weight of 0 could never grow again
