import copy
import datetime
import io
import pickle
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from patsy import EvalEnvironment

import sbstats as sb
from sbstats._facade import inner
from sbstats.models import storage
from sbstats.numerics.covariance.forms import DenseCovariance
from sbstats.stored import archive
from tests import examples

pytestmark = pytest.mark.filterwarnings("ignore::sbstats.SbstatsWarning")

KINDS = ["signed", "formula", "hurdle", "undirected"]
SAVED = Path(__file__).parent / "saved"


@pytest.mark.parametrize("kind", [*KINDS, "ordinal", "linear"])
def test_loaded_results_answer_as_the_saved_ones_did(kind, tmp_path):
    results = examples.fit(kind)
    results.save(tmp_path / "fit.pkl")
    for loaded in (sb.load_results(tmp_path / "fit.pkl"), sm.load(tmp_path / "fit.pkl")):
        assert str(loaded.summary()) == str(results.summary())
        assert_allclose(loaded.cov_params(), results.cov_params(), atol=1e-10)
        assert loaded.predict([(0, 1), (5, 2)]).equals(results.predict([(0, 1), (5, 2)]))
        assert loaded.simulate(rng=1) == results.simulate(rng=1)
        assert loaded.model.network == results.model.network
        options = {} if kind == "linear" else {"method": results.method}
        assert_allclose(loaded.model.fit(**options).params, results.params, atol=1e-6)
    if kind in KINDS:
        assert reloaded(results, remove_data=True).simulate(rng=1) == results.simulate(rng=1)


@pytest.mark.parametrize(
    "name",
    [f"format1-{kind}" for kind in KINDS]
    + [f"format2-{kind}" for kind in [*KINDS, "ordinal", "restricted", "ties", "balance"]]
    + [
        "format2-duration",
        "format3-formula",
        "format3-hurdle",
        "format3-ordinal",
        "format3-effects",
        "format3-sociometric",
        "format4-ordinal",
    ],
)
def test_files_of_every_format_open_whole(name):
    """Never write these files again: they stand for what users have stored."""
    loaded = sb.load_results(SAVED / f"{name}.pkl")
    then = pd.read_csv(SAVED / f"{name}.csv", index_col=0)
    assert list(loaded.params.index) == list(then.index)
    assert_allclose(np.column_stack([loaded.params, loaded.bse]), then, atol=1e-9)
    assert loaded.model.loglike(loaded.params) == pytest.approx(loaded.llf)
    assert_allclose(loaded.predict().sum(axis=1), 1)
    assert "Notes" in str(loaded.summary())


def test_the_file_grows_with_nodes_and_edges_even_for_the_exact_covariance():
    network = examples.sparse(500, seed=0)
    data = pickle.dumps(sb.SignedBetaModel(network).fit(cov_type="exact"))
    assert len(data) < 50 * (network.n_nodes + network.n_edges)


@pytest.mark.parametrize(
    "odd",
    [
        [1, "1", 2.5],
        [("a", 1), ("a", 2), ("b", (1,))],
        [datetime.date(2020, 1, d) for d in (1, 2, 3)],
    ],
)
def test_labels_keep_their_type(odd):
    results = sb.SignedBetaModel(examples.labelled([*odd, *"ghijklmno"]), kappa=0.2).fit()
    loaded = pickle.loads(pickle.dumps(results))
    assert [(type(x), x) for x in loaded.in_status.index[:3]] == [(type(x), x) for x in odd]
    assert loaded.params.index.is_unique


def test_removing_data_leaves_other_results_of_the_model_alone():
    model = sb.SignedBetaModel(examples.labelled(), kappa=0.2)
    first, second = model.fit(), model.fit()
    first.remove_data()
    assert second.model.loglike(second.params) == pytest.approx(second.llf, abs=1e-10)


def test_a_failed_save_leaves_the_old_file(tmp_path):
    path = tmp_path / "fit.pkl"
    path.write_text("old")
    results = sb.SignedBetaModel(examples.labelled([object() for _ in range(12)]), kappa=0.2).fit()
    with pytest.raises(sb.NotSupportedError, match="cannot be saved"):
        results.save(path)
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]


