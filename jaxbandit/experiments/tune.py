"""Minimising regret over a policy's continuous parameters."""

import warnings
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import jax
import numpy as np

from jaxbandit.core import limits
from jaxbandit.core.checks import COUNT
from jaxbandit.core.component import Sweep
from jaxbandit.engine import devices
from jaxbandit.envs.protocol import Environment
from jaxbandit.envs.recorded import Recorded
from jaxbandit.envs.replay import Replay
from jaxbandit.errors import InputError, SimulationError
from jaxbandit.experiments.experiment import Experiment
from jaxbandit.experiments.prepared import Prepared
from jaxbandit.experiments.progress import progress_bar
from jaxbandit.experiments.simulate import in_memory
from jaxbandit.experiments.tuning_axes import Axis, Over, axes, with_value
from jaxbandit.metrics.protocol import Metric
from jaxbandit.policies.protocol import Policy
from jaxbandit.results.results import Results, judged

if TYPE_CHECKING:
    import pandas as pd

# Wide perturbations see across plateaus, and narrow ones find the bottom.
_FIRST_WIDTH, _LAST_WIDTH = 1.5, 0.4
_LEARNING_RATE = 0.5


@dataclass(frozen=True)
class Tuned:
    """What `tune` returns.

    Attributes:
        policy: the given policy, with the tuned values.
        values: those values, by name.
        results: the settings "start" and "tuned", on replications that the search never saw.
        history: a row for each step: the values that it perturbed, and the mean regret, or metric.
            For a policy that can stop, `unstopped` counts the step's runs that did not.
    """

    policy: Policy
    values: dict[str, float]
    results: Results = field(repr=False)
    history: "pd.DataFrame" = field(repr=False)


def tune(
    env: Environment,
    policy: Policy,
    over: Over,
    horizon: int | None = None,
    replications: int = 200,
    seed: int = 0,
    *,
    metric: str | Metric | None = None,
    steps: int = 40,
    step_replications: int = 32,
    optimizer: Any = None,
    dtype: Any = None,
    device: str = "auto",
    progress: bool | None = None,
) -> Tuned:
    """Search, from `policy`'s own values, for those with the least mean regret on `env`.

    Regret is piecewise constant in the parameters, so each step estimates the gradient of a
    smoothed regret. For k parameters, it moves both ways along k random orthogonal directions, and
    runs those 2k candidates on the same fresh draws. The moves shrink as the search goes on.

    A rate is searched on its logit and a positive number on its logarithm, by default within a
    factor 1000 of the start. Any other is searched within about 3.5 · max(abs(start), 1) of it. A
    named radius that is not tuned follows a tuned λ or σ. A start outside its range is replaced by
    the range's middle. The search is local, and costs 2k · steps · step_replications runs.

    Args:
        over: the parameters, named as in the results: a list, or a dict with a (low, high) or
            None for each.
        replications: held-out runs. They are those of `simulate` with the same `seed`.
        metric: what to improve in place of regret, such as "stopping_time". A run that has not
            stopped counts with the horizon.
        steps: steps of the optimiser.
        step_replications: runs of each perturbation in a step.
        optimizer: an optax optimiser that needs only gradients. They are divided by the mean
            regret. Defaults to Adam, with a learning rate that falls from 0.5 along a cosine.
        dtype: one for all candidates. Defaults to float32 if it is accurate all over the ranges.

    Example:
        >>> import jaxbandit as jb
        >>> tuned = jb.tune(jb.envs.KArmed(3), jb.OFUL(), ["radius"], horizon=200, steps=10)
        >>> tuned.results.compare("tuned", "start").high < 0
        True
    """
    import pandas as pd

    steps, each = COUNT("steps", steps), COUNT("step_replications", step_replications)
    limits.STEPS.check("steps", steps)
    record: list[Any] = [] if metric in (None, "regret") else [metric]
    given = Experiment(env, policy, horizon, replications, seed, dtype=dtype, record=record)
    opening = Prepared(given)
    first, *others = opening.settings
    if not (isinstance(env, Environment) and isinstance(policy, Policy)) or others:
        raise InputError(
            "tune takes one environment and one policy, with one value for each parameter. "
            "Ranges go in `over`, as in {'alpha': (0.1, 0.9)}, or in the command's --over."
        )
    if isinstance(env, Recorded | Replay):
        raise InputError(
            f"Every replication of a {type(env).__name__} has the same rewards, so none can be "
            "held out. Split the data, sweep on one part with simulate, and score on the other."
        )
    name = opening.stored[-1].name
    probe = Prepared(replace(given, record=("stopping_time",)))
    if stops := probe.code(first)[1].stops:
        record.append("stopping_time")
    space, position = axes(first.policy, over)
    optimizer = _optimizer(optimizer, steps, position.astype(np.float32))
    dtype = given.dtype or _precision(given, space)

    def run(policies: dict[str, Policy], count: int, seed: int) -> Results:
        experiment = Experiment(
            env, policies, given.horizon, count, seed, dtype=dtype, record=record
        )
        prepared = Prepared(experiment)
        prepared.traces = opening.traces
        return in_memory(prepared, device)

    def values_at(position: np.ndarray) -> dict[str, float]:
        return {axis.name: axis.value(x) for axis, x in zip(space, position.tolist(), strict=True)}

    def policy_at(position: np.ndarray) -> Policy:
        return _with_values(policy, space, list(values_at(position).values()))

    low, high = np.array([[x.position(x.low), x.position(x.high)] for x in space]).T
    generator = np.random.default_rng(given.seed)
    state, history = _start(optimizer, position), []
    runs = 2 * len(space) * each
    with progress_bar(steps * runs + 2 * given.replications, progress, "runs") as bar:
        for step, width in enumerate(np.geomspace(_FIRST_WIDTH, _LAST_WIDTH, steps)):
            # Orthogonal directions span the space with the fewest runs: (k, k), one in each row.
            directions = np.linalg.qr(generator.normal(size=(len(space),) * 2)).Q
            points = position + width * np.concatenate([directions, -directions])
            candidates = {f"candidate {row}": policy_at(x) for row, x in enumerate(points)}
            data = (tried := run(candidates, each, _search_seed(given.seed, step))).data
            sign = judged(tried).of(name).sign()
            means = data[name].values[:, :, -1].mean(1, dtype=np.float64)
            if np.isnan(means).any():
                raise InputError(f"The metric {name!r} has no value here. Tune for another.")
            history.append({**values_at(position), f"{name}_mean": means.mean()})
            if stops:
                history[-1]["unstopped"] = tried.summary()["unstopped"].sum()
            gradient = sign * _gradient(means, directions, width)
            change, state = _update(optimizer, gradient, state, position)
            position = np.clip(position + change, low, high)
            if np.isnan(position).any():
                raise SimulationError(f"Step {step} of the search gave NaN. Use another optimizer.")
            bar.update(runs)
        best = policy_at(position)
        results = run({"start": policy, "tuned": best}, given.replications, given.seed)
        bar.update(2 * given.replications)
    if stops and (count := results.summary()["unstopped"].iloc[1]):
        advice = "Use" if name == "stopping_time" else "Tune for the metric 'stopping_time', with"
        warnings.warn(
            f"{count:,} of the tuned policy's {given.replications:,} held-out runs did not stop. "
            f"{advice} a horizon at which most runs do.",
            stacklevel=2,
        )
    return Tuned(best, values_at(position), results, pd.DataFrame(history).rename_axis("step"))


