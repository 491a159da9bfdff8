"""The warning of drift rests on a test. It comes when it should, and seldom otherwise."""

import warnings

import numpy as np
import pandas as pd
import pytest

import sbstats as sb
from tests import sampler

pytestmark = pytest.mark.usefixtures("constant")
MODELS = [sb.SignedHurdleModel, sb.OrdinalRatingModel]


def misfits(model):
    with warnings.catch_warnings(record=True) as found:
        warnings.simplefilter("always")
        results = model.fit()
    return results, [str(each.message) for each in found if each.category is sb.MisfitWarning]


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("level, sd", [(0, 1), (4, 2)])
def test_data_from_the_model_seldom_get_any_warning(model, level, sd):
    count = 0
    for seed in range(40):
        edges, _ = sampler.ratings(60, 1200, [-level - 1, -level, 1 - level], sd, seed)
        edges = edges.assign(
            rating=edges["level"] - 1.5, time=np.random.default_rng(seed).random(1200)
        )
        count += len(misfits(model.from_formula("rating ~ 1", edges))[1])
    assert count <= 1


def market(role, turns, seed=0):
    """Node 0 has sixty ratings. Twenty are bad: the last ones if it `turns`, or else any."""
    edges, _ = sampler.ratings(300, 3000, [-3], 1, seed)
    edges = edges[(edges["source"] > 0) & (edges["target"] > 0)]
    rng, other = np.random.default_rng(seed), "source" if role == "target" else "target"
    own = pd.DataFrame({role: 0, other: range(1, 61), "level": np.repeat([1, 0], [40, 20])})
    own["time"] = np.arange(60) / 60 if turns else rng.random(60)
    rows = pd.concat([edges.assign(time=rng.random(len(edges))), own])
    return rows.assign(sign=2 * rows["level"] - 1).sample(frac=1, random_state=0)


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("role", ["source", "target"])
def test_one_node_that_turns_bad_is_named(model, role):
    (said,) = misfits(model(market(role, turns=True)))[1]
    assert f"The ratings {'of' if role == 'target' else 'by'} 0 change over time" in said
    assert "window()" in said
    assert misfits(model(market(role, turns=False)))[1] == []


def test_equal_times_and_times_without_an_order_show_no_change():
    rows = market("target", turns=True).sort_values("time")
    for time in (1, np.where(rows["time"] < 0.6, "foo", "bar")):
        assert misfits(sb.SignedHurdleModel(rows.assign(time=time)))[1] == []


def test_otcs_swindler_is_named(real_file):
    network = sb.read_network(real_file("soc-sign-bitcoinotc.csv.gz"), time=3)
    results, said = misfits(sb.SignedHurdleModel(network))
    assert any("The ratings of 2028" in text for text in said)
    safe = results.ranking(which="sign", min_edges=1).loc[2028, "estimate"]
    assert safe == pytest.approx(0.86, abs=0.01)
