"""The final results as a table for a paper, in LaTeX or Markdown."""

import math
import re
import unicodedata
import warnings
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from jaxbandit.errors import InputError, suggest
from jaxbandit.results.outcome import Outcome, doubts_of, horizons, unfinished
from jaxbandit.results.ranking import undefeated
from jaxbandit.results.statistics import half_width

if TYPE_CHECKING:
    import xarray as xr

_ERRORS = {"se": "one standard error", "sd": "one standard deviation", "ci": "half a 95% interval"}
_SYMBOLS = (
    r"−- ±\pm ×\times ≤\le ≥\ge ≈\approx ≠\ne ∞\infty †\dagger →\to ←\gets √\surd ∈\in ∑\sum "
    r"ϵ\epsilon ϑ\vartheta ϕ\phi ϱ\varrho ℓ\ell µ\mu"
)
_LATEX = {x: f"\\{x}" for x in "#$%&_{}"} | {
    "\\": r"\textbackslash{}",
    "^": r"\textasciicircum{}",
    "~": r"\textasciitilde{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    '"': r"\texttt{\char34}",
    # These would join what is beside them: into a dash, a quote, or an argument of \\.
    **{x: f"{{{x}}}" for x in "[*`'"},
    **{x[0]: f"${x[1:]}$" for x in _SYMBOLS.split()},
    **{x: f"$_{digit}$" for digit, x in enumerate("₀₁₂₃₄₅₆₇₈₉")},
    **{x: f"$^{digit}$" for digit, x in enumerate("⁰¹²³⁴⁵⁶⁷⁸⁹")},
}


class Entry(NamedTuple):
    """One setting's result."""

    mean: str
    error: str
    best: bool
    doubted: bool


class Table(NamedTuple):
    """A row for each policy and its values, and a column for each problem."""

    header: list[str]
    rows: dict[str, list[Entry | None]]
    caption: str


def table_of(data: "xr.Dataset", outcome: Outcome, error: str) -> Table:
    if error not in _ERRORS:
        raise InputError(f"Unknown error {error!r}. {suggest(error, _ERRORS)}")
    ends = horizons(data)
    spread, best = outcome.at_end(data), undefeated(data, outcome, 0.95)[0]
    errors = half_width(spread) if error == "ci" else getattr(spread, error)
    doubted = outcome.skew(data)["skewed"] | outcome.unreliable(data)
    labels = list(zip(data["env"].values, data["setting"].values, strict=True))
    in_doubt = {entry["env"] for entry in outcome.settings if entry.get("doubts")}
    several = len(set(ends)) > 1
    cells, prefixed = {}, all(label.startswith(f"{env}/") for env, label in labels)
    for row, (env, label) in enumerate(labels):
        name, column = label.removeprefix(f"{env}/" * prefixed), env
        if several:
            name = re.sub(r"(, horizon=\d+(?=\)$)|\(horizon=\d+\)$)", "", name)
            column = f"{env}, T = {ends[row]:,}"
        column += " (doubtful data)" * (env in in_doubt)
        if not np.isnan(spread.mean[row]):
            digits = _rounded(spread.mean[row], errors[row])
            cells[name, column] = Entry(
                *digits, row in best and bool(digits[1]), bool(doubted[row])
            )
    if not cells:
        raise InputError(
            f"No setting has a value of {outcome.name} in all its runs, so the table would be "
            "empty. Finish the runs, or merge only the parts that recorded it."
        )
    names, columns = (list(dict.fromkeys(key[axis] for key in cells)) for axis in (0, 1))
    when = "the horizon" if several else f"round {ends[0]:,}"
    caption = f"{outcome.title} at {when}: mean ± {_ERRORS[error]}. Bold: the best, and those that "
    caption += "a t-test cannot tell from it (5% over all tests)."
    caption += " †: the error cannot be trusted." * any(x.doubted for x in cells.values())
    rows = {name: [cells.get((name, column)) for column in columns] for name in names}
    caption = " ".join([caption, *" ".join(doubts_of(outcome.settings)).split()])  # on one line
    # In the header, because a caption is left behind when a table is pasted.
    corner = f"Policy (unfinished: {state})" if (state := unfinished(data)) else "Policy"
    return Table([corner, *columns], rows, caption)


