import numpy as np
import pytest
from statsmodels.tools.sm_exceptions import ConvergenceWarning

import sbstats as sb

pytestmark = [
    pytest.mark.usefixtures("constant"),
    pytest.mark.filterwarnings("ignore::sbstats.SbstatsWarning"),
]

OTC, ALPHA = "soc-sign-bitcoinotc.csv.gz", "soc-sign-bitcoinalpha.csv.gz"
LARGE = [OTC, ALPHA, "soc-sign-epinions.txt.gz"]
SMALL = [
    "out.moreno_sampson_sampson",
    "SAM_AFF4.NET",
    "trrust_rawdata.human.tsv",
    "LiverPKNDREAM.sif",
]


@pytest.mark.parametrize("name", LARGE + SMALL)
def test_the_default_fit_converges_with_a_finite_estimate_for_every_node(name, real_file):
    network = sb.read_network(real_file(name))
    results = sb.SignedBetaModel(network).fit()
    assert results.converged
    assert len(results.params) == 2 * network.n_nodes - 1
    assert np.isfinite([results.params, results.bse]).all()
    if name in LARGE:
        totals = results.node_residuals().sum()
        assert totals["in_positive_expected"] == pytest.approx(network.n_positive, rel=0.02)
        assert totals["in_negative_expected"] == pytest.approx(network.n_negative, rel=0.02)


def test_the_papers_estimators_fail_openly_on_bitcoin_otc(real_file):
    network = sb.read_network(real_file(OTC))
    for method in ("moments", "mle"):
        with pytest.raises(sb.EstimationError, match="firth"):
            sb.SignedBetaModel(network).fit(method=method)
    with pytest.warns(ConvergenceWarning, match="not settled"):
        sb.SignedBetaModel(network.trim()).fit(method="onestep")


def test_the_distrusted_user_is_flagged_by_one_model_and_ranked_last_by_the_other(real_file):
    network = sb.read_network(real_file(OTC))
    with pytest.warns(sb.MisfitWarning, match="Node 3744 has 75"):
        beta = sb.SignedBetaModel(network).fit()
    assert "Negative in-degree" in beta.gof(nrep=40).misfits["in_negative"]
    assert sb.SignedHurdleModel(network).fit().ranking().loc[3744, "rank"] > 0.99 * network.n_nodes


@pytest.mark.parametrize(("name", "least"), [(OTC, 0.91), (ALPHA, 0.90)])
def test_the_hurdle_model_predicts_held_out_signs_best(name, least, real_file):
    auc = sb.cross_validate(sb.read_network(real_file(name)), {"hurdle": sb.SignedHurdleModel})[
        "auc"
    ]
    assert auc["hurdle"] > max(least, auc["fairness-goodness"])


def test_intervals_cover_on_networks_drawn_from_the_bitcoin_alpha_fit(real_file):
    truth = sb.SignedBetaModel(sb.read_network(real_file(ALPHA))).fit()
    covered = []
    for seed in range(8):
        results = sb.SignedBetaModel(truth.simulate(rng=seed)).fit()
        for node in np.random.default_rng(seed).choice(truth.in_status.index, 5):
            frame = results.compare(node).frame
            gap = truth.in_status[node] - truth.in_status[frame.index]
            covered.append(gap.between(frame["ci_low"], frame["ci_high"]).mean())
    assert np.mean(covered) > 0.94


@pytest.mark.filterwarnings("ignore::sbstats.DataWarning", "ignore::sbstats.MisfitWarning")
def test_the_default_comparison_tells_genes_from_tp53_and_walds_does_not(real_file):
    results = sb.SignedBetaModel(sb.read_network(real_file("trrust_rawdata.human.tsv"))).fit()

    assert results.compare("TP53", test="wald").n_below == 0 < results.compare("TP53").n_below
