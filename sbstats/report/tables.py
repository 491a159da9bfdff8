"""The one renderer: statsmodels summaries whose labels stay text, in HTML, LaTeX and CSV too."""

import re
import textwrap
from collections.abc import Callable, Iterable, Mapping, Sequence
from itertools import zip_longest

import pandas as pd
from statsmodels.iolib import summary2
from statsmodels.iolib.summary import Summary
from statsmodels.iolib.table import SimpleTable

from sbstats.report.escapes import latex, printable
from sbstats.report.page import element, markup
from sbstats.report.remedies import Speller, spell
from sbstats.report.safe_csv import csv_rows

#: That of statsmodels' summaries.
WIDTH = 78

_SIDES = {"l": "left", "r": "right"}
_HTML = """{% macro line(row, tag) %}<tr>{% for x in row %}
<{{ tag }} style="text-align:{{ sides[loop.index0] }}">{{ x }}</{{ tag }}>{% endfor %}</tr>
{%- endmacro %}<table class="simpletable">{% if title %}<caption>{{ title }}</caption>{% endif %}
{% if header %}<thead>{{ line(header, "th") }}</thead>{% endif %}<tbody>
{% for row in rows %}{{ line(row, "td") }}\n{% endfor %}</tbody></table>"""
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

    def as_html(self, **fmt_dict: object) -> str:
        sides = [_SIDES[side] for side in self._aligns]
        return str(
            markup(_HTML, title=self.title, header=self._header, rows=self._cells, sides=sides)
        )

    def as_latex_tabular(self, center: bool = True, **fmt_dict: object) -> str:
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

    def as_frame(self) -> pd.DataFrame:
        """The cells, as text. Under a header, the first column is the index."""
        frame = pd.DataFrame(self._cells, columns=self._header or None)
        return frame.set_index("").rename_axis(None) if self._header else frame

    def as_csv(self, **fmt_dict: object) -> str:
        heading = [row for row in ([self.title], self._header) if any(row)]
        return csv_rows([*heading, *self._cells])


class TextSummary(Summary):
    """Any `lead`, tables and numbered notes. A text that is a `Message` keeps its remedies."""

    def __init__(self, tables: Sequence[TextTable], notes: Sequence[str], lead: str = "") -> None:
        super().__init__()
        self.tables, self.notes, self.lead = list(tables), list(notes), lead
        lines = [paragraph(note, f"[{number}] ") for number, note in enumerate(notes, 1)]
        self.extra_txt = self._wrapped = "\n".join(["Notes:", *lines]) if notes else None

    def spelt(self, speller: Speller) -> "TextSummary":
        """The same summary, with the remedies of its notes as `speller` writes them."""
        notes = [spell(note, speller) for note in self.notes]
        return TextSummary(self.tables, notes, spell(self.lead, speller))

    def _paragraphs(self) -> list[str]:
        if self.extra_txt != self._wrapped:
            # As in statsmodels, add_extra_txt puts the user's lines in the place of the notes.
            return (self.extra_txt or "").splitlines()
        numbered = [f"[{number}] {printable(note)}" for number, note in enumerate(self.notes, 1)]
        return ["Notes:", *numbered] if numbered else []

    def as_text(self) -> str:
        tables = [table.as_text() for table in self.tables]
        return "\n\n".join(filter(None, [paragraph(self.lead), *tables, self.extra_txt]))

    def _around(self, tables: list[str], write: Callable[[str], str]) -> list[str]:
        lead = [write(printable(self.lead))] if self.lead else []
        return [*lead, *tables, *map(write, self._paragraphs())]

    def as_html(self) -> str:
        tables = [table.as_html() for table in self.tables]
        return "\n".join(self._around(tables, lambda text: element("p", text)))

    def as_latex(self) -> str:
        tables = [table.as_latex_tabular() for table in self.tables]
        return "\n\n".join(self._around(tables, lambda text: rf"\noindent {latex(text)}"))

    def as_csv(self) -> str:
        lead = [csv_rows([[printable(self.lead)]])] if self.lead else []
        notes = csv_rows([note] for note in self._paragraphs())
        return "\n".join([*lead, *(table.as_csv() for table in self.tables), notes])


class FrameSummary(summary2.Summary):
    """statsmodels' second kind of summary, whose `tables` are data frames. Labels stay text."""

    def __init__(
        self,
        head: TextTable,
        params: pd.DataFrame,
        more: Sequence[TextTable],
        notes: Sequence[str],
        float_format: str,
    ) -> None:
        super().__init__()
        self.title, self.extra_txt, self._format = head.title, list(notes), float_format
        self.tables = [head.as_frame(), params, *(table.as_frame() for table in more)]
        self._titles = {place: table.title for place, table in enumerate(more, 2)}

    def _rendered(self) -> TextSummary:
        head, *others = self.tables
        tables = [TextTable(head.to_numpy().tolist(), title=self.title or "", aligns="lrlr")]
        for place, frame in enumerate(others, 1):
            cells = frame.map(lambda x: self._format % x if isinstance(x, float) else str(x))
            tables.append(
                TextTable(
                    ([str(name), *row] for name, *row in cells.itertuples()),
                    header=["", *map(str, frame)],
                    title=self._titles.get(place, ""),
                    aligns="l" + "r" * frame.shape[1],
                )
            )
        return TextSummary(tables, self.extra_txt)

    def as_text(self) -> str:
        return self._rendered().as_text()

    def as_html(self) -> str:
        return self._rendered().as_html()

    def as_latex(self, label: str = "") -> str:
        return self._rendered().as_latex() + (f"\n\\label{{{label}}}" if label else "")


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


def wald_table(
    frame: pd.DataFrame, alpha: float, use_t: bool = False, estimate: str = "coef", title: str = ""
) -> TextTable:
    """statsmodels' table, from the estimates, errors, statistics, p-values and two limits.

    The degrees of freedom of each test follow its statistic, if the frame has a last column ``df``.
    """
    df, frame = frame.get("df"), frame.drop(columns="df", errors="ignore")
    letter, limits = "t" if use_t else "z", [f"[{alpha / 2:g}", f"{1 - alpha / 2:g}]"]
    rows = [
        [str(name), _number(x, 4), _number(se), _number(z), _cell(p, ".3f"), *map(_number, ends)]
        for name, x, se, z, p, *ends in frame.itertuples()
    ]
    header = ["", estimate, "std err", letter, f"P>|{letter}|", *limits]
    if df is not None:
        for row, cell in zip(
            [header, *rows], ["df", *(f"{x:,.{int(x < 100)}f}" for x in df)], strict=True
        ):
            row.insert(4, cell)
    return TextTable(rows, header=header, title=title, aligns="l" + "r" * (len(header) - 1))


def _number(value: float, digits: int = 3) -> str:
    """Fixed decimals, unless they would show too little or too much of the number."""
    is_plain = abs(value) < 1e-12 or 2e-3 <= abs(value) < 1e5
    return _cell(value, f"z.{digits}f" if is_plain else ".2e")


def _cell(value: object, spec: str) -> str:
    return "" if pd.isna(value) is True else format(value, spec)


def percent(share: float) -> str:
    """0.95 as ``95%``."""
    return f"{100 * share:.6g}%"


Table = TextTable  # Pickled summaries of release 26a8ca9 name it so.
