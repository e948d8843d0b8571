"""The paper's algorithms, transcribed plainly: float64, and a fresh solve for θ̂ in every round."""

import numpy as np


def rho(d, horizon, a, theta_bound, prior_var=1.0, noise_sd=1.0):
    inside = d * np.log(1 + horizon * a**2 * prior_var / (d * noise_sd**2)) + 7 * np.log(horizon)
    return np.sqrt(inside) + (theta_bound + np.sqrt(7 * np.log(horizon))) / np.sqrt(prior_var)


def solve(played, rewards, actions, prior_var=1.0, noise_sd=1.0):
    """The means and widths of `actions` (n, d), and Σ⁻¹, after `played` (t, d) paid `rewards`."""
    precision = np.eye(actions.shape[1]) / prior_var + played.T @ played / noise_sd**2
    estimate = np.linalg.solve(precision, played.T @ rewards / noise_sd**2)
    variances = np.einsum("nd,dn->n", actions, np.linalg.solve(precision, actions.T))
    return actions @ estimate, np.sqrt(variances), precision


def greedy(mean, width, precision):
    return mean


def oful(radius):
    def worth(mean, width, precision):
        return mean + (radius(precision) if callable(radius) else radius) * width

    return worth


def sieved(inner, alpha, radius):
    def worth(mean, width, precision):
        upper, baseline = mean + radius * width, (mean - radius * width).max()
        survives = upper >= min(alpha * (upper.max() - baseline) + baseline, upper.max())
        return np.where(survives, inner(mean, width, precision), -np.inf)

    return worth


def follow(worth, arms, actions, theta, noise, available=None, known=lambda t: t, **model):
    """Check that each of `arms` is the paper's choice, and return the cumulative regret.

    Where the paper leaves a tie, any of the tied arms passes. In round t, the policy knows the
    rewards of the first `known(t)` rounds.
    """
    played = actions[np.arange(len(arms)), arms]
    rewards, regret, ties = played @ theta + noise[: len(arms)], [], 0
    for t, arm in enumerate(arms):
        offered = np.arange(actions.shape[1]) if available is None else np.flatnonzero(available[t])
        seen = known(t)
        scores = worth(*solve(played[:seen], rewards[:seen], actions[t, offered], **model))
        best = offered[scores >= scores.max() - 1e-10]
        assert arm in best, f"round {t + 1}: played {arm}, the paper plays {best}"
        ties += len(best) > 1
        regret.append((actions[t, offered] @ theta).max() - played[t] @ theta)
    assert ties < len(arms) / 4, "too many ties for this check to mean anything"
    return np.cumsum(regret)


def errors(data, played, rewards):
    """The worst relative error of a stored width, and of a mean in posterior SDs.

    The reference is a QR solve of the stacked least-squares problem, which does not square its
    condition number.
    """
    data, dim, seen, worst = data.isel(setting=0, replication=0), played.shape[1], 0, []
    factor = np.eye(dim, dim + 1)
    for t, mean, width in zip(
        data["round"].values - 1, data["mean"].values, data["width"].values, strict=True
    ):
        rows = np.column_stack([played[seen:t], rewards[seen:t]])
        factor, seen = np.linalg.qr(np.vstack([factor, rows]), mode="r")[:dim], t
        whitened = np.linalg.solve(factor[:, :dim].T, played[t])
        exact = np.linalg.norm(whitened)
        worst.append((abs(width / exact - 1), abs(mean - whitened @ factor[:, dim]) / exact))
    return np.max(worst, 0)
