"""κ, the rate at which a node sends negative edges: its settings, and each one's estimate."""

import math
from collections.abc import Collection, Hashable, Mapping
from dataclasses import asdict, dataclass
from numbers import Real
from typing import TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import optimize
from scipy.special import expit
from statsmodels.tools.sm_exceptions import ConvergenceWarning

from sbstats._options import check_choice
from sbstats.beta.estimators import NoSolution, Solution, firth, mle, unbounded_statuses
from sbstats.beta.law import INFORMATION, LOGLIKE, SCORE, EdgeLaw
from sbstats.beta.likelihood import Likelihood
from sbstats.errors import BoundaryWarning, OptionError, first_few, show
from sbstats.interface.parameters import Parameters
from sbstats.network.contents import NetworkData
from sbstats.network.labels import as_index, locate
from sbstats.numerics.pairs import Array, Edges, ObservedPairs
from sbstats.numerics.sums.grid import Quantity, Total
from sbstats.numerics.sums.layout import PairLayout
from sbstats.report.remedies import Message, Note, Option, Tool

# --------------------------------------------------------------------------------------------------
# The ways of setting κ, the rate at which a node sends negative edges.


@dataclass(frozen=True)
class ThresholdKappa:
    """Estimate κ as in the paper's Appendix D.

    A node whose negative out-degree, divided by n, exceeds `xi` gets the high κ, and any other
    gets `low`. The high κ maximises the likelihood of the subnetwork among the former. Where
    some pairs were not observed, n − 1 is the number of observed pairs of a sender.

    Parameters
    ----------
    xi : float
        The threshold ξ. The paper's section 5.2 uses 0.
    low : float, optional
        The low κ. By default log(n) / n as in Appendix D; section 5.2 uses 0.001.
    tau : float
        The subnetwork's statuses are kept within ±τ log n₁. As in the paper, they are measured
        from its last node, so the order of the nodes matters where this bound is reached.
    gamma : float
        The high κ is kept within [γ, 1 − γ].

    Examples
    --------
    >>> import sbstats as sb
    >>> net = sb.datasets.paper_design(n=60, kappa01=0.25, rng=0).network
    >>> res = sb.SignedBetaModel(net, kappa=sb.ThresholdKappa(low=0.001)).fit()
    >>> res.kappa.nunique()
    2
    """

    xi: float = 0.0
    low: float | None = None
    tau: float = 2.0
    gamma: float = 1e-6

    def __post_init__(self) -> None:
        ranges = {"xi": (0, 1), "low": (0, 1), "tau": (1 / 40, np.inf), "gamma": (1e-12, 0.5)}
        for name, (least, bound) in ranges.items():
            value = getattr(self, name)
            if name == "low" and value is None:
                continue
            if not isinstance(value, Real) or not least <= float(value) < bound:
                text = f" must lie in [{least:g}, {bound:g}), not {show(value)}."
                raise OptionError(Message(Tool(name), text))
            object.__setattr__(self, name, float(value))


@dataclass(frozen=True)
class KappaFit:
    """An estimate of κ.

    Attributes
    ----------
    kappa : (n,)
        One value per sender.
    df : float
        The effective number of parameters that were estimated.
    converged : bool
        Whether the likelihood equations for κ are solved.
    at_bound : bool
        Whether an estimated value lies on the edge of its range.
    statuses : Solution or None
        The last fit of the statuses, a good start for any estimator.
    """

    kappa: Array
    df: float = 0.0
    converged: bool = True
    at_bound: bool = False
    statuses: Solution | None = None


#: One number for all nodes, a list in their order, or a Series or a dict by label.
#: ``Mapping[Hashable, float]`` would refuse a ``dict[str, float]``, since its keys are invariant.
PerNode: TypeAlias = ArrayLike | Collection[Hashable]
#: The ``kappa`` argument of a model, and what `read_setting` makes of it.
KappaLike: TypeAlias = str | ThresholdKappa | PerNode
KappaSetting: TypeAlias = str | ThresholdKappa | Array

MIXTURE = Option("kappa", "mixture")


