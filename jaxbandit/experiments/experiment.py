"""An experiment: policies, environments, a horizon, replications and a seed."""

import dataclasses
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from jaxbandit.base.checks import Range
from jaxbandit.base.component import Sweep, expand, parameters
from jaxbandit.envs.protocol import Environment
from jaxbandit.errors import InputError, suggest
from jaxbandit.experiments import settings as expansion
from jaxbandit.experiments.identity import describe
from jaxbandit.metrics.basic import REGRET, Probe
from jaxbandit.metrics.logs import replay_probes
from jaxbandit.metrics.names import probes_for
from jaxbandit.policies.protocol import Policy
from jaxbandit.policies.sieve import Sieved
from jaxbandit.store.manifest import Manifest, software

DTYPES = ("float32", "float64")
_STORED_ROUNDS = 1000


@dataclass(frozen=True, eq=False, init=False)
class Experiment:
    """Every policy on every environment. All of it is checked here, before anything compiles.

    Args:
        envs: an environment, or a dict of them by name.
        policies: a policy, or a dict of them by name.
        horizon: T. Left out: 10,000, or one pass over a recording or a table.
        replications: runs of each setting. Replication r has the same draws for every setting.
        seed: with the replication and the round, it fixes every draw.
        dtype: "float32" or "float64". Left out, float32 for the settings where it is accurate.
        record: further variables to store, such as "arm", "reward", "mean" and "width".
    """

    envs: Mapping[str, Environment]
    policies: Mapping[str, Policy]
    horizon: int
    replications: int
    seed: int
    dtype: str | None
    record: tuple[str, ...]

    def __init__(
        self,
        envs: Environment | Mapping[str, Environment],
        policies: Policy | Mapping[str, Policy],
        horizon: int | None = None,
        replications: int = 50,
        seed: int = 0,
        *,
        dtype: Any = None,
        record: Sequence[str] = (),
    ) -> None:
        envs, policies = _named("envs", envs, Environment), _named("policies", policies, Policy)
        size = expansion.count(envs) * expansion.count(policies)
        if size > expansion.MOST_SETTINGS:
            raise InputError(
                f"The lists multiply to {size:,} settings, and an experiment can have "
                f"{expansion.MOST_SETTINGS:,}. Use fewer values, or several experiments."
            )
        vars(self).update(
            envs=envs,
            policies=policies,
            horizon=_horizon(envs, horizon),
            replications=Range(1, 2**32 - 1, whole=True)("replications", replications),
            seed=Range(0, 2**63, whole=True)("seed", seed),
            dtype=_dtype(dtype),
            record=tuple(dict.fromkeys([record] if isinstance(record, str) else record)),
        )
        _ = self._probes, self._settings

    @cached_property
    def _probes(self) -> dict[str, Probe]:
        """What each run measures. Regret is always measured: a faulty run shows in it."""
        return {"regret": REGRET, **replay_probes(self.envs), **probes_for(self.record)}

    @cached_property
    def _settings(self) -> list[expansion.Setting]:
        run = [self.horizon, self.seed, sorted(self.record)]
        problems = expansion.problems(self.envs)
        return expansion.settings(problems, self.policies, self.horizon, self.dtype, run)

    @cached_property
    def _rounds(self) -> np.ndarray:
        """The rounds to store, counted from 1: all of them, or 1000 that end with the last."""
        count = min(self.horizon, _STORED_ROUNDS)
        return np.arange(1, count + 1, dtype=np.int64) * self.horizon // count

    @cached_property
    def _asked(self) -> dict[str, Any]:
        """The arguments as plain data. Kept, as a large table takes long to fingerprint."""
        return {
            field.name: describe(getattr(self, field.name)) for field in dataclasses.fields(self)
        }

    def _manifest(self, device: str) -> Manifest:
        widest = max(setting.dtype for setting in self._settings)
        stored = [name for name in self._probes if name != "regret" or not replay_probes(self.envs)]
        problems = {setting.problem.label: setting.problem.spec for setting in self._settings}
        return Manifest(
            experiment=self._asked | {"record": sorted(self.record)},
            settings=[setting.as_data() for setting in self._settings],
            rounds=self._rounds.tolist(),
            variables={name: "int32" if name == "arm" else widest for name in stored},
            problems={label: describe(parameters(spec)) for label, spec in problems.items()},
            software=software(),
            device=device,
        )

    def _with_rates_of(self, manifest: Manifest) -> "Experiment":
        """This experiment with the sieving rates that a folder has already, besides its own."""
        policies = dict(self.policies)
        for name, policy in self.policies.items():
            stored = manifest.experiment["policies"].get(name, {}).get("alpha")
            if isinstance(policy, Sieved) and stored is not None:
                own = expand(policy.alpha)
                # 0.3 and linspace's 0.30000000000000004 are one rate, and the stored one stays.
                rates = {f"{rate:.12g}": rate for rate in (*own, *np.ravel(stored).tolist())}
                if set(rates.values()) != set(own):
                    policies[name] = policy._with(alpha=Sweep(sorted(rates.values())))
        return self if policies == self.policies else dataclasses.replace(self, policies=policies)


def _named(argument: str, given: Any, kind: type) -> dict[str, Any]:
    named = dict(given) if isinstance(given, Mapping) else {type(given).__name__: given}
    if not named:
        raise InputError(f"{argument} is empty. Give at least one.")
    for name, item in named.items():
        if not isinstance(item, kind):
            hint = f" Call it: {item.__name__}()." if isinstance(item, type) else ""
            raise InputError(
                f"{argument} takes one {kind.__name__}, or a dict of them by name; "
                f"got {item!r}.{hint}"
            )
        if not isinstance(name, str) or not name or not name.isprintable():
            raise InputError(f"A name in {argument} must be one line of text; got {name!r}.")
    return named


def _horizon(envs: Mapping[str, Environment], horizon: int | None) -> int:
    variants = [(name, variant) for name, env in envs.items() for variant in expand(env)]
    if horizon is None:
        horizon = min(env.default_horizon for _, env in variants)
    rounds: int = Range(1, 2**30, whole=True)("horizon", horizon)
    for name, env in variants:
        if env.max_horizon is not None and rounds > env.max_horizon:
            raise InputError(
                f"horizon is {rounds}, but {name} ends after {env.max_horizon} rounds. "
                f"Use a horizon of at most {env.max_horizon}."
            )
    return rounds


def _dtype(dtype: Any) -> str | None:
    name = getattr(dtype, "name", getattr(dtype, "__name__", dtype))
    if name is not None and name not in DTYPES:
        raise InputError(f"Unknown dtype {dtype!r}. {suggest(name, DTYPES)}")
    return name
