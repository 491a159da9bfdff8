"""Edge lists, those of SNAP and KONECT included."""

import re
from dataclasses import replace
from itertools import islice

import numpy as np
import pandas as pd

from sbstats.errors import DataWarning, ReadError, first_few, warn
from sbstats.io.layouts.header import (
    drop_questions,
    split_counts,
    split_header,
    warn_of_second_header,
)
from sbstats.io.layouts.matrix import drop_total_rows
from sbstats.io.write import is_own_header, split_own_rows
from sbstats.network.assemble import Rows
from sbstats.network.signs import number
from sbstats.network.table.cells import TOP_ROWS, Table, holds_times
from sbstats.network.table.options import Options
from sbstats.network.table.roles import Roles, assign, locate
from sbstats.network.table.rows import with_ends, with_identities, with_values
from sbstats.numerics.pairs import ObservedPairs, pair_keys
from sbstats.report.remedies import Message, Option

_KONECT = re.compile(r"%\s*(sym|asym|bip)\b", re.IGNORECASE)


def read_edge_list(table: Table, options: Options, notes: list[str]) -> Rows:
    """The rows of a table with one edge in each."""
    table, declared_nodes = split_counts(table, options, notes)
    header, body = split_header(table, options, notes)
    if not body.codes[-1, :2].all():
        body = drop_total_rows(body, 0, notes)
    konect = _KONECT.match("".join(body.comments[:1]))
    structure = konect[1].lower() if konect else None
    roles = assign(header, body, options)
    if structure and not header and body.width > 3 and not options.columns and options.time is None:
        roles.give("time", "position", 3)
    if is_own_header(header):
        roles.give("own", "name", *roles.unused)
    kept = {locate(*chosen, header, body) for chosen in options.kept}
    unused = [roles.name(i) for i in roles.unused if i not in kept]
    more = f" and {len(unused) - 3} more" if len(unused) > 3 else ""
    ignored = f" Ignored: {', '.join(unused[:3])}{more}." if unused else ""
    notes.append(f"Edge list{'' if header else ' without a header'}: {roles}.{ignored} {roles.why}")
    if not header and roles.time is None and options.time is None:
        _note_times(body[:TOP_ROWS], roles, notes)
    _check_rows(header, body, roles)
    if header and not roles.sign:
        warn_of_second_header(body, roles.source, roles.target)
    elif header and max(roles.sign) < body.width:
        body = drop_questions(body, [roles.source, roles.target, *roles.sign], options, notes)
    rows = with_ends(body, roles, notes)
    if structure == "sym" or re.match(r"(?i)#\s*undirected\b", "".join(body.comments[:1])):
        rows = replace(rows, undirected=True)
    if is_own_header(header) and (roles.source, roles.target, roles.sign) == (0, 1, (2,)):
        rows, body = split_own_rows(rows, header, body, notes)
    rows = with_values(rows, body, roles, options)
    if not header:
        _warn_of_split_numbers(body, roles.sign)
        _warn_of_matrix(body, list(map(str, rows.nodes[:100])))
    if strays := _words_among_numbers(rows.nodes):
        notes.append(f"The labels are text, since not all are numbers: {first_few(strays)}.")
    if structure == "bip":
        options.two_mode, roles.header = True, []
    rows = with_identities(rows, body, roles, options, notes)
    _check_declared(table.comments, len(body), declared_nodes, rows.nodes)
    if options.by_row:
        n = len(rows.nodes)
        known = ObservedPairs.everything(n) if rows.observed is None else rows.observed
        rows = replace(rows, observed=known.only(pair_keys(n, rows.source, rows.target)))
    return rows


def _note_times(top: Table, roles: Roles, notes: list[str]) -> None:
    """Name the option for an ignored column of times, since it counts from 0 and notes from 1."""
    for i in roles.unused:
        if top.codes[0, i] and holds_times(top, i):
            notes.append(Message(f"To keep column {i + 1} as times, pass ", Option("time", i), "."))
            return


def _check_rows(header: list[str], body: Table, columns: Roles) -> None:
    for role, position in (("source", columns.source), ("target", columns.target)):
        if position >= body.width or not body.codes[:, position].all():
            row = int(np.argmin(body.codes[:, position]))
            raise ReadError(
                Message(
                    f"{body.where(row)} has no {role}: the cell is empty or the row is short. "
                    "Complete or remove the row; if the columns were split wrongly, pass ",
                    Option("delimiter"),
                    ".",
                )
            )
    advice = "If a label or a number holds the separator, put it in quotes."
    if header and body.width > len(header):
        row = int(np.argmax(body.codes[:, len(header) :].any(axis=1)))
        warn(
            f"{body.where(row)} has more cells than the header has names, and the rest was "
            f"ignored. {advice}",
            DataWarning,
        )
        return
    # A row that ends before its sign is a missing value, which has its own rule.
    kept = np.flatnonzero(body.written > max(columns.sign, default=0))
    lengths = body.written[kept]
    if len(kept) and lengths.min() < lengths.max():
        usual = int(np.argmax(np.bincount(lengths)))
        odd = kept[lengths != usual]
        warn(
            f"Rows of uneven length: {len(odd):,}. {body.where(odd[0])} has "
            f"{body.written[odd[0]]} cells, and most rows have {usual}. Check that no cell has "
            f"slipped into another column. {advice}",
            DataWarning,
        )


def _words_among_numbers(nodes: pd.Index) -> list[str]:
    """A few labels such as NA, where all the others are numbers."""
    if nodes.inferred_type != "string":
        return []
    words = list(islice((label for label in nodes if number(label) is None), 4))
    return words if len(words) < min(4, len(nodes) / 3) else []


def _warn_of_split_numbers(body: Table, sign: tuple[int, ...]) -> None:
    if not sign or sign[0] + 1 >= body.width:
        return
    sample = body.sample()
    is_split = (sample.column(sign[0]) == "-0") & (sample.codes[:, sign[0] + 1] != 0)
    if is_split.any():
        warn(
            f"{sample.where(int(np.argmax(is_split)))} seems to hold a number that was split at "
            "its decimal comma. Only whole parts were read, so values between -1 and 1 are no "
            "edges. Put the numbers in quotes, or write them with points.",
            DataWarning,
        )


def _warn_of_matrix(body: Table, cells: list[str]) -> None:
    is_square = len(body) == body.width > 3
    are_signs = (number(cell) in (-1, 0, 1) for cell in cells)
    if (is_square and "-1" in cells) or (len(cells) < len(body) and all(are_signs)):
        warn(
            Message(
                f"The file was read as an edge list, but its labels ({first_few(cells)}) look "
                "like signs. If it is an adjacency matrix, pass ",
                Option("format", "matrix"),
                ".",
            ),
            DataWarning,
        )


def _check_declared(comments: tuple[str, ...], found: int, n: int | None, nodes: pd.Index) -> None:
    for comment in comments:
        declared = re.fullmatch(
            r"%\s*(\d{1,18})\s+\d+\s+\d+|#\s*Nodes: \d+\s+Edges: (\d{1,18})", comment
        )
        if declared and found < int(declared[1] or declared[2]):
            warn(
                f"The comment {comment!r} declares more edges than the {found:,} rows that "
                "follow. The file may be cut short.",
                DataWarning,
            )
    if n is not None and n != len(nodes):
        warn(
            f"The first line declares {n:,} nodes, but the rows name {len(nodes):,}. To keep a "
            "node without edges, add a row that joins it to itself with the value 0.",
            DataWarning,
        )
