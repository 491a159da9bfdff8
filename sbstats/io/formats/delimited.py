"""Splitting delimited text into a table."""

import csv
import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from itertools import islice

import numpy as np
import pandas as pd

from sbstats.errors import DataWarning, ReadError, warn
from sbstats.io.decoding import lines
from sbstats.network.signs import number
from sbstats.network.table import names
from sbstats.network.table.cells import TOP_ROWS, Table, trim
from sbstats.network.table.options import Options, check_cells, check_lines
from sbstats.numerics.pairs import Array
from sbstats.report.remedies import Message, Option

# --------------------------------------------------------------------------------------------------
# Splitting delimited text into a table.

# In order of preference: a semicolon is rarely there by accident, a comma often is.
DELIMITERS = {"\t": "tabs", ";": "semicolons", ",": "commas", "|": "bars", " ": "spaces"}
_HEAD_LINES = 200


def split_text(text: str, options: Options, notes: list[str]) -> Table:
    """The table in a text, with the delimiter that is given, declared or found."""
    check_lines(text)
    delimiter = options.delimiter
    if declared := re.match(r'(?i)"?sep=(.)"?[,;]*(?=[\r\n])', text):
        delimiter, text = delimiter or declared[1], text[declared.end() :]
    if own := re.match(r'"?source"?([,;\t])"?target"?\1.*\1"sbstats \{', text):
        return split(text, own[1], comments=False)
    delimiter = delimiter or _find_delimiter(text, options)
    notes.append(f"Separated by {DELIMITERS.get(delimiter, repr(delimiter))}.")
    return split(text, delimiter, options.comments).compact()


def split(text: str, delimiter: str, comments: bool = True) -> Table:
    """The table in a text. The delimiter " " stands for any run of spaces and tabs."""
    # Titles, comments and headers need the line-by-line reader; the bulk below them rarely does.
    head = "".join(islice(lines(text), _HEAD_LINES))
    is_clean_cut = head.count('"') % 2 == 0 and bool(_sample(head, delimiter, comments))
    bulk = split_bulk(text[len(head) :], delimiter) if is_clean_cut else None
    reader = _Reader(text if bulk is None else head, delimiter, comments)
    table = Table.from_rows(list(reader), reader.starts)
    if bulk is not None:
        table = table.above(bulk, _HEAD_LINES)
    return replace(table, comments=tuple(reader.top_comments), hidden=reader.hidden(table.width))


class _Reader:
    """Rows with their line numbers. pandas would also cut a label such as C# at the #."""

    def __init__(self, text: str, delimiter: str, comments: bool) -> None:
        self.text, self.delimiter, self.comments = text, delimiter, comments
        self.starts: list[int] = []
        self.top_comments: list[str] = []
        self._hidden: list[tuple[int, str]] = []
        self._inside = False

    def _lines(self) -> Iterator[str]:
        for position, line in enumerate(lines(self.text), 1):
            if not self._inside:
                bare = line.strip()
                if not bare:
                    continue
                is_marked = line.lstrip(" ")[0] in ("#" if self.starts else "#%")
                if self.comments and is_marked:
                    self._hidden.append((position, bare))
                    if not self.starts:
                        self.top_comments.append(bare)
                    continue
                self.starts.append(position)
                self._inside = True
            yield line.replace("\t", " ").lstrip(" ") if self.delimiter == " " else line
        if self._inside:
            raise csv.Error("a quote is opened and never closed")

    def __iter__(self) -> Iterator[list[str]]:
        try:
            for row in csv.reader(self._lines(), delimiter=self.delimiter, skipinitialspace=True):
                self._inside = False
                yield row[:-1] if self.delimiter == " " and not row[-1] else row
        except csv.Error as error:
            raise ReadError(
                f"Line {self.starts[-1]} cannot be split into cells: {error}. "
                "Close the quote, or double it inside a quoted cell."
            ) from None

    def hidden(self, width: int) -> int:
        """Count the comments that may be rows, and warn of the first that looks like one."""
        alike = []
        for position, line in self._hidden:
            cells = line.split(None if self.delimiter == " " else self.delimiter)
            is_row = len(cells) == width > 1 and re.match(r"[#%]\w", line)
            is_header = line in self.top_comments and any(map(names.role, cells))
            if is_row and not is_header:
                alike.append((position, line))
        for position, line in alike[:1]:
            warn(
                Message(
                    f"Line {position} was skipped as a comment, but looks like a "
                    f"row. If labels begin with {line[0]}, quote them or pass ",
                    Option("comments", False),
                    ".",
                ),
                DataWarning,
            )
        return len({*alike, *self._hidden[len(self.top_comments) :]})