def test_other_damaged_and_newer_files_are_refused():
    good = pickle.dumps(examples.fit("signed"))
    for data in (b"source,target\n", b"", good[:-200], pickle.dumps(Path()), pickle.dumps([1])):
        with pytest.raises(sb.ReadError, match="not saved sbstats results"):
            sb.load_results(io.BytesIO(data))
    with pytest.raises(sb.ReadError, match="Upgrade sbstats"):
        storage.restore(archive.pack({"version": archive.FORMAT_VERSION + 1}))
    with pytest.raises(FileNotFoundError):
        sb.load_results("no such file")


def squash(x):
    return np.log(x)


def with_function(function):
    edges, people, _, _ = examples.office(14, 0.2, 4)
    scope = EvalEnvironment([{"squash": function}])
    formula = "sign ~ same(team) + absdiff(squash(age))"
    return sb.SignedBetaModel.from_formula(formula, edges, nodes=people, eval_env=scope)


def reloaded(results, **options):
    file = io.BytesIO()
    results.save(file, **options)
    return sb.load_results(io.BytesIO(file.getvalue()))


@pytest.mark.parametrize("cov_type", ["exact", "dyadic", "observed"])
def test_opening_runs_no_formula_and_gives_the_saved_numbers(cov_type, monkeypatch):
    results = with_function(lambda x: np.log(x)).fit(cov_type=cov_type)
    calls = []
    monkeypatch.setattr(sys.modules["__main__"], "squash", calls.append, raising=False)
    loaded = reloaded(results)
    assert loaded.bse.equals(results.bse)
    assert str(loaded.summary()) == str(results.summary())
    assert calls == []


def test_a_format_1_formula_gives_its_exact_covariance_at_first_need(monkeypatch):
    path, main = SAVED / "format1-formula-exact.pkl", sys.modules["__main__"]
    then = pd.read_csv(path.with_suffix(".csv"), index_col=0)
    loaded = sb.load_results(path)
    assert_allclose(loaded.params, then["params"], atol=1e-12)
    with pytest.raises(sb.FormulaError, match="Define squash"):
        loaded.summary()
    monkeypatch.setattr(main, "squash", np.sqrt, raising=False)
    with pytest.raises(sb.FormulaError, match="function in the formula has changed"):
        sb.load_results(path).summary()
    monkeypatch.setattr(main, "squash", squash)
    assert_allclose(sb.load_results(path).bse, then["bse"], atol=1e-9)
    assert_allclose(reloaded(sb.load_results(path)).bse, then["bse"], atol=1e-9)


def test_a_format_1_file_without_its_data_opens_whole():
    loaded = sb.load_results(SAVED / "format1-hurdle-exact-no-data.pkl")
    then = pd.read_csv(SAVED / "format1-hurdle-exact-no-data.csv", index_col=0)
    for results in (loaded, reloaded(loaded)):
        assert_allclose(np.column_stack([results.params, results.bse]), then, atol=1e-9)
        assert results.ranking()["positive"].sum() > 0
        assert results.simulate(rng=0).n_edges > 0


def test_a_format_4_file_without_its_data_opens_whole():
    loaded = sb.load_results(SAVED / "format4-drift-no-data.pkl")
    then = pd.read_csv(SAVED / "format4-drift-no-data.csv", index_col=0)
    assert_allclose(np.column_stack([loaded.params, loaded.bse]), then, atol=1e-9)
    pairs = pd.DataFrame({"source": 1, "target": 0, "x": [0.0, 1.0]})
    low, high = loaded.predict(pairs, which="linear")
    assert high - low == pytest.approx(loaded.params["center(x)"])


def test_a_format_4_file_with_jumps_opens_whole():
    loaded, then = (
        sb.load_results(SAVED / "format4-jumps.pkl"),
        pd.read_csv(SAVED / "format4-jumps.csv"),
    )
    now = loaded.ranking(at=9).join(loaded.jumps().add_prefix("jump_")).reset_index()
    assert_allclose(now, then, atol=1e-6)


def test_a_dense_covariance_of_any_other_kind_is_kept_as_it_is():
    results = examples.fit("signed")
    fit = inner(results)
    (own,) = fit.layer_fits
    other = replace(own, covariance=DenseCovariance(4 * own.covariance.dense()), cov_type="dyadic")
    loaded = reloaded(type(results)(results.model, replace(fit, edges=other)))
    assert_allclose(loaded.bse, 2 * results.bse)


