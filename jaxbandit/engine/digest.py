"""A digest of what a traced function computes: its operations, and every number that it read."""

import hashlib
import uuid
from typing import Any, NamedTuple

import jax
import numpy as np
from jax.extend import core

from jaxbandit.base.text import without_addresses


class Digest(NamedTuple):
    """Equal in `exact` only if two traces compute the same."""

    exact: str
    outline: str  # of everything but the floating-point constants
    sizes: tuple[float, ...]  # a weighted sum of each such constant
    # It calls back into Python, where a trace cannot see. `exact` is then never the same twice.
    opaque: bool
    shapes: frozenset[tuple[int, ...]]  # of all its constants
    calls_back: bool  # as `opaque`, or only to print

    def is_close(self, other: "Digest") -> bool:
        """Whether the two are equal but for rounding, as constants from another processor are."""
        return self.outline == other.outline and np.allclose(
            self.sizes, other.sizes, rtol=1e-5, atol=0, equal_nan=True
        )


def digest(traced: core.ClosedJaxpr) -> Digest:
    reader = _Reader()
    reader.add(traced)
    outline = reader.outline.hexdigest()[:16]
    reader.floats.update(uuid.uuid4().bytes if reader.opaque else outline.encode())
    return Digest(
        reader.floats.hexdigest()[:16],
        outline,
        tuple(reader.sizes),
        reader.opaque,
        frozenset(reader.shapes),
        reader.calls_back,
    )


class _Reader:
    """Walks a jaxpr. Its printed form would not do: that leaves out arrays, and rounds numbers."""

    def __init__(self) -> None:
        self.outline, self.floats = hashlib.sha256(), hashlib.sha256()
        self.sizes: list[float] = []
        self.opaque = self.calls_back = False
        self.shapes: set[tuple[int, ...]] = set()

    def add(self, value: Any) -> None:
        if isinstance(value, core.ClosedJaxpr):
            self.add([*value.consts, value.jaxpr] if value.jaxpr is not value else value.consts)
            if value.jaxpr is value:  # newer versions of JAX have one class for both
                self._program(value)
        elif isinstance(value, core.Jaxpr):
            self._program(value)
        elif isinstance(value, tuple | list):
            self._text(len(value))
            for item in value:
                self.add(item)
        elif isinstance(value, float) or (hasattr(value, "shape") and hasattr(value, "__array__")):
            self._array(value)
        elif not callable(value) or isinstance(value, type):  # not the rules for derivatives
            self._text(without_addresses(value))

    def _program(self, jaxpr: Any) -> None:
        numbers = {var: n for n, var in enumerate([*jaxpr.constvars, *jaxpr.invars])}

        def operands(atoms: Any) -> None:
            self._text([-1 if isinstance(x, core.Literal) else numbers[x] for x in atoms])
            for literal in (x for x in atoms if isinstance(x, core.Literal)):
                self._array(literal.val)

        self._text([(var.aval.shape, str(var.aval.dtype)) for var in numbers])
        for equation in jaxpr.eqns:
            name = equation.primitive.name
            self.opaque |= "callback" in name and "debug" not in name
            self.calls_back |= "callback" in name or "debug" in name
            self._text(name)
            operands(equation.invars)
            for key in sorted(equation.params.keys() - {"name"}):
                self.add(equation.params[key])
            for var in equation.outvars:
                numbers[var] = len(numbers)
        operands(jaxpr.outvars)

    def _array(self, value: Any) -> None:
        if isinstance(value, type):  # a scalar type, such as np.float32
            return self._text(value)
        if jax.dtypes.issubdtype(getattr(value, "dtype", float), jax.dtypes.prng_key):
            value = jax.random.key_data(value)
        array = np.asarray(value, order="C")
        self._text((array.shape, array.dtype.str))
        self.shapes.add(array.shape)
        if array.dtype.kind not in "fc":
            return self.outline.update(array.tobytes())
        self.floats.update(array.data)
        with np.errstate(all="ignore"):
            weights = 2 + np.sin(np.arange(array.size))  # unequal, so that the order counts too
            self.sizes.append(float(np.abs(array.ravel()) @ weights + array.real.sum() / 2))
        return None

    def _text(self, value: Any) -> None:
        self.outline.update(f"{value};".encode())
