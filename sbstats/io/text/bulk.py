"""Splitting the plain bulk of a text into cells, with no Python object for each cell.

`pandas.read_csv` makes a string of every cell and hides which rows were short. Here cells are
compared as numbers, several bytes at a time, and only the distinct ones become strings.
"""

import re
from collections.abc import Iterator

import numpy as np
import pandas as pd

from sbstats.io import limits
from sbstats.io.text.table import Table, trim
from sbstats.numerics.pairs import Array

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
    limits.check_cells(len(length), int(length.max()))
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
