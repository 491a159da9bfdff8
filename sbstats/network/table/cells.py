"""A table of cells, which is what all formats and data frames have in common."""

import re
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from sbstats.errors import show
from sbstats.network.labels import cell_text
from sbstats.network.origin import Places
from sbstats.network.signs import MISSING, fold, number
from sbstats.network.table.options import Options
from sbstats.numerics.pairs import Array

# --------------------------------------------------------------------------------------------------
# A grid of text cells, which is what CSV, xlsx and Parquet files have in common.

# A title and a header are looked for among this many rows.
TOP_ROWS = 50
# Spaces that show nothing, and the byte-order marks left where files were joined.
_INVISIBLE = "\ufeff\u200b"


def trim(text: str) -> str:
    """A cell without the spaces around it."""
    return text.strip().strip(_INVISIBLE).strip()


class Typed(NamedTuple):
    """A column as its file or frame has it. `labels` gives the value labels of its codes."""

    values: pd.Series
    labels: Mapping[float | str, str] = {}

    @property
    def shown(self) -> pd.Series:
        """The labels in the order of their codes, or the values where there are no labels."""
        if not self.labels:
            return self.values
        known = sorted({*self.labels, *self.values.dropna()})
        text = {code: self.labels.get(code) or cell_text(code) for code in known}
        order = list(dict.fromkeys(text.values()))
        return self.values.map(text).astype(pd.CategoricalDtype(order, ordered=True))


def factorized(column: pd.Series) -> tuple[Array, pd.Index]:
    """``pandas.factorize``. Lists and structures cannot be hashed, so they count as text."""
    try:
        return pd.factorize(column)
    except (TypeError, NotImplementedError):
        return pd.factorize(column.map(str))


