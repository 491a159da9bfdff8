"""Reading a network from a file: from its content to the reader of its format."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any, Literal

from sbstats._options import check_choice
from sbstats.errors import OptionError, ReadError
from sbstats.io.declared import declared_part, read_declared
from sbstats.io.decoding import decode
from sbstats.io.formats.arrays import read_market, read_npz
from sbstats.io.formats.delimited import split_text
from sbstats.io.formats.graphs import read_gexf, read_gml, read_graphml, read_networkx_list
from sbstats.io.formats.pajek import read_pajek
from sbstats.io.formats.sif import read_sif
from sbstats.io.formats.typed import binary_table
from sbstats.io.formats.ucinet import read_ucinet
from sbstats.io.layouts.edgelist import read_edge_list
from sbstats.io.layouts.header import named_header, skip_title
from sbstats.io.layouts.matrix import find_layout, labels_first, read_matrix
from sbstats.io.layouts.sheet import begins_with_node, find_sheet, read_sheet
from sbstats.io.layouts.surveys import as_plain
from sbstats.io.source import Content, File, load_content, text_format
from sbstats.network.assemble import Rows, from_rows
from sbstats.network.signed import SignedNetwork
from sbstats.network.signs import SignMap, Vocabulary
from sbstats.network.table.cells import Table
from sbstats.network.table.identity import UNNAMED_MODES, across_modes, in_two_modes
from sbstats.network.table.options import Options, check_lines
from sbstats.report.remedies import Message, Option

# --------------------------------------------------------------------------------------------------
# Reading a network from a file.

READERS = {
    "mtx": read_market,
    "pajek": read_pajek,
    "ucinet": read_ucinet,
    "sif": read_sif,
    "graphml": read_graphml,
    "gml": read_gml,
    "gexf": read_gexf,
    "networkx": read_networkx_list,
}


FORMATS = ("edgelist", "matrix", "nominations", *READERS)


def read_network(
    file: File,
    *,
    format: str | None = None,
    source: str | int | None = None,
    target: str | int | None = None,
    sign: str | int | Literal[False] | None = None,
    time: str | int | Literal[False] | None = None,
    signs: SignMap | None = None,
    duplicates: str | None = None,
    missing: str = "error",
    directed: bool | None = None,
    header: bool | int | None = None,
    delimiter: str | None = None,
    comments: bool | None = None,
    encoding: str | None = None,
    sheet: str | int | None = None,
    member: str | int | None = None,
    two_mode: bool | None = None,
    ids_within: str | int | Iterable[str | int] | None = None,
    within: str | int | None = None,
    lower_is_better: bool | None = None,
    transpose: bool | None = None,
    keep: Iterable[str | int] | None = None,
    accept: Iterable[str] = (),
) -> SignedNetwork:
    """Read a signed network from a file.

    Edge lists, adjacency matrices, nomination sheets and the exports of survey tools are read from
    delimited text, workbooks, Parquet, Stata and SPSS. Networks are also read from UCINET DL,
    Pajek, Matrix Market, SIF, GraphML, GML, GEXF and SciPy's npz files. Any file may be compressed.
    Most need no options. One that can be read in two ways is refused, and the error names the
    option.

    Parameters
    ----------
    file : path or open file
        A file may be open as text or binary. ``"-"`` is standard input.
    format : str, optional
        One of "edgelist", "matrix", "nominations", "ucinet", "pajek", "mtx", "sif", "graphml",
        "gml", "gexf" and "networkx". By default it is told from the content and the name.
    source, target, sign : str or int, optional
        The columns of an edge list, by name or by position from 0. In a graph file, `sign` names
        an edge attribute. In a nomination sheet, `source` is the column of respondents. With
        ``sign=False`` every edge is positive.
    time : str or int, optional
        The column or edge attribute of times. By default, the one named wave, time, timestamp or
        date; without a header, a column of Unix times or dates. With False no times are kept.
    signs : dict, optional
        Meanings for values other than numbers and the usual words, or in place of theirs, such as
        ``{"yes": 1, "no": -1, "?": None}``. None skips the row as unknown. It also gives signs to
        the columns of a nomination sheet, and to the relations of a UCINET or Pajek file.
    duplicates : {"sum", "first", "last", "error"}, optional
        A repeated pair takes the sign of the sum of its values, or of its first or last row, or is
        an error. First and last go by any clear times. By default a pair with times takes
        its latest row, and any other the sum.
    missing : {"error", "skip", "unobserved"}
        An empty or ``NA`` sign is an error, or counts as no edge, or marks its pair as not
        observed.
    directed : bool, optional
        With False the network is undirected. With True each edge runs as it is written. By
        default, edges are directed unless the file says otherwise or is symmetric.
    header : bool or int, optional
        Whether the table has a header, or the number of the header's line, counted from 1.
    delimiter : str, optional
        One character, or ``"tab"``, or ``"space"`` for any run of spaces and tabs.
    comments : bool, optional
        Whether lines that begin with ``#`` are comments, as are those with ``%`` above the data.
        By default they are, and one that looks like a row is refused.
    encoding : str, optional
        The encoding of the text, such as ``"cp1250"``.
    sheet : str or int, optional
        The sheet of a workbook, by name or by position from 0.
    member : str or int, optional
        The file to read from a zip or tar archive that holds several. Or the network, relation or
        matrix to read from a Pajek or UCINET file, by name or by position from 0.
    transpose : bool, optional
        For a matrix or a sheet of scores: True if its rows are the rated, and False if they rate.
        By default its rows rate, unless its labels say otherwise.
    two_mode, ids_within, within, lower_is_better, keep, accept
        As in `SignedNetwork.from_edges`. A column may be given by its position.

    Returns
    -------
    SignedNetwork
        Its `report` says how the file was understood, and what was merged or dropped. Labels are
        integers if all of them are plain integers, and otherwise text as typed.

    Raises
    ------
    ReadError
        If the file is damaged or ambiguous.
    LimitError
        Beyond 1 GiB unpacked, a million characters in a line, 20 million declared nodes or 200
        million cells.
    OSError
        If the file cannot be opened. The error is an `SbstatsError` as well.

    Warns
    -----
    DataWarning
        If rows without times give a pair both signs.

    Examples
    --------
    >>> import sbstats as sb
    >>> import io
    >>> net = sb.read_network(io.StringIO("rater,ratee,rating\\nAnn,Bob,2\\nBob,Cy,-1\\n"))
    >>> net.n_positive, net.n_negative
    (1, 1)
    >>> print(net.report.notes[-1])  # doctest: +ELLIPSIS
    Edge list: source is 'rater', target is 'ratee', sign is 'rating'. Decided by ...
    """
    vocabulary = Vocabulary(signs)
    options = Options(
        source, target, sign, vocabulary, missing, header, delimiter, comments, sheet, time, member
    )
    design: dict[str, Any] = {"two_mode": two_mode, "ids_within": ids_within, "within": within}
    design |= {"lower_is_better": lower_is_better, "transpose": transpose}
    options = replace(options, **design, keep=keep, accept=accept)
    if format is not None:
        check_choice("format", format, FORMATS)
    notes: list[str] = []
    content = load_content(file, options.member, notes)
    options.member = content.member
    rows = read_rows(content, format, encoding, options, notes)
    is_turned = rows.rules.mirror is not None
    rows = (
        replace(rows, lower_is_better=bool(lower_is_better) and not is_turned)
        if rows.declared
        else options.noted_in(rows)
    )
    rows = replace(rows, rules=rows.rules.accepting(options.accept))
    if options.two_mode and rows.observed is None:
        rows = in_two_modes(rows, UNNAMED_MODES, notes)
        rows = across_modes(rows, rows.counts()[0] > 0, notes)
    data = from_rows(rows, duplicates, notes, missing=options.missing, directed=directed)
    return SignedNetwork(data)


# --------------------------------------------------------------------------------------------------
# Handing the content of a file to the reader of its format.

_GRAPHS = ("graphml", "gml", "gexf")
# The choices of columns that have a meaning in a format other than an edge list.
_COLUMNS = {
    **dict.fromkeys((*_GRAPHS, "networkx"), ("sign", "time")),
    "nominations": ("source", "ids_within", "within", "keep"),
}


def read_rows(
    content: Content, format: str | None, encoding: str | None, options: Options, notes: list[str]
) -> Rows:
    """The rows in a file. Without a `format`, the content tells it."""
    if options.transpose is not None:
        if format not in (None, "matrix"):
            raise OptionError(
                Message(Option("transpose"), f" is for a matrix, not for {format!r}.")
            )
        format = "matrix"
    if content.format and format in READERS:
        raise ReadError(Message(Option("format", format), f", but the file is {content.format}."))
    table = binary_table(content, options, notes, edges=format != "matrix")
    if content.format == "npz" and isinstance(content.data, bytes):
        _refuse_columns("npz", options)
        return read_npz(content.data, options, notes)
    if table is None:
        text = decode(content.data, encoding, notes)
        format = format or text_format(text, content.name)
        if format in READERS:
            if format not in _GRAPHS:
                # Those are often written on a single line.
                check_lines(text)
            _refuse_columns(format, options)
            return READERS[format](text, options, notes)
        table = split_text(text, options, notes)
    return replace(_table_rows(table, format, options, notes), skipped_lines=table.hidden)


def _table_rows(table: Table, format: str | None, options: Options, notes: list[str]) -> Rows:
    if not len(table):
        raise ReadError("The file has no rows, only comments or empty cells.")
    if (declared := declared_part(table)) is not None:
        return read_declared(declared, options, notes)
    if format != "matrix":
        table, settled = as_plain(table, options, notes)
        format = settled or format
    if format != "nominations" or options.header or not begins_with_node(table):
        table = skip_title(table, options, notes)
    start = find_sheet(table, options) if format in (None, "nominations") else None
    if format in (None, "nominations") and start is None and table.typed:
        coded = table.labelled_alike(range(table.width), [])
        if coded is not table and (start := find_sheet(coded, options)) is not None:
            table = coded
    if format == "nominations" or start is not None:
        _refuse_columns("nominations", options)
        if options.two_mode:
            text = " is for an edge list or a matrix, and this is a sheet of nominations."
            raise OptionError(Message(Option("two_mode"), text))
        return read_sheet(table, start, options, notes)
    is_edge_list = (
        options.columns
        or options.kept
        or options.sign is False
        or named_header(table[:1], options) == 0
    )
    if format == "matrix":
        _refuse_columns(format, options)
    elif format == "edgelist" or is_edge_list:
        return read_edge_list(table, options, notes, is_sure=True)
    table = labels_first(table, options)
    layout = find_layout(table, options, is_matrix=format == "matrix")
    if layout is None:
        return read_edge_list(table, options, notes)
    return read_matrix(table, layout, options, notes)


def _refuse_columns(format: str, options: Options) -> None:
    """Refuse a choice of columns in a format that has none."""
    allowed = _COLUMNS.get(format, ())
    needs_signs = options.sign is False and format in ("matrix", "mtx", "npz")
    for name in [*options.columns, *dict(options.kept), *["sign"] * needs_signs]:
        if name not in allowed:
            raise OptionError(
                Message(
                    Option(name),
                    f" chooses a column of an edge list, but the format is {format!r}. Leave it "
                    "out, or pass ",
                    Option("format", "edgelist"),
                    ".",
                )
            )
