"""The errors and the warning that jaxbandit raises on purpose."""

import contextlib
import difflib
import importlib
import warnings
from collections.abc import Iterable, Iterator
from contextvars import ContextVar
from typing import Any

_LONGEST = 2000
_doubts: ContextVar[list[str] | None] = ContextVar("doubts", default=None)


class JaxbanditError(Exception):
    """Base of every error whose message is meant for the user."""


class InputError(JaxbanditError, ValueError):
    """An argument, file or request is wrong. Nothing has been changed."""

    def __str__(self) -> str:
        text = super().__str__()  # if it quotes a huge value, the remedy is still at the end
        return text if len(text) <= _LONGEST else f"{text[:1200]} ... {text[-600:]}"


class NotApplicableError(InputError):
    """This policy, model or environment lacks what was read. A metric that reads it is NaN."""


class SimulationError(JaxbanditError, RuntimeError):
    """A run failed, so it has no result."""


class StoreError(JaxbanditError, OSError):
    """A results folder could not be written or read."""


class PrecisionWarning(UserWarning):
    """The chosen dtype may be too coarse for the problem."""


def doubt(text: str) -> None:
    """Warn that a result may be wrong. A run's results keep the text, and their tables show it.

    A plain warning would be lost in a cluster's log.
    """
    warnings.warn(text, stacklevel=3)
    if (kept := _doubts.get()) is not None:
        kept.append(text)


@contextlib.contextmanager
def doubts_kept() -> Iterator[list[str]]:
    """A list that gains the text of each `doubt` in this thread."""
    token = _doubts.set(kept := list[str]())
    try:
        yield kept
    finally:
        _doubts.reset(token)


def suggest(name: object, valid: Iterable[str]) -> str:
    """The sentence that follows 'unknown name': the nearest valid name, then the choices."""
    names = list(valid)
    if not names:
        return "There is none to choose from."
    folded = {candidate.casefold(): candidate for candidate in names}
    near = difflib.get_close_matches(str(name).casefold(), folded, n=1, cutoff=0.5)
    choices = f"Choose from: {', '.join(names[:30])}{', ...' if len(names) > 30 else ''}."
    return f"Did you mean {folded[near[0]]!r}? {choices}" if near else choices


def shown(value: object) -> str:
    """A value as a message quotes it: its `repr`, cut short if it is long."""
    try:
        text = repr(
            value[:99] if isinstance(value, list | tuple | str) and value[99:100] else value
        )
    except (ValueError, RecursionError):  # thousands of digits, or of nested lists
        return f"a very large {type(value).__name__}"
    return text if len(text) <= 200 else f"{text[:60]}..."


def size_text(size: float) -> str:
    """A number of bytes as a message shows it."""
    size = min(size, 1e300)
    for unit in ("B", "kB", "MB", "GB", "TB"):
        if size < 999.5:
            return f"{size:.3g} {unit}"
        size /= 1000
    return f"{size:,.0f} PB" if size < 1e9 else f"{size:.3g} PB"


def import_extra(module: str, extra: str) -> Any:
    """Import an optional dependency, or say which extra brings it."""
    try:
        return importlib.import_module(module)
    except ImportError:
        raise InputError(
            f"This needs {module.partition('.')[0]}, which comes with jaxbandit's `{extra}` extra. "
            f"In a clone of jaxbandit, run: pip install '.[{extra}]'"
        ) from None
