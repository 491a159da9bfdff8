"""What the values of a column say about its role."""

import re

import numpy as np

from sbstats.io.options import Options
from sbstats.io.text.table import Table
from sbstats.network.signs import MISSING, fold, number
from sbstats.numerics.pairs import Array

# Scales have at most this many values; 0 to 10 is the longest in common use.
_LONGEST_SCALE = 11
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
    return float((one & two).sum() / max((one | two).sum(), 1))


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
