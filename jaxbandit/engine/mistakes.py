"""Turning a JAX mistake in a user's code into their line, the cause and the remedy."""

import contextlib
import os
import traceback
from collections.abc import Iterator
from pathlib import Path

import jax

from jaxbandit.base.machine import is_users
from jaxbandit.errors import InputError, JaxbanditError

_JAX = f"{Path(jax.__file__).parent}{os.sep}"
_OURS = f"{Path(__file__).parents[1]}{os.sep}"
_TRACED = "a traced value, which has no number until the compiled program runs"
# The first kind that fits is used, so a subclass stands before its base.
_ADVICE = (
    (
        jax.errors.TracerBoolConversionError,
        f"Python's if, while, and, or, not, max or min was given {_TRACED}. Use "
        "jnp.where(condition, a, b), jnp.maximum, &, | or jax.lax.cond.",
    ),
    (
        jax.errors.TracerArrayConversionError,
        f"NumPy or SciPy was given {_TRACED}. Use jax.numpy: jnp.sqrt for np.sqrt, and "
        "jnp.asarray(array)[index] to index a NumPy array.",
    ),
    (
        jax.errors.TracerIntegerConversionError,
        f"A list index or a range was {_TRACED}. Index a jnp array instead, loop with "
        "jax.lax.fori_loop, or make it a field annotated int.",
    ),
    (
        jax.errors.NonConcreteBooleanIndexError,
        "Indexing with booleans gives an array whose size is not known in advance. Use "
        "jnp.where(mask, values, other).",
    ),
    (
        jax.errors.ConcretizationTypeError,
        f"float(), int(), .item(), the math module or an array's size was given {_TRACED}. Use "
        "jax.numpy, as in jnp.log(x) and x.astype(float), or make a size a field annotated int.",
    ),
    (
        jax.errors.UnexpectedTracerError,
        "A traced value was kept from an earlier call. Do not store one outside the function.",
    ),
)
_OTHER = "Check the shapes and dtypes there. Arrays have fixed sizes, and change by x.at[i].set(y)."


@contextlib.contextmanager
def explained() -> Iterator[None]:
    """An error that JAX raises at a user's line becomes an `InputError`. Any other passes."""
    try:
        yield
    except JaxbanditError:
        raise
    except Exception as error:
        frames = traceback.extract_tb(error.__traceback__)
        own = [n for n, frame in enumerate(frames) if is_users(frame.filename)]
        advice = next((text for kind, text in _ADVICE if isinstance(error, kind)), None)
        if advice and not own:  # a library's function that the user has handed us
            own = [n for n, x in enumerate(frames) if not x.filename.startswith((_JAX, _OURS))]
            own = [n for n in own if n and frames[n - 1].filename.startswith(_OURS)]
        if own and advice is None and any(x.filename.startswith(_JAX) for x in frames[own[-1] :]):
            advice = f"JAX says: {str(error).partition(chr(10))[0].rstrip('.')}. {_OTHER}"
        if not own or advice is None:
            raise
        frame = frames[own[-1]]
        line = f"\n    {frame.line}" if frame.line else ""
        raise InputError(
            f"{frame.filename}, line {frame.lineno}, in {frame.name}:{line}\n{advice}"
        ) from None
