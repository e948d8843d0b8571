"""Every deterministic policy against the NumPy transcription, round by round, in float64."""

import numpy as np
import paper_in_numpy as paper
import pytest
from problems import drawn, recording, variable

import jaxbandit as jb

EXACT = {"dtype": "float64", "record": ["arm", "mean", "width", "reward"], "replications": 2}


def sieves(radius, **model):
    return {
        "greedy": jb.Greedy(**model),
        "oful": jb.OFUL(radius, **model),
        "sg": jb.SievedGreedy([0.2, 0.5, 0.8], radius, **model),
    }


def rules(radius):
    sieved = {f"sg(alpha={a})": paper.sieved(paper.greedy, a, radius) for a in (0.2, 0.5, 0.8)}
    return {"greedy": paper.greedy, "oful": paper.oful(radius), **sieved}


@pytest.mark.parametrize(
    "dim", [4, pytest.param(50, marks=pytest.mark.slow)], ids=["round by round", "in windows"]
)
def test_the_papers_policies_pick_the_papers_arms(dim, windows):
    data, model = recording(dim=dim), {"prior_var": 2.0, "noise_sd": 0.7}
    data["available"] = np.random.default_rng(1).random((150, 5)) < 0.8
    data["available"][:, 2] = True
    results = jb.simulate(jb.envs.Recorded(**data), sieves("rho", **model), **EXACT)

    a = np.linalg.norm(data["actions"], axis=2).max()
    radius = paper.rho(dim, 150, a, np.linalg.norm(data["theta"]), **model)
    for name, worth in rules(radius).items():
        regret = paper.follow(worth, variable(results, "arm", name), **data, **model)
        np.testing.assert_allclose(variable(results, "regret", name), regret, atol=1e-10)

    arms = variable(results, "arm", "oful")
    played = data["actions"][np.arange(150), arms]
    rewards = played @ data["theta"] + data["noise"]
    solved = [paper.solve(played[:t], rewards[:t], played[t : t + 1], **model) for t in range(150)]
    for column, name in enumerate(["mean", "width"]):
        expected = [answer[column][0] for answer in solved]
        np.testing.assert_allclose(variable(results, name, "oful"), expected, atol=1e-10)
    np.testing.assert_allclose(variable(results, "reward", "oful"), rewards, atol=1e-12)


@pytest.mark.slow
def test_rules_on_their_own_and_inside_a_sieve():
    data = recording()
    policies = {
        "greedy": jb.Greedy(),
        "logdet": jb.OFUL("logdet:0.05"),
        "sieved": jb.Sieved(jb.OFUL(1.5), alpha=0.7, radius=6),
        "own": jb.Roful(lambda view, c: view.lower + c * view.width**2, 2, {"c": 3}),
    }
    results = jb.simulate(jb.envs.Recorded(**data), policies, **EXACT)

    def logdet(precision):
        spread = np.linalg.slogdet(precision)[1] + 2 * np.log(1 / 0.05)
        return np.sqrt(spread) + np.linalg.norm(data["theta"])

    expected = {
        "greedy": paper.greedy,
        "logdet": paper.oful(logdet),
        "sieved": paper.sieved(paper.oful(1.5), 0.7, 6),
        "own": lambda mean, width, _: mean - 2 * width + 3 * width**2,
    }
    for name, worth in expected.items():
        paper.follow(worth, variable(results, "arm", name), **data)


def test_the_transcription_can_tell_rules_apart():
    data = recording()
    arms = variable(jb.simulate(jb.envs.Recorded(**data), {"g": jb.Greedy()}, **EXACT), "arm", "g")
    with pytest.raises(AssertionError, match="the paper plays"):
        paper.follow(paper.oful(2), arms, **data)


@pytest.mark.slow
def test_grouped_and_dense_posteriors_agree():
    theta = np.random.default_rng(2).normal(size=15)
    env = jb.envs.SharedContext(5, 3, 2.0, theta=theta)
    rounds = drawn(env, 150)
    actions = np.einsum("ij,tp->tijp", np.eye(5), rounds.actions[0]).reshape(150, 5, 15)
    data = {"actions": actions, "theta": theta, "noise": (rounds.rewards - rounds.means)[0, :, 0]}
    policies = sieves(3.0) | {"ts": jb.ThompsonSampling()}

    grouped = jb.simulate(env, policies, 150, **EXACT)
    dense = jb.simulate(jb.envs.Recorded(**data), policies, **EXACT)

    for name in ("arm", "mean", "width", "regret"):
        np.testing.assert_allclose(grouped.data[name][:, 0], dense.data[name][:, 0], atol=1e-10)
    for name, worth in rules(3.0).items():
        paper.follow(worth, variable(grouped, "arm", name), **data)


@pytest.mark.slow
@pytest.mark.parametrize(("delay", "batch"), [(3, 1), (0, 7), (4, 5)])
def test_delayed_and_batched_feedback(delay, batch):
    data = recording()
    results = jb.simulate(jb.envs.Recorded(**data, delay=delay, batch=batch), sieves(3.0), **EXACT)

    def known(t):
        return max(t // batch * batch - delay, 0)

    for name, worth in rules(3.0).items():
        paper.follow(worth, variable(results, "arm", name), **data, known=known)


@pytest.mark.slow
def test_a_users_own_loop_plays_as_the_paper_does():
    import jax

    data = recording()
    env, policy = jb.envs.Recorded(**data), jb.SievedGreedy(0.5)

    @jax.jit
    def step(policy, state, key, actions, noise):
        arm = policy.select(state, key, actions)
        return policy.update(state, arm, actions[arm], actions[arm] @ data["theta"] + noise), arm

    arms = []
    with jax.enable_x64(True):
        state = policy.init(env.spec, 150)
        for t, key in enumerate(jax.random.split(jax.random.key(0), 150)):
            state, arm = step(policy, state, key, data["actions"][t], data["noise"][t])
            arms.append(int(arm))
    radius = paper.rho(4, 150, env.spec.norm, np.linalg.norm(data["theta"]))
    paper.follow(paper.sieved(paper.greedy, 0.5, radius), np.array(arms), **data)
