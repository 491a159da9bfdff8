"""The members that statsmodels' ``LogitResults`` and ``OrderedResults`` add to those of any fit."""

from typing import NoReturn

import numpy as np
import pandas as pd

from sbstats._options import check_choice
from sbstats.errors import NotSupportedError
from sbstats.fits.fit import Fit
from sbstats.results import outcomes
from sbstats.results.margins import MarginalEffects, marginal_effects


class DiscreteMembers:
    """A part of `NetworkResults`. Residuals are Series, indexed by pair.

    In the hurdle model, `fittedvalues`, the residuals and `pred_table` are those of the signs of
    the edges. Where only two signs can occur they count as 0 and 1, as in ``Logit``.
    """

    _inner: Fit
    hasconst = False

    def _fitted(self, what: str) -> outcomes.Fitted:
        return outcomes.Fitted(self._inner.by_layer[-1], what)

    # The null model

    @property
    def llnull(self) -> float:
        """The log-likelihood of the null model, which has no statuses and no covariates.

        In it, each outcome's chance is its share of the observations.
        """
        return outcomes.null_llf(self._inner)

    @property
    def llr(self) -> float:
        """Twice the gain over `llnull`: of ``llf``, or with priors of ``llf_marginal``."""
        return outcomes.null_ratio(self._inner)

    @property
    def llr_pvalue(self) -> float:
        """The p-value of `llr`, for statuses and covariates together.

        To test the covariates alone, use `compare_lr_test` or `wald_test_terms`.
        """
        return outcomes.null_pvalue(self._inner)

    @property
    def prsquared(self) -> float:
        """McFadden's pseudo-R², 1 − ``llf`` / `llnull`. It counts what the statuses explain."""
        if self._inner.spec.outcomes.are_scores:
            _refuse("prsquared", "depends on the unit of the scores", "variance_components()")
        return 1 - self._inner.llf / self.llnull

    def info_criteria(self, crit: str, dk_params: float = 0) -> float:
        """``"aic"`` or ``"bic"``, with `dk_params` more parameters."""
        fit = self._inner
        if str(crit).lower() in ("tic", "gbic"):
            _refuse(
                crit, "takes the pairs as a sample of independent rows", "aic or cross_validate"
            )
        is_aic = check_choice("crit", str(crit).lower(), ("aic", "bic")) == "aic"
        return float((2 if is_aic else np.log(fit.spec.nobs)) * (fit.df + dk_params) - 2 * fit.llf)

    # Each observation

    @property
    def fittedvalues(self) -> pd.Series:
        """The linear predictor of each observation, as in ``Logit``; for chances use `predict`.

        In the hurdle model this, the residuals and `pred_table` are of the edges' signs.
        """
        fitted = self._fitted("fittedvalues")
        return fitted.series(fitted.linear, "fittedvalues")

    @property
    def resid_response(self) -> pd.Series:
        """Each observation minus its expected value. Two signs count as 0 and 1."""
        return self._fitted("resid").residuals("response")

    resid = resid_response

    @property
    def resid_pearson(self) -> pd.Series:
        """`resid_response` over the observation's standard deviation."""
        return self._fitted("resid_pearson").residuals("pearson")

    @property
    def resid_dev(self) -> pd.Series:
        """The root of minus twice the log of each observation's chance, signed as `resid` is."""
        return self._fitted("resid_dev").residuals("dev")

    @property
    def resid_prob(self) -> pd.Series:
        """The chance of an outcome below the observed one, less that of one above it."""
        return self._fitted("resid_prob").residuals("prob")

    @property
    def resid_generalized(self) -> pd.Series:
        """The derivative of each observation's log-likelihood in its linear predictor."""
        return self._fitted("resid_generalized").residuals("generalized")

    def pred_table(self, threshold: float | None = None) -> pd.DataFrame:
        """The observed outcomes, in rows, against the likeliest ones.

        With two outcomes, the higher is predicted where its chance exceeds `threshold` (0.5). The
        table has totals, as ``OrderedModel``'s, unless it is one of two signs, as ``Logit``'s.
        """
        return self._fitted("pred_table").table(threshold)

    def get_margeff(
        self,
        at: str = "overall",
        method: str = "dydx",
        atexog: object = None,
        dummy: bool = False,
        count: bool = False,
    ) -> MarginalEffects:
        """What each covariate does to the chance of each outcome, averaged over the observations.

        In the hurdle model it is the effect on the chance that an edge is positive, and for the
        terms of ``edge_formula`` on the chance of an edge. As in statsmodels, each column is moved
        alone, even if others are made from it. `means` moves a variable in all its terms.

        Parameters
        ----------
        at : {"overall", "mean", "median", "zero", "all"}
            Where the covariates are held. Each observation keeps its own statuses. ``"all"`` does
            not average, and gives no standard errors.
        method : {"dydx", "eyex", "dyex", "eydx"}
            A slope, or an elasticity.
        atexog : dict, optional
            Values at which to hold some covariates: by name, or by position among the
            intercept, if there is one, and the terms.
        dummy, count : bool
            Take a step from 0 to 1 for binary covariates, and a step of 1 for counts.

        Returns
        -------
        MarginalEffects
            It has ``margeff``, ``margeff_se``, ``pvalues``, ``conf_int()``, ``summary_frame()`` and
            ``summary()``. With ratings or three signs, ``margeff`` has a column for each.

        Examples
        --------
        >>> import sbstats as sb
        >>> net = sb.datasets.paper_design(n=40, kappa01=0.25, rng=0).network
        >>> res = sb.OrdinalRatingModel.from_formula("rating ~ reciprocity()", net, unrated=0).fit()
        >>> res.get_margeff(dummy=True).margeff.shape
        (3, 3)
        """
        return marginal_effects(self._inner, at, method, atexog, bool(dummy), bool(count))

    @property
    def cov_kwds(self) -> dict[str, str]:
        """A ``description`` of the covariance."""
        return {"description": f"Standard errors are from cov_type {self._inner.cov_type!r}."}

    # What has no meaning for a network

    def get_distribution(self, *args: object, **kwargs: object) -> NoReturn:
        """Not available: use `predict` for the chances, and `simulate` for draws."""
        why = "would draw each pair alone, but pairs share their statuses"
        _refuse("get_distribution", why, "predict() for the chances, and simulate() for draws")

    def get_influence(self) -> NoReturn:
        """Not available: use `node_residuals`."""
        why = "leaves out one row at a time, but a node is what has influence here"
        _refuse("get_influence", why, "node_residuals(), or fit again on network.drop(nodes)")

    @property
    def im_ratio(self) -> NoReturn:
        """Not available: use `gof`."""
        _refuse("im_ratio", "needs many rows for each parameter, and a status has few", "gof()")

    def score_test(self, *args: object, **kwargs: object) -> NoReturn:
        """Not available: use `compare_lr_test`."""
        why = "takes further columns of exog, but covariates here come from a formula"
        _refuse("score_test", why, "compare_lr_test() on a fit with the term")

    def set_null_options(self, *args: object, **kwargs: object) -> NoReturn:
        """Not available: the null model needs no optimiser."""
        why = "steers the fit of the null model, which here has a closed form"
        _refuse("set_null_options", why, "compare_lr_test() for another null model")


def _refuse(member: str, why: str, instead: str) -> NoReturn:
    raise NotSupportedError(f"{member} has no meaning here: it {why}. Use {instead}.")
