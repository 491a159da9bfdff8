"""What a layer is, what it is asked for, and what its fit gives back."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Iterator
from dataclasses import dataclass, field
from typing import Any, ClassVar, Protocol, Self, TypeAlias

import numpy as np
import pandas as pd
from scipy import sparse

from sbstats.errors import NotSupportedError, OptionError
from sbstats.layers.parameters import Parameters
from sbstats.network.contents import NetworkData
from sbstats.numerics.covariance.forms import Covariance
from sbstats.numerics.pairs import Array, Degrees
from sbstats.numerics.solvers import TOLERANCE
from sbstats.report.remedies import Message, Note, Tool
from sbstats.report.tables import TextTable

NOT_NESTED = Message(
    "Call this on the larger fit; ", Tool("compare_models"), " ranks models that are not nested."
)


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


def measure_of(which: str, outcomes: Array, neutral: float) -> Measure:
    """For ``"mean"``, the expectation. For ``"sign"``, the share of positive among the signed."""
    if which == "mean":
        return lambda chances: np.tensordot(outcomes, chances, 1)
    is_positive, is_signed = outcomes > neutral, outcomes != neutral
    return lambda chances: (
        np.tensordot(is_positive, chances, 1) / np.tensordot(is_signed, chances, 1)
    )


@dataclass(frozen=True)
class FitOptions:
    """The checked arguments of ``fit``. `start` is a full vector, as in `Parameters`."""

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


@dataclass(frozen=True, eq=False)
class LayerFit:
    """One fitted layer.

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
    notes
        What the summary must say.
    facts : dict
        Lines for the head of the summary.
    details : dict
        Plain data for the layer's own later use, such as its prior standard deviations.
    rebuildable : bool
        Whether the covariance is a large matrix that the layer can compute again without running
        a formula, so that a saved file need not hold it.
    """

    values: Array
    covariance: Covariance
    method: str
    cov_type: str
    llf: float
    df: float
    retvals: dict[str, Any]
    notes: tuple[Note, ...] = ()
    facts: dict[str, str] = field(default_factory=dict)
    details: dict[str, Any] = field(default_factory=dict)
    rebuildable: bool = False


class Posterior(Protocol):
    """The posterior of one block of statuses, each minus their mean. It need not be normal."""

    def quantiles(self, shares: Array) -> Array:
        """The quantiles of every status, with shape (shares, nodes)."""

    def batches(self, size: int, rng: np.random.Generator) -> Iterator[Array]:
        """`size` joint draws, as some arrays of shape (draws, nodes)."""

    def restrict(self, positions: Array) -> "Posterior":
        """The same for some of the nodes, in the order given. The mean stays that of all."""


class Curves(Protocol):
    """The likelihood as a function of each status of a block, with the others held fixed."""

    def at(self, nodes: Array, shifts: Array) -> tuple[Array, Array, Array]:
        """What moving each node's status costs in log-likelihood, its slope, and its curvature."""


