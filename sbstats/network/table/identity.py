"""Who is who: senders and receivers that are numbered apart, and ids that start again by group."""

import re
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from sbstats.errors import DataWarning, NetworkError, first_few, warn
from sbstats.network.assemble import Rows
from sbstats.network.contents import NetworkData
from sbstats.network.labels import as_index
from sbstats.network.table import names
from sbstats.network.table.cells import cell_text
from sbstats.numerics.pairs import Array, ObservedPairs, common_pairs, either_way, pair_keys
from sbstats.report.remedies import Message, Option

#: What the senders and the receivers are called where no column names them.
UNNAMED_MODES = ("left", "right")
_WHOLE = re.compile(r"(?<=[0-9])\.0+\Z")

# --------------------------------------------------------------------------------------------------
# Keeping apart what shares a label. Each label gets its mode or its group in front.


def prefixed(prefixes: Iterable[Any], labels: Iterable[Any]) -> list[str]:
    """Labels such as ``judge 1`` or ``7A 12``."""
    return [f"{cell_text(a)} {cell_text(b)}" for a, b in zip(prefixes, labels, strict=True)]


def _split(rows: Rows, kinds: Array, prefixes: Sequence[Any]) -> tuple[Rows, Array]:
    """A node for each kind, of shape (2, rows), that a label has; and the kind of each."""
    n = len(rows.nodes)
    keys, ends = np.unique(kinds * np.int64(n) + [rows.source, rows.target], return_inverse=True)
    kind, node = np.divmod(keys, n)
    nodes = pd.Index(prefixed(as_index(prefixes)[kind].tolist(), rows.nodes[node].tolist()))
    if not nodes.is_unique:
        alike = first_few(nodes[nodes.duplicated()])
        raise NetworkError(f"Different nodes would be called {alike}. Rename a group or a node.")
    source, target = ends.reshape(2, -1)
    return replace(rows, nodes=nodes, source=source, target=target), kind


def shared_labels_note(modes: Sequence[str]) -> str:
    """What the report says when labels get their mode in front."""
    return f"The modes share labels, so these begin with {modes[0]!r} or {modes[1]!r}."


def in_two_modes(rows: Rows, modes: Sequence[str], notes: list[str]) -> Rows:
    """The rows with senders and receivers as different nodes, even where they share a label."""
    rules = rows.rules._replace(two_mode=True)
    if np.isin(np.unique(rows.source), rows.target).any():
        notes.append(shared_labels_note(modes))
        rows = _split(rows, np.array([[0], [1]]), modes)[0]
        rules = rules._replace(prefixes=(*modes,))
    return replace(rows, rules=rules)


def across_modes(rows: Rows, is_first: Array, notes: list[str]) -> Rows:
    """The rows with only the pairs across the modes observed, in the directions that they use."""
    sends = is_first[rows.source]
    if len(sends) and not sends.any():
        is_first, sends = ~is_first, ~sends
    observed = ObservedPairs(np.where(is_first, 0, -1), np.where(is_first, -1, 0))
    notes.append(
        f"Two modes, of {is_first.sum():,} and {(~is_first).sum():,} nodes: only pairs across "
        "them are observed."
    )
    return _within(rows, observed if sends.all() else either_way(observed))


def in_groups(rows: Rows, column: pd.Series, notes: list[str]) -> Rows:
    """The rows with a node for each id in each group of `column`, which has a value per row."""
    codes, groups = pd.factorize(column, sort=True)
    rows, group = _split(rows, np.array([codes, codes]), groups)
    return within_groups(rows, as_index(groups)[group], column.name, notes)


def within_groups(rows: Rows, groups: pd.Index, name: Hashable, notes: list[str]) -> Rows:
    """The rows with only the pairs observed whose nodes have the same of `groups`."""
    notes.append(
        f"Ids start again in each {name!r}, so labels begin with it, as in {rows.nodes[0]!r}. Only "
        "pairs within a group are observed."
    )
    codes = pd.factorize(groups)[0]
    rules = rows.rules._replace(ids_within=name)
    return replace(_within(rows, ObservedPairs(codes, codes)), groups=groups, rules=rules)


