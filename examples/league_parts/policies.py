"""Who plays in the league. docs/studies/league.md gives the source of each published setting."""

import math
from collections.abc import Callable
from typing import NamedTuple

import jaxbandit as jb


class Entrant(NamedTuple):
    """`grid` and `published` give arguments for `make`, from the problem's Spec and the horizon."""

    make: Callable
    grid: Callable | None = None  # its first argument is the one that sets how much it explores
    published: Callable | None = None


def _fixed(**arguments):
    return lambda spec, horizon: arguments


def _as_linmed(**arguments):
    """The ridge is σ²/S², and δ is 0.01."""
    return lambda spec, horizon: {
        "radius": "logdet:0.01",
        "prior_var": spec.theta_bound**2,
        **arguments,
    }


def _as_randucb(spec, horizon):
    growth = spec.dim * math.log((1 + horizon * spec.norm**2) * horizon)
    return {"radius": math.sqrt(spec.dim) + spec.noise_sd * math.sqrt(growth), "prior_var": 1e4}


def _per_arm(*scales):
    return lambda spec, horizon: {"gamma_scale": [spec.num_arms * x for x in scales]}


# A grid that starts at 0 starts at greedy, so it cannot be widened there.
POLICIES = {
    "auto": Entrant(jb.Auto),
    "recommended": Entrant(jb.recommended),
    "greedy": Entrant(jb.Greedy),
    "uniform": Entrant(jb.Uniform),
    "oful": Entrant(
        jb.OFUL, _fixed(radius=[0, 0.1, 0.25, 0.5, 1, 1.5, 2, 2.5, 3, 5, 8, 15, 25, 50])
    ),
    "sg": Entrant(jb.SievedGreedy, _fixed(radius=[0, 1.5, 3, 5, 10, 20, 40, 80], alpha=[0.5, 0.8])),
    "ts": Entrant(jb.ThompsonSampling, _fixed(inflation=[0, 0.1, 0.25, 0.5, 0.75, 1, 1.5, 3, 6])),
    "epsilon-greedy": Entrant(
        jb.EpsilonGreedy, _fixed(epsilon=[0, 0.1, 0.3, 1], decay=[0.25, 0.5])
    ),
    "randucb": Entrant(jb.RandUCB, _fixed(radius=[0, 2, 4, 8, 16, 32, 64, 128]), _as_randucb),
    "linimed": Entrant(
        jb.LinIMED, _fixed(radius=[0, 0.1, 0.25, 0.5, 0.75, 1, 1.5, 2, 3, 5, 8]), _as_linmed()
    ),
    "linmed": Entrant(
        jb.LinMED,
        _fixed(radius=[0, 0.5, 1, 2, 4, 8, 16], greedy_weight=[0.5, 0.9]),
        _as_linmed(greedy_weight=0.99),
    ),
    "squarecb": Entrant(
        jb.SquareCB, _per_arm(0.03, 0.1, 0.3, 1, 3, 10, 100, 1e3, 1e6), _per_arm(10)
    ),
    "ids": Entrant(jb.IDS, _fixed(inflation=[0.01, 0.1, 0.3, 0.6, 1, 1.6, 3, 6])),
}
OURS = ("auto", "recommended")
ON_TABLES = (*OURS, "oful", "ts", "linimed", "squarecb")
# Not a rival: it shows what is left of `Auto`'s lead once OFUL's prior is tuned too.
WITH_PRIOR = Entrant(jb.OFUL, _fixed(radius=[0, 0.25, 0.5, 1, 2], prior_var=[1, 0.1, 0.01, 0.001]))
