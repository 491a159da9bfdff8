import numpy as np
import pytest
from scipy import stats

import sbstats as sb
from tests import examples

pytestmark = pytest.mark.filterwarnings("ignore::sbstats.SbstatsWarning")


def fit(network, kappa):
    return sb.SignedBetaModel(network, kappa=kappa).fit(method="mle")


@pytest.mark.parametrize("seed", range(4))
def test_the_true_model_has_the_lowest_aic(seed):
    networks = {
        "beta": sb.datasets.paper_design(200, 0.1, rng=seed).network,
        "hurdle": examples.hurdle(200, seed)[0],
    }
    for truth, network in networks.items():
        fits = {
            "beta": sb.SignedBetaModel(network).fit(),
            "hurdle": sb.SignedHurdleModel(network).fit(),
        }
        table = sb.compare_models(fits)
        assert table.loc[truth, "delta_aic"] == 0 < table["delta_aic"].max()
        assert table["bic"].tolist() == [each.bic for each in fits.values()]


def test_fits_to_other_data_are_refused_but_the_order_of_nodes_is_free():
    network = examples.labelled()
    frame, first = network.to_frame(), fit(network, 0.2)
    assert sb.compare_models([first, fit(frame, 0.2)])["delta_aic"].max() < 1e-8
    for other in (fit(frame[1:], 0.2), sb.UndirectedBetaModel(network).fit()):
        with pytest.raises(sb.OptionError, match="different data"):
            sb.compare_models({"a": first, "b": other})
    with pytest.raises(sb.OptionError, match="result of fit"):
        sb.compare_models({"a": first.model})


def test_a_known_kappa_is_tested_by_chi_square():
    network = sb.datasets.paper_design(60, 0.2, kappa00=0.2, rng=0).network
    common, known = fit(network, "common"), fit(network, 0.15)
    statistic = 2 * (common.llf - known.llf)
    assert common.compare_lr_test(known) == (statistic, stats.chi2.sf(statistic, 1), 1)
    hurdle = sb.SignedHurdleModel(network).fit()
    for full, restricted in ((known, common), (common, common), (hurdle, common)):
        with pytest.raises(sb.OptionError, match="larger fit"):
            full.compare_lr_test(restricted)


def test_one_class_against_two_is_calibrated_by_bootstrap():
    pvalues = []
    for low in (0.3, 0.001):
        network = sb.datasets.paper_design(70, 0.3, kappa00=low, rng=1).network
        pvalues.append(fit(network, "mixture").compare_lr_test(fit(network, "common"), nrep=39)[1])
    assert np.array_equal(pvalues, [1, 1 / 40])
