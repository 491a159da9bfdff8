"""Giving the columns of a table their roles, by the same `RULES` for a file and a data frame.

An option beats a name, and a name beats a look at the values. Where the evidence is divided, a
rule refuses, and names the candidates.
"""

from dataclasses import dataclass, field
from itertools import combinations, islice, permutations

import numpy as np

from sbstats.errors import ReadError, first_few
from sbstats.network.signs import number
from sbstats.network.table import names
from sbstats.network.table.cells import (
    TOP_ROWS,
    Table,
    holds_instants,
    holds_labels,
    holds_measures,
    holds_times,
    holds_values,
    is_key,
    occurs,
    overlap,
    share_nodes,
)
from sbstats.network.table.options import Options
from sbstats.network.table.sign_column import Candidate, choose_sign
from sbstats.network.time.times import time_column
from sbstats.report.remedies import Message, Option, Tool, joined

_ENDS = ("source", "target")
#: What Gephi writes in a column called type, and whether that means both directions.
DIRECTIONS = {"directed": False, "undirected": True, "mutual": True}


@dataclass
class Roles:
    """The position of each column that has a role, and what decided it.

    `header` is empty if the table has none. `sign` holds one column, or a positive and a negative
    flag, or none if every edge is positive. `free` are the columns that may still get a role.
    """

    header: list[str]
    table: Table
    options: Options
    free: list[int]
    kind: str = "column"
    found: dict[str, tuple[int, ...]] = field(default_factory=dict)
    reasons: dict[str, str] = field(default_factory=dict)

    source = property(lambda self: self.found["source"][0])
    target = property(lambda self: self.found["target"][0])
    sign = property(lambda self: self.found["sign"])
    time = property(lambda self: self.found.get("time", (None,))[0])
    direction = property(lambda self: self.found.get("direction", (None,))[0])

    def give(self, role: str, reason: str, *columns: int) -> None:
        """Settle a role."""
        self.found[role], self.reasons[role] = columns, reason
        self.free = [i for i in self.free if i not in columns]

    @property
    def lacking(self) -> list[str]:
        """The ends that have no column yet."""
        return [role for role in _ENDS if role not in self.found]

    @property
    def unused(self) -> list[int]:
        """The columns without a role."""
        used = {i for columns in self.found.values() for i in columns}
        return [i for i in range(max(self.table.width, len(self.table.typed))) if i not in used]

    def title(self, position: int) -> str:
        """The name of a column, if it has one."""
        return self.header[position] if position < len(self.header) else ""

    def name(self, position: int) -> str:
        """A column, for a message."""
        return repr(title) if (title := self.title(position)) else f"column {position + 1}"

    def __str__(self) -> str:
        sign = [self.name(i) for i in self.sign]
        parts = [f"{x} is {self.name(*self.found[x])}" for x in _ENDS if self.found[x]]
        parts += [f"sign is + where {sign[0]} and - where {sign[1]}"] if len(sign) == 2 else []
        parts += [f"sign is {x}" for x in sign if len(sign) == 1] or ["every edge is positive"] * (
            not sign
        )
        return ", ".join([*parts, *(f"time is {self.name(i)}" for i in self.found.get("time", ()))])

    @property
    def why(self) -> str:
        """A sentence on what decided each role."""
        by_reason: dict[str, list[str]] = {}
        for role in (role for role in (*_ENDS, "sign", "time") if self.reasons.get(role)):
            by_reason.setdefault(self.reasons[role], []).append(role)
        return (
            "Decided by " + "; by ".join(f"{k}: {', '.join(x)}" for k, x in by_reason.items()) + "."
        )


def assign(header: list[str], table: Table, options: Options, kind: str = "column") -> Roles:
    """Apply the `RULES` in order. Another `kind` of column has no ends among it."""
    roles = Roles(header, table, options, list(range(len(header) or table.width)), kind)
    for role in _ENDS * (kind != "column"):
        roles.give(role, "")
    for rule in RULES:
        try:
            rule(roles)
        except ReadError as error:
            raise _wide_error(roles) or error from None
    return roles


# --------------------------------------------------------------------------------------------------
# The rules. The manual shows their docstrings.


