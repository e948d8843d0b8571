"""An experiment: policies, environments, a horizon, replications, a seed, and what to record."""

import dataclasses
import warnings
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from jaxbandit.core import limits
from jaxbandit.core.checks import SEED, Range
from jaxbandit.core.component import Sweep, altered, count, expand
from jaxbandit.envs.protocol import Environment, checked_horizon
from jaxbandit.envs.replay import Replay
from jaxbandit.envs.rows import Rows
from jaxbandit.errors import InputError, PrecisionWarning, shown, suggest
from jaxbandit.experiments.names import METRICS
from jaxbandit.experiments.settings import Setting, problems, settings
from jaxbandit.metrics.basic import REGRET
from jaxbandit.metrics.logs import on_a_log
from jaxbandit.metrics.protocol import Metric
from jaxbandit.policies.protocol import Policy
from jaxbandit.policies.sieve import constant_rate
from jaxbandit.store.manifest import Manifest

DTYPES = ("float32", "float64")


@dataclass(frozen=True, eq=False, init=False)
class Experiment:
    """Every policy on every environment. Their values are checked here.

    Their code is checked when it is run, before anything compiles. That is when a rule is refused
    for reading what its model lacks.

    Args:
        envs: an environment, or a dict of them by name.
        policies: a policy, or a dict of them by name.
        horizon: T. Defaults to 10,000, or one pass over a recording or a table.
        replications: runs of each setting. Replication r has the same draws for every setting.
        seed: with the replication and the round, it fixes every draw.
        dtype: "float32" or "float64". Defaults to float32 for the settings where it is accurate.
        record: further metrics to store: each a `Metric`, or a name such as "total_reward".
        keep: "all" stores every round. By default, at most 1000 evenly spaced ones are stored.
    """

    envs: Mapping[str, Environment]
    policies: Mapping[str, Policy]
    horizon: int
    replications: int
    seed: int
    dtype: str | None
    record: tuple[str | Metric, ...]
    keep: str | None = None

    def __init__(
        self,
        envs: Environment | Mapping[str, Environment],
        policies: Policy | Mapping[str, Policy],
        horizon: int | None = None,
        replications: int = 50,
        seed: int = 0,
        *,
        dtype: Any = None,
        record: Sequence[str | Metric] = (),
        keep: str | None = None,
    ) -> None:
        envs, policies = _named("envs", envs, Environment), _named("policies", policies, Policy)
        size = sum(map(count, envs.values())) * sum(map(count, policies.values()))
        limits.SETTINGS.check("The number of settings that the lists multiply to", size)
        vars(self).update(
            envs=envs,
            policies=policies,
            horizon=_horizon(envs, horizon),
            replications=Range(1, 2**32 - 1, whole=True)("replications", replications),
            seed=SEED("seed", seed),
            dtype=_dtype(dtype),
            record=_record(record),
            keep=keep,
        )
        if keep is not None:
            if not isinstance(keep, str) or keep != "all":
                raise InputError(f"keep must be 'all', or be left out; got {shown(keep)}.")
            limits.KEPT.check("With keep='all', the horizon", self.horizon)
        if size > 5000:  # slow to expand; fewer are refused later, with their size in bytes
            limits.RUNS.check("The number of runs", size * self.replications)
        found = settings(problems(envs), policies, self.horizon, self.dtype, None)
        stored_metrics(envs, self.record, found)
        coarsest = min(setting.dtype for setting in found)
        if "stopping_time" in self.record and coarsest == "float32" and self.horizon > 2**24:
            raise InputError(
                f"float32 cannot count {self.horizon:,} rounds exactly, as stopping_time needs. "
                "Leave out dtype."
            )
        for coarse in (setting for setting in found if not setting.accurate):
            warnings.warn(
                f"float32 may not be accurate for {coarse.label!r} over {self.horizon:,} rounds: "
                "the actions are long for the noise level, can repeat, or are infinitely many. Use "
                "dtype='float64', or leave dtype out.",
                PrecisionWarning,
                stacklevel=2,
            )
            break


def with_stored_rates(experiment: Experiment, manifest: Manifest) -> Experiment:
    """`experiment` with the sieving rates that a folder has already, besides its own."""
    policies = dict(experiment.policies)
    for name, policy in experiment.policies.items():
        stored = manifest.experiment["policies"].get(name, {}).get("alpha")
        if constant_rate(policy) is not None and isinstance(stored, float | int | list):
            own = expand(constant_rate(policy))
            # 0.3 and linspace's 0.30000000000000004 are one rate, and the stored one stays.
            rates = {f"{rate:.12g}": rate for rate in (*own, *np.ravel(stored).tolist())}
            if set(rates.values()) != set(own):
                policies[name] = altered(policy, alpha=Sweep(sorted(rates.values())))
    same = policies == experiment.policies
    return experiment if same else dataclasses.replace(experiment, policies=policies)


def _named(argument: str, given: Any, kind: type) -> dict[str, Any]:
    named = dict(given) if isinstance(given, Mapping) else {type(given).__name__: given}
    if not named:
        raise InputError(f"{argument} is empty. Give at least one.")
    for name, item in named.items():
        if not isinstance(item, kind):
            hint = f" Call it: {item.__name__}()." if isinstance(item, type) else ""
            raise InputError(
                f"{argument} takes one {kind.__name__}, or a dict of them by name; "
                f"got {shown(item)}.{hint}"
            )
        if not isinstance(name, str) or not name or not name.isprintable():
            raise InputError(f"A name in {argument} must be one line of text; got {name!r}.")
    return named


