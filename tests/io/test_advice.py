"""Whatever a reader advises is followed, and must lead to the network that the file holds."""

import ast
import inspect
import io
import re
import warnings
from pathlib import Path

import pandas as pd
import pytest

import sbstats as sb
from sbstats.report.remedies import Option, message_of

CYCLE = {("a", "b", 1), ("b", "c", -1), ("c", "a", 1)}
LIKING = {("a", "b", 1), ("b", "c", 1), ("c", "a", 1)}
NUMBERED = {(1, 2, 1), (2, 3, -1), (3, 1, 1)}
TWICE = "".join(f"{room},{a},{b},1\n" for room in "xy" for a, b in ("12", "21"))
IN_ROOMS = {(f"{room} {a}", f"{room} {b}", 1) for room in "xy" for a, b in ("12", "21")}
PAJEK = '*Vertices 3\n1 "a"\n2 "b"\n3 "c"\n'
RELATIONS = PAJEK + '*Arcs :1 "like"\n1 2 1\n3 1 1\n*Arcs :2 "dislike"\n2 3 -1\n'
MATRICES = "dl n=3 nm=2 format=edgelist1\nmatrix labels: {}\ndata:\n1 2\n3 1\n!\n2 3\n"


def cycle(**columns):
    ends = {"from": "a b c", "to": "b c a"}
    frame = pd.DataFrame({name: x.split() for name, x in (ends | columns).items()})
    return frame.to_csv(index=False)


