"""The values of a column: signs, ratings or attributes, with a word wherever they are in doubt."""

import re
from collections.abc import Callable, Hashable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sbstats.errors import DataWarning, ReadError, first_few, warn
from sbstats.network.signs import MISSING, fold, number
from sbstats.network.table.cells import Table, Typed, cell_text, factorized
from sbstats.network.table.labels import is_integer, unguard
from sbstats.network.table.names import polarity, role
from sbstats.network.table.options import Options
from sbstats.numerics.pairs import Array
from sbstats.report.remedies import Message, Option, Tool

SECOND_HEADER = (
    "looks like a second header. Remove it, and check that the rows below it have their columns in "
    "the same order as those above."
)
_MOST_WORDS = 30
_NO_ANSWER = re.compile(r"9|-[789]|-?(9+[789]|88+|77+)")
_AS_RATINGS = Message(" To fit the values as ratings, use ", Tool("OrdinalRatingModel"), ".")


FLAGS = {
    **dict.fromkeys(("1", "1.0", "true", "t", "yes", "y", "x", "checked"), True),
    **dict.fromkeys(("0", "0.0", "false", "f", "no", "n", "unchecked", *MISSING), False),
}


class ScaleWarning(DataWarning):
    """The values are never negative. That is no matter to a model of ratings."""


class Values(NamedTuple):
    """The fields of `Rows` that a column of signs gives."""

    value: Array
    words: pd.Categorical | None = None
    levels: tuple[Hashable, ...] | None = None


def read_values(
    table: Table, position: int, options: Options, title: str, is_loop: Array
) -> Values:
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
    more: dict[str, Any] = {"title": title, "is_loop": is_loop, "is_frame": table.is_frame}
    value = sign_values(codes, texts, table.where, options, **more)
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
    title: str = "",
    is_loop: Any = False,
    is_frame: bool = False,
    is_matrix: bool = False,
) -> Array:
    """The value of each cell ``texts[codes]``. `where` names the place of a cell for a message.

    With `is_part` the signs come from elsewhere, so values that are never negative are no surprise.
    `title` is the name of their column. A self-loop needs no value.
    """
    value, missing, unreadable = options.vocabulary.read(texts)
    if unreadable.any():
        raise _unknown_words(codes, texts, unreadable, where)
    if missing.any():
        lacks = missing[codes] & np.logical_not(is_loop)
        _refuse_missing(lacks, lambda cell: texts[codes[cell]], where, options, is_frame)
    known = np.flatnonzero(np.isfinite(value)).tolist()
    if not (is_part or any(options.vocabulary.overrides(texts[i]) for i in known)):
        seen = {float(value[i]) for i in known if number(texts[i]) is not None}
        has_codes = _warn_of_no_answer(seen, is_matrix)
        # A frame goes straight to a model, which says so if it takes the values wrongly.
        is_settled = is_frame or has_codes or (value < 0).any()
        _warn_of_coding([texts[i] for i in known], seen, title, is_settled)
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
    cells: Sequence[str], where: Callable[[int], str], options: Options, **more: Any
) -> Array:
    """`sign_values` for a plain list of cells."""
    codes, texts = pd.factorize(np.array(cells, dtype=object))
    return sign_values(codes, list(texts), where, options, **more)


def has_lone_dash(texts: Sequence[str]) -> bool:
    """Whether a dash stands among numbers alone, where it often means "no value"."""
    others = [text for text in texts if text and fold(text) != "-"]
    return (
        len(others) < sum(map(bool, texts))
        and all(number(text) is not None for text in others)
        and any(map(number, others))
    )


def _warn_of_coding(texts: Sequence[str], seen: set[float], title: str, is_settled: Any) -> None:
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
    if is_settled or len(seen) < 2:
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
    elif max(seen) <= 10 and all(value.is_integer() for value in seen):
        low, high = int(min(seen)), int(max(seen))
        by_middle = {x: int(np.sign(2 * x - low - high)) for x in range(low, high + 1)}
        text = Message(
            f"The values look like a {low}-to-{high} scale, so no edge is negative.",
            _AS_RATINGS,
            " If that is the whole scale, and its lower half is negative, pass ",
            Option("signs", by_middle),
            ".",
        )
    else:
        text = Message(
            f"The values run from {min(seen):g} to {max(seen):g}, so no edge is negative. If they "
            "are not the signs, choose those with ",
            Option("sign"),
            "." + _AS_RATINGS,
        )
    warn(text, ScaleWarning)


