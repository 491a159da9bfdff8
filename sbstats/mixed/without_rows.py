"""The posterior of a rating layer, cut down to what says nothing of single pairs or rows."""

import numpy as np
from scipy.sparse.csgraph import connected_components

from sbstats.errors import first_few
from sbstats.formula.groupings import Grouping
from sbstats.mixed.effects_covariance import EffectsCovariance
from sbstats.mixed.posterior import Posterior
from sbstats.mixed.terms import Family
from sbstats.numerics.covariance.forms import PlusLowRank
from sbstats.numerics.covariance.pooled import Cells, pooled
from sbstats.numerics.covariance.sparse_inverse import SparseInverse
from sbstats.numerics.pairs import Array
from sbstats.report.remedies import Note

#: A connected part with fewer raters or rated nodes would give its pairs away.
_FEWEST = 3


def shows_pairs(source: Array, target: Array, level: Array) -> bool:
    """Whether all the ratings at some level of a term are between the same two nodes."""
    cells = np.unique([level, np.minimum(source, target), np.maximum(source, target)], axis=1)
    return bool((np.unique(cells[0], return_counts=True)[1] == 1).any())


def dropped_notes(groupings: tuple[Grouping, ...]) -> list[Note]:
    """What the summary says of the terms whose effects are gone."""
    if not (names := [term.name for term in groupings if not len(term)]):
        return []
    return [Note(f"The effects of {first_few(names)} were removed. Predictions take them as new.")]


def kept_places(families: tuple[Family, ...], is_kept: Array, size: int) -> Array:
    """The positions of the effects of some families, and of what follows them in a vector."""
    of_effects = np.repeat(is_kept, [family.size for family in families])
    return np.flatnonzero(np.pad(of_effects, (0, size - len(of_effects)), constant_values=True))


def emptied(families: tuple[Family, ...], is_kept: Array) -> tuple[Family, ...]:
    """The families. One that is not kept has no members, but still has its variance."""
    return tuple(x._replace(size=x.size * int(k)) for x, k in zip(families, is_kept, strict=True))


def cells_of(families: tuple[Family, ...], parts: Array | None = None) -> Cells:
    """A cell for each family in each of the connected `parts`. Small parts count as one."""
    sizes = [x.size for x in families if x.size]
    family, partner = np.repeat(np.arange(len(sizes)), sizes), np.arange(sum(sizes))
    if parts is None:
        return Cells(family, 0 * family, partner)
    # The families of statuses are the first, and have a member for each node.
    roles = [k for k, size in enumerate(sizes) if size == sizes[0]]
    counts = [np.bincount(parts[family == k], minlength=parts.max() + 1) for k in roles]
    is_large = np.min(counts, axis=0) >= _FEWEST
    return Cells(
        family, np.unique(np.where(is_large[parts], parts, -1), return_inverse=True)[1], partner
    )


def without_rows(posterior: Posterior, is_kept: Array) -> Posterior:
    """The same estimates of the families that are kept, with a `PooledCovariance`."""
    places = kept_places(posterior.families, is_kept, len(posterior.means))
    families, base = emptied(posterior.families, is_kept), posterior.covariance.base
    effects, links = places[places < base.size], np.zeros(1)
    if isinstance(base, EffectsCovariance):
        # Only the last family differs between the solver's effects and the reported ones.
        # Of three or more effects of a level, none is the other's partner.
        is_mutual = base.partner[base.partner] == np.arange(len(base.partner))
        partner = np.where(is_mutual[effects], base.partner[effects], effects)
        links = np.where(partner == effects, base.twins[0, effects], base.twins[1, effects])
        cells = cells_of(families, base.parts[effects])
        cells = cells._replace(partner=np.searchsorted(effects, partner))
    elif posterior.is_mode:
        cells = cells_of((*families, Family("intercept", 1)))
    else:
        assert isinstance(base, SparseInverse)
        cells = cells_of(families, connected_components(base.precision, directed=False)[1])
    covariance = PlusLowRank(
        pooled(base, effects, cells, links), posterior.covariance.factor[places]
    )
    terms = posterior.terms.of_families(families)
    return Posterior.restore(posterior.means[places], covariance, terms, posterior.state())
