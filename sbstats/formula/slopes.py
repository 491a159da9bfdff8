"""Random slopes: each is a `Grouping` whose effects are multiplied by a column of the design."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from sbstats.errors import FormulaError
from sbstats.formula.bars import Bar
from sbstats.formula.coding import parse
from sbstats.formula.groupings import DYAD, Grouping, Part, Slope
from sbstats.formula.rows import Column, RowDesign
from sbstats.numerics.pairs import Array


def slope_terms(fixed: str, bars: Sequence[Bar]) -> dict[str, str]:
    """For each term before a bar, the fixed term that has its columns.

    That of ``center(x)`` is ``x``, unless the formula has ``center(x)`` itself.
    """
    written = {term.name() for term in parse(fixed).rhs_termlist}
    terms = (term for bar in bars for term in bar.slopes)
    centred = {term: re.fullmatch(r"center\((.*)\)", term) for term in terms}
    return {
        term: parse(inner[1]).rhs_termlist[-1].name() if inner and term not in written else term
        for term, inner in centred.items()
    }


def of_nodes(part: Part, n: int) -> Grouping:
    """The levels of ``source`` or ``target``: all nodes, as their statuses have."""
    return Grouping(part.name, (part,), (pd.RangeIndex(n),), np.arange(n))


def within_share(values: Array, members: Array) -> float:
    """The share of the variance of some values that lies within levels."""
    means = np.bincount(members, values) / np.bincount(members).clip(1)
    return float(np.var(values - means[members]) / (np.var(values) + 1e-300))


def sloped(
    levels: Grouping,
    design: RowDesign,
    column: Column,
    *,
    linked: Sequence[str] = (),
    is_centred: bool = True,
) -> Grouping:
    """The slopes of some `levels` in a column."""
    values = design.matrix[:, design.columns.index(column)]
    about = float(values.mean()), float(values.std()), tuple(linked), is_centred
    slope = Slope(column.name, column.term, column.weight, *about)
    return replace(levels, name=f"{column.name} | {levels.name}", slope=slope)


def with_groupings(design: RowDesign, more: Sequence[Grouping]) -> RowDesign:
    """The design with further terms. The dyads stay last."""
    ordered = sorted([*design.groupings, *more], key=lambda term: term.name == DYAD)
    return design.changed(groupings=tuple(ordered))


def with_written(design: RowDesign, bar: Bar, levels: Grouping, terms: dict[str, str]) -> RowDesign:
    """The design with the slopes of one term with a bar. `terms` are the `slope_terms`."""
    rated = design.history.rated
    (members,) = design.changed(groupings=(levels,)).members(rated.source, rated.target)
    linked = [""] * (bar.has_intercept and bar.is_correlated)
    for term in bar.slopes:
        columns = [x for x in design.columns if x.term == terms[term]]
        where = f"A slope of {term} for each {bar.name}"
        if not columns or any(column.earlier for column in columns):
            raise FormulaError(f"{where} cannot be fitted: the term counts earlier ratings.")
        is_factor = design.patsy_columns.coding(terms[term]) is not None
        if is_factor and not bar.has_intercept and term == terms[term]:
            raise FormulaError(
                f"(0 + {term} | {bar.name}) gives each level of a factor its own effect. Write "
                f"(1 + {term} | {bar.name}), which is the same model."
            )
        for column in columns:
            if within_share(design.matrix[:, design.columns.index(column)], members) < 1e-12:
                raise FormulaError(
                    f"{where} cannot be fitted: {column.name} never varies within one. Drop it."
                )
            slope = sloped(levels, design, column, linked=linked, is_centred=term != terms[term])
            if slope.key in [x.key for x in design.groupings]:
                raise FormulaError(f"{where} stands in the formula twice. Drop one.")
            design = with_groupings(design, [slope])
            linked += [column.name] * bar.is_correlated
    return design
