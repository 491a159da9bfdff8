"""Which of several columns holds the signs, by their names and their values."""

from itertools import product
from typing import NamedTuple

import numpy as np
import pandas as pd

from sbstats.errors import ReadError, first_few
from sbstats.network.signs import fold, number
from sbstats.network.table import names
from sbstats.network.table.options import Options
from sbstats.network.table.values import FLAGS
from sbstats.numerics.pairs import Array
from sbstats.report.remedies import Message, Option

# A column with more distinct values than this is hardly a code for signs.
_MOST_CODES = 3


class Candidate(NamedTuple):
    """What the name and some cells of a column say."""

    position: int
    title: str
    value: Array
    distinct: int
    is_named: bool
    is_readable: bool
    has_words: bool
    has_opposites: bool
    is_flag: bool

    @classmethod
    def of(
        cls, position: int, title: str, cells: Array, options: Options, has_rivals: bool
    ) -> "Candidate":
        codes, texts = pd.factorize(cells)
        value, _, unreadable = options.vocabulary.read(texts)
        words = {fold(text) for text in texts[np.isfinite(value)] if text and number(text) is None}
        is_named = names.role(title) == "sign"
        if words == {"-"} and has_rivals and not (is_named or options.vocabulary.overrides("-")):
            # Without a plus beside it, a dash stands for no value.
            value, words = np.where([fold(text) == "-" for text in texts], np.nan, value), set()
        has_opposites = {1, -1} <= set(map(names.polarity, texts[unreadable][:20]))
        is_flag = bool(names.polarity(title)) and all(fold(text) in FLAGS for text in texts)
        traits = is_named, not unreadable.any(), bool(words), has_opposites, is_flag
        return cls(position, title, value[codes], len(texts), *traits)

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
    def says_more(self) -> bool:
        """Whether it holds words of either sign, or its name is one of disliking."""
        return self.has_words or self.has_opposites or names.polarity(self.title) < 0

    @property
    def is_verdict(self) -> bool:
        """Whether it has a sign's name and words that are not known, but opposite or a rating's."""
        is_rating = self.is_named and names.is_measure(self.title)
        return not self.is_readable and (self.has_opposites or is_rating)

    @property
    def hints_at_signs(self) -> bool:
        """Whether its name or its words suggest signs, though it cannot be read as it is."""
        return (self.is_named and not self.is_readable) or self.says_more


def choose_sign(every: list[Candidate], kind: str, is_last_resort: bool) -> tuple[int, ...]:
    """The position of the signs, those of a positive and a negative flag, or none.

    Words such as "distrust" are signs under any name; numbers need the name or a minus. Doubt is
    an error. With `is_last_resort`, a single column that varies is taken whatever it holds.
    """
    found = [c for c in every if c.is_usable and (c.is_named or (c.has_words and c.is_readable))]
    varied = [c for c in every if c.distinct > 1 and c.position not in {f.position for f in found}]
    if any(c.has_negatives and c.distinct > 1 for c in found):
        are_words = any(c.has_words and c.has_negatives for c in found)
        found = [
            c for c in found if c.distinct > 1 and (c.has_negatives or c.has_words or not are_words)
        ]
    elif flags := _flags(every):
        return flags
    elif not any(c.has_negatives for c in found):
        has_rival = any(c.distinct > 1 for c in found)
        signed = [
            c for c in varied if c.is_usable and c.has_negatives and (c.is_unit or not has_rival)
        ]
        found = (
            [c for c in varied if c.hints_at_signs and found and (has_rival or c.says_more)]
            + signed
            + found
        )
    found = found or [c for c in every if c.is_named]
    # A number in the name suggests one of several ratings in a row.
    measures = [c for c in varied if c.is_usable and names.is_measure(c.title)]
    measures = measures or [c for c in varied if names.kind(c.title) == "place" and len(every) == 1]
    measures = [c for c in measures if not any(map(str.isdigit, c.title))]
    found = found or measures * (len(measures) == 1)
    found = found or (every if is_last_resort else [])
    # Under opposite names, such as like and dislike, equal values do not mean the same.
    if any(c.is_named and names.polarity(c.title) > 0 for c in found):
        found = [c for c in found if not c.is_reversed]
    readings = {
        (np.sign(np.nan_to_num(c.value)).astype(np.int8).tobytes(), c.is_reversed) for c in found
    }
    if len(readings) == 1:
        if not (
            rivals := _rivals(found[0], [c for c in varied if c.position != found[0].position])
        ):
            return (found[0].position,)
        found = [found[0], *rivals]
    problem = (
        f"Several {kind}s could hold the signs: {first_few(dict.fromkeys(c.title for c in found))}"
        if found
        else f"No {kind} is clearly the sign; there are {first_few((c.title for c in every), 10)}"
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


def _flags(every: list[Candidate]) -> tuple[int, ...]:
    """Two columns of yes and no with opposite names; of several such pairs, the first."""
    sides = ([c for c in every if c.is_flag and names.polarity(c.title) == x] for x in (1, -1))
    pairs = list(product(*sides))
    alike = [(p, n) for p, n in pairs if names.stem(p.title) == names.stem(n.title)]
    return tuple(c.position for c in next(iter(pairs if len(pairs) == 1 else alike), ()))


def _rivals(chosen: Candidate, varied: list[Candidate]) -> list[Candidate]:
    """The other columns that could hold the signs, where the choice of one rests on little."""
    if chosen.distinct == 1:
        few = [c for c in varied if c.distinct <= _MOST_CODES and c.distinct < len(c.value)]
        return few or [c for c in varied if c.hints_at_signs]
    if names.polarity(chosen.title) > 0:
        return [c for c in varied if c.is_reversed and not chosen.has_negatives]
    if names.plain(chosen.title) == "weight" and not chosen.has_negatives:
        return [c for c in varied if c.is_verdict or names.is_measure(c.title)]
    if chosen.is_named or chosen.has_words or not chosen.has_negatives:
        return [c for c in varied if not chosen.has_words and c.is_verdict]
    return [c for c in varied if c.hints_at_signs or not chosen.is_unit]
