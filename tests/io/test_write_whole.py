"""A written network comes back with all that it held."""

import datetime
import io
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pandas.testing import assert_frame_equal

import sbstats as sb
from sbstats._facade import inner
from tests import release

pytestmark = pytest.mark.filterwarnings("ignore::sbstats.SbstatsWarning")

TEXTS = ["a", "NA", " b ", "=1+1", "7.10", "7.1", "007", 'x,"y"\nz', "#c", "", "Zoë", "'t", "-"]
DAYS = pd.to_datetime(["2021-01-02", "2021-02-01 12:30:15.25", "2024-12-31"], format="ISO8601")
VALUES = [
    [1, 2, 3, 4, 5],
    [-2, 0, 0.1 + 0.2, 1e-7, 95],
    [-1, 1],
    ["trust", "distrust", "neutral"],
    pd.Categorical(["poor", "=good"], ["poor", "fair", "=good"], ordered=True),
]
TIMES = [
    None,
    [1, 2, 3],
    [0.5, 25_000, 30_000],
    DAYS,
    DAYS.tz_localize("Europe/Paris"),
    ["13/01/2021", "02/03/2021", "03/02/2021"],
    ["T1", "T10", "T2"],
    ["pre", "post", "later"],
    pd.Categorical(["pre", "post", "later"], ["pre", "post", "later"], ordered=True),
    [1_600_000_000, 1_600_000_001.5, 1_700_000_000],
]
COLUMNS = [
    [*TEXTS, None],
    [1, -5, 2**62],
    np.array([1, 127], "int8"),
    pd.array([3, None], "Int32"),
    [0.1 + 0.2, np.nan, -np.inf, 2.0, 1e300],
    np.array([0.1, 3], "float32"),
    [True, False],
    DAYS.insert(0, pd.NaT),
    DAYS.tz_localize("America/Lima"),
    DAYS - DAYS[1],
    DAYS.to_period("M"),
    [Decimal("1.10"), Decimal("-2"), None],
    [datetime.date(2020, 2, 29), None],
    pd.Categorical(["7.10", "7.1", None], ["7.10", "7.1", "unused"], ordered=True),
    pd.Categorical([3, 1], [3, 2, 1]),
]


def again(network, **options):
    file = io.StringIO()
    sb.write_network(network, file)
    return sb.read_network(io.StringIO(file.getvalue()), **options)


def assert_whole(back, network):
    assert back == network and back.directed == network.directed
    assert_frame_equal(back.ratings, network.ratings, check_exact=True)
    assert_frame_equal(back.self_ratings, network.self_ratings, check_exact=True)
    ours, theirs = inner(back), inner(network)
    if theirs.stored is None and theirs.groups is None:
        return
    for name in ("levels", "value_name", "rules", "from_matrix"):
        assert getattr(ours, name) == getattr(theirs, name)
    assert back.report.duplicates == network.report.duplicates
    for own, other in [
        (ours.groups, theirs.groups),
        (ours.ratings().words, theirs.ratings().words),
    ]:
        assert (own is None) == (other is None) and (own is None or list(own) == list(other))
    if "time" in network.ratings and len(network.ratings):
        assert list(back.waves().items()) == list(network.waves().items())


@st.composite
def networks(draw):
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    size, labels = rng.integers(3, 30), [np.arange(6), np.array(TEXTS[:9], object)][rng.integers(2)]

    def column(choices):
        chosen = choices[rng.integers(len(choices))]
        if chosen is None:
            return None
        return pd.Series(chosen).iloc[rng.integers(len(chosen), size=size)].reset_index(drop=True)

    rows = pd.DataFrame(rng.choice(labels, (size, 2)), columns=["judge", "entry"])
    rows["score"] = column(VALUES).mask(rng.random(size) < rng.choice([0, 0.2]))
    rows["room"], rows["group"], rows["x"] = (
        column([["7A", "7B"]]),
        column(COLUMNS),
        column(COLUMNS),
    )
    options = {"source": "judge", "target": "entry", "sign": "score"}
    options["missing"] = ["unobserved", "skip"][rng.integers(2)]
    options["duplicates"] = ["sum", "first", "last"][rng.integers(3)]
    options["keep"] = ["group", "x"][: rng.integers(3)]
    options |= {"two_mode": False, "ids_within": False, "within": False, "accept": "spellings"}
    options |= [{}, {}, {"two_mode": True}, {"ids_within": "room"}][rng.integers(4)]
    if (times := column(TIMES)) is not None:
        rows["wave"] = times
    if rows["score"].dtype.kind == "i" and rng.random() < 0.3:
        options["signs"] = {5: 1, 1: -1, 3: None}
    network = sb.SignedNetwork.from_edges(rows, **options)
    nodes = network.nodes
    pairs = [tuple(nodes[rng.choice(len(nodes), 2)]) for _ in range(8)]
    cuts = [
        lambda net: net,
        lambda net: net.restrict(exclude=pairs),
        lambda net: net.restrict(pairs=[*pairs, *net.ratings.iloc[::2, :2].to_numpy().tolist()]),
        lambda net: net.restrict(within=pd.Series(rng.choice(["7.1", "7.10"], len(nodes)), nodes)),
        lambda net: net.restrict(senders="active"),
        lambda net: [net, *net.waves().values()][-1],  # Without ratings there is no wave.
        lambda net: net.drop(nodes[:1]),
    ]
    for k in np.sort(rng.integers(len(cuts), size=2)):
        try:
            network = cuts[k](network)
        except sb.SbstatsError:
            continue  # This network has no times, or no such pair.
    return network


