"""Wald tests of linear constraints, from the text of a constraint to the result."""

import re
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from patsy import DesignInfo, PatsyError
from scipy import sparse
from statsmodels.stats.contrast import ContrastResults, WaldTestResults
from statsmodels.tools.sm_exceptions import ValueWarning

from sbstats._tables import as_pandas
from sbstats.errors import (
    ApproximationWarning,
    LimitError,
    OptionError,
    UnknownNodeError,
    first_few,
    show,
    warn,
)
from sbstats.fits.fit import Fit
from sbstats.inference.estimates import NOT_IDENTIFIED, NodeEstimates
from sbstats.interface.parameters import Parameters
from sbstats.network.labels import suggestion
from sbstats.numerics.covariance.forms import Covariance, DenseCovariance, group_means
from sbstats.numerics.pairs import Array
from sbstats.numerics.sums.grid import pair_rows

# --------------------------------------------------------------------------------------------------
# Wald tests, returned as statsmodels' own result objects.

#: Joint tests of K statuses warn where (sum of their variances) / √K is above this. Each term of
#: the statistic is off by about its variance, and the statistic's own spread grows like √K.
UNRELIABLE = 1.0
_MAX_CELLS = 50_000_000


def _require_variance(variance: Array) -> None:
    if (variance <= 0).any():
        raise OptionError(
            f"Constraint {first_few(np.flatnonzero(variance <= 0))} has nothing to test: its terms "
            "cancel, or it names only the reference, which is 0 by definition."
        )


def t_result(
    effect: Array, null: Array, variance: Array, df: Array, use_t: bool
) -> ContrastResults:
    """One test for each contrast."""
    _require_variance(variance)
    sd = np.sqrt(variance)
    statistic, df_resid = (effect - null) / sd, df if np.ptp(df) else df[0]
    if use_t:
        return ContrastResults(effect=effect, t=statistic, sd=sd, df_denom=df_resid)
    return ContrastResults(
        effect=effect, statistic=statistic, sd=sd, df_denom=df_resid, distribution="norm"
    )


def wald_statistic(gap: Array, covariance: Array) -> tuple[float, int]:
    """gapᵀ covariance⁻¹ gap and its degrees of freedom; redundant constraints count once."""
    _require_variance(covariance.diagonal())
    scale = np.sqrt(covariance.diagonal())
    values, vectors = np.linalg.eigh(covariance / np.outer(scale, scale))
    kept = values > 1e-11 * values[-1]
    parts = (gap / scale) @ vectors
    if not kept.all():
        if np.abs(parts[~kept]).max() > 1e-5 * (1 + np.abs(parts).max()):
            raise OptionError("The constraints contradict one another.")
        warn(
            f"The {len(gap)} constraints have rank {kept.sum()}; the test has that many degrees of "
            "freedom.",
            ValueWarning,
        )
    return float((parts[kept] ** 2 / values[kept]).sum()), int(kept.sum())


def joint_result(statistic: float, df: float, df_resid: float | None = None) -> ContrastResults:
    """A chi-square test, or with `df_resid` its F form."""
    if df_resid is not None:
        return ContrastResults(F=statistic / df, df_denom=df_resid, df_num=df)
    return ContrastResults(
        chi2=statistic, df_denom=df, statistic=statistic, distribution="chi2", distargs=(df,)
    )


def equality_test(values: Array, covariance: Covariance, group: Array) -> ContrastResults:
    """The Wald test that the estimates of each group are equal, in time linear in their number."""
    means = group_means(group)
    values, count = values - (means @ values)[group], means.shape[0]
    if count == len(values):
        raise OptionError("No two of these nodes lie in one group: there is nothing to compare.")
    if covariance.independent:
        weights = 1 / covariance.diagonal()
        explained = np.sum(np.bincount(group, weights * values) ** 2 / np.bincount(group, weights))
        statistic = weights @ values**2 - explained
    else:
        if count * len(values) > _MAX_CELLS:
            raise LimitError(f"{count:,} groups are too many for one joint test. Name one's nodes.")
        solved = covariance.solve(np.column_stack([values, means.T.toarray()]))
        by_group = means @ solved
        explained = by_group[:, 0] @ np.linalg.solve(by_group[:, 1:], by_group[:, 0])
        statistic = values @ solved[:, 0] - explained
    return joint_result(max(float(statistic), 0.0), len(values) - count)