class Layer(ABC):
    """One likelihood on the arrays of a network.

    A model is a list of layers, and each refines what the one before gave: the first says which
    pairs have an edge, a second what those edges' signs are. `values` is always the layer's own
    full vector, `source` and `target` are positions of nodes, and `y` holds those pairs' outcomes.
    """

    #: The name of the layer in saved files. It never changes.
    kind: ClassVar[str]
    data: NetworkData
    parameters: Parameters

    @abstractmethod
    def on(self, data: NetworkData) -> Self:
        """The same layer, with nothing estimated, for other edges among the same nodes."""

    @abstractmethod
    def fit(self, options: FitOptions) -> LayerFit:
        """Fit. Whatever is wrong goes into the notes, not into a warning."""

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
    def predictor(self, source: Array, target: Array) -> sparse.csr_array:
        """The rows that turn `values` into the linear predictor of some pairs."""

    @abstractmethod
    def law(
        self, source: Array, target: Array, fit: LayerFit | None
    ) -> Callable[[Array, Array, Array | None], Array]:
        """The function from (values, linear predictor, chances so far) to the pairs' chances.

        Chances have a row for each of `outcomes` and a column for each pair. With a `fit`, the
        layer may integrate its uncertainty out.
        """

    @abstractmethod
    def derivatives(self, values: Array, source: Array, target: Array, y: Array) -> Array:
        """Each pair's log-likelihood and two derivatives in its linear predictor: (3, pairs)."""

    @abstractmethod
    def draw(self, values: Array, rng: np.random.Generator, before: NetworkData) -> NetworkData:
        """Draw a network, given what the layer before drew. The first is given its own data."""

    @abstractmethod
    def expected_degrees(self, values: Array, before: "tuple[Layer, Array] | None") -> Degrees:
        """The expectations of the four signed degrees, given the layer before with its values."""

    @abstractmethod
    def state(self) -> dict[str, Any]:
        """The layer's settings and what it has estimated once and for all, as plain data."""

    @classmethod
    @abstractmethod
    def restore(cls, state: dict[str, Any], data: NetworkData) -> Self:
        """The inverse of `state`. It runs no formula, and `data` may have lost its edges."""

    # What follows has a default.

    @property
    def nobs(self) -> int:
        """The number of observations, if this is the first layer: the observed pairs."""
        return self.data.observed.count // (1 if self.data.directed else 2)

    def observations(self) -> tuple[Array, Array]:
        """The source and target of each observation, if this is the first layer."""
        source, target = np.divmod(self.data.observed.keys(), self.data.edges.n)
        once = self.data.directed | (source < target)
        return source[once], target[once]

    @property
    def outcomes(self) -> dict[Hashable, float]:
        """The name and the value of each outcome, if this is the last layer."""
        return {"negative": -1, "none": 0, "positive": 1}

    @property
    def neutral(self) -> float:
        """The point between negative and positive outcomes, if this is the last layer."""
        return 0.0

    def outcome_of(self, source: Array, target: Array) -> Array:
        """What was observed for some pairs, if this is the last layer."""
        return self.data.edges.sign_of(source, target).astype(np.int64)

    @property
    def cut_points(self) -> Array:
        """The positions of the parameters that enter `law` beside the linear predictor."""
        return np.empty(0, dtype=np.intp)

    def score_rows(self, values: Array, source: Array, target: Array, y: Array) -> sparse.csr_array:
        """The score of each pair, with a column for each of `values`."""
        slope = self.derivatives(values, source, target, y)[1]
        return sparse.diags_array(slope) @ self.predictor(source, target)

    def plausible_values(self, fit: LayerFit, rng: np.random.Generator) -> Array:
        """The values from which to draw a network: for statuses with priors, a posterior draw."""
        return fit.values

    def bootstrap_values(self, fit: LayerFit, rng: np.random.Generator) -> Array:
        """The truth of one bootstrap replicate. Statuses with priors are drawn anew from those.

        An intercept or a node's covariate is uncertain mostly because other nodes could have come.
        """
        return fit.values

    def fitted_degrees(self, fit: LayerFit, before: "tuple[Layer, Array] | None") -> Degrees:
        """`expected_degrees` of the networks that are drawn from `plausible_values`."""
        return self.expected_degrees(fit.values, before)

    def for_pairs(self, frame: pd.DataFrame, source: Array, target: Array) -> Self:
        """The layer for predicting the rows of a frame, which may bring covariates."""
        return self

    def with_strangers(
        self, fit: LayerFit, source: Array, target: Array, before: Array | None
    ) -> tuple[Array, Array]:
        """The linear predictor and the chances of pairs with a stranger, whose position is −1."""
        raise NotSupportedError(_NO_PRIORS)

    def from_random_partner(self, fit: LayerFit, block: str, which: str, shares: Array) -> Array:
        """For each status, a `measure_of` its rating with a stranger.

        The rows are the estimate, its standard error, and its quantiles at `shares`.
        """
        raise NotSupportedError(_NO_PRIORS)

    def learnt(self, fit: LayerFit, block: str) -> Array:
        """The share of each status's prior variance that the data take away; 1 without a prior."""
        return np.ones(len(self.data.nodes))

    def classes(self) -> Array:
        """A number for each node, which it shares with those that it could meet."""
        groups = self.data.groups
        return (
            np.zeros(len(self.data.nodes), np.intp) if groups is None else pd.factorize(groups)[0]
        )

    @property
    def degrees(self) -> Degrees:
        """Each node's positive and negative outcomes, if this is the last layer."""
        return self.data.edges.degrees

    def without_edges(self) -> Self:
        """The same layer with what it has estimated, but not its edges."""
        other = copy.copy(self)
        other.data = self.data.without_edges()
        return other

    @property
    def terms(self) -> dict[str, list[str]]:
        """The columns of each formula term."""
        return {}

    @property
    def caveat(self) -> str | None:
        """For statuses with priors, what that means for their intervals and tests."""
        return None

    def posterior(self, fit: LayerFit, block: str) -> Posterior | None:
        """For statuses with priors, their posterior."""
        return None

    def curves(self, fit: LayerFit, block: str) -> Curves:
        """What likelihood-ratio tests and profile intervals of statuses are made from."""
        raise NotSupportedError(
            "Statuses with priors have no likelihood-ratio tests or profile intervals. Their "
            "default intervals come from the posterior, and keep its skew."
        )

    def tallies(self, fit: LayerFit, role: str) -> dict[str, Array]:
        """Where signs say too little, each node's number of ``ratings`` and its ``mean_rating``."""
        return {}

    def extra_tables(self, fit: LayerFit, alpha: float) -> list[TextTable]:
        """The layer's own tables for the summary."""
        return []

    def rebuilt_covariance(self, values: Array, method: str, details: dict[str, Any]) -> Array:
        """The matrix of a fit that is `rebuildable`."""
        raise NotImplementedError

    def nested_df(self, restricted: "Layer") -> int | None:
        """How many parameters a special case lacks; None if it lies on a boundary."""
        raise OptionError(
            Message("Only fits of ", Tool("SignedBetaModel"), " can be nested. ", NOT_NESTED)
        )


# --------------------------------------------------------------------------------------------------
# The note that a model of signs has left the ratings' strength out.


def strength_notes(data: NetworkData) -> list[Note]:
    """One note if the ratings say more than their signs do, and otherwise none."""
    if data.stored is None:
        return []
    value = data.stored.value
    if all(not len(x) or np.ptp(x) == 0 for x in (value[value > 0], value[value < 0])):
        return []
    text = (
        f"The ratings range from {value.min():g} to {value.max():g}. This model takes only their "
        "signs, so their strength is left out; "
    )
    return [Note(Message(text, Tool("OrdinalRatingModel"), " fits it."))]
