"""sbstats' own CSV: writing it so that a spreadsheet runs nothing, and reading it back."""

import bz2
import gzip
import lzma
import os
import re
import sys
from collections.abc import Callable
from dataclasses import replace
from numbers import Integral
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from sbstats._facade import inner
from sbstats._files import atomic_write
from sbstats.errors import DataWarning, NetworkError, OptionError, ReadError, first_few, warn
from sbstats.io.declared import declared_cells
from sbstats.io.source import File, file_errors
from sbstats.io.typed_cells import refuse_unwritable
from sbstats.network.assemble import SYMMETRIC_FROM, Rows
from sbstats.network.contents import NetworkData
from sbstats.network.labels import cell_text, sort_order
from sbstats.network.signed import SignedNetwork
from sbstats.network.spellings import doubtful
from sbstats.network.table.cells import Table
from sbstats.network.table.identity import are_apart
from sbstats.network.table.labels import guard, is_integer
from sbstats.numerics.pairs import Array, ObservedPairs, pair_ends, pair_keys, reverse_keys
from sbstats.report.remedies import Message, Tool
from sbstats.report.safe_csv import quote

# --------------------------------------------------------------------------------------------------
# Writing networks as CSV that is safe to open in a spreadsheet.

_PACKERS: dict[str, Callable[[bytes], bytes]] = {
    # Without a time stamp, the same network gives the same bytes.
    ".gz": lambda data: gzip.compress(data, compresslevel=6, mtime=0),
    ".bz2": bz2.compress,
    ".xz": lzma.compress,
}
_SUFFIXES = re.compile(r"(\.(csv|tsv|txt|tab|dat|edges|edgelist|tmp|[0-9]+))?")


def write_network(network: SignedNetwork, file: File) -> None:
    """Write a network as a CSV edge list that `read_network` reads back equal.

    A network of plain signs has the columns ``source,target,sign``. Any other network has a row for
    each rating, with its value, its time and any kept columns, and a last column that declares the
    design. Further rows, where they are needed, list the nodes and say which pairs were observed.
    An undirected network has each tie once. Text that a spreadsheet would run as a formula is
    written after an apostrophe, which reading removes.

    Parameters
    ----------
    network : SignedNetwork
        Its labels should be all text or all integers.
    file : path or open file
        A path is written whole or not at all, in UTF-8. It gets tabs if it ends in ``.tsv``, and is
        compressed if it ends in ``.gz``, ``.bz2`` or ``.xz``. ``"-"`` is standard output.

    Raises
    ------
    OptionError
        If the path has the suffix of another format, such as ``.gexf`` or ``.xlsx``.
    NetworkError
        If two labels would be written alike, or one cannot be stored as text.

    Warns
    -----
    DataWarning
        If labels or cells, such as tuples, will be read back as text.

    Examples
    --------
    >>> import sbstats as sb
    >>> sb.write_network(sb.SignedNetwork.from_edges([("a", "b", 1), ("b", "c", -1)]), "-")
    source,target,sign
    a,b,1
    b,c,-1
    """
    if not isinstance(network, SignedNetwork):
        raise OptionError(
            f"write_network takes a SignedNetwork and then a file, not {type(network).__name__}."
        )
    stream: Any = sys.stdout if isinstance(file, str) and file == "-" else file
    if hasattr(stream, "write"):
        text = _edge_list(network, ",")
        with file_errors("write to the open file"):
            try:
                stream.write(text)
            except TypeError:
                # Wrappers, such as that of a temporary file, do not show that they take bytes.
                stream.write(text.encode())
            if hasattr(stream, "flush"):
                stream.flush()
        return
    if not isinstance(file, str | os.PathLike):
        raise OptionError(f"file must be a path or an open file, not {type(file).__name__}.")
    path = Path(os.path.expanduser(file))
    pack = _PACKERS.get(path.suffix.lower())
    suffix = Path(path.stem if pack else path.name).suffix.lower()
    if not _SUFFIXES.fullmatch(suffix):
        raise OptionError(
            Message(
                f"write_network writes CSV, not {suffix}. Name the file .csv, .tsv or .csv.gz, or "
                "convert with ",
                Tool("network.to_frame()"),
                " or ",
                Tool("network.to_networkx()"),
                ".",
                " Pajek stores the attribute weight alone, so first run "
                "networkx.set_edge_attributes(graph, networkx.get_edge_attributes(graph, "
                "'sign'), 'weight')." * (suffix in (".net", ".paj")),
            )
        )
    data = _edge_list(network, "\t" if suffix == ".tsv" else ",").encode()
    with file_errors(f"write {path}"), atomic_write(path) as handle:
        handle.write(pack(data) if pack else data)


