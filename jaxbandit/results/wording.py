"""What figures and tables call things."""

import re
from collections.abc import Callable, Iterable
from typing import Any

from jaxbandit.results.factors import tick
from jaxbandit.store.manifest import Manifest

# For a swept quantity: its name on an axis, and its symbol beside a value.
_QUANTITIES = {
    "alpha": ("Sieving rate α", "α"),
    "radius": ("Radius ρ", "radius"),
    "horizon": ("Horizon T", "T"),
    "env_dim": ("Dimension d", "d"),
    "env_noise_sd": ("Noise SD σ", "σ"),
    "env": ("Environment", "Environment"),
    "policy": ("Policy", "Policy"),
}
# For each name in the paper's experiment: its class, and what the paper calls it.
_PAPER = {
    "scenario-1": ("SharedContext", "Scenario I"),
    "scenario-2": ("Sphere", "Scenario II"),
    "greedy": ("Greedy", "Greedy"),
    "sg": ("SievedGreedy", "SG"),
    "oful": ("OFUL", "OFUL"),
    "ts": ("ThompsonSampling", "TS"),
}


def axis_name(name: str) -> str:
    return _QUANTITIES[name][0] if name in _QUANTITIES else name.removeprefix("env_")


def symbol(name: str) -> str:
    return _QUANTITIES[name][1] if name in _QUANTITIES else name.removeprefix("env_")


def heading(values: Iterable[tuple[str, Any]]) -> str:
    """Such as "Sphere, d = 5". The names of environments and policies stand alone."""
    return ", ".join(x if k in ("env", "policy") else f"{symbol(k)} = {tick(x)}" for k, x in values)


def language_of(manifest: Manifest) -> Callable[[str], str]:
    """What a report makes of a label. Only the paper's own problems and policies get its words."""

    def as_in_paper(name: str, described: Any, *free: str) -> bool:
        fixed = {k: x for k, x in (described or {}).items() if k not in free}
        return name in _PAPER and fixed == {"type": _PAPER[name][0]}

    envs, policies = (manifest.experiment[key].items() for key in ("envs", "policies"))
    found = [as_in_paper(*x) for x in envs] + [as_in_paper(*x, "alpha", "radius") for x in policies]
    return _in_papers_words if all(found) else str


def _in_papers_words(label: str) -> str:
    """SG (α = 0.5) for sg(alpha=0.5)."""
    label = re.sub(rf"\b({'|'.join(_PAPER)})\b", lambda x: _PAPER[x[0]][1], label)
    label = re.sub(r"(\w+)=", lambda x: f"{symbol(x[1])} = ", label)
    return re.sub(r"\b\(", " (", label)
