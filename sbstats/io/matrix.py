"""Adjacency matrices in a table, and telling them from edge lists."""

import re
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from sbstats.errors import ReadError, first_few
from sbstats.io.header import drop_top
from sbstats.io.labels import is_integer, parse_labels
from sbstats.io.options import Options
from sbstats.io.table import TOP_ROWS, Table
from sbstats.io.values import has_lone_dash, sign_values
from sbstats.network.assemble import Rows
from sbstats.network.signs import MISSING, fold, number
from sbstats.numerics.edges import Array

_BLANK = MISSING | {"-", "--", "x", "."}
_SETTLE = "Pass format='matrix' or format='edgelist'."


class Layout(NamedTuple):
    """Whether the first row and the first column hold labels, and the rows of title above."""

    top: bool
    side: bool
    title: int = 0


def find_layout(table: Table, options: Options, *, is_matrix: bool) -> Layout | None:
    """How the table is a matrix, or None for an edge list. `is_matrix` is the user's word."""
    if table.width < 2:
        return Layout(False, False) if is_matrix else None
    if options.header is not False:
        for title in range(min(len(table) - 1, TOP_ROWS if options.header is None else 1)):
            if _is_labelled(table[title:], options):
                return Layout(True, True, title)
            if _all_values(table[title:][:1], 2, options):
                break
    extra = len(table) - table.width
    is_named = not _all_values(table[:1], 1, options) or _counts_up(table.row(0))
    top = bool(options.header) or (options.header is None and extra >= 0 and is_named)
    side = extra - top == -1
    if top and extra == 0 and table.codes[0, 0] and options.header is None:
        # Without a row of labels the table is square, and a corner cell tells nothing.
        top = side = not _all_values(table[:1], 0, options)
    if is_matrix:
        return Layout(top, side or not _all_values(table[top:], 0, options, stop=1))
    cells = replace(table[top:], codes=table.codes[top:, side:])
    if not len(cells) or not _all_values(cells[:TOP_ROWS], 0, options):
        return None
    if len(cells) != cells.width:
        _refuse_oblong(cells)
        return None
    if side:
        has_names = not any(map(options.is_sign, table[top:].column(0)))
        is_marked = has_names or (top and not table.codes[0, 0])
        return Layout(top, side) if is_marked and len(cells) > 2 and _is_hollow(cells) else None
    return Layout(top, side) if _is_bare_matrix(cells) else None


def _all_values(table: Table, start: int, options: Options, stop: int | None = None) -> bool:
    texts = table.texts[np.unique(table.codes[:, start:stop])]
    return len(texts) > 0 and all(options.is_sign(t) or fold(t) in _BLANK for t in texts)


def _counts_up(cells: list[str], prefix: str = "") -> bool:
    cells = cells[1:] if cells[:1] == [""] else cells
    return any(cells == [f"{prefix}{i + first}" for i in range(len(cells))] for first in (0, 1))


def _column_labels(table: Table) -> list[str]:
    """The first row without its corner cell, which R's write.table leaves out altogether."""
    top = table.row(0)
    is_cornerless = top[0] and len(top) == table.width - 1
    return top if is_cornerless else top[1:]


def _is_labelled(table: Table, options: Options) -> bool:
    top = _column_labels(table)
    if len(top) < max(2, table.width - 1) or len(table) > 2 * table.width:
        return False
    if len(table.row(0)) == table.width and number(table.row(0)[0]) is not None:
        return False
    side = list(table[1:].column(0))
    if _counts_up(top, "V") and _counts_up(side) and len(top) == len(side):
        # R's names for a matrix without any, but also for the columns of an edge list.
        return len(top) > 3 or _is_hollow(replace(table[1:], codes=table.codes[1:, 1:]))
    known = {*side, *map(_r_name, side)}
    is_shared = 2 * len(known.intersection(top)) > len(top)
    cells = table.texts[table.codes[1:TOP_ROWS, 1:TOP_ROWS]].ravel()
    return is_shared and 4 * sum(options.is_sign(c) or fold(c) in _BLANK for c in cells) >= 3 * len(
        cells
    )


def _r_name(label: str) -> str:
    """What R's read.csv makes of a column name."""
    return re.sub(r"[^\w.]", ".", label if re.match(r"[^\W\d_]|\.(?!\d)", label) else "X" + label)


def _is_hollow(cells: Table) -> bool:
    return all(fold(t) in _BLANK or number(t) == 0 for t in cells.texts[cells.codes.diagonal()])


def _is_bare_matrix(cells: Table) -> bool:
    ends = cells.codes[:, :2]
    has_ids = all(text.isdigit() for text in cells.texts[np.unique(ends)])
    if not has_ids:
        # Two or three short rows are more likely a broken edge list, which has its own errors.
        return cells.width > 3 or (cells.width == 3 and not _has_gaps(cells))
    is_simple = (ends[:, 0] != ends[:, 1]).all() and len(np.unique(ends, axis=0)) == len(ends)
    is_unit = all(number(text) in (-1, 0, 1) for text in cells.texts[np.unique(cells.codes)])
    could_be_matrix = cells.width > 2 and (_is_hollow(cells) or is_unit)
    if could_be_matrix and not is_simple:
        return True
    if could_be_matrix or cells.width > 4:
        raise ReadError(
            f"{cells.quote(0)} begins a square table of numbers, which can be an adjacency "
            f"matrix or {len(cells)} edges. {_SETTLE}"
        )
    return False


