import datetime
import io
import sys

import numpy as np
import pandas as pd
import pytest
from scipy import io as scipy_io
from scipy import sparse

from sbstats.errors import DataWarning, OptionError, ReadError, SbstatsError
from sbstats.io.read import read_network

FRAME = pd.DataFrame({"From": ["NA", "007"], "To": ["007", "c"], "Weight": [2.5, -1.0]})
EDGES = {("NA", "007", 1), ("007", "c", -1)}
MATRIX = pd.DataFrame(
    [[np.nan, 1, 0], [0, np.nan, -1], [0, 0, np.nan]], ["NA", "007", "c"], ["NA", "007", "c"]
)


def workbook(**sheets):
    openpyxl = pytest.importorskip("openpyxl")
    book, buffer = openpyxl.Workbook(), io.BytesIO()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(buffer)
    return buffer.getvalue()


@pytest.mark.parametrize("frame", [FRAME, MATRIX], ids=["edges", "matrix"])
@pytest.mark.parametrize(
    ("method", "package"), [("to_excel", "openpyxl"), ("to_parquet", "pyarrow")]
)
def test_workbooks_and_parquet_files_are_read_whole_or_refused(frame, method, package, edges):
    pytest.importorskip(package)
    buffer = io.BytesIO()
    getattr(frame, method)(buffer)
    assert edges(buffer.getvalue()) == EDGES
    with pytest.raises(ReadError, match="truncated"):
        edges(buffer.getvalue()[:-30])


def test_parquet_keeps_large_integers_and_passes_over_nested_columns(edges):
    pytest.importorskip("pyarrow")
    frame = pd.DataFrame({"from": [2**60 + 1], "to": [3], "sign": [-1], "tags": [["a", "b"]]})
    assert edges(frame.to_parquet()) == {(2**60 + 1, 3, -1)}


def test_a_table_anywhere_on_a_sheet_is_found_with_its_row_numbers(edges):
    rows = [["Survey"], [], [None, "from", "to", "sign"], [None, 1.0, 2, "trust"]]
    assert edges(workbook(notes=[["Read me"]], data=rows)) == {(1, 2, 1)}
    with pytest.raises(ReadError, match="Cell D5 has no sign"):
        edges(workbook(data=[*rows, [None, 2, 3]]))


def test_several_edge_lists_in_a_workbook_ask_for_the_sheet(edges):
    first, second = ([["from", "to"], ["a", name]] for name in "bc")
    assert edges(workbook(people=[["id", "age"], ["a", 3]], ties=first)) == {("a", "b", 1)}
    data = workbook(early=first, late=second)
    with pytest.raises(ReadError, match="'early', 'late'.*sheet="):
        edges(data)
    assert edges(data, sheet="late") == edges(data, sheet=2) == {("a", "c", 1)}


@pytest.mark.parametrize(
    ("cell", "message"), [(datetime.datetime(2020, 9, 2), "date .see row 4"), ("#N/A", "Cell A4 ")]
)
def test_a_name_that_a_spreadsheet_has_spoilt_is_refused(cell, message, read, advice):
    data = workbook(data=[["from", "to"], ["a", "b"], ["b", "c"], [cell, "c"]])
    with pytest.raises(ReadError, match=message) as caught:
        read(data)
    assert read(data, **advice(caught.value)).n_nodes == 4


def test_merged_cells_hold_their_value_throughout(read):
    book, file = pytest.importorskip("openpyxl").Workbook(), io.BytesIO()
    rows = ["Spring survey", "Class Pupil Like - Dislike", "- - 1 2 1"]
    rows += [
        "x a b c d",
        "- b a c d",
        "- c a b d",
        "- d a b c",
        "y e f g -",
        "- f e - g",
        "- g e f -",
    ]
    for row in rows:
        book.active.append(
            [None if x == "-" else x for x in row.split(" " if "Sp" not in row else "|")]
        )
    for cells in ("A1:E1", "A2:A3", "B2:B3", "C2:D2", "A4:A7", "A8:A10"):
        book.active.merge_cells(cells)
    book.save(file)
    network = read(file.getvalue())
    assert (network.n_positive, network.n_negative, network.n_pairs) == (13, 5, 18)


