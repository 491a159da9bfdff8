import html
import re
import sys

import pytest

from tests.docs.pages import ROOT


def test_the_site_builds_strictly_and_stands_alone(run, tmp_path):
    for module in ("material", "mkdocstrings", "latex2mathml"):
        pytest.importorskip(module, reason="needs the extra `docs`")
    run(sys.executable, "-m", "mkdocs", "build", "-s", "-f", ROOT / "mkdocs.yml", "-d", tmp_path)
    pages = {
        path.relative_to(tmp_path).as_posix(): path.read_text(encoding="utf-8")
        for path in tmp_path.rglob("*.html")
    }
    assert "index.html" in pages
    assert "<math" in pages["vignettes/getting_started.html"]
    for member in ("SignedBetaModel.fit", "SignedHurdleResults.rank_intervals", "datasets.load"):
        assert f'id="sbstats.{member}"' in pages["docs/api.html"]
    assert '<code>{"in", "out"}</code>' in html.unescape(pages["docs/api.html"])
    for name, text in pages.items():
        assert 'class="arithmatex"' not in text, f"{name} has a formula that is not typeset"
        assert not re.search(r'<(script|link)[^>]+="(https?:)?//', text), f"{name} needs a network"
