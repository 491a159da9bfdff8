"""Run the examples of some pages of the manual, and bring the output that they show up to date.

    python -m tools.examples README.md docs/guide/*.md

An example is a block of `python`, or the lines of a `console` block that begin with ``$ sbstats``.
A `text` block right after it is its output. A page runs from top to bottom, in a folder that holds
the guide's data. An image right after an example is its figure. An example fails if a fit in it
does not converge.
"""

import io
import re
import shlex
import shutil
import subprocess
import sys
import tempfile
import textwrap
import warnings
from collections.abc import Iterator
from contextlib import chdir, contextmanager, redirect_stderr, redirect_stdout
from pathlib import Path

from matplotlib import pyplot as plt
from statsmodels.tools.sm_exceptions import ConvergenceWarning

from sbstats.cli import main

DATA = Path(__file__).resolve().parents[1] / "docs/guide/data"
_BLOCK = re.compile(r"^```(python|console)\n(.*?)^```\n(\n```text\n.*?^```\n)?", re.M | re.S)
_IMAGE = re.compile(r"\n!\[.*\]\((.*)\)")
_COMMAND = re.compile(r"^\$ sbstats ((?:.*\\\n)*.*)", re.M)
_UNFINISHED = re.compile(r"^warning: .*(not converge|not settled)", re.M)
_SHELL = (
    f'set -o pipefail; sbstats() {{ {shlex.quote(sys.executable)} -m sbstats "$@"; }}; sbstats '
)


@contextmanager
def printed_warnings() -> Iterator[None]:
    """Print the warnings about the analysis, without their paths."""

    def show(message: Warning, category: type[Warning], *_where: object) -> None:
        if not issubclass(category, DeprecationWarning | FutureWarning | ResourceWarning):
            text = f"{category.__name__}: {message}"
            print(textwrap.fill(text, 100, subsequent_indent="    ", break_on_hyphens=False))

    with warnings.catch_warnings():
        warnings.simplefilter("default", UserWarning)
        warnings.filterwarnings("ignore", "FigureCanvasAgg is non-interactive")
        warnings.showwarning = show
        yield


def tidied(printed: io.StringIO) -> str:
    """Without spaces at the ends of lines."""
    return "\n".join(map(str.rstrip, printed.getvalue().splitlines())).strip("\n")


def _command(line: str) -> None:
    if "|" in line:
        done = subprocess.run(["bash", "-c", _SHELL + line], capture_output=True, text=True)
        status, said = done.returncode, done.stderr
        print(done.stdout)
    else:
        with redirect_stderr(io.StringIO()) as errors:
            status = main(shlex.split(line.replace("\\\n", " ")))
        said = errors.getvalue()
    if status or _UNFINISHED.search(said):
        raise RuntimeError(f"sbstats {line} has failed:\n{said}")


@printed_warnings()
def with_output(page: Path, *, saves_figures: bool = False) -> str:
    """The text of a page, with the output that its examples give now."""
    warnings.simplefilter("error", ConvergenceWarning)
    text, namespace = page.read_text(encoding="utf-8"), {"__name__": "__main__"}

    def run(block: re.Match[str]) -> str:
        language, code, shown = block.groups()
        with redirect_stdout(io.StringIO()) as printed:
            if language == "python":
                # The padding makes a traceback point at the page's own line.
                padding = "\n" * text.count("\n", 0, block.start(2))
                exec(compile(padding + code, str(page), "exec"), namespace)
            for line in _COMMAND.findall(code) if language == "console" else ():
                _command(line)
        if saves_figures and (image := _IMAGE.match(text, block.end())):
            plt.savefig(page.parent / image[1], dpi=100)
        plt.close("all")
        return f"```{language}\n{code}```\n" + f"\n```text\n{tidied(printed)}\n```\n" * bool(shown)

    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        shutil.copytree(DATA, folder, dirs_exist_ok=True)
        return _BLOCK.sub(run, text)


if __name__ == "__main__":
    plt.switch_backend("agg")
    for path in map(Path, sys.argv[1:]):
        path.write_text(
            with_output(path.resolve(), saves_figures=True), encoding="utf-8", newline="\n"
        )
