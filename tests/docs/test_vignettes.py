import re
import sys

import jupytext
import pytest
from matplotlib import pyplot

from tests.docs.pages import ROOT, VIGNETTES, assert_same_output, name
from tools.render import render, rendered

SCRIPT = """\
# %% [markdown]
# # Title

# %% alt="A line"
import warnings
import matplotlib.pyplot as plt
print(6 * 7)
warnings.warn("Take care.")
plt.plot([0, 1])
plt.show()
"""


def page_of(script):
    return script.with_suffix(".md").read_text(encoding="utf-8")


# These hold whatever `make vignettes` has written. They borrow the market vignette's slow fits.


def assert_a_swindler_is_unsafe_and_an_honest_trader_safe(results):
    chance = results.ranking(which="sign", min_edges=1, at="2013-10-15").estimate
    assert chance[2028] < 0.25 and chance[35] > 0.9


def assert_otcs_latest_fifth_is_foretold_and_calibrated(scores):
    best = scores.loc["drift"]
    assert best.auc > 0.92
    assert best.predicted_negative == pytest.approx(best.observed_negative, rel=0.15)


@pytest.mark.parametrize("script", VIGNETTES, ids=name)
def test_a_vignette_runs_and_prints_what_its_page_shows(script, require_data, run, tmp_path):
    require_data(script.read_text(encoding="utf-8"))
    text, _, variables = rendered(script)
    if script == ROOT / "vignettes/market.py":
        assert_a_swindler_is_unsafe_and_an_honest_trader_safe(variables["res"])
        assert_otcs_latest_fifth_is_foretold_and_calibrated(variables["scores"])
    assert_same_output(text, page_of(script))
    assert list(tmp_path.iterdir()) == []


@pytest.mark.parametrize("script", VIGNETTES, ids=name)
def test_a_page_has_the_prose_code_and_figures_of_its_script(script):
    expected = []
    for cell in jupytext.read(script, fmt="py:percent").cells:
        is_code = cell.cell_type == "code"
        expected.append(f"```python\n{cell.source}\n```" if is_code else cell.source)
        expected += [f"![{cell.metadata.get('alt')}]"] * cell.source.count("plt.show()")
    without_output = re.sub(r"(?s)\n\n```text\n.*?\n```|\(figures/.*?\)", "", page_of(script))
    assert without_output == "\n\n".join(expected) + "\n", "Run `make vignettes`."


def test_rendering_shows_output_figures_and_warnings_without_paths(run, tmp_path):
    script = tmp_path / "tiny.py"
    script.write_text(SCRIPT)
    run(sys.executable, "-m", "tools.render", script)
    assert page_of(script).startswith("# Title\n\n```python\nimport warnings\n")
    assert page_of(script).endswith(
        "```text\n42\nUserWarning: Take care.\n```\n\n![A line](figures/tiny-1.png)\n"
    )
    assert (tmp_path / "figures/tiny-1.png").read_bytes().startswith(b"\x89PNG")


def test_a_vignette_that_fails_leaves_its_page_as_it_was(tmp_path):
    script = tmp_path / "tiny.py"
    script.write_text(SCRIPT + "\n# %%\n1 / 0\n")
    script.with_suffix(".md").write_text("Before")
    with pytest.raises(ZeroDivisionError):
        render(script)
    pyplot.close("all")
    assert page_of(script) == "Before"
