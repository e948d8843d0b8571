"""An experiment as it is run: its settings, its metrics, and what its code does at this moment."""

import dataclasses
import functools
import hashlib
import math
import uuid
import warnings
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import jax
import numpy as np

from jaxbandit.core.component import parameters
from jaxbandit.core.machine import processor
from jaxbandit.core.text import without_addresses
from jaxbandit.engine.draws import DrawShapes
from jaxbandit.engine.job_shape import RunSizes, drawn_numbers
from jaxbandit.engine.round import Feedback
from jaxbandit.engine.tracing import Code, trace_env, trace_policy
from jaxbandit.envs.rows import remarks
from jaxbandit.envs.table import Table
from jaxbandit.errors import InputError
from jaxbandit.experiments.experiment import Experiment, stored_metrics
from jaxbandit.experiments.identity import defaults, describe, fingerprint
from jaxbandit.experiments.settings import Problem, Setting, problems, settings
from jaxbandit.metrics.basic import REGRET, STOPPING_TIME
from jaxbandit.metrics.protocol import Metric
from jaxbandit.store.code_hashes import CodeHash
from jaxbandit.store.manifest import Manifest, software

_STORED_ROUNDS = 1000


class Prepared:
    """Made anew for each call, since whatever an `Experiment` refers to can change in between.

    Attributes:
        stored: the metrics that the results have; the outcome comes first.
        metrics: those and regret, which is always measured because a faulty run shows in it.
        rounds: the rounds to store, counted from 1: all of them, or 1000 that end with the last.
        traces: those made so far. Those of one call that record the same metrics can share them.
    """

    def __init__(self, experiment: Experiment, rounds: np.ndarray | None = None) -> None:
        self.experiment, horizon = experiment, experiment.horizon
        self._record = _sorted(experiment.record)
        shared = [horizon, experiment.seed, self._record, *filter(None, [experiment.keep])]
        found = problems(experiment.envs)
        self.settings = settings(found, experiment.policies, horizon, experiment.dtype, shared)
        self.stored = stored_metrics(experiment.envs, experiment.record, self.settings)
        self.metrics = (REGRET, *(metric for metric in self.stored if metric is not REGRET))
        count = horizon if experiment.keep else min(horizon, _STORED_ROUNDS)
        evenly = np.arange(1, count + 1, dtype=np.int64) * horizon // count
        self.rounds = evenly if rounds is None else rounds
        self.traces: dict[Any, Any] = {}
        self._codes: dict[Setting, tuple[Code, Code]] = {}
        self._structures: dict[Setting | Problem, Any] = {}
        self._sizes: dict[Any, RunSizes] = {}

    def __getstate__(self) -> dict[str, Any]:
        forgotten: Any = {name: {} for name in ("traces", "_structures", "_sizes")}
        return vars(self) | forgotten | {"_software": software_hash()}

    @functools.cached_property
    def alike(self) -> list[list[int]]:
        """The rows of the settings, grouped by their problem, their dtype and their size."""
        groups: dict[tuple[Any, ...], list[int]] = {}
        for row, setting in enumerate(self.settings):
            sizes = self.code(setting)[1].state, self.run_sizes(setting).heavy
            key = setting.problem.label, setting.dtype, *sizes
            groups.setdefault(key, []).append(row)
        return list(groups.values())

    @functools.cached_property
    def lengths(self) -> dict[str, int]:
        """The longest vector of each metric that does not always have one number a coordinate."""
        found = {}
        for place, metric in enumerate(self.metrics[1:]):
            if metric.name == "probabilities" and metric.name in self.experiment.record:
                found[metric.name] = max(x.problem.spec.num_arms for x in self.settings)
            elif metric.shape(1) and metric.name not in self.experiment.record:
                pairs = (
                    (self.code(x)[1].lengths[place], x.problem.spec.dim) for x in self.settings
                )
                own = {(length, dim) for length, dim in pairs if isinstance(length, int)}
                if any(length != dim for length, dim in own):
                    found[metric.name] = max(own)[0]
        return found

    def run_sizes(self, setting: Setting) -> RunSizes:
        """The sizes of one run, from its traced state and round."""
        if (key := self._key(setting)) not in self._sizes:
            self._sizes[key] = self._run_sizes(setting)
        return self._sizes[key]

    def _run_sizes(self, setting: Setting) -> RunSizes:
        spec, item = setting.problem.spec, np.dtype(setting.dtype).itemsize
        code, lengths = self.code(setting)[1], self.lengths
        feedback = Feedback.of(setting.problem.env, setting.policy, self.experiment.horizon)
        sizes = [(x.final, math.prod(x.shape(lengths.get(x.name, spec.dim)))) for x in self.metrics]
        values, finals = (item * sum(n for final, n in sizes if final == x) for x in (False, True))
        state = feedback.states * code.state + finals
        state += item * (feedback.queue_length * (spec.group_dim + 3) + 20)
        drawn = item * (drawn_numbers(spec) + spec.dim * code.reads.theta)
        largest = code.digest.largest * (code.digest.largest > state)
        heavy = largest * (largest > 8 * (state + drawn))
        output = values * len(self.rounds) + finals
        return RunSizes(state, max(drawn, largest), values, output, drawn, heavy)

    def code(self, setting: Setting) -> tuple[Code, Code]:
        """The code of the setting's environment, and that of its policy with the metrics."""
        if setting not in self._codes:
            self._codes[setting] = self._trace(setting)
        return self._codes[setting]

    def drawing(self, setting: Setting) -> tuple[Code, DrawShapes]:
        """The code of the setting's environment, and the shapes of its draws."""
        key, problem = self._key(setting)[0], setting.problem
        if key not in self.traces:
            self.traces[key] = trace_env(problem.env, problem.spec, setting.dtype)
        return self.traces[key]

    def retrace(self, rows: Iterable[int]) -> None:
        """In a worker that has unpickled this: refuse code that was edited since it was sent."""
        for setting in (self.settings[row] for row in rows):
            sent, here = self._codes[setting], self._trace(setting)
            same = all(x.digest.is_close(y.digest) for x, y in zip(sent, here, strict=True))
            # Other software gives other traces, so there the two cannot be compared.
            if not same and vars(self)["_software"] == software_hash():
                raise InputError(
                    f"The code of {setting.label!r} has changed since this run was started. Undo "
                    "the edit and run it again, or choose another folder."
                )
            self._codes[setting] = here

    def manifest(self, device: str) -> Manifest:
        """What a folder of these runs holds. It has no code hashes yet, as they need tracing."""
        experiment, widest = self.experiment, max(setting.dtype for setting in self.settings)
        asked = {x.name: getattr(experiment, x.name) for x in dataclasses.fields(experiment)}
        asked = {k: x for k, x in asked.items() if x or k != "keep"}  # as older folders have it
        found = dict.fromkeys(setting.problem for setting in self.settings)
        return Manifest(
            experiment=describe(asked | {"record": self._record}),
            settings=[x.as_data() | remarks(x.problem.env) for x in self.settings],
            rounds=self.rounds.tolist(),
            variables={x.name: "int32" if x.integer else widest for x in self.stored},
            kinds={metric.name: metric.kind for metric in self.stored},
            problems={x.label: _described(x, experiment.horizon) for x in found},
            software=software(),
            device=device,
            lengths=self.lengths,
        )

    def with_code_hashes(self, manifest: Manifest) -> Manifest:
        """`manifest`, with the hash of each setting's code."""
        self._check_metrics()
        tools, machine = software_hash(), fingerprint([processor(), manifest.device])[:8]
        envs: dict[Any, str] = {}
        directions = {x.name: x.higher_is_better for x in self.stored}
        directions = {name: x for name, x in directions.items() if x is not None}
        entries = []
        for setting, entry in zip(self.settings, manifest.settings, strict=True):
            (env_code, code), problem = self.code(setting), setting.problem
            if (problem, setting.dtype) not in envs:
                told = manifest.problems[problem.label]
                envs[problem, setting.dtype] = fingerprint([_values(problem.env, env_code), told])
            does = fingerprint([envs[problem, setting.dtype], _values(setting.policy, code)])
            # What a trace cannot see is never taken on trust: it counts as another machine's.
            opaque = env_code.digest.opaque or code.digest.opaque
            mark = CodeHash(does, tools, uuid.uuid4().hex[:8] if opaque else machine)
            traces = {} if opaque else self._traces(setting, env_code, code)
            told = {"stops": code.stops, "higher_is_better": directions}
            told = {name: value for name, value in told.items() if value}
            entries.append(entry | {"marks": [str(mark)], "traces": traces} | told)
        doubts = {x.label: [*x.doubts, *self.code(x)[1].doubts] for x in self.settings}
        return dataclasses.replace(manifest, settings=entries).with_doubts(doubts, "label")

    def _check_metrics(self) -> None:
        """A metric may fail on another policy's state, but not on every one."""
        found = {self.code(setting)[1].lengths for setting in self.settings}
        for metric, own in zip(self.metrics[1:], zip(*found, strict=True), strict=True):
            reasons = [x for x in own if isinstance(x, str)]
            if reasons and not any(isinstance(x, int) for x in own):
                raise InputError(
                    f"The metric {metric.name!r} fails on the state of every policy: "
                    f"{min(reasons)}. A rule has its model's state in step.state.posterior."
                )

    def _traces(self, setting: Setting, env_code: Code, code: Code) -> dict[str, str]:
        """For each piece of a user's code, "KEY-DIGEST". With equal keys, only an edit differs."""
        if not (env_code.users or code.users):
            return {}
        key = software_hash(), self._key(setting)[0]
        env, policy = _text_hash(key), _text_hash((key, self._key(setting)[1], code.horizon))
        names = "policy", *(f"metric {metric.name}" for metric in self.metrics[1:])
        own = {name: f"{policy}-{part.exact}" for name, part in zip(names, code.parts, strict=True)}
        # A field can also be set where no request shows it, as in `__post_init__`.
        pieces = ("env values", setting.problem, env_code), ("values", setting.given, code)
        for name, variant, _ in (piece for piece in pieces if piece[2].users):
            asked = fingerprint([variant.described, defaults(variant.component)])[:8]
            own[name] = f"{asked}-{variant.leaves}"
        return {"env": f"{env}-{env_code.digest.exact}", **own}

    def _key(self, setting: Setting) -> tuple[Any, Any]:
        """The structure of the setting's problem, with its dtype, and that of its policy."""
        if setting not in self._structures:
            if (problem := setting.problem) not in self._structures:
                self._structures[problem] = _structure((problem.env, problem.spec))
            own = (setting.dtype, self._structures[problem]), _structure(setting.policy)
            self._structures[setting] = own
        return self._structures[setting]

    def _trace(self, setting: Setting) -> tuple[Code, Code]:
        """Settings that differ only in their numbers share one trace."""
        env_code, draw_shapes = self.drawing(setting)
        if (key := self._key(setting)) not in self.traces:
            self.traces[key] = self._trace_policy(setting, draw_shapes)
        return env_code, self.traces[key]

    def _trace_policy(self, setting: Setting, draw_shapes: DrawShapes) -> Code:
        problem, name, draw = setting.problem, setting.given.name, draw_shapes.shapes
        asked = self.metrics[1:], name, self.experiment.horizon
        code = trace_policy(setting.policy, problem.spec, setting.dtype, draw_shapes, *asked)
        if code.reads.theta and draw.theta is None:
            warnings.warn(
                f"{problem.name} has no true θ, so the metrics that read it are NaN. An "
                "environment of your own can define true_theta(instance, t).",
                stacklevel=2,
            )
        stored = [metric.name for metric in self.stored]  # a worker has copies of the metrics
        if code.stops and REGRET.name not in stored:
            raise InputError(
                f"{name!r} can stop, and an estimate from a log needs all its events. Run it on a "
                "generated problem, such as FixedActions."
            )
        if code.stops and STOPPING_TIME.name not in stored:
            warnings.warn(
                f"{name!r} can stop, and its results then cover fewer rounds than the horizon. To "
                "see how many, and which runs never stopped, add 'stopping_time' to record.",
                stacklevel=2,
            )
        return code


