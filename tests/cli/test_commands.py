import gzip
import io
import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import sbstats as sb
from tests import examples
from tests.studies import round_robins

BETA, HURDLE = sb.SignedBetaModel, sb.SignedHurdleModel


def assert_same(frame, expected):
    assert_frame_equal(frame, expected, check_dtype=False, check_index_type=False, rtol=1e-9)


def test_rank_prints_the_summary_and_nothing_else(run, fit):
    outcome = run("rank net.csv --model beta --top 10")
    assert outcome.out == fit.summary(top=10).as_text().split("\n\nNotes:")[0] + "\n"
    assert not outcome.remarks()


@pytest.mark.parametrize("line", ["rank odd.csv", "compare odd.csv a", "check odd.csv"])
def test_one_line_says_how_the_file_was_read(run, line):
    Path("odd.csv").write_text("weight;to;from\n1;a;b\n-2;b;c\n3;c;a\n1;a;c\n")
    first = run(line).err.splitlines()[0]
    assert first.startswith("read: ") and "source is 'from', target is 'to'" in first
    assert first.endswith("Rows: 4 (3 positive, 1 negative).")


def test_a_dash_reads_what_simulate_writes(run, monkeypatch):
    monkeypatch.setattr("sys.stdin", io.StringIO(run("simulate --seed 0").out))
    expected = BETA(sb.datasets.paper_design(rng=0).network).fit().ranking()
    assert_same(run("rank - --format csv").frame(), expected)


@pytest.mark.parametrize(
    ("flags", "fitted"),
    [
        ("--method firth", lambda net: BETA(net).fit(method="firth")),
        ("--cov-type exact", lambda net: BETA(net).fit(cov_type="exact")),
        ("--kappa common", lambda net: BETA(net, kappa="common").fit()),
        ("--kappa 0.3", lambda net: BETA(net, kappa=0.3).fit()),
        (
            "--kappa threshold --kappa-xi 0.03 --kappa-low 0.01",
            lambda net: BETA(net, kappa=sb.ThresholdKappa(xi=0.03, low=0.01)).fit(),
        ),
        ("--reference 3", lambda net: BETA(net, reference=3).fit()),
        ("--trim 8", lambda net: BETA(net.trim(8)).fit()),
        ("--model hurdle", lambda net: HURDLE(net).fit()),
    ],
)
def test_model_flags_give_the_fit_of_the_library(run, network, flags, fitted):
    expected = fitted(network)
    found = run(f"rank net.csv {flags} --status out --alpha 0.1 --format json").json()
    table = pd.DataFrame(found["ranking"]).set_index("node")
    assert_same(table, expected.ranking("out", alpha=0.1))
    assert found["fit"]["reference"] == expected.model.reference
    assert (found["fit"]["method"], found["fit"]["llf"]) == (expected.method, expected.llf)


def test_a_status_in_text_shows_that_ranking_alone(run, network):
    out = run("rank net.csv --model hurdle --status popularity --top 1").out
    best = HURDLE(network).fit().ranking("popularity")
    assert out.count("Highest") == 1 and "Highest popularity: 1 of 40" in out
    start = [str(best.index[0]), "1", f"{best['estimate'].iloc[0]:.3f}"]
    assert start in [line.split()[:3] for line in out.splitlines()]


@pytest.mark.parametrize("choice", ["", "marginal"])
def test_rank_intervals_are_the_librarys_and_name_their_method(run, fit, choice):
    line = f"rank net.csv --top 5 --seed 3 --rank-intervals {choice}"
    expected = fit.rank_intervals(simultaneous=not choice, rng=3).head(5)
    outcome = run(f"{line} --format csv")
    np.testing.assert_array_equal(outcome.frame()[expected.columns], expected)
    about = f"95% {choice or 'simultaneous'}, by step-down"
    assert about in outcome.err and about in run(line).out


def test_compare_takes_integer_nodes_before_and_after_flags(run, fit):
    expected = fit.compare(3, [9, 4], status="out", method="holm", alternative="larger")
    line = "compare net.csv 3 9 --status out 4 --adjust holm --alternative larger"
    assert run(line).out == f"{expected.summary()}\n"
    assert_same(run(f"{line} --format csv").frame(), expected.frame)
    found = run(f"{line} --format json").json()
    assert found["node"] == 3
    assert [(row["node"], row["ci_high"]) for row in found["comparisons"]] == [(9, None), (4, None)]


