"""The values of flags, from their text."""

import math
import re
from argparse import ArgumentTypeError
from collections.abc import Callable

_MEANINGS = {"1": 1, "+1": 1, "-1": -1, "0": 0, "skip": None}
# The value may hold commas and equals signs, so an entry ends at its meaning.
_ENTRY = re.compile(r"(.*?)=\s*([+-]?1|0|skip)\s*(?:,|\Z)", re.DOTALL)


def whole(minimum: int) -> Callable[[str], int]:
    """A reader of whole numbers from `minimum` up."""

    def read(text: str) -> int:
        if not re.fullmatch("[0-9]{1,40}", text) or int(text) < minimum:
            raise ArgumentTypeError(f"{text!r} is not a whole number, {minimum} or more")
        return int(text)

    return read


def min_degree(text: str) -> int:
    """The number after ``--trim``, which is optional and so can swallow a file's name."""
    try:
        return whole(0)(text)
    except ArgumentTypeError as error:
        raise ArgumentTypeError(f"{error}; put a bare --trim after FILE") from None


def jobs(text: str) -> int:
    """A number of workers, or -1 for all cores."""
    return -1 if text == "-1" else whole(1)(text)


def number(text: str) -> float:
    """A finite number."""
    try:
        if math.isfinite(value := float(text)):
            return value
    except ValueError:
        pass
    raise ArgumentTypeError(f"{text!r} is not a number")


def level(text: str) -> float:
    """A significance level."""
    if not 0 < (value := number(text)) < 1:
        raise ArgumentTypeError(f"{text} is not between 0 and 1; 0.05 gives 95% intervals")
    return value


def rate(text: str) -> float:
    """A value of κ."""
    if not 0 <= (value := number(text)) <= 1:
        raise ArgumentTypeError(f"{text} is not between 0 and 1")
    return value


def prior_sd(text: str) -> list[float]:
    """One standard deviation for all statuses, or that of the out- and of the in-statuses."""
    values = list(map(number, text.split(",")))
    if len(values) > 2 or min(values) <= 0:
        raise ArgumentTypeError(f"{text!r} is not one or two positive numbers, like 1.5 or 0.5,2")
    return values


def kappa(text: str) -> str | float:
    """A way to estimate κ, or its value."""
    if text in ("mixture", "common", "threshold"):
        return text
    try:
        return rate(text)
    except ArgumentTypeError:
        raise ArgumentTypeError(
            f"{text!r} is not mixture, common, threshold or a number from 0 to 1"
        ) from None


def name_or_position(text: str) -> str | int:
    """A column or a sheet. Longer numbers are names, because sheets are often named by year."""
    return int(text) if re.fullmatch("[0-9]{1,3}", text) else text


def yes_or_no(text: str) -> bool:
    """True for ``yes`` and False for ``no``."""
    if text not in ("yes", "no"):
        raise ArgumentTypeError(f"{text!r} is not yes or no")
    return text == "yes"


def header(text: str) -> bool | int:
    """Whether there is a header, or the number of its line."""
    try:
        return yes_or_no(text) if text.isalpha() else whole(1)(text)
    except ArgumentTypeError:
        raise ArgumentTypeError(f"{text!r} is not yes, no or a line number from 1") from None


def signs(text: str) -> list[tuple[str, int | None]]:
    """The entries of ``yes=1,no=-1,?=skip``."""
    entries = list(_ENTRY.finditer(text))
    # "a=2,b=1" would otherwise pass as one entry, for the value "a=2,b".
    is_whole = entries and entries[-1].end() == len(text)
    if not is_whole or any(re.search("=.*,", entry[1]) for entry in entries):
        raise ArgumentTypeError(
            f"{text!r} is not a list like yes=1,no=-1; each value means 1, -1, 0 or skip"
        )
    return [(entry[1].strip(), _MEANINGS[entry[2]]) for entry in entries]


def rating(text: str) -> float | str:
    """A level of a scale: a number, or else a word."""
    try:
        value = number(text)
    except ArgumentTypeError:
        return text.strip()
    return int(value) if value.is_integer() else value


def levels(text: str) -> list[float | str]:
    """The levels of ``poor,fair,good`` or ``1,2,3``."""
    words = [word.strip() for word in text.split(",")]
    if len(words) < 2 or not all(words):
        raise ArgumentTypeError(f"{text!r} is not a list from low to high, like poor,fair,good")
    values = list(map(rating, words))
    return [*words] if any(isinstance(value, str) for value in values) else values
