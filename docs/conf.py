"""The site, which `make docs` builds from the root of the repository.

It is laid out as the repository is, so one relative link serves both there and here. It needs no
network to be built or read.
"""

import logging
import os
import re
import shutil
from pathlib import Path

from docutils import nodes
from latex2mathml.converter import convert
from numpydoc.xref import DEFAULT_LINKS
from sphinx.util.logging import getLogger

import sbstats

project, release = "sbstats", sbstats.__version__
extensions = ["myst_parser", "numpydoc", "sphinx.ext.autodoc", "sphinx.ext.intersphinx"]
root_doc = "README"
include_patterns = ["README.md", "docs/**.md", "vignettes/*.md"]
exclude_patterns = [".*", "build", "site"]
# These pages make the menus. Each lists the pages below it in the links of its first table.
MENUS = ["README", "docs/guide/index", "vignettes/README", "docs/reference/index"]
MENUS += ["docs/evidence/index"]

myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3

default_role = "py:obj"
autodoc_default_options = {"members": True, "show-inheritance": True}
autodoc_member_order, autodoc_typehints = "bysource", "none"
numpydoc_show_class_members, numpydoc_attributes_as_param_list = False, True
numpydoc_xref_param_type, numpydoc_xref_ignore = True, "all"
numpydoc_xref_aliases = {x: f"pandas.{x}" for x in ("DataFrame", "Series")}
numpydoc_xref_aliases |= {"array-like": "numpy.ndarray"}
numpydoc_xref_aliases |= {"numpy.random.Generator": "numpy.random.Generator"}
# Without an inventory of Python, numpydoc's own links to its types would read "python:str".
numpydoc_xref_aliases |= {x: x for x, link in DEFAULT_LINKS.items() if "python:" in link}
toc_object_entries_show_parents = "hide"

# SBSTATS_INVENTORIES may name a folder with pandas.inv and the like, which are then not fetched.
_FOLDER = os.environ.get("SBSTATS_INVENTORIES")
intersphinx_timeout = 5
intersphinx_mapping = {
    name: (address, _FOLDER and f"{_FOLDER}/{name}.inv")
    for name, address in {
        "statsmodels": "https://www.statsmodels.org/stable/",
        "pandas": "https://pandas.pydata.org/docs/",
        "numpy": "https://numpy.org/doc/stable/",
    }.items()
}

html_theme, html_title = "pydata_sphinx_theme", "sbstats"
html_theme_options = {"footer_start": [], "secondary_sidebar_items": ["page-toc"]}
html_sidebars = {"README": [], "docs/changelog": [], "docs/contributing": []}
html_static_path, html_css_files = ["site.css"], ["site.css"]
html_math_renderer = "mathml"


def _without_inventory(record: logging.LogRecord) -> bool:
    """An inventory that cannot be had costs some links, and is no fault of the pages."""
    if "failed to reach any of the inventories" in str(record.msg):
        record.levelno = logging.INFO
    return True


def _add_menu(app, name, source):
    """A toctree would show as raw text wherever else the page is read."""
    if name in MENUS:
        table = source[0].partition("## Documentation")[2] or source[0]
        table = re.search(r"(^\|.*\n)+", table, re.M)[0]
        pages = re.findall(r"\[([^]]+)\]\(([^)#]+)\.md\)", table)
        entries = "\n".join(f"{title} <{page}>" for title, page in pages)
        source[0] += f"\n```{{toctree}}\n:hidden:\n\n{entries}\n```\n"


def _typeset(writer, node):
    """MathML, which browsers draw without scripts."""
    tag, display = ("div", "block") if isinstance(node, nodes.math_block) else ("span", "inline")
    # The converter knows this environment only by the name that it has outside a formula.
    mathml = convert(node.astext().replace("{aligned}", "{align*}"), display=display)
    # It passes on what it does not know, which would show as raw LaTeX.
    for command in re.findall(r"\\[A-Za-z]+", mathml):
        getLogger(__name__).warning("cannot typeset %s", command, location=node)
    writer.body.append(f'<{tag} class="formula">{mathml}</{tag}>')
    raise nodes.SkipNode


def _public_bases(app, name, own, options, bases):
    """The nearest ancestors that a user can import."""
    known = [getattr(sbstats, x) for x in sbstats.__all__]
    is_ours = [x.__module__.startswith("sbstats") for x in own.__mro__]
    public = [x for x, ours in zip(own.__mro__, is_ours, strict=True) if x in known or not ours]
    public = [x for x in public[1:] if x.__module__ not in ("abc", "typing")]
    nearest = [x for x in public if not any(x in y.__mro__[1:] for y in public)]
    bases[:] = [f":class:`{x.__name__}`" if x in known else x for x in nearest]


def _add_front_page(app, error):
    if error is None and app.builder.name == "html":
        shutil.copy(Path(app.outdir, "README.html"), Path(app.outdir, "index.html"))


def setup(app):
    getLogger("sphinx.ext.intersphinx").logger.addFilter(_without_inventory)
    app.connect("source-read", _add_menu)
    app.connect("autodoc-process-bases", _public_bases)
    app.connect("build-finished", _add_front_page)
    app.add_html_math_renderer("mathml", (_typeset, None), (_typeset, None))
