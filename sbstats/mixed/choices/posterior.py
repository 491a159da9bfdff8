"""From the engine's effects, which come in twins, to the statuses that are reported."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import sparse, stats

from sbstats.mixed.effects_covariance import EffectsCovariance
from sbstats.mixed.posterior import Posterior
from sbstats.mixed.random_terms import RandomTerms
from sbstats.mixed.terms import Family, Twins
from sbstats.numerics.covariance.forms import PlusLowRank
from sbstats.numerics.covariance.pooled import PooledCovariance
from sbstats.numerics.covariance.sparse_inverse import Clusters, Derived, centroid_loadings
from sbstats.numerics.pairs import Array

#: Each block of statuses, as weights of a node's effects: on liking, on disliking, on being liked
#: and on being disliked.
STATUSES = {
    "out_status": (1, -1, 0, 0),
    "activity": (1, 1, 0, 0),
    "liked": (0, 0, 1, 0),
    "disliked": (0, 0, 0, 1),
    "impact": (0, 0, 1, 1),
    "preference": (0, 0, 1, -1),
}


def random_terms(n: int, n_classes: int) -> RandomTerms:
    """Those of raters, of the rated and, if there are several, of classes."""
    terms = [("likes", "dislikes", n), ("liked", "disliked", n)]
    terms += [("class likes", "class dislikes", n_classes)] * (n_classes > 1)
    return RandomTerms(
        [Twins(Family(one, size), Family(other, size)) for one, other, size in terms]
    )


def to_reported(raw: Posterior) -> sparse.csr_array:
    """The matrix from the engine's vector to the layer's.

    The engine has one intercept, and then each side's coefficients. The second side's first is what
    its intercept exceeds the other by.
    """
    n, common = raw.families[0].size, np.eye(len(raw.means) - raw.n_effects)
    common[len(common) // 2, 0] = 1
    return sparse.csr_array(
        sparse.block_diag([to_statuses(n, raw.n_effects), sparse.csr_array(common)])
    )


def to_statuses(n: int, n_effects: int) -> sparse.csr_array:
    """The part of `to_reported` that takes the effects."""
    statuses = sparse.kron(np.array(list(STATUSES.values())), sparse.eye_array(n), format="csr")
    blocks = [statuses, sparse.eye_array(n_effects - 4 * n)]
    return sparse.csr_array(sparse.block_diag([x for x in blocks if x.shape[0]]))


class _OfStatuses(Derived):
    """The covariance of the reported effects, given the shared parameters."""

    def __init__(
        self, raw: EffectsCovariance | PooledCovariance, matrix: sparse.csr_array, n: int
    ) -> None:
        self._raw, self._matrix, self._n = raw, matrix, n
        self.size, self.n_solved = matrix.shape
        self.exact_diagonal, self.is_pooled = raw.exact_diagonal, raw.is_pooled

    def dot(self, columns: Array) -> Array:
        return self._matrix @ self._raw.dot(self._matrix.T @ columns)

    @cached_property
    def clusters(self) -> Clusters:
        """Within a class, the statuses of each block share the error of a level."""
        matrix, raw, (own, shared) = self._matrix, self._raw, self._raw.twins
        variance = matrix.power(2) @ own + matrix.multiply(matrix[:, raw.partner]) @ shared
        part, place = raw.parts[matrix.indices[matrix.indptr[:-1]]], np.arange(self.size)
        block = np.minimum(place // self._n, len(STATUSES))
        with_others = self.dot(np.eye(len(STATUSES) + 1)[block])[place, block] - variance
        cell = part * (len(STATUSES) + 1) + block
        total, size = (np.bincount(cell, x)[cell] for x in (with_others, None))
        return Clusters(part, variance, centroid_loadings(with_others, total, size))


@dataclass(frozen=True, eq=False)
class Reported(Posterior):
    """The posterior of the layer's own vector. The engine's posterior is `raw`."""

    raw: Posterior = field(kw_only=True)

    def draw(self, rng: np.random.Generator, *, from_priors: bool = False) -> Array:
        return to_reported(self.raw) @ self.raw.draw(rng, from_priors=from_priors)


def reported(raw: Posterior) -> Reported:
    """From the engine's posterior."""
    matrix, n = to_reported(raw), raw.families[0].size
    count = raw.n_effects + (len(STATUSES) - 4) * n
    base = _OfStatuses(raw.given_shared, matrix[:count, : raw.n_effects], n)
    weights = np.array(list(STATUSES.values())).reshape(-1, 2, 2)
    of_priors = np.einsum("bki,kij,bkj->b", weights, prior_covariances(raw)[:2], weights)
    return Reported.independent(
        matrix @ raw.means,
        PlusLowRank(base, matrix @ raw.covariance.factor),
        (*(Family(name, n) for name in STATUSES), *raw.families[4:]),
        np.append(np.sqrt(of_priors), raw.prior_sd[4:]),
        np.empty((len(raw.families) - 4 + len(STATUSES), 0)),
        marginal=raw.marginal,
        raw=raw,
    )


def prior_covariances(raw: Posterior) -> Array:
    """That of each pair of twins: (pairs, 2, 2)."""
    return np.array([prior.covariance(own) for prior, own in raw.terms.with_theta(raw.theta)])


def own_covariances(raw: Posterior) -> Array:
    """That of being liked and disliked, less what each pupil shares with her class: (2, 2, n)."""
    n, base = raw.families[0].size, raw.base
    places = 2 * n + np.arange(2 * n).reshape(2, n)
    own = np.where(np.eye(2, dtype=bool)[:, :, None], *base.moments.effects[:, places])
    sums = np.zeros((base.size, 2))
    sums[places, [[0], [1]]] = 1
    with_others, part = base.dot(sums)[places].swapaxes(1, 2) - own, base.design.parts[places[0]]
    with_others = (with_others + with_others.swapaxes(0, 1)) / 2
    return own - with_others / np.maximum(np.bincount(part)[part] - 1, 1)


def spreads(raw: Posterior, alpha: float) -> pd.DataFrame:
    """The standard deviation of each family, with an interval that is formed for its log."""
    places = raw.terms.of_variances
    of_log = np.linalg.norm(raw.estimated.theta_root[places], axis=1) / (2 * raw.theta[places])
    factors = np.exp(np.outer(stats.norm.isf(alpha / 2) * of_log, [0, -1, 1]))
    names = [family.name for family in raw.families]
    return pd.DataFrame(raw.prior_sd[:, None] * factors, names, ["sd", "sd_low", "sd_high"])


def correlations(raw: Posterior, alpha: float) -> pd.DataFrame:
    """That of each pair of twins, with an interval by Fisher's transformation."""
    theta = raw.theta.reshape(-1, 3)
    size = np.sqrt(theta[:, 0] * theta[:, 1])
    estimate = theta[:, 2] / size
    slopes = np.column_stack([-estimate[:, None] / (2 * theta[:, :2]), 1 / size])
    errors = np.einsum("ka,kas->ks", slopes, raw.estimated.theta_root.reshape(len(theta), 3, -1))
    se = np.linalg.norm(errors, axis=1)
    margin = stats.norm.isf(alpha / 2) * se / (1 - estimate**2)
    low, high = np.tanh(np.arctanh(estimate) + np.outer([-1, 1], margin))
    names = [
        f"{a.name}, {b.name}" for a, b in zip(raw.families[::2], raw.families[1::2], strict=True)
    ]
    return pd.DataFrame({"estimate": estimate, "se": se, "ci_low": low, "ci_high": high}, names)
