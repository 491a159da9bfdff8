"""The arguments that from_formula shares with statsmodels."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import sbstats as sb
from tests import examples

pytestmark = pytest.mark.filterwarnings("ignore::sbstats.SbstatsWarning")

EDGES, PEOPLE, _, _ = examples.office(24, 0.3, seed=1)
EDGES = EDGES.assign(price=np.random.default_rng(0).normal(size=len(EDGES)))
MODELS = [sb.SignedBetaModel, sb.SignedHurdleModel, sb.OrdinalRatingModel]


def params(model, formula="sign ~ absdiff(age)", data=EDGES, nodes=PEOPLE, **options):
    return model.from_formula(formula, data, nodes=nodes, **options).fit().params


@pytest.mark.parametrize("model", MODELS)
def test_a_subset_is_the_fit_of_those_rows(model):
    keep = EDGES["price"] > -1
    for subset in (keep, keep.to_numpy(), EDGES.index[keep]):
        assert params(model, subset=subset).equals(params(model, data=EDGES[keep]))


@pytest.mark.parametrize("model", MODELS)
def test_nodes_may_be_a_dict_of_columns_or_of_rows(model):
    for orient in ("dict", "list", "series", "index"):
        assert params(model, nodes=PEOPLE.to_dict(orient)).equals(params(model))


@pytest.mark.parametrize("model", MODELS)
def test_other_names_are_found_in_a_dict_or_in_the_caller(model):
    formula, years = "sign ~ absdiff(age / years)", 10  # noqa: F841
    own = model.from_formula(formula, EDGES, nodes=PEOPLE, eval_env=None).fit().params
    assert own.equals(params(model, formula, eval_env={"years": 10}))
    with pytest.raises(sb.FormulaError, match="'years'"):
        model.from_formula(formula, EDGES, nodes=PEOPLE, eval_env=-1)


@pytest.mark.parametrize("model", MODELS[1:])
@pytest.mark.parametrize("column", ["price", "sign"])
def test_a_dropped_row_is_a_pair_that_was_not_observed(model, column):
    rows = EDGES.assign(**{column: EDGES[column].mask(EDGES.index < 9)})
    with pytest.raises(sb.SbstatsError, match="missing"):
        params(model, "sign ~ price", rows, missing="raise")
    with pytest.warns(sb.DataWarning, match=f"9 rows that lack '{column}'"):
        results = model.from_formula("sign ~ price", rows, nodes=PEOPLE, missing="drop").fit()
    assert results.nobs == (24 * 23 if model is sb.SignedHurdleModel else len(EDGES)) - 9
    assert_allclose(
        results.params["price"], params(model, "sign ~ price", EDGES[9:])["price"], atol=1e-3
    )


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("as_network", [False, True])
def test_the_pairs_of_a_node_without_an_attribute_are_dropped(model, as_network):
    people, network = (
        PEOPLE.assign(age=PEOPLE["age"].mask(PEOPLE.index == 5)),
        sb.SignedNetwork.from_edges(EDGES),
    )
    with pytest.warns(sb.DataWarning, match="pairs of 5, for want of 'age'"):
        found = params(model, data=network if as_network else EDGES, nodes=people, missing="drop")
    wanted = params(model, data=network.drop([5]))
    assert_allclose(found[wanted.index], wanted, atol=1e-3)
    # The node keeps the slopes of its prior.
    assert found.drop(wanted.index).index.str.contains(r" \| \w+\[5\]").all()


def test_only_the_role_or_the_pair_that_lacks_a_value_is_dropped():
    people = PEOPLE.assign(age=PEOPLE["age"].mask(PEOPLE.index == 5))
    model = sb.OrdinalRatingModel.from_formula(
        "sign ~ sender(age)", EDGES, nodes=people, missing="drop"
    )
    assert model.nobs == (EDGES["source"] != 5).sum()
    distance = np.random.default_rng(0).random((24, 24))
    distance[[0, 1, 2], [1, 1, 7]] = np.nan
    model = sb.SignedBetaModel.from_formula(
        "sign ~ d", EDGES, dyads={"d": distance}, missing="drop"
    )
    assert model.fit().nobs == 24 * 23 - 2


@pytest.mark.parametrize(
    ("options", "error", "cause"),
    [
        ({"drop_cols": ["x"]}, sb.NotSupportedError, "drop_cols has no meaning"),
        ({"distr": "probit"}, sb.NotSupportedError, "its own law"),
        ({"offset": np.ones(3)}, sb.NotSupportedError, "offset has no meaning"),
        ({"colour": 1}, TypeError, "colour"),
        ({"subset": [True]}, sb.OptionError, "for each row"),
        ({"subset": EDGES["price"] > 99}, sb.OptionError, "keeps no row"),
        ({"eval_env": "here"}, sb.OptionError, "eval_env must"),
        ({"missing": "omit"}, sb.OptionError, "'drop'"),
        ({"nodes": {"age": 3}}, sb.FormulaError, "or a dict such as"),
        ({"data": sb.SignedNetwork.from_edges(EDGES), "subset": [0]}, sb.OptionError, "restrict"),
    ],
)
def test_what_has_no_meaning_is_refused_with_the_reason(options, error, cause):
    with pytest.raises(error, match=cause):
        params(sb.OrdinalRatingModel, **{"distr": "logit"} | options)
