"""Which column is the source, the target, the sign and the time."""

import pandas as pd
import pytest

from sbstats.errors import DataWarning, NetworkError, ReadError

CYCLE = {("a", "b", 1), ("b", "c", -1), ("c", "a", 1)}
NUMBERED = {(1, 2, 1), (2, 3, -1), (3, 1, 1), (4, 1, -1), (1, 4, 1)}
ROWS = "1,2,1\n2,3,-1\n3,1,1\n4,1,-1\n1,4,1\n"


def table(delimiter=",", **columns):
    lines = [list(columns), *zip(*(cells.split() for cells in columns.values()), strict=True)]
    return "".join(delimiter.join(line) + "\n" for line in lines)


def cycle(delimiter=",", **columns):
    return table(delimiter, source="a b c", target="b c a", **columns)


@pytest.mark.parametrize(
    "text",
    [
        table(nominee="b c a", nominator="a b c", valence="1 -1 1"),
        table(";", Rating="2 -1 3", **{"Target ID": "b c a", "Perceiver.id": "a b c"}),
        table(evaluator="a b c", evaluated="b c a", score="1 -1 1"),
        table(peer="b c a", rater="a b c", score="1 -1 1"),
        table(school="x x y", pupil="a b c", target="b c a", sign="1 -1 1"),
        table(room="x x y", kid="a b c", pal="b c a", sign="1 -1 1"),
        table(friend="b c a", user="a b c", rating="1 -1 1"),
        table(**{"partner.id": "b c a", "actor.id": "a b c"}, score="1 -1 1"),
        table(employee="b c a", rated_by="a b c", score="1 -1 1"),
        table(**{"person rated": "b c a", "your name": "a b c"}, score="1 -1 1"),
        table(student="b c a", peer_reviewer="a b c", score="1 -1 1"),
        table(**{"#": "1 2 3"}, kid="a b c", pal="b c a", score="1 -1 1"),
        "2021-03-04,a,b,1\n2021-03-04,b,c,-1\n2021-03-05,c,a,1\n",
        "Ratee,a,b,c\na,,0,1\nb,1,,0\nc,0,-1,\n",
        table(user_a="a b c", user_b="b c a", sign="1 -1 1"),
        table(i="a b c", j="b c a", w="1 -1 1", weight="1 -1 1"),
        cycle(effect="up-regulates down-regulates up-regulates", score="0.7 0.4 0.9"),
        cycle("\t", score="7 4 9", action="agonist antagonist agonist"),
        cycle(type="friend friend friend", rating="2 -1 1"),
        cycle(is_directed="1 1 1", z="2.5 -1 3"),
        cycle("\t", is_directed="1 1 1", is_stimulation="1 0 1", is_inhibition="0 1 0"),
        cycle(";", Inhibits="FALSE TRUE FALSE", Activates="TRUE FALSE TRUE", weight="1 1 1"),
        cycle(score="3 9 4", like="yes no yes", dislike="no yes no"),
    ],
)
def test_names_and_values_settle_the_roles_in_any_order(text, edges):
    assert edges(text) == CYCLE


def test_the_doer_sends_wherever_it_stands(edges):
    assert edges(table(picked="b c a", picker="a b c", sign="1 -1 1")) == CYCLE


def test_of_several_pairs_of_flags_the_first_is_read(edges):
    flags = {"is_stimulation": "1 0 1", "consensus_inhibition": "1 1 1", "is_inhibition": "0 1 0"}
    assert edges(cycle(**flags, consensus_stimulation="0 0 0")) == CYCLE


def test_a_row_with_neither_flag_or_both_has_an_unknown_sign(read, edges):
    text = cycle(is_stimulation="1 0 1", is_inhibition="0 1 0") + "a,c,0,0\n"
    assert (edges(text), read(text).report.unknown_rows) == (CYCLE, 1)
    with pytest.warns(DataWarning, match="both flags.*Line 6"):
        assert edges(text + "b,a,1,1\n") == CYCLE


