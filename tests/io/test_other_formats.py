"""Pajek projects, graph files, Stata, NumPy, and formats that are only named."""

import gzip
import io
import pickle
import zipfile

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

from sbstats.errors import ReadError

CYCLE = {("a", "b", 1), ("b", "c", -1), ("c", "a", 1)}
VERTICES = '*Vertices 3\n1 "a"\n2 "b"\n3 "c"\n'
CLUB = f"*Network club\n{VERTICES}*Arcs\n1 2 1\n2 3 -1\n3 1 1\n"
PARTITION = "*Partition team\n*Vertices 3\n1\n1\n2\n"


def saved(write, *arguments, **options):
    buffer = io.BytesIO()
    write(buffer, *arguments, **options)
    return buffer.getvalue()


@pytest.mark.parametrize(
    "text", [CLUB + PARTITION, PARTITION + CLUB + "*Vector age\n*Vertices 3\n9.5\n8\n7\n"]
)
def test_the_other_objects_of_a_pajek_project_are_named_and_left(text, read, edges):
    assert edges(text) == CYCLE
    assert "'*Partition team'" in read(text).report.notes[-1]


def test_a_network_of_a_project_is_chosen_as_the_error_says(edges, advice):
    text = CLUB + PARTITION + f"*Network year two\n{VERTICES}*Arcs\n1 2 -1\n"
    with pytest.raises(ReadError, match="2 networks: 'club', 'year two'") as caught:
        edges(text)
    assert edges(text, **advice(caught.value)) == CYCLE
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        archive.writestr("school.paj", text)
    assert edges(buffer.getvalue(), member="year two") == edges(text, member=1) == {("a", "b", -1)}


def test_pajek_relations_are_chosen_or_joined_as_the_error_says(edges, advice):
    text = VERTICES + '*Arcs :1 "likes"\n1 2\n3 1\n*Arcs :2 "dislikes"\n2 3\n'
    with pytest.raises(ReadError, match="relations: 'likes', 'dislikes'") as caught:
        edges(text)
    ways_out = advice(caught.value)
    assert edges(text, signs=ways_out["signs"]) == CYCLE
    assert edges(text, member=ways_out["member"]) == CYCLE - {("b", "c", -1)}


@pytest.mark.parametrize(
    ("section", "directed", "n_pairs"),
    [
        ("*Edges\n1 3 1\n1 4 -1\n5 2 -1\n", False, 6),
        ("*Arcs\n1 3 1\n1 4 -1\n2 5 -1\n", True, 6),
        ("*Arcs\n1 3 1\n1 4 -1\n2 5 -1\n3 1 1\n", True, 12),
        ("*Matrix\n1 -1 0\n0 0 -1\n", True, 6),
    ],
)
def test_two_modes_in_pajek_are_observed_only_across(section, directed, n_pairs, read, edges):
    network = read("*Vertices 5 2\n" + section)
    assert (network.directed, network.n_pairs) == (directed, n_pairs)
    assert {(1, 3, 1), (1, 4, -1), (2, 5, -1)} <= edges(network)


def graphml(edges, keys='<key id="s" for="edge" attr.name="sign" attr.type="int"/>', about=""):
    nodes = "".join(f'<node id="{i}"/>' for i in (1, 2, 3))
    namespace = "http://graphml.graphdrawing.org/xmlns"
    return f'<graphml xmlns="{namespace}">{keys}<graph {about}>{nodes}{edges}</graph></graphml>'


def gexf(edges, about="", version="http://gexf.net/1.3"):
    nodes = "".join(f'<node id="{i}"/>' for i in (1, 2, 3))
    graph = f"<graph {about}><nodes>{nodes}</nodes><edges>{edges}</edges></graph>"
    return f'<?xml version="1.0"?>\n<gexf xmlns="{version}">{graph}</gexf>'


def signed(source, target, sign, about=""):
    return f'<edge source="{source}" target="{target}" {about}><data key="s">{sign}</data></edge>'


