"""What the results of traced code depend on."""

from typing import Any

from jax.extend import core


def inputs_read(traced: core.ClosedJaxpr) -> list[frozenset[int]]:
    """For each output, the inputs that reach it. Each result of a call counts as reading all."""
    jaxpr = traced.jaxpr
    reached = {id(var): frozenset([n]) for n, var in enumerate(jaxpr.invars)}
    everything = frozenset(range(len(jaxpr.invars)))

    def of(atom: Any) -> frozenset[int]:
        return reached.get(id(atom), frozenset())

    for equation in jaxpr.eqns:
        read = everything if equation.effects else frozenset().union(*map(of, equation.invars))
        reached |= dict.fromkeys(map(id, equation.outvars), read)
    return [of(atom) for atom in jaxpr.outvars]
