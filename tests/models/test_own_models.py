"""A user's model works wherever the ridge does, and the ridge is one like any other."""

import dataclasses
import pickle
import sys

import jax
import jax.numpy as jnp
import numpy as np
import optax
import paper_in_numpy as paper
import pytest
from own_parts import Diagonal, Network
from problems import drawn, settings, to_dense, view_of

import jaxbandit as jb
from jaxbandit.experiments.prepared import Prepared

ENV, EXACT = jb.envs.KArmed(3), {"dtype": "float64", "record": "arm"}


class Wrapped(jb.Model):
    """A built-in model through its public methods alone."""

    inside: jb.Model

    def init(self, spec, horizon, key):
        return self.inside.init(spec, horizon, key)

    def predict(self, state, actions):
        return self.inside.predict(state, actions)

    def update(self, state, action, reward):
        return self.inside.update(state, action, reward)


def traced(policy, env=ENV):
    design = Prepared(jb.Experiment(env, policy, 10))
    return design.code(design.settings[0])


def test_on_independent_arms_a_diagonal_model_is_the_ridge():
    policies = {
        name: jb.SievedGreedy([0.3, 1], 2.0, prior_var=0.5, model=model)
        for name, model in (("own", Diagonal()), ("ridge", None))
    }
    results = jb.simulate(ENV, policies, 100, 4, **EXACT)
    np.testing.assert_array_equal(results.data["arm"][:2], results.data["arm"][2:])
    assert results.summary()["scale"][:2].tolist() == [1, 1]


@pytest.mark.slow
@pytest.mark.parametrize(
    "model",
    [
        jb.models.Ridge(),
        jb.models.Ridge(0.9),
        jb.models.Mixture(),
    ],
    ids=["ridge", "discounted", "mixture"],
)
def test_a_built_in_models_public_methods_give_what_its_fast_path_does(model):
    env, key = jb.envs.Grouped(3, 2, 2), jax.random.key(0)
    with jax.enable_x64(True):
        fast, plain = (jb.rollout(env, jb.OFUL(2.0, model=x), 40) for x in (model, Wrapped(model)))
        np.testing.assert_array_equal(fast.arm, plain.arm)
        actions = jnp.asarray(drawn(env, 1).actions[0, 0])
        dense, state = jnp.asarray(to_dense(np.asarray(actions), 3)), plain.state.posterior

        @jax.jit
        def both():
            view = view_of(fast.state, key, actions, rule=jb.OFUL(model=model))
            public = *model.predict(state, dense), model.sample(state, dense, key)
            return (view.mean, view.width, view.sample()), public

        np.testing.assert_allclose(*both(), atol=1e-9)


@pytest.mark.slow
def test_a_subclass_of_the_ridge_gets_no_fast_path_that_would_pass_its_methods_by():
    class Doubled(jb.models.Ridge):
        def predict(self, state, actions):
            mean, width = super().predict(state, actions)
            return mean, 2 * width

    env = jb.envs.Sphere(20, 3, redraw=False, theta=[1, -1, 0.5])
    run = jb.simulate(env, jb.OFUL(1.0, model=Doubled()), 60, 1, **EXACT).data["arm"].values[0, 0]
    rounds = jax.tree.map(lambda x: x[0], drawn(env, 60))
    paper.follow(
        paper.oful(2), run, rounds.actions, env.theta, (rounds.rewards - rounds.means)[:, 0]
    )


def test_the_optional_methods_serve_the_rules_that_need_them():
    class Whole(Diagonal):
        def sample(self, state, actions, key):
            mean, width = self.predict(state, actions)
            return mean + width * jb.random.normal(key, mean.shape)

        def covariance(self, state):
            return jnp.diag(1 / state[1])

        def information(self, state):
            return jnp.log(state[1]).sum()

    def looks(rule):
        state = rule.init(ENV.spec, 10)
        for arm in (0, 0, 0, 1):
            state = rule.update(state, arm, jnp.ones(1), 2.0)
        view = view_of(state, jax.random.key(0), jnp.ones(1), rule=rule)
        return (
            view.gap_width(0),
            view.covariance_blocks,
            view.radius,
            view.sample(4000, inflation=2),
        )

    own, ridge = (jax.jit(looks)(jb.OFUL("logdet", model=x)) for x in (Whole(), None))
    for found, wanted in zip(own[:3], ridge[:3], strict=True):
        np.testing.assert_allclose(found, wanted, rtol=1e-5)
    np.testing.assert_allclose(own[3].mean(0), [1.5, 1, 0], atol=0.12)
    np.testing.assert_allclose(own[3].std(0), 2 / np.sqrt([4, 2, 1]), rtol=0.05)


