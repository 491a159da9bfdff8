"""Exports of survey tools, rewritten as the sheet or the edge list that they stand for."""

import re
from dataclasses import replace

import numpy as np

from sbstats.errors import ReadError, first_few
from sbstats.network.signs import fold
from sbstats.network.table import names
from sbstats.network.table.cells import Table
from sbstats.network.table.options import Options, check_cells
from sbstats.network.table.roles import locate
from sbstats.network.table.values import FLAGS
from sbstats.report.remedies import Message, Option

_CODE = re.compile(r"(?i)(q|qid|v|var)[0-9].*")
_CHECKBOX = re.compile(r"(?s)(.+?)(?:___(\w+)| *\(choice=(.+)\))")
_GRID = re.compile(r"(?s)(.*?) *(?:\[(.+)\]| - (?!.* - )(.+))")


def as_plain(table: Table, options: Options, notes: list[str]) -> tuple[Table, str | None]:
    """The table without the survey tool's habits, and its format if those have settled it."""
    if options.header is False or len(table) < 2:
        return table, None
    table = _with_questions(table, options, notes)
    if names.is_header(table.row(0)):
        return table, None
    if (sheet := _from_checkboxes(table, notes)) is not None:
        return sheet, "nominations"
    edges = _from_grid(table, options, notes)
    return (table, None) if edges is None else (edges, "edgelist")


def _with_questions(table: Table, options: Options, notes: list[str]) -> Table:
    """Qualtrics puts the questions below the names, and Stata and SPSS in variable labels."""
    questions, top = table.questions, [table.row(i) for i in range(1, min(len(table), 3))]
    has_ids = any(cell.startswith(('{"ImportId"', "{'ImportId'")) for cell in top[-1])
    if has_ids or "responseid" in map(names.plain, top[0][:20]):
        questions, count = tuple(top[0]), len(top) if has_ids else 1
        notes.append(f"Rows of a survey's header, below the names: {count}.")
        table = table[np.r_[0, count + 1 : len(table)]]
    asked = {str(x).casefold() for x in (*options.columns.values(), *options.keep)}
    for i, (name, question) in enumerate(zip(table.row(0), questions, strict=False)):
        is_asked = name.casefold() in asked or options.vocabulary.overrides(name)
        if question and _CODE.fullmatch(name) and not is_asked:
            table = table.with_cells(0, i, [question])
    return table


def _from_checkboxes(table: Table, notes: list[str]) -> Table | None:
    """REDCap has a column for each choice. A tick in it is a nomination of that choice."""
    boxes = {i: x for i, name in enumerate(table.row(0)) if (x := _CHECKBOX.fullmatch(name))}
    ticks = {i: [FLAGS.get(fold(cell)) for cell in table[1:].column(i)] for i in boxes}
    ticks = {i: column for i, column in ticks.items() if None not in column}
    if len(ticks) < 2:
        return None
    for i, column in ticks.items():
        question, choice = boxes[i][1], boxes[i][2] or boxes[i][3]
        table = table.with_cells(slice(None), i, [question, *(choice * bool(x) for x in column)])
    notes.append(f"Columns of checkboxes, whose ticks name their choice: {len(ticks):,}.")
    return table


def _from_grid(table: Table, options: Options, notes: list[str]) -> Table | None:
    """A grid asks one question about each person, in columns such as "Rate them [Ada]"."""
    header, body, grids = table.row(0), table[1:], dict[str, dict[str, int]]()
    for i, found in enumerate(map(_GRID.fullmatch, header)):
        if found and not (name := (found[2] or found[3]).strip()).isdigit():
            grids.setdefault(found[1], {})[name] = i
    others = sorted({*range(len(header))} - {i for grid in grids.values() for i in grid.values()})
    if grids and options.source is not None:
        others = [locate("source", options.source, header, body)]

    def respondents(grid: dict[str, int]) -> int | None:
        return next((i for i in others if np.isin(body.column(i), [*grid]).mean() >= 0.5), None)

    grids = {
        q: grid for q, grid in grids.items() if len(grid) > 1 and respondents(grid) is not None
    }
    if not grids or options.target is not None:
        return None
    if len(chosen := [q for q in grids if options.sign in (None, q)]) != 1:
        text = f"The questions about each person are {first_few(grids)}. Choose one with "
        raise ReadError(Message(text, Option("sign", next(iter(grids))), "."))
    grid = grids[chosen[0]]
    node, more = respondents(grid), [locate(*kept, header, body) for kept in options.kept]
    check_cells(len(body) + len(grid), len(grid))
    rows, lines = [["source", "target", chosen[0] or "rating", *(header[i] for i in more)]], [0]
    for line, cells in zip(body.lines, body.texts[body.codes], strict=True):
        rows += [[cells[node], name, cells[i], *cells[more]] for name, i in grid.items()]
        lines += [line] * len(grid)
    notes.append(f"A grid: {header[node or 0]!r} answers {chosen[0]!r}. A blank is not observed.")
    # The table that follows has other columns, and the options must name those.
    options.source, options.target, options.sign, options.by_row = 0, 1, 2, True
    options.missing = "unobserved" if options.missing == "error" else options.missing
    options.ids_within = None if options.ids_within is None else 3
    options.keep = tuple(range(3, 3 + len(more)))
    return replace(Table.from_rows(rows, lines, table.unit), hidden=table.hidden)
