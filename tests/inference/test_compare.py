import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.stats.multitest import multipletests

import sbstats as sb
from tests import examples, reference

Y, KAPPA, _ = reference.example(80, -0.3, 0.2, seed=0)


@pytest.fixture(scope="module")
def results():
    return sb.SignedBetaModel(Y, kappa=KAPPA).fit(method="onestep")


@pytest.mark.parametrize("status", ["out", "in"])
def test_standard_errors_are_the_papers_delta(results, status):
    u = -reference.margins(reference.slopes(results.params.to_numpy(), Y, KAPPA)[1])
    u, values = (u[:80], results.out_status) if status == "out" else (u[80:], results.in_status)
    frame = results.compare(0, status=status, alpha=0.1).frame
    assert_allclose(frame["se"], np.sqrt(1 / u[0] + 1 / u[1:]), rtol=1e-8)
    assert_allclose(frame["difference"], values[0] - values[1:])
    assert_allclose(frame["pvalue"], 2 * stats.norm.sf(frame["z"].abs()))
    assert_allclose(frame["ci_high"] - frame["difference"], stats.norm.ppf(0.95) * frame["se"])


def test_a_ranking_is_each_status_against_the_mean(results):
    table = results.ranking("out", top=3)
    assert list(table) == ["rank", "estimate", "se", "ci_low", "ci_high", "positive", "negative"]
    assert list(table.index) == list(results.out_status.nlargest(3).index)
    test = results.t_test(np.hstack([np.eye(80)[table.index] - 1 / 80, np.zeros((3, 79))]))
    assert_allclose(table[["estimate", "se"]].T, [test.effect, test.sd])
    assert table["negative"].tolist() == (Y[table.index] < 0).sum(axis=1).tolist()


@settings(max_examples=300)
@given(
    st.lists(st.sampled_from([0, 1e-4, 0.004, 0.0125, 0.05, 0.5, 1]) | st.floats(0, 1), min_size=1),
    st.sampled_from([0.01, 0.05, 0.2]),
)
def test_the_step_up_is_benjamini_yekutieli(pvalues, alpha):
    ours, (reject, adjusted, *_) = (
        sb.fdr_stepup(pvalues, alpha),
        multipletests(pvalues, alpha, "fdr_by"),
    )
    assert ours.reject.tolist() == reject.tolist()
    assert ours.cutoff_rank == reject.sum()
    assert_allclose(ours.pvalues_adj, adjusted, atol=1e-300)


def test_the_step_up_reports_its_cutoff_threshold_and_bound():
    harmonic = 1 + 1 / 2 + 1 / 3
    found = sb.fdr_stepup([0.5, 0.018, 0.012])
    assert (found.reject.tolist(), found.cutoff_rank) == ([False, True, True], 2)
    assert found.threshold == pytest.approx(0.05 * 2 / (3 * harmonic))
    assert found.fdr_bound == pytest.approx(0.05 * (1 + 1 / harmonic))
    strict = sb.fdr_stepup([0.5, 0.018, 0.012], strict=True)
    assert (strict.cutoff_rank, strict.reject.any(), strict.fdr_bound) == (0, False, 0.05)
    assert_allclose(strict.pvalues_adj[1:], found.pvalues_adj[1:] * (1 + 1 / harmonic))
    for bad in ([], [0.1, np.nan], [1.2], [[0.1], [0.2]]):
        with pytest.raises(sb.OptionError):
            sb.fdr_stepup(bad)


def test_a_comparison_counts_and_states_what_it_found(results):
    best = results.in_status.idxmax()
    found = results.compare(best)
    assert found.n_below == found.cutoff_rank == found.frame["reject"].sum() > 0
    assert found.n_above == 0
    text = " ".join(str(found).split())
    for part in ("have equal in-status", "Family size: 79", f"below: {found.n_below}", "Yekutieli"):
        assert part in text
    holm = results.compare(best, method="holm")
    assert_allclose(
        holm.frame["pvalue_adj"], multipletests(found.frame["pvalue"], method="holm")[1]
    )
    assert holm.cutoff_rank is None


