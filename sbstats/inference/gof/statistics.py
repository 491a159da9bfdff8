"""What a check of fit measures, in which networks, and how that is tested."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import kl_div

from sbstats.fits.fit import Fit
from sbstats.network.contents import NetworkData
from sbstats.network.ratings import Ratings
from sbstats.numerics.motifs import Motifs
from sbstats.numerics.pairs import (
    Array,
    Degrees,
    Edges,
    common_pairs,
    distinct,
    pair_keys,
    positions,
)

# --------------------------------------------------------------------------------------------------
# The networks that a check of fit compares: the observed one, and those drawn from the fit.

# A refit only measures a bias, for which a twentieth of a standard error is close enough.
_REFIT_TOLERANCE = 0.05

# The shares of the scores below each cut.
_BANDS = 0.05, 0.2, 0.4, 0.6, 0.8, 0.95


class Sample(NamedTuple):
    """One network, as far as it is checked.

    Attributes
    ----------
    edges
        The edges with their signs. Ratings have the sign of their side of the neutral point.
    ratings
        For a model of ratings, all of them, with each value as the position of its level.
    last
        Where pairs repeat, the sample of each pair's last rating. Patterns of pairs count in that
        one, since a pair's repeats are no answers to each other.
    network
        What the β layer explains, if there is one.
    """

    edges: Edges
    ratings: Ratings | None = None
    network: NetworkData | None = None
    last: "Sample | None" = None


@dataclass(frozen=True, eq=False)
class Sampler:
    """Draws from a fit. Statuses with priors are drawn from their posterior each time."""

    fit: Fit

    @property
    def on_rated_pairs(self) -> bool:
        """Whether a rating layer is checked on the pairs that were rated.

        That is so without an edge layer, and where the signs depend on more than the two nodes.
        The edge layer draws each pair once and independently, which would hide what
        ``reciprocity()`` and ``triads()`` achieve, and lose the further rows of a pair.
        """
        fit, spec = self.fit, self.fit.spec
        has_more = spec.terms or spec.every_row or spec.keeps_edges
        return self.has_levels or bool(fit.has_beta_layer and fit.ratings and has_more)

    @property
    def has_levels(self) -> bool:
        """Whether the model is one of ratings."""
        return self.fit.spec.outcomes.are_ratings

    @property
    def neutral(self) -> float:
        """The point between negative and positive ratings."""
        return self.fit.spec.outcomes.neutral

    @cached_property
    def bands(self) -> tuple[Array, list[str]]:
        """The highest value of each level, and its name. Scores are cut into `_BANDS`."""
        scale = self.fit.spec.outcomes
        if not scale.are_scores:
            return np.array(scale.values), list(map(str, scale.labels))
        scores = np.sort(self.fit.rated_rows()[0].value)
        # Each cut lies halfway between two scores, so that rounded scores fill their bands fairly.
        below = np.unique(
            np.quantile(scores, _BANDS, method="lower").clip(max=np.unique(scores)[-2])
        )
        cuts = (below + scores[np.searchsorted(scores, below, "right")]) / 2
        return cuts, [*(f"to {cut:.4g}" for cut in cuts), f"over {cuts[-1]:.4g}"]

    def observed(self) -> Sample:
        """The data."""
        if self.on_rated_pairs:
            return self._of_ratings(*self.fit.rated_rows())
        return Sample(self.fit.spec.data.edges, network=self.fit.spec.data)

    def draw(self, rng: np.random.Generator) -> Sample:
        """A simulated network."""
        if self.on_rated_pairs:
            return self._of_ratings(*self.fit.rated_rows(rng))
        network = self.fit.draw(rng)
        return Sample(network.edges, network=network)

    def _of_ratings(self, rated: Ratings, network: NetworkData | None) -> Sample:
        sample = self._of_rows(rated, network)
        if not self.fit.spec.every_row:
            return sample
        return sample._replace(last=self._of_rows(rated.take(self._last_rows), network))

    @cached_property
    def _last_rows(self) -> Array:
        """Every sample rates the same rows, which are sorted by pair."""
        rated = self.fit.rated_rows()[0]
        keys = rated.keys(len(self.fit.parameters.nodes))
        order = np.arange(len(keys))
        if self.fit.spec.drifts and rated.times:
            order = np.lexsort((rated.times.values, keys))
        return order[np.diff(keys[order], append=-1) != 0]

    def possible(self) -> tuple[bool, bool]:
        """Whether the design leaves room for a mutual pair, and for a triangle."""
        pairs = self.fit.spec.data.observed
        keys = distinct(self.fit.rated_rows()[0].keys(pairs.n)) if self.has_levels else pairs.listed
        if keys is None:
            has_both = ((pairs.sends == pairs.receives) & (pairs.sends >= 0)).any()
            return common_pairs(pairs, pairs.transposed).count > 0, bool(has_both)
        motifs = Motifs(Edges.from_keys(pairs.n, keys, np.ones(len(keys))))
        has_triangles = motifs.forks > MAX_FORKS or motifs.triangles().any()
        return bool(motifs.mutual_pairs.any()), bool(has_triangles)

    def _of_rows(self, rated: Ratings, network: NetworkData | None) -> Sample:
        n = len(self.fit.parameters.nodes)
        if not self.fit.spec.directed:
            rated = rated.mirrored(np.ones(len(rated), dtype=bool))
        side = rated.value - self.neutral
        edges = Edges.from_keys(n, rated.keys(n)[side != 0], side[side != 0])
        if not self.has_levels:
            return Sample(edges, network=network)
        level = np.searchsorted(self.bands[0], rated.value)
        return Sample(edges, replace(rated, value=level))

    def refitted(self, network: NetworkData) -> "Sampler | None":
        """The sampler with its β layer fitted to a simulated network; None if that fails."""
        again = self.fit.with_edges_refitted(network, _REFIT_TOLERANCE)
        return None if again is None else Sampler(again)

    def degrees(self) -> tuple[Degrees, Degrees]:
        """The observed signed degrees, and their expectations."""
        if not self.on_rated_pairs:
            return self.fit.spec.fitted_degrees, self.fit.expected_degrees()
        return self.observed().edges.degrees, self.fit.expected_degrees()


# --------------------------------------------------------------------------------------------------
# The statistics that a check of fit takes of the observed network and of each simulated one.

DEGREES = Degrees._fields
MAX_FORKS = 10_000_000
_MUTUAL, _CLOSED = ("++", "+-", "--"), ("+++", "++-", "+--", "---")
_WIDEST_GAP = 5


def deviance_residuals(count: Array, mean: Array) -> Array:
    """The signed roots of the Poisson deviance."""
    return np.sign(count - mean) * np.sqrt(2 * np.maximum(kl_div(count, mean + 1e-100), 0))


def _band_starts(degree: Array) -> Array:
    """Bands that double in width for a long tail, and are even otherwise. The last is open."""
    low, high = int(degree.min()), int(degree.max())
    if high > 5 * np.median(degree) + 10:
        return np.append(0, 2 ** np.arange(int(np.log2(high)) + 1))
    width = (high - low) // 10 + 1
    return np.append(0, np.arange(low + width, max(high, low + width) + 1, width))


class Degree(NamedTuple):
    """One signed degree: the nodes that have it, their expectations, and the bands of its table."""

    nodes: Array
    expected: Array
    starts: Array

    @property
    def bands(self) -> list[str]:
        """The name of each band."""
        spans = zip(self.starts[:-1], self.starts[1:] - 1, strict=True)
        return [f"{a}" if a == b else f"{a}-{b}" for a, b in spans] + [f"{self.starts[-1]}+"]


class Tally(NamedTuple):
    """The rows of the descriptive table, and the statistics that are tested."""

    table: dict[tuple[str, str], float]
    checks: dict[str, float]

    def add(self, statistic: str, values: tuple[str, ...], counts: Array) -> None:
        """Add counts that are both shown and tested."""
        for value, count in zip(values, counts, strict=False):
            self.table[statistic, value] = self.checks[f"{statistic} {value}"] = count


@dataclass(frozen=True, eq=False)
class Statistics:
    """The statistics that suit a fit.

    Attributes
    ----------
    has_answers, has_triangles
        Whether the design leaves room for them. Otherwise their counts are 0, and are left out.
    triangles
        The kinds of triangle that are counted.
    levels
        For a model of ratings, the name of each level.
    checks_edges
        Whether there is an edge layer that is checked apart from the signs.
    """

    degrees: dict[str, Degree]
    directed: bool
    has_answers: bool
    has_triangles: bool
    triangles: tuple[str, ...]
    levels: list[str]
    checks_edges: bool

    @classmethod
    def chosen_for(cls, sampler: Sampler, observed: Sample, expected: Degrees) -> "Statistics":
        """Degrees that the model has, in bands that suit the data; triangles if they are cheap."""
        spec, degrees = sampler.fit.spec, {}
        has_role = spec.data.observed.counts.reshape(2, -1) > 0
        for k, name in enumerate(DEGREES[: 4 if spec.directed else 1 + spec.kind.signed]):
            nodes = np.flatnonzero(has_role[k // 2])
            starts = _band_starts(observed.edges.degrees[k][nodes])
            degrees[name] = Degree(nodes, expected[k][nodes], starts)
        closed = _CLOSED if spec.kind.signed else _CLOSED[:1]
        is_cheap = Motifs((observed.last or observed).edges).forks <= MAX_FORKS
        levels = sampler.bands[1] if sampler.has_levels else []
        checks_edges = sampler.on_rated_pairs and not sampler.has_levels
        has_answers, has_triangles = sampler.possible()
        patterns = (
            has_answers and spec.directed,
            has_triangles,
            closed * (is_cheap and has_triangles),
        )
        return cls(degrees, spec.directed, *patterns, levels, checks_edges)

    def of(self, sample: Sample) -> Tally:
        """The statistics of one network."""
        tally, edges = Tally({}, {}), sample.edges
        for name, degree in self.degrees.items():
            count = getattr(edges.degrees, name)[degree.nodes]
            band = np.searchsorted(degree.starts, count, "right") - 1
            sizes: Array = np.bincount(band, minlength=len(degree.starts))
            tally.table.update({(name, x): k for x, k in zip(degree.bands, sizes, strict=True)})
            tally.checks[name] = np.sum(deviance_residuals(count, degree.expected) ** 2)
        once = sample.last or sample
        motifs = Motifs(once.edges)
        if self.has_answers:
            tally.add("reciprocity", _MUTUAL, motifs.mutual_pairs)
        if self.triangles:
            tally.add("triangles", self.triangles, motifs.triangles())
        if self.checks_edges and sample.network is not None:
            self._add_edges(tally, Motifs(sample.network.edges.unsigned()))
        if sample.ratings is not None:
            self._add_ratings(tally, sample.ratings)
        if once.ratings is not None and self.has_answers:
            self._add_answers(tally, once.ratings, edges.n)
        return tally

    def _add_edges(self, tally: Tally, motifs: Motifs) -> None:
        if self.has_answers:
            tally.add("edges", ("mutual",), motifs.mutual_pairs)
        if self.triangles:
            tally.add("edges", ("triangles",), motifs.triangles())

    def _add_ratings(self, tally: Tally, ratings: Ratings) -> None:
        level, count = ratings.value, len(self.levels)
        used: Array = np.bincount(level, minlength=count) // (1 if self.directed else 2)
        tally.table.update({("levels", x): k for x, k in zip(self.levels, used, strict=True)})
        tally.checks["levels extreme"] = used[0] + used[-1]
        by_rater = np.bincount(ratings.source * count + level)
        tally.checks["repeats"] = np.sum(by_rater * (by_rater - 1) // 2)

    def _add_answers(self, tally: Tally, ratings: Ratings, n: int) -> None:
        level, count = ratings.value, len(self.levels)
        reverse = positions(ratings.keys(n), pair_keys(n, ratings.target, ratings.source))
        first = np.flatnonzero(reverse > np.arange(len(reverse)))
        gap, widest = np.abs(level[first] - level[reverse[first]]), min(count - 1, _WIDEST_GAP)
        by_gap: Array = np.bincount(np.minimum(gap, widest), minlength=widest + 1)
        for size, pairs in enumerate(by_gap):
            tally.table["answers", f"{size}+" if size == widest < count - 1 else f"{size}"] = pairs
        tally.checks["answers equal"] = np.sum(gap == 0)
        tally.checks["answers apart"] = gap.sum()

    def is_biased(self, check: str) -> bool:
        """Whether a check is a count that depends on the estimated statuses of a β layer."""
        if self.checks_edges:
            return check.startswith("edges")
        return check not in self.degrees and not self.levels


# --------------------------------------------------------------------------------------------------
# The test of a check of fit, which keeps its level over all statistics together.
#
# A fit with a parameter per node has absorbed its network's noise, so networks drawn from it differ
# from that network even when the model is right: their degrees spread more. Hence degrees are
# judged against each node's own expectation, and counts of patterns get an allowance for that bias.


def plug_in_bias(pairs: Sequence[tuple[Array, Array]]) -> Array | float:
    """Limits for the factor by which a network's count exceeds its mean under the fit to it.

    A simulated network stands to the fit as the data stand to the truth. So the bootstrap measures
    the factor on `pairs`: the counts of simulated networks, each with their mean under a fit to
    that network. It is a ratio of two sums, to which 1 is added for the sake of rare patterns.
    The sums are short, so the result is that ratio less and plus two standard errors of its
    logarithm, by the delta method: (2, counts).
    """
    if len(pairs) < 2:
        return 1.0
    own, under_refit = np.swapaxes(pairs, 0, 1)
    total = own.sum(axis=0) + 1
    factor = total / (under_refit.sum(axis=0) + 1)
    error = np.sqrt(len(pairs)) * np.std(own - factor * under_refit, axis=0, ddof=1) / total
    return factor * np.exp(np.outer([-2, 2], error))


def with_allowance(observed: Array, simulated: Array, bias: Array | float) -> Array:
    """The statistics, moved toward the simulations as far as a factor from 1 to `bias` can."""
    moved = np.vstack([observed, observed / bias])
    return np.clip(simulated.mean(axis=0), moved.min(axis=0), moved.max(axis=0))


def adjusted_pvalues(
    observed: Array, simulated: Array, bias: Array | float, is_count: Array
) -> Array:
    """Monte Carlo p-values of the largest standardised statistic (Westfall and Young, 1993).

    Deviances are tested one-sided. Counts are tested two-sided, and `with_allowance`.
    """
    rows = np.sqrt(np.vstack([with_allowance(observed, simulated, bias), simulated]) + 3 / 8)
    # Each row is standardised by all the others, which treats the observed one like the rest.
    count, gap = len(rows), rows - rows.mean(axis=0)
    variance = ((gap**2).sum(axis=0) - gap**2 * count / (count - 1)) / (count - 2)
    # The root of a Poisson count has variance 1/4; a floor keeps one rare pattern from dominating.
    z = gap * count / (count - 1) / np.sqrt(np.maximum(variance, 0.25))
    z = np.where(is_count, np.abs(z), z)
    return (1 + (z[1:].max(axis=1)[:, None] >= z[0]).sum(axis=0)) / count
