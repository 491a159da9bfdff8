"""Results without their data keep the estimates, and nothing that shows who rated whom."""

import io
import pickletools
from functools import cache

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import sbstats as sb
from sbstats.numerics.covariance.forms import DenseCovariance
from sbstats.numerics.covariance.pooled import Cells, pooled
from sbstats.stored.archive import unpack
from tests import classes, markets, release, snooping

pytestmark = [
    pytest.mark.usefixtures("constant"),
    pytest.mark.filterwarnings("ignore::sbstats.SbstatsWarning"),
]

BETA, HURDLE, ORDINAL = release.BETA, release.HURDLE, release.ORDINAL
N = 23
PEOPLE = pd.DataFrame({"team": np.resize(["red", "blue"], N)})


@cache
def ratings(count):
    """So many rated pairs among the same nodes, with a column that names each pair."""
    rows = markets.drifting(count, markets.trades(count, count, N)).rows
    rng = np.random.default_rng(count)
    pair = rows[["source", "target"]].apply(lambda x: f"secret {min(x)}-{max(x)}", axis=1)
    rows = rows.assign(x=rng.normal(size=count), day=np.arange(count) % 3, couple=pair)
    return rows.assign(rating=rows["rating"].map({1: -2, 2: -1, 3: 1, 4: 1, 5: 2}))


def network(count):
    return sb.SignedNetwork.from_edges(ratings(count), sign="rating", time=False)


def twice(count):
    return pd.concat([ratings(count), ratings(count)[::-1].assign(time=lambda x: x.time + 10)])


