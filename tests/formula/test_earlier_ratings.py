"""reciprocity() and triads() against plain loops over the ratings."""

from collections import Counter
from dataclasses import replace
from itertools import permutations, product

import numpy as np
import pandas as pd
import patsy
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import sbstats as sb
from sbstats.formula import earlier_ratings
from sbstats.formula.reading import read_formula
from sbstats.numerics import motifs

BOTH = "rating ~ reciprocity() + triads()"
SCALE = [-3, -1, 0, 1, 2, 5]
PATHS = {
    (1, 1): "friend of friend",
    (1, -1): "enemy of friend",
    (-1, 1): "friend of enemy",
    (-1, -1): "enemy of enemy",
}


def ratings(n=14, seed=0, scale=SCALE, times=12, directed=True):
    rng = np.random.default_rng(seed)
    pairs = [(i, j) for i, j in permutations(range(n), 2) if directed or i < j]
    frame = pd.DataFrame(pairs, columns=["source", "target"]).sample(frac=0.6, random_state=seed)
    frame = frame.assign(rating=rng.choice(scale, len(frame)), x=rng.normal(size=len(frame)))
    return frame.assign(time=rng.integers(times, size=len(frame))) if times else frame


def design_of(frame, formula=BOTH, scale=SCALE, directed=True, **options):
    read = read_formula(formula, frame, patsy.EvalEnvironment.capture(), **options)
    return read.on_rows(read.data.distinct_ratings(), scale, directed=directed)


def by_loop(earlier, i, j, neutral=0, directed=True):
    """The columns for the pair (i, j), from a list of (source, target, rating)."""
    found, paths = Counter(), Counter()
    for source, target, rating in earlier:
        if (source, target) == (j, i):
            side = {1: "positive", -1: "negative", 0: "neutral"}[np.sign(rating - neutral)]
            found[f"reciprocity[{side}]"] = 1
            found[f"reciprocity[{side} size]"] = np.log(abs(rating - neutral) or 1)
    for (*first, a), (*second, b) in product(earlier, earlier):
        if i in first and j in second and set(first) - {i} == set(second) - {j}:
            signs = np.sign(a - neutral), np.sign(b - neutral)
            paths[signs if directed else tuple(sorted(signs, reverse=True))] += 1
    found.update({f"triads[{name}]": np.log1p(paths[signs]) for signs, name in PATHS.items()})
    return found


def looped_matrix(design, time, **options):
    rated = design.rated
    rows = list(zip(rated.source, rated.target, rated.value, strict=True))
    found = [
        by_loop([row for row, t in zip(rows, time, strict=True) if t < now], i, j, **options)
        for (i, j, _), now in zip(rows, time, strict=True)
    ]
    return np.array([[columns[name] for name in design.names] for columns in found])


@pytest.mark.parametrize("block", [7, 1 << 18])
def test_the_columns_count_strictly_earlier_ratings(monkeypatch, block):
    monkeypatch.setattr(motifs, "_BLOCK", block)
    design = design_of(ratings())
    assert len(design.names) == 9
    assert_allclose(design.matrix, looped_matrix(design, design.rated.times.values))
    assert "The order is by time" in design.notes[0].text


def test_on_a_scale_without_zero_the_sign_is_the_side_of_the_middle():
    scale = list(range(1, 8))
    design = design_of(ratings(scale=scale), scale=scale)
    assert_allclose(design.matrix, looped_matrix(design, design.rated.times.values, neutral=4))
    assert "above 4 is positive" in design.notes[1].text


def test_undirected_ties_have_three_kinds_of_path_and_no_answer():
    frame = ratings(directed=False)
    design = design_of(frame, "rating ~ triads()", directed=False)
    assert len(design.names) == 3
    assert_allclose(design.matrix, looped_matrix(design, design.rated.times.values, directed=False))
    assert_allclose(design.rows(design.rated.target, design.rated.source), design.matrix)
    with pytest.raises(sb.FormulaError, match="no answer"):
        design_of(frame, directed=False)


def test_without_times_the_order_is_seeded_and_ignores_the_order_of_the_rows():
    frame = ratings(times=0)
    design = design_of(frame)
    assert_allclose(design.matrix, looped_matrix(design, design.history.time))
    assert sorted(design.history.time) == list(range(len(frame)))
    assert_array_equal(design.matrix, design_of(frame[::-1]).matrix)
    assert abs(np.corrcoef(design.history.time, design_of(frame, rng=1).history.time)[0, 1]) < 0.3
    assert "The order is random" in design.notes[0].text
    one_wave = design_of(frame.assign(time=3))
    assert_array_equal(one_wave.matrix, design.matrix)
    assert "since all times are equal" in one_wave.notes[0].text


