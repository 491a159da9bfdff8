"""Nothing says who chose whom unless it is asked to, and others cannot read what is written."""

import io
import os
import re
import warnings
from pathlib import Path
from xml.etree import ElementTree

import pytest

import sbstats as sb

NAMES = ["Ann", "Bo", "Cy", "Di", "Edé", "Flo", "Gus", "Hal"]
SHEET = """class,pupil,like 1,like 2,dislike 1
7A,Ann,Bo,Di,Gus
7A,Bo,Cy,Ann,Gus
7A,Cy,Di,Ann,Gus
7A,Di,Edé,Ann,Hal
7A,Edé,Flo,Ann,Bo
7A,Flo,Gus,Cy,Bo
7A,Gus,Hal,Di,Bo
7A,Hal,Ann,Cy,Gus
"""
ROWS = "source,target,sign\n" + "".join(
    f"{name},{NAMES[(k + step) % 8]},{sign}\n"
    for k, name in enumerate(NAMES)
    for step, sign in ((1, 1), (3, -1))
)
FAULTS = {
    "named both ways": (SHEET + "7A,Ivy,Bo,Cy,Bo\n", {}, "line 10"),
    "a cell too many": (SHEET + "7A,Ivy,Bo,Cy,Di,Ann\n", {}, "Line 10"),
    "no respondent": (SHEET + "7A,,Bo,Cy,Di\n", {}, "Line 10"),
    "no class": (SHEET + ",Ivy,Bo,Cy,Di\n", {"ids_within": "class"}, "Line 10"),
    "across classes": (SHEET + "7B,Ivy,Bo,,Jo\n7B,Jo,Ivy,,\n", {}, "left out: 1"),
    "a row as a comment": (SHEET + "#7A,Ivy,Bo,Cy,Di\n", {}, "Line 10"),
    "another code page": (SHEET.encode("cp1252"), {"encoding": "utf-8"}, "Line 5"),
    "a pair twice": (ROWS + "Ann,Bo,-1\n", {}, "lines 2, 18"),
    "repeats refused": (ROWS + "Ann,Bo,1\n", {"duplicates": "error"}, "lines 2, 18"),
    "no sign": (ROWS + "Ann,Cy,\n", {}, "Line 18"),
    "no sign, skipped": (ROWS + "Ann,Cy,\n", {"missing": "skip"}, "no edge: 1"),
    "an unknown word": (ROWS + "Ann,Cy,meh\n", {}, "Line 18"),
    "an uneven row": (ROWS + "Ann,Cy,1,1\n", {}, "Line 18"),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_a_message_gives_the_line_and_names_no_choice(fault):
    content, options, place = FAULTS[fault]
    file = io.BytesIO(content if isinstance(content, bytes) else content.encode())
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            said = [*sb.read_network(file, **options).report.notes]
        except sb.SbstatsError as error:
            said = [str(error)]
    said += [str(warning.message) for warning in caught]
    assert any(place in text for text in said), said
    for text in said:
        assert len(set(re.findall("|".join([*NAMES, "Ivy", "Jo"]), text))) <= 1, text


@pytest.fixture
def survey(run):
    Path("survey.csv").write_text(SHEET, encoding="utf-8")
    return "sociometry survey.csv --within class"


def test_mutual_choices_are_exported_only_when_asked(run, survey):
    for kind in ("csv", "json"):
        assert "mutual" not in run(f"{survey} --format {kind}").out
        assert "mutual_disliked" in run(f"{survey} --format {kind} --show-choices").out


@pytest.mark.skipif(os.name != "posix", reason="needs the permissions of POSIX")
@pytest.mark.filterwarnings("ignore::sbstats.SbstatsWarning")
def test_sociometric_files_are_for_their_owner_alone(run, survey):
    usual = os.umask(0o022)
    try:
        Path("groups.csv").write_text("an earlier run, which all could read")
        run(f"{survey} --output groups.csv --plot groups.png")
        run(f"{survey} --output page.html")
        sb.SociometricModel(sb.read_network("survey.csv")).fit().save("fit.pkl")
        run("describe survey.csv --output other.csv")
    finally:
        os.umask(usual)
    modes = {x.name: x.stat().st_mode & 0o777 for x in Path().iterdir() if x.name != "survey.csv"}
    private = dict.fromkeys(["groups.csv", "groups.png", "page.html", "fit.pkl"], 0o600)
    assert {name: modes[name] for name in [*private, "other.csv"]} == private | {"other.csv": 0o644}


def test_one_class_keeps_its_name_and_any_name_gives_a_valid_svg(run, survey):
    assert "Class 7A: 8 pupils" in run(survey).out
    run(f"{survey} --group 7A --plot one.svg")
    odd = SHEET.replace("7A", "7\x1bA").replace("Ann", "A\x1b\ufffen")
    Path("survey.csv").write_text(odd, encoding="utf-8")
    run(f"{survey} --plot odd.svg")
    run("rank survey.csv --model hurdle --within class --by class --plot ranks.svg")
    run("compare survey.csv A\x1b\ufffen --model hurdle --plot compared.svg")
    assert "Class 7\\x1bA" in "".join(ElementTree.parse("odd.svg").getroot().itertext())
    assert all(
        ElementTree.parse(name).getroot() is not None for name in ("ranks.svg", "compared.svg")
    )
