"""The ordinal model: the strength of ratings, given who rates whom."""

from collections.abc import Hashable, Iterable, Mapping
from typing import Any, Self

import numpy as np
import pandas as pd

from sbstats._options import Seed, read_flag
from sbstats._tables import as_pandas
from sbstats.errors import OptionError
from sbstats.fits.specification import ModelKind, Specification, signed_degrees
from sbstats.formula.arguments import callers_scope, refuse_unused
from sbstats.formula.bars import parsed
from sbstats.formula.reading import Formula, no_formula, read_formula
from sbstats.mixed.layer import RatingSettings
from sbstats.mixed.ordinal import LevelNames, OrdinalLayer, unrated_of_matrix
from sbstats.models.base import fittable, read_directed
from sbstats.models.rating import (
    PosteriorModel,
    RatingResults,
    read_correlated,
    read_prior_sd,
)
from sbstats.network.signs import number
from sbstats.report.remedies import Message, Option
from sbstats.results.drift import DriftResults


class OrdinalRatingResults(RatingResults):
    """The fit of an `OrdinalRatingModel`. Its ``nobs`` is the number of ratings.

    Intervals and tests for the statuses come from the posterior: their guarantees hold on average
    over nodes.

    Examples
    --------
    >>> import sbstats as sb
    >>> net = sb.datasets.paper_design(n=40, kappa01=0.25, rng=0).network
    >>> res = sb.OrdinalRatingModel(net, unrated=0).fit()
    >>> res.nobs, res.predict([(0, 1)]).columns.tolist()
    (1560, [-1, 0, 1])
    """

    @property
    def thresholds(self) -> pd.Series:
        """For each level k but the highest, the log-odds of at most k where the predictor is 0."""
        spec, layer = self._inner.spec, self._inner.mixed.layer
        assert isinstance(layer, OrdinalLayer)
        label = dict(zip(spec.outcomes.values, spec.outcomes.labels, strict=True))
        index = pd.Index([label[value] for value in layer.levels[:-1]], name="level")
        return pd.Series(self._inner.values[spec.cut_points], index, name="threshold")


class DriftingOrdinalResults(DriftResults, OrdinalRatingResults):
    """The fit of an `OrdinalRatingModel` with drift."""


KIND = ModelKind(
    "ordinal_rating",
    "OrdinalRatingModel",
    "Ordinal Rating Model",
    OrdinalRatingResults,
    drifting=DriftingOrdinalResults,
)


