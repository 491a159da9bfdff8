"""Adjacency matrices in a table: telling one, and reading it without its margins."""

import re
from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from sbstats.errors import ReadError, first_few
from sbstats.io.layouts.header import drop_top, unclear_header
from sbstats.io.layouts.margins import (
    BLANK,
    find_margins,
    find_remarks,
    left_out,
    refuse_unnamed_sums,
)
from sbstats.network.assemble import Rows
from sbstats.network.signs import MISSING, fold, number
from sbstats.network.table import names
from sbstats.network.table.cells import TOP_ROWS, Table, is_key
from sbstats.network.table.identity import UNNAMED_MODES, across_modes, prefixed, shared_labels_note
from sbstats.network.table.labels import is_integer, parse_labels
from sbstats.network.table.options import Options
from sbstats.network.table.values import refuse_unclear_direction, sign_values, written_words
from sbstats.numerics.pairs import Array, ObservedPairs
from sbstats.report.remedies import Message, Option

# --------------------------------------------------------------------------------------------------
# Telling an adjacency matrix from an edge list, and finding where its labels are.

MATRIX_OR_LIST = Message(
    "Pass ", Option("format", "matrix"), " or ", Option("format", "edgelist"), "."
)


class Layout(NamedTuple):
    """Whether the first row and the first column hold labels, and the rows of title above."""

    top: bool
    side: bool
    title: int = 0
    two_mode: bool = False


def find_layout(table: Table, options: Options, *, is_matrix: bool) -> Layout | None:
    """How the table is a matrix, or None for an edge list. `is_matrix` is the user's word."""
    if table.width < 2:
        return Layout(False, False) if is_matrix else None
    if options.header is not False:
        if not is_matrix and _is_numbered_edge_list(table):
            return None
        for title in range(min(len(table) - 1, TOP_ROWS if options.header is None else 1)):
            if not _rows_are(table[title:]) and _is_labelled(table[title:], options):
                return Layout(True, True, title)
            if any(map(options.is_sign, table.row(title)[2:])):
                break
        if _is_two_mode(table, options, is_matrix):
            return Layout(True, _has_row_labels(table, options), two_mode=True)
    extra = len(table) - table.width
    is_named = not _all_values(table[:1], 1, options) or counts_up(table.row(0))
    if extra == 1 and len(set(table.codes[0])) == table.width > 3:
        is_named = is_named or _is_hollow(table[1:])
    top = bool(options.header) or (options.header is None and extra >= 0 and is_named)
    side = extra - top == -1
    if top and extra == 0 and table.codes[0, 0] and options.header is None:
        # Without a row of labels the table is square, and a corner cell tells nothing.
        top = side = not _all_values(table[:1], 0, options)
    if is_matrix:
        return Layout(top, side or not _all_values(table[top:], 0, options, stop=1))
    cells = table[top:].columns(int(side))
    if not len(cells) or not _all_values(cells[:TOP_ROWS], 0, options):
        return None
    if len(cells) != cells.width:
        _refuse_oblong(cells)
        return None
    if side:
        has_names = not any(map(options.is_sign, table[top:].column(0)))
        has_numbers = not top and is_key(table, 0) and _is_hollow(cells)
        is_marked = has_names or has_numbers or (top and not table.codes[0, 0])
        if not is_marked and not top:
            _refuse_oblong(table)
        return Layout(top, side) if is_marked and len(cells) > 2 and _is_hollow(cells) else None
    return Layout(top, side) if _is_bare_matrix(cells) else None


def _all_values(table: Table, start: int, options: Options, stop: int | None = None) -> bool:
    texts = table.texts[np.unique(table.codes[:, start:stop])]
    return len(texts) > 0 and all(options.is_sign(t) or fold(t) in BLANK for t in texts)


def counts_up(cells: list[str], prefix: str = "") -> bool:
    cells = cells[1:] if cells[:1] == [""] else cells
    return any(cells == [f"{prefix}{i + first}" for i in range(len(cells))] for first in (0, 1))


