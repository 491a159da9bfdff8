"""Scales, codes and times keep their meaning."""

import datetime
import io
import warnings

import pandas as pd
import pytest

import sbstats as sb

ENDS = {"rater": [*"aabbcc"], "ratee": [*"bcacab"]}
WORDS = ["never", "seldom", "at times", "often", "always"]


@pytest.fixture(params=["stata", "spss"])
def labelled(request, tmp_path):
    """The network in a file whose codes have value labels, and whose columns have questions."""

    def labelled(columns, labels, questions=None, **options):
        frame, path = pd.DataFrame(columns), tmp_path / "survey"
        if request.param == "stata":
            frame.to_stata(path, write_index=False, value_labels=labels, variable_labels=questions)
        else:
            pytest.importorskip("pyreadstat").write_sav(
                frame, str(path), variable_value_labels=labels, column_labels=questions
            )
        return sb.read_network(path, **options)

    return labelled


def levels(network):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", sb.SbstatsWarning)
        return list(sb.OrdinalRatingModel(network, prior_sd=1).fit().predict())


@pytest.mark.parametrize(
    "labels",
    [{1: "Oppose", 5: "Support"}, dict(enumerate(WORDS, 1)), {1: "low", 2: "low", 5: "high"}],
)
def test_a_labelled_scale_keeps_its_codes(labels, labelled):
    ratings = [1, 2, 3, 4, 5, 5]
    network = labelled(ENDS | {"rating": ratings}, {"rating": labels})
    assert network.ratings.rating.tolist() == ratings


def test_labels_that_are_all_signs_count_by_their_meaning(labelled):
    network = labelled(ENDS | {"tie": [1, 2, 1, 1, 2, 1]}, {"tie": {1: "friend", 2: "enemy"}})
    assert network.ratings.rating.tolist() == [1, -1, 1, 1, -1, 1]


def test_nodes_with_one_label_stay_apart(labelled):
    names = {1: "Kim", 2: "Kim", 3: "Lou"}
    columns = {"rater": [1, 2, 3], "ratee": [2, 3, 1], "sign": [1, -1, 1]}
    network = labelled(columns, {"rater": names, "ratee": names})
    assert (network.nodes.tolist(), network.n_edges) == ([1, 2, 3], 3)


def test_waves_come_in_the_order_of_their_codes(labelled):
    columns = ENDS | {"sign": [1, -1] * 3, "wave": [3, 1, 2, 3, 2, 1]}
    network = labelled(columns, {"wave": {1: "pre", 2: "during", 3: "after"}})
    assert list(network.waves()) == ["pre", "during", "after"]


def test_a_sheet_is_told_by_its_questions_and_names_its_codes(labelled, edges):
    names = dict(enumerate("abc", 1))
    columns = {"q1": [1, 2, 3], "q2": [2, 3, 1], "q3": [3, 1, 2]}
    questions = {"q1": "Your name", "q2": "Whom do you like most?", "q3": "Whom do you like least?"}
    network = labelled(columns, dict.fromkeys(columns, names), questions)
    assert edges(network) == {(*x, 1) for x in ("ab", "bc", "ca")} | {
        (*x, -1) for x in ("ac", "ba", "cb")
    }


@pytest.mark.parametrize("route", ["frame", "to_parquet", "to_stata"])
def test_an_ordered_column_keeps_its_order_and_its_unused_levels(route, read):
    pytest.importorskip("pyarrow")
    rating = pd.Categorical.from_codes([1, 3, 4, 4, 1, 3], WORDS, ordered=True)
    wave = pd.Categorical.from_codes([1, 0, 1, 0, 0, 1], ["spring", "autumn"], ordered=True)
    frame, file = pd.DataFrame(ENDS | {"rating": rating, "wave": wave}), io.BytesIO()
    if route != "frame":
        getattr(frame, route)(file, **{"index" if route == "to_parquet" else "write_index": False})
    network = sb.SignedNetwork.from_edges(frame) if route == "frame" else read(file.getvalue())
    assert network.ratings.rating.rank().tolist() == pd.Series(rating.codes).rank().tolist()
    assert (len(levels(network)), list(network.waves())) == (5, ["spring", "autumn"])


