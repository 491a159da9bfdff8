import pytest

from sbstats.errors import DataWarning, NetworkError, OptionError, ReadError

BODY = "Ann,Bob,1\nBob,Cy,-1\nCy,Ann,1\n"
CLEAN = "source,target,sign\n" + BODY
EDGES = {("Ann", "Bob", 1), ("Bob", "Cy", -1), ("Cy", "Ann", 1)}
SAVED = {
    "clean": CLEAN,
    "no header": BODY,
    "tabs": CLEAN.replace(",", "\t"),
    "bars": CLEAN.replace(",", "|"),
    "runs of spaces": CLEAN.replace(",", "   "),
    "spaces and tabs": "Ann Bob\t1\nBob Cy\t-1\nCy Ann\t1\n",
    "CRLF": CLEAN.replace("\n", "\r\n"),
    "CR": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN.strip(),
    "decimal commas": "Ann;Bob;0,5\nBob;Cy;-0,5\nCy;Ann;1.234,5\n",
    "spaces and decimal commas": "Ann Bob 0,5\nBob Cy -0,5\nCy Ann 1,5\n",
    "declared separator": "sep=;\n" + CLEAN.replace(",", ";"),
    "quotes": '"Ann","Bob","1"\n"Bob", "Cy" ,"-1"\n"Cy","Ann","1"\n',
    "stray spaces": CLEAN.replace(",", " ,\u00a0 "),
    "empty rows": "\n,,\n" + CLEAN.replace("\nBob", "\n  \n,,\nBob") + ",,\n\n",
    "trailing separators": CLEAN.replace("\n", ",\n"),
    "title": "Trust from member to member\nExported,2024-01-01\n\n" + CLEAN,
    "title without header": "Our survey,,\n" + BODY,
    "comments": "# it's \"raw\n" + CLEAN.replace("\nBob", "\n# second wave\nBob"),
    "commented header": "# to from sign\nBob Ann 1\nCy Bob -1\nAnn Cy 1\n",
    "other names and order": "RATING,To,From\n1,Bob,Ann\n-1,Cy,Bob\n1,Ann,Cy\n",
    "extra columns": "n,sender,size,receiver,weight\n1,Ann,9,Bob,1\n2,Bob,9,Cy,-1\n3,Cy,9,Ann,1\n",
    "a sign word as a name": "from,to,trust\n" + BODY,
    "a sign word as the only name": "who,whom,Trust\n" + BODY,
    "title above spaces": "Survey\n" + CLEAN.replace(",", " "),
    "only the sign named": "who,whom,sign\n" + BODY,
    "R write.csv": '"","from","to","sign"\n"1","Ann","Bob",1\n"2","Bob","Cy",-1\n"3","Cy","Ann",1',
    "R write.table": '"from" "to" "sign"\n"1" "Ann" "Bob" 1\n"2" "Bob" "Cy" -1\n"3" "Cy" "Ann" 1',
    "R without names": ",V1,V2,V3\n1,Ann,Bob,1\n2,Bob,Cy,-1\n3,Cy,Ann,1\n",
    "pandas without names": ",0,1,2\n0,Ann,Bob,1\n1,Bob,Cy,-1\n2,Cy,Ann,1\n",
    "pandas without index": "0,1,2\n" + BODY,
    "plus and minus": "Ann,Bob,+\nBob,Cy,-\nCy,Ann,+\n",
    "Unicode minus": "Ann,Bob,+1\nBob,Cy,−1\nCy,Ann,1e0\n",
    "words": "Ann,Bob,Trust\nBob,Cy,CRITICISM\nCy,Ann,activation\n",
    "words under any name": "from,to,tie\nAnn,Bob,like\nBob,Cy,dislike\nCy,Ann,like\n",
    "sign in the middle": "Ann 1 Bob\nBob -1 Cy\nCy 1 Ann\n",
    "unusual names": "who,whom,how\n" + BODY,
    "remarks where there are any": "from,to,sign,remark\n" + BODY.replace("-1", "-1,too loud"),
    "a remark of two lines": "from,to,sign,note\n"
    + BODY.replace("-1", '-1,"late\n# again, sadly"'),
    "semicolons in a later column": BODY.replace("\n", ",12;34\n"),
}


@pytest.mark.parametrize("way", SAVED)
def test_a_file_as_people_save_it_gives_the_same_network(way, read, edges):
    assert edges(SAVED[way]) == EDGES
    assert read(SAVED[way]).nodes.tolist() == ["Ann", "Bob", "Cy"]


@pytest.mark.parametrize("label", ["NA", "null", "007", "1e5", "C#", "1.0", "+1", "-0", "'t Hooft"])
@pytest.mark.parametrize("rows_above", [1, 300])
def test_a_label_stays_as_typed_and_keeps_the_others_text(label, rows_above, read):
    above = "".join(f"{i + 1},{i + 2},1\n" for i in range(rows_above))
    assert {label, "1", "2"} <= set(read(f"{above}1,{label},-1\n", accept="spellings").nodes)


