"""Every snippet and command of the manual runs, and so does every notebook.

A page's blocks run in order, in one folder that holds a copy of `examples/`. The line before a
block can be `<!-- file: NAME -->`, which writes it to a file, or `<!-- test: ARGUMENTS -->`, which
appends arguments that shrink its commands.
"""

import os
import re
import shlex
import shutil
import subprocess
import sys
import warnings
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted(ROOT.glob("docs/**/*.md"))]
BLOCK = re.compile(r"^(?:<!-- (file|test): (.*?) -->\n)?```(\w*)\n(.*?)^```", re.M | re.S)
# These need a clone or a fresh environment. `.ci/run` and releases/test_install.py run them.
ELSEWHERE = ("make ", "pip install ")
# A page's commands run in its own process, which spares their imports and shares their programs.
PREAMBLE = """
import gc as _gc, pathlib as _pathlib, runpy as _runpy, sys as _sys
_gc.set_threshold(100_000)

def _command(program, *arguments):
    try:
        if program == "python":
            _sys.argv = list(arguments)
            _sys.path.append(str(_pathlib.Path(arguments[0]).parent))
            _runpy.run_path(arguments[0], run_name="__main__")
        else:
            _sys.argv = [program, *arguments]
            _runpy.run_module(program, run_name="__main__")
    except SystemExit as end:
        assert not end.code, (program, *arguments)
"""
# These simulate for longer than they compile.
LONG = ("README", "papers", "stopping", "bounds", "tutorial", "1_paper_and_sieve")


def name_of(path):
    return path.relative_to(ROOT).as_posix()


def timed(paths):
    marks = {True: pytest.mark.long, False: pytest.mark.slow}
    return [pytest.param(x, id=name_of(x), marks=marks[x.stem in LONG]) for x in paths]


def script_of(page):
    """The statements that do all that the page shows."""
    lines = []
    for directive, argument, language, text in BLOCK.findall(page.read_text(encoding="utf-8")):
        if directive == "file":
            lines.append(f"_pathlib.Path({argument!r}).write_text({text!r}, encoding='utf-8')")
        elif language == "python":
            lines.append(text)
        elif language == "sh":
            for command in text.replace("\\\n", " ").splitlines():
                words = shlex.split(command, comments=True)
                if words and not command.startswith(ELSEWHERE):
                    lines.append(f"_command(*{words + shlex.split(argument)!r})")
        else:
            assert language == "text", f"{page.name}: nothing runs a block marked {language!r}"
    return "\n".join(lines)


def environment():
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    return os.environ | {"PATH": path, "MPLBACKEND": "agg"}


@pytest.mark.parametrize("page", timed(filter(script_of, PAGES)))
def test_a_page_runs(page, tmp_path):
    for folder in ("examples", "benchmarks"):
        shutil.copytree(ROOT / folder, tmp_path / folder)
    (tmp_path / "page.py").write_text(PREAMBLE + script_of(page), encoding="utf-8")
    command = [sys.executable, "page.py"]
    done = subprocess.run(command, cwd=tmp_path, env=environment(), capture_output=True, text=True)
    assert done.returncode == 0, done.stderr[-3000:]


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_a_pages_links_lead_somewhere_and_its_blocks_are_all_run(page):
    compile(script_of(page), page.name, "exec")
    text = BLOCK.sub("", page.read_text(encoding="utf-8"))
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#\s]*)#?([^)\s]*)\)", text):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(encoding="utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", x.lower()).replace(" ", "-") for x in headings]


@pytest.mark.long
def test_the_tutorials_story_is_true(tmp_path, monkeypatch):
    """Both ends are poor, 0.2 is among the best rates, and nothing gives a warning."""
    monkeypatch.chdir(tmp_path)
    names = {}
    with warnings.catch_warnings():
        warnings.simplefilter("error", UserWarning)
        exec(script_of(ROOT / "docs/tutorial.md"), names)
    best, summary = names["results"].optimum("alpha"), names["results"].summary()
    assert ((best["low"] <= 0.2) & (best["high"] >= 0.2)).all()
    assert not best["at_edge"].any()
    assert not summary["skewed"].any()
    regrets = summary.pivot_table("regret_mean", "env_noise_sd", "alpha")
    assert (regrets[[0, 1]].min(axis=1) > 2 * regrets[0.2]).all()


def test_the_manual_stays_short():
    words = {x: len(x.read_text(encoding="utf-8").split()) for x in PAGES}
    assert sum(n for x, n in words.items() if x.parent.name != "studies") <= 18_000
    assert max(n for x, n in words.items() if x.parent.name == "guides") < 800
    assert words[ROOT / "docs/architecture.md"] <= 1000


@pytest.mark.parametrize("path", timed(sorted(ROOT.glob("notebooks/*.ipynb"))))
def test_a_notebook_runs_and_is_saved_with_its_figures(path, tmp_path, monkeypatch):
    import nbclient
    import nbformat

    def figures(notebook):
        outputs = (output for cell in notebook.cells for output in cell.get("outputs", ()))
        return sum("image/png" in output.get("data", {}) for output in outputs)

    notebook = nbformat.read(path, 4)
    saved = figures(notebook)
    monkeypatch.setenv("PATH", environment()["PATH"])
    monkeypatch.delenv("MPLBACKEND", raising=False)
    nbclient.NotebookClient(notebook, resources={"metadata": {"path": tmp_path}}).execute()
    assert figures(notebook) == saved > 0
