"""GraphML, GEXF and GML files, through networkx.

An undirected networkx graph forgets which end of an edge was written first, and no graph keeps the
order of the edges. So each file is handed over as a directed graph whose edges are numbered.
"""

import io
import re
import warnings
from collections.abc import Callable
from itertools import count
from typing import Any
from xml.etree import ElementTree

import numpy as np
import pandas as pd

from sbstats.errors import DataWarning, ReadError, first_few, warn
from sbstats.io.formats.attributes import with_attributes
from sbstats.io.modes import across_modes
from sbstats.io.options import Options
from sbstats.io.text.decoding import lines
from sbstats.io.text.label_text import parse_labels
from sbstats.io.text.markup import parse_xml
from sbstats.io.text.table import cell_text, trim
from sbstats.network.assemble import Rows
from sbstats.network.convert import require
from sbstats.numerics.pairs import Array

_GML_TOKEN = re.compile(
    r'"[^"]*"|#[^\r\n]*|\b(?P<flag>directed|multigraph)\s+(?P<on>\d+)|(?P<block>\b\w+)\s*\[|\]'
)
_GML_ROW = "sbstatsrow"


def read_graphml(text: str, options: Options, notes: list[str]) -> Rows:
    """The one graph of a GraphML file."""
    networkx = require("networkx", "Reading GraphML")
    root = parse_xml(text, "http://graphml.graphdrawing.org/xmlns")
    for key in root.iterfind("{*}key"):
        # networkx keeps the default of a key only if that is for edges or for nodes.
        if key.get("for", "all") == "all":
            key.set("for", "edge")
    undirected = _make_directed(root, "GraphML", "edgedefault", "directed")
    graph = _parse("GraphML", lambda: networkx.read_graphml(_file(root), force_multigraph=True))
    _check_whole(graph, root, "GraphML")
    edges = sorted(graph.edges(keys=True, data=True), key=lambda edge: int(edge[2]))
    # igraph and yEd call the nodes n0, n1, ... and keep their names in an attribute.
    is_numbered = all(re.fullmatch(r"n[0-9]+", node) for node in graph)
    nodes = _labels(graph, ("name", "label") if is_numbered else (), notes)
    return _rows(graph, nodes, edges, undirected, "GraphML", options, notes)


def read_gexf(text: str, options: Options, notes: list[str]) -> Rows:
    """The graph of a GEXF file, as Gephi writes it."""
    networkx = require("networkx", "Reading GEXF")
    # What is read here is the same in every version, and networkx knows only some of them.
    root = parse_xml(text, "http://www.gexf.net/1.2draft")
    undirected = _make_directed(root, "GEXF", "defaultedgetype", "type")
    graph = _parse("GEXF", lambda: networkx.MultiDiGraph(networkx.read_gexf(_file(root))))
    _check_whole(graph, root, "GEXF")
    edges = sorted(graph.edges(data=True), key=lambda edge: int(edge[-1]["id"]))
    if any("weight" in edge[-1] for edge in edges):
        # Gephi leaves out a weight of 1.
        graph.graph["edge_default"].setdefault("weight", 1)
    return _rows(
        graph, _labels(graph, ("label",), notes), edges, undirected, "GEXF", options, notes
    )


def read_gml(text: str, options: Options, notes: list[str]) -> Rows:
    """The graph of a GML file."""
    networkx = require("networkx", "Reading GML")
    inside: list[str] = []
    flags, numbers = {}, count()

    def rewrite(token: re.Match[str]) -> str:
        if token["flag"] and inside == ["graph"]:
            flags[token["flag"]] = int(token["on"])
            return ""
        if token[0] == "]":
            del inside[-1:]
        elif token["block"]:
            inside.append(token["block"])
            if inside == ["graph"]:
                return token[0] + " directed 1 multigraph 1 "
            if inside == ["graph", "edge"]:
                return token[0] + f" {_GML_ROW} {next(numbers)} "
        return token[0]

    stripped = [line.strip() for line in lines(_GML_TOKEN.sub(rewrite, text))]
    graph = _parse("GML", lambda: networkx.parse_gml(stripped, label=None))
    edges = sorted(graph.edges(data=True), key=lambda edge: edge[-1].pop(_GML_ROW))
    nodes = _labels(graph, ("label", "name"), notes)
    return _rows(graph, nodes, edges, not flags.get("directed"), "GML", options, notes)