def warn_if_unreliable(estimates: NodeEstimates, chosen: Array) -> None:
    """Warn if the chi-square law does not hold for a joint test of the chosen statuses."""
    if len(chosen) <= 2:
        return
    subject, variances = estimates.name, estimates.covariance.diagonal()[chosen]
    if estimates.caveat:
        warn(
            f"The joint test of {subject} is conservative, because the statuses are shrunk "
            "toward equality. variance_components() estimates how much they differ.",
            ApproximationWarning,
        )
    elif variances.sum() / np.sqrt(len(variances)) > UNRELIABLE:
        warn(
            f"The chi-square p-value for {subject} is unreliable: its {len(variances):,} statuses "
            f"rest on too few edges each (mean variance {variances.mean():.2g}). Test fewer or "
            "better-connected nodes, or calibrate the statistic on networks from simulate().",
            ApproximationWarning,
        )


def term_table(
    tests: dict[str, tuple[float, int]], df_resid: Sequence[float | None] | None
) -> WaldTestResults:
    """Statistics with their degrees of freedom, as the table that ``wald_test_terms`` returns."""
    pieces = zip(tests.values(), df_resid or [None] * len(tests), strict=True)
    results = [(joint_result(*test, df), test[1]) for test, df in pieces]
    rows = [(float(result.statistic), float(result.pvalue), int(df)) for result, df in results]
    table = pd.DataFrame(rows, index=list(tests), columns=["statistic", "pvalue", "df_constraint"])
    if df_resid is None:
        return WaldTestResults(None, "chi2", None, table=table)
    return WaldTestResults(None, "F", None, table=table.assign(df_denom=df_resid))


# --------------------------------------------------------------------------------------------------
# Linear constraints Rθ = q, from strings, arrays or sparse matrices.
#
# patsy parses the strings, but it would take seconds to compile the names of a large network and
# would trip over some labels. So the names that a string uses are found here, and patsy gets
# placeholders for those few.

_LONGEST_LABEL = 2000


