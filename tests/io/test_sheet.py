import io

import pytest

from sbstats._facade import inner
from sbstats.errors import ReadError
from sbstats.io.read import read_network

EDGES = {
    *[("Al", "Bo", 1), ("Al", "Cy", 1), ("Al", "Di", -1), ("Bo", "Al", 1), ("Bo", "Cy", -1)],
    *[("Cy", "Di", 1), ("Cy", "Al", -1), ("Di", "Al", 1), ("Di", "Bo", 1)],
}
BODY = "Al,Bo,Cy,Di\nBo,Al,,Cy\nCy,Di,,Al\nDi,Al,Bo,\n"
CLEAN = "Pupil,Like 1,Like 2,Dislike 1\n" + BODY
SAVED = {
    "clean": CLEAN,
    "tabs": CLEAN.replace(",", "\t"),
    "title": "Class 3b,2024\n\n" + CLEAN,
    "friends and enemies": "name,friend1,friend2,enemy1\n" + BODY,
    "most and least": "ego,LikedMost1,LikedMost2,LikedLeast1\n" + BODY,
    "initials": "child,LM1,LM2,LL1\n" + BODY,
    "questions": "Who,Who do you like?,Who else do you like?,Who do you not like?\n" + BODY,
    "other order and columns": "class;rejects;age;id;name;choice_a;choice_b\n"
    "3b;Di;9;1;Al;Bo;Cy\n3b;Cy;9;2;Bo;Al;NA\n3b;Al;8;3;Cy;Di;-\n3b;none;9;4;Di;Al;Bo\n",
    "lists in cells": 'name,likes,dislikes\nAl,"Bo, Cy",Di\nBo,Al,Cy\nCy,Di,Al\nDi,Al;Bo,\n',
    "a count of friends": "name,n_friends,likes,dislikes\nAl,2,Bo|Cy,Di\nBo,1,Al,Cy\nCy,1,Di,Al\n"
    "Di,2,Al|Bo,\n",
    "row numbers": ",name,like1,like2,dislike\n"
    + "".join(f"{i},{row}\n" for i, row in enumerate(BODY.split())),
}


@pytest.mark.parametrize("way", SAVED)
def test_a_sheet_as_people_save_it_gives_the_same_network(way, read, edges):
    assert edges(SAVED[way]) == EDGES
    assert read(SAVED[way]).n_pairs == 12


def test_numbered_nominees_are_no_signs_and_zero_is_nobody(read, edges):
    text = "id,most_liked,least_liked\n1,2,3\n2,1.0,0\n3,1,2\n"
    assert edges(text) == {(1, 2, 1), (1, 3, -1), (2, 1, 1), (3, 1, 1), (3, 2, -1)}
    assert "positive: 'most_liked'; negative: 'least_liked'" in read(text).report.notes[-1]


def test_an_empty_row_is_an_absence_unless_it_is_said_to_be_none(read):
    text = CLEAN + "Ed,,,\n"
    assert read(text).n_pairs == 16
    assert read(text, missing="unobserved").n_pairs == 16
    assert read(text, missing="skip").n_pairs == 20


def test_a_row_of_totals_is_no_respondent(edges):
    assert edges(CLEAN + "Total,4,2,3\n") == EDGES


def test_columns_without_telling_names_are_refused_until_they_get_signs(edges, advice):
    text = "name,Q1,Q2,Q3\n" + BODY
    with pytest.raises(ReadError, match="format='nominations'") as caught:
        edges(text)
    assert advice(caught.value) == {"format": "nominations"}
    assert edges(text, format="nominations", signs={"Q1": 1, "Q2": 1, "Q3": -1}) == EDGES


def test_a_further_column_of_nominees_is_not_left_out_silently(edges):
    text = "name,like,Q2,dislike\n" + BODY
    with pytest.raises(ReadError, match="nominations: 'Q2'"):
        len(edges(text))
    assert edges(text, signs={"Q2": 1}) == EDGES
    assert len(edges(text, signs={"Q2": 0})) == 7


def test_a_respondent_with_two_rows_is_refused(read):
    with pytest.raises(ReadError, match="several rows: 'Al'"):
        read(CLEAN + "Al,Bo,,\n")


@pytest.mark.parametrize(
    ("text", "n_nodes", "n_edges"),
    [
        ("1;2;3\n2;1;4\n3;1;2\n4;1;3\n5;1;2\n", 5, 10),
        ("Al,Bo,Cy\nBo,Al,Di\nCy,Al,Bo\nDi,Al,Cy\n", 4, 8),
        ("1: 2 3\n2: 3 1\n3: 1 2\n", 3, 6),
        ("1 2 3\n2 3\n3 1 2 4\n4 1\n", 4, 7),
        ("6\n1 2 3 4\n2 1\n3 1 2\n4 1 3 5\n", 6, 9),
    ],
)
def test_an_adjacency_list_is_refused_with_a_way_out(text, n_nodes, n_edges, read, advice):
    with pytest.raises(ReadError, match="own labels") as caught:
        read(text)
    network = read(text, format=advice(caught.value)["format"])
    assert (network.n_nodes, network.n_positive, network.n_negative) == (n_nodes, n_edges, 0)
    assert network.n_pairs == n_nodes * (n_nodes - 1)


def test_ratings_between_numbered_nodes_are_no_sheet(edges):
    text = "pupil,friend,trust\n1,2,1\n1,3,-1\n2,3,2\n3,1,1\n"
    assert edges(text) == {(1, 2, 1), (1, 3, -1), (2, 3, 1), (3, 1, 1)}


@pytest.mark.parametrize(
    "text",
    [
        "class,name,like,dislike\nx,a,b,\nx,b,,a\ny,c,d,a\n",
        "from,to,class,sign\na,b,x,1\nb,a,x,-1\nc,d,y,1\nc,a,y,-1\n",
    ],
)
def test_a_column_gives_each_node_the_group_of_its_rows(text):
    network = read_network(io.StringIO(text), keep="class")
    groups = inner(network).kept.groups("class", None)
    assert (network.n_edges, groups.to_dict()) == (4, {"a": "x", "b": "x", "c": "y", "d": "y"})


def test_a_node_with_rows_in_two_groups_is_refused():
    with pytest.raises(ReadError, match="rows in several groups: 'a'"):
        read_network(io.StringIO("from,to,class\na,b,x\na,c,y\n"), keep="class").restrict(
            within="class"
        )


@pytest.mark.parametrize("code", ["99", "-9", "absent"])
def test_a_code_for_no_answer_is_refused_until_it_is_left_out(code, read, advice):
    text = f"id,like,dislike\n1,2,3\n2,3,1\n3,1,{code}\n"
    with pytest.raises(ReadError, match="Line 4 .*code for no answer") as caught:
        read(text)
    assert read(text, signs=advice(caught.value)["signs"]).nodes.tolist() == [1, 2, 3]
    assert read(text, accept="spellings").n_nodes == 4


def test_several_waves_in_one_sheet_are_refused(read):
    with pytest.raises(ReadError, match="several rows.*each wave"):
        read("wave,id,like,dislike\n1,1,2,3\n1,2,3,1\n1,3,1,2\n2,1,3,2\n2,2,3,1\n2,3,1,2\n")
