"""The reader works out groups, modes, directions, times and scales, alike for files and frames."""

import io
import pickle
from itertools import permutations, product

import numpy as np
import pandas as pd
import pytest

import sbstats as sb
from sbstats._facade import inner

pytestmark = pytest.mark.filterwarnings("ignore::sbstats.MisfitWarning")


@pytest.fixture(params=["frame", "file"])
def build(request, read):
    if request.param == "frame":
        return sb.SignedNetwork.from_edges
    return lambda frame, **options: read(frame.to_csv(index=False), **options)


def round_robin(groups, title="team"):
    rows = [(name, *pair) for name, own in groups.items() for pair in permutations(own, 2)]
    frame = pd.DataFrame(rows, columns=[title, "rater", "ratee"])
    return frame.assign(rating=np.random.default_rng(0).choice([-1, 1, 2], len(frame)))


def panel(names=("judge", "entry"), judges=range(1, 6), entries=range(1, 7)):
    frame = pd.DataFrame(product(judges, entries), columns=names)
    quality = np.tile(np.arange(len(entries)) % 6, len(judges))
    return frame.assign(score=1 + quality + np.random.default_rng(0).integers(3, size=len(frame)))


def groups(network):
    return dict(zip(network.nodes, inner(network).groups, strict=True))


def saved(results):
    results.save(file := io.BytesIO())
    return sb.load_results(io.BytesIO(file.getvalue()))


TEAMS = round_robin({"x": "abcd", "y": "efg"})
ACROSS = pd.DataFrame([("x", "a", "e", 1)], columns=TEAMS.columns)


# --------------------------------------------------------------------------------------------------
# Groups


@pytest.mark.parametrize("title", ["class", "Team ID", "rrgroup.id", "groupName"])
def test_a_column_of_groups_gives_the_observed_pairs(title, build):
    frame = TEAMS.rename(columns={"team": title})
    assert (build(frame).n_pairs, groups(build(frame))["f"]) == (18, "y")
    assert "Groups: 2" in str(build(frame).report)
    assert build(frame, within=False).n_pairs == 42


@pytest.mark.parametrize("title", ["age_group", "team_size", "table"])
def test_other_names_give_groups_only_when_they_are_named(title, build):
    frame = TEAMS.rename(columns={"team": title})
    assert (build(frame).n_pairs, build(frame, within=title).n_pairs) == (42, 18)


@pytest.mark.filterwarnings("ignore::sbstats.DataWarning")
def test_rows_across_groups_stay_but_not_in_a_sociometric_fit(build):
    network = build(pd.concat([TEAMS, ACROSS]))
    assert (network.n_pairs, len(network.ratings)) == (42, 19)
    found, expected = (sb.SociometricModel(x).fit() for x in (network, build(TEAMS)))
    pd.testing.assert_frame_equal(found.status_groups(), expected.status_groups())
    assert "Choices across the classes, left out: 1." in found.summary().notes


def test_the_finest_groups_that_no_row_crosses_count(build):
    nested = TEAMS.assign(school="north")
    assert build(nested).n_pairs == build(TEAMS).n_pairs
    whole = round_robin({"5a": "abcd", "5b": "efg"}, "class")
    whole["team"] = whole["rater"].isin([*"abe"])
    assert set(groups(build(whole)).values()) == {"5a", "5b"}


def test_a_column_of_the_receivers_groups_is_no_sign_that_ids_start_again(build):
    frame = round_robin({"all": "abcd"}).assign(team=lambda x: x["ratee"].isin([*"ab"]))
    assert (build(frame).n_nodes, build(frame).n_pairs) == (4, 12)


def test_groups_hold_wave_by_wave(build):
    later = round_robin({"x": "abc", "y": "defg"})
    network = build(pd.concat([TEAMS.assign(wave=1), later.assign(wave=2)]))
    first, second = network.waves().values()
    assert (network.n_pairs, first.n_pairs, second.n_pairs) == (24, 18, 18)
    assert (groups(first)["d"], groups(second)["d"]) == ("x", "y")


