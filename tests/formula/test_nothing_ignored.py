"""What the user writes is used, or they are told."""

import io
import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import sbstats as sb
from tests import release

BETA, HURDLE, ORDINAL = MODELS = sb.SignedBetaModel, sb.SignedHurdleModel, sb.OrdinalRatingModel
each_model = pytest.mark.parametrize("model", MODELS)
pytestmark = [
    pytest.mark.usefixtures("constant"),
    pytest.mark.filterwarnings("ignore::sbstats.MisfitWarning", "error::sbstats.DataWarning"),
]
ROWS, PEOPLE = release.study()
GAP = np.random.default_rng(0).integers(1, 30, (36, 36))


def two_traits():
    return ROWS.assign(ex=ROWS["rating"], ne=-ROWS["rating"]).drop(columns=["rating", "x"])


@each_model
@pytest.mark.parametrize("how", ["built", "read", "wave", "saved"])
def test_a_left_side_that_names_another_column_is_refused(model, how):
    network = sb.SignedNetwork.from_edges(two_traits(), sign="ex")
    if how == "read":
        network = sb.read_network(io.StringIO(two_traits().to_csv(index=False)), sign="ex")
    elif how == "wave":
        network = network.window(0, 400).restrict(exclude=[(35, 34)])
    elif how == "saved":
        network = pickle.loads(pickle.dumps(model(network).fit())).model.network
    for name in ("sign", "rating", "ex"):
        model.from_formula(f"{name} ~ same(team)", network, nodes=PEOPLE)
    with pytest.raises(sb.FormulaError, match="left side 'ne' .* are 'ex'.*sign='ne'"):
        model.from_formula("ne ~ same(team)", network, nodes=PEOPLE)


@each_model
def test_a_dict_of_columns_is_read_as_the_frame_is(model):
    frame = two_traits().rename(columns={"source": "by"}).assign(sign=1)
    fits = [
        model.from_formula("ne ~ same(team)", data, nodes=PEOPLE, source="by").fit()
        for data in (frame, frame.to_dict("list"))
    ]
    assert fits[0].params.equals(fits[1].params)


@each_model
def test_a_column_for_a_network_that_is_built_is_refused(model):
    with pytest.raises(sb.OptionError, match="source= applies to an edge list only"):
        model.from_formula("sign ~ 1", release.network(), source="by")


@each_model
@pytest.mark.parametrize(
    "term",
    ["1 | x", "1|team", "x | age", "x || team", "1 || team", "1 | team/x", "1 | sender(age):x"],
)
def test_a_random_effect_is_refused(model, term):
    # The rating models take such a term only as it stands, and are tested with it elsewhere.
    factor = "" if model is sb.SignedBetaModel else "x:"
    with pytest.raises(sb.FormulaError, match="random effect"):
        model.from_formula(f"rating ~ {factor}({term})", ROWS, nodes=PEOPLE)


def test_a_logical_or_is_no_random_effect():
    rows = ROWS.assign(early=ROWS["time"] < 100, paid=ROWS["x"] > 0)
    terms = ["I(early | paid)", "I(time.lt(100) | x.gt(0))", "I(1 * early | x)"]
    found = [ORDINAL.from_formula(f"rating ~ {term}", rows).fit().params.iloc[-1] for term in terms]
    assert_allclose(found, found[0])


@each_model
@pytest.mark.parametrize("unit", ["s", "ms", "ns"])
def test_a_duration_counts_in_days_and_a_missing_one_is_refused(model, unit):
    gap = GAP.astype("m8[D]").astype(f"m8[{unit}]")
    joined = PEOPLE.assign(age=PEOPLE["age"] - PEOPLE["age"].min())
    joined["day"] = pd.Timestamp("2020") + pd.to_timedelta(joined["age"], "D")
    fits = [
        model.from_formula(
            f"rating ~ gap + absdiff({x})", ROWS, nodes=joined, dyads={"gap": values}
        ).fit()
        for values, x in ((gap, "day"), (GAP, "age"))
    ]
    assert_allclose(fits[0].params, fits[1].params, atol=1e-6)
    assert ["count in days" in str(fit.summary()) for fit in fits] == [True, False]
    assert_allclose(pickle.loads(pickle.dumps(fits[0])).predict(), fits[1].predict(), atol=1e-6)
    gap[ROWS["source"][0], ROWS["target"][0]] = np.timedelta64("NaT", unit)
    with pytest.raises(sb.FormulaError, match="gap is missing"):
        model.from_formula("rating ~ gap", ROWS, dyads={"gap": gap})


