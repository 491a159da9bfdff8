"""Nomination sheets and adjacency lists: a node on each row, and then those that it chose."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from sbstats._options import listed
from sbstats.errors import NetworkError, ReadError, first_few
from sbstats.io.layouts.header import below_header, drop_questions, drop_top, without_repeats
from sbstats.io.layouts.margins import drop_total_rows
from sbstats.network.assemble import Rows
from sbstats.network.nominations import Sheet, nomination_rows
from sbstats.network.signs import MISSING, fold, number
from sbstats.network.spellings import spelling_error
from sbstats.network.table import names
from sbstats.network.table.cells import Table, holds_labels, is_key, occurs, overlap
from sbstats.network.table.labels import parse_labels
from sbstats.network.table.options import Options
from sbstats.network.table.roles import example_signs, locate
from sbstats.network.table.rows import kept_columns
from sbstats.network.time.times import time_column
from sbstats.numerics.pairs import Array
from sbstats.report.remedies import Message, Option, message_of

# --------------------------------------------------------------------------------------------------
# Nomination sheets and adjacency lists: a node on each row, and then those that it chose.

_EDGE_COLUMNS = ("sign", "weight", "rating", "value", "valence")
_TITLE_ROWS, _MAX_COLUMNS = 10, 300


def find_sheet(table: Table, options: Options) -> int | None:
    """The position of a header with two or more columns of nominations, or None."""
    if options.header is False or set(options.columns) - {"source"} or options.sign is False:
        return None
    for start in range(min(len(table) - 1, _TITLE_ROWS if options.header is None else 1)):
        header = table.row(start)[:_MAX_COLUMNS]
        if start and np.count_nonzero(table.codes[start - 1]) >= table.width - 1 > 2:
            # A full row above is no title, so this one belongs to the data.
            return None
        columns = _telling(header, options)
        if len(columns) < 2 or names.is_header(header):
            continue
        body = without_repeats(table[start:])[1:]
        if not _is_heading(header, body, table.codes[start, columns]):
            continue
        node, share = _respondent(header, body, columns, options)
        # Numbered names, such as friend1 and friend2, need less support from the labels.
        is_series = bool(names.series_of(header[i] for i in columns))
        if not is_series and sum(not _holds_ratings(body, i, node, options) for i in columns) < 2:
            continue
        # Ratings on a short scale pass for numbered nominees, but often equal their respondent.
        has_loops = (body.codes[:, columns] == body.codes[:, [node]]).any()
        has_names = any(number(cell) is None for cell in body[:50].column(columns[0]) if cell)
        # Respondents recur in each wave or class, and then no other column holds the targets.
        others = set(range(min(len(header), body.width))) - {node, *columns}
        has_targets = max((overlap(body, node, i) for i in others), default=1) > 0.5
        has_parts = bool(listed(options.ids_within)) or time_column(header) is not None
        is_series &= not has_loops
        has_parts = has_parts or (share > (0.2 if is_series else 0.9) and not has_targets)
        is_sheet = is_key(body, node) or has_names or (has_parts and not has_loops)
        if share >= (0.2 if is_series else 0.5) and is_sheet:
            return start
    return None


def _holds_ratings(body: Table, column: int, node: int, options: Options) -> bool:
    """Whether each row has a sign there that names no respondent, as the sign of an edge does."""
    found = occurs(body, column)
    is_foreign = body.codes[:, column].all() and not (found & occurs(body, node)).any()
    return bool(is_foreign and not is_key(body, node)) and all(
        map(options.is_sign, body.texts[found])
    )


def _is_heading(header: list[str], body: Table, titles: Array) -> bool:
    """Whether a row names columns of nominations, unlike a row of words such as "trust"."""
    if any(names.plain(name) in _EDGE_COLUMNS or number(name) is not None for name in header):
        return False
    return len(body) > 0 and not np.isin(body.codes, titles).any()


def begins_with_node(table: Table) -> bool:
    """Whether the first cell is a label. Alone on its line it is then no title."""
    first = table.codes[0, 0]
    return bool(first) and (table.texts[first].isdigit() or bool((table.codes[1:] == first).any()))


def read_sheet(table: Table, start: int | None, options: Options, notes: list[str]) -> Rows:
    """The nominations below the header at `start`. With None, a header may or may not be on top."""
    table = drop_top(table, start or 0, notes)
    has_header = options.header is not False and (
        start is not None or options.header is not None or _begins_with_header(table)
    )
    header, body = (table.row(0), below_header(table, notes)) if has_header else ([], table)
    if not len(body):
        raise ReadError(f"{table.where(0)} is a header, and there are no nominations below it.")
    header = _with_spans(header, body.width)
    if header and body.width > len(header):
        header = _with_row_names(header, body, table.written[0])
    signs = _polarities(header, options)
    node, _ = _respondent(header, body, _telling(header, options), options)
    if header and body.texts[body.codes[0, node]] == header[node]:
        body = body[1:]  # The title's cell is merged with one in a second row of titles.
    if signs:
        body = drop_questions(body, [node, *signs], options, notes)
    body = drop_total_rows(body, node, notes)
    if not body.codes[:, node].all():
        raise ReadError(f"{body.where(int(np.argmin(body.codes[:, node])))} has no respondent.")
    for row in np.flatnonzero(np.count_nonzero(body.codes, axis=1) == 1).tolist() * bool(header):
        cell = body.texts[body.codes[row, node]]
        if (": " in cell or names.is_group(cell.split()[0])) and "spellings" not in options.accept:
            raise spelling_error(
                f"{body.where(row)} looks like a caption. A class needs a column, and a remark no "
                "row"
            )
    others = {locate(*chosen, header, body) for chosen in options.kept}
    if header:
        signs = _with_unnamed(header, body, node, signs, options, others)
        notes.append(_describe(header, node, signs, options))
    else:
        signs = dict.fromkeys((i for i in range(body.width) if i not in (node, *others)), 1)
        notes.append("Adjacency list: each row is a node and those it chose, all positive.")
    # Columns of nominees that were left out are as confidential as the others, and do not stay.
    unused = [
        i
        for i, x in enumerate(header)
        if i not in (node, *signs) and not options.vocabulary.overrides(x)
    ]
    kept, options = kept_columns(body, header, [i for i in unused if i < body.width], options)
    sheet = Sheet(*one_name_in_each_cell(body, node, signs, options), kept, body.unit)
    # A sheet's empty row may be an absence, while an adjacency list is complete.
    missing = (None if header else "skip") if options.missing == "error" else options.missing
    is_complete = not header and missing == "skip" and not options.kept
    try:
        rows = nomination_rows(sheet, options, None, missing, [] if is_complete else notes)
    except NetworkError as error:
        raise ReadError(message_of(error)) from None
    if not is_complete:
        return rows
    return replace(rows, observed=None, rules=rows.rules._replace(is_sheet=False))


def _with_spans(header: list[str], width: int) -> list[str]:
    """A title such as Like heads the columns without a title after it, as if they were merged."""
    titles = header + [""] * (width - len(header))
    for i in range(1, len(titles)):
        if (
            not titles[i]
            and names.nomination_sign(titles[i - 1])
            and not titles[i - 1][-1].isdigit()
        ):
            titles[i] = titles[i - 1]
    return titles[: max([len(header), *(i + 1 for i, title in enumerate(titles) if title)])]


def _polarities(header: list[str], options: Options) -> dict[int, int]:
    """The sign of each column that has one, from ``signs=`` or else from its name."""
    vocabulary = options.vocabulary
    # friend1, friend2, ... are nominations whatever stands in front, as in school_friend1.
    numbered = {
        x for rest, same in names.series_of(header).items() for x in same if _ends_in_sign(rest, x)
    }
    signs = [
        (vocabulary.value(name) or 0)
        if vocabulary.overrides(name)
        else names.polarity(name)
        if name in numbered
        else names.nomination_sign(name)
        for name in header
    ]
    return {i: int(np.sign(sign)) for i, sign in enumerate(signs) if abs(sign) > 0}


def _ends_in_sign(rest: str, name: str) -> bool:
    parts = names.words(rest)
    is_count = not parts or parts[0] in ("n", "num", "no", "number", "count", "total")
    return name[-1].isdigit() and not is_count and bool(names.nomination_sign(parts[-1]))


def _telling(header: list[str], options: Options) -> list[int]:
    """The columns that have a sign, or whose name at least hints at one."""
    hinting = (i for i, name in enumerate(header) if names.polarity(name))
    return sorted({*_polarities(header, options), *hinting})


def _respondent(
    header: list[str], body: Table, columns: list[int], options: Options
) -> tuple[int, float]:
    """The column of respondents, and the share of the nominees that it holds."""
    others = [i for i, name in enumerate(header) if i not in columns and not names.is_aside(name)]
    chosen = {choice for option, choice in options.kept if option != "keep"}
    others = [i for i in others if not chosen & {i, header[i]} and not names.is_group(header[i])]
    if options.source is not None:
        others = [locate("source", options.source, header, body)]
    # Row numbers come last, since they cover numbered nominees by accident.
    others.sort(key=lambda i: not header or names.plain(header[i]) in ("", "row", "index"))
    cells = body.texts[body.sample(200).codes[:, columns]].ravel()

    def share(column: int) -> float:
        known = set(body.texts[occurs(body, column)])
        named = [name for cell in cells for name in names_in(cell, known)]
        return sum(name in known for name in named) / max(len(named), 1)

    shares = {column: share(column) for column in others}
    if not columns and header and options.source is None:
        return next((i for i in others if is_key(body, i)), 0), 0.0
    return max(shares.items(), key=lambda item: item[1], default=(0, 0.0))


def _begins_with_header(table: Table) -> bool:
    """Whether the first row holds words that the rows below do not."""
    first = np.trim_zeros(table.codes[0], "b")
    are_words = all(number(cell) is None for cell in table.row(0))
    return len(table) > 1 and are_words and not np.isin(first[first > 0], table.codes[1:]).any()


def _with_row_names(header: list[str], body: Table, written: int) -> list[str]:
    if len(header) == written == body.width - 1 and body.codes[:, -1].all():
        return ["", *header]
    row = int(np.argmax(body.codes[:, len(header) :].any(axis=1)))
    raise ReadError(
        f"{body.where(row)} has more cells than the header has names. Give each nomination a "
        "column with a name, or put a list of them in quotes."
    )


def _with_unnamed(
    header: list[str],
    body: Table,
    node: int,
    signs: dict[int, int],
    options: Options,
    kept: set[int],
) -> dict[int, int]:
    """The columns of nominations; those whose name gives no sign are refused."""
    telling = [
        i
        for i in _telling(header, options)
        if i not in (node, *kept) and _holds_nominees(body, i, node)
    ]
    has_series = bool(names.series_of(header[i] for i in signs))
    signs = {
        i: signs[i]
        for i in telling
        if i in signs
        and (
            options.vocabulary.overrides(header[i])
            or not _is_count(header[i], body, i, node, has_series)
        )
    }
    unnamed = [
        i
        for i, name in enumerate(header)
        if i not in (node, *signs, *kept)
        and not (names.is_aside(name) or options.vocabulary.overrides(name))
        and (i in telling or _may_hold_nominees(name, body, i, node))
        and not (i in telling and _is_count(name, body, i, node, has_series))
    ]
    if options.sign is False:
        return dict.fromkeys([*signs, *unnamed], 1)
    titles = [header[i] for i in unnamed or range(node + 1, len(header))]
    if not signs:
        raise ReadError(
            Message(
                "The names of the columns do not say whom each respondent likes or dislikes. Give "
                "each 1 or -1, or 0 to leave it out, with ",
                example_signs(titles),
                ".",
            )
        )
    if unnamed:
        text = f"Further columns may hold nominations: {first_few(titles)}. Leave them out with "
        more = ", or give 1 or -1 to those that say whom the respondent likes or dislikes."
        raise ReadError(Message(text, Option("signs", dict.fromkeys(titles, 0)), more))
    return signs


def _may_hold_nominees(name: str, body: Table, column: int, node: int) -> bool:
    """Ages, marks and classes may be among the respondents' numbers too, but take few of them."""
    is_broad = 4 * occurs(body, column).sum() > min(occurs(body, node).sum(), 40)
    is_broad &= not _is_count(name, body, column, node, False)
    return bool(is_broad) and not names.is_group(name) and holds_labels(body, column, node, node)


