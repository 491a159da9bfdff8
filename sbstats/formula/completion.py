"""The terms that a study's design adds to a formula, so that its errors are right.

A covariate that is constant within some cells of the design, such as classes, is seen only as often
as there are cells. So those cells need a random term. And priors keep the statuses from absorbing
the main effects of x, a part of which would then pass for ``same(x)`` or ``absdiff(x)``. Where a
covariate varies within nodes or groups, their slopes may differ, and its mean slope is seen only as
often as there are such units. So they need a random slope.

Nothing here looks at the ratings to decide on a term. A term that cannot be estimated is left out.
"""

import ast
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cache
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import linalg

from sbstats.errors import FormulaError
from sbstats.formula.coding import factor_codes, parse
from sbstats.formula.groupings import DYAD, ENDS, Grouping, Part, partition, spelled
from sbstats.formula.rows import Column, RowDesign, checked, columns_of, is_spanned
from sbstats.formula.slopes import (
    is_proportional,
    members_of,
    net_of,
    of_nodes,
    showing_slopes,
    sloped,
    with_groupings,
    within_share,
)
from sbstats.formula.variables import plain_values
from sbstats.network.contents import NetworkData
from sbstats.network.repeats import are_common
from sbstats.numerics.pairs import Array
from sbstats.numerics.sums.grid import pair_rows

#: An attribute with more levels gets random main effects, where the model can have those.
FEW_LEVELS = 5
#: One with more still gets no fixed ones.
MOST_LEVELS = 30
#: Cells get a term if they hold this share of the variance of some combination of the covariates.
_NOTABLE_SHARE = 1 / 3
#: Units get slopes if half of the ratings are in units of this size, in at most so many columns.
LEAST_FOR_SLOPES, MOST_SLOPES = 4, 4


@dataclass(frozen=True, eq=False)
class Variable:
    """One after a bar. Its `values` are by row for the kind ``"row"``, and otherwise by node."""

    part: Part
    values: pd.Series | None = None


SOURCE, TARGET = (Variable(Part(end, end)) for end in ENDS)


class Study(NamedTuple):
    """What the design offers beside the formula.

    Attributes
    ----------
    groups
        The variables whose levels are separate groups, such as teams and their classes.
    time
        The ratings' times, if they have any.
    columns
        Gives the other columns of the rows.
    """

    groups: Sequence[Variable]
    time: Variable | None
    columns: Callable[[], Iterable[Variable]]


def completed(design: RowDesign, study: Study | None, *, drift: bool = False) -> RowDesign:
    """The design with the terms that it lacks. Without a `study`, only fixed ones are added."""
    written = design
    # The main effects of same(x) span those of absdiff(x), so they come first.
    for function, code in sorted(
        _compared(design.patsy_columns.formula), key=lambda x: x[0] != "same"
    ):
        design = _with_main_effects(design, function, code, can_be_random=study is not None)
    if study is None:
        return design
    if has_repeats := design.every_row and are_common(design.patsy_columns.keys):
        design = with_random(design, [SOURCE, TARGET])
    if (covariates := written.without_earlier()).any():
        for cell in _cells(design, covariates, study, has_repeats=has_repeats, drift=drift):
            design = with_random(design, cell)
        factors, columns = _factors(written), _columns_for_slopes(written)
        for unit in [*[SOURCE, TARGET] * design.rules.directed, *study.groups]:
            for factor in factors.values():
                design = _with_cells(design, unit, factor)
            design = _with_slopes(design, unit, columns)
    return design


def completed_formula(formula: str, design: RowDesign) -> str:
    """The text of a formula, with the terms that its `design` has added."""
    left, _, right = formula.partition("~")
    return f"{left}~ " + " + ".join([*[right.strip()] * (right.strip() != "1"), *design.added])


# --------------------------------------------------------------------------------------------------
# Random terms for the cells of the design.