@pytest.mark.parametrize("large", [5, 2**63 + 1, 10**30])
@pytest.mark.parametrize("repeats", [1, 300])
def test_plain_integers_become_exact_integers(large, repeats, read):
    assert read(f"10,-2,1\n{large},10,-1\n" * repeats).nodes.tolist() == sorted([-2, 10, large])


@pytest.mark.parametrize("delimiter", [",", "\t", " "])
@pytest.mark.parametrize("end", ["\n", "\r\n", "\r", "\n\n"])
@pytest.mark.parametrize("prefix", ["", "n"])
def test_long_files_give_every_edge_and_the_true_line_of_a_fault(delimiter, end, prefix, edges):
    kind = str if prefix else int
    rows = [(kind(f"{prefix}{i}"), kind(f"{prefix}{i + 1}"), (-1) ** i) for i in range(500)]
    text = "".join(delimiter.join(map(str, row)) + end for row in rows)
    assert edges(text) == set(rows)
    with pytest.raises(ReadError, match=f"Line {1001 if end == chr(10) * 2 else 501} .*no sign"):
        edges(text + f"7{delimiter}9{end}")


@pytest.mark.parametrize("above", [1, 199, 200, 300])
@pytest.mark.parametrize("delimiter", [",", " "])
@pytest.mark.parametrize("label", ["C#", "#x", "a, b", 'say "hi"', "'a\nb'"])
def test_quotes_and_comments_mean_the_same_anywhere_in_a_file(above, delimiter, label, edges):
    cell = '"' + label.replace('"', '""') + '"'
    text = f"p{delimiter}q{delimiter}1\n" * above + f"{cell}{delimiter} q{delimiter}-1\n"
    expected = {("p", "q", 1), (label.strip("'"), "q", -1)}
    assert edges(text) == edges(text + "# the end\n") == expected


def test_two_columns_are_all_positive(edges):
    assert edges("Team 1,Team 2\nTeam 2,Team 3\n") == {
        ("Team 1", "Team 2", 1),
        ("Team 2", "Team 3", 1),
    }
    assert edges("from,to,year\na,b,2001\n") == {("a", "b", 1)}
    assert edges("who,whom\n1,2\n2,3\n") == {(1, 2, 1), (2, 3, 1)}


def test_nodes_may_be_called_source_and_target(edges):
    assert edges("source,target,1\ntarget,b,-1\n") == {("source", "target", 1), ("target", "b", -1)}


def test_unknown_and_neutral_rows_are_counted_and_keep_their_nodes(read):
    network = read(CLEAN + "Di,Ed,Unknown\nEd,Flo,neutral\n")
    assert (network.n_nodes, network.n_edges) == (6, 3)
    assert (network.report.unknown_rows, network.report.zero_rows) == (1, 1)


def test_an_accent_stored_apart_is_the_same_label(read):
    assert read("Zoe\u0308,a,1\na,Zo\u00eb,-1\n").nodes.tolist() == ["Zoë", "a"]


def test_the_notes_say_what_was_inferred(read):
    notes = " ".join(read("Survey\nFrom;To;Rating;x\nAnn;Bob;1;0\n").report.notes)
    for fact in ("semicolons", "title: Line 1.", "sign is 'Rating'", "columns: 'x'"):
        assert fact in notes


@pytest.mark.parametrize(
    ("text", "message", "options", "n_edges"),
    [
        (CLEAN + "Di,Ann,maybe\n", "Line 5 .*'maybe'.*signs=", {"signs": {"Maybe": 1}}, 4),
        ("Ann,Bob,maybe\nBob,Ann,1\n", "Line 1 .*'maybe'", {"signs": {"maybe": None}}, 1),
        (CLEAN + "Di,Ann,\n", "Line 5 .*empty.*missing='unobserved'", {"missing": "unobserved"}, 3),
        (CLEAN + "Di,Ann,NA\n", "Line 5 .*'NA'.*missing=", {"missing": "unobserved"}, 3),
        ("Di,Ed\n" + BODY, "Line 1 .*short", {"missing": "unobserved"}, 3),
        ("from,to,size\na,b,3\n", "'size'.*sign=False", {"sign": False}, 1),
        ("from,to,weight,vote\na,b,2,-1\n", "'weight', 'vote'.*sign=", {"sign": "vote"}, 1),
        ("from,source,to\na,b,c\n", "Several.*source=", {"source": 1, "sign": False}, 1),
        ("Date,today\nfrom,to\na,b\n", "Line 2 .*header=2", {"header": 2}, 1),
        ("a:b:1\nb:c:-1\n", "Line 1.*delimiter=", {"delimiter": ":"}, 2),
    ],
)
def test_ambiguity_is_an_error_that_names_the_option_that_settles_it(
    text, message, options, n_edges, read
):
    with pytest.raises(ReadError, match=message):
        read(text)
    assert read(text, **options).n_edges == n_edges


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "empty"),
        ("# nothing\n", "no rows"),
        ("source,target,sign\n", "no edges"),
        ("to\nAnn\nBob\n", "no target"),
        ("to,sign,date\nAnn,1,2020\n", "no source"),
        (CLEAN + "Di\n", "Line 5 .*no target"),
        (CLEAN + ",Di,1\n", "Line 5 .*no source"),
        (CLEAN + "Di,Ann,inf\n", "Line 5 .*'inf'"),
        (CLEAN + '"Di,Ann,1\nEd,Ann,1\n', "Line 5 .*quote"),
        ("from to sign\n4 1 2 1\n9 2 3 -1\n", "Line 2 .*one cell more"),
        ("<!DOCTYPE html>\n<p>a b 1", "Export it"),
        ('[{"source": "a", "target": "b"}]', "Export it"),
    ],
)
def test_a_broken_file_gets_an_error_that_names_the_cause(text, message, read):
    with pytest.raises(ReadError, match=message):
        read(text)


