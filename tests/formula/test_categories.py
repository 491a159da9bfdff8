import pickle
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

import sbstats as sb
from sbstats._facade import inner
from tests import designs, examples, reference

pytestmark = pytest.mark.filterwarnings("ignore::sbstats.ApproximationWarning")
N = 240


def school(mask="all pairs", directed=True):
    rng = np.random.default_rng(0)
    pupils = pd.DataFrame(
        {
            "team": rng.choice(["red", "green", "blue"], N),
            "year": rng.integers(3, size=N),
            "street": np.where(rng.random(N) < 0.4, -1, rng.integers(50, size=N)),
            "club": rng.integers(60, size=N),
        }
    )
    same = {name: np.equal.outer(*[pupils[name].to_numpy(str)] * 2) for name in pupils}
    last = reference.draw(np.full((N, N), -3.0), np.full(N, 0.02), rng)
    x = rng.normal(-1.5, 0.4, (N, 1)) + 0.8 * same["team"] + same["club"] + 0.7 * last
    y = designs.answered(x if directed else (x + x.T) / 2, 0.1, 0.5 if directed else 1, rng)
    network = designs.restricted(y, designs.mask_of(mask, N, rng))
    return network, pupils, {"last": sb.SignedNetwork.from_adjacency(last)}


def is_tiled(model):
    layer = inner(model).layers[0]
    return getattr(layer, "doubled", layer).design.layout.by_pattern is not None


@pytest.mark.parametrize(
    ("terms", "mask", "directed"),
    [
        ("same(team) + C(absdiff(year))", "all pairs", True),
        ("same(team) + same(street) + same(club)", "classes with gaps", True),
        ("sender(team):receiver(year) + C(last) + center(same(club))", "absent senders", True),
        ("same(team) * same(street)", "all pairs", False),
        ("same(team) + last", "small classes", True),
    ],
)
def test_the_linear_path_gives_the_numbers_of_the_exact_one(terms, mask, directed, monkeypatch):
    network, pupils, dyads = school(mask, directed)
    options = {"nodes": pupils, "dyads": dyads, "directed": directed, "kappa": 0.1}
    monkeypatch.setattr("sbstats.numerics.sums.pair_sums.grid_is_cheaper", lambda *_: True)
    monkeypatch.setattr("sbstats.formula.pairs._FEW_PAIRS", 1000)
    fast = sb.SignedBetaModel.from_formula(f"sign ~ {terms}", network, **options).fit()
    monkeypatch.setattr("sbstats.formula.pairs._FEW_PAIRS", N * N)
    slow = sb.SignedBetaModel.from_formula(f"sign ~ {terms}", network, **options).fit()
    assert is_tiled(fast.model) and not is_tiled(slow.model)
    assert fast.params.index.equals(slow.params.index)
    assert_allclose(fast.params, slow.params, atol=1e-7)
    assert_allclose(fast.cov_params(), slow.cov_params(), atol=1e-7)
    assert fast.llf == pytest.approx(slow.llf, abs=1e-6)


def test_draws_follow_the_covariates_of_every_kind_of_pair():
    network, pupils, dyads = school("classes with gaps")
    formula = "sign ~ same(team) + same(street) + same(club) + last"
    results = sb.SignedBetaModel.from_formula(formula, network, nodes=pupils, dyads=dyads).fit()
    rows = inner(results).spec.observations()
    source, target = rows.source, rows.target
    z, chances = inner(results).spec.layers[0].design.rows(source, target), results.predict()
    kind = np.unique(z.T, axis=0, return_inverse=True)[1].ravel()
    draws = np.array([results.simulate(rng=seed).to_sparse().toarray() for seed in range(20)])
    assert np.abs(draws).sum() == np.abs(draws[:, source, target]).sum()
    for sign, name in ((1, "positive"), (-1, "negative")):
        expected = 20 * np.bincount(kind, chances[name])
        count = np.bincount(kind, (draws[:, source, target] == sign).sum(axis=0))
        assert (np.abs(count - expected) < 4 * np.sqrt(expected + 1)).all()


