"""The functions that turn attributes of nodes into covariates of pairs."""

import math
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import patsy

from sbstats.errors import first_few
from sbstats.formula.variables import Matrix
from sbstats.numerics.edges import Array
from sbstats.numerics.sums.blocks import PairBlock

FUNCTIONS = ("same", "absdiff", "sender", "receiver")

# What patsy's C() returns: the data, with the coding that was asked for.
_Coded: Any = type(patsy.builtins.C([0]))


#: Takes the name of a function of nodes, its values for the nodes, and some pairs.
Spread: TypeAlias = Callable[[str, Any, PairBlock], Any]


Days: TypeAlias = Callable[[Any], Any]


def on_pairs(function: str, values: Any, pairs: PairBlock) -> Any:
    """A function of nodes for some pairs, from what `_for_nodes` gave."""
    if function == "same":
        return pairs.flat(values[pairs.source] == values[pairs.target]).astype(float)
    if function == "absdiff":
        gaps = pairs.flat(values[pairs.source] - values[pairs.target])
        return np.abs(gaps, out=gaps)
    return values[pairs.flat(pairs.source if function == "sender" else pairs.target)]


class PairData(dict[str, Any]):
    """The names that a formula sees for some pairs.

    An attribute is a column over all n nodes, so that ``absdiff(np.log(age))`` costs O(n) before
    it is spread over the pairs. A dyadic matrix is its values at the pairs. `known` keeps what
    the functions make of the attributes themselves, for use with other pairs. `days` turns
    durations into numbers.
    """

    def __init__(
        self,
        attributes: Mapping[str, pd.Series],
        dyads: Mapping[str, Matrix],
        nodes: pd.Index,
        pairs: PairBlock,
        spread: Spread = on_pairs,
        known: dict[tuple[str, int], Any] | None = None,
        days: Days = lambda values: values,
    ) -> None:
        super().__init__(attributes)
        self.days = days
        self.count, memo = math.prod(pairs.shape), {} if known is None else known
        self.update({name: pairs.flat(x[pairs.source, pairs.target]) for name, x in dyads.items()})

        # A function, not a method: a cycle would keep every block alive.
        def call(function: str, x: Any) -> Any:
            data = x.data if isinstance(x, _Coded) else x
            if (values := memo.get((function, id(data)))) is None:
                values = _for_nodes(function, data, nodes, days)
                if any(data is column for column in attributes.values()):
                    memo[function, id(data)] = values
            if function == "same" and values.min() < 0:
                _refuse_missing(values < 0, pairs, nodes)
            found = spread(function, values, pairs)
            is_coded = isinstance(x, _Coded) and function in ("sender", "receiver")
            return _categorical(found, x.contrast, x.levels) if is_coded else found

        self.update({name: partial(call, name) for name in FUNCTIONS}, C=_categorical)


def _for_nodes(function: str, values: Any, nodes: pd.Index, days: Days) -> Any:
    """A function's argument in the order of the nodes: as codes for same(), else as it is."""
    if isinstance(values, pd.Series | pd.DataFrame) and not values.index.equals(nodes):
        values = _aligned(values, nodes)
    if np.ndim(values) == 0 or len(values) != len(nodes):
        raise ValueError(f"{function}() takes an attribute of the nodes")
    if function == "same":
        return pd.factorize(pd.Series(values))[0]
    if function == "absdiff" and pd.api.types.is_datetime64_any_dtype(values):
        values = pd.Series(values) - pd.Series(values).min()
    values = days(values)
    if function == "absdiff":
        if not _is_numeric(values):
            raise ValueError("absdiff() takes a numeric attribute; for categories use same()")
        return np.asarray(values, dtype=float)
    if np.ndim(values) > 1:
        return np.asarray(values)
    if _is_numeric(values):
        plain = np.asarray(values)
        return plain.astype(float) if plain.dtype == object else plain
    return pd.Categorical(values).remove_unused_categories()


def _refuse_missing(is_missing: Array, pairs: PairBlock, nodes: pd.Index) -> None:
    ends = np.union1d(pairs.source, pairs.target)
    if is_missing[ends].any():
        raise ValueError(f"it is missing for {first_few(nodes[ends[is_missing[ends]]])}")


def _aligned(values: Any, nodes: pd.Index) -> Any:
    position = values.index.get_indexer(nodes)
    if (position < 0).any():
        raise ValueError(f"it is not indexed by node, or lacks {first_few(nodes[position < 0])}")
    return values.iloc[position]


def _categorical(data: Any, contrast: Any = None, levels: Any = None) -> Any:
    """patsy's C(), on a Series: the levels of a bare array get names like ``np.int64(1)``."""
    return patsy.builtins.C(
        pd.Series(data) if isinstance(data, np.ndarray) else data, contrast, levels
    )


def _is_numeric(values: Any) -> bool:
    return pd.api.types.is_numeric_dtype(getattr(values, "dtype", None) or np.asarray(values))


def category_codes(value: Any, categories: tuple[Any, ...]) -> Array:
    """The position of each value of a categorical factor among patsy's categories."""
    value = value.data if isinstance(value, _Coded) else value
    codes, seen = pd.factorize(value if hasattr(value, "dtype") else np.asarray(value))
    position = {category: k for k, category in enumerate(categories)}
    known = np.array([position.get(level, -1) for level in seen] + [-1])[codes]
    if (known < 0).any():
        raise ValueError(f"it has a value that is missing, or is not among the levels {categories}")
    return known