class Constraints:
    """Reads constraints on the parameters of a model."""

    def __init__(self, parameters: Parameters) -> None:
        self._parameters = parameters
        self._nodes = dict(zip(parameters.label_texts, range(len(parameters.nodes)), strict=True))
        self._effects = {x.name: x for x in parameters.blocks if x.levels is not None}
        blocks = "|".join(map(re.escape, [*parameters.roles, *self._effects]))
        extra = (
            "|".join(map(re.escape, sorted(parameters.coefficients, key=len, reverse=True)))
            or "(?!)"
        )
        self._start = re.compile(rf"(?<!\w)(?:(?P<block>{blocks})\[|(?P<extra>{extra})(?!\w))")

    def read(self, constraints: object) -> tuple[sparse.csr_array, Array]:
        """R, with a column for each entry of the full vector, and q."""
        if isinstance(constraints, str):
            constraints = [constraints]
        if isinstance(constraints, Mapping):
            return self._checked(self._units(constraints), list(constraints.values()))
        if isinstance(constraints, list | tuple) and len(constraints):
            if all(isinstance(text, str) for text in constraints):
                return self._checked(*self._parse(constraints))
            if isinstance(constraints, tuple) and len(constraints) == 2:
                return self._checked(self._matrix(constraints[0]), constraints[1])
        return self._checked(self._matrix(constraints), 0.0)

    def position(self, name: str) -> int:
        """The place of one parameter in the full vector."""
        found = self._start.match(name) if isinstance(name, str) else None
        if found:
            position, end = self._resolve(name, found)
            if end == len(name):
                return position
        raise OptionError(f"{show(name)} is not the name of a parameter. {self._example}")

    @property
    def _example(self) -> str:
        parameters = self._parameters
        kinds = [f"{block}[{parameters.label_texts[0]}]" for block in parameters.roles]
        return f"Parameters are named like {', '.join([*kinds, *parameters.coefficients])}."

    def _resolve(self, text: str, found: re.Match[str]) -> tuple[int, int]:
        """The position of the name that starts at `found`, and where in `text` it ends."""
        parameters, start = self._parameters, found.end()
        if found["extra"]:
            return parameters.coefficients[found["extra"]], start
        tail = text[start : start + _LONGEST_LABEL]
        ends = [bracket.start() for bracket in re.finditer(r"\]", tail)]
        if not ends:
            raise OptionError(f"The bracket after {found['block']} is not closed in {text!r}.")
        if block := self._effects.get(found["block"]):
            for end in reversed(ends):
                if (name := text[found.start() : start + end + 1]) in block.titles:
                    return parameters.slices[block.name].start + block.titles.index(
                        name
                    ), start + end + 1
            raise OptionError(f"{tail[: ends[0]]!r} in {text!r} is no level of {block.name}.")
        # The longest label wins, so that a label may hold a bracket. Spaces or quotes around a
        # label are forgiven only if it is not found as it stands.
        for tidy in (str, str.strip, lambda label: label.strip().strip("'\"")):
            for end in reversed(ends):
                node = self._nodes.get(tidy(tail[:end]))
                if node is not None:
                    offset = parameters.slices[found["block"]].start
                    return offset + node, start + end + 1
        label = tail[: ends[0]]
        raise UnknownNodeError(
            f"{label!r} in {text!r} is not a node of the network."
            f"{suggestion(parameters.nodes, label)}"
        )

    def _parse(self, texts: Any) -> tuple[sparse.csr_array, Array]:
        used: dict[int, str] = {}
        rewritten = []
        for text in texts:
            if not text.strip():
                raise OptionError(f"Cannot read an empty constraint. {self._example}")
            pieces, end = [], 0
            while found := self._start.search(text, end):
                pieces.append(text[end : found.start()])
                position, end = self._resolve(text, found)
                pieces.append(used.setdefault(position, f" θ{len(used)}θ "))
            rewritten.append("".join([*pieces, text[end:]]))
        try:
            names = [name.strip() for name in used.values()] or ["θ"]
            parsed = DesignInfo(names).linear_constraint(rewritten)
        except (PatsyError, ZeroDivisionError) as error:
            raise OptionError(
                f"Cannot read the constraint {', '.join(texts)!r}: "
                f"{getattr(error, 'message', error)}. {self._example}"
            ) from None
        return self._widen(parsed.coefs, np.array(list(used))), parsed.constants

    def _units(self, names: Any) -> sparse.csr_array:
        positions = np.array([self.position(name) for name in names], dtype=np.intp)
        return self._widen(sparse.eye_array(len(positions)), positions)

    def _matrix(self, matrix: Any) -> sparse.csr_array:
        if isinstance(matrix := as_pandas(matrix), pd.Series):
            matrix = matrix.to_frame().T
        free = self._parameters.free
        if isinstance(matrix, pd.DataFrame) and matrix.columns.inferred_type == "string":
            free = np.array([self.position(name) for name in matrix.columns])
        try:
            if not sparse.issparse(matrix):
                matrix = np.atleast_2d(np.asarray(matrix, dtype=float))
            elif matrix.ndim == 1:
                matrix = matrix.reshape(1, -1)
        except (TypeError, ValueError):
            raise OptionError(
                "Constraints must be strings, a matrix R, or a pair (R, q)."
            ) from None
        if matrix.ndim != 2 or matrix.shape[1] != len(free):
            raise OptionError(
                f"R needs one column for each of the {len(free):,} params, but its shape is "
                f"{matrix.shape}."
            )
        return self._widen(matrix, free)

    def _widen(self, matrix: object, positions: Array) -> sparse.csr_array:
        cells = sparse.coo_array(matrix, dtype=float)
        shape = (cells.shape[0], self._parameters.size)
        return sparse.csr_array((cells.data, (cells.row, positions[cells.col])), shape=shape)

    def _checked(self, rows: sparse.csr_array, constants: object) -> tuple[sparse.csr_array, Array]:
        count = rows.shape[0]
        try:
            constants = np.broadcast_to(np.asarray(constants, dtype=float).ravel(), count)
        except (TypeError, ValueError):
            raise OptionError(f"q must be a number, or one for each of R's {count} rows.") from None
        if not count:
            raise OptionError("There are no constraints to test.")
        if not (np.isfinite(rows.data).all() and np.isfinite(constants).all()):
            raise OptionError("The constraints hold missing or infinite numbers.")
        check_identified(self._parameters, rows, allowed=1)
        return rows, constants


