"""Tables that pass for another network than the one they hold."""

import io

import pandas as pd
import pytest

from sbstats.errors import ReadError

CYCLE = {("a", "b", 1), ("b", "c", -1), ("c", "a", 1)}
NUMBERED = {(1, 2, 1), (2, 3, -1), (3, 1, 1)}
CHOICES = {(1, 2, 1), (2, 3, 1), (3, 4, 1), (4, 1, 1), (1, 3, -1), (2, 4, -1), (4, 2, -1)}
SHEET = "1,2,3\n2,3,4\n3,4,\n4,1,2\n"


@pytest.mark.parametrize(
    "name",
    [
        *("most_annoying", "least_popular", "friend1_closeness", "n_likes", "# friends"),
        *("liked_by", "Who likes you?", "least_disliked", "likert", "like_t2"),
    ],
)
def test_a_name_that_says_more_than_liking_gives_no_sign(name, edges, advice):
    text = f"id,like_most,like_least,{name}\n1,2,3,4\n2,3,4,1\n3,4,,2\n4,1,2,3\n"
    with pytest.raises(ReadError, match="may hold nominations") as caught:
        edges(text)
    assert edges(text, **advice(caught.value)) == CHOICES
    assert (1, 4, -1) in edges(text, signs={name: -1})


@pytest.mark.parametrize(
    "titles",
    [
        "best_friend,most_hated",
        "most,least",
        "positive_choice,negative_choice",
        "Who do you like to play with?,Who don't you like to play with?",
        "1st friend,worst enemy",
    ],
)
def test_a_name_that_says_only_whom_one_likes_gives_the_sign(titles, edges):
    assert edges(f"id,{titles}\n{SHEET}") == CHOICES


@pytest.mark.parametrize("titles", ["liked_by,disliked_by", "most_violent,least_violent"])
def test_no_signs_are_suggested_for_columns_that_only_sound_like_choices(titles, read, advice):
    with pytest.raises(ReadError, match="whom each respondent likes") as caught:
        read(f"id,{titles}\n{SHEET}")
    assert not advice(caught.value)


def test_small_numbers_among_many_respondents_are_counts(read):
    rows = "".join(f"{i},{i % 4},{i % 20 + 1},{(i + 5) % 20 + 1}\n" for i in range(1, 21))
    network = read("id,friends,like,dislike\n" + rows)
    assert (network.n_positive, network.n_negative) == (20, 20)


def test_numbers_that_start_again_in_each_class_are_refused_as_such(read):
    rows = "".join(f"{room},{row}\n" for room in "xy" for row in SHEET.split())
    with pytest.raises(ReadError, match="several rows"):
        read("class,id,like,dislike\n" + rows)


def test_a_last_column_without_a_name_does_not_shift_a_sheet(read):
    with pytest.raises(ReadError, match="more cells than the header"):
        read("name,Like 1,Like 2,\na,b,c,d\nb,a,c,d\nc,d,a,b\nd,a,b,c\n")


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("from,to,sign\na,b,1\nb,c,-1\n{}\nc,a,1\n", CYCLE),
        ("from,to,trust\na,b,1\nb,c,-1\n{}\nc,a,1\n", CYCLE),
        ("from,to\na,b\n{}\nc,a\n", {("a", "b", 1), ("c", "a", 1)}),
        ("id,like,dislike\n1,2,3\n2,3,4\n{}\n3,4,\n4,1,2\n", CHOICES),
    ],
)
def test_a_copy_of_the_header_is_skipped_and_noted(text, expected, read, edges):
    network = read(text.format(text.split()[0]))
    assert edges(network) == expected
    assert set(network.nodes) == {node for edge in expected for node in edge[:2]}
    assert "Rows that repeat the header, skipped: 1." in network.report.notes


def test_a_repeated_first_edge_is_no_header(read):
    assert read("a,b,trust\nb,c,distrust\na,b,trust\n").report.rows == 3


def test_a_second_header_that_differs_is_named(read):
    with pytest.raises(ReadError, match=r"Line 4 .* second header"):
        read("from,to,sign\na,b,1\nb,c,-1\nto,from,sign\na,c,1\n")
    with pytest.raises(ReadError, match="Line 4 .* second header"):
        read("from,to\na,b\nb,c\nSource,Target\nc,a\n")


@pytest.mark.parametrize("codes", ["", "{Id:1},{Id:2},{Id:3}\n"])
@pytest.mark.parametrize(
    ("header", "rows", "expected"),
    [("id,like,dislike", SHEET, CHOICES), ("from,to,rating", "1,2,1\n2,3,-1\n3,1,1\n", NUMBERED)],
)
def test_a_surveys_row_of_questions_is_no_data(header, rows, expected, codes, edges):
    assert edges(f"{header}\nYour name,Whom do you pick,And then?\n{codes}{rows}") == expected


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a b 1 1\nb c 1 -1\nc a 1 1\n", "column 4 has"),
        ("a b 2 activation\nb c 2 inhibition\nc a 2 activation\n", "column 4 has"),
        (
            "country1,country2,sign,from,to\na,b,1,1990,1995\nb,c,-1,1991,1999\nc,a,1,1980,1990\n",
            "more like nodes",
        ),
        (
            "state,partner,sign,from,to\na,b,1,1/2/1990,2001\nb,c,-1,1991,1999\nc,a,1,1980,2001\n",
            "more like nodes",
        ),
        ("from,to,rating\na,b,1\nb,c,-2\nc,a,3\na,c,99\n", "no answer.*99"),
        (",a,b,c\na,0,1,9\nb,0,0,-1\nc,1,-9,0\n", "no answer.*-9, 9"),
        ("from,to,hostility\na,b,-2\nb,c,3\nc,a,-1\n", "under 'hostility'"),
    ],
)
def test_a_doubtful_reading_is_refused_and_its_advice_gives_the_network(
    text, message, edges, advice
):
    with pytest.raises(ReadError, match=message) as caught:
        edges(text)
    assert edges(text, **advice(caught.value)) == CYCLE