def per_node(name: str, values: PerNode, nodes: pd.Index, needed: Array | bool = True) -> Array:
    """One number per node, from a number, a list in the nodes' order, or a labelled collection.

    Where none is `needed` it may be missing, and is then NaN.
    """
    if isinstance(values, Mapping):
        values = pd.Series(list(values.values()), index=as_index(values))
    if isinstance(values, pd.Series):
        if values.index.has_duplicates:
            repeated = values.index[values.index.duplicated()]
            raise OptionError(f"{name} has several values for {first_few(repeated)}.")
        position = as_index(values.index).get_indexer(nodes)
        if (position < 0).all():
            locate(nodes, values.index)
        if (lacking := (position < 0) & needed).any():
            raise OptionError(f"{name} has no value for {first_few(nodes[lacking])}.")
        values = values.iloc[position].where(position >= 0)
    try:
        vector = np.array(values, dtype=float)
    except (TypeError, ValueError):
        raise OptionError(f"{name} must be a number, or one number per node.") from None
    if vector.shape not in ((), (len(nodes),)):
        raise OptionError(
            f"{name} needs one value for each of the {len(nodes):,} nodes, but its shape is "
            f"{vector.shape}."
        )
    vector = np.full(len(nodes), vector)
    if (bad := ~np.isfinite(vector) & needed).any():
        raise OptionError(f"{name} is missing or infinite for {first_few(nodes[bad])}.")
    return vector


def known_kappa(kappa: PerNode, nodes: pd.Index, sends: Array | bool = True) -> Array:
    """A κ inside its range for every node that `sends`. The others get the least of those."""
    values = per_node("kappa", kappa, nodes, sends)
    values = np.where(sends, values, values.min(where=sends, initial=1))
    if (outside := (values < 0) | (values > 1)).any():
        raise OptionError(
            f"kappa must lie between 0 and 1, but is {values[outside][0]:g} for "
            f"{first_few(nodes[outside])}."
        )
    return values


def read_setting(kappa: KappaLike, data: NetworkData) -> KappaSetting:
    """Check the ``kappa`` argument of the model."""
    if isinstance(kappa, str):
        check_choice("kappa, if it is a word,", kappa, ("mixture", "common"))
        return kappa if data.directed else "common"
    nodes, impossible = data.nodes, data.edges.degrees.out_negative > 0
    if isinstance(kappa, ThresholdKappa):
        impossible &= (negative_shares(data.edges, data.observed) <= kappa.xi) & (kappa.low == 0)
    else:
        kappa = known_kappa(kappa, nodes, data.observed.counts[: len(nodes)] > 0)
        impossible &= kappa == 0
    if not data.directed and (isinstance(kappa, ThresholdKappa) or np.ptp(kappa) > 0):
        text = "An undirected tie has no sender, so all nodes share one kappa. Give one number, or "
        raise OptionError(Message(text, "estimate it with ", Option("kappa", "common"), "."))
    if impossible.any():
        raise OptionError(
            Message(
                f"kappa is 0 for nodes that send negative edges, which it makes impossible: "
                f"{first_few(nodes[impossible])}. Give them a positive kappa, or use ",
                MIXTURE,
                ".",
            )
        )
    return kappa


def resolve(setting: KappaSetting, data: Likelihood) -> KappaFit:
    """The κ that a setting gives for these data, which come with κ = 0."""
    if isinstance(setting, str):
        return estimate_kappa(data, mixture=setting == "mixture")
    if isinstance(setting, ThresholdKappa):
        return threshold_kappa(data, **asdict(setting))
    return KappaFit(setting)


def setting_name(setting: KappaSetting) -> str:
    """``"mixture"``, ``"common"``, ``"threshold"`` or ``"known"``."""
    if isinstance(setting, str):
        return setting
    return "threshold" if isinstance(setting, ThresholdKappa) else "known"


def kappa_facts(setting: KappaSetting, fit: KappaFit, data: NetworkData) -> dict[str, str]:
    """The line for the head of the summary."""
    levels = np.unique(fit.kappa[data.observed.counts[: len(data.nodes)] > 0])
    values = (" to " if len(levels) > 2 else ", ").join(
        dict.fromkeys(f"{x:.3g}" for x in levels[[0, -1]])
    )
    return {f"Kappa ({setting_name(setting)})": values}


