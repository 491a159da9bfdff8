"""Choosing the source, target, sign and time columns of an edge list.

A column gets its role from the user, from its name or from its values. Without a header the usual
order counts too. Under a header, a choice that rests on position alone comes with a warning.
"""

from itertools import combinations
from typing import NamedTuple

import numpy as np

from sbstats.errors import DataWarning, ReadError, first_few, warn
from sbstats.io.options import Options
from sbstats.io.tables.evidence import holds_labels, holds_values, overlap
from sbstats.io.tables.other_layouts import (
    nominees_error,
    refuse_other_layouts,
    warn_of_other_ends,
    warn_of_other_sign,
)
from sbstats.io.tables.sign_column import called_sign, choose_sign
from sbstats.io.text import names
from sbstats.io.text.table import Table
from sbstats.network.signs import number
from sbstats.network.time.times import time_column
from sbstats.report.remedies import Message, Option, joined

_ENDS = ("source", "target")


class Columns(NamedTuple):
    """Positions of the columns. `sign` is as `choose_sign` returns it."""

    source: int
    target: int
    sign: tuple[int, ...]
    time: int | None
    group: int | None


def choose_columns(header: list[str], body: Table, options: Options, taken: set[int]) -> Columns:
    """The columns of an edge list. Those in `taken` have another use."""
    found = {role: locate(role, choice, header, body) for role, choice in options.columns.items()}
    if len(set(found.values())) < len(found):
        raise ReadError(f"{', '.join(found)} must be different columns.")
    free = [i for i in range(len(header) or body.width) if i not in {*found.values(), *taken}]
    if options.time is None and header:
        time = time_column(name if i in free else "" for i, name in enumerate(header))
        found |= {} if time is None else {"time": time}
    if header:
        is_numbered = len(header) > 2 and _is_row_names(header[0], body)
        free = [i for i in free if not names.is_aside(header[i]) and (i or not is_numbered)]
        doubt = _ends_by_name(header + [""] * (body.width - len(header)), body, found, free)
    else:
        _ends_by_order(body, options, found, free)
        doubt = None
    sign = _sign(header, body, options, found, [i for i in free if i not in found.values()])
    if not header and sign and options.sign is None:
        warn_of_other_sign(body, [found[role] for role in _ENDS], sign[0], free, options)
    if doubt:
        warn(doubt, DataWarning)
    return Columns(found["source"], found["target"], sign, found.get("time"), found.get("within"))


def locate(role: str, choice: str | int, header: list[str], body: Table) -> int:
    """The position of a column that the user chose."""
    if isinstance(choice, str):
        found = [i for i, name in enumerate(header) if name == choice] or [
            i for i, name in enumerate(header) if name.casefold() == choice.strip().casefold()
        ]
        if len(found) == 1:
            return found[0]
        held = f"the columns are {first_few(header, 10)}" if header else "no header was found"
        raise ReadError(
            Message(Option(role, choice))
            + f" names {'several columns' if found else 'no column'}; {held}. "
            + "A column can also be given by its position, counted from 0."
        )
    if choice >= body.width:
        raise ReadError(
            Message(Option(role, choice), f", but the columns count from 0 to {body.width - 1}.")
        )
    return int(choice)


def _ends_by_name(
    header: list[str], body: Table, found: dict[str, int], free: list[int]
) -> Message | None:
    """Add the source and the target to `found`. Returns a warning if they are a guess."""
    for role in _ENDS:
        named = [i for i in free if names.role(header[i]) == role]
        if role not in found and len(named) > 1:
            listed = first_few(header[i] for i in named)
            raise ReadError(
                Message(
                    f"Several columns could be the {role}: {listed}. Choose one with ",
                    Option(role),
                    ".",
                )
            )
        if named:
            found.setdefault(role, named[0])
    lacking = [role for role in _ENDS if role not in found]
    others = [i for i in free if names.role(header[i]) is None][:20]
    if not lacking:
        if {found["source"], found["target"]} <= set(free):
            warn_of_other_ends(header, body, [found[role] for role in _ENDS], others)
        return None
    if len(others) < len(lacking):
        raise _no_column(f"The columns are {first_few(header, 10)}", lacking[len(others)])
    known = [found[role] for role in _ENDS if role in found]
    likely = list(combinations(others, len(lacking)))
    is_turned = not known and names.are_in_order(header[others[1]], header[others[0]])
    if is_turned:
        likely = [(others[1], others[0])]
    elif len(likely) > 1 and (known or not names.are_in_order(*(header[i] for i in likely[0]))):
        # Sources and targets are drawn from the same nodes, so the two columns share labels.
        shared = [overlap(body, *known, *choice) for choice in likely]
        least = max(shared) / 2 if max(shared) >= 0.5 else 0
        likely = [choice for choice, s in zip(likely, shared, strict=True) if s >= least]
    found |= zip(lacking, likely[0], strict=True)
    source, target = (header[found[role]] for role in _ENDS)
    in_order = (source.isdigit() and target.isdigit()) or names.are_in_order(source, target)
    if len(likely) == 1 if known else in_order and not is_turned:
        return None
    return Message(
        f"The names of the columns do not settle who sends and who receives. The edges were taken "
        f"from {source!r} to {target!r}. Confirm or change that with ",
        Option("source", source or found["source"]),
        " and ",
        Option("target", target or found["target"]),
        ".",
    )