def _search_seed(seed: int, step: int) -> int:
    """The seed of one step: never the held-out `seed`, and far from those that people type."""
    return (seed + ((step + 1) << 40)) % 2**63


def _optimizer(given: Any, steps: int, start: np.ndarray) -> Any:
    import optax

    if given is None:
        # Short memories: the gradient is far smaller on a plateau than on a slope.
        return optax.adam(optax.cosine_decay_schedule(_LEARNING_RATE, steps), b1=0.5, b2=0.8)
    try:
        _update(given, np.ones_like(start), _start(given, start), start)
    except (AttributeError, TypeError) as error:
        raise InputError(
            "optimizer must be an optax optimiser that needs only gradients, such as "
            f"optax.adam(0.3). Trying this one gave: {error}"
        ) from None
    return given


def _on_cpu() -> Any:
    """The optimiser moves a few numbers, and must not take a GPU that was not asked for."""
    return jax.default_device(devices.host()[1][0])


def _start(optimizer: Any, position: np.ndarray) -> Any:
    with _on_cpu():
        return optimizer.init(position.astype(np.float32))


def _update(
    optimizer: Any, gradient: np.ndarray, state: Any, position: np.ndarray
) -> tuple[np.ndarray, Any]:
    # optax raises floats to integer powers, which a user's strict promotion would refuse.
    with jax.numpy_dtype_promotion("standard"), _on_cpu():
        change, state = optimizer.update(
            gradient.astype(np.float32), state, position.astype(np.float32)
        )
    return np.asarray(change), state


def _gradient(regrets: np.ndarray, directions: np.ndarray, width: float) -> np.ndarray:
    """From the (2k,) regrets at ±width · directions. It is relative, so their units cancel."""
    plus, minus = regrets.reshape(2, -1)
    return (plus - minus) @ directions / (2 * width * (abs(regrets.mean()) or 1))


def _with_values(policy: Policy, space: list[Axis], values: list[Any]) -> Policy:
    for axis, value in zip(space, values, strict=True):
        policy = with_value(policy, axis.path, value)
    return policy


def _precision(given: Experiment, space: list[Axis]) -> str:
    """The dtype that serves the start and the whole search. Only λ and σ bear on it."""
    (policy,) = given.policies.values()
    model = [axis for axis in space if axis.name in ("prior_var", "noise_sd")]
    corners = _with_values(policy, model, [Sweep((axis.low, axis.high)) for axis in model])
    both = Experiment(given.envs, {"start": policy, "corners": corners}, given.horizon)
    return max(setting.dtype for setting in Prepared(both).settings)