GML = "graph [ {} node [ id 1 ] node [ id 2 ] node [ id 3 ]\n{} ]"
DOWNWARDS = "edge [ source 2 target 1 sign 1 ] edge [ source 3 target 2 sign -1 ]"


@pytest.mark.parametrize(
    "text",
    [
        GML.format("", DOWNWARDS),
        GML.format('comment "directed 1 [" directed 0', DOWNWARDS),
        graphml(signed(2, 1, 1) + signed(3, 2, -1), about='edgedefault="undirected"'),
        gexf('<edge source="2" target="1"/><edge source="3" target="2" weight="-2"/>'),
    ],
    ids=["GML", "marked GML", "GraphML", "GEXF"],
)
def test_directed_keeps_the_direction_that_an_undirected_graph_was_written_in(text, read, edges):
    pytest.importorskip("networkx")
    assert not read(text).directed
    assert edges(text, directed=True) == {(2, 1, 1), (3, 2, -1)}


def test_the_edges_of_a_graph_keep_their_order_and_their_own_direction(read, edges):
    pytest.importorskip("networkx")
    later = GML.format("", "edge [ source 2 target 1 sign -1 ] edge [ source 1 target 2 sign 0 ]")
    assert read(later, duplicates="last").n_edges == 0
    mixed = graphml(
        signed(2, 1, 1, 'directed="false"') + signed(3, 2, -1), about='edgedefault="directed"'
    )
    assert edges(mixed) == {(2, 1, 1), (1, 2, 1), (3, 2, -1)}


@pytest.mark.parametrize("scope", ['for="all"', 'for="edge"', ""])
def test_the_default_of_a_graphml_key_holds_whatever_the_key_is_for(scope, edges):
    pytest.importorskip("networkx")
    key = f'<key id="s" {scope} attr.name="sign" attr.type="int"><default>-1</default></key>'
    text = graphml('<edge source="1" target="2"/>' + signed(2, 3, 1), key, 'edgedefault="directed"')
    assert edges(text) == {(1, 2, -1), (2, 3, 1)}


@pytest.mark.parametrize("writer", ["write_gexf", "write_graphml", "write_gml", "write_edgelist"])
def test_signs_and_times_that_networkx_writes_read_back(writer, read, edges):
    networkx = pytest.importorskip("networkx")
    graph, buffer = networkx.DiGraph(), io.BytesIO()
    for wave, (source, target, sign) in enumerate(sorted(CYCLE), 1):
        graph.add_edge(source, target, sign=sign, wave=wave, colour="dark red")
    getattr(networkx, writer)(graph, buffer)
    network = read(buffer.getvalue())
    assert edges(network) == CYCLE
    assert network.ratings["time"].tolist() == [1, 2, 3]


def test_two_modes_that_networkx_marked_are_observed_only_across(read):
    networkx = pytest.importorskip("networkx")
    buffer = io.BytesIO()
    networkx.write_gexf(networkx.complete_bipartite_graph(2, 3), buffer)
    assert read(buffer.getvalue()).n_pairs == 6


def test_a_networkx_edge_list_may_have_any_delimiter_and_numpy_numbers(edges):
    text = "a,b,{'weight': np.float64(2.0)}\nb,c,{'weight': -1, 'x': nan}\nc,a,{'weight': 1}\n"
    assert edges(text) == CYCLE
    assert edges("1 2 {}\n2 3 {}\n") == {(1, 2, 1), (2, 3, 1)}
    with pytest.raises(ReadError, match="Line 2: the attributes"):
        edges("a b {'weight': 1}\nb c {'weight': print(1)}\n")


@pytest.mark.parametrize("version", [114, 118])
def test_stata_is_read_with_its_value_labels_and_dates(version, read, edges):
    frame = pd.DataFrame(sorted(CYCLE), columns=["source", "target", "sign"])
    frame["target"] = pd.Categorical(frame["target"], ["c", "b", "a"])
    frame["date"] = pd.to_datetime(["2020-01-02"] * 3)
    data = saved(frame.to_stata, version=version, convert_dates={"date": "td"})
    assert edges(data) == CYCLE
    assert set(read(data).ratings["time"]) == {pd.Timestamp("2020-01-02")}
    with pytest.raises(ReadError, match="Stata file is truncated"):
        read(data[:150])


