"""The engine for effects, against a sampler, numerical integration and dense algebra."""

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, linalg, stats
from scipy.special import expit

import sbstats as sb
from sbstats.mixed.responses import LOGISTIC
from sbstats.mixed.solvers import parts as solvers
from tests.studies import NOISE, hamiltonian, round_robins

pytestmark = pytest.mark.filterwarnings("ignore::sbstats.errors.MisfitWarning")
Ordinal = sb.OrdinalRatingModel
CASES = {
    "groups": ("hour + (1 | team)", {"teams": 14, "team": 1.2}),
    "nested": ("(1 | school/team)", {"teams": 16, "size": 4, "team": 1.2}),
    "crossed": ("(1 | item)", {"teams": 2, "items": 10, "item": 1}),
    "repeated": ("(1 | source:target)", {"teams": 2, "size": 7, "items": 4, "pair": 1.2}),
    "agreeing": ("hour", {"teams": 1, "size": 18, "generalised": 0.5, "dyadic": 0.4}),
    "dominance": ("hour", {"teams": 1, "size": 18, "generalised": -0.4, "dyadic": -0.4}),
}


def fit(terms, study, model=Ordinal, **options):
    options |= {"nodes": study.people, "complete": False}
    return model.from_formula(f"rating ~ {terms}", study.rows, **options).fit()


def written_out(results, study):
    """The design of all effects and their prior covariance, from what a user can see of the fit."""
    rows, sd = study.rows.join(study.people, on="source"), results.variance_components()["sd"]
    terms = {"sender": "source", "receiver": "target"} | {x: x for x in sd.index[2:-1]}
    blocks = [pd.get_dummies(rows.groupby(x.split(":")).ngroup()) for x in terms.values()]
    priors = [sd[x] ** 2 * np.eye(block.shape[1]) for x, block in zip(terms, blocks, strict=True)]
    if sd["pair"] ** 2 > NOISE + 1e-9:
        generalised, dyadic = results.correlations()["estimate"]
        link = generalised * sd["sender"] * sd["receiver"] * np.eye(len(priors[0]))
        priors[:2] = [np.block([[priors[0], link], [link, priors[1]]])]
        dyads = pd.get_dummies(rows.groupby(list(np.sort([rows.source, rows.target], 0))).ngroup())
        blocks.append(dyads.mul(np.where(rows.source > rows.target, np.sign(dyadic), 1), axis=0))
        priors.append(abs(dyadic) * sd["pair"] ** 2 * np.eye(dyads.shape[1]))
    return np.hstack(blocks).astype(float), priors


@pytest.mark.parametrize("case", CASES)
def test_a_sampler_agrees_on_the_effects_and_on_their_variances(case):
    terms, truth = CASES[case]
    study = round_robins(3, **truth)
    results = fit(terms, study, correlated="dyadic" in truth)
    design, priors = written_out(results, study)
    covariates = study.rows[["hour"] * ("hour" in terms)].to_numpy()
    level, prior = study.rows.rating.to_numpy() - 1, linalg.block_diag(*priors)
    draws = hamiltonian(level, design, covariates, prior, 0)

    is_dyad = results.params.index.str.startswith("dyad")
    # Of a dyad's two effects, the sampler has the first.
    ours = results.params.index[~is_dyad | ((np.cumsum(is_dyad) % 2) == 1)]
    error = (results.params[ours] - draws.mean(axis=0)) / results.bse[ours]
    assert np.abs(error).max() < 0.35 and np.sqrt(np.mean(error**2)) < 0.08
    # The sampler takes the variances as known, so its errors are the smaller ones.
    ratio = (results.bse[ours] / draws.std(axis=0))[: 2 * len(study.people)]
    assert 0.97 < ratio.mean() < 1.08
    # At the estimate, the posterior expects of the effects the covariance that their prior has.
    for stop, own in zip(np.cumsum(list(map(len, priors))), priors, strict=True):
        whitened = linalg.solve_triangular(
            np.linalg.cholesky(own), draws[:, stop - len(own) : stop].T, lower=True
        )
        assert np.mean(whitened**2) == pytest.approx(1, abs=0.06)
    if "dyadic" in truth:
        sends, gets = draws[:, :36].reshape(-1, 2, 18).transpose(1, 0, 2)
        seen = np.mean(sends * gets) / np.sqrt(np.mean(sends**2) * np.mean(gets**2))
        assert seen == pytest.approx(results.correlations().estimate["generalised"], abs=0.03)


def test_signs_agree_with_the_sampler():
    study = round_robins(1, teams=12, size=7, team=1.0)
    study.rows["rating"] = np.where(study.rows.rating > 2, 1, -1)
    results = fit("(1 | team)", study, sb.SignedHurdleModel)
    design, priors = written_out(results, study)
    level = (study.rows.rating > 0).to_numpy(int)
    draws = hamiltonian(level, design, design[:, :0], linalg.block_diag(*priors), 0)
    error = (results.params[-draws.shape[1] : -1] - draws.mean(axis=0)[:-1]) / draws.std(axis=0)[
        :-1
    ]
    assert np.sqrt(np.mean(error**2)) < 0.08
    assert results.params["Intercept"] == pytest.approx(-draws[:, -1].mean(), abs=0.08)