@pytest.mark.parametrize(
    "text",
    [
        table(age="7 8 9", kid="a b c", pal="b c a", sign="1 -1 1"),
        table(kid="a b c", other="b c a", target="b c a", sign="1 -1 1"),
        table(kid="a b c", pal="b c a", age1="7 8 9", age2="8 9 7", sign="1 -1 1"),
        table(voter="a b c", option="x y x", vote="1 -1 1", deputy="b c a"),
        table(judge="1 2 3", batch="x y x", sweet="2 3 1", score="1 -1 1"),
        table(judge="a b c", entry="x y x", score="1 -1 1", source="web web post"),
        table(judge="a b c", product="x y x", sample="p q r", score="1 -1 1"),
    ],
)
def test_ends_that_no_name_settles_are_refused_without_a_guess(text, read, advice):
    with pytest.raises(ReadError, match="(source|target)=") as caught:
        read(text)
    assert not {"source", "target"} & {*advice(caught.value)}


@pytest.mark.parametrize(
    ("text", "message", "options"),
    [
        (cycle(directed="1 1 1", code="1 2 1"), "No column is clearly", {"signs": {2: -1}}),
        (cycle(score="7 4 9", effect="boosts dampens boosts"), "'effect', 'score'", {}),
        (
            cycle(score="7 4 9", way="up down up"),
            "'way', 'score'",
            {"signs": {"up": 1, "down": -1}},
        ),
        (cycle(weight="1 1 1", is_negative="0 1 0"), "'is_negative', 'weight'", {}),
    ],
)
def test_a_column_without_negatives_is_not_the_sign_beside_a_rival(text, message, options, edges):
    with pytest.raises(ReadError, match=f"{message}.*sign="):
        edges(text)
    signs = options.get("signs", {"boosts": 1, "dampens": -1, 0: 1, 1: -1})
    assert edges(text, sign=3, signs=signs) == CYCLE


def test_a_constant_weight_beside_a_possible_code_is_refused(edges):
    with pytest.raises(ReadError, match="'weight', 'colour'"):
        edges(cycle(weight="1 1 1", colour="green red green"))


def test_one_negative_among_many_rows_marks_its_column(read):
    rows = "".join(f"{i},{i + 1},1,{-1 if i == 4321 else 1}\n" for i in range(9000))
    assert read("from,to,checked,z\n" + rows).n_negative == 1


def test_gephis_type_column_is_no_sign(edges):
    assert edges("Source,Target,Type\na,b,Directed\n") == {("a", "b", 1)}


@pytest.mark.parametrize("order", [(0, 2, 1), (2, 0, 1)], ids=["middle", "first"])
def test_without_a_header_an_early_column_with_a_minus_is_named(order, edges, advice):
    text = "".join("\t".join(row.split(",")[i] for i in order) + "\n" for row in ROWS.split())
    with pytest.raises(ReadError, match="has negative values") as caught:
        edges(text)
    assert edges(text, **advice(caught.value)) == NUMBERED


@pytest.mark.parametrize(
    "first", ["4 5", "5 4", "4 4 5", "vertices: 4 edges: 5", "4 nodes 5 edges"]
)
def test_a_first_line_of_counts_is_no_edge(first, read, edges):
    text = f"{first}\n" + ROWS.replace(",", " ")
    assert edges(text) == NUMBERED
    assert "Line 1 counts the nodes and edges." in read(text).report.notes


@pytest.mark.parametrize(("first", "message"), [("4,9", "cut short"), ("0,1,2", "number the col")])
def test_a_doubtful_first_line_is_refused(first, message, edges, advice):
    with pytest.raises(ReadError, match=message) as caught:
        edges(f"{first}\n{ROWS}")
    assert edges(f"{first}\n{ROWS}", **advice(caught.value)) == NUMBERED


@pytest.mark.parametrize("first", ["4,5", "0,1"])
def test_a_doubtful_first_line_of_two_columns_is_settled_by_header(first, edges):
    rows = "5,6\n6,7\n7,5\n8,5\n5,8\n"
    with pytest.raises(ReadError, match="Line 1 .*header=True"):
        edges(f"{first}\n{rows}")
    assert edges(f"{first}\n{rows}", header=True) == edges(rows)


@pytest.mark.parametrize("index", [range(5), [0, 2, 3, 7, 8], [4, 0, 1, 3, 2]])
@pytest.mark.parametrize("extra", [False, True])
def test_a_frame_that_pandas_numbered_is_an_edge_list(index, extra, edges):
    rows = [[*map(int, row.split(",")), *[2020] * extra] for row in ROWS.split()]
    assert edges(pd.DataFrame(rows, index=index).to_csv()) == NUMBERED


