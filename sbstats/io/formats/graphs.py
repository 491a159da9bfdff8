"""Files whose edges carry named attributes: GraphML, GML, GEXF and networkx's edge lists."""

import ast
import re
import warnings
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from itertools import count
from typing import Any, TypeAlias
from xml.etree import ElementTree

import numpy as np
import pandas as pd

from sbstats.errors import ReadError, first_few, show
from sbstats.io.decoding import lines, parse_xml
from sbstats.io.source import damage_errors
from sbstats.network.assemble import Rows
from sbstats.network.convert import require
from sbstats.network.labels import cell_text
from sbstats.network.signs import number
from sbstats.network.table.cells import Table, trim
from sbstats.network.table.identity import across_modes
from sbstats.network.table.labels import parse_labels, sorted_nodes
from sbstats.network.table.options import Options
from sbstats.network.table.roles import assign
from sbstats.network.table.rows import with_values
from sbstats.network.time.times import parse_times
from sbstats.numerics.pairs import Array
from sbstats.report.remedies import Message, Option

# --------------------------------------------------------------------------------------------------
# GraphML and GML files, through networkx, and GEXF.
#
# An undirected networkx graph forgets which end of an edge was written first, and no graph keeps
# the order of the edges. So each file is handed over as a directed graph whose edges are numbered.

_GML_TOKEN = re.compile(
    r'"[^"]*"|#[^\r\n]*|\b(?P<flag>directed|multigraph)\s+(?P<on>\d+)|(?P<block>\b\w+)\s*\[|\]'
    r"|(?<![\w.])(?P<whole>[0-9]+)(?=[eE][-+]?[0-9])"
)
_GML_ROW = "sbstatsrow"
# The attributes of each node, by its id in the file.
_Nodes: TypeAlias = dict[Hashable, dict[str, object]]


def read_graphml(text: str, options: Options, notes: list[str]) -> Rows:
    """The one graph of a GraphML file."""
    networkx = require("networkx", "Reading GraphML")
    root = parse_xml(text, "http://graphml.graphdrawing.org/xmlns")
    # networkx keeps the default of a key only if that is for edges or for nodes.
    shared = [key for key in root.iterfind("{*}key") if key.get("for", "all") == "all"]
    for key in shared:
        key.set("for", "edge")
    undirected = _make_directed(root)
    with damage_errors("GraphML file"), warnings.catch_warnings(action="ignore"):
        graph = networkx.parse_graphml(ElementTree.tostring(root, "unicode"), force_multigraph=True)
    _check_whole(len(graph), graph.number_of_edges(), root)
    edges = sorted(graph.edges(keys=True, data=True), key=lambda edge: int(edge[2]))
    # igraph and yEd call the nodes n0, n1, ... and keep their names in an attribute.
    is_numbered = all(re.fullmatch(r"n[0-9]+", node) for node in graph)
    defaults, of_nodes = (graph.graph.get(f"{x}_default", {}) for x in ("edge", "node"))
    of_nodes |= {x: defaults[x] for key in shared if (x := key.get("attr.name")) in defaults}
    nodes = {node: of_nodes | data for node, data in graph.nodes(data=True)}
    labels = _labels(nodes, ("name", "label") if is_numbered else (), notes)
    edges = [(source, target, defaults | data) for source, target, _, data in edges]
    return _rows(nodes, labels, edges, undirected, "GraphML", options, notes)


def read_gexf(text: str, options: Options, notes: list[str]) -> Rows:
    """The graph of a GEXF file, with a row for each time of an edge.

    networkx keeps only the last value of a weight that changes, and drops an edge's kind and time.
    """
    root = parse_xml(text, "gexf")
    if (graph := root.find(".//{*}graph")) is None:
        raise ReadError("The GEXF file holds no graph.")
    declared: dict[str | None, dict[str | None, ElementTree.Element]] = {"node": {}, "edge": {}}
    for block in graph.iterfind("{*}attributes"):
        declared.setdefault(block.get("class"), {}).update({x.get("id"): x for x in block})
    nodes: _Nodes = {}
    edges, undirected, first = [], [], _first_time(graph)
    for node in graph.iterfind(".//{*}node"):
        if node.get("id") in nodes or node.get("id") is None:
            raise ReadError(f"The GEXF file has a missing or repeated id of a node: {node.attrib}.")
        nodes[node.get("id")] = _moments(node, declared["node"], ("label",), None)[0]
    for edge in graph.iterfind(".//{*}edge"):
        if None in (ends := (edge.get("source"), edge.get("target"))):
            raise ReadError(f"An edge of the GEXF file lacks its source or target: {edge.attrib}.")
        moments = _moments(edge, declared["edge"], ("weight", "label", "kind"), first)
        edges += [(*ends, moment) for moment in moments]
        undirected += [edge.get("type", graph.get("defaultedgetype")) != "directed"] * len(moments)
        nodes |= {end: {} for end in ends if end not in nodes}
    # Gephi leaves out a weight of 1.
    usual = {"weight": 1} if any("weight" in edge[2] for edge in edges) else {}
    marks = np.array(undirected) if edges else graph.get("defaultedgetype") != "directed"
    edges = [(source, target, usual | data) for source, target, data in edges]
    return _rows(nodes, _labels(nodes, ("label",), notes), edges, marks, "GEXF", options, notes)


