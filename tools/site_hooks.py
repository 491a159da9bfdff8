"""MkDocs hooks: lay the site out as the repository is, and typeset its mathematics.

With the same layout, one relative link serves both on GitHub and in the site. Formulas become
MathML, which browsers draw without scripts or a network.
"""

import html
import logging
import os
import re
from pathlib import Path

from latex2mathml.converter import convert
from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files
from mkdocs.structure.pages import Page

log = logging.getLogger("mkdocs.hooks")

_LINK = re.compile(r"\]\(([^)#:\s]+)[)#]")
_MATH = re.compile(r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', re.DOTALL)


def on_files(files: Files, config: MkDocsConfig) -> Files:
    """Replace the files of docs/ by all pages, and the figures and scripts that they link to."""
    root = Path(config.config_file_path).resolve().parent
    pages = [root / "README.md", *root.glob("docs/**/*.md"), *root.glob("vignettes/*.md")]
    linked = [
        Path(os.path.normpath(page.parent / target))
        for page in pages
        for target in _LINK.findall(page.read_text(encoding="utf-8"))
    ]
    kept = [file for file in files if file.src_dir != config.docs_dir]
    ours = [
        File(str(path.relative_to(root)), str(root), config.site_dir, config.use_directory_urls)
        for path in sorted({*pages, *linked, *(root / css for css in config.extra_css)})
        if path.is_file() and path.is_relative_to(root)
    ]
    return Files([*kept, *ours])


def on_page_content(content: str, page: Page, **_: object) -> str:
    """Turn each formula into MathML."""

    def typeset(match: re.Match[str]) -> str:
        tag, latex = match[1], html.unescape(match[2])
        # The converter knows this environment only by the name that it has outside a formula.
        latex = latex.replace("{aligned}", "{align*}")
        mathml = convert(latex, display="block" if tag == "div" else "inline")
        # It passes on what it does not know, which would show as raw LaTeX.
        for command in re.findall(r"\\[A-Za-z]+", mathml):
            log.warning("%s: cannot typeset %s in %s", page.file.src_uri, command, latex)
        return f'<{tag} class="formula">{mathml}</{tag}>'

    return _MATH.sub(typeset, content)
