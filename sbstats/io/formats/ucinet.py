"""UCINET's DL files: a header of keywords, and then matrices, edge lists or node lists."""

import re
from collections.abc import Iterator, Sequence
from itertools import pairwise, product
from typing import NamedTuple

import numpy as np
import pandas as pd

from sbstats.errors import DataWarning, ReadError, first_few, warn
from sbstats.io.decoding import lines
from sbstats.io.formats.members import (
    choose_member,
    describe_members,
    how_to_join,
    signed,
    signed_members,
)
from sbstats.network.assemble import Rows
from sbstats.network.signs import number
from sbstats.network.table.identity import across_modes
from sbstats.network.table.labels import parse_labels
from sbstats.network.table.options import Options, check_nodes
from sbstats.network.table.values import sign_list

# --------------------------------------------------------------------------------------------------
# The keywords above the data of a DL file.

_WORD = re.compile(r"""\"([^"]*)"|(?<![^\s,])'([^']*)'(?![^\s,])|([^\s,]+)""")
_FORMATS = {
    **dict.fromkeys(("fullmatrix", "fm", "full"), "fullmatrix"),
    **dict.fromkeys(("upperhalf", "uh"), "upperhalf"),
    **dict.fromkeys(("lowerhalf", "lh"), "lowerhalf"),
    **dict.fromkeys(("edgelist1", "el1", "edgelist", "el"), "edgelist1"),
    **dict.fromkeys(("edgelist2", "el2"), "edgelist2"),
    **dict.fromkeys(("nodelist1", "nl1", "nodelist", "nl"), "nodelist1"),
    **dict.fromkeys(("nodelist2", "nl2"), "nodelist2"),
    **dict.fromkeys(("nodelist1b", "nl1b"), "nodelist1b"),
}
_KEYWORD = re.compile(
    r"""(?ix) "[^"]*" | \b(?:
      (?P<size>n|nr|nc|nm) (?:\s*=\s*|\s+) (?P<count>[0-9]{1,18})\b
    | format (?:\s*[=:]\s*|\s+) (?P<format>\w+)
    | diag(?:onal)? (?:\s*=\s*|\s+) (?P<diagonal>present|absent|yes|no)\b
    | (?:(?P<axis>row|col|column|matrix|level)\s+)? labels?
        \s* (?:=?\s*(?P<embedded>embedded)\s*:?|(?P<listed>:))
    | (?P<data>data)\s*: )"""
)


class Header(NamedTuple):
    """What the keywords declare. `matrices` holds a title for each matrix."""

    format: str
    rows: int
    columns: int
    two_mode: bool
    diagonal: bool
    row_labels: list[str]
    column_labels: list[str]
    rows_embedded: bool
    columns_embedded: bool
    matrices: list[str]

    @property
    def is_list(self) -> bool:
        """Whether the data are edge lists or node lists, and not matrices."""
        return "list" in self.format

    @property
    def cells(self) -> int:
        """The number of values in a matrix."""
        is_half = self.format.endswith("half")
        full = self.rows * (self.rows + 1) // 2 if is_half else self.rows * self.columns
        return full - self.rows * (not self.diagonal)

    def columns_in(self, row: int) -> Sequence[int]:
        """The columns for which a row of a matrix has values."""
        start = row if self.format == "upperhalf" else 0
        stop = row + 1 if self.format == "lowerhalf" else self.columns
        return [j for j in range(start, stop) if self.diagonal or j != row]


def words_of(text: str) -> list[str]:
    """The words between spaces and commas. Quotes hold one together."""
    return ["".join(found) for found in _WORD.findall(text)]


def _labels(text: str, count: int) -> list[str]:
    """The words of a list; or its lines, if only those are as many as were declared."""
    words, rows = words_of(text), [row.strip() for row in lines(text) if row.strip()]
    return rows if len(words) != count == len(rows) else words


