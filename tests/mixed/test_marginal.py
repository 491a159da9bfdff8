"""The marginal likelihood, and the likelihood-ratio tests on it."""

import numpy as np
import pandas as pd
import pytest
from scipy import linalg, stats
from scipy.special import expit, logsumexp

import sbstats as sb
from tests import sampler

pytestmark = pytest.mark.filterwarnings("ignore::sbstats.SbstatsWarning")


def by_importance_sampling(results, rows, n, directed):
    """The integral itself, from draws of a wide law around the posterior."""
    names = results.params.index[: n * (1 + directed)]
    root = linalg.cholesky(results.cov_params(column=list(names)))
    law = stats.multivariate_t(results.params[names], root.T @ root, df=30, seed=0)
    drawn = law.rvs(40_000)
    linear = drawn[:, rows["source"]] + drawn[:, n * directed + rows["target"]]
    cuts, level = np.r_[-np.inf, results.thresholds, np.inf], rows["level"].to_numpy()
    chances = expit(cuts[level + 1] - linear) - expit(cuts[level] - linear)
    prior = stats.norm.logpdf(drawn, scale=np.repeat(results.prior_sd, n)).sum(axis=1)
    return logsumexp(np.log(chances).sum(axis=1) + prior - law.logpdf(drawn)) - np.log(len(drawn))


@pytest.mark.parametrize(("count", "directed"), [(130, True), (45, True), (60, False)])
def test_it_is_the_integral_over_the_statuses(count, directed):
    rows = sampler.ratings(12, count, [-1, 0.5, 2], 1.2, seed=3, directed=directed)[0]
    network = sb.SignedNetwork.from_edges(rows.assign(sign=rows["level"] + 1), nodes=range(12))
    results = sb.OrdinalRatingModel(network, prior_sd=1.2, directed=directed).fit()
    wanted = by_importance_sampling(results, rows, 12, directed)
    assert results.llf_marginal == pytest.approx(wanted, abs=0.08)


def study(seed, n=40, count=500):
    rows = sampler.ratings(n, count, [-1.5, 0, 1.5], 1.0, seed)[0]
    return rows.assign(y=rows["level"] + 1, sign=np.where(rows["level"] > 0, 1, -1))


def test_a_needless_term_is_rejected_at_the_tests_level():
    statistics = []
    for data in map(study, range(100)):
        full, small = (
            sb.OrdinalRatingModel.from_formula(x, data, complete=False).fit()
            for x in ("y ~ x", "y ~ 1")
        )
        statistics.append(full.compare_lr_test(small)[0])
    assert stats.kstest(statistics, stats.chi2(1).cdf).pvalue > 0.01
    assert 0.01 <= np.mean(np.array(statistics) > stats.chi2.isf(0.05, 1)) <= 0.1


def test_a_strong_attribute_raises_it_though_the_statuses_shrink():
    rows, truth = sampler.ratings(60, 900, [-1, 1], 1.5, seed=0)
    rows, people = rows.assign(y=rows["level"] + 1), pd.DataFrame({"merit": truth})
    fits = [
        sb.OrdinalRatingModel.from_formula(f"y ~ {terms}", rows, nodes=people).fit()
        for terms in ("1", "receiver(merit)")
    ]
    table = sb.compare_models(fits)
    assert table["llf"].diff()[1] < 0 < table["llf_marginal"].diff()[1]
    assert fits[1].compare_lr_test(fits[0])[1] < 1e-10
    assert f"{fits[1].llf_marginal:.1f}" in str(sb.compare_models(fits, coefficients=True))


def test_the_hurdle_models_ratio_counts_the_terms_of_both_layers():
    rows, people = study(0), pd.DataFrame({"team": np.arange(40) % 3})
    model = sb.SignedHurdleModel.from_formula
    small = model("sign ~ 1", rows, nodes=people).fit(method="firth")
    full = model("sign ~ x", rows, nodes=people, edge_formula="same(team)").fit(cov_type="expected")
    statistic, _, df = full.compare_lr_test(small)
    assert df == 2 and statistic == pytest.approx(
        (full.tvalues[["x", "edge:same(team)"]] ** 2).sum(), abs=0.3
    )
    with pytest.raises(sb.OptionError, match="lacks the terms"):
        small.compare_lr_test(full)


def test_a_given_prior_is_tested_by_simulation():
    model = sb.OrdinalRatingModel.from_formula
    full, flat = (model("y ~ 1", study(0), prior_sd=sd).fit() for sd in (None, 1e-4))
    assert full.compare_lr_test(flat, nrep=19)[1:] == (0.05, 2)
    with pytest.raises(sb.OptionError, match="prior_sd is given in the full fit"):
        flat.compare_lr_test(full)


def test_terms_counted_in_another_order_are_not_nested():
    model = sb.OrdinalRatingModel.from_formula
    full = model("y ~ reciprocity() + x", study(0), rng=0).fit()
    assert full.compare_lr_test(model("y ~ reciprocity()", study(0), rng=0).fit())[2] == 1
    with pytest.raises(sb.OptionError, match="different values"):
        full.compare_lr_test(model("y ~ reciprocity()", study(0), rng=1).fit())


def test_it_is_saved(tmp_path):
    results = sb.SignedHurdleModel(study(0)).fit()
    results.save(tmp_path / "fit", remove_data=True)
    assert sb.load_results(tmp_path / "fit").llf_marginal == results.llf_marginal


def test_the_gain_from_a_covariate_is_clmms(real_file):
    rows = pd.read_csv(real_file("multiGroup.tab"), sep=" ").dropna(subset=["ex", "ne"])
    ends = {"source": "perceiver.id", "target": "target.id"}
    plain, full = (
        sb.OrdinalRatingModel.from_formula(x, rows, complete=False, **ends).fit()
        for x in ("ex ~ 1", "ex ~ ne")
    )
    # clmm of ordinal 2025.12-29 gives −7826.616 and −7803.916.
    assert full.llf_marginal - plain.llf_marginal == pytest.approx(22.700, abs=0.05)
