"""Edge lists, those of SNAP and KONECT included."""

import re
from dataclasses import replace
from itertools import islice

import numpy as np
import pandas as pd

from sbstats.errors import ReadError, first_few
from sbstats.io.layouts.header import (
    drop_questions,
    refuse_second_header,
    refuse_short,
    split_counts,
    split_header,
)
from sbstats.io.layouts.margins import drop_total_rows
from sbstats.io.layouts.matrix import MATRIX_OR_LIST
from sbstats.io.write import is_own_header, split_own_rows
from sbstats.network.assemble import Rows
from sbstats.network.signs import number
from sbstats.network.spellings import CELL_ERROR, spelling_error
from sbstats.network.table.cells import TOP_ROWS, Table, occurs
from sbstats.network.table.identity import only_on
from sbstats.network.table.options import Options
from sbstats.network.table.roles import Roles, assign
from sbstats.network.table.rows import with_design, with_ends, with_values
from sbstats.numerics.pairs import Array, ObservedPairs, pair_keys
from sbstats.report.remedies import Message, Option

_KONECT = re.compile(r"%\s*(sym|asym|bip)\b\s*(\w*)", re.IGNORECASE)
_COUNTS = re.compile(r"%\s*(\d{1,18})\s+\d+\s+\d+|#\s*Nodes: \d+\s+Edges: (\d{1,18})")


def read_edge_list(
    table: Table, options: Options, notes: list[str], *, is_sure: bool = False
) -> Rows:
    """The rows of a table with one edge in each. Unless that `is_sure`, it may be a matrix."""
    table, declared_nodes = split_counts(table, options, notes)
    header, body = split_header(table, options, notes)
    if not body.codes[-1, :2].all():
        body = drop_total_rows(body, 0, notes)
    for count in (int(x[1] or x[2]) for x in map(_COUNTS.fullmatch, table.comments) if x):
        if count > len(body):
            refuse_short(
                f"A comment on top declares {count:,} edges, but {len(body):,} rows follow", options
            )
    konect = _KONECT.match("".join(body.comments[:1]))
    structure, weights = map(str.lower, konect.groups()) if konect else ("", "")
    roles = assign(header, body, options)
    if structure and not header and body.width > 3 and not options.columns and options.time is None:
        roles.give("time", "position", 3)
    if is_own_header(header):
        roles.give("own", "name", *roles.unused)
    notes.append(f"Edge list{'' if header else ' without a header'}: {roles}. {roles.why}")
    _check_ends(body, roles, options)
    if "uneven" not in options.accept:
        _refuse_uneven(header, body, roles)
    if header and not roles.sign and "spellings" not in options.accept:
        refuse_second_header(body, roles.source, roles.target)
    elif header and max(roles.sign, default=body.width) < body.width:
        body = drop_questions(body, [roles.source, roles.target, *roles.sign], options, notes)
    rows = with_ends(body, roles, notes)
    if structure == "sym" or re.match(r"(?i)#\s*undirected\b", "".join(body.comments[:1])):
        rows = replace(rows, undirected=True)
    if is_own_header(header) and (roles.source, roles.target, roles.sign) == (0, 1, (2,)):
        rows, body = split_own_rows(rows, header, body, notes)
    if not (header or is_sure):
        _refuse_matrix(body, list(map(str, rows.nodes[:100])))
    rows = with_values(rows, body, roles, replace(options, is_part=bool(rows.declared)))
    if weights == "dynamic":
        notes.append("In KONECT's dynamic networks -1 removes an edge, so it counts as 0.")
        rows = replace(rows, value=rows.value.clip(0))
    if rows.declared:
        return rows
    if declared_nodes not in (None, len(rows.nodes)):
        notes.append(
            "Nodes that the first line counts, but no row names: "
            f"{declared_nodes - len(rows.nodes):,}."
        )
    if strays := _words_among_numbers(rows.nodes):
        notes.append(f"The labels are text, since not all are numbers: {first_few(strays)}.")
    if structure:
        options.two_mode = options.two_mode or structure == "bip"
    rows = with_design(rows, body, roles, options, notes)
    if options.by_row:
        n = len(rows.nodes)
        rows = only_on(
            rows, ObservedPairs.everything(n).only(pair_keys(n, rows.source, rows.target))
        )
    return rows


