"""The hurdle model: one layer for whether there is an edge, another for its sign."""

from collections.abc import Hashable, Iterable, Mapping
from dataclasses import replace
from typing import Any, Self

import pandas as pd

from sbstats._options import Seed, read_flag
from sbstats.beta.layer import BetaLayer
from sbstats.beta.undirected import UndirectedLayer
from sbstats.errors import FormulaError, show
from sbstats.fits.specification import ModelKind, Specification
from sbstats.formula.arguments import callers_scope, refuse_unused
from sbstats.formula.reading import Formula, no_formula, read_formula
from sbstats.mixed.layer import RatingSettings
from sbstats.mixed.signs import SIGNS, SignLayer, signs_of
from sbstats.models.base import (
    NetworkModel,
    fittable,
    read_directed,
    read_reference,
    refuse_scale,
)
from sbstats.models.rating import (
    RatingResults,
    read_correlated,
    read_prior_sd,
)
from sbstats.report.remedies import Message, Option
from sbstats.results.drift import DriftResults


class SignedHurdleResults(RatingResults):
    """The fit of a `SignedHurdleModel`.

    ``status=`` also takes ``"activity"`` and ``"popularity"``. Intervals and tests for the in- and
    out-statuses come from the posterior: their guarantees hold on average over nodes.

    Examples
    --------
    >>> import sbstats as sb
    >>> net = sb.datasets.paper_design(n=60, kappa01=0.25, rng=0).network
    >>> list(sb.SignedHurdleModel(net).fit().top_set(5).columns)
    ['rank', 'rank_low', 'rank_high', 'probability', 'possible', 'certain']
    """

    @property
    def activity(self) -> pd.Series:
        """How readily each node sends edges of either sign. Without directions, `popularity`."""
        return self._statuses("activity" if self._inner.spec.directed else "popularity")

    @property
    def popularity(self) -> pd.Series:
        """How readily each node receives edges of either sign."""
        return self._statuses("popularity")


class DriftingHurdleResults(DriftResults, SignedHurdleResults):
    """The fit of a `SignedHurdleModel` with drift. Only the sign layer drifts."""


KIND = ModelKind(
    "signed_hurdle",
    "SignedHurdleModel",
    "Signed Hurdle Model",
    SignedHurdleResults,
    drifting=DriftingHurdleResults,
)


