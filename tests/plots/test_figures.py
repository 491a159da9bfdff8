import io
import subprocess
import sys
from itertools import pairwise
from xml.etree import ElementTree

import matplotlib
import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot

import sbstats as sb
from sbstats.plots.rankings import plot_ranking

ODD = ["$x^$", "<script>", "a_b & 50%", "=1+1"]
FIGURES = {
    "top": lambda fit, **ax: fit.plot_top(k=60, **ax),
    "ranking": lambda fit, **ax: fit.plot_ranking(k=60, **ax),
    "rank intervals": lambda fit, **ax: fit.plot_rank_intervals(k=60, **ax),
    "comparison": lambda fit, **ax: fit.compare(fit.in_status.index[0]).plot(**ax),
}
each_figure = pytest.mark.parametrize("draw", FIGURES.values(), ids=FIGURES)


def texts(artists):
    return [artist.get_text() for artist in artists]


def title(ax):
    return ax.get_title(loc="left")


def marks(ax):
    """The lines of a comparison, by the words of their label."""
    named = [line for line in ax.lines if not line.get_label().startswith("_")]
    return {line.get_label().split(" (")[0]: line for line in named}


@pytest.mark.parametrize("status", ["in", "out"])
def test_top_has_positive_degrees_above_negative_below_and_status_on_its_own_axis(fit, status):
    bars, line = fit.plot_top(status, 7).axes
    ranking = fit.ranking(status, top=7)
    heights = [bar.get_height() for bar in bars.patches]
    assert heights == [*ranking["positive"], *-ranking["negative"]]
    assert list(line.lines[0].get_ydata()) == list(ranking["estimate"])
    assert texts(bars.get_xticklabels()) == list(map(str, ranking.index))
    assert f"{status}-status" in line.get_ylabel().lower()
    assert bars.patches[-1].get_hatch() and not bars.patches[0].get_hatch()


def test_ranking_shows_each_interval_at_the_level_asked_with_the_highest_on_top(fit):
    (ax,) = fit.plot_ranking("out", 5, alpha=0.2).axes
    ranking = fit.ranking("out", top=5, alpha=0.2)
    ends = [segment[:, 0] for segment in ax.collections[0].get_segments()]
    np.testing.assert_allclose(ends, ranking[["ci_low", "ci_high"]])
    np.testing.assert_allclose(ax.lines[0].get_xdata(), ranking["estimate"])
    assert texts(ax.get_yticklabels()) == list(map(str, ranking.index))
    assert ax.yaxis_inverted() and "80%" in title(ax)


@pytest.mark.parametrize("kind", ["simultaneous", "marginal"])
def test_rank_intervals_are_drawn_with_their_kind_and_method(fit, kind):
    options = {"simultaneous": kind == "simultaneous"}
    (ax,) = fit.plot_rank_intervals("in", 5, **options).axes
    ends = [segment[:, 0] for segment in ax.collections[0].get_segments()]
    np.testing.assert_array_equal(ends, fit.rank_intervals(**options).iloc[:5, 1:])
    assert f"95% {kind} intervals, step-down" in title(ax)


def test_comparison_gives_each_verdict_its_own_shape(fit):
    ranking = fit.ranking()
    comparison = fit.compare(ranking.index[0])
    bars, status = comparison.plot().axes
    tests, lines = comparison.frame, marks(status)
    expected = {
        "focal node": ranking.index[:1],
        "not significant": tests.index[tests["pvalue"] > 0.05],
        "significant alone": tests.index[(tests["pvalue"] <= 0.05) & ~tests["reject"]],
        "significant after adjustment": tests.index[tests["reject"]],
    }
    names = texts(bars.get_xticklabels())
    for meaning, nodes in expected.items():
        x, y = lines[meaning].get_data()
        assert len(nodes) and [names[int(place) - 1] for place in x] == list(map(str, nodes))
        np.testing.assert_allclose(y, ranking["estimate"][nodes])
    assert len({line.get_marker() for line in lines.values()}) == 4
    heights = [bar.get_height() for bar in bars.patches[:60]]
    assert heights == list(ranking["positive"][list(map(int, names))])


def test_thousands_of_nodes_are_all_drawn_but_not_named():
    statuses = np.random.default_rng(0).normal(-3, 0.7, (2, 3000))
    large = sb.SignedBetaModel(sb.simulate(*statuses, 0.0002, rng=0)).fit()
    comparison = large.compare(0)
    (ax,) = comparison.plot().axes
    lines = marks(ax)
    assert sum(len(line.get_xdata()) for line in lines.values()) == 3000
    rejected = comparison.frame.query("reject")["se"]
    assert len(rejected) and list(lines["significant after adjustment"].get_xdata()) == [*rejected]
    bars, status = large.plot_top(k=3000).axes
    assert list(bars.lines[1].get_ydata()[1::3]) == list(-large.ranking()["negative"])
    assert len(status.lines[0].get_ydata()) == 3000 and len(bars.get_xticks()) < 10
    (rows,) = large.plot_ranking(k=3000).axes
    assert len(rows.collections[0].get_segments()) == 3000 and len(rows.get_yticks()) < 10


