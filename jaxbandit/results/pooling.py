"""Whether the runs of two results come from the same code and request, and so may be pooled."""

import json
import re
from typing import Any

from jaxbandit.errors import InputError
from jaxbandit.store.code_hashes import CodeHash

_USERS_CODE = re.compile(r'"[\w.]+:')  # described as module:name


def check_one_version(entries: list[dict[str, Any]]) -> None:
    """Refuse two versions of an environment, a policy or a metric, even in different settings."""
    seen: dict[Any, Any] = {}
    for entry in entries:
        env, policy = entry["merged"]
        for name, metric in _metrics(entry).items():
            if seen.setdefault(name, metric) != metric:
                raise InputError(
                    f"The parts mean different things by the metric {name!r}. Rename one."
                )
        for name, higher in entry.get("higher_is_better", {}).items():
            if seen.setdefault((name, "direction"), higher) != higher:
                raise InputError(f"The parts disagree on whether a higher {name!r} is better.")
        for piece, trace in entry.get("traces", {}).items():
            key, digest = trace.split("-")
            owner = env[:2] if piece.startswith("env") else (*policy[:2], *env[:2])
            if seen.setdefault((piece, key, *owner), digest) != digest:
                raise _edited(piece if piece.startswith("metric") else repr(owner[0]))


def pooled(first: dict[str, Any], second: dict[str, Any], label: str) -> dict[str, Any]:
    """The entry for the runs of both, which have this label. `check_one_version` has passed."""
    if first["merged"][1][:2] != second["merged"][1][:2] or first["dtype"] != second["dtype"]:
        raise InputError(
            f"Two parts have {label!r}, but with another policy or dtype. Their runs cannot be "
            "pooled. Use one dtype, or give the policy another name in one of them."
        )
    ours, theirs = ({x for x in map(CodeHash.parse, y["marks"]) if x.code} for y in (first, second))
    traces = [x.get("traces", {}) for x in (first, second)]
    metrics = [_metrics(x) for x in (first, second)]
    if not {x.code for x in ours} & {x.code for x in theirs}:
        # Marks cover the metrics too, and differ between versions of the software.
        alike = all(first[key] == second[key] for key in ("record", "merged"))
        if alike and {x[1:] for x in ours} & {x[1:] for x in theirs}:
            raise _edited(repr(label))
        shared = [metrics[0][name] for name in metrics[0].keys() & metrics[1].keys()]
        rests = " ".join([*(x.rest for x in first["merged"]), json.dumps(shared)])
        compared = traces[0] and traces[0]["policy"] == traces[1].get("policy")
        if _USERS_CODE.search(rests) and not compared:
            raise InputError(
                f"Two parts have {label!r}, from code of your own that cannot be compared: other "
                "software has run it, or it has a callback. Run each folder's experiment again "
                "with one more replication, which checks its runs. Or rename the policy in one."
            )
    record = first["record"] + [x for x in second["record"] if _name(x) not in metrics[0]]
    same = first["record"] == second["record"]  # or neither's marks stand for all the metrics
    marks = list(dict.fromkeys(first["marks"] + second["marks"])) if same else []
    doubts = sorted({*first.get("doubts", ()), *second.get("doubts", ())})
    higher = second.get("higher_is_better", {}) | first.get("higher_is_better", {})
    both = {"traces": traces[1] | traces[0], "record": record, "marks": marks, "doubts": doubts}
    return first | both | {"higher_is_better": higher}


def _metrics(entry: dict[str, Any]) -> dict[str, Any]:
    return {_name(x): x for x in entry["record"]}


def _name(metric: Any) -> str:
    return metric if isinstance(metric, str) else metric["name"]


def _edited(subject: str) -> InputError:
    return InputError(
        f"Two parts have {subject}, from code that was edited in between. They cannot be merged. "
        "Give it another name in one of them."
    )
