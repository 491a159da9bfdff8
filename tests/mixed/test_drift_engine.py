"""Drift in the engine, against a sampler, dense algebra and a loop over the ratings."""

import numpy as np
import pandas as pd
import pytest
from scipy import linalg, stats
from scipy.special import expit

import sbstats as sb
from sbstats.mixed.drift.filtering import Belief, Factors, filtered
from sbstats.mixed.responses import LOGISTIC
from sbstats.mixed.solvers import parts as solvers
from sbstats.mixed.solvers.design import Design
from sbstats.mixed.terms import Effect
from tests.markets import drifting, trades, waves
from tests.studies import hamiltonian

pytestmark = pytest.mark.filterwarnings("ignore::sbstats.errors.SbstatsWarning")
Ordinal = sb.OrdinalRatingModel
FAST = {"speeds": (0.4, 0.6, 0.4)}


@pytest.mark.parametrize("has_pairs", [False, True])
@pytest.mark.parametrize("by_messages", [False, True])
def test_the_solvers_of_walks_equal_dense_algebra(has_pairs, by_messages):
    """Two parts of three walks a side, and a level. Some steps have next to no variance."""
    rng, m = np.random.default_rng(0), 300
    part, time = rng.integers(2, size=m), rng.integers(4, size=m)
    ends = [3 * part + rng.integers(3, size=m) for _ in range(2)]
    members = [4 * ends[0] + time, 24 + 4 * ends[1] + time]
    members += [48 + 3 * ends[0] + ends[1] % 3] * has_pairs + [48 + 18 * has_pairs + time]
    follows = np.r_[np.arange(48) % 4, np.zeros(18 * has_pairs), 0, 1, 2, 3] > 0
    size, members = len(follows), np.array(members)
    steps = np.where(follows & (rng.uniform(size=size) < 0.3), 1e-9, rng.uniform(0.1, 1, size))
    design = Design(members, np.ones_like(members), np.arange(size)[None], follows)
    walk, weights = np.cumsum(~follows), rng.uniform(0.05, 0.3, m)
    to_states = np.tril(walk[:, None] == walk) * 1.0
    rows = design.matrix.toarray() @ to_states * np.sqrt(steps)
    precision = np.eye(size) + rows.T * weights @ rows
    of_steps = np.linalg.inv(precision) * np.sqrt(np.outer(steps, steps))
    covariance = to_states @ of_steps @ to_states.T

    own = solvers.solver_for(design, by_messages=by_messages)
    moments = own.factor(weights, np.array([1 / steps, 0 * steps]))
    np.testing.assert_allclose(own.solve(np.eye(size)), covariance, atol=1e-5)
    log_det = np.linalg.slogdet(precision)[1]
    assert own.log_det() + np.log(steps).sum() == pytest.approx(log_det, abs=by_messages + 1e-6)
    if not by_messages:
        earlier, later = np.nonzero(to_states.T)
        np.testing.assert_allclose(
            own.covariances(earlier, later), covariance[earlier, later], atol=1e-9
        )
        np.testing.assert_allclose(moments.effects[0], of_steps.diagonal(), rtol=1e-6)
        np.testing.assert_allclose(
            moments.rows, np.diag(design.matrix @ covariance @ design.matrix.T)
        )