@functools.cache
def software_hash() -> str:
    """Changes with JAX, NumPy, or any line of this package, whatever its version number says."""
    source = hashlib.sha256()
    files = Path(__file__).parents[1].rglob("*")
    for path in sorted(x for x in files if x.suffix in (".py", ".h", ".cc")):
        source.update(path.read_bytes())
    return fingerprint([software(), source.hexdigest()])[:8]


def _described(problem: Problem, horizon: int) -> dict[str, Any]:
    env = problem.env
    yardsticks = env.yardsticks(horizon) if isinstance(env, Table) else {}
    return describe(parameters(problem.spec)) | yardsticks | {"defaults": defaults(env)}


def _text_hash(key: Any) -> str:
    return fingerprint(without_addresses(key))[:8]


def _sorted(record: Sequence[str | Metric]) -> list[Any]:
    return describe(sorted(record, key=lambda given: getattr(given, "name", given)))


def _structure(tree: Any) -> Any:
    leaves, structure = jax.tree.flatten(tree)
    arrays = (x if hasattr(x, "dtype") else np.asarray(x) for x in leaves)
    return structure, tuple((x.shape, x.dtype.kind) for x in arrays)


def _values(component: Any, code: Code) -> list[Any]:
    """The code, and the numbers that it is given. The id has the arrays of our own classes."""
    arrays = jax.tree.leaves(component) if code.users else []
    return [code.digest.exact, describe(parameters(component)), describe(arrays)]