def kappa_notes(setting: KappaSetting, fit: KappaFit, data: NetworkData) -> list[Note]:
    """What κ is, and anything that is wrong with it."""
    is_sender = data.observed.counts[: len(data.nodes)] > 0
    levels, sizes = np.unique(fit.kappa[is_sender], return_counts=True)
    sends, name = data.edges.degrees.out_negative, setting_name(setting)
    if len(levels) > 2:
        values = f"from {levels[0]:.3g} to {levels[-1]:.3g}"
    else:
        values = " and ".join(
            f"{v:.3g} for {k:,} nodes" for v, k in zip(levels, sizes, strict=True)
        )
    text = f"Kappa ({name}): {values}."
    if isinstance(setting, str) and not sends.any():
        kind = "directed" if data.directed else "undirected"
        text += f" There is no negative edge, so this is the {kind} beta-model."
    elif name == "mixture" and len(levels) == 1:
        text += " The data show one class only."
    elif name == "mixture" and not sends[fit.kappa == levels[0]].any():
        text += " The low class sends no negative edge, and is credited with half of one."
    if fit.df:
        text += " Standard errors take kappa as known."
    notes = [Note(text, is_routine=bool(sends.any()))]
    if fit.at_bound:
        text = Message(
            "Kappa is at a bound of its range: the model cannot give this number of negative "
            "edges. Check the fit with ",
            Tool("gof()"),
            ", or use ",
            Tool("SignedHurdleModel"),
            ".",
        )
        notes.append(Note(text, BoundaryWarning))
    if not fit.converged:
        text = Message(
            "The estimate of kappa has not converged. Set ", Option("kappa"), " to a number."
        )
        notes.append(Note(text, ConvergenceWarning))
    if isinstance(setting, ThresholdKappa):
        high = negative_shares(data.edges, data.observed) > setting.xi
        if high.any() and not high[is_sender].all() and fit.kappa[high][0] < fit.kappa[~high][0]:
            text = Message(
                "The 'low' kappa exceeds the estimated high one. Set ",
                Option("low"),
                ", or use ",
                MIXTURE,
                ".",
            )
            notes.append(Note(text, BoundaryWarning))
    return notes


# --------------------------------------------------------------------------------------------------
# Estimating κ by likelihood, in one class or two, alternating with the fit of the statuses.

EXPOSURE = Quantity(lambda law: law.q**2)
KAPPA_SLOPE = Quantity(lambda law: 0.0, EdgeLaw.kappa_slope)
_KAPPA_CURVATURE = Quantity(lambda law: 0.0, lambda law, y: law.kappa_slope(y) ** 2)

# κ is solved to this many of its standard errors, and the statuses then exactly for that κ.
_TOLERANCE = 1e-4
_MAX_ROUNDS = 200
# A sender on the border could change class for ever.
_CLASSIFYING_ROUNDS = 12


def estimate_kappa(data: Likelihood, *, mixture: bool) -> KappaFit:
    """Maximise the likelihood over one κ, or with `mixture` over one for each class of senders.

    The statuses are those of `mle` where that is sure to be finite, and of `firth` otherwise.
    `data` has κ = 0.
    """
    if not len(data.edges.negative):
        return KappaFit(data.kappa)
    return alternate(data, mixture=mixture, penalised=len(unbounded_statuses(data)) > 0)