@pytest.mark.parametrize("more", ["repeats", "dates", "unknown name"])
def test_ids_that_start_again_are_refused_whatever_else_the_rows_hold(more, build, advice):
    frame = round_robin({name: range(1, 6) for name in "xyz"})
    if more == "repeats":
        frame = pd.concat([frame, frame[:2]]).rename(columns={"team": "table"})
    elif more == "dates":
        frame["date"] = frame["team"].map({"x": "2024-01-15", "y": "2024-01-16", "z": "2024-01-17"})
    else:
        frame = frame.rename(columns={"team": "Tisch"})
    with pytest.raises(sb.ReadError, match="ids_within=.*ids_within=False") as caught:
        build(frame)
    assert build(frame, ids_within=advice(caught.value)["ids_within"]).n_nodes == 15


def test_items_and_sessions_repeat_pairs_without_a_refusal(build):
    for title in ("item", "Session"):
        frame = pd.concat([TEAMS.assign(**{title: k}) for k in (1, 2)])
        assert (build(frame).n_nodes, len(build(frame).ratings)) == (7, 36)


def test_ids_may_start_again_in_several_columns(build, advice):
    frame = pd.concat([round_robin({1: "abc", 2: "abc"}).assign(room=x) for x in "AB"])
    for given in ({}, {"ids_within": "room"}):
        with pytest.raises(sb.ReadError) as caught:
            build(frame, **given)
        assert build(frame, ids_within=advice(caught.value)["ids_within"]).n_nodes == 12
    network = build(frame, ids_within=["room", "team"])
    sb.write_network(network, file := io.StringIO())
    assert groups(sb.read_network(io.StringIO(file.getvalue()))) == groups(network)


def test_the_names_of_groups_are_labels(read):
    frame = round_robin({"7.1": "abc", "7.10": "abc"}, "class")
    assert read(frame.to_csv(index=False), ids_within="class").n_nodes == 6
    with pytest.raises(sb.ReadError, match="'7a' may be another spelling of '7A'"):
        read(round_robin({"7A": "abc", "7a": "de"}, "class").to_csv(index=False))


def class_sheet():
    rows = [
        (
            room,
            12 + k % 2,
            k % 2 + 1,
            10 * r + k + 1,
            *(10 * r + (k + j) % 10 + 1 for j in (1, 2, 5)),
        )
        for r, room in enumerate(["5a", "5b"])
        for k in range(10)
    ]
    return pd.DataFrame(rows, columns=["class", "age", "sex", "no", "like 1", "like 2", "dislike"])


@pytest.mark.parametrize("route", ["file", "frame"])
def test_a_sheet_leaves_out_the_few_choices_across_classes_and_counts_them(route, read):
    def built(sheet):
        if route == "file":
            return read(sheet.to_csv(index=False))
        columns = {"node": "no", "positive": ["like 1", "like 2"], "negative": "dislike"}
        return sb.SignedNetwork.from_nominations(sheet, **columns)

    sheet = class_sheet()
    sheet.loc[[0, 1], "like 2"] = 15
    network = built(sheet)
    assert (network.n_edges, network.n_pairs, network.report.outside_edges) == (58, 180, 2)
    assert "across groups, left out: 2" in str(network.report)
    assert set(network.ratings.query("source == 2")["age"]) == {13}
    sheet["like 2"] = (sheet["no"] + 9) % 20 + 1
    assert (built(sheet).n_edges, built(sheet).n_pairs) == (60, 380)


@pytest.mark.parametrize("absent", ["Pupil C", "7A-03", "Anna"])
def test_an_absent_pupil_is_no_misspelling(absent, read):
    a, b, c = {
        "Pupil C": ("Pupil A", "Pupil B", "Pupil D"),
        "7A-03": ("7A-01", "7A-02", "7A-04"),
    }.get(absent, ("Ann", "Bob", "Cy"))
    text = f"name,like,dislike\n{a},{absent},{b}\n{b},{c},{absent}\n{c},{a},{b}\n"
    assert read(text).n_nodes == 4