def test_categories_and_an_earlier_wave_have_no_limit_on_nodes_and_build_no_matrix():
    n = 12_000
    earlier, later = (examples.sparse(n, seed, level=-9.5, kappa=2e-5) for seed in (0, 1))
    kept = pd.concat([earlier.to_frame()[::3], later.to_frame()])
    network = sb.SignedNetwork.from_edges(kept, nodes=range(n), duplicates="first")
    people = pd.DataFrame({"team": np.arange(n) % 4, "street": np.arange(n) // 12})
    tracemalloc.start()
    results = sb.SignedBetaModel.from_formula(
        "sign ~ same(team) + same(street) + I(last > 0)",
        network,
        nodes=people,
        dyads={"last": earlier},
    ).fit()
    assert results.simulate(rng=0).n_positive == pytest.approx(network.n_positive, rel=0.03)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert results.converged and peak < 2 * n * n
    assert abs(results.tvalues["same(team)"]) < 3 < results.tvalues["I(last > 0)[T.True]"]
    with pytest.raises(sb.LimitError, match="center"):
        sb.SignedBetaModel.from_formula("sign ~ center(same(team))", network, nodes=people)


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ("sender(team)", "absorb"),
        ("np.log(absdiff(year))", "infinite from nodes like"),
        ("I(same(team) / same(team).mean())", "changes with the other pairs"),
        ("now", "separates"),
    ],
)
def test_a_bad_term_is_named_on_the_linear_path_too(terms, message):
    network, pupils, _ = school()
    with pytest.raises(sb.FormulaError, match=message):
        sb.SignedBetaModel.from_formula(
            f"sign ~ {terms}", network, nodes=pupils, dyads={"now": network}
        )


def test_an_earlier_network_is_matched_by_label_and_must_have_observed_the_pairs():
    edges, _, _, _ = examples.office(30, 0.1, 0)
    last = reference.draw(np.zeros((32, 32)), np.full(32, 0.3), np.random.default_rng(1))
    labels = np.arange(33, 1, -1)
    dense = pd.DataFrame(last, labels, labels).reindex(
        index=range(30), columns=range(30), fill_value=0
    )

    def fit(matrix, **options):
        model = sb.SignedBetaModel.from_formula
        return model("sign ~ C(last)", edges, dyads={"last": matrix}, **options).fit()

    other = sb.SignedNetwork.from_adjacency(last, nodes=labels)
    with pytest.raises(sb.FormulaError, match="lacks the nodes 0, 1.*missing='drop'"):
        fit(other)
    with pytest.warns(sb.DataWarning, match="pairs that 'last' did not observe"):
        assert fit(other, missing="drop").nobs == 28 * 27
    results = fit(sb.SignedNetwork.from_edges(other.to_frame(), nodes=range(34), two_mode=False))
    for same in (dense, sparse.csr_array(dense.to_numpy())):
        assert fit(same).params.equals(results.params)
    assert pickle.loads(pickle.dumps(results)).predict().equals(results.predict())
    absent = designs.restricted(last[:30, :30], np.arange(30)[:, None] > np.eye(30) * 30)
    with pytest.raises(sb.FormulaError, match="did not observe 29 of the ordered pairs"):
        fit(absent)
    with pytest.raises(sb.FormulaError, match="none of the nodes"):
        fit(sb.SignedNetwork.from_adjacency(last, nodes=labels.astype(str)))


def band(age):
    return age // 10


@pytest.mark.parametrize("n", [30, 400])
def test_a_saved_formula_refuses_a_function_that_changed_for_one_node(n, monkeypatch):
    edges, people, _, _ = examples.office(n, 0.1, 0)
    results = sb.SignedBetaModel.from_formula(
        "sign ~ absdiff(band(age))", edges, nodes=people
    ).fit()
    saved = pickle.dumps(pickle.loads(pickle.dumps(results)))
    assert pickle.loads(saved).predict([(0, 1)]).equals(results.predict([(0, 1)]))
    monkeypatch.setitem(globals(), "band", lambda age: age // 10 + (age.index == 17))
    loaded = pickle.loads(saved)
    assert loaded.bse.equals(results.bse)
    for use in (lambda: loaded.predict([(0, 1)]), loaded.simulate, loaded.model.fit):
        with pytest.raises(sb.FormulaError, match="other values for 'absdiff.*has changed"):
            use()


def test_a_formula_moved_to_other_pairs_keeps_its_coding_is_checked_and_saves_whole():
    network, pupils, _ = school()
    with pytest.warns(sb.DataWarning, match="dropped"):
        first = network.restrict(within=pupils["year"])
    model = sb.SignedBetaModel.from_formula("sign ~ center(same(team))", first, nodes=pupils)
    results = sb.fit_waves({1: first, 2: network}, model)[2]
    assert results.nobs == N * (N - 1)
    assert pickle.loads(pickle.dumps(results)).predict().equals(results.predict())
    year = pupils["year"].to_numpy()
    gap = np.where(year[:, None] == year, np.random.default_rng(0).random((N, N)), np.nan)
    model = sb.SignedBetaModel.from_formula("sign ~ gap", first, dyads={"gap": gap})
    with pytest.raises(sb.FormulaError, match="gap is missing"):
        inner(model).on(inner(network))
