"""A random *term* gives each of its levels k effects, which are normal with a k × k covariance.

The effects of one kind, one for each level, are a `Family`. A term has k families. An `Effect` says
which member of a family each rating has, and with which loading.

The parameters θ of all terms are variances and covariances, so the covariance of the effects is
linear in θ, and the likelihood is smooth at 0. A variance may therefore end at its lower bound,
`Term.least`, which is as good as 0. Only priors keep some variances, such as the statuses', off it.
The `Dyads` are the exception to linearity: their variance is the absolute value of their parameter.
θ counts in each family's `unit`, so its size is about 1 whatever the scale of the data.

In a `Walk` the effects follow each other in time. What is independent there is each *step*: an
effect less the one before. In every other term an effect is its own step.
"""

from collections.abc import Iterable, Mapping
from functools import cached_property
from itertools import combinations, product
from types import MappingProxyType
from typing import NamedTuple, Self, TypeAlias

import numpy as np
from scipy import sparse

from sbstats.numerics.chains import LEAST_STEP, Chains
from sbstats.numerics.pairs import Array

#: The largest standard deviation of a family. On the log-odds scale it spans all probabilities.
MAX_SD = 5.0

#: A k × k matrix for each level of a term: (k, k, levels), or (k, k, 1) if all are the same.
Blocks: TypeAlias = Array
#: A row and a column of a term's covariance.
Cell: TypeAlias = tuple[int, int]


class Family(NamedTuple):
    """Effects of one kind. `prior_sd` is None unless the user has fixed it.

    With `gaps` they are the states of random walks. A gap is the time since the state before, and
    is 0 where a walk begins. `prior_sd` is then that of the beginnings. `freedom` holds the share
    of its variance that each step keeps, where a fixed term for time explains the rest.

    Random slopes name the family of intercepts that they are `slopes_of`, whether or not the model
    has it. Their loadings are a covariate less its `centre`. A slope that the formula leaves
    uncorrelated with its intercept is so where the covariate is 0, as in lme4. A slope
    `is_added` if the completed formula has it and the written one has not.
    """

    name: str
    size: int
    prior_sd: float | None = None
    gaps: Array | None = None
    freedom: Array | None = None
    are_statuses: bool = False
    unit: float = 1.0
    slopes_of: str | None = None
    centre: float = 0.0
    is_added: bool = False


class Effect(NamedTuple):
    """One summand of every rating's predictor: a `member` of a family, times any `loading`.

    A member beyond the family's size belongs to the next family.
    """

    family: int
    member: Array
    loading: Array | None = None

    @property
    def loads(self) -> Array:
        """`loading`, or ones."""
        ones = np.broadcast_to(np.int8(1), len(self.member))
        return ones if self.loading is None else self.loading


class Parameter(NamedTuple):
    """An entry of θ: the covariance of two families, or with `is_speed` what drift adds to it."""

    first: str
    second: str
    is_speed: bool = False


class Prior(NamedTuple):
    """The slope of the log density of θ, and minus its second derivative."""

    score: Array
    information: Array


class Limit(NamedTuple):
    """The matrix ``constant + θ · slopes`` must stay positive definite."""

    constant: Array
    slopes: Array


