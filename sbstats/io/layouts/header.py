"""The rows of a table that are no data: titles, headers and totals."""

import re

import numpy as np

from sbstats.errors import ReadError
from sbstats.network.signs import MISSING, WORDS, fold, number
from sbstats.network.table import names
from sbstats.network.table.cells import TOP_ROWS, Table, holds_labels, occurs
from sbstats.network.table.labels import is_integer
from sbstats.network.table.options import Options
from sbstats.network.table.values import SECOND_HEADER
from sbstats.report.remedies import Message, Option

# --------------------------------------------------------------------------------------------------
# Finding the header of an edge list, below any title.

_COUNTED = re.compile(r"(?i)(nodes|vertices|edges|arcs|links|n|m)[:=,]?")


def skip_title(table: Table, options: Options, notes: list[str]) -> Table:
    """The table from its header on, or from its first row of data if it has no header."""
    if options.header is False:
        return table
    if options.header is None or options.header is True:
        start = named_header(table, options)
        if start is None:
            filled = (table.codes[:TOP_ROWS] != 0).sum(axis=1)
            is_caption = [cell.endswith(":") for cell in table[:TOP_ROWS].column(0)] & (filled == 2)
            start = int(np.argmax((filled > 1) & ~is_caption))
    else:
        found = np.flatnonzero(table.lines == options.header)
        if not found.size:
            raise ReadError(
                Message(
                    Option("header", options.header),
                    f", but that {table.unit} is empty, a comment, or beyond the end. If the "
                    "header begins with #, pass ",
                    Option("comments", False),
                    ".",
                )
            )
        start = int(found[0])
    return drop_top(table, start, notes)


def drop_top(table: Table, count: int, notes: list[str]) -> Table:
    """The table without its first rows, which the notes then mention."""
    if not count:
        return table
    more = f", and {count - 1} more" if count > 1 else ""
    notes.append(f"Skipped as a title: {table.where(0)}{more}.")
    return table[count:].compact()


def named_header(table: Table, options: Options) -> int | None:
    """The first row above the data that holds the usual column names, or those asked for."""
    asked = {c.casefold() for c in options.columns.values() if isinstance(c, str)}
    for position in range(min(len(table), TOP_ROWS)):
        row = table.row(position)
        if asked and asked <= {cell.casefold() for cell in row}:
            return position
        is_edge = len(row) > 2 and all(row[:2]) and options.is_sign(row[2])
        # Nodes can be called "source" and "target" too, and a column can be called "trust".
        if names.is_header(row) and not (
            is_edge and (not row[2].isalpha() or _is_reused(table[position:]))
        ):
            if table.width == 2 and any(len(table.row(above)) > 1 for above in range(position)):
                raise ReadError(
                    Message(
                        f"{table.where(position)} may be the header or an edge. Pass ",
                        Option("header", int(table.lines[position])),
                        " or ",
                        Option("header", False),
                        ".",
                    )
                )
            return position
        if is_edge:
            break
    return None


def split_counts(table: Table, options: Options, notes: list[str]) -> tuple[Table, int | None]:
    """The table without a first line that counts nodes and edges, and that count of nodes."""
    cells, rest = table.row(0), table[1:]
    counts = [int(cell) for cell in cells if is_integer(cell)]
    words = [cell for cell in cells if not is_integer(cell)]
    if options.header or not len(rest) or len(counts) not in (2, 3) or min(counts) < 1:
        return table, None
    if not all(map(_COUNTED.fullmatch, words)) or len(set(counts)) > 2:
        return table, None
    # As in Matrix Market, the number of nodes may stand twice.
    n, m = counts[::-1][:2] if counts[0] == len(rest) != counts[-1] else (counts[0], counts[-1])
    could_count = n >= occurs(rest, *range(min(rest.width, 2))).sum()
    is_no_edge = len(words) > 1 or len(cells) < rest.written.min()
    is_loop = len(counts) == 3 and counts[0] == counts[1]
    if not could_count or not (is_no_edge or (m == len(rest) and is_loop)):
        if could_count and m == len(rest) > 2 and len(cells) == 2 and options.header is None:
            raise unclear_header(table, "may count the nodes and edges")
        return table, None
    notes.append(f"{table.where(0)} counts the nodes and edges.")
    if m > len(rest):
        refuse_short(f"{table.where(0)} counts {m:,} edges, but {len(rest):,} rows follow", options)
    return rest.compact(), n