@pytest.mark.parametrize(
    ("text", "message", "n_edges"),
    [
        ("a,b,2\nb,c,-\n", "Line 2 has a dash", 1),
        ("user1,user2\na,b\n", "Line 1 may be a header", 1),
        (CLEAN + "#tag,Ann,1\n", "Line 5 may be a comment", 4),
        (CLEAN + "Di,Ann,1,5\n", "Line 5 .*more cells", 4),
        ("% asym\n% 3 3 3\n1 2 1\n", "3 edges.*cut short", 1),
        (CLEAN + '"Di,Ann,1\nEd",Ann,1\n', "Line 5 .*stray quote", 4),
    ],
)
def test_a_doubtful_reading_is_refused_until_it_is_settled(text, message, n_edges, read, advice):
    with pytest.raises(ReadError, match=message) as caught:
        read(text)
    assert read(text, **advice(caught.value)).n_edges == n_edges


def test_rows_without_times_that_give_a_pair_both_signs_warn(read):
    with pytest.warns(DataWarning, match="conflicting"):
        read("a,b,1\na,b,-2\n")


def test_signs_override_numbers_however_they_are_spelt(edges):
    found = edges("a,b,1.0\nb,c,+3\nc,d,5\n", signs={1: "negative", "3": 0})
    assert found == {("a", "b", -1), ("c", "d", 1)}


def test_columns_can_be_chosen_by_name_or_position(edges):
    assert edges("Title\np,q,r\n-1,a,b\n", source="R", target="q", sign="p") == {("b", "a", -1)}
    assert edges("-1,a,b\n", source=2, target=1, sign=0) == {("b", "a", -1)}
    with pytest.raises(ReadError, match="'who' names no column.*'source', 'target', 'sign'"):
        edges(CLEAN, source="who")


@pytest.mark.parametrize(
    "text",
    [
        "% sym signed\n1 2 -1\n",
        "# Undirected graph: x\n1\t2\t-1\n",
        "Source,Target,Type,Weight\n1,2,Undirected,-1\n",
    ],
)
def test_an_undirected_file_gives_both_directions_and_says_so(text, read, edges):
    assert edges(text) == {(1, 2, -1), (2, 1, -1)}
    assert "both directions" in str(read(text).report)
    assert edges(text, directed=True) == {(1, 2, -1)}


def test_the_rule_for_repeated_pairs_is_passed_on(read):
    with pytest.raises(NetworkError, match="more than once"):
        read("a,b,1\na,b,1\n", duplicates="error")


@pytest.mark.parametrize(
    "options",
    [
        {"format": "pdf"},
        {"duplicates": "max"},
        {"missing": "zero"},
        {"directed": "no"},
        {"header": 0},
        {"delimiter": "::"},
        {"encoding": "klingon"},
        {"source": -1},
        {"sign": True},
        {"signs": ["yes"]},
        {"signs": {"yes": "much"}},
    ],
)
def test_a_bad_option_is_named(options, read):
    with pytest.raises(OptionError, match=next(iter(options))):
        read(CLEAN, **options)


@pytest.mark.parametrize("mark", ";\t|")
def test_a_comma_within_names_is_no_delimiter(mark, read):
    text = (
        "pupil;like;dislike\nLee, Ann;Orr, Bo;Ng, Di\nOrr, Bo;Ng, Di;Lee, Ann\nNg, Di;Orr, "
        "Bo;Lee, Ann\n"
    )
    assert read(text.replace(";", mark)).nodes.tolist() == ["Lee, Ann", "Ng, Di", "Orr, Bo"]