# --------------------------------------------------------------------------------------------------
# Modes and directions


@pytest.mark.parametrize(
    "names",
    [
        ("judge", "entry"),
        ("Panelist", "Product"),
        ("userId", "movieId"),
        ("annotator_id", "item"),
        ("rater", "paper.id"),
    ],
)
@pytest.mark.parametrize("step", [1, -1])
def test_names_give_two_modes_and_their_direction_in_either_order(names, step, build):
    network = build(panel(names).iloc[:, ::step])
    assert (network.n_nodes, network.n_pairs, len(network.ratings)) == (11, 30, 30)
    assert network.ratings["source"].nunique() == 5


def test_reviewers_who_are_the_candidates_too_are_one_mode(build):
    frame = TEAMS.rename(columns={"rater": "reviewer", "ratee": "candidate"})
    assert build(frame).n_nodes == 7


def test_columns_that_share_no_label_in_twenty_rows_are_two_modes(build):
    frame = panel(("source", "target"), "abcd", "vwxyz")
    assert (build(frame).n_pairs, build(frame[:19]).n_pairs) == (20, 72)
    assert build(frame, two_mode=False).n_pairs == 72
    with pytest.raises(sb.ReadError, match="another spelling"):
        build(panel(("source", "target"), "abcd", "ABCDE"))


@pytest.mark.parametrize("model", [sb.OrdinalRatingModel, sb.SignedHurdleModel])
@pytest.mark.filterwarnings("ignore::sbstats.SbstatsWarning")
def test_an_update_may_join_modes_that_were_only_apart(model):
    early = pd.concat(panel(("source", "target"), "abcd", "uvwxyz").assign(time=k) for k in (1, 2))
    results = model(early.assign(score=early["score"] * 2 - 7), drift=True).fit()
    later = pd.DataFrame({"source": [*"uvw"], "target": "a", "score": 5, "time": 3})
    for own in (results, saved(results)):
        assert np.isfinite(own.update(later).ranking().loc["a", "estimate"])
    with pytest.raises(sb.ReadError, match="'U' may be another spelling of 'u'"):
        results.update(later.assign(target="U"))
    assert "U" in results.update(later.assign(target="U"), accept="spellings").in_status


@pytest.mark.parametrize("names", [("s", "d"), ("source", "target")])
def test_numbers_that_may_be_two_modes_are_refused(names, build):
    with pytest.raises(sb.ReadError, match="numbered apart.*two_mode=True"):
        build(panel(names, range(1, 5), range(1, 9)))


@pytest.mark.parametrize(
    "header", ["winner,loser", "Loser,Winner,date", "model_a,model_b,winner", "home_team,away_team"]
)
def test_contests_are_refused_as_contests(header, read):
    more = ",x" * (header.count(",") - 1)
    text = f"{header}\na,b{more}\nb,c{more}\n"
    with pytest.raises(sb.ReadError, match="contests are no ratings"):
        read(text)
    assert read(text, source=0, target=1, sign=False, time=False).n_edges == 2


def test_symmetric_data_are_undirected_from_ten_pairs_on(build):
    frame = round_robin({"x": range(5)}).assign(
        rating=lambda x: x["rater"] * x["ratee"] - 2.5, wave=1
    )
    assert (build(frame).directed, sb.OrdinalRatingModel(build(frame)).nobs) == (False, 10)
    assert build(frame, directed=True).directed
    assert build(frame.query("rater + ratee > 1")).directed
    for column in ("rating", "wave"):
        assert build(frame.assign(**{column: frame[column] + (frame.index == 7)})).directed


@pytest.mark.parametrize(
    "rows", [permutations(range(6), 2), product(range(5), range(5, 10)), ["ab", "bA"]]
)
def test_a_written_network_is_never_guessed_at(rows):
    options = {"two_mode": False, "directed": True, "accept": "spellings"}
    network = sb.SignedNetwork.from_edges([(*pair, 1) for pair in rows], **options)
    sb.write_network(network, file := io.StringIO())
    back = sb.read_network(io.StringIO(file.getvalue()))
    assert back == network and back.directed


