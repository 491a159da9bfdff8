import csv
import gzip
import io
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sbstats.errors import DataWarning, NetworkError, OptionError, SbstatsError
from sbstats.io.read import read_network
from sbstats.io.write import write_network
from sbstats.network.signed import SignedNetwork
from sbstats.report.safe_csv import csv_text

ODD = ["=1+1", "#a", "NA", " a ", "a", "'x", "'=x", "", "@b", "-1", "+", "a,b", 'q"', "a\r\nb", "%"]
ALIKE_ON_PURPOSE = pytest.mark.filterwarnings("ignore:Labels that look alike")
PLAIN = SignedNetwork.from_edges([("a", "b", 1), ("b", "c", -1)])


def chain(labels):
    rows = list(zip(labels, labels[1:], [-1] * 999, strict=False))
    return SignedNetwork.from_edges(rows, accept="spellings")


def written(network):
    buffer = io.StringIO()
    write_network(network, buffer)
    return buffer.getvalue()


@st.composite
def networks(draw):
    labels = draw(
        st.sampled_from(
            [
                st.integers(),
                st.integers(-3, 9).map(str),
                st.text("'=-1 a#\"\n\t,;", max_size=4),
                st.text(st.characters(exclude_categories=["Cs"], exclude_characters="\0")),
            ]
        )
    )
    nodes = draw(st.lists(labels, min_size=1, max_size=6, unique=True))
    ends = st.sampled_from(nodes)
    pairs = draw(st.dictionaries(st.tuples(ends, ends), st.sampled_from([-1, 1])))
    rows = [(*pair, sign) for pair, sign in pairs.items()]
    nodes = None if rows and draw(st.booleans()) else nodes
    return SignedNetwork.from_edges(rows, nodes=nodes, two_mode=False, accept="spellings")


@ALIKE_ON_PURPOSE
@settings(max_examples=120)
@given(networks())
def test_any_network_reads_back_equal(network):
    assert read_network(io.BytesIO(written(network).encode())) == network


@ALIKE_ON_PURPOSE
@pytest.mark.parametrize("name", ["n.csv", "n.tsv", "n.csv.gz", "n.TSV.bz2", "n.xz", "n"])
@pytest.mark.parametrize("labels", [ODD, ["1", "2", "-3"], [f" {i}" for i in range(300)]])
def test_odd_labels_read_back_from_every_kind_of_path(name, labels, tmp_path):
    write_network(chain(labels), tmp_path / name)
    assert read_network(tmp_path / name) == chain(labels)


def test_the_plain_case_is_a_plain_file(tmp_path):
    assert written(PLAIN) == "source,target,sign\na,b,1\nb,c,-1\n"
    write_network(chain([-2, 1]), tmp_path / "n.tsv.gz")
    assert gzip.decompress((tmp_path / "n.tsv.gz").read_bytes()).endswith(b"sign\n-2\t1\t-1\n")


def test_the_list_of_nodes_is_not_counted_as_rows():
    network = SignedNetwork.from_edges([("a", "b", 1)], nodes=["z", "b", "a"])
    back = read_network(io.StringIO(written(network)))
    assert (back.nodes.tolist(), back.report.rows) == (["z", "b", "a"], 1)


@ALIKE_ON_PURPOSE
def test_no_label_is_written_as_a_formula():
    rows = list(csv.reader(io.StringIO(written(chain([*ODD, "\t=1", " =1"])), newline="")))
    assert not [cell for row in rows for cell in row[:2] if cell.strip()[:1] in tuple("=+-@")]
    assert {row[2] for row in rows[1:]} <= {"-1", "0"}


@ALIKE_ON_PURPOSE
def test_labels_that_cannot_return_warn_or_are_refused():
    with pytest.warns(DataWarning, match=r"\(1, 2\).*as text"):
        text = written(chain([(1, 2), (3, 4)]))
    assert read_network(io.StringIO(text)).nodes.tolist() == ["(1, 2)", "(3, 4)"]
    with pytest.raises(NetworkError, match="alike: 1, '1'"):
        written(chain([1, "1"]))
    with pytest.raises(NetworkError, match="NUL"):
        written(chain(["a\0", "b"]))


