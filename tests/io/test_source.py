import bz2
import gzip
import io
import lzma
import subprocess
import sys
import tarfile
import warnings
import zipfile
from itertools import permutations

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sbstats.errors import DataWarning, LimitError, OptionError, ReadError, SbstatsError
from sbstats.io.read import FORMATS, read_network
from sbstats.network.table import options as limits
from tests.examples import succeeding

TEXT = "from,to,sign\nZoë,Bob,1\nBob,José,-1\n"
EDGES = {("Zoë", "Bob", 1), ("Bob", "José", -1)}


def zipped(data, names=("edges.csv", "README.txt", "__MACOSX/._edges.csv")):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        for name in names:
            archive.writestr(name, data if name == names[0] else "x,y,1")
    return buffer.getvalue()


def tarred(data):
    buffer, entry = io.BytesIO(), tarfile.TarInfo("net/out.net")
    entry.size = len(data)
    with tarfile.open(fileobj=buffer, mode="w:bz2") as archive:
        archive.addfile(entry, io.BytesIO(data))
    return buffer.getvalue()


PACKERS = [gzip.compress, bz2.compress, lzma.compress, zipped, tarred]


def test_paths_open_files_and_standard_input_agree(tmp_path, monkeypatch, edges):
    path = tmp_path / "données (2).CSV"
    path.write_text(TEXT, encoding="utf-8-sig")
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(gzip.compress(TEXT.encode()))))
    with path.open("rb") as binary, path.open(encoding="utf-8") as text:
        for file in (path, str(path), binary, text, "-"):
            assert edges(read_network(file)) == EDGES
        assert not binary.closed


@pytest.mark.parametrize("pack", PACKERS)
def test_an_archive_is_read_whole_or_refused_as_truncated(pack, edges):
    data = pack(TEXT.encode())
    assert edges(data) == EDGES
    with pytest.raises(ReadError, match="truncated"):
        edges(data[:-12])


def test_an_archive_of_several_files_asks_for_the_member(edges):
    data = zipped(TEXT, ["data/a.csv", "data/b.csv"])
    with pytest.raises(ReadError, match="'data/a.csv', 'data/b.csv'.*member="):
        edges(data)
    assert edges(data, member="b.csv") == {("x", "y", 1)}


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
def test_unicode_is_read_without_a_warning(encoding, edges):
    assert edges(TEXT.encode(encoding)) == EDGES


@pytest.mark.parametrize(
    ("encoding", "names"),
    [
        ("cp1252", "Søren Müller,José,François,Ann"),
        ("cp1250", "Wałęsa,Łukasz,Małgorzata,Anna"),
        ("cp1250", "Dvořák,Jiří,Tomáš,Jan"),
        ("cp1251", "Иван,Ольга,Пётр,Анна"),
        ("cp932", "山田タロウ,佐藤,鈴木,田中"),
    ],
)
def test_a_code_page_is_found_and_reported(encoding, names, read):
    pairs = permutations(names.split(","), 2)
    data = "".join(f"{a},{b},{len(a)}\n" for a, b in pairs).encode(encoding)
    assert set(read(data).nodes) == set(read(data, encoding=encoding).nodes) == {*names.split(",")}
    assert "encoding=" in str(read(data).report)


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (TEXT.encode() + b"Ren\xe9,Bob,1\n", "Line 4 .*mix encodings"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", "no text"),
        (b"a,b,1\nb\0,c,1\n", "NUL"),
        (b"\xd0\xcf\x11\xe0\xa1\xb1", "workbook is truncated"),
    ],
)
def test_bytes_that_are_not_text_are_refused(data, message, read):
    with pytest.raises(ReadError, match=message):
        read(data)


def test_a_file_opened_in_the_wrong_encoding_is_explained():
    with pytest.raises(ReadError, match="binary mode"):
        read_network(io.TextIOWrapper(io.BytesIO(TEXT.encode("cp1252")), encoding="utf-8"))


def test_errors_of_the_file_system_are_the_packages_and_the_built_in(tmp_path):
    for path, kind in ((tmp_path / "no.csv", FileNotFoundError), (tmp_path, OSError)):
        with pytest.raises(kind, match=path.name) as caught:
            read_network(path)
        assert isinstance(caught.value, SbstatsError)
    with pytest.raises(OptionError, match="from_edges"):
        read_network([("a", "b", 1)])


@pytest.mark.parametrize("pack", [bytes, *PACKERS])
def test_content_beyond_the_limit_of_size_is_refused(pack, monkeypatch, read):
    monkeypatch.setattr(limits, "MAX_BYTES", 50_000)
    with pytest.raises(LimitError, match="50,000 bytes"):
        read(pack(b"a,b,1\n" * 10_000))


def test_an_archive_that_swells_out_of_proportion_is_refused(monkeypatch, read):
    monkeypatch.setattr(limits, "RATIO_FROM", 1000)
    with pytest.raises(LimitError, match="500 times"):
        read(bz2.compress(b"a,b,1\n" * 100_000))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a,b,1\n" + "x" * 1_000_001, "Line 2 is longer"),
        ("*Vertices 9999999999\n", "9,999,999,999 nodes"),
        ("%%MatrixMarket matrix array real general\n90000000 90000000\n", "90,000,000 nodes"),
        ("a," * 100_000 + "\n" + "a,b\n" * 3000, "cells"),
    ],
    ids=["line", "vertices", "matrix", "cells"],
)
def test_sizes_beyond_the_stated_limits_are_refused(text, message, read):
    with pytest.raises(LimitError, match=message):
        read(text)


PIECES = [
    *'ab01-,;\t "#%\n\n\n',
    "NA",
    "from",
    "to",
    "sign",
    "*Vertices 2\n",
    "*Arcs\n",
    "*Matrix\n",
]


@succeeding(20)
@settings(max_examples=400)
@given(st.lists(st.sampled_from(PIECES), max_size=25), st.sampled_from([None, *FORMATS]))
def test_any_text_gives_a_network_or_an_error_of_the_package(done, pieces, format):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DataWarning)
        try:
            network = read_network(io.StringIO("".join(pieces)), format=format)
        except SbstatsError:
            return
    assert network.nodes.is_unique
    assert network.n_nodes == len(network.nodes)
    done.append(format)


def test_reading_imports_neither_statsmodels_nor_networkx():
    code = (
        "import io, sys; from sbstats.io.read import read_network; "
        "read_network(io.StringIO('a,b,1')); "
        "sys.exit(bool({'statsmodels', 'networkx', 'openpyxl'} & set(sys.modules)))"
    )
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