def column_labels(table: Table) -> list[str]:
    """The first row without its corner cell, which R's write.table leaves out altogether."""
    top = table.row(0)
    is_cornerless = top[0] and len(top) == table.width - 1
    return top if is_cornerless else top[1:]


def _is_labelled(table: Table, options: Options) -> bool:
    top = column_labels(table)
    if len(top) < max(2, table.width - 1) or len(table) > 2 * table.width:
        return False
    corner = table.row(0)[0] if len(top) < len(table.row(0)) else ""
    if table.codes[0, 0] and not corner and table[1:].written.min() < table.width:
        # R leaves out the corner, but writes every row in full.
        return False
    if corner and (options.is_sign(corner) or fold(corner) in MISSING):
        return may_be_numbered(table) and (bool(options.header) or _is_surely_numbered(table))
    if all(options.is_sign(cell) or fold(cell) in BLANK for cell in top) and not (
        len(set(top)) == len(top) > 2 and all(map(str.isdigit, top))
    ):
        # The first row of a bare matrix, with nothing on the diagonal.
        return False
    side = list(table[1:].column(0))
    if (counts_up(top, "V") or counts_up(top)) and counts_up(side) and len(top) == len(side):
        # What R and pandas call the columns of a matrix without names, but of an edge list too.
        inner = table[1:].columns(1)
        is_plausible = len(top) > 3 or _is_hollow(inner) or _is_unit(inner)
        return is_plausible and any(map(options.is_sign, inner.texts[inner.codes[:, :2]].ravel()))
    known = {name.casefold() for name in [*side, *map(r_name, side)]}
    labels = [name.casefold() for name in top if not names.is_margin(name)]
    if 2 * len(known.intersection(labels)) <= len(labels):
        return False
    cells = table.texts[table.codes[1:TOP_ROWS, 1:TOP_ROWS]].ravel()
    return 4 * sum(options.is_sign(c) or fold(c) in BLANK for c in cells) >= 3 * len(cells)


def may_be_numbered(table: Table) -> bool:
    """Whether the first row and column hold the same distinct numbers, as labels would."""
    if not 3 < len(table) == table.width:
        return False
    top = table.texts[table.codes[0, 1:]]
    are_whole = all(n is not None and n >= 0 and n.is_integer() for n in map(number, top))
    return are_whole and sorted(set(top)) == sorted(table[1:].column(0))


def _is_surely_numbered(table: Table) -> bool:
    """Whether those numbers are too many, too orderly or too large to be one node's values."""
    top = table.row(0)[1:]
    if len(top) > 10 or (len(top) > 3 and counts_up([f"{number(cell):g}" for cell in top])):
        return True
    values = [abs(number(cell) or 0) for cell in table.texts[table.codes[1:, 1:]].ravel()]
    return min(number(cell) or 0 for cell in top) > 2 * max(values)


def labels_first(table: Table, options: Options) -> Table:
    """The table with the column in front that holds the row labels of a matrix, if one does."""
    kinds = [names.kind(title) for title in table.row(0)[:TOP_ROWS]]
    named = [k for k, x in enumerate(kinds) if x in ("judge", "thing") and is_key(table[1:], k)]
    if len(named) == 1 and "sign" not in map(names.role, table.row(0)):
        # A sheet of scores may number its rows before it names them.
        is_numbered = named[0] > 0 and counts_up(list(table[1:].column(0)))
        others = np.delete(np.arange(table.width), [*named, *[0] * is_numbered])
        if _is_two_mode(
            moved := replace(table, codes=table.codes[:, [*named, *others]]), options, False
        ):
            return moved
    if not 3 < len(table) == table.width == len(set(table.codes[0])):
        return table
    top = [text.casefold() for text in table.texts[table.codes[0]]]
    for column in range(1, table.width):
        if not is_key(table[1:TOP_ROWS], column):
            continue
        labels = {text.casefold() for text in table[1:].column(column)}
        if 4 * len(labels.intersection(top) - {""}) < 3 * (len(top) - 1) or top[column] in labels:
            continue
        order = [column, *np.delete(np.arange(table.width), column)]
        moved = replace(table, codes=table.codes[:, order])
        is_named = not all(map(_is_value, [top[column], *labels]))
        if is_named and _all_values(moved[1:TOP_ROWS], 1, options):
            return moved
    return table


