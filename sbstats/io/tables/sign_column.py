"""Choosing the column or edge attribute that holds the signs, and reading it."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd

from sbstats.errors import DataWarning, ReadError, first_few, warn
from sbstats.io.options import Options
from sbstats.io.text import names
from sbstats.io.text.sign_cells import sign_values, written_words
from sbstats.io.text.table import Table
from sbstats.network.signs import MISSING, fold, number
from sbstats.numerics.pairs import Array
from sbstats.report.remedies import Message, Option

# A column with more distinct values than this is hardly a code for signs.
_MOST_CODES = 3
_FLAGS = {
    **dict.fromkeys(("1", "1.0", "true", "t", "yes", "y", "x"), True),
    **dict.fromkeys(("0", "0.0", "false", "f", "no", "n", *MISSING), False),
}


class _Candidate(NamedTuple):
    """What the name and some cells of a column say."""

    position: int
    title: str
    value: Array
    distinct: int
    is_named: bool
    is_readable: bool
    has_words: bool
    has_opposites: bool

    @classmethod
    def of(cls, position: int, title: str, cells: Array, options: Options) -> "_Candidate":
        codes, texts = pd.factorize(cells)
        value, _, unreadable = options.vocabulary.read(texts)
        has_words = any(text and number(text) is None for text in texts[np.isfinite(value)])
        has_opposites = {1, -1} <= set(map(names.polarity, texts[unreadable][:20]))
        is_named, is_readable = names.role(title) == "sign", not unreadable.any()
        return cls(
            position,
            title,
            value[codes],
            len(texts),
            is_named,
            is_readable,
            has_words,
            has_opposites,
        )

    @property
    def is_usable(self) -> bool:
        return bool(np.isfinite(self.value).mean() >= 0.5)

    @property
    def has_negatives(self) -> bool:
        return bool((self.value < 0).any())

    @property
    def is_unit(self) -> bool:
        return bool(np.isin(self.value, (-1, 0, 1)).all())

    @property
    def is_reversed(self) -> bool:
        return names.polarity(self.title) < 0 and not self.has_negatives

    @property
    def hints_at_signs(self) -> bool:
        """Whether its name or its words suggest signs, though it cannot be read as it is."""
        is_suggestive = self.is_named and not self.is_readable
        return (
            is_suggestive or self.has_words or self.has_opposites or names.polarity(self.title) < 0
        )


def called_sign(titles: list[str]) -> tuple[int, ...]:
    """The position of the one column that is called "sign", which wins over any other; or none."""
    exact = [i for i, title in enumerate(titles) if names.plain(title) in ("sign", "edgesign")]
    return (exact[0],) if len(exact) == 1 else ()


def choose_sign(
    titles: list[str], cells: list[Array], options: Options, kind: str, is_last_resort: bool = False
) -> tuple[int, ...]:
    """The position of the signs, those of a positive and a negative flag, or none.

    Words such as "distrust" are signs under any name; numbers need the name or a minus. Doubt is
    an error. With `is_last_resort`, a single column that varies is taken whatever it holds.
    """
    if exact := called_sign(titles):
        return exact
    every = [_Candidate.of(i, titles[i], column, options) for i, column in enumerate(cells)]
    found = [c for c in every if c.is_usable and (c.is_named or (c.has_words and c.is_readable))]
    varied = [c for c in every if c.distinct > 1 and c.position not in {f.position for f in found}]
    if any(c.has_negatives and c.distinct > 1 for c in found):
        are_words = any(c.has_words and c.has_negatives for c in found)
        found = [
            c for c in found if c.distinct > 1 and (c.has_negatives or c.has_words or not are_words)
        ]
    elif flags := _flags(titles, cells):
        return flags
    elif not any(c.has_negatives for c in found):
        has_rival = any(c.distinct > 1 for c in found)
        signed = [
            c for c in varied if c.is_usable and c.has_negatives and (c.is_unit or not has_rival)
        ]
        found = [c for c in varied if c.hints_at_signs and found] + signed + found
    found = found or [c for c in every if c.is_named]
    has_codes = any(c.distinct <= _MOST_CODES or c.hints_at_signs for c in varied)
    if not found and not has_codes and (unit := _unit(every)):
        return _constant(unit, kind)
    found = found or (every if is_last_resort else [])
    # Under opposite names, such as like and dislike, equal values do not mean the same.
    if any(c.is_named and names.polarity(c.title) > 0 for c in found):
        found = [c for c in found if not c.is_reversed]
    readings = {
        (np.sign(np.nan_to_num(c.value)).astype(np.int8).tobytes(), c.is_reversed) for c in found
    }
    if len(readings) == 1:
        _warn_of_rivals(found[0], [c for c in varied if c.position != found[0].position], kind)
        return (found[0].position,)
    problem = (
        f"Several {kind}s could hold the signs: {first_few(dict.fromkeys(c.title for c in found))}"
        if found
        else f"No {kind} is clearly the sign; there are {first_few(titles, 10)}"
    )
    raise ReadError(
        Message(
            f"{problem}. Choose one with ",
            Option("sign"),
            ", or pass ",
            Option("sign", False),
            " if all are positive.",
        )
    )


def _flags(titles: list[str], cells: list[Array]) -> tuple[int, ...]:
    """Two columns of yes and no with opposite names; of several such pairs, the first."""
    flags = [
        i
        for i, title in enumerate(titles)
        if names.polarity(title) and all(fold(cell) in _FLAGS for cell in cells[i])
    ]
    sides = [[i for i in flags if names.polarity(titles[i]) == side] for side in (1, -1)]
    pairs = [(positive, negative) for positive in sides[0] for negative in sides[1]]
    alike = [(p, n) for p, n in pairs if names.stem(titles[p]) == names.stem(titles[n])]
    return next(iter(pairs if len(pairs) == 1 else alike), ())


def _unit(every: list[_Candidate]) -> _Candidate | None:
    units = [c for c in every if c.distinct == 1 and abs(c.value[0]) == 1 and not c.is_reversed]
    return min(units, key=lambda c: c.value[0], default=None)


def _constant(column: _Candidate, kind: str) -> tuple[int, ...]:
    """The reading of a column that is all 1 or all −1, where nothing else could be the sign."""
    is_negative = column.has_negatives
    if len(column.value) > 1:
        warn(
            Message(
                f"No {kind} is clearly the sign, and {column.title!r} is constant. Every edge was "
                f"taken as {'negative' if is_negative else 'positive'}; confirm that with ",
                Option("sign", column.title if is_negative else False),
                ".",
            ),
            DataWarning,
        )
    return (column.position,) if is_negative else ()


def _warn_of_rivals(chosen: _Candidate, varied: list[_Candidate], kind: str) -> None:
    """Warn if the choice rests on little, and another column could hold the signs."""
    if chosen.distinct == 1:
        doubt = "it is constant"
        rivals = [c for c in varied if c.distinct <= _MOST_CODES and c.distinct < len(c.value)]
    elif names.polarity(chosen.title) > 0:
        doubt = "it has no negative values"
        rivals = [c for c in varied if c.is_reversed and not chosen.has_negatives]
    elif chosen.is_named or chosen.has_words:
        return
    else:
        doubt = "only for its negative values"
        rivals = [c for c in varied if c.hints_at_signs or not chosen.is_unit]
    if rivals:
        warn(
            Message(
                f"The {kind} {chosen.title!r} was taken as the sign, but {doubt}, while "
                f"{first_few(c.title for c in rivals)} could be a code for signs. Confirm or "
                "change that with ",
                Option("sign", chosen.title),
                ".",
            ),
            DataWarning,
        )


def describe_sign(chosen: list[str]) -> str:
    """The choice of `choose_sign` for the notes, given the names of its columns."""
    if len(chosen) == 2:
        return f"sign is + where {chosen[0]} and - where {chosen[1]}"
    return f"sign is {chosen[0]}" if chosen else "every edge is positive"


def read_sign(
    body: Table,
    sign: tuple[int, ...],
    header: list[str],
    where: Callable[[int], str],
    options: Options,
) -> tuple[Array, pd.Categorical | None]:
    """The value of each row, and the words for `Rows`. `where` names a row for a message."""
    columns = [body.distinct(body.codes[:, position]) for position in sign]
    if not columns:
        return np.ones(len(body)), None
    if len(columns) == 1:
        title = header[sign[0]] if sign[0] < len(header) else ""
        value = sign_values(*columns[0], where, options, title=title)
        return value, written_words(*columns[0], options)
    flags = []
    for codes, texts in columns:
        if odd := [i for i, text in enumerate(texts) if fold(text) not in _FLAGS]:
            row = int(np.argmax(codes == odd[0]))
            raise ReadError(f"{where(row)} has the flag {texts[odd[0]]!r}. Write 1 or 0.")
        flags.append(np.array([_FLAGS[fold(text)] for text in texts])[codes])
    positive, negative = flags
    if (both := positive & negative).any():
        warn(
            f"Rows with both flags set have an unknown sign, and are skipped: {both.sum():,}. "
            f"{where(int(np.argmax(both)))} is the first.",
            DataWarning,
        )
    return np.where(positive == negative, np.nan, np.where(positive, 1.0, -1.0)), None
