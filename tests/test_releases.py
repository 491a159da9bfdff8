"""What a recorded release offered is still there, and what users stored with it still opens."""

import json
import pickle
import re

import pytest
from numpy.testing import assert_allclose

import sbstats as sb
from tests import release
from tools.examples import with_output

pytestmark = pytest.mark.filterwarnings("ignore::sbstats.SbstatsWarning")

RECORDS = {folder: json.loads((folder / "record.json").read_text()) for folder in release.FOLDERS}
(LATEST,) = (folder for folder in RECORDS if "interface" in RECORDS[folder])


def entries(section):
    return pytest.mark.parametrize(
        "folder, name",
        [
            pytest.param(folder, name, id=f"{folder.name}: {name}")
            for folder, record in RECORDS.items()
            for name in record.get(section, ())
        ],
    )


@entries("results")
def test_saved_results_answer_as_they_did(folder, name):
    now = release.answers(sb.load_results(release.file_of(folder / "results", name)))
    for question, then in RECORDS[folder]["results"][name].items():
        assert_allclose(now[question], then, rtol=1e-6, atol=1e-7, err_msg=question)


@entries("numbers")
def test_a_pickled_model_opens_and_fits_as_it_did(folder, name):
    model = pickle.loads(release.file_of(folder, name).read_bytes())
    if name == "hurdle, mode":
        assert model.network == release.network()
        with pytest.raises(sb.OptionError, match="prior_sd above 10"):
            model.fit()
        return
    # The changelog has this way back to errors that take a pair's two ratings as independent.
    is_rated = isinstance(model, sb.SociometricModel | sb.OrdinalRatingModel)
    results = model.fit(cov_type="nonrobust" if is_rated else None)
    now, then = release.numbers(results), RECORDS[folder]["numbers"][name]
    # Sweeps stop about 0.01 from their limit, so another path may end that far the other way.
    # The sociometric model's activity comes from sweeps too.
    atol = 0.02 if "sociometric" in name else 1e-9
    assert_allclose(now["exact"], then["exact"], rtol=1e-12, atol=atol)
    # With effects or drift, d06a880 had no prior on the variances of statuses, which adds to them.
    # In these small fits, 0.1 is about a tenth of a standard error.
    rtol, atol = (0.1, 0.1) if re.search("effects|drift|waves", name) else (0.002, 0.02)
    assert_allclose(now["rated"], then["rated"], rtol=rtol, atol=atol)
    assert pickle.loads(pickle.dumps(results)).simulate(rng=0).nodes.equals(model.network.nodes)


@entries("networks")
def test_a_pickled_network_opens_whole(folder, name):
    network = pickle.loads(release.file_of(folder, name).read_bytes())
    assert release.contents(network) == RECORDS[folder]["networks"][name]
    assert network == release.NETWORKS[name]()


@pytest.mark.parametrize("name", RECORDS[LATEST]["networks"])
def test_a_written_network_is_read_as_it_was_written(name):
    assert sb.read_network(release.file_of(LATEST, name, ".csv")) == release.NETWORKS[name]()


@pytest.mark.parametrize("page", sorted(LATEST.glob("guide/*.md")), ids=lambda page: page.stem)
def test_the_programs_of_the_released_guide_run(page, real_file, monkeypatch):
    if 'datasets.load("epinions")' in page.read_text():
        # These pages show no output, so a smaller network will do. Today's page fits Epinions.
        real_file("soc-sign-bitcoinalpha.csv.gz")
        smaller = {"epinions": sb.datasets.load("bitcoin_alpha")}
        monkeypatch.setattr(sb.datasets, "load", smaller.__getitem__)
    assert with_output(page) == page.read_text()


def accepts_the_same_calls(name, old, new):
    # The changelog says how these defaults, which are now None, have changed.
    names = "duplicates|directed|two_mode|keep|comments|test|population|drift"
    old = re.sub(rf"({names})=[^;]*", r"\1=None", old)
    old = re.sub(r"which='prob'", "which=None", old) if name.endswith(".predict") else old
    old, new = (text.split("; ") if text else [] for text in (old, new))
    if name.startswith("sbstats "):
        return set(old) <= set(new) or not new
    by_position = [p for p in old if not p.startswith(("+", "*"))]
    added = [p for p in new if p not in old]
    return (
        new[: len(by_position)] == by_position
        and set(old) <= set(new)
        and all("=" in p or p.startswith("*") for p in added)
    )


def test_released_names_arguments_and_flags_are_still_there():
    then, now = RECORDS[LATEST]["interface"], release.interface()
    assert [name for name in then if name not in now] == []
    assert [name for name in then if not accepts_the_same_calls(name, then[name], now[name])] == []
