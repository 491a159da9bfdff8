from pathlib import Path
from unittest.mock import Mock

import numpy as np
import pytest

import sbstats as sb


def test_check_gives_the_librarys_numbers_and_keeps_a_model_that_fits(run):
    network = sb.datasets.paper_design(80, rng=0).network
    sb.write_network(network, "paper.csv")
    found = run("check paper.csv --seed 2 --format json --plot fit.svg").json()
    fits = {
        "beta": sb.SignedBetaModel(network).fit(),
        "hurdle": sb.SignedHurdleModel(network).fit(),
    }
    common = sb.SignedBetaModel(network, kappa="common").fit()
    assert [row["aic"] for row in found["models"][:3]] == [
        fit.aic for fit in (fits["beta"], common, fits["hurdle"])
    ]
    pvalues = [row["pvalue_adj"] for row in found["gof"]["beta"]["tests"]]
    assert pvalues == list(fits["beta"].gof(rng=2).tests["pvalue_adj"])
    auc = [row["auc"] for row in found["cross_validation"] if "balance" not in row["fit"]]
    assert auc == pytest.approx(list(sb.cross_validate(network, fits, rng=2)["auc"]))
    assert found["recommendation"]["model"] == "beta"
    assert "It fits: no check" in found["recommendation"]["reasons"][0]
    assert "Negative in-degree" in Path("fit.svg").read_text()


def test_distrusted_nodes_and_returned_edges_change_the_advice(run, monkeypatch):
    rng = np.random.default_rng(0)
    tie = np.triu(rng.random((150, 150)) < 0.08, 1)
    negative = rng.random((150, 150)) < np.where(np.arange(150) < 12, 0.9, 0.02)
    network = sb.SignedNetwork.from_adjacency((tie | tie.T) * np.where(negative, -1, 1))
    sb.write_network(network, "trust.csv")
    # Both formats are written from one check.
    report = sb.check(sb.read_network("trust.csv"), rng=0)
    monkeypatch.setattr("sbstats.cli.commands.networks.check", Mock(return_value=report))
    advice = " ".join(run("check trust.csv --plot fit.svg").out.split())
    assert advice.startswith("Use --model hurdle, because")
    assert "measures popularity" in advice
    assert "Next: sbstats rank trust.csv Reasons" in advice
    assert "in-statuses survive such reciprocity" in run("check trust.csv --format json").out
    assert "Goodness of fit: Signed Hurdle Model" in Path("fit.svg").read_text()


def test_without_negative_edges_check_says_what_it_left_out(run, network):
    network.to_frame().query("sign > 0").to_csv("positive.csv", index=False)
    found = run("check positive.csv --format json").json()
    hurdle, folds = found["skipped"]
    assert "same sign" in hurdle and "5 folds need" in folds
    assert list(found["gof"]) == ["beta"] and found["cross_validation"] is None
    assert "no negative edge" in found["recommendation"]["reasons"][1]


def test_a_network_too_small_for_folds_is_not_said_to_fit(run):
    Path("few.csv").write_text("a,b,1\nb,c,1\nc,a,-1\na,d,1\nd,b,1\n")
    outcome = run("check few.csv --format csv")
    assert "5 folds need" in outcome.err and "only 5 edges it means little" in outcome.err
    assert "better than chance could not be tested" in outcome.err
    assert list(outcome.frame().query("recommended").index) == ["beta"]


def test_on_sampsons_monks_a_disagreement_of_aic_and_bic_is_told(run, real_file):
    found = run(f"check '{real_file('out.moreno_sampson_sampson')}' --format json").json()
    beta, _, hurdle = found["models"][:3]
    assert hurdle["aic"] < beta["aic"] and hurdle["bic"] > beta["bic"]
    assert "BIC favours the signed beta-model" in " ".join(found["recommendation"]["reasons"])


@pytest.mark.parametrize(("lowest", "is_ordinal"), [(0, True), (-2, False)])
def test_zeros_are_called_no_edge_only_if_the_chosen_model_takes_them_so(run, lowest, is_ordinal):
    rng = np.random.default_rng(0)
    rows = [f"{i},{j},{lowest + rng.integers(5)}\n" for i in range(12) for j in range(i)]
    Path("scale.csv").write_text("source,target,rating\n" + "".join(rows))
    outcome = run("check scale.csv --format html")
    assert ("Fit of the model &#39;ordinal" in outcome.out) == is_ordinal
    assert "--signs 0=skip" in outcome.out
    for text in (outcome.out, outcome.err):
        assert ("which are no edge" in text) != is_ordinal
