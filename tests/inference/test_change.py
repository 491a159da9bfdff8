import numpy as np
import pytest

import sbstats as sb


@pytest.mark.filterwarnings("ignore::sbstats.MisfitWarning")
def test_a_denser_wave_of_a_sparse_network_does_not_raise_its_well_connected_nodes():
    rng = np.random.default_rng(0)
    standing = rng.normal(0, 1.6, 2000)
    waves = {
        level: sb.simulate(np.full(2000, level), standing, 1e-4, rng=rng) for level in (-9, -8)
    }
    fits, top = sb.fit_waves(waves, sb.SignedBetaModel), np.argsort(-standing)[:60]
    change = fits.change(-9, -8)
    assert abs(change.frame["difference"][top].mean()) < 0.12
    assert (change.frame["pvalue"][top] < 0.05).mean() < 0.12
    assert "with at least 10" in " ".join(str(change).split())
    with pytest.warns(sb.ApproximationWarning, match="seem to rise in a denser wave"):
        table = fits.table()["estimate"].unstack().loc[top]
    assert (table[-8] - table[-9]).mean() > 0.3