class Term:
    """Independent levels, each with one effect in each of the `families`.

    θ holds the k variances, and then the covariances of the pairs of families in `links`, by
    default of all pairs. In the families' units, a level's covariance is ``θ · basis``. On the
    data's scale it is ``M (θ · basis) M'``. M holds the units, and moves the intercept of an
    uncorrelated slope from the covariate's 0 to its centre.
    """

    def __init__(self, *families: Family, links: Iterable[Cell] | None = None) -> None:
        self.families, self.k, self.n_levels = families, len(families), families[0].size
        self.links = list(combinations(range(self.k), 2) if links is None else links)

    def of(self, families: Iterable[Family]) -> Self:
        """The same kind of term, for families of other sizes."""
        return type(self)(*families, links=self.links)

    @property
    def rows(self) -> list[Family]:
        """The family of each row of the covariance."""
        return list(self.families)

    @property
    def cells(self) -> list[list[Cell]]:
        """For each parameter, the cells of the covariance's upper triangle that it fills."""
        return [[(k, k)] for k in range(self.k)] + [[link] for link in self.links]

    @cached_property
    def basis(self) -> Array:
        """Shape (parameters, rows, rows)."""
        basis = np.zeros((len(self.cells), len(self.rows), len(self.rows)))
        for matrix, cells in zip(basis, self.cells, strict=True):
            first, second = np.transpose(cells)
            matrix[first, second] = matrix[second, first] = 1
        return basis

    @cached_property
    def of_diagonal(self) -> Array:
        """For each row of the covariance, the parameter that is its variance."""
        return self.basis.diagonal(0, 1, 2).argmax(axis=0)

    @property
    def parameters(self) -> list[Parameter]:
        """What each entry of θ is."""
        return [Parameter(self.rows[i].name, self.rows[j].name) for (i, j), *_ in self.cells]

    @property
    def units(self) -> Array:
        """The unit of each entry of θ."""
        return np.array([self.rows[i].unit * self.rows[j].unit for (i, j), *_ in self.cells])

    @cached_property
    def _mixing(self) -> Array:
        """The matrix from effects whose covariance is `covariance` to those of the families."""
        rows, mixing = self.rows, np.diag([family.unit for family in self.rows])
        for i, j in product(range(len(rows)), repeat=2):
            if rows[j].slopes_of == rows[i].name and (i, j) not in self.links:
                mixing[i, j] = rows[j].centre * rows[j].unit
        return mixing

    def on_scale(self, theta: Array) -> Array:
        """`covariance`, on the scale of the data."""
        return self._mixing @ self.covariance(theta) @ self._mixing.T

    def slopes(self, theta: Array) -> Array:
        """The derivatives of `on_scale`: (parameters, rows, rows)."""
        return self._mixing @ self.basis @ self._mixing.T

    def in_units(self, information: Blocks) -> Array:
        """From some blocks of precision on the scale of the data, their diagonal in the units."""
        step = len(self.rows) // self.k
        mixing = self._mixing[::step, ::step]
        return np.einsum("ia,ijn,ja->an", mixing, information, mixing)

    def scales_on_scale(self, scales: Array) -> Array:
        """`scales`, on the scale of the data."""
        return self._mixing**2 @ scales

    @cached_property
    def given(self) -> Array:
        """θ where the user has fixed it, and otherwise NaN."""
        given = np.full(len(self.basis), np.nan)
        for place, family in zip(self.of_diagonal, self.rows, strict=True):
            given[place] = (
                np.nan if family.prior_sd is None else (family.prior_sd / family.unit) ** 2
            )
        return given

    @property
    def least(self) -> float:
        """The smallest variance of any combination of a level's effects."""
        return 1e-4 if self.links else 1e-6

    def start(self) -> Array:
        """Where the search for θ begins."""
        is_variance = np.trace(self.basis, 0, 1, 2) > 0
        return np.where(np.isnan(self.given), 0.5 * is_variance, self.given)

    def limits(self) -> list[Limit]:
        """The range of θ."""
        given = self.given[self.of_diagonal]
        lower = Limit(-np.diag(np.where(np.isnan(given), self.least, given / 50)), self.basis)
        free, most = np.flatnonzero(np.isnan(given)), np.array([[MAX_SD**2]])
        return [lower, *(Limit(most, -self.basis[:, [[k]], [[k]]]) for k in free)]

    def prior(self, theta: Array) -> Prior:
        """That of θ itself, which is flat."""
        return Prior(np.zeros(len(theta)), np.zeros((len(theta),) * 2))

    def covariance(self, theta: Array) -> Array:
        """That of one level's effects, in their units."""
        return np.tensordot(theta, self.basis, 1)

    def step_covariances(self, theta: Array) -> Blocks:
        """That of each level's steps, on the scale of the data."""
        return self.on_scale(theta)[:, :, None]

    def derivatives(self, theta: Array) -> Array:
        """Those of `step_covariances`, with a first axis for the parameters."""
        return self.slopes(theta)[..., None]

    @property
    def follows(self) -> Array:
        """Shape (k, levels): whether an effect adds a step to the one before."""
        return np.zeros((self.k, self.n_levels), dtype=bool)

    def expansion(self, theta: Array) -> sparse.sparray:
        """The matrix from the term's effects in one family to that family's members."""
        return sparse.eye_array(self.n_levels)

    def scales(self, theta: Array, information: Array) -> Array:
        """For each row, the variance plus that of the noise in which a typical effect is seen.

        `information` (k, levels) holds the inverse of that sum for each effect, in its unit.
        """
        information = np.maximum(information, 1e-8)
        return (information**2).sum(axis=1) / (information**3).sum(axis=1)

    def directions(self, theta: Array, scales: Array) -> Array:
        """A row for each parameter: a change of θ, of the size of `scales`, that stays in range."""
        is_free, changes = np.isnan(self.given[self.of_diagonal]), np.zeros((len(theta),) * 2)
        for place, pair in enumerate(list(cells[0]) for cells in self.cells):
            changes[place, self.of_diagonal[pair]] = (scales * is_free)[pair]
            if pair[0] != pair[1]:
                # With a given variance, only a smaller covariance is sure to be in range.
                size = np.sqrt(np.where(is_free, scales, theta[self.of_diagonal])[pair].prod())
                changes[place, place] = -size if theta[place] > 0 else size
        return changes