def check_identified(parameters: Parameters, rows: sparse.csr_array, allowed: int) -> None:
    """Raise if a row uses a status that does not exist, or moves with the levels of its groups.

    A row may move with `allowed` levels. With one, it is measured from that group's reference.
    """
    used = np.unique(rows.indices[rows.data != 0])
    if len(lacking := used[parameters.part[used] < 0]):
        names = first_few(map(parameters.name, lacking[:100]))
        raise OptionError(f"There is no estimate of {names}: no observed pair bears on it.")
    small = 1e-10 * np.abs(rows.data).max(initial=0)
    levels = np.ravel((abs(rows @ parameters.shifts) > small).sum(axis=1))
    # A difference between statuses of one kind must never depend on a reference.
    sums = [rows[:, parameters.slices[block]].sum(axis=1) for block in parameters.roles]
    is_difference = np.abs(sums).max(axis=0, initial=0) <= small
    if (bad := levels > allowed * ~is_difference).any():
        row = rows[[int(bad.argmax())]]
        names = first_few(map(parameters.name, row.indices[:100]), 3)
        raise OptionError(f"{names} lie in different groups. {NOT_IDENTIFIED}")


# --------------------------------------------------------------------------------------------------
# Covariances and Wald tests of linear combinations of a fit's parameters.

MAX_DENSE_ROWS = 5000


