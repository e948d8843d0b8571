"""Reading a manifest of format 1 as one of today's."""

from typing import Any

# Every other variable of format 1 is a sum over the rounds so far.
_SAMPLED = ("arm", "reward", "mean", "width", "expansion")


def migrated(content: dict[str, Any]) -> dict[str, Any]:
    """Format 1 has no kinds and no marks, and only its labels say what was swept."""
    policies, settings = content["experiment"]["policies"], []
    for entry in content["settings"]:
        own = entry["label"].removeprefix(f"{entry['env']}/").removeprefix(entry["policy"])
        pairs = (part.partition("=") for part in own[1:-1].split(", "))
        swept = {name: text for name, _, text in pairs if name in entry["parameters"]}
        given = _given(policies[entry["policy"]], entry["parameters"]) | swept
        named = {name: x for name, x in given.items() if isinstance(x, str) and x[:1].isalpha()}
        settings.append(entry | {"swept": list(swept), "named": named, "marks": [""]})
    kinds = {name: "sampled" if name in _SAMPLED else "cumulative" for name in content["variables"]}
    return content | {"settings": settings, "kinds": kinds}


def _given(policy: dict[str, Any], parameters: dict[str, Any]) -> dict[str, Any]:
    """The radii as they were given. One that is left out had format 1's default."""
    inner = policy.get("inner", {})
    given = {
        "radius": policy.get("radius", "rho"),
        "inner_radius": inner.get("radius", "rho"),
        "inflation": policy.get("inflation", inner.get("inflation")),
    }
    single = {name: x[0] if isinstance(x, list) else x for name, x in given.items()}
    return {name: x for name, x in single.items() if name in parameters}
