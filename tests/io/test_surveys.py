"""Exports of survey tools need no option."""

import pytest

import sbstats as sb

PAIRS = ("Uma Vic", "Uma Wen", "Vic Uma", "Wen Vic")
CHOICES = {(*pair.split(), 1) for pair in PAIRS} | {("Vic", "Wen", -1), ("Wen", "Uma", -1)}
NUMBER = {"Uma": 1, "Vic": 2, "Wen": 3}
QUALTRICS = [
    "EndDate;Finished;ResponseId;Q7;Q8;Q9",
    "End Date;Finished;Response ID;Name;Whom do you like?;Whom do you dislike?",
    ";".join(f'"{{""ImportId"":""{key}""}}"' for key in "abcdef"),
    "2024-01-01;1;R_a;Uma;Vic,Wen;",
    "2024-01-02;1;R_b;Vic;Uma;Wen",
    "2024-01-03;1;R_c;Wen;Vic;Uma",
]


@pytest.mark.parametrize("lines", [QUALTRICS, QUALTRICS[:2] + QUALTRICS[3:]])
def test_qualtrics_with_one_or_two_further_rows_of_header(lines, edges):
    assert edges("\n".join(lines)) == CHOICES


def test_qualtrics_columns_go_by_their_codes_too(edges):
    turned = edges("\n".join(QUALTRICS), source="Q7", signs={"Q8": -1, "Q9": 1})
    assert turned == {(a, b, -sign) for a, b, sign in CHOICES}


@pytest.mark.parametrize("title", ["", "Export of 3 May\n"])
@pytest.mark.parametrize("mark", ["___", " "])
def test_redcap_ticks_name_their_choice(title, mark, edges):
    header = ",".join(f"{question}{mark}{k}" for question in ("friend", "enemy") for k in (1, 2, 3))
    text = f"{title}study_id,{header}\n1,0,1,1,0,0,0\n2,1,0,0,0,0,1.0\n3,0,1,0,1,0,0\n"
    assert edges(text) == {(NUMBER[a], NUMBER[b], sign) for a, b, sign in CHOICES}


def test_a_checkbox_with_another_value_is_refused(read):
    with pytest.raises(sb.ReadError, match="Line 3 has no 1 or 0.*'like___1'"):
        read("id,like___1,like___2\n1,0,1\n2,2,0\n3,1,0\n")


def test_redcap_with_labels(edges):
    header = "\t".join(f"{q} (choice={name})" for q in ("Like", "Dislike") for name in NUMBER)
    rows = ["Uma 0 1 1 0 0 0", "Vic 1 0 0 0 0 1", "Wen 0 1 0 1 0 0"]
    rows = [row.replace(" 0", "\tUnchecked").replace(" 1", "\tChecked") for row in rows]
    assert edges("\n".join([f"Name\t{header}", *rows])) == CHOICES


@pytest.mark.parametrize("title", ["How fair is [{}]", "Fairness - {}"])
def test_a_grid_is_a_matrix_whose_blanks_were_not_observed(title, read, edges):
    header = ";".join(map(title.format, NUMBER))
    text = f"Timestamp;Who are you?;{header}\n1;Uma;;2;1\n2;Vic;3;;-1\n3;Wen;-2;1;\n"
    assert edges(text) == CHOICES
    assert edges("Peer review\n" + text.replace("Uma;;", "UMA;;")) == edges(
        text.replace("Uma", "UMA")
    )
    assert read(text.replace(";-2;", ";;")).n_pairs == 5
    with pytest.raises(sb.ReadError, match="misspelt: 'Wenn'"):
        read(text.replace("3;Wen", "3;Wenn"))


@pytest.mark.parametrize("between", [" and ", " & ", ", ", "; ", "\n"])
@pytest.mark.parametrize("name", ["{}", "Roe, {}"])
def test_several_names_in_a_cell_are_split_by_those_of_the_respondents(between, name, edges):
    u, v, w = map(name.format, NUMBER)
    text = f'me,like,dislike\n"{u}","{v}{between}{w}",\n"{v}","{u}","{w}"\n"{w}","{v}","{u}"\n'
    assert edges(text) == {(name.format(a), name.format(b), sign) for a, b, sign in CHOICES}


def test_an_id_that_looks_like_a_code_is_a_person_among_such_ids(read):
    ids = [i for i in range(70, 100) if i != 77]
    rows = "".join(f"{i},{70 + (i + 1) % 30},{70 + (i + 2) % 30}\n" for i in ids)
    assert read("id,like1,like2\n" + rows).n_nodes == 30


def test_a_count_beside_numbered_choices_is_no_choice(read):
    rows = "".join(f"{i},{i % 9 + 1},{(i + 1) % 9 + 1},{(i + 4) % 9 + 1}\n" for i in range(1, 10))
    network = read("no,friend1,friend2,enemies\n" + rows)
    assert (network.n_positive, network.n_negative) == (18, 0)


@pytest.mark.parametrize("tick", ["1", "{}"])
def test_questions_with_a_tick_for_each_person_are_likes_and_dislikes(tick, read, edges):
    people, chosen = ["Uma", "Vic", "Wen"], {"Uma": "Vic Wen", "Vic": "Uma Wen", "Wen": "Vic Uma"}
    questions = ["Whom do you like most?", "Whom do you like least?"]
    lines = [["Name", *(f"{question} - {name}" for question in questions for name in people)]]
    for own, two in chosen.items():
        lines.append([own, *(tick.format(x) * (x == one) for one in two.split() for x in people)])
    network = read("".join(",".join(line) + "\n" for line in lines))
    expected = {
        (own, x, sign)
        for own in people
        for x, sign in zip(chosen[own].split(), (1, -1), strict=True)
    }
    assert (edges(network), network.n_pairs) == (expected, 6)


def test_a_negative_code_of_redcap_is_nobody(read):
    text = "id,like___1,like___2,like___3,foe___1,foe___2,foe___3,foe____99\n"
    network = read(text + "1,0,1,0,0,0,1,0\n2,1,0,0,0,0,0,1\n3,1,0,0,0,0,0,1\n")
    assert (network.nodes.tolist(), network.n_positive, network.n_negative) == ([1, 2, 3], 3, 1)
