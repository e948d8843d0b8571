"""The metrics that an experiment measures."""

from collections.abc import Collection, Mapping, Sequence

from jaxbandit.envs.protocol import Environment
from jaxbandit.envs.replay import Replay
from jaxbandit.envs.rows import Rows
from jaxbandit.errors import InputError, shown, suggest
from jaxbandit.experiments.names import METRICS
from jaxbandit.experiments.settings import Setting
from jaxbandit.metrics.basic import REGRET
from jaxbandit.metrics.logs import on_a_log
from jaxbandit.metrics.protocol import Metric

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
