"""The values of a column: signs, ratings or attributes. What is in doubt is refused."""

import re
from collections.abc import Callable, Hashable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from sbstats.errors import DataWarning, ReadError, first_few, warn
from sbstats.network.assemble import Rows
from sbstats.network.labels import cell_text
from sbstats.network.signs import MISSING, fold, number
from sbstats.network.table import names
from sbstats.network.table.cells import Table, Typed, factorized
from sbstats.network.table.labels import is_integer, unguard
from sbstats.network.table.names import polarity, role
from sbstats.network.table.options import Options
from sbstats.numerics.pairs import Array, pair_keys
from sbstats.report.remedies import Message, Option

SECOND_HEADER = (
    "looks like a second header. Remove it, and check that the rows below it have their columns in "
    "the same order as those above."
)
_MOST_WORDS = 30
_NO_ANSWER = re.compile(r"9|-[789]|-?(9+[789]|88+|77+)")


FLAGS = {
    **dict.fromkeys(("1", "1.0", "true", "t", "yes", "y", "x", "checked"), True),
    **dict.fromkeys(("0", "0.0", "false", "f", "no", "n", "unchecked", *MISSING), False),
}


class Values(NamedTuple):
    """The fields of `Rows` that a column of signs gives."""

    value: Array
    words: pd.Categorical | None = None
    levels: tuple[Hashable, ...] | None = None


def read_values(table: Table, position: int, options: Options, is_loop: Array) -> Values:
    """The value of each row, and the whole scale if the column knows one.

    Known words count by their meaning. Other labels count by their codes, or 1, 2, ... in order.
    """
    column, typed, vocabulary = table.series(position), table.typed_at(position), options.vocabulary
    scale = list(column.cat.categories) if getattr(column.dtype, "ordered", False) else []
    used = pd.unique(column.dropna()).tolist() if scale else []
    are_signs = not vocabulary.read(used).unreadable.any()
    is_mapped = any(isinstance(x, str) and vocabulary.overrides(x) for x in used)
    if (
        typed is not None
        and typed.labels
        and not is_mapped
        and not (are_signs and _by_words(typed))
    ):
        column, scale = typed.values, sorted({*typed.labels, *typed.values.dropna()})
        used = pd.unique(column.dropna()).tolist()
        scale = [x for x in scale if x in used or not _NO_ANSWER.fullmatch(f"{x:g}")]
    elif not are_signs and not is_mapped:
        words = list(map(str, scale))
        codes = column.cat.codes.to_numpy()
        _refuse_missing((codes < 0) & ~is_loop, lambda _: "", table.where, options, table.is_frame)
        value = np.where(codes < 0, np.nan, codes + 1.0)
        return Values(value, pd.Categorical.from_codes(codes, words), tuple(words))
    meant = np.unique(vocabulary.read(scale).value)
    levels = tuple(int(x) if x % 1 == 0 else float(x) for x in meant[np.isfinite(meant)])
    if (
        column.dtype.kind in "iuf"
        and not vocabulary.has_own
        and column.iloc[:10_000].nunique() > 200
    ):
        # So many numbers are no scale, and too many to be looked at one by one.
        value = column.to_numpy(float, na_value=np.nan)
        if np.isfinite(value).all():
            _refuse_no_answer(value, table.where, False)
            return Values(value)
    if typed is None:
        codes, texts = column.cat.codes.to_numpy(), list(column.cat.categories)
    else:
        codes, distinct = factorized(column)
        texts = [
            cell_text(int(x) if isinstance(x, bool | np.bool_) else x) for x in distinct.tolist()
        ]
        if (codes < 0).any():
            codes, texts = np.where(codes < 0, len(texts), codes), [*texts, ""]
    where = partial(table.where, column=position)
    value = sign_values(codes, texts, where, options, is_loop=is_loop, is_frame=table.is_frame)
    is_whole = len(levels) > 1 and not vocabulary.read(scale).unreadable.any()
    return Values(value, written_words(codes, texts, options), levels if is_whole else None)


def _by_words(typed: Typed) -> bool:
    """Whether the labels say more than the codes: all codes have one, and are no signed ratings."""
    signs = {(polarity(label), np.sign(code)) for code, label in typed.labels.items()}
    are_ratings = (-1, -1) in signs and all(said in (0, coded) for said, coded in signs)
    return not are_ratings and typed.values.dropna().isin(list(typed.labels)).all()


def read_flags(table: Table, columns: Sequence[int]) -> Array:
    """The sign of each row from a positive and a negative flag; NaN with neither or both."""
    flags, table = [], table.with_texts()
    for position in columns:
        codes, texts = table.distinct(table.codes[:, position])
        if odd := [i for i, text in enumerate(texts) if fold(text) not in FLAGS]:
            row = table.where(int(np.argmax(codes == odd[0])))
            raise ReadError(f"{row} has the flag {texts[odd[0]]!r}. Write 1 or 0.")
        flags.append(np.array([FLAGS[fold(text)] for text in texts])[codes])
    positive, negative = flags
    if (both := positive & negative).any():
        warn(
            f"Rows with both flags set have an unknown sign, and are skipped: {both.sum():,}. "
            f"{table.where(int(np.argmax(both)))} is the first.",
            DataWarning,
        )
    return np.where(positive == negative, np.nan, np.where(positive, 1.0, -1.0))


