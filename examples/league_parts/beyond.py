"""Two comparisons on the league's problems: Auto(rescale=True), and the logistic model.

PYTHONPATH=examples python -m league_parts.beyond > beyond.csv
"""

import warnings

from league_parts.problems import PROBLEMS, TABLES, UNSEEN, UNSEEN_TABLES, table

import jaxbandit as jb

AUTOS = {"auto": jb.Auto(), "rescaled": jb.Auto(rescale=True)}
# Log-odds are larger than chances, so the logistic model needs a wider prior.
MODELS = {
    "ridge": (jb.models.Ridge(), [0.001, 0.01, 0.1, 1]),
    "logistic": (jb.models.Logistic(), [0.1, 1, 10, 100]),
}
NAMES = [*AUTOS, *MODELS]


def tuned(env):
    """OFUL on each model, with the best values of a grid on other draws than those that score."""
    grids = {k: jb.OFUL([0.25, 0.5, 1], model=x, prior_var=own) for k, (x, own) in MODELS.items()}
    found = jb.simulate(env, grids, replications=2, seed=1).summary()
    best = found.loc[found.groupby("policy")["regret_mean"].idxmin()].itertuples()
    return {
        x.policy: jb.OFUL(x.radius, model=MODELS[x.policy][0], prior_var=x.prior_var) for x in best
    }


def score(name, env, policies, horizon, replications):
    found = jb.simulate(env, policies, horizon, replications).summary().set_index("policy")
    values = found.reindex(NAMES)[["regret_mean", "regret_se"]].to_numpy().ravel()
    print(name, *(f"{x:.2f}" if x == x else "" for x in values), sep=",", flush=True)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    print("problem", *(f"{name}_{part}" for name in NAMES for part in ("mean", "se")), sep=",")
    for name, (env, replications) in (PROBLEMS | UNSEEN).items():
        score(name, env, AUTOS, 2000, replications)
    for name in TABLES + UNSEEN_TABLES:
        env = table(name)
        score(name, env, AUTOS | tuned(env), None, 8)
