"""The layer of likes and dislikes, against a sampler, plain formulas and simulated truth."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import linalg
from scipy.special import expit
from statsmodels.tools.numdiff import approx_fprime

import sbstats as sb
from sbstats.mixed.choices import law
from tests.classes import LABELS, classical, school
from tests.studies import hamiltonian

pytestmark = pytest.mark.filterwarnings("ignore::sbstats.SbstatsWarning")


def twins(results, k):
    sd, rho = results.variance_components().sd.iloc[2 * k : 2 * k + 2], results.correlations()
    return np.outer(sd, sd) * (np.eye(2) + rho.estimate.iloc[k] * (1 - np.eye(2)))


@pytest.mark.parametrize("cap", [0, 3])
def test_a_sampler_agrees_on_statuses_predictions_and_the_chances_of_the_labels(
    cap, known_variances
):
    n = 14
    network = school(2, size=n, cap=cap, sd=(0.8, 1.1)).network
    results, y, unit = (
        sb.SociometricModel(network).fit(),
        network.to_sparse().toarray(),
        np.eye(4 * n),
    )
    i, j = np.nonzero(1 - np.eye(n))
    likes, dislikes, rest = unit[i] + unit[2 * n + j], unit[n + i] + unit[3 * n + j], y[i, j] <= 0
    level, side = np.append(y[i, j] > 0, y[i, j][rest] < 0), np.repeat([0, 1], [len(i), rest.sum()])
    prior = linalg.block_diag(*(np.kron(twins(results, k), np.eye(n)) for k in (0, 1)))
    z = hamiltonian(level * 1, np.vstack([likes, dislikes[rest]]), side[:, None], prior, 0, 4000)

    a, b, liked, disliked = np.split(z[:, : 4 * n], 4, axis=1)
    blocks = {"liked": liked, "disliked": disliked, "in": liked - disliked, "out": a - b}
    for status, drawn in (blocks | {"impact": liked + disliked, "activity": a + b}).items():
        table, drawn = results.ranking(status).sort_index(), drawn - drawn.mean(axis=1)[:, None]
        assert (abs(table.estimate - drawn.mean(axis=0)) < 0.15 * table.se).all()
        assert_allclose(table.se, drawn.std(axis=0), rtol=0.1)
    intercepts = np.array([-z[:, -2], z[:, -1] - z[:, -2]])
    assert_allclose(results.params.iloc[-2:], intercepts.mean(axis=1), atol=0.06)
    assert_allclose(results.bse.iloc[-2:], intercepts.std(axis=1), rtol=0.1)

    like = expit(z[:, : 4 * n] @ likes.T + intercepts[0, :, None])
    dislike = (1 - like) * expit(z[:, : 4 * n] @ dislikes.T + intercepts[1, :, None])
    wanted = np.transpose([dislike.mean(axis=0), like.mean(axis=0)])
    assert_allclose(results.predict()[["negative", "positive"]], wanted, atol=0.025)
    shares = zip(*(x[::8] @ np.eye(n)[j] for x in (like, dislike)), strict=True)
    labels = pd.DataFrame([classical(*map(pd.Series, x)).label for x in shares])
    gaps = results.status_groups()[LABELS] - pd.DataFrame({x: (labels == x).mean() for x in LABELS})
    assert gaps.abs().max(axis=None) < 0.08


@pytest.mark.parametrize("cap", [0, 3])
def test_the_chances_are_calibrated_and_the_intervals_cover(cap):
    data = school(0, 70, 22, cap=cap)
    results = sb.SociometricModel(data.network).fit()
    chance = results.status_groups()[LABELS].stack()
    happened = pd.get_dummies(data.truth.label)[LABELS].stack()
    gaps = (happened - chance).groupby(pd.cut(chance, [-1, 0.1, 0.3, 0.5, 0.7, 1]), observed=True)
    assert gaps.mean().abs().max() < 0.05 and gaps.size().min() > 300
    for status in ("liked", "disliked"):
        table, truth = results.ranking(status).sort_index(), data.truth[status]
        covers = (truth - truth.groupby(table["group"]).transform("mean")).between(
            table.ci_low, table.ci_high
        )
        # Naming the best three is not our model, and stretches the effects a little.
        assert covers.mean() == pytest.approx(0.95, abs=0.04 if cap else 0.025)
    low, high = results.correlations().loc["liked, disliked", ["ci_low", "ci_high"]]
    assert low < -0.6 < high


def test_a_pupil_who_is_both_much_liked_and_much_disliked_is_not_erased():
    data = school(1, 20, both=1)
    own = sb.SociometricModel(data.network).fit().status_groups().iloc[::25]
    assert (own[LABELS].idxmax(axis=1) == "controversial").mean() >= 0.5


def test_the_likelihood_is_the_one_that_the_model_states():
    data = school(0, 2, 6)
    pupils = pd.DataFrame({"age": np.arange(12) % 5})
    model = sb.SociometricModel.from_formula(
        "sign ~ absdiff(age)", data.network, nodes=pupils, complete=False
    )
    params = pd.Series(np.random.default_rng(0).normal(size=model.nparams), model.exog_names)
    y, total = data.network.to_sparse().toarray(), 0
    for i, j in ((i, j) for i in range(12) for j in range(12) if i != j and i // 6 == j // 6):
        like, dislike = (
            expit(
                (params[f"activity[{i}]"] + sign * params[f"out_status[{i}]"]) / 2
                + params[[f"{x}d[{j}]", f"class {x}s[{i // 6}]", f"{x}d:Intercept"]].sum()
                + params[f"{x}d:absdiff(age)"] * abs(i % 5 - j % 5)
            )
            for x, sign in (("like", 1), ("dislike", -1))
        )
        total += np.log([(1 - like) * (1 - dislike), like, (1 - like) * dislike][y[i, j]])
    assert model.loglike(params) == pytest.approx(total)
    assert model.loglikeobs(params).sum() == pytest.approx(total)
    assert_allclose(model.score(params), approx_fprime(params.values, model.loglike), atol=1e-4)
    assert_allclose(model.score_obs(params).sum(axis=0), model.score(params), atol=1e-10)
    assert_allclose(model.hessian(params), approx_fprime(params.values, model.score), atol=1e-4)


@pytest.mark.parametrize(
    ("counts", "cap"),
    [
        ([3] * 12, 3),
        ([3] * 17 + [2] * 4 + [0] * 3, 3),
        ([3] * 20 + [4, 1], 3),
        ([0] * 20 + [1] * 5, 0),
        ([0] * 25, 0),
        ([0, 1, 1, 2, 2, 2, 3, 3, 3, 3, 4, 4, 5, 6, 9], 0),
    ],
)
def test_a_cap_is_where_the_counts_pile_up(counts, cap):
    n = len(counts)
    assert law.cap_of(np.array(counts), np.full(n, n - 1), np.zeros(n, dtype=int)) == cap
