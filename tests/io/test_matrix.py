import io

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sbstats.errors import ReadError
from sbstats.io.read import read_network
from sbstats.network.signed import SignedNetwork

CLEAN = ",b,a,c\nb,0,1,-1\na,1,0,0\nc,0,-1,0\n"
EDGES = {("b", "a", 1), ("b", "c", -1), ("a", "b", 1), ("c", "a", -1)}
SAVED = {
    "clean": CLEAN,
    "named corner": "from/to" + CLEAN,
    "no corner": '"b" "a" "c"\n"b" NA 1 -1\n"a" 1 NA 0\n"c" 0 -1 NA\n',
    "dashes on the diagonal": ";b;a;c\nb;-;0,5;-1\na;1;–;0\nc;0;-1;-\n",
    "empty diagonal": "\tb\ta\tc\nb\t\t1\t-1\na\t1\t\t0\nc\t0\t-1\t\n",
    "columns in another order": ",a,c,b\nb,1,-1,NA\na,NA,0,1\nc,-1,NA,0\n",
    "columns in capitals": CLEAN.replace(",b,a,c", ",B,A,C"),
    "labels on the right": "b,a,c,\n0,1,-1,b\n1,0,0,a\n0,-1,0,c\n",
    "only column labels": "b,a,c\n0,1,-1\n1,0,0\n0,-1,0\n",
    "only row labels": "b,0,1,-1\na,1,0,0\nc,0,-1,0\n",
    "row numbers": ",b,a,c\n1,0,1,-1\n2,1,0,0\n3,0,-1,0\n",
    "title": "Who likes whom,,,\n,Receiver,,\n" + CLEAN,
    "words": ",b,a,c\nb,0,trust,distrust\na,like,0,0\nc,0,dislike,0\n",
    "plus and minus": ",b,a,c\nb,-,+,-\na,+,-,0\nc,0,-,-\n",
}


@pytest.mark.parametrize("way", SAVED)
def test_a_matrix_as_people_save_it_gives_the_same_network_in_row_order(way, read, edges):
    assert edges(SAVED[way]) == EDGES
    assert read(SAVED[way]).nodes.tolist() == ["b", "a", "c"]


def test_column_names_that_r_has_altered_are_matched_to_the_rows(edges):
    text = ",Ann.Lee,X7,c\nAnn Lee,0,1,0\n7,0,0,-1\nc,0,0,0\n"
    assert edges(text) == {("Ann Lee", "7", 1), ("7", "c", -1)}
    assert edges(",V1,V2,V3\n1,0,1,0\n2,0,0,-1\n3,0,0,0\n") == {(1, 2, 1), (2, 3, -1)}


@given(st.data(), st.integers(3, 7), st.sampled_from(["0", "NA", ""]), st.sampled_from(",\t;"))
def test_any_matrix_that_pandas_writes_reads_back(data, n, diagonal, delimiter):
    cells = data.draw(st.lists(st.sampled_from([-1, 0, 1]), min_size=n * n, max_size=n * n))
    matrix = np.reshape(cells, (n, n)).astype(float)
    np.fill_diagonal(matrix, np.nan)
    labels = data.draw(st.sampled_from([None, list(range(n)), list("gfedcba")[:n]]))
    frame, has_labels = pd.DataFrame(matrix, labels, labels), labels is not None
    text = frame.to_csv(
        sep=delimiter, na_rep=diagonal, index=has_labels, header=has_labels, float_format="%d"
    )
    assert read_network(io.StringIO(text)) == SignedNetwork.from_adjacency(frame)


def test_a_square_table_of_numbers_is_read_by_what_it_can_be(edges):
    assert edges("1 2 1\n2 3 -1\n3 1 1\n") == {(1, 2, 1), (2, 3, -1), (3, 1, 1)}
    both = "0 1 1\n1 0 -1\n2 1 0\n"
    with pytest.raises(ReadError, match="Line 1 .*format='matrix' or format='edgelist'"):
        edges(both)
    assert edges(both, format="edgelist") == {(0, 1, 1), (1, 0, -1)}
    assert len(edges(both, format="matrix")) == 6


def test_a_value_on_the_diagonal_is_counted_as_a_self_loop(read):
    assert read(CLEAN.replace("b,0,", "b,1,")).report.self_loops == 1


@pytest.mark.parametrize(
    ("cell", "options"),
    [
        ("NA", {"missing": "unobserved"}),
        ("", {"missing": "unobserved"}),
        ("-", {"signs": {"-": 0}}),
    ],
)
def test_a_gap_off_the_diagonal_is_an_error_until_it_is_explained(cell, options, edges):
    text = CLEAN.replace("a,1,0,0", f"a,1,0,{cell}")
    with pytest.raises(ReadError, match=f"Line 3, column 'c'.*{next(iter(options))}="):
        edges(text)
    assert edges(text, **options) == EDGES


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (CLEAN + "d,1,0,-1\n", "Only on rows: 'd'"),
        (CLEAN.removesuffix("c,0,-1,0\n"), "only on columns: 'c'"),
        (CLEAN + "c,0,0,0\n", "repeated in the rows"),
        ("0 1 -1 0\n1 0 0 1\n-1 0 0 1\n", "not square"),
    ],
)
def test_a_matrix_that_is_not_square_is_refused(text, message, read):
    with pytest.raises(ReadError, match=message):
        read(text)