@settings(max_examples=100)
@given(networks())
def test_any_network_reads_back_whole(network):
    try:
        network.ratings  # noqa: B018
    except sb.NetworkError:  # Day and month are ambiguous, and must stay so.
        with pytest.raises(sb.NetworkError, match="cannot be used"):
            again(network).ratings  # noqa: B018
    else:
        assert_whole(again(network), network)


@pytest.mark.parametrize("name", release.NETWORKS)
@pytest.mark.parametrize("suffix", ["csv", "tsv.gz"])
def test_a_path_keeps_the_network_too(name, suffix, tmp_path):
    sb.write_network(network := release.NETWORKS[name](), tmp_path / f"net.{suffix}")
    assert_whole(sb.read_network(tmp_path / f"net.{suffix}"), network)


def test_undirected_ratings_keep_their_repeats_and_blanks():
    text = "from,to,rating,wave\na,b,2,1\nb,a,2,1\nc,a,-1,1\nb,c,,1\nb,c,3,2\n"
    network = sb.read_network(io.StringIO(text), directed=False, missing="unobserved")
    assert len(network.ratings) == 8
    assert_whole(again(network), network)


def test_wine_gives_the_same_fit_and_is_a_table_for_pandas(real_file, tmp_path):
    columns = {"source": "judge", "target": "bottle", "sign": "rating", "keep": ["temp"]}
    network = sb.read_network(real_file("wine.csv"), two_mode=True, **columns)
    sb.write_network(network, path := tmp_path / "wine.csv")
    counts = pd.read_csv(path)["rating"].value_counts().sort_index()
    assert counts.to_dict() == {1: 5, 2: 22, 3: 26, 4: 12, 5: 7}
    first, second = (
        sb.OrdinalRatingModel.from_formula("rating ~ temp", x).fit()
        for x in (network, sb.read_network(path))
    )
    assert first.params.equals(second.params)


def test_an_absent_pupil_keeps_her_class_and_a_dropped_one_leaves_no_trace():
    sheet = "class,pupil,like 1,dislike 1\nA,Al,Bo,Cy\nA,Bo,Cy,Al\nA,Cy,Al,Bo\nA,Di,,\n"
    sheet += "B,Ed,Flo,Gus\nB,Flo,Ed,Gus\nB,Gus,Flo,Ed\n"
    network = sb.read_network(io.StringIO(sheet), missing="unobserved", keep=["class"]).drop("Gus")
    assert again(network).restrict(within="class") == network.restrict(within="class")
    sb.write_network(network, file := io.StringIO())
    assert "Gus" not in file.getvalue()


def test_options_choose_other_values_or_times_but_no_other_nodes():
    network = release.NETWORKS["dated network"]()
    rows = network.ratings
    assert again(network, sign="x").ratings["rating"].equals(rows["x"])
    signs = again(network, signs={1: -1, 2: -1}).ratings["rating"]
    assert signs.equals(rows["rating"].mask(rows["rating"] < 3, -1))
    assert "time" not in again(network, time=False).ratings
    assert_whole(again(network, keep=["x"], source="source"), network)
    with pytest.raises(sb.OptionError, match="declares who is who. Leave out source="):
        again(network, source="x")


@pytest.mark.parametrize(
    "old, new, cause",
    [
        (",False,", ",maybe,", "column 'late', 'maybe' is no boolean"),
        (",node\n", ",nod\n", "line 37 is of no known kind"),
        ("judge 0,entry 1,", "judge 9,entry 1,", "each node must have one row"),
        (",word,", ",", "columns are not the declared ones"),
        ('""version"":1', '""version"":2', "later release"),
    ],
)
def test_a_changed_file_is_refused_with_the_cause(old, new, cause):
    sb.write_network(release.judged(), file := io.StringIO())
    with pytest.raises(sb.ReadError, match=cause):
        sb.read_network(io.StringIO(file.getvalue().replace(old, new, 1)))


def ties_as_text():
    days = pd.to_datetime(["2024-02-01", "2024-03-04"])
    rows = pd.DataFrame({"source": ["a", "b"], "target": ["b", "c"], "sign": [2, -1], "date": days})
    network = sb.read_network(io.StringIO(rows.to_csv(index=False)), directed=False)
    sb.write_network(network, file := io.StringIO())
    return network, file.getvalue()


@pytest.mark.parametrize(
    "resaved",
    [
        lambda text: "Our survey\n\n" + text + ",,,,\n",
        lambda text: text.replace("\n", ",\r\n"),
        lambda text: text.replace("source,target", "Source,Target"),
    ],
)
def test_a_title_and_a_spreadsheets_padding_change_nothing(resaved):
    network, text = ties_as_text()
    assert sb.read_network(io.StringIO(resaved(text))) == network


@pytest.mark.parametrize(
    "changed, cause",
    [
        (lambda text: text.replace("\n", ",note\n"), "columns are not the declared"),
        (lambda text: text.replace("source,target", "target,source"), "columns are not the"),
        (lambda text: text.replace("2024-02-01", "01/02/2024"), "'01/02/2024' is no"),
    ],
)
def test_a_change_that_could_be_misread_is_refused(changed, cause):
    with pytest.raises(sb.ReadError, match=cause):
        sb.read_network(io.StringIO(changed(ties_as_text()[1])))