def _levels(design: RowDesign, variables: Sequence[Variable]) -> tuple[RowDesign, Grouping] | None:
    """The design that knows some variables, and their cells, if every rating is in one."""
    source, target = design.history.rated.source, design.history.rated.target
    given = [(x.part, x.values) for x in variables if x.values is not None]
    columns = design.patsy_columns.with_variables(
        {part.name: values for part, values in given if part.kind == "row"},
        {part.name: values for part, values in given if part.kind != "row"},
    )
    parts = tuple(variable.part for variable in variables)
    values = [columns.values_of(part, source, target) for part in parts]
    if any(pd.isna(x).any() for x in values):
        return None
    try:
        term = Grouping.of(":".join(map(spelled, parts)), parts, values)
    except FormulaError:
        return None
    return design.changed(patsy_columns=columns), term


def with_random(design: RowDesign, variables: Sequence[Variable]) -> RowDesign:
    """The design with an effect for each cell of some variables, if that can be estimated."""
    if (cells := _levels(design, variables)) is None:
        return design
    (wider, term), rated = cells, design.history.rated
    others = [x for x in design.groupings if x.name != DYAD and not x.slope]
    members, *taken = members_of(wider, [term, *others])
    taken += [rated.source, rated.target] * design.rules.directed
    if (
        partition(members) in map(partition, taken)
        or term.name in [x.name for x in others]
        or is_spanned(members, design.matrix)
    ):
        return design
    return with_groupings(wider, [term]).changed(added=(*design.added, term.spelled))


def _factors(design: RowDesign) -> dict[str, Variable]:
    """The terms that are a column of the rows with three labels or more, and those columns."""
    coded = design.patsy_columns
    names = {term: re.fullmatch(r"(?:C\()?(\w+)(?:,.*)?\)?", term) for term in design.terms}
    return {
        term: Variable(Part("row", name[1]))
        for term, name in names.items()
        if name
        and name[1] in coded.table
        and len(design.terms[term]) > 1
        and coded.coding(term) is not None
    }


def _columns_for_slopes(design: RowDesign) -> list[Column]:
    """The written columns, but for those of `_factors` and those that count earlier ratings."""
    others = {*_factors(design), *design.added}
    return [x for x in design.columns if not x.earlier and x.term not in others]


def _with_cells(design: RowDesign, unit: Variable, factor: Variable) -> RowDesign:
    """A factor's slopes are an effect for each unit at each of its levels, whatever its coding."""
    found = [_levels(design, x) for x in ([unit], [unit, factor])]
    if None in found:
        return design
    units, cells = (_crossed(members_of(x[0], [x[1]])) for x in found if x)
    if units.max() < FEW_LEVELS or not _are_shared(cells) or _are_written(design, unit, factor):
        return design
    return with_random(design, [unit, factor])


def _are_written(design: RowDesign, unit: Variable, factor: Variable) -> bool:
    """Whether the formula has the unit's slopes in the factor."""
    terms = [term for term, x in _factors(design).items() if x.part == factor.part]
    slopes = (x for x in design.groupings if x.slope and x.slope.term in terms)
    return any([part.name for part in x.parts] == [unit.part.name] for x in slopes)