def _make_directed(root: ElementTree.Element, kind: str, default: str, own: str) -> Array | bool:
    """Number the edges and make them directed. Returns those that were not.

    `default` and `own` are the attributes in which a graph and an edge give the direction.
    """
    graphs = root.findall(".//{*}graph")
    if not graphs:
        raise ReadError(f"The {kind} file holds no graph.")
    usual, undirected = graphs[0].get(default), []
    graphs[0].set(default, "directed")
    for position, edge in enumerate(root.iterfind(".//{*}edge")):
        edge.set("id", str(position))
        undirected.append(edge.attrib.pop(own, usual) not in ("directed", "true", "1"))
    return np.array(undirected) if undirected else usual != "directed"


def _file(root: ElementTree.Element) -> io.BytesIO:
    return io.BytesIO(ElementTree.tostring(root))


def _parse(kind: str, read: Callable[[], Any]) -> Any:
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="networkx")
            return read()
    except Exception as error:
        # networkx reports a fault in the file by whichever error its code runs into.
        raise ReadError(f"The {kind} file cannot be read: {error}.") from None


def _check_whole(graph: Any, root: ElementTree.Element, kind: str) -> None:
    n, m = (len(root.findall(f".//{{*}}{tag}")) for tag in ("node", "edge"))
    if graph.number_of_edges() != m or len(graph) < n:
        raise ReadError(
            f"The {kind} file has {n:,} nodes and {m:,} edges, but its first graph has "
            f"{len(graph):,} and {graph.number_of_edges():,}. It must hold one graph, without "
            "nesting or repeated ids."
        )


def _labels(graph: Any, name_keys: tuple[str, ...], notes: list[str]) -> pd.Index:
    if not len(graph):
        raise ReadError("The graph has no nodes.")
    for key in name_keys:
        cells = [trim(cell_text(value)) for _, value in graph.nodes(data=key)]
        if not any(cells):
            continue
        named = parse_labels([cell or str(node) for cell, node in zip(cells, graph, strict=True)])
        if named.is_unique:
            notes.append(f"Nodes are labelled by their attribute {key!r}.")
            return named
        warn(
            f"Several nodes have the same {key} ({first_few(named[named.duplicated()].unique())}), "
            "so it does not label them.",
            DataWarning,
        )
    nodes = parse_labels([str(node) for node in graph])
    if not nodes.is_unique:
        raise ReadError(f"Node ids are repeated: {first_few(nodes[nodes.duplicated()])}.")
    return nodes


def _rows(
    graph: Any,
    nodes: pd.Index,
    edges: list[Any],
    undirected: Array | bool,
    kind: str,
    options: Options,
    notes: list[str],
) -> Rows:
    position = {node: i for i, node in enumerate(graph)}
    source, target = (np.array([position[e[end]] for e in edges], dtype=np.intp) for end in (0, 1))
    defaults = graph.graph.get("edge_default", {})
    attributes = [defaults | edge[-1] for edge in edges]
    rows = Rows(nodes, source, target, np.ones(len(edges)), undirected)
    rows = with_attributes(rows, attributes, f"{kind} file", options, notes)
    # networkx and igraph mark the two modes by these attributes.
    for key, kind_of_mark in (("bipartite", int), ("type", bool)):
        marks = [mark for _, mark in graph.nodes(data=key)]
        if all(isinstance(mark, kind_of_mark) and mark in (0, 1) for mark in marks):
            is_second = np.array(marks, dtype=bool)
            if len(edges) and (is_second[source] != is_second[target]).all():
                return across_modes(rows, ~is_second, notes)
    return rows