def _by_option(roles: Roles) -> None:
    """An option names a column, or gives its position."""
    options, table = roles.options, roles.table
    found = {x: locate(x, choice, roles.header, table) for x, choice in options.columns.items()}
    if len(set(found.values())) < len(found):
        raise ReadError(f"{', '.join(found)} must be different columns.")
    for role, position in found.items():
        roles.give(role, "option", position)
    if options.sign is False:
        roles.give("sign", "option")
    taken = [locate(*kept, roles.header, table) for kept in options.kept]
    taken += [i for i in roles.free if roles.title(i) in options.used]
    # A column that is kept may be the time as well, but no other role is guessed for it.
    roles.free = [i for i in roles.free if i not in taken or time_column([roles.title(i)]) == 0]


def _by_other_use(roles: Roles) -> None:
    """A column called wave, time, date or the like holds the times. Without a header, a column of
    Unix times or of dates does. Notes, years, row names and Gephi's directions get no other role.
    """
    titles = [title if i in roles.free else "" for i, title in enumerate(roles.header)]
    if roles.options.time is None and (time := time_column(titles)) is not None:
        roles.give("time", "name", _date_or_time(roles, titles, time))
    if roles.lacking or "sign" not in roles.found:
        roles.table = roles.table.with_texts()
    table = roles.table
    if not titles and roles.options.time is None:
        # A long number in the place of an end is an id, but a date is none.
        ends = [
            i
            for i in roles.free[: len(roles.lacking)]
            if number(table.texts[table.codes[0, i]]) is not None
        ]
        found = (i for i in roles.free[:20] if i not in ends and holds_instants(table, i))
        for i in islice(found, int(len(roles.free) > len(roles.lacking))):
            roles.give("time", "values", i)
    if not (titles and table.width):
        return
    for i in (i for i, title in enumerate(titles[: table.width]) if title.casefold() == "type"):
        if roles.kind == "column" and any(
            x.casefold() in DIRECTIONS for x in table.sample().column(i)
        ):
            roles.give("direction", "name", i)
    is_numbered = roles.lacking and len(titles) > 2 and _is_row_names(roles.header[0], table)
    roles.free = [i for i in roles.free if not names.is_aside(titles[i]) and (i or not is_numbered)]


def _ends_by_name(roles: Roles) -> None:
    """A usual name, such as from, rater, to or nominee, gives the source or the target. So do two
    names that go together, such as from_team and to_team, or evaluator and evaluatee.
    """
    are_open = len(roles.lacking) == 2
    named = {x: [i for i in roles.free if names.role(roles.title(i)) == x] for x in roles.lacking}
    kinds = {
        x: [i for i in roles.free if names.kind(roles.title(i)) in names.END_KINDS[x]]
        for x in _ENDS
    }
    # Beside judge and entry, a column called source may say where the entry came from.
    has_rivals = are_open and all(kinds.values()) and not all(named.values())
    for role, columns in named.items():
        _give_named(roles, role, columns + kinds[role] * bool(columns and has_rivals))
    if are_open and not roles.lacking:
        _doubt_named_ends(roles)
    known = {role: i for role in _ENDS for i in roles.found.get(role, ())}
    places = sorted([*known.values(), *roles.free])
    if roles.lacking and (pair := names.paired_ends([roles.title(i) for i in places])):
        ends = {role: places[k] for role, k in zip(_ENDS, pair, strict=True)}
        for role in roles.lacking * (known.items() <= ends.items()):
            roles.give(role, "name", ends[role])


def _no_contests(roles: Roles) -> None:
    """Columns such as winner and loser hold contests, which are refused: they are no ratings."""
    if len(roles.lacking) == 2 and names.is_contest(roles.header):
        text = (
            "The columns name the sides of contests, and contests are no ratings: beating a strong "
            "side counts more than beating a weak one. Use a Bradley-Terry model, as in the "
            "package "
            "choix. If one side does rate the other, name the sides with "
        )
        raise ReadError(Message(text, Option("source"), " and ", Option("target"), "."))


def _ends_by_kind(roles: Roles) -> None:
    """A judge, panelist, reviewer, annotator, user or actor sends. An entry, product, paper, item,
    film or partner receives. But beside a rater, the one column with the same people receives.
    """
    known = [i for role in _ENDS for i in roles.found.get(role, ())]
    if len(known) == 1 and names.kind(roles.title(known[0])) not in ("judge", "thing", "item"):
        same = [i for i in _unsettled(roles) if share_nodes(roles.table, known[0], i)]
        # The usual order of source, target and sign makes a rival of a column before the sign.
        sign = next((i for i in roles.free if names.role(roles.title(i)) == "sign"), -1)
        if len(same) == 1 and not known[0] < _unsettled(roles)[0] < sign < same[0]:
            roles.give(roles.lacking[0], "labels", *same)
    for role in roles.lacking:
        kinds = names.END_KINDS[role]
        # An item is also a question of a survey, so it needs somebody who is known to rate it.
        kinds = kinds[:-1] if roles.lacking == [*_ENDS] and role == "target" else kinds
        named = ([i for i in roles.free if names.kind(roles.title(i)) == x] for x in kinds)
        _give_named(roles, role, next(filter(None, named), []))


