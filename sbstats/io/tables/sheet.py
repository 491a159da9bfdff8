"""Nomination sheets and adjacency lists: a node on each row, and then those that it chose."""

from dataclasses import replace

import numpy as np
import pandas as pd

from sbstats.errors import DataWarning, NetworkError, ReadError, first_few, warn
from sbstats.io.options import Options
from sbstats.io.tables.evidence import holds_labels, is_key, occurs, overlap
from sbstats.io.tables.groups import with_groups
from sbstats.io.tables.header import drop_top
from sbstats.io.tables.headings import below_header, drop_questions, without_repeats
from sbstats.io.tables.margins import drop_total_rows
from sbstats.io.tables.nominees import NOBODY, names_in, one_name_in_each_cell
from sbstats.io.tables.other_layouts import example_signs
from sbstats.io.tables.roles import locate
from sbstats.io.text import names
from sbstats.io.text.table import Table
from sbstats.network.assemble import Rows
from sbstats.network.convert import nomination_rows
from sbstats.network.labels import as_index
from sbstats.network.signs import fold, number
from sbstats.network.time.times import time_column
from sbstats.numerics.pairs import Array
from sbstats.report.remedies import Message, Option, message_of

_EDGE_COLUMNS = ("sign", "weight", "rating", "value", "valence")
_TITLE_ROWS, _MAX_COLUMNS = 10, 300


def find_sheet(table: Table, options: Options) -> int | None:
    """The position of a header with two or more columns of nominations, or None."""
    if (
        options.header is False
        or set(options.columns) - {"source", "within"}
        or options.sign is False
    ):
        return None
    for start in range(min(len(table) - 1, _TITLE_ROWS if options.header is None else 1)):
        header = table.row(start)[:_MAX_COLUMNS]
        if start and np.count_nonzero(table.codes[start - 1]) >= table.width - 1 > 2:
            # A full row above is no title, so this one belongs to the data.
            return None
        columns = _telling(header, options)
        if len(columns) < 2 or names.is_header(header):
            continue
        body = without_repeats(table[start:])[1:]
        if not _is_heading(header, body, table.codes[start, columns]):
            continue
        node, share = _respondent(header, body, columns, options)
        # Ratings on a short scale pass for numbered nominees, but often equal their respondent.
        has_loops = (body.codes[:, columns] == body.codes[:, [node]]).any()
        has_names = any(number(cell) is None for cell in body[:50].column(columns[0]) if cell)
        # Respondents recur in each wave or class, and then no other column holds the targets.
        others = set(range(min(len(header), body.width))) - {node, *columns}
        has_parts = time_column(header) is not None or (
            share > 0.9 and max((overlap(body, node, i) for i in others), default=1) <= 0.5
        )
        if share >= 0.5 and (is_key(body, node) or has_names or (has_parts and not has_loops)):
            return start
    return None


def _is_heading(header: list[str], body: Table, titles: Array) -> bool:
    """Whether a row names columns of nominations, unlike a row of words such as "trust"."""
    if any(names.plain(name) in _EDGE_COLUMNS or number(name) is not None for name in header):
        return False
    return len(body) > 0 and not np.isin(body.codes, titles).any()


def begins_with_node(table: Table) -> bool:
    """Whether the first cell is a label. Alone on its line it is then no title."""
    first = table.codes[0, 0]
    return bool(first) and (table.texts[first].isdigit() or bool((table.codes[1:] == first).any()))


def read_sheet(table: Table, start: int | None, options: Options, notes: list[str]) -> Rows:
    """The nominations below the header at `start`. With None, a header may or may not be on top."""
    table = drop_top(table, start or 0, notes)
    has_header = options.header is not False and (
        start is not None or options.header is not None or _begins_with_header(table)
    )
    header, body = (table.row(0), below_header(table, notes)) if has_header else ([], table)
    if not len(body):
        raise ReadError(f"{table.quote(0)} is a header, and there are no nominations below it.")
    if header and body.width > len(header):
        header = _with_row_names(header, body, table.written[0])
    signs = _polarities(header, options)
    node, _ = _respondent(header, body, _telling(header, options), options)
    if signs:
        body = drop_questions(body, [node, *signs], options, notes)
    body = drop_total_rows(body, node, notes)
    if not body.codes[:, node].all():
        raise ReadError(f"{body.quote(int(np.argmin(body.codes[:, node])))} has no respondent.")
    group = None if options.within is None else locate("within", options.within, header, body)
    if header:
        signs = _with_unnamed(header, body, node, signs, options)
        notes.append(_describe(header, node, signs, group))
    else:
        signs = dict.fromkeys((i for i in range(body.width) if i not in (node, group)), 1)
        notes.append("Adjacency list: each row is a node and those it chose, all positive.")
    frame, (liked, disliked) = one_name_in_each_cell(body, node, signs, options)
    # A sheet's empty row may be an absence, while an adjacency list is complete.
    missing = (None if header else "skip") if options.missing == "error" else options.missing
    is_complete = not header and missing == "skip"
    everyone = as_index(pd.unique(frame.to_numpy().ravel())).dropna() if is_complete else None
    nodes = None if everyone is None else as_index(everyone.tolist()).sort_values()
    remarks = [] if is_complete else notes
    try:
        rows = nomination_rows(frame, "node", liked, disliked, nodes, missing, remarks)
    except NetworkError as error:
        raise ReadError(message_of(error)) from None
    rows = replace(rows, observed=None) if is_complete else rows
    return (
        rows
        if group is None
        else with_groups(rows, body, group, rows.nodes.get_indexer(frame["node"]))
    )