def _within(rows: Rows, pairs: ObservedPairs) -> Rows:
    known = rows.observed
    return replace(rows, observed=pairs if known is None else common_pairs(known, pairs))


def matched(table: pd.DataFrame | None, data: NetworkData) -> pd.DataFrame | None:
    """A table of nodes under the network's labels, where it has the same ids in another form.

    Its ids get their group in front if the network's do, and a whole number may end in ``.0``.
    """
    if table is None or data.nodes.isin(table.index).all():
        return table
    labels = as_index(table.index).tolist()
    within = data.kept.ids_within if data.kept else None
    if within is not None and within in table and not data.nodes.isin(table.index).any():
        labels = prefixed(table[within], labels)
    elif not any(_WHOLE.search(str(x)) for x in (*labels[:100], *data.nodes[:100])):
        return table
    known = {_WHOLE.sub("", str(label)): label for label in data.nodes.tolist()}
    if len(known) < len(data.nodes):
        return table
    return table.set_axis(
        as_index([known.get(_WHOLE.sub("", str(x)), x) for x in labels]).rename("node")
    )


# --------------------------------------------------------------------------------------------------
# Telling when the default reading may have merged different people.


def warn_of_two_modes(rows: Rows, source: str, target: str) -> None:
    """Warn if columns with unrelated names behave like two kinds of node."""
    if names.are_one_mode(source, target):
        return
    n, loops = len(rows.nodes), np.count_nonzero(rows.source == rows.target)
    sends, receives = (np.bincount(end, minlength=n) for end in (rows.source, rows.target))
    senders, receivers = np.count_nonzero(sends), np.count_nonzero(receives)
    # Nodes of one mode seldom rate themselves, but judge 1 rates entry 1 as often as any other.
    if loops >= max(2, float(sends @ receives) / len(rows.source) / 2):
        seen = f"{loops:,} rows have the same {source!r} and {target!r}, and go as self-loops"
    elif senders + receivers == n and 9 <= senders * receivers <= 4 * len(rows.source):
        seen = f"{source!r} and {target!r} share no label, yet all pairs count as observed"
    else:
        return
    text = f"{seen}. If these are two kinds of node, pass "
    warn(Message(text, Option("two_mode", True), "."), DataWarning)


def restarting(keys: Array, columns: Iterable[pd.Series]) -> Hashable | None:
    """If many `keys` repeat: the column with the fewest levels, within which none does."""
    # A sample by value holds all the repeats of its keys.
    some = keys[keys % (len(keys) // 100_000 * 2 + 1) == 0]
    if len(pd.unique(some)) > 0.9 * len(some):
        return None
    found: list[tuple[int, int, Hashable]] = []
    for column in columns:
        codes, levels = pd.factorize(column.map(str) if column.dtype == object else column)
        cells = pd.factorize(keys)[0] * np.int64(len(levels) + 1) + codes
        if 2 * len(levels) <= len(keys) and len(pd.unique(cells)) == len(keys):
            found.append((len(levels), len(found), column.name))
    return min(found)[-1] if found else None


def warn_of_restarts(rows: Rows, columns: Iterable[pd.Series]) -> None:
    """Warn if pairs repeat at one time, but only across the levels of one of `columns`."""
    keys = pair_keys(len(rows.nodes), rows.source, rows.target)
    if rows.times is not None:
        keys = pd.factorize(keys)[0] * np.int64(len(rows.times.column.cells)) + rows.times.codes
    if (name := restarting(keys, columns)) is not None:
        text = Message(
            f"Pairs repeat, but never within one {name!r}, and their rows are merged. If the ids "
            "start again in each, pass ",
            Option("ids_within", name),
            ". If the same people rate again, pass ",
            Option("time", name),
            ".",
        )
        warn(text, DataWarning)
