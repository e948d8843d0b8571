"""Decisions a second on one core: jaxbandit, the plain ways, two libraries and the machine."""

from importlib.util import find_spec

from benchmarks.measure import contend, print_table

# (scenario, contender, horizon, replications). The slow ones get less to do.
ENTRANTS = [
    (1, "jaxbandit", 10_000, 200),
    (1, "textbook", 1000, 50),
    (1, "numpy_loop", 10_000, 2),
    (1, "mabwiser", 1000, 1),
    (1, "contextualbandits", 1000, 1),
    (2, "jaxbandit", 10_000, 16),
    (2, "textbook", 1000, 50),
    (2, "numpy_loop", 10_000, 1),
    (2, "matrix_limit", 10_000, 20),
]


def run() -> None:
    rates, rows = {}, []
    for scenario, name, horizon, replications in ENTRANTS:
        if name in ("mabwiser", "contextualbandits") and not find_spec(name):
            print(f"{name} is not installed; it comes with the `bench` extra.")
            continue
        found = contend(name, scenario=scenario, horizon=horizon, replications=replications)
        rates[scenario, name] = found["rate"]
        phases = (f"{found[phase]:.1f}" for phase in ("import", "compile", "run"))
        ratio = rates[scenario, "jaxbandit"] / found["rate"]
        regret = "" if name == "matrix_limit" else f"{found['regret']:.0f}"
        size = f"{replications} × {horizon:,}"
        speed = f"{found['rate']:,.0f}", f"{ratio:,.0f}×" if ratio > 10 else f"{ratio:.2f}×"
        rows.append(["I" * scenario, name, size, *phases, *speed, regret])
    header = ["scenario", "contender", "runs × rounds", "import s", "compile s", "run s"]
    print_table("OFUL on one core", [*header, "decisions/s", "jaxbandit is", "regret"], rows)
