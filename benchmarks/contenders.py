"""The simulators that are timed side by side. Each prints one line of JSON.

A decision is one choice of one setting in one replication, with its update and its share of drawing
the environment. Each contender returns a function that runs the workload and gives the mean final
regret; its first call includes compiling.
"""

import importlib
import json
import sys
import time
from collections.abc import Callable
from typing import Any

Workload = Callable[[], float]
ARMS, CONTEXT, DIM, NORM, RADIUS = 10, 12, 120, 5.0, 50.31


def jaxbandit(
    scenario: int,
    horizon: int,
    replications: int,
    rates: int = 1,
    dim: int = DIM,
    arms: int = ARMS,
) -> Workload:
    """OFUL, or Sieved Greedy at `rates` rates."""
    import numpy as np
    import xarray  # noqa: F401  (or its import would count as compiling)

    import jaxbandit as jb
    from jaxbandit.experiments.prepared import Prepared
    from jaxbandit.experiments.simulate import in_memory

    env = jb.envs.SharedContext() if scenario == 1 else jb.envs.Sphere(arms, dim)
    policy = jb.OFUL(RADIUS) if rates == 1 else jb.SievedGreedy(np.linspace(0, 1, rates), RADIUS)
    experiment = jb.Experiment(env, policy, horizon, replications, dtype="float32")
    return lambda: float(
        in_memory(Prepared(experiment), "cpu", share=False).summary()["regret_mean"].mean()
    )


def paper(scenario: int, horizon: int, replications: int) -> Workload:
    """The paper's six policies. All six choices of a round count as one decision."""
    import jaxbandit as jb
    from jaxbandit.experiments import presets

    asked = presets.paper(scenario, RADIUS, horizon, replications, 0)
    arguments = asked.envs, asked.policies, horizon, replications
    return lambda: float(jb.simulate(*arguments, device="cpu").data["regret"][..., -1].mean())


def textbook(scenario: int, horizon: int, replications: int) -> Workload:
    """OFUL with a dense Σ: one `scan` under one `vmap`."""
    import jax
    import jax.numpy as jnp

    def run(key: jax.Array) -> jax.Array:
        theta_key, key = jax.random.split(key)
        theta = jax.random.normal(theta_key, (DIM,))

        def step(state: Any, key: jax.Array) -> tuple[Any, jax.Array]:
            mean, covariance = state
            arm_key, noise_key = jax.random.split(key)
            x = jax.random.normal(arm_key, (1, CONTEXT) if scenario == 1 else (ARMS, DIM))
            x = NORM * x / jnp.linalg.norm(x, axis=1, keepdims=True)
            actions = jnp.kron(jnp.eye(ARMS), x) if scenario == 1 else x
            gains, truth = actions @ covariance, actions @ theta
            variances = (gains * actions).sum(1)
            arm = jnp.argmax(actions @ mean + RADIUS * jnp.sqrt(variances))
            surprise = truth[arm] + jax.random.normal(noise_key) - actions[arm] @ mean
            gain = gains[arm] / (1 + variances[arm])
            state = mean + surprise * gain, covariance - jnp.outer(gain, gains[arm])
            return state, truth.max() - truth[arm]

        start = jnp.zeros(DIM), jnp.eye(DIM)
        return jax.lax.scan(step, start, jax.random.split(key, horizon))[1].sum()

    everything = jax.jit(jax.vmap(run))
    return lambda: float(everything(jax.random.split(jax.random.key(0), replications)).mean())