def _with_slopes(design: RowDesign, unit: Variable, columns: Sequence[Column]) -> RowDesign:
    """The design with the units' slopes in the columns that vary within them.

    A column needs none where the units have an effect for each of its values already. An
    interaction is taken net of its main effects, so that it does not matter where their 0 lies. It
    needs no slope where it is one of them within each unit, as ``treated:post`` is.
    """
    is_node = unit.values is None
    cells = (design, of_nodes(unit.part, design.rules.n)) if is_node else _levels(design, [unit])
    if cells is None:
        return design
    wider, levels = cells
    members, *taken = members_of(wider, [levels, *design.groupings])
    if np.median(np.bincount(members)[members]) < LEAST_FOR_SLOPES:
        return design
    terms = list(zip(design.groupings, taken, strict=True))
    within = [
        (x, own) for x, own in terms if _crossed([own, members]).max() == _crossed([own]).max()
    ]
    alike = [x for x, own in within if partition(own) == partition(members)]
    levels = next((x for x in alike if not x.slope), levels)
    # The effects of a node's pairs are independent, and so do not stand for its slope.
    has_end = [(x, own) for x, own in within if is_node or (not x.has_ends and not x.is_of_nodes)]
    finer = [members, *(own for x, own in has_end if not (x.slope or x.is_of_pairs))]
    written = {x.slope.name for x in alike if x.slope}
    slopes, lower_order = [], design.lower_order
    pairs = design.history.rated.keys(design.rules.n)
    for column in (x for x in columns if x.name not in written):
        place = design.columns.index(column)
        lower = lower_order[place]
        less, own = [design.columns[k] for k in lower], design.matrix[:, place]
        values = net_of(design, column, less)[0]
        if (
            min(within_share(values, x) for x in finer) >= _NOTABLE_SHARE
            and showing_slopes(values, members, pairs) > FEW_LEVELS
            and not any(is_proportional(own, design.matrix[:, k], members) for k in lower)
        ):
            slopes.append(sloped(levels, design, column, less=less))
    if not 0 < len(slopes) <= MOST_SLOPES:
        return design
    added = dict.fromkeys([*design.added, *(x.spelled for x in slopes)])
    return with_groupings(wider, slopes).changed(added=tuple(added))


def without_slopes(design: RowDesign, data: NetworkData) -> list[Array]:
    """Each rating's sender, receiver and group, where these would need too many slopes."""
    rated, columns = design.history.rated, _columns_for_slopes(design)
    if len(columns) <= MOST_SLOPES:
        return []
    values = design.matrix.T[[design.columns.index(x) for x in columns]]
    with_slopes = members_of(
        design, [x for x in design.groupings if x.slope and x.spelled in design.added]
    )
    return [
        members
        for members in (rated.source, rated.target, data.classes(rated)[rated.source])
        if len(np.unique(members)) > FEW_LEVELS
        and partition(members) not in map(partition, with_slopes)
        and sum(within_share(x, members) >= _NOTABLE_SHARE for x in values) > MOST_SLOPES
    ]


def _cells(
    design: RowDesign, covariates: Array, study: Study, *, has_repeats: bool, drift: bool
) -> Iterator[list[Variable]]:
    """The cells that hold much of a covariate's variance, beyond those of statuses and pairs."""
    rated = design.history.rated
    basis = linalg.orth((covariates - covariates.mean(axis=0)) / (covariates.std(axis=0) + 1e-300))

    @cache
    def codes(variable: Variable) -> Array:
        if (values := variable.values) is None:
            return rated.source if variable is SOURCE else rated.target
        return pd.factorize(values)[0][slice(None) if variable.part.kind == "row" else rated.source]

    def share(*cell: Variable) -> float:
        """The largest share of a variance that the last variable explains beyond the others."""
        before, after = (_within(basis, _crossed(map(codes, x))) for x in (cell[:-1], cell))
        return float(np.linalg.eigvalsh(before - after)[-1])

    def is_occasion(column: Variable) -> bool:
        """People rate several others on one occasion, and several people take part in it."""
        cells = [_crossed([codes(end), codes(column)]) for end in (SOURCE, TARGET)]
        is_crossed = min(x.max() for x in cells) > 2 * codes(column).max()
        return is_crossed and any(map(_are_shared, cells))

    time = study.time.part if study.time else None
    columns = [x for x in study.columns() if x.part != time and _are_shared(codes(x))]
    repeating = [
        x for x in columns if has_repeats and _separates(design.patsy_columns.keys, codes(x))
    ]
    occasions = list(filter(is_occasion, [study.time, *repeating] if study.time else repeating))
    named = {x.part.name for x in (*study.groups, *occasions)}
    others = [x for x in columns if x.part.name not in named and _is_grouping(x, basis)]
    groups = [*study.groups, *(x for x in others if share(x) > 1 - 1e-9)]
    yield from ([group] for group in groups if share(group) >= _NOTABLE_SHARE)
    for occasion in _without_summaries(occasions, codes, design.matrix):
        # With drift, the common level is the effect of a time.
        is_of_time = (
            study.time
            and _crossed(map(codes, (study.time, occasion))).max() == codes(study.time).max()
        )
        if share(occasion) >= _NOTABLE_SHARE and not (drift and is_of_time):
            yield [occasion]
        for unit in [*groups, *[SOURCE, TARGET] * design.rules.directed]:
            is_shared = _are_shared(_crossed([codes(unit), codes(occasion)]))
            if is_shared and share(unit, occasion) >= _NOTABLE_SHARE:
                yield from [[unit]] * (unit.values is not None)
                yield [unit, occasion]


