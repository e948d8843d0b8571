"""The one place that decides which kind of `Actions` a round has."""

from typing import Any

from jaxbandit.actions.ellipsoid import Ellipsoid
from jaxbandit.actions.listed import Listed
from jaxbandit.actions.protocol import Actions
from jaxbandit.base.spec import Spec


def actions_of(given: Any, spec: Spec) -> Actions:
    """What an environment has put in `Round.actions`, checked against its `spec`."""
    return (Ellipsoid if spec.continuous else Listed).checked(given, spec)