def _find_delimiter(text: str, options: Options) -> str:
    samples = {mark: _sample(text, mark, options.comments) for mark in DELIMITERS}
    for mark, rows in samples.items():
        if not any(map(names.is_header, rows[:TOP_ROWS])):
            continue
        # A title such as "Trust from Ann to Bob" must not pass for a header with spaces.
        if mark != " " or not any(_most(samples[other]) for other in "\t;,|"):
            return mark

    def signed(rows: list[list[str]]) -> float:
        count = sum(any(map(options.is_sign, row[2:6])) for row in rows)
        return count / max(len(rows), 1)

    def merit(mark: str) -> tuple[bool, float]:
        rows = samples[mark]
        widths = Counter(len(row) for row in rows if len(row) > 1)
        return signed(rows) >= 0.5, round(max(widths.values()) / len(rows), 1)

    marks = [mark for mark in DELIMITERS if mark != " " and _most(samples[mark])]
    if not marks:
        few = [mark for mark, rows in samples.items() if rows and len(rows[-1]) > 1]
        return few[0] if few and not _most(samples[" "]) else " "
    best = max(marks, key=merit)
    # Spaces with decimal commas, or a mix of spaces and tabs, as in some KONECT files.
    is_spaced = _most(samples[" "]) and all(
        len(row) > 2 and number(row[2]) is not None and "," not in row[0] + row[1]
        for row in samples[" "]
    )
    are_numbers = all(number(cell) is not None for row in samples[" "] for cell in row)
    is_mixed = (
        best == "\t" and are_numbers and any(" " in x for row in samples[best] for x in row[:2])
    )
    return " " if best in "\t," and is_spaced and (is_mixed or not signed(samples[best])) else best


def _most(rows: list[list[str]]) -> bool:
    return 2 * sum(len(row) > 1 for row in rows) > len(rows)


def _sample(text: str, delimiter: str, comments: bool) -> list[list[str]]:
    rows: list[list[str]] = []
    try:
        rows.extend(islice(_Reader(text, delimiter, comments), _HEAD_LINES))
    except ReadError:
        # Quotes that do not close are reported later, if this delimiter is the one.
        return rows
    return rows


# --------------------------------------------------------------------------------------------------
# Splitting the plain bulk of a text into cells, with no Python object for each cell.
#
# `pandas.read_csv` makes a string of every cell and hides which rows were short. Here cells are
# compared as numbers, several bytes at a time, and only the distinct ones become strings.

_BLOCK = 2**19
_LONGEST_CELL = 10_000
# pandas would size its hash table for cells that are all distinct, and it would leave the cache.
_EXPECTED = 2**15
_QUOTED = re.compile(r'"((?:[^"\n]++|"")*+)"')
_WELL_QUOTED = re.compile(rf'(?:(?: *+{_QUOTED.pattern} *+|[^"\n]*+)\n)*+')
# The mask that keeps the first k bytes of eight.
_FIRST_BYTES = np.array([256**k - 1 for k in range(9)], dtype=np.uint64).view(np.int64)


def split_bulk(text: str, delimiter: str) -> Table | None:
    """One row for each line, counted from 1; None if the text needs the line-by-line reader.

    That is so if it holds comments, stray quotes or a line break inside a cell.
    """
    data = text.encode(errors="surrogatepass")
    if (
        not data
        or not delimiter.isascii()
        or (b"#" in data and re.search(rb"(?m)^ *#|\r *#", data))
    ):
        return None
    if b"\r" in data:
        data = data.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    # The padding lets the last cell be read eight bytes at a time.
    data += b"\n" * (data[-1:] != b"\n") + bytes(8)
    byte, has_quotes = np.frombuffer(data, dtype=np.uint8), b'"' in data
    flat, starts, sizes, lengths = [], [], [], []
    # Block by block the arrays stay in the cache. Then the distinct cells of all are compared.
    for first, last in _blocks(data):
        cells = _find_cells(byte[first : last + 1], delimiter, has_quotes)
        if cells is None or cells[1].max(initial=0) > _LONGEST_CELL:
            return None
        codes, example = _number_cells(byte[first:], *cells[:2])
        flat.append(codes)
        starts.append(cells[0][example] + first)
        sizes.append(cells[1][example])
        lengths.append(cells[2])
    start, size, length = map(np.concatenate, (starts, sizes, lengths))
    check_cells(len(length), int(length.max()))
    codes, example = _number_cells(byte, start, size)
    found = _cell_texts(byte, start[example], size[example])
    if found is None:
        return None
    by_block = np.split(found[0][codes], np.cumsum([len(each) for each in starts]))
    flat = [block.take(own) for block, own in zip(by_block, flat, strict=False)]
    return Table.from_flat(np.concatenate(flat), found[1], length, np.arange(1, len(length) + 1))


