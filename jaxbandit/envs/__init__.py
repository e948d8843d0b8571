"""Problems to run policies on."""

from jaxbandit.core.spec import Spec
from jaxbandit.envs.ball import Ball
from jaxbandit.envs.end_of_optimism import EndOfOptimism
from jaxbandit.envs.fixed_actions import FixedActions
from jaxbandit.envs.grouped import Grouped
from jaxbandit.envs.k_armed import KArmed
from jaxbandit.envs.linear import Linear
from jaxbandit.envs.low_diversity import LowDiversity
from jaxbandit.envs.protocol import Environment, Round
from jaxbandit.envs.recorded import Recorded
from jaxbandit.envs.replay import Replay
from jaxbandit.envs.shared_context import SharedContext
from jaxbandit.envs.sphere import Sphere
from jaxbandit.envs.table import Table

__all__ = [
    "Ball",
    "EndOfOptimism",
    "Environment",
    "FixedActions",
    "Grouped",
    "KArmed",
    "Linear",
    "LowDiversity",
    "Recorded",
    "Replay",
    "Round",
    "SharedContext",
    "Spec",
    "Sphere",
    "Table",
]
