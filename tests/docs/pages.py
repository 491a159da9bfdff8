"""The Markdown pages of the repository, parsed."""

import re
from pathlib import Path

import pytest
from markdown_it import MarkdownIt

ROOT = Path(__file__).parents[2]
MANUAL = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
VIGNETTES = sorted(ROOT.glob("vignettes/*.py"))
PAGES = [*MANUAL, *sorted(ROOT.glob("vignettes/*.md"))]
NUMBER = re.compile(r"-?\d+(?:,\d{3})*(?:\.\d+)?")


def name(path):
    return path.relative_to(ROOT).as_posix()


def assert_same_output(found, shown):
    """The words must be equal. A number may differ in its last digit, or by 2%."""
    (words, numbers), (our_words, our_numbers) = (
        (NUMBER.sub(" ", re.sub("[-=]{4,}", "", text)).split(), NUMBER.findall(text))
        for text in (found, shown)
    )
    assert words == our_words, "Run `make examples vignettes`, and read the diff."
    for new, old in zip(numbers, our_numbers, strict=True):
        digit = 10.0 ** -len(old.partition(".")[2])
        new, old = (float(x.replace(",", "")) for x in (new, old))
        assert new == pytest.approx(old, rel=0.02, abs=1.5 * digit)


def tokens(page):
    return MarkdownIt().enable("table").parse(page.read_text(encoding="utf-8"))
