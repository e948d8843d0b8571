"""How time and memory grow with each size, and with the cores."""

import os
from typing import Any

from benchmarks.measure import contend, print_table
from benchmarks.shapes import LARGE

ONE = {"scenario": 1, "horizon": 2000, "replications": 100}
TWO = {"scenario": 2, "horizon": 2000, "replications": 16}
FIXED = LARGE | {"arms": 1000}
# Each size starts from its problem's, and grows tenfold.
SIZES: dict[str, tuple[dict[str, Any], str, list[int]]] = {
    "II: dim": (TWO, "dim", [12, 120, 1200]),
    "II: arms": (TWO, "arms", [10, 100]),
    "I: horizon": (ONE, "horizon", [2000, 20_000]),
    "I: replications": (ONE, "replications", [100, 1000]),
    "I: rates": (ONE | {"replications": 5}, "rates", [101, 1001]),
    "fixed: arms": (FIXED, "arms", [1000, 10_000, 100_000]),
    "fixed: dim": (FIXED, "dim", [32, 320]),
}


def run() -> None:
    rows = []
    for title, (base, name, values) in SIZES.items():
        contender = "shapes.jaxbandit" if base is FIXED else "jaxbandit"
        found = [contend(contender, **base | {name: value}) for value in values]
        columns = (
            [f"{value:,}" for value in values],
            [f"{x['run']:.2f}" for x in found],
            [f"{1e6 / x['rate']:.3g}" for x in found],
            [f"{x['megabytes']:.0f}" for x in found],
        )
        rows.append([title, *map(" → ".join, columns)])
    header = ["problem: size", "values", "run s", "µs a decision", "peak MB"]
    print_table("Scaling, on one core", header, rows)


def cores() -> None:
    """The last row is the control: what large matrix products gain from this machine's cores."""
    rows, most = [], len(os.sched_getaffinity(0))
    for title, name, sizes in (
        ("Scenario I", "jaxbandit", ONE | {"rates": 101, "replications": 10, "horizon": 5000}),
        ("Scenario II", "jaxbandit", TWO | {"replications": 128}),
        ("matrix limit", "matrix_limit", TWO | {"replications": 256}),
    ):
        one, every = (contend(name, cores=count, **sizes)["rate"] for count in (1, most))
        rows.append([title, f"{one:,.0f}", f"{every:,.0f}", f"{every / one:.2f}×"])
    print_table("Cores: decisions a second", ["work", "one core", f"{most} cores", "gain"], rows)
