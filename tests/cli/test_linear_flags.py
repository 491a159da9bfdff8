"""--model linear, --no-reml, and several traits."""

import numpy as np

import sbstats as sb
from tests import scores


def test_scores_get_the_linear_model_and_the_numbers_of_python(run):
    rows = scores.judged(0).assign(y=lambda x: 50 + 10 * x.y)
    rows.to_csv("scores.csv", index=False)
    for flags, reml in [("", True), ("--model linear --no-reml", False)]:
        ranked = run(f"rank scores.csv --formula y~x {flags} --format csv").frame()
        wanted = sb.LinearRatingModel.from_formula("y ~ x", rows).fit(reml=reml).ranking()
        np.testing.assert_allclose(ranked[["estimate", "se"]], wanted[["estimate", "se"]], 1e-5)


def test_the_status_names_one_of_several_traits(run):
    rows = scores.two_traits(0, 1, 12).drop(columns=["group", "item", "x"])
    rows.to_csv("traits.csv", index=False)
    call = "rank traits.csv --formula ex+ne~1"
    wanted = sb.LinearRatingModel.from_formula("ex + ne ~ 1", rows).fit().ranking("in[ne]")
    ranked = run(f"{call} --status in[ne] --format csv").frame()
    np.testing.assert_allclose(ranked.estimate, wanted.estimate, 1e-5)
    found = run(f"{call} --status in[ne] --format json").json()
    assert found["ranking"][0]["node"] == wanted.index[0]
    assert "in[ex]:in[ne]" in run(call).out