@pytest.mark.parametrize(
    "rule",
    [
        *(jb.Greedy, jb.OFUL, jb.Uniform, jb.EpsilonGreedy, jb.RandUCB, jb.LinIMED, jb.SquareCB),
        *(jb.Auto, jb.recommended),
    ],
)
def test_every_rule_that_needs_only_means_and_widths_takes_it_alone_and_in_a_sieve(rule):
    policy = rule(model=Diagonal())
    sieve = policy if isinstance(policy, jb.Sieved) else jb.Sieved(policy)
    assert isinstance(sieve.model, Diagonal)
    spec = ENV.spec
    for each in (policy, sieve):
        state = jax.eval_shape(lambda x=each: x.init(spec, 10))
        assert len(state.posterior) == 2
        assert jax.eval_shape(each.select, state, jax.random.key(0), jnp.ones(1)).shape == ()


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: traced(jb.ThompsonSampling(model=Diagonal())), r"sample\(.*which Diagonal lacks"),
        (lambda: traced(jb.Sieved(jb.IDS(), model=Diagonal())), r"model's sample\("),
        (lambda: traced(jb.OFUL("logdet", model=Diagonal())), "logdet.*a number as its radius"),
        (lambda: traced(jb.LinMED(1.0, model=Diagonal())), r"model's covariance\("),
        (lambda: traced(jb.Greedy(model=Diagonal()), jb.envs.Ball()), "cannot use Diagonal"),
        (lambda: traced(jb.Greedy(model=jb.Model())), "must define init"),
        (lambda: jb.Greedy(model=Diagonal(), discount=0.9), "cannot forget"),
        (lambda: jb.Greedy(model=Diagonal), r"Call it: Diagonal\(\)"),
        (lambda: jb.Greedy(model=[Diagonal(), Diagonal()]), "a policy for each"),
        (lambda: jb.Sieved(jb.Greedy(model=Diagonal()), model=Diagonal()), "set it once"),
        (lambda: jb.OFUL(model=jb.models.Mixture(), noise_sd=1), "learns noise_sd"),
    ],
)
def test_what_a_model_lacks_is_refused_with_the_remedy(make, cause):
    with pytest.raises(jb.InputError, match=cause):
        make()


@pytest.mark.parametrize("answer", [lambda x: x[:, 0], lambda x: (x[:, 0], 1.0)])
def test_a_prediction_of_the_wrong_shape_is_refused(answer):
    class Wrong(Diagonal):
        def predict(self, state, actions):
            return answer(actions)

    with pytest.raises(jb.InputError, match=r"Wrong\.predict must return"):
        traced(jb.Greedy(model=Wrong()))


def test_an_older_subclass_keeps_its_own_use_of_the_name_model():
    class Field(jb.OFUL):
        scale: float = 1.0
        model: str = "linear"

    class Later(Field):
        shift: float = 0.0

    class Required(jb.Rule):
        scale: float
        model: object

    class Method(jb.Greedy):
        def model(self):
            return "mine"

    class Default(jb.Greedy):
        model = Diagonal(3)

    later = (
        pickle.loads(pickle.dumps(jax.tree.leaves(Later(2, 3, "cubic", 4)))),
        Later(2, 3, "cubic"),
    )
    assert (later[0], later[1].model, dataclasses.replace(later[1], shift=1).scale) == (
        [2, 3, 4],
        "cubic",
        3,
    )
    assert (Required(1, "x").model, Method().model(), Default().model.scale) == ("x", "mine", 3)
    for rule in (Field(), Method(), jb.Sieved(Field())):
        assert rule.init(ENV.spec, 5).posterior.root.shape == (3, 1, 1)
    assert settings(jb.Experiment(ENV, Field()))[0].columns["model"] == "linear"


