"""A user's policy with a rare, costly branch, beside a plain `lax.map` over `rollout`."""

from collections.abc import Callable
from typing import Any

from benchmarks.measure import contend, print_table, spread

SIZES = {"replications": 32, "horizon": 10_000}


def run(repeats: int) -> None:
    ratios = [
        contend("own_policies.plain", **SIZES)["rate"]
        / contend("own_policies.engine", **SIZES)["rate"]
        for _ in range(repeats)
    ]
    rows = [["a design every time the rounds double", spread(ratios)]]
    print_table("The time of simulate over that of lax.map", ["policy", "ratio"], rows)


def _problem() -> tuple[Any, Any]:
    import jax
    import jax.numpy as jnp

    import jaxbandit as jb

    class Redesigning(jb.Policy):
        """Draws its arm from a G-optimal design, worked out afresh in rounds 1, 2, 4, ..."""

        def init(self, spec: Any, horizon: Any) -> Any:
            return jnp.int32(0), jnp.ones(spec.num_arms) / spec.num_arms

        def select(self, state: Any, key: Any, actions: Any, available: Any = None) -> Any:
            def improved(_: Any, weights: Any) -> Any:
                inverse = jnp.linalg.inv(actions.T * weights @ actions)
                return weights * (actions @ inverse * actions).sum(1) / actions.shape[1]

            t, old = state[0] + 1, state[1]
            weights = jax.lax.cond(
                t & (t - 1) == 0, lambda: jax.lax.fori_loop(0, 50, improved, old), lambda: old
            )
            arm = (weights.cumsum()[:-1] < jb.random.uniform(key)).sum()
            return jb.Decision(arm, (t, weights))

        def update(self, state: Any, arm: Any, action: Any, reward: Any) -> Any:
            return state

    return jb.envs.Sphere(50, 5, 1.0, redraw=False), Redesigning()


def engine(replications: int, horizon: int) -> Callable[[], float]:
    import jaxbandit as jb

    asked = *_problem(), horizon, replications
    return lambda: float(jb.simulate(*asked, dtype="float32").data["regret"][..., -1].mean())


def plain(replications: int, horizon: int) -> Callable[[], float]:
    import jax
    import numpy as np

    import jaxbandit as jb

    env, policy = _problem()
    runs = jax.jit(
        lambda x: jax.lax.map(lambda r: jb.rollout(env, policy, horizon, 0, r).regret, x)
    )
    return lambda: float(runs(np.arange(replications)).sum(1).mean())
