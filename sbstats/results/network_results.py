"""The results of any model: statsmodels' methods and our own, over the record of the fit."""

import copy
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd
from statsmodels.base.model import GenericLikelihoodModelResults
from statsmodels.iolib.summary import Summary
from statsmodels.iolib.summary2 import Summary as FullSummary
from statsmodels.stats.contrast import ContrastResults, MultiCompResult, WaldTestResults

from sbstats._facade import Facade, inner, with_inner
from sbstats._options import Seed, check_choice, check_count, check_level, generator
from sbstats._running import one_thread
from sbstats.errors import NotSupportedError, OptionError
from sbstats.fits.fit import Fit
from sbstats.inference import cells, ranks, wald
from sbstats.inference.comparison import Comparison, compare
from sbstats.inference.estimates import NodeEstimates
from sbstats.inference.gof.report import GoodnessOfFit, goodness_of_fit, node_residuals
from sbstats.inference.groups import compare_groups, factor_tests, pairwise_tests
from sbstats.inference.means import Means
from sbstats.inference.wald import LinearHypotheses
from sbstats.network.signed import SignedNetwork
from sbstats.network.subnetworks import groups_of
from sbstats.numerics.pairs import Array
from sbstats.report.remedies import Message, Option
from sbstats.results import prediction, resampling
from sbstats.results.discrete import DiscreteMembers
from sbstats.results.summary import full_summary, law_of_params, summarise
from sbstats.stored import archive

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class NetworkResults(DiscreteMembers, GenericLikelihoodModelResults, Facade[Fit]):
    """A fitted model: statsmodels' ``GenericLikelihoodModelResults``, for a network.

    ``status`` is ``"in"`` or ``"out"`` throughout, and ``alpha`` a significance level.

    Attributes
    ----------
    method : str
        The estimator that was used, never ``"auto"``.
    cov_type : str
        The covariance that was used.
    nobs : int
        The number of observed pairs.
    df_model : float
        The effective number of estimated parameters, those of κ or of the priors included.
    mle_retvals : dict
        ``converged``, ``iterations``, and the ``residual`` of the equations in standard errors.

    Examples
    --------
    >>> import sbstats as sb
    >>> res = sb.SignedBetaModel(sb.datasets.paper_design(n=60, rng=0).network).fit()
    >>> res.method, res.nobs
    ('onestep', 3540)
    """

    exog = None
    scale = 1.0
    k_constant = 0
    _use_t = False

    def __init__(self, model: Any, fit: Fit) -> None:
        self.model, self._inner = model, fit
        self.method, self.cov_type = fit.method, fit.cov_type
        self.nobs, self.df_model, self.df_resid = fit.spec.nobs, fit.df, fit.spec.nobs - fit.df
        self.mle_retvals = fit.retvals
        self.mle_settings = {"optimizer": fit.options.method, "tol": fit.options.tol}
        self._cache: dict[str, Any] = {}
        self._hypotheses = LinearHypotheses(fit)

    def _estimates(
        self, status: str, by: object = None, adjusted: bool = False, which: str = "status"
    ) -> NodeEstimates:
        typical = check_choice("which", which, ("status", "sign", "mean")) != "status"
        estimates, by = self._hypotheses.estimates(status), groups_of(self._inner.spec.data, by)
        if typical and not estimates.caveat:
            raise NotSupportedError(Message(Option("which", which), " needs statuses with priors."))
        return estimates.as_ranked(by, adjusted=adjusted, typical=typical)

    def _labelled(self, values: Array) -> pd.Series:
        parameters = self._inner.parameters
        return pd.Series(values[parameters.free], index=parameters.names)

    def _statuses(self, status: str) -> pd.Series:
        """One value per node, which is NaN where the node has no such status."""
        fit, block = self._inner, self._inner.spec.block_of(status)
        positions = fit.parameters.block(block)
        values = np.where(fit.parameters.part[positions] < 0, np.nan, fit.values[positions])
        return pd.Series(values, fit.parameters.nodes, name=block)

    def _t_df(self, use_t: bool | None = None) -> float | None:
        """The degrees of freedom of Student's law, or None for the normal one."""
        return self.df_resid if (self.use_t if use_t is None else use_t) else None

    # Estimates

    @cached_property
    def params(self) -> pd.Series:
        """The free parameters: ``out_status[A]``, ..., ``in_status[A]``, ..., then any others."""
        return self._labelled(self._inner.values)

    @property
    def out_status(self) -> pd.Series:
        """The out-status of every node, the paper's α. It is NaN for a node that could not send."""
        return self._statuses("out")

    @property
    def in_status(self) -> pd.Series:
        """The in-status of every node, the paper's β. The reference is included."""
        return self._statuses("in")

    @cached_property
    def bse(self) -> pd.Series:
        """The standard errors of `params`. Those of statuses include the reference's error."""
        return (
            self._labelled(self._inner.parameters.pinned_variances(self._inner.covariance)) ** 0.5
        )

    @property
    def tvalues(self) -> pd.Series:
        """`params` over `bse`."""
        return self.params / self.bse

    @property
    def _law(self) -> Any:
        return law_of_params(self._inner, self.use_t)

    @property
    def pvalues(self) -> pd.Series:
        """The two-sided p-values of `tvalues`."""
        return pd.Series(2 * self._law.sf(self.tvalues.abs()), index=self._inner.parameters.names)

    def conf_int(self, alpha: float = 0.05, cols: object = None) -> pd.DataFrame:
        """Wald intervals for `params`, or for those that `cols` gives by name or position."""
        margin = self._law.isf(check_level(alpha) / 2) * self.bse
        frame = pd.DataFrame({0: self.params - margin, 1: self.params + margin})
        return frame if cols is None else frame.iloc[self._hypotheses.columns(cols)]

    def cov_params(
        self,
        r_matrix: object = None,
        column: object = None,
        scale: float | None = None,
        cov_p: object = None,
        other: object = None,
    ) -> Any:
        """The covariance of `params`, of the params in `column`, or of the contrasts `r_matrix`.

        The arguments are statsmodels'; `column` also takes names. At most 5,000 rows are built.
        """
        return self._hypotheses.cov_params(r_matrix, column, scale, cov_p, other)

    @property
    def normalized_cov_params(self) -> pd.DataFrame:
        """`cov_params`, since the scale is 1."""
        return self.cov_params()

    @property
    def endog(self) -> Array:
        """The outcome of every observed pair, for up to 2,500 nodes."""
        return self.model.endog

    @property
    def llf(self) -> float:
        """The log-likelihood at the estimate, without any penalty or prior."""
        return self._inner.llf

    @property
    def converged(self) -> bool:
        """Whether every solver converged, and a one-step estimate has settled."""
        return self._inner.converged

    def initialize(self, model: object, params: object, **kwargs: object) -> None:
        """Not available: new parameters would not go with the covariance."""
        raise NotSupportedError("Results cannot be given other params; fit the model again.")

    def get_nlfun(self, fun: Callable[..., Any]) -> None:
        """Not available, as in statsmodels."""
        raise NotSupportedError(
            "get_nlfun is not implemented. Use t_test with the function's gradient, or bootstrap."
        )

    # Tests

    def t_test(
        self, r_matrix: Any, cov_p: Any = None, use_t: bool | None = None
    ) -> ContrastResults:
        """Test each of some linear constraints, as in statsmodels.

        Parameters
        ----------
        r_matrix : str, list of str, array, sparse matrix or (R, q)
            Such as ``"in_status[A] = in_status[B]"``. The reference can be named like any other
            node. A matrix has a column for each of ``params``.
        cov_p : array, optional
            A covariance of ``params`` to use instead of the fit's.
        use_t : bool, optional
            Use Student's law instead of the normal one.

        Examples
        --------
        >>> import sbstats as sb
        >>> res = sb.SignedBetaModel(sb.datasets.paper_design(n=60, rng=0).network).fit()
        >>> round(float(res.t_test("in_status[0] = in_status[1]").pvalue), 2)
        0.06
        """
        use_t = self.use_t if use_t is None else use_t
        return self._hypotheses.t_test(r_matrix, cov_p, use_t)

    def wald_test(
        self,
        r_matrix: object,
        cov_p: object = None,
        invcov: object = None,
        use_f: bool | None = None,
        df_constraints: int | None = None,
        scalar: bool = True,
    ) -> ContrastResults:
        """Test up to 5,000 linear constraints jointly, as in statsmodels.

        `r_matrix` is as in `t_test`. The statistic is always a scalar.

        Examples
        --------
        >>> import sbstats as sb
        >>> res = sb.SignedBetaModel(sb.datasets.paper_design(n=60, rng=0).network).fit()
        >>> int(res.wald_test("in_status[0] = in_status[1] = in_status[2]").df_denom)
        2
        """
        statistic, df = self._hypotheses.wald_statistic(r_matrix, cov_p, invcov)
        df_resid = self._t_df(use_f) and self._hypotheses.denominator_df(r_matrix)
        return wald.joint_result(statistic, df_constraints or df, df_resid)

    def f_test(
        self, r_matrix: object, cov_p: object = None, invcov: object = None
    ) -> ContrastResults:
        """`wald_test` in its F form."""
        return self.wald_test(r_matrix, cov_p=cov_p, invcov=invcov, use_f=True)

    def test_equal(
        self, nodes: Iterable[Hashable] | None = None, status: str = "in"
    ) -> ContrastResults:
        """The Wald test that some nodes, by default all, have the same status.

        Where groups share no pair, the default is equality within each. It warns where the nodes
        have too few edges for the chi-square law.

        Examples
        --------
        >>> import sbstats as sb
        >>> res = sb.SignedBetaModel(sb.datasets.paper_design(n=60, rng=0).network).fit()
        >>> round(float(res.test_equal([0, 1, 2]).pvalue), 2)
        0.08
        """
        return self._hypotheses.test_equal(nodes, status)

    def wald_test_terms(
        self,
        skip_single: bool = False,
        extra_constraints: Sequence[tuple[str, Any]] | None = None,
        combine_terms: Sequence[str] | None = None,
        scalar: bool = True,
        *,
        use_t: bool | None = None,
    ) -> WaldTestResults:
        """Test that all out-statuses are equal, that all in-statuses are, and each formula term.

        Parameters
        ----------
        skip_single : bool
            Leave out terms with one column.
        extra_constraints : list of (name, constraint)
            More rows, each as in `wald_test`.
        combine_terms : list of str
            For each, a joint test of all formula terms whose names contain it.
        scalar : bool
            Unused: the statistics are scalars.
        use_t : bool, optional
            Give F tests instead of chi-square tests. By default as the fit was asked.
        """
        return self._hypotheses.test_terms(
            skip_single, extra_constraints, combine_terms, self._t_df(use_t)
        )

    def t_test_pairwise(
        self,
        term_name: str,
        method: str | Sequence[str] = "hs",
        alpha: float = 0.05,
        factor_labels: Sequence[object] | None = None,
        *,
        nodes: Iterable[Hashable] | None = None,
    ) -> MultiCompResult:
        """Test all pairs among the levels of a factor, or among up to 1,000 nodes.

        Parameters
        ----------
        term_name : str
            A factor as the formula writes it, such as ``"C(kind)"``; or ``"in_status"`` or
            ``"out_status"``.
        method : str or list of str
            Adjustments, as in `compare`, or ``"tukey"``. The default is statsmodels', Holm-Šidák.
        alpha : float
            The level.
        factor_labels : list, optional
            Other names for the levels or nodes.
        nodes : list, optional
            By default all. In ``result_frame`` the row ``B-A`` is B minus A.
        """
        methods = [method] if isinstance(method, str) else method
        spec = self._inner.spec
        check_choice("term_name", term_name, [*spec.statuses, *spec.parameters.roles, *spec.terms])
        if term_name in spec.terms:
            if nodes is not None:
                raise OptionError("nodes chooses among statuses, and does not go with a factor.")
            return factor_tests(self._inner, term_name, methods, alpha, factor_labels, self._t_df())
        estimates = self._hypotheses.estimates(term_name)
        return pairwise_tests(
            estimates, self._inner.parameters, nodes, methods, alpha, factor_labels, self._t_df()
        )

    def compare(
        self,
        node: Hashable,
        others: Hashable | Iterable[Hashable] | None = None,
        *,
        status: str = "in",
        method: str = "stepup",
        alpha: float = 0.05,
        alternative: str = "two-sided",
        test: str | None = None,
        among: Iterable[Hashable] | None = None,
        min_edges: int | None = None,
        adjusted: bool = False,
    ) -> Comparison:
        """Test one node against others, adjusting for their number.

        Parameters
        ----------
        node : label
            The focal node.
        others : label or list, optional
            By default all other nodes, or all others in its group.
        status : {"in", "out"}
            The status.
        method : str
            ``"stepup"`` is the paper's procedure (`fdr_stepup`), ``"stepup_strict"`` the same
            with Theorem 4's bound at `alpha`, and ``"none"`` adjusts nothing. Any other, such as
            ``"fdr_by"`` or ``"holm"``, goes to statsmodels' ``multipletests``.
        alpha : float
            The level.
        alternative : {"two-sided", "larger", "smaller"}
            ``"larger"`` (or ``"greater"``) looks for evidence that `node` is above the other, and
            ``"smaller"`` (or ``"less"``) below.
        test : {"wald", "lr"}, optional
            The paper's Wald test, or the likelihood-ratio test, which has more power for nodes with
            few edges, and is the default for a fit with Firth's penalty. With ``"lr"``, ``z`` is
            the signed root of its statistic, and the intervals are profile intervals.
        among, min_edges
            Which of the other nodes are tested, as in `ranking`. Fewer tests leave more power.
        adjusted : bool
            As in `ranking`.

        Examples
        --------
        >>> import sbstats as sb
        >>> res = sb.SignedBetaModel(sb.datasets.paper_design(n=60, rng=0).network).fit()
        >>> res.compare(0, [1, 2], test="lr").frame.shape
        (2, 8)
        """
        return compare(
            self._estimates(status, None, adjusted)
            if others is None
            else self._pooled(status, adjusted),
            node,
            others,
            status=status,
            method=method,
            alpha=alpha,
            alternative=alternative,
            test=self._default_test(status) if test is None else test,
            among=among,
            min_edges=min_edges,
        )

    def _pooled(self, status: str, adjusted: bool) -> NodeEstimates:
        """The estimates across all groups, if priors make those comparable."""
        has_priors = self._hypotheses.estimates(status).caveat
        return self._estimates(status, False if has_priors else None, adjusted)

    def _default_test(self, status: str) -> str:
        fit = self._inner
        is_penalised = fit.layer_of(fit.spec.block_of(status)).method == "firth"
        return "lr" if is_penalised and fit.spec.network is not None else "wald"

    def compare_groups(
        self,
        groups: object,
        other: Iterable[Hashable] | None = None,
        *,
        status: str = "in",
        method: str = "holm",
        alpha: float = 0.05,
        population: bool | None = None,
    ) -> pd.DataFrame:
        """Test the mean status of one set of nodes against that of another.

        With an attribute, the question is about such nodes in general: do girls differ from boys?
        With lists, it is about these very nodes, and any two sets differ, given enough edges.

        Parameters
        ----------
        groups : list, Series or dict
            The nodes of the first set; or a group for each node, such as a column of attributes,
            to compare all pairs of groups.
        other : list, optional
            The nodes of the second set. By default all the rest.
        status, method, alpha
            As in `compare`.
        population : bool, optional
            Whether to ask about such nodes in general. Each node is then one observation, nodes are
            compared within their classes, and ``z`` follows Student's law with ``df`` degrees of
            freedom.

        Returns
        -------
        DataFrame
            A row per pair of groups, with the columns of `Comparison.frame` and both sizes. Its
            header and ``attrs["question"]`` say which question it answers.

        Examples
        --------
        >>> import sbstats as sb
        >>> res = sb.SignedBetaModel(sb.datasets.paper_design(n=60, rng=0).network).fit()
        >>> res.compare_groups([0, 1, 2], [3, 4])["difference"].round(2).tolist()
        [0.58]
        """
        self._inner.require_covariances("compare_groups")
        estimates = self._hypotheses.estimates(status)
        if population is None:
            population = other is None and isinstance(groups, pd.Series | Mapping)
        return compare_groups(
            estimates, groups, other, method=method, alpha=alpha, population=population
        )

    # Ranks

    def ranking(
        self,
        status: str = "in",
        *,
        top: int | None = None,
        alpha: float = 0.05,
        interval: str = "wald",
        bottom: int | None = None,
        among: Iterable[Hashable] | None = None,
        min_edges: int | None = None,
        which: str = "status",
        by: object = None,
        adjusted: bool = False,
    ) -> pd.DataFrame:
        """The nodes from the best down: by their status, with their own covariates and effects.

        Where groups share no pair, each is ranked on its own, and a column names the ``group``.

        Parameters
        ----------
        status : {"in", "out"}
            The status.
        top, bottom : int, optional
            Keep only so many of the highest, of the lowest, or of both, in each group.
        alpha : float
            The intervals have confidence 1 − `alpha`, one at a time.
        interval : {"wald", "profile"}
            ``"profile"`` follows the likelihood, and is better for nodes with few edges. Statuses
            with priors always get the quantiles of their posterior, and refuse it.
        among : list, optional
            Rank these nodes only. Their estimates stay the same.
        min_edges : int, optional
            Rank only the nodes that receive (for ``"out"``, send) at least so many edges. With
            priors the default is 1, since a status without a rating is the prior's alone.
        which : {"status", "sign", "mean"}
            For statuses with priors, ``"sign"`` ranks by the chance of a positive sign from (for
            ``"out"``, to) a random partner, and ``"mean"`` by the mean rating. The estimates and
            intervals are then on that scale.
        by : Series, dict, str or False, optional
            Each node's class or team, or a column that the network has kept.
            Ranks are then within it, and statuses less its mean. The
            columns ``rank_low`` and ``rank_high`` give each status's own `rank_intervals`.
            False pools the network's own groups, in a model with priors.
        adjusted : bool
            Leave out the covariates and effects that are constant within a node, and so rank by
            what the formula leaves unexplained.

        Returns
        -------
        DataFrame
            ``rank``; ``estimate``, the status minus the mean over nodes, which does not depend on
            the reference; its ``se``, ``ci_low`` and ``ci_high``; and the node's ``positive`` and
            ``negative`` degree.

        Examples
        --------
        >>> import sbstats as sb
        >>> res = sb.SignedBetaModel(sb.datasets.paper_design(n=60, rng=0).network).fit()
        >>> res.ranking("in", top=2, bottom=1)["rank"].to_dict()
        {30: 1, 47: 2, 49: 60}
        """
        estimates = self._estimates(status, by, adjusted)
        table = ranks.ranking(
            estimates,
            top=top,
            bottom=bottom,
            alpha=alpha,
            interval=interval,
            among=among,
            min_edges=min_edges,
            which=which,
        )
        if by is not None and by is not False and which == "status":
            ranked: dict[str, Any] = {"nodes": table.index, "among": among, "min_edges": min_edges}
            limits = ranks.rank_intervals(estimates, alpha=alpha, simultaneous=False, **ranked)
            table[["rank_low", "rank_high"]] = limits[["rank_low", "rank_high"]]
        return table

    def rank_intervals(
        self,
        status: str = "in",
        *,
        alpha: float = 0.05,
        simultaneous: bool = True,
        nodes: Iterable[Hashable] | None = None,
        draws: int | None = None,
        rng: Seed = 0,
        among: Iterable[Hashable] | None = None,
        min_edges: int | None = None,
        by: object = None,
        adjusted: bool = False,
    ) -> pd.DataFrame:
        """Intervals for the ranks.

        They are the confidence sets of Mogstad et al. (2024) or, for statuses with priors,
        credible intervals from posterior draws.

        Parameters
        ----------
        status : {"in", "out"}
            The status. Rank 1 is the highest.
        alpha : float
            The intervals have the level 1 − `alpha`.
        simultaneous : bool
            Whether all intervals hold together, or each on its own.
        nodes : list, optional
            The rows wanted. That changes no rank.
        draws : int, optional
            The number of random draws. The default suits `alpha`.
        rng : int or numpy.random.Generator
            The seed.
        among, min_edges, by, adjusted
            The nodes that are ranked, and their groups, as in `ranking`.

        Returns
        -------
        DataFrame
            ``rank``, ``rank_low`` and ``rank_high``, from the top down. Its header and
            ``attrs["method"]`` name the method. ``"single-step bound"`` stands in for
            ``"step-down"`` where the network is too large for that; it is valid, but wider.

        Examples
        --------
        >>> import sbstats as sb
        >>> res = sb.SignedBetaModel(sb.datasets.paper_design(n=60, rng=0).network).fit()
        >>> res.rank_intervals("in").iloc[0, :2].to_dict()
        {'rank': 1, 'rank_low': 1}
        """
        options: dict[str, Any] = {"alpha": alpha, "nodes": nodes, "draws": draws, "rng": rng}
        estimates = self._estimates(status, by, adjusted)
        return ranks.rank_intervals(
            estimates, among=among, min_edges=min_edges, simultaneous=simultaneous, **options
        )

    def top_set(
        self,
        k: int,
        *,
        status: str = "in",
        alpha: float = 0.05,
        draws: int | None = None,
        rng: Seed = 0,
        among: Iterable[Hashable] | None = None,
        min_edges: int | None = None,
        by: object = None,
        adjusted: bool = False,
        which: str = "status",
    ) -> pd.DataFrame:
        """Which nodes may be in the top `k`, and which certainly are.

        `which` is as in `ranking`, and the other arguments are those of `rank_intervals`.

        Returns
        -------
        DataFrame
            The simultaneous `rank_intervals`, with the columns ``possible`` and ``certain``. With
            confidence 1 − `alpha` the true top `k` holds all certain nodes and only possible ones.
            For statuses with priors, ``probability`` is each node's chance of being in the top `k`.

        Examples
        --------
        >>> import sbstats as sb
        >>> res = sb.SignedBetaModel(sb.datasets.paper_design(n=60, rng=0).network).fit()
        >>> int(res.top_set(10)["certain"].sum())
        0
        """
        options: dict[str, Any] = {"alpha": alpha, "simultaneous": True, "draws": draws, "rng": rng}
        estimates = self._estimates(status, by, adjusted, which)
        return ranks.rank_intervals(
            estimates, among=among, min_edges=min_edges, k=check_count("k", k), **options
        )

    def bottom_set(
        self,
        k: int,
        *,
        status: str = "in",
        alpha: float = 0.05,
        draws: int | None = None,
        rng: Seed = 0,
        among: Iterable[Hashable] | None = None,
        min_edges: int | None = None,
        by: object = None,
        adjusted: bool = False,
        which: str = "status",
    ) -> pd.DataFrame:
        """Which nodes may be in the bottom `k`, and which certainly are: `top_set`, from below.

        The rows go from the lowest up. Rank 1 is still the highest.

        Examples
        --------
        >>> import sbstats as sb
        >>> res = sb.SignedBetaModel(sb.datasets.paper_design(n=60, rng=0).network).fit()
        >>> res.bottom_set(10)["rank"].head(2).tolist()
        [60, 59]
        """
        options: dict[str, Any] = {"alpha": alpha, "simultaneous": True, "draws": draws, "rng": rng}
        estimates = self._estimates(status, by, adjusted, which)
        return ranks.rank_intervals(
            estimates, among=among, min_edges=min_edges, k=-check_count("k", k), **options
        )

    def draws(
        self, status: str = "in", size: int = 1000, *, rng: Seed = 0, adjusted: bool = False
    ) -> pd.DataFrame:
        """Joint draws of the statuses minus their mean: a row per draw, a column per node.

        For statuses with priors they come from the posterior. For others they come from the normal
        law of the estimates. They include a node's own terms unless `adjusted`, as in `ranking`.

        Examples
        --------
        >>> import sbstats as sb
        >>> res = sb.SignedBetaModel(sb.datasets.paper_design(n=60, rng=0).network).fit()
        >>> res.draws("in", size=100).shape
        (100, 60)
        """
        return ranks.status_draws(self._pooled(status, adjusted), size, rng)

    # Summaries, predictions and checks

    def summary(
        self,
        yname: str | None = None,
        xname: Sequence[str] | None = None,
        title: str | None = None,
        alpha: float = 0.05,
        *,
        top: int | None = None,
    ) -> Summary:
        """The fit on one screen: coefficients, variances, a few statuses, and what to do next.

        It lists the `top` (3) of each ranking. `ranking` has all statuses, and `summary2` all
        parameters and notes. The other arguments are statsmodels'.

        Examples
        --------
        >>> import sbstats as sb
        >>> res = sb.SignedBetaModel(sb.datasets.paper_design(n=60, rng=0).network).fit()
        >>> print(res.summary(top=3).as_text().splitlines()[0].strip())
        Signed Beta Model Results
        """
        options: dict[str, Any] = {"yname": yname, "xname": xname, "title": title, "top": top}
        return summarise(self._inner, alpha=check_level(alpha), use_t=self.use_t, **options)

    def summary2(
        self,
        yname: str | None = None,
        xname: Sequence[str] | None = None,
        title: str | None = None,
        alpha: float = 0.05,
        float_format: str = "%.4f",
    ) -> FullSummary:
        """Every parameter, and every note on how the fit was made.

        As in statsmodels, ``tables[1]`` is a data frame with a row for each of ``params``.
        """
        options: dict[str, Any] = {"yname": yname, "xname": xname, "title": title}
        options |= {"alpha": check_level(alpha), "float_format": float_format}
        return full_summary(self._inner, self.bse, use_t=self.use_t, **options)

    def _repr_html_(self) -> str:
        return self.summary().as_html()

    def __repr__(self) -> str:
        fit = self._inner
        state = "" if fit.converged else ", not converged"
        return (
            f"<{type(self).__name__}: {len(fit.parameters.nodes):,} nodes, {fit.method}{state}, "
            f"log-likelihood {fit.llf:,.1f}; see summary()>"
        )

    def predict(
        self,
        pairs: object = None,
        *,
        which: str | None = None,
        exog: object = None,
        transform: bool = True,
        unknown: str = "error",
        offset: None = None,
    ) -> Any:
        """Predict the edges between pairs of nodes.

        By default it gives the chance of each outcome, whereas `get_prediction` gives the mean.
        The linear model has no such chances, and gives the mean by default.

        Parameters
        ----------
        pairs : DataFrame or list of (source, target), optional
            A frame has the columns ``source`` and ``target``, and lends the result its index. By
            default all observed pairs, for up to 2,500 nodes. Its other columns stand for a
            formula's dyads and columns of the edge list, but not for attributes of nodes.
        which : {"prob", "cumprob", "mean", "var", "linear", "sign"}
            The probabilities ``negative``, ``none`` and ``positive`` (in the ordinal model, of each
            level); their sums from the lowest outcome up; the expected value; the variance; the
            linear predictor, also called ``"linpred"`` (in the hurdle model, that of the sign); or
            P(+1) given an edge (of ratings, above the neutral point given that it is not at it).
        exog
            statsmodels' name for `pairs`.
        transform
            Unused: a formula's terms are always worked out from the pairs.
        unknown : {"error", "prior"}
            With ``"prior"``, a node that is not in the fit has its statuses from the priors. In
            the hurdle model's edge layer it is like a random node of the fit.
        offset
            Refused: the models have none.

        Examples
        --------
        >>> import sbstats as sb
        >>> res = sb.SignedBetaModel(sb.datasets.paper_design(n=60, rng=0).network).fit()
        >>> res.predict([(0, 1)]).round(2).iloc[0].to_dict()
        {'negative': 0.02, 'none': 0.53, 'positive': 0.45}
        """
        prediction.refuse_offset(offset)
        if pairs is not None and exog is not None:
            raise OptionError("exog is another name for pairs; give one of them.")
        fit, pairs = self._inner, exog if pairs is None else pairs
        return prediction.predict(fit.spec, fit.values, pairs, which, fit, unknown)

    def get_prediction(
        self,
        exog: object = None,
        which: str = "mean",
        transform: bool = True,
        row_labels: object = None,
        average: bool = False,
        agg_weights: object = None,
        *,
        use_t: bool | None = None,
    ) -> Any:
        """Predictions for the pairs in `exog` with delta-method intervals, as in statsmodels.

        By default it gives the mean, whereas `predict` gives the chance of each outcome. `which` is
        ``"mean"``, ``"var"``, ``"linear"`` or ``"sign"``, as there. With `use_t`, by default as the
        fit was asked, the intervals follow Student's law. `transform` is unused.
        """
        return prediction.with_standard_errors(
            self._inner, exog, which, agg_weights, average, row_labels, self._t_df(use_t)
        )

    def means(
        self,
        variables: str | Sequence[str],
        by: str | Sequence[str] | None = None,
        at: Mapping[str, object] | None = None,
        which: Hashable = None,
        *,
        alpha: float = 0.05,
    ) -> Means:
        """The expected rating for each value of some variables, as emmeans gives it in R.

        Each variable is set to each of its values, in all terms that depend on it. The prediction
        is then averaged over the fit's own rows, with all random effects integrated out.

        Parameters
        ----------
        variables : str or list of str
            Such as ``"arm"``, ``"receiver(sex)"`` or ``"same(team)"``. An attribute's own name sets
            it at both ends. In the β-model an attribute chooses the pairs that have each value.
        by : str or list of str, optional
            Further variables, within whose levels `Means.contrasts` compares.
        at : dict, optional
            The values of some variables. By default a factor takes all its levels, and a number
            with over ten values takes eleven across its range. Any further variable joins `by`.
        which : optional
            ``"mean"``; ``"sign"``, as in `predict`; one level or trait, such as ``5`` or
            ``"negative"``; or ``"prob"`` for every level. The default is the mean of ratings, the
            ``"sign"`` in the hurdle model, and otherwise the chance of a ``"positive"`` edge.
        alpha : float
            The intervals have the level 1 − `alpha`.

        Examples
        --------
        >>> import pandas as pd
        >>> import sbstats as sb
        >>> net = sb.datasets.paper_design(n=60, rng=0).network
        >>> people = pd.DataFrame({"team": list("abc") * 20})
        >>> res = sb.SignedBetaModel.from_formula("sign ~ same(team)", net, nodes=people).fit()
        >>> res.means("same(team)").frame["estimate"].round(2).to_dict()
        {0: 0.45, 1: 0.5}
        """
        with one_thread():
            return cells.means(
                self._inner, variables, by, at, which, check_level(alpha), self.use_t
            )

    def simulate(self, *, rng: Seed = None) -> SignedNetwork:
        """Draw a network on the same nodes and observed pairs from the fitted model.

        Parameters with priors are first drawn from their posterior.

        Examples
        --------
        >>> import sbstats as sb
        >>> res = sb.SignedBetaModel(sb.datasets.paper_design(n=60, rng=0).network).fit()
        >>> res.simulate(rng=0).n_nodes
        60
        """
        return SignedNetwork(self._inner.draw(generator(rng)))

    def bootstrap(
        self,
        nrep: int = 100,
        method: str | None = None,
        disp: bool = False,
        store: bool = True,
        rng: Seed = None,
        *,
        n_jobs: int | None = None,
    ) -> tuple[Array, Array, Array]:
        """The parametric bootstrap: draw `nrep` networks from the fit, and fit each again.

        statsmodels' own resamples rows, which would break the network. A replicate whose fit fails
        is left out, with a warning that counts them. Each coefficient's replicates are spread
        about their mean by as much as answered ties change its standard error.

        Parameters
        ----------
        nrep : int
            The number of replicates.
        method : str, optional
            The estimator. By default as this fit was asked for.
        disp : bool
            Unused: progress shows on a terminal.
        store : bool
            Keep the replicates as ``bootstrap_results``.
        rng : int or numpy.random.Generator, optional
            The seed.
        n_jobs : int, optional
            joblib's number of workers. It does not change the result.

        Returns
        -------
        mean, std, replicates : ndarray
            Of ``params``; the last has a row per replicate.
        """
        replicates = resampling.bootstrap(
            self._inner, check_count("nrep", nrep, 2), method, rng, n_jobs
        )
        if store:
            self.bootstrap_results = replicates
        return replicates.mean(axis=0), replicates.std(axis=0), replicates

    def compare_lr_test(
        self,
        restricted: "NetworkResults",
        large_sample: bool = False,
        *,
        nrep: int = 199,
        rng: Seed = 0,
        n_jobs: int | None = None,
    ) -> tuple[float, float, float]:
        """The likelihood-ratio test against a nested fit to the same network.

        The restricted fit may have fewer covariates; a simpler κ (known within ``"common"`` within
        ``"mixture"``); a given ``prior_sd``; or no term with a bar, correlation or drift where
        this has one. Models with priors are compared on ``llf_marginal``. The p-value is from the
        chi-square law, and for added variances from a mixture of such laws. For one κ class or a
        given prior it is from `nrep` networks drawn from the restricted fit, with the seed `rng`
        and `n_jobs` workers. Where the coefficients' errors allow for answered ties, the statistic
        is divided by Rao and Scott's design effect. `large_sample` is unused.

        Returns
        -------
        lr_stat, p_value, df_diff : float
        """
        return resampling.lr_test(
            self._inner, record_of("restricted", restricted), check_count("nrep", nrep), rng, n_jobs
        )

    def node_residuals(self) -> pd.DataFrame:
        """For each node and signed degree: the count, its ``_expected`` and its ``_residual``.

        The residuals are Poisson deviance residuals; beyond ±4 the model gets that node wrong.
        For ratings, or a hurdle with terms or drift, the expectations are given who rated whom.
        """
        return node_residuals(self._inner)

    def gof(
        self, *, nrep: int = 100, alpha: float = 0.05, rng: Seed = 0, n_jobs: int | None = None
    ) -> GoodnessOfFit:
        """Check the fit: set the network's statistics beside those of `nrep` simulated ones.

        Parameters
        ----------
        nrep : int
            The number of simulated networks.
        alpha : float
            The chance of reporting any misfit when the model is right, at most.
        rng : int or numpy.random.Generator
            The seed.
        n_jobs : int, optional
            joblib's number of workers. It does not change the result.

        Examples
        --------
        >>> import sbstats as sb
        >>> res = sb.SignedBetaModel(sb.datasets.paper_design(n=60, rng=0).network).fit()
        >>> res.gof(nrep=20).passed
        True
        """
        return goodness_of_fit(self._inner, nrep=nrep, alpha=alpha, rng=rng, n_jobs=n_jobs)

    # Figures

    def _shown(
        self,
        status: str,
        k: int,
        bottom: int | None,
        by: object = None,
        adjusted: bool = False,
        **options: Any,
    ) -> pd.DataFrame:
        estimates, top = (
            self._estimates(status, by, adjusted),
            check_count("k", k) if bottom is None else None,
        )
        return ranks.ranking(estimates, top=top, bottom=bottom, **options)

    def plot_top(
        self,
        status: str = "in",
        k: int = 10,
        *,
        ax: "Axes | None" = None,
        bottom: int | None = None,
        among: Iterable[Hashable] | None = None,
        min_edges: int | None = None,
    ) -> "Figure":
        """Draw the paper's Figure 1: the signed degrees and the status of the `k` highest nodes.

        With `bottom` it draws so many of the lowest instead. `among` and `min_edges` are as in
        `ranking`. For the raters of a scale or of scores it draws ``plot_raters`` in place of bars.
        """
        ranking = self._shown(status, k, bottom, among=among, min_edges=min_edges)
        return self._plot_top(ranking, status, ax)

    def _plot_top(self, ranking: pd.DataFrame, status: str, ax: "Axes | None") -> "Figure":
        from sbstats.plots.rankings import plot_top

        return plot_top(ranking, name=self._hypotheses.estimates(status).title, ax=ax)

    def plot_ranking(
        self,
        status: str = "in",
        k: int = 20,
        *,
        alpha: float = 0.05,
        ax: "Axes | None" = None,
        interval: str = "wald",
        bottom: int | None = None,
        among: Iterable[Hashable] | None = None,
        min_edges: int | None = None,
        by: object = None,
        adjusted: bool = False,
        which: str = "status",
    ) -> "Figure":
        """Draw the estimates and intervals of the `k` highest nodes, or of the `bottom` lowest.

        Groups get a small panel each, in the place of `ax`. The other arguments are those of
        `ranking`.

        Examples
        --------
        >>> import sbstats as sb
        >>> res = sb.SignedBetaModel(sb.datasets.paper_design(n=60, rng=0).network).fit()
        >>> figure = res.plot_ranking("in", bottom=5)
        """
        from sbstats.plots.rankings import plot_ranking

        options: dict[str, Any] = {"alpha": alpha, "interval": interval, "by": by}
        options |= {"adjusted": adjusted, "which": which}
        ranking = self._shown(status, k, bottom, among=among, min_edges=min_edges, **options)
        return plot_ranking(
            ranking, name=self._hypotheses.estimates(status).title, alpha=alpha, ax=ax
        )

    def plot_rank_intervals(
        self,
        status: str = "in",
        k: int = 20,
        *,
        alpha: float = 0.05,
        simultaneous: bool = True,
        rng: Seed = 0,
        ax: "Axes | None" = None,
        bottom: int | None = None,
        among: Iterable[Hashable] | None = None,
        min_edges: int | None = None,
        by: object = None,
        adjusted: bool = False,
    ) -> "Figure":
        """Draw the `rank_intervals` of the `k` highest nodes, or of the `bottom` lowest."""
        from sbstats.plots.rankings import plot_rank_intervals

        ranked: dict[str, Any] = {
            "among": among,
            "min_edges": min_edges,
            "by": by,
            "adjusted": adjusted,
        }
        nodes = self._shown(status, k, bottom, **ranked).index
        intervals = self.rank_intervals(
            status, alpha=alpha, simultaneous=simultaneous, nodes=nodes, rng=rng, **ranked
        )
        return plot_rank_intervals(intervals, name=self._hypotheses.estimates(status).title, ax=ax)

    # Saving and copying

    def remove_data(self) -> None:
        """Drop all that belongs to a single pair or row, and all that would show one.

        Summaries, rankings, tests of coefficients, comparisons of two nodes and `predict` for given
        pairs still work, though the standard error of such a comparison is then approximate. The
        effects of pairs leave ``params``. With drift, only the latest statuses stay. Whatever needs
        more is refused. Other results of the same model keep their data.
        """
        names, self._inner = self.params.index, self._inner.without_data()
        for name in ("params", "bse"):
            self.__dict__.pop(name, None)
        if hasattr(self, "bootstrap_results"):
            self.bootstrap_results = self.bootstrap_results[:, names.isin(self.params.index)]
        self.model = with_inner(self.model, self._inner.spec)
        self._hypotheses, self._cache = LinearHypotheses(self._inner), {}

    def save(self, fname: object, remove_data: bool = False) -> None:
        """Write the results to a path, whole or not at all, or to an open binary file.

        The file holds versioned plain data, and opens in every later release. With `remove_data`
        it holds only what `remove_data` leaves; these results keep their data. The file of a
        sociometric fit can be read by its owner alone.
        """
        results = copy.copy(self)
        if remove_data:
            results.remove_data()
        archive.write(results, fname, private=self._inner.spec.kind.is_confidential)

    @classmethod
    def load(cls, fname: object) -> "NetworkResults":
        """Read results that `save` wrote. The same as `sbstats.load_results`."""
        return archive.read(fname)

    def __reduce__(self) -> tuple[object, ...]:
        return archive.reduce(self._inner, self.use_t, getattr(self, "bootstrap_results", None))

    # Without these, a copy would go through the file format, which holds plain data only.

    def __copy__(self) -> Self:
        other = with_inner(self, self._inner)
        other.__dict__.update(_cache=dict(self._cache))
        return other

    def __deepcopy__(self, memo: dict[int, object]) -> Self:
        other = memo[id(self)] = object.__new__(type(self))
        memo[id(self._hypotheses)] = self._hypotheses
        other.__dict__.update(copy.deepcopy(vars(self), memo))
        return other


def record_of(name: object, results: object) -> Fit:
    """The record behind an argument that must be fitted results."""
    if not isinstance(results, NetworkResults):
        raise OptionError(f"{name!r} must be the result of fit(), not a {type(results).__name__}.")
    return inner(results)
