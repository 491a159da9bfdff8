"""The Markdown pages of the repository, parsed."""

from pathlib import Path

from markdown_it import MarkdownIt

ROOT = Path(__file__).parents[2]
MANUAL = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
VIGNETTES = sorted(ROOT.glob("vignettes/*.py"))
PAGES = [*MANUAL, *sorted(ROOT.glob("vignettes/*.md"))]


def name(path):
    return path.relative_to(ROOT).as_posix()


def tokens(page):
    return MarkdownIt().enable("table").parse(page.read_text(encoding="utf-8"))