def _check_ends(body: Table, roles: Roles, options: Options) -> None:
    has_breaks = "\n" in "".join(body.texts)
    for role, position in (("source", roles.source), ("target", roles.target)):
        if position >= body.width or not body.codes[:, position].all():
            row = int(np.argmin(body.codes[:, position])) if position < body.width else 0
            text = (
                f"{body.where(row, position)} has no {role}: the cell is empty or the row is "
                "short. "
                "Complete or remove the row; if the columns were split wrongly, pass "
            )
            raise ReadError(Message(text, Option("delimiter"), "."))
        for row, cell in enumerate(body.column(position) if body.letters or has_breaks else ()):
            if CELL_ERROR.fullmatch(cell) and "spellings" not in options.accept:
                raise spelling_error(f"{body.where(row, position)} holds the error {cell}")
            if "\n" in cell and cell[0] != "'" and "uneven" not in options.accept:
                text = (
                    f"{body.where(row, position)} has a {role} of several lines. Remove any stray "
                    "quote, or pass "
                )
                raise ReadError(Message(text, Option("accept", ["uneven"]), "."))


def _refuse_uneven(header: list[str], body: Table, roles: Roles) -> None:
    """A cell too many or too few may have moved the others, as a bare decimal comma does."""
    # A row that ends before its sign is a missing value, which has its own rule.
    sign = max(roles.sign, default=0)
    odd: Array | np.bool_ = np.False_
    lengths = np.where(body.written > sign, body.written, body.width)
    if header and body.width > len(header):
        problem, odd = (
            "has more cells than the header has names",
            body.codes[:, len(header) :].any(axis=1),
        )
    elif lengths.min() < body.width:
        # People leave out the separator before a remark that they do not make.
        last = body.texts[occurs(body, body.width - 1)][:TOP_ROWS]
        is_remark = body.width - 1 > max(sign, 2) and all(number(cell) is None for cell in last)
        lengths = np.minimum(lengths, body.width - is_remark)
        problem, odd = (
            "has another number of cells than most rows",
            lengths != np.argmax(np.bincount(lengths)),
        )
    elif (
        not header
        and roles.reasons["sign"] == "position"
        and 0 < sign < body.width - 1
        and roles.time != sign + 1
    ):
        cells, has_next = body.column(sign), body.codes[:, sign + 1] != 0
        problem = "seems to hold a number that was split at its decimal comma"
        odd = has_next & ((cells == "-0") | (cells == "0").all())
    if odd.any():
        text = (
            f"{body.where(int(np.argmax(odd)))} {problem}. If a number has a decimal comma, or a "
            "label "
            "holds the separator, put it in quotes or save the file with semicolons. If every "
            "cell is in its column, pass "
        )
        raise ReadError(Message(text, Option("accept", ["uneven"]), "."))


def _words_among_numbers(nodes: pd.Index) -> list[str]:
    """A few labels such as NA, where all the others are numbers."""
    if nodes.inferred_type != "string":
        return []
    words = list(islice((label for label in nodes if number(label) is None), 4))
    return words if len(words) < min(4, len(nodes) / 3) else []


def _refuse_matrix(body: Table, cells: list[str]) -> None:
    is_square = len(body) == body.width > 3
    are_signs = (number(cell) in (-1, 0, 1) for cell in cells)
    if (is_square and "-1" in cells) or (len(cells) < len(body) and all(are_signs)):
        problem = f"In an edge list the labels would be {first_few(cells)}, which look like signs. "
        raise ReadError(problem + MATRIX_OR_LIST)