def _edge_list(network: SignedNetwork, delimiter: str) -> str:
    data = inner(network)
    if data.stored is None and data.groups is None and not (data.rules and data.rules.is_sheet):
        return _signs(data, delimiter)
    header, rows = declared_cells(data, np.array(_label_cells(data.nodes), dtype=object))
    columns = []
    for _, column in rows.items():
        codes, cells = pd.factorize(column)
        columns.append(np.array([*map(quote, cells)], dtype=object)[codes])
    lines = [map(quote, header), *zip(*columns, strict=True)]
    return "".join(delimiter.join(line) + "\n" for line in lines)


def _signs(data: NetworkData, delimiter: str) -> str:
    """The plain edge list of a network that holds nothing but signs."""
    edges, observed, n = data.edges, data.observed, len(data.nodes)
    labels = np.array([quote(cell) + delimiter for cell in _label_cells(data.nodes)], dtype=object)
    has_pairs = not observed.is_complete
    header = PLAIN + DIRECTION * (not data.directed) + PAIRS * has_pairs

    def ending(sign: int | str, groups: tuple[int, int] = (-1, -1), mark: str = "") -> str:
        pairs = [*(str(group + 1) if group >= 0 else "" for group in groups), mark] * has_pairs
        return delimiter.join([str(sign), *["undirected"] * (not data.directed), *pairs]) + "\n"

    def rows(keys: Array, signs: Array, mark: str) -> list[str]:
        source, target = pair_ends(n, keys)
        endings = np.array([ending(sign, mark=mark) for sign in (-1, 0, 1)], dtype=object)
        cells = np.column_stack(
            [labels[source], labels[target], endings[signs.astype(np.intp) + 1]]
        )
        return list(cells[data.directed | (source < target)].ravel())

    parts = [delimiter.join(header) + "\n"]
    is_sorted = np.array_equal(sort_order(data.nodes), np.arange(n))
    if has_pairs or not is_sorted or not np.all(sum(edges.degrees)) or _invites_guesses(data):
        groups = zip(observed.sends.tolist(), observed.receives.tolist(), strict=True)
        parts += [2 * label + ending(0, own) for label, own in zip(labels, groups, strict=True)]
    if observed.listed is None:
        parts += rows(edges.keys, edges.sign, "")
        parts += rows(observed.excluded, np.zeros(len(observed.excluded)), "no")
    else:
        empty = np.setdiff1d(observed.listed, edges.keys)
        parts += rows(edges.keys, edges.sign, "yes") + rows(empty, np.zeros(len(empty)), "yes")
    if selves := data.selves:
        own = zip(labels[selves.source], selves.value.tolist(), strict=True)
        parts += [2 * label + ending(cell_text(value)) for label, value in own]
    return "".join(parts)


def _invites_guesses(data: NetworkData) -> bool:
    """Whether bare rows might be refused, or be read with another design than they have."""
    rows = Rows(data.nodes, data.edges.source, data.edges.target, data.edges.sign)
    is_symmetric = data.directed and len(data.edges) >= SYMMETRIC_FROM and data.is_symmetric
    has_slips = doubtful(data.nodes, np.zeros(len(data.nodes))) is not None
    return is_symmetric or has_slips or are_apart(rows) or data.selves is not None


