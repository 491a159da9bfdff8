"""Formulas on edges, through the two models that take them."""

import pickle
import sys

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

import sbstats as sb
from sbstats._facade import inner

Hurdle, Ordinal = sb.SignedHurdleModel, sb.OrdinalRatingModel
N = 40
RNG = np.random.default_rng(0)
PEOPLE = pd.DataFrame(
    {"team": RNG.choice(["red", "blue", "green"], N), "age": RNG.normal(40, 9, N)},
    index=[f"p{k:02}" for k in range(N)],
)
SOURCE, TARGET = np.nonzero((RNG.random((N, N)) < 0.4) & ~np.eye(N, dtype=bool))
EDGES = pd.DataFrame(
    {
        "source": PEOPLE.index[SOURCE],
        "target": PEOPLE.index[TARGET],
        "price": RNG.lognormal(size=len(SOURCE)),
        "kind": RNG.choice(["buy", "sell"], len(SOURCE)),
    }
)
EDGES["sign"] = np.sign(np.log(EDGES["price"]) + RNG.logistic(0.5, size=len(EDGES)))
UNRATED = next(
    (a, b)
    for a in PEOPLE.index[:1]
    for b in PEOPLE.index[1:].difference(EDGES["target"][SOURCE == 0])
)


def design_of(terms, edges=EDGES, **options):
    model = Hurdle.from_formula(
        f"sign ~ {terms}", edges, complete=False, **({"nodes": PEOPLE} | options)
    )
    design = inner(model).layers[-1].design
    return pd.DataFrame(design.matrix, columns=design.names)


def doubled(x):
    return 2 * x


@pytest.fixture(scope="module")
def priced():
    formula = "sign ~ center(doubled(price)) + kind + receiver(age)"
    return Hurdle.from_formula(formula, EDGES, nodes=PEOPLE).fit()


def test_each_term_has_its_value_whatever_the_order_of_the_rows():
    distance, (team, age) = RNG.random((N, N)), PEOPLE.to_numpy().T
    terms = "same(team) + absdiff(age) + sender(team) + receiver(age) + center(price) + kind + d"
    found = design_of(terms, EDGES.sample(frac=1, random_state=0), dyads={"d": distance})
    expected = {
        "same(team)": team[SOURCE] == team[TARGET],
        "absdiff(age)": abs(age[SOURCE] - age[TARGET]),
        "sender(team)[T.green]": team[SOURCE] == "green",
        "sender(team)[T.red]": team[SOURCE] == "red",
        "receiver(age)": age[TARGET],
        "center(price)": EDGES["price"] - EDGES["price"].mean(),
        "kind[T.sell]": EDGES["kind"] == "sell",
        "d": distance[SOURCE, TARGET],
    }
    assert list(found) == list(expected)
    assert_allclose(found, pd.DataFrame(expected).astype(float))


def test_an_earlier_network_is_matched_by_label():
    before = EDGES[::2].assign(sign=lambda frame: -frame["sign"])
    earlier = sb.SignedNetwork.from_edges(before, nodes=PEOPLE.index[::-1])
    edges = EDGES.assign(sign=RNG.permutation(EDGES["sign"]))
    found = design_of("last", edges, dyads={"last": earlier})
    assert_allclose(found["last"], before["sign"].reindex(EDGES.index, fill_value=0))


def test_the_number_of_nodes_has_no_limit():
    n, rng = 200_000, np.random.default_rng(0)
    ends = rng.choice(n, (2, 500), replace=False)
    edges = pd.DataFrame({"source": ends[0], "target": ends[1], "sign": rng.choice([-1, 1], 500)})
    near = sparse.coo_array((rng.random(500), tuple(ends)), (n, n))
    people = pd.DataFrame({"age": rng.normal(size=n)})
    assert design_of("absdiff(age) + near", edges, nodes=people, dyads={"near": near}).shape == (
        500,
        2,
    )


def test_an_attribute_is_needed_only_in_the_role_that_uses_it():
    edges, people = EDGES[TARGET >= 10], PEOPLE.copy()
    people.loc[people.index[:10], "age"] = np.nan
    assert design_of("receiver(age)", edges, nodes=people).notna().all(axis=None)
    with pytest.raises(sb.FormulaError, match="'age' is missing for 'p00'"):
        design_of("sender(age)", edges, nodes=people)


