import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

from sbstats.errors import DataWarning, NetworkError, UnknownNodeError
from sbstats.network.labels import locate
from sbstats.network.signed import SignedNetwork, as_network

from_edges, from_adjacency = SignedNetwork.from_edges, SignedNetwork.from_adjacency
ROWS = [("a", "b", 3), ("b", "c", -2), ("c", "a", 1)]
MATRIX = np.array([[0, 3, 0], [0, 0, -2], [1, 0, 0]])
rows = st.lists(
    st.tuples(st.integers(0, 4), st.integers(0, 4), st.integers(-2, 2)), min_size=1, max_size=30
)


def quietly(*args, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DataWarning)
        return from_edges(*args, **options)


@given(rows, st.sampled_from(["sum", "first", "last"]))
def test_edges_follow_the_rule_for_repeats_and_the_report_adds_up(rows, rule):
    network, values = quietly(rows, duplicates=rule), {}
    for source, target, value in rows:
        if source != target:
            values.setdefault((source, target), []).append(value)
    merged = {p: {"sum": sum(v), "first": v[0], "last": v[-1]}[rule] for p, v in values.items()}
    expected = sorted([*pair, np.sign(value)] for pair, value in merged.items() if value)
    assert network.to_frame().to_numpy().tolist() == expected
    report = network.report
    signed = report.positive_rows + report.negative_rows
    assert len(rows) == report.rows == signed + report.zero_rows
    dropped = report.self_loops + report.repeated_rows + report.cancelled_pairs
    assert network.n_edges == signed - dropped


@given(rows, st.data())
def test_the_order_of_rows_changes_nothing(rows, data):
    assert quietly(data.draw(st.permutations(rows))) == quietly(rows)


def test_conflicting_signs_warn_and_cancel_despite_rounding():
    with pytest.warns(DataWarning, match=r"1, in rows 0, 1, 2"):
        assert from_edges([("a", "b", value) for value in (0.1, 0.2, -0.3)]).n_edges == 0


@pytest.mark.parametrize(
    "labels", [[1, 2, 10], ["1", "10", "2"], [1, 2.5, "a"], [(0, 1), (0, 2), (1, 0)]]
)
def test_labels_keep_their_type_and_are_sorted(labels):
    nodes = from_edges([(labels[2], labels[0], 1), (labels[1], labels[0], 1)]).nodes.tolist()
    assert [(type(node), node) for node in nodes] == [(type(node), node) for node in labels]


def test_given_nodes_keep_their_order_and_a_set_is_sorted():
    assert from_edges(ROWS, nodes=list("zcba")).nodes.tolist() == list("zcba")
    assert from_edges(ROWS, nodes=set("zyxcba")).nodes.tolist() == list("abcxyz")


def test_changing_an_input_or_an_output_leaves_the_network_alone():
    nodes = np.array([7, 8, 9])
    network = from_adjacency(MATRIX, nodes=nodes)
    nodes[0] = 0
    network.to_sparse().data[:] = 0
    degrees = network.degrees()
    degrees.iloc[:] = 9
    assert network == from_adjacency(MATRIX, nodes=[7, 8, 9])
    assert network.degrees().loc[8].tolist() == [0, 1, 1, 0]


def test_every_form_of_a_network_gives_the_same_one():
    network, labels = from_edges(ROWS), list("abc")
    frame = pd.DataFrame(MATRIX, labels, labels)
    assert from_adjacency(MATRIX.tolist(), nodes=labels) == network
    assert from_adjacency(sparse.csr_array(MATRIX), nodes=labels) == network
    assert from_adjacency(frame.loc[::-1], nodes=labels) == network
    assert from_adjacency(network.to_sparse(), nodes=labels) == network
    for data in (frame[labels[::-1]], ROWS, network.to_frame(), network.to_frame().to_dict("list")):
        assert as_network(data) == network
    assert pickle.loads(pickle.dumps(network)) == network != from_edges(ROWS[:2])


def test_networkx_graphs_keep_isolated_nodes_and_undirected_edges_go_both_ways():
    networkx = pytest.importorskip("networkx")
    network = from_edges(ROWS, nodes=list("zabc"))
    assert as_network(network.to_networkx()) == network
    graph = networkx.Graph([(1, 2, {"tie": "no"})])
    both = SignedNetwork.from_networkx(graph, sign="tie", signs={"no": -1})
    assert both == from_edges([(1, 2, -1), (2, 1, -1)])
    with pytest.raises(NetworkError, match="'tie'.*sign="):
        SignedNetwork.from_networkx(graph)


@given(rows, st.integers(0, 2))
def test_trimming_repeats_the_papers_rule_until_nothing_changes(rows, min_degree):
    network = quietly(rows)
    matrix, keep = network.to_sparse().toarray(), np.arange(network.n_nodes)
    for _ in range(network.n_nodes):
        inner = matrix[np.ix_(keep, keep)]
        fine = [(abs(inner).sum(axis) >= min_degree) & (inner.sum(axis) >= 0) for axis in (0, 1)]
        keep = keep[fine[0] & fine[1]]
    if not keep.size:
        with pytest.raises(NetworkError, match="every node"):
            network.trim(min_degree)
        return
    trimmed = network.trim(min_degree)
    assert trimmed == from_adjacency(matrix[np.ix_(keep, keep)], nodes=network.nodes[keep])
    assert trimmed.report.trimmed_edges == network.n_edges - trimmed.n_edges


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: from_edges([]), "no edges"),
        (lambda: from_edges([("a", None, 1)]), "label is missing"),
        (lambda: from_edges([("a", "b", np.nan)]), "Row 0 has no sign.*missing"),
        (lambda: from_edges([("a", "b", "maybe")]), "'maybe'.*signs="),
        (lambda: from_edges({"source": [1], "target": [2], "sign": [np.inf]}), "'inf'"),
        (lambda: from_edges([(["a"], "b", 1)]), "hashable"),
        (lambda: from_edges([("a", "b")]), "3 values"),
        (lambda: from_edges({"target": [2], "sign": [1]}), "no source column"),
        (lambda: from_edges(ROWS, nodes=["a", "b"]), "not in nodes: 'c'"),
        (lambda: from_edges(ROWS, nodes=list("abca")), "repeated: 'a'"),
        (lambda: from_edges(ROWS, nodes=[["a"], ["b"]]), "hashable"),
        (lambda: from_edges(ROWS * 2, duplicates="error"), "more than once"),
        (lambda: from_adjacency(np.ones((2, 3))), "square"),
        (lambda: from_adjacency([[0, np.nan], [1, 0]]), r"missing.*\(0, 1\)"),
        (lambda: from_adjacency(MATRIX, nodes=[1, 2]), "2 labels"),
        (lambda: from_adjacency(pd.DataFrame(MATRIX, list("abc"), list("abd"))), "columns: 'd'"),
        (lambda: as_network("edges.csv"), "read_network"),
    ],
)
def test_bad_input_gets_an_error_that_names_the_cause(build, message):
    with pytest.raises(NetworkError, match=message):
        build()


def test_an_unknown_label_is_offered_its_near_match():
    assert locate(pd.Index([5, 7]), [7, 5]).tolist() == [1, 0]
    with pytest.raises(UnknownNodeError, match="Did you mean 7\\? That label is a number"):
        locate(pd.Index([5, 7]), ["7"])
    with pytest.raises(UnknownNodeError, match="Did you mean 'Gregory'"):
        locate(pd.Index(["Basil", "Gregory"]), ["Gregor"])
