"""From a table whose columns have their roles to the rows of a network."""

from collections.abc import Hashable, Iterable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from sbstats.errors import OptionError, ReadError, first_few
from sbstats.network.assemble import Rows, encode
from sbstats.network.kept import Kept, joint
from sbstats.network.origin import ReadingRules
from sbstats.network.table import identity, names
from sbstats.network.table.cells import Table
from sbstats.network.table.groups import refuse_restarts, with_groups
from sbstats.network.table.identity import UNNAMED_MODES
from sbstats.network.table.labels import sorted_nodes
from sbstats.network.table.options import Options
from sbstats.network.table.roles import DIRECTIONS, Roles, locate
from sbstats.network.table.values import (
    attribute,
    read_flags,
    read_values,
    refuse_unclear_direction,
)
from sbstats.network.time.times import EXCEL_DAYS, Times
from sbstats.numerics.pairs import Array
from sbstats.report.remedies import Message, Option


def with_ends(
    table: Table, roles: Roles, notes: list[str], nodes: Iterable[Hashable] | None = None
) -> Rows:
    """A positive row for each of the table's. A frame's labels keep their types."""
    ends = [roles.source, roles.target]
    undirected: Array | bool = False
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
    rules = ReadingRules(
        roles.title(ends[0]) or None, roles.title(ends[1]) or None, accepted=roles.options.accept
    )
    rows = Rows(index, source, target, np.ones(len(table)), undirected)
    return replace(rows, rules=rules, are_typed=nodes is None)


def with_values(rows: Rows, table: Table, roles: Roles, options: Options) -> Rows:
    """The rows with their values and times."""
    if len(roles.sign) == 2:
        rows = replace(rows, value=read_flags(table, roles.sign))
    elif roles.sign:
        title, is_loop = roles.title(roles.sign[0]), rows.source == rows.target
        found = read_values(table, roles.sign[0], options, is_loop)
        rows = replace(rows, **found._asdict(), value_name=title or None)
        refuse_unclear_direction(rows, title, table.where, options)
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


def with_design(rows: Rows, table: Table, roles: Roles, options: Options, notes: list[str]) -> Rows:
    """The rows with their modes and groups, and with the further columns."""
    frame, options = kept_columns(table, roles.header, roles.unused, options)
    source, target = roles.title(roles.source), roles.title(roles.target)
    rows, is_open = replace(rows, places=table.places), options.two_mode is None
    if options.two_mode or (is_open and identity.are_named_modes(rows, source, target)):
        modes = (source, target) if source and target and source != target else UNNAMED_MODES
        has_roster, rows = not rows.are_typed, identity.in_two_modes(rows, modes, notes)
        if has_roster and rows.rules.prefixes:
            text = (
                f"{source!r} and {target!r} are two kinds of node, which get new labels, so nodes "
                "cannot list them. Leave out nodes, or if equal labels are one node pass "
            )
            raise OptionError(Message(text, Option("two_mode", False), "."))
    elif is_open and identity.are_apart(rows):
        rows = replace(rows, rules=rows.rules._replace(are_apart=True))
    if options.ids_within:
        rows = identity.in_groups(rows, joint(frame, options.ids_within), options.ids_within, notes)
    rows = keeping(rows, frame, rows.source, rows.target, options)
    refuse_restarts(rows, options)
    if rows.rules.has_modes:
        rows = identity.across_modes(rows, rows.counts()[0] > 0, notes)
    elif is_open and rows.are_typed and not options.ids_within:
        identity.refuse_unclear_modes(rows, source, target)
    return limited(with_groups(rows, options, notes), options, notes)


def kept_columns(
    table: Table, header: list[str], unused: Iterable[int], options: Options
) -> tuple[pd.DataFrame, Options]:
    """The columns that options name and the `unused` ones; and the options with their names."""
    chosen = [(option, locate(option, choice, header, table)) for option, choice in options.kept]
    titles: dict[int, str] = {}
    for k in dict.fromkeys(
        [*(k for _, k in chosen), *(k for k in unused if not header or any(header[k : k + 1]))]
    ):
        title = (k < len(header) and header[k]) or f"column_{k}"
        titles[k] = f"{title}.{k}" if title in titles.values() else title
    groups = {k for option, k in chosen if option != "keep"}
    columns = {
        title: attribute(table, k, are_labels=k in groups or names.is_group(title))
        for k, title in titles.items()
    }
    frame = pd.DataFrame({title: x.reset_index(drop=True) for title, x in columns.items()})
    named: dict[str, Any] = {}
    for option, k in chosen:
        named[option] = (*named.get(option, ()), titles[k])
        if option != "keep" and (lacks := frame[titles[k]].isna()).any():
            raise ReadError(f"{table.where(int(lacks.argmax()), k)} has no group in {titles[k]!r}.")
    one = {option: x[0] for option, x in named.items() if len(x) == 1 and option != "keep"}
    return frame, replace(options, **named | one)


def keeping(
    rows: Rows, frame: pd.DataFrame, source: np.ndarray, target: np.ndarray, options: Options
) -> Rows:
    """The rows with any `kept_columns`, which have a row for each of `source` and `target`."""
    if not len(frame.columns):
        return rows
    time = None if rows.times is None else rows.times.codes
    kept = Kept(frame, rows.nodes, source, target, time, options.ids_within or None, ())
    return replace(rows, kept=kept.naming([*(name for _, name in options.kept), *options.used]))


def limited(rows: Rows, options: Options, notes: list[str]) -> Rows:
    """The rows with no other columns than those of ``keep=``, if that is given, and the groups."""
    kept = rows.kept if options.keep is None else rows.kept and rows.kept.in_use(rows.rules.within)
    if kept is not None:
        notes.append(f"Further columns: {first_few(kept.frame)}.")
    return replace(rows, kept=kept)