def _ends_by_rest(roles: Roles) -> None:
    """Under other names, the ends are the only columns that can hold nodes, or the first two if
    they are named as user_a and user_b are. The first sends, unless a name such as rated_by says
    otherwise. Among more columns, you must choose.
    """
    if not (roles.header and (lacking := roles.lacking)):
        return
    title, rest = roles.title, _unsettled(roles)
    likely = [i for i in rest if names.kind(title(i)) not in ("group", "occasion", "item", "place")]
    likely = likely if len(likely) >= len(lacking) else rest
    if len(likely) > len(lacking):
        sample = roles.table.sample()
        likely = [i for i in likely if not holds_measures(sample, i, roles.options)]
    # As without a header, the values may stand last.
    is_last = len(likely) == len(roles.free) == len(lacking) + 1 and "sign" not in roles.found
    in_order = [x for x in permutations(likely[:2], 2) if names.are_in_order(*map(title, x))]
    if len(lacking) == 2 and in_order:
        likely = [*in_order[0]]
    elif is_last and holds_values(roles.table.sample(), likely[-1], roles.options):
        likely = likely[:-1]
    if len(rest) < len(lacking):
        raise _no_column(f"The columns are {first_few(roles.header, 10)}", lacking[len(rest)])
    if (
        len(likely) > 2
        and all(holds_labels(roles.table, i, rest[0], rest[0]) for i in likely[-2:])
        and is_key(roles.table, rest[0])
        and not holds_values(roles.table.sample(), likely[-1], roles.options)
    ):
        raise _nominees_error([title(i) for i in likely[1:]])
    if len(likely) != len(lacking):
        text = (
            f"The names of the columns do not say which is the {' and which the '.join(lacking)}: "
            f"there are {first_few(map(title, rest), 20)}. Pass "
        )
        sheet = Message(
            " If it is a sheet with a row of scores for each judge, pass ",
            Option("transpose", False),
            ".",
        )
        is_wide = len(lacking) == 2 and len(roles.table) <= 2 * roles.table.width
        raise ReadError(
            Message(text, joined(map(Option, lacking), " and "), ".", sheet if is_wide else "")
        )
    if not in_order:
        likely = sorted(likely, key=lambda i: -names.lean(title(i)))
    for role, position in zip(lacking, likely, strict=True):
        roles.give(role, "position", position)


def _by_order(roles: Roles) -> None:
    """Without a header, the first free columns are source, target and sign, unless the signs
    plainly stand first or second. A third column of nodes is an error.
    """
    if roles.header:
        return
    table, options, free = roles.table, roles.options, roles.free
    is_open = "sign" not in roles.found and len(roles.lacking) == 2 and len(free) > 2
    if is_open and (sign := _early_sign(table.sample(), options, free[:3])) is not None:
        if sign == 1 and table.written.min() < table.width:
            text = "The sign is in the middle and the lines differ in length, as in a SIF file. "
            raise ReadError(Message(text, "If it is one, pass ", Option("format", "sif"), "."))
        roles.give("sign", "values", sign)
    for role in roles.lacking:
        if not roles.free:
            raise _no_column(table.where(0), role)
        roles.give(role, "position", roles.free[0])
    if "sign" not in roles.found:
        for sign in roles.free[:1]:
            _refuse_other_layouts(table, [roles.source, roles.target], sign, options)
        roles.give("sign", "position", *roles.free[:1])
    if roles.sign and options.sign is None and roles.reasons["sign"] == "position":
        _doubt_sign_by_order(roles)


def _sign_by_name(roles: Roles) -> None:
    """A column called sign holds the signs, whatever the others hold."""
    exact = [i for i in roles.free if names.plain(roles.title(i)) in ("sign", "edgesign")]
    if "sign" not in roles.found and len(exact) == 1:
        roles.give("sign", "name", *exact)


