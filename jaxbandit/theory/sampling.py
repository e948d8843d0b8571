"""Drawing the rounds of a problem, with no policy."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from jaxbandit.engine import devices
from jaxbandit.engine.arrays import Placed
from jaxbandit.engine.draws import DrawLayout, draw_chunk, rounds_of, seed_words
from jaxbandit.engine.programs import Program, precision
from jaxbandit.engine.tracing import trace_env
from jaxbandit.envs.protocol import Environment, Round

_CHUNK_ROUNDS, _CHUNK_NUMBERS = 500, 1 << 21


class Sampler:
    """Draws the rounds of `env` in float64, on the CPU, where they are looked at."""

    def __init__(self, env: Environment, seed: int) -> None:
        self.spec = spec = env.spec
        self._length = min(_CHUNK_ROUNDS, _CHUNK_NUMBERS // (spec.num_arms * spec.group_dim)) or 1
        layout = DrawLayout.of(spec, self._length)
        source, device = trace_env(env, spec, "float64")[0].source("cpu", 0), devices.host()[1][0]
        with precision("float64"):
            self._inputs = Placed().get(env, "float64", device), seed_words(seed)
            arguments = *self._inputs, np.zeros(1, np.uint32), np.int32(0)
            program = Program(partial(draw_chunk, layout), layout, source, arguments, device)
            self._draw = program.executable()

    def chunks(self, rounds: int, replication: int) -> Iterator[Round]:
        """The first `rounds` of one replication. Each array starts with a round axis."""
        for start in range(0, rounds, self._length):
            with precision("float64"):
                draws = self._draw(
                    *self._inputs, np.array([replication], np.uint32), np.int32(start)
                )
            yield rounds_of(draws, 0, min(self._length, rounds - start))
