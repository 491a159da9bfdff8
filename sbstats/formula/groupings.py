"""lme4's terms, such as ``(1 | team)``: which ratings share an effect."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from sbstats._state import State
from sbstats.errors import FormulaError, NotSupportedError, first_few
from sbstats.network.labels import as_index, plain_labels, sort_order
from sbstats.numerics.pairs import Array, positions

#: The name of the effects that make a pair's two ratings correlate.
DYAD = "dyad"
#: Unless the data have this name, it stands for the separate groups of the network.
GROUP = "group"
ENDS = ("source", "target")
# Those of the model's own blocks of parameters, and of the rows in its table of variances.
_RESERVED = {DYAD, "pair", "sender", "receiver", "nodes", "status", "in_status", "out_status"}
_RESERVED |= {"activity", "popularity", "rating_terms", "pair_terms", "common level", "residual"}


class Part(NamedTuple):
    """A variable after the bar.

    `kind` is one of `ENDS`; ``"sender"`` or ``"receiver"`` for an attribute of that end; ``"same"``
    for one that both ends share; ``"row"`` for a column of the rows; or empty until that is known.
    """

    kind: str
    name: str


def spelled(part: Part) -> str:
    """A variable as it is written after the bar."""
    name = part.name if part.name.isidentifier() else f"Q({part.name!r})"
    return f"{part.kind}({name})" if part.kind in ("sender", "receiver") else name


def _labels(values: Iterable[Hashable]) -> pd.Index:
    """Intervals, as ``pandas.cut`` gives, count by their text, which is how they are saved."""
    labels = as_index(values)
    return as_index(map(str, labels)) if isinstance(labels, pd.IntervalIndex) else labels


class Slope(NamedTuple):
    """The column by which the effects of a `Grouping` are multiplied.

    Attributes
    ----------
    name, term, weight
        As in `Column`.
    mean, sd
        Those of the column, over the fitted ratings.
    linked
        The columns with whose slopes this one is correlated; "" stands for the intercept.
    is_centred
        Whether the formula takes the column less its mean.
    less
        Multiples of other columns that are taken from it first, each as a `weight` and a factor.
    """

    name: str
    term: str
    weight: int
    mean: float
    sd: float
    linked: tuple[str, ...]
    is_centred: bool
    less: tuple[tuple[int, float], ...] = ()

    def values(self, weights: Array) -> Array:
        """Its column, from all of patsy's columns."""
        return weights[self.weight] - sum(factor * weights[k] for k, factor in self.less)


