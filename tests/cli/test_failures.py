import io
import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

import sbstats as sb
from sbstats.cli import main

ENVIRONMENT = os.environ | {"PYTHONPATH": str(Path(sb.__file__).parents[1])}


@pytest.mark.parametrize(
    ("line", "status", "words"),
    [
        ("", 2, "a command is needed"),
        ("rank net.csv --stat in", 2, "unrecognized arguments: --stat"),
        ("rank net.csv --alpha 95", 2, "0.05 gives 95%"),
        ("rank net.csv --kappa nan", 2, "not mixture, common"),
        ("rank --trim net.csv", 2, "after FILE"),
        ("rank net.csv --model hurdle --kappa mixture", 2, "--kappa does not apply"),
        ("rank net.csv --model beta --edge-formula x", 2, "--edge-formula does not apply"),
        ("rank net.csv --model hurdle --unrated 0", 2, "--unrated does not apply"),
        ("rank net.csv --model ordinal --levels good", 2, "from low to high"),
        ("rank net.csv --paper-figure", 2, "needs --plot"),
        ("rank net.csv --freq YS", 2, "needs --wave"),
        ("rank net.csv --present active", 2, "needs --wave, --from or --until"),
        ("rank net.csv --no-time --wave 1", 2, "reads no times"),
        ("rank net.csv --wave 1", 1, "has no times. Name their column with --time"),
        ("change net.csv 1 2", 1, "has no times"),
        ("rank net.csv --senders absent.txt", 1, "or a file with one label on each line"),
        ("rank net.csv --among ,", 1, "--among names no node"),
        ("rank net.csv --min-edges 99", 1, "Lower --min-edges"),
        ("rank net.csv --within class", 1, "class"),
        ("rank net.csv --model beta --status activity", 2, "needs --model hurdle"),
        ("rank net.csv --kappa-xi 0", 2, "needs --kappa threshold"),
        ("rank net.csv --kappa threshold --kappa-tau 0", 2, "--kappa-tau must lie in"),
        ("rank net.csv --signs a=x,b=1", 2, "not a list like"),
        ("rank net.csv --signs a=1,a=0", 2, "two meanings"),
        ("rank net.csv --no-sign --sign 2", 2, "cannot go with"),
        ("rank - --nodes -", 2, "both be standard input"),
        ("check net.csv --alpha 1e-9", 2, "0.001 or more"),
        ("simulate --mean-degree 199", 2, "below 199"),
        ("simulate --mean-degree 5 --kappa 0.1", 2, "Lower it"),
        ("rank absent.csv", 1, "Cannot read absent.csv"),
        ("rank net.csv --trim 99", 1, "--trim 99 removes every node"),
        ("rank net.csv --kappa 0", 1, "use --kappa mixture"),
        ("rank net.csv --formula 'sign ~ same(args)'", 1, "'args' in same(args) is not in --nodes"),
    ],
)
def test_bad_input_gets_one_line_that_names_the_cause(run, line, status, words):
    outcome = run(line, status)
    (line,) = outcome.remarks()
    assert line.startswith("error: ") and words in line and not outcome.out