MATRIX = np.array([[0, 2, 0, 0], [0, 0, -1, 0], [1, 0, 0, 0], [0, 0, 0, 0]])


@pytest.mark.parametrize(
    "data",
    [
        saved(sparse.save_npz, sparse.csr_array(MATRIX)),
        saved(sparse.save_npz, sparse.coo_matrix(MATRIX), compressed=False),
        saved(np.save, MATRIX),
        saved(np.savez, ties=MATRIX),
    ],
    ids=["csr", "coo", "npy", "dense npz"],
)
def test_numpy_and_scipy_matrices_are_read(data, read):
    assert np.array_equal(read(data).to_sparse().toarray(), np.sign(MATRIX))


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (saved(np.save, MATRIX[:3]), "must be square"),
        (saved(np.save, np.array([[None]])), "Object arrays"),
        (saved(np.savez, one=MATRIX, two=MATRIX), "2 arrays.*member='one'"),
        (
            saved(np.savez, format="csr", shape=[2, 2], data=[1], indices=[99], indptr=[0, 1, 1]),
            "damaged",
        ),
    ],
    ids=["oblong", "objects", "several", "index"],
)
def test_a_numpy_file_without_one_square_matrix_is_refused(data, message, read):
    with pytest.raises(ReadError, match=message):
        read(data)


def test_matrix_market_may_be_unsigned(edges):
    text = "%%MatrixMarket matrix coordinate unsigned-integer general\n2 2 1\n1 2 3\n"
    assert edges(text) == {(1, 2, 1)}


def test_formulas_without_a_stored_value_are_refused_unless_they_stand_aside(edges):
    openpyxl = pytest.importorskip("openpyxl")

    def workbook(*rows):
        book = openpyxl.Workbook()
        for row in rows:
            book.active.append(row)
        return saved(book.save)

    header = ["from", "to", "sign", "twice"]
    with pytest.raises(ReadError, match="Cell C2 has no sign"):
        edges(workbook(header, ["a", "b", "=1-2", 2]))
    with pytest.raises(ReadError, match="2 has no target"):
        edges(workbook(header, ["a", "=A2", 1]))
    assert edges(workbook(header, ["a", "b", -1, "=2*C2"])) == {("a", "b", -1)}


@pytest.mark.parametrize(
    ("data", "message"),
    [
        ("digraph g {\na -> b [sign=1];\n}\n", "Export it"),
        ('// made by hand\nstrict graph "x y"\n{ a -- b }', "Export it"),
        (b"$FL2@(#) IBM SPSS STATISTICS\0", "SPSS file is truncated"),
        (gzip.compress(b"RDX3\nX\n\0\0\0\3", mtime=0), "Export it"),
        (gzip.compress(b"X\n\0\0\0\3\0\4", mtime=0), "Export it"),
        (b"MATLAB 5.0 MAT-file, Platform\0", "Export it"),
        (pickle.dumps({"a": 1}), "no text"),
        ("SRC:a\nTGT:b\nTXT:a good one\n\nSRC:b\nTGT:c\nTXT:no\n", "no table of edges"),
        ("p sp 3 2\na 1 2 1\na 2 3 -1\n", "Export it"),
        ("*Node data\nID\na\n*Tie data\nfrom to sign\na b 1\n", "Export it"),
        ('<?xml version="1.0"?>\n<DynamicNetwork/>', "Export it"),
    ],
)
def test_a_known_format_that_is_not_read_is_refused(data, message, read):
    if message.startswith("SPSS"):
        pytest.importorskip("pyreadstat")
    with pytest.raises(ReadError, match=message):
        read(data)
