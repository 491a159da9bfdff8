"""Rows and columns of totals, which are no nodes."""

import numpy as np

from sbstats.errors import DataWarning, first_few, warn
from sbstats.io.options import Options
from sbstats.io.text import names
from sbstats.io.text.table import Table
from sbstats.numerics.pairs import Array


def drop_total_rows(body: Table, label: int, notes: list[str]) -> Table:
    """A table with one row for each node, without the rows such as "Total" at its end."""
    end, cells = len(body), body.column(label)
    while end > 1 and names.is_margin(cells[end - 1]):
        if np.count_nonzero(body.codes == body.codes[end - 1, label]) > 1:
            break
        end -= 1
    if end < len(body):
        _announce(list(cells[end:]), notes)
    return body[:end]


def find_margins(
    body: Table, top: list[str] | None, side: list[str] | None, options: Options, notes: list[str]
) -> tuple[Array, Array]:
    """Masks of the rows and of the columns of a matrix that are margins.

    A margin is told by its name, unless it could be a node: one with a row and a column, whose
    values are like those of the others. The last row and column are margins under any name if they
    hold the sums or counts of the others, and values that the others do not.
    """
    rows, columns = np.zeros(len(body), dtype=bool), np.zeros(body.width, dtype=bool)
    for mask, labels in ((rows, side), (columns, top)):
        mask[: len(labels or [])] = [names.is_margin(label) for label in labels or []][: len(mask)]
    if min(body.codes.shape) < 3:
        return rows & False, columns & False
    value = np.zeros(len(body.texts))
    used = np.flatnonzero(np.bincount(body.codes.ravel(), minlength=len(value)))
    value[used] = np.nan_to_num(options.vocabulary.read(body.texts[used]).value)
    is_named = bool(rows.any() or columns.any())
    if not is_named:
        rows[-1] = columns[-1] = True
    elif top is None:
        columns[len(columns) - rows.sum() :] = body.width == len(body)
    elif side is None:
        rows[len(rows) - columns.sum() :] = body.width == len(body)
    inner = body.codes[~rows][:, ~columns]
    below, beside = body.codes[rows][:, ~columns], body.codes[~rows][:, columns]
    corner = value[body.codes[rows][:, columns]]
    seen = value[np.flatnonzero(np.bincount(inner.ravel(), minlength=1))]
    margin = value[np.concatenate([below.ravel(), beside.ravel()])]
    stands_out = bool(((margin < seen.min(initial=-1)) | (margin > seen.max(initial=1))).any())
    # A node has 0 on the diagonal. That tells it from a margin where a few sums agree by chance.
    may_be_sums = is_named or (
        stands_out and (corner.any() or len(inner) > 3 or not body.codes[-1, -1])
    )
    are_sums = may_be_sums and _are_sums(value[inner], value[below], value[beside])
    found = [
        label
        for mask, labels in ((rows, side), (columns, top))
        if labels
        for label, is_margin in zip(labels, mask, strict=False)
        if is_margin
    ]
    could_be_node = bool(corner.size) and not corner.any() and len(set(found)) == rows.sum()
    if are_sums or (is_named and (stands_out or not could_be_node)):
        _announce(found, notes, is_certain=is_named and are_sums)
        return rows, columns
    if is_named:
        warn(
            f"{first_few(dict.fromkeys(found))} was read as a node, since it does not hold the "
            "sums of the others. If it is a margin, remove its row and its column.",
            DataWarning,
        )
    return rows & False, columns & False


def _are_sums(inner: Array, below: Array, beside: Array) -> bool:
    """Whether the margins add up the values, or count all ties or those of one sign."""
    return any(
        part.any()
        and np.allclose(below, part.sum(axis=0))
        and np.allclose(beside.T, part.sum(axis=1))
        for part in (inner, inner != 0, inner > 0, inner < 0)
    )


def _announce(labels: list[str], notes: list[str], is_certain: bool = False) -> None:
    listed = first_few(dict.fromkeys(labels)) or "the last row and column"
    notes.append(f"Left out as totals: {listed}.")
    if not is_certain:
        warn(
            f"Left out as totals: {listed}. Remove totals from the file, or give a node of that "
            "name another name and place.",
            DataWarning,
        )
