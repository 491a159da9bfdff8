"""The layer that says which pairs have an edge, of whatever sign."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import pandas as pd
from patsy import EvalEnvironment

from sbstats.errors import FormulaError, show
from sbstats.formula.pair_design import PairDesign
from sbstats.formula.reading import read_design
from sbstats.layers.beta.layer import BetaLayer
from sbstats.layers.beta.undirected import UndirectedLayer
from sbstats.models.arguments import read_reference
from sbstats.network.contents import NetworkData
from sbstats.report.remedies import Message, Option


def edge_layer(
    data: NetworkData, reference: Hashable | None, design: PairDesign | None = None
) -> BetaLayer | UndirectedLayer:
    """The β layer at κ = 0. Without directions, its one block of statuses is the popularity."""
    layer = BetaLayer(data, None, design, read_reference(data, reference))
    return layer if data.directed else UndirectedLayer(layer, "popularity")


def read_edge_design(
    formula: str,
    data: NetworkData,
    nodes: pd.DataFrame | None,
    dyads: Mapping[str, Any] | None,
    scope: EvalEnvironment,
    edge_columns: Sequence[Any] = (),
) -> PairDesign | None:
    """The covariates of ``edge_formula``, which needs no left side. Their names get a prefix."""
    if not isinstance(formula, str):
        text = f" must be terms such as 'same(team)', not {show(formula)}."
        raise FormulaError(Message(Option("edge_formula"), text))
    unsigned = replace(data, edges=data.edges.unsigned())
    return read_design(formula, unsigned, nodes, dyads, scope, edge_columns, prefix="edge:")
