"""Random slopes: each is a `Grouping` whose effects are multiplied by a column of the design."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.stats import zscore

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


def members_of(design: RowDesign, terms: Iterable[Grouping]) -> list[Array]:
    """For each of some terms, the level of each of the design's ratings."""
    rated = design.history.rated
    return design.changed(groupings=tuple(terms)).members(rated.source, rated.target)


def _within(values: Array, members: Array) -> Array:
    return values - (np.bincount(members, values) / np.bincount(members).clip(1))[members]


def within_share(values: Array, members: Array) -> float:
    """The share of the variance of some values that lies within levels."""
    return float(np.var(_within(values, members)) / (np.var(values) + 1e-300))


def net_of(design: RowDesign, column: Column, others: Sequence[Column]) -> tuple[Array, Array]:
    """A column less its regression on some others, and the factors of that regression."""
    values, *rest = design.matrix.T[[design.columns.index(x) for x in (column, *others)]]
    if not rest:
        return values, np.empty(0)
    lower = np.transpose(rest)
    factors = np.linalg.lstsq(zscore(lower), values - values.mean(), None)[0] / lower.std(axis=0)
    return values - lower @ factors, factors


def is_proportional(one: Array, other: Array, members: Array) -> bool:
    """Whether one column is a linear function of the other within each level."""
    x, y = (_within(values, members) for values in (one, other))
    xx, xy, yy = (np.bincount(members, values) for values in (x * x, x * y, y * y))
    return bool(np.sum(xx - xy**2 / (yy + 1e-12 * yy.max() + 1e-300)) < 1e-8 * xx.sum())


def showing_slopes(values: Array, members: Array, pairs: Array) -> int:
    """How many levels have two pairs on each side of their mean, and so show a slope.

    With fewer, a slope could not be told from what is particular to one pair.
    """
    gaps = _within(values, members) / values.std()
    counts = []
    for side in (gaps > 1e-9, gaps < -1e-9):
        first = np.unique(pairs[side], return_index=True)[1]
        counts.append(np.bincount(members[side][first], minlength=members.max() + 1))
    return int(np.sum(np.minimum(*counts) > 1))


def sloped(
    levels: Grouping,
    design: RowDesign,
    column: Column,
    *,
    linked: Sequence[str] = (),
    is_centred: bool = True,
    less: Sequence[Column] = (),
) -> Grouping:
    """The slopes of some `levels` in a column, `less` what some others explain of it."""
    values, factors = net_of(design, column, less)
    about = float(values.mean()), float(values.std()), tuple(linked), is_centred
    taken = tuple((x.weight, float(factor)) for x, factor in zip(less, factors, strict=True))
    slope = Slope(column.name, column.term, column.weight, *about, taken)
    return replace(levels, name=f"{column.name} | {levels.name}", slope=slope)


def with_groupings(design: RowDesign, more: Sequence[Grouping]) -> RowDesign:
    """The design with further terms. The dyads stay last."""
    ordered = sorted([*design.groupings, *more], key=lambda term: term.name == DYAD)
    return design.changed(groupings=tuple(ordered))


def with_written(design: RowDesign, bar: Bar, levels: Grouping, terms: dict[str, str]) -> RowDesign:
    """The design with the slopes of one term with a bar. `terms` are the `slope_terms`."""
    (members,) = members_of(design, [levels])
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