def _sign_by_values(roles: Roles) -> None:
    """Otherwise the sign is the column of known words, or with a usual name such as rating or
    weight, or with negative numbers; or two opposite flags; or last a name such as points or mark.
    Among rivals, you must choose. Without any further column but groups, every edge is positive.
    """
    if "sign" in roles.found:
        return
    table, options = roles.table, roles.options
    free = [i for i in roles.free if not names.is_group(roles.title(i))]
    sample, ends = table.sample(), [i for role in _ENDS for i in roles.found[role]]
    nominees = [
        i
        for i in free[:20]
        if ends and names.role(roles.title(i)) != "sign" and holds_labels(table, i, *ends)
    ]
    free = [i for i in free if i not in nominees]
    if nominees and not any(holds_values(sample, i, options) for i in free):
        raise _nominees_error([roles.title(i) for i in (ends[1], *nominees)])
    every = [
        Candidate.of(i, roles.title(i), sample.column(i), options, len(free) > 1) for i in free
    ]
    is_last_resort = len(free) == 1 and bool(ends) and not names.has_usual_ends(roles.header)
    chosen = choose_sign(every, roles.kind, is_last_resort) if free else ()
    is_named = all(names.role(x) == "sign" or names.is_measure(x) for x in map(roles.title, chosen))
    roles.give("sign", "name" if chosen and is_named else "values", *chosen)


RULES = (
    _by_option,
    _by_other_use,
    _ends_by_name,
    _no_contests,
    _ends_by_kind,
    _ends_by_rest,
    _by_order,
    _sign_by_name,
    _sign_by_values,
)

# --------------------------------------------------------------------------------------------------
# What the rules for the ends and for the order look at.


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
    if choice >= (width := body.width or len(header)):
        raise ReadError(
            Message(Option(role, choice), f", but the columns count from 0 to {width - 1}.")
        )
    return int(choice)


def _date_or_time(roles: Roles, titles: list[str], time: int) -> int:
    """Beside a date, a column called time that holds times of day does not order the rows."""
    plain = [*map(names.plain, titles)]
    if plain[time] != "time" or "date" not in plain:
        return time
    cells = roles.table.series(time)[:TOP_ROWS].astype(str)
    is_clock = cells.str.fullmatch(r"\d\d?[:.h]\d\d.{0,10}|[1-9]\d\d|1[0-8]\d\d").any()
    return plain.index("date") if is_clock else time


def _give_named(roles: Roles, role: str, named: list[int]) -> None:
    """Several names for one role are an error, unless they are an id and a name of the same."""
    if len(named) > 1:
        codes = roles.table.codes[:, named]
        if len({len(np.unique(x, axis=0)) for x in (codes, codes[:, 0])}) > 1 or names.role(
            roles.title(named[0])
        ):
            text = f"Several columns could be the {role}: {first_few(map(roles.title, named))}. "
            raise ReadError(Message(text, "Choose one with ", Option(role), "."))
    if named:
        roles.give(role, "name", named[0])


def _unsettled(roles: Roles) -> list[int]:
    """The free columns whose names leave it open whether they hold nodes."""
    titles = {i: roles.title(i) for i in roles.free[:50] if i < roles.table.width}
    return [i for i, title in titles.items() if not (names.role(title) or names.is_measure(title))]


def _is_row_names(name: str, body: Table) -> bool:
    if not name:
        return True
    return body.width > 3 and names.is_row_name(name) and np.bincount(body.codes[:, 0]).max() == 1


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
            chosen = (source, target, position)
            text = f"Column {position + 1} has negative values and column {first[2] + 1} has none. "
            raise _sign_order_error(text, chosen, first[2])
    return None


def _sign_order_error(problem: str, likely: tuple[int, int, int], usual: int) -> ReadError:
    chosen = joined(map(Option, (*_ENDS, "sign"), likely), ", ")
    text = Message(f"{problem}If column {likely[2] + 1} is the sign, pass ", chosen)
    return ReadError(
        Message(text, ", which count from 0. Otherwise pass ", Option("sign", usual), ".")
    )


