"""HTML and LaTeX from the command line."""

import base64
import shutil
import subprocess
from html.parser import HTMLParser
from pathlib import Path
from xml.etree import ElementTree

import pytest

import sbstats as sb

ODD = ["NF-κB", "<script>x</script>", "a_b & 50%", "$x^$", "[1]", "Wałęsa", "李", "\\end", "Đỗ"]
COMMANDS = ["rank odd.csv --top 18", "compare odd.csv NF-κB", "describe odd.csv", "check odd.csv"]


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.sources, self.texts = set(), [], []
        self.feed(Path(path).read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attrs):
        self.tags.add(tag)
        self.sources += [value for name, value in attrs if name in ("src", "href")]

    def handle_data(self, data):
        self.texts.append(data)


@pytest.fixture(autouse=True)
def odd_file(run):
    matrix = sb.datasets.paper_design(18, 0.25, rng=0).network.to_sparse()
    labels = [*ODD, *"abcdefghi"]
    sb.write_network(sb.SignedNetwork.from_adjacency(matrix, nodes=labels), "odd.csv")


def test_the_report_is_one_page_in_which_labels_stay_text(run):
    assert not run("check odd.csv --output report.html").out
    page = Page("report.html")
    assert set(ODD) <= set(page.texts) and not page.tags & {"script", "link", "iframe"}
    assert {"Recommendation", "How the input was read", "ci_low"} <= set(page.texts)
    assert len(page.sources) == 4 and "Senders, ranked by the recommended model" in page.texts
    kinds, images = zip(*(source.split(",") for source in page.sources), strict=True)
    assert set(kinds) == {"data:image/svg+xml;base64"}
    assert set(ODD) <= set(ElementTree.fromstring(base64.b64decode(images[0])).itertext())


def test_a_ranking_follows_the_suffix_html(run):
    run("rank odd.csv --top 18 --output top.html")
    page = Page("top.html")
    assert set(ODD) <= set(page.texts) and "table" in page.tags and "script" not in page.tags


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
def test_the_latex_of_every_command_compiles(run):
    for number, line in enumerate(COMMANDS):
        run(f"{line} --output part{number}.tex")
    assert r"ci\_low" in Path("part0.tex").read_text(encoding="utf-8")
    inputs = "".join(f"\\input{{part{number}}}\n" for number in range(len(COMMANDS)))
    Path("paper.tex").write_text(
        f"\\documentclass{{article}}\\usepackage{{booktabs}}\\begin{{document}}\n{inputs}"
        "\\end{document}"
    )
    command = ["pdflatex", "-halt-on-error", "-interaction=nonstopmode", "paper.tex"]
    done = subprocess.run(command, capture_output=True, text=True, errors="replace")
    assert done.returncode == 0, done.stdout[-2000:]
