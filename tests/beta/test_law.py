import numpy as np
import pytest
from numpy.testing import assert_allclose

from sbstats.beta.law import OBSERVED_INFORMATION, SCORE, EdgeLaw
from tests import reference

X = np.linspace(-6, 6, 25)[None, :]
KAPPAS = [1e-6, 0.05, 1 / 3, 0.9, 1.0]


@pytest.mark.parametrize("kappa", KAPPAS)
def test_probabilities_and_derivatives_are_the_papers(kappa):
    law, p = EdgeLaw(X, kappa), reference.pmf(X, [kappa])
    first, second = reference.pmf_derivatives(X, [kappa])
    for y in (-1, 0, 1):
        assert_allclose(law.probability(y), p[y], rtol=1e-12)
        assert_allclose(SCORE.at(law, y), first[y] / p[y], atol=1e-12)
        bend = second[y] / p[y] - (first[y] / p[y]) ** 2
        assert_allclose(OBSERVED_INFORMATION.at(law, y), -bend, atol=1e-11)
    assert_allclose(law.information, reference.expected_information(X, [kappa]), rtol=1e-10)
    assert_allclose(law.variance, p[1] + p[-1] - (p[1] - p[-1]) ** 2, rtol=1e-10)


@pytest.mark.parametrize("kappa", [0.0, *KAPPAS])
def test_the_slope_of_the_information_matches_finite_differences(kappa):
    up, down = (EdgeLaw(X + h, kappa).information for h in (1e-5, -1e-5))
    assert_allclose(EdgeLaw(X, kappa).information_slope, (up - down) / 2e-5, atol=1e-9)


def test_the_slope_in_kappa_matches_finite_differences():
    for y in (0, 1):
        up, down = (np.log(reference.pmf(X, [0.3 + h])[y]) for h in (1e-6, -1e-6))
        assert_allclose(EdgeLaw(X, 0.3).kappa_slope(y), (up - down) / 2e-6, atol=1e-8)


def test_the_bias_term_obeys_bartletts_identity():
    law = EdgeLaw(X, 0.25)
    third_moment = sum(law.probability(y) * SCORE.at(law, y) ** 3 for y in (-1, 0, 1))
    assert_allclose(
        2 * law.score_curvature_covariance + third_moment, law.information_slope, atol=1e-13
    )


@pytest.mark.parametrize("kappa", [0.0, 0.2, 1.0])
def test_extreme_predictors_give_finite_probabilities_that_sum_to_one(kappa):
    law = EdgeLaw(np.array([-1e4, -40, 40, 1e4]), kappa)
    assert_allclose(sum(law.probability(y) for y in (-1, 0, 1)), 1)
    assert np.isfinite(law.information).all()
