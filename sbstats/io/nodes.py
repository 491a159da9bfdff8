"""Reading a table of node attributes."""

import re
from collections.abc import Iterable
from dataclasses import replace

import numpy as np
import pandas as pd

from sbstats._options import listed
from sbstats.errors import ReadError, first_few
from sbstats.io.decoding import decode, lines
from sbstats.io.formats.delimited import split_text
from sbstats.io.formats.typed import binary_table
from sbstats.io.layouts.header import drop_top
from sbstats.io.layouts.margins import drop_total_rows
from sbstats.io.source import File, load_content
from sbstats.network.table import names
from sbstats.network.table.cells import TOP_ROWS, Table
from sbstats.network.table.identity import prefixed
from sbstats.network.table.labels import parse_labels
from sbstats.network.table.options import Options
from sbstats.network.table.roles import locate
from sbstats.network.table.values import attribute
from sbstats.report.remedies import Message, Option

_LABEL_NAMES = ("node", "id", "name")


def read_node_table(
    file: File,
    *,
    label: str | None = None,
    delimiter: str | None = None,
    encoding: str | None = None,
    sheet: str | int | None = None,
    ids_within: str | Iterable[str] | None = None,
) -> pd.DataFrame:
    """Read a table with a header and one row for each node.

    Parameters
    ----------
    file : path or open file
        Delimited text, a workbook, Parquet, Stata or SPSS, as for `read_network`.
    label : str, optional
        The column of labels. By default the one named ``node``, ``id`` or ``name``, in that order
        of preference, or else the first.
    delimiter, encoding, sheet : optional
        As for `read_network`.
    ids_within : str or list of str, optional
        The columns in each of whose groups the labels start again. They then begin with their
        group, as those of a network that is read with this option do.

    Returns
    -------
    DataFrame
        Indexed by the labels, which follow the rules of `read_network`. A column is numeric if
        all its values are numbers or missing.

    Examples
    --------
    >>> import sbstats as sb
    >>> import io
    >>> sb.read_node_table(io.StringIO("node,age\\nann,12\\nbo,13\\n"))["age"].to_dict()
    {'ann': 12, 'bo': 13}
    """
    options = Options(header=True, delimiter=delimiter, sheet=sheet)
    notes: list[str] = []
    content = load_content(file, None, notes)
    table = binary_table(content, options, notes, edges=False)
    if table is None:
        text = decode(content.data, encoding, notes)
        if delimiter is None and _is_name_list(text):
            options.delimiter = "\t"
        table = split_text(text, options, notes)
    if len(table) < 2:
        raise ReadError("The table of nodes needs a header and at least one row below it.")
    table = drop_top(table, _title_rows(table), notes)
    header, body = _header(table), table[1:]
    groups = [locate("ids_within", name, header, body) for name in listed(ids_within)]
    key = _label_column(header, label, groups)
    body = drop_total_rows(body, key, notes)
    if not body.codes[:, key].all():
        raise ReadError(f"{body.where(int(np.argmin(body.codes[:, key])))} has no node label.")
    index = parse_labels(list(body.column(key))).rename("node")
    for group in reversed(groups):
        index = pd.Index(prefixed(attribute(body, group, are_labels=True), index), name="node")
    if not index.is_unique:
        raise ReadError(
            Message(
                f"{body.where(int(np.argmax(index.duplicated())))} repeats a node. Each needs one "
                "row; if another column holds the labels, name it with ",
                Option("label"),
                ". If they start again in each group, name its column with ",
                Option("ids_within"),
                ".",
            )
        )
    kept = [i for i, name in enumerate(header) if name and i != key]
    cells = replace(body, typed=())
    found = (attribute(cells, i, are_labels=i in groups or names.is_group(header[i])) for i in kept)
    return pd.DataFrame({header[i]: x.to_numpy() for i, x in zip(kept, found, strict=True)}, index)


def _is_name_list(text: str) -> bool:
    """Whether the file is a single column of labels, which may then hold spaces."""
    is_headed = next(lines(text)).strip().strip('"').casefold() in _LABEL_NAMES
    return is_headed and not re.search(r'[,;|]|" ', text)


def _title_rows(table: Table) -> int:
    filled = (table.codes[:TOP_ROWS] != 0).sum(axis=1)
    # Above two columns a lone name is a header too, if the first column holds row names.
    for position in range(min(len(table), TOP_ROWS)):
        row = [cell.casefold() for cell in table.row(position)]
        if filled[position] > 1:
            is_headed = table.width > 2 or any(name in row for name in _LABEL_NAMES)
            return position if is_headed else max(position - 1, 0)
    return 0


def _header(table: Table) -> list[str]:
    header = table.row(0)
    if len(header) == table.width - 1 and table.codes[1:, -1].all():
        # R's write.table gives the row names no header cell.
        header = ["", *header]
    if len(header) < table.width:
        row = int(np.argmax(table.codes[:, len(header) :].any(axis=1)))
        raise ReadError(
            f"{table.where(row)} has more cells than the header has names. "
            "If a value holds the separator, put it in quotes."
        )
    for position, name in enumerate(header):
        if not name and position and table.codes[:, position].any():
            raise ReadError(f"Column {position + 1} of the table of nodes has no name.")
        if name and name in header[:position]:
            raise ReadError(f"The table of nodes has several columns {name!r}.")
    return header


def _label_column(header: list[str], label: str | None, groups: list[int]) -> int:
    folded = [name.casefold() for name in header]
    if label is None:
        return next(
            (folded.index(name) for name in _LABEL_NAMES if name in folded),
            min({*range(len(groups) + 1)} - {*groups}),
        )
    if str(label).casefold() not in folded:
        raise ReadError(
            Message(Option("label", label), f", but the columns are {first_few(header, 10)}.")
        )
    return folded.index(str(label).casefold())
