"""Results in each format, and figures, each written whole or not at all."""

import json
import math
import sys
from argparse import Namespace
from collections.abc import Callable, Mapping
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import sbstats as sb
from sbstats._files import atomic_write
from sbstats.cli.messages import WARNED, as_flag, as_flags
from sbstats.io.source import file_errors
from sbstats.report import page
from sbstats.report.tables import TextSummary

#: The formats that show a summary. CSV and JSON hold data for other programs.
FOR_READING = ("text", "html", "latex")


def summary_text(args: Namespace, summary: TextSummary) -> str:
    """A summary in the format that was asked for. On the screen it repeats no warning."""
    if args.format == "text" and not args.output and WARNED.intersection(summary.notes):
        notes = [note for note in summary.notes if note not in WARNED]
        notes.insert(0, "Heed the warnings on standard error.")
        summary = TextSummary(summary.tables, notes, summary.lead)
    summary = summary.spelt(as_flag)
    if args.format == "html":
        return page.page(title(args), [page.scrolling(summary.as_html())])
    if args.format == "latex":
        return latex_file(summary.as_latex())
    return summary.as_text()


def title(args: Namespace) -> str:
    """The heading of a page."""
    return f"sbstats {args.command}: {source(args)}"


def source(args: Namespace) -> str:
    """The input, without the folders that it lies in."""
    return "standard input" if args.file == "-" else Path(args.file).name


def latex_file(body: str) -> str:
    """LaTeX with a line that says how to use it."""
    return "% Take this into a paper with \\input. It needs \\usepackage{booktabs}.\n" + body


def deliver(
    args: Namespace, text: str, draw: Callable[[], Any] | None = None, *, private: bool = False
) -> None:
    """Write the results, and any figure from `draw`. A `private` file is for its owner alone."""
    text = text if text.endswith("\n") else text + "\n"
    files: dict[Path, bytes] = {}
    if args.plot and draw:
        use_no_window()
        from sbstats.plots.canvas import render

        files[args.plot] = render(draw, args.plot.suffix[1:].lower())
    if args.output:
        files[args.output] = text.encode("utf-8", "backslashreplace")
    # No file takes its place until all are drafted.
    with ExitStack() as drafts:
        for path, content in files.items():
            drafts.enter_context(file_errors(f"write {path}"))
            handle = drafts.enter_context(atomic_write(path, private=private))
            handle.write(content)
            handle.flush()
    if not args.output:
        _print(text, for_people=args.format == "text")


def use_no_window() -> None:
    """Draw for files, whatever backend the user has chosen."""
    import matplotlib

    matplotlib.use("agg")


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


def records(frame: pd.DataFrame, key: str = "node") -> list[dict[str, Any]]:
    """A dict for each row, with its label under `key`."""
    rows = zip(frame.index.tolist(), frame.to_dict("records"), strict=True)
    return [{key: label, **row} for label, row in rows]


def json_text(content: Mapping[str, object]) -> str:
    """Strict JSON, in which a number that is not finite is null."""
    return json.dumps(_plain({"version": sb.__version__, **content}), indent=2, allow_nan=False)


def _plain(value: object) -> Any:
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, str):
        return as_flags(value)
    if isinstance(value, np.generic):
        value = value.item()
    return None if isinstance(value, float) and not math.isfinite(value) else value
