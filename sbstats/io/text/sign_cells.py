"""The signs in a file, with an error or a warning wherever they are in doubt."""

import re
from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd

from sbstats.errors import DataWarning, ReadError, first_few, warn
from sbstats.io.options import Options
from sbstats.io.text.names import polarity, role
from sbstats.network.signs import MISSING, fold, number
from sbstats.numerics.pairs import Array
from sbstats.report.remedies import Message, Option, Tool

SECOND_HEADER = (
    "looks like a second header. Remove it, and check that the rows below it have their columns in "
    "the same order as those above."
)
_MOST_WORDS = 30
_NO_ANSWER = re.compile(r"9|-[789]|-?(9+[789]|88+|77+)")
_AS_RATINGS = Message(" To fit the values as ratings, use ", Tool("OrdinalRatingModel"), ".")


class ScaleWarning(DataWarning):
    """The values are never negative. That is no matter to a model of ratings."""


def sign_values(
    codes: Array,
    texts: Sequence[str],
    where: Callable[[int], str],
    options: Options,
    is_part: bool = False,
    title: str = "",
) -> Array:
    """The value of each cell ``texts[codes]``. `where` names the place of a cell for a message.

    With `is_part` the signs come from elsewhere, so values that are never negative are no surprise.
    `title` is the name of their column.
    """
    value, missing, unreadable = options.vocabulary.read(texts)
    if unreadable.any():
        raise _unknown_words(codes, texts, unreadable, where)
    if missing.any() and options.missing == "error":
        cells = np.flatnonzero(missing[codes])
        text = texts[codes[cells[0]]]
        raise ReadError(
            Message(
                f"{where(int(cells[0]))} has no sign: the value is ",
                f"{text!r}, which means missing" if text else "empty or the row is short",
                f" (and so in {len(cells) - 1:,} more places)" if len(cells) > 1 else "",
                ". Fill it in, or pass ",
                Option("missing", "unobserved"),
                " if such pairs were not observed, or ",
                Option("missing", "skip"),
                " if they have no edge.",
            )
        )
    known = np.flatnonzero(np.isfinite(value)).tolist()
    if not (is_part or any(options.vocabulary.overrides(texts[i]) for i in known)):
        _warn_of_coding([texts[i] for i in known], value[known], title)
    return value[codes]


def _unknown_words(
    codes: Array, texts: Sequence[str], unreadable: Array, where: Callable[[int], str]
) -> ReadError:
    first = int(np.argmax(unreadable[codes]))
    words = [texts[i] for i in pd.unique(codes[unreadable[codes]])]
    others = first_few((word[:60] for word in words[1:]), _MOST_WORDS)
    problem = (
        f"{where(first)} has the sign {words[0][:60]!r}, which is neither a number nor a known "
        + (f"word. Nor {'are' if len(words) > 2 else 'is'} {others}. " if others else "word. ")
    )
    if (
        len(words) == 1
        and role(words[0]) == "sign"
        and np.count_nonzero(unreadable[codes]) < len(codes) / 2
    ):
        return ReadError(
            f"{where(first)} {SECOND_HEADER} If it is an edge, map its sign with "
            + Message(Option("signs"), ".")
        )
    column = Message("choose the right column with ", Option("sign"), ".")
    if len(words) > _MOST_WORDS or max(map(len, words)) > 60:
        return ReadError(problem + "If these are no signs, " + column)
    return ReadError(
        Message(
            problem + "Give each 1, -1 or 0, or skip it as unknown, as in ",
            Option("signs", {word: polarity(word) or None for word in words}),
            ". If these are no signs, " + column,
        )
    )


def written_words(codes: Array, texts: Sequence[str], options: Options) -> pd.Categorical | None:
    """The cells for `Rows.words`; None if they are numbers that stand for themselves."""
    are_numbers = all(number(text) is not None or fold(text) in MISSING for text in texts)
    if are_numbers and not any(map(options.vocabulary.overrides, texts)):
        return None
    return pd.Categorical.from_codes(codes, pd.Index(texts, dtype=object))


def sign_list(
    cells: Sequence[str], where: Callable[[int], str], options: Options, is_part: bool = False
) -> Array:
    """`sign_values` for a plain list of cells."""
    position: dict[str, int] = {}
    codes = np.array([position.setdefault(cell, len(position)) for cell in cells], dtype=np.intp)
    return sign_values(codes, list(position), where, options, is_part)


def has_lone_dash(texts: Sequence[str]) -> bool:
    """Whether a dash stands among numbers alone, where it often means "no value"."""
    others = [text for text in texts if text and fold(text) != "-"]
    return (
        len(others) < sum(map(bool, texts))
        and all(number(text) is not None for text in others)
        and any(map(number, others))
    )


def _warn_of_coding(texts: Sequence[str], value: Array, title: str) -> None:
    if has_lone_dash(texts):
        warn(
            Message(
                "A dash among numbers was read as a negative sign. If it stands for no value, "
                "pass ",
                Option("signs", {"-": 0}),
                "; ",
                Option("signs", {"-": -1}),
                " confirms the reading.",
            ),
            DataWarning,
        )
    seen = {float(v) for text, v in zip(texts, value, strict=True) if number(text) is not None}
    _warn_of_no_answer(seen)
    if polarity(title) < 0 and max(seen, default=0) > 0:
        turned = {int(v) if v.is_integer() else v: -1 if v > 0 else 1 for v in sorted(seen) if v}
        meant = {0: 1, 1: -1} if seen == {0, 1} else turned if len(seen) <= _MOST_WORDS else ...
        warn(
            Message(
                f"Values above 0 were read as positive edges, although they stand under {title!r}. "
                "If they mark negative ones, map them with ",
                Option("signs", meant),
                "; a value mapped to 0 is no edge.",
            ),
            DataWarning,
        )
        return
    if (value < 0).any() or len(seen) < 2:
        return
    if seen == {0, 1}:
        text = Message(
            "The values are all 0 or 1, so no edge is negative: 0 is read as no edge. If it means "
            "negative, pass ",
            Option("signs", {0: -1}),
            "; if 1 means negative, pass ",
            Option("signs", {0: 1, 1: -1}),
            ".",
        )
    elif all(2 * v in range(11) for v in seen):
        text = Message(
            "The values look like a 1-to-5 scale, so no edge is negative. If low values are "
            "negative, pass for instance ",
            Option("signs", {1: -1, 2: -1, 3: 0}),
            "." + _AS_RATINGS,
        )
    else:
        text = Message(
            f"The values run from {min(seen):g} to {max(seen):g}, so no edge is negative. If they "
            "are not the signs, choose those with ",
            Option("sign"),
            ". If they are a scale, map it to signs with ",
            Option("signs"),
            "." + _AS_RATINGS,
        )
    warn(text, ScaleWarning)


def _warn_of_no_answer(seen: set[float]) -> None:
    """Warn of values such as -99 that lie far outside a short scale."""
    if len(seen) > _MOST_WORDS:
        return
    codes = sorted(int(v) for v in seen if _NO_ANSWER.fullmatch(f"{v:g}"))
    reach = max(map(abs, seen.difference(codes)), default=np.inf)
    if codes and reach <= 10 and min(map(abs, codes)) > reach + 1:
        warn(
            Message(
                f"Values that look like codes for no answer were read as edges: {first_few(codes)}."
                " To skip them as unknown, pass ",
                Option("signs", dict.fromkeys(codes)),
                ".",
            ),
            DataWarning,
        )
