"""Whether two fits can be compared at all, and whether one model lies within the other."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from sbstats.errors import OptionError, first_few
from sbstats.models.base import NetworkModel
from sbstats.models.estimates import Estimates
from sbstats.models.kappa import setting_name
from sbstats.numerics.edges import Edges


def check_same_data(fits: Mapping[Any, Any]) -> None:
    """Likelihoods can be compared only on the same pairs. The order of the nodes is free."""
    for name, fit in fits.items():
        if not isinstance(fit, Estimates):
            raise OptionError(f"{name!r} must be the result of fit(), not a {type(fit).__name__}.")
    (first_name, first), *others = fits.items()
    for name, fit in others:
        if first.nobs != fit.nobs or not _same_network(first.model, fit.model):
            raise OptionError(
                f"{first_name!r} and {name!r} are fits to different data, so their likelihoods "
                f"cannot be compared: {first.nobs:,} pairs of {first.model.network!r} against "
                f"{fit.nobs:,} of {fit.model.network!r}."
            )


def _same_network(first: NetworkModel, second: NetworkModel) -> bool:
    position, edges = first.network.nodes.get_indexer(second.network.nodes), second._edges
    if (position < 0).any() or edges.n != first._edges.n:
        return False
    keys = position[edges.source] * edges.n + position[edges.target]
    edges = Edges.from_keys(edges.n, keys, edges.sign)
    return np.array_equal(edges.keys, first._edges.keys) and np.array_equal(
        edges.sign, first._edges.sign
    )


def regular_df(full: Any, restricted: Any) -> int | None:
    """The degrees of freedom of the chi-square law, or None if the restriction is on a boundary."""
    advice = "Call this on the larger fit; compare_models ranks models that are not nested."
    if {full._KIND, restricted._KIND} != {"signed_beta"}:
        raise OptionError(f"Only fits of SignedBetaModel can be nested. {advice}")
    if extra := [name for name in restricted._layout.extra if name not in full._layout.extra]:
        raise OptionError(f"The full fit lacks the terms {first_few(extra)}. {advice}")
    if restricted._design and (changed := restricted._design.differs_from(full._design)):
        raise OptionError(
            f"The two fits have different values under the name {first_few(changed)}."
        )
    added = full.nparams - restricted.nparams
    outer, inner = setting_name(full._setting), setting_name(restricted._setting)
    kappa = restricted._kappa.kappa[restricted.network.nodes.get_indexer(full.network.nodes)]
    levels = np.unique(kappa)
    if outer == inner and (outer != "known" or np.array_equal(kappa, full._kappa.kappa)):
        if not added:
            raise OptionError(f"The full fit has nothing that the restricted fit lacks. {advice}")
        return int(added)
    if (outer, inner) == ("common", "known") and len(levels) == 1:
        return int(added) + 1 if 0 < levels[0] < 1 else None
    if outer == "mixture" and inner in ("common", "known") and len(levels) <= 2:
        return None
    raise OptionError(f"That kappa ({inner}) is no special case of this one ({outer}). {advice}")
