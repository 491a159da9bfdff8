"""Exports of survey tools, rewritten as the sheet or the edge list that they stand for."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from sbstats._options import listed
from sbstats.errors import ReadError, first_few
from sbstats.io.layouts.header import drop_top
from sbstats.io.layouts.margins import drop_total_rows
from sbstats.network.signs import fold, number
from sbstats.network.spellings import spelling_error
from sbstats.network.table import names
from sbstats.network.table.cells import Table, is_key
from sbstats.network.table.options import Options, check_cells
from sbstats.network.table.roles import locate
from sbstats.network.table.values import FLAGS
from sbstats.report.remedies import Message, Option

_TICKS: dict[float | None, bool] = {0: False, 1: True}
_CODE = re.compile(r"(?i)(q|qid|v|var)[0-9].*")
_CHECKBOX = re.compile(r"(?s)(.+?)(?:___(\w+)| *\(choice=(.+)\)|[ _.]*([0-9]+))")
_TITLE_ROWS, _MAX_TITLES = 5, 300
_GRID = re.compile(r"(?s)(.*?) *(?:\[(.+)\]| - (?!.* - )(.+))")


def as_plain(table: Table, options: Options, notes: list[str]) -> tuple[Table, str | None]:
    """The table without the survey tool's habits, and its format if those have settled it."""
    if options.header is False or len(table) < 2:
        return table, None
    table = _with_questions(table, options, notes)
    top = (table.row(i)[:_MAX_TITLES] for i in range(min(len(table) - 1, _TITLE_ROWS)))
    # Above the names may stand a title, and a row that groups them.
    for start, row in enumerate(top):
        if names.is_header(row):
            break
        for pattern, rewrite, format in _KINDS:
            if sum(map(bool, map(pattern.fullmatch, row))) < 2:
                continue
            remarks: list[str] = []
            plain = rewrite(drop_top(table, start, remarks), options, remarks)
            if plain is not None:
                notes += remarks
                return plain, format
    return table, None


def _with_questions(table: Table, options: Options, notes: list[str]) -> Table:
    """Qualtrics puts the questions below the names, and Stata and SPSS in variable labels."""
    questions, top = table.questions, [table.row(i) for i in range(1, min(len(table), 3))]
    has_ids = any(cell.startswith(('{"ImportId"', "{'ImportId'")) for cell in top[-1])
    if has_ids or "responseid" in map(names.plain, top[0][:20]):
        questions, count = tuple(top[0]), len(top) if has_ids else 1
        notes.append(f"Rows of a survey's header, below the names: {count}.")
        table = table[np.r_[0, count + 1 : len(table)]]
    asked = {str(x).casefold() for x in (*options.columns.values(), *listed(options.keep))}
    for i, (name, question) in enumerate(zip(table.row(0), questions, strict=False)):
        is_asked = name.casefold() in asked or options.vocabulary.overrides(name)
        if question and _CODE.fullmatch(name) and not is_asked:
            table = table.with_cells(0, i, [question])
    return table


def _from_checkboxes(table: Table, _: Options, notes: list[str]) -> Table | None:
    """REDCap has a column for each choice. A tick in it is a nomination of that choice."""
    boxes = {i: x for i, name in enumerate(table.row(0)) if (x := _CHECKBOX.fullmatch(name))}
    boxes = {i: x for i, x in boxes.items() if not x[4] or names.nomination_sign(x[1])}
    is_marked = any(not x[4] for x in boxes.values())
    if len(boxes) < 2 or not (is_marked or (len(boxes) > 2 and is_key(table, 0))):
        return None
    ticks = np.array([FLAGS.get(fold(x), _TICKS.get(number(x))) for x in table.texts])
    is_odd = pd.isna(ticks)[table.codes[1:, list(boxes)]].any(axis=1)
    # Under plain numbered names, only the values tell ticks from nominees.
    is_total = names.is_margin(table.texts[table.codes[-1, 0]])
    if is_odd[: len(is_odd) - is_total].any() and not is_marked:
        return None
    table = table[: 1 + len(drop_total_rows(table[1:], 0, notes))]
    ids = {number(cell) or cell: cell for cell in table[1:].column(0)}
    plain = table
    for i, found in boxes.items():
        column, choice = ticks[table.codes[1:, i]].tolist(), found[2] or found[3] or found[4]
        if None in column and not found[4] and names.polarity(found[1]):
            row = table.where(1 + column.index(None))
            raise ReadError(f"{row} has no 1 or 0 in the checkbox {found[0]!r}.")
        if None not in column and bool(found[4]) != is_marked:
            # REDCap writes a negative code, such as -99 for nobody, as _99.
            choice = (
                "" if re.fullmatch("_[0-9]+", choice) else ids.get(number(choice) or choice, choice)
            )
            plain = plain.with_cells(slice(None), i, [found[1], *(choice * x for x in column)])
    notes.append("Columns of checkboxes: a tick names its choice.")
    return None if plain is table else plain