def test_one_sided_tests_look_one_way(results):
    both, larger, smaller = (
        results.compare(3, alternative=a).frame for a in ("two-sided", "larger", "less")
    )
    assert_allclose(larger["pvalue"], stats.norm.sf(both["z"]))
    assert_allclose(larger["pvalue"] + smaller["pvalue"], 1)
    assert ((larger["ci_low"] > 0) == (larger["pvalue"] < 0.05)).all()
    assert np.isposinf(larger["ci_high"]).all()


def test_tail_pvalues_do_not_round_to_zero():
    network = sb.simulate(np.zeros(500), np.linspace(-2, 2, 500), 0.1, rng=0)
    frame = sb.SignedBetaModel(network).fit().compare(499, 0).frame
    assert 0 < frame["pvalue"].item() < 1e-60


def test_pairwise_tests_are_statsmodels_table(results):
    found = results.t_test_pairwise("in_status", method=["fdr_by", "hs"], nodes=[5, 79, 2])
    frame = found.result_frame
    assert list(frame.index) == ["79-5", "2-5", "2-79"]
    wanted = results.t_test(found.contrasts).summary_frame()
    assert_allclose(frame[list(wanted)], wanted)
    assert_allclose(frame["pvalue-hs"], multipletests(frame["P>|z|"], method="hs")[1])
    assert frame.loc["2-5", "coef"] == results.in_status[2] - results.in_status[5]
    large = sb.SignedBetaModel(examples.sparse(1200, seed=0, level=-6.5, kappa=1e-4)).fit()
    with pytest.raises(sb.LimitError, match="limit is 1,000 nodes.*nodes="):
        large.t_test_pairwise("in_status")


def test_groups_are_compared_by_their_means(results):
    test = results.t_test("(in_status[1] + in_status[79]) / 2 = in_status[4]")
    row = results.compare_groups([1, 79], [4]).iloc[0]
    assert_allclose([row["difference"], row["se"]], [test.effect[0], test.sd[0]])
    teams = pd.Series(np.array(["c", "a", "b", "a"])[np.arange(80) % 4])
    frame, means = results.compare_groups(teams[::-1]), results.in_status.groupby(teams).mean()
    assert list(frame.index) == [("a", "b"), ("a", "c"), ("b", "c")]
    assert frame.loc[("a", "c"), "difference"] == pytest.approx(means["a"] - means["c"])
    with pytest.warns(sb.DataWarning, match="Left out.*: 0"):
        results.compare_groups(teams.mask(teams.index == 0))


def test_groups_of_unevenly_measured_nodes_warn():
    results = sb.SignedBetaModel(examples.sparse(300, seed=0)).fit()
    with pytest.warns(sb.ApproximationWarning, match="does not average out"):
        results.compare_groups(results.ranking(top=100).index)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda r: r.compare("1"), "Did you mean 1\\? That label is a number"),
        (lambda r: r.compare(1, [2, 790]), "790 is not a node.*Did you mean"),
        (lambda r: r.compare(1, [2, 1]), "itself"),
        (lambda r: r.compare(1, []), "empty"),
        (lambda r: r.compare(1, [2, 2]), "repeats 2"),
        (lambda r: r.compare([1, 2]), "one focal node"),
        (lambda r: r.compare(1, alpha=95), "between 0 and 1"),
        (lambda r: r.compare(1, method="best"), "Unknown method"),
        (lambda r: r.compare(1, status="up"), "status must be"),
        (lambda r: r.test_equal([1]), "at least 2"),
        (lambda r: r.compare_groups([1, 2], [2, 3]), "overlap in 2"),
        (lambda r: r.ranking(top=0), "top must be"),
        (lambda r: r.top_set(81), "only 80 nodes"),
        (lambda r: r.rank_intervals(draws=5), "at least 20 draws"),
    ],
)
def test_a_bad_question_gets_a_clear_answer(results, call, message):
    with pytest.raises(sb.SbstatsError, match=message):
        call(results)
