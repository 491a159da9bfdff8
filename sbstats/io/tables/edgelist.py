"""Edge lists, those of SNAP and KONECT included."""

import re
from dataclasses import replace
from itertools import islice

import numpy as np
import pandas as pd

from sbstats.errors import DataWarning, ReadError, first_few, warn
from sbstats.io.modes import across_modes, two_mode_nodes
from sbstats.io.options import Options
from sbstats.io.tables.evidence import holds_times
from sbstats.io.tables.groups import with_groups
from sbstats.io.tables.header import split_counts, split_header
from sbstats.io.tables.headings import drop_questions, warn_of_second_header
from sbstats.io.tables.margins import drop_total_rows
from sbstats.io.tables.own_columns import is_own_header, split_own_rows
from sbstats.io.tables.roles import Columns, choose_columns
from sbstats.io.tables.sign_column import describe_sign, read_sign
from sbstats.io.text.label_text import sorted_nodes
from sbstats.io.text.table import TOP_ROWS, Table
from sbstats.network.assemble import Rows
from sbstats.network.signs import number
from sbstats.network.time.times import Times
from sbstats.numerics.pairs import Array
from sbstats.report.remedies import Message, Option

_KONECT = re.compile(r"%\s*(sym|asym|bip)\b", re.IGNORECASE)
_DIRECTIONS = {"directed": False, "undirected": True, "mutual": True}


def read_edge_list(table: Table, options: Options, notes: list[str]) -> Rows:
    """The rows of a table with one edge in each."""
    table, declared_nodes = split_counts(table, options, notes)
    header, body = split_header(table, options, notes)
    if not body.codes[-1, :2].all():
        body = drop_total_rows(body, 0, notes)
    konect = _KONECT.match("".join(body.comments[:1]))
    structure = konect[1].lower() if konect else None
    direction = _direction_column(header, body)
    columns = choose_columns(header, body, options, taken=set(direction))
    if structure and not header and body.width > 3 and not options.columns and options.time is None:
        columns = columns._replace(time=3)
    notes.append(_describe(header, columns, body.width, set(direction)))
    if not header and columns.time is None and options.time is None:
        _note_times(body[:TOP_ROWS], columns, notes)
    _check_rows(header, body, columns)
    if header and not columns.sign:
        warn_of_second_header(body, columns.source, columns.target)
    elif header and max(columns.sign) < body.width:
        body = drop_questions(body, [columns.source, columns.target, *columns.sign], options, notes)
    codes, cells = body.distinct(body.codes.T[[columns.source, columns.target]])
    if structure == "bip":
        nodes, source, target = two_mode_nodes(codes, cells, ("left", "right"), notes)
    else:
        nodes, position = sorted_nodes(cells)
        source, target = position[codes]
    undirected = _undirected(body, direction, structure)
    rows = Rows(nodes, source, target, np.ones(len(body)), undirected)
    if structure == "bip":
        is_left = np.bincount(source, minlength=len(nodes)) > 0
        rows = across_modes(rows, is_left, notes)
    elif is_own_header(header) and columns[:3] == (0, 1, (2,)):
        rows, body = split_own_rows(rows, header, body, notes)
    value, words = read_sign(body, columns.sign, header, body.quote, options)
    if not header:
        _warn_of_split_numbers(body, columns.sign)
        _warn_of_matrix(body, cells)
    if strays := _words_among_numbers(nodes):
        notes.append(f"The labels are text, since not all are numbers: {first_few(strays)}.")
    _check_declared(table.comments, len(body), declared_nodes, nodes)
    rows = replace(rows, value=value, words=words, times=_times(header, body, columns, options))
    if len(columns.sign) == 1 and columns.sign[0] < len(header):
        rows = replace(rows, value_name=header[columns.sign[0]])
    return rows if columns.group is None else with_groups(rows, body, columns.group, rows.source)


def _name(header: list[str], position: int) -> str:
    has_name = position < len(header) and header[position]
    return repr(header[position]) if has_name else f"column {position + 1}"


def _describe(header: list[str], columns: Columns, width: int, taken: set[int]) -> str:
    parts = [
        f"source is {_name(header, columns.source)}",
        f"target is {_name(header, columns.target)}",
        describe_sign([_name(header, i) for i in columns.sign]),
        *([] if columns.time is None else [f"time is {_name(header, columns.time)}"]),
    ]
    used = {columns.source, columns.target, *columns.sign, columns.time, columns.group, *taken}
    unused = [_name(header, i) for i in range(width) if i not in used]
    more = f" and {len(unused) - 3} more" if len(unused) > 3 else ""
    ignored = f" Ignored: {', '.join(unused[:3])}{more}." if unused else ""
    text = f"Edge list{'' if header else ' without a header'}: {', '.join(parts)}."
    return text if is_own_header(header) else text + ignored


def _note_times(top: Table, columns: Columns, notes: list[str]) -> None:
    """Name the option for an ignored column of times, since it counts from 0 and notes from 1."""
    used = (columns.source, columns.target, *columns.sign, columns.group)
    for i in range(top.width):
        if i not in used and top.codes[0, i] and holds_times(top, i):
            notes.append(Message(f"To keep column {i + 1} as times, pass ", Option("time", i), "."))
            return


def _check_rows(header: list[str], body: Table, columns: Columns) -> None:
    for role, position in (("source", columns.source), ("target", columns.target)):
        if position >= body.width or not body.codes[:, position].all():
            row = int(np.argmin(body.codes[:, position]))
            raise ReadError(
                Message(
                    f"{body.quote(row)} has no {role}: the cell is empty or the row is short. "
                    "Complete or remove the row; if the columns were split wrongly, pass ",
                    Option("delimiter"),
                    ".",
                )
            )
    advice = "If a label or a number holds the separator, put it in quotes."
    if header and body.width > len(header):
        row = int(np.argmax(body.codes[:, len(header) :].any(axis=1)))
        warn(
            f"{body.quote(row)} has more cells than the header has names, and the rest was "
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
            f"Rows of uneven length: {len(odd):,}. {body.quote(odd[0])} has "
            f"{body.written[odd[0]]} cells, and most rows have {usual}. Check that no cell has "
            f"slipped into another column. {advice}",
            DataWarning,
        )


def _times(header: list[str], body: Table, columns: Columns, options: Options) -> Times | None:
    if columns.time is None:
        return None
    codes, cells = body.distinct(body.codes[:, columns.time])
    if not any(cells) and "time" not in options.columns:
        return None
    name = header[columns.time] if columns.time < len(header) else f"column {columns.time + 1}"
    return Times.of(cells, name, is_named="time" in options.columns, codes=codes)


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
            f"{sample.quote(int(np.argmax(is_split)))} seems to hold a number that was split at "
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


def _direction_column(header: list[str], body: Table) -> list[int]:
    """The column in which Gephi marks each row as directed or not, if there is one."""
    named = [i for i, name in enumerate(header) if name.casefold() == "type"]
    return [i for i in named if any(c.casefold() in _DIRECTIONS for c in body.sample().column(i))]


def _undirected(body: Table, direction: list[int], structure: str | None) -> Array | bool:
    if structure == "sym" or re.match(r"(?i)#\s*undirected\b", "".join(body.comments[:1])):
        return True
    if not direction:
        return False
    codes, texts = body.distinct(body.codes[:, direction[0]])
    return np.array([_DIRECTIONS.get(text.casefold(), False) for text in texts])[codes]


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