def _is_count(name: str, body: Table, column: int, node: int, has_series: bool) -> bool:
    """Whether a column keeps to the lowest of many numbers, or is friends beside friend1 and 2."""
    values = [number(cell) for cell in body.column(column) if fold(cell) not in NOBODY]
    highest = max((np.inf if value is None else value for value in values), default=np.inf)
    if has_series and name.casefold().endswith("s") and highest < np.inf:
        return True
    return len(values) >= 10 and 2 * highest < occurs(body, node).sum() and highest <= 10


def _holds_nominees(body: Table, column: int, node: int) -> bool:
    """Whether a column with a telling name holds labels, unlike a count of friends beside names."""
    are_numbers = [
        all(number(cell) is not None or fold(cell) in NOBODY for cell in body.column(i))
        for i in (column, node)
    ]
    has_numbers = any(number(cell) for cell in body.column(column))
    is_foreign = not (occurs(body, column) & occurs(body, node)).any()
    return not (are_numbers == [True, False] and has_numbers and is_foreign)


def _describe(header: list[str], node: int, signs: dict[int, int], options: Options) -> str:
    parts = [f"respondents are {header[node]!r}"]
    for side, word in ((1, "positive"), (-1, "negative")):
        if columns := [header[i] for i in signs if signs[i] == side]:
            parts.append(f"{word}: {first_few(dict.fromkeys(columns))}")
    who = "labels" if options.source is None else "option"
    what = "option" if any(options.vocabulary.overrides(header[i]) for i in signs) else "name"
    why = f"Decided by {who}: respondents; by {what}: signs."
    return f"Nomination sheet: {'; '.join(parts)}. {why}"


