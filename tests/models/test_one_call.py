"""`sb.fit` takes the model that suits the data, and gives that model's own results."""

import io
import json
import stat
import warnings

import numpy as np
import pandas as pd
import pytest

import sbstats as sb
from sbstats.cli.run import main

pytestmark = pytest.mark.filterwarnings("ignore::sbstats.SbstatsWarning")
PAPER = sb.datasets.paper_design(n=60, rng=0).network
NAMES = {
    "beta": sb.SignedBetaModel,
    "hurdle": sb.SignedHurdleModel,
    "ordinal": sb.OrdinalRatingModel,
    "sociometric": sb.SociometricModel,
}


def rated(values, *, share=1.0, n=24, size=24, seed=0):
    """Ratings within groups of `size`, which rise with the receiver's number."""
    rng = np.random.default_rng(seed)
    pairs = [(i, j) for i in range(n) for j in range(n) if i != j and i // size == j // size]
    rows = pd.DataFrame(pairs, columns=["source", "target"])
    latent = (rows["target"] % size) * 6 / size + rng.logistic(size=len(rows))
    rows["score"] = np.array(values)[pd.qcut(latent, len(values), labels=False)]
    rows["x"] = rng.normal(size=len(rows))
    if size < n:
        rows["class"] = rows["source"] // size
    return rows[rng.random(len(rows)) < share].reset_index(drop=True)


CLASSES = rated([-1, 1], share=0.4, n=36, size=12)
STUDIES = {
    "the paper's design": (PAPER, "beta", "AIC"),
    "its full table": (PAPER.to_sparse().toarray(), "beta", "AIC"),
    "ties": (rated([1], share=0.3)[["source", "target"]], "beta", "plain list"),
    "sparse signs": (rated([-1, 1], share=0.3, n=60, size=60), "hurdle", "AIC"),
    "a scale": (rated([1, 2, 3], share=0.3), "ordinal", "none is negative"),
    "a scale below 0": (rated([-3, -2, -1], share=0.3), "ordinal", "none is positive"),
    "votes": (rated([0, 1], share=0.3), "ordinal", "none is negative"),
    "a full roster": (rated([-2, -1, 0, 1, 2], share=0.9), "ordinal", "pairs are rated"),
    "graded classes": (rated([-2, -1, 0, 1, 2], n=36, size=12), "ordinal", "pairs are rated"),
    "classes": (CLASSES, "sociometric", "within classes"),
    "one choice across": (
        pd.concat([CLASSES, CLASSES[:1].assign(target=30)], ignore_index=True),
        "sociometric",
        "within classes",
    ),
}


def lead(results):
    return " ".join(results.summary().as_text().partition("\n\n")[0].split())


@pytest.mark.parametrize("study", STUDIES)
def test_each_study_gets_its_model_and_the_summary_says_why(study):
    data, name, reason = STUDIES[study]
    results = sb.fit(data)
    own = NAMES[name](results.model.network).fit()
    assert type(results) is type(own) and results.params.equals(own.params)
    assert reason in lead(results) and "pass model=" in lead(results)
    assert "because" not in sb.fit(data, model=name).summary().as_text()[:200]


@pytest.mark.parametrize("study", ["the paper's design", "sparse signs"])
def test_the_lower_aic_decides_and_the_papers_design_gets_its_estimator(study):
    results = sb.fit(STUDIES[study][0])
    aic = sorted(NAMES[name](results.model.network).fit().aic for name in ("beta", "hurdle"))
    assert results.aic == aic[0] and f"{aic[1] - aic[0]:,.1f} below" in lead(results)
    assert study != "the paper's design" or results.method == "onestep"


@pytest.mark.parametrize("study", ["the paper's design", "votes", "classes"])
def test_check_recommends_the_same_model(study):
    data, name, reason = STUDIES[study]
    report = sb.check(sb.fit(data).model.network, alpha=0.2)
    assert report.model == name and reason in report.reasons[0] and name in report.gof


def test_only_the_chosen_models_warnings_are_given():
    rows = STUDIES["sparse signs"][0]
    foes = pd.DataFrame({"source": range(60), "target": 60, "score": -1})
    net = sb.SignedNetwork.from_edges(pd.concat([rows[list(foes)], foes]))
    with pytest.warns(sb.MisfitWarning, match="SignedHurdleModel"):
        sb.SignedBetaModel(net).fit()
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        sb.fit(net)


def test_a_sheet_is_sociometric_also_after_it_was_written_or_saved(tmp_path):
    picks = np.random.default_rng(0).permuted(np.tile(np.arange(1, 12), (12, 1)), axis=1)[:, :4]
    sheet = pd.DataFrame((picks + np.arange(12)[:, None]) % 12).map("p{}".format)
    sheet.columns = ["like 1", "like 2", "dislike 1", "dislike 2"]
    sheet.set_axis([f"p{k}" for k in range(12)]).rename_axis("pupil").to_csv(tmp_path / "sheet.csv")
    results = sb.fit(tmp_path / "sheet.csv")
    sb.write_network(results.model.network, tmp_path / "again.csv")
    results.save(tmp_path / "fit.npz")
    assert "nomination sheet" in lead(results)
    for other in (sb.fit(tmp_path / "again.csv"), sb.load_results(tmp_path / "fit.npz")):
        assert lead(other) == lead(results)


@pytest.mark.parametrize("shift", [0, 1])
def test_several_waves_of_choices_are_refused_with_the_way_to_fit_each(shift):
    later = CLASSES.assign(wave=2, **{"class": (CLASSES["class"] + shift) % 3})
    net = sb.SignedNetwork.from_edges(
        pd.concat([CLASSES.assign(wave=1), later], ignore_index=True), ids_within=False
    )
    with pytest.raises(sb.NetworkError, match=r"sb\.fit_waves\(net\.waves\(\), sb\.Sociometric"):
        sb.fit(net)
    assert list(sb.fit_waves(net.waves(), sb.SociometricModel)) == [1, 2]


def test_a_file_a_frame_and_a_network_give_one_fit_with_the_callers_functions():
    def double(x):
        return 2 * x

    rows = rated([1, 2, 3]).rename(columns={"score": "warmth"}).assign(rating=1)
    net = sb.SignedNetwork.from_edges(rows, sign="warmth")
    own = sb.OrdinalRatingModel.from_formula("warmth ~ x", net).fit().params["x"]
    for data in (rows, io.BytesIO(rows.to_csv(index=False).encode()), net):
        assert sb.fit(data, "warmth ~ double(x)").params["double(x)"] == pytest.approx(own / 2)
    assert sb.fit(rows, "warmth ~ x", subset=rows["x"] > 0).nobs == (rows["x"] > 0).sum()
    assert (
        sb.fit(rows.mask(rows < -1), "warmth ~ x", missing="drop").nobs == (rows["x"] >= -1).sum()
    )


def test_a_file_of_nodes_gives_attributes_classes_and_pupils_without_a_choice(tmp_path):
    pupils = pd.DataFrame({"room": np.arange(37).clip(max=35) // 12, "age": np.arange(37) % 5})
    pupils.rename_axis("node").to_csv(tmp_path / "pupils.csv")
    rows = CLASSES.drop(columns="class")
    results = sb.fit(rows, "score ~ receiver(age)", nodes=tmp_path / "pupils.csv", within="room")
    assert "liked:receiver(age)" in results.params and results.nobs == 2 * 12 * 11 + 13 * 12


def test_every_row_of_a_repeated_pair_counts_without_a_word_of_merging():
    rows = pd.concat([rated([-2, -1, 1, 2], seed=k).assign(item=k) for k in (0, 1)])
    with warnings.catch_warnings():
        warnings.simplefilter("error", sb.DataWarning)
        results = sb.fit(rows.reset_index(drop=True))
    assert results.nobs == len(rows) and "source:target" in results.variance_components().index
    assert sb.fit(rows, duplicates="last").nobs == len(rows) / 2


@pytest.mark.parametrize(
    ("data", "options", "name"),
    [
        (CLASSES, {"kappa": "common"}, "beta"),
        (PAPER, {"prior_sd": 1}, "hurdle"),
        (PAPER, {"formula": "sign ~ reciprocity()"}, "hurdle"),
        (PAPER, {"unrated": 0}, "ordinal"),
    ],
)
def test_an_option_limits_the_choice_to_the_models_that_take_it(data, options, name):
    results = sb.fit(data, **options)
    assert isinstance(results.model, NAMES[name]) and "because it takes" in lead(results)


@pytest.mark.parametrize(
    ("options", "error", "problem"),
    [
        ({"model": "logit"}, sb.OptionError, "hurdle"),
        ({"model": "ordinal", "kappa": 0.1}, sb.OptionError, "kappa= does not apply"),
        ({"kappa": 0.1, "drift": True}, sb.OptionError, "No model takes"),
        ({"two_mode": True}, sb.OptionError, "Build this network with it"),
        ({"drfit": True}, TypeError, "drfit"),
    ],
)
def test_options_that_cannot_apply_are_refused(options, error, problem):
    with pytest.raises(error, match=problem):
        sb.fit(PAPER, **options)


@pytest.mark.parametrize("name", ["beta", "hurdle"])
def test_models_of_signs_refuse_a_scale_without_negative_values(name):
    rows = STUDIES["a scale"][0]
    with pytest.raises(sb.NetworkError, match="OrdinalRatingModel.*sign=False"):
        sb.fit(rows, model=name)
    assert sb.fit(rows, sign=False).model.network.n_positive == len(rows)


@pytest.mark.parametrize("study", ["sparse signs", "a scale", "classes"])
def test_the_command_line_makes_the_same_choice(study, tmp_path):
    rows, name, _ = STUDIES[study]
    rows.to_csv(tmp_path / "rows.csv", index=False)
    assert main(["rank", str(tmp_path / "rows.csv"), "--output", str(tmp_path / "out.json")]) == 0
    content = json.loads((tmp_path / "out.json").read_text())
    assert content["fit"]["model"] == name and "pass --model" in content["fit"]["notes"][0]
    assert [row["node"] for row in content["ranking"]] == sb.fit(rows).ranking().index.tolist()
    if name == "sociometric":
        assert stat.S_IMODE((tmp_path / "out.json").stat().st_mode) == 0o600