def _warn_of_no_answer(seen: set[float], is_matrix: bool) -> bool:
    """Warn of values such as -99 that lie far outside a short scale. RSiena adds 10 and 11."""
    if len(seen) > _MOST_WORDS:
        return False
    structural = (
        seen & {10, 11} if is_matrix and max(map(abs, seen - {9, 10, 11}), default=9) < 6 else ()
    )
    codes = sorted(int(v) for v in seen if _NO_ANSWER.fullmatch(f"{v:g}") or v in structural)
    reach = max(map(abs, seen.difference(codes)), default=np.inf)
    if are_codes := bool(codes and reach <= 10 and min(map(abs, codes)) > reach + 1):
        text = Message(
            f"Values that look like codes for no answer were read as edges: {first_few(codes)}. "
            "If they are such codes, read the data with ",
            Option("signs", dict.fromkeys(codes)),
            " and ",
            Option("missing", "unobserved"),
            ".",
        )
        warn(text, DataWarning)
    return are_codes


# --------------------------------------------------------------------------------------------------
# Attributes: a column of text is numeric if all its values are numbers or missing.

_THOUSANDS = re.compile(r"-?[1-9][0-9]{0,2}[.,][0-9]{3}")


def attribute(table: Table, position: int, name: str) -> pd.Series:
    """A column of nodes or of rows, with its own type or with the one that its cells suggest."""
    if table.typed_at(position) is not None:
        return table.series(position).copy()
    return pd.Series(_from_cells(table, position, name))


def _numbers(texts: list[str], values: list[float | None], name: str) -> np.ndarray:
    """Settle whether 1,200 and 1.200 are about one or a thousand, by the rest of the column."""
    numbers = np.array(values, dtype=float)
    doubtful = np.array([bool(_THOUSANDS.fullmatch(text)) for text in texts])
    clear = [text for text, doubt in zip(texts, doubtful, strict=True) if not doubt]
    decimal = {found[1] for text in clear if (found := re.search(r"([.,])[0-9]+$", text))}
    for position in np.flatnonzero(doubtful):
        text = texts[position]
        if decimal and text[-4] not in decimal:
            numbers[position] = int(text[:-4] + text[-3:])
    unsettled = [text for text in texts if _THOUSANDS.fullmatch(text) and "," in text]
    if unsettled and not decimal:
        warn(
            f"In column {name!r} the comma of {unsettled[0]!r} was read as a decimal mark. "
            "If it separates thousands, save the numbers without it.",
            DataWarning,
        )
    return numbers


def _from_cells(body: Table, position: int, name: str) -> np.ndarray:
    codes, texts = body.distinct(body.codes[:, position])
    if all(is_integer(text) and len(text) < 19 for text in texts):
        return np.array(list(map(int, texts)), dtype=np.int64)[codes]
    values = [np.nan if fold(text) in MISSING else number(text) for text in texts]
    # A leading zero marks a code, such as a postcode, rather than a quantity.
    is_code = any(re.fullmatch("0[0-9]+", text) for text in texts)
    if None not in values and not is_code:
        return _numbers(texts, values, name)[codes]
    words = [text for text, value in zip(texts, values, strict=True) if value is None]
    if words and 2 * len(words) < len(texts) - sum(fold(text) in MISSING for text in texts):
        warn(f"Column {name!r} is read as text because of {first_few(words, 3)}.", DataWarning)
    elif "NA" in texts:
        warn(
            f"'NA' in the text column {name!r} is kept as a value. "
            "If it means missing, leave those cells empty.",
            DataWarning,
        )
    keys = pd.Index([fold(text).rstrip(".") for text in texts])
    if not keys.is_unique:
        alike = first_few(np.array(texts)[keys == keys[keys.duplicated()][0]])
        warn(
            f"Values of column {name!r} that look alike are kept apart: {alike}. If they are one "
            "value, write it in one way.",
            DataWarning,
        )
    return np.array([unguard(text) if text else np.nan for text in texts], dtype=object)[codes]