def test_a_code_for_no_answer_is_refused_in_a_frame_too():
    with pytest.raises(sb.ReadError, match="no answer: 9.*from_edges"):
        sb.OrdinalRatingModel(pd.DataFrame(ENDS | {"score": [1, 2, 9, 4, 3, 3]}))


def test_a_self_rating_needs_no_value(read):
    network = read("rater;ratee;rating\nx;x;NA\nx;y;2\ny;x;-1\ny;y;\n")
    assert (network.n_positive, network.n_negative, network.n_pairs) == (1, 1, 2)


def test_the_codes_of_rsiena_are_refused_until_they_are_unobserved(read, advice):
    text = "0 1 10 0 -1\n9 0 9 9 9\n10 10 0 10 10\n1 1 10 0 0\n0 0 10 1 0\n"
    with pytest.raises(sb.ReadError, match="no answer.*9, 10") as caught:
        read(text, format="matrix")
    network = read(text, format="matrix", **advice(caught.value))
    assert (network.n_positive, network.n_negative, network.n_pairs) == (4, 1, 9)


def test_a_square_of_many_zeros_and_ones_is_a_matrix(read):
    rows = [
        [9 if i == 4 else int((i + j) % 5 == 1 and i != j) for j in range(14)] for i in range(14)
    ]
    text = "\n".join(" ".join(map(str, row)) for row in rows)
    assert read(text, signs={9: None}).n_nodes == 14


def times(network):
    return network.ratings.time.map(str).tolist()


@pytest.mark.parametrize(
    ("written", "meant"),
    [
        (["2022-07-01 12:00 GMT+3", "2022-07-01 12:00 GMT-5"], ["09:00:00", "17:00:00"]),
        (["2022-07-01 12:00+05:30", "2022-07-01 12:00"], ["06:30:00", "12:00:00"]),
    ],
)
def test_zones_are_applied_to_their_own_row(written, meant, read):
    network = read("from,to,sign,time\na,b,1,{}\nb,a,-1,{}\n".format(*written))
    assert times(network) == [f"2022-07-01 {clock}" for clock in meant]


def test_a_year_of_two_digits_lies_between_1950_and_2049(read):
    found = times(read("from,to,date\na,b,30.1.58\nb,a,30.1.21\n"))
    assert [time[:4] for time in found] == ["1958", "2021"]


@pytest.mark.parametrize("format", ["MOYR8", "QYR8", "WKYR10"])
def test_the_months_quarters_and_weeks_of_spss_are_dates(format, tmp_path):
    frame = pd.DataFrame(ENDS | {"date": datetime.date(2020, 1, 1)})
    write = pytest.importorskip("pyreadstat").write_sav
    write(frame, str(tmp_path / "x.sav"), variable_format={"date": format})
    assert set(times(sb.read_network(tmp_path / "x.sav"))) == {"2020-01-01 00:00:00"}


def test_periods_of_parquet_are_their_first_days(read):
    pytest.importorskip("pyarrow")
    frame = pd.DataFrame(ENDS | {"date": pd.period_range("2019-11", periods=6, freq="M")})
    assert times(read(frame.to_parquet()))[::5] == ["2019-11-01 00:00:00", "2020-04-01 00:00:00"]


@pytest.mark.parametrize("year", [1900, 1904])
def test_day_numbers_count_from_the_start_of_their_workbook(year, read):
    openpyxl = pytest.importorskip("openpyxl")
    book, file, days = openpyxl.Workbook(), io.BytesIO(), openpyxl.utils.datetime
    book.epoch = days.MAC_EPOCH if year == 1904 else days.WINDOWS_EPOCH
    book.active.append(["from", "to", "date"])
    book.active.append(["a", "b", int(days.to_excel(datetime.datetime(2018, 5, 7), book.epoch))])
    book.save(file)
    assert times(read(file.getvalue())) == ["2018-05-07 00:00:00"]


def gexf(edges, attributes=""):
    return (
        '<gexf xmlns="http://gexf.net/1.3"><graph defaultedgetype="directed">'
        f'{attributes}<nodes><node id="p"/><node id="q"/></nodes><edges>{edges}</edges>'
        "</graph></gexf>"
    )


THERE, BACK = '<edge source="p" target="q"', '<edge source="q" target="p"'
TIMED = [("p", "q", 2, 4), ("p", "q", -1, 5), ("q", "p", 1, 5)]


