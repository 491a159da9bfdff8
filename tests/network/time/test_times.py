import datetime

import numpy as np
import pandas as pd
import pytest

from sbstats.errors import DataWarning, NetworkError, OptionError
from sbstats.network.signed import SignedNetwork

from_edges = SignedNetwork.from_edges
DAYS = [pd.Timestamp("2021-03-31"), pd.Timestamp("2021-04-02")]


def timed(times, name="date"):
    return from_edges({"source": 0, "target": range(1, len(times) + 1), "sign": 1, name: times})


@pytest.mark.parametrize(
    "times",
    [
        ["2021-03-31", "2021/4/2"],
        ["31/03/2021", "02/04/2021"],
        ["3/31/21", "4/2/21"],
        ["31.3.2021 00:00", "2.4.2021 00:00"],
        ["31 March 2021", "Apr 2, 2021"],
        ["2021/03/31 12:00:00 AM EST", "2021/04/02 12:00:00 AM EDT"],
        ["31-Mar-21", "02-Apr-21"],
        ["2021-03-31T02:00:00+02:00", "2021-04-02T00:00:00Z"],
        [1617148800, 1617321600],
        ["1617148800000", "1617321600000"],
        [20210331, 20210402],
        [44286, 44288],
        [datetime.date(2021, 3, 31), datetime.date(2021, 4, 2)],
        pd.PeriodIndex(DAYS, freq="D"),
        DAYS,
    ],
)
def test_dates_are_read_as_people_write_them(times):
    assert timed(times).ratings["time"].tolist() == DAYS


@pytest.mark.parametrize(
    ("times", "waves"),
    [
        (["10", "9"], [9, 10]),
        ([2021, 2020], [2020, 2021]),
        ([1.5, 0.5], [0.5, 1.5]),
        (["2021Q3", "2021Q1"], [pd.Timestamp("2021-01"), pd.Timestamp("2021-07")]),
        (["T10", "T9"], ["T9", "T10"]),
        (["post", "Follow-up", "pre"], ["pre", "post", "Follow-up"]),
        ([202301, 202212], [pd.Timestamp("2022-12"), pd.Timestamp("2023-01")]),
        (["spring 2021", "autumn 2021"], ["spring 2021", "autumn 2021"]),
        (pd.Categorical(["a", "b"], ["b", "a"], ordered=True), ["b", "a"]),
    ],
)
def test_waves_come_in_order(times, waves):
    assert list(timed(times, "Wave").waves()) == waves


@pytest.mark.parametrize(
    ("times", "message"),
    [
        (["01/02/2021", "03/04/2021"], "'01/02/2021' is ambiguous"),
        (["Mon 03/05/2021"], "03/05/2021' is ambiguous"),
        (["03 05 2021"], "'03 05 2021' is ambiguous"),
        (["21-03-31", "21-04-02"], "year may come first or last"),
        (["13/02/2021", "02/13/2021"], "no one order"),
        (["2021-03-31", "soon"], "no dates: 'soon'"),
        (["2021-03-31 9:00 EST", "2021-03-31 9:00 PST"], "zones 'EST', 'PST'"),
        (["2021-02-30"], "no dates: '2021-02-30'"),
        (["2021-03-31", ""], "no time"),
        ([1, None], "no time"),
        (["wet", "dry"], "order of the times.*not known"),
    ],
)
def test_unclear_times_are_an_error_only_when_they_are_needed(times, message):
    network = timed(times)
    assert network.n_edges == len(times)
    with pytest.raises(NetworkError, match=message):
        network.window()


def test_one_date_settles_day_and_month_for_every_window():
    early = timed(["01/02/2021", "13/06/2021"]).window(end="2021-03")
    assert early.ratings["time"].tolist() == [pd.Timestamp("2021-02-01")]


@pytest.mark.parametrize(
    "start", [2021, "2021", "2021-01-01", datetime.date(2021, 1, 1), 1609459200]
)
def test_a_window_holds_its_start_but_not_its_end(start):
    network = timed(["2020-12-31", "2021-01-01", "2021-12-31 23:59", "2022-01-01"])
    window = network.window(start, "2022")
    assert window.to_frame()["target"].tolist() == [2, 3]
    assert window.nodes.equals(network.nodes)
    assert window == network.waves("YS")[pd.Timestamp("2021")]


def test_periods_without_a_row_are_no_waves():
    waves = timed(["2021-05-09", "2021-01-31 12:00", "2021-05-01"]).waves("MS")
    assert {key.month: wave.n_edges for key, wave in waves.items()} == {1: 1, 5: 2}


def test_merging_several_times_is_said_and_waves_keep_them_apart():
    frame = pd.DataFrame({"source": "a", "target": "b", "sign": [1, 2], "wave": [1, 2]})
    network = from_edges(frame)
    assert "waves()" in str(network.report)
    assert "waves()" not in str(network.waves()[2].report)
    assert network.waves()[2].ratings["rating"].tolist() == [2]
    assert "time" not in from_edges(frame, time=False).ratings


def test_a_blank_row_is_unobserved_in_its_own_wave_only():
    rows = [(0, 1, np.nan, 1), (1, 2, 1, 1), (0, 2, np.nan, 2), (1, 2, np.nan, 2), (2, 0, 1, 2)]
    network = from_edges(rows, time="wave", missing="unobserved").restrict(exclude=[(2, 1)])
    assert network.n_pairs == 3
    assert {key: wave.n_pairs for key, wave in network.waves().items()} == {1: 4, 2: 3}
    assert network.window(1, 2) == network.waves()[1]


def test_only_pairs_among_those_present_are_observed():
    network = from_edges([(0, 1, 1, 1), (1, 2, 1, 2), (3, 1, 0, 2)], time="wave")
    assert [wave.n_pairs for wave in network.waves().values()] == [12, 12]
    assert [wave.n_pairs for wave in network.waves(present="active").values()] == [2, 6]
    assert [wave.n_pairs for wave in network.waves(present={1: [0, 1, 2]}).values()] == [6, 12]
    with pytest.warns(DataWarning, match="dropped"):
        assert network.window(present=[0, 1]).n_edges == 1


@pytest.mark.parametrize(
    ("cut", "error", "message"),
    [
        (lambda: from_edges([(0, 1, 1)]).waves(), NetworkError, "no times.*time="),
        (lambda: from_edges([(0, 1, 1)]).window(1, 2), NetworkError, "no times"),
        (lambda: timed([1, 2]).window(2, 2), NetworkError, "empty.*from 1 to 2"),
        (lambda: timed([1, 2]).window("2021-03-31"), OptionError, "a number"),
        (lambda: timed(DAYS).window(3), OptionError, "a date such as"),
        (lambda: timed(DAYS).window("01/02/2021"), OptionError, "no clear time"),
        (lambda: timed(DAYS).waves("yearly"), OptionError, "'YS' for years"),
        (lambda: timed([1, 2]).waves("YS"), OptionError, "groups dates"),
        (lambda: timed([1, 2]).waves(present={3: []}), KeyError, "no wave 3.*1, 2"),
        (lambda: timed(1.6e9 + np.arange(1001)).waves(), NetworkError, "1,001 waves.*freq='YS'"),
    ],
)
def test_a_bad_cut_is_named(cut, error, message):
    with pytest.raises(error, match=message):
        cut()


def test_a_bound_is_read_on_the_scale_of_the_times():
    assert timed([5, 30_000, 60_000]).window(25_000, np.inf).n_edges == 2
    assert timed([1617148800, 1617321600]).window(0, 1617321600).n_edges == 1
    assert timed(DAYS).window(pd.Period("2021-04"), np.inf).n_edges == 1
