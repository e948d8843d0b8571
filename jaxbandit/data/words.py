"""When two spellings are one name, and how a user's text is shown."""

import fnmatch
import re
import unicodedata
from collections.abc import Sequence

from jaxbandit.errors import InputError, suggest

# Colour codes, padding and zero-width marks, which nobody sees in a cell.
_UNSEEN = re.compile("\x1b\\[[0-9;]*m|[\x00\u200b\ufeff]")


def tidy(text: str) -> str:
    """`text` on one line, with single spaces and nothing that a terminal would act on."""
    spaced = " ".join(_UNSEEN.sub("", unicodedata.normalize("NFC", text)).split())
    return re.sub("[\x00-\x1f\x7f-\x9f]", lambda found: ascii(found[0])[1:-1], spaced)


def fold(text: str) -> str:
    """What all spellings of `text` share, whatever their case, spacing and final full stop."""
    folded = unicodedata.normalize("NFKC", tidy(text)).casefold()
    return folded.removesuffix(".") or folded


def listed(names: Sequence[str], most: int = 8) -> str:
    """The first few of `names`."""
    shown = ", ".join(name if len(name) <= 40 else f"{name[:37]}..." for name in names[:most])
    return shown if len(names) <= most else f"{shown} and {len(names) - most:,} more"


def places_of(wanted: str, names: Sequence[str]) -> list[int]:
    """Where `wanted` is among `names`: as it is spelled, or else in any spelling."""
    for form in (tidy, lambda text: fold(text).replace("_", " "), _unmarked):
        key = form(wanted)
        if places := [place for place, name in enumerate(names) if form(name) == key]:
            return places
    return []


def _unmarked(name: str) -> str:
    """Without the comment mark that NumPy puts before a header."""
    return fold(name.lstrip("# ")) or name


def find(argument: str, wanted: Sequence[str], names: Sequence[str]) -> list[int]:
    """The columns that `wanted` stands for: names, patterns with *, or lists with commas."""
    found: list[int] = []
    for name in wanted:
        places = places_of(name, names)
        if len(places) > 1:
            raise InputError(
                f"{argument} is {name!r}, and columns {places[0] + 1} and {places[1] + 1} both "
                "have that name. Rename one."
            )
        if not places and "," in name:
            places = find(argument, [part for part in name.split(",") if part.strip()], names)
        if not places and "*" in name:
            pattern = fold(name).replace("[", "[[]")
            places = [n for n, x in enumerate(names) if fnmatch.fnmatchcase(fold(x), pattern)]
        if not places:  # a vector's name stands for its entries
            places = places_of(name, [re.sub(r"\[\d+\]$", "", x) for x in names])
        if not places:
            raise InputError(
                f"{argument} is {name!r}, but no column has that name. "
                f"{suggest(name, filter(None, names))} If these are not the column names, give "
                "their row with the option header (0 for none), or set delimiter."
            )
        found += places
    return list(dict.fromkeys(found))