def test_a_failed_write_leaves_the_old_file_and_nothing_else(tmp_path, monkeypatch):
    def fail(*_):
        raise OSError(28, "No space left on device")

    path = tmp_path / "n.csv"
    path.write_text("old")
    monkeypatch.setattr(Path, "replace", fail)
    with pytest.raises(SbstatsError, match="n.csv: No space"):
        write_network(PLAIN, path)
    assert [each.read_text() for each in tmp_path.iterdir()] == ["old"]


def test_a_bad_destination_is_explained(tmp_path):
    with pytest.raises(FileNotFoundError, match="Cannot write"):
        write_network(PLAIN, tmp_path / "no" / "n.csv")
    with pytest.raises(OptionError, match="not .xlsx"):
        write_network(PLAIN, tmp_path / "n.xlsx")


def test_a_table_guards_text_everywhere_and_leaves_numbers():
    frame = pd.DataFrame(
        {"=x": [-0.1, np.nan], "n": [-2, 3], "note": ["@a", "b;=c"], "ok": [True, False]},
        index=pd.Index(["=1+1", -5], name="node"),
    )
    assert csv_text(frame) == "node,'=x,n,note,ok\n'=1+1,-0.1,-2,'@a,True\n-5,,3,\"b;=c\",False\n"


def test_a_table_keeps_each_level_of_its_index():
    frame = pd.DataFrame({"a": ["x"], "b": ["+y"], "z": [1e-300]}).set_index(["a", "b"])
    assert csv_text(frame) == "a,b,z\nx,'+y,1e-300\n"


@settings(max_examples=150)
@given(st.data(), st.integers(2, 6), st.booleans())
def test_observed_pairs_and_direction_read_back(data, n, directed):
    cells = st.sampled_from(data.draw(st.sampled_from([[-1, 0, 1, np.nan], [1, 0, *[np.nan] * 6]])))
    matrix = np.reshape(data.draw(st.lists(cells, min_size=n * n, max_size=n * n)), (n, n))
    groups = np.array(data.draw(st.lists(st.integers(0, 1), min_size=n, max_size=n)))
    matrix = np.where(groups[:, None] == groups, matrix, np.nan)
    if not directed:
        matrix = np.triu(matrix, 1) + np.triu(matrix, 1).T
    rows = "".join(f"{i},{j},{value}\n" for (i, j), value in np.ndenumerate(matrix) if i != j)
    text = io.StringIO("from,to,sign\n" + rows)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        network = read_network(text, missing="unobserved", directed=directed)
        if network.n_pairs:
            network = network.restrict(within=dict(enumerate(groups)))
    back = read_network(io.StringIO(written(network)))
    assert back == network
    assert (back.directed, back.n_pairs) == (directed, network.n_pairs)
    assert len(back.ratings) == len(network.ratings)


def test_an_undirected_tie_is_written_once():
    network = read_network(io.StringIO("a,b,-1\n"), directed=False)
    assert written(network) == "source,target,sign,type\na,b,-1,undirected\n"


def test_many_classes_take_a_row_for_each_node_and_not_for_each_pair():
    pairs = [(2 * k, 2 * k + 1, 1) for k in range(500)]
    network = SignedNetwork.from_edges(pairs).restrict(within={i: i // 10 for i in range(1000)})
    text = written(network)
    assert text.count("\n") == 1 + 1000 + 500
    assert read_network(io.StringIO(text)) == network


@pytest.mark.parametrize("name", ["n.gexf", "n.json", "n.tar.gz", "n.dl", "n.npz", "n.GML.gz"])
def test_a_suffix_that_is_not_written_is_refused(name, tmp_path):
    with pytest.raises(OptionError, match="writes CSV"):
        write_network(PLAIN, tmp_path / name)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("mode", ["w+b", "w+"])
def test_a_temporary_file_can_be_written_and_read_by_its_name(mode, tmp_path):
    with tempfile.NamedTemporaryFile(mode, dir=tmp_path) as file:
        write_network(PLAIN, file)
        assert read_network(file.name) == PLAIN
