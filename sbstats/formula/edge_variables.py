"""Finding the names in a formula on edges: in the edge list, the nodes, the dyads or the caller."""

import ast
import builtins
import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import patsy

from sbstats.errors import FormulaError, first_few
from sbstats.formula.coding import Columns, names_in, refuse_random_effects
from sbstats.formula.earlier_ratings import RECIPROCITY, TRIADS, pair_keys, positions
from sbstats.formula.reading import called, rows_of
from sbstats.formula.terms import FUNCTIONS
from sbstats.formula.variables import is_labelled, read_matrix
from sbstats.network.contents import NetworkData
from sbstats.network.labels import as_index
from sbstats.network.pair_lists import name_pairs
from sbstats.network.repeats import one_per_pair
from sbstats.numerics.edges import Array
from sbstats.numerics.pairs import ObservedPairs
from sbstats.report.remedies import Message, Option

MAX_COLUMNS = 200


@dataclass(frozen=True, eq=False)
class Sources:
    """Where a formula's names may stand. `frame` is empty unless an edge list was given."""

    data: NetworkData
    outcome: str
    frame: pd.DataFrame
    nodes: pd.DataFrame
    dyads: Mapping[str, Any]
    scope: patsy.EvalEnvironment

    def gather(
        self, formula: str, codes: list[str], keys: Array, directed: bool
    ) -> tuple[Columns, dict[str, pd.Series]]:
        """The formula with its data, and the columns of the edge list at the pairs `keys`."""
        nodes, (source, target) = self.data.nodes, np.divmod(keys, len(self.data.nodes))
        attributes, table, matrices, variables = {}, {}, {}, {}
        refuse_random_effects(codes, self.frame, self.nodes, self.dyads)
        for code in (code for code in codes if code not in (RECIPROCITY, TRIADS)):
            _check_form(code, self.dyads)
            for name, function in sorted(uses_in(code)):
                home = self._home(name, function, code)
                if home == "nodes":
                    ends = {"sender": source, "receiver": target} if directed else {}
                    needed = ends.get(function, np.append(source, target))
                    attributes[name] = self._attribute(name, np.unique(needed))
                elif home == "frame":
                    table[name] = self._edge_column(name, keys, directed)
                elif home == "dyads" and name not in matrices:
                    rated = ObservedPairs.everything(len(nodes)).only(keys)
                    matrices[name] = read_matrix(name, self.dyads[name], nodes, needed=rated)
                elif home == "caller":
                    variables[name] = self.scope.namespace.get(name, np)
            if not names_in(code) & {*FUNCTIONS, *table, *matrices}:
                raise FormulaError(
                    f"The term {code} has no value per rating. Make it a column of the edge list, "
                    "or put an attribute of nodes in same(), absdiff(), sender() or receiver()."
                )
            _check_levels(code, attributes | table)
        if both := attributes.keys() & (table.keys() | matrices.keys()):
            raise FormulaError(
                f"{first_few(both)} is used both for nodes and for pairs; rename one."
            )
        self._check_order(matrices, variables)
        return Columns(formula, nodes, attributes, matrices, variables, in_days=True), table

    def _home(self, name: str, function: str, code: str) -> str:
        """Where a name stands, given the function of nodes that it is in, if any."""
        is_called = name in called(code)
        if name in self.nodes and function and not is_called:
            return "nodes"
        if name == self.outcome:
            raise FormulaError(f"{code} uses {name!r}, which is what the model explains.")
        homes = [home for home in ("frame", "dyads") if name in getattr(self, home)]
        if homes and not is_called:
            if function:
                raise FormulaError(
                    f"{function}() takes an attribute in nodes=, but {name!r} has a value for each "
                    f"pair. Write it without {function}()."
                )
            if len(homes) > 1:
                raise FormulaError(f"{name!r} is both in the edge list and in dyads; rename one.")
            return homes[0]
        if name in self.nodes and not is_called:
            raise FormulaError(
                f"{name!r} in {code} is an attribute of nodes. Say whose: sender({name}), "
                f"receiver({name}), same({name}) or absdiff({name})."
            )
        if name in self.scope.namespace or name == "np":
            return "caller"
        if hasattr(patsy.builtins, name) or (is_called and hasattr(builtins, name)):
            return "built in"
        if name + "()" in (RECIPROCITY, TRIADS):
            raise FormulaError(f"Write {name}(), with its brackets.")
        have = first_few([*self.frame.columns, *self.nodes.columns, *self.dyads], 10) or "none"
        hint = " To use other columns of an edge list, pass the frame." * self.frame.empty
        raise FormulaError(
            f"{name!r} in {code} is not in the edge list, nodes or dyads (they have: {have}), and "
            f"is not otherwise defined.{hint}"
        )

    def _attribute(self, name: str, needed: Array) -> pd.Series:
        """An attribute, which may be missing for a node that is not `needed` in that role."""
        nodes = self.data.nodes
        column = _one_column(self.nodes, name, "nodes").iloc[rows_of(self.nodes, nodes)]
        if len(missing := needed[column.isna().to_numpy()[needed]]):
            raise FormulaError(
                f"The attribute {name!r} is missing for {first_few(nodes[missing])}. Fill it in, "
                "or take those nodes out of the network."
            )
        return _plain_values(column).set_axis(nodes)

    def _edge_column(self, name: str, keys: Array, directed: bool) -> pd.Series:
        nodes, ratings, rule = self.data.nodes, self.data.ratings(), self.data.report.duplicates
        n, column = len(nodes), _one_column(self.frame, name, "The edge list")
        chosen = one_per_pair(ratings, n, rule) if rule in ("first", "last") else ratings
        assert chosen.row is not None
        own = pair_keys(n, chosen.source, chosen.target, directed)
        distinct, first, place = np.unique(own, return_index=True, return_inverse=True)
        rows = positions(distinct, keys)
        if (rows < 0).any():
            raise FormulaError(
                f"{name!r} is a column of the edge list, which has no row for "
                f"{name_pairs(nodes, keys[rows < 0])}. Give it for every pair, in dyads=."
            )
        codes = pd.factorize(column)[0][chosen.row]
        if len(missing := np.intersect1d(own[codes < 0], keys)):
            raise FormulaError(
                f"The column {name!r} is missing for {name_pairs(nodes, missing)}. Fill it in, or "
                "drop those rows."
            )
        if len(unclear := np.intersect1d(own[codes != codes[first][place]], keys)):
            raise FormulaError(
                Message(
                    f"The column {name!r} has several values for {name_pairs(nodes, unclear)}. "
                    "Give each pair one value, or choose among repeated rows with ",
                    Option("duplicates", "last"),
                    ".",
                )
            )
        return _plain_values(column.iloc[chosen.row[first[rows]]])

    def _check_order(self, matrices: Mapping[str, Any], variables: Mapping[str, Any]) -> None:
        nodes = self.data.nodes
        if not len(self.nodes) or as_index(self.nodes.index).equals(nodes):
            return
        bare = [name for name in matrices if not is_labelled(self.dyads[name])]
        for name, value in variables.items():
            if isinstance(value, np.ndarray | list) and np.shape(value)[:1] == (len(nodes),):
                bare.append(name)
        if bare:
            raise FormulaError(
                f"{first_few(bare)} has no labels, and the rows of nodes are not in the network's "
                "order, so its own order is unclear. Label it by node."
            )


