"""Each model under OFUL, beside a plain NumPy or scikit-learn loop for the same policy."""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from benchmarks.measure import contend, print_table, spread

ARMS, RADIUS = 20, 2.0
# The dimension, the horizon, our replications, and the loop's.
CASES = {
    "logistic": (10, 5000, 256, 4),
    "exact logistic": (10, 500, 32, 1),
    "lasso": (100, 1000, 32, 1),
    "kernel, fresh arms": (3, 500, 32, 4),
    "kernel, fresh arms, scikit-learn": (3, 500, 32, 1),
    "kernel, fixed arms": (3, 2000, 256, 8),
}


def run(repeats: int) -> None:
    rows = []
    for case, (dim, horizon, many, few) in CASES.items():
        sizes, sides = {"case": case, "horizon": horizon}, (("ours", many), ("loop", few))
        pairs = [
            [contend(f"models.{x}", replications=n, **sizes) for x, n in sides]
            for _ in range(repeats)
        ]
        cost = np.median([1e6 / ours["rate"] for ours, _ in pairs])
        gain = spread([ours["rate"] / theirs["rate"] for ours, theirs in pairs])
        regrets = ", ".join(f"{x['regret']:.0f}" for x in pairs[0])
        rows.append([case, dim, f"{many} × {horizon:,}", f"{cost:.3g}", gain, regrets])
    header = ["model", "d", "runs × rounds", "µs a decision", "times as fast", "regrets"]
    print_table("Models beside a plain loop", header, rows)
    sizes = {"replications": 256, "horizon": 5000, "kernels": "0"}
    ratios = [
        contend("models.ours", case="ridge", **sizes)["rate"]
        / contend("models.ours", case="logistic", **sizes)["rate"]
        for _ in range(repeats)
    ]
    print(f"\nThrough XLA, the logistic model takes {spread(ratios)} times as long as the ridge.")


def ours(case: str, replications: int, horizon: int, kernels: str = "1") -> Callable[[], float]:
    import os

    import jaxbandit as jb

    os.environ["JAXBANDIT_KERNELS"] = kernels
    dim = CASES.get(case, CASES["logistic"])[0]
    model, problem = {
        "ridge": (jb.models.Ridge(), {"link": "logistic"}),
        "logistic": (jb.models.Logistic(), {"link": "logistic"}),
        "exact logistic": (jb.models.Logistic(exact=True), {"link": "logistic"}),
        "lasso": (jb.models.Lasso(), {"sparsity": 5}),
    }.get(case, (jb.models.Kernel(), {"redraw": "fresh" in case}))
    env, policy = jb.envs.Sphere(ARMS, dim, _norm(case), **problem), jb.OFUL(RADIUS, model=model)
    asked = env, policy, horizon, replications
    return lambda: float(jb.simulate(*asked).data["regret"][..., -1].mean())


def _norm(case: str) -> float:
    return 10.0 if case == "lasso" else 1.0


def loop(case: str, replications: int, horizon: int) -> Callable[[], float]:
    dim, learner = CASES[case][0], _LEARNERS[case]

    def one(seed: int) -> float:
        rng, regret, seen = np.random.default_rng(seed), 0.0, None
        theta = rng.normal(size=dim) * (np.arange(dim) < (5 if case == "lasso" else dim))
        for t in range(horizon):
            if not t or "fixed" not in case:
                arms = rng.normal(size=(ARMS, dim))
                arms *= _norm(case) / np.linalg.norm(arms, axis=1, keepdims=True)
            seen = seen or learner(arms, horizon)
            mean, width = seen.predict(arms)
            arm, means = np.argmax(mean + RADIUS * width), arms @ theta
            means = _sigmoid(means) if "logistic" in case else means
            paid = rng.random() < means[arm] if "logistic" in case else means[arm] + rng.normal()
            seen.update(arm, arms[arm], float(paid))
            regret += means.max() - means[arm]
        return regret

    return lambda: float(np.mean([one(seed) for seed in range(replications)]))


def _sigmoid(x: Any) -> Any:
    return 1 / (1 + np.exp(-x))