class LinearHypotheses:
    """What stands behind the results' methods of the same names, whose arguments it takes."""

    def __init__(self, fit: Fit) -> None:
        self._fit, self._parameters = fit, fit.parameters
        self._by_block: dict[str, NodeEstimates] = {}

    def estimates(self, status: str) -> NodeEstimates:
        """The estimates that ``status=`` names."""
        block = self._fit.spec.block_of(status)
        if block not in self._by_block:
            self._by_block[block] = NodeEstimates.of(self._fit, block)
        return self._by_block[block]

    @cached_property
    def _constraints(self) -> Constraints:
        return Constraints(self._parameters)

    def _spread(self, rows: sparse.csr_array, cov_p: object) -> tuple[Covariance, sparse.csr_array]:
        """The covariance to use, the fit's or the user's, and `rows` in its coordinates."""
        if cov_p is None:
            is_effect = np.ones(self._parameters.size)
            is_effect[list(self._parameters.coefficients.values())] = 0
            if ((rows != 0) @ is_effect > 2).any():
                self._fit.require_covariances("A contrast of more than two statuses or effects")
            return self._fit.covariance, self._parameters.unpin(rows)
        matrix, size = np.asarray(cov_p, dtype=float), len(self._parameters.free)
        if matrix.shape != (size, size):
            raise OptionError(f"cov_p must have the shape {(size, size)}, not {matrix.shape}.")
        return DenseCovariance(matrix), rows[:, self._parameters.free]

    def _quadratic(self, rows: sparse.csr_array, cov_p: object = None) -> Array:
        if rows.shape[0] > MAX_DENSE_ROWS:
            raise LimitError(
                f"A covariance matrix is limited to {MAX_DENSE_ROWS:,} rows, and this one has "
                f"{rows.shape[0]:,}. Use bse, cov_params(column=...), t_test or test_equal."
            )
        covariance, rows = self._spread(rows, cov_p)
        return covariance.quadratic(rows)

    def columns(self, wanted: object) -> Array:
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
        self, r_matrix: object, column: Any, scale: float | None, cov_p: object, other: object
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

    def t_test(self, r_matrix: object, cov_p: ArrayLike | None, use_t: bool) -> ContrastResults:
        rows, null = self._constraints.read(r_matrix)
        covariance, contrasts = self._spread(rows, cov_p)
        effect = rows @ self._fit.values
        return t_result(
            effect, null, covariance.variances(contrasts), self._fit.student_df(rows), use_t
        )

    def wald_statistic(
        self, r_matrix: object, cov_p: object = None, invcov: Any = None
    ) -> tuple[float, int]:
        """The statistic of a joint test, and its degrees of freedom."""
        rows, null = self._constraints.read(r_matrix)
        gap = rows @ self._fit.values - null
        if invcov is None:
            statistic, df = wald_statistic(gap, self._quadratic(rows, cov_p))
        elif np.shape(invcov) == (len(gap), len(gap)):
            statistic, df = float(gap @ np.asarray(invcov) @ gap), len(gap)
        else:
            raise OptionError(f"invcov must have the shape {(len(gap), len(gap))}.")
        is_used = np.isin(np.arange(self._parameters.size), rows.indices)
        for block in self._parameters.roles if df > 1 else ():
            where = self._parameters.slices[block]
            if len(chosen := np.flatnonzero(is_used[where][self._parameters.part[where] >= 0])):
                warn_if_unreliable(self.estimates(block), chosen)
        return statistic, df

    def denominator_df(self, r_matrix: object) -> float:
        """That of a joint F test: Fai and Cornelius's mean over its uncorrelated contrasts."""
        rows = self._constraints.read(r_matrix)[0]
        if np.ptp(df := self._fit.student_df(rows)) == 0 and not self._fit.spec.outcomes.are_scores:
            return float(df[0])
        values, vectors = np.linalg.eigh(self._quadratic(rows, None))
        df = self._fit.student_df(sparse.csr_array(vectors.T[values > 1e-11 * values[-1]]) @ rows)
        if df.min() <= 2:
            return float(df.min())
        mean = np.mean(df / (df - 2))
        return float(2 * mean / (mean - 1))

    def test_equal(self, nodes: object, status: str) -> ContrastResults:
        estimates = self.estimates(status)
        chosen = estimates.everyone()
        group = estimates.codes[chosen]
        if nodes is not None:
            chosen = estimates.select(nodes, "nodes", minimum=2)
            estimates.check_comparable(chosen)
            group = np.zeros_like(chosen)
        warn_if_unreliable(estimates, chosen)
        covariance = estimates.covariance.restrict(chosen)
        return equality_test(estimates.values[chosen], covariance, group)

    def test_terms(
        self,
        skip_single: bool,
        extra_constraints: Sequence[tuple[str, Any]] | None,
        combine_terms: Sequence[str] | None,
        df_resid: float | None,
    ) -> WaldTestResults:
        equal = {block: self.test_equal(None, block) for block in self._parameters.roles}
        tests = {block: (float(x.statistic), int(x.df_denom)) for block, x in equal.items()}
        terms, denominators = self._fit.spec.terms, dict.fromkeys(tests, df_resid or 0.0)
        joint = {term: names for term, names in terms.items() if len(names) > 1 or not skip_single}
        for part in combine_terms or ():
            joint[part] = [name for term, names in terms.items() if part in term for name in names]
            if not joint[part]:
                raise OptionError(
                    f"No formula term contains {part!r}; the terms are {list(terms)}."
                )
        zero = [(term, dict.fromkeys(names, 0)) for term, names in joint.items()]
        for name, constraint in [*zero, *(extra_constraints or ())]:
            tests[name] = self.wald_statistic(constraint)
            denominators[name] = self.denominator_df(constraint) if df_resid else 0.0
        return term_table(tests, None if df_resid is None else list(denominators.values()))