def test_top_shortens_a_comparison_but_not_its_family(run, fit):
    expected = fit.compare(3).frame
    assert_same(run("compare net.csv 3 --format csv").frame(), expected)
    shown = run("compare net.csv 3 --format csv --top 4").frame()
    assert_same(shown, expected.nsmallest(4, "difference"))


def test_an_unknown_node_is_refused_before_the_fit(run, monkeypatch):
    monkeypatch.delattr("sbstats.cli.commands.fitting.fit")
    assert "'400' is not a node" in run("compare net.csv 3 400", status=1).err


def test_labels_stay_text_in_csv_json_and_arguments(run, network):
    labels = ["=1+1", "007", "-x", *(f"n{k}" for k in range(37))]
    sb.write_network(sb.SignedNetwork.from_adjacency(network.to_sparse(), nodes=labels), "odd.csv")
    assert {"'=1+1", "007", "'-x"} < set(run("rank odd.csv --format csv").frame().index)
    found = run("compare --format json -- odd.csv 007 -x =1+1").json()
    assert [found["node"], *(row["node"] for row in found["comparisons"])] == ["007", "-x", "=1+1"]


@pytest.fixture
def people(run):
    table = pd.DataFrame({"team": list("abc") * 14}, pd.RangeIndex(42, name="node"))[::-1]
    table.to_csv("people.csv")
    return table


def test_people_without_edges_are_nodes_as_in_from_formula(run, network, people):
    expected = BETA.from_formula("sign ~ same(team)", network.to_frame(), nodes=people).fit()
    outcome = run("rank net.csv --nodes people.csv --formula 'sign ~ same(team)' --format json")
    found = outcome.json()
    assert_same(pd.DataFrame(found["ranking"]).set_index("node"), expected.ranking())
    (term,) = found["fit"]["coefficients"]
    assert term["estimate"] == pytest.approx(expected.params["same(team)"])
    assert term["se"] == pytest.approx(expected.bse["same(team)"])
    assert "added without edges: 2" in outcome.err


def test_trimming_leaves_people_without_edges_out(run, network, people):
    line = "rank net.csv --nodes people.csv --formula 'sign ~ same(team)' --format csv --trim 8"
    expected = BETA.from_formula("sign ~ same(team)", network.trim(8), nodes=people).fit()
    assert_same(run(line).frame(), expected.ranking())


def test_a_text_label_among_the_people_makes_all_labels_text(run, people):
    people.rename(index={41: "Zoe"}).to_csv("people.csv")
    found = run("rank net.csv --nodes people.csv --format json").json()
    assert {row["node"] for row in found["ranking"]} == {"Zoe", *map(str, range(41))}


def test_a_node_without_a_row_is_named(run, people):
    people.drop(7).to_csv("people.csv")
    assert "no row in --nodes: 7." in run("rank net.csv --nodes people.csv", status=1).err


@pytest.mark.parametrize(
    ("content", "flags", "signs"),
    [
        ("a,b,yes\nb,c,no\nc,a,?\n", "--signs yes=1,no=-1 --signs ?=skip --header no", (1, 1)),
        ("x,y,z\n-1,a,b\n-1,b,c\n", "--source y --target 2 --sign 0", (0, 2)),
        ("a,b,-1\nb,c,-1\n", "--no-sign", (2, 0)),
        ("a,b,5\na,b,-1\n", "--duplicates last", (0, 1)),
        ("a,b,1\nb,c,\n", "--missing skip", (1, 0)),
        ("a,b,1\nb,c,-1\n", "--directed no", (2, 2)),
        ("a:b:1\n#b:c:-1\n", "--delimiter : --no-comments", (1, 1)),
        ("a activation b c\n", "--input-format sif", (2, 0)),
    ],
)
def test_reading_flags_reach_the_reader(run, content, flags, signs):
    Path("edges.txt").write_text(content)
    found = run(f"describe edges.txt {flags} --format json").json()["network"]
    assert (found["n_positive"], found["n_negative"]) == signs