def _is_value(text: str) -> bool:
    return number(text) is not None or fold(text) in BLANK


def r_name(label: str) -> str:
    """What R's read.csv makes of a column name."""
    return re.sub(r"[^\w.]", ".", label if re.match(r"[^\W\d_]|\.(?!\d)", label) else "X" + label)


def _is_numbered_edge_list(table: Table) -> bool:
    """Whether pandas numbered the rows and columns of a frame that is too long for a matrix."""
    top, ends = table.row(0), table[1:].columns(1, 3)
    if top[0] or not counts_up(top) or len(table) == table.width:
        return False
    texts = ends.texts[np.unique(ends.codes[:TOP_ROWS])]
    has_ids = all(map(str.isdigit, texts)) and len(texts) > 2 and not _is_hollow(ends)
    return has_ids and not names.is_margin(table.texts[table.codes[-1, 0]])


def _is_two_mode(table: Table, options: Options, is_matrix: bool) -> bool:
    """Whether rows and columns have labels of their own, with only values between them."""
    corner, *top = table.row(0)
    if (
        len(table) < 3
        or len(top) != table.width - 1
        or table.width < 3
        or options.two_mode is False
    ):
        return False
    if options.two_mode and is_matrix:
        return not options.is_sign(corner)
    body, side = table[1:], table[1:TOP_ROWS].column(0)
    scores = [
        k
        for k in range(1, min(table.width, TOP_ROWS))
        if _all_values(body[:TOP_ROWS], k, options, k + 1)
    ]
    if 2 * len(scores) <= min(len(top), TOP_ROWS) or options.is_sign(corner):
        return False
    if (
        _rows_are(table)
        and is_key(body[: len(body) - (not body.codes[-1, 0])], 0)
        and "sign" not in map(names.role, top)
    ):
        return True
    if any(number(cell) is not None for cell in top) or set(top) & set(side):
        return False
    if is_matrix or not corner:
        return not any(map(options.is_sign, side)) or options.transpose is not None
    is_wide = (len(scores) > 2 and len(names.series_of(top)) < 2) or any(
        (number(cell) or 0) < 0 for cell in set(body.column(1))
    )
    if (
        is_wide
        and is_key(body, 0)
        and not any([*map(options.is_sign, side), *map(names.role, top)])
    ):
        text = f"{table.where(0)} may head a sheet of scores. If its rows rate its columns, pass "
        ways = (
            Option("transpose", False),
            "; if its columns rate its rows, pass ",
            Option("transpose", True),
        )
        raise ReadError(
            Message(text, *ways, ". For an edge list, pass ", Option("format", "edgelist"), ".")
        )
    return False


def _rows_are(table: Table) -> str | None:
    """Whether the rows are the "source" or the "target", if the corner or the labels say so."""
    corner, *top = table.row(0)[:TOP_ROWS]
    ends = {"judge": "source"} | dict.fromkeys(("thing", "item", "candidate"), "target")

    def end_of(labels: Iterable[str]) -> str | None:
        found = [ends.get(names.kind_of_label(x) or "") for x in labels if not names.is_margin(x)]
        return next((x for x in ends.values() if 2 * found.count(x) > len(found)), None)

    in_rows = end_of(re.split(r"\s*[/\\]\s*", corner)[:1]) or end_of(table[1:TOP_ROWS].column(0))
    in_columns = end_of(top)
    if in_rows == in_columns or (
        not in_columns
        and {*top} & {*table[1:TOP_ROWS].column(0)}
        and not all(map(str.isdigit, top))
    ):
        return None
    return in_rows or ("target" if in_columns == "source" else "source")


