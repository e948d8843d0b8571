"""The documentation site. Its pages are the repository's own Markdown files and notebooks.

What only Sphinx understands is added to them here, so that they stay readable without it.
"""

import re
import shutil
from pathlib import Path

import jaxbandit

project, release = "jaxbandit", jaxbandit.__version__
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
root_doc = "README"
include_patterns = ["README.md", "CONTRIBUTING.md", "docs/**.md", "notebooks/*.ipynb"]
html_theme, html_title, html_show_copyright = "furo", f"{project} {release}", False
html_static_path, html_css_files = ["site.css"], ["site.css"]

myst_heading_anchors = 3
nb_execution_mode = "off"  # they are saved with their output, and the slow tests run them
default_role = "code"
smartquotes = False  # it would turn the -- of a flag into a dash
autodoc_member_order, autodoc_typehints, autodoc_preserve_defaults = "bysource", "none", True
autodoc_inherit_docstrings, napoleon_use_ivar = False, True
toc_object_entries_show_parents = "hide"

MODULES = [f"jaxbandit{x}" for x in ("", ".models", ".envs", ".theory", ".random")]


def add_directives(app, name, source):
    if name == root_doc:  # the side bar lists what the README's table of pages does
        for caption, links in re.findall(r"^\| (\w+) \| (\[.*)", source[0], re.M):
            own = re.findall(r"\]\((\S+)\.(?:md|ipynb)\)", links)
            source[0] += "\n".join(
                ["\n```{toctree}", ":hidden:", f":caption: {caption}", *own, "```"]
            )
    for module in MODULES if name == "docs/reference/api" else ():
        directive = f".. automodule:: {module}\n   :members:\n   :show-inheritance:"
        source[0] += f"\n## `{module}`\n\n```{{eval-rst}}\n{directive}\n```\n"


def keep_colons(app, kind, name, item, options, lines):
    """Napoleon would take all that precedes a colon for the property's type."""
    if kind in ("property", "attribute") and lines:
        lines[:0] = [".. no type", ""]


def write_index(app, error):
    if error is None:
        shutil.copy(Path(app.outdir, "README.html"), Path(app.outdir, "index.html"))


def setup(app):
    app.connect("source-read", add_directives)
    app.connect("autodoc-process-docstring", keep_colons, priority=400)
    app.connect("build-finished", write_index)