def test_attributes_of_both_ends_are_no_rivals_to_them(edges):
    assert edges("from,to,sign,age1,age2\na,b,1,9,10\nb,c,-1,10,9\nc,a,1,9,9\n") == CYCLE


def test_a_minus_alone_does_not_make_a_sign_beside_a_rival(edges):
    text = "from,to,age_diff,tie\na,b,-3,good\nb,c,1,bad\nc,a,2,good\n"
    with pytest.raises(ReadError, match="'age_diff', 'tie'"):
        edges(text)
    assert edges(text, sign="tie", signs={"good": 1, "bad": -1}) == CYCLE


@pytest.mark.parametrize(
    ("column", "expected"),
    [("is_negative 0 1 0", CYCLE), ("dislike 1 1 1", {(*edge[:2], -1) for edge in CYCLE})],
)
def test_the_advice_for_a_negative_name_turns_its_values(column, expected, edges, advice):
    text = "from,to,{}\na,b,{}\nb,c,{}\nc,a,{}\n".format(*column.split())
    with pytest.raises(ReadError, match="sign="):
        edges(text)
    with pytest.raises(ReadError, match="would be positive") as caught:
        edges(text, sign=2)
    assert edges(text, sign=2, **advice(caught.value)) == expected


def test_between_two_opposite_scales_the_user_chooses(read):
    with pytest.raises(ReadError, match="'like', 'dislike'.*sign="):
        read("from,to,dislike,like\na,b,1,4\nb,c,4,1\nc,a,1,5\n")


@pytest.mark.parametrize(
    ("text", "expected"),
    [("a -> b\nb -| c\nc -> a\n", CYCLE), ("1 -> 2\n2 -| 3\n3 -> 1\n", NUMBERED)],
)
def test_arrows_are_signs_to_map_and_no_nodes(text, expected, edges, advice):
    with pytest.raises(ReadError, match="has the sign '->'") as caught:
        edges(text)
    assert edges(text, **advice(caught.value)) == expected


def test_numbers_split_at_their_decimal_comma_are_refused(edges):
    with pytest.raises(ReadError, match="Line 2 .* decimal comma"):
        edges("a,b,0,5\nb,c,-0,7\nc,a,1,2\na,c,-2,5\n")
    assert edges('a,b,"0,5"\nb,c,"-0,7"\nc,a,"1,2"\n') == CYCLE


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("1,2,3\n1,2,1\n2,3,-1\n3,1,1\n", NUMBERED),
        ("4 3\n1 2\n2 3\n3 1\n", {(*edge[:2], 1) for edge in NUMBERED}),
        ("0,1,2,3\n1,0,1,0\n2,0,0,-1\n3,-1,0,0\n", {(1, 2, 1), (2, 3, -1), (3, 1, -1)}),
    ],
)
def test_a_first_row_of_numbers_that_may_be_no_data_is_refused(text, expected, edges):
    with pytest.raises(ReadError, match="Line 1 .*header=True"):
        edges(text)
    assert edges(text, header=True) == expected


@pytest.mark.parametrize("corner", ["0", "NaN", "-1"])
@pytest.mark.parametrize("labels", [(1, 2, 3, 4), (0, 1, 2, 3), (101, 107, 103, 120)])
def test_equal_numbers_above_and_beside_a_matrix_are_labels(corner, labels, read, edges):
    a, b, c, d = labels
    text = f"{corner} {a} {b} {c} {d}\n{a} 0 1 0 0\n{b} 0 0 -1 0\n{c} 1 0 0 0\n{d} 0 0 0 0\n"
    assert edges(text) == {(a, b, 1), (b, c, -1), (c, a, 1)}
    assert read(text).nodes.tolist() == list(labels)


@pytest.mark.parametrize("corner", ["5", ""])
def test_margins_that_count_the_ties_are_no_node(corner, read):
    text = f",a,b,c,N\na,0,1,-1,2\nb,1,0,1,2\nc,-1,0,0,1\nN,2,1,2,{corner}\n"
    network = read(text)
    assert (network.n_nodes, network.n_positive, network.n_negative) == (3, 3, 2)


def test_comments_among_edges_are_passed_over(read):
    assert read("# first\na b\n# second\nb c\n").n_edges == 2


def test_a_negative_vertex_in_a_pajek_list_is_refused_with_a_way_out(read):
    with pytest.raises(ReadError, match=r"under \*Arcs, as in 1 3 -1"):
        read("*Vertices 3\n*Arcslist\n1 2 -3\n")
    assert read("*Vertices 3\n*Arcslist\n1 2\n*Arcs\n1 3 -1\n").n_negative == 1


@pytest.mark.parametrize(
    ("codes", "labels", "ratings"),
    [
        ([1, -2, 3], {"source": {1: "Ann", 2: "Bob", 3: "Cy"}}, [1, -2, 3]),
        ([1, -2, 3], {"sign": {1: "like", -2: "dislike", 3: "trust"}}, [1, -2, 3]),
        ([1, 2, 1], {"sign": {1: "like", 2: "dislike"}}, [1, -1, 1]),
    ],
)
def test_statas_codes_are_kept_where_they_say_more_than_labels(codes, labels, ratings, read, edges):
    file = io.BytesIO()
    frame = pd.DataFrame({"source": [1, 2, 3], "target": [2, 3, 1], "sign": codes})
    frame.to_stata(file, write_index=False, value_labels=labels)
    network = read(file.getvalue())
    assert (edges(network), network.ratings["rating"].tolist()) == (NUMBERED, ratings)