def test_a_subclasses_own_helpers_and_a_models_alpha_keep_their_meaning():
    class Helped(jb.Rule):
        _radii = _ranking = _default_model = None

        def _evaluate(self, view):
            return view.mean

        def worth(self, view):
            return self._evaluate(view) + view.width

    class Penalised(Diagonal):
        alpha: float = 2.0

    rule, actions = Helped(), jnp.array([1.0, 3, 2])[:, None] * jnp.eye(3)
    state = rule.init(jb.envs.Spec(3, 3, 3.0), 5)
    keys = jax.random.split(jax.random.key(0), 8)
    assert (jax.jit(jax.vmap(lambda key: rule.select(state, key, actions)))(keys) == 1).all()
    columns = settings(jb.Experiment(ENV, jb.Greedy(model=Penalised())))[0].columns
    assert (columns["model_alpha"], "alpha" in columns) == (2, False)


def test_a_model_counts_however_a_subclass_declares_it():
    class Made(jb.Greedy):
        model: jb.Model = dataclasses.field(default_factory=Diagonal)

    class Vague(jb.Greedy):
        model: object = None

    class Computed(jb.Greedy):
        model = property(lambda self: Diagonal())

    class Keyless(jb.Greedy):
        def init(self, spec, horizon):
            return super().init(spec, horizon)

    for rule in (Made(), Vague(Diagonal()), Computed()):
        for policy in (rule, jb.Sieved(rule)):
            assert [x.shape for x in policy.init(ENV.spec, 5).posterior] == [(3,), (3,)]
    with pytest.raises(jb.InputError, match="must pass on the key"):
        Keyless(model=Network())


@pytest.mark.slow
def test_it_is_swept_from_a_file_into_a_folder_then_tuned_and_diagnosed(tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))
    file = tmp_path / "e.toml"
    text = "horizon = 60\nreplications = 4\n[envs.k-armed]\nnum_arms = 3\n"
    text += "[policies.oful]\nradius = 1\n"
    for scales in ("[1, 30]", "[1, 5, 30]"):
        file.write_text(text + f'model = {{type = "own_parts:Diagonal", scale = {scales}}}')
        found = jb.run(file, tmp_path / "out").summary()
    wanted = jb.simulate(ENV, jb.OFUL([1, 5, 30]), 60, 4).summary()
    np.testing.assert_allclose(found["regret_mean"], wanted["regret_mean"], rtol=1e-5)
    policy = jb.OFUL(1.0, model=Diagonal(30))
    assert jb.tune(ENV, policy, "scale", 60, 4, steps=2, step_replications=4).values["scale"] < 30
    diagnosis = jb.diagnose(ENV, jb.SievedGreedy(model=Diagonal()), 30, 2)
    bounds = diagnosis.table[diagnosis.table["quantity"].str.contains("paper bound|Bayesian")]
    assert bounds["note"].tolist() == ["none: the rule's model is not the ridge"] * 2
    assert len(diagnosis.save(tmp_path / "diagnosis")) == 4


@pytest.mark.slow
def test_an_optimisers_rate_is_part_of_the_id_and_each_replication_starts_elsewhere():
    def id_of(rate):
        return settings(jb.Experiment(ENV, jb.Greedy(model=Network(optax.adam(rate)))))[0].id

    assert id_of(0.1) == id_of(0.1) != id_of(0.2)
    falling = [id_of(optax.linear_schedule(start, 0, 9)) for start in (0.1, 0.1, 0.2)]
    assert falling[0] == falling[1] != falling[2]
    with pytest.raises(jb.InputError, match="only numbers can be swept"):
        Network([optax.adam(0.1), optax.adam(0.2)])
    start = jax.vmap(
        lambda r: jb.rollout(jb.envs.KArmed(3, delay=9), jb.Greedy(model=Network()), 1, 0, r)
    )
    first, again, other = start(jnp.array([0, 0, 1])).state.posterior[0][0]
    assert (first == again).all()
    assert (first != other).all()


def test_a_state_with_a_function_is_refused_and_numpy_actions_are_taken():
    class Net(jb.Model):
        def init(self, spec, horizon, key):
            return {"activation": jax.nn.relu}

    with pytest.raises(jb.InputError, match=r"state of Net has .*activation.*only arrays"):
        jb.simulate(jb.envs.Sphere(3, 2), jb.Greedy(model=Net()), 5, 2)
    ridge = jb.models.Ridge()
    state = ridge.init(jb.envs.Spec(2, 2, 1.0, groups=2), 5, None)
    means, _ = ridge.predict(ridge.update(state, np.array([0.0, 1.0]), 3.0), np.eye(2))
    np.testing.assert_allclose(means, [0, 1.5], rtol=1e-6)
