"""The vocabulary of signs: from what people write in a sign column to numbers."""

import math
import re
import unicodedata
from collections.abc import Hashable, Iterable, Mapping
from decimal import Decimal
from numbers import Real
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from sbstats.errors import OptionError, show
from sbstats.numerics.pairs import Array
from sbstats.report.remedies import Message, Option

SignMap: TypeAlias = Mapping[Any, float | str | None]

_POSITIVE = """+ positive pos plus trust trusts like likes friend ally support supports activation
    activate activates activator stimulation endorsement endorse endorses stimulate stimulates
    up-regulates upregulates up-regulation upregulation promotes induces agonist agree agrees
    alliance liked friends friendship"""
_NEGATIVE = """- negative neg minus distrust distrusts dislike dislikes foe enemy oppose opposes
    repression repress represses repressor inhibition inhibit inhibits inhibitor criticism
    criticise criticises criticize criticizes down-regulates downregulates down-regulation
    downregulation suppresses suppression antagonist disagree disagrees rival enmity disliked
    enemies"""
WORDS = {
    **dict.fromkeys(_POSITIVE.split(), 1.0),
    **dict.fromkeys(_NEGATIVE.split(), -1.0),
    "neutral": 0.0,
    "unknown": math.nan,
}
MISSING = frozenset({"", "na", "n/a", "#n/a", "<na>", "nan", "null"})

_DASHES = str.maketrans(dict.fromkeys("−‐‒–—", "-"))
_NUMBER = re.compile(r"[+-]?([0-9]+([.,][0-9]*)?|[.,][0-9]+)(e[+-]?[0-9]+)?")
_GROUPED = re.compile(r"[+-]?[0-9]{1,3}(?P<mark>[., '])[0-9]{3}((?P=mark)[0-9]{3})*([.,][0-9]+)?")


def fold(text: str) -> str:
    """Text without the differences of case, width, dashes and outer spaces."""
    if not text.isascii():
        text = unicodedata.normalize("NFKC", text).translate(_DASHES)
    return text.strip().casefold()


def number(text: str) -> float | None:
    """The finite number that `text` spells, if any. A lone comma is a decimal mark."""
    text = fold(text)
    if not _NUMBER.fullmatch(text):
        grouped = _GROUPED.fullmatch(text)
        if not grouped:
            return None
        text = text.replace(grouped["mark"], "")
    value = float(text.replace(",", "."))
    return value if math.isfinite(value) else None


class Signs(NamedTuple):
    """One entry per input value. `value` is NaN where it is unknown, missing or unreadable."""

    value: Array
    missing: Array
    unreadable: Array


class Vocabulary:
    """Numbers and the usual words, overridden by the user's ``signs=``."""

    def __init__(self, signs: SignMap | None = None) -> None:
        if signs is not None and not isinstance(signs, Mapping):
            raise OptionError(
                f"signs must be a dict such as {{'yes': 1, 'no': -1}}, not {show(signs)}."
            )
        self._exact = {key: _meaning(key, value) for key, value in (signs or {}).items()}
        self._own = {_key(key): value for key, value in self._exact.items()}

    @property
    def has_own(self) -> bool:
        """Whether the user gave any value a meaning."""
        return bool(self._own)

    @property
    def own(self) -> tuple[tuple[str | float, float | None], ...]:
        """The user's meanings as plain pairs, from which a dict gives the same vocabulary."""
        return tuple(
            (key if isinstance(key, str) else _key(key), None if math.isnan(value) else value)
            for key, value in self._exact.items()
        )

    def overrides(self, item: Hashable) -> bool:
        """Whether the user gave this value a meaning."""
        return bool(self._own) and _key(item) in self._own

    def value(self, item: Hashable) -> float | None:
        """What one value means: a number, NaN for unknown, or None if it is no sign."""
        if isinstance(item, str) and item in self._exact:
            # Keys such as "A" and "a" may differ in case alone.
            return self._exact[item]
        key = _key(item)
        if key in self._own:
            return self._own[key]
        if isinstance(key, float):
            return key
        # SIGNOR goes on with "activity", or "quantity by ...".
        is_qualified = key.startswith(("up-regulates ", "down-regulates "))
        return WORDS.get(key.split()[0] if is_qualified else key)

    def read(self, items: Iterable[Hashable]) -> Signs:
        """The meaning of each item. It loops in Python, so give it distinct items."""
        items = list(items)
        values = [self.value(item) for item in items]
        failed = np.array([value is None for value in values], dtype=bool)
        missing = np.zeros(len(items), dtype=bool)
        missing[failed] = [_key(items[i]) in MISSING for i in np.flatnonzero(failed)]
        return Signs(np.array(values, dtype=float), missing, failed & ~missing)


def scale_of(levels: Iterable[Hashable] | None) -> SignMap | None:
    """Meanings 1, 2, ... for levels that hold words; None for numbers, which mean themselves."""
    listed = [] if levels is None else list(levels)
    if not any(isinstance(level, str) for level in listed):
        return None
    return {level: place for place, level in enumerate(listed, 1)}


def _key(item: Hashable) -> float | str:
    if isinstance(item, Real | Decimal | np.bool_) and math.isfinite(item):
        return float(item)
    text = "" if item is None else str(item)
    value = number(text)
    return fold(text) if value is None else value


def _meaning(key: Hashable, value: object) -> float:
    meaning = math.nan if value is None else Vocabulary().value(str(value))
    if meaning is None:
        raise OptionError(
            Message(
                Option("signs"),
                f" maps {show(key)} to {show(value)}. Map it to 1, -1, 0 for no edge, "
                "or None for unknown.",
            )
        )
    return meaning
