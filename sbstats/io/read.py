"""Reading a network from a file."""

from dataclasses import replace
from typing import Any, Literal

import numpy as np
import pandas as pd

from sbstats._options import check_choice
from sbstats._running import progress
from sbstats.errors import OptionError, show
from sbstats.io.dispatch import READERS, read_rows
from sbstats.io.options import Options
from sbstats.io.source import File, load_content
from sbstats.io.tables.groups import GroupedRows
from sbstats.network.assemble import DUPLICATE_RULES, Rows, from_rows
from sbstats.network.signed import SignedNetwork
from sbstats.network.signs import SignMap, Vocabulary

FORMATS = ("edgelist", "matrix", "nominations", *READERS)
# Names that people will try. What such a file holds is still found from its content.
_ALIASES = {
    **dict.fromkeys(("csv", "tsv", "xlsx", "parquet", "stata", "dta", "npz")),
    **dict.fromkeys(("snap", "konect", "edges"), "edgelist"),
    **dict.fromkeys(("net", "paj"), "pajek"),
    "adjacency": "matrix",
    "adjlist": "nominations",
    "dl": "ucinet",
}


def read_network(
    file: File,
    *,
    format: str | None = None,
    source: str | int | None = None,
    target: str | int | None = None,
    sign: str | int | Literal[False] | None = None,
    time: str | int | Literal[False] | None = None,
    signs: SignMap | None = None,
    duplicates: str = "sum",
    missing: str = "error",
    directed: bool | None = None,
    header: bool | int | None = None,
    delimiter: str | None = None,
    comments: bool = True,
    encoding: str | None = None,
    sheet: str | int | None = None,
    member: str | int | None = None,
) -> SignedNetwork:
    """Read a signed network from a file.

    Edge lists, adjacency matrices and nomination sheets are read from delimited text, xlsx, Parquet
    and Stata. Networks are also read from UCINET DL, Pajek, Matrix Market, SIF, GraphML, GML, GEXF
    and SciPy's npz files. Any file may be compressed. Most need no options. Where one can be read
    in two ways, the error or warning names the option to give.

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
        date, or KONECT's fourth. With False no times are kept.
    signs : dict, optional
        Meanings for values other than numbers and the usual words, or in place of theirs, such as
        ``{"yes": 1, "no": -1, "?": None}``. None skips the row as unknown. It also gives signs to
        the columns of a nomination sheet, and to the relations of a UCINET or Pajek file.
    duplicates : {"sum", "first", "last", "error"}
        A repeated pair takes the sign of the sum of its values, or of its first or last row, or is
        an error. First and last go by time if `time` is given.
    missing : {"error", "skip", "unobserved"}
        An empty or ``NA`` sign is an error, or counts as no edge, or marks its pair as not
        observed.
    directed : bool, optional
        With False the network is undirected. With True each edge runs as it is written. By
        default, edges are directed unless the file says otherwise.
    header : bool or int, optional
        Whether the table has a header, or the number of the header's line, counted from 1.
    delimiter : str, optional
        One character, or ``"tab"``, or ``"space"`` for any run of spaces and tabs.
    comments : bool
        Whether lines that begin with ``#`` are comments, as are those with ``%`` above the data.
    encoding : str, optional
        The encoding of the text, such as ``"cp1250"``.
    sheet : str or int, optional
        The sheet of a workbook, by name or by position from 0.
    member : str or int, optional
        The file to read from a zip or tar archive that holds several. Or the network, relation or
        matrix to read from a Pajek or UCINET file, by name or by position from 0.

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
        If the reading rests on a guess, such as a code page or the order of two columns; if labels
        look alike, rows are uneven or signs conflict; or if the values look like a scale on which
        nothing is negative.

    Examples
    --------
    >>> import sbstats as sb
    >>> import io
    >>> net = sb.read_network(io.StringIO("rater,ratee,rating\\nAnn,Bob,2\\nBob,Cy,-1\\n"))
    >>> net.n_positive, net.n_negative
    (1, 1)
    >>> print(net.report.notes[-1])
    Edge list: source is 'rater', target is 'ratee', sign is 'rating'.
    """
    vocabulary = Vocabulary(signs)
    options = Options(
        source, target, sign, vocabulary, missing, header, delimiter, comments, sheet, time, member
    )
    return _read(file, options, format, duplicates, directed, encoding)[0]


def read_grouped(
    file: File,
    within: str | int,
    *,
    format: str | None = None,
    signs: SignMap | None = None,
    duplicates: str = "sum",
    directed: bool | None = None,
    encoding: str | None = None,
    **others: Any,
) -> tuple[SignedNetwork, pd.Series | GroupedRows]:
    """`read_network`, and each node's group from a column of the edge list or nomination sheet.

    With times a node may change its group, so the rows are returned, to be asked for some times.
    """
    options = Options(vocabulary=Vocabulary(signs), within=within, **others)
    network, rows = _read(file, options, format, duplicates, directed, encoding)
    assert isinstance(rows, GroupedRows)
    return network, rows.groups(None) if rows.times is None else rows


def _read(
    file: File,
    options: Options,
    format: str | None,
    duplicates: str,
    directed: bool | None,
    encoding: str | None,
) -> tuple[SignedNetwork, Rows]:
    if isinstance(format, str):
        format = _ALIASES.get(format.lower(), format.lower())
    if format is not None:
        check_choice("format", format, FORMATS)
    check_choice("duplicates", duplicates, DUPLICATE_RULES)
    if directed not in (None, True, False):
        raise OptionError(f"directed must be True, False or None, not {show(directed)}.")
    notes: list[str] = []
    with progress("reading the network"):
        content = load_content(file, options.member, notes)
        rows = read_rows(content, format, encoding, replace(options, member=content.member), notes)
        if directed is not None:
            rows = replace(rows, undirected=not directed)
        if np.any(rows.undirected):
            notes.append("Undirected edges are taken in both directions.")
        return SignedNetwork(from_rows(rows, duplicates, notes, missing=options.missing)), rows
