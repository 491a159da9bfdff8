import re
from urllib.parse import unquote, urlsplit

import pytest

import sbstats as sb
from sbstats.network.table.roles import RULES
from tests.docs.pages import MANUAL, PAGES, ROOT, assert_same_output, name, tokens
from tools.examples import with_output

EXAMPLES = [page for page in MANUAL if re.search("```(python|console)", page.read_text("utf-8"))]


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


@pytest.mark.parametrize("page", EXAMPLES, ids=name)
def test_a_pages_examples_run_and_print_what_it_shows(page, require_data, run, monkeypatch):
    text, slow, power = page.read_text(encoding="utf-8"), "## The size of the next study", sb.power
    if slow in text:
        # That section takes minutes. It runs with two draws, and its output is not compared.
        monkeypatch.setattr(sb, "power", lambda *x, **y: power(*x, **y | {"nrep": 2, "n_jobs": 1}))
    require_data("".join(x.content for x in tokens(page) if x.info == "python"))
    assert_same_output(*(x.partition(slow)[0] for x in (with_output(page), text)))


def test_a_stale_output_or_a_command_that_fails_inside_a_pipe_fails_its_page(run, tmp_path):
    page = tmp_path / "page.md"
    for stale in ("0.36", "a third"):
        page.write_text(f"```python\nprint(round(1 / 3, 2))\n```\n\n```text\n{stale}\n```\n")
        with pytest.raises(AssertionError):
            assert_same_output(with_output(page), page.read_text())
    page.write_text("```console\n$ sbstats describe absent.csv | cat\n```\n")
    with pytest.raises(RuntimeError, match="absent.csv"):
        with_output(page)


def test_an_example_that_does_not_converge_fails_its_page(run, tmp_path, monkeypatch):
    monkeypatch.setattr("sbstats.mixed.engine.MAX_ITERATIONS", 1)
    page = tmp_path / "page.md"
    page.write_text("```console\n$ sbstats rank market.csv --model hurdle --drift\n```\n")
    with pytest.raises(RuntimeError, match="not converged"):
        with_output(page)
    code = "import sbstats as sb\nsb.SociometricModel(sb.read_network('classes.csv')).fit()"
    page.write_text(f"```python\n{code}\n```\n")
    with pytest.raises(Warning, match="not converged"):
        with_output(page)


def test_the_guide_is_short():
    assert sum(len(x.read_text("utf-8").split()) for x in ROOT.glob("docs/guide/*.md")) <= 12_000


@pytest.mark.parametrize("page", PAGES, ids=name)
def test_every_relative_link_resolves(page):
    assert list(broken_links(page)) == []


def test_missing_files_images_and_headings_count_as_broken_links(tmp_path):
    page = tmp_path / "page.md"
    page.write_text("# The `top`\n[a](#the-top) [b](page.md#end) [c](no.md) ![d](no.png)\n")
    assert list(broken_links(page)) == ["page.md#end", "no.md", "no.png"]


def test_the_api_reference_lists_exactly_the_public_names():
    text = (ROOT / "docs/reference/api.md").read_text(encoding="utf-8")
    public = {*sb.__all__, *(f"datasets.{name}" for name in sb.datasets.__all__)} - {"datasets"}
    assert sorted(re.findall(r"^\.\. auto\w+:: sbstats\.(\S+)", text, re.M)) == sorted(public)


def test_the_manual_shows_every_rule_for_the_roles_of_columns():
    shown = " ".join((ROOT / "docs/reference/input.md").read_text(encoding="utf-8").split())
    rules = " ".join(f"{k}. {rule.__doc__}" for k, rule in enumerate(RULES, 1))
    assert " ".join(rules.split()) in shown