def alternate(data: Likelihood, *, mixture: bool, penalised: bool) -> KappaFit:
    """Fit the statuses and κ in turn, until the equations for both hold."""
    n, count, sends = data.n, data.edges.degrees.out_negative, data.two_way.exists[: data.n]
    classes = Classes(np.zeros(n, dtype=bool))
    plain = (
        Likelihood.of(data.edges, data.kappa, PairLayout(data.observed))
        if data.design
        else data.with_kappa(data.kappa)
    )
    exposure = plain.at(plain.start()).sums(EXPOSURE)[0][:n]
    if mixture:
        classes = _classify_senders(count, exposure, sends)
    group = classes.high.astype(np.intp)
    levels = np.minimum(_counts(count, group) / np.bincount(group, exposure), 0.9)
    fit, residual, last = None, 1.0, None
    for round_ in range(_MAX_ROUNDS):
        likelihood = data.with_kappa(levels[group])
        tol = float(np.clip(0.02 * residual, _TOLERANCE / 10, 0.05))
        # The errors of separate parts add up in κ, so each is held to a smaller one.
        tol /= np.sqrt(data.two_way.count)
        fit = (firth if penalised else mle)(likelihood, fit, tol=tol, is_final=False)
        exposure, slope, curvature = (
            sums[:n]
            for sums in likelihood.at(fit.theta).sums(EXPOSURE, KAPPA_SLOPE, _KAPPA_CURVATURE)
        )
        # At κ = 1 the edges take nearly all of this sum off again, and rounding may take more.
        curvature, before = np.maximum(curvature, 0), group
        if mixture and round_ < _CLASSIFYING_ROUNDS:
            classes = _classify_senders(count, exposure, sends)
            group = classes.high.astype(np.intp)
        negatives = _counts(count, group)
        target = _solve(negatives, group, likelihood.kappa, slope, curvature)
        if not np.array_equal(group, before):
            levels, last = np.minimum(target, 0.9), None
            continue
        score = negatives / levels + np.bincount(group, slope)
        score[(levels == 1) & (score > 0)] = 0
        information = negatives / levels**2 + np.bincount(group, curvature)
        residual = float(np.max(np.abs(score) / np.sqrt(information)))
        if residual < _TOLERANCE and fit.residual < _TOLERANCE:
            break
        step = target - levels
        levels, last = _advance(levels, step, last), (levels, step)
    return KappaFit(
        likelihood.kappa,
        df=len(levels) + classes.effective_df,
        converged=residual < _TOLERANCE and fit is not None and fit.converged,
        at_bound=bool(likelihood.kappa.max() == 1),
        statuses=fit,
    )


def _counts(count: Array, group: Array) -> Array:
    return np.maximum(np.bincount(group, count), LEAST_COUNT)


def _solve(negatives: Array, group: Array, kappa: Array, slope: Array, curvature: Array) -> Array:
    """Solve N/κ + Σ_i [slope_i − curvature_i (κ − κ_i)] = 0 in each class, a quadratic in κ."""
    linear, quadratic = np.bincount(group, slope + curvature * kappa), np.bincount(group, curvature)
    with np.errstate(over="ignore"):  # A slope without bound gives κ = 0.
        root = np.sqrt(linear**2 + 4 * quadratic * negatives)
    return 2 * negatives / np.maximum(root - linear, negatives / 1e6)


def _advance(levels: Array, step: Array, last: tuple[Array, Array] | None) -> Array:
    """Take the step, lengthened by the secant rule for the statuses' response to it."""
    if last is not None:
        moved, shrunk = levels - last[0], last[1] - step
        usable = moved * shrunk > 0
        step = step * np.clip(
            np.divide(moved, shrunk, out=np.ones_like(step), where=usable), 0.5, 4
        )
    # The likelihood is very steep at κ = 1, so that bound is approached in stages.
    ceiling = np.where(levels > 0.99, 1.0, 1 - (1 - levels) / 4)
    return np.clip(levels + step, levels / 10, ceiling)


# --------------------------------------------------------------------------------------------------
# Sorting senders into those that rarely and those that often send negative edges.
#
# A sender's number of negative edges is nearly Poisson, with mean κ_i times its exposure Σ_j q_ij².

#: A class with no negative edge is given half of one: κ = 0 would call them impossible.
LEAST_COUNT = 0.5


@dataclass(frozen=True)
class Classes:
    """`high` marks the senders in the class of high κ; none if the data show one class only.

    `effective_df` is how many parameters the choice of classes is worth: the sum over senders of
    the derivative of the posterior mean count in the observed count. A sender whose class is
    beyond doubt adds nothing.
    """

    high: Array
    effective_df: float = 0.0


def classify(count: Array, exposure: Array) -> Classes:
    """Fit a two-class Poisson mixture by EM, and keep it if BIC prefers it to one class."""
    one_class, exposure = Classes(np.zeros(len(count), dtype=bool)), np.maximum(exposure, 1e-100)
    gain, share, low, high = _mixture(count, exposure)
    if gain <= 0 or high <= low:
        return one_class
    posterior = expit(_log_odds(count, exposure, share, low, high))
    is_high = posterior > 0.5
    if is_high.all() or not count[is_high].any():
        return one_class
    slope = posterior * (1 - posterior) * np.log(high / low)
    return Classes(is_high, float(np.minimum(slope * (high - low) * exposure, 1).sum()))


