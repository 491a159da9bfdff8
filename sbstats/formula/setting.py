"""A formula's variables, and its columns when some variables are set to one value for all pairs."""

import ast
import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import partial
from typing import Any, NamedTuple, TypeAlias, TypeVar

import numpy as np
import pandas as pd

from sbstats.errors import FormulaError, first_few
from sbstats.formula.coding import (
    FUNCTIONS,
    MAX_COLUMNS,
    FormulaColumns,
    PairData,
    factor_codes,
    names_in,
    parse,
    uncoded,
    uses_in,
)
from sbstats.numerics.pairs import Array
from sbstats.numerics.sums.blocks import PairBlock

ROLES = ("sender", "receiver")
#: The `Variable.function` of an attribute that is set for the sender and the receiver alike.
BOTH = "both"
C = TypeVar("C", bound=FormulaColumns)


class Variable(NamedTuple):
    """A column of the rows, a dyadic matrix, or an attribute within a `function` of nodes."""

    function: str
    name: str

    def __str__(self) -> str:
        return f"{self.function}({self.name})" if self.function in FUNCTIONS else self.name

    @property
    def roles(self) -> list[str]:
        """The ends whose attribute this variable is."""
        return [role for role in ROLES if self.function in (role, BOTH)]


#: Each variable's value, as a Series of length 1, which keeps the type of its column.
Setting: TypeAlias = Mapping[Variable, pd.Series]


def _calls(code: str) -> Iterator[tuple[str, str]]:
    """Each function of nodes in a factor, with the code of its argument."""
    for node in ast.walk(ast.parse(code, mode="eval")):
        if isinstance(node, ast.Call) and (name := getattr(node.func, "id", "")) in FUNCTIONS:
            yield name, ast.unparse(node.args[0])


def bare(text: str) -> str:
    """A variable without any ``C()`` or ``Q()`` around its name."""
    return re.sub(
        r"\bC\(([^(),]*)[^()]*\)", r"\1", re.sub(r"""\bQ\((['"])(.*?)\1\)""", r"\2", text)
    )


def variables_of(columns: FormulaColumns) -> dict[str, list[Variable]]:
    """The variables in each term."""

    def of_factor(code: str) -> Iterator[Variable]:
        for name, function in sorted(uses_in(code)):
            if name in (columns.attributes if function else columns.of_pairs):
                is_itself = (function, name) in [(f, bare(x)) for f, x in _calls(code)]
                yield from [Variable(function, name)] * (is_itself or function in ("", *ROLES))

    return {
        term.name(): list(
            dict.fromkeys(x for code in factor_codes([term]) for x in of_factor(code))
        )
        for term in parse(columns.formula).rhs_termlist
    }


def values_of(
    columns: FormulaColumns, variable: Variable, source: Array, target: Array
) -> pd.Series:
    """A variable for some pairs. That of `BOTH` ends is the receiver's."""
    if variable.roles:
        end = target if "receiver" in variable.roles else source
        return columns.attributes[variable.name].iloc[end].reset_index(drop=True)
    data = columns.data_of(source, target)
    if not variable.function:
        return pd.Series(data[variable.name])
    values = data[variable.function](columns.attributes[variable.name])
    return pd.Series(values.astype(int) if variable.function == "same" else values)


def distinct_values(blocks: Iterable[pd.Series]) -> pd.Series:
    """The sorted values in some blocks. Of more than a factor can have, some and both extremes."""

    def thinned(values: pd.Series) -> pd.Series:
        values = values.dropna().drop_duplicates().sort_values(ignore_index=True)
        return values.drop(values.index[MAX_COLUMNS:-1])

    return thinned(pd.concat(map(thinned, blocks))).reset_index(drop=True)


def with_setting(columns: C, setting: Setting, source: Array, target: Array) -> C:
    """The columns with some variables set. Some pairs serve to check that this can be done."""
    if names := {variable.name for variable in setting if variable.roles}:
        for code in factor_codes(parse(columns.formula).rhs_termlist):
            for function, inner in _calls(code):
                used = names_in(inner) & set(columns.attributes)
                if used & names and len(used) > 1:
                    raise FormulaError(
                        f"{function}({inner}) joins the attributes {first_few(sorted(used))}, so "
                        f"one cannot be set alone. Give each its own {function}() in the formula."
                    )
        unmoved = columns.with_changed_data(partial(_set, setting, columns, moves=False))
        if not np.allclose(unmoved.rows(source, target), columns.rows(source, target)):
            raise FormulaError(
                f"A term of {first_few(sorted(names))} depends on the values of all nodes, as a "
                "mean or a count does, so it cannot be set. Centre with center(), which can."
            )
    return columns.with_changed_data(partial(_set, setting, columns))


def _set(setting: Setting, columns: FormulaColumns, data: PairData, *, moves: bool = True) -> None:
    """An attribute that is set for one end stays as it is for the other, as ``same()`` needs it.

    So its column holds each node three times: as it is, as a sender, and as a receiver.
    """
    n, pairs = columns.n, data.pairs
    held = {(role, x.name): value for x, value in setting.items() for role in x.roles}
    for name in {name for _, name in held}:
        own = columns.attributes[name]
        ends = [held[role, name].repeat(n) if (role, name) in held else own for role in ROLES]
        data[name] = pd.concat([own, *ends], ignore_index=True)
    moved = PairBlock(pairs.source + n * moves, pairs.target + 2 * n * moves, pairs.holes)
    threefold = PairData({}, {}, pd.RangeIndex(3 * n), moved, days=data.days)

    def call(function: str, as_fitted: Callable[[object], object], argument: Any) -> object:
        values = uncoded(argument)
        for variable, value in setting.items() if moves and function not in ROLES else ():
            if variable.function == function and values is data[variable.name]:
                return np.full(data.count, float(value.iloc[0]))
        return (as_fitted if len(values) == n else threefold[function])(argument)

    data.update({function: partial(call, function, data[function]) for function in FUNCTIONS})
    for variable, value in setting.items() if moves else ():
        if not variable.function:
            data[variable.name] = value.repeat(data.count).reset_index(drop=True)
