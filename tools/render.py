"""Run vignettes, and write each one's prose, code, output and figures to a Markdown page.

    python -m tools.render vignettes/NAME.py ...

A vignette prints what it wants shown and ends each figure with ``plt.show()``, so its page holds
what a run of the plain script gives. A cell with a figure describes it: ``# %% alt="..."``.
"""

import io
import sys
from contextlib import redirect_stdout
from pathlib import Path

import jupytext
from matplotlib import pyplot as plt

from tools.examples import printed_warnings, tidied


@printed_warnings()
def rendered(script: Path) -> tuple[str, dict[str, bytes], dict[str, object]]:
    """The text of a vignette's page, its figures by name, and the variables that it leaves."""
    parts, images, namespace = [], {}, {"__name__": "__main__"}
    for cell in jupytext.read(script, fmt="py:percent").cells:
        if cell.cell_type == "markdown":
            parts.append(cell.source)
            continue
        parts.append(f"```python\n{cell.source}\n```")
        with redirect_stdout(io.StringIO()) as printed:
            exec(compile(cell.source, script.name, "exec"), namespace)
        if text := tidied(printed):
            parts.append(f"```text\n{text}\n```")
        for image in _take_figures():
            name = f"figures/{script.stem}-{len(images) + 1}.png"
            images[name] = image
            parts.append(f"![{cell.metadata['alt']}]({name})")
    return "\n\n".join(parts) + "\n", images, namespace


def render(script: Path) -> None:
    """Write NAME.md and figures/NAME-1.png, ... beside the script, if it runs to its end."""
    (text, images, _), folder = rendered(script), script.parent
    (folder / "figures").mkdir(exist_ok=True)
    for stale in folder.glob(f"figures/{script.stem}-*.png"):
        stale.unlink()
    for name, image in images.items():
        (folder / name).write_bytes(image)
    script.with_suffix(".md").write_text(text, encoding="utf-8", newline="\n")


def _take_figures() -> list[bytes]:
    images = []
    for number in plt.get_fignums():
        image = io.BytesIO()
        # Without matplotlib's version in it, the file changes only when the picture does.
        plt.figure(number).savefig(image, format="png", dpi=90, metadata={"Software": None})
        images.append(image.getvalue())
    plt.close("all")
    return images


if __name__ == "__main__":
    plt.switch_backend("agg")
    for argument in sys.argv[1:]:
        render(Path(argument))