def _starts(part: ElementTree.Element) -> list[str]:
    """The times at which an element begins, in any of GEXF's spellings."""
    single = [part.get(key) for key in ("timestamp", "start", "startopen")]
    stamps = re.findall(r"[^<>\[\],\s]+", part.get("timestamps", ""))
    intervals = re.findall(r"[\[(]\s*([^,\s]+)\s*,", part.get("intervals", ""))
    return [x for x in (*single, *stamps, *intervals) if x and "Infinity" not in x]


def _first_time(graph: ElementTree.Element) -> str | None:
    """The time of what has no start: the graph's first, or one step before its first end."""
    ends = [x for part in graph.iter() if (x := part.get("end", part.get("endopen")))]
    cells = pd.Index([*ends, *(x for part in graph.iter() for x in _starts(part))], dtype=object)
    if not len(cells):
        return None
    k = int(np.argmin(values := parse_times(cells, "time").values))
    if k >= len(ends):
        return str(cells[k])
    if (end := number(cells[k])) is not None:
        return cell_text(end - 1)
    return str(values[k] - np.timedelta64(1, "D"))


def _moments(
    element: ElementTree.Element,
    declared: dict[Any, ElementTree.Element],
    own: tuple[str, ...],
    first: str | None,
) -> list[dict[str, object]]:
    """The attributes of a node or an edge at each of its times, or once if the graph has none."""
    starts = [x for part in (element, *element.iterfind("{*}spells/*")) for x in _starts(part)]
    starts = starts or ([first] if first else [])
    defaults = {x.get("title", key): x.findtext("{*}default") for key, x in declared.items()}
    always: dict[str, object] = {key: x for key, x in defaults.items() if x is not None}
    always |= {key: element.get(key) for key in own if key in element.attrib}
    by_time: dict[str, dict[str, object]] = {}
    for part in element.iterfind("{*}attvalues/{*}attvalue"):
        key, has_end = part.get("for", part.get("id", "")), {"end", "endopen"} & {*part.attrib}
        title = "weight" if key == "weight" else declared.get(key, part).get("title", key)
        moments = [by_time.setdefault(x, {}) for x in _starts(part) or starts[: bool(has_end)]]
        for moment in moments or [always]:
            moment[title] = part.get("value")
    times = by_time or {x: {} for x in starts}
    return [
        always | ({} if "time" in always else {"time": x}) | now for x, now in times.items()
    ] or [always]


def read_gml(text: str, options: Options, notes: list[str]) -> Rows:
    """The graph of a GML file."""
    networkx = require("networkx", "Reading GML")
    inside: list[str] = []
    flags, numbers = {}, count()

    def rewrite(token: re.Match[str]) -> str:
        if token["flag"] and inside == ["graph"]:
            flags[token["flag"]] = int(token["on"])
            return ""
        if token["whole"]:
            return token[0] + ".0"  # networkx would read igraph's 2e-05 as 2.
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
    with damage_errors("GML file"):
        graph = networkx.parse_gml(stripped, label=None)
    edges = sorted(graph.edges(data=True), key=lambda edge: edge[-1].pop(_GML_ROW))
    nodes = dict(graph.nodes(data=True))
    return _rows(
        nodes,
        _labels(nodes, ("label", "name"), notes),
        edges,
        not flags.get("directed"),
        "GML",
        options,
        notes,
    )


def _make_directed(root: ElementTree.Element) -> Array | bool:
    """Number the edges of GraphML and make them directed. Returns those that were not."""
    graphs = root.findall(".//{*}graph")
    if not graphs:
        raise ReadError("The GraphML file holds no graph.")
    usual, undirected = graphs[0].get("edgedefault"), []
    graphs[0].set("edgedefault", "directed")
    for position, edge in enumerate(root.iterfind(".//{*}edge")):
        edge.set("id", str(position))
        undirected.append(edge.attrib.pop("directed", usual) not in ("directed", "true", "1"))
    return np.array(undirected) if undirected else usual != "directed"


def _check_whole(n_nodes: int, n_edges: int, root: ElementTree.Element) -> None:
    n, m = (len(root.findall(f".//{{*}}{tag}")) for tag in ("node", "edge"))
    if n_edges != m or n_nodes < n:
        raise ReadError(
            f"The GraphML file has {n:,} nodes and {m:,} edges, but its first graph has "
            f"{n_nodes:,} and {n_edges:,}. It must hold one graph, without nesting or repeated ids."
        )


def _labels(graph: _Nodes, name_keys: tuple[str, ...], notes: list[str]) -> pd.Index:
    if not len(graph):
        raise ReadError("The graph has no nodes.")
    for key in name_keys:
        cells = [trim(cell_text(data.get(key))) for data in graph.values()]
        if not any(cells):
            continue
        named = parse_labels([cell or str(node) for cell, node in zip(cells, graph, strict=True)])
        if named.is_unique:
            notes.append(f"Nodes are labelled by their attribute {key!r}.")
            return named
        repeated = first_few(named[named.duplicated()].unique())
        notes.append(f"Several nodes have the same {key} ({repeated}), so it does not label them.")
    nodes = parse_labels([str(node) for node in graph])
    if not nodes.is_unique:
        raise ReadError(f"Node ids are repeated: {first_few(nodes[nodes.duplicated()])}.")
    return nodes


