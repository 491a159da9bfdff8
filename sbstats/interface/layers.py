"""What a layer and a fitted layer are, and what the rest of the package may ask of them.

A *layer* knows its data and its law. Its fit is a *fitted layer*, which knows its estimates. A
layer with priors leaves the fitting to an engine, which returns a *posterior*.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Hashable, Iterator
from dataclasses import dataclass, field
from typing import Any, ClassVar, Literal, NamedTuple, Protocol, Self, TypeAlias

import numpy as np
import pandas as pd
from scipy import linalg, sparse

from sbstats._state import State
from sbstats.errors import NotSupportedError, OptionError, first_few
from sbstats.interface.parameters import Parameters
from sbstats.network.contents import NetworkData
from sbstats.network.ratings import Ratings
from sbstats.numerics.covariance.forms import Covariance
from sbstats.numerics.pairs import Array, Degrees, pair_ends
from sbstats.numerics.solvers import TOLERANCE
from sbstats.numerics.sums.grid import pair_rows
from sbstats.report.remedies import Message, Note, Tool
from sbstats.report.tables import TextTable

#: The key in ``mle_retvals`` of the coefficients' covariance if no rating were answered, by rows.
NONROBUST = "nonrobust_cov"
NOT_NESTED = Message(
    "Call this on the larger fit; ", Tool("compare_models"), " ranks models that are not nested."
)


#: From (values, linear predictor, chances of the layer before) to the chances of some pairs. These
#: have a row for each outcome and a column for each pair. Several predictors come as rows too.
Chances: TypeAlias = Callable[[Array, Array, Array | None], Array]
#: From the chances of some outcomes, in the first axis, to one number.
Measure: TypeAlias = Callable[[Array], Array]
_NO_PRIORS = Message(
    "Only a prior says what to expect of a stranger, and these statuses have none. Use the in- or "
    "out-statuses of ",
    Tool("SignedHurdleModel"),
    " or ",
    Tool("OrdinalRatingModel"),
    ".",
)


@dataclass(frozen=True)
class FitOptions:
    """The checked arguments of ``fit``. `start` is a full vector, as in `Parameters`.

    `held` names the parameters of a mixed model that are held at 0, for a likelihood ratio. `reml`
    is False for a linear model that is fitted by maximum likelihood.
    """

    method: str = "auto"
    cov_type: str | None = None
    maxiter: int | None = None
    tol: float = TOLERANCE
    bias_correction: bool | None = None
    start: Array | None = None
    disp: bool = False
    callback: Callable[..., Any] | None = None
    retall: bool = False
    optimizer: dict[str, Any] = field(default_factory=dict)
    held: frozenset[Hashable] = frozenset()
    reml: bool = True


@dataclass(frozen=True)
class Scale:
    """The outcomes of a layer, from the lowest up.

    Attributes
    ----------
    neutral
        The point between the negative and the positive `values`.
    are_ratings
        Whether they are levels of a rating, given the pair, and not signs with 0 for no edge.
    """

    labels: tuple[Hashable, ...] = ("negative", "none", "positive")
    values: tuple[float, ...] = (-1, 0, 1)
    neutral: float = 0.0
    are_ratings: bool = False

    @property
    def are_scores(self) -> bool:
        """Whether any number can occur. There are then no `values`, and no chances of them.

        In their place stand the first two moments of a score less `neutral`, and the chance that
        this difference is positive.
        """
        return not self.values

    def measure(self, which: str) -> Measure:
        """The chances (``"prob"``), their ``"mean"`` or ``"var"``, or the ``"sign"``'s."""
        if self.are_scores:
            of_scores: dict[str, Measure] = {
                "prob": lambda x: x,
                "mean": lambda x: x[0] + self.neutral,
                "var": lambda x: x[1] - x[0] ** 2,
                "sign": lambda x: x[2],
            }
            return of_scores[which]
        values = np.array(self.values, dtype=float)
        if which == "var":
            centred = values - values.mean()
            return lambda x: np.tensordot(centred**2, x, 1) - np.tensordot(centred, x, 1) ** 2
        if which != "sign":
            return lambda chances: chances if which == "prob" else np.tensordot(values, chances, 1)
        is_positive, is_signed = values > self.neutral, values != self.neutral
        return lambda x: np.tensordot(is_positive, x, 1) / np.tensordot(is_signed, x, 1)


