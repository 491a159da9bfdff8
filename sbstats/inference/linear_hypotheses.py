"""Covariances and Wald tests of linear combinations of a fit's parameters."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from statsmodels.stats.contrast import ContrastResults, WaldTestResults

from sbstats.errors import LimitError, OptionError
from sbstats.inference import wald
from sbstats.inference.constraints import Constraints
from sbstats.inference.estimates import NodeEstimates
from sbstats.layers.record import Fit
from sbstats.numerics.covariance.forms import Covariance, DenseCovariance
from sbstats.numerics.edges import Array
from sbstats.numerics.sums.requests import pair_rows

MAX_DENSE_ROWS = 5000


class LinearHypotheses:
    """What stands behind the results' methods of the same names, whose arguments it takes."""

    def __init__(self, fit: Fit) -> None:
        self._fit, self._parameters = fit, fit.parameters
        self._by_block: dict[str, NodeEstimates] = {}

    def estimates(self, status: str) -> NodeEstimates:
        """The estimates that ``status=`` names."""
        block = self._fit.stack.block_of(status)
        if block not in self._by_block:
            self._by_block[block] = NodeEstimates.of(self._fit, block)
        return self._by_block[block]

    @cached_property
    def _constraints(self) -> Constraints:
        return Constraints(self._parameters)

    def _spread(self, rows: sparse.csr_array, cov_p: Any) -> tuple[Covariance, sparse.csr_array]:
        """The covariance to use, the fit's or the user's, and `rows` in its coordinates."""
        if cov_p is None:
            return self._fit.covariance, self._parameters.unpin(rows)
        matrix, size = np.asarray(cov_p, dtype=float), len(self._parameters.free)
        if matrix.shape != (size, size):
            raise OptionError(f"cov_p must have the shape {(size, size)}, not {matrix.shape}.")
        return DenseCovariance(matrix), rows[:, self._parameters.free]

    def _quadratic(self, rows: sparse.csr_array, cov_p: Any = None) -> Array:
        if rows.shape[0] > MAX_DENSE_ROWS:
            raise LimitError(
                f"A covariance matrix is limited to {MAX_DENSE_ROWS:,} rows, and this one has "
                f"{rows.shape[0]:,}. Use bse, cov_params(column=...), t_test or test_equal."
            )
        covariance, rows = self._spread(rows, cov_p)
        return covariance.quadratic(rows)

    def columns(self, wanted: Any) -> Array:
        """Positions in ``params``, from names or positions."""
        free, found = self._parameters.free, []
        for column in np.atleast_1d(np.asarray(wanted, dtype=object)):
            if isinstance(column, str):
                matches = np.flatnonzero(free == self._constraints.position(column))
                if not len(matches):
                    raise OptionError(
                        f"{column} is not in params: it is the reference, or has no observed pair."
                    )
                column = matches[0]
            if not isinstance(column, int | np.integer) or not -len(free) <= column < len(free):
                raise OptionError(f"{column!r} is no position among the {len(free):,} params.")
            found.append(column)
        return np.array(found, dtype=np.intp)

    def cov_params(
        self, r_matrix: Any, column: Any, scale: float | None, cov_p: Any, other: Any
    ) -> Any:
        if column is not None and (r_matrix is not None or other is not None):
            raise OptionError("Give column, or r_matrix and other, but not both.")
        if other is not None and r_matrix is None:
            raise OptionError("other needs r_matrix.")
        factor = 1.0 if scale is None or cov_p is not None else scale
        if r_matrix is not None:
            rows = self._constraints.read(r_matrix)[0]
            if other is None:
                return factor * self._quadratic(rows, cov_p)
            both = sparse.vstack([rows, self._constraints.read(other)[0]], format="csr")
            count = rows.shape[0]
            return factor * self._quadratic(sparse.csr_array(both), cov_p)[:count, count:]
        chosen = slice(None) if column is None else self.columns(column)
        matrix = factor * self._quadratic(
            pair_rows(self._parameters.size, self._parameters.free[chosen]), cov_p
        )
        if column is not None and np.ndim(column) == 0:
            return float(matrix[0, 0])
        names = self._parameters.names[chosen]
        return pd.DataFrame(matrix, index=names, columns=names)

    def t_test(self, r_matrix: Any, cov_p: Any, df_resid: float, use_t: bool) -> ContrastResults:
        rows, null = self._constraints.read(r_matrix)
        covariance, contrasts = self._spread(rows, cov_p)
        effect = rows @ self._fit.values
        return wald.t_result(effect, null, covariance.variances(contrasts), df_resid, use_t)

    def wald_statistic(
        self, r_matrix: Any, cov_p: Any = None, invcov: Any = None
    ) -> tuple[float, int]:
        """The statistic of a joint test, and its degrees of freedom."""
        rows, null = self._constraints.read(r_matrix)
        gap = rows @ self._fit.values - null
        if invcov is None:
            statistic, df = wald.wald_statistic(gap, self._quadratic(rows, cov_p))
        elif np.shape(invcov) == (len(gap), len(gap)):
            statistic, df = float(gap @ np.asarray(invcov) @ gap), len(gap)
        else:
            raise OptionError(f"invcov must have the shape {(len(gap), len(gap))}.")
        is_used = np.isin(np.arange(self._parameters.size), rows.indices)
        for block in self._parameters.roles if df > 1 else ():
            where = self._parameters.slices[block]
            if len(chosen := np.flatnonzero(is_used[where][self._parameters.part[where] >= 0])):
                wald.warn_if_unreliable(self.estimates(block), chosen)
        return statistic, df

    def test_equal(self, nodes: Any, status: str) -> ContrastResults:
        estimates = self.estimates(status)
        chosen, group = np.arange(len(estimates.nodes)), estimates.codes
        if nodes is not None:
            chosen = estimates.select(nodes, "nodes", minimum=2)
            estimates.check_comparable(chosen)
            group = np.zeros_like(chosen)
        wald.warn_if_unreliable(estimates, chosen)
        covariance = estimates.covariance.restrict(chosen)
        return wald.equality_test(estimates.values[chosen], covariance, group)

    def test_terms(
        self,
        skip_single: bool,
        extra_constraints: Sequence[tuple[str, Any]] | None,
        combine_terms: Sequence[str] | None,
    ) -> WaldTestResults:
        tests = {block: self.test_equal(None, block) for block in self._parameters.roles}
        terms = self._fit.stack.terms
        joint = {term: names for term, names in terms.items() if len(names) > 1 or not skip_single}
        for part in combine_terms or ():
            joint[part] = [name for term, names in terms.items() if part in term for name in names]
            if not joint[part]:
                raise OptionError(
                    f"No formula term contains {part!r}; the terms are {list(terms)}."
                )
        zero = [(term, dict.fromkeys(names, 0)) for term, names in joint.items()]
        for name, constraint in [*zero, *(extra_constraints or ())]:
            tests[name] = wald.joint_result(*self.wald_statistic(constraint))
        return wald.term_table(tests)