@dataclass(frozen=True)
class Table:
    """Cells as positions in `texts`, so that each distinct text is examined only once.

    `codes` has shape (rows, columns), and code 0 is the empty cell. `lines` gives the line of the
    file on which each row starts, and `lengths` its number of cells as written, empty ones
    included; None where rows cannot differ. `comments` holds the comment lines above the first row,
    and `hidden` counts those that stand among the rows.

    A file or a frame that knows more than text has a `typed` column for each, in which row k is at
    k − 1, and may have the `questions` that its columns answer. One that `is_frame` has no cells
    until `with_texts` is asked for them. `day_zero` is how much later than usual its days start.
    `letters` are a workbook's names for the columns. `place` names a row where its line would say
    nothing.
    """

    codes: Array
    texts: Array
    lines: Array
    lengths: Array | None = None
    comments: tuple[str, ...] = ()
    hidden: int = 0
    unit: str = "line"
    typed: tuple[Typed | None, ...] = ()
    questions: tuple[str, ...] = ()
    is_frame: bool = False
    day_zero: int = 0
    letters: tuple[str, ...] = ()
    place: Callable[[int], str] | None = None

    @classmethod
    def from_frame(cls, frame: pd.DataFrame, labels: Mapping[Any, Any] | None = None) -> "Table":
        """The rows of a frame, with the value `labels` of some columns, and as yet no cells."""
        typed = tuple(Typed(x, (labels or {}).get(name, {})) for name, x in frame.items())
        codes, lines = np.zeros((len(frame), 0), np.int32), np.arange(1, len(frame) + 1)
        table = cls(codes, np.array([""], object), lines, typed=typed, is_frame=True)
        return replace(table, place=lambda line: f"Row {show(frame.index[line - 1])}")

    def with_texts(self) -> "Table":
        """The same table with each value as a cell."""
        if self.width or not self.is_frame:
            return self
        texts, codes = list[str](), np.empty((len(self), len(self.typed)), np.int32, order="F")
        for position in range(len(self.typed)):
            found, distinct = factorized(self.series(position))
            codes[:, position] = found + len(texts) + 1
            texts += ["", *map(cell_text, distinct.tolist())]
        cells = Table.from_codes(codes, texts, self.lines)
        return replace(self, codes=cells.codes, texts=cells.texts)

    def with_cells(self, rows: Array | slice | int, column: int, cells: Sequence[str]) -> "Table":
        """The same table with other cells in some rows of a column."""
        merged, texts = pd.factorize(np.append(self.texts, np.array([*map(trim, cells)], object)))
        codes = self.codes.copy()
        codes[rows, column] = np.squeeze(merged[len(self.texts) :])
        return replace(self, codes=codes, texts=texts)

    def typed_at(self, position: int) -> Typed | None:
        """The typed column for these rows, unless it holds text in a file."""
        column = self.typed[position] if position < len(self.typed) else None
        if column is None or self.is_frame:
            return column
        return column._replace(values=column.values.iloc[self.lines - 1])

    def series(self, position: int) -> pd.Series:
        """A column with its type, or else with its cells as categories."""
        if (column := self.typed_at(position)) is not None:
            return column.shown
        codes, texts = self.distinct(self.codes[:, position])
        return pd.Series(pd.Categorical.from_codes(codes, pd.Index(texts, object), validate=False))

    def labelled_alike(self, positions: Sequence[int], notes: list[str]) -> "Table":
        """Columns of nodes show their codes, unless labels name each code of all, and only one."""
        columns = {i: x for i in positions if (x := self.typed_at(i)) is not None}
        if not any(x.labels for x in columns.values()):
            return self
        are_distinct = all(x.shown.nunique() == x.values.nunique() for x in columns.values())
        if are_distinct and all(x.labels for x in columns.values()):
            return self
        notes.append("Nodes are read as codes, since the value labels do not tell them apart.")
        table = self
        for i, x in columns.items():
            table = table.with_cells(self.lines > 0, i, [*map(cell_text, x.values[self.lines > 0])])
        return table

    @classmethod
    def from_rows(cls, rows: Collection[object], lines: ArrayLike, unit: str = "line") -> "Table":
        """Build from rows of equal length."""
        cells = np.array(rows, dtype=object, ndmin=2)[: len(rows)]
        flat, texts = pd.factorize(cells.ravel())
        return replace(cls.from_codes(flat.reshape(cells.shape), texts, lines), unit=unit)

    @classmethod
    def from_codes(cls, codes: Array, texts: Iterable[str] | pd.Index, lines: ArrayLike) -> "Table":
        """Build from positions in `texts`, which may repeat and have spaces around them."""
        texts = texts if isinstance(texts, pd.Index) else pd.Index(texts, dtype=object)
        trimmed = texts.insert(0, "").str.strip().str.strip(_INVISIBLE).str.strip()
        merged, distinct = pd.factorize(trimmed)
        codes = merged[1:].astype(np.int32)[codes]
        return cls(codes, distinct.to_numpy(dtype=object), np.asarray(lines, dtype=np.intp))

    def __len__(self) -> int:
        return len(self.codes)

    @property
    def width(self) -> int:
        """The number of columns."""
        return int(self.codes.shape[1])

    def __getitem__(self, rows: Array | np.bool_ | slice) -> "Table":
        lengths = None if self.lengths is None else self.lengths[rows]
        part = replace(self, codes=self.codes[rows], lines=self.lines[rows], lengths=lengths)
        return replace(part, is_frame=False)

    @property
    def written(self) -> Array:
        """The number of cells in each row. Separators beyond the last column do not count."""
        if self.lengths is None:
            return np.full(len(self), self.width)
        return np.minimum(self.lengths, self.width)

    def columns(self, start: int, stop: int | None = None) -> "Table":
        """The columns from `start` to just before `stop`."""
        lengths = None if self.lengths is None else self.lengths - start
        return replace(
            self,
            codes=self.codes[:, start:stop],
            lengths=lengths,
            typed=self.typed[start:stop],
            questions=self.questions[start:stop],
            letters=self.letters[start:stop],
        )

    def compact(self) -> "Table":
        """Without empty rows, and without empty columns at either side."""
        # Column by column, since NumPy reduces slowly along a short axis.
        filled = np.asfortranarray(self.codes != 0)
        rows, columns = np.asarray(filled.any(axis=1)), np.flatnonzero(filled.any(axis=0))
        if not columns.size:
            return self[:0]
        first = int(rows.argmax())
        table = self[first:] if rows[first:].all() else self[rows]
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

    def where(self, position: int, column: int | None = None) -> str:
        """A row's place in the file, or a cell's in a workbook, to begin a message with.

        No message quotes a row, which may say whom somebody likes or dislikes.
        """
        if self.place is not None:
            return self.place(int(self.lines[position]))
        if column is not None and column < len(self.letters):
            return f"Cell {self.letters[column]}{self.lines[position]}"
        return f"{self.unit.capitalize()} {self.lines[position]}"

    @property
    def places(self) -> Places | None:
        """`where` for all rows, if they have numbers or labels."""
        if self.is_frame:
            return Places(self.typed[0].values.index, "row") if self.typed[0] else None
        return None if self.place else Places(pd.Index(self.lines), self.unit)


