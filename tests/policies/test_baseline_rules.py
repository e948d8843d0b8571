"""Each rule's `select` against plain NumPy, from a posterior that NumPy solves for itself."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import jaxbandit as jb
from jaxbandit.models.protocol import SAMPLE_STREAM

ARMS, DIM, SEEN, HORIZON, PRIOR_VAR, NOISE_SD = 6, 3, 9, 500, 2.0, 0.7
SPEC = jb.envs.Spec(ARMS, DIM, 3.0, prior_var=PRIOR_VAR, noise_sd=NOISE_SD)
OFFERED = np.array([True, True, False, True, True, True])
RULES = [
    jb.Uniform(),
    jb.EpsilonGreedy(),
    jb.RandUCB(),
    jb.LinIMED(radius=0.0),
    jb.SquareCB(gamma_exponent=1000.0),
    jb.IDS(samples=4),
    jb.recommended(),
]


@pytest.fixture(autouse=True)
def float64():
    with jax.enable_x64(True):
        yield


def learned(repeats=1):
    """A rule's state after some rewards, and NumPy's θ̂ and Σ for the same ones."""
    rng, rule = np.random.default_rng(0), jb.Greedy()
    played, rewards = rng.normal(size=(SEEN, DIM)), rng.normal(size=SEEN)
    # One action many times over makes the widths unequal.
    played = np.concatenate([played, np.repeat(played[:1], repeats - 1, 0)])
    rewards = np.concatenate([rewards, np.repeat(2.0, repeats - 1)])
    state, update = rule.init(SPEC, HORIZON), jax.jit(rule.update)
    for action, reward in zip(played, rewards, strict=True):
        state = update(state, 0, action, reward)
    covariance = np.linalg.inv(np.eye(DIM) / PRIOR_VAR + played.T @ played / NOISE_SD**2)
    return state, covariance @ played.T @ rewards / NOISE_SD**2, covariance


def action_sets(count):
    return np.random.default_rng(1).normal(size=(count, ARMS, DIM))


def keys(count):
    return jax.random.split(jax.random.key(2), count)


def choices(policy, state, sets, offered=OFFERED):
    select = jax.vmap(policy.select, (None, 0, 0, None))
    return np.asarray(jax.jit(select)(state, keys(len(sets)), sets, offered))


def moments(actions, theta, covariance):
    """The means and widths of the offered arms."""
    actions = actions[OFFERED]
    return actions @ theta, np.sqrt(np.diag(actions @ covariance @ actions.T))


def assert_frequencies(policy, state, actions, chances):
    """`chances` are those of the offered arms."""
    count = 40_000
    played = np.bincount(choices(policy, state, np.tile(actions, (count, 1, 1))), minlength=ARMS)
    assert played[~OFFERED].sum() == 0
    errors = np.sqrt(chances * (1 - chances) / count)
    np.testing.assert_array_less(abs(played[OFFERED] / count - chances), 4 * errors + 1e-9)


def test_uniform():
    assert_frequencies(jb.Uniform(), learned()[0], action_sets(1)[0], np.full(5, 0.2))


def test_epsilon_greedy():
    (state, *posterior), actions = learned(), action_sets(1)[0]
    epsilon = 0.9 / np.sqrt(SEEN + 1)
    chances = np.full(5, epsilon / 5)
    chances[moments(actions, *posterior)[0].argmax()] += 1 - epsilon
    assert_frequencies(jb.EpsilonGreedy(0.9, decay=0.5), state, actions, chances)


def squarecb_chances(mean, gamma):
    chances = 1 / (len(mean) + gamma * (mean.max() - mean))
    chances[mean.argmax()] += 1 - chances.sum()
    return chances


def test_squarecb():
    (state, *posterior), actions = learned(), action_sets(1)[0]
    chances = squarecb_chances(moments(actions, *posterior)[0], 2 * SEEN**0.75)
    assert_frequencies(jb.SquareCB(2.0, 0.75), state, actions, chances)


def test_a_sieve_renormalises_squarecb():
    (state, *posterior), actions = learned(), action_sets(1)[0]
    mean, width = moments(actions, *posterior)
    upper, baseline = mean + 3 * width, (mean - 3 * width).max()
    survives = upper >= baseline + 0.6 * (upper.max() - baseline)
    assert 1 < survives.sum() < 5
    chances = squarecb_chances(mean, SEEN**0.5) * survives
    policy = jb.Sieved(jb.SquareCB(1.0), alpha=0.6, radius=3.0)
    assert_frequencies(policy, state, actions, chances / chances.sum())


def test_randucb():
    state, *posterior = learned()
    levels = np.linspace(0, 1, 20)
    weights = stats.norm.pdf(levels, scale=0.3)
    weights[-1] = 1e-6

    def chances_for(actions):
        mean, width = moments(actions, *posterior)
        arms = [(mean + level * 8 * width).argmax() for level in levels]
        return np.bincount(arms, weights / weights.sum(), 5)

    actions = min(action_sets(200), key=lambda actions: chances_for(actions).max())
    assert chances_for(actions).max() < 0.5
    assert_frequencies(jb.RandUCB(8.0, spread=0.3), state, actions, chances_for(actions))


def test_linimed():
    (state, *posterior), sets = learned(), action_sets(400)

    def reference(actions, cap):
        mean, width = moments(actions, *posterior)
        upper, leverage = mean + 2 * width, 4 * width**2
        gap = upper.max() - upper
        index = gap**2 / leverage - np.log(leverage)
        top = upper.argmax()
        index[top] = min(np.log(cap / gap.max() ** 2), -np.log(leverage[top]))
        return np.flatnonzero(OFFERED)[index.argmin()]

    expected = {cap: [reference(actions, cap) for actions in sets] for cap in (1.0, 30.0)}
    assert expected[1.0] != expected[30.0]
    for cap, arms in expected.items():
        np.testing.assert_array_equal(choices(jb.LinIMED(2.0, cap), state, sets), arms)


@pytest.mark.parametrize("samples", [5, 32])  # fewer than the arms, and more
def test_ids(samples):
    (state, theta, covariance), sets = learned(), action_sets(300)
    root = np.asarray(state.posterior.root[0])
    np.testing.assert_allclose(root @ root.T, covariance, atol=1e-12)
    normals = jax.vmap(lambda key: jb.random.normal(key, (samples, DIM), SAMPLE_STREAM))
    played = choices(jb.IDS(1.5, samples), state, sets)
    greedy = 0
    for actions, draws, arm in zip(sets, np.asarray(normals(keys(300))), played, strict=True):
        # Russo and Van Roy's form, in the space of θ.
        actions, thetas = actions[OFFERED], theta + 1.5 * draws @ root.T
        best, centre = (thetas @ actions.T).argmax(1), thetas.mean(0)
        spread, optimum = np.zeros((DIM, DIM)), 0
        for winner in set(best):
            share, given = (best == winner).mean(), thetas[best == winner].mean(0)
            spread += share * np.outer(given - centre, given - centre)
            optimum += share * actions[winner] @ given
        regret, information = optimum - actions @ centre, np.diag(actions @ spread @ actions.T)
        expected = best[0] if len(set(best)) == 1 else (regret**2 / information).argmin()
        assert arm == np.flatnonzero(OFFERED)[expected]
        greedy += expected == regret.argmin()
    assert greedy < 290


def test_recommended():
    (state, theta, covariance), sets = learned(repeats=400), action_sets(400)
    sets[:200, 0] = 3 * np.random.default_rng(0).normal(size=DIM)  # the well known action
    sets[:100, 0] /= 4
    sets[:100, 1:] *= np.array([0.1, 0.1, 0.1, 0.1, 3])[:, None]
    growth = DIM * np.log(1 + HORIZON * 9 * PRIOR_VAR / (DIM * NOISE_SD**2))
    tail = 7 * np.log(HORIZON)
    rho = np.sqrt(growth + tail) + (np.sqrt(DIM * PRIOR_VAR) + np.sqrt(tail)) / np.sqrt(PRIOR_VAR)
    expected, overruled = [], 0
    for actions in sets:
        mean, width = moments(actions, theta, covariance)
        left = HORIZON - (SEEN + 400)
        inside = 30 * left / DIM**2 * width**2 / (width**2 + NOISE_SD**2)
        arm = (mean + width * np.sqrt(np.log(1 + inside))).argmax()
        upper, baseline = mean + rho * width, (mean - rho * width).max()
        if upper[arm] < baseline + 0.05 * (upper.max() - baseline):
            arm, overruled = upper.argmax(), overruled + 1
        expected.append(np.flatnonzero(OFFERED)[arm])
    assert overruled > 0
    np.testing.assert_array_equal(choices(jb.recommended(), state, sets), expected)


@pytest.mark.parametrize("policy", RULES, ids=lambda policy: type(policy).__name__)
def test_degenerate_rounds_have_a_choice(policy):
    with jax.enable_x64(False):
        state, alone = learned()[0], np.arange(ARMS) == 4
        sets = np.stack([np.zeros((ARMS, DIM)), np.ones((ARMS, DIM)), np.eye(ARMS, DIM)])
        late = state._replace(observations=jnp.int32(2 * HORIZON))
        select = jax.jit(policy.select)
        for now in (jb.Greedy().init(SPEC, HORIZON), state, late):
            for key, actions in zip(keys(3), sets, strict=True):
                assert select(now, key, actions, OFFERED) in np.flatnonzero(OFFERED)
                assert select(now, key, actions, alone) == 4


@pytest.mark.parametrize(
    ("make", "name", "value"),
    [
        (jb.EpsilonGreedy, "epsilon", 1.5),
        (jb.RandUCB, "spread", 0),
        (jb.LinIMED, "cap", 0),
        (jb.SquareCB, "gamma_scale", -1),
        (jb.IDS, "samples", 1),
    ],
)
def test_bad_parameters_are_refused(make, name, value):
    with pytest.raises(jb.InputError, match=f"{name} must be"):
        make(**{name: value})