def with_gaps(count):
    return network(count).restrict(exclude=ratings(count + 1)[: count // 10])


def updated(count):
    rows = ratings(count)
    return HURDLE(rows[:-20], drift=True).fit().update(rows[-20:])


FITS = {
    "beta": lambda m: BETA(network(m), kappa=0.3).fit(method="firth"),
    "beta, exact": lambda m: BETA(network(m), kappa=0.3).fit(method="firth", cov_type="exact"),
    "beta, gaps": lambda m: BETA(with_gaps(m), kappa=0.3).fit(method="firth"),
    "beta, dyads": lambda m: BETA.from_formula(
        "sign ~ last", network(m), dyads={"last": network(m + 1)}, kappa=0.3
    ).fit(),
    "ties, exact": lambda m: sb.UndirectedBetaModel(network(m // 2)).fit(cov_type="exact"),
    "hurdle": lambda m: HURDLE(network(m)).fit(),
    "hurdle, terms": lambda m: HURDLE.from_formula(
        "rating ~ center(x) + triads()", ratings(m), nodes=PEOPLE, edge_formula="same(team)"
    ).fit(),
    "ordinal, listed": lambda m: ORDINAL(network(m).restrict(pairs=ratings(m))).fit(),
    "ordinal, terms": lambda m: ORDINAL.from_formula(
        "rating ~ bs(x, 4) + (1 | day) + (1 | couple) + (1 | source:day)",
        ratings(m),
        complete=False,
    ).fit(),
    "ordinal, correlated": lambda m: ORDINAL.from_formula(
        "rating ~ (1 | source:target)", twice(m), correlated=True
    ).fit(),
    "drift": lambda m: ORDINAL.from_formula("rating ~ x", ratings(m), drift=True).fit(),
    "drift, pairs": lambda m: ORDINAL(twice(m), drift=True).fit(),
    "drift, updated": updated,
    "sociometric": lambda m: sb.SociometricModel.from_formula(
        "sign ~ same(team)", with_gaps(m), nodes=PEOPLE
    ).fit(),
}
each_fit = pytest.mark.parametrize("name", FITS)


@cache
def fitted(name, count=200):
    return FITS[name](count)


def file_of(results):
    results.save(file := io.BytesIO(), remove_data=True)
    return file.getvalue()


def reopened(results):
    return sb.load_results(io.BytesIO(file_of(results)))


def contents(file):
    """Each array, list and text in a file, by the path to it."""
    (archive,) = (x for _, x, _ in pickletools.genops(file) if isinstance(x, bytes))

    def walk(value, path):
        if isinstance(value, dict):
            for key, item in value.items():
                yield from walk(item, f"{path}.{key}")
        elif isinstance(value, list | tuple) and not all(map(np.isscalar, value)):
            for k, item in enumerate(value):
                yield from walk(item, f"{path}[{k}]")
        else:
            yield path, np.asarray(value)

    return dict(walk(unpack(archive), ""))


@each_fit
def test_the_sizes_in_a_file_depend_on_the_nodes_and_terms_alone(name):
    first, second = (contents(file_of(fitted(name, count))) for count in (200, 260))
    shapes = [
        {path: x.shape for path, x in own.items() if not path.endswith(("notes", "routine"))}
        for own in (first, second)
    ]
    assert shapes[0] == shapes[1]
    # No array has two axes that are as long as the nodes are many.
    assert max(np.sort([0, 0, *x.shape])[-2] for x in first.values()) < N
    assert b"secret" not in file_of(fitted(name))


@pytest.mark.parametrize("name", ["hurdle", "ordinal, listed", "ordinal, terms", "drift"])
def test_the_covariance_shows_who_rated_whom_no_better_than_the_counts_do(name):
    results, is_rated = fitted(name), network(200).to_sparse().toarray() != 0
    whole, without = (
        snooping.share_found(snooping.rated_links(x, range(N)), is_rated)
        for x in (results, reopened(results))
    )
    assert whole > 0.9 and without < snooping.by_counts(is_rated) + 0.05 < 0.8


def test_the_covariance_shows_whom_a_pupil_likes_no_better_than_the_counts_do():
    school = classes.school(0, 1, N, cap=3)
    results, likes = sb.SociometricModel(school.network).fit(), school.network.to_sparse() > 0
    whole, without = (
        snooping.share_found(snooping.like_links(x, range(N)), likes.toarray())
        for x in (results, reopened(results))
    )
    assert whole > 0.95 and without < snooping.by_counts(likes.toarray()) + 0.05 < 0.5
    assert "mutual_disliked" not in reopened(results).status_groups()


@pytest.mark.parametrize("name", ["drift", "drift, updated"])
def test_with_drift_no_time_but_the_latest_is_left(name):
    times = ratings(200)["time"] - ratings(200)["time"].min()
    earlier = times[(times > 0) & ~times.isin(times.iloc[[-1, -21]])].to_numpy()
    numbers = [x.ravel() for x in contents(file_of(fitted(name))).values() if x.dtype.kind == "f"]
    assert not np.isclose(np.concatenate(numbers)[:, None], earlier, rtol=0, atol=1e-12).any()


@each_fit
def test_estimates_rankings_and_tests_of_coefficients_stay_as_they_were(name):
    results = fitted(name)
    loaded = reopened(reopened(results))
    kept = loaded.params.index
    assert loaded.params.equals(results.params[kept]) and loaded.llf == results.llf
    # The β-model's errors are from its reference, and so hold one covariance of two statuses.
    is_pinned = kept.str.contains("status" if "beta" in name else "activity|popularity")
    assert_allclose(loaded.bse[~is_pinned], results.bse[kept][~is_pinned], rtol=1e-6)
    for status in ("in", "out"):
        pd.testing.assert_frame_equal(loaded.ranking(status), results.ranking(status), rtol=1e-6)
    tables = (str(x.summary()).partition("Notes:")[0] for x in (loaded, results))
    assert next(tables) == next(tables)
    ratio = loaded.compare(0).frame["se"] / results.compare(0).frame["se"]
    assert ratio.between(0.85, 1.15).all()
    assert len(loaded.rank_intervals()) == N


@pytest.mark.parametrize(
    "name", [x for x in FITS if "correlated" not in x and x != "hurdle, terms"]
)
def test_a_new_pair_is_predicted_as_before(name):
    rated = set(map(frozenset, ratings(200)[["source", "target"]].to_numpy()))
    pairs = [(i, j) for i in range(N) for j in range(i) if {i, j} not in rated][:20]
    rows = pd.DataFrame(pairs, columns=["source", "target"]).assign(
        x=0.3, day=1, last=1, couple="new"
    )
    options = {"unknown": "prior"} if name == "ordinal, terms" else {}
    tolerance = 0.15 if options else 0.005  # It loses the effects of each rater's day.
    found = (x.predict(rows, **options) for x in (reopened(fitted(name)), fitted(name)))
    assert_allclose(*found, atol=tolerance)


def test_what_needs_more_is_refused():
    loaded = {name: reopened(fitted(name)) for name in FITS}
    later = ratings(200)[:3].assign(time=21.0)
    for name, call in [
        ("hurdle", lambda x: x.compare_groups([0, 1], [2, 3])),
        ("hurdle", lambda x: x.t_test("in_status[0] + in_status[1] = 2 * in_status[2]")),
        ("hurdle", lambda x: x.get_prediction([(0, 1), (1, 2)], average=True)),
        ("hurdle, terms", lambda x: x.predict(ratings(200))),
        ("beta, gaps", lambda x: x.simulate()),
        ("beta, gaps", lambda x: x.predict()),
        ("beta, dyads", lambda x: x.predict([(0, 1)])),
        ("ordinal, terms", lambda x: x.effects("couple")),
        ("drift", lambda x: x.predict([(0, 1)])),
        ("drift", lambda x: x.ranking(at=5)),
        ("drift", lambda x: x.paths()),
        ("drift", lambda x: x.change(2, 8)),
        ("drift, pairs", lambda x: x.update(later)),
    ]:
        with pytest.raises(sb.NotSupportedError, match="remove_data"):
            call(loaded[name])
    assert len(loaded["ordinal, terms"].effects("day")) == 3
    assert "'couple', 'source:day' were removed" in str(loaded["ordinal, terms"].summary())


@pytest.mark.parametrize("name", ["drift", "drift, updated"])
def test_the_latest_statuses_go_on(name):
    # Without its rows, a fit cannot know that a pair was rated before.
    later = pd.concat([ratings(200), ratings(100)]).drop_duplicates(["source", "target"])[200:]
    later = later[:15].assign(time=np.linspace(10.5, 12, 15))
    whole, loaded = (x.update(later) for x in (fitted(name), reopened(fitted(name))))
    pd.testing.assert_frame_equal(loaded.ranking(at=13), whole.ranking(at=13), rtol=1e-6)
    assert_allclose(reopened(loaded).in_status, whole.in_status, atol=1e-9)


def test_a_function_of_the_users_own_cannot_be_checked_and_so_does_not_run():
    def squash(x):
        return np.tanh(x)

    results = ORDINAL.from_formula("rating ~ squash(x) + C(day)", ratings(200)).fit()
    loaded = reopened(results)
    assert len(loaded.t_test_pairwise("C(day)").result_frame) == 3
    with pytest.raises(sb.NotSupportedError, match="function .* of your own"):
        loaded.predict(ratings(200))


def test_the_bootstrap_loses_the_columns_of_the_effects_that_go():
    results = ORDINAL.from_formula("rating ~ (1 | couple)", ratings(200)).fit()
    replicates = results.bootstrap(2, rng=0)[2]
    kept = ~results.params.index.str.startswith("couple")
    assert np.array_equal(reopened(results).bootstrap_results, replicates[:, kept])


@pytest.mark.parametrize(
    "path", sorted(release.FOLDERS[-1].glob("results/*no-data.pkl")), ids=lambda x: x.stem
)
def test_an_old_file_loses_its_pairs_when_it_is_saved_again(path):
    old = sb.load_results(path)
    lengths = {key: max(x.shape, default=0) for key, x in contents(file_of(old)).items()}
    assert max(lengths.values()) <= 6 * len(old.in_status) + 20
    assert not any(n for key, n in lengths.items() if key.endswith(("patsy.keys", "excluded")))
    pd.testing.assert_frame_equal(reopened(old).ranking(), old.ranking(), rtol=1e-6)


def test_a_pooled_covariance_keeps_its_entries_and_sums_and_draws_from_itself():
    rng, size = np.random.default_rng(0), 24
    place = np.arange(size)
    cells = Cells(place // 12, place // 6 % 2, (place + 12) % size)
    root = rng.normal(size=(size, 60))
    whole = root @ root.T / 60 * np.equal.outer(cells.group, cells.group)
    found = pooled(DenseCovariance(whole), place, cells, whole[place, cells.partner])
    matrix, sums = found.dense(), np.eye(4)[2 * cells.family + cells.group]
    assert_allclose(matrix @ sums, whole @ sums, atol=1e-9)
    for other in (place, cells.partner):
        assert_allclose(matrix[place, other], whole[place, other], atol=1e-9)
    members = np.array([[0, 3, -1], [13, 20, 5]])
    rows = np.vstack([np.eye(size), np.zeros(size)])[members].sum(axis=0)
    assert_allclose(found.of_sums(members, np.ones_like(members)), np.diag(rows @ matrix @ rows.T))
    assert_allclose(np.cov([found.draw(rng) for _ in range(4000)], rowvar=False), matrix, atol=0.1)
