"""A column that puts the nodes in groups, such as the class in a school survey."""

from dataclasses import dataclass, field, fields

import numpy as np
import pandas as pd

from sbstats.errors import ReadError, first_few
from sbstats.io.text.label_text import parse_labels
from sbstats.io.text.table import Table
from sbstats.network.assemble import Rows
from sbstats.network.time.times import Times
from sbstats.numerics.pairs import Array
from sbstats.report.remedies import Message, Tool

_NONE, _SEVERAL = -1, -2


@dataclass(frozen=True)
class GroupedRows(Rows):
    """Rows from a table that has a column of groups.

    `sender` and `group` hold the node and the position in `labels` of each row of that table.
    """

    sender: Array = field(kw_only=True)
    group: Array = field(kw_only=True)
    labels: pd.Index = field(kw_only=True)

    def groups(self, times: Times | None) -> pd.Series:
        """Each node's group in the rows of these times, which were cut from the table's.

        A node without a row of its own joins the group of those that name it. A node that is in
        none of these rows keeps its group of the other times. But if nodes change groups, its group
        is not known, and it stands alone.
        """
        n, is_now = len(self.nodes), np.ones(len(self.source), dtype=bool)
        own = ever = _agreed(n, self.sender, self.group)
        if times is not None and self.times is not None:
            is_now = np.isin(self.times.codes, times.codes)
            own = _agreed(n, self.sender[is_now], self.group[is_now])
        _refuse_several(self.nodes[own == _SEVERAL], "have rows")
        named = _agreed(n, self.target[is_now], own[self.source[is_now]])
        group = np.where(own >= 0, own, np.where((named < 0) & (ever >= 0), ever, named))
        _refuse_several(self.nodes[group == _SEVERAL], "are named")
        if not is_now.all():
            later = np.where(ever == _NONE, _agreed(n, self.target, self.group), ever)
            is_in_rows = (own >= 0) | (named != _NONE)
            group = np.where(is_in_rows, group, _SEVERAL if (ever == _SEVERAL).any() else later)
        found = pd.Series(self.labels[group.clip(0)], self.nodes)
        if (alone := group == _SEVERAL).any():
            found = found.astype(object)
            found[alone] = [f"{label} alone" for label in self.nodes[alone]]
        return found[group != _NONE]


def with_groups(rows: Rows, body: Table, column: int, sender: Array) -> GroupedRows:
    """The rows with a column of groups. `sender` gives the node of each row of the table."""
    if not body.codes[:, column].all():
        raise ReadError(f"{body.quote(int(np.argmin(body.codes[:, column])))} has no group.")
    codes, cells = body.distinct(body.codes[:, column])
    plain = {part.name: getattr(rows, part.name) for part in fields(Rows)}
    return GroupedRows(**plain, sender=sender, group=codes, labels=parse_labels(cells))


def _agreed(n: int, members: Array, codes: Array) -> Array:
    """For each node, the one code that it has as a member; else `_NONE` or `_SEVERAL`."""
    group = np.full(n, _NONE)
    group[members] = codes
    group[members[group[members] != codes]] = _SEVERAL
    return group


def _refuse_several(nodes: pd.Index, how: str) -> None:
    if len(nodes):
        raise ReadError(
            Message(
                f"These nodes {how} in several groups: {first_few(nodes)}. Each node needs one "
                "group, and a label that no node of another group has. If they change groups, take "
                "one time with ",
                Tool("waves()"),
                ".",
            )
        )
