import numpy as np
import pandas as pd
import pytest
from scipy import stats

import sbstats as sb
from tests import reference


def test_every_pair_is_drawn_with_its_own_probability():
    out_status, in_status = np.array([-4, -2.2, -2.1, 0, 3.0]), np.array([-1, -0.9, 0, 0.4, 2])
    kappa, rng, runs = np.array([0.05, 0.06, 0.9, 0.0, 1.0]), np.random.default_rng(0), 2500
    draws = np.array(
        [
            sb.simulate(out_status, in_status, kappa, rng=rng).to_sparse().toarray()
            for _ in range(runs)
        ]
    )
    assert not draws[:, range(5), range(5)].any()
    for y, chance in reference.pmf(out_status[:, None] + in_status, kappa).items():
        count, chance = reference.pairs((draws == y).sum(axis=0)), reference.pairs(chance)
        low, high = stats.binom.interval(1 - 1e-4, runs, chance)
        assert ((low <= count) & (count <= high)).all()


def test_a_sparse_network_of_ten_billion_pairs_has_its_expected_edges():
    n = 100_000
    out_status = np.random.default_rng(0).normal(-11, 1, n)
    network = sb.simulate(out_status, 0.0, 1e-6, rng=1)
    expected = n * np.exp(out_status).sum()
    assert abs(network.n_positive - expected) < 4 * np.sqrt(expected)
    assert abs(network.n_negative - 1e4) < 400


def test_series_are_matched_by_label_and_the_seed_decides():
    out_status = pd.Series({"a": 30.0, "b": -30.0, "c": -30.0})
    network = sb.simulate(out_status, pd.Series({"c": 0, "b": -70, "a": 0}), 0, rng=0)
    assert network.to_frame().to_numpy().tolist() == [["a", "c", 1]]
    first, again, other = (sb.simulate(np.zeros(9), np.zeros(9), 0.1, rng=s) for s in (1, 1, 2))
    assert first == again != other


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([0, 0, 0], [0, 0], 0.1), "in_status needs one value for each of the 3"),
        (([0, np.nan, 0], [0, 0, 0], 0.1), "missing or infinite for 1"),
        (([0, 0, 0], [0, 0, 0], 1.5), "between 0 and 1"),
        ((np.zeros(100_000), 0, 0), "limit is 200,000,000"),
    ],
)
def test_bad_statuses_are_named(arguments, message):
    with pytest.raises(sb.SbstatsError, match=message):
        sb.simulate(*arguments)
