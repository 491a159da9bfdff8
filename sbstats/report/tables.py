"""The one renderer: statsmodels summaries whose labels stay text, in HTML, LaTeX and CSV too."""

import html
import re
import textwrap
from collections.abc import Iterable, Mapping, Sequence
from itertools import zip_longest
from typing import Any

import pandas as pd
from statsmodels.iolib.summary import Summary
from statsmodels.iolib.table import SimpleTable

from sbstats.report.escapes import latex, printable
from sbstats.report.remedies import Speller, spell
from sbstats.report.safe_csv import csv_rows

#: That of statsmodels' summaries.
WIDTH = 78

_SIDES = {"l": "left", "r": "right", "c": "center"}
_LEADING_MINUS = re.compile(r"^-(?=[0-9.]|inf$)")


class TextTable(SimpleTable):
    """A table of text. statsmodels escapes nothing in HTML, and only some of LaTeX's signs.

    `aligns` has ``l`` or ``r`` for each column.
    """

    def __init__(
        self,
        rows: Iterable[Sequence[str]],
        *,
        header: Sequence[str] = (),
        title: str = "",
        aligns: str,
    ) -> None:
        self._cells = [[printable(cell) for cell in row] for row in rows]
        self._header, self._aligns = list(map(printable, header)), aligns
        columns = zip(*self._cells, *([self._header] if header else []), strict=True)
        widths = [max(map(len, column)) for column in columns]
        share, rest = divmod(max(0, WIDTH - sum(widths) - 2 * (len(widths) - 1)), len(widths))
        widths = [width + share + (k < rest) for k, width in enumerate(widths)]
        text = {"colsep": "  ", "colwidths": widths, "table_dec_below": "="}
        text |= {"data_aligns": aligns, "header_align": "r"}
        super().__init__(self._cells, self._header or None, title=printable(title), txt_fmt=text)
        if header:
            for cell, side in zip(self[0], aligns, strict=True):
                cell.datatype = "header" if side == "r" else 0

    def as_html(self, **fmt_dict: Any) -> str:
        def line(row: Sequence[str], tag: str) -> str:
            cells = (
                f'<{tag} style="text-align:{_SIDES[side]}">{html.escape(cell)}</{tag}>'
                for cell, side in zip(row, self._aligns, strict=True)
            )
            return f"<tr>{''.join(cells)}</tr>"

        lines = ['<table class="simpletable">']
        if self.title:
            lines.append(f"<caption>{html.escape(self.title)}</caption>")
        if self._header:
            lines.append(f"<thead>{line(self._header, 'th')}</thead>")
        lines += ["<tbody>", *(line(row, "td") for row in self._cells), "</tbody>", "</table>"]
        return "\n".join(lines)

    def as_latex_tabular(self, center: bool = True, **fmt_dict: Any) -> str:
        def line(row: Sequence[str]) -> str:
            cells = (
                _LEADING_MINUS.sub("−", cell) if side == "r" else cell
                for cell, side in zip(row, self._aligns, strict=True)
            )
            return " & ".join(map(latex, cells)) + r" \\"

        lines = [rf"\begin{{tabular}}{{{self._aligns}}}", r"\toprule"]
        lines += [line(self._header), r"\midrule"] if self._header else []
        lines += [*map(line, self._cells), r"\bottomrule", r"\end{tabular}"]
        if self.title:
            lines.insert(1, rf"\multicolumn{{{len(self._aligns)}}}{{c}}{{{latex(self.title)}}} \\")
        return "\n".join([r"\begin{center}", *lines, r"\end{center}"] if center else lines)

    def as_csv(self, **fmt_dict: Any) -> str:
        heading = [row for row in ([self.title], self._header) if any(row)]
        return csv_rows([*heading, *self._cells])


class TextSummary(Summary):
    """Tables followed by numbered notes. A note that is a `Message` keeps its remedies."""

    def __init__(self, tables: Sequence[TextTable], notes: Sequence[str]) -> None:
        super().__init__()
        self.tables, self.notes = list(tables), list(notes)
        lines = [paragraph(note, f"[{number}] ") for number, note in enumerate(notes, 1)]
        self.extra_txt = self._wrapped = "\n".join(["Notes:", *lines]) if notes else None

    def spelt(self, speller: Speller) -> "TextSummary":
        """The same summary, with the remedies of its notes as `speller` writes them."""
        return TextSummary(self.tables, [spell(note, speller) for note in self.notes])

    def _paragraphs(self) -> list[str]:
        if self.extra_txt != self._wrapped:
            # As in statsmodels, add_extra_txt puts the user's lines in the place of the notes.
            return (self.extra_txt or "").splitlines()
        numbered = [f"[{number}] {printable(note)}" for number, note in enumerate(self.notes, 1)]
        return ["Notes:", *numbered] if numbered else []

    def as_text(self) -> str:
        parts = [table.as_text() for table in self.tables]
        return "\n\n".join([*parts, self.extra_txt] if self.extra_txt else parts)

    def as_html(self) -> str:
        notes = [f"<p>{html.escape(note)}</p>" for note in self._paragraphs()]
        return "\n".join([*(table.as_html() for table in self.tables), *notes])

    def as_latex(self) -> str:
        tables = [table.as_latex_tabular() for table in self.tables]
        return "\n\n".join([*tables, *(rf"\noindent {latex(note)}" for note in self._paragraphs())])

    def as_csv(self) -> str:
        notes = csv_rows([note] for note in self._paragraphs())
        return "\n".join([*(table.as_csv() for table in self.tables), notes])


def paragraph(text: str, bullet: str = "") -> str:
    """Text wrapped to the width of the tables, with no flag broken in two."""
    indent = " " * len(bullet)
    return textwrap.fill(
        bullet + printable(text), WIDTH, subsequent_indent=indent, break_on_hyphens=False
    )


def facts_table(title: str, left: Mapping[str, str], right: Mapping[str, str]) -> TextTable:
    """The two-column head of a summary."""
    sides = ([(f"{name}:", value) for name, value in side.items()] for side in (left, right))
    rows = [[*a, *b] for a, b in zip_longest(*sides, fillvalue=("", ""))]
    return TextTable(rows, title=title, aligns="lrlr")


def frame_table(frame: pd.DataFrame, formats: Mapping[str, str], title: str = "") -> TextTable:
    """Some columns of a frame, each with its format, behind its index. A missing value is blank."""
    columns = [[_cell(value, spec) for value in frame[name]] for name, spec in formats.items()]
    rows = zip(map(str, frame.index), *columns, strict=True)
    return TextTable(rows, header=["", *formats], title=title, aligns="l" + "r" * len(formats))


def _cell(value: Any, spec: str) -> str:
    return "" if pd.isna(value) is True else format(value, spec)


def percent(share: float) -> str:
    """0.95 as ``95%``."""
    return f"{100 * share:.6g}%"


Table = TextTable  # Pickled summaries of release 26a8ca9 name it so.
