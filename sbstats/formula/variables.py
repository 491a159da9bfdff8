"""What a formula's names stand for, as plain data: dyads, columns and other values."""

import inspect
import re
import sys
from collections.abc import Mapping
from dataclasses import dataclass
from importlib import import_module
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd
from scipy import sparse

from sbstats._facade import inner
from sbstats._state import State
from sbstats._tables import as_matrix
from sbstats.errors import FormulaError, first_few
from sbstats.network.contents import NetworkData
from sbstats.network.labels import as_index, node_index, suggestion
from sbstats.network.signed import SignedNetwork
from sbstats.network.signs import number
from sbstats.network.spellings import doubtful
from sbstats.numerics.pairs import Array, ObservedPairs, common_pairs, pair_keys

# --------------------------------------------------------------------------------------------------
# The entries of ``dyads=``: a value for every pair, as a matrix or as a list of exceptions.


@dataclass(frozen=True, eq=False)
class SparseMatrix:
    """A matrix over `n` nodes that is 0 except at the increasing `keys`, ``row * n + column``."""

    n: int
    keys: Array
    values: Array

    def __getitem__(self, pairs: tuple[Array, Array]) -> Array:
        wanted = pair_keys(self.n, pairs[0], pairs[1])
        if not len(self.keys):
            return np.zeros(wanted.shape, dtype=self.values.dtype)
        place = np.minimum(np.searchsorted(self.keys, wanted), len(self.keys) - 1)
        return np.where(self.keys[place] == wanted, self.values[place], self.values.dtype.type(0))

    def emptied(self) -> "SparseMatrix":
        """The matrix of zeros of the same type."""
        return SparseMatrix(self.n, self.keys[:0], self.values[:0])


_NEARLY_NUMBER = r"[-+<>~ ]*[$€£¥]? ?[-+]?[0-9][0-9.,' ]*(?:[%$€£¥]| [A-Za-z]{1,5})?"
Matrix: TypeAlias = Array | SparseMatrix


def widened(values: Array) -> Array:
    """Numbers in 64 bits, as they come from a CSV file. Other values stay as they are.

    Stata and Parquet store small integers in a byte, in which a square overflows.
    """
    if values.dtype == object:
        kind, is_missing = pd.api.types.infer_dtype(values.ravel()), pd.isna(values)
        if kind == "integer" and not is_missing.any():
            return np.array(values.tolist())
        is_numeric = kind in ("decimal", "integer", "floating", "mixed-integer-float")
        return np.where(is_missing, np.nan, values).astype(float) if is_numeric else values
    if values.dtype.kind in "iu" and values.max(initial=0) <= np.iinfo(np.int64).max:
        return values.astype(np.int64, copy=False)
    return values.astype(float, copy=False) if values.dtype.kind == "f" else values