def sampled(results, rows, times):
    """Draws of centred in-statuses at some times, given the priors: (draws, nodes, times)."""
    sd, speed = results.variance_components()["sd"], results.speeds()["sd"]
    nodes, blocks, priors = results.in_status.index, [], []
    asked = pd.MultiIndex.from_product([nodes, times])
    level = np.round(rows.time / rows.time.max() * 50) * rows.time.max() / 50
    for member, time, start, name in (
        (rows.target, rows.time, sd["receiver"], "in_status"),
        (rows.source, rows.time, sd["sender"], "out_status"),
        (0 * rows.source, level, 0.01, "common"),
    ):
        first = time.groupby(member).min()
        own = pd.MultiIndex.from_arrays([member, time - first[member].to_numpy()])
        states = own.unique()
        if name == "in_status":
            who, when = (asked.get_level_values(k) for k in (0, 1))
            wanted = pd.MultiIndex.from_arrays([who, np.maximum(when - first[who].to_numpy(), 0)])
            places = (states := states.append(wanted).unique()).get_indexer(wanted)
        who, age = (states.get_level_values(k).to_numpy() for k in (0, 1))
        walk = start**2 + speed[name] ** 2 * np.minimum.outer(age, age)
        priors.append((who[:, None] == who) * walk + 1e-9 * np.eye(len(who)))
        blocks.append(np.eye(len(states))[states.get_indexer(own)])
    if "source:target" in sd:
        blocks.append(pd.get_dummies(rows.groupby(["source", "target"]).ngroup()).to_numpy(float))
        priors.append(sd["source:target"] ** 2 * np.eye(blocks[-1].shape[1]))
    design, levels = np.hstack(blocks), np.unique(rows.rating, return_inverse=True)[1]
    draws = hamiltonian(levels, design, design[:, :0], linalg.block_diag(*priors), 0, 2500)
    draws = draws[:, places].reshape(len(draws), len(nodes), len(times))
    return draws - draws.mean(axis=1, keepdims=True)


@pytest.mark.parametrize(
    ("edges", "truth", "model"),
    [
        (waves(5, 8), {"pair": 1}, Ordinal),
        (trades(0, 150, 16, 4), {"speeds": (0.5, 1.2, 0.5)}, Ordinal),
        (trades(1, 170, 16, 4), {"cuts": [-0.5], "speeds": (0.5, 1.2, 0.5)}, sb.SignedHurdleModel),
    ],
    ids=["waves", "trades", "signs"],
)
def test_a_sampler_agrees_on_statuses_between_and_after_the_ratings_and_on_changes(
    edges, truth, model, known_variances
):
    rows = drifting(1, edges.assign(time=edges.time - edges.time.min()), **FAST | truth).rows
    results, times = model(rows, drift=True).fit(), [1.5, 3.0, 6.0]
    assert results.speeds().sd["in_status"] > 0.1
    draws = sampled(results, rows, times)
    change = results.change(1.5, 3.0).frame
    found = [(results.ranking(at=time), draws[:, :, k]) for k, time in enumerate(times)]
    found.append(
        (change.rename(columns={"difference": "estimate"}), draws[:, :, 1] - draws[:, :, 0])
    )
    for table, drawn in found:
        drawn = drawn[:, table.index]
        assert (abs(table.estimate - drawn.mean(axis=0)) < 0.2 * table.se).all()
        assert (table.se / drawn.std(axis=0)).mean() == pytest.approx(1, abs=0.05)


@pytest.mark.parametrize(
    ("edges", "pair"),
    [(waves(6, 16), 1), (waves(3, 10, 5), 1), (trades(0, 700, 70, 6), 0)],
    ids=["waves", "classes", "trades"],
)
def test_messages_come_near_the_full_covariance(edges, pair, monkeypatch):
    rows = drifting(0, edges, pair=pair, **FAST).rows
    monkeypatch.setattr(solvers, "MAX_PLAIN_PART", 2000)
    exact = Ordinal(rows, drift=True).fit()
    monkeypatch.setattr(solvers, "_BORDER_CELLS", 0)
    swept = Ordinal(rows, drift=True).fit()
    assert swept.llf_marginal == pytest.approx(exact.llf_marginal, rel=0.01)
    for table in (
        lambda x: x.ranking(),
        lambda x: x.ranking("out", at=1.5),
        lambda x: x.change(1, 2).frame.rename(columns={"difference": "estimate"}),
    ):
        found, wanted = table(swept).sort_index(), table(exact).sort_index()
        assert (abs(found.estimate - wanted.estimate) < 0.35 * wanted.se).all()
        assert (found.se / wanted.se).mean() == pytest.approx(1, abs=0.16)
    # So many are not written out, and their covariance is solved by iteration.
    assert swept.test_equal().statistic == pytest.approx(exact.test_equal().statistic, rel=0.2)


