"""From a table whose columns have their roles to the rows of a network."""

from collections.abc import Hashable, Iterable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from sbstats.errors import ReadError
from sbstats.network.assemble import Rows, encode
from sbstats.network.kept import Kept
from sbstats.network.origin import ReadingRules
from sbstats.network.table import identity, names
from sbstats.network.table.cells import Table
from sbstats.network.table.labels import sorted_nodes
from sbstats.network.table.options import Options
from sbstats.network.table.roles import DIRECTIONS, Roles, locate
from sbstats.network.table.values import attribute, read_flags, read_values
from sbstats.network.time.times import EXCEL_DAYS, Times


def with_ends(
    table: Table, roles: Roles, notes: list[str], nodes: Iterable[Hashable] | None = None
) -> Rows:
    """A positive row for each of the table's. A frame's labels keep their types."""
    ends = [roles.source, roles.target]
    undirected: Any = False
    if table.is_frame:
        index, source, target = encode(table.series(ends[0]), table.series(ends[1]), nodes)
    else:
        table = table.labelled_alike(ends, notes)
        codes, cells = table.distinct(table.codes.T[ends])
        index, position = sorted_nodes(cells)
        source, target = position[codes]
    if roles.direction is not None:
        codes, texts = table.distinct(table.codes[:, roles.direction])
        undirected = np.array([DIRECTIONS.get(text.casefold(), False) for text in texts])[codes]
    return Rows(index, source, target, np.ones(len(table)), undirected)


def with_values(rows: Rows, table: Table, roles: Roles, options: Options) -> Rows:
    """The rows with their values and times."""
    if len(roles.sign) == 2:
        rows = replace(rows, value=read_flags(table, roles.sign))
    elif roles.sign:
        title, is_loop = roles.title(roles.sign[0]), rows.source == rows.target
        found = read_values(table, roles.sign[0], options, title, is_loop)
        rows = replace(rows, **found._asdict(), value_name=title or None)
    if roles.time is None:
        return rows
    name, column = roles.title(roles.time) or f"column {roles.time + 1}", table.series(roles.time)
    if table.typed_at(roles.time) is not None:
        return replace(rows, times=Times.of(column, name, is_named="time" in options.columns))
    cells = column.cat.categories
    if not any(cells) and "time" not in options.columns:
        return rows
    if table.day_zero and "wave" not in name.casefold():
        days = pd.to_numeric(cells, errors="coerce") + table.day_zero
        cells = days if ((days >= EXCEL_DAYS[0]) & (days <= EXCEL_DAYS[1])).all() else cells
    times = Times.of(cells, name, is_named="time" in options.columns, codes=column.cat.codes)
    return replace(rows, times=replace(times, codes=times.codes.astype(np.int32)))


def with_identities(
    rows: Rows, table: Table, roles: Roles, options: Options, notes: list[str]
) -> Rows:
    """The rows with different people as different nodes, and with the columns that are kept."""
    frame, ends = kept_columns(table, roles.header, options), (roles.source, roles.target)
    titles = [roles.title(end) for end in ends]
    rules = ReadingRules(titles[0] or None, titles[1] or None)
    rows = replace(rows, places=table.places, rules=rules)
    if options.two_mode:
        modes = titles if all(titles) and titles[0] != titles[1] else ["left", "right"]
        rows = identity.in_two_modes(rows, modes, notes)
    elif all(titles) and options.ids_within is None:
        identity.warn_of_two_modes(rows, *titles)
    if options.ids_within is not None:
        rows = identity.in_groups(rows, frame.iloc[:, 0], notes)
    elif roles.header and (
        unused := [i for i in roles.unused if not names.is_aside(roles.title(i))]
    ):
        # Whoever keeps a column such as the task knows that pairs repeat across it.
        unused = [
            i for i in unused if roles.title(i) not in frame or names.is_group(roles.title(i))
        ]
        identity.warn_of_restarts(rows, (table.series(i).rename(roles.title(i)) for i in unused))
    if options.two_mode:
        sends = np.bincount(rows.source, minlength=len(rows.nodes)) > 0
        rows = identity.across_modes(rows, sends, notes)
    return keeping(rows, frame, rows.source, rows.target, options)


def kept_columns(table: Table, header: list[str], options: Options) -> pd.DataFrame:
    """That of ``ids_within=``, and then those of ``keep=``."""
    columns = {}
    for option, choice in options.kept:
        position = locate(option, choice, header, table)
        name = (position < len(header) and header[position]) or f"column_{position}"
        columns[name] = attribute(table, position, name).reset_index(drop=True)
        if option == "ids_within" and (lacks := columns[name].isna()).any():
            raise ReadError(f"{table.where(int(lacks.argmax()))} has no group in {name!r}.")
    return pd.DataFrame(columns)


def keeping(
    rows: Rows, frame: pd.DataFrame, source: np.ndarray, target: np.ndarray, options: Options
) -> Rows:
    """The rows with any `kept_columns`, which have a row for each of `source` and `target`."""
    if not len(frame.columns):
        return rows
    time = None if rows.times is None else rows.times.codes
    prefix = None if options.ids_within is None else frame.columns[0]
    return replace(rows, kept=Kept(frame, rows.nodes, source, target, time, prefix))