def _crossed(columns: Iterable[Array]) -> Array:
    """A number from 0 up for each combination of some codes."""
    cells = np.zeros(1, dtype=np.int64)
    for codes in columns:
        cells = pd.factorize(cells * (codes.max() + 2) + codes)[0]
    return cells


def _are_shared(cells: Array) -> bool:
    """Whether a cell has two rows or more on average."""
    return bool(2 * (cells.max() + 1) <= len(cells))


def _within(basis: Array, cells: Array) -> Array:
    """The covariance of orthonormal columns within some cells, over their whole covariance."""
    sizes, identity = np.bincount(cells), np.eye(basis.shape[1])
    if len(sizes) in (1, len(cells)):
        return identity
    between = (pair_rows(len(sizes), cells).T @ basis) / np.sqrt(sizes)[:, None]
    return (identity - between.T @ between) / (1 - len(sizes) / len(cells))


def _is_grouping(column: Variable, basis: Array) -> bool:
    """Whether a column may name units such as rooms or prompts, and is no covariate itself."""
    values = column.values
    assert values is not None
    if values.nunique() <= FEW_LEVELS:
        return False
    if not pd.api.types.is_numeric_dtype(values):
        return values.dtype.kind not in "mM"
    numbers = values.to_numpy(float)
    centred = numbers - numbers.mean()
    # Units are numbered at will, so their numbers do not follow from the covariates.
    is_explained = np.sum((centred @ basis) ** 2) > 0.9 * centred @ centred
    return bool((numbers % 1 == 0).all() and not is_explained)


def _separates(keys: Array, codes: Array) -> bool:
    """Whether a column tells a pair's rows apart by design, as an item does and an outcome not.

    Two rows of a pair then agree in it far less often than two rows at random would: nearer to the
    least that its number of levels allows.
    """

    def agreements(counts: Array) -> float:
        return float(np.sum(counts * (counts - 1.0)))

    pair, shares = _crossed([keys]), np.bincount(codes) / len(codes)
    rows = np.bincount(pair)
    each, more = np.divmod(rows, len(shares))
    least = np.sum(each * ((each - 1.0) * len(shares) + 2 * more))
    by_chance = agreements(rows) * (shares @ shares)
    return bool(agreements(np.bincount(_crossed([pair, codes]))) < (least + by_chance) / 2)


def _without_summaries(
    occasions: Sequence[Variable], codes: Callable[[Variable], Array], matrix: Array
) -> Iterator[Variable]:
    """The occasions, but for a covariate such as ``post`` that only sums up several of another."""
    for occasion in occasions:
        own = codes(occasion)
        finer = (x for x in map(codes, occasions) if x.max() > own.max())
        if not (
            is_spanned(own, matrix) and any(_crossed([x, own]).max() == x.max() for x in finer)
        ):
            yield occasion


# --------------------------------------------------------------------------------------------------
# Main effects for same() and absdiff().


def _compared(formula: str) -> list[tuple[str, str]]:
    """Each use of ``same()`` or ``absdiff()``, with the code of its argument."""
    trees = (ast.parse(code, mode="eval") for code in factor_codes(parse(formula).rhs_termlist))
    calls = (node for tree in trees for node in ast.walk(tree) if isinstance(node, ast.Call))
    uses = ((getattr(x.func, "id", ""), ast.unparse(x.args[0])) for x in calls if x.args)
    return [use for use in dict.fromkeys(uses) if use[0] in ("same", "absdiff")]