class SignedHurdleModel(NetworkModel):
    """A model that separates how often a node is rated from how well.

    ::

        logit P(edge from i to j)  = activity_i + popularity_j
        logit P(positive | edge)   = Intercept + out_status_i + in_status_j

    The first line is the directed β-model, to which the ``method`` and ``cov_type`` of `fit` apply.
    In the second, the statuses have normal priors with mean 0, and are estimated by their posterior
    means. `from_formula` adds covariates to either line.

    Parameters
    ----------
    network : SignedNetwork
        Or an edge list, a matrix or a graph. It needs edges of both signs.
    prior_sd : float or (float, float), optional
        The prior standard deviation of the out- and of the in-statuses. By default both are
        estimated from the data.
    reference : label, optional
        The node whose popularity is 0. By default the last.
    directed : bool, optional
        With False, each tie is one observation, and each node has one popularity and one status.
        By default the model is directed if the network is.
    correlated : bool
        Whether to estimate the correlation of a node's two statuses, and of a pair's two signs.
    drift : bool, optional
        Whether each status moves in time, by a random walk and rare jumps. A level that all ratings
        share then walks too, every row counts, and the results are `DriftResults`. By default the
        statuses drift if many nodes are rated on separate occasions.
    complete : bool
        Whether repeated pairs get what their design calls for: a random effect if there are many,
        and otherwise the weight of about one rating each. With False, each row counts in full.

    Examples
    --------
    >>> import sbstats as sb
    >>> net = sb.datasets.paper_design(n=60, kappa01=0.25, rng=0).network
    >>> sb.SignedHurdleModel(net).fit().prior_sd.round(1).tolist()
    [1.4, 0.9]
    """

    _kind = KIND

    def __init__(
        self,
        network: object,
        *,
        prior_sd: object = None,
        reference: Hashable | None = None,
        directed: bool | None = None,
        correlated: bool = False,
        drift: bool | None = None,
        complete: bool = True,
    ) -> None:
        read = no_formula(network)
        super().__init__(
            _specification(
                read, None, None, prior_sd, reference, directed, correlated, drift, complete
            )
        )

    @classmethod
    def from_formula(  # type: ignore[override]
        cls,
        formula: str,
        data: object,
        subset: object = None,
        drop_cols: None = None,
        *,
        nodes: object = None,
        dyads: Mapping[str, object] | None = None,
        edge_formula: str | None = None,
        source: Hashable = "source",
        target: Hashable = "target",
        duplicates: str | None = None,
        time: Hashable | None = None,
        missing: str = "error",
        prior_sd: object = None,
        reference: Hashable | None = None,
        directed: bool | None = None,
        correlated: bool = False,
        drift: bool | None = None,
        complete: bool = True,
        accept: Iterable[str] = (),
        rng: Seed = 0,
        eval_env: object = 0,
        **kwargs: object,
    ) -> Self:
        """Add covariates: the sign's predictor becomes Intercept + a_i + b_j + z_ij'γ.

        A formula is Python code. Do not run one from a source that you do not trust.

        Parameters
        ----------
        formula : str
            Such as ``"sign ~ same(team) + receiver(age) + reciprocity() + triads()"``. It is
            worked out on the edges only, so it may name columns of the edge list, and the number
            of nodes has no limit. The statuses are what the terms leave unexplained. A term such
            as ``(1 | team)`` gives each team a random effect.
        data, subset, drop_cols, nodes, dyads, missing, eval_env, **kwargs
            As in `SignedBetaModel.from_formula`.
        edge_formula : str, optional
            Terms for whether there is an edge, such as ``"same(team)"``, as
            `SignedBetaModel.from_formula` takes them. Their names begin with ``edge:``.
        source, target, duplicates, time, accept
            As in `SignedNetwork.from_edges`.
        prior_sd, reference, directed, correlated, drift
            As in the constructor.
        complete : bool
            Whether to add the terms that the design calls for: a random term for each cell within
            which a covariate is constant, such as a class, and the main effects of ``same()`` and
            ``absdiff()``. With False, the formula is fitted as written.
        rng : int or numpy.random.Generator
            The seed of the order in which ``reciprocity()`` and ``triads()`` take edges that have
            no times.

        Examples
        --------
        >>> import sbstats as sb
        >>> net = sb.datasets.paper_design(n=60, kappa01=0.25, rng=0).network
        >>> res = sb.SignedHurdleModel.from_formula("sign ~ reciprocity()", net).fit()
        >>> list(res.params.index[-3:])
        ['Intercept', 'reciprocity[positive]', 'reciprocity[negative]']
        """
        refuse_unused(drop_cols=drop_cols, **kwargs)
        scope = callers_scope(eval_env)
        columns: dict[str, Any] = {"source": source, "target": target, "time": time}
        rules: dict[str, Any] = {"duplicates": duplicates, "missing": missing, "rng": rng}
        rules |= {
            "subset": subset,
            "accept": accept,
            "counts_rows": True,
            "more_terms": edge_formula,
        }
        read = read_formula(formula, data, scope, nodes=nodes, dyads=dyads, **columns, **rules)
        return cls._of(
            _specification(
                read,
                formula,
                edge_formula,
                prior_sd,
                reference,
                directed,
                correlated,
                drift,
                complete,
            )
        )


def _specification(
    read: Formula,
    formula: str | None,
    edge_formula: object,
    prior_sd: object,
    reference: Hashable | None,
    directed: object,
    correlated: object,
    drift: object,
    complete: object,
) -> Specification:
    """The β layer at κ = 0, whose one block without directions is the popularity, and the signs."""
    refuse_scale(given := fittable(read.data))
    data = given.as_fitted(read_directed(directed))
    prior_sd, place = read_prior_sd(prior_sd, data.directed), read_reference(data, reference)
    of_signs, of_edges, complete = None, None, read_flag("complete", complete)
    read = read.in_time(drift, complete)
    if (correlated := read_correlated(correlated, data.directed)) or read.has_terms:
        rated = signs_of(data, every_row=read.every_row)
        of_signs = read.on_rows(
            rated, SIGNS.tolist(), directed=data.directed, correlated=correlated, complete=complete
        )
    if edge_formula is not None:
        if not isinstance(edge_formula, str):
            text = f" must be terms such as 'same(team)', not {show(edge_formula)}."
            raise FormulaError(Message(Option("edge_formula"), text))
        unsigned = replace(data, edges=data.edges.unsigned())
        of_edges = replace(read, text=edge_formula).on_pairs(unsigned, prefix="edge:")
    edges = BetaLayer(data, None, of_edges, place)
    return Specification(
        KIND,
        edges if data.directed else UndirectedLayer(edges, "popularity"),
        SignLayer(data, RatingSettings(prior_sd, of_signs, read.drift, complete)),
        given,
        data.edges.degrees,
        formula,
        input_notes=read.notes,
        follows_rows=read.is_frame,
    )