@dataclass(frozen=True, eq=False)
class Grouping:
    """The levels of one family of effects: intercepts or, with a `slope`, slopes.

    Attributes
    ----------
    values
        For each of `parts`, those that occur. An end has the positions of nodes.
    keys
        The levels. The digits of a key are positions in `values`.
    """

    name: str
    parts: tuple[Part, ...]
    values: tuple[pd.Index, ...]
    keys: Array
    slope: Slope | None = None

    @classmethod
    def of(cls, name: str, parts: tuple[Part, ...], columns: Sequence[Any]) -> Self:
        """The levels that some ratings have, given their value in each part."""
        if name in _RESERVED:
            raise FormulaError(
                f"(1 | {name}) has the name of a part of the model. Rename {name!r}."
            )
        values = tuple(x[sort_order(x)] for x in (_labels(pd.Series(x).unique()) for x in columns))
        if np.prod([float(len(x)) for x in values]) > 2**62:
            raise FormulaError(f"(1 | {name}) joins too many variables. Make them one column.")
        keys = np.unique(cls(name, parts, values, np.empty(0)).keys_of(columns))
        if len(keys) == 1:
            hint = ", or keep the column of that name when the file is read" * (name == GROUP)
            raise FormulaError(
                f"(1 | {name}) has one level, which is the intercept. Drop it{hint}."
            )
        if len(keys) == len(columns[0]):
            raise FormulaError(
                f"(1 | {name}) has a level for each rating, so it cannot be told from their noise. "
                "Drop it."
            )
        return cls(name, parts, values, keys)

    @classmethod
    def of_dyads(cls, n: int, source: Array, target: Array) -> Self:
        """Two levels for each pair that has a rating, one for each direction."""
        keys = np.unique(np.minimum(source, target) * np.int64(n) + np.maximum(source, target))
        return cls(DYAD, tuple(Part(end, end) for end in ENDS), (pd.RangeIndex(n),) * 2, keys)

    def __len__(self) -> int:
        return len(self.keys) * (2 if self.name == DYAD else 1)

    @property
    def spelled(self) -> str:
        """The term as it stands in a formula."""
        if self.slope is None:
            return f"(1 | {self.name})"
        term = f"center({self.slope.term})" if self.slope.is_centred else self.slope.term
        return f"(0 + {term} |{self.name.rpartition('|')[2]})"

    @property
    def is_of_nodes(self) -> bool:
        """Whether it gives each sender, or each receiver, a slope beside its status."""
        return len(self.parts) == 1 and self.parts[0].kind in ENDS

    @property
    def has_ends(self) -> bool:
        """Whether its levels belong to single pairs, or to parts of a node's ratings."""
        return not self.is_of_nodes and any(part.kind in ENDS for part in self.parts)

    @property
    def is_of_pairs(self) -> bool:
        """Whether it is ``source:target``, or the dyads."""
        return not self.slope and sorted(part.kind for part in self.parts) == list(ENDS)

    def emptied(self) -> Self:
        """The term without its levels, so that every rating has a new one."""
        return replace(self, values=tuple(x[:0] for x in self.values), keys=self.keys[:0])

    def _codes(self, columns: Sequence[object]) -> list[Array]:
        distinct = (pd.factorize(x) for x in columns)
        pieces = zip(self.values, distinct, strict=True)
        return [np.append(known.get_indexer(_labels(x)), -1)[codes] for known, (codes, x) in pieces]

    def keys_of(self, columns: Sequence[object]) -> Array:
        """The key of each rating; −1 if one of its values is new."""
        codes = self._codes(columns)
        keys = np.ravel_multi_index(codes, list(map(len, self.values)), mode="clip")
        return np.where(np.min(codes, axis=0) < 0, -1, keys)

    def members(self, columns: Sequence[Any]) -> Array:
        """The level of each rating; −1 for a new one."""
        if self.name != DYAD:
            return positions(self.keys, self.keys_of(columns))
        pair = positions(self.keys, self.keys_of(list(np.sort(columns, axis=0))))
        return np.where(pair < 0, -1, 2 * pair + (columns[0] > columns[1]))

    def with_levels(self, columns: Sequence[object]) -> Self:
        """The grouping with the new levels of some ratings after its own."""
        if not (is_new := self.members(columns) < 0).any():
            return self
        values = []
        for part, known, codes, column in zip(
            self.parts, self.values, self._codes(columns), columns, strict=True
        ):
            if pd.isna(new := pd.unique(np.asarray(column, dtype=object)[codes < 0])).any():
                raise FormulaError(
                    f"Some new rows have no one {part.name!r}, which (1 | {self.name}) needs. A "
                    "new node needs a row in nodes= when the model is fitted, but no rating."
                )
            values.append(known.append(_labels(new)) if len(new) else known)
        digits = np.unravel_index(self.keys, list(map(len, self.values)))
        wider = replace(self, values=tuple(values))
        keys = np.ravel_multi_index(digits, list(map(len, values)))
        return replace(wider, keys=np.append(keys, np.unique(wider.keys_of(columns)[is_new])))

    def what_is_new(self, columns: Sequence[object]) -> str | None:
        """What some ratings have that no fitted one had, unless it is only a new combination."""
        for part, codes, column in zip(self.parts, self._codes(columns), columns, strict=True):
            if part.kind not in ENDS and (codes < 0).any():
                new = pd.unique(np.asarray(column, dtype=object)[codes < 0])
                if pd.isna(new).any():
                    return f"Some pairs have no one {part.name!r}, which (1 | {self.name}) needs."
                return f"(1 | {self.name}) was fitted without the {part.name!r} {first_few(new)}."
        return None

    def labels(self, nodes: pd.Index) -> pd.Index:
        """Those of the levels."""
        if not len(self):
            raise NotSupportedError(f"The effects of (1 | {self.name}) went with remove_data().")
        digits = np.unravel_index(self.keys, list(map(len, self.values)))
        if self.name == DYAD:
            digits = np.ravel(digits, "F"), np.ravel(digits[::-1], "F")
        each = [
            (nodes[known] if part.kind in ENDS else known)[own].rename(part.name)
            for part, known, own in zip(self.parts, self.values, digits, strict=True)
        ]
        return each[0] if len(each) == 1 else pd.MultiIndex.from_arrays(each)

    @cached_property
    def variables(self) -> frozenset[Part]:
        """What makes the levels of two terms the same, in whatever order they were written."""
        return frozenset(x._replace(name="") if x.kind in ENDS else x for x in self.parts)

    @property
    def key(self) -> Hashable:
        """What makes two families the same."""
        return self.name == DYAD, self.variables, self.slope and self.slope.name

    def state(self) -> State:
        """Plain data for `restore`."""
        parts, values = list(map(tuple, self.parts)), list(map(plain_labels, self.values))
        about = {"name": self.name, "keys": self.keys, "slope": self.slope and tuple(self.slope)}
        return about | {"parts": parts, "values": values}

    @classmethod
    def restore(cls, state: State) -> Self:
        """The inverse of `state`."""
        parts, values = (Part(*x) for x in state["parts"]), map(as_index, state["values"])
        return cls(
            state["name"],
            tuple(parts),
            tuple(values),
            state["keys"],
            state["slope"] and Slope(*state["slope"]),
        )


def partition(labels: object) -> bytes:
    """A key that two columns share exactly if they put the same rows together."""
    return pd.factorize(labels)[0].tobytes()


def refuse_equal(members: Mapping[str, Array]) -> None:
    """Two terms that put the same ratings together have one variance between them."""
    seen: dict[bytes, str] = {}
    for name, own in members.items():
        if (other := seen.setdefault(partition(own), name)) != name:
            raise FormulaError(f"{name} puts the same ratings together as {other}. Drop it.")