def _label_cells(nodes: pd.Index) -> list[str]:
    labels = nodes.tolist()
    texts = [str(label) for label in labels]
    are_integers = all(map(is_integer, texts))
    if are_integers and all(isinstance(label, Integral) for label in labels):
        return texts
    refuse_unwritable(texts, "labels")
    if len(set(texts)) < len(texts):
        alike = nodes[pd.Index(texts).duplicated(keep=False)]
        raise NetworkError(
            f"These labels would be written alike: {first_few(alike)}. Rename those nodes."
        )
    others = [label for label in labels if not isinstance(label, str)]
    if others:
        warn(
            f"A file keeps labels that are all text or all integers, so {first_few(others, 3)} "
            "will be read back as text.",
            DataWarning,
        )
    return [guard(text, integers=are_integers) for text in texts]


# --------------------------------------------------------------------------------------------------
# The rows and columns in which the plain edge list stores what is no edge.
#
# Rows ``a,a,0`` at the top list the nodes in order, and so declare the file as ours.
# ``sends_in`` and ``receives_in`` give each node
# its groups, and a pair is observed if its source sends in the group in which its target receives.
# ``observed`` is "no" for the exceptions, or else "yes" for every pair that was observed.

PLAIN = ["source", "target", "sign"]
DIRECTION = ["type"]
PAIRS = ["sends_in", "receives_in", "observed"]


def is_own_header(header: list[str]) -> bool:
    """Whether `write_network` could have written this header."""
    return header[:3] == PLAIN and header[3:] in ([], DIRECTION, PAIRS, DIRECTION + PAIRS)


def split_own_rows(
    rows: Rows, header: list[str], body: Table, notes: list[str]
) -> tuple[Rows, Table]:
    """The rows with their nodes in order and their observed pairs, and the table of edges."""
    n, has_pairs = len(rows.nodes), header[-3:] == PAIRS
    order = rows.source[:n]
    is_listed = (order == rows.target[:n]).all() and np.array_equal(np.sort(order), np.arange(n))
    if not (is_listed and (body[:n].column(2) == "0").all()):
        if has_pairs:
            raise ReadError(
                f"The columns {', '.join(PAIRS)} need a row a,a,0 for each node a at the top. "
                "Add those rows, or remove the columns."
            )
        return rows, body
    notes.append(f"Rows at the top that only list the nodes, in order: {n:,}.")
    position = np.argsort(order)
    source, target = position[rows.source], position[rows.target]
    keep, observed = np.arange(len(body)) >= n, None
    undirected = bool(np.all(rows.undirected))
    if has_pairs:
        marks, keys = body.column(body.width - 1), pair_keys(n, source, target)
        both = (np.append(keys, reverse_keys(keys, n)), np.tile(marks, 2))
        observed = _observed(body[:n], *(both if undirected else (keys, marks)))
        keep &= (marks == "") | (body.column(2) != "0")
        notes.append("The last three columns say which pairs were observed.")
    marked = undirected or (keep & rows.undirected)[keep]
    edges = replace(rows, source=source[keep], target=target[keep], undirected=marked)
    return replace(edges, nodes=rows.nodes[order], observed=observed, declared="sum"), body[keep]


def _observed(listing: Table, keys: Array, marks: Array) -> ObservedPairs:
    if odd := set(marks) - {"", "yes", "no"}:
        raise ReadError(f"The column 'observed' holds {min(odd)!r}. Write yes, no or nothing.")
    cells = listing.codes[:, -3:-1].T.ravel()
    sends, receives = np.where(cells == 0, -1, pd.factorize(cells)[0]).reshape(2, -1)
    pairs = ObservedPairs(sends, receives)
    if (marks == "yes").any():
        return pairs.only(keys[marks == "yes"])
    return pairs.without(keys[marks == "no"])