def _rows(
    graph: _Nodes,
    nodes: pd.Index,
    edges: Sequence[tuple[Hashable, Hashable, Mapping[str, object]]],
    undirected: Array | bool,
    kind: str,
    options: Options,
    notes: list[str],
) -> Rows:
    position = {node: i for i, node in enumerate(graph)}
    source, target = (np.array([position[e[end]] for e in edges], dtype=np.intp) for end in (0, 1))
    attributes = [edge[-1] for edge in edges]
    rows = Rows(nodes, source, target, np.ones(len(edges)), undirected)
    rows = with_attributes(rows, attributes, f"{kind} file", options, notes)
    # networkx and igraph mark the two modes by these attributes.
    for key, sides in (("bipartite", ("0", "1")), ("type", ("false", "true"))):
        marks = [cell_text(data.get(key)).lower() for data in graph.values()]
        if {*marks} <= {*sides} or {*marks} <= {"false", "true"}:
            is_second = np.isin(marks, ("1", "true"))
            if len(edges) and (is_second[source] != is_second[target]).all():
                return across_modes(rows, ~is_second, notes)
    return rows


# --------------------------------------------------------------------------------------------------
# The edge lists that networkx writes: two labels and a dict of attributes on each line.

# The character before the dict is the delimiter.
_LINE = re.compile(r"(?P<ends>.+?)(?P<mark>[\s,;|])(?P<data>\{.*\})")
_NUMPY_SCALAR = re.compile(r"\bnp\.\w+\(([^()]*)\)")
_NOT_A_NUMBER = re.compile(r"(?<=: )nan(?=[,}])")


def read_networkx_list(text: str, options: Options, notes: list[str]) -> Rows:
    """The edges in the order of the lines. The file does not say whether they are directed."""
    cells, edges, hidden = [], [], 0
    parsed: dict[str, dict[str, object]] = {}
    for line, content in enumerate(map(str.strip, lines(text)), 1):
        found = _LINE.fullmatch(content)
        if not content or (options.comments is not False and content[0] == "#"):
            hidden += bool(found)
            continue
        mark = options.delimiter or (found["mark"] if found else " ")
        ends = list(map(trim, found["ends"].split(None if mark == " " else mark))) if found else []
        if not found or len(ends) != 2 or not all(ends):
            raise ReadError(
                f"Line {line} ({content[:60]!r}) is not two labels and a dict of attributes. If "
                "labels hold spaces, have networkx write the file with another delimiter."
            )
        if found["data"] not in parsed:
            parsed[found["data"]] = _attributes(found["data"], line)
        cells += ends
        edges.append(parsed[found["data"]])
    if not edges:
        raise ReadError("The file has no rows, only comments.")
    nodes, position = sorted_nodes(cells)
    rows = Rows(
        nodes,
        position[::2],
        position[1::2],
        np.ones(len(edges)),
        skipped_lines=hidden,
        are_typed=True,
    )
    return with_attributes(rows, edges, "Edge list of networkx", options, notes)


def _attributes(text: str, line: int) -> dict[str, object]:
    try:
        data = ast.literal_eval(_NOT_A_NUMBER.sub("None", _NUMPY_SCALAR.sub(r"\1", text)))
        return {str(key): value for key, value in data.items()}
    except (ValueError, SyntaxError, TypeError, AttributeError, RecursionError, MemoryError):
        raise ReadError(
            f"Line {line}: the attributes {text[:60]!r} are not a dict of plain numbers and text."
        ) from None


# --------------------------------------------------------------------------------------------------
# Edges that carry named attributes, as in graph files and networkx's edge lists.


def with_attributes(
    rows: Rows, edges: Sequence[Mapping[str, object]], kind: str, options: Options, notes: list[str]
) -> Rows:
    """The rows with the signs and times that their attributes give. `kind` names the file."""
    keys = list(dict.fromkeys(key for edge in edges for key in edge))
    if not edges:
        return rows
    # A graph without attributes has one column all the same, which gets no role.
    titles = ["edge id" if key == "id" else key for key in keys or ["id"]]
    cells = [[cell_text(edge.get(key)) for key in keys or ["id"]] for edge in edges]
    for role, name in options.columns.items():
        if name not in keys:
            held = first_few(keys, 10) or "none"
            text = f" is no attribute of the edges, which have {held}."
            raise ReadError(Message(Option(role, name), text))

    def where(row: int) -> str:
        source, target = (show(rows.nodes[end[row]]) for end in (rows.source, rows.target))
        return f"The edge from {source} to {target}"

    table = replace(Table.from_rows(cells, np.arange(len(edges))), place=where)
    roles = assign(titles, table, options, "edge attribute")
    notes.append(f"{kind}: {roles}. {roles.why}")
    return with_values(rows, table, roles, options)