def test_a_duration_of_the_rows_or_of_the_nodes_counts_in_days():
    rows, people = (
        ROWS.assign(wait=pd.to_timedelta(ROWS["x"], "D")),
        PEOPLE.assign(since=pd.to_timedelta(PEOPLE["age"], "D")),
    )
    fits = [
        ORDINAL.from_formula(f"rating ~ {terms}", rows, nodes=people).fit()
        for terms in ("wait + sender(since)", "x + sender(age)")
    ]
    assert_allclose(fits[0].params, fits[1].params, atol=1e-6)


@pytest.mark.parametrize("is_saved", [False, True])
@pytest.mark.parametrize("directed", [True, False])
@pytest.mark.parametrize("model, option", [*((x, None) for x in MODELS), (HURDLE, "edge_formula")])
def test_predict_takes_dyads_from_its_frame_and_warns_of_attributes(
    model, option, directed, is_saved
):
    terms, gap = "gap + absdiff(age)", GAP + GAP.T
    options = {"dyads": {"gap": gap}, "directed": directed} | ({option: terms} if option else {})
    results = release.with_formula(model, "rating ~ " + ("1" if option else terms), **options).fit()
    results = pickle.loads(pickle.dumps(results)) if is_saved else results
    pairs = pd.DataFrame({"source": [0, 0], "target": [1, 1]}, index=[7, 3])
    plain, brought = results.predict(pairs), results.predict(pairs.assign(gap=[gap[0, 1], 500]))
    assert_allclose(brought.loc[7], plain.loc[7])
    assert (brought.loc[3] - plain.loc[3]).abs().max() > 0.001
    if not option:
        linear = results.predict(pairs.assign(gap=[0, 10]), which="linear")
        slope = results.params.filter(["gap", "gap | source[0]", "gap | target[1]"]).sum()
        assert linear[3] - linear[7] == pytest.approx(10 * slope)
    assert results.predict(pairs).equals(plain)
    assert results.predict(pairs.assign(age=PEOPLE["age"][1])).equals(plain)
    with pytest.warns(sb.DataWarning, match="'age' of the pairs is not used"):
        results.predict(pairs.assign(age=99))


@pytest.mark.parametrize("model", [HURDLE, ORDINAL])
def test_a_saved_fit_predicts_from_bands_of_the_rows(model):
    rows = ROWS.assign(band=pd.cut(ROWS["time"], 3))
    results = model.from_formula("rating ~ band", rows).fit()
    assert_allclose(pickle.loads(pickle.dumps(results)).predict(rows), results.predict(rows))


@each_model
def test_an_earlier_wave_that_did_not_observe_fitted_pairs_is_refused(model):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        before = release.network(seed=1).restrict(senders=range(30))
    with pytest.raises(sb.FormulaError, match="did not observe") as caught:
        model.from_formula("rating ~ before", ROWS, dyads={"before": before})
    count = (
        6 * 35
        if model is BETA
        else ((ROWS["source"] >= 30) & ((ROWS["rating"] != 0) | (model is ORDINAL))).sum()
    )
    assert f"observe {count} of" in str(caught.value)


def test_the_ordinal_bootstrap_says_that_it_has_one_estimator():
    results = ORDINAL(ROWS).fit()
    with pytest.warns(sb.SbstatsWarning, match="method='moments' is not used"):
        drawn = results.bootstrap(2, method="moments", rng=0)[2]
    assert_allclose(drawn, results.bootstrap(2, rng=0)[2])


@pytest.mark.parametrize(
    ("values", "problem"),
    [
        (["$12", "$8", "$17"], "looks like numbers"),
        (["1,200", "950", "12"], "looks like numbers"),
        (["12", "8", "ten"], "such as 'ten'"),
        (["red", "RED", "blue"], "another spelling"),
        (["north", "NA", "south"], "the text 'NA'"),
    ],
)
def test_text_that_may_be_no_factor_is_refused_unless_the_formula_says_so(values, problem):
    text = (
        ROWS[["source", "target", "rating"]]
        .assign(z=np.resize(values, len(ROWS)))
        .to_csv(index=False)
    )
    network = sb.read_network(io.StringIO(text))
    with pytest.raises(sb.FormulaError, match=rf"{problem}.*C\(z\)"):
        ORDINAL.from_formula("rating ~ z", network)
    assert (
        sum("C(z)" in name for name in ORDINAL.from_formula("rating ~ C(z)", network).exog_names)
        == 2
    )


def test_ordered_text_that_pandas_sorted_counts_by_its_numbers():
    numbers = ROWS.assign(rating=ROWS["rating"].rank(method="dense").astype(int) * 3)
    texts = numbers.assign(rating=pd.Categorical(numbers["rating"].astype(str), ordered=True))
    found, expected = (ORDINAL(x).fit().in_status for x in (texts, numbers))
    np.testing.assert_allclose(found, expected, atol=1e-6)
