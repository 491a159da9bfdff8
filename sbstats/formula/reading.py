"""From the arguments of ``from_formula`` to a network and its design."""

import ast
import builtins
import re
from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import patsy

from sbstats._facade import inner
from sbstats._running import progress
from sbstats.errors import DataWarning, FormulaError, first_few, warn
from sbstats.formula.coding import Columns, names_in, parse, refuse_random_effects
from sbstats.formula.pair_design import PairDesign
from sbstats.formula.pairs import PairColumns
from sbstats.formula.terms import FUNCTIONS
from sbstats.formula.variables import is_labelled, read_matrix
from sbstats.network.contents import NetworkData
from sbstats.network.labels import as_index, node_index, suggestion
from sbstats.network.signed import SignedNetwork, as_network
from sbstats.numerics.edges import Array
from sbstats.report.remedies import Message, Option, Tool

_NODES, _DYADS = Tool("nodes"), Tool("dyads")


def check_nodes(nodes: Any) -> None:
    """Check the argument ``nodes``."""
    if nodes is not None and not isinstance(nodes, pd.DataFrame):
        raise FormulaError("nodes must be a DataFrame of attributes, indexed by node.")


def read_dyads(dyads: Any) -> Mapping[str, Any]:
    """The argument ``dyads``, which is empty by default."""
    if not isinstance(dyads, Mapping | None):
        raise FormulaError("dyads must be a dict of matrices by name, such as {'distance': D}.")
    return {} if dyads is None else dyads


def factor_codes(terms: Sequence[patsy.Term]) -> list[str]:
    """The code of each distinct factor of some terms, in order."""
    return list(dict.fromkeys(factor.code for term in terms for factor in term.factors))


def read_edges(
    formula: str,
    data: Any,
    nodes: pd.DataFrame | None,
    source: Hashable,
    target: Hashable,
    duplicates: str,
) -> SignedNetwork:
    """The network. That of an edge list has a node for each row of `nodes`."""
    sign = sign_column(formula, parse(formula))
    check_nodes(nodes)
    if not isinstance(data, pd.DataFrame | dict):
        network = as_network(data)
        reading = {"source": source, "target": target, "duplicates": duplicates}
        outcome_in(inner(network), sign, **reading)
        return network
    if isinstance(data, dict):
        # As in a network, the values may stand under their usual name.
        usual = [name for name in (sign, "sign", "rating") if name in data] or [sign]
        network = SignedNetwork.from_edges(
            data, source=source, target=target, sign=usual[0], duplicates=duplicates
        )
        outcome_in(inner(network), sign)
        return network
    labels = None
    if nodes is not None and {source, target} <= set(data.columns):
        labels = nodes.index
        rows_of(nodes, as_index(pd.concat([data[source], data[target]]).dropna().unique()))
    return SignedNetwork.from_edges(
        data, source=source, target=target, sign=sign, nodes=labels, duplicates=duplicates
    )


def outcome_in(network: NetworkData, name: str, **reading: Any) -> str:
    """What a network's values are called. It warns of other names, and of unused options."""
    usual = {
        "source": ["source"],
        "target": ["target"],
        "duplicates": ["sum", network.report.duplicates],
    }
    for option in (option for option, value in reading.items() if value not in usual[option]):
        text = " is not used: it applies to a frame or a dict of columns, and the data are neither."
        warn(Message(Option(option, reading[option]), text), DataWarning)
    if name in ("sign", "rating", network.value_name):
        return name
    read = f", which were read from {network.value_name!r}" if network.value_name else ""
    text = Message(
        f"The left side {name!r} chooses nothing: the network's own values are fitted{read}. To "
        "fit another column, pass the edge list as a frame, or read the network with ",
        Option("sign", name),
        ".",
    )
    warn(text, DataWarning)
    return network.value_name or "rating"


def read_design(
    formula: str,
    data: NetworkData,
    nodes: pd.DataFrame | None,
    dyads: Mapping[str, Any] | None,
    scope: patsy.EvalEnvironment,
    edge_columns: Sequence[Any] = (),
    prefix: str = "",
) -> PairDesign | None:
    """The checked covariates for the data as they are fitted; None if the formula has none."""
    dyads = read_dyads(dyads)
    codes = factor_codes(parse(formula).rhs_termlist)
    if not codes:
        return None
    table = pd.DataFrame() if nodes is None else nodes.iloc[rows_of(nodes, data.nodes)]
    plain = _gather(formula, codes, table, dyads, scope, data, edge_columns)
    if nodes is not None and not as_index(nodes.index).equals(data.nodes):
        arrays = [name for name in plain.dyads if not is_labelled(dyads[name])]
        arrays += [
            name
            for name, value in plain.variables.items()
            if isinstance(value, np.ndarray | list) and np.shape(value)[:1] == (plain.n,)
        ]
        if arrays:
            raise FormulaError(
                f"{first_few(arrays)} has no labels, and the rows of nodes are not in the "
                "network's order, so its own order is unclear. Label it by node."
            )
    with progress("checking the covariates"):
        columns = PairColumns(plain, data.observed)
        if empty := [term for term, names in columns.terms.items() if not names]:
            raise FormulaError(
                f"The term {empty[0]} has no columns: a factor in it has one level only."
            )
        terms = {
            prefix + term: [prefix + x for x in names] for term, names in columns.terms.items()
        }
        design = PairDesign.of(columns, terms, data.edges, data.observed)
        design.check(data.directed)
    return design


