import pandas as pd
import pytest

from sbstats._facade import inner
from sbstats.errors import DataWarning, ReadError
from sbstats.io.read import read_network

# Nodes, rows, positive rows, negative rows, and rows that are zero or unknown.
COUNTS = {
    "soc-sign-bitcoinotc.csv.gz": (5881, 35592, 32029, 3563, 0),
    "soc-sign-bitcoinalpha.csv.gz": (3783, 24186, 22650, 1536, 0),
    "soc-sign-epinions.txt.gz": (131828, 841372, 717667, 123705, 0),
    "out.moreno_sampson_sampson": (18, 188, 96, 75, 17),
    "SAM_AFF4.NET": (18, 103, 56, 47, 0),
    "LiverPKNDREAM.sif": (40, 58, 56, 2, 0),
}


def counts(network):
    report = network.report
    other = report.zero_rows + report.unknown_rows
    return network.n_nodes, report.rows, report.positive_rows, report.negative_rows, other


@pytest.mark.parametrize("name", COUNTS)
def test_a_published_file_gives_its_known_counts(name, real_file):
    network = read_network(real_file(name))
    assert counts(network) == COUNTS[name]
    assert network.report.self_loops == (573 if "epinions" in name else 0)


def test_trrust_gives_its_known_counts_and_warns_of_its_conflicts(real_file):
    path = real_file("trrust_rawdata.human.tsv")
    with pytest.warns(DataWarning, match="conflicting signs: 207"):
        assert counts(read_network(path)) == (2862, 9396, 3149, 1922, 4325)
    with pytest.warns(DataWarning):
        assert read_network(path, signs={"Unknown": 1}).report.self_loops == 27


def test_the_tribes_are_written_as_arcs_and_are_ties(real_file):
    assert read_network(real_file("GAMA.NET"), directed=True).n_pairs == 240
    network = read_network(real_file("GAMA.NET"), duplicates="error")
    assert (network.directed, network.n_pairs, network.report.repeated_rows) == (False, 120, 0)


def test_the_dutch_college_keeps_its_seven_waves(real_file):
    network = read_network(real_file("dutch-college-ratings.csv"))
    assert list(network.waves()) == [1, 2, 3, 4, 5, 6, 7]


def test_round_robin_ratings_are_read_with_their_trait_named(real_file):
    network = read_network(real_file("multiGroup.tab"), sign="ex")
    assert (network.n_nodes, network.report.rows, network.report.self_loops) == (245, 5114, 220)
    assert (network.n_pairs, len(network.self_ratings)) == (5762, 220)
    assert set(network.ratings["rating"]) == set(range(1, 8))


def test_the_votes_on_wikipedia_are_all_read(real_file):
    assert counts(read_network(real_file("wiki-rfa.csv.gz")))[:2] == (11258, 178096)


@pytest.mark.parametrize(
    ("name", "given", "refused", "size"),
    [
        ("wine.csv", {}, {}, (9, 8, 72)),
        ("sensochoc.csv", {"sign": "Crunchy"}, {}, (29, 6, 348)),
        ("TVbo.csv", {"sign": "Noise", "target": "TVset"}, {}, (8, 3, 192)),
        ("HallmarkKenny.csv", {}, {"ids_within": "rrgroup.id"}, (163, 180, 820)),
        (
            "insteval.csv.gz",
            {"source": "s", "target": "d", "sign": "y"},
            {"two_mode": True},
            (2972, 1128, 73421),
        ),
    ],
)
def test_a_study_gives_its_raters_and_ratings(name, given, refused, size, real_file, advice):
    if refused:
        with pytest.raises(ReadError) as caught:
            read_network(real_file(name), **given)
        assert advice(caught.value) == refused
    network = read_network(real_file(name), **given, **refused)
    assert (*network.ratings[["source", "target"]].nunique(), len(network.ratings)) == size


def test_pupils_who_change_class_have_the_class_of_each_wave(real_file):
    path = real_file("recens-ratings.csv.gz")
    rows = pd.read_csv(path)
    for wave, network in read_network(path, missing="unobserved").waves().items():
        own = rows[rows["wave"] == wave]
        groups = pd.Series(inner(network).groups, network.nodes)
        assert network.n_pairs == len(network.ratings) == own["rating"].count()
        assert groups[own["source"]].tolist() == own["class"].tolist()
