"""What all models share: statsmodels' interface over a list of layers, and their arguments."""

from collections.abc import Callable, Hashable
from contextlib import nullcontext
from dataclasses import replace
from functools import partial
from numbers import Real
from types import SimpleNamespace
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
from statsmodels.base.model import GenericLikelihoodModel

from sbstats._facade import Storable, inner, with_inner
from sbstats._options import check_choice, check_count, check_dense
from sbstats._running import one_thread, progress
from sbstats._state import State
from sbstats.beta.fitting import METHODS, OPTIMIZERS
from sbstats.errors import (
    NetworkError,
    NotSupportedError,
    OptionError,
    first_few,
    show,
    warn,
)
from sbstats.fits.fit import Fit
from sbstats.fits.specification import ModelKind, Specification
from sbstats.interface.layers import FitOptions
from sbstats.network.contents import NetworkData
from sbstats.network.labels import locate
from sbstats.network.signed import SignedNetwork, as_network
from sbstats.numerics.pairs import Array
from sbstats.numerics.solvers import TOLERANCE
from sbstats.report.remedies import Message, Option, Tool, joined
from sbstats.results.network_results import NetworkResults
from sbstats.results.prediction import predict, refuse_offset

# --------------------------------------------------------------------------------------------------
# What all models of a network share: statsmodels' model interface over a list of layers.

_MAX_SCORE_OBS_NODES = 300
_COV_TYPES = ("observed", "expected", "exact", "dyadic", "nonrobust")


