import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sbstats._facade import inner
from sbstats.errors import DataWarning, NetworkError, OptionError, UnknownNodeError
from sbstats.network.assemble import Rows, from_rows
from sbstats.network.signed import SignedNetwork
from sbstats.network.subnetworks import on_nodes
from sbstats.numerics.pairs import ObservedPairs, either_way

from_edges, from_adjacency = SignedNetwork.from_edges, SignedNetwork.from_adjacency
N = 6
OFF_DIAGONAL = ~np.eye(N, dtype=bool)
node = st.integers(0, N - 1)
some_nodes = st.none() | st.lists(node, min_size=1, unique=True)
some_pairs = st.none() | st.lists(st.tuples(node, node), max_size=40)
groups = st.lists(st.integers(0, 1), min_size=N, max_size=N)
roles = st.lists(st.integers(-1, 2), min_size=N, max_size=N).map(np.array)


def mask_of(observed):
    return observed.contains(*np.indices((observed.n, observed.n)))


def listed(pairs):
    mask = np.zeros((N, N), dtype=bool)
    for pair in pairs:
        mask[pair] = True
    return mask


def undirected(matrix):
    source, target = np.nonzero(np.triu(matrix, 1))
    rows = Rows(pd.RangeIndex(len(matrix)), source, target, matrix[source, target], True)
    return SignedNetwork(from_rows(rows))


@given(some_nodes, some_nodes, st.none() | groups, some_pairs, some_pairs, st.booleans())
def test_conditions_combine_as_masks_do(senders, receivers, within, pairs, exclude, directed):
    matrix = np.random.default_rng(0).integers(-1, 2, (N, N))
    network = from_adjacency(matrix) if directed else undirected(matrix)
    both = (lambda mask: mask) if directed else (lambda mask: mask | mask.T)
    sends, receives = (np.isin(range(N), side or range(N)) for side in (senders, receivers))
    mask = both(np.outer(sends, receives)) & OFF_DIAGONAL
    mask &= True if within is None else np.equal.outer(within, within)
    mask &= True if pairs is None else both(listed(pairs))
    mask &= ~both(listed(exclude or []))
    conditions = {"senders": senders, "receivers": receivers, "pairs": pairs, "exclude": exclude}
    conditions["within"] = within and dict(enumerate(within))
    if not mask.any():
        with pytest.raises(NetworkError, match="No observed pair"):
            network.restrict(**conditions)
        return
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        restricted = network.restrict(**conditions)
    assert np.array_equal(mask_of(inner(restricted).observed), mask)
    assert np.array_equal(restricted.to_sparse().toarray(), network.to_sparse().toarray() * mask)
    assert restricted.n_pairs == mask.sum() // (1 if directed else 2)
    assert restricted.report.outside_edges == network.n_edges - restricted.n_edges
    assert len(caught) == (restricted.n_edges < network.n_edges)
    assert (restricted == network) == (mask.sum() == N * (N - 1))


@given(roles, roles, st.lists(st.integers(0, N * N - 1), max_size=8), st.booleans())
def test_a_pair_is_observed_without_direction_if_either_direction_is(sends, receives, out, alike):
    if alike:
        receives = np.where((sends >= 0) & (receives >= 0), sends, receives)
    observed = ObservedPairs.everything(N).within(sends, receives).without(np.array(out, int))
    mask = mask_of(observed)
    assert np.array_equal(mask_of(either_way(observed)), mask | mask.T)


