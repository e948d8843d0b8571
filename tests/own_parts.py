"""Models and policies as a user would write them."""

import jax
import jax.numpy as jnp
import optax

import jaxbandit as jb


class Diagonal(jb.Model):
    """A ridge that ignores how coordinates covary. It has only what every model must have."""

    scale: float = 1.0

    def init(self, spec, horizon, key):
        return jnp.zeros(spec.dim), jnp.ones(spec.dim) / spec.prior_var

    def predict(self, state, actions):
        sums, squares = state
        return actions @ (sums / squares), self.scale * jnp.sqrt(actions**2 @ (1 / squares))

    def update(self, state, action, reward):
        return state[0] + reward * action, state[1] + action**2


class Network(jb.Model):
    """It starts at random, and is trained by optax."""

    optimizer: optax.GradientTransformation = optax.sgd(0.05, momentum=0.5)

    def init(self, spec, horizon, key):
        weights = jb.random.normal(key, (spec.dim, 4)), jnp.ones(4) / 4
        return weights, self.optimizer.init(weights)

    def predict(self, state, actions):
        return self.value(state[0], actions), jnp.ones(len(actions))

    def update(self, state, action, reward):
        gradient = jax.grad(lambda x: (self.value(x, action) - reward) ** 2)(state[0])
        change, rest = self.optimizer.update(gradient, state[1])
        return optax.apply_updates(state[0], change), rest

    def value(self, weights, actions):
        return jnp.tanh(actions @ weights[0]) @ weights[1]


def _best(values, available):
    return jnp.argmax(values if available is None else jnp.where(available, values, -jnp.inf))


class Restless(jb.Policy):
    """It counts its plays as it chooses, draws from a key of its own, and keeps every reward."""

    def init(self, spec, horizon, key):
        zeros = jnp.zeros(spec.num_arms)
        rewards = {"rewards": jnp.zeros(horizon), "seen": jnp.int32(0)}
        return {"key": key, "plays": zeros, "sums": zeros, **rewards}

    def select(self, state, key, actions, available=None):
        kept, used = jax.random.split(state["key"])
        noise = jb.random.normal(used, state["plays"].shape)
        arm = _best((state["sums"] + noise) / (state["plays"] + 1), available)
        return jb.Decision(arm, state | {"key": kept, "plays": state["plays"].at[arm].add(1)})

    def update(self, state, arm, action, reward):
        seen, sums = state["seen"], state["sums"].at[arm].add(reward)
        return state | {
            "sums": sums,
            "seen": seen + 1,
            "rewards": state["rewards"].at[seen].set(reward),
        }


class Doubling(jb.Policy):
    """It ranks the arms anew, at length, whenever its number of rewards is a power of two."""

    def init(self, spec, horizon):
        return jnp.int32(0), jnp.zeros(spec.num_arms), jnp.zeros(spec.num_arms)

    def select(self, state, key, actions, available=None):
        return _best(state[2] + jb.random.uniform(key, state[2].shape), available)

    def update(self, state, arm, action, reward):
        seen, sums = state[0] + 1, state[1].at[arm].add(reward)

        def ranked():
            return jax.lax.fori_loop(0, 50, lambda _, x: jnp.tanh(x + sums / 50), state[2])

        return seen, sums, jax.lax.cond(seen & (seen - 1) == 0, ranked, lambda: state[2])