def refuse_short(problem: str, options: Options) -> None:
    """Refuse a file that has fewer rows than it declares, unless the user has accepted that."""
    if "short" not in options.accept:
        text = f"{problem}. The file may be cut short: fetch it again, or to read what it has pass "
        raise ReadError(Message(text, Option("accept", ["short"]), "."))


def unclear_header(table: Table, problem: str) -> ReadError:
    """The error for a first row that may be data or not."""
    ways = (Option("header", True), " if it is no edge, or ", Option("header", False))
    return ReadError(Message(f"{table.where(0)} {problem}. Pass ", *ways, " if it is one."))


def split_header(table: Table, options: Options, notes: list[str]) -> tuple[list[str], Table]:
    """The column names, or an empty list, and the rows of data."""
    if options.header is False:
        return [], table
    if options.header is None and named_header(table, options) != 0:
        commented = re.split(r"[\s,;|]+", "".join(table.comments[-1:]).lstrip("#% "))
        if len(commented) == table.width and names.is_header(commented):
            notes.append("The column names are those of the last comment.")
            return commented, table
        if not _is_unusual_header(without_repeats(table), options):
            return [], table
    header, body = table.row(0), below_header(table, notes)
    if not len(body):
        raise ReadError(f"{table.where(0)} is a header, and there are no edges below it.")
    if _has_unnamed_row_names(header, body, options):
        notes.append("The header is one name short, so the first column holds row names, as in R.")
        return header, body.columns(1)
    return header, body


def _is_reused(table: Table) -> bool:
    """Whether the first two cells include a label of the rows below."""
    return bool(np.isin(without_repeats(table).codes[1:, :2], table.codes[0, :2]).any())


def _has_sign(table: Table, options: Options) -> bool:
    """Whether the first row holds a sign. In the second place "friend" may name the targets."""
    first = table.row(0)
    second = [cell for cell in table[:TOP_ROWS].column(1) if number(cell) is None]
    is_name = first[1] in second and len(table) > 1 and not any(map(options.is_sign, second[1:]))
    cells = [
        cell for i, cell in enumerate(first) if (i or table.width == 2) and (i != 1 or not is_name)
    ]
    return any(map(options.is_sign, cells))


def _is_word_over_numbers(table: Table) -> bool:
    """Whether a word such as "trust" heads the third column, rather than being its first sign."""
    if table.width < 3 or len(table) < 2:
        return False
    word, *rest = table[:TOP_ROWS].column(2)
    is_name = word.isalpha() and WORDS.get(fold(word)) in (1, -1)
    if not is_name or _is_reused(table):
        return False
    if all(number(cell) is not None for cell in rest):
        return True
    # Many rows of other words, and a first row that shares nothing with them.
    if len(rest) >= 10 and word not in without_repeats(table)[1:].column(2):
        raise unclear_header(table, "may be a header, since none of its cells recurs")
    return False


def _is_unusual_header(table: Table, options: Options) -> bool:
    first, below = table.row(0), table[1:]
    roles = [names.role(cell) for cell in first]
    if len(first) < 2:
        return False
    numbers = [str(i) for i in range(len(first) + 1)]
    is_counting = first in (numbers[:-1], numbers[1:])
    if first == ["", *numbers[:-2]] or (is_counting and _are_column_numbers(table, options)):
        return True
    if first[0] and _has_sign(table, options) and not _is_word_over_numbers(table):
        return False
    if len(first) == 2 < table.width and not any(roles):
        return False
    is_reused = _is_reused(table)
    if "sign" in roles[1:] and (table.width > 2 or not is_reused):
        return True
    if not len(below) or is_reused or any(number(cell) is not None for cell in first[:2]):
        return False
    if not first[0] or all(re.fullmatch(r"[VX][0-9]+", cell) for cell in first):
        return True
    if all(map(is_integer, below.texts[below.codes[:TOP_ROWS, :2]].ravel())):
        return True
    if table.width == 2:
        is_telling = any(roles) or any(map(names.polarity, first))
        if is_telling or names.plain(first[0])[:-1] == names.plain(first[1])[:-1] != "":
            raise unclear_header(table, "may be a header")
        return False
    if options.sign is False or len(first) < 3 or fold(first[2]) in MISSING:
        return False
    if not any(options.is_sign(cell) for cell in below.row(0)[1:]):
        # Words that recur nowhere, above a third column of labels, head a sheet of nominations.
        return holds_labels(below, 2, 0, 1) and not np.isin(table.codes[0, 2], below.codes)
    return True


