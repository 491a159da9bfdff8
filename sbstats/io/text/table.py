"""A grid of text cells, which is what CSV, xlsx and Parquet files have in common."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd

from sbstats.io import limits
from sbstats.numerics.pairs import Array

# A title and a header are looked for among this many rows.
TOP_ROWS = 50
# Spaces that show nothing, and the byte-order marks left where files were joined.
_INVISIBLE = "\ufeff\u200b"


def trim(text: str) -> str:
    """A cell without the spaces around it."""
    return text.strip().strip(_INVISIBLE).strip()


def cell_text(value: Any) -> str:
    """A typed value as it would be written in a CSV file."""
    if value is None or (isinstance(value, float) and value != value):
        return ""
    if isinstance(value, bytes):
        return value.decode(errors="backslashreplace")
    is_whole = isinstance(value, float) and value.is_integer() and abs(value) <= 2**53
    return str(int(value) if is_whole else value)


@dataclass(frozen=True)
class Table:
    """Cells as positions in `texts`, so that each distinct text is examined only once.

    `codes` has shape (rows, columns), and code 0 is the empty cell. `lines` gives the line of the
    file on which each row starts, and `lengths` its number of cells as written, empty ones
    included; None where rows cannot differ. `comments` holds the comment lines above the first row,
    and `hidden` counts those that stand among the rows or look like one.
    """

    codes: Array
    texts: Array
    lines: Array
    lengths: Array | None = None
    comments: tuple[str, ...] = ()
    hidden: int = 0
    unit: str = "line"

    @classmethod
    def from_rows(cls, rows: Sequence[Sequence[str]], lines: Any, unit: str = "line") -> "Table":
        """Build from rows of any lengths; short ones are filled with empty cells."""
        lengths = np.fromiter(map(len, rows), dtype=np.intp, count=len(rows))
        limits.check_cells(len(rows), int(lengths.max(initial=0)))
        flat, texts = pd.factorize(np.array(list(chain.from_iterable(rows)), dtype=object))
        cells = cls.from_codes(flat, texts, lines)
        return replace(cls.from_flat(cells.codes, cells.texts, lengths, lines), unit=unit)

    @classmethod
    def from_flat(cls, flat: Array, texts: Any, lengths: Array, lines: Any) -> "Table":
        """Build from the codes of all cells, row after row, and the length of each row."""
        width = int(lengths.max(initial=0))
        if len(flat) == len(lengths) * width:
            codes = flat.reshape(len(lengths), width)
        else:
            codes = np.zeros((len(lengths), width), dtype=np.int32)
            codes[np.arange(width) < lengths[:, None]] = flat
        return cls(
            codes, np.asarray(texts, dtype=object), np.asarray(lines, dtype=np.intp), lengths
        )

    @classmethod
    def from_codes(cls, codes: Array, texts: Any, lines: Any, unit: str = "line") -> "Table":
        """Build from positions in `texts`, which may repeat and have spaces around them."""
        merged, distinct = pd.factorize(np.array(["", *map(trim, texts)], dtype=object))
        codes = merged[1:].astype(np.int32)[codes]
        return cls(codes, distinct, np.asarray(lines, dtype=np.intp), unit=unit)

    def __len__(self) -> int:
        return len(self.codes)

    @property
    def width(self) -> int:
        """The number of columns."""
        return int(self.codes.shape[1])

    def __getitem__(self, rows: Any) -> "Table":
        lengths = None if self.lengths is None else self.lengths[rows]
        return replace(self, codes=self.codes[rows], lines=self.lines[rows], lengths=lengths)

    def above(self, other: "Table", offset: int) -> "Table":
        """This table and then another, whose lines count on from `offset`."""
        # The other table is the large one, so it keeps its codes.
        shared = np.flatnonzero(pd.Series(other.texts, dtype=object).isin(self.texts))
        known = dict(zip(other.texts[shared], shared, strict=True))
        new = [text for text in self.texts if text not in known]
        known |= {text: code for code, text in enumerate(new, len(other.texts))}
        shape = len(self) + len(other), max(self.width, other.width)
        limits.check_cells(*shape)
        codes = np.zeros(shape, dtype=np.int32, order="F")
        codes[: len(self), : self.width] = np.array([known[text] for text in self.texts])[
            self.codes
        ]
        codes[len(self) :, : other.width] = other.codes
        texts = np.concatenate([other.texts, np.array(new, dtype=object)])
        lines = np.concatenate([self.lines, other.lines + offset])
        return Table(codes, texts, lines, np.concatenate([self.written, other.written]))

    @property
    def written(self) -> Array:
        """The number of cells in each row. Separators beyond the last column do not count."""
        if self.lengths is None:
            return np.full(len(self), self.width)
        return np.minimum(self.lengths, self.width)

    def columns(self, start: int, stop: int | None = None) -> "Table":
        """The columns from `start` to just before `stop`."""
        lengths = None if self.lengths is None else self.lengths - start
        return replace(self, codes=self.codes[:, start:stop], lengths=lengths)

    def compact(self) -> "Table":
        """Without empty rows, and without empty columns at either side."""
        # Column by column, since NumPy reduces slowly along a short axis.
        filled = np.asfortranarray(self.codes != 0)
        rows, columns = filled.any(axis=1), np.flatnonzero(filled.any(axis=0))
        if not columns.size:
            return self[:0]
        table = self if rows.all() else self[rows]
        return table.columns(columns[0], columns[-1] + 1)

    def row(self, position: int) -> list[str]:
        """The cells of a row, up to the last that is filled."""
        return list(self.texts[np.trim_zeros(self.codes[position], "b")])

    def column(self, position: int) -> Array:
        """The cells of a column."""
        return self.texts[self.codes[:, position]]

    def distinct(self, codes: Array) -> tuple[Array, list[str]]:
        """The texts that occur in `codes`, and `codes` as positions among those."""
        used = np.zeros(len(self.texts), dtype=bool)
        codes = codes.astype(np.intp)
        used[codes] = True
        return (np.cumsum(used, dtype=np.int32) - 1).take(codes), self.texts[used].tolist()

    def sample(self, size: int = 2000) -> "Table":
        """About `size` rows from all over, with each value of the columns that have few."""
        if len(self) <= size:
            return self
        rows = [np.arange(0, len(self), len(self) // size)]
        for column in self.codes.T[:50]:
            found = np.flatnonzero(np.bincount(column))
            if len(found) <= 20:
                rare = np.setdiff1d(found, column[rows[0]])
                rows += [np.flatnonzero(column == code)[:1] for code in rare]
        return self[np.unique(np.concatenate(rows))]

    def where(self, position: int) -> str:
        """A row's place in the file, to begin a message with."""
        return f"{self.unit.capitalize()} {self.lines[position]}"

    def quote(self, position: int) -> str:
        """A row's place and its first cells, to begin a message with."""
        cells = self.row(position)
        shown = [repr(cell[:40]) for cell in cells[:6]] + ["..."] * (len(cells) > 6)
        return f"{self.where(position)} ({', '.join(shown)})"