# --------------------------------------------------------------------------------------------------
# Sheets of scores


def scores():
    frame = panel(judges=[f"Judge {k}" for k in range(1, 6)], entries=[*"ABCDEF"])
    return frame.pivot(index="judge", columns="entry", values="score")


SHEETS = {
    "judges in rows": (scores().to_csv(), {}),
    "entries in rows": (scores().T.to_csv(), {}),
    "no corner": (scores().T.to_csv(index_label=""), {}),
    "names alone": (
        scores().T.set_axis([*"vwxyz"], axis=1).to_csv(index_label="who"),
        {"transpose": True},
    ),
    "no judges": (scores().to_csv(index=False), {"format": "matrix", "two_mode": True}),
    "remarks": (scores().assign(Remarks="late").to_csv(), {}),
    "margins": (
        scores().T.assign(Total=scores().sum(), Max=8, Place=[6, 5, 4, 3, 2, 1]).to_csv(),
        {},
    ),
    "Max judges": (scores().set_axis(pd.Index([*"vwxy", "Max"], name="judge")).to_csv(), {}),
    "numbered rows": (scores().T.reset_index().to_csv(index_label="No"), {}),
    "judges last": (scores().reset_index().iloc[:, ::-1].to_csv(index=False), {}),
    "raters": (scores().T.rename(columns=lambda x: f"Rater{x[-1]}").to_csv(index_label="Name"), {}),
    "a date above": ("Our contest\nDate:,2024-03-01\n\n" + scores().to_csv(), {}),
    "a column #": (scores().T.reset_index().to_csv(index_label="#"), {}),
    "a last line": (scores().to_csv() + "With thanks to all\n", {}),
    "title": ("Our contest\n\n" + scores().to_csv(sep=";"), {}),
}


@pytest.mark.parametrize("way", SHEETS)
def test_a_sheet_of_scores_ranks_its_entries(way, read):
    ratings = read(SHEETS[way][0], **SHEETS[way][1]).ratings
    assert ratings.groupby("target")["rating"].sum().to_dict() == scores().sum().to_dict()


def test_an_empty_cell_of_a_sheet_was_not_judged_and_a_zero_beside_it_is_a_score(read):
    network = read("Judge,A,B,C\nx,0,,2\ny,3,1,\nz,,4,4\n")
    assert (network.n_pairs, sb.OrdinalRatingModel(network).nobs) == (6, 6)


@pytest.mark.parametrize(
    ("sheet", "problem"),
    [
        (scores().T.assign(Age=[7, 9, 8, 8, 6, 7]), "'Age' may hold no scores"),
        (scores().T.assign(Chair=[7, 6, 8, 8, 6, 7]), "'Chair' may hold no scores"),
        (scores().T.set_axis([*"vwxyz"], axis=1).assign(Class=[1, 1, 1, 2, 2, 2]), "'Class' may"),
        (scores().T.set_axis([*"vwxyz"], axis=1).assign(Punkte=scores().sum()), "holds the sums"),
    ],
)
def test_a_column_that_may_be_no_judge_is_refused(sheet, problem, read, advice):
    with pytest.raises(sb.ReadError, match=problem) as caught:
        read(sheet.to_csv())
    sizes = [len(read(sheet.to_csv(), **{k: x}).ratings) for k, x in advice(caught.value).items()]
    assert sorted(sizes) == [30, 36]


# --------------------------------------------------------------------------------------------------
# Times, scales and columns


