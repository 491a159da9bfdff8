"""Choosing among the networks, relations or matrices that one file holds."""

import numpy as np

from sbstats.errors import ReadError, first_few
from sbstats.network.table.names import polarity
from sbstats.network.table.options import Options
from sbstats.numerics.pairs import Array
from sbstats.report.remedies import Message, Option


def find_member(titles: list[str], member: str | int | None) -> int | None:
    """The position of the part that ``member=`` names by its title or its position, if any."""
    if not isinstance(member, str):
        return member if member is not None and member < len(titles) else None
    found = [i for i, title in enumerate(titles) if title == member] or [
        i for i, title in enumerate(titles) if title.casefold() == member.casefold()
    ]
    if not found and member.isdecimal() and len(member) < 10:
        return find_member(titles, int(member))
    return found[0] if len(found) == 1 else None


def choose_member(titles: list[str], kind: str, options: Options, more: str = "") -> int:
    """The position of the only part, or of the one that was asked for."""
    found = 0 if len(titles) == 1 else find_member(titles, options.member)
    if found is None:
        listed = f": {first_few(titles, 20)}" if any(titles) else ""
        is_clear = find_member(titles, titles[0]) == 0 and bool(titles[0])
        raise ReadError(
            Message(
                f"The file holds {len(titles)} {kind}{listed}. Choose one by its "
                "name or its position from 0, as in ",
                Option("member", titles[0] if is_clear else 0),
                ".",
                more,
            )
        )
    return found


def signed_members(titles: list[str], options: Options) -> dict[int, float]:
    """The parts that ``signs=`` names, each with the factor for its values."""
    vocabulary = options.vocabulary
    named = [
        i for i, title in enumerate(titles) if not title.isdigit() and vocabulary.overrides(title)
    ]
    factors = {i: vocabulary.value(titles[i]) or 0 for i in named}
    return {i: factor for i, factor in factors.items() if abs(factor) > 0}


def how_to_join(titles: list[str]) -> str:
    """A sentence on reading a positive and a negative relation as one network."""
    if len(titles) < 2 or not all(titles[:2]) or any(title.isdigit() for title in titles[:2]):
        return ""
    meant = {title: polarity(title) for title in titles}
    example = Option("signs", meant if sorted(meant.values()) == [-1, 1] else ...)
    return Message(
        " To join positive and negative ones, give each name 1 or -1 with ", example, "."
    )


def signed(value: Array, factor: Array) -> Array:
    """Values times the factors of their relations. A negative one may be stored as negative."""
    stored = np.sign(value[(factor < 0) & (np.abs(value) > 0)])
    if len(set(stored)) > 1:
        text = "The relations that are to be negative hold values of both signs. Leave out "
        raise ReadError(
            Message(text, Option("signs"), ", or choose one with ", Option("member"), ".")
        )
    return np.where(factor < 0, np.abs(value), value) * factor


def describe_members(titles: list[str], factors: dict[int, float]) -> str:
    """The parts that were read, for the notes."""
    return ", ".join(f"{titles[i]!r}{' as negative' * (f < 0)}" for i, f in factors.items())