@each_figure
def test_labels_are_drawn_as_their_text(relabelled, draw):
    image = io.BytesIO()
    with matplotlib.rc_context({"svg.fonttype": "none"}):
        draw(relabelled(ODD)).savefig(image, format="svg")
    assert set(ODD) <= set(ElementTree.fromstring(image.getvalue()).itertext())


@each_figure
def test_long_labels_stay_distinct_apart_and_inside_the_figure(relabelled, draw):
    names = [f"Department of Studies {k} at the University of Somewhere Else" for k in range(60)]
    figure = draw(relabelled(names))
    figure.draw_without_rendering()
    labels = max(figure.axes[0].get_xticklabels(), figure.axes[0].get_yticklabels(), key=len)
    boxes = [label.get_window_extent() for label in labels]
    assert len(set(texts(labels))) == 60
    assert all(figure.bbox.contains(*box.min) and figure.bbox.contains(*box.max) for box in boxes)
    assert not any(a.overlaps(b) for a, b in pairwise(boxes))


@each_figure
def test_given_axes_are_used_and_global_settings_are_left_alone(fit, draw):
    figure = pyplot.figure()
    other, ax = figure.subfigures(1, 2)[0].subplots(2)
    before = matplotlib.rcParams.copy()
    assert draw(fit, ax=ax) is figure
    assert ax.has_data() and not other.has_data()
    assert pyplot.get_fignums() == [figure.number] and matplotlib.rcParams == before


def test_an_array_of_axes_is_refused(fit):
    with pytest.raises(sb.OptionError, match="one matplotlib Axes"):
        fit.plot_top(ax=pyplot.subplots(2)[1])


@pytest.fixture(scope="module")
def gof(network):
    upper = network.to_frame().query("source < target")
    mirrored = upper.rename(columns={"source": "target", "target": "source"})
    rows = [*upper.itertuples(index=False), *mirrored[upper.columns].itertuples(index=False)]
    return sb.SignedBetaModel(list(map(tuple, rows)), directed=True).fit().gof(nrep=20)


def test_gof_has_a_panel_per_statistic_and_marks_those_that_fail(gof):
    panels, statistics = gof.plot().axes, gof.table.index.unique("statistic")
    failed = {check.split()[0] for check in gof.misfits}
    assert "reciprocity" in failed and len(failed) < len(statistics)
    for panel, statistic in zip(panels, statistics, strict=True):
        bands = gof.table.loc[statistic]
        assert list(panel.lines[1].get_ydata()) == list(bands["observed"])
        assert [bar.get_y() + bar.get_height() for bar in panel.patches] == list(bands["sim_high"])
        assert ("misfit" in title(panel)) == (statistic in failed)


def test_gof_panels_take_the_place_of_the_given_axes(gof):
    figure, (other, ax) = pyplot.subplots(1, 2)
    place = ax.get_position().padded(1e-9)
    assert gof.plot(ax=ax) is figure
    assert figure.axes[0] is other and ax not in figure.axes and len(figure.axes) == 7
    for box in (panel.get_position() for panel in figure.axes[1:]):
        assert place.contains(*box.min) and place.contains(*box.max)


def test_fitting_does_not_import_matplotlib():
    code = (
        "import sys, sbstats as sb;"
        "sb.SignedBetaModel(sb.datasets.paper_design(30, rng=0).network).fit().summary();"
        "sys.exit('matplotlib' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


@pytest.mark.parametrize(
    ("ranks", "groups", "words", "rules"),
    [
        ([1, 1, 3, 4], None, "Highest x", []),
        ([1, 1, 8, 9], None, "Highest and lowest x", [(2.5, ":")]),
        ([6, 7, 7, 9], None, "Lowest x", []),
        ([1, 5, 1, 2], "aabb", "Highest and lowest x in each group", [(1.5, ":"), (2.5, "-")]),
    ],
)
def test_a_ranking_is_ruled_between_groups_and_dotted_at_gaps(ranks, groups, words, rules):
    table = pd.DataFrame({"rank": ranks, "estimate": 2.0, "ci_low": 1.0, "ci_high": 3.0})
    table = table.assign(group=list(groups)) if groups else table
    (ax,) = plot_ranking(table, name="x", alpha=0.05).axes
    assert title(ax).splitlines()[0] == words
    assert [(line.get_ydata()[0], line.get_linestyle()) for line in ax.lines[1:]] == rules
