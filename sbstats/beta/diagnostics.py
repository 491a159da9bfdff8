"""Warnings about a β fit: misfit that changes its meaning, and switches of method."""

from contextlib import suppress

import numpy as np
import pandas as pd
from scipy import special

from sbstats.beta.estimators import SETTLED, NoSolution, firth, onestep
from sbstats.beta.kappa import EXPOSURE, rival_rates
from sbstats.beta.law import INFORMATION, NEGATIVE, SCORE
from sbstats.beta.likelihood import Likelihood
from sbstats.errors import ApproximationWarning, MisfitWarning, first_few, show
from sbstats.network.contents import NetworkData
from sbstats.network.subnetworks import LARGEST_CLASS, as_classes
from sbstats.numerics.pairs import Array, Edges, ObservedPairs, pair_keys
from sbstats.report.remedies import Message, Note, Option, Tool

# --------------------------------------------------------------------------------------------------
# Telling when the ranking means something else than the user may think.

# How often each warning may be raised for data that do come from the model.
_FALSE_ALARM = 0.001
_LEAST_CLASS = 5
_SINGULAR = {"receive": "receives", "have": "has", "send": "sends"}
_MEANING = {
    "receive": "In-status then measures popularity, whatever the signs",
    "have": "Status then counts positive ties only",
    "send": "Out-status then counts positive edges only",
}


def misfit_notes(
    likelihood: Likelihood, values: Array, nodes: pd.Index, *, directed: bool = True
) -> list[Note]:
    """As p → 0, P(−1) → κ_i: no status can make a node send or receive more negative edges."""
    n, degrees = likelihood.n, likelihood.edges.degrees
    if not degrees.in_negative.any():
        return []
    expected = np.maximum(likelihood.at(values).sums(NEGATIVE)[0], 0)
    sides = [("receive" if directed else "have", *degrees[2:], expected[n : 2 * n])]
    sides += (
        [("send", *degrees[:2], _without_own_class(likelihood, expected[:n]))] if directed else []
    )
    found = []
    for verb, positive, negative, mean in sides:
        flagged = np.flatnonzero(negative)
        flagged = flagged[special.gammainc(negative[flagged], mean[flagged]) < _FALSE_ALARM / n]
        if not len(flagged):
            continue
        # The example is the most disliked receiver, or the sender whose rank misleads most.
        weight = negative - positive if verb == "send" else negative
        flagged = flagged[np.argsort(-weight[flagged], kind="stable")]
        found.append((verb, nodes[flagged], negative[flagged[0]], mean[flagged[0]]))
    if not found:
        return []
    who = ", and ".join(
        f"nodes {first_few(named, 1)} {verb}" if len(named) > 1 else f"one node {_SINGULAR[verb]}"
        for verb, named, *_ in found
    )
    verb, named, count, mean = found[0]
    text = (
        f"Misfit: {who}{',' * (len(found) - 1)} far more negative edges than the model allows. "
        f"Node {show(named[0])} has {count:,} where {mean:,.1f} are expected. {_MEANING[verb]}. To "
        "rank by the signs, use "
    )
    return [Note(Message(text, Tool("SignedHurdleModel"), "."), MisfitWarning)]


