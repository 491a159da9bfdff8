"""Results as text, CSV or JSON, and figures, each written whole or not at all."""

import io
import json
import math
import sys
import textwrap
from argparse import Namespace
from collections.abc import Callable, Mapping
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import sbstats as sb
from sbstats._files import atomic_write
from sbstats.cli.messages import printable
from sbstats.io.failures import file_errors

#: That of statsmodels' summaries.
WIDTH = 78


def deliver(args: Namespace, text: str, draw: Callable[[], Any] | None = None) -> None:
    """Write the results, and the figure from `draw` if one is asked for."""
    text = text if text.endswith("\n") else text + "\n"
    files: dict[Path, bytes] = {}
    if args.plot and draw:
        files[args.plot] = _render(draw, args.plot.suffix[1:].lower())
    if args.output:
        files[args.output] = text.encode("utf-8", "backslashreplace")
    # No file takes its place until all are drafted.
    with ExitStack() as drafts:
        for path, content in files.items():
            drafts.enter_context(file_errors(f"write {path}"))
            handle = drafts.enter_context(atomic_write(path))
            handle.write(content)
            handle.flush()
    if not args.output:
        _print(text, for_people=args.format == "text")


def _print(text: str, *, for_people: bool) -> None:
    stream = sys.stdout
    with file_errors("write to standard output"):
        if not hasattr(stream, "buffer"):
            stream.write(text)
            return
        # Data for another program is UTF-8 in any locale, so that no label is lost.
        encoding = stream.encoding if for_people or stream.isatty() else "utf-8"
        rest = memoryview(text.encode(encoding, "backslashreplace"))
        while rest:
            # An unbuffered stream may take only a part.
            rest = rest[stream.buffer.write(rest) :]
        stream.flush()


def _render(draw: Callable[[], Any], kind: str) -> bytes:
    import matplotlib

    # A file needs no window, whatever backend the user has chosen.
    matplotlib.use("agg")
    from matplotlib import pyplot

    figure, image = draw(), io.BytesIO()
    try:
        # Text stays text in an SVG, so the viewer finds a font for any script.
        with matplotlib.rc_context({"svg.fonttype": "none"}):
            figure.savefig(image, format=kind, dpi=150)
    finally:
        pyplot.close(figure)
    return image.getvalue()


def records(frame: pd.DataFrame, key: str = "node") -> list[dict[str, Any]]:
    """A dict for each row, with its label under `key`."""
    rows = zip(frame.index.tolist(), frame.to_dict("records"), strict=True)
    return [{key: label, **row} for label, row in rows]


def json_text(content: Mapping[str, Any]) -> str:
    """Strict JSON, in which a number that is not finite is null."""
    return json.dumps(_plain({"version": sb.__version__, **content}), indent=2, allow_nan=False)


def _plain(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, np.generic):
        value = value.item()
    return None if isinstance(value, float) and not math.isfinite(value) else value


def table_text(title: str, frame: pd.DataFrame, formats: Mapping[str, str]) -> str:
    """The columns in `formats` behind the index, laid out like the tables of a summary."""
    labels = ["", *(printable(str(label)) for label in frame.index)]
    columns = [[name, *(format(x, spec) for x in frame[name])] for name, spec in formats.items()]
    widths = [max(map(len, column)) + 2 for column in columns]
    first = max(*map(len, labels), WIDTH - sum(widths))
    head, *rows = (
        label.ljust(first) + "".join(map(str.rjust, cells, widths))
        for label, *cells in zip(labels, *columns, strict=True)
    )
    width = len(head)
    return "\n".join([title.center(width), "=" * width, head, "-" * width, *rows, "=" * width])


def paragraph(text: str, bullet: str = "") -> str:
    """Text wrapped to the width of the tables, with no flag broken in two."""
    indent = " " * len(bullet)
    return textwrap.fill(
        bullet + printable(text), WIDTH, subsequent_indent=indent, break_on_hyphens=False
    )
