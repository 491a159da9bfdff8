"""With drift, rows that come after the fit are read, timed and checked as its own were."""

import io

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import sbstats as sb
from tests import markets, release

pytestmark = [
    pytest.mark.usefixtures("constant"),
    pytest.mark.filterwarnings("ignore::sbstats.SbstatsWarning"),
]

HURDLE, ORDINAL = release.HURDLE, release.ORDINAL
STARS = release.market().rename(columns={"source": "buyer", "target": "seller", "rating": "stars"})
STARS = STARS.assign(room=np.resize(["a", "b"], len(STARS)))
COLUMNS = {"source": "buyer", "target": "seller", "sign": "stars"}
SIGNS = {"signs": {5: 1, 4: 1, 3: None, 2: -1, 1: -1}}


def stored(results, **options):
    results.save(file := io.BytesIO(), **options)
    return sb.load_results(io.BytesIO(file.getvalue()))


@pytest.mark.parametrize("from_file", [False, True])
@pytest.mark.parametrize(
    "options",
    [
        SIGNS | modes | ids
        for ids in ({"ids_within": False}, {"ids_within": "room"})
        for modes in ({}, {"two_mode": True})
    ],
    ids=["signs", "two modes", "ids within", "both"],
)
def test_update_reads_a_frame_as_the_first_rows_were_read(options, from_file):
    def read(rows):
        if from_file:
            return sb.read_network(io.StringIO(rows.to_csv(index=False)), **COLUMNS, **options)
        return sb.SignedNetwork.from_edges(rows, **COLUMNS, **options)

    results, later = HURDLE(read(STARS[:110]), drift=True).fit(), STARS[110:]
    expected = results.update(read(later)).ranking().sort_index()
    for own in (results, stored(results)):
        assert_frame_equal(own.update(later).ranking().sort_index(), expected)


@pytest.mark.parametrize("remove_data", [False, True])
def test_one_star_ratings_lower_a_trader(remove_data):
    network = sb.SignedNetwork.from_edges(STARS, **COLUMNS, **SIGNS, ids_within=False)
    results = stored(HURDLE(network, drift=True).fit(), remove_data=remove_data)
    bad = pd.DataFrame({"buyer": range(1, 15), "seller": 0, "stars": 1, "time": STARS.time.max()})
    bad["time"] += pd.Timedelta(days=1)
    for rows in (bad, list(bad.itertuples(index=False, name=None))):
        before, after = (
            x.ranking(which="sign").estimate[0] for x in (results, results.update(rows))
        )
        assert after < before / 2
    with pytest.raises(sb.NetworkError, match="read 'stars' with signs=.*recoded already"):
        results.update(bad.rename(columns={"stars": "sign"}))


def test_labels_that_have_their_prefix_do_not_get_it_twice():
    network = sb.SignedNetwork.from_edges(STARS, **COLUMNS, two_mode=True)
    results = ORDINAL(network, drift=True).fit()
    rows = pd.DataFrame({"buyer": [1, 2], "seller": 3, "stars": 5, "time": "2022-02-01"})
    full = rows.assign(buyer=["buyer 1", "buyer 2"], seller="seller 3")
    assert results.update(rows).params.equals(results.update(full).params)


def test_an_old_file_that_does_not_say_how_it_was_read_takes_networks_only():
    folder = release.FOLDERS[-1] / "results"
    rows = pd.DataFrame({"source": [1, 2], "target": 0, "rating": -1, "time": "2022-03-01"})
    whole, bare = (sb.load_results(folder / f"hurdle-drift{x}.pkl") for x in ("", "-no-data"))
    with pytest.raises(sb.NetworkError, match="pass a network"):
        bare.update(rows)
    assert_allclose(
        bare.update(sb.SignedNetwork.from_edges(rows)).params, whole.update(rows).params
    )


@pytest.fixture(scope="module", params=["ordinal", "hurdle", "updated"])
def market(request):
    cuts = markets.CUTS if request.param == "ordinal" else [-1]
    rows = markets.drifting(1, markets.trades(1, 700, 40), cuts=cuts, speeds=(0.3, 0.6, 0.3)).rows
    model = ORDINAL if request.param == "ordinal" else HURDLE
    if request.param == "updated":
        return rows, model(rows[:600], drift=True).fit().update(rows[600:])
    return rows, model(rows, drift=True).fit()


