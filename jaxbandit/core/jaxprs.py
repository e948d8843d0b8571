"""Reading traced code: what its results depend on, and a digest of what it computes."""

import hashlib
import uuid
from collections.abc import Iterable
from typing import Any, NamedTuple

import jax
import numpy as np
from jax.extend import core

from jaxbandit.core.text import without_addresses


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


# XLA keeps the results of these in memory. Most others are computed where they are read.
_KEPT = ("reduce_", "dot_general", "optimization_barrier", "cum", "sort", "scatter")
_PICKING = ("gather", "dynamic_slice", "slice", "cond", "jit")
_FACTORISING = ("cholesky", "lu", "eigh", "eig", "svd", "qr", "triangular_solve")
_LOOPING = ("while", "scan", "jaxbandit_threefry", *_FACTORISING)
_COSTLY = 2000  # so much work takes about as long as starting a round's kernels


class Digest(NamedTuple):
    """Equal in `exact` only if two traces compute the same."""

    exact: str
    structure: str  # of everything but the floating-point constants
    sizes: tuple[float, ...]  # a weighted sum of each such constant
    # It calls back into Python, where a trace cannot see. `exact` is then never the same twice.
    opaque: bool
    largest: int  # bytes of the largest array that it must keep in memory
    calls_back: bool  # as `opaque`, or only to print
    branches: bool  # whether a `lax.cond` has a costly branch

    def is_close(self, other: "Digest") -> bool:
        """Whether the two are equal but for rounding, as constants from another processor are."""
        return self.structure == other.structure and np.allclose(
            self.sizes, other.sizes, rtol=1e-5, atol=0, equal_nan=True
        )


def digest(traced: core.ClosedJaxpr, outputs: Iterable[int] | None = None) -> Digest:
    """Of the work that leads to these `outputs`, or to all."""
    reader = _Reader()
    reader.program(traced, outputs)
    structure = reader.structure.hexdigest()[:16]
    reader.floats.update(uuid.uuid4().bytes if reader.opaque else structure.encode())
    return Digest(
        reader.floats.hexdigest()[:16],
        structure,
        tuple(reader.sizes),
        reader.opaque,
        reader.largest,
        reader.calls_back,
        reader.branches,
    )


class _Reader:
    """Walks a jaxpr. Its printed form would not do: that leaves out arrays, and rounds numbers."""

    def __init__(self) -> None:
        self.structure, self.floats = hashlib.sha256(), hashlib.sha256()
        self.sizes: list[float] = []
        self.opaque = self.calls_back = self.branches = False
        self.largest = 0
        self.work = 0  # about as many numbers as are read and written

    def add(self, value: Any) -> None:
        if isinstance(value, core.ClosedJaxpr | core.Jaxpr):
            self.program(value)
        elif isinstance(value, tuple | list):
            self._text(len(value))
            for item in value:
                self.add(item)
        elif isinstance(value, float) or (hasattr(value, "shape") and hasattr(value, "__array__")):
            self._array(value)
        elif not callable(value) or isinstance(value, type):  # not the rules for derivatives
            self._text(without_addresses(value))

    def program(self, traced: Any, outputs: Iterable[int] | None = None) -> None:
        jaxpr = getattr(traced, "jaxpr", traced)
        results = jaxpr.outvars if outputs is None else [jaxpr.outvars[n] for n in outputs]
        needed, equations = set(map(id, results)), []
        for equation in reversed(jaxpr.eqns):
            if equation.effects or needed.intersection(map(id, equation.outvars)):
                needed.update(map(id, equation.invars))
                equations.append(equation)
        constants = dict(zip(jaxpr.constvars, getattr(traced, "consts", ()), strict=False))
        numbers = {var: n for n, var in enumerate(x for x in jaxpr.invars if x not in constants)}

        def operands(atoms: Any) -> None:
            for atom in atoms:
                if isinstance(atom, core.Literal):
                    self._array(atom.val)
                    continue
                if atom not in numbers:  # numbered as they are read, so unused ones do not count
                    numbers[atom] = len(numbers)
                    self.add(constants.get(atom))
                self._text(numbers[atom])

        self._text([(var.aval.shape, str(var.aval.dtype)) for var in numbers])
        for equation in reversed(equations):
            name = equation.primitive.name
            self.opaque |= "callback" in name and "debug" not in name
            self.calls_back |= "callback" in name or "debug" in name
            self._text(name)
            before = self.work
            operands(equation.invars)
            for key in sorted(equation.params.keys() - {"name"}):
                self.add(equation.params[key])
            atoms = equation.outvars if name in _PICKING else [*equation.invars, *equation.outvars]
            self.work += max((x.aval.size for x in atoms), default=0) + _COSTLY * (name in _LOOPING)
            if name == "cond" and "rarely" not in str(equation.source_info.name_stack):
                self.branches |= self.work - before > _COSTLY
            for var in equation.outvars:
                numbers[var] = len(numbers)
                if name.startswith(_KEPT):
                    self.largest = max(self.largest, var.aval.size * var.aval.dtype.itemsize)
        operands(results)

    def _array(self, value: Any) -> None:
        if isinstance(value, type):  # a scalar type, such as np.float32
            return self._text(value)
        if jax.dtypes.issubdtype(getattr(value, "dtype", float), jax.dtypes.prng_key):
            value = jax.random.key_data(value)
        array = np.asarray(value, order="C")
        self._text((array.shape, array.dtype.str))
        if array.dtype.kind not in "fc":
            return self.structure.update(array.tobytes())
        self.floats.update(array.data)
        with np.errstate(all="ignore"):
            weights = 2 + np.sin(np.arange(array.size))  # unequal, so that the order counts too
            self.sizes.append(float(np.abs(array.ravel()) @ weights + array.real.sum() / 2))
        return None

    def _text(self, value: Any) -> None:
        self.structure.update(f"{value};".encode())