# The content, its edges, any options that the user gave, and any advice that the user passes over.
CASES = {
    "comment": ("a,b,1\n#c,a,1\nb,#c,-1\n", {("a", "b", 1), ("#c", "a", 1), ("b", "#c", -1)}),
    "commented header": ("#x,y,sign\na,b,1\nb,c,-1\nc,a,1\n", CYCLE, {"header": 1}),
    "two matrices": (MATRICES.format("liking, disliking"), NUMBERED, {}, "member"),
    "two of liking": (MATRICES.format("like1, like2"), {(1, 2, 1), (3, 1, 1)}),
    "stored negatives": (RELATIONS, CYCLE, {}, "member"),
    "one relation": (RELATIONS, CYCLE - {("b", "c", -1)}, {}, "signs"),
    "long times": (PAJEK + "*Arcs\n1 2 1 [1-99999999]\n2 3 -1 [1]\n3 1 1 [1]\n", CYCLE),
    "sif with tabs": ("a\t+\tb\nb - c\nc + a\n", CYCLE, {"format": "sif"}),
    "sif without name": ("a\t+\tb\tc\nb\t-\tc\n", {("a", "b", 1), ("a", "c", 1), ("b", "c", -1)}),
    "header or edge": ("x,y\nfrom,to\na,b\nb,c\nc,a\n", LIKING),
    "oblong": ("0,2,1,7,7,7\n2,0,-1,7,7,7\n5,2,0,7,7,7\n", {(0, 2, 1), (2, 0, -1)}),
    "dash in a matrix": (",a,b,c\na,0,1,0\nb,0,0,-\nc,1,0,0\n", CYCLE - {("b", "c", -1)}),
    "absent row": (",a,b,c\na,0,1,0\nb,0,0,-1\n", CYCLE - {("c", "a", 1)}, {}, "format"),
    "sheet in rooms": ("room,id,like1,like2\nx,1,2,\nx,2,1,\ny,1,2,\ny,2,1,\n", IN_ROOMS),
    "other nominees": ("id,like,dislike,most_popular\na,b,,c\nb,,c,a\nc,a,,b\n", CYCLE),
    "code for nobody": ("id,like,dislike\n1,2,99\n2,99,3\n3,1,99\n", NUMBERED, {}, "accept"),
    "two grids": (
        "me,Skill [a],Skill [b],Skill [c],Fun [a],Fun [b],Fun [c]\n"
        "a,,1,,,-1,\nb,,,-1,,,1\nc,1,,,-1,,\n",
        CYCLE,
    ),
    "not a matrix": (cycle(sign="1 -1 1"), CYCLE, {"format": "matrix", "sign": "sign"}),
    "braces": ("[[x]],b,1\nb,c,-1\n", {("[[x]]", "b", 1), ("b", "c", -1)}),
    "two modes": (
        "cook,meal,rating\n1,1,1\n1,2,-1\n2,1,1\n2,2,1\n",
        {(f"cook {j}", f"meal {w}", 1 - 2 * (j + w == "12")) for j in "12" for w in "12"},
    ),
    "rooms": ("room,from,to,sign\n" + TWICE, IN_ROOMS),
    "waves": ("visit,from,to,sign\n" + TWICE, {(1, 2, 1), (2, 1, 1)}, {}, "ids_within"),
    "sign first": ("2,1,2\n-3,2,3\n2,3,1\n1,1,3\n", NUMBERED | {(1, 3, 1)}),
    "sign last": ("1,2,7,1\n2,3,8,-1\n3,1,9,1\n", NUMBERED),
    "years": (
        "from,to,user_a,user_b,sign\n1990,1995,a,b,1\n1991,1996,b,c,-1\n1992,1997,c,a,1\n",
        CYCLE,
    ),
    "no sign": (cycle(city="x y z", age="7 8 9"), LIKING),
    "constant": (cycle(n="1 1 1"), LIKING),
    "rival": (cycle(weight="1 1 1", type="kin work kin"), LIKING),
    "nominees": (
        "a,b,c\nb,c,a\nc,a,b\n",
        {(a, b, 1) for a in "abc" for b in "abc" if a != b},
        {},
        "sign",
    ),
    "named nominees": (
        "id,Q1,like\na,b,c\nb,c,a\nc,a,b\n",
        {("a", "c", 1), ("b", "a", 1), ("c", "b", 1)},
        {},
        "sign",
    ),
    "telling nominees": (
        "source,target,friend\na,b,c\nb,c,a\nc,a,b\n",
        {("a", "c", 1), ("b", "a", 1), ("c", "b", 1)},
    ),
    "blank": (cycle(sign="1 -1 1") + "a,c,\n", CYCLE),
    "opposite words": (cycle(mode="stimulatory inhibitory stimulatory"), CYCLE),
    "turned": (cycle(is_negative="0 1 0"), CYCLE, {"sign": "is_negative"}),
    "places": (cycle(place="1 2 3"), LIKING),
    "spellings": ("a,b,1\nb,A,-1\n", {("a", "b", 1), ("b", "A", -1)}),
    "second header": ("from,to\na,b\nSource,Target\n", {("a", "b", 1), ("Source", "Target", 1)}),
    "cut short": ("# Nodes: 3 Edges: 4\n1 2 1\n2 3 -1\n3 1 1\n", NUMBERED),
    "uneven": (cycle(sign="1 -1 1") + "a,b,1,x\n", CYCLE),
    "header of numbers": ("0,1,2\n1,2,1\n2,3,-1\n3,1,1\n", NUMBERED),
    "some without a room": (cycle(sign="1 -1 1", room="x NA x"), CYCLE),
    "sheet of scores": (
        "who,x,y\na,1,-1\nb,-1,0\n",
        {("a", "x", 1), ("a", "y", -1), ("b", "x", -1)},
        {},
        "format",
    ),
    "no judges": ("p,q,r,s\n1,0,0,0\n0,0,2,0\n", {("row 1", "p", 1), ("row 2", "r", 1)}),
    "labels of a matrix": ("0,1,2,3\n1,0,1,0\n2,0,0,-1\n3,1,0,0\n", NUMBERED),
    "no judge": (
        "entry,Judge 1,Judge 2,Age\nx,1,0,7\ny,0,-1,8\n",
        {("Judge 1", "x", 1), ("Judge 2", "y", -1)},
        {},
        "accept",
    ),
    "no matrix": ("1,2,1\n2,3,-1\n3,1,1\n1,1,0\n2,2,0\n", NUMBERED, {"format": "matrix"}),
    "one long cell": (cycle(sign="1 -1 1") + 'a,b,1,"x\ny,z,w,v"\n', CYCLE),
    "a long label": ('from,to\na,"b\nc"\n', {("a", "b\nc", 1)}),
    "no answer": (cycle(rating="2 -1 1") + "a,c,-99\n", CYCLE),
}
# These repeat an option that was given, or concern frames alone.
ECHOES = {
    "_read_workbook",
    "with_design",
    "_label_column",
    "read_rows",
    "locate",
    "with_attributes",
}