def sign_values(
    codes: Array,
    texts: Sequence[str],
    where: Callable[[int], str],
    options: Options,
    *,
    is_part: bool = False,
    is_loop: Array | bool = False,
    is_frame: bool = False,
    is_matrix: bool = False,
) -> Array:
    """The value of each cell ``texts[codes]``. `where` names the place of a cell for a message.

    With `is_part` the cells are not all of a scale, and none is taken for a code. A self-loop needs
    no value.
    """
    value, missing, unreadable = options.vocabulary.read(texts)
    if unreadable.any():
        raise _unknown_words(codes, texts, unreadable, where)
    if missing.any():
        lacks = missing[codes] & np.logical_not(is_loop)
        _refuse_missing(lacks, lambda cell: texts[codes[cell]], where, options, is_frame)
    if not (is_part or options.is_part):
        is_own = np.array([*map(options.vocabulary.overrides, texts)], dtype=bool)

        def first(text: int) -> str:
            return where(int(np.argmax(codes == text)))

        if _has_lone_dash(texts) and not options.vocabulary.overrides("-"):
            text = (
                f"{first([*map(fold, texts)].index('-'))} has a dash among numbers. If it stands "
                "for no value, pass "
            )
            ways = (
                Option("signs", {"-": 0}),
                "; if it is a negative sign, pass ",
                Option("signs", {"-": -1}),
            )
            raise ReadError(Message(text, *ways, "."))
        _refuse_no_answer(np.where(is_own, np.nan, value), first, is_matrix, value[is_own])
    return value[codes]


def _refuse_missing(
    lacks: Array,
    text: Callable[[int], str],
    where: Callable[[int], str],
    options: Options,
    is_frame: bool,
) -> None:
    if options.missing == "error" and len(cells := np.flatnonzero(lacks).tolist()):
        blank = "missing" if is_frame else "empty or the row is short"
        raise ReadError(
            Message(
                f"{where(cells[0])} has no sign: the value is ",
                f"{text(cells[0])!r}, which means missing" if text(cells[0]) else blank,
                f" (and so in {len(cells) - 1:,} more places)" if len(cells) > 1 else "",
                ". Fill it in, or ",
                "build the network with SignedNetwork.from_edges and " if is_frame else "pass ",
                Option("missing", "unobserved"),
                " if such pairs were not observed, or ",
                Option("missing", "skip"),
                " if they have no edge.",
            )
        )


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
    meant = {word: polarity(word) for word in words}
    is_plain = {1, -1} == {*meant.values()} and len(meant) == 2
    return ReadError(
        Message(
            problem + "Give each a number with ",
            Option("signs", meant if is_plain else ...),
            ": 1, -1 or 0, or on a scale its place among the others. If these are no signs, ",
            column,
        )
    )


def written_words(codes: Array, texts: Sequence[str], options: Options) -> pd.Categorical | None:
    """The cells for `Rows.words`; None if they are numbers that stand for themselves."""
    are_numbers = all(number(text) is not None or fold(text) in MISSING for text in texts)
    if are_numbers and not any(map(options.vocabulary.overrides, texts)):
        return None
    same, distinct = pd.factorize(np.array(texts, dtype=object))
    return pd.Categorical.from_codes(same[codes], pd.Index(distinct, dtype=object))


def sign_list(
    cells: Sequence[str], where: Callable[[int], str], options: Options, *, is_part: bool = False
) -> Array:
    """`sign_values` for a plain list of cells."""
    codes, texts = pd.factorize(np.array(cells, dtype=object))
    return sign_values(codes, list(texts), where, options, is_part=is_part)


def _has_lone_dash(texts: Sequence[str]) -> bool:
    """Whether a dash stands among numbers alone, where it often means "no value"."""
    others = [text for text in texts if text and fold(text) != "-"]
    return (
        len(others) < sum(map(bool, texts))
        and all(number(text) is not None for text in others)
        and any(map(number, others))
    )


