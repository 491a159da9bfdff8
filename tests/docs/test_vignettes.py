import re
import sys

import jupytext
import pytest

from tests.docs.pages import ROOT, VIGNETTES, name

RENDER = (sys.executable, ROOT / "tools/render.py")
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


def warning_classes(text):
    """Those about the analysis. Notices of deprecation depend on the versions installed."""
    found = re.findall(r"\b([A-Z]\w*Warning): ", text)
    return {warning for warning in found if not re.search("Deprecation|Future|Pandas", warning)}


@pytest.mark.parametrize("script", VIGNETTES, ids=name)
def test_a_vignette_runs_with_the_warnings_that_its_page_shows(script, require_data, run, tmp_path):
    require_data(script.read_text(encoding="utf-8"))
    # plt.show() has no window to open here, and says so.
    done = run(sys.executable, "-W", "ignore:FigureCanvasAgg is non-interactive", script)
    assert warning_classes(done.stderr) == warning_classes(page_of(script))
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
    run(*RENDER, script)
    assert page_of(script).startswith("# Title\n\n```python\nimport warnings\n")
    assert page_of(script).endswith(
        "```text\n42\nUserWarning: Take care.\n```\n\n![A line](figures/tiny-1.png)\n"
    )
    assert (tmp_path / "figures/tiny-1.png").read_bytes().startswith(b"\x89PNG")


def test_a_vignette_that_fails_leaves_its_page_as_it_was(run, tmp_path):
    script = tmp_path / "tiny.py"
    script.write_text(SCRIPT + "\n# %%\n1 / 0\n")
    script.with_suffix(".md").write_text("Before")
    assert "ZeroDivisionError" in run(*RENDER, script, succeeds=False).stderr
    assert page_of(script) == "Before"