def plain_values(column: pd.Series, keep_levels: bool = False) -> pd.Series:
    """A copy, numbered from 0, in one of NumPy's types or as a categorical of the levels in use."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        column = column if keep_levels else column.cat.remove_unused_categories()
        return column.reset_index(drop=True)
    column = pd.Series(column.to_numpy(), copy=True).infer_objects()
    return pd.Series(widened(column.to_numpy())) if column.dtype.kind in "iufO" else column


def is_labelled(matrix: object) -> bool:
    """Whether an entry of ``dyads=`` is matched by label, not by the order of the nodes."""
    return isinstance(as_matrix(matrix), pd.DataFrame | SignedNetwork)


def read_matrix(
    name: str, matrix: object, nodes: pd.Index, needed: ObservedPairs | None = None
) -> Matrix:
    """One entry of ``dyads=``, in the order of `nodes`. What is sparse stays so.

    A warning counts the `needed` pairs that a network did not observe.
    """
    n, matrix = len(nodes), as_matrix(matrix)
    if isinstance(matrix, SignedNetwork):
        return _signs(name, inner(matrix), nodes, needed)
    if isinstance(matrix, pd.DataFrame):
        places = [node_index(axis).get_indexer(nodes) for axis in matrix.axes]
        if (absent := (places[0] < 0) | (places[1] < 0)).any():
            raise FormulaError(
                f"dyads[{name!r}] has no row or column for {first_few(nodes[absent])}."
            )
        return widened(matrix.to_numpy()[np.ix_(*places)])
    values = sparse.coo_array(matrix, copy=True) if sparse.issparse(matrix) else np.array(matrix)
    if values.shape != (n, n):
        raise FormulaError(
            f"dyads[{name!r}] must have a row and a column for each of the {n:,} nodes, "
            f"but its shape is {values.shape}."
        )
    if isinstance(values, np.ndarray):
        return widened(values)
    values.data = widened(values.data)
    values.sum_duplicates()
    return _sorted(n, pair_keys(n, values.row, values.col), values.data)


def _sorted(n: int, keys: Array, values: Array) -> SparseMatrix:
    order = np.argsort(keys)
    return SparseMatrix(n, keys[order], values[order])


def _signs(
    name: str, other: NetworkData, nodes: pd.Index, needed: ObservedPairs | None
) -> SparseMatrix:
    """The sign of each pair's edge in another network. Where that has no edge, it is 0."""
    place, n, edges = nodes.get_indexer(other.nodes), len(nodes), other.edges
    lacking = nodes[~np.isin(np.arange(n), place)]
    if len(lacking) == n:
        raise FormulaError(
            f"The network in dyads[{name!r}] has none of the nodes {first_few(nodes)}."
            + suggestion(other.nodes, nodes[0])
        )
    ours = (needed or ObservedPairs.everything(n)).take(place[place >= 0])
    both = common_pairs(ours, other.observed.take(np.flatnonzero(place >= 0)))
    if needed is not None and (unseen := needed.count - both.count):
        absent = f" It lacks the nodes {first_few(lacking, 3)}." * bool(len(lacking))
        raise FormulaError(
            f"The network in dyads[{name!r}] did not observe {unseen:,} of the ordered pairs that "
            f"are fitted.{absent} Leave those pairs out with missing='drop'. If they had no edge "
            "there, build that network on all nodes and pairs, with SignedNetwork.from_edges(other."
            "to_frame(), nodes=..., two_mode=False)."
        )
    source, target = place[edges.source], place[edges.target]
    shared = (source >= 0) & (target >= 0)
    return _sorted(n, pair_keys(n, source, target)[shared], edges.sign[shared].astype(np.int64))


def plain_matrix(matrix: Matrix) -> State | Array:
    """Plain data for `restored_matrix`."""
    if isinstance(matrix, SparseMatrix):
        return {"n": matrix.n, "keys": matrix.keys, "values": matrix.values}
    return matrix


def restored_matrix(saved: State | Array) -> Matrix:
    """The inverse of `plain_matrix`."""
    return SparseMatrix(**saved) if isinstance(saved, dict) else saved


# --------------------------------------------------------------------------------------------------
# The caller's own names in a formula, such as ``np``, in a form that can be saved.

#: The key of a caller's own object, which a pickle keeps and an archive of saved results drops.
IN_PICKLES_ONLY = "<in pickles only>"


class Named(NamedTuple):
    """A module, or something in one, that is looked up when the formula first runs."""

    module: str
    attribute: str


def picklable(variables: Mapping[str, object]) -> dict[str, object]:
    """The variables with each module by name, which is how it travels to another process."""
    return {
        name: Named(value.__name__, "") if inspect.ismodule(value) else value
        for name, value in variables.items()
    }


