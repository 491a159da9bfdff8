"""Edge lists, those of SNAP and KONECT included."""

import re
from dataclasses import replace

import numpy as np

from sbstats.errors import DataWarning, ReadError, warn
from sbstats.io.columns import Columns, choose_columns
from sbstats.io.header import split_header
from sbstats.io.labels import sorted_nodes
from sbstats.io.options import Options
from sbstats.io.table import Table
from sbstats.io.values import sign_values
from sbstats.network.assemble import Rows
from sbstats.numerics.edges import Array

PLAIN_HEADER = ["source", "target", "sign"]


def read_edge_list(table: Table, options: Options, notes: list[str]) -> Rows:
    """The rows of a table with one edge in each."""
    header, body = split_header(table, options, notes)
    columns = choose_columns(header, body, options)
    notes.append(_describe(header, columns, body.width))
    ends = body.codes.T[[columns.source, columns.target]]
    if not ends.all():
        row = int(np.argmin(ends.all(axis=0)))
        raise ReadError(
            f"{body.quote(row)} has no {'target' if ends[0, row] else 'source'}: the cell is empty "
            "or the row is short. Complete or remove the row; if the columns were split wrongly, "
            "pass delimiter=."
        )
    if columns.sign is None:
        value = np.ones(len(body))
    else:
        value = sign_values(*body.distinct(body.codes[:, columns.sign]), body.quote, options)
    if header and body.width > len(header):
        row = int(np.argmax(body.codes[:, len(header) :].any(axis=1)))
        warn(
            f"{body.quote(row)} has more cells than the header has names, and the rest was "
            "ignored. If a label or a number holds the separator, put it in quotes.",
            DataWarning,
        )
    codes, cells = body.distinct(ends)
    nodes, position = sorted_nodes(cells, notes)
    source, target = position[codes]
    _check_declared_rows(table.comments, len(body))
    rows = Rows(nodes, source, target, value, _undirected(header, body))
    return _take_node_list(rows, notes) if header == PLAIN_HEADER else rows


def _describe(header: list[str], columns: Columns, width: int) -> str:
    def name(i: int) -> str:
        return repr(header[i]) if i < len(header) and header[i] else f"column {i + 1}"

    sign = "every edge is positive" if columns.sign is None else f"sign is {name(columns.sign)}"
    unused = width - sum(column is not None for column in columns)
    return (
        f"Edge list{'' if header else ' without a header'}: source is {name(columns.source)}, "
        f"target is {name(columns.target)}, {sign}."
        + (f" Other columns, ignored: {unused}." if unused else "")
    )


def _undirected(header: list[str], body: Table) -> Array | bool:
    top = "\n".join(body.comments)
    if re.match(r"%\s*bip\b", top):
        raise ReadError(
            "Line 1 declares a bipartite network ('% bip'), in which one number is a different "
            "node in each column. The model needs one set of nodes; if that is what the file "
            "holds, remove the line."
        )
    if re.match(r"(?i)%\s*sym\b|#\s*undirected\b", top):
        return True
    # Gephi marks each row.
    for position, name in enumerate(header):
        if name.casefold() == "type":
            codes, texts = body.distinct(body.codes[:, position])
            return np.array([text.casefold() == "undirected" for text in texts])[codes]
    return False


def _check_declared_rows(comments: tuple[str, ...], found: int) -> None:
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


def _take_node_list(rows: Rows, notes: list[str]) -> Rows:
    """Undo `write_network`'s list of nodes: a first block of rows ``a,a,0``, one for each node."""
    n = len(rows.nodes)
    order = rows.source[:n]
    if rows.value[:n].any() or (order != rows.target[:n]).any() or len(np.unique(order)) < n:
        return rows
    notes.append(f"The first {n:,} rows list the nodes in their order.")
    position = np.argsort(order)
    return replace(
        rows,
        nodes=rows.nodes[order],
        source=position[rows.source[n:]],
        target=position[rows.target[n:]],
        value=rows.value[n:],
    )
