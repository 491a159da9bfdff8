"""The chances of the three signs, averaged over the observed pairs in linear time."""

from functools import partial

import numpy as np

from sbstats.beta.law import NEGATIVE, POSITIVE, EdgeLaw
from sbstats.beta.layer import FittedBeta
from sbstats.beta.likelihood import Likelihood
from sbstats.errors import OptionError, show
from sbstats.formula.setting import ROLES, Setting, with_setting
from sbstats.interface.layers import Average
from sbstats.numerics.covariance.forms import Covariance, DenseCovariance, StackedCovariance
from sbstats.numerics.pairs import Array, Edges
from sbstats.numerics.sums.grid import Quantity, Total
from sbstats.numerics.sums.layout import PairLayout


def _slope(sign: int, law: EdgeLaw) -> Array:
    return law.probability(sign) * law.score(sign)


_SLOPES = [Quantity(partial(_slope, sign)) for sign in (-1, 1)]


def covariance_with_kappa(fit: FittedBeta) -> Covariance:
    """The covariance of a fit's values, followed by the log of a factor on all estimated κ.

    That factor is known as well as the number of negative edges is.
    """
    data, is_estimated = fit.beta.data, bool(fit.beta.kappa_fit.df)
    negative = len(data.edges.negative)
    variance = (2 - data.directed) * (1 / max(negative, 1) - 1 / data.observed.count)
    return StackedCovariance(
        [fit.covariance, DenseCovariance(np.array([[variance * is_estimated]]))]
    )


def averaged(fit: FittedBeta, setting: Setting) -> Average:
    """With some variables set.

    The statuses hold all that goes with a node's own attribute, so that cannot be set. It chooses
    the pairs instead: those whose sender or receiver has this value.
    """
    beta, n = fit.beta, len(fit.beta.data.nodes)
    assert beta.design is not None
    columns, is_chosen = beta.design.columns, np.ones((2, n), dtype=bool)
    for variable, value in setting.items():
        for role in variable.roles:
            has_value = columns.attributes[variable.name] == value.iloc[0]
            is_chosen[ROLES.index(role)] &= has_value.to_numpy(bool, na_value=False)
    observed = beta.data.observed
    observed = observed if is_chosen.all() else observed.within(*np.where(is_chosen, 0, -1))
    if not observed.count:
        cell = " and ".join(f"{x} = {show(y.iloc[0])}" for x, y in setting.items() if x.roles)
        raise OptionError(
            f"No observed pair has {cell}. The β-model's statuses absorb the attributes of nodes, "
            "so it cannot estimate that mean. Choose values that occur together, with at=."
        )
    of_pairs = {variable: value for variable, value in setting.items() if not variable.roles}
    layout = PairLayout(observed, with_setting(columns, of_pairs, *np.empty((2, 0), np.intp)))
    no_edges = Edges(n, *np.empty((3, 0)))
    pairs = Likelihood.of(no_edges, beta.kappa_fit.kappa, layout).at(fit.theta)
    negative, positive, *slopes = pairs.sums(Total(NEGATIVE), Total(POSITIVE), *_SLOPES)
    gradient = np.column_stack([np.array(slopes), np.append(negative, 0)]) / observed.count
    if not beta.data.directed:
        gradient[:, n : 2 * n] += gradient[:, :n]
        gradient = gradient[:, n:]
    to_signs = np.array([[1, 0], [-1, -1], [0, 1]])
    return Average(
        to_signs @ [negative, positive] / observed.count + [0, 1, 0], to_signs @ gradient
    )
