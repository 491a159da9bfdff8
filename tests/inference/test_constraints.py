import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from statsmodels.stats.contrast import ContrastResults
from statsmodels.tools.sm_exceptions import ValueWarning

import sbstats as sb
from tests import examples

pytestmark = pytest.mark.filterwarnings("ignore::sbstats.ApproximationWarning")


@pytest.fixture(scope="module", params=["observed", "exact"])
def results(request):
    model = sb.SignedBetaModel(examples.labelled(), kappa=0.2, reference="f-g")
    return model.fit(method="mle", cov_type=request.param)


@pytest.mark.parametrize("label", examples.ODD_LABELS[1:])
def test_any_label_the_reference_included_can_be_named(results, label):
    test = results.t_test(f"in_status[{label}] = in_status[a b]")
    row = results.compare(label, "a b").frame.iloc[0]
    assert isinstance(test, ContrastResults)
    assert_allclose(
        [test.effect[0], test.sd[0], test.pvalue], row[["difference", "se", "pvalue"]].astype(float)
    )


def test_all_forms_of_a_constraint_agree_with_the_dense_formula(results):
    weights = pd.DataFrame(0.0, index=range(2), columns=results.params.index)
    weights.loc[0, ["out_status[c,d]", "in_status[e[1]]"]] = [2, -0.5]
    weights.loc[1, "in_status[e]"] = 1
    matrix, q = weights.to_numpy(), np.array([1.0, 0.25])
    gap, covariance = (
        matrix @ results.params - q,
        matrix @ results.cov_params().to_numpy() @ matrix.T,
    )
    texts = [
        "2 * out_status[c,d] = 1 + in_status[e[1]] / 2",
        "in_status[ 'e' ] - in_status[f-g] = .25",
    ]
    forms = [
        ", ".join(texts),
        texts,
        (matrix, q),
        (sparse.csr_matrix(matrix), q),
        (weights.iloc[:, ::-1], q),
    ]
    for form in forms:
        assert_allclose(results.t_test(form).tvalue, gap / np.sqrt(covariance.diagonal()))
        assert_allclose(results.wald_test(form).statistic, gap @ np.linalg.solve(covariance, gap))
    assert_allclose(
        results.t_test(matrix, cov_p=4 * results.cov_params()).sd ** 2, 4 * covariance.diagonal()
    )
    assert results.t_test(matrix, use_t=True).distribution == "t"
    assert results.wald_test((matrix, q), invcov=np.eye(2)).statistic == pytest.approx(gap @ gap)


@pytest.mark.parametrize("status", ["in", "out"])
def test_tests_of_equality_are_the_wald_tests_of_a_chain(results, status):
    def chain(nodes):
        return results.wald_test(" = ".join(f"{status}_status[{node}]" for node in nodes))

    some = ["e", "f-g", "Zoë"]
    assert results.test_equal(some, status=status).pvalue == pytest.approx(chain(some).pvalue)
    row = results.wald_test_terms().table.loc[f"{status}_status"]
    assert row.tolist() == pytest.approx(
        [(all_ := chain(examples.ODD_LABELS)).statistic, all_.pvalue, 11]
    )


def test_redundant_constraints_count_once(results):
    text = "in_status[e] = in_status[Zoë], in_status[Zoë] = in_status[e]"
    with pytest.warns(ValueWarning, match="rank 1"):
        assert results.wald_test(text).df_denom == 1
    with pytest.raises(sb.OptionError, match="contradict"):
        results.wald_test("in_status[e] = 0, in_status[e] = 1")


@pytest.mark.parametrize(
    ("constraint", "message"),
    [
        ("in_status[Zoe] = 0", "Did you mean 'Zoë'"),
        ("in_status[e = 0", "not closed"),
        ("status[e] = 0", "named like out_status"),
        ("in_status[e] * in_status[Zoë]", "Cannot read"),
        ("in_status[e] = in_status[e]", "no variables|nothing to test"),
        ("in_status[f-g] = 0", "only the reference"),
        ("", "Cannot read"),
        (np.ones(5), "each of the 23 params"),
        (np.full(23, np.nan), "missing"),
        ((np.eye(2, 23), [1, 2, 3]), "q must"),
    ],
)
def test_a_bad_constraint_names_its_fault(results, constraint, message):
    with pytest.raises(sb.SbstatsError, match=message):
        results.t_test(constraint)


def test_a_joint_test_on_few_edges_warns():
    results = sb.SignedBetaModel(examples.sparse(300, seed=0)).fit()
    with pytest.warns(sb.ApproximationWarning, match="unreliable"):
        results.wald_test_terms()
    with pytest.warns(sb.ApproximationWarning, match="unreliable"):
        results.wald_test(np.eye(50, 599) - np.eye(50, 599, 1))