class NetworkModel(GenericLikelihoodModel, Storable[Specification]):
    """A likelihood for the outcome of every observed pair.

    statsmodels' own constructor would write out a row for each pair, so it is not run. Methods
    that return such rows (``endog``, ``loglikeobs``, ...) order them by source, then target. In an
    ordinal model that was built from a frame, they follow its rows.
    """

    exog = None
    k_constant = 0
    k_extra = 0
    _kind: ClassVar[ModelKind]

    def __init__(self, spec: Specification) -> None:
        self._inner = spec

    @classmethod
    def _of(cls, spec: Specification) -> Self:
        """The model around a record, which a formula has given."""
        return with_inner(object.__new__(cls), spec)

    def _restored(self, state: State) -> Specification:
        return Specification.restore(self._kind, state)

    def __repr__(self) -> str:
        spec = self._inner
        formula = f", {spec.formula}" if spec.formula else ""
        return f"<{type(self).__name__}: {len(spec.parameters.nodes):,} nodes{formula}; see fit()>"

    @property
    def network(self) -> SignedNetwork:
        """The data."""
        return SignedNetwork(self._inner.require_data())

    @property
    def formula(self) -> str | None:
        """The formula, if the model has one."""
        return self._inner.formula

    @property
    def reference(self) -> Hashable | None:
        """The node whose in-status (in the hurdle model, whose popularity) is 0.

        Where groups share no pair, each has its own reference, and this is the first of them.
        """
        parameters = self._inner.parameters
        if not len(parameters.pinned):
            return None
        return parameters.nodes[[parameters.owner(parameters.pinned[0])[1]]].tolist()[0]

    @property
    def nobs(self) -> int:
        """The number of observations: of observed pairs, or of ratings."""
        return self._inner.nobs

    @property
    def nparams(self) -> int:
        """The length of ``params``."""
        return len(self._inner.parameters.free)

    @property
    def df_model(self) -> float:
        """The length of ``params``. The results' ``df_model`` also allows for κ and for priors."""
        return self.nparams

    @property
    def df_resid(self) -> float:
        """`nobs` less `df_model`."""
        return self.nobs - self.df_model

    @property
    def exog_names(self) -> list[str]:
        """The names of ``params``."""
        return self._inner.parameters.names.tolist()

    @property
    def endog_names(self) -> str:
        """The name of the outcome."""
        return self._inner.outcome

    @property
    def data(self) -> SimpleNamespace:
        """The names that statsmodels' table makers look for."""
        names = self.exog_names
        return SimpleNamespace(
            xnames=names, param_names=names, cov_names=names, ynames=self.endog_names
        )

    @property
    def endog(self) -> Array:
        """The outcome of every observed pair."""
        return self._observations("endog")[2][self._order]

    @property
    def _order(self) -> Array:
        return self._inner.listing(self._inner.observations())[0]

    def _observations(self, what: str) -> tuple[Array, Array, Array]:
        self._inner.require_data()
        rows = self._inner.observations(what)
        return rows.source, rows.target, rows.value

    def initialize(self) -> None:
        """Nothing is left to set up: the model cannot change."""

    def expandparams(self, params: object) -> Array:
        """``params`` with the reference's 0 put in. A labelled Series is matched by name."""
        parameters = self._inner.parameters
        if isinstance(params, pd.Series) and params.index.inferred_type == "string":
            if len(missing := parameters.names.difference(params.index)):
                raise OptionError(f"params has no entry for {first_few(missing)}.")
            params = params[parameters.names] if len(params) == self.nparams else params
        values = np.zeros(parameters.size)
        values[parameters.free] = _vector(params, self.nparams)
        return values

    def reduceparams(self, params: object) -> Array:
        """The inverse of `expandparams`. Statuses are first shifted so that the reference is 0."""
        return self._inner.parameters.pin(_vector(params, self._inner.parameters.size))[
            self._inner.parameters.free
        ]

    def loglike(self, params: object) -> float:
        """The log-likelihood, without any penalty or prior."""
        return self._inner.loglike(self.expandparams(params))

    def nloglike(self, params: object) -> float:
        """Minus `loglike`."""
        return -self.loglike(params)

    def score(self, params: object) -> Array:
        """The gradient of `loglike`."""
        return self._inner.score(self.expandparams(params))[self._inner.parameters.free]

    def hessian(self, params: object) -> Array:
        """The Hessian of `loglike`, for up to 2,500 nodes."""
        check_dense(
            len(self._inner.parameters.nodes),
            "The Hessian",
            "Use bse, t_test or cov_params(column=).",
        )
        free = self._inner.parameters.free
        return -self._inner.information(self.expandparams(params))[np.ix_(free, free)]

    def information(self, params: object) -> Array:
        """The observed information: minus `hessian`."""
        return -self.hessian(params)

    def _derivatives(self, params: object, source: Array, target: Array, y: Array) -> Array:
        """Shape (predictors, 3, pairs): see `Layer.derivatives`."""
        return self._inner.derivatives(self.expandparams(params), source, target, y)

    def loglikeobs(self, params: object) -> Array:
        """The log-likelihood of every pair, for up to 2,500 nodes."""
        derivatives = self._derivatives(params, *self._observations("loglikeobs"))
        return derivatives[:, 0].sum(axis=0)[self._order]

    def score_obs(self, params: object) -> Array:
        """The score of every pair, with a column per parameter, for up to 300 nodes."""
        spec = self._inner
        check_dense(len(spec.parameters.nodes), "score_obs", "Use score.", _MAX_SCORE_OBS_NODES)
        pairs = self._observations("score_obs")
        scores = spec.score_rows(self.expandparams(params), *pairs)
        return scores[np.ix_(self._order, spec.parameters.free)]

    def hessian_factor(self, params: object, scale: None = None, observed: bool = True) -> Array:
        """Every pair's second derivative in its linear predictor, or the expectation of that.

        A model with two predictors has two columns. `scale` is unused.
        """
        source, target, y = self._observations("hessian_factor")
        if observed or self._inner.outcomes.are_scores:
            curvature: Any = self._derivatives(params, source, target, y)[:, 2]
        else:
            chances = self.predict(params).to_numpy()[np.argsort(self._order)].T
            outcomes = self._inner.outcomes.values
            curvature = sum(
                chance * self._derivatives(params, source, target, np.full(len(y), outcome))[:, 2]
                for outcome, chance in zip(outcomes, chances, strict=True)
            )
        return (curvature[0] if len(curvature) == 1 else curvature.T)[self._order]

    def predict(
        self,
        params: object,
        exog: object = None,
        *,
        which: str | None = None,
        transform: bool = True,
        offset: None = None,
    ) -> Any:
        """Predict for the pairs in `exog` at exactly `params`; see the results' ``predict``."""
        refuse_offset(offset)
        return predict(self._inner, self.expandparams(params), exog, which)

    @classmethod
    def from_formula(cls, formula: str, data: object, *args: object, **kwargs: object) -> Self:
        """This model takes no covariates."""
        raise NotSupportedError(f"{cls.__name__} takes no formula; SignedBetaModel does.")

    def fit(
        self,
        start_params: object = None,
        method: str = "auto",
        maxiter: int | None = None,
        full_output: bool = True,
        disp: bool = False,
        callback: Callable[..., Any] | None = None,
        retall: bool = False,
        *,
        cov_type: str | None = None,
        tol: float = TOLERANCE,
        bias_correction: bool | None = None,
        use_t: bool | None = None,
        skip_hessian: bool = False,
        **optimizer: object,
    ) -> NetworkResults:
        """Estimate the statuses.

        Parameters
        ----------
        start_params : array-like, optional
            Where the solver starts.
        method : str
            ``"moments"``, the root of the paper's estimating equation; ``"onestep"``, its update
            from that root; ``"mle"``; ``"firth"``, a penalised likelihood that is finite for
            nodes with few edges; or ``"auto"``, which is ``"onestep"`` where that exists and has
            settled and ``"firth"`` otherwise. statsmodels' optimisers (``"newton"``, ``"bfgs"``,
            ...) find the ``"mle"`` for up to 500 nodes.
        maxiter : int, optional
            The most iterations of the solver.
        full_output : bool
            Unused: ``mle_retvals`` is always filled.
        disp : bool
            Print how the solver ended.
        callback, retall
            As in statsmodels, for its optimisers only.
        cov_type : {"observed", "expected", "exact", "dyadic", "nonrobust"}, optional
            The paper's diagonal-plus-rank-one inverse of the observed or expected information, or
            the full inverse of the observed one (up to 2,500 nodes). ``"dyadic"`` allows the two
            directions of a pair to depend on each other, and is the default with covariates.
            ``"nonrobust"``, the default without them, is ``"expected"`` for ``"firth"`` and
            ``"observed"`` otherwise. ``"moments"`` always gets its sandwich.
        tol : float
            The solver has converged when every equation holds to this many standard errors.
        bias_correction : bool, optional
            Whether to correct the covariates' coefficients for incidental-parameter bias. By
            default ``"auto"`` and ``"firth"`` do, and ``"mle"`` does not.
        use_t : bool, optional
            Whether tests and intervals of ``params`` use Student's law, as in statsmodels.
        skip_hessian : bool
            Unused: the default covariance needs no Hessian.
        **optimizer
            The keywords of the chosen statsmodels optimiser, such as ``gtol``.

        Raises
        ------
        EstimationError
            If the estimator has no finite solution.

        Examples
        --------
        >>> import sbstats as sb
        >>> model = sb.SignedBetaModel(sb.datasets.paper_design(n=60, rng=0).network)
        >>> model.fit(method="mle", cov_type="exact").converged
        True
        """
        if isinstance(start_params, str):
            raise OptionError(f"fit takes start_params first; write fit(method={start_params!r}).")
        check_choice("method", method, METHODS)
        for keyword in optimizer.keys() - OPTIMIZERS.get(method, {}).keys():
            raise TypeError(
                f"fit(method={method!r}) got an unexpected keyword argument {keyword!r}"
            )
        if (callback or retall) and method not in OPTIMIZERS:
            raise NotSupportedError("callback and retall need one of statsmodels' optimisers.")
        if cov_type is not None:
            check_choice("cov_type", cov_type, _COV_TYPES)
        options = replace(
            self._options(maxiter, cov_type, tol),
            method=method,
            bias_correction=None if bias_correction is None else bool(bias_correction),
            start=None if start_params is None else self.expandparams(start_params),
            disp=bool(disp),
            callback=callback,
            retall=bool(retall),
            optimizer=optimizer,
        )
        return self._fitted(options, bool(use_t))

    def _options(self, maxiter: int | None, cov_type: str | None, tol: float) -> FitOptions:
        """Those that every ``fit`` has, checked."""
        if not isinstance(tol, Real) or not 0 < float(tol) < 1:
            raise OptionError(f"tol must lie between 0 and 1, not {show(tol)}.")
        maxiter = None if maxiter is None else check_count("maxiter", maxiter)
        return FitOptions(cov_type=cov_type, maxiter=maxiter, tol=float(tol))

    def _fitted(self, options: FitOptions, use_t: bool) -> NetworkResults:
        threads = nullcontext() if options.cov_type == "exact" else one_thread()
        with progress("fitting the model"), threads:
            fit = Fit.of(self._inner, options)
        if options.disp:
            print("Converged" if fit.converged else "Not converged", end="")
            print(f" after {fit.retvals['iterations']} iterations of {fit.method}.")
        for note in fit.notes:
            if note.category:
                warn(note.text, note.category)
        results = results_of(self, fit)
        results.use_t = use_t
        return results