class _Online:
    def __init__(self, arms: np.ndarray, horizon: int) -> None:
        dim = arms.shape[1]
        self.theta, self.covariance = np.zeros(dim), np.eye(dim)
        self.actions, self.rewards, self.t = np.zeros((horizon, dim)), np.zeros(horizon), 0

    def predict(self, arms: np.ndarray) -> Any:
        return arms @ self.theta, np.sqrt((arms @ self.covariance * arms).sum(1))

    def update(self, arm: int, action: np.ndarray, reward: float) -> None:
        gain = self.covariance @ action
        odds = mean = self.theta @ action
        variance, step = gain @ action, 1.0
        while abs(step) > 1e-6:
            weight = (chance := _sigmoid(odds)) * (1 - chance)
            step = (odds - mean - variance * (reward - chance)) / (1 + variance * weight)
            odds -= step
        self.theta = self.theta + gain * (reward - chance)
        self.covariance -= np.outer(gain, gain) * (weight / (1 + variance * weight))

    def history(self, action: np.ndarray, reward: float) -> tuple[np.ndarray, np.ndarray]:
        self.actions[self.t], self.rewards[self.t] = action, reward
        self.t += 1
        return self.actions[: self.t], self.rewards[: self.t]


class _Exact(_Online):
    fit: Any = None

    def update(self, arm: int, action: np.ndarray, reward: float) -> None:
        from sklearn.linear_model import LogisticRegression

        actions, rewards = self.history(action, reward)
        self.fit = self.fit or LogisticRegression(fit_intercept=False, warm_start=True)
        if 0 < rewards.mean() < 1:
            self.theta = self.fit.fit(actions, rewards).coef_[0]
        chances = _sigmoid(actions @ self.theta)
        curvature = actions.T * (chances * (1 - chances)) @ actions
        self.covariance = np.linalg.inv(np.eye(len(action)) + curvature)


class _Lasso(_Online):
    fit: Any = None

    def predict(self, arms: np.ndarray) -> Any:
        seen, new = self.actions[: self.t, self.theta != 0], arms[:, self.theta != 0]
        solved = np.linalg.solve(np.eye(seen.shape[1]) + seen.T @ seen, new.T)
        return arms @ self.theta, np.sqrt((new * solved.T).sum(1))

    def update(self, arm: int, action: np.ndarray, reward: float) -> None:
        from sklearn.linear_model import Lasso

        seen = self.history(action, reward)
        self.fit = self.fit or Lasso(fit_intercept=False, warm_start=True)
        self.fit.alpha = 0.4 * np.sqrt((4 * np.log(self.t) + 2 * np.log(len(action))) / self.t)
        with warnings.catch_warnings(action="ignore"):
            self.theta = self.fit.fit(*seen).coef_


def _rbf(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    return np.exp(-((left[:, None] - right) ** 2).sum(-1) / 2)


class _Fresh(_Online):
    """It grows the inverse of a Cholesky factor, as we do. Refitting would cost O(t³) a round."""

    def __init__(self, arms: np.ndarray, horizon: int) -> None:
        super().__init__(arms, horizon)
        self.inverse = np.zeros((horizon, horizon))

    def predict(self, arms: np.ndarray) -> Any:
        self.whitened = self.inverse[: self.t, : self.t] @ _rbf(self.actions[: self.t], arms)
        self.means, self.variances = (
            self.rewards[: self.t] @ self.whitened,
            1 - (self.whitened**2).sum(0),
        )
        return self.means, np.sqrt(self.variances)

    def update(self, arm: int, action: np.ndarray, reward: float) -> None:
        t, scale = self.t, (self.variances[arm] + 1) ** -0.5
        self.inverse[t, : t + 1] = scale * np.r_[-self.whitened[:, arm] @ self.inverse[:t, :t], 1]
        self.history(action, scale * (reward - self.means[arm]))


class _Refitted(_Online):
    def __init__(self, arms: np.ndarray, horizon: int) -> None:
        from sklearn.gaussian_process import GaussianProcessRegressor

        super().__init__(arms, horizon)
        self.fit = GaussianProcessRegressor(alpha=1.0, optimizer=None)

    def predict(self, arms: np.ndarray) -> Any:
        return self.fit.predict(arms, return_std=True)

    def update(self, arm: int, action: np.ndarray, reward: float) -> None:
        self.fit.fit(*self.history(action, reward))


class _Fixed:
    def __init__(self, arms: np.ndarray, horizon: int) -> None:
        self.means, self.covariance = np.zeros(len(arms)), _rbf(arms, arms)

    def predict(self, arms: np.ndarray) -> Any:
        return self.means, np.sqrt(np.diag(self.covariance))

    def update(self, arm: int, action: np.ndarray, reward: float) -> None:
        gain = self.covariance[arm] / (1 + self.covariance[arm, arm])
        self.means = self.means + gain * (reward - self.means[arm])
        self.covariance -= np.outer(gain, self.covariance[arm])


_LEARNERS: dict[str, Any] = dict(
    zip(CASES, (_Online, _Exact, _Lasso, _Fresh, _Refitted, _Fixed), strict=True)
)