def _horizon(envs: Mapping[str, Environment], horizon: int | None) -> int:
    variants = [(name, variant) for name, env in envs.items() for variant in expand(env)]
    if horizon is None:
        horizon = min(env.default_horizon for _, env in variants)
    return min(checked_horizon(name, env, horizon) for name, env in variants)


def _dtype(dtype: Any) -> str | None:
    name = getattr(dtype, "name", getattr(dtype, "__name__", dtype))
    if name is not None and name not in DTYPES:
        raise InputError(f"Unknown dtype {shown(dtype)}. {suggest(name, DTYPES)}")
    return name


def _record(record: Any) -> tuple[str | Metric, ...]:
    given = (
        list(record) if hasattr(record, "__iter__") and not isinstance(record, str) else [record]
    )
    for item in given:
        if not isinstance(item, str | Metric):
            hint = " Wrap a function: jb.Metric(name, function)." if callable(item) else ""
            raise InputError(f"record takes names and Metrics; got {shown(item)}.{hint}")
    return tuple(item for place, item in enumerate(given) if item not in given[:place])


# All results have axes, labels or columns of these names.
_TAKEN = {
    *("env", "policy", "setting", "replication", "round", "dtype", "horizon", "replications"),
    *("asked", "regret", "alpha_low", "alpha_high", "skewed", "replications_needed"),
    "unfinished",
}
# No metric may have these either: the results have such variables, or a report has such figures.
_RESERVED = {
    *_TAKEN,
    *(metric.name for metric in (*on_a_log(False, False), *on_a_log(True, False))),
    *("alpha", "radius", "coordinate", "setting_id", "setting_mark"),
    *("sweep", "heatmap", "distribution", "seed", "index", "weighted_value"),
}


def stored_metrics(
    envs: Mapping[str, Environment], record: Sequence[str | Metric], settings: Sequence[Setting]
) -> tuple[Metric, ...]:
    """The metrics that the results have. Those of the outcome come first."""
    outcome = _outcome_metrics(envs)
    stored = (*outcome, *_recorded_metrics(record, outcome))
    _check_parameters({name for setting in settings for name in setting.columns}, envs, stored)
    return stored


def _check_parameters(
    names: Collection[str], envs: Mapping[str, Environment], stored: Sequence[Metric]
) -> None:
    """Refuse a parameter whose column one of the results' own would overwrite."""
    taken, outcomes = _TAKEN | {metric.name for metric in stored}, ["regret"]
    if stored[0] is not REGRET:
        outcomes = [stored[1].name.removeprefix("accepted_")]
        taken |= {"effective_events", *(f"{outcomes[0]}_{end}" for end in ("low", "high"))}
    if any(isinstance(env, Rows) for env in envs.values()):
        taken |= {"unreliable", "doubts", "reward_per_round", "cost_per_round"}
        taken |= {f"fixed_arm_{name}" for name in ("reward", "cost", "regret")}
    for metric in (metric for metric in stored if metric.shape(1)):
        taken |= {"coordinate", f"{metric.name}_index"}
    averaged = [*outcomes, *(x.name for x in stored if not (x.integer or x.final or x.vector))]
    taken |= {f"{name}_{part}" for name in averaged for part in ("mean", "sd", "se")}
    for name in sorted({*taken, f"{outcomes[0]}_median"}.intersection(names)):
        raise InputError(
            f"The results already use the name {name!r}. Rename that parameter, or the metric "
            "that it clashes with."
        )


def _outcome_metrics(envs: Mapping[str, Environment]) -> tuple[Metric, ...]:
    """What runs on `envs` are judged by."""
    logs = {name: env for name, env in envs.items() if isinstance(env, Replay)}
    for other in (name for name in envs if logs and name not in logs):
        raise InputError(
            f"{next(iter(logs))} is a log, which is judged by its reward, and {other} is judged by "
            "regret. Put them in separate experiments."
        )
    if len(costs := {log.costs for log in logs.values()}) > 1:
        raise InputError("One log has costs and another rewards. Put them in separate experiments.")
    weighted = any(log.propensities is not None for log in logs.values())
    return on_a_log(any(costs), weighted) if logs else (REGRET,)


def _recorded_metrics(record: Sequence[str | Metric], outcome: Sequence[Metric]) -> list[Metric]:
    """The metrics that `record` has or names, which are stored after those of the `outcome`."""
    found: dict[str, Metric] = {}
    axes = [f"{x.name}_index" for x in record if isinstance(x, Metric) and x.shape(1)]
    for given in record:
        if not isinstance(given, Metric) and given not in METRICS:
            raise InputError(f"Cannot record {shown(given)}. {suggest(given, METRICS)}")
        metric = given if isinstance(given, Metric) else METRICS[given]
        if metric.name in {*_RESERVED, *found, *axes, *(x.name for x in outcome)}:
            raise InputError(
                f"The results already use the name {metric.name!r}. Give the metric another."
            )
        found[metric.name] = metric
    return list(found.values())
