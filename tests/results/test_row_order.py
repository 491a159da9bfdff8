"""The values of a rating model that was built from a frame follow its rows and its index."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import sbstats as sb
from tests import release

pytestmark = pytest.mark.filterwarnings("ignore::sbstats.SbstatsWarning")

HURDLE, ORDINAL = release.HURDLE, release.ORDINAL
ROWS = release.round_robin().sample(frac=1, random_state=0).rename(index="r{}".format)
ONCE = ROWS.query("item == 0")
MODELS = {
    "plain": lambda: (ONCE, ORDINAL(ONCE)),
    "formula": lambda: (ONCE, ORDINAL.from_formula("rating ~ x", ONCE)),
    "every row": lambda: (ROWS, ORDINAL.from_formula("rating ~ x + (1 | item)", ROWS)),
    "two levels": lambda: (
        x := ROWS.set_index(["item", "x"], drop=False),
        ORDINAL.from_formula("rating ~ (1 | item)", x),
    ),
}


@pytest.mark.parametrize("name", MODELS)
def test_each_value_belongs_to_its_row(name):
    rows, model = MODELS[name]()
    fitted = model.fit()
    for results in (fitted, pickle.loads(pickle.dumps(fitted))):
        assert np.array_equal(results.endog, rows["rating"])
        pd.testing.assert_frame_equal(results.predict(), results.predict(rows))
        mean, linear = (results.predict(rows, which=which) for which in ("mean", "linear"))
        table = rows.assign(resid=results.resid, fitted=results.fittedvalues)
        assert_allclose(table["resid"], rows["rating"] - mean)
        assert_allclose(table["fitted"], linear)
    assert_allclose(fitted.get_prediction().se, fitted.get_prediction(rows).se)
    chances = model.predict(fitted.params, rows).to_numpy()[
        np.arange(len(rows)), rows["rating"] - 1
    ]
    assert_allclose(model.loglikeobs(fitted.params), np.log(chances))


def test_rows_that_are_not_fitted_have_no_value():
    rows = ONCE.assign(rating=ONCE["rating"] - 3, x=ONCE["x"].mask(ONCE["x"] > 1))
    results = HURDLE.from_formula("rating ~ x", rows, missing="drop").fit()
    table = rows.assign(resid=results.resid)
    assert table["resid"].isna().equals(rows["x"].isna() | (rows["rating"] == 0))
    assert np.array_equal(*np.sign([table.dropna()["resid"], table.dropna()["rating"]]))
    plain = HURDLE(rows).fit().resid
    assert plain.index.equals(rows.index[rows["rating"] != 0])


def test_a_network_still_gives_its_pairs():
    results = ORDINAL(sb.SignedNetwork.from_edges(ONCE, keep=["x"])).fit()
    assert results.resid.index.tolist() == sorted(zip(ONCE.source, ONCE.target, strict=True))
