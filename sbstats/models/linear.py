"""The linear model: scores as numbers, given who rates whom."""

from collections.abc import Hashable, Iterable, Mapping
from dataclasses import replace
from typing import Self

import numpy as np
import pandas as pd

from sbstats._options import Seed, check_choice, read_flag
from sbstats.errors import NetworkError, NotSupportedError, OptionError, first_few
from sbstats.fits.specification import ModelKind, Specification, signed_degrees
from sbstats.formula.arguments import callers_scope, refuse_unused
from sbstats.formula.reading import Formula, no_formula, read_formula
from sbstats.mixed.layer import RatingSettings
from sbstats.mixed.linear import LinearLayer, ScoreScale, unit_of
from sbstats.mixed.ordinal import given_ratings
from sbstats.mixed.traits import Trait, TraitsLayer
from sbstats.models.base import NetworkModel, fittable, read_directed
from sbstats.models.rating import (
    RatingResults,
    read_correlated,
    read_prior_sd,
)
from sbstats.network.contents import NetworkData
from sbstats.network.ratings import Ratings
from sbstats.network.signs import number
from sbstats.numerics.pairs import pair_keys
from sbstats.numerics.solvers import TOLERANCE
from sbstats.report.remedies import Message, Option, Tool
from sbstats.results.drift import DriftResults
from sbstats.results.network_results import NetworkResults


class LinearRatingResults(RatingResults):
    """The fit of a `LinearRatingModel`. All is on the scale of the scores.

    The coefficients and their ``bse`` are those of lme4's ``lmer``, and their tests have
    Satterthwaite's degrees of freedom. By REML, −2 ``llf_marginal`` is the REML criterion.
    ``predict`` gives the mean by default. With several traits, ``status=`` names one, as
    ``"in[ex]"`` does.

    Examples
    --------
    >>> import sbstats as sb
    >>> rows = [(i, j, j + i / 2 + (i * j) % 3 / 4) for i in range(6) for j in range(6) if i != j]
    >>> res = sb.LinearRatingModel(rows).fit()
    >>> round(res.scale, 3), int(res.ranking("in").index[0])
    (0.02, 5)
    """

    @property
    def scale(self) -> float | pd.Series:  # type: ignore[override]
        """The variance of the noise: the square of the ``pair``'s sd. With traits, one for each."""
        fit = self._inner.mixed
        variances = [float(parts.variance[-1]) for parts in fit.variance_parts]
        if not isinstance(fit.layer, TraitsLayer):
            return variances[0]
        return pd.Series(variances, [trait.name for trait in fit.layer.traits], name="scale")


class DriftingLinearResults(DriftResults, LinearRatingResults):
    """The fit of a `LinearRatingModel` with drift."""


KIND = ModelKind(
    "linear_rating",
    "LinearRatingModel",
    "Linear Rating Model",
    LinearRatingResults,
    drifting=DriftingLinearResults,
)


class LinearRatingModel(NetworkModel):
    """A linear mixed model for scores, with a status for each rater and each rated node.

    ::

        score of j by i = Intercept + out_status_i + in_status_j + noise

    It is lme4's ``lmer(y ~ 1 + (1 | source) + (1 | target))``. Who rates whom is taken as given.
    `from_formula` adds covariates, random terms and further traits.

    Parameters
    ----------
    network : SignedNetwork
        Or an edge list, a matrix or a graph. An edge list's zeros are scores.
    prior_sd, directed, correlated, drift, complete
        As in `OrdinalRatingModel`.

    Examples
    --------
    >>> import sbstats as sb
    >>> rows = [(i, j, j + i / 2 + (i * j) % 3 / 4) for i in range(6) for j in range(6) if i != j]
    >>> sb.LinearRatingModel(rows).fit().params.index[-1]
    'Intercept'
    """

    _kind = KIND

    def __init__(
        self,
        network: object,
        *,
        prior_sd: object = None,
        directed: bool | None = None,
        correlated: bool = False,
        drift: bool | None = None,
        complete: bool = True,
    ) -> None:
        read = no_formula(network)
        super().__init__(
            _specification(read, None, prior_sd, directed, correlated, drift, complete)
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
        source: Hashable = "source",
        target: Hashable = "target",
        duplicates: str | None = None,
        time: Hashable | None = None,
        missing: str = "error",
        prior_sd: object = None,
        directed: bool | None = None,
        correlated: bool | None = None,
        drift: bool | None = None,
        complete: bool = True,
        accept: Iterable[str] = (),
        rng: Seed = 0,
        eval_env: object = 0,
        **kwargs: object,
    ) -> Self:
        """Add covariates and random terms, or fit several traits together.

        A formula is Python code. Do not run one from a source that you do not trust.

        Parameters
        ----------
        formula : str
            Such as ``"score ~ price + (1 + price | source) + (1 | team)"``. A left side such as
            ``"ex + ne"`` names several traits. Each gets all terms of the right side.
        correlated : bool, optional
            As in the constructor. With several traits it is the default if some pairs are rated in
            both directions.
        data, subset, drop_cols, nodes, dyads, source, target, duplicates, time, missing
            As in `OrdinalRatingModel.from_formula`.
        prior_sd, directed, drift, complete, accept, rng, eval_env, **kwargs
            Likewise.

        Examples
        --------
        >>> import numpy as np
        >>> import pandas as pd
        >>> import sbstats as sb
        >>> rng, (i, j) = np.random.default_rng(0), np.nonzero(1 - np.eye(15))
        >>> ex, ne = (sum(rng.normal(size=225)[k] for k in (i, j, 15 * i + j)) for _ in range(2))
        >>> rows = pd.DataFrame({"source": i, "target": j, "ex": ex, "ne": ne})
        >>> res = sb.LinearRatingModel.from_formula("ex + ne ~ 1", rows).fit()
        >>> res.correlations().index[-2:].tolist()
        ['pair[ne]:answer[ne]', 'pair[ex]:answer[ne]']
        """
        refuse_unused(drop_cols=drop_cols, **kwargs)
        read = read_formula(
            formula,
            data,
            callers_scope(eval_env),
            subset=subset,
            nodes=nodes,
            dyads=dyads,
            source=source,
            target=target,
            duplicates=duplicates,
            time=time,
            missing=missing,
            rng=rng,
            accept=accept,
            counts_rows=True,
            has_traits=True,
        )
        return cls._of(
            _specification(read, formula, prior_sd, directed, correlated, drift, complete)
        )

    def fit(  # type: ignore[override]
        self,
        start_params: object = None,
        reml: bool = True,
        *,
        maxiter: int | None = None,
        disp: bool = False,
        cov_type: str | None = None,
        tol: float = TOLERANCE,
        use_t: bool | None = None,
    ) -> NetworkResults:
        """Estimate the variances, the coefficients and the statuses.

        Parameters
        ----------
        start_params
            Unused.
        reml : bool
            Whether the variances maximise the restricted likelihood, or else the likelihood.
        cov_type : {"dyadic", "nonrobust"}, optional
            As in `OrdinalRatingModel.fit`. With ``complete=False`` the default is ``"nonrobust"``.
        use_t : bool, optional
            With False, tests and intervals use the normal law.
        maxiter, disp, tol
            As in `OrdinalRatingModel.fit`.
        """
        layer = self._inner.ratings
        assert isinstance(layer, LinearLayer)
        cov_type = cov_type or ("dyadic" if layer.settings.complete else "nonrobust")
        options = self._options(
            maxiter, check_choice("cov_type", cov_type, ("dyadic", "nonrobust")), tol
        )
        options = replace(options, reml=read_flag("reml", reml), disp=bool(disp))
        return self._fitted(options, use_t is None or bool(use_t))


