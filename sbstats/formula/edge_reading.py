"""From the arguments of a rating model's ``from_formula`` to a network and its design."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
import patsy

from sbstats._facade import inner
from sbstats._options import Seed, generator
from sbstats.errors import FormulaError, OptionError
from sbstats.formula.coding import parse
from sbstats.formula.earlier_ratings import RECIPROCITY, TRIADS, Rules, neutral_point, pair_keys
from sbstats.formula.edge_checks import checked
from sbstats.formula.edge_columns import EdgeColumns
from sbstats.formula.edge_variables import MAX_COLUMNS, Sources
from sbstats.formula.reading import (
    check_nodes,
    factor_codes,
    outcome_in,
    read_dyads,
    rows_of,
    sign_column,
)
from sbstats.formula.rows import Column, EdgeDesign
from sbstats.network.assemble import from_rows
from sbstats.network.contents import NetworkData
from sbstats.network.convert import edge_rows
from sbstats.network.labels import as_index
from sbstats.network.ratings import Ratings
from sbstats.network.signed import as_network
from sbstats.network.signs import scale_of
from sbstats.report.remedies import Message, Option


@dataclass(frozen=True, eq=False)
class EdgeFormula:
    """A formula that has been read with its network, but not yet set on the ratings to fit."""

    formula: str
    sources: Sources
    seed: int
    uses_times: bool

    @property
    def data(self) -> NetworkData:
        """The network, as it was given."""
        return self.sources.data

    @property
    def outcome(self) -> str:
        """The name on the left side."""
        return self.sources.outcome

    def design(
        self,
        rated: Ratings,
        scale: Sequence[float],
        *,
        directed: bool = True,
        zero_is_neutral: bool = False,
    ) -> EdgeDesign | None:
        """The checked design for a row per observation; None if the formula has no terms."""
        terms = parse(self.formula).rhs_termlist
        codes = factor_codes(terms)
        if not codes:
            return None
        if RECIPROCITY in codes and not directed:
            raise FormulaError("An undirected tie has no answer, so drop reciprocity().")
        n, neutral = len(self.data.nodes), neutral_point(scale, zero_is_neutral)
        rules = Rules(n, directed, list(map(float, scale)), neutral, self.seed, self.uses_times)
        keys = np.sort(pair_keys(n, rated.source, rated.target, directed))
        plain, table = self.sources.gather(self.formula, codes, keys, directed)
        coded = EdgeColumns(plain, keys, table, directed)
        columns = _expanded(coded, terms, rules)
        return checked(EdgeDesign(coded, columns, rules, rated, coded.fingerprint()))


def read_edge_formula(
    formula: str,
    data: Any,
    scope: patsy.EvalEnvironment,
    *,
    nodes: pd.DataFrame | None = None,
    dyads: Mapping[str, Any] | None = None,
    source: Hashable = "source",
    target: Hashable = "target",
    duplicates: str = "sum",
    time: Hashable | None = None,
    missing: str = "error",
    levels: Iterable[Hashable] | None = None,
    rng: Seed = 0,
) -> EdgeFormula:
    """Read the network of a formula. An edge list keeps its other columns for the terms."""
    outcome, frame = sign_column(formula, parse(formula)), pd.DataFrame()
    check_nodes(nodes)
    dyads = read_dyads(dyads)
    if isinstance(data, pd.DataFrame | dict):
        labels = None
        if nodes is not None and source in data and target in data:
            ends = pd.concat([pd.Series(data[source]), pd.Series(data[target])])
            rows_of(nodes, as_index(ends.dropna().unique()))
            labels = nodes.index
        signs = scale_of(levels)
        rows = edge_rows(data, source, target, outcome, labels, signs, time=time, missing=missing)
        network = from_rows(rows, duplicates, missing=missing, keep_rows=True)
        frame = pd.DataFrame(data)
    else:
        network = inner(as_network(data, levels=levels))
        _refuse_unused(network, duplicates, time, missing)
        outcome = outcome_in(network, outcome, source=source, target=target)
    table = pd.DataFrame() if nodes is None else nodes
    sources = Sources(network, outcome, frame, table, dyads, scope)
    return EdgeFormula(formula, sources, int(generator(rng).integers(2**62)), time is not False)


def _refuse_unused(network: NetworkData, duplicates: str, time: Any, missing: str) -> None:
    """Options for reading an edge list come too late for a network that is built."""
    is_unused = {
        "duplicates": duplicates not in ("sum", network.report.duplicates),
        "time": time is not None and time is not False and network.ratings().times is None,
        "missing": missing != "error",
    }
    for name in (name for name, unused in is_unused.items() if unused):
        text = " applies to an edge list only. Pass a frame, or build the network with it."
        raise OptionError(Message(Option(name), text))


def _expanded(coded: EdgeColumns, terms: list[patsy.Term], rules: Rules) -> tuple[Column, ...]:
    """patsy's columns, each repeated for every column of the built-in terms that it holds."""
    if len(coded.names) > MAX_COLUMNS:
        raise FormulaError(
            f"The formula has {len(coded.names):,} columns, and the limit is {MAX_COLUMNS}. Merge "
            "categories, or drop an interaction."
        )
    columns: list[Column] = []
    for term in (term for term in terms if term.factors):
        if not coded.terms[term.name()]:
            raise FormulaError(
                f"The term {term.name()} has no columns: a factor in it has one level only."
            )
        built_in = [x.code for x in term.factors if x.code in (RECIPROCITY, TRIADS)]
        for name in coded.terms[term.name()]:
            for earlier in product(*map(rules.column_names, built_in)):
                title = name
                for code, own in zip(built_in, earlier, strict=True):
                    title = title.replace(code, own)
                columns.append(Column(title, term.name(), coded.names.index(name), earlier))
    return tuple(columns)