def _classify_senders(count: Array, exposure: Array, sends: Array) -> Classes:
    """Nodes that send in no observed pair have no say, and go with the low class."""
    classes, high = classify(count[sends], exposure[sends]), np.zeros(len(count), dtype=bool)
    high[sends] = classes.high
    return Classes(high, classes.effective_df)


def rival_rates(count: Array, exposure: Array, swapped: Array, kappa: Array) -> Array:
    """The κ that one negative edge more or less could give each sender in place of its own.

    `swapped` is the exposure that a sender would have in the other class. That class moves its
    status, and so can confirm itself: such a sender's class depends on where the search began.
    """
    exposure = np.maximum(exposure, 1e-100)
    gain, share, low, high = _mixture(count, exposure)
    if high <= low:
        return kappa
    # One edge adds this to a sender's log odds, and at most this to the mixture's gain.
    step = math.log(high / low)
    odds, odds_there = (_log_odds(count, x, share, low, high) for x in (exposure, swapped))
    if not np.ptp(kappa):
        return np.minimum(np.where(odds > 0, high, low), 1) if gain > -min(step, 2) else kappa
    side = np.where(kappa > kappa.min(), 1, -1)
    is_torn = (side * odds < step) | (side * odds_there < 0)
    rest = min(count.sum() / exposure.sum(), 1) if gain < min(step, 2) else kappa
    return np.where(is_torn, np.where(side > 0, kappa.min(), kappa.max()), rest)


def _mixture(count: Array, exposure: Array) -> tuple[float, float, float, float]:
    """What two classes gain over one by BIC, the share of the high class, and the two rates."""
    # Senders with the same count and exposures within 1% are pooled, to make EM's cost constant.
    band = np.rint(100 * np.log(exposure)).astype(np.int64)
    band -= band.min()
    _, cell, size = np.unique(
        count * (band.max() + 1) + band, return_inverse=True, return_counts=True
    )
    counts, exposures = np.bincount(cell, count) / size, np.bincount(cell, exposure) / size
    rate = count.sum() / exposure.sum()
    single = count.sum() * (np.log(rate) - 1)
    # Either class may be the rare one, so EM starts from both sides of the common rate.
    above = counts / (rate * exposures)
    fits = [_em(counts, exposures, size, above > cut) for cut in (0.3, 2.0)]
    value, share, low, high = max(fits)
    return value - single - np.log(len(count)), share, low, high


def _log_odds(count: Array, exposure: Array, share: float, low: float, high: float) -> Array:
    return math.log(share / (1 - share)) + count * math.log(high / low) - exposure * (high - low)


def _rate(count: float, exposure: float) -> float:
    return max(count, LEAST_COUNT) / max(exposure, 1e-100)


def _em(
    count: Array, exposure: Array, size: Array, is_high: Array
) -> tuple[float, float, float, float]:
    """The log-likelihood up to a constant, the share of the high class, and the two rates."""
    columns = np.array([size, size * count, size * exposure])
    totals, posterior = columns.sum(axis=1), is_high.astype(float)
    senders, counted, exposed = totals.tolist()
    best = (-np.inf, 0.5, 1.0, 1.0)
    for _ in range(300):
        upper = columns @ posterior
        lower = totals - upper
        if min(upper[0], lower[0]) < 1e-6:
            break
        share = upper[0] / totals[0]
        low, high = _rate(*lower[1:].tolist()), _rate(*upper[1:].tolist())
        odds = _log_odds(count, exposure, share, low, high)
        value = senders * math.log1p(-share) + counted * math.log(low) - exposed * low
        value += size @ np.logaddexp(0, odds)
        previous, best = best[0], (float(value), share, low, high)
        if abs(value - previous) < 1e-5:
            break
        posterior = expit(odds)
    return best


# --------------------------------------------------------------------------------------------------
# The paper's estimate of κ (Appendix D): a threshold, then restricted maximum likelihood.


