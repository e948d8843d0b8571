"""A call that a release accepted is still accepted, and means the same."""

import ast
import re
from pathlib import Path

import pytest
import release_1
import release_2
import release_3
from surface import surface

import jaxbandit as jb

RELEASES = {"release 1": release_1, "release 2": release_2, "release 3": release_3}
ROOT = Path(__file__).parents[2]


def parameters(signature):
    """The positional parameters, and the others. Each maps a name to its default, or to None."""
    text = re.sub(r"<[^>]*>", "...", signature)  # such as a dataclass's <factory>
    found = ast.parse(f"def f({text}: pass").body[0].args
    placed = found.posonlyargs + found.args
    defaults = [None] * (len(placed) - len(found.defaults)) + found.defaults
    pairs = zip(placed + found.kwonlyargs, defaults + found.kw_defaults, strict=True)
    every = [(x.arg, default and ast.unparse(default)) for x, default in pairs]
    stars = {"*": found.vararg, "**": found.kwarg}
    rest = {star: "..." for star, present in stars.items() if present}
    return dict(every[: len(placed)]), dict(every[len(placed) :]) | rest


def accepts(new, old):
    """Whether every call that fits the signature `old` fits `new`, with the same defaults."""
    (new_placed, new_named), (old_placed, old_named) = parameters(new), parameters(old)
    now, before = new_placed | new_named, old_placed | old_named
    return (
        list(new_placed)[: len(old_placed)] == list(old_placed)
        and all(name in now and default in (None, now[name]) for name, default in before.items())
        and all(default is not None for name, default in now.items() if name not in before)
    )


def broken(promised, today):
    """The lines of `promised` that `today` does not keep."""
    signatures = {name: rest for name, _, rest in (line.partition("(") for line in today)}

    def kept(line):
        name, _, old = line.partition("(")
        if line.endswith(" required"):  # a flag may become optional
            return any(x.startswith(line.removesuffix("required")) for x in today)
        if line in today or name not in signatures or " " in name:  # a flag's default is exact
            return line in today
        return not old or (bool(signatures[name]) and accepts(signatures[name], old))

    return [line for line in promised if not kept(line)]


@pytest.mark.parametrize("name", RELEASES)
def test_a_releases_surface_is_a_subset_of_todays(name):
    promised = (RELEASES[name].FIXTURES / "surface.txt").read_text(encoding="utf-8").splitlines()
    assert len(promised) > 500
    assert broken(promised, set(surface())) == []


@pytest.mark.parametrize(
    ("today", "breaks"),
    [
        ("jb.f(a, b=1, d=0, *, c='x', e=None)", False),
        ("jb.f(a=0, b=1, c='x')", False),
        ("jb.g(a, b=1, *, c='x')", True),
        ("jb.f", True),
        ("jb.f(a, b=2, *, c='x')", True),
        ("jb.f(a, b, *, c='x')", True),
        ("jb.f(a, d=0, b=1, *, c='x')", True),
        ("jb.f(a, *, b=1, c='x')", True),
        ("jb.f(a, b=1)", True),
        ("jb.f(a, b=1, *, c='x', e)", True),
    ],
)
def test_a_signature_may_only_gain_optional_arguments(today, breaks):
    assert bool(broken(["jb.f(a, b=1, *, c='x')"], {today})) == breaks


def test_the_version_is_that_of_no_pinned_release():
    """Or a folder could not say which made it."""
    assert jb.__version__ not in [release.VERSION for release in RELEASES.values()]


def test_every_public_name_stands_as_code_in_its_section_of_the_api_page():
    sections = (ROOT / "docs/reference/api.md").read_text(encoding="utf-8").split("\n## ")[1:]

    def listed(prefix):
        """The names that open a piece of code: bare in the module's own sections, or in full."""
        for section in sections:
            own = re.search(r"in `(jb\.\w+)`", section.partition("\n")[0])
            for code in re.findall(r"`([\w.]+)", section):
                full = code if code.startswith("jb.") else f"{own[1] if own else 'jb'}.{code}"
                if full.startswith(prefix):
                    yield full.removeprefix(prefix).partition(".")[0]

    for name in ("", "envs.", "models.", "random.", "theory."):
        module = getattr(jb, name[:-1]) if name else jb
        submodules = set() if name else {"envs", "theory"}  # they head their sections
        assert set(module.__all__) - set(listed(f"jb.{name}")) <= submodules, name