def test_saving_without_the_data_keeps_use_t_and_the_bootstrap():
    results = sb.SignedBetaModel(examples.labelled(), kappa=0.2).fit(method="firth", use_t=True)
    replicates = results.bootstrap(3, rng=0)[2]
    loaded = reloaded(results, remove_data=True)
    assert loaded.use_t and np.array_equal(loaded.bootstrap_results, replicates)
    assert results.model.network.n_edges


def test_a_pickle_that_does_more_than_the_one_call_is_refused():
    results = examples.fit("signed")
    for protocol in (3, 4, 5):
        assert sb.load_results(io.BytesIO(pickle.dumps(results, protocol))).llf == results.llf
    sets_an_attribute = pickle.dumps(results, 3)[:-1] + b"}X\x04\x00\x00\x00nobsK\x07sb."
    assert pickle.loads(sets_an_attribute).nobs == 7
    for data in (sets_an_attribute, pickle.dumps([results]), pickle.dumps(storage.restore)):
        with pytest.raises(sb.ReadError, match="not saved sbstats results"):
            sb.load_results(io.BytesIO(data))


def test_any_damaged_byte_is_a_read_error_or_does_no_harm():
    results = examples.fit("undirected")
    good, refused = pickle.dumps(results, 4), 0
    directory = good.index(b"PK\x01\x02")
    for place in [*range(0, directory, 41), *range(directory, directory + 60)]:
        data = bytearray(good)
        data[place] ^= 0x61
        try:
            loaded = sb.load_results(io.BytesIO(data))
        except sb.ReadError:
            refused += 1
        else:
            assert loaded.params.equals(results.params) and loaded.bse.equals(results.bse)
    assert refused > 100


@pytest.mark.parametrize("clone", [copy.copy, copy.deepcopy])
def test_a_copy_keeps_local_functions_odd_labels_and_attributes(clone):
    results = with_function(lambda x: np.log(x)).fit()
    results.mine = ["a note"]
    other = clone(results)
    assert other.predict().equals(results.predict())
    assert other.mine == results.mine and (other.mine is results.mine) == (clone is copy.copy)
    other.remove_data()
    assert results.model.loglike(results.params) == pytest.approx(results.llf)
    labels = [object() for _ in range(12)]
    odd = sb.SignedBetaModel(examples.labelled(labels), kappa=0.2).fit()
    assert clone(odd).in_status.index.tolist() == labels


def test_a_pickled_network_opens_with_or_without_its_record():
    network = examples.labelled()
    data = inner(network)
    state = {"_nodes": data.nodes, "_edges": data.edges, "_report": data.report}
    bare = type(
        "Bare", (), {"__reduce__": lambda _: (object.__new__, (sb.SignedNetwork,), state)}
    )()
    assert pickle.loads(pickle.dumps(bare)) == pickle.loads(pickle.dumps(network)) == network


def test_a_fit_that_took_durations_in_their_unit_of_storage_keeps_that_unit():
    loaded = sb.load_results(SAVED / "format2-duration.pkl")
    pairs = pd.DataFrame({"source": 0, "target": 1, "gap": np.array([0, 1000], "m8[s]")})
    low, high = loaded.predict(pairs, which="linear")
    assert high - low == pytest.approx(1000 * loaded.params["gap"])


@pytest.mark.parametrize("name", ["format3-drift", "format3-updated"])
def test_files_with_drift_open_whole_and_take_in_more_ratings(name):
    """Never write these files again either."""
    loaded = sb.load_results(SAVED / f"{name}.pkl")
    then = pd.read_csv(SAVED / f"{name}.csv", index_col=0)
    assert list(loaded.params.index) == list(then.index)
    earlier = loaded.t_test(np.eye(len(then)), at=1)
    found = np.column_stack([loaded.params, loaded.bse, earlier.effect])
    assert_allclose(found, then, atol=1e-9)
    assert "Notes" in str(loaded.summary())
    rows = pd.DataFrame({"source": [1, 2], "target": 0, "rating": 1, "time": 9})
    later = loaded.update(rows, accept=["lone_time"])
    assert later.in_status[0] < loaded.in_status[0]