def numpy_loop(scenario: int, horizon: int, replications: int) -> Workload:
    """OFUL with Sherman–Morrison updates; in Scenario I, of the played block only."""
    import numpy as np

    blocks, size = (ARMS, CONTEXT) if scenario == 1 else (1, DIM)

    def run(seed: int) -> float:
        rng, regret = np.random.default_rng(seed), 0.0
        theta, mean = rng.normal(size=(blocks, size, 1)), np.zeros((blocks, size, 1))
        covariance = np.tile(np.eye(size), (blocks, 1, 1))
        for _ in range(horizon):
            x = rng.normal(size=(ARMS // blocks, size))
            x *= NORM / np.linalg.norm(x, axis=1, keepdims=True)
            gains, truth, means = x @ covariance, (x @ theta).ravel(), (x @ mean).ravel()
            variances = (gains * x).sum(-1).ravel()
            arm = np.argmax(means + RADIUS * np.sqrt(variances))
            block, row = divmod(arm, len(x))
            gain = gains[block, row] / (1 + variances[arm])
            mean[block, :, 0] += (truth[arm] + rng.normal() - means[arm]) * gain
            covariance[block] -= np.outer(gain, gains[block, row])
            regret += truth.max() - truth[arm]
        return regret

    return lambda: float(np.mean([run(seed) for seed in range(replications)]))


def _library(start: Callable[..., tuple[Any, Any]], horizon: int, replications: int) -> Workload:
    """Scenario I through a library's own choose and learn, after one pull of each arm."""
    import numpy as np

    def run(seed: int) -> float:
        rng = np.random.default_rng(seed)
        contexts = rng.normal(size=(horizon, CONTEXT))
        contexts *= NORM / np.linalg.norm(contexts, axis=1, keepdims=True)
        truth = contexts @ rng.normal(size=(CONTEXT, ARMS))
        rewards, arms = truth + rng.normal(size=(horizon, 1)), list(range(ARMS))
        choose, learn = start(contexts[:ARMS], np.array(arms), rewards[arms, arms])
        for t in range(ARMS, horizon):
            arms.append(choose(contexts[t : t + 1]))
            learn(contexts[t : t + 1], np.array(arms[-1:]), rewards[t, arms[-1:]])
        return (truth.max(1) - truth[np.arange(horizon), arms]).sum()

    return lambda: float(np.mean([run(seed) for seed in range(replications)]))


def mabwiser(scenario: int, horizon: int, replications: int) -> Workload:
    from mabwiser.mab import MAB, LearningPolicy

    def start(x: Any, arms: Any, rewards: Any) -> tuple[Any, Any]:
        bandit = MAB(list(range(ARMS)), LearningPolicy.LinUCB(alpha=RADIUS, l2_lambda=1))
        bandit.fit(arms, rewards, x)
        return bandit.predict, lambda x, arms, rewards: bandit.partial_fit(arms, rewards, x)

    return _library(start, horizon, replications)


def contextualbandits(scenario: int, horizon: int, replications: int) -> Workload:
    from contextualbandits.online import LinUCB

    def start(x: Any, arms: Any, rewards: Any) -> tuple[Any, Any]:
        options = {"fit_intercept": False, "method": "sm", "beta_prior": None, "njobs": 1}
        bandit = LinUCB(ARMS, alpha=RADIUS, lambda_=1, ucb_from_empty=True, **options)
        bandit.fit(x, arms, rewards)
        return lambda x: int(bandit.predict(x)[0]), bandit.partial_fit

    return _library(start, horizon, replications)


def matrix_limit(scenario: int, horizon: int, replications: int) -> Workload:
    """Only the FLOPs of OFUL's widths and update, spent in large float32 matrix products."""
    import jax
    import jax.numpy as jnp

    size = CONTEXT if scenario == 1 else DIM
    products = (2 * ARMS + 4) * size**2 * horizon * replications / (2 * 1024**3)
    multiply, matrix = jax.jit(jnp.matmul), jnp.ones((1024, 1024))

    def run() -> float:
        for _ in range(round(products)):
            multiply(matrix, matrix).block_until_ready()
        return float("nan")

    return run


def main(name: str, sizes: dict[str, Any]) -> None:
    clock = [time.perf_counter()]
    module, _, name = name.rpartition(".")
    workload = getattr(importlib.import_module(f"benchmarks.{module or 'contenders'}"), name)(
        **sizes
    )
    clock.append(time.perf_counter())
    for _ in range(3):
        regret = workload()
        clock.append(time.perf_counter())
    importing, first, *later = (b - a for a, b in zip(clock, clock[1:], strict=False))  # noqa: RUF007
    run, decisions = min(later), sizes["horizon"] * sizes["replications"] * sizes.get("rates", 1)
    phases = {"import": importing, "compile": max(first - run, 0), "run": run}
    print(json.dumps(phases | {"rate": decisions / run, "regret": regret}))


if __name__ == "__main__":
    main(sys.argv[1], json.loads(sys.argv[2]))
