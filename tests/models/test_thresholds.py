"""Both sides of each threshold at which the method changes. The manual's limits list them."""

import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import sbstats as sb
from sbstats._facade import inner
from sbstats.beta import covariance
from sbstats.beta.kappa import alternate
from sbstats.beta.likelihood import Likelihood
from sbstats.inference import rank_bounds
from sbstats.inference.gof import report as gof
from sbstats.mixed.propagation import beliefs, curvature
from sbstats.numerics.covariance import sparse_inverse
from tests import examples, reference, release, sampler

pytestmark = pytest.mark.filterwarnings("ignore::sbstats.SbstatsWarning")


def school(n_classes, links, seed=0, size=25):
    """Classes in which all rate all, each tied to the next by some ratings."""
    rng, group = np.random.default_rng(seed), np.arange(n_classes * size) // size
    is_rated = (group[:, None] == group) & ~np.eye(len(group), dtype=bool)
    starts = np.repeat(np.arange(n_classes - 1) * size, links)
    is_rated[
        tuple(starts + np.array([[0], [size]]) + rng.integers(size, size=(2, len(starts))))
    ] = True
    source, target = np.nonzero(is_rated)
    latent = rng.normal(size=len(group))[source] + rng.normal(size=len(group))[target]
    rating = np.searchsorted([-2, 0, 2], latent + rng.logistic(size=len(source)))
    return pd.DataFrame({"source": source, "target": target, "rating": rating + 1})


def test_one_node_past_the_written_out_covariance_leaves_linked_classes_their_errors():
    rows = school(60, 1)
    small, large = (
        sb.OrdinalRatingModel(
            sb.SignedNetwork.from_edges(rows, sign="rating", nodes=range(n))
        ).fit()
        for n in (1500, 1501)
    )
    assert inner(small).covariance.exact_diagonal and not inner(large).covariance.exact_diagonal
    assert_allclose(
        large.ranking()["se"][range(1500)], small.ranking()["se"].sort_index(), rtol=0.002
    )
    assert_allclose(large.compare(0).frame["se"][:1499], small.compare(0).frame["se"], rtol=0.002)
    drawn, covariance = (
        large.draws(size=2000).to_numpy(),
        small.cov_params().filter(like="in_").filter(like="in_", axis=0).to_numpy(),
    )
    for step in (1, 25):  # In one class, and in two.
        j, k = np.arange(0, 1475, 25), np.arange(0, 1475, 25) + step
        exact = covariance[j, j] + covariance[k, k] - 2 * covariance[j, k]
        assert np.mean((drawn[:, j] - drawn[:, k]).var(axis=0) / exact) == pytest.approx(
            1, abs=0.02
        )


@pytest.mark.parametrize(
    "rows, largest",
    [
        (school(8, 1), 60),
        (school(8, 60), 60),
        (school(8, 1).sample(frac=0.3, random_state=0), 60),
        (school(2, 900, size=80), 200),
        (school(2, 1, size=80), 60),
        (sampler.ratings(500, 3000, [-2, 0], 1.5, 0)[0].rename(columns={"level": "rating"}), 60),
    ],
    ids=["chain", "firm links", "sparse classes", "two halves", "large classes", "no classes"],
)
def test_variances_by_cluster_are_those_of_the_whole_inverse(rows, largest, monkeypatch):
    exact = sb.OrdinalRatingModel(rows).fit().ranking()["se"]
    monkeypatch.setattr(sparse_inverse, "MAX_INVERTED", 0)
    monkeypatch.setattr(sparse_inverse, "_MAX_SOLVED", 0)
    monkeypatch.setattr(sparse_inverse, "_MAX_PART", largest)
    assert_allclose(sb.OrdinalRatingModel(rows).fit().ranking()["se"], exact, rtol=0.015)


def signs(n=500, m=3000, level=5, sd=2.0, seed=0):
    edges, _ = sampler.ratings(n, m, [-level], sd, seed)
    return edges.assign(sign=2 * edges["level"] - 1)


def assert_alike(first, second, share=0.1):
    """Estimates within a share of a standard error, and errors within that share."""
    assert_allclose((first.params - second.params) / first.bse, 0, atol=share)
    assert_allclose(first.bse, second.bse, rtol=share)


@pytest.mark.parametrize("module", [beliefs, curvature])
def test_many_ratings_get_fewer_points_and_the_same_answer(module, monkeypatch):
    fits = []
    for limit in (0, 10**9):
        monkeypatch.setattr(module, "_MANY", limit)
        fits.append(sb.SignedHurdleModel(signs()).fit())
    assert not fits[0].bse.equals(fits[1].bse)
    assert_alike(*fits)


@pytest.mark.parametrize("sd", [*np.sqrt(4.8 * np.array([2.5, 3.5, 4.5])), 5])
def test_a_wider_prior_gets_more_points_and_digits_without_a_jump(sd):
    edges = signs(level=2 * sd, sd=sd)
    assert_alike(*(sb.SignedHurdleModel(edges, prior_sd=sd + x).fit() for x in (-1e-4, 1e-4)), 0.15)


def test_the_estimated_prior_passes_from_its_mode_to_its_mean_without_a_jump():
    rng, edges = np.random.default_rng(0), signs(150, 1500)
    status, noise = rng.normal(size=150)[edges["target"]], rng.logistic(size=1500)
    found = [
        sb.SignedHurdleModel(edges.assign(sign=np.sign(sd * status + noise))).fit().prior_sd.iloc[1]
        for sd in np.arange(3.9, 5.5, 0.08)
    ]
    assert found[0] < 4.2 and 4.6 < found[-1] < 5 and np.abs(np.diff(found)).max() < 0.25


