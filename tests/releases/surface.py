"""The public names, signatures and flags, one a line.

As a script, it prints them. That is how a new release's `surface.txt` in the fixtures is made.
"""

import dataclasses
import inspect
import tomllib
from pathlib import Path

import typer

import jaxbandit as jb
from jaxbandit.cli.app import app
from jaxbandit.engine.rollout import Rollout
from jaxbandit.experiments.names import ENVS, METRICS, MODELS, POLICIES
from jaxbandit.experiments.tune import Tuned
from jaxbandit.results.report import Report, Status
from jaxbandit.results.statistics import Comparison
from jaxbandit.theory.bounds import BestDelta
from jaxbandit.theory.complexity import OptimalArm
from jaxbandit.theory.diagnosis.diagnose import Diagnosis
from jaxbandit.theory.estimates import Estimate
from jaxbandit.theory.polylog import Expansion

ROOT = Path(__file__).parents[2]


def signature(function):
    try:
        found = inspect.signature(function)
    except ValueError:  # an exception with no __init__ of its own
        return ""
    bare = [x.replace(annotation=x.empty) for x in found.parameters.values()]
    return str(found.replace(parameters=bare, return_annotation=found.empty))


def members(name, kind):
    ours = [base for base in kind.__mro__ if base.__module__.startswith("jaxbandit")]
    fields = {x.name for x in dataclasses.fields(kind)} if dataclasses.is_dataclass(kind) else set()
    declared = {x for base in ours for x in (*vars(base), *inspect.get_annotations(base))}
    for member in sorted(fields | declared):
        value = inspect.getattr_static(kind, member, None)
        if not member.startswith("_"):
            yield f"{name}.{member}{signature(value) if inspect.isfunction(value) else ''}"


def names(prefix, module):
    for name in sorted(module.__all__):
        value = getattr(module, name)
        if inspect.ismodule(value):
            yield from names(f"{prefix}.{name}", value)
            continue
        # These are handed to the user, never built by them.
        built = callable(value) and value not in (jb.View, jb.Step, jb.Results)
        yield f"{prefix}.{name}{signature(value) if built else ''}"
        if inspect.isclass(value):
            yield from members(f"{prefix}.{name}", value)


def surface():
    yield from names("jb", jb)
    for kind in (
        Comparison,
        Report,
        Status,
        Tuned,
        Diagnosis,
        Estimate,
        BestDelta,
        Expansion,
        OptimalArm,
        Rollout,
    ):
        yield from members(kind.__name__, kind)
    state = jb.Greedy().init(jb.envs.Spec(2, 2, 1.0), 10)
    yield from (f"state.{name}" for name in state._fields)
    yield from (
        f"state.posterior.{name}"
        for name in (*state.posterior._fields, "covariance")
        if hasattr(state.posterior, name)
    )
    for name, command in typer.main.get_command(app).commands.items():
        for flag in command.params:
            spellings = "/".join(flag.opts + flag.secondary_opts)
            default = "required" if flag.required else repr(flag.default)
            yield f"jaxbandit {name} {spellings} {default}"
    yield from (f"policy type {name}" for name in POLICIES)
    yield from (f"model type {name}" for name in MODELS)
    yield from (f"environment type {name}" for name in ENVS)
    yield from (f"record {name}" for name in METRICS)
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    yield from (f"extra {name}" for name in project["optional-dependencies"])


if __name__ == "__main__":
    print(*surface(), sep="\n")