def test_large_restrictions_list_no_pairs():
    n = 200_000
    network = from_edges(
        {"source": np.arange(0, n, 2), "target": np.arange(1, n, 2), "sign": 1}, two_mode=False
    )
    two_modes = network.restrict(senders="active", receivers="active")
    assert two_modes.n_pairs == SignedNetwork(inner(two_modes).undirected()).n_pairs == n * n // 4
    classes = network.restrict(within=pd.Series(np.arange(n) // 50_000), exclude=[(1, 0)])
    assert classes.n_pairs == n * 49_999 - 1


def test_restrictions_add_up_and_keep_the_groups():
    network = from_edges([("a", "b", 1), ("c", "d", -1)], nodes=list("abcde"))
    within = dict(zip("edcba", "yyyxx", strict=True))
    twice = network.restrict(within=within).restrict(senders="active")
    assert twice == network.restrict(within=within, senders=["a", "c"])
    assert inner(twice).groups.tolist() == list("xxyyy")
    assert repr(twice).endswith("3 of 20 pairs observed>")


def test_dropping_a_rating_of_zero_is_warned_about():
    network = from_edges([("a", "b", 2), ("b", "a", 0)])
    with pytest.warns(DataWarning, match=r"Ratings.*1 pair, from 'b'"):
        assert len(network.restrict(senders=["a"]).ratings) == 1


@pytest.mark.parametrize(
    ("conditions", "error", "message"),
    [
        ({"senders": ["z"]}, UnknownNodeError, "'z' is not a node"),
        ({"senders": [True, False]}, OptionError, "labels, not True and False"),
        ({"within": [1, 2]}, OptionError, "Series or a dict"),
        ({"within": {"a": 1}}, NetworkError, "no group for 'b'"),
        ({"within": {"a": 1, "b": None}}, NetworkError, "no group for 'b'"),
        ({"pairs": ["ab"]}, OptionError, "source and target"),
    ],
)
def test_a_bad_condition_is_named(conditions, error, message):
    with pytest.raises(error, match=message):
        from_edges([("a", "b", 1)]).restrict(**conditions)


def test_missing_values_are_an_error_or_no_edge_or_not_observed():
    matrix = np.array([[np.nan, 1, -1], [np.nan, np.nan, np.nan], [1, 0, 0]])
    rows = [(i, j, matrix[i, j]) for i in range(3) for j in range(3) if i != j]
    plain = from_adjacency(np.nan_to_num(matrix))
    for build, data in ((from_adjacency, matrix), (from_edges, rows)):
        with pytest.raises(NetworkError, match="missing='unobserved'"):
            build(data)
        skipped = build(data, missing="skip")
        assert skipped == plain and "count as no edge: 2." in str(skipped.report)
        assert build(data, missing="unobserved") == plain.restrict(senders=[0, 2]) != plain


def test_a_pair_with_a_blank_row_and_a_filled_one_is_observed():
    assert from_edges([(1, 2, None), (1, 2, 0), (2, 1, 1)], missing="unobserved").n_pairs == 2


def test_trimming_spares_a_role_that_was_not_observed():
    matrix = np.ones((5, 5))
    matrix[:, 4], matrix[0] = -1, np.nan
    trimmed = from_adjacency(matrix, missing="unobserved").trim(2)
    assert trimmed.nodes.tolist() == [0, 1, 2, 3]
    assert trimmed.n_pairs == trimmed.n_edges == 9


def test_a_list_of_ties_is_mirrored_and_a_mix_is_warned_about():
    once = inner(from_edges([(0, 1, 2), (1, 2, -1)]))
    ties = once.undirected()
    assert SignedNetwork(ties) == from_edges([(0, 1, 1), (1, 0, 1), (1, 2, -1), (2, 1, -1)])
    assert (once.is_symmetric, ties.is_symmetric, ties.directed) == (False, True, False)
    assert ties.edge_ratings().value.tolist() == [2, 2, -1, -1]
    with pytest.warns(DataWarning, match=r"1 of 3 edges are not answered \(1 pair, from 1\)"):
        assert len(inner(from_edges([(0, 1, 1), (1, 0, 1), (1, 2, 1)])).undirected().edges) == 4
    with pytest.raises(NetworkError, match=r"1 pair, from 1.*directed=True"):
        inner(from_edges([(0, 1, -1), (1, 0, 1)])).undirected()


def test_neither_a_cycle_nor_unequal_ratings_are_symmetric():
    assert inner(from_edges([(0, 1, 2), (1, 0, 2)])).is_symmetric
    assert not inner(from_edges([(0, 1, 2), (1, 0, 3)])).is_symmetric
    assert not inner(from_edges([(0, 1, 1), (1, 2, 1), (2, 0, 1)])).is_symmetric


def test_a_tie_that_is_listed_both_ways_is_taken_once():
    rows = Rows(pd.RangeIndex(2), np.array([0, 1]), np.array([1, 0]), np.array([3.0, 3.0]), True)
    network = SignedNetwork(from_rows(rows, "error"))
    assert network.ratings["rating"].tolist() == [3, 3]
    assert (network.n_edges, network.n_pairs, network.report.changes()) == (2, 1, [])


def test_an_undirected_matrix_observes_a_tie_if_either_cell_is_filled():
    source, target = np.array([[0, 0, 2, 1], [1, 2, 0, 2]])
    value = np.array([np.nan, np.nan, np.nan, 1])
    rows = Rows(pd.RangeIndex(3), source, target, value, True, from_matrix=True)
    observed = from_rows(rows, missing="unobserved").observed
    assert np.argwhere(np.triu(mask_of(observed))).tolist() == [[0, 1], [1, 2]]


def test_added_nodes_get_the_roles_that_all_others_have():
    rows, order = [("b", "a", 2, 1), ("c", "d", -1, 2)], pd.Index(list("zcdab"))
    network, expected = (from_edges(rows, time="t", nodes=nodes) for nodes in (None, order))
    assert SignedNetwork(on_nodes(inner(network), order)).waves() == expected.waves()
    conditions = {"senders": ["b", "c"], "exclude": [("b", "d")]}
    wider = SignedNetwork(on_nodes(inner(network.restrict(**conditions)), order))
    assert wider == expected.restrict(**conditions)
    assert "not observed as senders: 1" in str(wider.report)
