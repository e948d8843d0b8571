"""Parameters that change with the round."""

import pickle

import cloudpickle
import jax
import jax.numpy as jnp
import numpy as np
import optax
import paper_in_numpy as paper
import pytest
from commands import cli
from problems import assert_follows_rollout, drawn

import jaxbandit as jb

ENV = jb.envs.Sphere(5, 3, 2.0, theta=[1, -1, 0.5])
slow = pytest.mark.slow


def falling(t, power):
    return t**-power


def arms(policy, env=ENV, horizon=60):
    with jax.enable_x64(True):
        return np.asarray(jb.rollout(env, policy, horizon, 5, 7).arm)


def test_the_sieve_is_the_papers_with_each_rounds_rate_and_radius():
    played = arms(jb.SievedGreedy(lambda t: t**-0.3, lambda t: 1 + jnp.log(t)))
    rounds, clock = jax.tree.map(lambda x: x[0], drawn(ENV, 60, [7], seed=5)), iter(range(1, 61))

    def worth(*given):
        t = next(clock)
        return paper.sieved(paper.greedy, t**-0.3, 1 + np.log(t))(*given)

    paper.follow(worth, played, rounds.actions, ENV.theta, (rounds.rewards - rounds.means)[:, 0])
    assert (played != arms(jb.SievedGreedy(1.0, 1.0))).any()


@slow
@pytest.mark.parametrize("make", [jb.OFUL, jb.ThompsonSampling, jb.EpsilonGreedy, jb.SievedGreedy])
def test_a_schedule_plays_as_its_value_does(make):
    env = jb.envs.Sphere(20, 12, 1.0)
    early = arms(make(lambda t: jnp.where(t <= 20, 0.9, 0.0)), env)
    constant = arms(make(0.9), env)
    np.testing.assert_array_equal(early[:20], constant[:20])
    assert (early != constant).any()


@slow
def test_the_engine_follows_rollout_on_a_cpu_and_in_a_gpus_plan():
    policies = {
        "optax": jb.Sieved(jb.ThompsonSampling(), optax.linear_schedule(1.0, 0.2, 30), 2.0),
        "constant": jb.SievedGreedy(0.5, 2.0),
        "oful": jb.OFUL(lambda t: 3 / t**0.5),
    }
    env = jb.envs.Sphere(5, 3, delay=2)
    wanted = {name: arms(policy, env) for name, policy in policies.items()}
    assert len({x.tobytes() for x in wanted.values()}) == 3
    assert_follows_rollout(env, {"oful": policies["oful"]}, 60, ["cpu", "small gpu"])
    found = jb.simulate(env, policies, 60, 8, 5, dtype="float64", record="arm")
    for name, own in wanted.items():
        np.testing.assert_array_equal(found.select(policy=name).data["arm"][0, 7], own)


@slow
def test_its_numbers_are_swept_in_a_folder_and_keep_the_sieves_metrics(tmp_path):
    def asked(powers):
        policy = jb.SievedGreedy(jb.Schedule(falling, power=powers), 2.0)
        experiment = jb.Experiment(ENV, {"sg": policy}, 60, 3, record="survivors")
        return pickle.loads(cloudpickle.dumps(experiment))

    jb.run(asked([0.0, 1.0]), tmp_path)
    results = jb.run(asked([0.0, 0.5, 1.0]), tmp_path)
    summary = results.summary()
    assert summary["setting"].tolist() == ["sg(power=0)", "sg(power=0.5)", "sg(power=1)"]
    assert summary["survivors_mean"].is_monotonic_increasing
    oful = jb.simulate(ENV, jb.OFUL(2.0), 60, 3).summary()
    assert summary["regret_mean"][0] == pytest.approx(oful["regret_mean"][0], rel=1e-5)
    assert results.optimum("power")["power"].item() in (0, 0.5, 1)
    with pytest.raises(jb.InputError, match="different experiment"):
        jb.run(jb.Experiment(ENV, {"sg": jb.SievedGreedy([0.5], 2.0)}, 60, 3), tmp_path)


