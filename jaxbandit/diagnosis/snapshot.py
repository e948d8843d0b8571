"""One round of a sieve's run in full, for the paper's two explanatory figures."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxbandit.base.spec import Spec
from jaxbandit.engine.arrays import as_arrays
from jaxbandit.engine.draws import Draws, wrap
from jaxbandit.engine.feedback import Feedback, Learner, Observation
from jaxbandit.engine.programs import precision
from jaxbandit.envs.protocol import Environment
from jaxbandit.policies.choice import pick
from jaxbandit.policies.sieve import Sieved, survival
from jaxbandit.policies.view import View
from jaxbandit.posterior.actions import action_of, take
from jaxbandit.theory.sampling import chunks


class Snapshot(NamedTuple):
    """What a sieve knew before a choice. The arrays are (n,), but for `choices`."""

    round: int  # from 1
    truth: np.ndarray
    mean: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    draw: np.ndarray  # the worth that Thompson sampling would have had
    available: np.ndarray
    survives: np.ndarray
    choices: np.ndarray  # (3,): the arms of greedy, the sieve and OFUL


def telling_round(env: Environment, policy: Sieved, horizon: int, seed: int) -> Snapshot:
    """Of the first rounds of replication 0, the last one in which the three choices differ most."""
    draws = next(chunks(env, horizon, seed, 0))
    with precision("float64"):
        inputs = as_arrays((policy, env.spec), "float64")
        run = _replay(Feedback(env.delay, env.batch), *inputs, np.float64(horizon), draws)
    rounds = jax.tree.map(np.asarray, run)
    distinct = [len(set(choices)) for choices in rounds.choices.tolist()]
    last = len(distinct) - 1 - int(np.argmax(distinct[::-1]))
    return Snapshot._make(x[last] for x in rounds)._replace(round=last + 1)


@partial(jax.jit, static_argnums=0)
def _replay(
    feedback: Feedback, policy: Sieved, spec: Spec, horizon: jax.Array, draws: Draws
) -> Snapshot:
    def step(learner: Learner, inputs: tuple[jax.Array, Draws]) -> tuple[Learner, Snapshot]:
        t, (drawn, _, ties, key) = inputs
        view = policy._own(View(learner.acting, wrap(key), drawn.actions, drawn.available))
        arm = policy._decide(view, ties).arm
        greedy, oful = (
            pick(jnp.zeros_like(worth), worth, ties, view.available)
            for worth in (view.mean, view.upper)
        )
        bounds = view.mean, view.lower, view.upper, view.sample()
        sieve = view.available, survival(view) >= policy.alpha, jnp.stack([greedy, arm, oful])
        new = Observation(arm, action_of(drawn.actions, arm), take(drawn.rewards, arm), None)
        snapshot = Snapshot._make((t, drawn.means, *bounds, *sieve))
        return feedback.deliver(policy, learner, new, t), snapshot

    learner = feedback.start(policy.init(spec, horizon), spec.group_dim)
    return jax.lax.scan(step, learner, (jnp.arange(len(draws.ties), dtype=jnp.int32), draws))[1]
