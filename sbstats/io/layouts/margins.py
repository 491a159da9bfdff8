"""Rows and columns of a table that are no nodes: totals, places and remarks."""

import numpy as np

from sbstats.errors import ReadError, first_few
from sbstats.network.signs import MISSING, fold, number
from sbstats.network.spellings import spelling_error
from sbstats.network.table import names
from sbstats.network.table.cells import Table
from sbstats.network.table.options import Options
from sbstats.numerics.pairs import Array
from sbstats.report.remedies import Message, Option

BLANK = MISSING | {"-", "--", "x", "."}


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
        # Max may be a judge, and SD an entry, unless they follow a total.
        for k in range(1, min(len(labels or []), len(mask))):
            mask[k] |= mask[k - 1] and names.plain((labels or [])[k]) in ("min", "max", "sd", "n")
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
        _announce(found, notes)
        return rows, columns
    if is_named and "spellings" not in options.accept:
        raise spelling_error(
            f"{first_few(dict.fromkeys(found))} may be a node or a margin, which holds no sums"
        )
    return rows & False, columns & False


def refuse_unnamed_sums(
    texts: Array, codes: Array, side: list[str], top: list[str], options: Options
) -> None:
    """Refuse a row or a column among scores that holds the sums or the means of those before it."""
    scores = options.vocabulary.read(texts).value[codes]
    for labels, lines in ((side, scores), (top, scores.T)):
        sums, counts = np.nancumsum(lines, axis=0), np.cumsum(np.isfinite(lines), axis=0).clip(1)
        for k in range(max(2, len(lines) - 3), len(lines) * (lines.shape[1] > 3)):
            is_mean = (
                np.allclose(lines[k], sums[k - 1] / counts[k - 1], atol=0.051)
                and (lines[k] % 1).any()
            )
            is_sum = np.allclose(lines[k], sums[k - 1]) and lines[k].max() > np.nanmax(lines[:k])
            if is_mean or is_sum:
                _refuse_odd_line(labels[k], "holds the sums or the means of the others", options)


def _are_sums(inner: Array, below: Array, beside: Array) -> bool:
    """Whether the margins add up the values, or count all ties or those of one sign."""
    return any(
        part.any()
        and np.allclose(below, part.sum(axis=0))
        and np.allclose(beside.T, part.sum(axis=1))
        for part in (inner, inner != 0, inner > 0, inner < 0)
    )


def _announce(labels: list[str], notes: list[str]) -> None:
    listed = first_few(dict.fromkeys(labels)) or "the last row and column"
    notes.append(f"Left out as totals: {listed}.")


def find_remarks(
    cells: Table,
    top: list[str],
    side: list[str],
    options: Options,
    notes: list[str],
    two_mode: bool,
) -> Array:
    """Mark the columns that have no row, and hold text but no values."""
    found, known = np.zeros(cells.width, dtype=bool), set(side)
    for i in (i for i, label in enumerate(top[: cells.width]) if label not in known):
        filled = [cell for cell in cells.column(i) if fold(cell) not in BLANK]
        is_text = bool(filled) or names.is_aside(top[i])
        found[i] = (
            (two_mode or len(top) > len(side)) and is_text and not any(map(options.is_sign, filled))
        )
    if found.any():
        listed = first_few(top[i] for i in np.flatnonzero(found))
        notes.append(f"Left out, as columns of text: {listed}.")
    return found


def left_out(labels: list[str], keep: Array, options: Options) -> Array:
    """Mark those that ``signs=`` leaves out.

    An Age is refused, as is a Chair among Judge 1, 2, ...
    """
    marked = np.array([number(x) is None and options.vocabulary.overrides(x) for x in labels], bool)
    rest = [
        x for x, is_there in zip(labels, keep[: len(labels)] & ~marked, strict=True) if is_there
    ]
    kinds = [names.kind_of_label(label) for label in rest]
    are_judges = 2 * kinds.count("judge") > len(kinds)
    for label, kind in zip(rest, kinds, strict=True):
        is_other = names.kind(label) in ("group", "place", "attribute") or names.is_aside(label)
        if label and (is_other or (are_judges and kind != "judge")):
            _refuse_odd_line(label, "may hold no scores, to go by its name", options)
    return marked


def _refuse_odd_line(label: str, problem: str, options: Options) -> None:
    if "spellings" not in options.accept:
        text = Message(
            f"{label!r} {problem}. To leave it out, pass ", Option("signs", {label: None})
        )
        raise ReadError(
            Message(text, ". If it holds scores, pass ", Option("accept", ["spellings"]), ".")
        )