@slow
def test_a_file_names_one_and_the_command_tunes_it(tmp_path):
    (tmp_path / "my_rates.py").write_text(
        "import jaxbandit as jb\nfalling = jb.Schedule(lambda t, power: t**-power, power=0.01)\n"
    )
    (tmp_path / "e.toml").write_text(
        "horizon = 200\nreplications = 40\n[envs.scenario-2]\ndim = 4\n"
        '[policies.sg]\nalpha = "my_rates:falling"\n'
    )
    printed = cli("tune", tmp_path / "e.toml", "--over", "power=0.01:2", "--steps", 10).stdout
    assert "tuned - start: -" in printed
    assert "on 40 held-out" in printed
    assert "Give either" in cli("tune", status=2).stderr


@slow
@pytest.mark.parametrize(
    ("env", "policy", "said"),
    [
        (ENV, jb.SievedGreedy(lambda t: t / 10), r"alpha of .* is 1.1 in round 11, and must be"),
        (jb.envs.Ball(2), jb.SievedGreedy(lambda t: t / 10), "alpha of .* in round 11"),
        (ENV, jb.SievedGreedy(jb.Schedule(falling, power=-1)), "in round 2, with power=-1,"),
        (ENV, jb.SievedGreedy(jb.Schedule(falling, pow=1)), "A schedule must .* 'pow'"),
        (ENV, jb.SievedGreedy(lambda t: None), "A schedule must return one number"),
        (ENV, jb.SievedGreedy(lambda t: jnp.ones(2)), "A schedule must return one number"),
        (ENV, jb.SievedGreedy(lambda t: 0 if t > 3 else 1), "jnp.where"),
        (jb.envs.KArmed(2), jb.Stopped(jb.OFUL(), threshold=lambda t: 3), r"threshold\(t, delta"),
        (ENV, jb.EpsilonGreedy(lambda t: 2 - t), "epsilon of .* is -1 in round 3"),
        (ENV, jb.Sieved(jb.ThompsonSampling(lambda t: 5 - t)), "inflation of .* in round 6"),
        (ENV, jb.OFUL(lambda t: jnp.log(t - 1)), "radius of .* is -inf in round 1"),
    ],
)
def test_a_value_out_of_range_is_an_error(env, policy, said):
    with pytest.raises(jb.InputError, match=said):
        jb.simulate(env, policy, 20, 2)


def test_what_is_no_schedule_is_refused():
    with pytest.raises(jb.InputError, match="Sweep the numbers of one"):
        jb.SievedGreedy([0.5, jb.Schedule(falling, power=1.0)])
    with pytest.raises(jb.InputError, match="function of the round"):
        jb.Schedule(0.5)
    with pytest.raises(jb.InputError, match="need a constant"):
        jb.theory.oful_bound(ENV.spec, 100, radius=lambda t: t)
    policy = jb.SievedGreedy(lambda t: 2.0)
    with pytest.raises(jb.InputError, match=r"gives 2\.0 in round 1"):
        policy.select(policy.init(ENV.spec, 9), jax.random.key(0), np.ones((5, 3)))


@slow
def test_a_diagnosis_gives_the_bound_of_the_lowest_rate_and_none_for_a_moving_radius(tmp_path):
    policies = {
        "falls": jb.SievedGreedy(optax.linear_schedule(1.0, 0.25, 20)),
        "lowest": jb.SievedGreedy(0.25),
        "moves": jb.OFUL(lambda t: 50 + t),
    }
    found = jb.diagnose(jb.envs.Sphere(3, 2), policies, 50, 4)
    proved = found.table["quantity"].str.fullmatch("regret, (paper|gap|Bayesian) bound")
    rows = found.table[proved].groupby("setting")
    falls, lowest, moves = (rows.get_group(name) for name in policies)
    assert lowest["reference"].notna().any()
    np.testing.assert_allclose(falls["reference"], lowest["reference"])
    assert moves["reference"].isna().all()
    assert moves["note"].str.contains("changes during a run").any()
    assert len(found.save(tmp_path)) == 4
