import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

import sbstats as sb
from sbstats._facade import inner
from tests import designs
from tests.reference_rows import Rows

TERMS = ["same(team)", "I(sender(age) > receiver(age))[T.True]"]
FORMULA = "sign ~ same(team) + I(sender(age) > receiver(age))"


def study(n, correlation, seed=0, mask="all pairs", homophily=0.0):
    rng = np.random.default_rng(seed)
    team, age = np.arange(n) % 3, rng.normal(size=n)
    z = np.dstack([team[:, None] == team, age[:, None] > age]).astype(float)
    x = rng.normal(-0.5, 0.4, (n, 1)) + rng.normal(0, 0.4, n) + homophily * (z[:, :, 0] - 0.6)
    y, mask = designs.answered(x, 0.15, correlation, rng), designs.mask_of(mask, n, rng)
    people = pd.DataFrame({"team": team, "age": age})
    return designs.restricted(y, mask), people, Rows(y, 0.15, mask, z)


def fit(network, people, **options):
    return sb.SignedBetaModel.from_formula(FORMULA, network, nodes=people, kappa=0.15).fit(
        **options
    )


@pytest.mark.parametrize("mask", ["all pairs", "absent senders", "classes"])
def test_the_default_with_covariates_is_close_to_the_full_sandwich(mask):
    network, people, rows = study(120, 0.8, mask=mask, homophily=2.5)
    results = fit(network, people, method="mle")
    theta, covariance = inner(results).values, inner(results).covariance.dense()
    scores, curvature = rows.slopes(theta)
    bread = rows.inverse(-curvature)
    sandwich = bread @ rows.filling(scores) @ bread
    assert results.cov_type == "dyadic"
    assert_allclose(results.bse[TERMS] ** 2, sandwich.diagonal()[-2:], rtol=0.1)
    ratio = results.bse[TERMS] / fit(network, people, method="mle", cov_type="nonrobust").bse[TERMS]
    assert ratio.iloc[0] > 1.15 and ratio.iloc[1] < 0.85
    assert np.linalg.eigvalsh(covariance)[0] > -1e-12
    # The first team against the second, in the sum of both statuses, among senders of one part.
    part = inner(network).observed.parts[:120]
    teams = [
        (people["team"] == k) & (part == np.bincount(part[part >= 0]).argmax()) for k in (0, 1)
    ]
    weights = teams[0] / teams[0].sum() - teams[1] / teams[1].sum()
    contrast = np.concatenate([weights, weights, [0, 0]])
    assert contrast @ covariance @ contrast == pytest.approx(
        contrast @ sandwich @ contrast, rel=0.15
    )


@pytest.mark.parametrize("method", ["auto", "moments"])
def test_a_plain_fit_keeps_its_rankings_and_correlates_each_nodes_two_statuses(method):
    network, _, rows = study(130, 0.9)
    model = sb.SignedBetaModel(network, kappa=0.15)
    plain, dyadic = model.fit(method=method), model.fit(method=method, cov_type="dyadic")
    assert plain.cov_type != "dyadic" == dyadic.cov_type
    assert plain.ranking().equals(dyadic.ranking())
    theta, scores = np.append(inner(plain).values, [0, 0]), np.zeros((130, 130))
    scores[rows.i, rows.j] = (rows.moment_terms if method == "moments" else rows.slopes)(theta)[0]
    growth = 1 + (scores * scores.T).sum() / (scores**2).sum()
    mixed = "in_status[0] + out_status[0] = in_status[1] + out_status[1]"
    assert (dyadic.t_test(mixed).sd / plain.t_test(mixed).sd).item() ** 2 == pytest.approx(
        growth, rel=0.06
    )
    means = (r.get_prediction(which="mean", average=True).se for r in (dyadic, plain))
    assert np.divide(*means).item() ** 2 == pytest.approx(growth, rel=0.03)


def test_a_needless_symmetric_term_keeps_its_level_only_with_dyadic_errors():
    z = []
    for seed in range(100):
        network, people, _ = study(24, 0.95, seed)
        model = sb.SignedBetaModel.from_formula(
            "sign ~ same(team)", network, nodes=people, kappa=0.15
        )
        fits = (model.fit(cov_type=cov_type, tol=1e-3) for cov_type in (None, "nonrobust"))
        z.append([results.tvalues["same(team)"] for results in fits])
    dyadic, nonrobust = np.sqrt(np.mean(np.square(z), axis=0))
    assert 0.85 < dyadic < 1.12 < nonrobust


def test_the_covariance_saves_itself_and_its_shortcuts_agree_with_the_matrix():
    network, people, _ = study(30, 0.9, homophily=1.5)
    results = fit(network, people)
    assert pickle.loads(pickle.dumps(results)).cov_params().equals(results.cov_params())
    covariance, rng = inner(results).covariance, np.random.default_rng(0)
    matrix, group = covariance.dense(), np.arange(62) % 5
    rows, chosen = sparse.csr_array(rng.normal(size=(3, 62))), np.array([31, 4, 1, 61])
    assert_allclose(covariance.diagonal(), matrix.diagonal())
    assert_allclose(
        covariance.entries(chosen, np.roll(chosen, 2)), matrix[chosen, np.roll(chosen, 2)]
    )
    assert_allclose(covariance.restrict(chosen).dense(), matrix[np.ix_(chosen, chosen)])
    assert_allclose(covariance.quadratic(rows), rows @ (rows @ matrix).T)
    assert_allclose(covariance.variances(rows), (rows @ (rows @ matrix).T).diagonal())
    assert_allclose(
        covariance.with_group_means(group),
        [matrix[k, group == g].mean() for k, g in enumerate(group)],
    )


def test_without_mutual_pairs_the_dyadic_errors_are_the_models():
    network, people, _ = study(60, 0.9, mask="two modes")
    assert_allclose(*(fit(network, people, cov_type=c).bse[TERMS] for c in (None, "nonrobust")))


@pytest.mark.filterwarnings("error")
def test_a_likelihood_ratio_and_the_bootstrap_allow_for_answered_ties():
    network, people, _ = study(50, 0.9)
    model = sb.SignedBetaModel.from_formula("sign ~ same(team)", network, nodes=people, kappa=0.15)
    small = sb.SignedBetaModel(network, kappa=0.15).fit(method="firth")
    full, plain = model.fit(), model.fit(cov_type="nonrobust")
    effect = (full.bse / plain.bse)["same(team)"] ** 2
    assert 1.6 < effect < 1.8
    assert full.compare_lr_test(small)[0] == pytest.approx(plain.compare_lr_test(small)[0] / effect)
    ratio = full.bootstrap(5, rng=0)[1] / plain.bootstrap(5, rng=0)[1]
    assert_allclose(ratio[-2:], [1, effect**0.5])
