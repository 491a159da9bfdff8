"""Rare jumps of a walk, and the normal sites that stand in for them.

Beside its normal part, a step of a status has a jump j. With a small chance p, j is normal with the
mean μ and the variance s², and otherwise j is 0. Expectation propagation replaces this prior by a
normal site N(0, e), so that the step only has e more variance.

All else gives j a normal cavity N(m, c). With the step's pull r = (Pu)ₜ and its information
w = (P − PQ⁻¹P)ₜₜ, these are m = r / w and c = 1 / w − e. The step's likelihood is then

    Z = (1 − p) N(m; 0, c) + p N(m; μ, c + s²).

The next e gives j the mean square that it has under the cavity times the true prior. The score of
the jumps' parameters is the sum of the slopes of log Z.

Sites with means would make the sweeps unstable, so the mean of j falls short of its own by some δ.
The score of θ then lacks Σ δ ∂(m / c)/∂θ. Without that term the first statuses would vary a third
too little, and many small jumps would take the place of a walk.
"""

from typing import NamedTuple

import numpy as np
from scipy import linalg, optimize, special

from sbstats.mixed.jump_law import JumpLaw
from sbstats.numerics.chains import Chains, Smoother
from sbstats.numerics.pairs import Array

#: The least s, in standard deviations of a rating's noise. Smaller jumps would be a walk.
LEAST_SIZE = 2.0
# The prior standard deviations of log s above its least value, and of μ / s around 0.
_OF_LOG_SIZE, _OF_MEAN = 0.4, 1.0
# The number of jumps in a walk has an exponential prior with this mean.
_OF_COUNT = 0.25
# A much larger number of jumps in a walk is measured by its log, and a much smaller one as it is.
_FEW = 0.02
# Fewer jumps in a walk are none.
_NONE = 1e-6
# The step of a finite difference in a variance, as a share of the least s².
_SMALL = 1e-5
# The shares of `Jumping.lacking_scores` that count. Neighbouring steps compete for one jump, so the
# sum of their first-order terms overshoots: taken whole, it makes a walk up to 40% too fast.
_TAKEN = np.array([1, 0.5])


class Steps(NamedTuple):
    """What a sweep says of a family's steps: each one's pull r and information w."""

    pulls: Array
    information: Array


class Jumps(NamedTuple):
    """A family's `law`, and the jump before each of its states.

    Attributes
    ----------
    site
        The variance e.
    chance, size
        The posterior chance of a jump, and its posterior mean if there is one.
    """

    law: JumpLaw
    site: Array
    chance: Array
    size: Array

    @property
    def log_chance_of_none(self) -> Array:
        """That of no jump before each state."""
        return np.log1p(-self.chance.clip(max=1 - 1e-16))


class Tilted:
    """The jumps of some `steps`, under their cavities times the true prior.

    Attributes
    ----------
    chance, mean, variance
        The chance of a jump, and its moments if there is one.
    """

    def __init__(self, law: JumpLaw, counts: Array, steps: Steps, site: Array) -> None:
        # The cavity has the precision 1 / c, and `_total` is m / c.
        weight = np.maximum(steps.information, 0)
        left = np.maximum(1 - weight * site, 1e-9)
        self._law, self._weight, self._total = law, weight / left, steps.pulls / left
        self.variance = law.sd**2 / (1 + law.sd**2 * self._weight)
        self.mean = self.variance * (self._total + law.mean / law.sd**2)
        squares = self.mean**2 / self.variance - (law.mean / law.sd) ** 2
        log_ratio = (squares + np.log(self.variance / law.sd**2)) / 2
        self._log_odds = log_ratio + np.log(np.expm1(counts.clip(1e-300, 30)))
        self.chance, self._counts = special.expit(self._log_odds) * (counts > 0), counts

    def site(self) -> Array:
        """The e that gives j the same mean square, which is (v m / c)² + v for v = ec / (e + c)."""
        square = self.chance * (self.mean**2 + self.variance)
        given = 2 * square / (1 + np.sqrt(1 + 4 * self._total**2 * square))
        return np.minimum(given / np.maximum(1 - self._weight * given, 1e-9), 4 * self._law.square)

    def log_correction(self, site: Array) -> float:
        """The sum of log Z, less what it would be if the sites were the prior."""
        gain = site * self._weight
        of_sites = (site * self._total**2 / (1 + gain) - np.log1p(gain)) / 2
        return float(np.sum(np.logaddexp(0, self._log_odds) - self._counts - of_sites))


