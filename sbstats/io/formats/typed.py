"""Tables whose cells have types: Parquet, Stata, SPSS and workbooks."""

import io
import re
import zipfile
from contextlib import suppress
from dataclasses import replace
from string import ascii_uppercase
from typing import Any

import numpy as np
import pandas as pd
import python_calamine as calamine
from pandas.io.stata import StataReader

from sbstats.errors import ReadError, first_few
from sbstats.io.source import Content, damage_errors
from sbstats.network.convert import require
from sbstats.network.labels import cell_text
from sbstats.network.table import names
from sbstats.network.table.cells import TOP_ROWS, Table
from sbstats.network.table.options import Options, check_bytes, check_cells
from sbstats.report.remedies import Message, Option

# --------------------------------------------------------------------------------------------------
# The table of a file that is no text.


def binary_table(
    content: Content, options: Options, notes: list[str], *, edges: bool
) -> Table | None:
    """The table of a workbook, or of a Parquet, Stata or SPSS file; None for any other content."""
    if options.sheet is not None and content.format != "workbook":
        raise ReadError(Message(Option("sheet"), " was given, but the file is no workbook."))
    if isinstance(content.data, str) or content.format in (None, "npz"):
        return None
    if content.format == "workbook":
        with damage_errors("workbook"):
            return _read_workbook(content.data, options.sheet, notes, edges=edges)
    options.header = True
    kind, read = _READERS[content.format or ""]
    notes.append(f"{kind} file.")
    with damage_errors(f"{kind} file"):
        return read(content.data)


# --------------------------------------------------------------------------------------------------
# Tables from Parquet, Stata and SPSS files, with their column names as row 0.


def _read_parquet(data: bytes) -> Table:
    size = require("pyarrow.parquet", "Reading Parquet").read_metadata(io.BytesIO(data))
    check_cells(size.num_rows, size.num_columns)
    check_bytes(sum(size.row_group(k).total_byte_size for k in range(size.num_row_groups)))
    # Nullable types keep large integers exact beside nulls.
    frame = pd.read_parquet(io.BytesIO(data), engine="pyarrow", dtype_backend="numpy_nullable")
    if not isinstance(frame.index, pd.RangeIndex) or frame.index.name or frame.index.start:
        titles = [name or "" for name in frame.index.names]
        frame = frame.reset_index(names=titles, allow_duplicates=True)
    return _table(frame)


def _read_stata(data: bytes) -> Table:
    with StataReader(io.BytesIO(data), convert_categoricals=False) as reader:
        frame, sets, questions = reader.read(), reader.value_labels(), reader.variable_labels()
        # pandas tells in no other way which set of labels belongs to which column.
        used = getattr(reader, "_lbllist", frame.columns)
    labels = {name: sets.get(own, {}) for name, own in zip(frame, used, strict=True)}
    return _table(frame, labels, questions)


def _read_spss(data: bytes) -> Table:
    """A value that the file declares as missing is missing."""
    pyreadstat = require("pyreadstat", "Reading SPSS", extra="spss")
    size = pyreadstat.read_sav(io.BytesIO(data), metadataonly=True)[1]
    check_cells(size.number_rows or 0, size.number_columns)
    # Months, quarters and weeks are dates too, which pyreadstat would leave as seconds since 1582.
    dates = [x for x in size.original_variable_types.values() if re.match("MOYR|QYR|WKYR", x or "")]
    frame, about = pyreadstat.read_sav(io.BytesIO(data), extra_date_formats=dates)
    labels = {
        x: own for x, own in about.variable_value_labels.items() if frame[x].dtype.kind == "f"
    }
    return _table(frame, labels, about.column_names_to_labels)


_READERS = {
    "parquet": ("Parquet", _read_parquet),
    "stata": ("Stata", _read_stata),
    "spss": ("SPSS", _read_spss),
}