def uses_in(code: str) -> set[tuple[str, str]]:
    """Each name in a factor, with the function of nodes that it stands in, or ""."""
    found: set[tuple[str, str]] = set()

    class Remover(ast.NodeTransformer):
        def visit_Call(self, call: ast.Call) -> ast.AST:
            function = getattr(call.func, "id", "")
            if function not in FUNCTIONS:
                return self.generic_visit(call)
            found.update((name, function) for name in names_in(ast.unparse(call)))
            return ast.Constant(0)

    rest = ast.unparse(Remover().visit(ast.parse(code, mode="eval")))
    found.update((name, "") for name in names_in(rest))
    return {(name, function) for name, function in found if name not in FUNCTIONS}


def _check_form(code: str, dyads: Mapping[str, Any]) -> None:
    if built_in := names_in(code) & called(code) & {"reciprocity", "triads"}:
        raise FormulaError(
            f"{built_in.pop()}() takes no arguments and cannot stand inside {code}. It can be part "
            "of an interaction, as in reciprocity():same(team)."
        )
    if names_in(code) & set(dyads) and re.search(r"\.(T|transpose|swapaxes)\b", code):
        raise FormulaError(
            f"In {code} a matrix stands for its value at each pair, so it cannot be transposed. "
            "Give the transpose its own name in dyads=."
        )


def _check_levels(code: str, columns: Mapping[str, pd.Series]) -> None:
    """Refuse a factor such as a text of comments before patsy gives each value a column."""
    bare = re.fullmatch(r"(?:(?:C|sender|receiver)\()*(\w+)\)*", code)
    if not bare or (column := columns.get(bare[1])) is None:
        return
    is_categorical = "C(" in code or not pd.api.types.is_numeric_dtype(column)
    if is_categorical and column.nunique() > MAX_COLUMNS:
        raise FormulaError(
            f"The term {code} has {column.nunique():,} categories, and the limit is {MAX_COLUMNS}. "
            "Merge them, or turn it into a number."
        )


def _one_column(frame: pd.DataFrame, name: str, where: str) -> pd.Series:
    if isinstance(column := frame[name], pd.DataFrame):
        raise FormulaError(f"{where} has several columns named {name!r}.")
    return column


def _plain_values(column: pd.Series) -> pd.Series:
    """A copy, numbered from 0, in one of NumPy's types or as a categorical of the levels in use."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        return column.cat.remove_unused_categories().reset_index(drop=True)
    return pd.Series(column.to_numpy(), copy=True).infer_objects()
