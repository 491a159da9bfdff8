import numpy as np
import pandas as pd
import pytest

from sbstats.errors import NetworkError, ReadError
from sbstats.network.signed import SignedNetwork

SHEET = pd.DataFrame(
    {"pupil": [1, 2, 3], "like1": [2, 4, None], "like2": [3, None, None], "foe": [4, 1, None]}
)
EDGES = [[1, 2, 1], [1, 3, 1], [1, 4, -1], [2, 1, -1], [2, 4, 1]]


def build(sheet=SHEET, **options):
    columns = {"node": "pupil", "positive": ["like1", "like2"], "negative": "foe"}
    return SignedNetwork.from_nominations(sheet, **columns | options)


def test_those_without_a_row_or_a_name_in_it_are_absent():
    network = build()
    assert "name nobody: 1 (3). They count as absent" in str(network.report)
    assert network.nodes.dtype == np.int64
    assert network.to_frame().to_numpy().tolist() == EDGES
    assert network == build(missing="unobserved")
    assert network == SignedNetwork.from_edges(list(map(tuple, EDGES))).restrict(senders=[1, 2])


def test_an_empty_row_can_mean_that_nobody_was_chosen():
    assert build(missing="skip").n_pairs == 3 * 3
    assert build(missing="skip", nodes=[5, 4, 3, 2, 1]).n_pairs == 3 * 4


def test_a_name_like_a_respondents_is_refused():
    sheet = {"pupil": ["Gregory", "Basil"], "like1": ["Basil", "Gregori"], "like2": "", "foe": "NA"}
    with pytest.raises(ReadError, match="'Gregori' may be another spelling of 'Gregory'"):
        build(sheet)
    assert build(sheet, accept="spellings").n_nodes == 3


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"missing": "error"}, "name nobody"),
        ({"node": "name"}, "no column 'name'"),
        ({"negative": ["like1"]}, "one role"),
        ({"positive": [], "negative": []}, "positive="),
        ({"nodes": [1, 2, 3]}, "not in nodes: 4"),
        ({"sheet": SHEET.assign(pupil=[1, 1, 2])}, "several rows: 1"),
        ({"sheet": SHEET.assign(pupil=[1, None, 2])}, "missing in rows 1"),
    ],
)
def test_a_bad_sheet_is_named(options, message):
    with pytest.raises(NetworkError, match=message):
        build(**options)
