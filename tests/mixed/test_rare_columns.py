"""A column that few ratings have moves those far, by a small step of its coefficient."""

import numpy as np
import pandas as pd
import pytest
from statsmodels.miscmodels.ordinal_model import OrderedModel
from statsmodels.tools.sm_exceptions import ConvergenceWarning

import sbstats as sb
from sbstats.mixed.responses import OrderedResponse

pytestmark = pytest.mark.filterwarnings("ignore::sbstats.errors.MisfitWarning")
Ordinal = sb.OrdinalRatingModel


@pytest.fixture
def rows():
    rng, (source, target) = np.random.default_rng(0), np.nonzero(~np.eye(30, dtype=bool))
    rating = rng.choice([1, 2, 3, 4, 5], len(source), p=[0.12, 0.21, 0.64, 0.015, 0.015])
    x, day = np.zeros(len(source)), rng.integers(3, size=len(source))
    x[::220], rating[::220] = [1, 1, 2, 2], 4
    return pd.DataFrame({"source": source, "target": target, "rating": rating, "x": x, "day": day})


@pytest.mark.parametrize("terms", ["x", "x + (1 | day)"])
def test_four_ratings_at_a_rare_level_give_the_coefficient_of_an_ordered_logit(rows, terms):
    """All statuses are 0, so that a plain ordered logit is the reference."""
    plain = OrderedModel(rows.rating, rows[["x"]], distr="logit").fit(method="bfgs", disp=0)
    results = Ordinal.from_formula(f"rating ~ {terms}", rows).fit()
    assert results.converged
    assert results.params["x"] == pytest.approx(plain.params["x"], abs=0.1)
    assert results.bse["x"] == pytest.approx(plain.bse["x"], rel=0.05)


def test_half_sweeps_that_undo_each_other_have_not_converged(rows, monkeypatch):
    monkeypatch.setattr(OrderedResponse, "overshoot", lambda *_: 1.0)
    with pytest.warns(ConvergenceWarning):
        assert not Ordinal.from_formula("rating ~ x", rows).fit(maxiter=60).converged


def test_both_engines_agree_on_the_interactions_of_a_real_market(real_file):
    """A few traders give many ratings of −10, which these columns put far out in a tail."""
    columns = ["source", "target", "rating"]
    rows = pd.read_csv(real_file("soc-sign-bitcoinalpha.csv.gz"), names=columns, usecols=[0, 1, 2])
    rows = rows.assign(day=rows.index % 7)[np.random.default_rng(1).random(len(rows)) >= 0.2]
    plain, by_day = (
        Ordinal.from_formula(f"rating ~ reciprocity() * triads(){x}", rows, rng=1).fit(maxiter=30)
        for x in ("", " + (1 | day)")
    )
    errors = plain.bse.filter(regex="^(reciprocity|triads)")
    assert plain.converged and by_day.converged
    assert ((by_day.params - plain.params)[errors.index] / errors).abs().max() < 0.5
    np.testing.assert_allclose(by_day.bse[errors.index], errors, rtol=0.1)
