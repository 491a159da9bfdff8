import re
import shlex
import sys
from urllib.parse import unquote, urlsplit

import pytest

import sbstats as sb
from sbstats.network.table.roles import RULES
from tests.docs.pages import MANUAL, PAGES, ROOT, name, tokens

SHELL = f'set -o pipefail; sbstats() {{ {shlex.quote(sys.executable)} -m sbstats "$@"; }}; '


def examples(page):
    """The language, the line number and the code of each example that is to be run."""
    for block in tokens(page):
        if block.type == "fence" and block.info == "python":
            yield "python", block.map[0] + 1, block.content
        elif block.type == "fence" and block.info == "console":
            for command in re.findall(r"^\$ (sbstats\b(?:.*\\\n)*.*)", block.content, re.M):
                yield "console", block.map[0] + 1, command


def run_examples(page, run):
    namespace = {"__name__": "__main__"}
    for language, line, code in examples(page):
        if language == "python":
            # The padding makes a traceback point at the page's own line.
            exec(compile("\n" * line + code, str(page), "exec"), namespace)
        else:
            run("bash", "-c", SHELL + code)


def anchors(page):
    parsed = tokens(page)
    headings = [parsed[k + 1] for k, token in enumerate(parsed) if token.type == "heading_open"]
    texts = ["".join(part.content for part in heading.children) for heading in headings]
    return {re.sub(r"[^\w\- ]", "", text.lower()).replace(" ", "-") for text in texts}


def broken_links(page):
    for part in (part for token in tokens(page) for part in token.children or ()):
        link = unquote(part.attrs.get("href") or part.attrs.get("src") or "")
        url = urlsplit(link)
        if link and not url.scheme:
            target = page.parent / url.path if url.path else page
            has_anchor = url.fragment and target.suffix == ".md"
            if not target.exists() or (has_anchor and url.fragment not in anchors(target)):
                yield link


@pytest.fixture(autouse=True)
def close_figures():
    yield
    if pyplot := sys.modules.get("matplotlib.pyplot"):
        pyplot.close("all")


@pytest.mark.parametrize("page", [page for page in MANUAL if any(examples(page))], ids=name)
def test_a_pages_examples_run_from_top_to_bottom(page, require_data, run):
    require_data("\n".join(code for _, _, code in examples(page)))
    run_examples(page, run)


def test_a_command_that_fails_inside_a_pipe_fails_its_page(run, tmp_path):
    page = tmp_path / "page.md"
    page.write_text("```console\n$ sbstats describe absent.csv | cat\n```\n")
    with pytest.raises(AssertionError, match="absent.csv"):
        run_examples(page, run)


@pytest.mark.parametrize("page", PAGES, ids=name)
def test_every_relative_link_resolves(page):
    assert list(broken_links(page)) == []


def test_missing_files_images_and_headings_count_as_broken_links(tmp_path):
    page = tmp_path / "page.md"
    page.write_text("# The `top`\n[a](#the-top) [b](page.md#end) [c](no.md) ![d](no.png)\n")
    assert list(broken_links(page)) == ["page.md#end", "no.md", "no.png"]


def test_the_api_reference_lists_exactly_the_public_names():
    text = (ROOT / "docs/api.md").read_text(encoding="utf-8")
    public = {*sb.__all__, *(f"datasets.{name}" for name in sb.datasets.__all__)} - {"datasets"}
    assert sorted(re.findall(r"^::: sbstats\.(\S+)", text, re.M)) == sorted(public)


def test_the_manual_shows_every_rule_for_the_roles_of_columns():
    shown = " ".join((ROOT / "docs/input.md").read_text(encoding="utf-8").split())
    rules = " ".join(f"{k}. {rule.__doc__}" for k, rule in enumerate(RULES, 1))
    assert " ".join(rules.split()) in shown
