"""What the models with a rating layer share: their priors, and results that report them."""

import re
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy import stats

from sbstats._options import check_choice, check_level, read_flag
from sbstats.errors import NotSupportedError, OptionError
from sbstats.inference import raters as of_raters
from sbstats.mixed.fitted import FittedRating
from sbstats.mixed.propagation.beliefs import MAX_GIVEN_SD
from sbstats.models.base import NetworkModel
from sbstats.numerics.pairs import Array
from sbstats.numerics.solvers import TOLERANCE
from sbstats.report.remedies import Message, Option, Tool
from sbstats.results.network_results import NetworkResults
from sbstats.results.resampling import marginal_llf

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class PosteriorModel(NetworkModel):
    """A model in which all statuses have priors."""

    def fit(  # type: ignore[override]
        self,
        start_params: object = None,
        method: str = "auto",
        maxiter: int | None = None,
        full_output: bool = True,
        disp: bool = False,
        *,
        cov_type: str | None = None,
        tol: float = TOLERANCE,
        use_t: bool | None = None,
        skip_hessian: bool = False,
        **optimizer: object,
    ) -> NetworkResults:
        """Find the posterior.

        Parameters
        ----------
        start_params, full_output, skip_hessian
            Unused.
        method : str
            The model has one estimator, called ``"posterior"``.
        cov_type : {"dyadic", "posterior", "nonrobust"}, optional
            By default the coefficients' errors allow the two ratings of a pair to depend on each
            other. The last two are the same, and take those ratings as independent.
        maxiter : int, optional
            The most sweeps over the ratings.
        disp, use_t
            As in `SignedBetaModel.fit`.
        tol : float
            How near their limit the sweeps must come, in log-odds. Below 0.01 it gains nothing.
        **optimizer
            Refused: the model uses none of statsmodels' optimisers.
        """
        for name, value, default in (("method", method, "auto"), ("cov_type", cov_type, "dyadic")):
            if value not in (None, default, "posterior", "nonrobust"):
                text = (
                    " does not apply: this model has one posterior, which it finds without an "
                    "optimiser. Leave it out, and write fit()."
                )
                raise OptionError(Message(Option(name, value), text))
        for keyword in optimizer:
            raise TypeError(f"fit() got an unexpected keyword argument {keyword!r}")
        wanted = "nonrobust" if cov_type == "posterior" else cov_type
        return super().fit(
            start_params, maxiter=maxiter, disp=disp, cov_type=wanted, tol=tol, use_t=use_t
        )


class PriorResults(NetworkResults):
    """A fit whose in- and out-statuses have priors."""

    @property
    def llf_marginal(self) -> float:
        """The log-likelihood with the statuses integrated over their priors, as ``clmm`` gives it.

        Compare rating models on this. `llf` is taken at the estimated statuses, and can fall when
        a term is added, because the statuses then shrink.
        """
        return marginal_llf(self._inner)

    def reliability(self, status: str = "in") -> float:
        """The share of the statuses' variance that the data reveal, over the nodes that have any.

        It is the squared correlation that the estimates are expected to have with the truth. Where
        pairs are rated several times, as on several items, ``"pair"`` gives the reliability of the
        lasting effects of the pairs, by Spearman and Brown's formula.

        Examples
        --------
        >>> import sbstats as sb
        >>> net = sb.datasets.paper_design(n=40, kappa01=0.25, rng=0).network
        >>> 0 < sb.OrdinalRatingModel(net, unrated=0).fit().reliability("in") < 1
        True
        """
        self._inner.spec.require_data()
        fit, spec = self._inner.ranked, self._inner.spec
        if status == "pair" and isinstance(fit, FittedRating):
            return of_raters.reliability_of_pairs(self._inner)
        own = [*spec.statuses, *fit.layer.parameters.roles]
        block = spec.block_of(check_choice("status", status, own))
        return float(fit.learnt(block)[fit.has_data(block)].mean())

    @property
    def covjac(self) -> Array:
        """Not available: without their priors the statuses are not identified."""
        raise NotSupportedError(
            "The statuses are identified by their priors, so the scores alone give no covariance. "
            "Use cov_params() or bootstrap()."
        )

    covjhj = covjac


