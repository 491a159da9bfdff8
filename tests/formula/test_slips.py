"""Slips and surprises in formulas that would otherwise pass without a word."""

import numpy as np
import pytest

import sbstats as sb
from tests import examples

pytestmark = pytest.mark.filterwarnings("ignore::sbstats.MisfitWarning")


@pytest.mark.parametrize("model", [sb.SignedBetaModel, sb.SignedHurdleModel, sb.OrdinalRatingModel])
def test_row_numbers_are_not_taken_for_labels_that_stand_in_a_column(model):
    edges, people, _, _ = examples.office(20, 0.2, 0)
    edges = edges.query("source > 0 and target > 0")
    table = people.assign(pupil_id=np.arange(1, 21))
    with pytest.raises(sb.FormulaError, match=r"set_index\('pupil_id'\)"):
        model.from_formula("sign ~ same(team)", edges, nodes=table)
    for nodes in (table.set_index("pupil_id"), people.assign(id=people.index)):
        assert (
            "same(team)" in model.from_formula("sign ~ same(team)", edges, nodes=nodes).exog_names
        )


def test_many_answers_at_the_same_time_are_warned_of():
    edges = examples.hurdle(40, seed=0, level=0.0)[0].to_frame()
    edges["day"] = (edges["source"] + edges["target"]) % 5 + 7 * (edges["source"] < 5)
    model = sb.SignedHurdleModel.from_formula("sign ~ reciprocity()", edges, time="day")
    with pytest.warns(sb.ApproximationWarning, match="same time.*time=False"):
        model.fit()


def test_a_ranking_that_may_be_noise_says_so():
    def summary(sd):
        results = sb.SignedHurdleModel(examples.hurdle(60, seed=1, sd=sd)[0]).fit()
        return " ".join(str(results.summary()).split())

    assert "in-statuses may not differ" in summary(0.0)
    assert "may not differ" not in summary(1.5)