def test_what_was_dropped_is_describes_result_and_ranks_note(run):
    with open("net.csv", "a") as file:
        file.write("1,1,1\n")
    described = run("describe net.csv")
    assert str(sb.read_network("net.csv").report) in described.out and not described.err
    assert run("describe net.csv --format csv").frame()["value"]["self_loops"] == "1"
    dropped, chosen = run("rank net.csv --format csv").remarks()
    assert dropped == "note: Self-ratings, kept apart: 1." and "beta-model, because" in chosen


def test_simulate_reports_a_seed_that_draws_the_same_network(run):
    first = run("simulate --n-nodes 20 --kappa 0.3")
    seed = int(first.err.split()[-1].rstrip("."))
    run(f"simulate --n-nodes 20 --kappa 0.3 --seed {seed} --output again.csv.gz")
    assert gzip.decompress(Path("again.csv.gz").read_bytes()).decode() == first.out
    assert sb.read_network("again.csv.gz") == sb.datasets.paper_design(20, 0.3, rng=seed).network


def test_the_sparse_design_has_the_mean_degree_asked_for(run):
    run("simulate --n-nodes 5000 --mean-degree 6 --seed 0 --output sparse.csv")
    drawn = sb.read_network("sparse.csv")
    assert drawn.n_nodes == 5000
    assert (drawn.n_edges, drawn.n_negative) == pytest.approx((30_000, 3000), rel=0.05)


def test_a_warning_is_given_once_on_the_screen_and_kept_in_a_file(run):
    matrix = examples.sparse(300, seed=0).to_sparse().toarray()
    matrix[100:130, 7] = -1
    sb.write_network(sb.SignedNetwork.from_adjacency(matrix), "odd.csv")
    outcome = run("rank odd.csv --model beta")
    assert (outcome.out + outcome.err).count("Misfit") == 1 and "standard error" in outcome.out
    assert "Misfit" in run("rank odd.csv --model beta --output out.txt").err
    assert "Misfit" in Path("out.txt").read_text()


@pytest.mark.parametrize("flags", ["--nodes people.csv", ""])
def test_rank_by_groups_is_the_librarys(run, network, flags):
    edges = network.to_frame().query("source % 2 == target % 2")
    edges.assign(room=edges["source"] % 2).to_csv("rooms.csv", index=False)
    room = pd.Series(np.arange(40) % 2, name="room").rename_axis("node")
    room.to_csv("people.csv")
    found = run(f"rank rooms.csv --model hurdle --by room --format csv {flags}").frame()
    wanted = sb.SignedHurdleModel(edges).fit().ranking(by=room)
    assert list(found) == list(wanted) and np.allclose(found, wanted)


def test_compare_takes_a_list_and_a_least_number_of_edges(run, fit):
    found = run("compare net.csv 0 --among 1,2,3,4,5,6 --min-edges 12 --format csv").frame()
    wanted = fit.compare(0, among=range(1, 7), min_edges=12).frame
    assert 0 < len(found) < 6 and np.allclose(found["pvalue_adj"], wanted["pvalue_adj"])


def test_the_command_that_check_advises_runs_with_the_same_reading(run):
    first = run("check net.csv --trim 3 --jobs 1 --format=text").out.splitlines()
    (call,) = (line.removeprefix("Next: sbstats ") for line in first if line.startswith("Next:"))
    assert call.startswith("rank net.csv --trim 3") and "Highest" in run(call).out


def test_a_formula_with_bars_finds_its_columns_in_the_file(run, tmp_path):
    rows = round_robins(0, teams=4, size=6, items=3, item=1.0, dyadic=0.3).rows
    rows.to_csv(tmp_path / "tasks.csv", index=False)
    flags = "--model ordinal --formula 'rating ~ (1 | item)' --correlated --format json"
    found = json.loads(run(f"rank {tmp_path / 'tasks.csv'} {flags}").out)["fit"]
    wanted = sb.OrdinalRatingModel.from_formula("rating ~ (1 | item)", rows, correlated=True).fit()
    assert found["nobs"] == len(rows) and found["variance_components"][2]["part"] == "item"
    assert found["correlations"][1]["estimate"] == pytest.approx(wanted.correlations().iloc[1, 0])
