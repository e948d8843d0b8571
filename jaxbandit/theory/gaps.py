"""The gap Δ between the two best extremal arms of a round."""

import numpy as np

# Relative to the largest of their kind, rewards or vectors closer than this are the same.
_SAME_REWARD, _SAME_POINT = 1e-12, 1e-9


def gaps(
    actions: np.ndarray, means: np.ndarray, available: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Δ for each of T rounds, and whether an inner point has a reward inside that gap: (T,) each.

    Δ is infinite where all extremal points pay the same.

    Args:
        actions: (T, k, m, p), in float64.
        means: (T, n), where n = km.
        available: (T, n) booleans.
    """
    best = np.where(available, means, -np.inf).max(1, keepdims=True)
    scale = np.where(available, np.abs(means), 0).max(1, keepdims=True)
    regrets = np.where(available & (best - means > _SAME_REWARD * scale), best - means, np.inf)
    nearest = regrets.min(1)
    found = nearest.copy()
    doubtful = np.isfinite(nearest) & ~_exposed(actions, available, regrets.argmin(1))
    last = None
    for t in np.flatnonzero(doubtful):
        repeats = last is not None and all(
            np.array_equal(x[t], x[last]) for x in (regrets, available, actions)
        )
        found[t] = found[last] if repeats else _search(actions[t], regrets[t], available[t])
        last = t
    return found, found > nearest


def dense(actions: np.ndarray) -> np.ndarray:
    """One round's (k, m, p) actions as (n, d)."""
    groups, arms, size = actions.shape
    return np.einsum("kj,kmp->kmjp", np.eye(groups), actions).reshape(groups * arms, groups * size)


def _exposed(actions: np.ndarray, available: np.ndarray, arms: np.ndarray) -> np.ndarray:
    """Whether each round's arm lies furthest in its own direction, which makes it extremal.

    That settles all arms of equal length at once, so few rounds need a search.
    """
    rounds, (groups, places) = np.arange(len(arms)), np.divmod(arms, actions.shape[2])
    own = actions[rounds, groups, places]
    reach = np.zeros(actions.shape[:3])
    reach[rounds, groups] = np.einsum("tmp,tp->tm", actions[rounds, groups], own)
    reach[rounds, groups, places] = -np.inf
    others = np.where(available, reach.reshape(available.shape), -np.inf).max(1)
    return others < (own * own).sum(1) * (1 - _SAME_POINT)


def _search(actions: np.ndarray, regrets: np.ndarray, available: np.ndarray) -> float:
    """The least regret of an arm that is no convex combination of the other points."""
    from scipy.optimize import nnls

    points = dense(actions)
    points = points / (np.abs(points[available]).max() or 1.0)
    # A last coordinate of 1 makes the weights add up to 1.
    points = np.column_stack([points, np.ones(len(points))])
    for arm in np.argsort(regrets)[: np.isfinite(regrets).sum()]:
        others = points[available & (np.abs(points - points[arm]).max(1) > _SAME_POINT)]
        if not len(others) or nnls(others.T, points[arm])[1] > _SAME_POINT:
            return float(regrets[arm])
    return np.inf