class OrdinalRatingModel(PosteriorModel):
    """An ordered logit for ratings on a scale, with a status for each rater and each rated node.

    ::

        logit P(rating of j by i ≤ k) = threshold_k − (out_status_i + in_status_j)

    The statuses have normal priors with mean 0, and are estimated by their posterior means. Who
    rates whom is taken as given. `from_formula` adds covariates.

    Parameters
    ----------
    network : SignedNetwork
        Or an edge list, a matrix or a graph. An edge list's zeros are ratings; a matrix's are not.
    levels : list, optional
        The scale from its lowest level up: numbers, or words, which count 1, 2, ... By default the
        values that occur, or the categories of an ordered column.
    unrated : number or level, optional
        With 0, every observed pair without a rating is rated 0. Any other level serves too.
    prior_sd : float or (float, float), optional
        The prior standard deviation of the out- and of the in-statuses. By default both are
        estimated from the data.
    directed : bool, optional
        With False, each tie is one observation, and each node has one status. By default the
        model is directed if the network is.
    correlated : bool
        Whether to estimate the correlation of a node's two statuses, and of a pair's two ratings.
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
    >>> words = ["poor", "fair", "good"]
    >>> rows = [(i, j, words[(i % 2 + j) // 3]) for i in range(6) for j in range(6) if i != j]
    >>> res = sb.OrdinalRatingModel(rows, levels=words, prior_sd=1).fit()
    >>> res.nobs, res.thresholds.index.tolist()
    (30, ['poor', 'fair'])
    """

    _kind = KIND

    def __init__(
        self,
        network: object,
        *,
        levels: Iterable[Hashable] | None = None,
        unrated: Hashable | None = None,
        prior_sd: object = None,
        directed: bool | None = None,
        correlated: bool = False,
        drift: bool | None = None,
        complete: bool = True,
    ) -> None:
        network = as_pandas(network)
        levels = LevelNames.read(
            _or_categories(levels, network, ("sign", "rating")), unrated
        ).labels
        read = no_formula(network, levels)
        super().__init__(
            _specification(
                read, None, levels, unrated, prior_sd, directed, correlated, drift, complete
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
        source: Hashable = "source",
        target: Hashable = "target",
        duplicates: str | None = None,
        time: Hashable | None = None,
        missing: str = "error",
        levels: Iterable[Hashable] | None = None,
        unrated: Hashable | None = None,
        prior_sd: object = None,
        directed: bool | None = None,
        correlated: bool = False,
        drift: bool | None = None,
        complete: bool = True,
        accept: Iterable[str] = (),
        rng: Seed = 0,
        eval_env: object = 0,
        **kwargs: object,
    ) -> Self:
        """Add covariates: the predictor becomes out_status_i + in_status_j + z_ij'γ.

        A formula is Python code. Do not run one from a source that you do not trust.

        Parameters
        ----------
        formula : str
            Such as ``"rating ~ same(team) + receiver(age) + price"``, where ``price`` is a column
            of the edge list. The left side names the ratings. The statuses are what the terms
            leave unexplained. A term such as ``(1 | team)`` gives each team a random effect.
        data, subset, drop_cols, nodes, dyads, missing, eval_env, **kwargs
            As in `SignedBetaModel.from_formula`.
        source, target, duplicates, time, accept, rng
            As in `SignedHurdleModel.from_formula`.
        levels, unrated, prior_sd, directed, correlated, drift
            As in the constructor.
        complete : bool
            Whether to add the terms that the design calls for: a random term for each cell within
            which a covariate is constant, such as a class, and the main effects of ``same()`` and
            ``absdiff()``. With False, the formula is fitted as written.

        Examples
        --------
        >>> import sbstats as sb
        >>> net = sb.datasets.paper_design(n=40, kappa01=0.25, rng=0).network
        >>> res = sb.OrdinalRatingModel.from_formula("rating ~ reciprocity()", net, unrated=0).fit()
        >>> res.params.index[-3:].tolist()
        ['reciprocity[positive]', 'reciprocity[negative]', 'reciprocity[neutral]']
        """
        refuse_unused(drop_cols=drop_cols, **kwargs)
        scope, data = callers_scope(eval_env), as_pandas(data)
        outcome = parsed(formula).outcomes[0]
        levels = LevelNames.read(_or_categories(levels, data, (outcome,)), None).labels
        options: dict[str, Any] = {"source": source, "target": target, "time": time, "rng": rng}
        options |= {
            "duplicates": duplicates,
            "missing": missing,
            "levels": levels,
            "subset": subset,
            "accept": accept,
            "counts_rows": True,
        }
        read = read_formula(formula, data, scope, nodes=nodes, dyads=dyads, **options)
        return cls._of(
            _specification(
                read, formula, levels, unrated, prior_sd, directed, correlated, drift, complete
            )
        )


def _specification(
    read: Formula,
    formula: str | None,
    levels: object,
    unrated: object,
    prior_sd: object,
    directed: object,
    correlated: object,
    drift: object,
    complete: object,
) -> Specification:
    given, complete = fittable(read.data), read_flag("complete", complete)
    unrated = unrated_of_matrix(given) if unrated is None else unrated
    read = read.in_time(drift, complete, "unrated pairs have no time" * (unrated is not None))
    scale = LevelNames.read(levels, unrated).or_those_of(given, unrated)
    if (
        scale.are_words
        and given.rules
        and given.rules.mirror is not None
        and scale.labels != given.levels
    ):
        text = "Words in levels run from the worst to the best, so read the data without "
        raise OptionError(Message(text, Option("lower_is_better"), "."))
    data = scale.numbered(given).as_fitted(read_directed(directed))
    prior_sd, rated = (
        read_prior_sd(prior_sd, data.directed),
        scale.observations(data, read.every_row),
    )
    design = read.on_rows(
        rated,
        list(scale.values.values()) or np.unique(rated.value).tolist(),
        directed=data.directed,
        zero_is_neutral=scale.unrated == 0,
        correlated=read_correlated(correlated, data.directed),
        complete=complete,
    )
    layer = OrdinalLayer(
        data, scale, RatingSettings(prior_sd, design, read.drift, complete), rated=rated
    )
    about = formula, read.outcome, read.notes, read.is_frame
    return Specification(KIND, None, layer, given, signed_degrees(layer), *about)


def _or_categories(levels: object, data: object, names: Iterable[Hashable]) -> Any:
    """`levels`, or else the categories of the ratings' column if they have an order."""
    if levels is None and isinstance(data, pd.DataFrame):
        dtype = next((data.dtypes[name] for name in names if name in data), None)
        if isinstance(dtype, pd.CategoricalDtype) and dtype.ordered:
            if dtype.categories.dtype.kind in "iuf":
                return dtype.categories
            words = list(map(str, dtype.categories))
            # pandas sorts text by the alphabet, in which "10" comes before "3".
            is_sorted_text = words == sorted(words) and None not in map(number, words)
            return sorted(words, key=lambda x: number(x) or 0) if is_sorted_text else words
    return levels