def test_a_repeated_pair_with_times_takes_its_latest_row(build, edges, advice):
    rows = [("a", "b", -3, "2024-01-01"), ("a", "b", 5, "2023-01-01"), ("b", "a", 0, "2024-01-01")]
    frame = pd.DataFrame(
        [*rows, ("b", "a", 1, "2023-01-01")], columns=["from", "to", "rating", "date"]
    )
    assert edges(build(frame)) == {("a", "b", -1)}
    assert sb.OrdinalRatingModel(build(pd.concat([frame, frame[:1].assign(to="c")]))).nobs == 5
    frame["date"] = ["wet", "dry", "wet", "dry"]
    with pytest.raises(sb.NetworkError, match="order of the times") as caught:
        build(frame)
    assert advice(caught.value)["duplicates"] == "last"


def test_months_are_one_step_apart_and_other_codes_are_refused():
    def drifting(times):
        rows = pd.concat(TEAMS.assign(date=x, rating=np.roll(TEAMS["rating"], x)) for x in times)
        return sb.OrdinalRatingModel(rows, drift=True)

    assert drifting([202212, 202301]).network.ratings["time"].max() == pd.Timestamp("2023-01-01")
    with pytest.raises(sb.NetworkError, match="a year and a week"):
        drifting([202252, 202301])


@pytest.mark.parametrize("title", ["rank", "x"])
def test_places_are_refused_until_it_is_said_that_lower_is_better(title, build):
    frame = panel(entries=[*"ABCDEF"])
    frame[title] = frame.groupby("judge")["score"].rank("first", ascending=False).astype(int)
    with pytest.raises(sb.ReadError, match="lower_is_better=True"):
        build(frame.drop(columns="score"))
    best = frame.groupby("entry")[title].mean().idxmin()
    for lower_is_better, place in ((True, 0), (False, -1)):
        network = build(frame, sign=title, lower_is_better=lower_is_better)
        assert sb.OrdinalRatingModel(network).fit().ranking().index[place] == best


@pytest.mark.filterwarnings("ignore::sbstats.SbstatsWarning")
@pytest.mark.parametrize(("shift", "mirror"), [(0, 9), (-4, 0)])
def test_a_turned_scale_is_the_same_as_turned_data_also_in_later_rows(shift, mirror):
    rows = pd.concat(panel().assign(time=k, score=lambda x: x["score"] + shift) for k in (1, 2))
    later = rows[:3].assign(time=3)
    network = sb.SignedNetwork.from_edges(rows, lower_is_better=True)
    found = saved(sb.OrdinalRatingModel(network, drift=True).fit()).update(later)
    early, later = (x.assign(score=mirror - x["score"]) for x in (rows, later))
    expected = sb.OrdinalRatingModel(early, drift=True).fit().update(later)
    pd.testing.assert_frame_equal(found.ranking(), expected.ranking())


def test_all_columns_stay_and_a_saved_fit_holds_those_that_it_uses(build):
    frame = TEAMS.assign(x=np.arange(18) % 4, email="someone@example.org", wave=np.arange(18) % 2)
    assert [*build(frame).ratings][4:] == ["team", "x", "email"]
    assert [*build(frame, keep="x").ratings][4:] == ["x", "team"]
    assert "email" in pickle.loads(pickle.dumps(build(frame))).ratings
    results = sb.OrdinalRatingModel.from_formula("rating ~ x + C(wave)", build(frame)).fit()
    assert [*saved(results).model.network.ratings][4:] == ["x", "team"]


def test_self_ratings_are_kept_apart(build):
    selves = pd.DataFrame([("x", "a", "a", 2, 1), ("y", "e", "e", -1, 2)], columns=[*TEAMS, "wave"])
    network = build(pd.concat([TEAMS.assign(wave=np.arange(18) % 2 + 1), selves]))
    assert network.self_ratings.to_numpy().tolist() == [["a", 2, 1, "x"], ["e", -1, 2, "y"]]
    assert network.waves()[2].self_ratings["node"].tolist() == ["e"]
    assert network.drop("a").self_ratings["node"].tolist() == ["e"]
    results = sb.OrdinalRatingModel(network).fit()
    assert results.nobs == 18 and saved(results).model.network.self_ratings.empty


