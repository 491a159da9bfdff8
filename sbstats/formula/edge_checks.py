"""Whether the coefficients of a formula on edges can be estimated."""

import numpy as np

from sbstats.errors import FormulaError, first_few
from sbstats.formula.edge_notes import separating
from sbstats.formula.pair_design import SeparationError
from sbstats.formula.rows import EdgeDesign
from sbstats.numerics.edges import Array


def checked(design: EdgeDesign) -> EdgeDesign:
    """The design without the columns of a built-in term that say nothing.

    A user cannot drop one column of ``triads()``, so what is an error for other terms is a note.
    """
    _check_each_pair_alone(design)
    names = np.array(design.names, dtype=object)
    is_built_in = np.array([bool(column.earlier) for column in design.columns])
    keep = _independent_columns(design.matrix, names, is_built_in)
    if not keep.any():
        raise FormulaError(
            f"The formula says nothing here: {first_few(design.terms)} is the same for every "
            "rating, since none has an earlier answer or path. Drop it."
        )
    separates = keep & separating(design.matrix, design.history.rated.value)
    if (separates & ~is_built_in).any():
        raise SeparationError(
            f"The term {first_few(names[separates & ~is_built_in])} separates the data: the "
            "ratings rise or fall with it without exception, so its coefficient is infinite. Drop "
            "it, or merge categories."
        )
    return design.keeping(keep)


def _check_each_pair_alone(design: EdgeDesign) -> None:
    """A term's value must depend on its pair only and, without direction, not on which is first."""
    columns, rated = design.patsy_columns, design.history.rated
    values, names = columns.finite_rows(rated.source, rated.target), np.array(columns.names, object)

    def differing(some: slice, source: Array, target: Array) -> Array:
        again = columns.finite_rows(source[some], target[some])
        return names[~np.isclose(again, values[:, some], rtol=1e-9, atol=1e-12).all(axis=1)]

    for some in (slice(0, 2), slice(-2, None)):
        if len(unstable := differing(some, rated.source, rated.target)):
            raise FormulaError(
                f"The term {first_few(unstable)} changes with the other pairs that are evaluated "
                "with it. Use a stateful transform such as center() or standardize()."
            )
    if not design.rules.directed and len(bad := differing(slice(None), rated.target, rated.source)):
        raise FormulaError(
            f"An undirected tie has no sender, but {first_few(bad)} depends on the direction. Use "
            "same(x), absdiff(x), I(sender(x) + receiver(x)) or a symmetric matrix."
        )


def _independent_columns(matrix: Array, names: Array, may_go: Array) -> Array:
    """Mark the columns that the intercept and the columns before them do not determine."""
    centred = matrix - matrix.mean(axis=0)
    gram, square = centred.T @ centred, np.einsum("ij,ij->j", matrix, matrix)
    is_constant = gram.diagonal() <= 1e-20 * square
    if (is_constant & ~may_go).any():
        raise FormulaError(
            f"The term {first_few(names[is_constant & ~may_go])} is the same for every rating, so "
            "it cannot be told from the intercept. Drop it, or merge categories."
        )
    spread = np.sqrt(np.where(is_constant, 1, gram.diagonal()))
    correlation, kept = gram / np.outer(spread, spread), list[int]()
    for k in np.argsort(may_go, kind="stable"):
        slopes = np.linalg.solve(correlation[np.ix_(kept, kept)], correlation[kept, k])
        if not is_constant[k] and 1 - slopes @ correlation[kept, k] > 1e-10:
            kept.append(int(k))
        elif not may_go[k]:
            tied = [*names[kept][np.abs(slopes) > 1e-4], names[k]]
            raise FormulaError(
                f"The terms {first_few(tied, 8)} are collinear on the rated pairs. Drop one."
            )
    return np.isin(np.arange(len(names)), kept)
