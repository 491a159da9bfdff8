"""Flags that each change how the other is read."""

import numpy as np
import pandas as pd
import pytest

from tests.classes import school


@pytest.fixture
def pupils(run):
    """Two classes, whose pupils are numbered from 0 in each."""
    rows = school(0, 2, 12).rows
    ends = rows[["source", "target"]] % 12
    ends.assign(sign=rows.sign, room=rows.source // 12).to_csv("rooms.csv", index=False)
    return pd.DataFrame({"id": np.arange(24) % 12, "room": np.arange(24) // 12})


def test_a_table_of_nodes_may_have_a_row_more_but_none_less(run, pupils):
    line = "rank rooms.csv --ids-within room --nodes pupils.csv"
    pupils[1:].to_csv("pupils.csv", index=False)
    assert "no row in --nodes: '0 0'. " in run(line, 1).err
    pupils.loc[24] = 12, 1
    pupils.to_csv("pupils.csv", index=False)
    assert "added without edges: 1" in run(line).err
    assert "name that both files" in run(line.replace("within room", "within 3"), 2).err


def test_signs_add_to_the_words_of_levels(run):
    rows = school(0).rows
    words = np.resize(["poor", "fair", "good", "?"], len(rows))
    rows.assign(sign=words).to_csv("words.csv", index=False)
    line = "rank words.csv --model ordinal --levels poor,fair,good --signs ?=skip --status in"
    assert run(f"{line} --format csv").frame().ratings.sum() == (words != "?").sum()
    without = run(line.replace("?=skip", "?=skip,FAIR=skip") + " --format csv").frame()
    assert without.ratings.sum() == np.isin(words, ["poor", "good"]).sum()