class Layer(ABC):
    """One likelihood on the arrays of a network.

    A model has an edge layer, a rating layer, or both. The first then says which pairs have an
    edge, and the second what those edges' signs are. `values` is always the layer's own
    full vector, `source` and `target` are positions of nodes, and `y` holds those pairs' outcomes.
    """

    #: The name of the layer in saved files. It never changes.
    kind: ClassVar[str]
    data: NetworkData
    parameters: Parameters
    outcomes = Scale()
    #: The positions of the parameters that enter `law` beside the linear predictor.
    cut_points: Array = np.empty(0, dtype=np.intp)

    def __bool__(self) -> Literal[True]:
        """So that ``layer and layer.member`` has the member's type, or None."""
        return True

    # The data

    @property
    def nobs(self) -> int:
        """The number of `observations`."""
        return self.data.observed.count // (1 if self.data.directed else 2)

    def observations(self) -> Ratings:
        """A row for each observation, sorted by pair. An undirected pair has one."""
        source, target = pair_ends(self.data.edges.n, self.data.observed.keys())
        once = self.data.directed | (source < target)
        source, target = source[once], target[once]
        return Ratings(source, target, self.data.edges.sign_of(source, target).astype(np.int64))

    @property
    @abstractmethod
    def terms(self) -> dict[str, list[str]]:
        """The columns of each formula term."""

    @property
    def covariates(self) -> dict[str, list[str]]:
        """For each covariate, the name of its coefficient in each of `predictors`."""
        return {name: [name] for names in self.terms.values() for name in names}

    @abstractmethod
    def coding(self, term: str) -> pd.DataFrame | None:
        """If one of `terms` is a factor: a row for each level, with its values in the columns."""

    @abstractmethod
    def on(self, data: NetworkData) -> Self:
        """The same layer, with nothing estimated, for other edges among the same nodes."""

    @abstractmethod
    def for_pairs(self, frame: pd.DataFrame, source: Array, target: Array) -> Self:
        """The layer for predicting the rows of a frame, which may bring covariates."""

    def for_rows(self, rated: Ratings) -> Self:
        """The layer for predicting some rows of its data, where a pair may have several."""
        return self

    def new_levels(self, source: Array, target: Array) -> str | None:
        """A sentence on a team or the like that some pairs have, and the data had not."""
        return None

    def for_fitting(self) -> Self:
        """The layer without what a saved fit has kept of its own ratings."""
        return self

    def in_random_order(self) -> Self:
        """The layer whose terms ignore the times of the rows."""
        return self

    # The law

    @abstractmethod
    def predictor(self, source: Array, target: Array) -> sparse.csr_array:
        """The rows that turn `values` into the linear predictor of some pairs."""

    def predictors(self, source: Array, target: Array) -> list[sparse.csr_array]:
        """`predictor`, and any further ones. Only a model's last layer may have those."""
        return [self.predictor(source, target)]

    @abstractmethod
    def law(self, source: Array, target: Array) -> Chances:
        """The chances of some pairs' outcomes, at exactly the values that it is given."""

    @abstractmethod
    def draw(self, values: Array, rng: np.random.Generator, before: NetworkData) -> NetworkData:
        """Draw a network, given what the layer before drew. The first is given its own data."""

    @abstractmethod
    def loglike(self, values: Array) -> float:
        """The log-likelihood, without any penalty or prior."""

    @abstractmethod
    def score(self, values: Array) -> Array:
        """The gradient of `loglike`."""

    @abstractmethod
    def information(self, values: Array) -> Array:
        """Minus the Hessian of `loglike`, written out."""

    @abstractmethod
    def derivatives(self, values: Array, source: Array, target: Array, y: Array) -> Array:
        """Each pair's log-likelihood and two derivatives in its linear predictor: (3, pairs).

        With several `predictors`, each has three such rows.
        """

    def score_rows(self, values: Array, source: Array, target: Array, y: Array) -> sparse.csr_array:
        """The score of each pair, with a column for each of `values`."""
        slopes = self.derivatives(values, source, target, y)[1::3]
        pieces = zip(slopes, self.predictors(source, target), strict=True)
        return sum(sparse.diags_array(slope) @ rows for slope, rows in pieces)

    # Fitting and saving

    @abstractmethod
    def fit(self, options: FitOptions) -> "FittedLayer":
        """Fit. Whatever is wrong goes into the notes, not into a warning."""

    @abstractmethod
    def state(self) -> State:
        """The layer's settings and what it has estimated once and for all, as plain data."""

    @classmethod
    @abstractmethod
    def restore(cls, state: State, data: NetworkData) -> Self:
        """The inverse of `state`. It runs no formula, and `data` may have lost its edges."""

    @abstractmethod
    def restore_fit(self, shared: State, details: State) -> "FittedLayer":
        """The fit whose `FittedLayer.state` had these fields of all fits, and these details."""


