from decimal import Decimal

import pandas as pd
import pytest

from sbstats.errors import NetworkError
from sbstats.network.signed import SignedNetwork
from sbstats.network.signs import Vocabulary, number


@pytest.mark.parametrize(
    ("text", "value"),
    [("+1", 1), ("−2", -2), ("－１", -1), ("-0,5", -0.5), ("1.234,5", 1234.5), ("1 234", 1234)],
)
def test_numbers_are_read_as_people_write_them(text, value):
    assert number(text) == value


@pytest.mark.parametrize("text", ["", "-", "inf", "nan", "1e999", "1_0", "1,2,3", "1-", "(1)"])
def test_other_text_is_no_number(text):
    assert number(text) is None


@pytest.mark.parametrize(
    "pair",
    [
        "+/-",
        "positive/negative",
        "trust/distrust",
        "like/dislike",
        "activation/repression",
        "Activation/Inhibition",
        "endorsement/criticism",
    ],
)
@pytest.mark.parametrize("dtype", [object, "string", "category"])
def test_a_frame_takes_the_usual_words(pair, dtype):
    signs = pd.Series([*pair.split("/"), "Unknown", "neutral"], dtype=dtype)
    network = SignedNetwork.from_edges({"source": 0, "target": [1, 2, 3, 4], "sign": signs})
    assert network.to_frame()["sign"].tolist() == [1, -1]
    assert (network.report.unknown_rows, network.report.zero_rows) == (1, 1)


@pytest.mark.parametrize("column", [[5, 1], [True, False], [Decimal(5), Decimal(1)], ["5", "1.0"]])
def test_signs_override_values_of_any_type(column):
    frame = pd.DataFrame({"source": 0, "target": [1, 2], "sign": column})
    signs = {False: -1} if column[1] is False else {1: -1}
    assert SignedNetwork.from_edges(frame, signs=signs).to_frame()["sign"].tolist() == [1, -1]


def test_keys_that_differ_only_in_case_keep_their_own_meanings():
    assert Vocabulary({"A": 1, "a": -1}).read(["A", "a"]).value.tolist() == [1, -1]


def test_a_column_of_dates_is_not_taken_for_signs():
    frame = pd.DataFrame({"source": [0], "target": [1], "sign": pd.to_datetime(["2020-01-01"])})
    with pytest.raises(NetworkError, match="known word"):
        SignedNetwork.from_edges(frame)
