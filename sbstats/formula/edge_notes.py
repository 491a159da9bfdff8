"""What the summary of a fit with a formula on edges must say."""

import re
from collections.abc import Collection, Mapping, Sequence

import numpy as np

from sbstats.errors import ApproximationWarning, BoundaryWarning, first_few
from sbstats.formula.earlier_ratings import RECIPROCITY, TRIADS, History
from sbstats.numerics.edges import Array
from sbstats.report.remedies import Message, Note, Option


def readings(
    history: History, terms: Mapping[str, list[str]], edge_columns: Collection[str]
) -> list[Note]:
    """How the terms were counted, and how to read the statuses beside them."""
    texts = []
    if history.terms:
        counted = " and ".join(sorted(history.terms))
        texts.append(f"Only earlier ratings count in {counted}. " + _order(history))
        if neutral := history.rules.neutral:
            texts.append(neutral_note(neutral))
    if TRIADS in history.terms:
        texts.append(
            "Each column of triads() is log(1 + the number of two-step paths with those signs), "
            "whatever their direction."
        )
    if any(re.search(r"\b(sender|receiver)\(", term) for term in terms):
        texts.append(
            "Statuses and rankings do not include a node's own covariates: they are what is left "
            "after the terms in sender() and receiver()."
        )
    if edge_columns:
        texts.append(
            f"The edge list gives {first_few(edge_columns)} for the rated pairs only. Simulations "
            "keep those pairs. To predict others, give a frame of pairs with their values."
        )
    if any(name.endswith(" size]") for names in terms.values() for name in names):
        texts.append(
            "reciprocity[positive] and [negative] are the effects of the mildest such rating. The "
            "columns of size add to them for a stronger one."
        )
    return [*map(Note, texts), *_many_ties(history)]


def neutral_note(neutral: float) -> str:
    """Where the signs part on a scale whose middle is not 0."""
    return f"A rating above {neutral:g} is positive, and one below it negative."


def _tied_pairs(history: History) -> tuple[int, int]:
    """The mutual pairs whose two times are equal, and all mutual pairs, for reciprocity()."""
    is_answered = (history.reverse >= 0) & (RECIPROCITY in history.terms)
    at_once = is_answered & (history.time[history.reverse] == history.time)
    return int(at_once.sum()) // 2, int(is_answered.sum()) // 2


def _many_ties(history: History) -> list[Note]:
    at_once, mutual = _tied_pairs(history) if history.by_time else (0, 0)
    if at_once <= mutual / 4:
        return []
    text = Message(
        f"In {at_once / mutual:.0%} of the mutual pairs both ratings have the same time, so "
        "reciprocity() does not see that they agree. Its coefficients are those of later answers "
        "alone, and can even differ in sign from those of all answers. For these use ",
        Option("time", False),
        ".",
    )
    return [Note(text, ApproximationWarning)]


def _order(history: History) -> str:
    if not history.by_time:
        has_times = history.rules.uses_times and history.rated.times is not None
        reason = ", since all times are equal" * has_times
        return Message(f"The order is random{reason}: ", Option("rng"), " sets it.")
    at_once, mutual = _tied_pairs(history)
    if not at_once:
        return "The order is by time."
    return (
        f"The order is by time. In {at_once:,} of the {mutual:,} mutual pairs the "
        "times are equal, and neither rating is earlier."
    )


def separating(matrix: Array, value: Array) -> Array:
    """Mark the columns in which no two levels of the rating overlap, constant ones included."""
    order = np.argsort(value, kind="stable")
    starts = np.unique(value[order], return_index=True)[1]
    if len(starts) < 2:
        return np.zeros(matrix.shape[1], dtype=bool)
    low, high = (extreme.reduceat(matrix[order], starts) for extreme in (np.minimum, np.maximum))
    rises, falls = high[:-1] <= low[1:], low[:-1] >= high[1:]
    return np.asarray(rises.all(axis=0) | falls.all(axis=0))


def doubts(
    names: Sequence[str], matrix: Array, value: Array, left_out: Sequence[str]
) -> list[Note]:
    """The columns about which the data say nothing, or too little."""
    notes = []
    if left_out:
        text = f"Left out, as constant or fixed by the other columns: {first_few(left_out, 10)}."
        notes.append(Note(text))
    if (unbounded := separating(matrix, value)).any():
        text = (
            f"No rating is an exception to {first_few(np.array(names)[unbounded])}, so the data "
            "give at most the direction of its effect. Its estimate and its interval rest on a "
            "wide prior, and its z-test understates the evidence."
        )
        notes.append(Note(text, BoundaryWarning))
    return notes