class BlockPosterior(Protocol):
    """The posterior of one block of statuses, each minus their mean. It need not be normal."""

    def quantiles(self, shares: Array) -> Array:
        """The quantiles of every status, with shape (shares, nodes)."""

    def batches(self, size: int, rng: np.random.Generator) -> Iterator[Array]:
        """`size` joint draws, as some arrays of shape (draws, nodes)."""

    def restrict(self, positions: Array) -> "BlockPosterior":
        """The same for some of the nodes, in the order given. The mean stays that of all."""


class Curves(Protocol):
    """The likelihood as a function of each status of a block, with the others held fixed."""

    def at(self, nodes: Array, shifts: Array) -> tuple[Array, Array, Array]:
        """What moving each node's status costs in log-likelihood, its slope, and its curvature."""


class Average(NamedTuple):
    """The `chances` of the outcomes, averaged over some pairs, and a row of `gradient` for each."""

    chances: Array
    gradient: Array

    def measured(self, measure: Measure) -> tuple[float, sparse.csr_array]:
        """A measure of the chances, and its gradient. A complex step gives the slopes exactly."""
        slopes = measure(self.chances[:, None] + 1e-20j * np.eye(len(self.chances))).imag * 1e20
        return float(measure(self.chances)), sparse.csr_array(slopes[None] @ self.gradient)


class Totals(NamedTuple):
    """A layer's full vector with other values in one block, and the posterior of that block."""

    values: Array
    covariance: Covariance
    posterior: BlockPosterior