def test_a_network_that_is_built_can_go_without_its_times_but_not_be_read_anew():
    network = sb.SignedNetwork.from_edges(ratings(), sign="rating")
    design = design_of(network, time=False)
    assert_array_equal(design.matrix, design_of(ratings().drop(columns="time")).matrix)
    assert "The order is random:" in design.notes[0].text
    with pytest.raises(sb.OptionError, match="duplicates= applies to an edge list only"):
        design_of(network, duplicates="last")


def test_for_a_new_pair_every_rating_is_earlier():
    design = design_of(ratings())
    rated = design.rated
    rows = list(zip(rated.source, rated.target, rated.value, strict=True))
    new = sorted(set(permutations(range(14), 2)) - {row[:2] for row in rows})
    expected = [[found[x] for x in design.names] for found in (by_loop(rows, *p) for p in new)]
    source, target = np.transpose([*new, *(row[:2] for row in rows)])
    assert_allclose(design.rows(source, target), np.vstack([expected, design.matrix]))


def test_an_interaction_multiplies_each_column():
    frame = ratings(scale=[-1, 1]).sort_values(["source", "target"])
    design = design_of(frame, "rating ~ reciprocity() * x + reciprocity():triads()", [-1, 1])
    columns = dict(zip(design.names, design.matrix.T, strict=True))
    plain = design_of(frame, scale=[-1, 1])
    answer, paths = plain.matrix[:, 1], plain.matrix[:, 2]
    assert_allclose(columns["reciprocity[negative]:x"], answer * frame["x"])
    assert_allclose(columns["reciprocity[negative]:triads[friend of friend]"], answer * paths)


@pytest.mark.parametrize("times", [0, 12])
def test_a_draw_is_what_rating_one_pair_after_the_other_gives(times):
    design, rng = design_of(ratings(times=times)), np.random.default_rng(1)
    rated, time = design.rated, design.history.time
    latent, coefficients = rng.logistic(size=len(rated)), rng.normal(0, 1.5, len(design.names))

    def rate(x):
        return np.array(SCALE)[np.searchsorted([-2, -1, 0, 1, 2], x)]

    done = {}
    for k in np.argsort(time):
        earlier = [row for at, row in done.items() if time[at] < time[k]]
        columns = by_loop(earlier, rated.source[k], rated.target[k])
        x = latent[k] + coefficients @ [columns[name] for name in design.names]
        done[k] = rated.source[k], rated.target[k], rate(x)
    drawn = design.draw(rated, latent, coefficients, rate, rng)
    assert drawn.value.tolist() == [done[k][2] for k in range(len(rated))]
    assert (drawn.value != rate(latent)).mean() > 0.3


def test_new_pairs_are_dealt_the_fitted_times():
    design, rng = design_of(ratings()), np.random.default_rng(0)
    pairs = replace(design.rated, times=None)
    drawn = design.draw(pairs, np.ones(len(pairs)), np.zeros(9), np.sign, rng)
    assert sorted(drawn.times.values) == sorted(design.rated.times.values)
    assert (drawn.times.values != design.rated.times.values).mean() > 0.7


def test_the_work_for_a_hub_is_linear():
    leaves = np.arange(1, 50_001)
    source, target = np.append(0 * leaves, leaves[:-1]), np.append(leaves, leaves[1:])
    time = np.arange(len(source))
    edges = motifs.TimedEdges(50_001, source, target, time)
    assert edges.steps(source, target, time) < 2 * len(source)
    assert sum(len(paths.pair) for _, paths in edges.paths(source, target, time)) == 49_999


def test_the_limits_on_paths_are_stated(monkeypatch):
    design = design_of(ratings())
    monkeypatch.setattr(earlier_ratings, "MAX_PATHS", 10)
    with pytest.raises(sb.LimitError, match="over 10 paths to simulate"):
        design.draw(design.rated, np.ones(len(design.rated)), np.zeros(9), np.sign, None)
    monkeypatch.setattr(earlier_ratings, "MAX_STEPS", 10)
    with pytest.raises(sb.LimitError, match="the limit is 10. Drop the term"):
        design_of(ratings())


def test_a_column_that_never_occurs_is_left_out_and_named():
    design = design_of(ratings(scale=[1, 2, 5]))
    assert design.terms["triads()"] == ["triads[friend of friend]"]
    assert "'triads[enemy of enemy]'" in design.notes[-1].text
    chain = pd.DataFrame({"source": [0, 1, 2], "target": [1, 2, 3], "rating": [1, -1, 1]})
    with pytest.raises(sb.FormulaError, match="none has an earlier answer or path"):
        design_of(chain)


def test_a_built_in_column_without_an_exception_is_kept_with_a_warning():
    frame = ratings(scale=[-1, 1])
    frame["rating"] = np.where((frame["source"] + frame["target"]) % 3, 1, -1)
    note = design_of(frame, "rating ~ reciprocity()", [-1, 1]).notes[-1]
    assert note.category is sb.BoundaryWarning
    assert "reciprocity[negative]" in note.text