def _ends_by_order(body: Table, options: Options, found: dict[str, int], free: list[int]) -> None:
    """Add the first free columns to `found`, unless one of them plainly holds the signs."""
    is_open = options.sign is None and not set(_ENDS) & set(found)
    if (
        is_open
        and len(free) > 2
        and (sign := _early_sign(body.sample(), options, free[:3])) is not None
    ):
        if sign == 1 and body.written.min() < body.width:
            raise ReadError(
                Message(
                    "The sign is in the middle and the lines differ in length, as in a SIF file "
                    "with several targets on a line. If it is one, pass ",
                    Option("format", "sif"),
                    ".",
                )
            )
        found["sign"], free = sign, [i for i in free if i != sign]
    lacking = [role for role in _ENDS if role not in found]
    if len(free) < len(lacking):
        raise _no_column(body.quote(0), lacking[len(free)])
    found |= zip(lacking, free, strict=False)


def _early_sign(sample: Table, options: Options, first: list[int]) -> int | None:
    """The sign among the first two columns, as in a SIF file that has lost its name."""
    last = sample.column(first[2])
    if not all(last):
        return None
    has_names = not any(map(options.is_sign, last))
    if not has_names and (len(set(last)) < 2 or not all(map(str.isdigit, last))):
        return None
    # A relation that is no known word: an arrow, or a word between two columns of the same names.
    is_arrow = not any(map(names.plain, sample.column(first[1])))
    shared = [overlap(sample, *pair) for pair in combinations(first, 2)]
    is_between = has_names and shared[1] > 0 == shared[0] == shared[2]
    if all(sample.column(first[1])) and (is_arrow or is_between):
        return first[1]
    for position in (first[1], first[0]):
        cells = set(sample.column(position))
        value = options.vocabulary.read(cells).value
        if not (np.abs(value) <= 10).all():
            continue
        is_unit = all(cell in ("1", "+1", "-1") or number(cell) is None for cell in cells)
        are_words = all(number(cell) is None for cell in cells)
        if position == first[1] and (are_words or (has_names and is_unit)):
            return position
        if (value < 0).any():
            source, target = (i for i in first if i != position)
            chosen = (Option("source", source), Option("target", target), Option("sign", position))
            warn(
                Message(
                    f"Column {position + 1} has negative values and column {first[2] + 1} has "
                    f"none, so column {position + 1} was taken as the sign. Confirm or change "
                    "that with ",
                    joined(chosen, ", "),
                    ", which count from 0.",
                ),
                DataWarning,
            )
            return position
    return None


def _sign(
    header: list[str], body: Table, options: Options, found: dict[str, int], free: list[int]
) -> tuple[int, ...]:
    if "sign" in found:
        return (found["sign"],)
    if options.sign is False or not free:
        return ()
    ends = [found[role] for role in _ENDS]
    if not header:
        refuse_other_layouts(body, ends, free[0], options)
        return (free[0],)
    if exact := called_sign([header[i] for i in free]):
        return (free[exact[0]],)
    sample = body.sample()
    nominees = [
        i for i in free[:20] if names.role(header[i]) != "sign" and holds_labels(body, i, *ends)
    ]
    if nominees and not any(holds_values(sample, i, options) for i in {*free} - {*nominees}):
        raise nominees_error([header[i] for i in (ends[1], *nominees)])
    free = [i for i in free if i not in nominees]
    titles, cells = [header[i] for i in free], [sample.column(i) for i in free]
    is_last_resort = len(free) == 1 and not names.is_header(header)
    return tuple(free[i] for i in choose_sign(titles, cells, options, "column", is_last_resort))


def _no_column(held: str, role: str) -> ReadError:
    return ReadError(
        Message(
            f"{held}: there is no {role} column. An edge list needs a source and a target; name "
            "the column with ",
            Option(role),
            ", or the separator with ",
            Option("delimiter"),
            ".",
        )
    )


def _is_row_names(name: str, body: Table) -> bool:
    if not name:
        return True
    return body.width > 3 and names.is_row_name(name) and np.bincount(body.codes[:, 0]).max() == 1