def _rounded(mean: float, error: float) -> tuple[str, str]:
    """The error to two digits, and the mean to the same place; without one, the mean to four."""
    if not (math.isfinite(mean) and error > 1e-7 * abs(mean) and math.isfinite(error)):
        return f"{mean:z.0f}" if abs(mean) >= 1e4 else f"{mean:z.4g}", "0" * math.isfinite(error)
    place = 1 - math.floor(math.log10(float(f"{error:.2g}")))
    power = 0 if -5 < place < 7 else math.floor(math.log10(max(abs(mean), error)))
    digits, suffix = max(place + power, 0), f"e{power}" * bool(power)
    mean_text, error_text = (
        f"{round(x, place) / 10**power:z.{digits}f}{suffix}" for x in (mean, error)
    )
    return mean_text, error_text


def as_latex(text: str) -> str:
    """`text`, so that LaTeX prints it as it is."""

    def escaped(letter: str) -> str:
        greek = re.fullmatch(r"GREEK (SMALL|CAPITAL) LETTER (\w+)", unicodedata.name(letter, ""))
        name = greek[2].lower().replace("lamda", "lambda") if greek else ""
        if greek and greek[1] == "SMALL" and name != "omicron":
            return f"$\\{name}$"
        return f"$\\{name.title()}$" if letter in "ΓΔΘΛΞΠΣΥΦΨΩ" else _LATEX.get(letter, letter)

    return re.sub("-(?=-)", "-{}", "".join(map(escaped, text)))


def latex(table: Table) -> str:
    """A `tabular` that needs no package. A comment above it has a caption to copy."""

    def cell(entry: Entry | None) -> str:
        if entry is None:
            return ""
        text = entry.mean.replace("-", "$-$", entry.mean.startswith("-"))
        text += f" $\\pm$ {entry.error}" * bool(entry.error)
        text = re.sub(r"e\+?(-?\d+)", lambda x: f"$\\cdot10^{{{int(x[1])}}}$", text)
        return (f"\\textbf{{{text}}}" if entry.best else text) + r"$^\dagger$" * entry.doubted

    rows = [[as_latex(name), *map(cell, entries)] for name, entries in table.rows.items()]
    header, *body = (" & ".join(row) + r" \\" for row in [map(as_latex, table.header), *rows])
    opening = f"\\begin{{tabular}}{{l{'r' * (len(table.header) - 1)}}}"
    lines = [f"% {as_latex(table.caption)}", opening, r"\hline", header, r"\hline", *body]
    text = "\n".join([*lines, r"\hline", r"\end{tabular}", ""])
    if foreign := sorted(set(re.findall("[^\0-ž–—‘’“”…]", text))):
        warnings.warn(
            f"pdfLaTeX cannot print {' '.join(foreign)}. Rename what has them, or use LuaLaTeX or "
            "XeLaTeX with a font that does.",
            stacklevel=3,
        )
    return text


def markdown(table: Table) -> str:
    def escaped(text: str) -> str:
        return re.sub(r"[\\`*_\[\]<>|$&~]", r"\\\g<0>", text)

    def cell(entry: Entry | None) -> str:
        if entry is None:
            return ""
        text = entry.mean + f" ± {entry.error}" * bool(entry.error)
        return (f"**{text}**" if entry.best else text) + "†" * entry.doubted

    rows = [[escaped(name), *map(cell, entries)] for name, entries in table.rows.items()]
    lines = [map(escaped, table.header), ["---", *["--:"] * (len(table.header) - 1)], *rows]
    return "".join(f"| {' | '.join(line)} |\n" for line in lines) + f"\n{escaped(table.caption)}\n"