def class_notes(likelihood: Likelihood, values: Array, data: NetworkData) -> list[Note]:
    """A warning if a class's most rejected pupil is not among its last three.

    That may be luck, so the dislikes must also differ more between pupils than the model allows.
    """
    is_large = data.groups is None and len(data.nodes) > LARGEST_CLASS
    if is_large or (room := as_classes(data)) is None:
        return []
    n, pupils = likelihood.n, np.flatnonzero(data.observed.counts[likelihood.n :])
    room, raters = pd.factorize(room[pupils])[0], data.observed.counts[n + pupils]
    received, status = np.array(data.edges.degrees[2:])[:, pupils], values[n + pupils]

    def total(x: Array) -> Array:
        return np.bincount(room, x)[room]

    centred = [x - total(x) / total(x * 0 + 1) for x in received / raters]
    liked, disliked = (x / np.sqrt(total(x**2) + 1e-12) for x in centred)
    order = np.lexsort((liked - disliked, room))
    worst = order[np.diff(room[order], prepend=-1) > 0]
    below = np.bincount(room, status < status[worst][room] - 1e-9) * (received[1, worst] > 0)
    expected = np.maximum(likelihood.at(values).sums(NEGATIVE)[0][n + pupils], 0) + 1e-9
    expected *= total(received[1]) / total(expected)
    # The deviance of a Poisson count, over the share of its variance that a binomial one has.
    excess = 2 * special.kl_div(received[1], expected) / np.maximum(1 - expected / raters, 0.5)
    if below.max() < 3 or special.chdtrc(len(pupils) - len(worst), excess.sum()) > 0.05:
        return []
    text = (
        f"In-status mostly counts likes: {show(data.nodes[pupils[worst[below.argmax()]]])} is the "
        f"most rejected of a class, but ranks above {below.max():.0f} classmates. Use "
    )
    return [Note(Message(text, Tool("SociometricModel"), "."), MisfitWarning)]


def _without_own_class(likelihood: Likelihood, expected: Array) -> Array:
    """A handful of senders with a κ of their own are outliers, and are judged by the others' κ."""
    kappa, (positive, negative) = likelihood.kappa, likelihood.edges.degrees[:2]
    is_high = kappa > kappa.min()
    if not 0 < is_high.sum() < min(_LEAST_CLASS, len(kappa) / 50):
        return expected
    outlying = is_high & (negative > positive)
    return expected * np.divide(kappa.min(), kappa, out=np.ones_like(kappa), where=outlying)


# --------------------------------------------------------------------------------------------------
# Telling when one edge more or less would change the method, and with it a status.
#
# The default chooses between two estimators, and puts each sender into one of two classes of κ. In
# a small network either choice can hang on a single edge.

#: A switch is reported if it moves a status by this much, on the log-odds scale.
NOTABLE_MOVE = 0.75
# With a κ below this, its classes hardly differ in what they say about a status.
_SMALL_KAPPA = 0.1
# With more information than this, the estimators agree on a status.
_LITTLE_INFORMATION = 5.0


def estimator_notes(
    likelihood: Likelihood, theta: Array, method: str, nodes: pd.Index
) -> list[Note]:
    """A warning if ``"auto"`` would take its other estimator, and that gives other statuses."""
    other = None
    with suppress(NoSolution):
        other = (
            _onestep_nearby(likelihood) if method == "firth" else _firth_nearby(likelihood, theta)
        )
    if other is None:
        return []
    n, part = likelihood.n, likelihood.two_way.part
    cell = 2 * (part + 1) + (np.arange(2 * n) >= n)
    move = other - theta
    move = np.abs(move - np.bincount(cell, move)[cell] / np.bincount(cell)[cell]) * (part >= 0)
    if move.max() < NOTABLE_MOVE:
        return []
    text = Message(
        "One edge more or less can switch the default between the paper's one-step estimate and "
        f"Firth's. That moves the status of node {show(nodes[move.argmax() % n])} by about "
        f"{move.max():.1f}. To compare networks or waves, fit all of them with ",
        Option("method", "firth"),
        ".",
    )
    return [Note(text, ApproximationWarning)]


def _room(likelihood: Likelihood) -> tuple[Array, Array]:
    """By how many edges each status lies above the bottom of its range, and below the top."""
    absent = np.where(likelihood.two_way.exists, 0, np.inf)
    below_top = likelihood.observed.counts - likelihood.positive_degrees
    return likelihood.sufficient_statistics - 1e-12 + absent, below_top + absent


def _firth_nearby(likelihood: Likelihood, theta: Array) -> Array | None:
    """Firth's estimate, if this one-step estimate only just exists or has only just settled."""
    score, information = likelihood.at(theta).sums(SCORE, INFORMATION)
    is_near = (np.min(_room(likelihood), axis=0) <= 1) | (
        score**2 > (SETTLED / 4) ** 2 * information
    )
    return (
        firth(likelihood).theta if (is_near & (information < _LITTLE_INFORMATION)).any() else None
    )