def read_header(text: str) -> tuple[Header, int]:
    """The header, and the position in the text at which the data begin."""
    keywords: list[re.Match[str]] = []
    for keyword in _KEYWORD.finditer(text):
        # In a list of labels, a node N may stand before a node 7.
        in_list = keywords and keywords[-1]["listed"] and keyword["size"] and "=" not in keyword[0]
        if keyword[0][0] != '"' and not in_list:
            keywords.append(keyword)
        if keyword["data"]:
            break
    else:
        raise ReadError("The UCINET DL file has no line DATA:. Its data must be in the same file.")
    sizes = {k["size"].lower(): int(k["count"]) for k in keywords if k["size"]}
    written = next((k["format"].lower() for k in keywords if k["format"]), "fullmatrix")
    if written not in _FORMATS:
        known = first_few(dict.fromkeys(_FORMATS.values()), 10)
        raise ReadError(f"The DL format {written!r} is not read. Export one of {known} in UCINET.")
    rows, columns = (sizes.get(name, sizes.get("n", 0)) for name in ("nr", "nc"))
    if not 0 < sizes.get("nm", 1) <= len(text):
        raise ReadError(f"NM declares {sizes['nm']:,} matrices, which the file cannot hold.")
    if not (rows and columns):
        raise ReadError("The UCINET DL file must declare its size with N, or with NR and NC.")
    check_nodes(max(rows, columns))
    counts = {"row": rows, "both": rows, "col": columns}
    lists = {
        _axis(keyword): _labels(
            text[keyword.end() : following.start()], counts.get(_axis(keyword), sizes.get("nm", 1))
        )
        for keyword, following in pairwise(keywords)
        if keyword["listed"]
    }
    embedded = {_axis(keyword) for keyword in keywords if keyword["embedded"]}
    top, side = (lists.get(axis) or lists.get("both", []) for axis in ("col", "row"))
    format = _FORMATS[written]
    # UCINET declares NR and NC for any matrix, so equal labels mean one mode.
    two_mode = format.endswith("2") or rows != columns or bool(top and side and top != side)
    if two_mode or top or side or embedded:
        check_nodes(rows + columns * two_mode, are_named=True)
    if two_mode and rows == columns and top != side and not set(top).isdisjoint(side):
        raise ReadError("The ROW LABELS and COLUMN LABELS must be the same, in the same order.")
    matrices = lists.get("mat") or lists.get("lev") or [""] * sizes.get("nm", 1)
    for labels, size in ((side, rows), (top, columns), (matrices, sizes.get("nm", 1))):
        if labels and len(labels) != size:
            raise ReadError(
                f"The header declares {size:,} labels, but lists {len(labels):,}: "
                f"{first_few(labels)}. If a label holds spaces, put it in quotes."
            )
    diagonal = not any((k["diagonal"] or "").lower() in ("absent", "no") for k in keywords)
    is_embedded = (bool(embedded & {axis, "both"}) for axis in ("row", "col"))
    labels = side if two_mode else side or top
    header = Header(
        format,
        rows,
        columns,
        two_mode,
        diagonal,
        labels,
        top,
        next(is_embedded),
        next(is_embedded),
        matrices,
    )
    return header, keywords[-1].end()


def _axis(keyword: re.Match[str]) -> str:
    return keyword["axis"][:3].lower() if keyword["axis"] else "both"


# --------------------------------------------------------------------------------------------------
# UCINET's DL files: a header of keywords, and then matrices, edge lists or node lists.

# UCINET stores a missing value as 1e38.
_MISSING_FROM = 1e37


class _Cell(NamedTuple):
    matrix: int
    row: int
    column: int
    value: str
    line: int


class _Axis:
    """The nodes of the rows or of the columns. Embedded labels are added as they are met."""

    def __init__(self, size: int, labels: list[str]) -> None:
        self.size, self.labels = size, list(labels)
        # UCINET does not tell upper from lower case.
        self._places = {label.casefold(): i for i, label in enumerate(labels)}
        self._places |= {label: i for i, label in enumerate(labels)}

    def find(self, word: str, line: int, is_label: bool) -> int:
        if not is_label:
            if not (word.isdecimal() and len(word) < 19 and 1 <= int(word) <= self.size):
                raise ReadError(
                    f"Line {line}: {word!r} is not a node number from 1 to {self.size:,}. If it "
                    "is a label, add LABELS EMBEDDED to the header."
                )
            return int(word) - 1
        place = self._places.get(word, self._places.get(word.casefold()))
        if place is None:
            if len(self.labels) == self.size:
                raise ReadError(
                    f"Line {line}: {word!r} is one label more than the {self.size:,} that the "
                    "header declares. Correct the label or that number."
                )
            place = self._places[word] = self._places[word.casefold()] = len(self.labels)
            self.labels.append(word)
        return place

    def cells(self) -> list[str]:
        """A label for each node; its number if it has none."""
        numbers = [str(i + 1) for i in range(len(self.labels), self.size)]
        if not (self.labels and numbers):
            return self.labels + numbers
        numbers = [f"node {each}" for each in numbers]
        warn(
            f"The header declares {self.size:,} nodes, but {len(self.labels):,} have a label. The "
            f"others are called {first_few(numbers, 3)}.",
            DataWarning,
        )
        return self.labels + numbers