@pytest.mark.parametrize("variance", [0.01, 2, 40])
@pytest.mark.parametrize("bounds", [(np.inf, 1), (0.5, -1), (-6, -np.inf), (9, 7)])
def test_a_site_gives_a_normal_law_the_moments_that_its_rating_does(bounds, variance):
    def moment(k):
        def part(x):
            chance = expit(x + bounds[0]) - expit(x + bounds[1])
            return x**k * chance * stats.norm.pdf(x, 0, np.sqrt(variance))

        return integrate.quad(part, -9 * np.sqrt(variance), 9 * np.sqrt(variance))[0]

    site = LOGISTIC.sites(np.array(bounds, dtype=float)[:, None], np.zeros(1), np.array([variance]))
    mean = moment(1) / moment(0)
    found = np.exp(site.log_chance[0]), site.centre[0], 1 / (1 / variance + site.curvatures.sum())
    assert found == pytest.approx((moment(0), mean, moment(2) / moment(0) - mean**2), rel=0.01)


def test_a_swept_part_comes_near_the_inverted_one_in_any_order(monkeypatch):
    study = round_robins(0, teams=1, size=150, generalised=0.5, dyadic=0.3)
    rng, rows = np.random.default_rng(0), study.rows
    chosen = rng.uniform(size=(150, 150)) < 0.04
    rows = rows[(chosen | chosen.T)[rows.source, rows.target]]
    study = study._replace(rows=rows.assign(day=rng.integers(12, size=len(rows))))
    exact = fit(
        "hour + (1 | day) + (1 | receiver(kind))", study := with_kinds(study), correlated=True
    )
    monkeypatch.setattr(solvers, "MAX_PART", 10)
    swept = fit("hour + (1 | day) + (1 | receiver(kind))", study, correlated=True)
    assert (abs(swept.params - exact.params) / exact.bse).drop(
        exact.params.filter(regex="^day|^rec").index
    ).max() < 0.5
    assert swept.bse.filter(like="status").mean() == pytest.approx(
        exact.bse.filter(like="status").mean(), rel=0.08
    )
    found, wanted = swept.correlations(), exact.correlations()
    assert (abs(found.estimate - wanted.estimate) < 0.6 * wanted.se).all()
    np.testing.assert_allclose(found.se, wanted.se, rtol=0.15)
    shuffled = study._replace(rows=study.rows.sample(frac=1, random_state=0))
    again = fit("(1 | receiver(kind)) + (1 | day) + hour", shuffled, correlated=True)
    np.testing.assert_allclose(again.params[swept.params.index], swept.params, atol=1e-3)
    assert swept.llf_marginal == pytest.approx(exact.llf_marginal, rel=0.005)


def test_likelihood_ratios_in_a_swept_part_come_near_those_of_the_inverted_one(monkeypatch):
    study = round_robins(0, teams=1, size=30, items=3, item=0.15)

    def statistics():
        terms = ["hour + (1 | item)", "(1 | item)", "hour"]
        full, *smaller = (fit(f"{x} + (1 | source:target)", study, complete=False) for x in terms)
        return [full.compare_lr_test(x)[0] for x in smaller]

    exact = statistics()
    monkeypatch.setattr(solvers, "MAX_PART", 10)
    assert statistics() == pytest.approx(exact, rel=0.05, abs=0.3)


def test_a_needless_effect_in_a_swept_part_leaves_the_errors_as_they_are(monkeypatch):
    study = round_robins(0, teams=1, size=40)
    errors = fit("hour", study).bse.filter(regex="hour|threshold")
    monkeypatch.setattr(solvers, "MAX_PART", 10)
    for seed in range(8):
        day = np.random.default_rng(seed).integers(4, size=len(study.rows))
        swept = fit("hour + (1 | day)", study._replace(rows=study.rows.assign(day=day)))
        np.testing.assert_allclose(swept.bse[errors.index], errors, rtol=0.2)


def with_kinds(study):
    return study._replace(people=study.people.assign(kind=study.people.index % 15))


def test_the_marginal_likelihood_is_the_plain_fits_where_a_variance_is_zero():
    study = round_robins(2, teams=10, size=6)
    plain, full = fit("hour", study), fit("hour + (1 | team)", study)
    components = full.variance_components().loc["team"]
    assert components.sd < 0.01 and components.sd_low == 0 < components.sd_high < 1
    assert full.llf_marginal == pytest.approx(plain.llf_marginal, abs=0.15)
    assert full.compare_lr_test(plain)[1] > 0.3
