"""A change that means nothing moves nothing, in any model."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import sbstats as sb
from tests import release

pytestmark = [
    pytest.mark.usefixtures("constant"),
    pytest.mark.filterwarnings("ignore::sbstats.SbstatsWarning"),
]

N = 36
RATED = "sender(born) * same(team) + receiver(born) + I(receiver(born)**2) + absdiff(tenure)"
# The β-model's statuses hold the effects of a sender and of a receiver.
PAIRED = "same(team) + sender(born):same(team) + absdiff(tenure)"
TIED = "I(sender(born) + receiver(born)) * same(team) + absdiff(tenure)"
MODELS = {
    "beta": (sb.SignedBetaModel, PAIRED, {}),
    "beta, plain": (sb.SignedBetaModel, "1", {}),
    "beta, undirected": (
        sb.SignedBetaModel,
        "absdiff(born) + absdiff(tenure)",
        {"directed": False},
    ),
    "ties": (sb.UndirectedBetaModel, None, {"directed": False}),
    "hurdle": (sb.SignedHurdleModel, RATED + " + reciprocity()", {"edge_formula": PAIRED}),
    "hurdle, undirected": (sb.SignedHurdleModel, TIED, {"directed": False}),
    "ordinal": (sb.OrdinalRatingModel, RATED + " + triads()", {}),
    "ordinal, undirected": (sb.OrdinalRatingModel, TIED, {"directed": False}),
}


def shifted(rows, people):
    return rows, people.assign(born=people["born"] + 1990)


def scaled(rows, people):
    return rows, people.assign(born=people["born"] * 365)


def in_other_units(rows, people):
    return rows, people.assign(tenure=people["tenure"].astype("m8[ns]"))


def with_idle_nodes(rows, people):
    return rows, pd.concat([people, people[:5].set_axis(range(N, N + 5))])


def shuffled(rows, people):
    return rows.sample(frac=1, random_state=0), people.sample(frac=1, random_state=1)


def relabelled(rows, people):
    names = {k: f"{7 * k % N:02}-{k}" for k in people.index}
    ends = {end: rows[end].map(names) for end in ("source", "target")}
    return rows.assign(**ends), people.rename(index=names).sort_index()


@cache
def contrasts(model, change=lambda *data: data):
    """Differences of statuses and the highest-order terms, in standard errors; and those errors."""
    kind, terms, options = MODELS[model]
    rows, people = release.study(options.get("directed", True), m=450)
    years = np.random.default_rng(0).integers(1, 900, N).astype("m8[D]").astype("m8[s]")
    people = people.assign(born=people["age"] // 10 - 3, tenure=years, number=people.index)
    rows, people = change(rows, people)
    network = sb.SignedNetwork.from_edges(rows, sign="rating", nodes=people.index)
    present = people.index[~people["number"].duplicated()]
    network = network.restrict(senders=present, receivers=present)
    built = (
        kind(network)
        if terms is None
        else kind.from_formula(f"rating ~ {terms}", network, nodes=people, **options)
    )
    results, label = built.fit(), people.loc[present].sort_values("number").index
    found = results.compare(label[0], label[1:]).frame[["z", "se"]].to_numpy()
    highest = results.params.index.str.contains(r"\):same|\*\* 2|absdiff\(tenure|recip|triads")
    highest &= ~results.params.index.str.contains("|", regex=False)
    per_day = results.bse.filter(regex=r"^[^|]*tenure[^|]*$")
    return np.r_[found[:, 0], results.tvalues[highest]], np.r_[found[:, 1], per_day]


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize(
    "change", [shifted, scaled, in_other_units, with_idle_nodes, shuffled, relabelled]
)
def test_contrasts_and_their_errors_survive(model, change):
    (z, se), (new_z, new_se) = contrasts(model), contrasts(model, change)
    assert_allclose(new_z, z, atol=0.01)
    assert_allclose(new_se, se, rtol=0.005)


def test_a_year_of_birth_leaves_an_interaction_as_large_as_it_is():
    rng, (rows, people) = np.random.default_rng(0), release.study(m=1000)
    born, team = rng.normal(size=N), people["team"].to_numpy()
    latent = 0.7 * born[rows["source"]] * (team[rows["source"]] == team[rows["target"]])
    rows["rating"] = np.searchsorted([-1, 0, 1], latent + rng.logistic(size=len(rows)))
    results = sb.OrdinalRatingModel.from_formula(
        "rating ~ sender(born) * same(team)", rows, nodes=people.assign(born=born + 1990)
    ).fit()
    assert results.params["sender(born):same(team)"] == pytest.approx(0.7, abs=0.25)
