"""The flags for observed pairs, for parts of a ranking and for time."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import sbstats as sb

BETA = sb.SignedBetaModel


def assert_gives(outcome, expected):
    assert_frame_equal(outcome.frame(), expected, check_dtype=False, check_index_type=False)


def test_senders_and_receivers_come_from_a_word_a_list_or_a_file(run, network):
    edges = network.to_frame().query("source >= 5 and target < 30")
    edges.to_csv("some.csv", index=False)
    Path("candidates.txt").write_text("\n".join(map(str, range(30))) + "\n\n")
    part = sb.read_network("some.csv").restrict(senders="active", receivers=range(30))
    expected = BETA(part).fit().ranking()
    assert len(expected) == 30
    for receivers in ("candidates.txt", ",".join(map(str, range(30)))):
        line = f"rank some.csv --senders active --receivers {receivers} --format csv"
        assert_gives(run(line), expected)


@pytest.mark.parametrize("table", ["--nodes people.csv", ""])
def test_within_takes_a_column_of_the_nodes_or_of_the_edges(run, network, table):
    group = pd.Series(np.repeat(["a", "b"], 20), name="class").rename_axis("node")
    group.to_csv("people.csv")
    edges = network.to_frame().query("source // 20 == target // 20")
    (edges if table else edges.join(group, on="source")).to_csv("classes.csv", index=False)
    expected = BETA(sb.SignedNetwork.from_edges(edges).restrict(within=group)).fit().ranking(top=2)
    line = f"rank classes.csv {table} --model beta --within class --top 2"
    assert_gives(run(f"{line} --format csv --plot classes.svg"), expected)
    assert list(expected["group"]) == list("aabb") and "group b" in Path("classes.svg").read_text()


def test_an_empty_sign_can_mark_a_pair_as_unobserved(run):
    Path("gap.csv").write_text("source,target,sign\na,b,1\nb,c,-1\nc,a,\n")
    found = run("describe gap.csv --missing unobserved --format json").json()["network"]
    assert (found["n_pairs"], found["unobserved_pairs"]) == (5, 1)


@pytest.mark.parametrize(
    ("flags", "options", "title"),
    [
        ("--bottom 3", {"bottom": 3}, "Lowest in-status"),
        ("--top 2 --bottom 3", {"top": 2, "bottom": 3}, "Highest and lowest in-status"),
        ("--among 3,4,9", {"among": [3, 4, 9]}, "Highest in-status"),
        ("--min-edges 15 --top 4", {"min_edges": 15, "top": 4}, "Highest in-status"),
        ("--interval profile --top 4", {"interval": "profile", "top": 4}, "Highest in-status"),
    ],
)
def test_the_table_and_the_figure_show_the_part_asked_for(run, fit, flags, options, title):
    expected = fit.ranking(**options)
    assert_gives(run(f"rank net.csv {flags} --format csv"), expected)
    out = run(f"rank net.csv {flags} --plot part.svg").out
    assert f"{title}: {len(expected)} of {expected.attrs['n_nodes']}" in out
    drawn = Path("part.svg").read_text()
    assert title in drawn and "95% intervals" in drawn


def test_a_flag_chooses_the_papers_figure(run):
    run("rank net.csv --plot paper.svg --paper-figure")
    assert "positive edges" in Path("paper.svg").read_text()


def test_compare_takes_the_likelihood_ratio_test(run, fit):
    assert_gives(
        run("compare net.csv 3 4 9 --test lr --format csv"), fit.compare(3, [4, 9], test="lr").frame
    )


@pytest.fixture
def dated(run):
    """A network with a wave in each of three years, in dated.csv."""
    frames = [
        sb.datasets.paper_design(25, rng=year).network.to_frame().assign(day=f"{year}-03-15")
        for year in (2019, 2020, 2021)
    ]
    pd.concat(frames).to_csv("dated.csv", index=False)
    return sb.read_network("dated.csv", time="day")


@pytest.mark.parametrize(
    "flags",
    [
        "--wave 2020",
        "--wave 2020-03",
        "--wave 2020-03-15",
        "--wave 2020-01-01 --freq QS",
        "--from 2020 --until 2021-03-15",
    ],
)
def test_a_wave_or_a_window_is_cut_before_the_fit(run, dated, flags):
    expected = BETA(dated.window("2020", "2021")).fit().ranking()
    outcome = run(f"rank dated.csv --model beta --time day {flags} --format csv")
    assert_gives(outcome, expected)
    assert not outcome.remarks()


def test_change_gives_the_librarys_tests(run, dated):
    waves = {year: dated.window(str(year), str(year + 1)) for year in (2019, 2021)}
    fits = sb.fit_waves(waves, lambda net: BETA(net).fit(method="mle", cov_type="exact"))
    expected = fits.change(2021, 2019, "out", method="holm").frame
    line = "change dated.csv 2021 2019 --time day --status out --adjust holm"
    line += " --method mle --cov-type exact"
    assert_gives(run(f"{line} --format csv"), expected)
    found = run(f"{line} --format json --top 3 --plot change.png").json()
    assert [row["node"] for row in found["changes"]] == list(expected["pvalue"].nsmallest(3).index)
    assert (found["before"]["wave"], found["n_tests"]) == ("2021-01-01", 25)
    assert Path("change.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("line", "status", "words"),
    [
        ("change dated.csv 2019 2025", 1, "There is no wave '2025'"),
        ("change dated.csv 2019 2019", 2, "the same wave"),
        ("change dated.csv 2019 2020-03", 2, "name waves alike"),
        ("change dated.csv 2019 2020 --trim 99", 1, "Wave 2019-01-01: "),
        ("rank dated.csv --from 2030", 1, "is empty"),
    ],
)
def test_a_time_that_the_data_lack_is_refused(run, dated, line, status, words):
    assert words in run(f"{line} --time day", status).remarks()[-1]


def test_directed_no_fits_the_undirected_model(run, network):
    network.to_frame().query("source < target").to_csv("ties.csv", index=False)
    ties = sb.read_network("ties.csv", directed=False)
    for name, model in (("beta", BETA), ("hurdle", sb.SignedHurdleModel)):
        line = f"rank ties.csv --directed no --model {name}"
        assert_gives(run(f"{line} --format csv"), model(ties, directed=False).fit().ranking())
        assert run(line).out.count("Highest") == 1


def test_the_ordinal_model_takes_ordered_words_and_a_level_for_unrated_pairs(run, network):
    words = ["none", "poor", "fair", "good"]
    edges = network.to_frame().assign(
        sign=lambda e: np.take(words, 1 + (e.source + e.target // 9) % 3)
    )
    edges.to_csv("words.csv", index=False)
    expected = sb.OrdinalRatingModel(edges, levels=words, unrated="none").fit()
    line = f"rank words.csv --model ordinal --levels {','.join(words)} --unrated none"
    assert "scale in --levels" in run("rank words.csv --model ordinal", status=1).err
    outcome = run(f"{line} --format json")
    found = outcome.json()
    assert found["fit"]["nobs"] == 40 * 39 and not outcome.remarks()
    assert [row["estimate"] for row in found["fit"]["coefficients"]] == list(expected.thresholds)


def test_the_hurdle_model_takes_a_formula_for_each_layer(run, network):
    people = pd.DataFrame({"team": np.arange(40) % 3}).rename_axis("node")
    people.to_csv("people.csv")
    expected = sb.SignedHurdleModel.from_formula(
        "sign ~ reciprocity()", network, nodes=people, edge_formula="edge ~ same(team)", rng=4
    ).fit(cov_type="dyadic")
    found = run(
        "rank net.csv --model hurdle --nodes people.csv --formula 'sign ~ reciprocity()' --seed 4 "
        "--edge-formula 'edge ~ same(team)' --cov-type dyadic --format json"
    ).json()
    errors = {row["term"]: row["se"] for row in found["fit"]["coefficients"]}
    assert len(errors) == 4 and errors == pytest.approx(
        expected.bse[list(errors)].to_dict(), rel=0.02
    )


@pytest.mark.parametrize("cut", ["--wave 2", "--from 2"])
def test_a_cut_by_time_still_tells_of_the_skipped_rows(run, cut):
    Path("w.csv").write_text("source,target,sign,wave\na,b,0,1\nb,c,1,1\na,b,-1,2\nb,c,0,2\n")
    assert "whole file, skipped: 2 of 4." in run(f"describe w.csv {cut} --signs 0=skip").out


def test_a_wave_has_the_classes_of_its_own_rows(run, network):
    group, edges = pd.Series(np.repeat(["a", "b"], 20), name="class"), network.to_frame()
    groups = {1: group, 2: group.mask(group.index == 0, "b")}
    rows = {
        wave: edges[own[edges["source"]].to_numpy() == own[edges["target"]].to_numpy()].join(
            own, on="source"
        )
        for wave, own in groups.items()
    }
    pd.concat(rows, names=["wave"]).reset_index(0).to_csv("moved.csv", index=False)
    for wave, own in groups.items():
        expected = (
            BETA(sb.SignedNetwork.from_edges(rows[wave]).restrict(within=own)).fit().ranking()
        )
        line = f"rank moved.csv --model beta --wave {wave} --within class --format csv"
        assert_gives(run(line), expected)
    assert len(run("change moved.csv 1 2 --model beta --within class --format csv").frame()) == 39
    assert "several groups: 0" in run("rank moved.csv --within class", 1).err


def test_pupils_of_recens_may_change_class(run, real_file):
    line = f"rank {real_file('recens-ratings.csv.gz')} --missing unobserved --wave 1 --within class"
    assert run(f"{line} --format csv").frame()["group"].nunique() == 43


@pytest.mark.parametrize("text, prior_sd", [("0.5", 0.5), ("0.5,2", (0.5, 2))])
def test_priors_can_be_fixed_and_nodes_ranked_by_their_chance(run, network, text, prior_sd):
    expected = sb.SignedHurdleModel(network, prior_sd=prior_sd).fit().ranking(which="sign")
    line = f"rank net.csv --model hurdle --prior-sd {text} --which sign"
    assert_gives(run(f"{line} --format csv"), expected)
    assert "Highest chance of a positive sign received" in run(f"{line} --plot chance.svg").out
    assert "with a random partner" in Path("chance.svg").read_text()


@pytest.mark.parametrize(
    "flags",
    [
        "--model beta --prior-sd 1",
        "--model beta --which sign",
        "--model hurdle --prior-sd 0",
        "--model hurdle --which sign --rank-intervals",
    ],
)
def test_flags_of_priors_are_refused_where_they_mean_nothing(run, flags):
    assert any(flag in run(f"rank net.csv {flags}", 2).err for flag in ("--prior-sd", "--which"))


def test_a_scale_from_one_to_seven_is_not_called_positive(run, network):
    edges = network.to_frame()
    edges.assign(sign=edges.index % 7 + 1).to_csv("seven.csv", index=False)
    assert "0 negative" not in run("rank seven.csv --model ordinal").err
