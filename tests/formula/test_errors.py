import numpy as np
import pandas as pd
import pytest

import sbstats as sb
from tests import examples

EDGES, PEOPLE, Y, _ = examples.office(30, 0.1, 0)
RARE = np.eye(30, k=1) * (Y > 0)
DYADS = {
    "liked": Y > 0,
    "rare": RARE,
    "gap": np.where(np.eye(30, k=2), np.nan, 1.0),
    "short": Y[:5],
}


def build(formula, edges=EDGES, nodes=PEOPLE, **options):
    return sb.SignedBetaModel.from_formula(formula, edges, nodes=nodes, dyads=DYADS, **options)


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ("sender(age)", "absorb 'sender\\(age\\)'"),
        ("receiver(team)", "absorb 'receiver\\(team\\)"),
        ("I(sender(age) - receiver(age))", "absorb"),
        ("absdiff(age) + I(2 * absdiff(age) + sender(age))", "'absdiff\\(age\\)', 'I.*collinear"),
        ("same(team) + liked", "'liked\\[T.True\\]' separates"),
        ("rare", "'rare' separates"),
        ("same(taem)", "'taem' in same\\(taem\\) is not in nodes.*'team'"),
        ("age", "attribute of nodes. Say whose"),
        ("absdiff(team)", "absdiff\\(team\\).*numeric"),
        ("weight", "'weight'.*only for observed edges"),
        (
            "np.log(absdiff(grade))",
            "np.log\\(absdiff\\(grade\\)\\) is missing or infinite from 0 to",
        ),
        ("gap", "gap.*missing"),
        ("short", "each of the 30 nodes"),
        ("I(absdiff(age) / absdiff(age).max())", "changes with the other pairs"),
        ("I(absdiff(age) * np.ones(3))", "Cannot evaluate I"),
        ("rare.T", "cannot be transposed"),
        ("sender(age + 2000):receiver(age + 2000)", "Centre its variables"),
        ("same(team", "Cannot read"),
    ],
)
def test_a_bad_term_is_named(terms, message):
    with pytest.raises(sb.FormulaError, match=message):
        build(f"sign ~ {terms}", EDGES.assign(weight=2.0))


def test_terms_that_separate_only_together_are_named():
    noise = np.random.default_rng(0).normal(size=(30, 30))
    dyads = {"a": noise + np.eye(30, k=1) * (Y > 0), "b": noise}
    model = sb.SignedBetaModel.from_formula(
        "sign ~ a + b + same(team)", EDGES, nodes=PEOPLE, dyads=dyads, kappa=0.1
    )
    for method in ("mle", "auto"):
        with pytest.raises(sb.EstimationError, match="terms 'a', 'b': they separate"):
            model.fit(method=method)


def test_missing_nodes_and_attributes_are_named():
    with pytest.raises(sb.FormulaError, match="no row in nodes: 4"):
        build("sign ~ same(team)", nodes=PEOPLE.drop(index=4))
    with pytest.raises(sb.FormulaError, match="'age' is missing for 4"):
        build("sign ~ absdiff(age)", nodes=PEOPLE.assign(age=PEOPLE["age"].mask(PEOPLE.index == 4)))
    with pytest.raises(sb.FormulaError, match="left side"):
        build("~ same(team)")


def test_estimators_that_do_not_extend_to_covariates_say_so():
    for method in ("moments", "onestep"):
        with pytest.raises(sb.NotSupportedError, match="does not extend to covariates"):
            build("sign ~ same(team)").fit(method=method)
    with pytest.raises(sb.NotSupportedError, match="does not extend to covariates"):
        build("sign ~ same(team)", kappa=sb.ThresholdKappa())


def test_too_many_nodes_are_refused_unless_the_formula_is_plain():
    crowd = pd.DataFrame({"age": np.arange(10_001)})
    with pytest.raises(sb.LimitError, match="10,000 nodes"):
        build("sign ~ absdiff(age)", nodes=crowd)
    assert build("sign ~ 1", nodes=crowd).network.n_nodes == 10_001


def test_an_unlabelled_matrix_is_refused_where_its_order_is_unclear():
    network = sb.SignedNetwork.from_edges(EDGES)
    with pytest.raises(sb.FormulaError, match="'rare' has no labels"):
        build("sign ~ rare", network, PEOPLE[::-1])
    with pytest.raises(sb.FormulaError, match="dict of matrices"):
        sb.SignedBetaModel.from_formula("sign ~ rare", EDGES, dyads=RARE)