@pytest.mark.parametrize("above", [0, 300])
@pytest.mark.parametrize("delimiter", [",", " "])
def test_rows_of_uneven_length_are_refused(above, delimiter, read):
    text = "p,q,1,9\n" * (above + 2) + "q,r,-1\n"
    with pytest.raises(ReadError, match=f"Line {above + 3} has another number of cells"):
        read(text.replace(",", delimiter))
    assert read(text.removesuffix("\n") + ",\n").n_edges == 2


@pytest.mark.parametrize(
    ("one", "other"),
    [
        ("1", "1.0"),
        ("100000", "1e+05"),
        ("7", "007"),
        ("7A14", "7A-14"),
        ("P1", "P01"),
        ("lu", "Lu"),
    ],
)
def test_labels_that_look_alike_are_refused(one, other, read):
    with pytest.raises(ReadError, match="another spelling"):
        read(f"source,target,sign\n{one},3,1\n3,{other},-1\n")


def test_a_line_skipped_among_the_rows_is_counted(read, advice):
    text = "source,target,sign\nx,#tag,1\n#tag,head,-1\ny,x,1\n"
    with pytest.raises(ReadError, match="Line 3") as caught:
        read(text)
    report = read(text, comments=True).report
    assert report.skipped_lines == 1
    assert "Nothing was dropped" not in str(report)
    assert read(text, **advice(caught.value)).n_edges == 3
    assert read("# about\na,b,1\n# more\nb,c,1\n").report.skipped_lines == 1


def test_every_unknown_value_is_named_at_once_and_can_be_skipped(read, edges, advice):
    text = "a\tb\t+\tx\nb\tc\t-\tx\nc\ta\t+\tx\na\tc\t+-\tx\nb\ta\t?\tx\n"
    with pytest.raises(ReadError, match=r"Line 4 .*'\+-'.*'\?'") as caught:
        read(text)
    assert advice(caught.value) == {}
    assert edges(text, signs={"+-": None, "?": None}) == CYCLE


def test_blocks_of_records_are_no_table_of_edges(read):
    block = "E\t1\nU\t30\talma\nN\t32\tboris\nV\t1\t3\t2004-09-14 16:26\tcleo\n\n"
    with pytest.raises(ReadError, match="no table of edges"):
        read(block * 2)


WAVES = "source,target,sign,wave\na,b,0,2\na,b,-1,1\nb,c,1,2\nb,c,0,1\nc,a,1,1\n"


@pytest.mark.filterwarnings("ignore:Pairs with a signed row that are no edge")
def test_repeats_count_zeros_and_go_by_time(edges):
    by_time = {"last": {("b", "c", 1), ("c", "a", 1)}, "first": {("a", "b", -1), ("c", "a", 1)}}
    for rule, other in (("last", "first"), ("first", "last")):
        assert edges(WAVES, duplicates=rule) == by_time[rule]
        assert edges(WAVES, duplicates=rule, time=False) == by_time[other]
    with pytest.raises(NetworkError, match="more than once"):
        edges(WAVES, duplicates="error")


def test_ratings_keep_zeros_repeats_and_times(read):
    ratings = read(WAVES, time="wave").ratings
    assert ratings["rating"].tolist() == [0, -1, 1, 0, 1]
    assert ratings["time"].tolist() == [2, 1, 2, 1, 1]


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("Date,from,to\n2021-03-04,a,b\n", {}),
        ("from,to,seen,sign\na,b,4 March 2021,1\n", {"time": "seen"}),
        ("a,b,1,1614816000\n", {}),
        ("a,b,1614816000000\n", {}),
        ("a,b,1,2021-03-04\n", {}),
        ("from,to,Time.Stamp\na,b,2021-03-04\n", {}),
        ("2021-03-04,a,b,1\n", {"time": 0}),
        ("% asym signed\n1 2 1 1614816000\n", {}),
    ],
)
def test_times_come_from_a_usual_name_konect_or_the_user(text, options, read):
    assert read(text, **options).ratings["time"].tolist() == [pd.Timestamp("2021-03-04")]


