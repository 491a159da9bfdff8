import re
import sys
import zlib

import pytest

from tests.docs.pages import ROOT

INVENTORY = b"""\
# Sphinx inventory version 2
# Project: statsmodels
# Version: 0
# The remainder of this file is compressed using zlib.
"""
RESULTS = "statsmodels.base.model.GenericLikelihoodModelResults"


def test_the_site_builds_strictly_and_stands_alone(run, tmp_path, monkeypatch):
    """It is given an inventory of statsmodels, and must do without those of pandas and NumPy."""
    for module in ("myst_parser", "numpydoc", "pydata_sphinx_theme", "latex2mathml"):
        pytest.importorskip(module, reason="needs the extra `docs`")
    entry = f"{RESULTS} py:class 1 results.html -\n".encode()
    (tmp_path / "statsmodels.inv").write_bytes(INVENTORY + zlib.compress(entry))
    monkeypatch.setenv("SBSTATS_INVENTORIES", str(tmp_path))
    run(sys.executable, "-m", "sphinx", "-W", "-q", "-c", ROOT / "docs", ROOT, tmp_path)
    pages = {
        path.relative_to(tmp_path).as_posix(): path.read_text(encoding="utf-8")
        for path in tmp_path.rglob("*.html")
        if not path.relative_to(tmp_path).parts[0].startswith("_")
    }
    assert "docs/guide/index.html" in pages["index.html"]
    assert "<math" in pages["vignettes/getting_started.html"]
    api = pages["docs/reference/api.html"]
    for member in ("SignedBetaModel.fit", "NetworkResults.rank_intervals", "datasets.load"):
        assert f'id="sbstats.{member}"' in api
    assert 'href="https://www.statsmodels.org/stable/results.html"' in api
    assert "python:" not in api
    for name, text in pages.items():
        assert not re.search(r'<(script|link)[^>]+="(https?:)?//', text), f"{name} needs a network"