def _blocks(data: bytes) -> Iterator[tuple[int, int]]:
    """The start of each block of whole lines, and the position of its last line end."""
    start, last = 0, data.rindex(b"\n")
    while start <= last:
        stop = data.index(b"\n", min(start + _BLOCK, last))
        yield start, stop
        start = stop + 1


def _find_cells(byte: Array, delimiter: str, has_quotes: bool) -> tuple[Array, Array, Array] | None:
    """The start and size of each cell, and the number of cells in each line."""
    is_end = byte == ord("\n")
    for mark in " \t" if delimiter == " " else delimiter:
        is_end |= byte == ord(mark)
    if has_quotes:
        is_quoted = np.logical_xor.accumulate(byte == ord('"'))
        if (is_quoted & (byte == ord("\n"))).any():
            return None
        is_end &= ~is_quoted
    end = np.flatnonzero(is_end)
    start = np.concatenate([[0], end[:-1] + 1])
    size, last = end - start, np.flatnonzero(byte[end] == ord("\n"))
    if delimiter == " " and not size.all():
        filled = size > 0
        start, size, last = start[filled], size[filled], np.cumsum(filled)[last] - 1
    return start, size, np.diff(last, prepend=-1)


def _number_cells(byte: Array, start: Array, size: Array) -> tuple[Array, Array]:
    """A code from 0 for each cell, equal for equal cells, and a cell that has each code."""
    words = np.ndarray(len(byte) - 7, dtype="V8", buffer=byte, strides=1)

    def piece(start: Array, size: Array) -> Array:
        return words[start].view("<i8") & _FIRST_BYTES.take(size, mode="clip")

    codes, seen = pd.factorize(piece(start, size), size_hint=_EXPECTED)
    count, longer = len(seen), np.flatnonzero(size > 8)
    for done in range(8, size.max(initial=0), 4):
        # The code so far and the next four bytes fit in one number, which gets a fresh code.
        left = size[longer] - done
        key = codes[longer] << 32 | piece(start[longer] + done, np.minimum(left, 4))
        found, seen = pd.factorize(key, size_hint=_EXPECTED)
        codes[longer] = found + count
        count, longer = count + len(seen), longer[left > 4]
    example = np.full(count, -1)
    example[codes] = np.arange(len(codes))
    is_used = example >= 0
    if is_used.all():
        return codes, example
    return (np.cumsum(is_used) - 1)[codes], example[is_used]


def _cell_texts(byte: Array, start: Array, size: Array) -> tuple[Array, Array] | None:
    """The codes and texts of distinct cells, as in a `Table`; None if one holds a stray quote."""
    stop = np.cumsum(size + 1)
    lines = byte[np.arange((size + 1).sum()) + np.repeat(start + size + 1 - stop, size + 1)]
    lines[stop - 1] = ord("\n")
    text = lines.tobytes().decode(errors="surrogatepass")
    has_spaces = not text.isascii() or np.count_nonzero(lines <= ord(" ")) > len(size)
    is_plain = size.all() and not has_spaces and '"' not in text
    if '"' in text:
        if not _WELL_QUOTED.fullmatch(text):
            return None
        text = _QUOTED.sub(_unquoted, text) if '""' in text else text.replace('"', "")
    texts = ["", *text.split("\n")[:-1]]
    if is_plain:
        return np.arange(1, len(texts), dtype=np.int32), np.array(texts, dtype=object)
    codes, distinct = pd.factorize(
        np.array(list(map(trim, texts)) if has_spaces else texts, dtype=object)
    )
    return codes[1:].astype(np.int32), distinct


def _unquoted(cell: re.Match[str]) -> str:
    return cell[1].replace('""', '"')