# --------------------------------------------------------------------------------------------------
# The names in the cells of a nomination sheet.

NOBODY = MISSING | {"-", "--", ".", "0", "none", "nobody", "no one"}
_CODE = re.compile(
    r"(?i)-[0-9]+|9+[789]|88+|77+|\?|x|absent|missing|refused|no answer|don.?t know|#.*!"
)
_BETWEEN = re.compile(r"(\s*,\s*(?:and\s+)?|\s*[;|&\n]\s*|\s+and\s+)")
# pandas writes whole numbers so in a column that has an empty cell.
_WHOLE = re.compile(r"\A([0-9]+)\.0\Z")


def names_in(cell: str, known: set[str]) -> list[str]:
    """The nominees in a cell, which may list several."""
    if cell in known:
        return [cell]
    if tiled := _tiling(_BETWEEN.split(cell), known):
        return tiled
    parts = [part.strip() for part in re.split(r"[;|\r\n]", _WHOLE.sub(r"\1", cell))]
    for separator in (",", " and ", " & ", None):
        parts = [
            piece.strip()
            for part in parts
            for piece in (part.split(separator) if _splits(part, separator, known) else [part])
        ]
    return [part for part in parts if part in known or fold(part) not in NOBODY]


def _tiling(pieces: list[str], known: set[str]) -> list[str] | None:
    """The respondents that make up a list, from its pieces and what stands between them.

    A name such as "Orr, Ben" spans two pieces.
    """
    found, start = [], 0
    while start < len(pieces):
        stops = range(min(start + 5, len(pieces)), start, -2)
        stop = next((x for x in stops if "".join(pieces[start:x]) in known), None)
        if stop is None:
            return None
        found.append("".join(pieces[start:stop]))
        start = stop + 1
    return found