@pytest.mark.parametrize(
    ("terms", "changes", "message"),
    [
        (
            "price",
            {"price": EDGES["price"].mask(EDGES.index == 0)},
            "missing for 1 pair, from 'p00'",
        ),
        ("np.log(price - 1)", {}, "missing"),
        ("I(1 / (price > 1))", {}, "missing or infinite for"),
        ("price + I(2 * price + 1)", {}, "collinear"),
        ("fee", {"fee": 3.0}, "same for every rating"),
        ("kind", {"kind": "buy"}, "one level only"),
        ("late", {"late": (EDGES["sign"] < 0) & (EDGES["price"] < 1)}, "separates"),
        ("I(sign > 0)", {}, "what the model explains"),
        ("age", {}, "Say whose"),
        ("sender(price)", {}, "has a value for each pair"),
        ("I(price / price.max())", {}, "changes with the other pairs"),
        ("I(price - price.min())", {}, "changes with the other pairs"),
        ("height", {}, "is not in the edge list, nodes or dyads"),
        (
            "comment",
            {"comment": "no. " + EDGES.index.astype(str)},
            "categories, and the limit is 200",
        ),
        ("reciprocity", {}, "with its brackets"),
        ("np.exp(triads())", {}, "cannot stand inside"),
        ("age + sender(age)", {"age": EDGES["price"]}, "both for nodes and for pairs"),
    ],
)
def test_an_unusable_term_is_named(terms, changes, message):
    with pytest.raises(sb.FormulaError, match=message):
        design_of(terms, EDGES.assign(**changes))


def test_a_repeated_pair_takes_the_value_of_the_row_that_was_chosen():
    edges = pd.concat([EDGES, EDGES[:1].assign(price=99.0)])
    assert design_of("price", edges, duplicates="last")["price"][0] == 99
    assert design_of("price", edges, duplicates="first")["price"][0] == EDGES["price"][0]
    assert design_of("price", edges)["price"][:2].tolist() == [EDGES["price"][0], 99]


def test_an_undirected_model_takes_symmetric_terms_only():
    ties = EDGES[SOURCE > TARGET]
    found = design_of("price + I(sender(age) + receiver(age))", ties, directed=False)
    assert_allclose(np.sort(found["price"]), np.sort(ties["price"]))
    with pytest.raises(sb.FormulaError, match="no sender, but 'receiver.age.' depends"):
        design_of("receiver(age)", ties, directed=False)


def test_a_frame_of_pairs_brings_the_columns_of_the_edge_list(priced):
    with pytest.raises(sb.FormulaError, match="give the pairs as a frame with the columns"):
        priced.predict([UNRATED])
    offers = pd.DataFrame([UNRATED] * 2, columns=["source", "target"])
    linear = priced.predict(offers.assign(price=[1, 4], kind="buy"), which="linear")
    assert linear[1] - linear[0] == pytest.approx(6 * priced.params["center(doubled(price))"])
    own = priced.predict(EDGES[["source", "target"]][:5], which="sign")
    assert_allclose(own, priced.predict(EDGES[:5], which="sign"))
    with pytest.raises(sb.FormulaError, match="not among the levels"):
        priced.predict(offers.assign(price=1, kind="lend"))


def test_with_a_column_of_the_edge_list_simulations_keep_the_edges(priced):
    drawn = priced.simulate(rng=0).to_frame()
    assert_allclose((drawn[["source", "target"]] == EDGES[["source", "target"]]).mean(), 1)
    assert 0.5 < (drawn["sign"] == EDGES["sign"]).mean() < 0.8
    summary = " ".join(str(priced.summary2()).split())
    assert "Simulations keep those pairs" in summary
    assert "include each node's own covariates" in summary


def test_a_saved_formula_predicts_as_before_unless_its_function_has_changed(
    priced, tmp_path, monkeypatch
):
    priced.save(tmp_path / "fit")
    for again in (type(priced).load(tmp_path / "fit"), pickle.loads(pickle.dumps(priced))):
        assert_allclose(again.predict(EDGES), priced.predict(EDGES))
    monkeypatch.setattr(sys.modules[__name__], "doubled", lambda x: x**2)
    again = type(priced).load(tmp_path / "fit")
    assert again.params.equals(priced.params)
    with pytest.raises(sb.FormulaError, match=r"doubled\(price\)\)' no longer has the values"):
        again.predict(EDGES)


def test_without_its_ratings_a_fit_cannot_count_earlier_ones():
    results = Ordinal.from_formula("sign ~ reciprocity()", EDGES).fit()
    results.remove_data()
    with pytest.raises(sb.NotSupportedError, match="remove_data"):
        results.predict([UNRATED])


def test_reciprocity_is_recovered_beside_a_covariate():
    truth = Hurdle.from_formula("sign ~ reciprocity()", EDGES).fit()
    layer, values = inner(truth).spec.layers[-1], inner(truth).layer_fits[-1].values.copy()
    values[-2:] = 2, -2
    edges = EDGES.assign(sign=layer.rate(values, np.random.default_rng(0), layer.rated).value)
    found = Hurdle.from_formula("sign ~ price + reciprocity()", edges).fit()
    assert (np.abs(found.params[-2:] - [2, -2]) < 3 * found.bse[-2:]).all()
