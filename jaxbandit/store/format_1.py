"""Folders of format 1: migrating their manifest, and recognising their tables and figures."""

import contextlib
import csv
import json
import re
import struct
import tomllib
from pathlib import Path
from typing import Any

import tomli_w

# Every other variable of format 1 is a sum over the rounds so far.
_SAMPLED = ("arm", "reward", "mean", "width", "expansion")
_HEADERS = {
    "summary.csv": rb"env,policy,alpha,radius,.*,dtype,setting\n",
    "best.csv": rb"env,policy,alpha,radius,.*,dtype,setting,difference,low,high,p_value\n",
    "diagnosis.csv": rb"setting,quantity,estimate,se,needs,reference,holds,note\n",
}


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


def names_in(folder: Path) -> list[str]:
    """The files that format 1 may have written in `folder`, if it has been there at all."""
    names = []
    with contextlib.suppress(OSError):
        if looks_ours("diagnosis.csv", (folder / "diagnosis.csv").read_bytes()):
            names += ["diagnosis.csv", "bounds.png", "diagnostics.png", "round.png"]
    with contextlib.suppress(OSError, ValueError, LookupError, TypeError):
        if json.loads((folder / "manifest.json").read_bytes())["format_version"] == 1:
            figure = re.compile(r"(regret|reward|alpha|sweep|heatmap(-\d+)?)\.(png|pdf|svg)")
            names += ["summary.csv", "best.csv", "experiment.toml"]
            names += [path.name for path in folder.iterdir() if figure.fullmatch(path.name)]
    return names


def looks_ours(name: str, content: bytes) -> bool:
    """Whether format 1 could have written `content` under that name."""
    if name in _HEADERS:
        return bool(re.match(_HEADERS[name], content)) and _is_one_table(content)
    if name == "experiment.toml":
        try:
            table = tomllib.loads(content.decode())
            return "sg" in table["policies"] and tomli_w.dumps(table).encode() == content
        except (ValueError, LookupError, TypeError):
            return False
    # Its figures are made of panels of 5.4 by 4.4 inches, but for round.png.
    if name.endswith(".png") and len(content) > 24:
        width, height = (x / 150 for x in struct.unpack(">II", content[16:24]))
    elif size := re.search(
        rb'(?:MediaBox \[ 0 0 |width=")([\d.]+)(?: |pt" height=")([\d.]+)', content
    ):
        width, height = (float(x) / 72 for x in size.groups())
    else:
        return False
    panels = (width / 12, height / 5.2) if name == "round.png" else (width / 5.4, height / 4.4)
    return b"atplotlib" in content and all(abs(x - round(x)) < 0.003 and x > 0.5 for x in panels)


def _is_one_table(content: bytes) -> bool:
    """Whether every row has as many cells as the header, as it would not with a note added."""
    try:
        return len(set(map(len, csv.reader(content.decode().splitlines())))) == 1
    except (ValueError, csv.Error):
        return False