class Speed(NamedTuple):
    """A walk's parameter in θ, its score, and the variance that 1 in it adds in a unit of time."""

    value: float
    score: float
    unit: float


class Proposal(NamedTuple):
    """A `Jumping` family's next `vector`, and by how many standard errors that moves it.

    The new jumps explain some of the walk's drift, and so take `taken` from the score of its speed.
    """

    vector: Array
    distance: float
    taken: Array


class Jumping:
    """The jumps of one family's walks during a fit. `noise` is the sd of a rating's noise.

    They are a part of the iteration's state, as one vector: the number of jumps in a walk, their
    mean over their size, the log of their size, and for each state the log of its e over the
    prior's variance.
    """

    def __init__(self, gaps: Array, noise: float) -> None:
        self._gaps, self._walk, self._size = gaps, np.cumsum(gaps == 0) - 1, LEAST_SIZE * noise
        is_step, self._gap = gaps > 0, gaps[gaps > 0].mean()
        self._chains = Chains(is_step)
        self._n_walks = len(np.unique(self._walk[is_step]))
        self._per_walk = is_step.sum() / self._n_walks
        # Each state's share of the jumps in a typical walk.
        self._shares = JumpLaw(1 / self._per_walk, gap=self._gap).expected(gaps, is_step)

    def __len__(self) -> int:
        return 3 + len(self._gaps)

    def start(self) -> Array:
        """The first vector."""
        return np.pad([np.arcsinh(0.1 / _FEW)], (0, len(self) - 1))

    @property
    def metric(self) -> Array:
        """What makes the changes of a vector's entries comparable."""
        return np.append([0.3, 0.5, 1], np.full(len(self._gaps), len(self._gaps) ** -0.5))

    def _count(self, vector: Array) -> float:
        count = _FEW * np.sinh(vector[0])
        return count if count > _NONE else 0.0

    def _law(self, vector: Array) -> JumpLaw:
        sd = self._size * np.exp(max(vector[2], 0))
        return JumpLaw(self._count(vector) / self._per_walk, sd * vector[1], sd, self._gap)

    def sites(self, vector: Array) -> Array:
        """Each state's e."""
        return self._count(vector) * self._shares * self._law(vector).square * np.exp(vector[3:])

    def proposal(self, vector: Array, steps: Steps, speed: Speed) -> Proposal:
        """Newton's step in the three parameters of the law, and the sites that go with it."""
        sites, count = self.sites(vector), self._count(vector)
        score, information = self._scores(self._law(vector), max(count, _NONE), steps, sites, speed)
        lower = -speed.value, -min(count, 0.6 * count + 0.01), -0.3, -np.clip(vector[2], 0, 0.3)
        root = linalg.cholesky(information)
        wanted = linalg.solve_triangular(root, score, trans="T")
        step = optimize.lsq_linear(
            root, wanted, (lower, (np.inf, count + _FEW, 0.3, 0.3)), "bvls"
        ).x[1:]
        head = np.append(
            np.arcsinh((count + step[0]) / _FEW), np.maximum(vector[1:3], [-np.inf, 0]) + step[1:]
        )
        law, counts = self._law(head), max(count + step[0], _NONE) * self._shares
        ratios = Tilted(law, counts, steps, sites).site() / (counts * law.square + 1e-300)
        proposed = np.append(head, np.log(ratios.clip(1e-4, 1e12)))
        moved = np.bincount(self._walk, np.abs(self.sites(proposed) - sites) * steps.information)
        # Without jumps, their size matters to nothing.
        of_law = step @ np.linalg.solve(np.linalg.inv(information)[1:, 1:], step) / 10
        squares = moved @ moved / self._n_walks, of_law * bool(count or law.rate)
        return Proposal(proposed, float(np.sqrt(max(squares))), information[:1, 1:] @ step)

    def _scores(
        self, law: JumpLaw, count: float, steps: Steps, sites: Array, speed: Speed
    ) -> tuple[Array, Array]:
        """The score and the information of the speed, the count, the mean and the log of the size.

        The walks are nearly independent, so the sum of the squares of their own scores serves.
        """
        counts = count * self._shares
        tilted = Tilted(law, counts, steps, sites)
        error = (tilted.mean - law.mean) / law.sd
        of_steps = (
            (steps.pulls**2 - steps.information) * self._gaps * speed.unit / 2,
            tilted.chance / special.exprel(-counts) / count - self._shares,
            tilted.chance * error,
            tilted.chance * ((error * tilted.mean + tilted.variance / law.sd) / law.sd - 1),
        )
        scores = np.array([np.bincount(self._walk, x) for x in of_steps])
        precision = np.array([1e-9, _OF_COUNT**-2, _OF_MEAN**-2, _OF_LOG_SIZE**-2])
        away = np.array([0, _OF_COUNT, law.mean / law.sd, np.log(law.sd / self._size)])
        score = np.append(speed.score, (scores.sum(axis=1) - precision * away)[1:])
        # More jumps widen a walk's sites, and each of its steps then looks less like a jump.
        widening = np.bincount(self._walk, tilted.site() * steps.pulls**2 * (1 - tilted.chance))
        precision[1] += scores[1].clip(0) @ widening / count / 2
        return score, scores @ scores.T + np.diag(precision)

    def _tilted(self, vector: Array, steps: Steps) -> Tilted:
        counts = self._count(vector) * self._shares
        return Tilted(self._law(vector), counts, steps, self.sites(vector))

    def lacking_scores(
        self, vector: Array, steps: Steps, variances: Array, weights: Array
    ) -> Array:
        """What the scores lack: of the first state's variance, and of that of a unit of time.

        The slopes of the cavities are those of each walk alone, whose steps have these `variances`
        and whose states are observed with these `weights`.
        """
        if not self._count(vector):
            return np.zeros(2)
        sites, tilted, chains = self.sites(vector), self._tilted(vector, steps), self._chains
        totals = weights * chains.accumulated(variances * steps.pulls)
        totals += chains.less_next(steps.pulls[:, None].copy())[:, 0]

        def cavities(more: Array | float) -> Array:
            smoother = Smoother(chains, 1 / (variances + more), weights)
            pulls = chains.later_sums(totals - weights * smoother.solver()(totals[:, None])[:, 0])
            given = smoother.step_weights()
            return (
                pulls * (1 + given * (variances + more)) / (1 + given * (variances + more - sites))
            )

        lacking, centre = tilted.chance * tilted.mean - sites * steps.pulls, cavities(0)
        small = _SMALL * self._size**2 / np.array([1, self._gap * self._per_walk])
        changes = small[0] * (self._gaps == 0), small[1] * self._gaps
        return np.array([lacking @ (cavities(x) - centre) for x in changes]) / small * _TAKEN

    def fitted(self, vector: Array, proposed: Array, steps: Steps) -> tuple[Jumps, float]:
        """What the fit keeps, and `Tilted.log_correction`. A last step to no jumps is taken."""
        vector = vector if self._count(proposed) else proposed
        sites, tilted = self.sites(vector), self._tilted(vector, steps)
        jumps = Jumps(self._law(vector), sites, tilted.chance, tilted.mean)
        return jumps, tilted.log_correction(sites)