def _are_column_numbers(table: Table, options: Options) -> bool:
    """Whether 0, 1, 2 or 1, 2, 3 stands above columns without names, rather than for an edge."""
    below = table[1:].sample()
    if not len(below):
        return False
    if not any(map(options.is_sign, below.column(0))):
        return True
    if table.width == 2 and _is_reused(table):
        return False
    is_header = table.width > 2 and all(
        number(cell) in (None, -1, 0, 1) for cell in below.column(2)
    )
    if table.row(0)[0] == "1":
        # That is a likely edge too, unless its value or its nodes are out of place.
        if is_header or (table.width > 2 and len(below) > 5 and not _is_reused(table)):
            raise unclear_header(table, "may number the columns")
        return False
    raise unclear_header(table, "may number the columns")


def _has_unnamed_row_names(header: list[str], body: Table, options: Options) -> bool:
    if len(header) != body.width - 1 or not body.codes[:, -1].all():
        return False
    if np.bincount(body.codes[:, 0]).max() > 1:
        return False
    top = body[:TOP_ROWS]
    if list(top.column(0)) == [str(row + 1) for row in range(len(top))]:
        return True
    signs = [i for i, name in enumerate(header) if names.role(name) == "sign"]
    if signs and not all(map(options.is_sign, top.column(signs[0]))):
        return all(map(options.is_sign, top.column(signs[0] + 1)))
    if all(map(is_integer, top.column(0))):
        raise ReadError(
            f"{body.where(0)} has one cell more than the header: a row name in front, or a "
            "column without a name at the end. Add the missing name to the header."
        )
    return False


# --------------------------------------------------------------------------------------------------
# Rows below a header that are headings too, and no data.

# Qualtrics writes a row of questions and a row of import codes.
_MOST_ROWS = 2


def without_repeats(table: Table) -> Table:
    """The table without the copies of its first row, which are left where files were joined."""
    alike = np.flatnonzero(table.codes[:, 0] == table.codes[0, 0])[1:]
    copies = alike[(table.codes[alike] == table.codes[0]).all(axis=1)]
    return table[np.delete(np.arange(len(table)), copies)] if len(copies) else table


def below_header(table: Table, notes: list[str]) -> Table:
    """The rows below the first, other than those that repeat it."""
    once = without_repeats(table)
    if len(once) < len(table):
        notes.append(f"Rows that repeat the header, skipped: {len(table) - len(once):,}.")
    return once[1:]


def refuse_second_header(body: Table, source: int, target: int) -> None:
    """Refuse a row that names the two columns. Where there are signs, its sign is an error."""
    ends = body.codes[:, [source, target]]
    is_rare = np.bincount(ends.ravel()) <= _MOST_ROWS
    for row in np.flatnonzero(is_rare[ends].all(axis=1)).tolist():
        if names.has_usual_ends(body.texts[ends[row]]):
            text = f"{body.where(row)} {SECOND_HEADER} If it is an edge, pass "
            raise ReadError(Message(text, Option("accept", ["spellings"]), "."))


def drop_questions(body: Table, columns: list[int], options: Options, notes: list[str]) -> Table:
    """The rows without those on top whose cells in `columns` are phrases that recur nowhere."""

    def is_question(row: int) -> bool:
        codes = body.codes[row, columns]
        cells = body.texts[codes]
        return (
            any(len(cell.split()) > 2 or cell.endswith(("?", "}")) for cell in cells)
            and all(cell and not options.is_sign(cell) for cell in cells)
            and not np.isin(body.codes[row + 1 :, columns], codes).any()
        )

    count = next((i for i in range(min(len(body), _MOST_ROWS + 1)) if not is_question(i)), 0)
    for row in range(count):
        notes.append(f"Skipped as part of the header: {body.where(row)}.")
    return body[count:]
