"""Different people stay different nodes, and one person stays one."""

import io
from itertools import permutations, product

import numpy as np
import pandas as pd
import pytest

import sbstats as sb

from_edges = sb.SignedNetwork.from_edges


def panel(cooks=4, meals=3):
    frame = pd.DataFrame(
        product(range(1, cooks + 1), range(1, meals + 1)), columns=["cook", "meal"]
    )
    return frame.assign(sign=np.where(frame.meal == 2, -1, 1))


def rooms(sizes=(3, 4)):
    rows = [(f"r{k}", *pair) for k, n in enumerate(sizes) for pair in permutations(range(n), 2)]
    frame = pd.DataFrame(rows, columns=["room", "rater", "ratee"])
    return frame.assign(score=np.resize([2, -1, 1], len(frame)))


@pytest.fixture(params=["frame", ",", "\t"])
def build(request, read):
    """A network from a frame, as it is or through a file."""
    if request.param == "frame":
        return from_edges
    return lambda frame, **options: read(frame.to_csv(index=False, sep=request.param), **options)


@pytest.mark.parametrize(("cooks", "meals"), [(4, 3), (5, 9)])
def test_two_modes_that_are_numbered_alike_are_refused_until_they_are_kept_apart(
    cooks, meals, build
):
    frame, ends = panel(cooks, meals), {"source": "cook", "target": "meal"}
    with pytest.raises(sb.ReadError, match="two_mode=True.*two_mode=False"):
        build(frame, **ends)
    network = build(frame, **ends, two_mode=True)
    assert (network.n_nodes, network.n_pairs) == (cooks + meals, len(frame))
    negative = network.ratings.query("rating < 0")
    assert (set(negative.target), len(negative)) == ({"meal 2"}, cooks)
    assert build(frame, **ends, two_mode=False).n_nodes == max(cooks, meals)


def test_judges_send_wherever_their_column_stands(build):
    frame = pd.DataFrame(product("pqrs", "XYZ"), columns=["submission", "reviewer"]).assign(sign=1)
    network = build(frame)
    assert (set(network.ratings.source), network.n_pairs) == ({*"XYZ"}, 12)


def test_self_ratings_of_one_mode_give_no_warning(build):
    frame = pd.DataFrame(product("abc", repeat=2), columns=["rater", "ratee"]).assign(sign=1)
    assert build(frame).report.self_loops == 3


@pytest.mark.parametrize("sizes", [(3, 4), (5, 2, 5)])
def test_ids_that_start_again_are_refused_until_their_group_is_named(sizes, build):
    frame = rooms(sizes)
    with pytest.raises(sb.ReadError, match="ids_within='room'"):
        build(frame)
    network = build(frame, ids_within="room")
    assert (network.n_nodes, network.n_pairs) == (sum(sizes), len(frame))
    assert network.ratings.source.tolist() == (frame.room + " " + frame.rater.map(str)).tolist()
    assert build(frame.assign(score=1), ids_within=False).n_nodes == max(sizes)


def test_a_row_without_its_group_is_refused(build):
    frame = rooms()
    frame.loc[3, "room"] = None
    with pytest.raises(sb.ReadError, match="no group in 'room'"):
        build(frame, ids_within="room")


@pytest.mark.parametrize("mark", ",;")
def test_a_sheet_of_several_sites_with_many_absent(mark, read):
    rows = [
        (i, site, i % 2, i % 8 + 1, (i + 1) % 8 + 1) for site in (70, 71) for i in range(1, 9, 2)
    ]
    columns = ["no", "site", "boy", "club_friend1", "club_friend2"]
    text = pd.DataFrame(rows, columns=columns).to_csv(index=False, sep=mark)
    with pytest.raises(sb.ReadError, match="ids_within='site'"):
        read(text)
    network = read(text, ids_within="site")
    assert (network.n_nodes, network.n_positive, network.n_pairs) == (16, 16, 2 * 4 * 7)


def test_a_kept_column_restricts_and_survives_a_pickle(build, tmp_path):
    frame = rooms().assign(rater=lambda x: x.room + x.rater.map(str))
    network = build(frame.assign(ratee=frame.room + frame.ratee.map(str)), within=False)
    pd.to_pickle(network, tmp_path / "net")
    network = pd.read_pickle(tmp_path / "net")
    assert network.ratings.room.tolist() == frame.room.tolist()
    assert (network.n_pairs, network.restrict(within="room").n_pairs) == (42, 18)
    with pytest.raises(sb.SbstatsError, match="keep="):
        network.restrict(within="floor")


