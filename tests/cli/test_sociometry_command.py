"""``sbstats sociometry``, from a survey's export."""

from pathlib import Path

import pandas as pd
import pytest
from numpy.testing import assert_allclose

import sbstats as sb
from tests.classes import LABELS, school

COMMAND = "sociometry survey.csv --within class"


@pytest.fixture
def expected(run):
    data = school(0, 2, 14)
    names = {k: f"pupil {k:02}" for k in range(28)} | {0: "=1+1"}
    ends = {end: data.rows[end].map(names) for end in ("source", "target")}
    rows = data.rows.assign(**ends, **{"class": (data.rows.source // 14).map({0: "5a", 1: "5b"})})
    rows.to_csv("survey.csv", index=False)
    return sb.SociometricModel(data.network).fit().status_groups().rename(index=names)


def test_every_format_holds_the_same_groups(run, expected):
    table = run(f"{COMMAND} --format csv --show-choices")
    assert "'=1+1" in table.out and "Confidential" in table.err
    frame = table.frame().rename(index={"'=1+1": "=1+1"}).loc[expected.index]
    assert list(frame) == list(expected) and frame.label.tolist() == expected.label.tolist()
    assert_allclose(frame[LABELS], expected[LABELS], atol=0.03)
    pupils = pd.DataFrame(run(f"{COMMAND} --format json").json()["pupils"]).set_index("node")
    assert_allclose(pupils.loc[frame.index, LABELS], frame[LABELS])
    text = run(COMMAND).out
    assert "Class 5b: 14 pupils" in text and "too close to call" in text and "no diagnosis" in text
    assert "tabular" in run(f"{COMMAND} --format latex").out


def test_the_page_names_choices_only_when_asked(run, expected):
    run(f"{COMMAND} --output page.html --plot 5a.png --group 5a")
    assert Path("page.html").read_text("utf-8").count("pupil 03") == 1 and Path("5a.png").exists()
    assert run(f"{COMMAND} --format html --show-choices").out.count("pupil 03") > 2


def test_misuse_is_refused_and_nothing_is_written(run, expected):
    assert "--output report.html" in run(f"{COMMAND} --show-choices", 2).err
    assert "needs --plot" in run(f"{COMMAND} --group 5a", 2).err
    assert "--group one of '5a', '5b'" in run(f"{COMMAND} --output a.html --plot a.png", 1).err
    assert not Path("a.html").exists()
    assert "Class 5a" in run("sociometry survey.csv").out
    assert "classes with --within" in run("sociometry survey.csv --no-within").out
