"""Whether two fits can be compared, and the refits that make them so.

The design completes each formula on its own. Two fits would then differ in terms that nobody wrote,
and a comparison would judge those terms too.
"""

from collections.abc import Hashable, Mapping
from dataclasses import replace
from operator import attrgetter
from typing import Any, TypeVar

import numpy as np
from statsmodels.tools.sm_exceptions import ConvergenceWarning

from sbstats.errors import OptionError, warn
from sbstats.fits.fit import Fit
from sbstats.fits.specification import Specification
from sbstats.formula.completion import with_added_random
from sbstats.formula.groupings import DYAD, Grouping
from sbstats.formula.rows import RowColumns, RowDesign
from sbstats.interface.layers import FitOptions
from sbstats.mixed.choices.layer import ChoiceLayer
from sbstats.mixed.layer import LEVEL, RatingLayer
from sbstats.mixed.signs import SignLayer, signs_of
from sbstats.mixed.terms import Parameter
from sbstats.numerics.pairs import Array, pair_keys, positions

K = TypeVar("K", bound=Hashable)


def nested_in(full: Fit, restricted: Fit) -> Fit:
    """The restricted fit with the added terms of the full one, and with none of its own.

    It keeps an added term that the full formula has written, unless nothing else is tested.
    """
    large, small = full.spec.row_design, restricted.spec.row_design
    if large is None or not (large.added or (small and small.added)):
        return restricted
    written = small and small.only([x.name for x in small.columns if x.term not in small.added], ())
    own, added = (small.groupings, small.added) if small else ((), ())
    if written and (set(written.names) - set(large.names) or written.differs_from(large)):
        return restricted
    if {_key(x) for x in own if x.spelled not in added} - set(map(_key, large.groupings)):
        return restricted

    def part_of_full(dropped: tuple[str, ...]) -> RowDesign:
        names = [x.name for x in (small.columns if small else ()) if x.term not in dropped]
        names += [x.name for x in large.columns if x.term in large.added]
        keys = [_key(x) for x in own if x.spelled not in dropped]
        return large.only(
            names, [x for x in large.groupings if x.spelled in large.added or _key(x) in keys]
        )

    differs = _settings(full) != _settings(restricted)
    for design in map(part_of_full, ((), added)):
        if differs or _terms(design) != _terms(large):
            is_same = _terms(design) == _terms(small)
            return restricted if is_same else _refitted(restricted, design, full.spec.ratings)
    return restricted


def weigh_alike(first: Fit, second: Fit) -> bool:
    """Whether two fits to the same data give a pair's repeats the same weights."""
    one, other = (
        np.sort(powers)
        if isinstance(layer, RatingLayer) and (powers := layer.powers()) is not None
        else 1.0
        for layer in (first.spec.ratings, second.spec.ratings)
    )
    return bool(np.allclose(one, other))


def marginal_within(full: Fit, restricted: Fit) -> float:
    """The restricted fit's marginal likelihood, with the full one's weights and simulation.

    It is that of the full model without the further covariates, and with the further variances
    and covariances held at 0.
    """
    layer, design, small = full.spec.ratings, full.spec.row_design, restricted.spec.row_design
    if not isinstance(layer, RatingLayer) or design is None:
        return restricted.llf_marginal
    lacking = {x.name for x in design.groupings if _key(x) not in _terms(small)}
    held = {x for x in layer.random_terms.parameters if lacking & {x.first, x.second}}
    if DYAD in lacking:
        held |= {Parameter("out_status", "in_status", is_speed) for is_speed in (False, True)}
    if layer.settings.drift and not restricted.spec.drifts:
        names = (*layer.parameters.roles, LEVEL)
        held |= {Parameter(first, second, is_speed=True) for first in names for second in names}
    settings = layer.settings._replace(
        design=design.only(small.names if small else (), design.groupings)
    )
    spec = replace(full.spec, edges=None, ratings=layer.with_settings(settings).on(layer.data))
    again = _converged(spec, replace(restricted.options, held=frozenset(held)))
    return restricted.with_ratings(again.ratings).llf_marginal


def by_likelihood(fit: Fit) -> Fit:
    """A linear fit by maximum likelihood. REML's likelihood depends on the fixed terms' columns."""
    if fit.method != "REML":
        return fit
    return _converged(fit.spec, replace(fit.options, reml=False))


def _converged(spec: Specification, options: FitOptions) -> Fit:
    if not (fit := Fit.of(spec, options)).converged:
        text = "A model was fitted again for this comparison, and has not converged."
        warn(text, ConvergenceWarning)
    return fit


_key = attrgetter("key")


def _terms(design: RowDesign | None) -> set[Hashable]:
    return {*design.names, *map(_key, design.groupings)} if design else set()


def _settings(fit: Fit) -> tuple[Any, ...]:
    """What two nested fits may differ in, beside the terms of their last layer."""
    spec = fit.spec
    prior_sd = spec.ratings.settings.prior_sd if isinstance(spec.ratings, RatingLayer) else None
    return spec.drifts, prior_sd, spec.edges and spec.edges.terms