def _polarities(header: list[str], options: Options) -> dict[int, int]:
    """The sign of each column that has one, from ``signs=`` or else from its name."""
    vocabulary = options.vocabulary
    signs = [
        (vocabulary.value(name) or 0) if vocabulary.overrides(name) else names.nomination_sign(name)
        for name in header
    ]
    return {i: int(np.sign(sign)) for i, sign in enumerate(signs) if abs(sign) > 0}


def _telling(header: list[str], options: Options) -> list[int]:
    """The columns that have a sign, or whose name at least hints at one."""
    hinting = (i for i, name in enumerate(header) if names.polarity(name))
    return sorted({*_polarities(header, options), *hinting})


def _respondent(
    header: list[str], body: Table, columns: list[int], options: Options
) -> tuple[int, float]:
    """The column of respondents, and the share of the nominees that it holds."""
    others = [i for i, name in enumerate(header) if i not in columns and not names.is_aside(name)]
    if options.source is not None:
        others = [locate("source", options.source, header, body)]
    # Row numbers come last, since they cover numbered nominees by accident.
    others.sort(key=lambda i: not header or names.plain(header[i]) in ("", "row", "index"))
    cells = body.texts[body.sample(200).codes[:, columns]].ravel()

    def share(column: int) -> float:
        known = set(body.texts[occurs(body, column)])
        named = [name for cell in cells for name in names_in(cell, known)]
        return sum(name in known for name in named) / max(len(named), 1)

    shares = {column: share(column) for column in others}
    if not columns and header and options.source is None:
        return next((i for i in others if is_key(body, i)), 0), 0.0
    return max(shares.items(), key=lambda item: item[1], default=(0, 0.0))


def _begins_with_header(table: Table) -> bool:
    """Whether the first row holds words that the rows below do not."""
    first = np.trim_zeros(table.codes[0], "b")
    are_words = all(number(cell) is None for cell in table.row(0))
    return len(table) > 1 and are_words and not np.isin(first[first > 0], table.codes[1:]).any()


def _with_row_names(header: list[str], body: Table, written: int) -> list[str]:
    if len(header) == written == body.width - 1 and body.codes[:, -1].all():
        return ["", *header]
    row = int(np.argmax(body.codes[:, len(header) :].any(axis=1)))
    raise ReadError(
        f"{body.quote(row)} has more cells than the header has names. Give each nomination a "
        "column with a name, or put a list of them in quotes."
    )


def _with_unnamed(
    header: list[str], body: Table, node: int, signs: dict[int, int], options: Options
) -> dict[int, int]:
    """The columns of nominations; those whose name gives no sign are refused or warned of."""
    telling = [i for i in _telling(header, options) if i != node and _holds_nominees(body, i, node)]
    signs = {
        i: signs[i]
        for i in telling
        if i in signs and (options.vocabulary.overrides(header[i]) or not _is_scale(body, i, node))
    }
    unnamed = [
        i
        for i, name in enumerate(header)
        if i not in (node, *signs)
        and not (names.is_aside(name) or options.vocabulary.overrides(name))
        and (i in telling or holds_labels(body, i, node, node))
    ]
    if options.sign is False:
        return dict.fromkeys([*signs, *unnamed], 1)
    titles = [header[i] for i in unnamed or range(node + 1, len(header))]
    if not signs:
        raise ReadError(
            Message(
                "The names of the columns do not say whom each respondent likes or dislikes. Give "
                "each 1 or -1, or 0 to leave it out, with ",
                example_signs(titles),
                ".",
            )
        )
    if unnamed:
        warn(
            Message(
                f"Columns that may hold nominations were left out: {first_few(titles)}. Confirm "
                "that with ",
                Option("signs", dict.fromkeys(titles, 0)),
                ", or give 1 or -1 to those that say whom the respondent likes or dislikes.",
            ),
            DataWarning,
        )
    return signs


def _is_scale(body: Table, column: int, node: int) -> bool:
    """Whether a well-filled column keeps to the lowest of many numbers, as a count does."""
    values = [number(cell) for cell in body.column(column) if fold(cell) not in NOBODY]
    highest = max((np.inf if value is None else value for value in values), default=np.inf)
    return len(values) >= 10 and 2 * highest < occurs(body, node).sum() and highest <= 10


def _holds_nominees(body: Table, column: int, node: int) -> bool:
    """Whether a column with a telling name holds labels, unlike a count of friends beside names."""
    are_numbers = [
        all(number(cell) is not None or fold(cell) in NOBODY for cell in body.column(i))
        for i in (column, node)
    ]
    has_numbers = any(number(cell) for cell in body.column(column))
    is_foreign = not (occurs(body, column) & occurs(body, node)).any()
    return not (are_numbers == [True, False] and has_numbers and is_foreign)


def _describe(header: list[str], node: int, signs: dict[int, int], group: int | None) -> str:
    parts = [f"respondents are {header[node]!r}"]
    for side, word in ((1, "positive"), (-1, "negative")):
        if columns := [header[i] for i in signs if signs[i] == side]:
            parts.append(f"{word}: {first_few(columns)}")
    unused = [name for i, name in enumerate(header) if i not in (node, group, *signs)]
    ignored = f" Ignored: {first_few(unused, 3)}." if unused else ""
    return f"Nomination sheet: {'; '.join(parts)}.{ignored}"
