"""Further columns of the input, which stay with a network for formulas and for groups."""

from collections.abc import Hashable, Iterable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy import sparse

from sbstats._options import listed
from sbstats._state import State
from sbstats.errors import ReadError, first_few
from sbstats.network.labels import as_index, cell_text, plain_labels
from sbstats.network.time.times import Times
from sbstats.numerics.pairs import Array
from sbstats.report.remedies import Message, Option, Tool

_NONE, SEVERAL = -1, -2


@dataclass(frozen=True, eq=False)
class Kept:
    """Some columns of all input rows, even of those without a value. `Ratings.row` indexes them.

    It never changes when the network is cut, so it has its own `nodes`.

    Attributes
    ----------
    source, target, time : (rows,)
        Positions in `nodes`, and the codes of the rows' `Times`, if there are any.
    ids_within
        The column, or a tuple of columns, whose values stand in front of each label.
    named
        The columns that the user named, in an option or a formula. None stands for all.
    """

    frame: pd.DataFrame
    nodes: pd.Index
    source: Array
    target: Array
    time: Array | None = None
    ids_within: Hashable | None = None
    named: tuple[Hashable, ...] | None = None

    def groups(self, name: Hashable, times: Times | None) -> pd.Series:
        """Each node's group by a column or a tuple of columns, in the rows of these times.

        A node without a row of its own joins the group that names it most often. A node that is in
        none of these rows keeps its group of the other times, unless nodes change groups. A node
        whose group is not known stands alone.
        """
        codes, labels = pd.factorize(joint(self.frame, name))
        if (codes < 0).any():
            lacking = self.nodes[np.unique(self.source[codes < 0])]
            raise ReadError(f"A row of {first_few(lacking)} has no group in {name!r}.")
        n, is_now = len(self.nodes), np.ones(len(codes), dtype=bool)
        own = ever = agreed(n, self.source, codes)
        if times is not None and self.time is not None:
            is_now = np.isin(self.time, times.codes)
            own = agreed(n, self.source[is_now], codes[is_now])
        _refuse_several(self.nodes[own == SEVERAL], name)
        named = plurality(n, self.target[is_now], own[self.source[is_now]])
        group = np.where(own >= 0, own, np.where((named < 0) & (ever >= 0), ever, named))
        if not is_now.all():
            later = np.where(ever == _NONE, agreed(n, self.target, codes), ever)
            is_in_rows = (own >= 0) | (named != _NONE)
            group = np.where(is_in_rows, group, SEVERAL if (ever == SEVERAL).any() else later)
        found = pd.Series(as_index(labels)[group.clip(0)], self.nodes)
        if (alone := group == SEVERAL).any():
            found = found.astype(object)
            found[alone] = [f"{label} alone" for label in self.nodes[alone]]
        return found[group != _NONE]

    def attribute(self, name: Hashable) -> pd.Series:
        """A column's value for each node; missing where the node's rows differ in it."""
        codes, labels = pd.factorize(self.frame[name])
        own = agreed(len(self.nodes), np.append(self.source, self.target), np.tile(codes, 2))
        return pd.Series(as_index(labels)[own.clip(0)], self.nodes, dtype=object).where(own >= 0)

    def naming(self, names: Iterable[Hashable]) -> "Kept":
        """The same columns, of which the user has named these as well."""
        named = self.frame if self.named is None else self.named
        return replace(
            self, named=tuple(x for x in dict.fromkeys([*named, *names]) if x in self.frame)
        )

    def in_use(self, within: Hashable | None) -> "Kept | None":
        """Only the columns that the user has named and those of the groups; None without any."""
        kept = self.naming(listed(within))
        return replace(kept, frame=kept.frame[[*kept.named]]) if kept.named else None

    def state(self) -> State:
        """Plain data for `restore`."""
        columns = [[name, plain_column(column)] for name, column in self.frame.items()]
        return vars(self) | {"frame": columns, "nodes": plain_labels(self.nodes)}

    @classmethod
    def restore(cls, state: State) -> "Kept":
        """The inverse of `state`."""
        frame = pd.DataFrame({name: restored_column(x) for name, x in state["frame"]})
        return cls(**state | {"frame": frame, "nodes": as_index(state["nodes"])})


def agreed(n: int, members: Array, codes: Array) -> Array:
    """For each node, the one code that it has as a member; else `_NONE` or `SEVERAL`."""
    group = np.full(n, _NONE)
    group[members] = codes
    group[members[group[members] != codes]] = SEVERAL
    return group


def plurality(n: int, members: Array, codes: Array) -> Array:
    """As `agreed`, but a node's most frequent code counts, unless several are as frequent."""
    counts = sparse.csr_array(
        (np.ones(len(codes)), (members, codes)), (n, codes.max(initial=0) + 1)
    ).tocoo()
    most = np.zeros(n)
    np.maximum.at(most, counts.row, counts.data)
    is_top = counts.data == most[counts.row]
    return agreed(n, counts.row[is_top], counts.col[is_top])


def joint(frame: pd.DataFrame, name: Hashable) -> pd.Series:
    """A column; or for a tuple of columns their values, with spaces between them."""
    first, *rest = (frame[x] for x in listed(name))
    texts = [column.map(cell_text).astype(object) for column in (first, *rest) if rest]
    return (
        texts[0].str.cat(texts[1:], " ").where(frame[[*listed(name)]].notna().all(axis=1))
        if rest
        else first
    )


def _refuse_several(nodes: pd.Index, name: Hashable) -> None:
    if len(nodes):
        raise ReadError(
            Message(
                f"These nodes have rows in several groups: {first_few(nodes)}. If the ids start "
                "again "
                "in each group, read the data with ",
                Option("ids_within", name),
                ". If nodes change groups, take one time with ",
                Tool("waves()"),
                ".",
            )
        )


# --------------------------------------------------------------------------------------------------
# A column as plain data.


def plain_column(column: pd.Series) -> State:
    """A column of attributes as plain data."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        levels = column.cat.categories
        # Intervals, as pandas.cut gives, are stored as the text that patsy names them by.
        levels = levels.map(str) if isinstance(levels, pd.IntervalIndex) else levels
        return {
            "codes": column.cat.codes.to_numpy(),
            "levels": levels.tolist(),
            "ordered": column.cat.ordered,
        }
    values = column.to_numpy()
    # pandas' own marks of a missing value are no plain data.
    return {
        "values": np.where(pd.isna(values), np.nan, values) if values.dtype == object else values
    }


def restored_column(saved: State) -> pd.Series:
    """The inverse of `plain_column`."""
    if "codes" in saved:
        return pd.Series(
            pd.Categorical.from_codes(saved["codes"], saved["levels"], saved["ordered"])
        )
    return pd.Series(saved["values"])