def test_old_and_open_workbooks_are_read(edges):
    rows, old, free = (
        [["from", "to", "sign"], ["a", "b", 1], ["b", "c", -1]],
        io.BytesIO(),
        io.BytesIO(),
    )
    book = pytest.importorskip("xlwt").Workbook()
    sheet = book.add_sheet("ties")
    for (i, j), cell in np.ndenumerate(np.array(rows, object)):
        sheet.write(i, j, cell)
    book.save(old)
    pd.DataFrame(rows).to_excel(free, engine="odf", header=False, index=False)
    assert edges(old.getvalue()) == edges(free.getvalue()) == {("a", "b", 1), ("b", "c", -1)}


@pytest.mark.parametrize(
    ("package", "data"), [("networkx", b"graph [ ]"), ("pyarrow.parquet", b"PAR1\x15\x00")]
)
def test_a_missing_package_names_the_extra(package, data, monkeypatch, read):
    monkeypatch.setitem(sys.modules, package, None)
    with pytest.raises(ImportError, match=r"sbstats\[all\]") as caught:
        read(data)
    assert isinstance(caught.value, SbstatsError)


@pytest.mark.parametrize("storage", [np.asarray, sparse.coo_array])
@pytest.mark.parametrize("mirror", [0, 1, -1], ids=["general", "symmetric", "skew"])
def test_matrix_market_agrees_with_scipy_and_keeps_isolated_nodes(storage, mirror, read):
    lower = np.zeros((5, 5))
    lower[1, 0], lower[3, 0], lower[3, 2] = 2.5, -1, 1
    matrix, buffer = lower + mirror * lower.T, io.BytesIO()
    symmetry = ["general", "symmetric", "skew-symmetric"][mirror]
    scipy_io.mmwrite(buffer, storage(matrix), symmetry=symmetry)
    network = read(buffer.getvalue())
    assert network.nodes.tolist() == [1, 2, 3, 4, 5]
    assert np.array_equal(network.to_sparse().toarray(), np.sign(matrix))
    assert network.report.mirrored_rows == (3 if mirror == 1 else 0)


MARKET = "%%MatrixMarket matrix coordinate integer general\n"
PAJEK = '*Network n\n% note\n*Vertices 4\n1 "Ann Lee" 0.1 0.2\n2 Bob\n3 "Cy"\n'


def test_a_matrix_market_pattern_is_all_positive(edges):
    assert edges(MARKET.replace("integer", "pattern") + "3 3 1\n1 2\n") == {(1, 2, 1)}


def test_pajek_reads_every_section_and_keeps_unlisted_vertices(read, edges):
    text = PAJEK + "*Arcs\n1 2 -2 c Red\n2 1 c Blue\n*Edges\n2 3 -1\n*Arcslist\n1 3\n"
    assert read(text).nodes.tolist() == ["Ann Lee", "Bob", "Cy", "4"]
    assert edges(text) == {
        ("Ann Lee", "Bob", -1),
        ("Bob", "Ann Lee", 1),
        ("Bob", "Cy", -1),
        ("Cy", "Bob", -1),
        ("Ann Lee", "Cy", 1),
    }
    assert edges("*vertices 2\n*matrix\n0 -1\n1 0\n") == {(1, 2, -1), (2, 1, 1)}


def test_pajek_vertices_of_one_name_stay_apart(edges):
    with pytest.warns(DataWarning, match="same name"):
        assert edges("*Vertices 2\n1 a\n2 a\n*Arcs\n1 2 1\n") == {(1, 2, 1)}


def test_sif_has_several_targets_lone_nodes_and_names_with_spaces(tmp_path, edges):
    path = tmp_path / "pathway.sif"
    path.write_text("p 53\tactivates\tb\tc\nb\t-1\tc\nalone\n")
    network = read_network(path)
    assert edges(network) == {("p 53", "b", 1), ("p 53", "c", 1), ("b", "c", -1)}
    assert "alone" in network.nodes
    assert edges("1 -1 2\n", format="sif") == {(1, 2, -1)}
    with pytest.raises(OptionError, match="source="):
        read_network(path, source=0)