class RatingResults(PriorResults):
    """A fit with a rating layer."""

    @property
    def prior_sd(self) -> pd.Series:
        """The prior standard deviations of ``out_status`` and ``in_status``, or of ``status``."""
        index = list(self._inner.ranked.layer.parameters.roles)
        return pd.Series(self._inner.retvals["prior_sd"], index=index, name="prior_sd")

    def variance_components(self, alpha: float = 0.05) -> pd.DataFrame:
        """How much of a rating's variance is due to its sender, its receiver and the pair.

        This is the social relations model's split, on the scale of the predictor and beyond any
        covariates. The pair's part is the noise, whose variance is π²/3 in log-odds. Each term with
        a bar has a row too, and each slope one such as ``x | target``. What a pair's two ratings
        share in a correlated fit is in the row ``source:target`` if there is one, and otherwise in
        the pair's. With drift, the statuses' rows are those at a first rating, and further ones
        hold what drift adds by a typical rating.

        Returns
        -------
        DataFrame
            Each part's standard deviation ``sd`` and its ``share`` of the variance, with intervals
            of level 1 − `alpha`. A standard deviation that was not estimated has none. With a term
            for whole groups, ``within`` is the share without it, as TripleR reports it. Without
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
        return self._inner.mixed.components(check_level(alpha))

    def correlations(self, alpha: float = 0.05) -> pd.DataFrame:
        """Those of the random effects: the two reciprocities, and those of slopes and of traits.

        With ``correlated=True``, ``generalised`` is the correlation of a node's out- and in-status.
        ``dyadic`` is that of the two ratings of a pair, beyond the statuses, the covariates and any
        groups. ``x | target`` is that of a slope with its intercept. With several traits the rows
        are such as ``in[ex]:in[ne]``, ``pair[ex]:pair[ne]`` and ``pair[ex]:answer[ne]``.

        Returns
        -------
        DataFrame
            ``estimate``, ``se``, and an interval of level 1 − `alpha`.

        Examples
        --------
        >>> import sbstats as sb
        >>> net = sb.datasets.paper_design(n=40, kappa01=0.25, rng=0).network
        >>> res = sb.OrdinalRatingModel(net, unrated=0, correlated=True).fit()
        >>> res.correlations().index.tolist()
        ['generalised', 'dyadic']
        """
        if not len(table := self._inner.mixed.correlations(check_level(alpha))):
            text = "This fit takes both correlations as 0. To estimate them, pass "
            raise NotSupportedError(Message(text, Option("correlated", True), "."))
        return table

    def self_correlations(self, alpha: float = 0.05) -> pd.DataFrame:
        """How the self-ratings go with the estimated statuses, within groups, as in TripleR.

        ``assumed similarity`` is their correlation with how each node rates others, and
        ``self-other agreement`` that with how it is rated. Neither is corrected for the errors of
        the statuses.

        Returns
        -------
        DataFrame
            ``estimate``, and an interval of level 1 − `alpha`.
        """
        return of_raters.self_correlations(self._inner, check_level(alpha))

    def agreement(self, raters: float | None = None, *, alpha: float = 0.05) -> pd.DataFrame:
        """The intraclass correlations: how far different raters agree on the same node.

        They measure absolute agreement, so a rater's leniency counts as disagreement. With no
        further terms they are Shrout and Fleiss's ICC(2, 1) and ICC(2, k). What whole groups share
        is left out. For ordinal ratings and signs they hold on the log-odds scale.

        Parameters
        ----------
        raters : number, optional
            The number of raters whose mean is meant. By default the harmonic mean over rated nodes.
        alpha : float
            The intervals have the level 1 − `alpha`.

        Returns
        -------
        DataFrame
            The rows ``single`` and ``mean``, with ``estimate``, ``ci_low`` and ``ci_high``.

        Examples
        --------
        >>> import sbstats as sb
        >>> rows = [(i, j, j + i / 2 + (i * j) % 3) for i in range(6) for j in range(6) if i != j]
        >>> sb.LinearRatingModel(rows).fit().agreement()["estimate"].round(2).to_dict()
        {'single': 0.7, 'mean': 0.92}
        """
        return of_raters.agreement(self._inner, raters, check_level(alpha))

    def raters(self, alpha: float = 0.05) -> pd.DataFrame:
        """Each rater's leniency, discrimination and noise. None of it changes the fit.

        Returns
        -------
        DataFrame
            ``ratings``; ``leniency``, the out-status less its mean; ``discrimination``, the slope
            of her ratings on what the others say of the same nodes, which is 1 for a typical rater,
            0 for a careless one and negative for a reversed one; and ``noise``, the standard
            deviation about that line. Each has a standard error. A rater is ``marked`` if her
            discrimination is below 1, with Bonferroni's level `alpha` over all raters, and is not
            clearly above 0. The last two measures need ratings of three nodes.
        """
        return of_raters.raters(self._inner, check_level(alpha))

    def plot_raters(self, *, alpha: float = 0.05, ax: "Axes | None" = None) -> "Figure":
        """Draw `raters`: of up to 60, those with the lowest discrimination first."""
        from sbstats.plots.raters import plot_raters

        return plot_raters(self.raters(alpha), alpha=alpha, ax=ax)

    def _plot_top(self, ranking: pd.DataFrame, status: str, ax: "Axes | None") -> "Figure":
        """A judge's counts of high and low ratings say nothing that her leniency does not."""
        from sbstats.plots.raters import plot_raters

        spec = self._inner.spec
        if not spec.outcomes.are_ratings or spec.block_of(status) != "out_status":
            return super()._plot_top(ranking, status, ax)
        table = self.raters()
        return plot_raters(table[table.index.isin(ranking.index)], alpha=0.05, ax=ax)

    def effects(self, term: str, alpha: float = 0.05) -> pd.DataFrame:
        """The effect of each level of a term such as ``(1 | team)``, on the predictor's scale.

        Parameters
        ----------
        term : str
            As written after the bar. ``school/class`` stands for ``school`` and ``school:class``.
            Slopes are ``x | team``, and one trait's effects ``team[ex]``.
        alpha : float
            The intervals have the level 1 − `alpha`, on average over the levels.

        Examples
        --------
        >>> import sbstats as sb
        >>> rows = sb.datasets.paper_design(n=40, kappa01=0.25, rng=0).network.to_frame()
        >>> rows["day"] = rows.index % 5
        >>> res = sb.OrdinalRatingModel.from_formula("sign ~ (1 | day)", rows).fit()
        >>> res.effects("day").columns.tolist()
        ['estimate', 'se', 'ci_low', 'ci_high']
        """
        fit = self._inner.mixed
        terms = {x.name: x.levels for x in fit.layer.parameters.blocks if x.levels}
        if not terms:
            raise NotSupportedError(
                "This fit has no effects. Give its formula a term such as (1 | team)."
            )
        name = re.sub(r"\s*\|\s*", " | ", re.sub(r"\s*[:/]\s*", ":", str(term)))
        name = check_choice("term", str(term) if term in terms else name, terms)
        places = fit.layer.parameters.block(name)
        estimate, se = fit.values[places], np.sqrt(fit.covariance.diagonal()[places])
        margin = stats.norm.isf(check_level(alpha) / 2) * se
        columns = {
            "estimate": estimate,
            "se": se,
            "ci_low": estimate - margin,
            "ci_high": estimate + margin,
        }
        table = pd.DataFrame(columns, terms[name]())
        # Every node has a slope in both roles, but only its prior in a role that it never had.
        ends = [x.parts[0].kind for x in fit.layer.groupings if x.is_of_nodes and x.name == name]
        role = {"source": "out_status", "target": "in_status"}
        return table[fit.has_data(role[ends[0]])] if ends else table


def read_correlated(correlated: object, directed: bool) -> bool:
    """Check the argument of that name."""
    if read_flag("correlated", correlated) and not directed:
        text = " needs directions: without them a node has one status, and a pair one rating."
        raise OptionError(Message(Option("correlated", True), text))
    return bool(correlated)


def read_prior_sd(
    prior_sd: object, directed: bool, unit: float = 1.0
) -> tuple[float, float] | None:
    """The prior standard deviations of senders and receivers, if they are given."""
    if prior_sd is None:
        return None
    try:
        out_sd, in_sd = np.broadcast_to(np.asarray(prior_sd, dtype=float), 2)
    except (TypeError, ValueError):
        out_sd = in_sd = np.nan
    least, most = 1e-6 * unit, MAX_GIVEN_SD * unit
    if not (least <= out_sd <= most and least <= in_sd <= most):
        text = f" must be one or two numbers in [{least:.3g}, {most:.3g}], not {prior_sd!r}."
        raise OptionError(Message(Tool("prior_sd"), text))
    if not directed and out_sd != in_sd:
        text = "Without directions a node has one status, so "
        raise OptionError(Message(text, Tool("prior_sd"), " is one number."))
    return float(out_sd), float(in_sd)