def _table(frame: pd.DataFrame, labels: Any = None, questions: Any = None) -> Table:
    """The frame's cells below its names. Text has no type, so it is read as in any other file."""
    check_cells(*frame.shape)
    body, titles = Table.from_frame(frame, labels).with_texts(), list(map(cell_text, frame.columns))
    typed = [x if x and _has_type(x.values) else None for x in body.typed]
    asked = tuple((questions or {}).get(name) or "" for name in frame)
    codes = np.vstack([np.arange(len(titles)) + len(body.texts), body.codes])
    whole = Table.from_codes(codes, [*body.texts, *titles], np.arange(len(codes)))
    return replace(whole, unit="row", typed=tuple(typed), questions=asked).compact()


def _has_type(column: pd.Series) -> bool:
    is_ordered = getattr(column.dtype, "ordered", False)
    return is_ordered or column.dtype.kind in "biufmM" or isinstance(column.dtype, pd.PeriodDtype)


# --------------------------------------------------------------------------------------------------
# Tables from workbooks: xlsx, xls and ods.

_LETTERS = [a + b for a in ("", *ascii_uppercase) for b in ascii_uppercase]


def _read_workbook(data: bytes, sheet: str | int | None, notes: list[str], *, edges: bool) -> Table:
    """The sheet that was asked for, or the only table, or with `edges` the only edge list."""
    # pandas.read_excel has the same engine, but would hide merged cells and cells with errors.
    book = calamine.load_workbook(io.BytesIO(data))
    found = [x for x in book.sheets_metadata if x.typ == calamine.SheetTypeEnum.WorkSheet]
    titles = [x.name for x in found]
    chosen = [x.name for x in found if x.visible == calamine.SheetVisibleEnum.Visible] or titles
    if sheet is not None and not (chosen := [x for k, x in enumerate(titles) if sheet in (k, x)]):
        text = f", but the sheets are {first_few(titles, 10)}."
        raise ReadError(Message(Option("sheet", sheet), text))
    # calamine cannot tell the merged cells of an OpenDocument file.
    merges = b"opendocument" not in data[:100]
    sheets = {
        x: _cells(book.get_sheet_by_name(x, load_merged_cells=merges), merges) for x in chosen
    }
    title = _choose(sheets, edges)
    notes.append(f"Workbook, sheet {title!r}.")
    return replace(sheets[title], day_zero=1462 * _counts_from_1904(data))


def _counts_from_1904(data: bytes) -> bool:
    """A day's number without the format of a date depends on it."""
    with suppress(KeyError, zipfile.BadZipFile), zipfile.ZipFile(io.BytesIO(data)) as archive:
        return bool(re.search(rb'date1904="(1|true)"', archive.read("xl/workbook.xml")))
    return False


def _cells(sheet: calamine.CalamineSheet, has_merges: bool) -> Table:
    """Each of some merged cells has the value that they show, unless that is a row's only one."""
    check_cells(sheet.total_height + 1, max(sheet.total_width + 1, 100))
    rows = sheet.to_python(skip_empty_area=False, preserve_errors=True)
    texts = [[cell_text(getattr(x, "value", x)) for x in row] for row in rows]
    table = Table.from_rows(texts, np.arange(1, len(rows) + 1), "row")
    is_title = np.count_nonzero(table.codes, axis=1) == 1
    for (top, left), (bottom, right) in (has_merges and sheet.merged_cell_ranges) or ():
        if top < len(table) and left < table.width and not is_title[top]:
            table.codes[top : bottom + 1, left : right + 1] = table.codes[top, left]
    return replace(table, letters=tuple(_LETTERS[: table.width])).compact()


def _choose(sheets: dict[str, Table], edges: bool) -> str:
    tables = {title: table for title, table in sheets.items() if table.width > 1 and len(table)}
    if len(tables) <= 1:
        return next(iter(tables or sheets))
    headed = [
        title
        for title, table in tables.items()
        if any(names.is_header(table.row(i)) for i in range(min(len(table), TOP_ROWS)))
    ]
    if len(headed) != 1 or not edges:
        text = f"Several sheets hold a table: {first_few(tables, 10)}. Choose one with "
        raise ReadError(Message(text, Option("sheet"), "."))
    return headed[0]
