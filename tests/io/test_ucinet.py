import pytest

from sbstats.errors import DataWarning, LimitError, ReadError

EDGES = {("Al", "Bo", 1), ("Al", "Cy D", -1), ("Bo", "Al", 1), ("Cy D", "Bo", -1)}
LABELS = 'labels:\nAl,Bo,"Cy D"\n'
MATRIX = "0 1 -1\n1 0 0\n0 -1 0\n"
WRITTEN = {
    "full matrix": "DL\nN=3\nFORMAT = FULLMATRIX DIAGONAL PRESENT\n"
    f'LABELS:\nAl\nBo\n"Cy D"\nDATA:\n{MATRIX}',
    "default format": f"dl n = 3\n{LABELS}data:\n{MATRIX}".replace("\n", "\r\n"),
    "rows that wrap": f"dl n 3, format=fm {LABELS}data: 0,1\n-1,1,0,0,0\n-1,0",
    "no diagonal": f"dl n=3 diagonal = absent\n{LABELS}data:\n1 -1\n1 0\n0 -1\n",
    "as UCINET exports": f"DL\nNR=3, NC=3\nROW {LABELS}COLUMN {LABELS}DATA:\n{MATRIX}",
    "embedded": 'dl n=3 labels embedded\ndata:\nAl Bo "Cy D"\nAl 0 1 -1\n"Cy D" 0 -1 0\nBO 1 0 0\n',
    "row labels embedded": 'dl n=3 row labels embedded data:\nAl 0 1 -1\nBo 1 0 0\n"Cy D" 0 -1 0',
    "edge list": f"dl n=3 format=edgelist1\n{LABELS}data:\n1 2\n1 3 -1\n2 1 2.5\n3 2 -1\n",
    "edge list with labels": "dl n=3 format=el1\nlabels embedded:\ndata:\n"
    "Al Bo 1\nAl 'Cy D' -1\nBo Al\n\"Cy D\" Bo -1\n",
}


@pytest.mark.parametrize("way", WRITTEN)
def test_every_layout_gives_the_same_network(way, read, edges):
    assert edges(WRITTEN[way]) == EDGES
    assert read(WRITTEN[way]).nodes.tolist() == ["Al", "Bo", "Cy D"]


def test_declared_nodes_stay_without_edges(read):
    text = "DL\nN=4\nFORMAT=EDGELIST1\nLABELS:\nann\nbob\ncy\ndi\nDATA:\n1 2 1\n2 3 -1\n3 1 1\n"
    assert read(text).nodes.tolist() == ["ann", "bob", "cy", "di"]
    with pytest.warns(DataWarning, match="declares 3 nodes, but 2"):
        assert read("dl n=3 format=el1 labels embedded data:\na b -1\n").n_nodes == 3


@pytest.mark.parametrize(
    ("format", "data"), [("nodelist1", "1 2 3\n3 1\n"), ("nodelist1b", "2 2 3\n0\n1 1\n")]
)
def test_a_node_list_is_all_positive(format, data, edges):
    assert edges(f"dl n=3 format={format}\ndata:\n{data}") == {(1, 2, 1), (1, 3, 1), (3, 1, 1)}


@pytest.mark.parametrize(
    "half", ["lowerhalf data:\n0\n1 0\n0 -1 0", "upperhalf diagonal absent data:\n1 0\n-1"]
)
def test_half_a_matrix_is_undirected(half, read, edges):
    network = read(f"dl n=3 format={half}")
    assert not network.directed
    assert edges(network) == {(1, 2, 1), (2, 1, 1), (2, 3, -1), (3, 2, -1)}