def read_ucinet(text: str, options: Options, notes: list[str]) -> Rows:
    """The matrix that was chosen, or those that ``signs=`` names."""
    header, start = read_header(text)
    above = sum(1 for _ in lines(text[:start]))
    numbered = [(line, words_of(row)) for line, row in enumerate(lines(text[start:]), above)]
    # Some programs begin each matrix with DATA: again.
    data = [
        (line, ["!"] if words[0].lower() == "data:" else words) for line, words in numbered if words
    ]
    if header.rows_embedded and header.columns_embedded and not header.is_list and len(data) > 1:
        top = {word.casefold() for word in data[0][1]}
        is_apart = len(top) == header.columns and all(
            x[0].casefold() not in top for _, x in data[1:]
        )
        header = header._replace(two_mode=header.two_mode or is_apart)
    rows = _Axis(header.rows, header.row_labels)
    columns = _Axis(header.columns, header.column_labels) if header.two_mode else rows
    read = _list_cells if header.is_list else _matrix_cells
    cells = list(read(data, header, rows, columns))
    titles = header.matrices
    factors = signed_members(titles, options) or {
        choose_member(titles, "matrices", options, how_to_join(titles)): 1.0
    }
    cells = [cell for cell in cells if cell.matrix in factors]
    texts = ["1" if options.sign is False else _value(cell.value) for cell in cells]
    value = sign_list(texts, lambda i: f"Line {cells[i].line}", options, is_part=len(factors) > 1)
    value = signed(value, np.array([factors[cell.matrix] for cell in cells]))
    source, target = np.array([cell[1:3] for cell in cells], dtype=np.intp).reshape(-1, 2).T
    chosen = f", {describe_members(titles, factors)}" if len(titles) > 1 else ""
    notes.append(f"UCINET DL file, {header.format}{chosen}.")
    if not header.two_mode:
        nodes = _nodes(rows.cells()) if rows.labels else pd.RangeIndex(1, header.rows + 1)
        return Rows(
            nodes,
            source,
            target,
            value,
            header.format.endswith("half"),
            from_matrix=not header.is_list,
        )
    first, second = rows.cells(), columns.cells()
    if not set(first).isdisjoint(second):
        notes.append("The modes share labels, so these begin with 'row' or 'column'.")
        first, second = [f"row {x}" for x in first], [f"column {x}" for x in second]
    found = Rows(
        _nodes(first + second), source, target + header.rows, value, from_matrix=not header.is_list
    )
    return across_modes(found, np.arange(len(found.nodes)) < header.rows, notes)


def _value(word: str) -> str:
    return "NA" if word == "." or (number(word) or 0) >= _MISSING_FROM else word


def _nodes(labels: list[str]) -> pd.Index:
    nodes = parse_labels(labels)
    if not nodes.is_unique:
        raise ReadError(f"Labels are repeated: {first_few(nodes[nodes.duplicated()].unique())}.")
    return nodes


def _list_cells(
    data: list[tuple[int, list[str]]], header: Header, rows: _Axis, columns: _Axis
) -> Iterator[_Cell]:
    matrix, counted = 0, 0
    for line, words in data:
        if words in (["!"], ["|"]):
            matrix, counted = matrix + 1, 0
            continue
        if matrix == len(header.matrices):
            raise ReadError(f"Line {line} begins one matrix more than the header's NM declares.")
        if header.format == "nodelist1b":
            # Its lines stand in the order of the nodes, and begin with their length.
            counted += 1
            words = [str(counted), *words[1:]]
        row = rows.find(words[0], line, header.rows_embedded and not counted)
        is_edge = header.format.startswith("edge")
        if is_edge and len(words) > 3:
            raise ReadError(
                f"Line {line} has {len(words)} cells, but an edge has two nodes and a value. If a "
                "label holds spaces, put it in quotes."
            )
        value = words[2] if is_edge and len(words) > 2 else "1"
        for word in words[1:2] if is_edge else words[1:]:
            yield _Cell(matrix, row, columns.find(word, line, header.columns_embedded), value, line)
    if matrix + 1 < len(header.matrices):
        raise ReadError(
            f"The header declares {len(header.matrices)} matrices, but the data hold {matrix + 1}. "
            "Part them by a line with a '!'."
        )


def _matrix_cells(
    data: list[tuple[int, list[str]]], header: Header, rows: _Axis, columns: _Axis
) -> Iterator[_Cell]:
    # A row may run over several lines, so only the order of the words counts.
    words = [(word, line) for line, found in data for word in found if word not in ("!", "|")]
    stream, count = iter(words), len(header.matrices)
    own = header.cells + header.rows * header.rows_embedded
    top = header.columns * header.columns_embedded
    if len(words) not in (count * (own + top), count * own + top):
        raise ReadError(
            f"The header declares {count * (own + top):,} values and labels below DATA:, but "
            f"{len(words):,} follow. The file is cut short, or its N, FORMAT or LABELS is wrong."
        )
    order = list(range(header.columns))
    for matrix, i in product(range(count), range(header.rows)):
        if top and not i and (not matrix or len(words) == count * (own + top)):
            order = [columns.find(*next(stream), True) for _ in order]
            _check_distinct(order, header.columns)
        if not i:
            seen = []
        seen.append(rows.find(*next(stream), True) if header.rows_embedded else i)
        for j in header.columns_in(i):
            word, line = next(stream)
            is_blank_loop = rows is columns and seen[i] == order[j] and not number(_value(word))
            if word != "0" and number(word) != 0 and not is_blank_loop:
                yield _Cell(matrix, seen[i], order[j], word, line)
        if len(seen) == header.rows:
            _check_distinct(seen, header.rows)


def _check_distinct(places: list[int], size: int) -> None:
    if len(set(places)) < size:
        raise ReadError("A label is repeated in the rows or in the columns of the matrix.")