def test_times_that_cannot_be_parsed_do_not_stop_the_reading(read):
    text = "from,to,sign,date\na,b,1,01/02/2024\nb,c,-1,03/04/2024\n"
    network = read(text)
    assert network.n_edges == 2
    with pytest.raises(NetworkError, match="01/02/2024"):
        network.waves()
    assert "time" not in read(text, time=False).ratings


def test_a_missing_sign_is_no_edge_or_an_unobserved_pair(read):
    text = cycle(sign="1 NA 1")
    assert read(text, missing="skip").n_pairs == 6
    assert read(text, missing="unobserved").n_pairs == 5


def test_konects_two_modes_keep_equal_numbers_apart(read, edges):
    text = "% bip signed\n1 1 1\n1 2 -1\n2 1 1\n3 2 1\n"
    network = read(text)
    assert (network.n_nodes, network.n_pairs) == (5, 6)
    assert {("left 1", "right 1", 1), ("left 1", "right 2", -1)} < edges(network)


def test_a_last_row_of_totals_is_no_edge(edges):
    assert edges(cycle(likes="1 0 1", dislikes="0 1 0") + "Total,,2,1\n") == CYCLE


def test_a_word_among_numbered_nodes_is_noted(read):
    assert "not all are numbers: 'NA'" in read(ROWS + "2,NA,1\n").report.notes[-1]


def test_negative_numbers_in_brackets_are_named_as_unknown(read):
    with pytest.raises(ReadError, match=r"has the sign '\(1\)'"):
        read(ROWS.replace("-1", "(1)") + "2,4,3\n")


def test_the_advice_for_unknown_words_gives_those_with_a_plain_meaning_their_sign(edges, advice):
    text = cycle(mode="stimulatory inhibitory stimulatory")
    with pytest.raises(ReadError) as caught:
        edges(text)
    assert edges(text, **advice(caught.value)) == CYCLE


def test_three_rows_with_the_sign_between_numbers_are_no_matrix(edges):
    assert edges("1 likes 2\n2 dislikes 3\n3 likes 1\n") == {(1, 2, 1), (2, 3, -1), (3, 1, 1)}


def test_sif_with_several_targets_and_another_suffix_names_its_format(edges, advice):
    text = "a 1 b c\nb -1 c\nc 1 a\n"
    with pytest.raises(ReadError, match="SIF") as caught:
        edges(text)
    assert edges(text, **advice(caught.value)) == CYCLE | {("a", "c", 1)}


def test_a_chosen_column_may_lie_beyond_the_names_of_the_header(edges):
    assert edges("to\na,b\na,c\n", header=1, source=1, accept="uneven") == {
        ("b", "a", 1),
        ("c", "a", 1),
    }


@pytest.mark.parametrize(
    "columns",
    [
        {"voter": "a b c", "nominee": "b c a", "vote": "1 -1 1", "deputy": "c a b"},
        {"graded": "b c a", "grader": "a b c", "points": "2 -1 3"},
        {"to_port": "b c a", "from_port": "a b c", "sign": "1 -1 1"},
        {"SENDER_SITE": "a b c", "RECEIVER_SITE": "b c a", "POST": "x y z", "TONE": "1 -1 1"},
        {"judge": "a b c", "contestant": "b c a", "like": "positive negative positive"},
        {"from": "a b c", "to": "b c a", "absent": "- - -", "mark": "2 -1 3"},
    ],
)
def test_names_that_settle_the_roles_need_no_word(columns, edges):
    assert edges(table(**columns)) == CYCLE


def test_an_edge_list_with_two_names_of_liking_is_no_sheet(edges):
    assert edges(table(kid="a b c a", friend="b c a c", like="1 -1 1 0")) == CYCLE


def test_a_rating_in_unknown_words_is_named_beside_a_score(read):
    with pytest.raises(ReadError, match="'weight', 'rating'"):
        read(cycle(rating="nice nasty nice", weight="3 7 -2"))


def test_the_report_says_what_decided_each_role(read):
    notes = read(cycle(tone="1 -1 1", wave="1 1 1"), source="source").report.notes
    assert "by option: source; by name: target, time; by values: sign" in notes[-1]


def test_tabs_and_spaces_may_mix_in_a_file_of_konect(edges):
    assert edges("% asym\n1 2\t1\n2\t3 -1\n3\t1\t1\n") == {(1, 2, 1), (2, 3, -1), (3, 1, 1)}
