"""Random tables in every format are read rightly or not in silence, and as their frames are."""

import io
import warnings
from functools import cache
from itertools import permutations

import numpy as np
import pandas as pd
import pytest

import sbstats as sb

ENDS = [
    ("source", "target"),
    ("From", "To"),
    ("rater", "ratee"),
    ("evaluator", "evaluatee"),
    ("user_a", "user_b"),
    ("from_team", "to_team"),
    ("pupil", "peer"),
    ("actor_id", "partner_id"),
]
SIGNS = ["sign", "Rating", "weight", "score", "feeling", "points"]
WRITERS = {
    "csv": lambda frame, path: frame.to_csv(path, index=False),
    "semicolons": lambda frame, path: frame.to_csv(path, index=False, sep=";", decimal=","),
    "tsv with row names": lambda frame, path: frame.to_csv(path, sep="\t"),
    "xlsx": lambda frame, path: frame.to_excel(path.with_suffix(".xlsx"), index=False),
    "parquet": lambda frame, path: frame.to_parquet(path),
    "stata": lambda frame, path: frame.to_stata(path, write_index=False),
    "spss": lambda frame, path: pytest.importorskip("pyreadstat").write_sav(frame, str(path)),
}


def random_table(seed):
    """A frame with shuffled, renamed and extra columns, and the edges that it holds."""
    rng = np.random.default_rng(seed)
    n = rng.integers(4, 12)
    labels = np.array([f"n{i}" for i in range(n)], object) if seed % 2 else np.arange(1, n + 1)
    pairs = rng.permutation(list(permutations(range(n), 2)))[: rng.integers(2 * n, n * (n - 1))]
    m, scale = len(pairs), [[-1, 1], [-2, -1, 1, 2], [-0.5, 2.5], [-1, 1]][seed % 4]
    value = np.resize(scale, m)
    written = np.where(value > 0, "trust", "distrust") if seed % 4 == 3 else value
    source, target = ENDS[rng.integers(len(ENDS))]
    columns = {source: labels[pairs[:, 0]], target: labels[pairs[:, 1]], rng.choice(SIGNS): written}
    extra = {
        "age": rng.integers(20, 70, m),
        "comment": rng.choice(["fine", "too late", "hm"], m),
        "city": rng.choice(["Oslo", "Lima"], m),
        "change": rng.normal(size=m).round(2),
        "witness": rng.choice(labels, m),
        "year": rng.integers(2001, 2020, m),
    }
    columns |= {name: extra[name] for name in rng.choice(list(extra), rng.integers(4), False)}
    frame = pd.DataFrame({str(name): columns[name] for name in rng.permutation(list(columns))})
    return frame, set(zip(*labels[pairs].T.tolist(), np.sign(value).tolist(), strict=True))


def as_text(network):
    """A file has one type for all labels, while a frame may have one for each column."""
    return network and sorted(network.ratings.iloc[:, :3].astype(str).itertuples(index=False))


def outcome(build):
    """The network or None, and whether anything was said."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", sb.DataWarning)
        try:
            return build(), bool(caught)
        except sb.NetworkError:
            return None, True


@cache
def with_its_outcome(seed):
    """A random table, its edges, and what its frame gives without a file."""
    frame, truth = random_table(seed)
    network, has_spoken = outcome(lambda: sb.SignedNetwork.from_edges(frame))
    return frame, truth, (as_text(network), has_spoken)


@pytest.mark.parametrize("format", WRITERS)
def test_a_table_is_never_misread_in_silence_and_equals_its_frame(format, tmp_path, edges):
    pytest.importorskip({"xlsx": "openpyxl", "parquet": "pyarrow"}.get(format, "pandas"))
    silent = 0
    for seed in range(60):
        frame, truth, direct = with_its_outcome(seed)
        (folder := tmp_path / str(seed)).mkdir()
        WRITERS[format](frame.copy(), folder / "table")
        (path,) = folder.iterdir()
        network, has_spoken = outcome(lambda path=path: sb.read_network(path))
        assert has_spoken or edges(network) == truth, frame
        assert direct == (as_text(network), has_spoken), frame
        silent += not has_spoken
    assert silent > 25


@pytest.mark.parametrize("format", ["graphml", "gml", "gexf", "edgelist", "pajek"])
def test_a_graph_is_never_misread_in_silence(format, read, edges):
    networkx, silent = pytest.importorskip("networkx"), 0
    for seed in range(1, 60, 2):
        frame, truth = random_table(seed)
        ends = next(pair for pair in ENDS if pair[0] in frame)
        sign = next(name for name in SIGNS if name in frame)
        if format == "pajek":
            frame = frame[[*ends, sign]].rename(columns={sign: "weight"})
        graph = networkx.from_pandas_edgelist(frame, *ends, True, networkx.DiGraph)
        file = io.BytesIO()
        try:
            getattr(networkx, f"write_{format}")(graph, file)
        except TypeError:
            continue  # GEXF has no words for weights.
        network, has_spoken = outcome(lambda file=file: read(file.getvalue()))
        assert has_spoken or edges(network) == truth, frame
        silent += not has_spoken
    assert silent > 10