def _refuse_no_answer(
    value: Array, where: Callable[[int], str], is_matrix: bool, meant: ArrayLike = ()
) -> None:
    """Refuse values such as -99 that lie far outside the scale. RSiena adds 10 and 11.

    `meant` are further values of the scale, which the user has confirmed.
    """
    seen = np.unique(value[np.abs(value) >= 7])
    codes = [int(x) for x in seen[seen % 1 == 0] if _NO_ANSWER.fullmatch(f"{x:.0f}")]
    if is_matrix and not (np.abs(value[~np.isin(value, [*codes, 10, 11])]) > 5).any():
        codes = sorted({*codes, *(x for x in (10, 11) if x in seen)})
    if (
        9 in codes
        and 8 in seen
        and set(np.unique(value[value < 8])) >= {2, 3, 4}
        and not np.isin(value, (6, 7, 10)).any()
    ):
        codes = sorted([*codes, 8])  # Surveys pair 8 for "don't know" with 9.
    rest = np.append(value[~np.isin(value, codes)], meant)
    if (value == -1).any() and (rest[rest < 1] == -1).all() and np.isin((1, 2, 3, 4), rest).all():
        codes = [-1, *codes]  # A scale that reaches down to -1 would have a 0, or a -2.
    scale = np.append(value[~np.isin(value, codes)], meant)
    if not (codes and len(scale := scale[np.isfinite(scale)])):
        return
    # A short scale may go on for one more step, and a long one for as far again.
    high, steps = np.abs(scale).max(), np.diff(np.unique(scale))
    high += high if high > 10 else steps.min() if len(steps) > 2 else 1
    if far := [x for x in codes if not (-high if scale.min() < 0 else 0) <= x <= high]:
        text = (
            f"{where(int(np.argmax(np.isin(value, far))))} holds what looks like a code for no "
            f"answer: {first_few(far)}. If it is one, pass "
        )
        skip = Message(
            Option("signs", dict.fromkeys(far)), " and ", Option("missing", "unobserved")
        )
        rated = Message(". If it is a rating, pass ", Option("signs", {x: x for x in far}), ".")
        raise ReadError(Message(text, skip, rated))


def refuse_unclear_direction(
    rows: Rows, title: str, where: Callable[[int], str], options: Options
) -> None:
    """Refuse values of which the lowest may be the best: places, or degrees of disliking."""
    value = rows.value[np.isfinite(rows.value)]
    if options.lower_is_better is not None or rows.words is not None or not (value > 0).any():
        return
    turn = Message("pass ", Option("lower_is_better", True))
    if names.kind(title) == "place" or (
        not names.is_measure(title) and value.min() == 1 and _are_places(rows)
    ):
        problem = (
            f"The values {f'of {title!r} ' * bool(title)}look like places ({where(0).lower()} on). "
            "If 1 is best, "
        )
    elif polarity(title) < 0:
        problem = (
            f"Values above 0 would be positive edges, although they stand under {title!r}. If "
            "they mark negative ones, "
        )
        if np.isin(value, (0, 1)).all():
            turn = Message("pass ", Option("signs", {0: 1, 1: -1} if value.min() == 0 else {1: -1}))
    else:
        return
    raise ReadError(
        Message(
            problem, turn, ". If higher is better, pass ", Option("lower_is_better", False), "."
        )
    )


def _are_places(rows: Rows) -> bool:
    """Whether each of several senders has given each number from 1 up just once."""
    is_rated, counts = np.isfinite(rows.value), np.bincount(rows.source, np.isfinite(rows.value))
    source, value = rows.source[is_rated], rows.value[is_rated]
    if (
        np.sum(counts >= 4) < 3
        or not ((value >= 1) & (value <= counts[source]) & (value % 1 == 0)).all()
    ):
        return False
    return len(pd.unique(pair_keys(len(value) + 1, source, value.astype(np.intp)))) == len(value)


# --------------------------------------------------------------------------------------------------
# Attributes: a column of text is numeric if all its values are plainly numbers, or missing.

_THOUSANDS = re.compile(r"-?[1-9][0-9]{0,2}[.,][0-9]{3}")


def attribute(table: Table, position: int, *, are_labels: bool = False) -> pd.Series:
    """A column of nodes or of rows, with its own type or with the one that its cells suggest.

    Cells that `are_labels`, such as the classes 7.1 and 7.10, are numbers only if they are whole.
    """
    if table.typed_at(position) is not None:
        return table.series(position).copy()
    codes, texts = table.distinct(table.codes[:, position])
    values = _numbers(texts)
    is_whole = values is not None and np.array_equal(values % 1, 0 * values, equal_nan=True)
    if values is None or (are_labels and not (is_whole and pd.Index(values).dropna().is_unique)):
        lacking = MISSING if are_labels else ("",)
        values = np.array([np.nan if fold(x) in lacking else unguard(x) for x in texts], object)
    return pd.Series(values[codes])


def _numbers(texts: list[str]) -> Array | None:
    """None for words, for codes with a leading zero, and for 1,200 unless a cell settles it."""
    if all(is_integer(text) and len(text) < 19 for text in texts):
        return np.array(list(map(int, texts)), dtype=np.int64)
    if any(
        (number(x) is None and fold(x) not in MISSING) or re.fullmatch("0[0-9]+", x) for x in texts
    ):
        return None
    unclear = set(filter(_THOUSANDS.fullmatch, texts))
    decimal = {mark for text in {*texts} - unclear for mark in re.findall(r"([.,])[0-9]+$", text)}
    if not decimal and any("," in text for text in unclear):
        return None
    grouped = {x: x[:-4] + x[-3:] for x in unclear if decimal and x[-4] not in decimal}
    return np.array([number(grouped.get(text, text)) for text in texts], dtype=float)