@pytest.mark.parametrize(
    "data",
    [
        "data:\n0 1 0\n0 0 1\n0 0 0\n0 0 0\n0 0 0\n2 0 0\n",
        "format=edgelist1 data:\n1 2\n2 3\n!\n3 1 2\n",
    ],
)
def test_several_matrices_are_chosen_or_joined_as_the_error_says(data, edges, advice):
    text = f"dl n=3 nm=2\nmatrix labels:\nliking,disliking\n{data}"
    with pytest.raises(ReadError, match="2 matrices: 'liking', 'disliking'") as caught:
        edges(text)
    ways_out, liking = advice(caught.value), {(1, 2, 1), (2, 3, 1)}
    assert edges(text, member=ways_out["member"]) == liking
    assert edges(text, member=1) == edges(text, member="DISLIKING") == {(3, 1, 1)}
    assert edges(text, signs=ways_out["signs"]) == liking | {(3, 1, -1)}


@pytest.mark.parametrize(
    "data",
    [
        "row labels: a b col labels: x y z data:\n1 0 -1\n0 1 0\n",
        "format=edgelist2 labels embedded data:\na x 1\nb y 1\na z -1\n",
    ],
)
def test_two_modes_are_observed_only_across(data, read, edges):
    network = read(f"dl nr=2 nc=3 {data}")
    assert edges(network) == {("a", "x", 1), ("b", "y", 1), ("a", "z", -1)}
    assert network.n_pairs == 6


@pytest.mark.parametrize("missing", ["NA", "1E38", "."])
def test_a_missing_cell_can_be_unobserved(missing, read):
    text = f"dl n=2 data:\n{missing} {missing}\n-1 0\n"
    with pytest.raises(ReadError, match="Line 2 has no sign"):
        read(text)
    assert read(text, missing="unobserved").n_pairs == 1


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("dl n=3\ndata:\n0 1 0\n1 0 0\n", "9 values.*6 follow"),
        ("dl n=2 format=el1\ndata:\n1 2\n1 3\n", "Line 4: '3' is not a node number"),
        ("dl n=2 format=el1 labels embedded\ndata:\na b\nb c\n", "Line 4: 'c' is one label more"),
        ("dl n=2 labels: a b c data: 0 1 1 0", "declares 2 labels, but lists 3"),
        ("dl n=2 format=blockmatrix data: rows 1", "'blockmatrix' is not read"),
        ("dl n=2 datafile other.txt", "no line DATA"),
        ("dl n=2 format=el1 data:\n1 2\n!\n2 1\n", "Line 4 begins one matrix more"),
    ],
)
def test_a_fault_is_named(text, message, read):
    with pytest.raises(ReadError, match=message):
        read(text)


def test_a_node_called_dl_is_no_header(edges):
    assert edges("DL,N,1\nN,AA,-1\n") == {("DL", "N", 1), ("N", "AA", -1)}


@pytest.mark.parametrize(
    "header",
    [
        "dl n=2\nlabels:\nJo Ng\nAl Oz\n",
        'dl n=2\nrow labels:\n"Jo Ng"\n"Al Oz"\ncolumn labels:\n"Jo Ng"\n"Al Oz"\n'
        'level labels:\n"talk"\n',
    ],
)
def test_labels_on_lines_of_their_own(header, edges):
    assert edges(header + "data:\n0 2\n-1 0\n") == {("Jo Ng", "Al Oz", 1), ("Al Oz", "Jo Ng", -1)}


def test_each_matrix_may_have_its_own_line_of_data(edges):
    assert edges("dl n=2 nm=2\ndata:\n0 1\n0 0\ndata:\n0 0\n-1 0\n", member=1) == {(2, 1, -1)}


def test_a_square_matrix_may_have_two_modes(read):
    network = read("dl nr=2 nc=2\nlabels embedded\ndata:\nu v\np 1 -1\nq 1 1\n")
    assert (network.n_nodes, network.n_pairs, network.n_negative) == (4, 4, 1)


@pytest.mark.parametrize(
    ("sizes", "cause"),
    [("nr=9000000 nc=8000000", "declares 17,000,000"), ("n=2 nm=900000000", "NM")],
)
def test_huge_sizes_are_refused_by_name(sizes, cause, read):
    with pytest.raises((LimitError, ReadError), match=cause):
        read(f"dl {sizes} format=edgelist2\ndata:\n1 2 1\n")