def results_of(model: NetworkModel, fit: Fit) -> NetworkResults:
    """The results, of the model's own class, around the record of a fit."""
    kind = fit.spec.kind
    return (kind.drifting if fit.spec.drifts and kind.drifting else kind.results)(model, fit)


def _vector(values: object, length: int) -> Array:
    try:
        vector = np.asarray(values, dtype=float)
    except (TypeError, ValueError):
        raise OptionError("params must be numbers.") from None
    if vector.shape != (length,):
        raise OptionError(f"params must have {length:,} entries, but its shape is {vector.shape}.")
    if not np.isfinite(vector).all():
        raise OptionError("params holds missing or infinite values.")
    return vector


# --------------------------------------------------------------------------------------------------
# The arguments that the constructors of all models share, checked.


def read_data(network: object) -> NetworkData:
    """The contents of anything that stands for a network, if they are `fittable`."""
    return fittable(inner(as_network(network)))


def fittable(data: NetworkData) -> NetworkData:
    """The data, if there is something to fit."""
    if len(data.nodes) < 3:
        raise NetworkError(
            f"The model needs at least three nodes, and the network has {len(data.nodes)}."
        )
    if not len(data.edges):
        raise NetworkError(joined(["The network has no edges.", *data.report.changes()]))
    return data