def _splits(part: str, separator: str | None, known: set[str]) -> bool:
    found = [piece.strip() in known for piece in part.split(separator)]
    return part not in known and (any(found) if separator else all(found))


def one_name_in_each_cell(
    body: Table, node: int, signs: dict[int, int], options: Options
) -> tuple[pd.Series, pd.DataFrame, list[int]]:
    """The labels of the respondents and of those chosen, and the sign of each column of those."""
    respondents = list(body.column(node))
    if all(cell.endswith(":") for cell in respondents):
        respondents = [cell[:-1].strip() for cell in respondents]
    known, columns = set(respondents), {"node": respondents}
    for side in (1, -1):
        cells = body.texts[body.codes[:, [i for i in signs if signs[i] == side]]]
        chosen = [[name for cell in row for name in names_in(cell, known)] for row in cells]
        chosen = [
            [name for name in row if name in known or not options.vocabulary.overrides(name)]
            for row in chosen
        ]
        for k in range(max(1, *map(len, chosen))):
            columns[f"{side:+} {k}"] = [row[k] if k < len(row) else "" for row in chosen]
    texts = [text for text in dict.fromkeys(np.ravel(list(columns.values())).tolist()) if text]
    # A number within the run of the respondents' own is one of them who was absent.
    ids = sorted(int(text) for text in known if text.isdecimal() and len(text) < 19) or [0]
    run = range(ids[0], ids[-1] + 1) if ids[-1] - ids[0] < 4 * len(ids) else range(0)
    strangers = (x for x in texts if x not in known and not (x.isdecimal() and int(x[:19]) in run))
    if (codes := list(filter(_CODE.fullmatch, strangers))) and "spellings" not in options.accept:
        row = min(cells.index(codes[0]) for cells in columns.values() if codes[0] in cells)
        text = (
            f"{body.where(row)} names what looks like a code for no answer: {first_few(codes)}. "
            "To leave it out, pass "
        )
        as_node = Message(". If it is a person, pass ", Option("accept", ["spellings"]), ".")
        raise ReadError(Message(text, Option("signs", dict.fromkeys(codes)), as_node))
    label = dict(zip(texts, parse_labels(texts).tolist(), strict=True))
    labels = {name: [label.get(cell) for cell in cells] for name, cells in columns.items()}
    frame = pd.DataFrame(labels, body.lines, dtype=object)
    return frame.pop("node"), frame, [int(name[:2]) for name in frame]
