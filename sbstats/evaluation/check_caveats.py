"""What to bear in mind when reading the ranking of the model that `check` recommends."""

import numpy as np
from scipy.sparse.csgraph import connected_components

from sbstats._facade import inner
from sbstats.evaluation.check.evidence import BETA, ORDINAL, Evidence
from sbstats.network.contents import NetworkData
from sbstats.report.remedies import Message, Option

DEGREES = {
    "out_positive": "positive out-degree",
    "out_negative": "negative out-degree",
    "in_positive": "positive in-degree",
    "in_negative": "negative in-degree",
}
_PATTERNS = {
    ("reciprocity", "answers"): (
        "The two edges of a pair depend on each other, which the model ignores. Intervals for "
        "differences of in-statuses survive such reciprocity, since each in-status rests on edges "
        "from different pairs. AIC and BIC do not allow for it."
    ),
    ("triangles",): (
        "The model gets the numbers of triangles wrong, as happens when nodes form groups or take "
        "sides. A status is then an average over those groups, and its interval does not allow "
        "for them. If you know the groups, put them in a formula."
    ),
    ("levels", "repeats"): (
        "Raters do not use the scale as the model assumes: it lets them differ in how high they "
        "rate, but not in how widely, or in the levels that they favour."
    ),
}
_RECIPROCITY_IN_BETA = Message(
    " Out-statuses, the false discovery rate and rank intervals keep their guarantees too, and "
    "covariates allow for it by default. A contrast that mixes in- and out-statuses needs ",
    Option("cov_type", "dyadic"),
    ".",
)
#: A node without edges stands out where the median node has this many.
_USUAL_DEGREE = 5
#: Smaller islands are common in any sparse network.
_ISLAND = 5


def caveats(evidence: Evidence, model: str) -> list[str]:
    """The warnings of the fit, and what the checks and the shape of the data add to them."""
    fit, data = inner(evidence.fits[model]), inner(evidence.network)
    found = [_zeros(evidence, model)]
    found += [note.text for note in fit.layer_fits[-1].notes if note.category]
    found += [fit.stack.layers[-1].caveat or "", *_dependence(evidence, model)]
    if model != ORDINAL and data.observed.is_complete:
        # The ordinal model takes as given who rates whom.
        found += _silent_nodes(data)
    found.append(_islands(data, has_priors=model != BETA))
    return list(filter(None, found))


def _zeros(evidence: Evidence, model: str) -> str:
    """Wherever the ordinal model is advised, a 0 has another meaning than for the signs."""
    if evidence.ordinal is None or 0 not in evidence.levels:
        return ""
    others = "" if model == ORDINAL else " The models of signs take it as no edge."
    return Message(
        f"Rows with a 0: {evidence.network.report.zero_rows:,}. The ordinal model takes that as a "
        f'rating like any other.{others} If 0 means "don\'t know", read the data with ',
        Option("signs", {0: None}),
        ".",
    )


def _dependence(evidence: Evidence, model: str) -> list[str]:
    """What follows from each kind of pattern that the model gets wrong."""
    misfits = evidence.gof[model].misfits if model in evidence.gof else {}
    failed = {check.split()[0] for check in misfits}
    found = [text for statistics, text in _PATTERNS.items() if failed.intersection(statistics)]
    if model == BETA and "reciprocity" in failed:
        found[0] += _RECIPROCITY_IN_BETA
    return found


def _silent_nodes(data: NetworkData) -> list[str]:
    """Nodes that may never have had the chance of an edge, such as absent respondents."""
    ratings, n, found = data.ratings(), data.edges.n, list[str]()
    ends = {"senders": ratings.source, "receivers": ratings.target} if data.directed else {}
    for role, end in ends.items():
        degree = np.bincount(end, minlength=n)
        silent = int((degree == 0).sum())
        is_survey = role == "senders" and np.median(degree) >= _USUAL_DEGREE
        if silent > n / 2 or (silent and is_survey):
            text = (
                f"Nodes that are never {role}: {silent:,} of {n:,}. The models take that as their "
                "choice. If they had no chance of an edge, list those with a chance in "
            )
            fallback = Message(". Without such a list use ", Option(role, "active"))
            cost = ", which also drops those whose rows were all skipped or cancelled."
            found.append(Message(text, Option(role), fallback, cost))
    return found


def _islands(data: NetworkData, has_priors: bool) -> str:
    part = connected_components(data.edges.matrix(data.edges.sign), directed=False)[1]
    sizes = np.sort(np.bincount(part))
    count = int((sizes >= _ISLAND).sum())
    if count < 2 or sizes[-1] > 0.9 * sizes[sizes > 1].sum():
        return ""
    text = f"The edges fall into {count:,} separate groups of {_ISLAND} or more nodes."
    if has_priors:
        return f"{text} To rank them together, the model assumes that they have one mean status."
    if not data.observed.is_complete:
        return ""
    return Message(text, " If these groups never met, name them with ", Option("within"), ".")