def _from_ticks(table: Table, options: Options, notes: list[str]) -> Table | None:
    """A question such as "Whom do you like?" may have a column of ticks for each person."""
    found = {i: x for i, title in enumerate(table.row(0)) if (x := _GRID.fullmatch(title))}
    own = options.vocabulary.overrides
    found = {i: x for i, x in found.items() if names.nomination_sign(x[1]) or own(x[1])}
    if len(found) < 2 or options.sign is not None:
        return None
    for i, title in found.items():
        name = (title[2] or title[3]).strip()
        ticks = [cell == name or FLAGS.get(fold(cell)) for cell in table[1:].column(i)]
        if None in ticks or name.isdigit():
            return None
        table = table.with_cells(slice(None), i, [title[1], *(name * bool(x) for x in ticks)])
    notes.append("Columns of checkboxes: a tick names its choice.")
    return table


def _from_grid(table: Table, options: Options, notes: list[str]) -> Table | None:
    """A grid asks one question about each person, in columns such as "Rate them [Ada]"."""
    header, body, grids = table.row(0), table[1:], dict[str, dict[str, int]]()
    for i, found in enumerate(map(_GRID.fullmatch, header)):
        if found and not (name := (found[2] or found[3]).strip()).isdigit():
            grids.setdefault(found[1], {})[name] = i
    others = sorted({*range(len(header))} - {i for grid in grids.values() for i in grid.values()})
    asking = (
        others
        if not grids or options.source is None
        else [locate("source", options.source, header, body)]
    )

    def respondents(grid: dict[str, int]) -> int | None:
        known = {fold(name) for name in grid}
        shares = (np.mean([fold(x) in known for x in body[:200].column(i)]) for i in asking)
        return next((i for i, share in zip(asking, shares, strict=True) if share >= 0.5), None)

    grids = {
        q: grid for q, grid in grids.items() if len(grid) > 1 and respondents(grid) is not None
    }
    if not grids or options.target is not None:
        return None
    if len(chosen := [q for q in grids if options.sign in (None, q)]) != 1:
        text = f"The questions about each person are {first_few(grids)}. Choose one with "
        raise ReadError(Message(text, Option("sign", next(iter(grids))), "."))
    grid = grids[chosen[0]]
    node, chosen_columns = respondents(grid), {x: locate(*x, header, body) for x in options.kept}
    more = sorted(
        {*chosen_columns.values(), *(i for i in others if not names.is_aside(header[i]))} - {node}
    )
    check_cells(len(body) + len(grid), len(grid))
    body = drop_total_rows(body, node or 0, notes)
    spelt = {fold(name): name for name in body.column(node or 0)}
    grid = {
        name if name in spelt.values() else spelt.get(fold(name), name): i
        for name, i in grid.items()
    }
    if (strangers := sorted({*spelt.values()} - {*grid, ""})) and "spellings" not in options.accept:
        where = body.where(list(body.column(node or 0)).index(strangers[0])).lower()
        raise spelling_error(
            f"Respondents have no column, and may be misspelt: {first_few(strangers)}", where
        )
    rows, lines = [["source", "target", chosen[0] or "rating", *(header[i] for i in more)]], [0]
    for line, cells in zip(body.lines, body.texts[body.codes], strict=True):
        rows += [[cells[node], name, cells[i], *cells[more]] for name, i in grid.items()]
        lines += [line] * len(grid)
    notes.append(f"A grid: {header[node or 0]!r} answers {chosen[0]!r}. A blank is not observed.")
    # The table that follows has other columns, and the options must name those.
    options.source, options.target, options.sign, options.by_row = 0, 1, 2, True
    options.missing = "unobserved" if options.missing == "error" else options.missing
    for option in {option for option, _ in chosen_columns}:
        places = (3 + more.index(i) for (x, _), i in chosen_columns.items() if x == option)
        setattr(options, option, tuple(places))
    return replace(Table.from_rows(rows, lines, table.unit), hidden=table.hidden)


_KINDS = (
    (_CHECKBOX, _from_checkboxes, "nominations"),
    (_GRID, _from_ticks, "nominations"),
    (_GRID, _from_grid, "edgelist"),
)