def _with_main_effects(
    design: RowDesign, function: str, code: str, *, can_be_random: bool
) -> RowDesign:
    rated = design.history.rated
    try:
        values = design.patsy_columns.of_nodes(code)
    except FormulaError:
        return design
    name = re.sub(r"""^Q\(['"](.*)['"]\)$""", r"\1", code)
    bracketed = code if code.isidentifier() or name != code else f"({code})"
    if function == "absdiff" and not pd.api.types.is_numeric_dtype(values):
        code = f"{bracketed} - {bracketed}.min()"  # Dates count in days from the first.
    ends = {"sender": rated.source, "receiver": rated.target}
    codes, levels = pd.factorize(values)
    # A random effect is shrunk, so same(x) would still take up what goes with a level's size.
    size = f"{bracketed}.map({bracketed}.value_counts())"
    if any(x.dtype == "category" for x in design.patsy_columns.attributes.values()):
        size += ".astype(float)"
    if not design.rules.directed:
        used = sorted(levels[np.unique(codes[np.append(*ends.values())])].tolist(), key=str)
        has_dates = any(x.dtype.kind in "mM" for x in design.patsy_columns.attributes.values())
        if has_dates or not all(isinstance(x, str | int | float) for x in used):
            bracketed += ".astype(str)"  # A formula cannot spell a date or an interval.
            used = sorted(design.patsy_columns.of_nodes(bracketed).unique())
        each = [f"1.0 * ({bracketed} == {x!r})" for x in used[1:]]
        each = each if len(used) <= MOST_LEVELS else [size]
        for x in [code] if function == "absdiff" else each:
            design = _with_fixed(design, f"I(sender({x}) + receiver({x}))")
        return design
    is_coded = function == "same" and pd.api.types.is_numeric_dtype(values) and len(levels) > 2
    most = FEW_LEVELS if can_be_random else MOST_LEVELS
    for role, end in ends.items():
        before = design
        if function == "absdiff" or len(np.unique(codes[end])) <= most:
            design = _with_fixed(design, f"{role}(C({code}))" if is_coded else f"{role}({code})")
        if design is before and function == "same":
            design = _with_fixed(design, f"{role}({size})")
            if can_be_random:
                design = with_random(design, [Variable(Part(role, name), values)])
    return design


def _with_fixed(design: RowDesign, term: str) -> RowDesign:
    """The design with one more term, unless that is spanned, or recodes or spans another."""
    with suppress(FormulaError):
        columns = design.patsy_columns.with_formula(f"{design.patsy_columns.formula} + {term}")
        every = columns_of(columns, design.rules)
        wider = replace(design, patsy_columns=columns, columns=every)
        wider = checked(replace(wider, fingerprint=columns.fingerprint()))
        if wider.names[: len(design.names)] == design.names != wider.names:
            return wider.changed(added=(*design.added, wider.columns[-1].term))
    return design


# --------------------------------------------------------------------------------------------------
# The added terms of one design in another, so that two fits differ in their written terms alone.


def with_added_random(design: RowDesign, other: RowDesign, data: NetworkData) -> RowDesign:
    """The design, which is on `data`, with the random terms that were added to another."""
    rated, theirs = design.history.rated, other.patsy_columns

    def column(name: str) -> pd.Series:
        if name in (own := data.columns_for([name])) and rated.row is not None:
            return plain_values(own[name].iloc[rated.row])
        place, rows = data.nodes.get_indexer(theirs.nodes), other.history.rated
        ends = np.array([place[rows.source], place[rows.target]])
        order = np.lexsort((ends if theirs.directed else np.sort(ends, axis=0))[::-1])
        if not np.array_equal(rows.value[order], rated.value):
            raise FormulaError(f"One of the fits needs {name!r}. Fit all to a table that has it.")
        return plain_values(theirs.table[name].iloc[order])

    def variable(part: Part) -> Variable:
        if part.kind in ENDS:
            return Variable(part)
        is_row = part.kind == "row"
        return Variable(
            part, column(part.name) if is_row else theirs.attributes[part.name].reindex(data.nodes)
        )

    for term in (x for x in other.groupings if x.spelled in other.added and not x.slope):
        design = with_random(design, list(map(variable, term.parts)))
    return design
