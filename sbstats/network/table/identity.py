"""Who is who: senders and receivers of two modes, and ids that start again by group."""

import re
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from sbstats._options import listed
from sbstats.errors import NetworkError, ReadError, first_few
from sbstats.network.assemble import Rows
from sbstats.network.contents import NetworkData
from sbstats.network.kept import joint
from sbstats.network.labels import as_index, cell_text
from sbstats.network.table import names
from sbstats.numerics.pairs import Array, ObservedPairs, common_pairs, either_way
from sbstats.report.remedies import Message, Option

#: What the senders and the receivers are called where no column names them.
UNNAMED_MODES = ("left", "right")
_WHOLE = re.compile(r"(?<=[0-9])\.0+\Z")

# --------------------------------------------------------------------------------------------------
# Keeping apart what shares a label. Each label gets its mode or its group in front.


def prefixed(prefixes: Iterable[object], labels: Iterable[object]) -> list[str]:
    """Labels such as ``judge 1`` or ``7A 12``."""
    return [f"{cell_text(a)} {cell_text(b)}" for a, b in zip(prefixes, labels, strict=True)]


def _split(rows: Rows, kinds: Array, prefixes: Sequence[Hashable]) -> tuple[Rows, Array]:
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
    if (rows.counts() > 0).all(axis=0).any():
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
    return only_on(rows, observed if sends.all() else either_way(observed))


def in_groups(rows: Rows, column: pd.Series, name: Hashable, notes: list[str]) -> Rows:
    """The rows with a node for each id in each group of `column`, which has a value per row."""
    codes, groups = pd.factorize(column, sort=True)
    rows, group = _split(rows, np.array([codes, codes]), groups)
    return within_groups(rows, as_index(groups)[group], name, notes)


def within_groups(rows: Rows, groups: pd.Index, name: Hashable, notes: list[str]) -> Rows:
    """The rows with only the pairs observed whose nodes have the same of `groups`."""
    notes.append(
        f"Ids start again in each {' and '.join(map(repr, listed(name)))}, so labels begin with "
        f"it, as in {rows.nodes[0]!r}. Only "
        "pairs within a group are observed."
    )
    codes = pd.factorize(groups)[0]
    rules = rows.rules._replace(ids_within=name, within=name)
    return replace(only_on(rows, ObservedPairs(codes, codes)), groups=groups, rules=rules)


def only_on(rows: Rows, pairs: ObservedPairs) -> Rows:
    """The rows with only those of their pairs observed that are among `pairs`."""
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
    if (
        within is not None
        and {*listed(within)} <= {*table}
        and not data.nodes.isin(table.index).any()
    ):
        labels = prefixed(joint(table, within), labels)
    elif not any(_WHOLE.search(str(x)) for x in (*labels[:100], *data.nodes[:100])):
        return table
    known = {_WHOLE.sub("", str(label)): label for label in data.nodes.tolist()}
    if len(known) < len(data.nodes):
        return table
    return table.set_axis(
        as_index([known.get(_WHOLE.sub("", str(x)), x) for x in labels]).rename("node")
    )


# --------------------------------------------------------------------------------------------------
# Telling whether senders and receivers are two kinds of node.

#: So many rows in which no sender is a receiver are no accident.
APART_FROM = 20


def are_named_modes(rows: Rows, source: str, target: str) -> bool:
    """Whether the names say so. Reviewers and candidates may be the same people, though."""
    if names.kind(target) in ("thing", "item"):
        return names.kind(source) not in ("thing", "item")
    if names.kind(target) != "candidate" or names.kind(source) != "judge":
        return False
    sends, receives = rows.counts() > 0
    are_shared = 2 * np.sum(sends & receives) > min(sends.sum(), receives.sum())
    return rows.nodes.dtype.kind in "iuf" or not are_shared


def are_apart(rows: Rows) -> bool:
    """Whether there are many rows, every node has one, and no node both sends and receives."""
    return len(rows.source) >= APART_FROM and bool(np.not_equal(*(rows.counts() > 0)).all())


def refuse_unclear_modes(rows: Rows, source: str, target: str) -> None:
    """Refuse shared labels that behave like those of two modes, which are numbered apart."""
    counts, loops = rows.counts(), np.flatnonzero(rows.source == rows.target)
    fewer, more = sorted(counts > 0, key=np.sum)
    if not (fewer & more).any():
        return
    # Nodes of one mode rate themselves always or never, but judge 1 rates entry 1 as any other.
    expected = float(counts[0] @ counts[1]) / len(rows.source)
    are_numbers, is_chance = rows.nodes.dtype.kind in "iuf", len(loops) >= max(2, expected / 2)
    if source and target and not names.are_one_mode(source, target):
        is_lopsided = more.sum() >= 1.5 * fewer.sum() and len(rows.source) >= APART_FROM
        is_unclear = (is_chance and (are_numbers or (fewer != more).any())) or (
            are_numbers and expected < 3 and is_lopsided
        )
    else:
        # The one side has just the first of the other's numbers. A last person may be absent.
        extra = (counts[0] > 0).sum() - (counts[1] > 0).sum()
        is_first = fewer[: fewer.sum()].all() and extra not in (0, -1)
        is_unclear = are_numbers and is_first and is_chance and 3 <= len(loops) <= 2 * expected + 3
    if is_unclear:
        node = rows.source[loops[0]] if len(loops) else np.argmax(fewer & more)
        text = (
            f"{f'{source!r} and {target!r}' if source else 'Senders and receivers'} may be two "
            "kinds of node "
            f"that are numbered apart: both have {first_few(rows.nodes[[node]])} "
            f"({rows.where(node).lower()}). If they are, pass "
        )
        same = Message(". If equal labels are one node, pass ", Option("two_mode", False), ".")
        raise ReadError(Message(text, Option("two_mode", True), same))