def _onestep_nearby(likelihood: Likelihood) -> Array | None:
    """The one-step estimate, if it has nearly settled or if one edge would make it exist."""
    above, below = _room(likelihood)
    outside = np.flatnonzero((above <= 0) | (below <= 0))
    if len(outside) > 1 or above.min() <= -1:
        return None
    for status in outside.tolist():
        likelihood = _with_one_edge_changed(likelihood, status, adds=above[status] <= 0)
    found = onestep(likelihood)
    return found.theta if found.converged and found.unsettled < 2 * SETTLED else None


def _with_one_edge_changed(likelihood: Likelihood, status: int, adds: bool) -> Likelihood:
    """The data with one of a status's pairs a step higher or lower, at a middling partner."""
    n, edges, sends = likelihood.n, likelihood.edges, status < likelihood.n
    observed: ObservedPairs = likelihood.observed if sends else likelihood.observed.transposed
    own, partner = observed.pairs_from(np.array([status % n]))
    source, target = (own, partner) if sends else (partner, own)
    sign = edges.sign_of(source, target)
    able = np.flatnonzero((sign < 1) == adds)
    chosen = able[
        np.argsort(likelihood.positive_degrees[partner[able] + n * sends])[len(able) // 2]
    ]
    key, new = pair_keys(n, source[chosen], target[chosen]), sign[chosen] + (1 if adds else -1)
    keys, signs = (
        np.append(x[edges.keys != key], y) for x, y in ((edges.keys, key), (edges.sign, new))
    )
    changed = Edges.from_keys(n, keys[signs != 0], signs[signs != 0])
    return Likelihood.of(changed, likelihood.kappa, likelihood.layout)


def _refitted(likelihood: Likelihood, theta: Array, kappa: Array) -> Array:
    """θ with the out-statuses of the senders whose κ differs moved to suit it."""
    n, other, moved = likelihood.n, likelihood.with_kappa(kappa), theta.copy()
    differs = kappa != likelihood.kappa
    for _ in range(3 * differs.any()):
        score, information = (x[:n] for x in other.at(moved).sums(SCORE, INFORMATION))
        step = np.clip(score / np.maximum(information, 1e-100), -1, 1) * differs
        moved[:n] += step
        if np.abs(step).max() < NOTABLE_MOVE / 2:
            break
    return moved


def kappa_class_notes(likelihood: Likelihood, theta: Array, nodes: pd.Index) -> list[Note]:
    """A warning if one negative edge would give senders another κ, and so other out-statuses."""
    n, kappa, sends = likelihood.n, likelihood.kappa, likelihood.two_way.exists[: likelihood.n]
    if kappa.max() < _SMALL_KAPPA:
        return []
    swapped = _refitted(likelihood, theta, np.where(kappa > kappa.min(), kappa.min(), kappa.max()))
    if np.ptp(kappa) and np.abs(swapped - theta).max() < NOTABLE_MOVE:
        return []
    here, there = (likelihood.at(x).sums(EXPOSURE)[0][:n][sends] for x in (theta, swapped))
    rival, count = kappa.copy(), likelihood.edges.degrees.out_negative
    rival[sends] = rival_rates(count[sends], here, there, kappa[sends])
    move = np.abs(_refitted(likelihood, theta, rival) - theta)[:n]
    torn = np.argsort(-move, kind="stable")[: np.sum(move >= NOTABLE_MOVE)]
    if not len(torn):
        return []
    text = Message(
        f"One edge more or less can give {first_few(nodes[torn], 2)} another class of kappa, which "
        f"moves an out-status by up to {move.max():.1f}. There is no such jump with ",
        Option("kappa", "common"),
        ".",
    )
    return [Note(text, ApproximationWarning)]
