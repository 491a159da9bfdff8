"""The statistics that a check of fit takes of the observed network and of each simulated one."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import kl_div

from sbstats.formula.earlier_ratings import positions
from sbstats.inference.gof_samples import Sample, Sampler
from sbstats.network.ratings import Ratings
from sbstats.numerics.edges import Array, Degrees
from sbstats.numerics.motifs import Patterns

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
    triangles
        The kinds of triangle that are counted.
    levels
        For a model of ratings, the name of each level.
    checks_edges
        Whether there is an edge layer that is checked apart from the signs.
    """

    degrees: dict[str, Degree]
    directed: bool
    triangles: tuple[str, ...]
    levels: list[str]
    checks_edges: bool

    @classmethod
    def chosen_for(cls, sampler: Sampler, observed: Sample, expected: Degrees) -> "Statistics":
        """Degrees that the model has, in bands that suit the data; triangles if they are cheap."""
        stack, degrees = sampler.fit.stack, {}
        has_role = stack.layers[0].data.observed.counts.reshape(2, -1) > 0
        for k, name in enumerate(DEGREES[: 4 if stack.directed else 1 + stack.kind.signed]):
            nodes = np.flatnonzero(has_role[k // 2])
            starts = _band_starts(observed.edges.degrees[k][nodes])
            degrees[name] = Degree(nodes, expected[k][nodes], starts)
        closed = _CLOSED if stack.kind.signed else _CLOSED[:1]
        is_cheap = Patterns(observed.edges).forks <= MAX_FORKS
        levels = list(map(str, stack.layers[0].outcomes)) if sampler.has_levels else []
        checks_edges = sampler.rating_layer is not None and not sampler.has_levels
        return cls(degrees, stack.directed, closed * is_cheap, levels, checks_edges)

    def of(self, sample: Sample) -> Tally:
        """The statistics of one network."""
        tally, edges = Tally({}, {}), sample.edges
        for name, degree in self.degrees.items():
            count = getattr(edges.degrees, name)[degree.nodes]
            band = np.searchsorted(degree.starts, count, "right") - 1
            sizes = np.bincount(band, minlength=len(degree.starts))
            tally.table.update({(name, x): k for x, k in zip(degree.bands, sizes, strict=True)})
            tally.checks[name] = np.sum(deviance_residuals(count, degree.expected) ** 2)
        patterns = Patterns(edges)
        if self.directed:
            tally.add("reciprocity", _MUTUAL, patterns.mutual_pairs)
        if self.triangles:
            tally.add("triangles", self.triangles, patterns.triangles())
        if self.checks_edges and sample.network is not None:
            self._add_edges(tally, Patterns(sample.network.edges.unsigned()))
        if sample.ratings is not None:
            self._add_ratings(tally, sample.ratings, edges.n)
        return tally

    def _add_edges(self, tally: Tally, patterns: Patterns) -> None:
        if self.directed:
            tally.add("edges", ("mutual",), patterns.mutual_pairs)
        if self.triangles:
            tally.add("edges", ("triangles",), patterns.triangles())

    def _add_ratings(self, tally: Tally, ratings: Ratings, n: int) -> None:
        level, count = ratings.value, len(self.levels)
        used = np.bincount(level, minlength=count) // (1 if self.directed else 2)
        tally.table.update({("levels", x): k for x, k in zip(self.levels, used, strict=True)})
        tally.checks["levels extreme"] = used[0] + used[-1]
        by_rater = np.bincount(ratings.source * count + level)
        tally.checks["repeats"] = np.sum(by_rater * (by_rater - 1) // 2)
        if not self.directed:
            return
        reverse = positions(ratings.keys(n), ratings.target * n + ratings.source)
        first = np.flatnonzero(reverse > np.arange(len(reverse)))
        gap, widest = np.abs(level[first] - level[reverse[first]]), min(count - 1, _WIDEST_GAP)
        for size, pairs in enumerate(np.bincount(np.minimum(gap, widest), minlength=widest + 1)):
            tally.table["answers", f"{size}+" if size == widest < count - 1 else f"{size}"] = pairs
        tally.checks["answers equal"] = np.sum(gap == 0)
        tally.checks["answers apart"] = gap.sum()

    def is_biased(self, check: str) -> bool:
        """Whether a check is a count that depends on the estimated statuses of a β layer."""
        if self.checks_edges:
            return check.startswith("edges")
        return check not in self.degrees and not self.levels