@pytest.mark.filterwarnings("ignore::sbstats.errors.SbstatsWarning")
def test_formulas_find_kept_columns_and_nodes_under_their_new_labels(build):
    frame = rooms((6, 7))
    frame["hour"] = np.random.default_rng(0).normal(size=len(frame))
    people = frame[["room", "rater"]].drop_duplicates().set_index("rater")
    people["age"] = np.arange(len(people)) % 4
    network = build(frame, ids_within="room", keep="hour")
    formula = "rating ~ hour + receiver(age)"
    found = sb.OrdinalRatingModel.from_formula(formula, network, nodes=people).fit()
    label = {end: frame.room + " " + frame[end].map(str) for end in ("rater", "ratee")}
    plain = frame.assign(source=label["rater"], target=label["ratee"], rating=frame.score)
    people.index = people.room + " " + people.index.map(str)
    plain = plain[["source", "target", "rating", "hour"]]
    expected = sb.OrdinalRatingModel.from_formula(formula, plain, nodes=people).fit()
    names = ["hour", "receiver(age)"]
    np.testing.assert_allclose(found.params[names], expected.params[names], atol=1e-5)


@pytest.mark.filterwarnings("ignore::sbstats.errors.SbstatsWarning")
def test_ids_with_a_point_match_whole_numbers_in_the_table_of_nodes(read):
    frame = rooms((6,)).drop(columns="room").astype(float)
    people = sb.read_node_table(io.StringIO("id,age\n0,7\n1,9\n2,8\n3,7\n4,9\n5,6\n"))
    fits = [
        sb.OrdinalRatingModel.from_formula("rating ~ receiver(age)", read(text), nodes=people).fit()
        for text in (frame.to_csv(index=False), frame.astype(int).to_csv(index=False))
    ]
    np.testing.assert_allclose(fits[0].params, fits[1].params)


def test_an_entry_that_all_rate_zero_is_active():
    frame = panel().assign(meal=lambda x: x.meal + 10, sign=lambda x: (x.meal > 11) * x.sign)
    network = from_edges(frame.rename(columns={"cook": "source", "meal": "target"}))
    active = network.restrict(senders="active", receivers="active")
    assert (active.n_pairs, len(active.ratings)) == (12, 12)


@pytest.mark.parametrize("options", [{}, {"missing": "unobserved"}])
def test_a_numbered_matrix_of_judges_and_entries_keeps_its_diagonal(options, read):
    text = "judge,1,2,3,4,5\n1,1,-1,1,1,-1\n2,-1,1,1,-1,1\n3,1,1,-1,-1,1\n"
    network = read(text, two_mode=True, **options)
    assert (network.n_nodes, network.n_pairs, network.n_edges) == (8, 15, 15)
    assert network.to_frame().set_index(["source", "target"]).sign["left 3", "right 3"] == -1


def test_a_wide_sheet_of_scores_with_gaps_is_its_edge_list(read):
    frame = panel(3, 9).query("(cook + meal) % 3 > 0")
    text = frame.pivot(index="cook", columns="meal", values="sign").to_csv()
    network = read(text, format="matrix", two_mode=True, missing="unobserved")
    wanted = {(f"left {i}", f"right {j}", sign) for i, j, sign in frame.to_numpy()}
    assert set(network.to_frame().itertuples(index=False)) == wanted
    assert network.n_pairs == len(frame)


def test_a_sheet_of_nominations_refuses_two_modes(read):
    with pytest.raises(sb.OptionError, match="two_mode.*sheet of nominations"):
        read("pupil,like,dislike\na,b,c\nb,a,c\nc,a,b\n", two_mode=True)


def test_in_a_grid_of_several_groups_one_without_a_row_is_no_rater(read):
    header = "team,me," + ",".join(f"How fair is [{x}]" for x in ("Uma", "Vic", "Wen"))
    rows = "".join(f"{team},Uma,,2,-1\n{team},Vic,1,,-2\n" for team in "AB")
    network = read(f"{header}\n{rows}", ids_within="team")
    assert (network.n_nodes, network.n_pairs) == (6, 8)


def test_a_kept_column_with_gaps_is_saved():
    frame = rooms((5, 6)).assign(late=pd.array([True, None] * 25, dtype="boolean"))
    network = from_edges(frame, ids_within="room", keep="late")
    results, file = sb.OrdinalRatingModel(network).fit(), io.BytesIO()
    results.save(file)
    assert sb.load_results(io.BytesIO(file.getvalue())).model.network == network