def test_the_filter_ends_where_a_loop_over_the_ratings_does():
    rows = drifting(0, trades(0, 400, 25, 5), cuts=[-1], **FAST).rows
    speeds, priors, ends = (0.2, 0.5), (0.6, 1.5), (rows.source.to_numpy(), rows.target.to_numpy())
    mean, variance = np.zeros((2, 25)), np.outer(priors, np.ones(25))
    last, grid, wanted = np.full((2, 25), np.nan), np.linspace(-8, 8, 2001), []
    for i, j, time, sign in rows.itertuples(index=False):
        at = ([0, 1], [i, j])
        variance[at] += np.multiply(speeds, np.nan_to_num(time - last[at]))
        total, last[at] = variance[at].sum(), time
        x = mean[at].sum() + np.sqrt(total) * grid
        weight = stats.norm.pdf(grid) * expit(sign * (x + 1))
        after = np.average(x, weights=weight)
        share = variance[at] / total
        mean[at] += share * (after - mean[at].sum())
        variance[at] += share**2 * (np.average((x - after) ** 2, weights=weight) - total)
        wanted.append([mean[1, j], variance[1, j]])

    beliefs = [
        Belief.about(np.zeros(25), np.full(25, prior), prior, 1.0)._replace(speed=speed)
        for prior, speed in zip(priors, speeds, strict=True)
    ]
    offsets, times = (
        np.where(rows.rating > 0, [[1], [-np.inf]], [[np.inf], [1]]),
        rows.time.to_numpy(),
    )
    factors = Factors(np.arange(len(times)), offsets, np.ones(len(times)), LOGISTIC)
    found = filtered(beliefs, list(map(Effect, (0, 1), ends)), factors, times, [times] * 2)
    known = found.tracks[1].at(ends[1], times)
    np.testing.assert_allclose(np.transpose(known[:2]), wanted, atol=2e-3)


def test_two_unrelated_waves_of_signs_converge_and_show_no_effect_of_the_pair():
    """The pairs' variance creeps toward 0, which leads the extrapolation astray."""
    frames = (sb.datasets.paper_design(n=40, rng=k).network.to_frame() for k in (7, 8))
    rows = pd.concat([x.assign(wave=k) for k, x in enumerate(frames, 1)])
    results = sb.SignedHurdleModel(rows, drift=True).fit(maxiter=200)
    assert results.converged and results.variance_components().sd["source:target"] < 0.2


def correlated_waves(classes, size, rho=0.6):
    """Three waves whose statuses begin, and step, with the correlation `rho`."""
    rows, rng = waves(3, size, classes), np.random.default_rng(0)
    steps = rng.multivariate_normal([0, 0], [[1, rho], [rho, 1]], (classes * size, 3))
    own = (steps * [[1], [0.6], [0.6]]).cumsum(axis=1)
    shared = rng.normal(size=(classes * size,) * 2)
    latent = own[rows.source, rows.time, 0] + own[rows.target, rows.time, 1]
    latent += (shared + shared.T)[rows.source, rows.target] * 0.8 + rng.logistic(size=len(rows))
    return rows.assign(rating=1 + np.searchsorted([-2.5, -0.8, 0.8, 2.5], latent))


def test_correlated_walks_are_recovered_alike_by_inversion_and_by_sweeps(monkeypatch):
    rows = correlated_waves(1, 26)
    exact = Ordinal(rows, drift=True, correlated=True).fit()
    table, truth = exact.correlations(), np.array([0.6, 1.28 / (1.28 + np.pi**2 / 3)])
    assert ((table.ci_low < truth) & (truth < table.ci_high) & (table.ci_low > 0)).all()
    monkeypatch.setattr(solvers, "MAX_PART", 10)
    swept = Ordinal(rows, drift=True, correlated=True).fit()
    assert (abs(swept.correlations().estimate - table.estimate) < 0.7 * table.se).all()
    own, theirs = swept.ranking().sort_index(), exact.ranking().sort_index()
    assert (abs(own.estimate - theirs.estimate) < 0.3 * theirs.se).all()
    np.testing.assert_allclose(own.se, theirs.se, rtol=0.1)
    assert len(exact.paths([0])) == 3 and "generalised" in str(exact.summary())
    for refused in (
        lambda: exact.update(rows[:3].assign(time=3)),
        lambda: exact.paths(smooth=False),
    ):
        with pytest.raises(sb.NotSupportedError, match="lose the correlations"):
            refused()
