"""The terms that a study's design adds to a formula, so that its errors are right.

A covariate that is constant within some cells of the design, such as classes, is seen only as often
as there are cells. So those cells need a random term. And priors keep the statuses from absorbing
the main effects of x, a part of which would then pass for ``same(x)`` or ``absdiff(x)``.

Nothing here looks at the ratings to decide on a term. A term that cannot be estimated is left out.
"""

import ast
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import linalg

from sbstats.errors import FormulaError
from sbstats.formula.coding import factor_codes, parse
from sbstats.formula.groupings import DYAD, ENDS, Grouping, Part, partition, spelled
from sbstats.formula.rows import RowDesign, checked, columns_of, is_spanned
from sbstats.network.repeats import are_common
from sbstats.numerics.pairs import Array
from sbstats.numerics.sums.grid import pair_rows

#: An attribute with more levels gets random main effects, where the model can have those.
FEW_LEVELS = 5
#: One with more still gets no fixed ones.
MOST_LEVELS = 30
#: A covariate counts as constant within cells if at most this share of its variance lies there.
_NEARLY_CONSTANT = 0.1


class Variable(NamedTuple):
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
    for function, code in _compared(design.patsy_columns.formula):
        design = _with_main_effects(design, function, code, can_be_random=study is not None)
    if study is None:
        return design
    if has_repeats := design.every_row and are_common(design.patsy_columns.keys):
        design = with_random(design, [SOURCE, TARGET])
    if (covariates := written.without_earlier()).any():
        for cell in _cells(design, covariates, study, has_repeats=has_repeats, drift=drift):
            design = with_random(design, cell)
    return design


def completed_formula(formula: str, design: RowDesign) -> str:
    """The text of a formula, with the terms that its `design` has added."""
    random = {term.name for term in design.groupings}
    added = [f"(1 | {term})" if term in random else term for term in design.added]
    left, _, right = formula.partition("~")
    return f"{left}~ " + " + ".join([*[right.strip()] * (right.strip() != "1"), *added])


# --------------------------------------------------------------------------------------------------
# Random terms for the cells of the design.


def with_random(design: RowDesign, variables: Sequence[Variable]) -> RowDesign:
    """The design with an effect for each cell of some variables, if that can be estimated."""
    source, target = design.history.rated.source, design.history.rated.target
    columns = design.patsy_columns.with_variables(
        {x.name: values for x, values in variables if x.kind == "row" and values is not None},
        {x.name: values for x, values in variables if x.kind != "row" and values is not None},
    )
    parts = tuple(variable.part for variable in variables)
    values = [columns.values_of(part, source, target) for part in parts]
    if any(pd.isna(x).any() for x in values):
        return design
    try:
        term = Grouping.of(":".join(map(spelled, parts)), parts, values)
    except FormulaError:
        return design
    dyads = [x for x in design.groupings if x.name == DYAD]
    others = design.groupings[: len(design.groupings) - len(dyads)]
    taken = [*design.members(source, target)[: len(others)], *[source, target] * columns.directed]
    members = term.members(values)
    if (
        partition(members) in map(partition, taken)
        or term.name in [x.name for x in others]
        or is_spanned(members, design.matrix)
    ):
        return design
    return design.changed(
        patsy_columns=columns, groupings=(*others, term, *dyads), added=(*design.added, term.name)
    )


def _cells(
    design: RowDesign, covariates: Array, study: Study, *, has_repeats: bool, drift: bool
) -> Iterator[list[Variable]]:
    """The cells within which a covariate is constant, beyond those of the statuses and pairs."""
    rated = design.history.rated
    basis = linalg.orth((covariates - covariates.mean(axis=0)) / (covariates.std(axis=0) + 1e-300))

    def codes(variable: Variable) -> Array:
        if (values := variable.values) is None:
            return rated.source if variable is SOURCE else rated.target
        return pd.factorize(values)[0][slice(None) if variable.part.kind == "row" else rated.source]

    def count(*cell: Variable) -> int:
        return _constant_directions(basis, _crossed(map(codes, cell)))

    yield from ([group] for group in study.groups if count(group))
    candidates = [study.time] if study.time else []
    if has_repeats:
        keys = design.patsy_columns.keys
        candidates += [x for x in study.columns() if _separates(keys, codes(x))]
    for occasion in _finest(candidates, codes):
        # On an occasion people rate several others, unlike on a day in a market.
        ends = [x for x in (SOURCE, TARGET) if _are_shared(_crossed([codes(x), codes(occasion)]))]
        if not ends:
            continue
        # With drift the common level is the effect of a time. In groups, their own effects are.
        if count(occasion) and not (occasion is study.time and (drift or study.groups)):
            yield [occasion]
        for unit in [*study.groups, *ends * design.rules.directed]:
            if count(unit, occasion) > count(unit):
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


def _constant_directions(basis: Array, cells: Array) -> int:
    """How many combinations of the orthonormal columns in `basis` are constant within cells."""
    sizes = np.bincount(cells)
    if len(sizes) == len(cells):
        return 0
    between = (pair_rows(len(sizes), cells).T @ basis) / np.sqrt(sizes)[:, None]
    within = (1 - np.linalg.eigvalsh(between.T @ between)) / (1 - len(sizes) / len(cells))
    return int(np.count_nonzero(within <= _NEARLY_CONSTANT))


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


def _finest(candidates: Sequence[Variable], codes: Callable[[Variable], Array]) -> list[Variable]:
    """The occasions that no other divides, as waves divide ``post``. Of equal ones, the first."""
    kept: list[Variable] = []
    usable = (x for x in candidates if _are_shared(codes(x)))
    for candidate in sorted(usable, key=lambda x: -codes(x).max()):
        if all(_crossed([codes(x), codes(candidate)]).max() > codes(x).max() for x in kept):
            kept.append(candidate)
    return kept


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
    bracketed = code if code.isidentifier() else f"({code})"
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
                design = with_random(design, [Variable(Part(role, code), values)])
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


def with_added_random(design: RowDesign, other: RowDesign) -> RowDesign:
    """The design with the random terms that were added to another, on the same ratings."""
    assert design.rated is not None and other.rated is not None
    theirs, nodes = other.patsy_columns, design.patsy_columns.nodes
    place = nodes.get_indexer(theirs.nodes)
    ends = np.array([place[other.rated.source], place[other.rated.target]])
    order = np.lexsort((ends if theirs.directed else np.sort(ends, axis=0))[::-1])
    if not np.array_equal(other.rated.value[order], design.rated.value):
        raise FormulaError(
            "The fits have a pair's rows in different orders. Fit one table in both."
        )
    by_row: Mapping[str, pd.Series] = theirs.table

    def variable(part: Part) -> Variable:
        if part.kind in ENDS:
            return Variable(part)
        if part.kind == "row":
            return Variable(part, by_row[part.name].iloc[order].reset_index(drop=True))
        return Variable(part, theirs.attributes[part.name].reindex(nodes))

    for term in (x for x in other.groupings if x.name in other.added):
        design = with_random(design, list(map(variable, term.parts)))
    return design
