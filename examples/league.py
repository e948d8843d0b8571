"""The league: every policy on every problem, at its defaults, as published, and tuned.

    python examples/league.py --out league

It writes league.png, and the rivals.csv and regrets.csv that docs/studies/league.md explains. With
--tables, mistakes.csv has every policy on every table, in the columns of regrets.csv. All runs are
stored under --out, so a second call resumes.
"""

import argparse
import dataclasses
import importlib.util
from pathlib import Path

import numpy as np
from league_parts import peer, report
from league_parts.policies import ON_TABLES, OURS, POLICIES, WITH_PRIOR
from league_parts.problems import PROBLEMS, TABLE_REPLICATIONS, TABLES, UNSEEN, UNSEEN_TABLES, table

import jaxbandit as jb


@dataclasses.dataclass
class Match:
    """One problem's results. The first three have the final regret of each run, by policy."""

    default: dict
    published: dict
    tuned: dict
    picked: dict  # the tuned setting's label
    at_an_end: set  # the policies whose best setting may lie beyond their grid
    with_prior: np.ndarray | None


def search(env, entrants, horizon, replications, seed, folder):
    """The best arguments in each policy's grid."""
    grids = {name: x.grid(env.spec, horizon) for name, x in entrants.items() if x.grid}
    if not grids:
        return {}
    policies = {name: entrants[name].make(**grid) for name, grid in grids.items()}
    found = jb.run(jb.Experiment(env, policies, horizon, replications, seed), folder).summary()
    best = found.loc[found.groupby("policy")["regret_mean"].idxmin()].set_index("policy")
    return {name: {key: float(best.loc[name, key]) for key in grids[name]} for name in grids}


def is_at_an_end(picked, grid):
    """Whether the main argument could have been better beyond its grid."""
    name, values = next(iter(grid.items()))
    # Both 0 and SquareCB's largest scale are greedy, and no ε is above 1.
    closed = {"gamma_scale": max(values), "epsilon": 1}.get(name)
    return picked[name] in (min(values), max(values)) and picked[name] not in (0, closed)


def play(env, entrants, horizon, replications, seed, folder):
    """Settings are picked on a third as many runs, of the next seed, and then scored."""
    picks = search(env, entrants, horizon, -(-replications // 3), seed + 1, folder / "search")
    policies = {}
    for name, entrant in entrants.items():
        policies[f"default {name}"] = entrant.make()
        if entrant.published:
            policies[f"published {name}"] = entrant.make(**entrant.published(env.spec, horizon))
        if name in picks:
            policies[f"tuned {name}"] = entrant.make(**picks[name])
    data = jb.run(jb.Experiment(env, policies, horizon, replications, seed), folder / "score").data
    found = {"default": {}, "published": {}, "tuned": {}}
    for label, final in zip(data.policy.values, data["regret"].values[:, :, -1], strict=True):
        kind, name = label.split()
        found[kind][name] = final.astype(float)
    found["default"].pop("with-prior", None)
    with_prior = found["tuned"].pop("with-prior", None)
    found["tuned"] = found["default"] | found["tuned"]
    picked = {name: name for name in entrants}
    for name, pick in picks.items():
        picked[name] += f"({', '.join(f'{key}={x:g}' for key, x in pick.items())})"
    ends = {k for k, x in picks.items() if is_at_an_end(x, entrants[k].grid(env.spec, horizon))}
    return Match(**found, picked=picked, at_an_end=ends, with_prior=with_prior)


def add_peer(match, env, replications, seed, folder):
    """Vowpal Wabbit, picked and scored in the same way."""
    stored = folder / f"vw-{replications}-{seed}.npz"
    if not stored.exists():
        few = -(-replications // 3)
        best = min(peer.SETTINGS, key=lambda x: peer.mistakes(env, x, few, seed + 1).mean())
        np.savez(stored, setting=best, mistakes=peer.mistakes(env, best, replications, seed))
    with np.load(stored) as found:
        match.tuned["vw"], match.picked["vw"] = found["mistakes"], f"vw {found['setting']}"


def sections(flags):
    """{title: {problem: Match}}."""
    entrants = {name: POLICIES[name] for name in (*OURS, *flags.policies)}
    found = {}
    for title, problems in (("The 14 problems", PROBLEMS), ("Unseen problems", UNSEEN)):
        for name in (name for name in flags.problems if name in problems):
            env, replications = problems[name]
            sizes = flags.horizon, flags.replications or replications, flags.seed
            found.setdefault(title, {})[name] = play(env, entrants, *sizes, flags.out / name)
    entrants = {name: x for name, x in entrants.items() if name in ON_TABLES}
    entrants |= {"oful": POLICIES["oful"], "with-prior": WITH_PRIOR}
    for given in TABLES + UNSEEN_TABLES if flags.tables == [] else flags.tables or ():
        env, name = table(given), Path(given).stem
        sizes = flags.replications or TABLE_REPLICATIONS, flags.seed, flags.out / name
        match = play(env, entrants, env.default_horizon, *sizes)
        if importlib.util.find_spec("vowpalwabbit"):
            add_peer(match, env, *sizes)
        found.setdefault("Unseen tables" if given in UNSEEN_TABLES else "Real tables", {})[name] = (
            match
        )
    return found


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--out", type=Path, default="league", help="the results folder")
    named, others = [*PROBLEMS, *UNSEEN], [name for name in POLICIES if name not in OURS]
    parser.add_argument("--problems", nargs="*", choices=named, default=named, metavar="NAME")
    parser.add_argument("--policies", nargs="+", choices=others, default=others, metavar="NAME")
    parser.add_argument("--tables", nargs="*", metavar="FILE", help="without any, the league's own")
    parser.add_argument("--horizon", type=int, default=2000)
    parser.add_argument("--replications", type=int, help="defaults to each problem's own")
    parser.add_argument("--seed", type=int, default=0)
    flags = parser.parse_args()
    if flags.replications is not None and flags.replications < 2:
        parser.error("--replications must be at least 2, for an interval")
    if not flags.problems and flags.tables is None:
        parser.error("there is nothing to play: name a problem, or add --tables")
    try:
        found = sections(flags)
    except (jb.JaxbanditError, OSError) as error:
        parser.error(str(error))
    for name, rows in report.tables(found).items():
        rows.to_csv(flags.out / name, index=False)
    report.picture(found).savefig(flags.out / "league.png", dpi=150)
    print("Regret over the best tuned rival's, as a geometric mean:")
    print(report.overall(found).to_string(float_format="{:.2f}".format))
    print(f"The tables and the picture are in {flags.out}.")


if __name__ == "__main__":
    main()
