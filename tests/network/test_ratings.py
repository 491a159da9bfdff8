from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from sbstats._facade import inner
from sbstats.errors import NetworkError, ReadError
from sbstats.network import convert
from sbstats.network.assemble import from_rows
from sbstats.network.contents import NetworkData
from sbstats.network.signed import SignedNetwork, as_network
from sbstats.stored import archive

from_edges = SignedNetwork.from_edges
ROWS = [("b", "a", 4, 2), ("a", "a", 1, 1), ("a", "b", 0, 1), ("b", "a", 2, 1), ("c", "a", -3, 3)]


def test_ratings_keep_zeros_repeats_and_times_but_no_self_loops():
    ratings = from_edges(ROWS, time="when").ratings
    assert list(ratings.columns) == ["source", "target", "rating", "time"]
    assert list(ratings.itertuples(index=False, name=None)) == [ROWS[0], *ROWS[2:]]


def test_signs_alone_are_not_stored_twice():
    network = from_edges([("b", "a", "trust"), ("a", "b", "distrust"), ("a", "a", "trust")])
    assert inner(network).stored is None
    assert network.ratings.to_numpy().tolist() == [["a", "b", -1], ["b", "a", 1]]


def test_changing_the_input_or_the_ratings_leaves_the_network_alone():
    frame = pd.DataFrame({"source": [1], "target": [2], "sign": [2.0], "wave": [1]})
    network = from_edges(frame)
    ratings = network.ratings
    frame.iloc[0, 2:] = ratings.iloc[0, 2:] = 9
    assert network.ratings.iloc[0].tolist() == [1, 2, 2, 1]


def test_each_edge_finds_its_row_of_the_table():
    rows = convert.edge_rows(ROWS, "source", "target", "sign", None, time="when")
    assert from_rows(rows, keep_rows=True).edge_ratings().row.tolist() == [0, 4]
    first = from_rows(rows, "first", keep_rows=True)
    assert first.edge_ratings().row.tolist() == [3, 4]
    assert first.distinct_ratings().row.tolist() == [2, 3, 4]
    with pytest.raises(NetworkError, match=r"1 pair, from 'b'.*duplicates='last'"):
        from_rows(rows).distinct_ratings()


def test_the_last_row_goes_by_time():
    frame = pd.DataFrame({"source": "a", "target": "b", "sign": [0, 1], "date": [2021, 2020]})
    assert from_edges(frame, duplicates="last", time=False).n_edges == 1
    assert from_edges(frame, duplicates="last").n_edges == 0
    with pytest.raises(NetworkError, match="more than once.*waves"):
        from_edges(frame, duplicates="error")


def test_edges_follow_from_other_ratings_and_ratings_from_kept_edges():
    data = inner(from_edges(ROWS, time="when"))
    turned = data.with_ratings(replace(data.ratings(), value=-data.ratings().value))
    assert turned.edges.sign.tolist() == [-1, 1]
    kept = SignedNetwork(data.keep_edges(np.array([False, True])))
    assert kept.ratings.to_numpy().tolist() == [list(ROWS[2]), list(ROWS[4])]
    assert len(data.without_edges().ratings()) == 0


def test_ordered_words_count_in_the_order_of_their_levels():
    frame = pd.DataFrame({"source": 0, "target": [1, 2, 3], "rating": ["good", "poor", "fair"]})
    network = as_network(frame, levels=["poor", "fair", "good"])
    assert network.ratings["rating"].tolist() == [3, 1, 2]
    assert inner(network).ratings().words.tolist() == ["good", "poor", "fair"]


@pytest.mark.parametrize(
    "times",
    [
        [1, 2, 2],
        ["2020-01-31", "2020-02-01", "2020-02-01"],
        pd.to_datetime(["2020-01-31", "2020-02-01", "2020-02-01"]).tz_localize("Asia/Tokyo"),
        pd.Categorical(["pre", "post", "post"], ["pre", "post"], ordered=True),
    ],
)
def test_everything_returns_from_plain_data(times):
    frame = pd.DataFrame({"source": [(0, 1), "b", "b"], "target": ["b", (0, 1), 3], "wave": times})
    frame["sign"] = ["good", None, "bad"]
    network = from_edges(frame, signs={"good": 2, "bad": -1}, missing="unobserved")
    network = network.restrict(exclude=[(3, "b")])
    again = SignedNetwork(NetworkData.restore(archive.unpack(archive.pack(inner(network).state()))))
    assert (again, again.report, again.waves()) == (network, network.report, network.waves())
    assert list(again.waves()) == list(network.waves())
    pd.testing.assert_frame_equal(again.ratings, network.ratings)


@pytest.mark.parametrize(
    "labels",
    [
        (1, "1"),
        ("1", "1.0"),
        ("100000", "1e+05"),
        ("Ann", "ann"),
        ("a", "a "),
        ("a b", "a\xa0b"),
        ("PA.", "PA"),
    ],
)
def test_labels_that_look_alike_are_refused(labels):
    with pytest.raises(ReadError, match="another spelling"):
        from_edges([(*labels, 1)])
    assert from_edges([(*labels, 1)], accept="spellings").n_nodes == 2


def test_long_numbers_that_differ_do_not_look_alike():
    assert from_edges([("0" + "1" * 40, "0" + "1" * 39 + "2", 1), ("1.0", "10", 1)]).n_nodes == 4


def test_a_notebook_shows_labels_as_text():
    sheet = {"pupil": ["a"], "like": ["<b>"]}
    page = SignedNetwork.from_nominations(sheet, node="pupil", positive="like")._repr_html_()
    assert "&lt;b&gt;" in page and "2 nodes" in page