def negative_shares(edges: Edges, observed: ObservedPairs) -> Array:
    """Each sender's negative out-degree over n, where n − 1 is its number of observed pairs."""
    return edges.degrees.out_negative / (observed.counts[: edges.n] + 1)


def threshold_kappa(
    data: Likelihood, *, xi: float, low: float | None, tau: float, gamma: float
) -> KappaFit:
    """Give `low` to senders whose negative out-degree is at most ξn, and estimate the others' κ.

    That κ maximises the likelihood of the subnetwork among those others (the paper's arg min is
    a slip), over statuses within ±τ log n₁ and κ in [γ, 1 − γ].
    """
    if low is None:
        size = 1 + data.observed.count / np.count_nonzero(data.observed.counts[: data.n])
        low = np.log(size) / size
    high = negative_shares(data.edges, data.observed) > xi
    if not high.any():
        return KappaFit(np.full(data.n, low))
    observed = data.observed.take(np.flatnonzero(high))
    if observed.n < 3 or not observed.count:
        raise NoSolution(
            "only they pass the threshold xi, and kappa needs a subnetwork of three or more nodes "
            "with observed pairs among them",
            np.flatnonzero(high),
        )
    inner = Likelihood.of(data.edges.among(high), np.zeros(observed.n), PairLayout(observed))
    radius = tau * np.log(inner.n)
    value, converged = _free_maximum(inner, radius, gamma) or _boxed_maximum(inner, radius, gamma)
    at_bound = not gamma * (1 + 1e-9) < value < 1 - gamma * (1 + 1e-6)
    return KappaFit(np.where(high, value, low), df=1, converged=converged, at_bound=at_bound)


def _parameters(data: Likelihood) -> Parameters:
    """The statuses, measured from the last receiver of each part."""
    sides = np.repeat([1, -1], data.n)
    return Parameters.of_statuses(pd.RangeIndex(data.n), [], data.observed.parts, sides)


def _free_maximum(data: Likelihood, radius: float, gamma: float) -> tuple[float, bool] | None:
    """The unrestricted maximum if it lies inside the restrictions, as it does in dense networks."""
    if not len(data.edges.negative) or len(unbounded_statuses(data)):
        return None
    fit = alternate(data, mixture=False, penalised=False)
    assert fit.statuses is not None
    value, largest = float(fit.kappa[0]), np.abs(_parameters(data).pin(fit.statuses.theta)).max()
    is_inside = largest <= radius and gamma <= value <= 1 - gamma
    return (value, True) if fit.converged and is_inside else None


def _boxed_maximum(data: Likelihood, radius: float, gamma: float) -> tuple[float, bool]:
    n, negatives, parameters = data.n, len(data.edges.negative), _parameters(data)
    kappa = float(np.clip(negatives / data.observed.count, gamma, 1 - gamma))
    first, free = data.with_kappa(np.full(n, kappa)), parameters.free
    start = np.append(np.clip(parameters.pin(first.start())[free], -radius, radius), np.log(kappa))
    # The optimiser works in standard errors, with κ on the log scale.
    scale = np.sqrt(np.append(first.at(first.start()).sums(INFORMATION)[0][free], negatives) + 0.1)
    lower = np.append(np.full(len(free), -radius), np.log(gamma)) * scale
    upper = np.append(np.full(len(free), radius), np.log1p(-gamma)) * scale

    def loss(scaled: Array) -> tuple[float, Array]:
        point, theta = scaled / scale, np.zeros(2 * n)
        kappa, theta[free] = np.exp(point[-1]), point[:-1]
        pairs = data.with_kappa(np.full(n, kappa)).at(theta)
        value, score, slope = pairs.sums(Total(LOGLIKE), SCORE, Total(KAPPA_SLOPE))
        return -float(value), -np.append(score[free], negatives + kappa * slope) / scale

    top = optimize.minimize(
        loss,
        start * scale,
        jac=True,
        method="L-BFGS-B",
        bounds=optimize.Bounds(lower, upper),
        options={"maxiter": 5000, "ftol": 1e-15, "gtol": 1e-5},
    )
    residual = np.abs(np.clip(top.x - top.jac, lower, upper) - top.x).max()
    return float(np.exp(top.x[-1] / scale[-1])), bool(residual < 1e-2)