@dataclass(frozen=True, eq=False)
class FittedLayer(ABC):
    """A layer with its estimates. `block` names one of its blocks of statuses.

    Attributes
    ----------
    values, covariance
        The layer's full vector after `Parameters.pin`, and its covariance with nothing pinned.
    method, cov_type
        The estimator and the covariance that were used.
    llf, df
        The log-likelihood, and the effective number of parameters.
    retvals : dict
        Entries of statsmodels' ``mle_retvals``, ``converged`` among them.
    notes, facts
        What the summary must say below its tables, and in its head.
    """

    layer: Layer
    values: Array
    covariance: Covariance
    method: str
    cov_type: str
    llf: float
    df: float
    retvals: dict[str, Any]
    notes: tuple[Note, ...] = field(default=(), kw_only=True)
    facts: dict[str, str] = field(default_factory=dict, kw_only=True)

    #: For statuses with priors, what that means for their intervals and tests.
    caveat: ClassVar[str | None] = None
    #: Whether a node without a rating has a status from the prior alone.
    needs_ratings: ClassVar[bool] = False

    def __bool__(self) -> Literal[True]:
        """So that ``layer and layer.member`` has the member's type, or None."""
        return True

    @abstractmethod
    def without_data(self, data: NetworkData) -> "FittedLayer":
        """The same estimates on `data` that have no rows, with nothing that shows a single pair.

        It may lose the effects of some terms, and its covariance may be pooled.
        """

    @property
    def unrolled(self) -> Any:
        """The fit that takes each of its own observations at its own time, if statuses drift."""
        return self

    def rolled(self, values: Array) -> Array:
        """From a full vector of `unrolled` to one of this fit."""
        return values

    # Predictions and draws

    def law(self, source: Array, target: Array) -> Chances:
        """The layer's law. Whatever has a prior is integrated out."""
        return self.layer.law(source, target)

    def moved(self, source: Array, target: Array) -> tuple[Array | float, Array | float]:
        """What the pairs' own times add to their linear predictor, and to its variance."""
        return 0.0, 0.0

    def with_strangers(
        self, source: Array, target: Array, before: Array | None
    ) -> tuple[Array, Array]:
        """The linear predictor and the chances of pairs with a stranger, whose position is −1."""
        raise NotSupportedError(_NO_PRIORS)

    def from_random_partner(self, block: str, which: str, shares: Array, with_own: bool) -> Array:
        """For each status, a `Scale.measure` of its rating with a stranger.

        The rows are the estimate, its standard error, and its quantiles at `shares`. Unless it is
        `with_own`, a level that belongs to the node counts as a new one.
        """
        raise NotSupportedError(_NO_PRIORS)

    def plausible_values(self, rng: np.random.Generator) -> Array:
        """The values from which to draw a network: for statuses with priors, a posterior draw."""
        return self.values

    def bootstrap_values(self, rng: np.random.Generator) -> Array:
        """The truth of one bootstrap replicate. Statuses with priors are drawn anew from those.

        An intercept or a node's covariate is uncertain mostly because other nodes could have come.
        """
        return self.values

    @abstractmethod
    def expected_degrees(self, before: "FittedLayer | None") -> Degrees:
        """The expected signed degrees of the networks that are drawn from `plausible_values`."""

    # Inference

    def posterior_of(self, block: str) -> BlockPosterior | None:
        """For statuses with priors, their posterior."""
        return None

    def totals(self, block: str, *, pools: bool, typical: bool = False) -> "Totals | None":
        """The statuses with their nodes' own covariates and effects; None if they have none.

        Unless it `pools`, an effect that a whole group of the network shares is left out, since
        it cancels within that group. With `typical`, the covariates are those of a random partner.
        """
        return None

    def curves(self, block: str) -> Curves:
        """What likelihood-ratio tests and profile intervals of statuses are made from."""
        raise NotSupportedError(
            "Statuses with priors have no likelihood-ratio tests or profile intervals. Their "
            "default intervals come from the posterior, and keep its skew."
        )

    def learnt(self, block: str) -> Array:
        """The share of each status's prior variance that the data take away; 1 without a prior."""
        return np.ones(len(self.layer.data.nodes))

    def has_data(self, block: str) -> Array:
        """A mask of the nodes about whose status the data say anything."""
        return self.layer.parameters.part[self.layer.parameters.block(block)] >= 0

    def is_there(self, block: str) -> Array:
        """A mask of the nodes that can be ranked: not those whose first rating is yet to come."""
        return np.ones(len(self.layer.data.nodes), dtype=bool)

    def classes(self) -> Array:
        """A number for each node, which it shares with those that it could meet."""
        groups, n = self.layer.data.groups, len(self.layer.data.nodes)
        return np.zeros(n, np.intp) if groups is None else pd.factorize(groups)[0]

    @property
    def llf_marginal(self) -> float:
        """The log-likelihood with whatever has a prior integrated out; NaN if it is not known."""
        return self.llf

    @property
    def has_simulated_marginal(self) -> bool:
        """Whether `llf_marginal` has an error of simulation, as it has for a large swept part."""
        return False

    @property
    def df_marginal(self) -> float:
        """The number of parameters of `llf_marginal`."""
        return self.df

    @abstractmethod
    def nested_df(self, restricted: Self) -> int | None:
        """How many parameters a special case lacks; None if it lies on a boundary."""

    def added_variances(self, restricted: Self) -> int:
        """How many of those parameters are variances, which are 0 in the special case."""
        return 0

    def _added_terms(self, restricted: "FittedLayer", changed: Callable[[], list[str]]) -> int:
        """How many coefficients a special case lacks. `changed` finds namesakes that differ."""
        own, theirs = (fit.layer.parameters.coefficients for fit in (self, restricted))
        if extra := [name for name in theirs if name not in own]:
            raise OptionError(f"The full fit lacks the terms {first_few(extra)}. " + NOT_NESTED)
        if restricted.layer.terms and (names := changed()):
            raise OptionError(
                f"The two fits have different values under the name {first_few(names)}."
            )
        return len(own) - len(theirs)

    def student_df(self, rows: sparse.csr_array) -> Array:
        """The degrees of freedom of some contrasts of `values`; ∞ for the normal law."""
        return np.full(rows.shape[0], np.inf)

    def design_effects(self, names: Collection[str]) -> Array:
        """By how much answered ties raise the variances of some coefficients, as eigenvalues."""
        own, nonrobust = self._nonrobust()
        if not (chosen := [k for k, name in enumerate(own) if name in names]):
            return np.empty(0)
        places = np.array([self.layer.parameters.coefficients[name] for name in own])[chosen]
        robust = self.covariance.quadratic(pair_rows(len(self.values), places))
        return linalg.eigvalsh(robust, nonrobust[np.ix_(chosen, chosen)])

    def _nonrobust(self) -> tuple[list[str], Array]:
        """The coefficients whose errors allow for answered ties, and their covariance without."""
        rows = self.retvals.get(NONROBUST, {})
        return list(rows), np.array([*rows.values()])

    # Summaries and saving

    def tallies(self, block: str) -> dict[str, Array]:
        """A ranking's columns that the degrees do not give, such as each node's ``mean_rating``."""
        return {}

    def tables(self, alpha: float) -> list[TextTable]:
        """The layer's own tables for the summary."""
        return []

    def state(self) -> State:
        """Plain data. Its keys are the format of saved files, and subclasses fill ``details``."""
        keys = ("values", "method", "cov_type", "llf", "df", "retvals", "facts")
        own: dict[str, Any] = {"notes": [note.text for note in self.notes], "details": {}}
        own["routine"] = [note.is_routine for note in self.notes]
        return (
            {key: getattr(self, key) for key in keys}
            | own
            | {"covariance": self._saved_covariance()}
        )

    def _saved_covariance(self) -> State | None:
        return self.covariance.state()


def strength_notes(data: NetworkData) -> list[Note]:
    """One note if the ratings say more than their signs do, and otherwise none."""
    if not data.has_strength:
        return []
    text = "Only the ratings' signs are used; "
    return [Note(Message(text, Tool("OrdinalRatingModel"), " fits their strength."))]