@pytest.mark.parametrize("which", ["sign", "linear"])
def test_each_row_is_predicted_at_its_own_time(market, which):
    rows, results = market
    rows = pd.concat([rows, rows[:60].assign(time=np.linspace(10, 14, 60))], ignore_index=True)
    some = rows.iloc[[750, 5, 300, 650, 100, 701]]

    def one_by_one(method):
        return [method(some.loc[[k]], which=which, at=time) for k, time in some["time"].items()]

    expected = pd.concat(one_by_one(results.predict))
    assert_allclose(results.predict(some, which=which), expected, atol=1e-9)
    assert np.abs(expected - results.predict(some, which=which, at=10)).max() > 0.05
    errors = [x.se[0] for x in one_by_one(results.get_prediction)]
    assert_allclose(results.get_prediction(some, which=which).se, errors, rtol=1e-6)
    if which == "linear" and not isinstance(results.model, ORDINAL):
        return
    # Among many times, most rows go on from the posterior at a time before their own.
    of_all = results.get_prediction(rows, which=which)
    atol = 1e-4 if which == "linear" else 0.005
    assert_allclose(of_all.predicted[some.index], expected, atol=atol)
    assert_allclose(of_all.summary_frame()["se"][some.index], errors, rtol=0.1)
    # That takes a pass over the fit for each of 50 times, so `predict` does it only once.
    if which == "sign" and isinstance(results.model, ORDINAL):
        predicted = results.predict(rows, which=which)
        assert predicted.index.equals(rows.index)
        assert_allclose(predicted, of_all.predicted)


def test_a_stranger_is_predicted_at_the_rows_time_too(market):
    rows, results = market
    some = rows.iloc[[50, 500]].assign(source=-1)
    each = [results.predict(some[k : k + 1], unknown="prior", at=some.time.iloc[k]) for k in (0, 1)]
    assert_allclose(results.predict(some, unknown="prior"), pd.concat(each))
    for time, text in [(np.nan, "no 'time'.*at="), (-5, "before the first rating")]:
        with pytest.raises(sb.OptionError, match=text):
            results.predict(rows[:2].assign(time=[1, time]))


def test_the_fitted_ratings_are_predicted_each_at_its_time():
    rows = release.market()
    results = ORDINAL(rows, drift=True).fit()
    assert_allclose(rows["rating"] - results.predict(which="mean"), results.resid)
    assert_allclose(results.predict(), results.predict(rows), atol=0.02)


@pytest.mark.parametrize("year", ["2032", "2002"])
def test_a_lone_time_is_refused_by_its_row_unless_it_is_accepted(year):
    rows = release.market().astype({"time": str})
    rows.loc[40, "time"] = year + rows.loc[40, "time"][4:]
    text = rows.to_csv(index=False)
    with pytest.raises(sb.NetworkError, match=rf"{year}-.* \(line 42\) .* accept=\['lone_time'\]"):
        ORDINAL(sb.read_network(io.StringIO(text)), drift=True)
    with pytest.raises(sb.NetworkError, match=r"\(row 40\)"):
        HURDLE.from_formula("rating ~ x", rows.assign(rating=rows["rating"] - 2.5), drift=True)
    assert ORDINAL(sb.read_network(io.StringIO(text))).nobs == len(rows)
    for model in (
        ORDINAL(sb.read_network(io.StringIO(text), accept=["lone_time"]), drift=True),
        ORDINAL(sb.SignedNetwork.from_edges(rows, accept="lone_time").drop([14]), drift=True),
        ORDINAL.from_formula("rating ~ x", rows, drift=True, accept=["lone_time"]),
    ):
        assert model.nobs > 120
    with pytest.raises(sb.OptionError, match="accept must be one of .*'lone_time'"):
        sb.SignedNetwork.from_edges(rows, accept=["anything"])


def test_update_refuses_a_lone_time_but_no_late_wave():
    results = ORDINAL(release.market(), drift=True).fit()
    rows = pd.DataFrame(
        {"source": 1, "target": [2, 3], "rating": 4, "time": ["2022-01-05", "2205-01-06"]}
    )
    with pytest.raises(sb.NetworkError, match=r"2205-01-06' \(row 1\)"):
        results.update(rows)
    assert results.update(rows, accept=["lone_time"]).nobs == results.nobs + 2
    waves = markets.drifting(0, markets.waves(3, 6)).rows.replace({"time": {2: 9}})
    assert ORDINAL(waves, drift=True).nobs == 90
    assert ORDINAL(waves[:60], drift=True).fit().update(waves[60:]).nobs == 90