@pytest.mark.parametrize(
    ("text", "nodes"),
    [
        ("cook,meal,score\n1,1,5\n1,2,3\n2,1,4\n2,2,1\n", [4, 2]),
        ("class,team,from,to\n" + "".join(f"{x},{y},1,2\n" for x in "AB" for y in "12"), [8, 2]),
        ("judge,entry,place\na,x,1\na,y,2\n", [3, 3]),
        ("who,x,y,z\na,5,3,1\nb,4,4,2\n", [5, 5, None]),
        ("from,to,score\na,b,2\nb,c,9\nc,a,1\n", [3, None, 3]),
        ("from,to\na,b\nb,A\n", [3]),
    ],
)
def test_each_flag_that_a_refusal_names_settles_it(run, text, nodes):
    Path("odd.csv").write_text(text)
    flags = re.findall(r"--[a-z-]+(?: (?!and\b)[^ ]*[^ .;\n])?", run("describe odd.csv", 1).err)
    for flag, count in zip(flags, nodes, strict=True):
        assert not count or f"Nodes: {count}" in run(f"describe odd.csv {flag}").out


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--output ./net.csv", "also the input"),
        ("--output soft.csv", "also the input"),
        ("--plot hard.png", "also the input"),
        ("--nodes old.txt --output old.txt", "also the --nodes file"),
        ("--among old.txt --output old.txt", "also the --among file"),
        ("--output new.txt --plot dangling.png", "also the --output file"),
        ("--output absent/new.csv", "cannot be written"),
        ("--output .", "folder"),
        ("--output new/", "folder"),
        ("--output new.xlsx", "not .xlsx"),
        ("--plot new.doc", "must end in"),
    ],
)
def test_a_bad_output_path_is_refused_before_reading(run, monkeypatch, flags, words):
    Path("old.txt").write_text("old")
    os.symlink("net.csv", "soft.csv")
    os.symlink("new.txt", "dangling.png")
    os.link("net.csv", "hard.png")
    before = sorted(os.listdir())
    monkeypatch.delattr("sbstats.cli.commands.ranking.load")
    assert words in run(f"rank net.csv {flags}", status=2).err
    assert sorted(os.listdir()) == before


def test_the_file_behind_standard_input_is_not_overwritten(run, monkeypatch):
    with open("net.csv") as file:
        monkeypatch.setattr("sys.stdin", file)
        assert "also the input" in run("rank - --output net.csv", status=2).err


def test_files_take_their_format_from_their_names(run):
    assert run("rank net.csv --output top.csv --plot top.png").out == ""
    assert Path("top.csv").read_text() == run("rank net.csv --format csv").out
    assert Path("top.png").read_bytes().startswith(b"\x89PNG")
    run("rank net.csv --rank-intervals marginal --status out --plot ranks.svg")
    drawn = Path("ranks.svg").read_text()
    assert "Ranks by out-status" in drawn and "95% marginal" in drawn
    run("compare net.csv 3 --plot three.svg")
    assert "In-status of 3 against 39 others" in Path("three.svg").read_text()


def test_ctrl_c_ends_quietly_and_leaves_the_old_file(run, monkeypatch):
    def interrupt(*args):
        raise KeyboardInterrupt

    Path("old.txt").write_text("old")
    monkeypatch.setattr("shutil.copymode", interrupt)
    assert run("rank net.csv --output old.txt", status=130).remarks() == []
    assert sorted(os.listdir()) == ["net.csv", "old.txt"] and Path("old.txt").read_text() == "old"


@pytest.mark.parametrize(("format", "label"), [("text", b"Zo\\xeb"), ("csv", "Zoë".encode())])
def test_an_ascii_stream_gets_escapes_in_text_and_utf8_in_csv(run, monkeypatch, format, label):
    Path("zoe.csv").write_text("from,to\nZoë,b\nb,c\nc,Zoë\n", encoding="utf-8")
    stream = io.TextIOWrapper(io.BytesIO(), encoding="ascii")
    monkeypatch.setattr("sys.stdout", stream)
    assert main(["rank", "zoe.csv", "--format", format]) == 0
    assert label in stream.buffer.getvalue()


def test_a_closed_pipe_ends_quietly(run):
    reader, writer = os.pipe()
    os.close(reader)
    command = [sys.executable, "-m", "sbstats", "describe", "net.csv"]
    done = subprocess.run(command, stdout=writer, stderr=subprocess.PIPE, env=ENVIRONMENT)
    os.close(writer)
    assert (done.returncode, done.stderr) == (141, b"")


@pytest.mark.parametrize(
    ("flags", "words"),
    [("--help", "simulate"), ("rank --help", "--kappa"), ("--version", sb.__version__)],
)
def test_help_and_version_import_no_numerical_package(flags, words):
    command = [sys.executable, "-X", "importtime", "-m", "sbstats", *flags.split()]
    done = subprocess.run(command, capture_output=True, text=True, check=True, env=ENVIRONMENT)
    imported = {line.split("|")[-1].strip() for line in done.stderr.splitlines()}
    assert words in done.stdout and "argparse" in imported
    assert not imported & {"numpy", "pandas", "statsmodels", "matplotlib"}
