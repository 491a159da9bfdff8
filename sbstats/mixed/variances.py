"""From a posterior's θ to the variances and correlations that a fit reports."""

import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from sbstats.formula.groupings import DYAD
from sbstats.mixed.layer import LEVEL, OF_RECEIVERS, RatingLayer
from sbstats.mixed.posterior import Posterior
from sbstats.mixed.responses import LOGISTIC_VARIANCE
from sbstats.numerics.pairs import Array

#: Ends the name of what drift has added to a variance by the time of a typical rating.
DRIFT = " drift"
#: The families of the `Residuals`, and the second direction of that or of the dyads.
RESIDUAL, ANSWER = "residual", "answer"
PAIR = "pair"
_ROLES = {"out_status": "sender", "in_status": "receiver", "status": "nodes", LEVEL: "common"}


class Estimates(NamedTuple):
    """Some variances, each seen through noise.

    Attributes
    ----------
    root : (variances, shared)
        A root of the covariance of the estimates. A row of zeros gives no interval.
    scale
        Each variance plus that of the noise in which it is seen.
    """

    variance: Array
    root: Array
    scale: Array


class Correlation(NamedTuple):
    """An estimate with its error, and the factor by which noise weakens it as it is `seen`."""

    name: str
    estimate: float
    se: float
    seen: float


class VarianceParts(NamedTuple):
    """The `Estimates` of the statuses, of any terms and any drift, and last of the pair.

    Attributes
    ----------
    weights
        What each variance is multiplied by in that of a rating.
    holders
        `OF_RECEIVERS`, `OF_GROUPS` or 0.
    at_zero
        The same variances where all covariates that have slopes are 0.
    known
        The part of the pair's variance that is not estimated.
    """

    names: list[str]
    variance: Array
    root: Array
    scale: Array
    weights: Array
    holders: Array
    at_zero: Estimates
    known: float
    correlations: list[Correlation]

    @classmethod
    def restore(cls, state: Sequence[Any]) -> "VarianceParts":
        """From the fields as a saved file has them."""
        parts = cls(*state)
        correlations = [Correlation(*x) for x in parts.correlations]
        return parts._replace(at_zero=Estimates(*parts.at_zero), correlations=correlations)

    @classmethod
    def plain(cls, names: list[str], estimates: Estimates, known: float) -> "VarianceParts":
        """Those without slopes, groups or correlations."""
        # An undirected tie holds two statuses of the one kind.
        weights = 1.0 + np.isin(names, ["nodes", "nodes" + DRIFT])
        holders = OF_RECEIVERS * np.isin(names, ["receiver", "receiver" + DRIFT])
        return cls(names, *estimates, weights, holders, estimates, known, [])


class _Covariance:
    """That of all rows of the terms, as it was estimated, with its errors and its scales."""

    def __init__(self, posterior: Posterior, *, at_zero: bool) -> None:
        terms, (theta, theta_root, scales, *_) = posterior.terms, posterior.estimated
        self.families = [terms.families[k] for k in terms.family_of]
        self.names = np.array([family.name for family in self.families], dtype=object)
        self.is_of_drift, shift = terms.is_of_drift, np.eye(len(self.names))
        for row, family in enumerate(self.families if at_zero else ()):
            shift[self.names == family.slopes_of, row] = -family.centre
        matrix = terms.on_scale(terms.rounded(theta))
        noise = np.maximum(terms.scales_on_scale(theta, scales) - matrix.diagonal(), 0)
        self.matrix = shift @ matrix @ shift.T
        self.errors = np.einsum(
            "ai,ijk,bj->abk", shift, terms.errors_on_scale(theta, theta_root), shift, optimize=True
        )
        self.scales = self.matrix.diagonal() + shift**2 @ noise

    def sums(self, rows: Array) -> Estimates:
        """The sums of the variances that each row of a mask marks."""
        root = rows @ self.errors.diagonal().T
        return Estimates(rows @ self.matrix.diagonal(), root, (rows * self.scales).max(axis=1))