def to_plain(variables: Mapping[str, object]) -> State:
    """Values as they are, and modules and functions by name."""
    plain: State = {}
    for name, value in variables.items():
        if isinstance(value, Named):
            plain[name] = {"import": tuple(value)}
        elif inspect.ismodule(value):
            plain[name] = {"import": (value.__name__, "")}
        elif callable(value):
            plain[name] = {"import": _home(name, value), IN_PICKLES_ONLY: value}
        elif isinstance(value, pd.Series | pd.DataFrame):
            frame = pd.DataFrame(value)
            columns = [(title, column.to_numpy()) for title, column in frame.items()]
            plain[name] = {"index": frame.index.tolist(), "columns": columns, "ndim": value.ndim}
            plain[name][IN_PICKLES_ONLY] = value
        else:
            is_array = isinstance(value, pd.Index | range)
            plain[name] = {"value": np.asarray(value) if is_array else value}
    return plain


def _home(name: str, function: object) -> tuple[str, str]:
    own_name = getattr(function, "__name__", name)
    for module in (getattr(function, "__module__", None) or "", "numpy", "scipy.special"):
        if getattr(sys.modules.get(module), own_name, None) is function:
            return module, own_name
    return "__main__", name


def from_plain(plain: State) -> dict[str, object]:
    """The inverse of `to_plain`. It imports nothing."""
    return {name: _variable(entry) for name, entry in plain.items()}


def _variable(entry: State) -> object:
    if IN_PICKLES_ONLY in entry:
        return entry[IN_PICKLES_ONLY]
    if "columns" in entry:
        frame = pd.DataFrame(dict(entry["columns"]), index=as_index(entry["index"]))
        return frame.iloc[:, 0] if entry["ndim"] == 1 else frame
    return Named(*entry["import"]) if "import" in entry else entry["value"]


def resolve(variables: Mapping[str, object]) -> dict[str, object]:
    """Import what is only named."""
    resolved = dict(variables)
    for name, value in variables.items():
        if isinstance(value, Named):
            try:
                module = import_module(value.module)
                resolved[name] = getattr(module, value.attribute) if value.attribute else module
            except (ImportError, AttributeError):
                where = "your script" if value.module == "__main__" else value.module
                raise FormulaError(
                    f"The saved formula uses {name}, which cannot be saved. Define "
                    f"{value.attribute or name} at the top level of {where} and try again."
                ) from None
    return resolved


def like(column: pd.Series, fitted: object) -> pd.Series:
    """A new column, numbered from 0, with intervals as text if the `fitted` one was saved so."""
    levels = getattr(getattr(fitted, "dtype", None), "categories", None)
    if levels is not None and levels.inferred_type == "string":
        column = column.astype(object).map(lambda x: str(x) if isinstance(x, pd.Interval) else x)
    return plain_values(column, keep_levels=True)


def refuse_odd_text(code: str, columns: Mapping[str, pd.Series]) -> None:
    """Refuse a text column in a term if it may be meant as numbers, or has slips, unless in C()."""
    for name, column in columns.items() if not re.search(r"\bC\(|\.|==|!=", code) else ():
        if pd.api.types.infer_dtype(column) != "string":
            continue
        counts = column.value_counts()
        numeric = counts.index[counts.index.str.fullmatch(_NEARLY_NUMBER)]
        is_code = len(numeric) == len(counts) and numeric.str.fullmatch("[0-9]+").all()
        if (
            2 * len(numeric) > len(counts)
            and not (is_code and numeric.str.match("0.").any())
            and "same(" not in code
        ):
            odd = counts.index[counts.index.map(number).isna()]
            problem = (
                f"{name!r} is text that looks like numbers, such as "
                f"{first_few(odd if len(odd) else numeric, 3)}. Write plain numbers"
            )
        elif doubt := doubtful(counts.index, counts.to_numpy()):
            problem = f"In {name!r}, {doubt.problem}. Write each value in one way"
        elif "NA" in counts:
            problem = (
                f"{name!r} holds the text 'NA'. If that means missing, leave those cells empty"
            )
        else:
            continue
        raise FormulaError(f"{problem}; or, to take each text as a category, write C({name}).")