def _doubt_named_ends(roles: Roles) -> None:
    """Two other columns may look more like nodes than those named from and to."""
    table, ends = roles.table, [roles.source, roles.target]
    others = [i for i in roles.free if names.role(roles.title(i)) is None][:20]
    if len(others) < 2 or max(*ends, *others) >= table.width:
        return
    are_times = all(holds_times(table.sample(), end) for end in ends)
    for pair in combinations(others, 2):
        source, target = map(roles.title, pair)
        is_pair = names.are_in_order(source, target)
        is_shared = (is_pair or are_times) and overlap(table, *pair) >= 0.5
        if (is_pair or is_shared) if are_times else (is_shared and not overlap(table, *ends)):
            text = (
                f"{source!r} and {target!r} look more like nodes than {roles.name(ends[0])} and "
                f"{roles.name(ends[1])} do. Name the right two, as in "
            )
            ways = joined([Option("source", source), Option("target", target)], " and ")
            raise ReadError(Message(text, ways, "."))


def _doubt_sign_by_order(roles: Roles) -> None:
    """The column taken as the sign by its place may have no negatives, where another has."""
    table, (sign,) = roles.table, roles.sign

    def has_negatives(column: int) -> bool:
        return bool(
            (roles.options.vocabulary.read(table.texts[occurs(table, column)]).value < 0).any()
        )

    if roles.free and not has_negatives(sign):
        for other in islice(filter(has_negatives, roles.free[:20]), 1):
            text = f"Column {sign + 1} has no negative values and column {other + 1} has. "
            raise _sign_order_error(text, (roles.source, roles.target, other), sign)


# --------------------------------------------------------------------------------------------------
# Errors for tables that may not be the edge list that they pass for.

_AS_NOMINATIONS = Message(
    "If each row holds a node and then those that it chose, pass ", Option("format", "nominations")
)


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


def example_signs(titles: list[str]) -> Option:
    """The signs that the names of columns of nominees give, if each gives one."""
    signs = {title: names.nomination_sign(title) for title in titles}
    return Option("signs", signs if all(signs.values()) else ...)


def _nominees_error(titles: list[str]) -> ReadError:
    """The error for a header whose columns from the target on all hold nodes."""
    return ReadError(
        Message(
            f"Column {titles[1]!r} holds the nodes' own labels, so it is no sign. ",
            _AS_NOMINATIONS,
            " and give each column 1, -1, or 0 to leave it out, with ",
            example_signs(titles),
            ". Otherwise name the sign with ",
            Option("sign"),
            ".",
        )
    )


def _refuse_other_layouts(body: Table, ends: list[int], sign: int, options: Options) -> None:
    """Refuse rows without a header whose third cell is no sign but a node, or anything at all."""
    cells = body.sample().column(sign)
    if holds_labels(body, sign, *ends) and not any(map(options.vocabulary.overrides, cells)):
        raise ReadError(
            Message(
                f"Column {sign + 1} holds the nodes' own labels, so it is no sign. ",
                _AS_NOMINATIONS,
                ", and every edge is positive. If it is the sign after all, pass ",
                Option("sign", sign),
                ".",
            )
        )
    lengths = np.bincount(body.written)
    if lengths.max() < 0.8 * len(body) and not holds_values(body.sample(), sign, options):
        shortest, longest = np.flatnonzero(lengths)[[0, -1]]
        raise ReadError(
            Message(
                f"The file is no table of edges: its lines have from {shortest} to {longest} "
                f"cells, and column {sign + 1} holds no signs. Rewrite it with a source, a target "
                "and a sign on each line. If the lines were split wrongly, pass ",
                Option("delimiter"),
                ".",
            )
        )


def _wide_error(roles: Roles) -> ReadError | None:
    """The error for a row with several ratings, if no name or option has given both ends."""
    series = names.series_of(roles.header)
    is_settled = all(roles.reasons.get(role) in ("name", "option", "") for role in _ENDS)
    if is_settled or roles.options.sign is not None or not any(map(names.is_measure, series)):
        return None
    stem = next(filter(names.is_measure, series))
    code = f"long = pandas.lreshape(frame, {series!r})"
    if len(series) == 1:
        rest = [title for title in roles.header if title not in series[stem]]
        code = (
            f"long = frame.melt({rest!r}, var_name='target', value_name={stem!r}).dropna(subset="
            f"{stem!r}); long['target'] = long['target'].str.extract('([0-9]+)')[0].astype(int)"
        )
    return ReadError(
        Message(
            f"Each row holds several ratings, in {first_few(series[stem])}. Load the table as a "
            f"frame, and give each rating a row: {code}. Then use ",
            Tool("SignedNetwork.from_edges"),
            ", with ",
            Option("ids_within"),
            " if the ids start again in each team.",
        )
    )
