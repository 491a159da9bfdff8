"""Tables from Excel workbooks."""

import datetime
import io
import re
import warnings
import zipfile
from typing import Any

import numpy as np

from sbstats.errors import DataWarning, ReadError, SbstatsError, first_few, warn
from sbstats.io import limits
from sbstats.io.text import names
from sbstats.io.text.markup import refuse_entities
from sbstats.io.text.table import TOP_ROWS, Table, cell_text
from sbstats.network.convert import require
from sbstats.report.remedies import Message, Option

_FORMULA_ALONE = re.compile(rb"(?:</f>|<f [^>]*/>)\s*(?:<v\s*/>|<v></v>|</c>)")


def read_workbook(data: bytes, sheet: str | int | None, notes: list[str], *, edges: bool) -> Table:
    """The sheet that was asked for, or the only table, or with `edges` the only edge list."""
    openpyxl = require("openpyxl", "Reading xlsx")
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            may_lack_values = False
            for part in map(archive.read, archive.namelist()):
                refuse_entities(part)
                may_lack_values |= bool(_FORMULA_ALONE.search(part))
        with warnings.catch_warnings():
            # Its warnings are about styles and extensions, which do not bear on the cells.
            warnings.filterwarnings("ignore", module="openpyxl")
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
            sheets = {each.title: _cells(each) for each in _candidates(book, sheet)}
            title = _choose(sheets, edges)
            if may_lack_values:
                formulas = openpyxl.load_workbook(io.BytesIO(data), read_only=True)
                _refuse_uncomputed(book[title], formulas[title])
    except SbstatsError:
        raise
    except Exception as error:
        # openpyxl lets through whatever its XML and zip readers raise.
        raise ReadError(f"The workbook is damaged ({error}). Save it again.") from None
    notes.append(f"Excel workbook, sheet {title!r}.")
    table, dates = sheets[title]
    for column in range(table.width if dates else 0):
        is_date = np.isin(table.column(column)[1:], list(dates))
        if is_date.any() and is_date.sum() < np.count_nonzero(table.codes[1:, column]) / 2:
            warn(
                f"{table.quote(int(np.argmax(is_date)) + 1)} has a date among other values. "
                "Excel turns names such as SEPT2 into dates unless the column is set to text.",
                DataWarning,
            )
    return table


def _candidates(book: Any, sheet: str | int | None) -> list[Any]:
    sheets = book.worksheets
    if sheet is None:
        return [each for each in sheets if each.sheet_state == "visible"] or sheets
    found = [each for i, each in enumerate(sheets) if sheet in (i, each.title)]
    if not found:
        raise ReadError(
            Message(
                Option("sheet", sheet),
                f", but the sheets are {first_few((s.title for s in sheets), 10)}.",
            )
        )
    return found


def _cells(sheet: Any) -> tuple[Table, set[str]]:
    # Some programs declare a wrong extent, and openpyxl would trust it.
    sheet.reset_dimensions()
    rows, lines, dates, width = [], [], set(), 0
    for line, row in enumerate(sheet.iter_rows(values_only=True), 1):
        width = max(width, len(row))
        limits.check_cells(line, max(width, 100))
        if row:
            rows.append([cell_text(value) for value in row])
            lines.append(line)
            dates |= {str(value) for value in row if isinstance(value, datetime.date)}
    return Table.from_rows(rows, lines, unit="row").compact(), dates


def _refuse_uncomputed(values: Any, formulas: Any) -> None:
    """Refuse formulas without a stored value, unless they stand beside the columns of the edges."""
    formulas.reset_dimensions()
    top = list(values.iter_rows(max_row=TOP_ROWS, values_only=True))
    roles = ([names.role(cell_text(value)) for value in row] for row in top)
    header = next((row for row in roles if {"source", "target", "sign"} <= set(row)), [])
    for row, written in zip(values.iter_rows(), formulas.iter_rows(), strict=False):
        for position, (cell, formula) in enumerate(zip(row, written, strict=False)):
            # A formula whose value is an empty text has that type, and has been computed.
            is_uncomputed = (
                formula.data_type == "f" and cell.value is None and cell.data_type == "n"
            )
            if is_uncomputed and (not header or any(header[position : position + 1])):
                raise ReadError(
                    f"Cell {formula.coordinate} holds a formula without a stored value, as in a "
                    "workbook that a script wrote. Open it in Excel or LibreOffice and save it "
                    "again, or write the values themselves."
                )


def _choose(sheets: dict[str, tuple[Table, set[str]]], edges: bool) -> str:
    tables = {
        title: table for title, (table, _) in sheets.items() if table.width > 1 and len(table)
    }
    if len(tables) <= 1:
        return next(iter(tables or sheets))
    headed = [
        title
        for title, table in tables.items()
        if any(names.is_header(table.row(i)) for i in range(min(len(table), TOP_ROWS)))
    ]
    if len(headed) != 1 or not edges:
        raise ReadError(
            Message(
                f"Several sheets hold a table: {first_few(tables, 10)}. Choose one with ",
                Option("sheet"),
                ".",
            )
        )
    return headed[0]