@pytest.mark.parametrize(
    "text",
    [
        gexf(
            f'{THERE}><attvalues><attvalue for="weight" value="2" timestamp="4"/>'
            f'<attvalue for="weight" value="-1" timestamp="5"/></attvalues></edge>'
            f'{BACK} start="5"/>'
        ),
        gexf(
            f'{THERE} weight="2" timestamp="4"/>{THERE} weight="-1" start="5" end="5"/>'
            f'{BACK}><spells><spell start="5"/></spells></edge>'
        ),
        gexf(
            f'{THERE}><attvalues><attvalue for="weight" value="2" end="5"/>'
            f'<attvalue for="weight" value="-1" startopen="5"/></attvalues></edge>'
            f'{BACK} timestamps="&lt;[5]&gt;"/>'
        ),
        gexf(
            f'{THERE} weight="2" intervals="&lt;[4, 5]&gt;"/>{THERE} weight="-1" start="5"/>'
            f'{BACK} intervals="&lt;[5, Infinity]&gt;"/>'
        ),
        '*Vertices 2\n1 "p" [4-*]\n2 "q"\n*Arcs\n1 2 2 [4]\n1 2 -1 [5-*]\n2 1 [5]\n',
    ],
)
def test_graph_files_give_a_row_for_each_time(text, read):
    assert list(read(text).ratings.itertuples(index=False, name=None)) == TIMED


def test_an_interval_of_pajek_gives_a_row_in_each_of_its_waves(read):
    assert times(read("*Vertices 2\n*Arcs\n1 2 -1 [2-4,7]\n")) == [*"2347"]


def test_a_graph_of_networkx_keeps_its_times():
    graph = pytest.importorskip("networkx").MultiDiGraph()
    graph.add_edges_from((a, b, {"sign": value, "wave": time}) for a, b, value, time in TIMED)
    ratings = sb.SignedNetwork.from_networkx(graph).ratings
    assert list(ratings.itertuples(index=False, name=None)) == TIMED


@pytest.mark.parametrize(
    "text",
    [
        gexf(f'{THERE} kind="trust"/>{BACK} kind="distrust"/>'),
        gexf(
            f'{THERE}><attvalues><attvalue id="0" value="1"/></attvalues></edge>{BACK}/>',
            '<attributes class="edge"><attribute id="0" title="sign"><default>-1</default>'
            "</attribute></attributes>",
        ),
    ],
)
def test_gexf_takes_signs_from_kinds_and_from_old_attributes(text, edges):
    assert edges(text) == {("p", "q", 1), ("q", "p", -1)}


def test_fine_waves_list_only_those_that_have_rows(read):
    network = read("from,to,time\na,b,1980-01-01 00:00:07\nb,a,2030-01-01 00:00:09\n")
    assert len(network.waves("s")) == len(network.waves("ms")) == 2
    with pytest.raises(sb.OptionError, match="'MS'"):
        network.waves(pd.DateOffset(months=3))


def test_a_scale_without_end_is_refused_at_once():
    with pytest.raises(sb.LimitError, match="levels"):
        sb.OrdinalRatingModel(pd.DataFrame(ENDS | {"rating": [1, 2] * 3}), levels=range(10**12))


def test_gml_keeps_an_exponent_without_a_point(read):
    text = (
        "graph [ directed 1 node [ id 0 ] node [ id 1 ] edge [ source 0 target 1 weight -2e-05 ] ]"
    )
    assert read(text).ratings["rating"].tolist() == [-0.00002]


@pytest.mark.parametrize("domain", ["node", "all"])
def test_graphml_gives_nodes_the_default_of_their_mode(domain, read):
    key = f'<key id="t" for="{domain}" attr.name="bipartite"><default>0</default></key>'
    nodes = '<node id="a"/><node id="b"/><node id="c"><data key="t">1</data></node>'
    edges = '<edge source="a" target="c"/><edge source="b" target="c"/>'
    text = f'<graphml>{key}<graph edgedefault="directed">{nodes}{edges}</graph></graphml>'
    assert read(text, sign=False).n_pairs == 2


def test_in_a_dynamic_file_of_konect_minus_one_removes_an_edge(edges):
    text = "% asym dynamic\n1 2 +1 1100000000\n2 3 +1 1100000001\n1 2 -1 1100000002\n"
    assert edges(text) == {(2, 3, 1)}
