import re
import shlex
from pathlib import Path

import pytest

import sbstats as sb
from sbstats.cli import parser
from sbstats.cli.messages import FLAGS, as_flags
from sbstats.io.read import FORMATS
from sbstats.report.remedies import Message, Option, Tool


@pytest.mark.parametrize(
    ("remedy", "text"),
    [
        (Option("cov_type", "exact"), "--cov-type exact"),
        (Option("signs", {"-": -1}), "--signs=-=-1"),
        (Option("signs", {"Like 1": 1, "?": None}), "--signs 'Like 1=1,?=skip'"),
        (Option("sign"), "--sign"),
        (Option("sign", False), "--no-sign"),
        (Option("sign", 0), "--sign 0"),
        (Option("header", False), "--header no"),
        (Option("header", 1), "--header 1"),
        (Option("delimiter", "\t"), "--delimiter tab"),
        (Option("format", "matrix"), "--input-format matrix"),
        (Tool("trim()"), "--trim"),
        (Option("maxiter", 200), "maxiter=200 (in Python)"),
        (Tool("compare_groups"), "compare_groups (in Python)"),
    ],
)
def test_a_remedy_reads_as_its_flag_or_says_that_it_needs_python(remedy, text):
    assert as_flags(Message("Use ", remedy, ".")) == f"Use {text}."


def test_the_users_own_text_is_never_reworded():
    text = "Node 'sign=False' of SignedHurdleModel.csv is odd. "
    assert as_flags(text + Message(Option("sign", False))) == text + "--no-sign"


def test_a_spelt_sign_map_parses_back():
    meanings = {"-": -1, "Like 1": 1, "a'b": 0, "+-": None}
    words = shlex.split(as_flags(Message(Option("signs", meanings))))
    assert dict(parser.parse(["describe", "x", *words]).signs) == meanings


def test_every_flag_that_a_remedy_can_name_exists():
    words = {*re.findall(r"--[\w-]+", "".join(x.format_help() for x in parser.build()[1].values()))}
    assert set(FLAGS.values()) <= words
    assert set(parser.INPUT_FORMATS) == set(FORMATS)


@pytest.mark.parametrize("format", ["text", "json", "html"])
def test_a_remedy_reads_the_same_in_the_results_as_on_standard_error(run, network, format):
    again = network.to_frame().head(3).assign(wave=2)
    Path("waves.csv").write_text(
        network.to_frame().assign(wave=1).to_csv(index=False)
        + again.to_csv(index=False, header=False)
    )
    assert "waves() keeps" in str(sb.read_network("waves.csv").report)
    outcome = run(f"rank waves.csv --format {format} --output out")
    assert outcome.err.count("keeps the times apart") == 1
    for text in (outcome.err, " ".join(Path("out").read_text().split())):
        assert "--wave keeps the times apart" in text and "waves()" not in text