def variance_parts(posterior: Posterior, layer: RatingLayer, trait: str = "") -> VarianceParts:
    """Those of a layer's fit. With several traits, `trait` is one's name in square brackets."""
    known = 0.0 if layer.outcomes.are_scores else LOGISTIC_VARIANCE
    at_mean, at_zero = (_Covariance(posterior, at_zero=x) for x in (False, True))
    # What the two directions of a pair share belongs to its lasting effect, if it has one.
    lasting = next((x.name for x in layer.groupings if x.is_of_pairs and x.name != DYAD), PAIR)
    name_of = _ROLES | {RESIDUAL: PAIR, DYAD: lasting}
    own = [x.removesuffix(trait) if x.endswith(trait) else ANSWER for x in at_mean.names]
    of_rows = [
        name_of.get(x, x) + DRIFT * bool(y) for x, y in zip(own, at_mean.is_of_drift, strict=True)
    ]
    order = np.lexsort((posterior.terms.family_of, at_mean.is_of_drift))
    # The common level has no variance at its beginning: that is the intercept.
    shown = (of_rows[k] for k in order if own[k] != ANSWER and of_rows[k] not in ("common", PAIR))
    names = [*dict.fromkeys(x for x in shown if not x.startswith(f"{ANSWER} ")), PAIR]
    rows = np.array(names, dtype=object)[:, None] == np.array(of_rows, dtype=object)
    estimates, with_zero = at_mean.sums(rows), at_zero.sums(rows)
    for each in (estimates, with_zero):
        each.variance[-1] += known
        each.scale[-1] = max(each.scale[-1], each.variance[-1] - known) or 1
    parts = VarianceParts.plain(names, estimates, known)
    for term, holder in zip(layer.groupings, layer.holders(), strict=True):
        if term.name in names:
            place = names.index(term.name)
            parts.weights[place], parts.holders[place] = layer.mean_square(term), holder
    correlations = _correlations(posterior, at_zero, lasting, known)
    return parts._replace(at_zero=with_zero, correlations=correlations)


def _correlations(
    posterior: Posterior, covariance: _Covariance, lasting: str, known: float
) -> list[Correlation]:
    """With drift they hold at a typical rating. A pair's is of all that is particular to it."""
    short = {"out_status": "out", "in_status": "in"} | dict.fromkeys(
        (RESIDUAL, DYAD, lasting), PAIR
    )
    short |= {f"{ANSWER} {x}": ANSWER for x in (RESIDUAL, DYAD)}

    def part_of(family: str) -> str:
        base = re.match("|".join(rf"{re.escape(x)}(?=\[|$)" for x in short), family)
        is_renamed = base and " | " not in family
        return short[base[0]] + family[base.end() :] if base and is_renamed else family

    terms, parts = posterior.terms, np.array(list(map(part_of, covariance.names)), dtype=object)
    linked = [(part_of(a), part_of(b)) for a, b, _ in terms.parameters if a != b]
    correlations = []
    for first, second in dict.fromkeys(linked):
        rows, columns = parts == first, parts == second
        joint = (
            covariance.matrix[rows][:, columns].sum(),
            covariance.errors[rows][:, columns].sum(axis=(0, 1)),
        )
        name = {("out", "in"): "generalised"}.get((first, second), f"{first}:{second}")
        is_with_intercept = " | " in second and " | " not in first and not first.endswith("]")
        ends = covariance.sums(np.array([rows, columns]))
        ends = ends._replace(scale=np.array([rows, columns]) @ covariance.scales)
        correlations.append(_correlation(second if is_with_intercept else name, *joint, ends))
    if (place := terms.of_dyads) is not None:
        unit = terms.families[terms.family_of[terms.of_variances == place][0]].unit ** 2
        joint = (
            unit * posterior.estimated.theta[place],
            unit * posterior.estimated.theta_root[place],
        )
        variance, root, _ = covariance.sums(np.array([parts == PAIR] * 2))
        correlations.append(
            _correlation("dyadic", *joint, Estimates(variance + known, root, variance + known))
        )
    return correlations


def _correlation(name: str, covariance: float, root: Array, ends: Estimates) -> Correlation:
    if not ends.variance.all():
        return Correlation(name, np.nan, np.nan, 1.0)
    size = np.sqrt(ends.variance.prod())
    estimate, of_log_size = covariance / size, (ends.root / ends.variance[:, None]).mean(axis=0)
    se = np.linalg.norm(root / size - estimate * of_log_size)
    return Correlation(
        name, float(estimate), float(se), min(size / np.sqrt(ends.scale.prod()), 1.0)
    )
