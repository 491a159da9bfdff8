"""The part of the results that tests hypotheses and ranks nodes."""

from collections.abc import Hashable, Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.stats.contrast import ContrastResults, MultiCompResult, WaldTestResults

from sbstats._options import Seed, check_count
from sbstats.errors import OptionError
from sbstats.inference import pairwise, ranks, wald
from sbstats.inference.compare import Comparison, compare
from sbstats.models.estimates import Estimates
from sbstats.numerics.edges import Array


class EstimatesWithTests(Estimates):
    """Estimates with tests, comparisons and rankings."""

    def _caveats(self, block: str) -> list[str]:
        """What a reader of comparisons within a block must know."""
        return []

    def _check_joint_test(self, block: str, variances: Array) -> None:
        wald.warn_if_unreliable(variances, block)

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
        """
        rows, null = self._constraints.read(r_matrix)
        covariance, contrasts = self._spread(rows, cov_p)
        use_t = self.use_t if use_t is None else use_t
        effect = rows @ self._fit.values
        return wald.t_result(effect, null, covariance.variances(contrasts), self.df_resid, use_t)

    def wald_test(
        self,
        r_matrix: Any,
        cov_p: Any = None,
        invcov: Any = None,
        use_f: bool | None = None,
        df_constraints: int | None = None,
        scalar: bool = True,
    ) -> ContrastResults:
        """Test up to 5,000 linear constraints jointly, as in statsmodels.

        `r_matrix` is as in `t_test`. The statistic is always a scalar.
        """
        rows, null = self._constraints.read(r_matrix)
        gap = rows @ self._fit.values - null
        if invcov is None:
            statistic, df = wald.wald_statistic(gap, self._quadratic(rows, cov_p))
        elif np.shape(invcov) == (len(gap), len(gap)):
            statistic, df = float(gap @ np.asarray(invcov) @ gap), len(gap)
        else:
            raise OptionError(f"invcov must have the shape {(len(gap), len(gap))}.")
        n, used = len(self._layout.nodes), np.unique(rows.indices)
        for number, block in enumerate(self._layout.blocks if df > 1 else ()):
            if len(nodes := used[used // n == number] % n):
                self._check_joint_test(block, self._estimates(block).covariance.diagonal()[nodes])
        as_f = self.use_t if use_f is None else use_f
        return wald.joint_result(statistic, df_constraints or df, self.df_resid if as_f else None)

    def f_test(self, r_matrix: Any, cov_p: Any = None, invcov: Any = None) -> ContrastResults:
        """`wald_test` in its F form."""
        return self.wald_test(r_matrix, cov_p=cov_p, invcov=invcov, use_f=True)

    def test_equal(
        self, nodes: Iterable[Hashable] | None = None, status: str = "in"
    ) -> ContrastResults:
        """The Wald test that some nodes, by default all, have the same status.

        It warns where the nodes have too few edges for the chi-square law.
        """
        estimates = self._estimates(status)
        everyone = np.arange(len(estimates.nodes))
        chosen = everyone if nodes is None else estimates.select(nodes, "nodes", minimum=2)
        covariance = estimates.covariance.restrict(chosen)
        self._check_joint_test(estimates.name, covariance.diagonal())
        return wald.equality_test(estimates.values[chosen], covariance)

    def wald_test_terms(
        self,
        skip_single: bool = False,
        extra_constraints: Sequence[tuple[str, Any]] | None = None,
        combine_terms: Sequence[str] | None = None,
        scalar: bool = True,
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
        """
        tests = {block: self.test_equal(status=block) for block in self._layout.blocks}
        terms = self.model._terms
        joint = {term: names for term, names in terms.items() if len(names) > 1 or not skip_single}
        for part in combine_terms or ():
            joint[part] = [name for term, names in terms.items() if part in term for name in names]
            if not joint[part]:
                raise OptionError(
                    f"No formula term contains {part!r}; the terms are {list(terms)}."
                )
        zero = [(term, dict.fromkeys(names, 0)) for term, names in joint.items()]
        for name, constraint in [*zero, *(extra_constraints or ())]:
            tests[name] = self.wald_test(constraint, use_f=False)
        return wald.term_table(tests)

    def t_test_pairwise(
        self,
        term_name: str,
        method: str | Sequence[str] = "hs",
        alpha: float = 0.05,
        factor_labels: Sequence[Any] | None = None,
        *,
        nodes: Iterable[Hashable] | None = None,
    ) -> MultiCompResult:
        """Test all pairs among up to 1,000 nodes, as statsmodels does for the levels of a factor.

        Parameters
        ----------
        term_name : {"in_status", "out_status"}
            The status.
        method : str or list of str
            Adjustments, as in `compare`. The default is statsmodels', Holm-Šidák.
        alpha : float
            The level.
        factor_labels : list, optional
            Other names for the nodes.
        nodes : list, optional
            By default all. In ``result_frame`` the row ``B-A`` is B minus A.
        """
        methods = [method] if isinstance(method, str) else method
        estimates = self._estimates(term_name)
        return pairwise.pairwise_tests(
            estimates, self._layout, nodes, methods, alpha, factor_labels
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
    ) -> Comparison:
        """Test one node against others, adjusting for their number.

        Parameters
        ----------
        node : label
            The focal node.
        others : label or list, optional
            By default all other nodes.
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
        """
        estimates = self._estimates(status)
        return compare(
            estimates,
            self._degrees(status),
            node,
            others,
            status=status,
            method=method,
            alpha=alpha,
            alternative=alternative,
            notes=self._caveats(estimates.name),
        )

    def compare_groups(
        self,
        groups: Any,
        other: Iterable[Hashable] | None = None,
        *,
        status: str = "in",
        method: str = "holm",
        alpha: float = 0.05,
    ) -> pd.DataFrame:
        """Test the mean status of one set of nodes against that of another.

        The tests are about these very nodes, not about a population that they were drawn from.

        Parameters
        ----------
        groups : list, Series or dict
            The nodes of the first set; or a group for each node, such as a column of attributes,
            to compare all pairs of groups.
        other : list, optional
            The nodes of the second set. By default all the rest.
        status, method, alpha
            As in `compare`.

        Returns
        -------
        DataFrame
            A row per pair of groups, with the columns of `Comparison.frame` and both sizes.
        """
        estimates = self._estimates(status)
        return pairwise.compare_groups(estimates, groups, other, method=method, alpha=alpha)

    def ranking(
        self, status: str = "in", *, top: int | None = None, alpha: float = 0.05
    ) -> pd.DataFrame:
        """The nodes from the highest status down, or the `top` of them.

        Returns
        -------
        DataFrame
            ``rank``; ``estimate``, the status minus the mean over nodes, which does not depend on
            the reference; its ``se``, ``ci_low`` and ``ci_high``; and the node's ``positive`` and
            ``negative`` degree.
        """
        return ranks.ranking(self._estimates(status), self._degrees(status), top, alpha)

    def rank_intervals(
        self,
        status: str = "in",
        *,
        alpha: float = 0.05,
        simultaneous: bool = True,
        nodes: Iterable[Hashable] | None = None,
        draws: int | None = None,
        rng: Seed = 0,
    ) -> pd.DataFrame:
        """Confidence sets for the ranks, by the step-down of Mogstad et al. (2024).

        Parameters
        ----------
        status : {"in", "out"}
            The status. Rank 1 is the highest.
        alpha : float
            The sets have confidence 1 − `alpha`.
        simultaneous : bool
            Whether all sets hold together, or each on its own.
        nodes : list, optional
            The rows wanted. Ranks are among all nodes in any case.
        draws : int, optional
            Normal draws for the critical values. By default 2,000, and more for a small `alpha`.
        rng : int or numpy.random.Generator
            The seed.

        Returns
        -------
        DataFrame
            ``rank``, ``rank_low`` and ``rank_high``, from the top down. Its header and
            ``attrs["method"]`` say ``"step-down"``, or ``"single-step bound"`` where the network
            is too large for that. The bound is valid, but wider.
        """
        return ranks.rank_intervals(
            self._estimates(status),
            alpha=alpha,
            simultaneous=simultaneous,
            nodes=nodes,
            draws=draws,
            rng=rng,
        )

    def top_set(
        self,
        k: int,
        *,
        status: str = "in",
        alpha: float = 0.05,
        draws: int | None = None,
        rng: Seed = 0,
    ) -> pd.DataFrame:
        """Which nodes may be in the top `k`, and which certainly are.

        Returns
        -------
        DataFrame
            The simultaneous `rank_intervals`, with the columns ``possible`` and ``certain``. With
            confidence 1 − `alpha` the true top `k` holds all certain nodes and only possible ones.
        """
        if check_count("k", k) > len(self._layout.nodes):
            raise OptionError(f"k is {k}, but there are only {len(self._layout.nodes):,} nodes.")
        return ranks.top_set(self.rank_intervals(status, alpha=alpha, draws=draws, rng=rng), k)