def _refitted(fit: Fit, design: RowDesign | None, host: RatingLayer | ChoiceLayer | None) -> Fit:
    """The fit with another design in its last layer. The design is on the data of `host`."""
    last = fit.spec.ratings
    assert host is not None
    if design and not (design.columns or design.groupings or design.every_row):
        design = None
    if isinstance(host, RatingLayer) and isinstance(last, RatingLayer):
        layer: RatingLayer | ChoiceLayer = host.with_settings(
            last.settings._replace(design=design)
        ).on(host.data)
    else:
        layer = ChoiceLayer(host.data, design)
    again = _converged(replace(fit.spec, edges=None, ratings=layer), fit.options)
    return fit.with_ratings(again.ratings)


def on_equal_terms(fits: Mapping[K, Fit]) -> dict[K, Fit]:
    """Fits on the same outcomes, each with the random terms that were added to any of them."""
    if not all(fit.spec.every_row for fit in fits.values()):
        fits = {name: _one_sign_a_pair(fit) for name, fit in fits.items()}
    check_same_data(fits)
    donors = [fit.spec for fit in fits.values() if _added_random(fit.spec.row_design)]
    return {name: _with_random_terms(fit, donors) for name, fit in fits.items()}


def aic_of(fits: Mapping[K, Fit]) -> dict[K, float]:
    """The AIC of each fit, `on_equal_terms`."""
    return {name: fit.aic for name, fit in on_equal_terms(fits).items()}


def _added_random(design: RowDesign | None) -> list[Grouping]:
    terms = [x for x in design.groupings if x.spelled in design.added] if design else []
    return [term for term in terms if not term.slope]


def _with_random_terms(fit: Fit, donors: list[Specification]) -> Fit:
    host, design = fit.spec.ratings, fit.spec.row_design
    if not (isinstance(host, RatingLayer) and host.settings.complete):
        return fit
    for donor in donors:
        other = donor.row_design
        assert other is not None
        if design is None:
            assert isinstance(donor.ratings, RatingLayer)
            host, design = donor.ratings, other.only((), ())
        design = with_added_random(design, other, host.data)
    return fit if _terms(design) == _terms(fit.spec.row_design) else _refitted(fit, design, host)


def _one_sign_a_pair(fit: Fit) -> Fit:
    """A hurdle fit on the merged edges, as the β-model has them, unless a term needs the rows.

    Merged edges have no times, so that fit has no drift.
    """
    layer, design = fit.spec.ratings, fit.spec.row_design
    if not (isinstance(layer, SignLayer) and design and design.every_row):
        return fit
    fit.spec.require_data()
    kept = [x for x in design.groupings if not (x.has_ends and x.spelled in design.added)]
    if not fit.spec.repeated_rows or any(x.has_ends and x.name != DYAD for x in kept):
        return fit
    old, edges = design.patsy_columns, signs_of(layer.data)
    assert old.row is not None
    rows = positions(np.sort(old.row), edges.row) if old.table and edges.row is not None else 0
    table = {
        x: y.iloc[np.argsort(old.row)[rows]].reset_index(drop=True) for x, y in old.table.items()
    }
    columns = RowColumns(old, edges.keys(old.n), table, old.directed)
    merged = replace(design.only(design.names, kept), patsy_columns=columns, rated=edges)
    layer = layer.with_settings(layer.settings._replace(drift=False))
    fit = replace(fit, spec=replace(fit.spec, ratings=layer))
    return _refitted(fit, replace(merged, fingerprint=columns.fingerprint()), layer)


# --------------------------------------------------------------------------------------------------
# Whether two fits are to the same outcomes.


def check_same_data(fits: Mapping[Any, Fit]) -> None:
    """Likelihoods can be compared only on the same outcomes. The order of the nodes is free."""
    (first_name, first), *others = fits.items()
    for name, fit in others:
        if not _same_outcomes(first.spec, fit.spec):
            raise OptionError(
                f"{first_name!r} and {name!r} are fits to different data, so their likelihoods "
                f"cannot be compared: {_described(first.spec)}, against {_described(fit.spec)}."
            )


def _described(spec: Specification) -> str:
    edges = spec.data.edges
    return (
        f"{spec.nobs:,} observations of {spec.outcome} among {edges.n:,} nodes, with "
        f"{len(edges.positive):,} positive and {len(edges.negative):,} negative edges"
    )


def _same_outcomes(first: Specification, second: Specification) -> bool:
    first.require_data(), second.require_data()
    ours, theirs = first.data, second.data
    position, n = ours.nodes.get_indexer(theirs.nodes), len(ours.nodes)
    if first.nobs != second.nobs or (position < 0).any() or len(position) != n:
        return False
    if first.repeated_rows != second.repeated_rows:
        return False
    if first.outcomes.are_scores and first.outcome.count("+") + second.outcome.count("+"):
        one, other = (np.sort(getattr(x.ratings, "scores", 0 * position)) for x in (first, second))
        if not np.array_equal(one, other):
            return False
    if first.outcomes != second.outcomes or not ours.observed.take(position).equals(
        theirs.observed
    ):
        return False
    return np.array_equal(_listed(first, np.arange(n)), _listed(second, position))


def _listed(spec: Specification, position: Array) -> Array:
    """The keys and values of the ratings or edges, sorted, with the nodes at other positions."""
    rows: Any = spec.observations() if spec.outcomes.are_ratings else spec.data.edges
    keys = pair_keys(len(position), position[rows.source], position[rows.target], spec.directed)
    value = rows.value if spec.outcomes.are_ratings else rows.sign
    return np.array([keys, value])[:, np.lexsort([value, keys])]
