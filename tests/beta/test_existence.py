import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from scipy.sparse.csgraph import connected_components

from sbstats._facade import inner
from sbstats.beta.estimators import unbounded_statuses
from sbstats.beta.likelihood import Likelihood
from sbstats.numerics.sums.layout import PairLayout
from tests import designs


@given(st.integers(6, 16), st.integers(0, 10_000), st.booleans(), st.sampled_from([1, 0.9, 0.45]))
def test_the_existence_check_is_strong_connectivity_within_each_part(n, seed, split, share):
    rng = np.random.default_rng(seed)
    mask = (rng.random((n, n)) < share) & ~np.eye(n, dtype=bool)
    y = rng.random((n, n)) < 0.5
    if split:
        y[: n // 2, n // 2 :], y[n // 2 :, : n // 2] = 1, 0
    zero = np.zeros((n, n))
    arrows = np.block([[zero, y & mask], [(~y & mask).T, zero]])
    strong, weak = (connected_components(arrows, connection=c)[0] for c in ("strong", "weak"))
    data = inner(designs.restricted(1 * y, mask))
    likelihood = Likelihood.of(data.edges, np.zeros(n), PairLayout(data.observed))
    assert (len(unbounded_statuses(likelihood)) == 0) == (strong == weak)