def _has_gaps(cells: Table) -> bool:
    return not (cells.codes.astype(bool) | np.eye(len(cells), dtype=bool)).all()


def _refuse_oblong(cells: Table) -> None:
    if cells.width <= 3 or not _is_hollow(cells) or len(cells) < 3:
        return
    ends = cells.texts[np.unique(cells.codes[:, :2])]
    if not all(text.isdigit() for text in ends) or set(ends) <= {"0", "1"} or cells.width > 5:
        raise ReadError(
            f"The table looks like an adjacency matrix, but is not square: it has {len(cells):,} "
            f"rows and {cells.width:,} columns. If it is an edge list, pass format='edgelist'."
        )


def read_matrix(table: Table, layout: Layout, options: Options, notes: list[str]) -> Rows:
    """The cells of a matrix that are not zero. Rows send."""
    table = drop_top(table, layout.title, notes)
    body = table[int(layout.top) :]
    codes = body.codes[:, int(layout.side) :]
    top = (_column_labels(table) if layout.side else table.row(0)) if layout.top else None
    side = list(body.column(0)) if layout.side else None
    if top is None and codes.shape[1] == len(codes) - 1:
        # The last column is empty, but for a diagonal that was left blank.
        codes = np.pad(codes, ((0, 0), (0, 1)))
    nodes, columns = _match_labels(top, side, body)
    if not len(nodes) == len(codes) == codes.shape[1]:
        raise ReadError(
            f"An adjacency matrix must be square, but this has {len(codes):,} rows and "
            f"{codes.shape[1]:,} columns of values. If labels were taken for values or the "
            "reverse, pass header=; for an edge list pass format='edgelist'."
        )
    codes, texts = body.distinct(codes)
    keep = np.array([options.vocabulary.value(text) != 0 for text in texts])[codes]
    diagonal = columns, np.arange(len(nodes))
    keep[diagonal] &= np.array([fold(text) not in _BLANK for text in texts])[codes[diagonal]]
    row, column = np.nonzero(keep)
    used, codes = np.unique(codes[row, column], return_inverse=True)
    texts = [texts[i] for i in used]

    def where(cell: int) -> str:
        name = repr(top[column[cell]]) if top else column[cell] + 1 + layout.side
        return f"{body.where(row[cell])}, column {name},"

    if has_lone_dash(texts) and not options.vocabulary.overrides("-"):
        dash = np.array([fold(text) == "-" for text in texts])[codes]
        raise ReadError(
            f"{where(int(np.argmax(dash)))} has a dash off the diagonal, which may be a negative "
            "edge or none. Pass signs={'-': -1} or signs={'-': 0}."
        )
    value = sign_values(codes, texts, where, options)
    numbered = "" if top or side else " without labels, nodes numbered from 0"
    notes.append(f"Adjacency matrix{numbered}: rows send and columns receive.")
    return Rows(nodes, row, columns[column], value)


def _match_labels(
    top: list[str] | None, side: list[str] | None, body: Table
) -> tuple[pd.Index, Array]:
    """The nodes in the order of the rows, and the node of each column."""
    if top and side and set(top) != set(side):
        if _counts_up(side) and len(top) == len(side) and not any(map(is_integer, top)):
            # Row numbers beside named columns, or R's V1, V2, ... above numbered rows.
            is_default = _counts_up(top, "V") or _counts_up(top, "X")
            top, side = (None, side) if is_default else (top, None)
        else:
            restored = {_r_name(label): label for label in side} | {s: s for s in side}
            top = [restored.get(label, label) for label in top]
    cells = [*(side or []), *(top or [])]
    if not cells:
        return pd.RangeIndex(len(body)), np.arange(len(body))
    if side and "" in side:
        raise ReadError(f"{body.quote(side.index(''))} of the matrix has no label.")
    if "" in cells:
        raise ReadError("A column of the matrix has no label.")
    labels = parse_labels(cells)
    rows, columns = (labels[: len(side)], labels[len(side) :]) if side and top else (labels, labels)
    for kind, index in (("rows", rows), ("columns", columns)):
        if not index.is_unique:
            repeated = first_few(index[index.duplicated()].unique())
            raise ReadError(f"Labels are repeated in the {kind} of the matrix: {repeated}.")
    if set(rows) != set(columns):
        raise ReadError(
            "A matrix must be square, with the same labels on rows and columns. Only on rows: "
            f"{first_few(rows[~rows.isin(columns)]) or 'none'}; only on columns: "
            f"{first_few(columns[~columns.isin(rows)]) or 'none'}. "
            "For an edge list pass format='edgelist'."
        )
    return rows, rows.get_indexer(columns)