def _has_row_labels(table: Table, options: Options) -> bool:
    """Whether the first column of a sheet of scores holds labels, or is a column of scores."""
    corner, side = table.row(0)[0], list(table[1:].column(0))
    is_named = names.is_row_name(corner) or names.kind(corner) or names.role(corner)
    if is_named or counts_up(side) or not _all_values(table[1:], 0, options, 1):
        return True
    scores = options.vocabulary.read(table.texts[np.unique(table.codes[1:, 1:])]).value
    own = options.vocabulary.read(side).value
    return is_key(table[1:], 0) and bool(np.nanmin(own) > np.nanmax(scores))


def _is_hollow(cells: Table) -> bool:
    return all(fold(t) in BLANK or number(t) == 0 for t in cells.texts[cells.codes.diagonal()])


def _is_unit(cells: Table) -> bool:
    return all(number(text) in (-1, 0, 1) for text in cells.texts[np.unique(cells.codes)])


def _is_bare_matrix(cells: Table) -> bool:
    ends = cells.codes[:, :2]
    has_ids = all(text.isdigit() for text in cells.texts[np.unique(ends)])
    if not has_ids:
        outer = cells.texts[np.unique(cells.codes[:, ::2])]
        if cells.width == 3 and all(map(is_integer, outer)) and min(map(int, outer)) > 0:
            # Numbered nodes with the sign between them.
            return False
        # Two or three short rows are more likely a broken edge list, which has its own errors.
        return cells.width > 3 or (cells.width == 3 and not _has_gaps(cells))
    is_simple = (ends[:, 0] != ends[:, 1]).all() and len(np.unique(ends, axis=0)) == len(ends)
    could_be_matrix = cells.width > 2 and (_is_hollow(cells) or _is_unit(cells))
    if (could_be_matrix or cells.width > 10) and not is_simple:
        return True
    if could_be_matrix or cells.width > 4:
        raise ReadError(
            f"{cells.where(0)} begins a square table of numbers, which can be an adjacency "
            f"matrix or {len(cells)} edges. " + MATRIX_OR_LIST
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
            Message(
                "The table looks like an adjacency matrix, but is not square: it has "
                f"{len(cells):,} rows and {cells.width:,} columns. If it is an edge list, pass ",
                Option("format", "edgelist"),
                ".",
            )
        )


# --------------------------------------------------------------------------------------------------
# Adjacency matrices in a table.


