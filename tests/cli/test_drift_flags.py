"""--drift, --at, and the change between two files."""

import numpy as np
import pytest

import sbstats as sb
from tests.markets import drifting, falling, trades, waves

DRIFT = "--model ordinal --drift"


@pytest.fixture
def rows(run):
    rows = drifting(0, waves(4, 12), pair=1, speeds=(0.4, 0.9, 0.3)).rows
    rows.to_csv("all.csv", index=False)
    return rows


def test_rank_compare_and_change_give_the_numbers_of_python(run, rows):
    results = sb.OrdinalRatingModel(rows, drift=True).fit()
    ranked = run(f"rank all.csv {DRIFT} --at 1 --format csv")
    np.testing.assert_allclose(ranked.frame().estimate, results.ranking(at=1).estimate)
    assert ranked.remarks() == []
    compared = run(f"compare all.csv 0 {DRIFT} --at 1 --format json").json()
    assert compared["fit"]["drift"]["at"] == "1" and len(compared["fit"]["drift"]["speeds"]) == 3
    change = run(f"change all.csv 0 3 {DRIFT} --format json").json()
    assert [x["z"] for x in change["changes"]] == pytest.approx(
        results.change(0, 3).frame.z.tolist()
    )
    assert change["common"]["se"] == pytest.approx(results.change(0, 3).common.se)
    assert "Common level (se)" in run(f"change all.csv 0 3 {DRIFT} --plot change.png").out


def test_two_files_are_two_waves(run, rows):
    for name, time in {"spring.csv": 0, "autumn.csv": 3}.items():
        rows[rows.time == time].drop(columns="time").to_csv(name, index=False)
    two, one = (
        run(f"change {x} --model ordinal --format csv")
        for x in ("spring.csv autumn.csv", "all.csv 0 3")
    )
    assert two.out == one.out and "read: autumn.csv: " in two.err
    assert "the second input" in run("change spring.csv autumn.csv --output autumn.csv", 2).err


@pytest.mark.parametrize(
    ("line", "status", "text"),
    [
        ("rank all.csv --model beta --drift", 2, "does not apply to --model beta"),
        ("rank all.csv --no-drift --at 1", 2, "--at needs a model with drift"),
        ("rank net.csv --model hurdle --drift", 1, "--drift needs the time of each rating"),
        (f"rank all.csv {DRIFT} --wave 1", 1, "several times"),
        (f"rank all.csv {DRIFT} --at May", 1, "no clear time"),
        ("change all.csv 2", 2, "no file '2'"),
        ("change all.csv all.csv", 2, "the same"),
        (f"change all.csv net.csv {DRIFT}", 2, "in one file"),
    ],
)
def test_misuse_is_named(run, rows, line, status, text):
    assert text in run(line, status).err


def test_a_market_is_ranked_by_its_chances_unless_drift_is_off(run):
    falling(0, traders=30, each=20)[0].to_csv("market.csv", index=False)
    line = "rank market.csv --model hurdle --format json"
    plain, constant = (run(line + flag).json() for flag in ("", " --no-drift"))
    assert (plain["which"], constant["which"]) == ("sign", "status")
    assert "drift" in plain["fit"] and "drift" not in constant["fit"]
    assert all(0 < row["estimate"] < 1 for row in plain["ranking"])


def test_check_advises_drift_where_there_is_some(run, rows, monkeypatch):
    assert "all.csv --drift" in run("check all.csv").out
    # A large network gets fewer simulations and folds, which have no say on drift.
    monkeypatch.setattr("sbstats.evaluation.check.evidence.LARGE", 10)
    for speed, is_advised in ((1.2, True), (0, False)):
        drifting(0, trades(0, 2000, 80, 5), cuts=[-1], speeds=(0, speed, 0)).rows.to_csv(
            "m.csv", index=False
        )
        text = " ".join(run("check m.csv").out.split())
        assert ("in-statuses drift" in text) == is_advised == ("show no drift" not in text)


def test_a_lone_time_names_the_flag_that_confirms_it(run, rows):
    rows.loc[5, "time"] = 300
    rows.to_csv("slip.csv", index=False)
    assert "(line 7)" in (said := run(f"rank slip.csv {DRIFT}", 1).err)
    assert "--accept lone_time" in said
    assert run(f"rank slip.csv {DRIFT} --accept lone_time --format json").json()["fit"]["drift"]