@pytest.mark.parametrize(
    ("top", "code"), [(5, 9), (5, -1), (7, 99), (10, -9), (100, 999), (100, -99)]
)
def test_a_code_far_outside_its_scale_is_refused(top, code, build):
    frame = TEAMS.assign(rating=[*np.linspace(1, top, 17).round(), code])
    with pytest.raises(sb.ReadError, match=f"no answer: {code}"):
        build(frame)
    assert len(build(frame, signs={code: None}, missing="unobserved").ratings) == 17
    assert build(frame, signs={code: code}).ratings["rating"].iloc[-1] == code


def test_a_list_of_nodes_cannot_name_two_modes_that_share_labels(advice):
    with pytest.raises(sb.OptionError, match="two kinds of node") as caught:
        sb.SignedNetwork.from_edges(panel(), nodes=range(1, 8))
    assert (
        sb.SignedNetwork.from_edges(panel(), nodes=range(1, 8), **advice(caught.value)).n_nodes == 7
    )


def test_a_scale_in_words_is_turned_once():
    words = ["first", "second", "third"]
    frame = panel(entries=[*"ABC"]).assign(score=pd.Categorical(words * 5, words, ordered=True))
    network = sb.SignedNetwork.from_edges(frame, lower_is_better=True)
    assert sb.OrdinalRatingModel(network, prior_sd=1).fit().ranking().index[0] == "A"
    with pytest.raises(sb.OptionError, match="without lower_is_better="):
        sb.OrdinalRatingModel(network, levels=words)


@pytest.mark.parametrize(
    ("text", "problem"),
    [
        (
            "judge,entry,score\na,x,1\nb,x,2\nTotal,x,3\na,y,2\n",
            "'Total' looks like a row of totals",
        ),
        ("judge,entry,points,weight\na,x,1,450\nb,y,2,600\n", "'weight', 'points'"),
        ('from,to,sign,note\na,b,1,late\na,c,-1,"\nb,c,1,ok\nc,a,-1,"\n', "Line 3 opens a quote"),
        (
            ("name,like,dislike\na,b,c\nb,c,a\nc,a,b\nTeacher: Ms Orr\n"),
            "Line 5 looks like a caption",
        ),
        ("name,like,dislike\na,b,c\nb,c,a\nClass 5b\nc,a,b\n", "Line 4 looks like a caption"),
        (scores().to_csv() + ",1,2,3,4,5,6\n", "Line 7 of the matrix has no label"),
        (TEAMS.assign(rating=[*[2, 3, 4, 5] * 4, 8, 9]).to_csv(), "no answer: 8, 9"),
        ("from,to,sign,date\na,b,1,311223\na,b,-1,150124\n", "no clear dates"),
    ],
)
def test_what_would_pass_for_other_data_is_refused(text, problem, read):
    with pytest.raises(sb.NetworkError, match=problem):
        read(text)


@pytest.mark.parametrize(
    ("titles", "early", "late"),
    [
        ("date", "12.2023", "01.2024"),
        ("time,date", "15:00,2024-01-01", "09:00,2024-02-01"),
        ("time,date", "1500,2024-01-01", "900,2024-02-01"),
        ("created_at", "2023-12-31", "2024-01-01"),
    ],
)
def test_the_later_date_decides_however_it_is_written(titles, early, late, edges):
    text = f"from,to,rating,{titles}\na,b,-3,{late}\na,b,5,{early}\n"
    assert edges(text) == edges(text, duplicates="last") == {("a", "b", -1)}


def test_entries_are_ranked_by_their_own_category_and_not_by_the_judges(build):
    frame = panel().assign(category=lambda x: x["entry"] % 2, gender=lambda x: x["judge"] % 2)
    results = sb.OrdinalRatingModel(build(frame)).fit()
    assert results.ranking(by="category").query("rank == 1").index.tolist() == [
        "entry 6",
        "entry 5",
    ]
    with pytest.raises(sb.SbstatsError, match="entry 1"):
        results.ranking(by="gender")
