"""Splitting delimited text into a table. CleverCSV finds the delimiter, and pandas splits."""

import io
import re
from dataclasses import replace

import numpy as np
import pandas as pd

from sbstats.errors import ReadError
from sbstats.network.table import names
from sbstats.network.table.cells import Table
from sbstats.network.table.options import Options, check_cells, check_lines
from sbstats.numerics.pairs import Array
from sbstats.report.remedies import Message, Option

DELIMITERS = {"\t": "tabs", ";": "semicolons", ",": "commas", "|": "bars", " ": "spaces"}
# A lone # before a separator and a title heads a column of numbers.
_TOP_COMMENTS = re.compile(r"(?:[ \t]*+(?:(?!#[,;\t]\w)[#%].*+)?(?:\n|\Z))*+")
_COMMENT = re.compile(r"\n *#(?![,;\t]\w).*")
# Excel's declaration, the header of a file of our own, and KONECT's first line.
_DECLARED = re.compile(
    r'(?i)"?sep=(.)"?[,;]*(?=\n)|(?="?source"?([,;\t])"?target\b)|(?=%( )(?:a?sym|bip)\b)'
)
# Two labels and a number, as in "Ann Bob 0,5", which would otherwise be cut at its comma or tab.
_SPACED = re.compile(r"(?:(?:(?:[^\s,;|]++[ \t]++){2}[-+]?[0-9]++(?:,[0-9]++)?)?\n)++")
# What the sniffer would take for a quote or a delimiter: O'Hara, and "Lee, Ann" between semicolons.
_IN_NAMES = re.compile(r"'|, (?=[^,\n]*[;\t|])|(?<=[;\t|])[^,;\t|\n]*, ")
_SAMPLE_LINES, _SAMPLE_SIZE = 40, 20_000


def split_text(text: str, options: Options, notes: list[str]) -> Table:
    """The table in a text, with the delimiter that is given, declared or found."""
    check_lines(text)
    delimiter = options.delimiter
    if declared := _DECLARED.match(text):
        delimiter, text = delimiter or declared[declared.lastindex or 0], text[declared.end() :]
    delimiter = delimiter or _find_delimiter(text, options.comments)
    notes.append(f"Separated by {DELIMITERS.get(delimiter, repr(delimiter))}.")
    table = split(text, delimiter, options.comments)
    if "uneven" not in options.accept and '"' in text and table.width > 2 and delimiter != " ":
        _refuse_swallowed_rows(table, delimiter)
    return table


def _refuse_swallowed_rows(table: Table, delimiter: str) -> None:
    """Between two stray quotes, such as ditto marks, whole rows become one cell."""
    for code, cell in enumerate(table.texts):
        # Trimming has taken any line break or tab from the ends of the cell.
        if (
            "\n" in cell
            and cell[0] != "'"
            and max(x.count(delimiter) for x in cell.split("\n")) >= table.width - 1
        ):
            row = table.where(int(np.argmax((table.codes == code).any(axis=1))))
            text = (
                f"{row} opens a quote that takes in further rows. Remove a stray quote or ditto "
                "mark; or, if they are one cell, pass "
            )
            raise ReadError(Message(text, Option("accept", ["uneven"]), "."))


def _find_delimiter(text: str, comments: bool | None) -> str:
    from clevercsv import Sniffer

    top = _without_comments(text[: 50 * _SAMPLE_SIZE], comments)[0].lstrip("\n")
    sample = "\n".join(top[:_SAMPLE_SIZE].split("\n")[:_SAMPLE_LINES])
    if _SPACED.fullmatch(sample + "\n"):
        return " "
    dialect = Sniffer().detect(_IN_NAMES.sub("", sample), delimiters=list(DELIMITERS))
    return (dialect and dialect.delimiter) or " "


