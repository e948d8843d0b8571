"""The league table: every policy on every problem, at its defaults and tuned.

    python examples/league.py --out league

It prints Markdown. Each problem's runs go to a folder under --out, so a second call resumes.
"""

import argparse
import itertools
import math
from pathlib import Path

import pandas as pd
from scipy import stats

import jaxbandit as jb
from jaxbandit import envs

CORNERS = list(itertools.product((-0.5, 0.5), repeat=4))
RATES = [0.1, 0.15, 0.2, 0.25, 0.3, 0.35, 0.4, 0.45, 0.5, 0.6]

# Each problem with its replications. The first third picks from the grids; the rest is reported.
PROBLEMS = {
    "scenario-1": (envs.SharedContext(), 96),
    "scenario-2": (envs.Sphere(), 48),
    "many-arms": (envs.Sphere(num_arms=500, dim=20, norm=1.0), 48),
    "fixed-actions": (envs.FixedActions(CORNERS), 384),
    "end-of-optimism": (envs.EndOfOptimism(), 384),
    "low-diversity": (envs.LowDiversity(), 384),
    "grouped": (envs.Grouped(), 96),
    "wrong-prior": (envs.Grouped(prior_var=0.1, theta_mean=1.0, theta_var=1.0), 96),
    "delayed": (envs.Grouped(delay=100), 96),
    "k-armed": (envs.KArmed(), 384),
    "bounded": (envs.KArmed(noise="bounded"), 384),
    "heavy-tailed": (envs.KArmed(noise="heavy-tailed"), 384),
    "bernoulli": (envs.KArmed(theta=RATES, noise="bernoulli", noise_sd=0.5), 384),
    "batched": (envs.KArmed(batch=50), 384),
}

# Each policy with its grid. The defaults compete in the grid too.
POLICIES = {
    "recommended": (jb.recommended, {}),
    "greedy": (jb.Greedy, {}),
    "uniform": (jb.Uniform, {}),
    "oful": (jb.OFUL, {"radius": [0.5, 1, 1.5, 2, 2.5, 3, 5]}),
    "sg": (jb.SievedGreedy, {"alpha": [0.5, 0.8], "radius": [1.5, 3, 6]}),
    "ts": (jb.ThompsonSampling, {"inflation": [0.25, 0.5, 0.75, 1.5, 3]}),
    "epsilon-greedy": (jb.EpsilonGreedy, {"epsilon": [0.1, 0.3, 1], "decay": [0.25, 0.5]}),
    "randucb": (jb.RandUCB, {"radius": [4, 8, 16, 32, 64]}),
    "linimed": (jb.LinIMED, {"radius": [0.25, 0.5, 1, 1.5, 2, 3]}),
    "squarecb": (jb.SquareCB, {"gamma_scale": [1, 3, 30, 100, 1000]}),
    "ids": (jb.IDS, {"inflation": [0.6, 1.6]}),
}


def final_regrets(env, policies, horizon, replications, seed, folder):
    """A row for each replication, and a column for each (policy, setting), the defaults first."""
    entries = {}
    for name in policies:
        make, grid = POLICIES[name]
        entries |= {name: make()} | ({f"{name} ": make(**grid)} if grid else {})
    data = jb.run(jb.Experiment(env, entries, horizon, replications, seed), folder).data
    columns = [
        (name.strip(), label)
        for name, label in zip(data.policy.values, data.setting.values, strict=True)
    ]
    final = data["regret"].values[:, :, -1].T.astype(float)
    return pd.DataFrame(final, columns=pd.MultiIndex.from_tuples(columns))


def held_out(final):
    """The reported replications of each policy: at its defaults, tuned, and the tuned settings."""
    search, score = final[: len(final) // 3], final[len(final) // 3 :]
    names = final.columns.unique(0)
    picked = {name: search[name].mean().idxmin() for name in names}
    defaults = pd.DataFrame({name: score[name, name] for name in names})
    return defaults, pd.DataFrame({name: score[name, picked[name]] for name in names}), picked


def half_width(values):
    """Of the 95% confidence interval for the mean."""
    return stats.t.ppf(0.975, len(values) - 1) * stats.sem(values)


def doubt(*samples):
    """A mark if an interval from these samples is too narrow, by the rule of `summary()`."""
    varied = [x for x in samples if x.std() > 1e-6 * abs(x.mean())]
    needed = max((math.ceil(40 * stats.skew(x) ** 2) for x in varied), default=0)
    return f" †{needed}" if needed > len(samples[0]) else ""


def cell(values):
    digits = 1 if values.mean() < 100 else 0
    return f"{values.mean():.{digits}f} ± {half_width(values):.{digits}f}{doubt(values)}"


def verdict(tuned, picked):
    """`recommended` against the best of the others, on the same draws."""
    ours, rival = tuned["recommended"], tuned.drop(columns="recommended").mean().idxmin()
    theirs = tuned[rival]
    ratio = ours.mean() / theirs.mean()
    half = half_width(ours - ratio * theirs) / theirs.mean()  # the delta method
    return {
        "runs": len(tuned),
        "recommended": cell(ours),
        "best other": f"`{picked[rival].replace(' (', '(')}`",
        "its regret": cell(theirs),
        "difference": f"{ratio - 1:+z.0%} ± {half:.0%}{doubt(ours, theirs, ours - ratio * theirs)}",
    }


def markdown(title, rows):
    table = pd.DataFrame.from_dict(rows, orient="index").reset_index(names="problem").astype(str)
    lines = [table.columns, ["---"] * table.shape[1], *table.to_numpy()]
    return f"## {title}\n\n" + "".join(f"| {' | '.join(line)} |\n" for line in lines)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--out", type=Path, default="league", help="the results folder")
    parser.add_argument("--problems", nargs="+", choices=PROBLEMS, default=PROBLEMS, metavar="NAME")
    others = list(POLICIES)[1:]
    parser.add_argument("--policies", nargs="+", choices=others, default=others, metavar="NAME")
    parser.add_argument("--horizon", type=int, default=2000)
    parser.add_argument("--replications", type=int, help="left out, each problem's own")
    parser.add_argument("--seed", type=int, default=0)
    flags = parser.parse_args()
    if flags.replications is not None and flags.replications < 3:
        parser.error("--replications must be at least 3: one to pick with, and two to report")

    verdicts, at_defaults, when_tuned = {}, {}, {}
    for name in flags.problems:
        env, replications = PROBLEMS[name]
        sizes = flags.horizon, flags.replications or replications, flags.seed
        try:
            final = final_regrets(env, ["recommended", *flags.policies], *sizes, flags.out / name)
        except jb.InputError as error:
            parser.error(str(error))
        defaults, tuned, picked = held_out(final)
        verdicts[name] = verdict(tuned, picked)
        at_defaults[name] = {policy: cell(defaults[policy]) for policy in defaults}
        when_tuned[name] = {policy: cell(tuned[policy]) for policy in tuned if POLICIES[policy][1]}
    print("†N: a few runs hold most of the regret, so ± is too narrow. About N runs would do.\n")
    print(markdown("The recommended policy against the best tuned one", verdicts))
    print(markdown("At the defaults", at_defaults))
    print(markdown("Tuned", when_tuned))


if __name__ == "__main__":
    main()
