"""SIF files: a source, a relation and any number of targets on each line, or a lone node."""

import numpy as np

from sbstats.errors import ReadError
from sbstats.io.decoding import lines
from sbstats.io.formats.delimited import split
from sbstats.network.assemble import Rows
from sbstats.network.table import names
from sbstats.network.table.labels import sorted_nodes
from sbstats.network.table.options import Options
from sbstats.network.table.values import sign_values
from sbstats.report.remedies import Message, Option


def read_sif(text: str, options: Options, notes: list[str]) -> Rows:
    """One row per target, with the relation as its sign."""
    # The format's rule: where there are tabs, names may hold spaces.
    has_tabs = any("\t" in line.strip() for line in lines(text) if not line.startswith("#"))
    delimiter = options.delimiter or ("\t" if has_tabs else " ")
    table = split(text, delimiter, options.comments)
    if len(table) and (
        options.header
        or (
            options.header is None
            and names.is_header(table.row(0)[:3:2])
            and not options.is_sign(table.row(0)[1])
        )
    ):
        table = table[1:]
    if not len(table) or table.width < 3:
        raise ReadError("The SIF file has no line with a source, a relation and a target.")
    has_targets = table.codes[:, 2:].any(axis=1)
    is_short = (table.codes[:, 0] == 0) | ((table.codes[:, 1] != 0) & ~has_targets)
    lone = table[~has_targets].column(0)
    # A line with spaces in a file with tabs would pass for one long name.
    is_short[~has_targets] |= np.array(
        [any(map(options.is_sign, name.split()[1:-1])) for name in lone], dtype=bool
    )
    if is_short.any():
        raise ReadError(
            Message(
                f"{table.where(int(np.argmax(is_short)))} is short: a line needs a source, a "
                "relation and a target, or only a node. If it mixes tabs and spaces, pass ",
                Option("delimiter", "space"),
                ".",
            )
        )
    row, column = np.nonzero(table.codes[:, 2:])
    codes, cells = table.distinct(np.concatenate([table.codes[:, 0], table.codes[row, column + 2]]))
    nodes, position = sorted_nodes(cells)
    if options.sign is False:
        value = np.ones(len(row))
    else:
        relations = table.distinct(table.codes[row, 1])
        value = sign_values(*relations, lambda i: table.where(row[i]), options)
    notes.append("SIF file: the relation in the middle is the sign.")
    return Rows(
        nodes,
        position[codes[row]],
        position[codes[len(table) :]],
        value,
        skipped_lines=table.hidden,
        are_typed=True,
    )