def _specification(
    read: Formula,
    formula: str | None,
    prior_sd: object,
    directed: object,
    correlated: object,
    drift: object,
    complete: object,
) -> Specification:
    given = fittable(read.data)
    data, names = given.as_fitted(read_directed(directed)), read.written.outcomes if formula else []
    complete = read_flag("complete", complete)
    read = read.in_time(drift, complete, "drift takes one trait" * bool(names[1:]))
    rated = given_ratings(data, read.every_row)
    _check_scores(data, rated)
    if names[1:] and (read.drift or prior_sd is not None):
        option = Option("drift", True) if read.drift else Option("prior_sd")
        raise NotSupportedError(Message(option, " takes one trait. Fit each of them alone."))
    if correlated is None:
        back = pair_keys(len(data.nodes), rated.target, rated.source)
        correlated = bool(
            names[1:] and data.directed and np.isin(back, rated.keys(len(data.nodes))).any()
        )
    design = read.on_rows(
        rated,
        [rated.value.min(), rated.value.max()],
        directed=data.directed,
        correlated=read_correlated(correlated, data.directed),
        complete=complete,
    )
    scale = ScoreScale.of(rated.value, design)
    prior = read_prior_sd(prior_sd, data.directed, scale.unit)
    layer = LinearLayer(data, RatingSettings(prior, design, read.drift, complete), scale)
    if names[1:]:
        layer = TraitsLayer(layer, _traits(read, layer))
    outcome = " + ".join(names) or read.outcome
    return Specification(
        KIND, None, layer, given, signed_degrees(layer), formula, outcome, read.notes, read.is_frame
    )


def _check_scores(data: NetworkData, rated: Ratings) -> None:
    if rated.words is not None and any(number(str(x)) is None for x in rated.words.categories):
        text = (
            f"The ratings are words, such as {first_few(rated.words.categories, 3)}. Fit them with "
        )
        raise NetworkError(Message(text, Tool("OrdinalRatingModel"), "."))
    if data.from_matrix and (zeros := data.observed.count - len(data.ratings())):
        raise NetworkError(
            f"The matrix has {zeros:,} zeros, which may be scores or stand for none. If they are "
            "scores, give the data as an edge list. If not, leave those cells empty."
        )


def _traits(read: Formula, layer: LinearLayer) -> list[Trait]:
    (first, *others), rules = read.written.outcomes, layer.data.rules
    if rules and rules.mirror is not None:
        text = " turns one column round. With several traits, turn them yourself."
        raise OptionError(Message(Option("lower_is_better"), text))
    if layer.design and layer.design.sequential_terms:
        raise NotSupportedError(
            "reciprocity() and triads() count one trait. Fit each of them alone."
        )
    traits = [Trait(first, layer.latent_unit, layer.rated.value, read.data.selves)]
    for name in others:
        scores, selves = read.trait(name, layer.rated)
        traits.append(Trait(name, unit_of(scores, layer.design), scores, selves))
    if np.linalg.eigvalsh(np.corrcoef([np.asarray(x.scores) for x in traits]))[0] < 1e-8:
        raise NetworkError(
            f"One of the traits {first_few([first, *others])} follows from the others."
        )
    return traits
