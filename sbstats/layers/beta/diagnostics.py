"""Telling when the ranking means something else than the user may think."""

import numpy as np
import pandas as pd
from scipy import special

from sbstats.errors import MisfitWarning, first_few, show
from sbstats.layers.beta.law import NEGATIVE
from sbstats.layers.beta.likelihood import Likelihood
from sbstats.numerics.edges import Array
from sbstats.report.remedies import Message, Note, Tool

# How often each warning may be raised for data that do come from the model.
_FALSE_ALARM = 0.001
_LEAST_CLASS = 5
_MEANING = {
    "receive": "Here in-status measures popularity, not trust. To rank by how well nodes are rated",
    "have": "Here status measures the number of positive ties. To rank by their share",
    "send": (
        "Here out-status counts positive edges, so a node that sends only negative ones can rank "
        "below one that sends nothing. To tell how active a sender is from how positive"
    ),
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
    notes = []
    for verb, positive, negative, mean in sides:
        flagged = np.flatnonzero(negative)
        flagged = flagged[special.gammainc(negative[flagged], mean[flagged]) < _FALSE_ALARM / n]
        if not len(flagged):
            continue
        # The example is the most disliked receiver, or the sender whose rank misleads most.
        weight = negative - positive if verb == "send" else negative
        flagged = flagged[np.argsort(-weight[flagged], kind="stable")]
        worst = flagged[0]
        text = (
            f"Misfit: {len(flagged):,} of the nodes ({first_few(nodes[flagged], 3)}) {verb} far "
            f"more negative edges than the model allows. Node {show(nodes[worst])} has "
            f"{negative[worst]:,} where {mean[worst]:.2g} are expected, beside "
            f"{positive[worst]:,} positive ones. {_MEANING[verb]} use "
        )
        notes.append(Note(Message(text, Tool("SignedHurdleModel"), "."), MisfitWarning))
    return notes


def _without_own_class(likelihood: Likelihood, expected: Array) -> Array:
    """A handful of senders with a κ of their own are outliers, and are judged by the others' κ."""
    kappa, (positive, negative) = likelihood.kappa, likelihood.edges.degrees[:2]
    is_high = kappa > kappa.min()
    if not 0 < is_high.sum() < min(_LEAST_CLASS, len(kappa) / 50):
        return expected
    outlying = is_high & (negative > positive)
    return expected * np.divide(kappa.min(), kappa, out=np.ones_like(kappa), where=outlying)