def test_a_damaged_matrix_that_passes_for_an_edge_list_is_refused(read):
    with pytest.raises(ReadError, match="format='matrix'"):
        read("oops,1,-1,0\n1,0,0,1\n-1,0,0,1\n0,1,1,0\n")


TOTALS = ",b,a,c,Total\nb,0,1,-1,0\na,1,0,0,1\nc,0,-1,0,-1\nTotal,1,0,-1,0\n"


@pytest.mark.parametrize(
    "text",
    [
        TOTALS,
        TOTALS.replace("c,Total", "c,Given").replace("\nTotal", "\nReceived").replace(",", ";"),
        CLEAN + "Sum,1,0,-1\n",
        ",All,b,a,c\nb,0,0,1,-1\na,1,1,0,0\nc,-1,0,-1,0\n",
        "b,a,c,Total\n0,1,-1,0\n1,0,0,1\n0,-1,0,-1\n1,0,-1,0\n",
        "b,0,1,-1,0\na,1,0,0,1\nc,0,-1,0,-1\nTotal,1,0,-1,0\n",
    ],
)
def test_totals_are_no_node(text, read, edges):
    assert edges(text) == EDGES
    assert any("Left out as totals" in note for note in read(text).report.notes)


@pytest.mark.parametrize(
    "text",
    [
        ",a,b,c,Razem\na,0,1,1,2\nb,1,0,-1,0\nc,1,1,0,2\nRazem,2,2,0,4\n",
        ",a,b,c,Mean\na,0,1,1,0.67\nb,1,0,-1,0\nc,1,1,0,0.67\nMean,0.67,0.67,0,0.44\n",
    ],
)
def test_a_margin_is_told_by_its_sums_or_its_name_alone(text, read):
    assert read(text).nodes.tolist() == ["a", "b", "c"]


def test_a_node_called_total_stays_once_it_is_accepted(read):
    assert (
        read(",BP,Eni,Total\nBP,0,1,-1\nEni,1,0,-1\nTotal,-1,1,0\n", accept="spellings").n_edges
        == 6
    )


@pytest.mark.parametrize(
    "text",
    ["C,A,B,name\n-1,1,0,b\n0,0,1,a\n0,-1,0,c\n", "c;who;a;b\n-1;b;1;0\n0;a;0;1\n0;c;-1;0\n"],
)
def test_the_labels_of_the_rows_may_be_in_any_column(text, edges):
    assert edges(text) == EDGES


@pytest.mark.parametrize("row", ["c,,,\n", "c\n", "c,NA,NA,NA\n", ""])
@pytest.mark.filterwarnings("ignore:Columns without a row")
def test_a_blank_or_absent_row_can_be_unobserved(row, read, edges):
    text = CLEAN.replace("c,0,-1,0\n", row)
    with pytest.raises(ReadError, match="missing='unobserved'"):
        read(text)
    network = read(text, missing="unobserved")
    assert (edges(network), network.n_pairs) == (EDGES - {("c", "a", -1)}, 4)


def test_rows_and_columns_of_different_nodes_are_two_modes(read, edges):
    text = ",fig,play,nut\nAl,1,-1,0\nBo,-1,0,1\n"
    expected = {("Al", "fig", 1), ("Al", "play", -1), ("Bo", "fig", -1), ("Bo", "nut", 1)}
    assert (edges(text), read(text).n_pairs) == (expected, 6)
    with pytest.raises(ReadError, match="transpose=False"):
        read("who" + text)
    assert edges("who" + text, transpose=False) == expected


def test_the_zeros_between_negative_and_positive_ratings_are_ratings(read):
    text = ",a,b,c\na,,2,0\nb,0,,-1\nc,1,0,\n"
    assert read(text).ratings["rating"].tolist() == [2, 0, 0, -1, 1, 0]
    assert read(text.replace("-1", "3")).ratings["rating"].tolist() == [2, 3, 1]
    half = read("dl n=3 format=lowerhalf\ndata:\n0\n2 0\n0 -1 0\n")
    assert sorted(half.ratings["rating"]) == [-1, -1, 0, 0, 2, 2]


@pytest.mark.parametrize(
    "text",
    [
        "11,0,1,-1,0\n18,0,0,1,0\n15,0,0,0,0\n12,0,0,0,0\n",
        "11,18,15,12\n0,1,-1,0\n0,0,1,0\n" + "0,0,0,0\n" * 2,
    ],
    ids=["beside", "above"],
)
def test_numbers_may_label_one_side_of_a_matrix(text, edges):
    assert edges(text) == {(11, 18, 1), (11, 15, -1), (18, 15, 1)}


def test_a_margin_of_means_is_named(read):
    text = ";a;b;c;Average mark\na;;1;-1;0\nb;2;;2;2\nc;-1;1;;0\nAverage mark;0.5;1;0.5;\n"
    with pytest.raises(ReadError, match="'Average mark' may be a node or a margin"):
        read(text)


def test_a_column_of_remarks_is_left_out(edges):
    text = ",a,b,c,remarks\na,0,1,0,\nb,0,0,-1,came late\nc,1,0,0,\n"
    assert edges(text) == {("a", "b", 1), ("b", "c", -1), ("c", "a", 1)}
