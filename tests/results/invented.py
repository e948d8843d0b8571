"""Results whose numbers are chosen by the test. Nothing is simulated."""

import numpy as np

import jaxbandit as jb
from jaxbandit.experiments.prepared import Prepared
from jaxbandit.results.grid import Grid


def invented(envs, policies, final, replications=20, horizon=2, seed=0, record=()):
    """`final(entry, metric)` gives a setting's values at the horizon, from its manifest's entry.

    They grow evenly from round 1.
    """
    asked = jb.Experiment(
        envs, policies, horizon, replications, seed, dtype="float64", record=record
    )
    grid = Grid(manifest := Prepared(asked).manifest("none"))
    for row, entry in enumerate(manifest.settings):
        entry["marks"] = ["made-up-mark"]
        for name in manifest.variables:
            grid.arrays[name][row] = np.outer(final(entry, name), manifest.rounds) / horizon
    return jb.Results(grid.dataset(), manifest)


def bowls(seed, replications=20):
    """For `invented`: a regret that is least at α = σ/2, with noise that settings partly share."""
    rng = np.random.default_rng(seed)
    shared = rng.normal(0, 5, replications)

    def final(entry, metric):
        own = entry["parameters"]
        miss = own.get("alpha", 0) - own.get("env_noise_sd", 1) / 2
        values = 100 + 60 * miss**2 + shared + rng.normal(0, 3, replications)
        return values if metric == "regret" else -values

    return final


def with_errors(*settings, replications=50):
    """A policy for each (mean, standard error), on independent draws that have just those."""
    draws = np.random.default_rng(0).uniform(size=(len(settings), replications))
    draws = (draws - draws.mean(1, keepdims=True)) / draws.std(1, ddof=1, keepdims=True)
    finals = {
        f"p{n}": mean + error * replications**0.5 * draws[n]
        for n, (mean, error) in enumerate(settings)
    }
    policies = dict.fromkeys(finals, jb.Greedy())
    return invented(jb.envs.KArmed(2), policies, lambda x, _: finals[x["policy"]], replications)
