import csv
import io

import numpy as np
import pytest

import sbstats as sb
from tests import examples


@pytest.fixture(scope="module")
def results():
    return sb.SignedBetaModel(examples.labelled(), kappa=0.2).fit(method="mle")


def test_the_full_summary_lists_every_parameter_with_its_numbers(results):
    lines = str(results.summary2(alpha=0.1)).splitlines()
    for name, (low, high) in results.conf_int(0.1).iterrows():
        (line,) = [line for line in lines if line.startswith(f"{name} ")]
        wanted = [getattr(results, what)[name] for what in ("params", "bse", "tvalues", "pvalues")]
        assert np.array(line[len(name) :].split(), float) == pytest.approx(
            [*wanted, low, high], abs=6e-4
        )


def test_a_large_summary_lists_the_top_of_both_rankings():
    results = sb.SignedBetaModel(sb.datasets.paper_design(60, 0.1, rng=0).network).fit()
    summary = results.summary()
    assert max(map(len, str(summary).splitlines())) == 78
    for table, status in zip(summary.tables[1:], ("in", "out"), strict=True):
        rows = np.array([line.split() for line in str(table).splitlines()[4:-1]], float)
        assert rows == pytest.approx(
            results.ranking(status, top=3).reset_index().to_numpy(), abs=6e-4
        )


def test_labels_stay_text_in_html_latex_and_csv(results):
    summary = results.summary(top=12)
    for html in (summary.as_html(), summary._repr_html_(), summary.tables[1].as_html()):
        assert "<script>" not in html
        assert "&lt;script&gt;" in html
        assert "a_b &amp; 50%" in html
    assert r"a\_b \& 50\%" in summary.as_latex()
    assert r"\$x\textasciicircum{}\$" in summary.as_latex()
    cells = [cell for row in csv.reader(io.StringIO(summary.as_csv())) for cell in row]
    assert any("c,d" in cell for cell in cells)
    assert not any(cell.startswith("=") for cell in cells)
    assert any(cell.startswith("-0.") for cell in cells)


def test_labels_stay_text_in_the_full_summary(results):
    summary = results.summary2()
    assert "in_status[&lt;script&gt;]" in summary.as_html() and "<script>" not in summary.as_html()
    assert r"a\_b \& 50\%" in summary.as_latex()


def test_labels_stay_text_in_the_notes_and_title_of_a_comparison(results):
    assert "<script>" not in results.compare("<script>")._repr_html_()


def test_the_summary_reports_what_was_dropped_from_the_input():
    y = examples.labelled().to_sparse().toarray() + np.eye(12)
    assert "Self-loops, not fitted: 12." in str(sb.SignedBetaModel(y, kappa=0.2).fit().summary())