def refuse_scale(data: NetworkData) -> None:
    """A model of signs would take every rating on a scale without negative values for a like."""
    if data.has_strength and data.ratings().value.min() >= 0:
        raise NetworkError(
            Message(
                "The ratings differ, but none is negative, so their signs say only who rated whom. "
                "Fit the scale with ",
                Tool("OrdinalRatingModel"),
                ". To count every row as a tie, read the data with ",
                Option("sign", False),
                "; to turn low ratings into negative edges, with ",
                Option("signs"),
                ".",
            )
        )


def read_reference(data: NetworkData, reference: Hashable | None) -> int | None:
    """The position of the reference node."""
    if reference is None:
        return None
    position = int(locate(data.nodes, [reference])[0])
    if not data.observed.counts[len(data.nodes) + position]:
        raise OptionError(
            f"{show(reference)} cannot be the reference: it receives in no observed pair."
        )
    return position


# --------------------------------------------------------------------------------------------------
# The argument ``directed``.


def read_directed(directed: object) -> bool | None:
    """Check the argument, since a word such as ``"no"`` would count as true."""
    if not isinstance(directed, bool | np.bool_ | None):
        raise OptionError(f"directed must be True or False, not {show(directed)}.")
    return None if directed is None else bool(directed)


# --------------------------------------------------------------------------------------------------
# The ways in which users name a model that is to be fitted to several networks.


def model_factory(
    name: Hashable, model: Any, network: SignedNetwork
) -> tuple[Callable[[SignedNetwork], Any], FitOptions]:
    """A function from a network to a model, and the options of its fit.

    `model` is such a function or a class; or a model, or results, on the nodes of `network`.
    """
    options = FitOptions()
    if isinstance(model, NetworkResults):
        model, options = model.model, inner(model).options
    if isinstance(model, NetworkModel):
        if not inner(model).parameters.nodes.equals(network.nodes):
            raise OptionError(
                f"The model {name!r} is on other nodes than the network. Give its class, or a "
                "function from a network to a model."
            )
        return partial(_on, model), options
    if not callable(model):
        raise OptionError(f"{name!r} must be a model, or a function from a network to one.")
    return model, options


def _on(model: NetworkModel, network: SignedNetwork) -> NetworkModel:
    return with_inner(model, inner(model).on(inner(network)))
