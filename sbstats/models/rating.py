"""What the models with a rating layer share: their priors, and results that report them."""

from typing import Any

import numpy as np
import pandas as pd

from sbstats._options import check_level
from sbstats.errors import NotSupportedError, OptionError
from sbstats.layers.rating.diagnostics import variance_components
from sbstats.layers.rating.layer import FittedRating, RatingSettings
from sbstats.layers.rating.propagation.beliefs import MAX_GIVEN_SD
from sbstats.numerics.pairs import Array
from sbstats.report.remedies import Message, Tool
from sbstats.results.network_results import NetworkResults
from sbstats.results.resampling import marginal_llf


class RatingResults(NetworkResults):
    """A fit whose in- and out-statuses have priors."""

    @property
    def prior_sd(self) -> pd.Series:
        """The prior standard deviations of ``out_status`` and ``in_status``, or of ``status``."""
        index = list(self._inner.ranked.layer.parameters.roles)
        return pd.Series(self._inner.retvals["prior_sd"], index=index, name="prior_sd")

    @property
    def llf_marginal(self) -> float:
        """The log-likelihood with the statuses integrated over their priors, as ``clmm`` gives it.

        Compare rating models on this. `llf` is taken at the estimated statuses, and can fall when
        a term is added, because the statuses then shrink.
        """
        return marginal_llf(self._inner)

    def variance_components(self, alpha: float = 0.05) -> pd.DataFrame:
        """How much of a rating's variance is due to its sender, its receiver and the pair.

        This is the social relations model's split, on the log-odds scale and beyond any covariates.
        The pair's part is the logistic noise, with variance π²/3.

        Returns
        -------
        DataFrame
            Each part's standard deviation ``sd`` and its ``share`` of the variance, with intervals
            of level 1 − `alpha`. A standard deviation that was not estimated has none. Without
            directions, the row ``nodes`` stands for both ends.

        Examples
        --------
        >>> import sbstats as sb
        >>> net = sb.datasets.paper_design(n=60, kappa01=0.25, rng=0).network
        >>> sb.SignedHurdleModel(net, prior_sd=1).fit().variance_components()["share"].round(2)
        sender      0.19
        receiver    0.19
        pair        0.62
        Name: share, dtype: float64
        """
        return variance_components(self._inner.find(FittedRating).posterior, check_level(alpha))

    @property
    def covjac(self) -> Array:
        """Not available: without their priors the statuses are not identified."""
        raise NotSupportedError(
            "The statuses are identified by their priors, so the scores alone give no covariance. "
            "Use cov_params() or bootstrap()."
        )

    covjhj = covjac


def engine_for(prior_sd: tuple[float, float] | None) -> str:
    """Belief propagation, unless the priors are too wide for it to integrate."""
    return "mode" if prior_sd and max(prior_sd) > MAX_GIVEN_SD else "propagation"


def read_settings(prior_sd: Any, directed: bool, has_mode: bool = False) -> RatingSettings:
    """The prior standard deviations of senders and receivers, if they are given, and the engine.

    Only a model that `has_mode` to fall back on takes priors that are too wide to be integrated.
    """
    if prior_sd is None:
        return RatingSettings(engine_for(None))
    try:
        out_sd, in_sd = np.broadcast_to(np.asarray(prior_sd, dtype=float), 2)
    except (TypeError, ValueError):
        out_sd = in_sd = np.nan
    most = 100 if has_mode else MAX_GIVEN_SD
    if not (1e-6 <= out_sd <= most and 1e-6 <= in_sd <= most):
        text = f" must be one or two numbers in [1e-6, {most:g}], not {prior_sd!r}."
        raise OptionError(Message(Tool("prior_sd"), text))
    if not directed and out_sd != in_sd:
        raise OptionError(
            Message(
                "Without directions a node has one status, so ", Tool("prior_sd"), " is one number."
            )
        )
    given = float(out_sd), float(in_sd)
    return RatingSettings(engine_for(given), given)
