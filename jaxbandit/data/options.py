"""How a table is to be read. The names are the same in Python, in flags and in files."""

import codecs
import dataclasses
import numbers
from dataclasses import dataclass
from typing import Any

from jaxbandit.core.checks import FINITE, Range, check_flag
from jaxbandit.errors import InputError


@dataclass(frozen=True)
class Options:
    """The arguments that `Table` and `Replay` share, checked. `Table` describes them."""

    features: Any = None
    drop: Any = ()
    categorical: Any = ()
    missing: Any = ()
    standardize: bool = True
    intercept: bool = True
    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    header: int | None = None
    sheet: str | None = None
    items: Any = None
    interactions: bool = True
    bands: Any = None
    unavailable: bool | None = None

    def __post_init__(self) -> None:
        values = vars(self)
        for name in ("features", "drop", "categorical", "missing"):
            if values[name] is not None or name != "features":
                values[name] = texts(name, values[name])
        for name in ("standardize", "intercept", "interactions"):
            check_flag(name, values[name])
        if self.unavailable is not None:
            check_flag("unavailable", self.unavailable)
        if self.bands is not None:
            values["bands"] = _checked_bands(self.bands)
        if self.delimiter in ("tab", r"\t", "space"):
            values["delimiter"] = " " if self.delimiter == "space" else "\t"
        if self.delimiter not in (None, *"\t ,;|:^~"):
            raise InputError(
                f"delimiter must be 'tab', 'space' or one of , ; | : ^ ~; got {self.delimiter!r}."
            )
        if self.decimal not in (None, ".", ","):
            raise InputError(f"decimal must be '.' or ','; got {self.decimal!r}.")
        if self.header is not None:
            values["header"] = Range(0, whole=True)("header", self.header)
        try:
            if self.encoding is not None:
                "".encode(codecs.lookup(self.encoding).name)
        except (LookupError, TypeError):
            raise InputError(
                f"Unknown encoding {self.encoding!r}. Use a name such as utf-8, cp1252 or gbk."
            ) from None

    def replace(self, **values: Any) -> "Options":
        return dataclasses.replace(self, **values)


def _checked_bands(given: Any) -> int | tuple[float, ...]:
    """A number of bands, or the edges between them."""
    if isinstance(given, str) or not hasattr(given, "__iter__"):
        return Range(2, 1000, whole=True)("bands", given)
    edges = tuple(sorted({FINITE("An edge in bands", edge) for edge in given}))
    if not edges:
        raise InputError("bands is an empty list. Give a number of bands, or the edges.")
    return edges


def texts(name: str, given: Any) -> tuple[str, ...]:
    """One name or a list of them, as text. Numbers count too: they name an array's columns."""
    if given is None:
        return ()
    single = isinstance(given, str) or not hasattr(given, "__iter__")
    items = [given] if single else list(given)
    if not all(isinstance(item, str | numbers.Real) for item in items):
        raise InputError(f"{name} takes text, or a list of texts; got {given!r}.")
    return tuple(map(str, items))


def option(name: str, value: str | int) -> str:
    """An option as a message recommends it, to users of Python, files and flags alike."""
    return f"{name}={value!r} (--{name} {value!r})"
