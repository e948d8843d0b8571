"""Writing a table for a paper as LaTeX, as Markdown or as plain text."""

import re
import unicodedata
import warnings
from collections.abc import Callable

from jaxbandit.core.text import aligned
from jaxbandit.results.caveats import BEST
from jaxbandit.results.table import Entry, Table

_SYMBOLS = (
    r"−- ±\pm ×\times ≤\le ≥\ge ≈\approx ≠\ne ∞\infty †\dagger ‡\ddagger →\to ←\gets √\surd ∈\in "
    r"∑\sum ϵ\epsilon ϑ\vartheta ϕ\phi ϱ\varrho ℓ\ell µ\mu"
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


def as_latex(text: str) -> str:
    """`text`, so that LaTeX prints it as it is."""

    def escaped(letter: str) -> str:
        greek = re.fullmatch(r"GREEK (SMALL|CAPITAL) LETTER (\w+)", unicodedata.name(letter, ""))
        name = greek[2].lower().replace("lamda", "lambda") if greek else ""
        if greek and greek[1] == "SMALL" and name != "omicron":
            return f"$\\{name}$"
        return f"$\\{name.title()}$" if letter in "ΓΔΘΛΞΠΣΥΦΨΩ" else _LATEX.get(letter, letter)

    return re.sub("-(?=-)", "-{}", "".join(map(escaped, text)))


def _caption(table: Table) -> str:
    marks = (f"{'Bold' if x is BEST else x.sign}: {x.meaning}." for x in table.marks)
    return " ".join([table.title, *marks, *table.notes])


def _lines(
    table: Table, escaped: Callable[[str], str], cell: Callable[[Entry], str]
) -> list[list[str]]:
    """The header and the rows, as cells of text."""
    rows = ([*map(escaped, y), *(cell(x) if x else "" for x in cells)] for y, cells in table.rows)
    return [list(map(escaped, table.header)), *rows]


def _sides(table: Table, heading: str, cell: str) -> list[str]:
    headings, cells = table.rows[0]
    return [heading] * len(headings) + [cell] * len(cells)


def latex(table: Table, booktabs: bool) -> str:
    """A `tabular`. A comment above it has a caption to copy."""

    def cell(entry: Entry) -> str:
        text = entry.mean.replace("-", "$-$", entry.mean.startswith("-"))
        text += f" $\\pm$ {entry.error}" * bool(entry.error)
        text = re.sub(r"e\+?(-?\d+)", lambda x: f"$\\cdot10^{{{int(x[1])}}}$", text)
        text = f"\\textbf{{{text}}}" if BEST in entry.marks else text
        signs = "".join(mark.latex for mark in entry.marks)
        return f"{text}$^{{{signs}}}$" if signs else text

    top, middle, bottom = (
        (r"\toprule", r"\midrule", r"\bottomrule") if booktabs else [r"\hline"] * 3
    )
    header, *body = (" & ".join(row) + r" \\" for row in _lines(table, as_latex, cell))
    opening = f"\\begin{{tabular}}{{{''.join(_sides(table, 'l', 'r'))}}}"
    lines = [f"% {as_latex(_caption(table))}", opening, top, header, middle, *body, bottom]
    text = "\n".join([*lines, r"\end{tabular}", ""])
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

    def cell(entry: Entry) -> str:
        text = f"{entry.mean} ± {entry.error}" if entry.error else entry.mean
        signs = "".join(mark.sign for mark in entry.marks if mark is not BEST)
        return (f"**{text}**" if BEST in entry.marks else text) + signs

    header, *body = _lines(table, escaped, cell)
    lines = [header, _sides(table, "---", "--:"), *body]
    return (
        "".join(f"| {' | '.join(line)} |\n" for line in lines) + f"\n{escaped(_caption(table))}\n"
    )


def plain_text(table: Table, say: Callable[[str], str]) -> str:
    """For a terminal, with the ± of a column below each other. `say` words the headings."""
    entries = [entry for _, cells in table.rows for entry in cells if entry]
    width = max(len(entry.mean) for entry in entries)

    def cell(entry: Entry) -> str:
        text = entry.mean.rjust(width) + f" ± {entry.error}" * bool(entry.error)
        return f"{text} {''.join(mark.sign for mark in entry.marks)}"

    lines = aligned(_lines(table, say, cell), "<" * len(table.header))
    key = [f"{mark.sign} {mark.meaning}" for mark in table.marks]
    return "\n".join([table.title, "", *lines, "", *key, *table.notes]).rstrip()