def split(text: str, delimiter: str, comments: bool | None = True) -> Table:
    """The rows of a text that are not empty. " " stands for any run of spaces and tabs."""
    text, top, below = _without_comments(text, comments)
    frame = _frame(text.encode(errors="replace"), delimiter, text.count("\n"))
    flat, texts = pd.factorize(pd.concat([x for _, x in frame.items()], ignore_index=True))
    codes = flat.reshape(frame.shape[::-1]).T[1:]
    last = first = np.arange(1, len(codes) + 1)
    if '"' in text and (breaks := texts.str.count("\n").to_numpy()).any():
        last = first + breaks[codes].sum(axis=1).cumsum()
        first = np.append(1, last[:-1] + 1)
    table = Table.from_codes(codes, texts, first)
    table = replace(table, lengths=_lengths(table, last, text, delimiter)).compact()
    if comments is None:
        _refuse_hidden_rows(top, below, delimiter, table.width)
    return replace(table, comments=tuple(top.values()), hidden=len(below))


def _lengths(table: Table, last_lines: Array, text: str, delimiter: str) -> Array:
    """The number of cells that each row was written with. pandas pads short rows in silence."""
    lengths, short = np.full(len(table), table.width), np.flatnonzero(table.codes[:, -1] == 0)
    lengths[short] -= np.argmax(table.codes[short, ::-1] != 0, axis=1)
    if len(short) and delimiter != " ":
        lines = np.array(text.split("\n"), dtype=object)[last_lines[short] - 1]
        lengths[short] += [x[len(x.rstrip(delimiter + ' "\r')) :].count(delimiter) for x in lines]
    return lengths


def _frame(data: bytes, delimiter: str, height: int, width: int = 1) -> pd.DataFrame:
    """The cells as text, below a row that tells pandas their type and their greatest number."""
    check_cells(height, width)
    try:
        return pd.read_csv(
            io.BytesIO(delimiter.join("x" * width).encode() + b"\n" + data),
            sep=r"\s+" if delimiter == " " else delimiter,
            header=None,
            lineterminator="\n",
            na_filter=False,
            skip_blank_lines=False,
            skipinitialspace=True,
            low_memory=False,
        )
    except pd.errors.ParserError as error:
        count = int(re.findall("[0-9]+", f"0 {error}")[-1])
        if "saw" in str(error):
            return _frame(data, delimiter, height, max(count, width * 5 // 4))
        raise ReadError(
            f"Line {count} opens a quote that is never closed. Close the quote, or double it "
            "inside a quoted cell."
        ) from None


def _without_comments(
    text: str, comments: bool | None
) -> tuple[str, dict[int, str], dict[int, str]]:
    """The text with its comments blanked; and those above the rows and among them, by line."""
    if comments is False:
        return text, {}, {}
    head = _TOP_COMMENTS.match(text)[0]  # type: ignore[index]
    top = {k: line.strip() for k, line in enumerate(head.split("\n"), 1) if line.strip()}
    text, below = "\n" * head.count("\n") + text[len(head) :], {}
    parts, line, quotes, done = [], 1, 0, 0
    for found in _COMMENT.finditer(text) if "#" in text else ():
        parts.append(text[done : found.start() + 1])
        line, quotes = line + parts[-1].count("\n"), quotes + parts[-1].count('"')
        if quotes % 2:  # This line goes on with a quoted cell.
            done = found.start() + 1
        else:
            below[line], done = found[0].strip(), found.end()
    return "".join([*parts, text[done:]]), top, below


def _refuse_hidden_rows(
    top: dict[int, str], below: dict[int, str], delimiter: str, width: int
) -> None:
    for line, comment in (top | below).items():
        cells = comment.split(None if delimiter == " " else delimiter)
        is_header = line in top and any(map(names.role, cells))
        if len(cells) == width > 1 and re.match(r"[#%]\w", comment) and not is_header:
            text = f"Line {line} may be a comment, or a row whose label begins with {comment[0]}. "
            ways = (Option("comments", False), " for a row, or ", Option("comments", True))
            raise ReadError(Message(text, "Pass ", *ways, " for a comment."))