class Twins(Term):
    """A level's effects on likes and on dislikes, whose covariance has a weak Wishart prior.

    One small class often has its likeliest correlation at −1. Its two effects would then be one,
    and nobody could be both liked and disliked. This prior's density is 0 there.
    """

    _SCALE = 4.0

    def prior(self, theta: Array) -> Prior:
        relative = np.linalg.solve(self.covariance(theta), self.basis)
        score = np.trace(relative - self.basis / self._SCALE, 0, 1, 2)
        return Prior(score / 2, np.einsum("aij,bji->ab", relative, relative) / 2)


class Dyads(Term):
    """One effect for each pair of nodes: θ is the covariance that it gives to their two ratings.

    The family has the members 2j and 2j + 1 for the two directions of pair j. The second is the
    first times the sign of θ.
    """

    def __init__(self, *families: Family, links: Iterable[Cell] | None = None) -> None:
        super().__init__(*families)
        self.n_levels = families[0].size // 2

    def start(self) -> Array:
        return np.array([0.3])

    def limits(self) -> list[Limit]:
        return [Limit(np.array([[MAX_SD**2]]), side * self.basis) for side in (1, -1)]

    def covariance(self, theta: Array) -> Array:
        return np.array([[abs(theta[0]) + self.least]])

    def slopes(self, theta: Array) -> Array:
        return np.copysign(super().slopes(theta), theta[0])

    def directions(self, theta: Array, scales: Array) -> Array:
        return np.copysign(np.diag(scales), theta[0])

    def expansion(self, theta: Array) -> sparse.sparray:
        return sparse.kron(sparse.eye_array(self.n_levels), [[1], [np.copysign(1, theta[0])]])


class Answers(Term):
    """A level is a pair of nodes. Its families are some traits in one direction, and then the same
    in the other. The two directions are exchangeable, so each parameter fills two cells.
    """

    @property
    def cells(self) -> list[list[Cell]]:
        half = self.k // 2
        pairs = [*zip(range(half), range(half), strict=True), *combinations(range(half), 2)]
        within = [[(i, j), (half + i, half + j)] for i, j in pairs]
        return within + [[(i, half + j), (j, half + i)] for i, j in pairs]


class Residuals(Term):
    """The noise of normal scores, with a family for each trait.

    A solver takes the ratings' noise as independent. So the sites carry only the variance `floor`,
    which is half the least eigenvalue of the noise's covariance. The rest is an effect of each
    rating, whose parameters have the score of any other term. The likelihood does not depend on
    that split. With one trait the sites carry all of the noise, and the term has no levels.
    """

    def floor(self, theta: Array) -> float:
        """The variance that is left to the sites, in the units."""
        return float(np.linalg.eigvalsh(self.covariance(theta))[0] / (2 if self.n_levels else 1))

    def step_covariances(self, theta: Array) -> Blocks:
        of_sites = self.floor(theta) * self._mixing**2 if self.n_levels else 0
        return (self.on_scale(theta) - of_sites)[:, :, None]

    def scales(self, theta: Array, information: Array) -> Array:
        return theta[self.of_diagonal]