# --------------------------------------------------------------------------------------------------
# What the values of a column say about its role.

# Scales have at most this many values; 0 to 10 is the longest in common use.
_LONGEST_SCALE = 11
_INSTANT = re.compile(
    r"([89]|1\d|2[01])\d{8}(\.\d+|\d{3})?|(\d{4}-\d\d-\d\d|\d\d?[./]\d\d?[./]\d{4})([ T].+)?"
)
_TIME = re.compile(r"(\d\d?[-./]\d\d?[-./])?(1[5-9]|20)\d\d\b|1\d{9}\b")


def occurs(table: Table, *columns: int) -> Array:
    """Whether each of the table's texts is in one of the columns. The empty text is not."""
    found = np.zeros(len(table.texts), dtype=bool)
    for column in columns:
        found[table.codes[:, column]] = True
    found[0] = False
    return found


def overlap(table: Table, first: int, second: int) -> float:
    """The share of the distinct values of two columns that occur in both."""
    one, two = occurs(table, first), occurs(table, second)
    return int((one & two).sum()) / max(int((one | two).sum()), 1)


def is_key(table: Table, column: int) -> bool:
    """Whether a column is filled, and has no value twice."""
    return bool(occurs(table, column).sum() == len(table))


def holds_values(table: Table, column: int, options: Options) -> bool:
    """Whether most filled cells of a column can be read as signs."""
    cells = [cell for cell in table.column(column) if fold(cell) not in MISSING]
    return 2 * sum(map(options.is_sign, cells)) >= len(cells)


def holds_times(table: Table, column: int) -> bool:
    """Whether the filled cells of a column are years, dates or Unix times."""
    return all(_TIME.match(cell) for cell in table.column(column) if fold(cell) not in MISSING)


def holds_instants(table: Table, column: int) -> bool:
    """Whether a column holds dates with their years, or Unix times from 1995 to 2039."""
    cells = table[:: len(table) // 1000 + 1].column(column)
    return all(map(_INSTANT.fullmatch, cells))


def holds_measures(table: Table, column: int, options: Options) -> bool:
    """Whether a column holds what no node is called: fractions, negative numbers or known words."""
    texts = table.texts[occurs(table, column)]
    value = options.vocabulary.read(texts).value
    are_words = all(number(text) is None for text in texts)
    return bool(np.isfinite(value).all() if are_words else ((value < 0) | (value % 1 > 0)).any())


def share_nodes(table: Table, first: int, second: int) -> bool:
    """Whether two columns hold the same nodes. A rating on a short scale often equals a number."""
    loops, labels = np.sum(table.codes[:, first] == table.codes[:, second]), occurs(table, second)
    if all(number(text) is not None for text in table.texts[labels][:100]):
        return not loops and overlap(table, first, second) >= 0.8
    return bool(loops <= labels.sum()) and overlap(table, first, second) >= 0.5


def holds_labels(table: Table, column: int, source: int, target: int) -> bool:
    """Whether a column names further nodes, beside those of the source and target columns.

    Small ratings are among the labels of numbered nodes too. Unlike nominations they often equal
    the source or the target of their row, and a source has many rows.
    """
    cells, found = table.codes[:, column], occurs(table, column)
    is_label = occurs(table, source, target, *range(column + 1, table.width))
    if found.sum() < 2 or is_label[cells].sum() < 0.6 * np.count_nonzero(cells):
        return False
    if not (found & occurs(table, source, target)).any():
        return False
    texts = table.texts[found][:1000]
    words = [number(text) is None and fold(text) not in MISSING for text in texts]
    if any(words):
        return bool(is_label[found][:1000][words].mean() >= 0.5)
    if any((number(text) or 0) < 0 for text in texts):
        return False
    repeats = (cells != 0) & ((cells == table.codes[:, source]) | (cells == table.codes[:, target]))
    if is_key(table, source):
        return bool(repeats.mean() <= 0.05)
    is_broad = found.sum() > max(_LONGEST_SCALE, occurs(table, source, target).sum() / 2)
    return bool(is_broad and not repeats.any())