def sign_column(formula: str, parsed: patsy.ModelDesc) -> str:
    """The column that the left side names."""
    codes = [factor.code for term in parsed.lhs_termlist for factor in term.factors]
    if len(codes) == 1 and codes[0].isidentifier():
        return codes[0]
    if (
        len(codes) == 1
        and codes[0].startswith("Q(")
        and len(names := names_in(codes[0]) - {"Q"}) == 1
    ):
        return names.pop()
    raise FormulaError(f"The left side of {formula!r} must name the sign column, as in 'sign ~ 1'.")


def rows_of(table: pd.DataFrame, labels: pd.Index) -> Array:
    """The row of each label in a table of attributes."""
    index = node_index(table.index)
    _refuse_row_numbers(table, labels)
    rows = index.get_indexer(labels)
    if (rows < 0).any():
        absent = labels[rows < 0]
        raise FormulaError(
            Message("These nodes have no row in ", _NODES, f": {first_few(absent)}.")
            + (suggestion(index, absent[0]) or " The table must be indexed by node.")
        )
    return rows


def _refuse_row_numbers(table: pd.DataFrame, labels: pd.Index) -> None:
    """Row numbers can pass for labels, and would give each node another's attributes."""
    if table.index.name is not None or not table.index.equals(pd.RangeIndex(len(table))):
        return
    for name, column in table.items():
        is_label = re.fullmatch(r"(.*[ ._])?(node|id|name|label)s?", str(name), re.IGNORECASE)
        holds_labels = is_label and column.is_unique and labels.isin(column).all()
        if holds_labels and column.tolist() != table.index.tolist():
            text = f" is indexed by row number, but its column {name!r} holds the labels. "
            raise FormulaError(Message(_NODES, text, f"Use .set_index({name!r}) on it."))


def _gather(
    formula: str,
    codes: list[str],
    table: pd.DataFrame,
    dyads: Mapping[str, Any],
    scope: patsy.EvalEnvironment,
    data: NetworkData,
    edge_columns: Sequence[Any],
) -> Columns:
    """Find every name that the terms use: among the attributes, the dyads or the caller's own."""
    attributes, matrices, variables = {}, {}, {}
    refuse_random_effects(codes, table, dyads)
    # A node that lacks a role may lack an attribute too, unless an observed pair needs it.
    nodes, has_both_roles = data.nodes, data.observed.counts.reshape(2, -1).min(axis=0) > 0
    for code in codes:
        used = names_in(code) - set(FUNCTIONS)
        if used & set(dyads) and re.search(r"\.(T|transpose|swapaxes)\b", code):
            raise FormulaError(
                f"In {code} a matrix stands for its value at each pair, so it cannot be "
                "transposed. Give the transpose its own name in dyads=."
            )
        for name in sorted(used):
            if name in dyads and name in table:
                raise FormulaError(f"{name!r} is both an attribute and in dyads; rename one.")
            if name in dyads:
                if name not in matrices:
                    matrices[name] = read_matrix(name, dyads[name], nodes, data.observed)
            elif name in table:
                attributes[name] = read_attribute(name, table[name], nodes, has_both_roles)
            elif name in edge_columns and name not in called(code):
                raise FormulaError(
                    Message(
                        f"{name!r} in {code} is a column of the edge list, so it exists only for "
                        "observed edges. A covariate needs a value for every pair: give it in ",
                        Option("dyads"),
                        " or ",
                        Option("nodes"),
                        ".",
                    )
                )
            elif name in scope.namespace:
                variables[name] = scope.namespace[name]
            elif not hasattr(patsy.builtins, name) and name not in called(code) & set(
                dir(builtins)
            ):
                if name != "np":
                    have = first_few([*table.columns, *dyads], 10) or "none"
                    raise FormulaError(
                        Message(
                            f"{name!r} in {code} is not in ",
                            _NODES,
                            " or ",
                            _DYADS,
                            f" (they have: {have}), and is not otherwise defined.",
                        )
                    )
                variables[name] = np
        if not (names_in(code) & set(FUNCTIONS) or used & set(dyads)):
            raise FormulaError(
                Message(
                    f"The term {code} has no value per pair. Put an attribute from ",
                    _NODES,
                    " in same(), absdiff(), sender() or receiver(), and a matrix in ",
                    Option("dyads"),
                    ".",
                )
            )
    return Columns(formula, nodes, attributes, matrices, variables, in_days=True)


def called(code: str) -> set[str]:
    """Names that are called, or passed as a type such as ``float``."""
    calls = (node for node in ast.walk(ast.parse(code, mode="eval")) if isinstance(node, ast.Call))
    return {getattr(call.func, "id", "") for call in calls} | {"int", "float", "bool", "str"}


def read_attribute(
    name: str, column: Any, nodes: pd.Index, needed: Array | bool = True
) -> pd.Series:
    """One column of attributes, indexed by `nodes`. It must have a value where it is `needed`."""
    if isinstance(column, pd.DataFrame):
        raise FormulaError(f"nodes has several columns named {name!r}.")
    if (missing := column.isna().to_numpy() & needed).any():
        raise FormulaError(
            f"The attribute {name!r} is missing for {first_few(nodes[missing])}. Fill it in, or "
            "take those nodes out of the network."
        )
    if not isinstance(column.dtype, pd.CategoricalDtype):
        column = pd.Series(column.to_numpy()).infer_objects()
    return column.set_axis(nodes).copy()