def followed(content, options=(), passed_over=None):
    """The network once nothing more is advised. Of two values for an option, the first counts."""
    options, steps = dict(options), 0
    while True:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            try:
                network, problems = sb.read_network(io.StringIO(content), **options), []
            except sb.SbstatsError as error:
                network, problems = None, [error]
        messages = [message_of(x) for x in problems or [x.message for x in caught]]
        parts = [x for text in messages or network.report.notes for x in getattr(text, "parts", [])]
        advised = {
            x.name: x.value
            for x in parts[::-1]
            if isinstance(x, Option) and x.value is not ... and x.name != passed_over
        }
        if advised.items() <= options.items():
            assert network is not None, problems
            assert steps, "nothing was advised"
            return network
        options, steps = options | advised, steps + 1
        assert steps < 4, messages


@pytest.mark.parametrize("case", CASES)
def test_advice_leads_to_the_network_in_the_file(case, edges):
    content, expected, *more = CASES[case]
    assert edges(followed(content, *more)) == expected


def test_no_reader_has_advice_that_is_not_followed_here(monkeypatch):
    package, reached, build = Path(sb.__file__).parent, set(), Option.__init__
    advising = {
        function.name
        for path in [*package.glob("io/**/*.py"), *package.glob("network/table/*.py")]
        for function in ast.walk(ast.parse(path.read_text(encoding="utf-8")))
        if isinstance(function, ast.FunctionDef)
        for call in ast.walk(function)
        if isinstance(call, ast.Call) and ast.unparse(call.func) == "Option" and len(call.args) > 1
    }

    def noted(self, *arguments):
        reached.add(inspect.currentframe().f_back.f_code.co_name)
        build(self, *arguments)

    monkeypatch.setattr(Option, "__init__", noted)
    for content, _, *more in CASES.values():
        followed(content, *more)
    assert advising - reached == ECHOES, advising - reached - ECHOES


@pytest.mark.parametrize(
    "content", [cycle(rating="poor great fair"), cycle(rating="lowest 3 highest")]
)
def test_no_meaning_is_guessed_for_the_words_of_a_scale(content, read, advice):
    with pytest.raises(sb.ReadError, match="its place among the others") as caught:
        read(content)
    assert advice(caught.value) == {}


def test_no_meaning_is_guessed_for_two_matrices_of_liking(read, advice):
    with pytest.raises(sb.ReadError) as caught:
        read(MATRICES.format("like1, like2"))
    assert "signs" not in advice(caught.value)


@pytest.mark.parametrize(
    ("content", "options", "size"),
    [
        (
            "team;seat;mark_1;mark_2;mark_3\nx;1;;2;3\nx;2;1;;5\nx;3;2;4;\ny;1;;1;\ny;2;4;;\n",
            {"source": "seat", "ids_within": "team"},
            (5, 8),
        ),
        (
            "Name;No;Peer 1;Points 1;Peer 2;Points 2\nU;7;8;3;9;1\nV;8;9;2;7;2\nW;9;7;5;8;4\n",
            {"source": "No", "target": "Peer"},
            (3, 6),
        ),
    ],
)
def test_the_code_that_reshapes_a_wide_export_runs(content, options, size, read):
    with pytest.raises(sb.ReadError, match="several ratings") as caught:
        read(content)
    scope = {"pandas": pd, "frame": pd.read_csv(io.StringIO(content), sep=";")}
    exec(re.search(r"long = .*(?=\. Then)", str(caught.value))[0], scope)
    network = sb.SignedNetwork.from_edges(scope["long"], **options)
    assert (network.n_nodes, len(network.ratings)) == size


def test_a_frame_with_gaps_is_told_of_a_call_that_takes_missing():
    frame = pd.DataFrame({"rater": [*"aabc"], "ratee": [*"bcca"], "score": [1, None, 3, 2]})
    with pytest.raises(sb.NetworkError, match="from_edges and missing='unobserved'"):
        sb.OrdinalRatingModel(frame)
    assert sb.SignedNetwork.from_edges(frame, missing="unobserved").n_pairs == 5
