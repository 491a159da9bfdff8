import numpy as np
import pytest

import sbstats as sb


def test_the_design_is_that_of_section_5_1():
    runs = [sb.datasets.paper_design(60, 0.2, rng=seed) for seed in range(150)]
    assert np.mean([run.group < 5 for run in runs]) == pytest.approx(0.75, abs=0.02)
    assert np.mean([run.kappa == 0.2 for run in runs]) == pytest.approx(0.8, abs=0.02)
    for name, mean in (("out_status", -0.5), ("in_status", 0)):
        levels = np.concatenate([getattr(run, name)[:-1].unique() for run in runs])
        assert [levels.mean(), levels.std()] == pytest.approx([mean, 0.5], abs=0.04)
    assert runs[0].in_status.iloc[-1] == 0
    assert set(runs[0].kappa) == {0.001, 0.2}
    assert runs[0].out_status.groupby(runs[0].group).nunique().max() == 1
