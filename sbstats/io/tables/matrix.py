"""Adjacency matrices in a table."""

from dataclasses import replace

import numpy as np
import pandas as pd

from sbstats.errors import DataWarning, ReadError, first_few, warn
from sbstats.io.modes import across_modes
from sbstats.io.options import Options
from sbstats.io.tables.header import drop_top, warn_of_header
from sbstats.io.tables.margins import find_margins
from sbstats.io.tables.matrix_layout import (
    BLANK,
    Layout,
    column_labels,
    counts_up,
    may_be_numbered,
    r_name,
)
from sbstats.io.text import names
from sbstats.io.text.label_text import is_integer, parse_labels
from sbstats.io.text.sign_cells import has_lone_dash, sign_values, written_words
from sbstats.io.text.table import Table
from sbstats.network.assemble import Rows
from sbstats.network.signs import fold
from sbstats.numerics.pairs import Array, ObservedPairs
from sbstats.report.remedies import Message, Option


def read_matrix(table: Table, layout: Layout, options: Options, notes: list[str]) -> Rows:
    """The cells of a matrix that are not zero. Rows send."""
    table = drop_top(table, layout.title, notes)
    if not (layout.top or layout.side) and options.header is None and may_be_numbered(table):
        warn_of_header(table, "and the first column may be labels, but were read as edges", True)
    body = table[int(layout.top) :]
    cells = body.columns(int(layout.side))
    top = (column_labels(table) if layout.side else table.row(0)) if layout.top else None
    side = list(body.column(0)) if layout.side else None
    if top is None and cells.width == len(cells) - 1 and not names.is_margin((side or [""])[-1]):
        # The last column is empty, but for a diagonal that was left blank.
        cells = replace(cells, codes=np.pad(cells.codes, ((0, 0), (0, 1))))
    in_rows, in_columns = (~mask for mask in find_margins(cells, top, side, options, notes))
    body, codes = body[in_rows], cells.codes[in_rows][:, in_columns]
    top, side = _without(top, in_columns), _without(side, in_rows)
    nodes, rows, columns = _match_labels(top, side, body, layout.two_mode, options)
    if codes.shape != (len(rows), len(columns)):
        raise ReadError(
            Message(
                f"An adjacency matrix must be square, but this has {len(codes):,} rows and "
                f"{codes.shape[1]:,} columns of values. If labels were taken for values or the "
                "reverse, pass ",
                Option("header"),
                "; for an edge list pass ",
                Option("format", "edgelist"),
                ".",
            )
        )
    codes, texts = body.distinct(codes)
    keep = np.array([options.vocabulary.value(text) != 0 for text in texts])[codes]
    diagonal = np.nonzero(rows[:, None] == columns)
    keep[diagonal] &= np.array([fold(text) not in BLANK for text in texts])[codes[diagonal]]
    row, column = np.nonzero(keep)
    used, codes = np.unique(codes[row, column], return_inverse=True)
    texts = [texts[i] for i in used]

    def where(cell: int) -> str:
        name = repr(top[column[cell]]) if top else column[cell] + 1 + layout.side
        return f"{body.where(row[cell])}, column {name},"

    if has_lone_dash(texts) and not options.vocabulary.overrides("-"):
        dash = np.array([fold(text) == "-" for text in texts])[codes]
        raise ReadError(
            Message(
                f"{where(int(np.argmax(dash)))} has a dash off the diagonal, which may be a "
                "negative edge or none. Pass ",
                Option("signs", {"-": -1}),
                " or ",
                Option("signs", {"-": 0}),
                ".",
            )
        )
    value = sign_values(codes, texts, where, options)
    numbered = "" if top or side else " without labels, nodes numbered from 0"
    notes.append(f"Adjacency matrix{numbered}: rows send and columns receive.")
    words = written_words(codes, texts, options)
    found = Rows(nodes, rows[row], columns[column], value, words=words, from_matrix=True)
    has_row = np.bincount(rows, minlength=len(nodes)) > 0
    if layout.two_mode:
        return across_modes(found, has_row, notes)
    if has_row.all():
        return found
    warn(
        f"Columns without a row are nodes that did not answer: {first_few(nodes[~has_row])}. "
        "Remove any that is no node, or add an empty row for it.",
        DataWarning,
    )
    everyone = np.zeros(len(nodes), dtype=np.intp)
    return replace(found, observed=ObservedPairs(np.where(has_row, 0, -1), everyone))


def _without(labels: list[str] | None, keep: Array) -> list[str] | None:
    dropped = set(np.flatnonzero(~keep))
    return labels and [label for i, label in enumerate(labels) if i not in dropped]


def _match_labels(
    top: list[str] | None, side: list[str] | None, body: Table, two_mode: bool, options: Options
) -> tuple[pd.Index, Array, Array]:
    """The nodes, beginning with those of the rows, and the node of each row and each column."""
    if top and side and set(top) != set(side):
        if counts_up(side) and len(top) == len(side) and not any(map(is_integer, top)):
            # Row numbers beside named columns, or R's V1, V2, ... above numbered rows.
            is_default = counts_up(top, "V") or counts_up(top, "X")
            top, side = (None, side) if is_default else (top, None)
        else:
            restored = {r_name(label): label for label in side} | {s: s for s in side}
            folded = {label.casefold(): label for label in side}
            top = [restored.get(label) or folded.get(label.casefold(), label) for label in top]
    cells = [*(side or []), *(top or [])]
    if not cells:
        return pd.RangeIndex(len(body)), np.arange(len(body)), np.arange(len(body))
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
    only_rows, only_columns = rows[~rows.isin(columns)], columns[~columns.isin(rows)]
    may_be_absent = options.missing == "unobserved" and only_rows.empty
    if not (two_mode or may_be_absent or (only_rows.empty and only_columns.empty)):
        absent = Message("If those did not answer, pass ", Option("missing", "unobserved"), ". ")
        raise ReadError(
            Message(
                "A matrix must be square, with the same labels on rows and columns. Only on rows: "
                f"{first_few(only_rows) or 'none'}; only on columns: "
                f"{first_few(only_columns) or 'none'}. ",
                absent if only_rows.empty else "",
                "For an edge list pass ",
                Option("format", "edgelist"),
                ".",
            )
        )
    nodes = rows.append(only_columns) if len(only_columns) else rows
    return nodes, np.arange(len(rows)), nodes.get_indexer(columns)