def read_matrix(table: Table, layout: Layout, options: Options, notes: list[str]) -> Rows:
    """The cells of a matrix. Its zeros are left out, unless they are known to be ratings."""
    table = drop_top(table, layout.title, notes)
    is_turned = options.transpose
    if is_turned is None:
        corner = re.split(r"\s*[/\\]\s*", table.row(0)[0])[0] if layout.top and layout.side else ""
        is_turned = names.role(corner) == "target" or (
            layout.two_mode and _rows_are(table) == "target"
        )
    if not (layout.top or layout.side) and options.header is None and may_be_numbered(table):
        raise unclear_header(table, "and the first column may be labels")
    body = table[int(layout.top) :]
    cells = body.columns(int(layout.side))
    top = (column_labels(table) if layout.side else table.row(0)) if layout.top else None
    side = list(body.column(0)) if layout.side else None
    if top is None and cells.width == len(cells) - 1 and not names.is_margin((side or [""])[-1]):
        # The last column is empty, but for a diagonal that was left blank.
        cells = replace(cells, codes=np.pad(cells.codes, ((0, 0), (0, 1))))
    in_rows, in_columns = (~mask for mask in find_margins(cells, top, side, options, notes))
    if top and (side or layout.two_mode):
        in_columns &= ~find_remarks(cells, top, side or [], options, notes, layout.two_mode)
    if layout.two_mode:
        # A row without any score, such as a last line of thanks, is nobody.
        in_rows &= cells.codes.any(axis=1)
        for keep, labels in ((in_rows, side or []), (in_columns, top or [])):
            keep[: len(labels)] &= ~left_out(labels, keep, options)
    body, codes = body[in_rows], cells.codes[in_rows][:, in_columns]
    top, side = _without(top, in_columns), _without(side, in_rows)
    modes = UNNAMED_MODES[:: -1 if is_turned else 1]
    if top and (layout.two_mode or (options.two_mode and side)):
        layout = layout._replace(two_mode=True)
        side = side or prefixed(["row"] * len(body), range(1, len(body) + 1))
        if set(top) & set(side):
            notes.append(shared_labels_note(modes))
            side, top = (
                prefixed([mode] * len(x), x) for mode, x in zip(modes, (side, top), strict=True)
            )
    nodes, rows, columns = _match_labels(top, side, body, layout.two_mode, options)
    if layout.two_mode:
        refuse_unnamed_sums(body.texts, codes, side or [], top or [], options)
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
    read = options.vocabulary.read(texts)
    # Where a judge leaves cells empty, those were not observed, and a 0 is a score.
    has_gaps = layout.two_mode and read.missing.any()
    if has_gaps and options.missing == "error":
        options.missing = "unobserved"
    has_zeros = (has_gaps and options.missing == "unobserved") or options.vocabulary.overrides(0)
    keep, diagonal = ((read.value != 0) | has_zeros)[codes], np.nonzero(rows[:, None] == columns)
    is_filled = np.array([fold(text) not in BLANK and number(text) != 0 for text in texts])
    keep[diagonal] &= is_filled[codes[diagonal]]
    row, column = np.nonzero(keep)
    used, codes = np.unique(codes[row, column], return_inverse=True)
    texts = [texts[i] for i in used]

    def where(cell: int) -> str:
        name = repr(top[column[cell]]) if top else column[cell] + 1 + layout.side
        return f"{body.where(row[cell])}, column {name},"

    value = sign_values(codes, texts, where, options, is_matrix=True)
    numbered = "" if top or side else " without labels, nodes numbered from 0"
    ends = ("rows", "columns")[:: -1 if is_turned else 1]
    notes.append(f"Adjacency matrix{numbered}: {ends[0]} send and {ends[1]} receive.")
    source, target = (rows[row], columns[column])[:: -1 if is_turned else 1]
    words = written_words(codes, texts, options)
    found = Rows(nodes, source, target, value, words=words, from_matrix=not has_zeros)
    refuse_unclear_direction(found, "", body.where, options)
    has_row = np.bincount(columns if is_turned else rows, minlength=len(nodes)) > 0
    if layout.two_mode:
        return across_modes(found, has_row, notes)
    if has_row.all():
        return found
    notes.append(
        f"Columns without a row are nodes that did not answer: {first_few(nodes[~has_row])}."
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
        if (
            counts_up(side)
            and len(top) == len(side)
            and not two_mode
            and not any(map(is_integer, top))
        ):
            # Row numbers beside named columns, or R's V1, V2, ... above numbered rows.
            is_default = counts_up(top, "V") or counts_up(top, "X")
            top, side = (None, side) if is_default else (top, None)
        elif not two_mode:
            restored = {r_name(label): label for label in side} | {s: s for s in side}
            folded = {label.casefold(): label for label in side}
            top = [restored.get(label) or folded.get(label.casefold(), label) for label in top]
    cells = [*(side or []), *(top or [])]
    if not cells:
        return pd.RangeIndex(len(body)), np.arange(len(body)), np.arange(len(body))
    if side and "" in side:
        raise ReadError(
            f"{body.where(side.index(''))} of the matrix has no label. Call it Total if it holds "
            "totals."
        )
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