@pytest.mark.parametrize(
    ("text", "format", "message"),
    [
        (MARKET + "3 3 2\n1 2 1\n", None, "declares 2 entries, but 1"),
        (MARKET + "3 4 1\n1 2 1\n", None, "not square"),
        (MARKET + "3 3 1\n1 4 1\n", None, "Line 3 .*between 1 and 3"),
        (MARKET + "3 3 1\n1 2\n", None, "Line 3 .*no sign"),
        (MARKET + "3 3 1\n1 2 1x\n", None, "Line 3 .*'1x'"),
        (MARKET.replace("integer", "complex"), None, "real values"),
        (PAJEK + "*Arcs\n1 5 1\n", None, "Line 8: '5'"),
        (PAJEK + "*Arcs\n1\n", None, "Line 8 .*short"),
        (PAJEK + "*Matrix\n0 1\n", None, "cut short"),
        (PAJEK + "*Events p\n", None, "Line 7"),
        ("a 1 b\nb 1\n", "sif", "Line 2 .*short"),
        ("a\t1\tb\nb 1 c\n", "sif", "Line 2 .*delimiter="),
        ("a pp b\n", "sif", "Line 1 .*'pp'.*signs="),
    ],
)
def test_a_fault_in_a_graph_file_is_located(text, format, message, read):
    with pytest.raises(ReadError, match=message):
        read(text, format=format)


@pytest.mark.parametrize("writer", ["write_graphml", "write_gml", "write_pajek"])
@pytest.mark.parametrize("kind", ["DiGraph", "Graph"])
def test_what_networkx_writes_reads_back(writer, kind, read, edges):
    networkx = pytest.importorskip("networkx")
    graph, buffer = getattr(networkx, kind)(), io.BytesIO()
    graph.add_nodes_from(["Zoë", "007", "alone"])
    graph.add_edge("Zoë", "007", weight=-2.0)
    getattr(networkx, writer)(graph, buffer)
    network = read(buffer.getvalue())
    assert network.nodes.tolist() == ["Zoë", "007", "alone"]
    reverse = {("007", "Zoë", -1)} if kind == "Graph" else set()
    assert edges(network) == {("Zoë", "007", -1)} | reverse


GRAPHML = """<graphml xmlns="http://graphml.graphdrawing.org/xmlns">
<key id="s" for="edge" attr.name="tie" attr.type="string"><default>trust</default></key>
<key id="v" for="node" attr.name="name" attr.type="string"/>
<graph edgedefault="directed">
<node id="n0"><data key="v">Ann</data></node><node id="n1"><data key="v">Bob</data></node>
<edge source="n0" target="n1"/><edge source="n1" target="n0"><data key="s">distrust</data></edge>
</graph></graphml>"""


def test_graphml_takes_default_values_and_the_names_of_numbered_nodes(edges):
    pytest.importorskip("networkx")
    assert edges(GRAPHML) == edges(GRAPHML, sign="tie") == {("Ann", "Bob", 1), ("Bob", "Ann", -1)}
    with pytest.raises(ReadError, match="no attribute.*'tie'"):
        edges(GRAPHML, sign="weight")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('<?xml version="1.0"?><!DOCTYPE g [<!ENTITY a "aa">]>' + GRAPHML, "declares entities"),
        (GRAPHML[:-30], "cut short"),
        (GRAPHML.replace("</graph>", '</graph><graph><node id="x"/></graph>'), "one graph"),
        ("graph [ node [ id 1 ", "GML"),
    ],
    ids=["entity", "truncated", "two graphs", "GML"],
)
def test_damaged_markup_is_refused(text, message, read):
    pytest.importorskip("networkx")
    with pytest.raises(ReadError, match=message):
        read(text)


def test_gml_without_labels_uses_ids_and_merges_repeated_pairs(read, edges):
    pytest.importorskip("networkx")
    edge = "edge [ source 1 target 2 value -1 ]\n"
    text = f'Creator "x"\ngraph\n[ directed 1 node [ id 1 ] node [ id 2 ] {edge * 2} ]'
    assert edges(text) == {(1, 2, -1)}
    assert read(text).report.repeated_rows == 1
