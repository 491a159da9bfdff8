import io

import numpy as np
import pytest

from sbstats.errors import ReadError
from sbstats.io.nodes import read_node_table


def table(text, **options):
    return read_node_table(io.BytesIO(text.encode("utf-16")), **options)


def test_labels_stay_as_typed_and_numbers_become_numeric():
    frame = table("People\nwho;team;age;n;zip\nNA;red;1,5;1;01\n007; blue ;NA;2;02\n'=a;;−3;3;10\n")
    assert frame.index.tolist() == ["NA", "007", "=a"]
    np.testing.assert_array_equal(frame["age"], [1.5, np.nan, -3])
    assert frame["n"].dtype == np.int64
    assert frame["zip"].tolist() == ["01", "02", "10"]
    assert frame["team"].fillna("none").tolist() == ["red", "blue", "none"]


@pytest.mark.parametrize(
    "text", ["age,ID\n30,7\n40,8\n", ",node,age\n1,7,30\n2,8,40\n", '"age"\n"7" 30\n"8" 40\n']
)
def test_the_column_of_labels_is_found(text):
    assert table(text).to_dict() == {"age": {7: 30, 8: 40}}


def test_a_single_column_may_hold_spaces():
    assert table("name\nAnn Lee\nBob Ray\n").index.tolist() == ["Ann Lee", "Bob Ray"]


def test_the_column_of_labels_can_be_named():
    assert table("id,name\n1,Ann\n", label="name").to_dict() == {"id": {"Ann": 1}}


def test_a_thousands_mark_is_told_by_the_rest_of_the_column_or_stays_text():
    assert table('id,x\na,"1,200"\nb,2.5\n')["x"].tolist() == [1200, 2.5]
    assert table("id;x\na;1.200\nb;2,5\n")["x"].tolist() == [1200, 2.5]
    assert table("id;x\na;1,200\nb;2\n")["x"].tolist() == ["1,200", "2"]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("id,x\n", "at least one row"),
        ("id,x\na,1\na,2\n", "Line 3 .*repeats"),
        ("id,x\na,1\n,2\n", "Line 3 .*no node label"),
        ("id,x\na,1\nb,2,3\n", "Line 3 .*more cells"),
        ("id,x,x\na,1,2\n", "several columns 'x'"),
    ],
)
def test_a_fault_is_located(text, message):
    with pytest.raises(ReadError, match=message):
        table(text)


def test_a_last_row_of_totals_is_no_node():
    assert table("node,age\n1,3\n2,4\nTotal,7\n").index.tolist() == [1, 2]