def caught(call):
    with warnings.catch_warnings(record=True) as found:
        warnings.simplefilter("always")
        return call(), " ".join(str(each.message) for each in found)


def classroom(seed, n=24):
    rng = np.random.default_rng(seed)
    x = rng.normal(0, 0.9, (n, 1)) + rng.normal(0, 0.9, n)
    return reference.draw(x, rng.choice([0.05, 0.7], n), rng)


def with_one_edge_changed(y, rng):
    i, j = rng.choice(len(y), 2, replace=False)
    changed = y.copy()
    changed[i, j] = 0 if y[i, j] else rng.choice([-1, 1])
    return changed


def test_a_fit_at_a_switch_of_estimator_or_kappa_class_warns_on_both_sides():
    rng, jumps = np.random.default_rng(0), {"switch the default": [], "class of kappa": []}
    for seed in range(25):
        y = classroom(seed)
        first, said = caught(sb.SignedBetaModel(y).fit)
        for _ in range(8):
            second, also = caught(sb.SignedBetaModel(with_one_edge_changed(y, rng)).fit)
            move = max(
                (first.ranking(x) - second.ranking(x))["estimate"].abs().max()
                for x in ("in", "out")
            )
            is_high = [fit.kappa > fit.kappa.min() for fit in (first, second)]
            kind = "switch the default" if first.method != second.method else "class of kappa"
            if move > 1.2 and (first.method != second.method or not is_high[0].equals(is_high[1])):
                jumps[kind] += [kind in said, kind in also]
    assert all(len(warned) >= 4 and np.mean(warned) >= 0.75 for warned in jumps.values()), jumps


def test_the_advice_at_a_switch_ends_the_warnings_and_the_papers_design_gets_none():
    for seed in range(10):
        model = sb.SignedBetaModel(classroom(seed), kappa="common")
        assert "One edge" not in caught(lambda model=model: model.fit(method="firth"))[1]
        network = sb.datasets.paper_design(80, 0.25, rng=seed).network
        assert "One edge" not in caught(sb.SignedBetaModel(network).fit)[1]


def test_the_baseline_of_a_change_does_not_jump_as_nodes_lose_their_last_positive_edge():
    rng = np.random.default_rng(0)
    standing = rng.normal(0, 1.3, 300)
    before, after = (sb.simulate(np.full(300, x), standing, 1e-4, rng=rng) for x in (-3.4, -2.6))
    rows, best, found = before.to_frame(), standing.argmax(), []
    fits = {2: sb.SignedBetaModel(after, kappa=1e-4).fit(method="firth")}
    weakest = before.degrees()["in_positive"].sort_values().index
    for count in range(20, 100, 2):
        first = sb.SignedNetwork.from_edges(
            rows[~rows["target"].isin(weakest[:count])], nodes=range(300)
        )
        fits[1] = sb.SignedBetaModel(first, kappa=1e-4).fit(method="firth")
        found.append(sb.WaveFits(fits, {}).change(1, 2).frame.loc[best, ["difference", "se"]])
    difference, se = np.transpose(found)
    assert np.ptp(difference) > se.mean() / 2 and np.abs(np.diff(difference)).max() < se.mean() / 5


def test_the_default_finds_the_differences_that_a_wald_test_hides():
    results = sb.SignedBetaModel(examples.sparse(400, seed=0, level=-7)).fit()
    focal = (results.ranking()["positive"] - 8).abs().idxmin()
    assert results.compare(focal, test="wald").n_below == 0 and results.compare(focal).n_below > 100


@pytest.mark.parametrize(
    "limit, simultaneous, options",
    [
        ("MAX_INDEPENDENT", True, {}),
        ("MAX_CORRELATED", True, {"cov_type": "exact"}),
        ("MAX_MARGINAL_WORK", False, {}),
    ],
)
def test_a_bound_on_ranks_says_so_and_holds_the_stepped_down_intervals(
    limit, simultaneous, options, monkeypatch
):
    results = sb.SignedBetaModel(release.network(m=900)).fit(**options)
    exact = results.rank_intervals(simultaneous=simultaneous)
    monkeypatch.setattr(rank_bounds, limit, 0)
    bound = results.rank_intervals(simultaneous=simultaneous)
    assert (exact.attrs["method"], bound.attrs["method"]) == ("step-down", "single-step bound")
    assert (bound["rank_low"] <= exact["rank_low"]).all() and (
        bound["rank_high"] >= exact["rank_high"]
    ).all()


def test_kappa_is_alike_whether_its_statuses_are_penalised_or_not():
    network = inner(sb.datasets.paper_design(60, 0.25, rng=0).network)
    data = Likelihood.of(network.edges, np.zeros(60))
    plain, penalised = (alternate(data, mixture=False, penalised=x).kappa for x in (False, True))
    assert_allclose(plain, penalised, rtol=0.02)


def test_the_strongest_couplings_serve_as_well_as_all(monkeypatch):
    edges, people, _, _ = examples.office(70, 0.2, 0)
    model = sb.SignedBetaModel.from_formula("sign ~ same(team)", edges, nodes=people)
    some = model.fit()
    monkeypatch.setattr(covariance.strongest_couplings, "__defaults__", (70,))
    assert_alike(some, model.fit(), 0.01)


@pytest.mark.parametrize("limit", [0, 10**9])
def test_a_check_of_fit_tells_right_from_wrong_with_few_refits_and_with_many(limit, monkeypatch):
    monkeypatch.setattr(gof, "_LARGE", limit)
    y = sb.datasets.paper_design(60, 0.25, rng=1).network.to_sparse().toarray()
    answered = np.where(np.random.default_rng(0).random(y.shape) < 0.3, y.T, y)
    assert [sb.SignedBetaModel(x).fit().gof(nrep=39).passed for x in (y, answered)] == [True, False]