class AnsweredResiduals(Answers, Residuals):
    """The noise of several traits, where each pair is rated at most once in each direction."""


class Walk(Term):
    """Random walks, whose families have their states at the same times.

    Each family has two rows in the covariance: one for the beginnings of its walks, and one for
    what drift adds by `age`. So a step after a gap g has the variance θ₂ g / age. Two linked
    families have one covariance for their beginnings, and one for their drift.

    Attributes
    ----------
    age
        The mean time from the beginning of a walk to a state of it.
    of_jumps
        By family, the variance that `jumps` add to each step.
    """

    of_jumps: Mapping[str, Array] = MappingProxyType({})

    def __init__(self, *families: Family, links: Iterable[Cell] | None = None) -> None:
        super().__init__(*families, links=links)
        gaps, self._freedom = families[0].gaps, families[0].freedom
        assert gaps is not None
        self._chains = Chains(gaps > 0)
        self.age = float(self._chains.accumulated(gaps).mean()) or 1.0
        self._gaps = gaps if self._freedom is None else gaps * self._freedom

    @property
    def rows(self) -> list[Family]:
        return [x for family in self.families for x in (family, family._replace(prior_sd=None))]

    @property
    def cells(self) -> list[list[Cell]]:
        links = [[(2 * i + row, 2 * j + row)] for i, j in self.links for row in (0, 1)]
        return [[(k, k)] for k in range(2 * self.k)] + links

    @property
    def parameters(self) -> list[Parameter]:
        pieces = zip(super().parameters, self.cells, strict=True)
        return [x._replace(is_speed=bool(cells[0][0] % 2)) for x, cells in pieces]

    @property
    def units(self) -> Array:
        return super().units / [self.age if x.is_speed else 1 for x in self.parameters]

    @property
    def follows(self) -> Array:
        return np.tile(self._chains.follows, (self.k, 1))

    def prior(self, theta: Array) -> Prior:
        """One walk alone often has its likeliest speed at 0, and its changes would then seem known.

        So the variance v of its drift has the density √v / (1 + v / 2). That is 0 at 0 (Chung and
        others, 2013), and hardly holds a fast walk back. A fixed term for time takes the place of
        the root, since its coefficient carries an error.
        """
        if len(self._chains.starts) > 1:
            return super().prior(theta)
        shape = 1 if self._freedom is None else max(1 - (1 - self._freedom).sum(), 0)
        score = shape / theta[1] / 2 - 1 / (2 + theta[1])
        return Prior(np.array([0, score]), np.diag([0, shape / 2 / theta[1] ** 2]))

    def _of_steps(self, covariance: Array, least: float = 0) -> Blocks:
        added = covariance[1::2, 1::2, None] / self.age * self._gaps
        added += least * self._mixing[::2, ::2, None] ** 2
        added[:, :, self._chains.starts] = covariance[::2, ::2, None]
        return added

    def step_covariances(self, theta: Array) -> Blocks:
        covariances = self._of_steps(self.on_scale(theta), LEAST_STEP)
        for k, family in enumerate(self.families):
            covariances[k, k] += self.of_jumps.get(family.name, 0)
        return covariances

    def derivatives(self, theta: Array) -> Array:
        return np.array(list(map(self._of_steps, self.slopes(theta))))

    def scales(self, theta: Array, information: Array) -> Array:
        # The steps of one walk are seen together, so each walk counts as one effect.
        shares = np.array([~self._chains.follows, self._gaps / self.age])
        by_walk = np.add.reduceat(information[:, None] * shares, self._chains.starts, axis=2)
        by_walk, variances = by_walk.reshape(2 * self.k, -1), theta[self.of_diagonal]
        by_walk[1::2] /= 1 + variances[1::2, None] * np.maximum(by_walk[1::2], 0)
        return np.minimum(super().scales(theta, by_walk), variances + MAX_SD**2)
