"""One round of a sieve's run in full, for the paper's two explanatory figures."""

import contextlib
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxbandit.engine import devices
from jaxbandit.engine.programs import precision
from jaxbandit.engine.simulation import Simulation
from jaxbandit.envs.protocol import Environment
from jaxbandit.errors import NotApplicableError
from jaxbandit.experiments.experiment import Experiment
from jaxbandit.experiments.plan import plan
from jaxbandit.experiments.prepared import Prepared
from jaxbandit.metrics.protocol import Metric
from jaxbandit.metrics.step import Step, predictable
from jaxbandit.policies.choice import favourite
from jaxbandit.policies.sieve import Sieved, survival

_MOST_ROUNDS, _MOST_NUMBERS = 500, 1 << 19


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
    count = min(horizon, _MOST_ROUNDS, max(1, _MOST_NUMBERS // env.spec.num_arms))
    rows = Metric("snapshot", lambda step: _rows(step).ravel(), vector=True)
    experiment = Experiment(env, policy, horizon, 1, seed, dtype="float64", record=[rows])
    hardware, workers = devices.host()
    (job,) = plan(Prepared(experiment, np.arange(1, count + 1)), hardware)
    with precision(job.dtype):
        simulation = Simulation(job, workers[0])
        simulation.compile()
        simulation.load()
        while simulation.played < count:
            simulation.advance(lambda: None)
    rounds = simulation.values["snapshot"][0, 0].reshape(count, -1, env.spec.num_arms)
    choices = rounds[:, -3:].argmax(-1)
    last = count - 1 - int(np.argmax([len(set(arms)) for arms in choices[::-1].tolist()]))
    fields = last + 1, *rounds[last, :5], *(rounds[last, 5:7] > 0), choices[last]
    return Snapshot._make(fields)


def _rows(step: Step) -> jax.Array:
    """The arrays of a `Snapshot`, with each choice as a row that marks its arm: (10, n)."""
    view, sieve = step.view, step.policy
    assert isinstance(sieve, Sieved)
    chosen = jnp.arange(len(view.available), dtype=jnp.int32) == step.arm
    draw = view.mean * jnp.nan
    with contextlib.suppress(NotApplicableError):  # the model may have no draws
        draw = view.sample()
    rows: Any = (
        *(predictable(step), view.mean, view.lower, view.upper, draw),
        *(view.available, survival(view) >= sieve.alpha),
        *(favourite(view, view.mean), chosen, favourite(view, view.upper)),
    )
    return jnp.stack([row.astype(float) for row in rows])
