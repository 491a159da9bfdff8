"""A check of fit in words."""

import pandas as pd

from sbstats.errors import show
from sbstats.inference.gof.statistics import Statistics
from sbstats.inference.gof_samples import Sampler

_FAR = 4.0
_ONE_SIDED = (
    "The degree rows are no counts, but deviances from each node's own expectation. Only a large "
    "one is a misfit, so they have no lower limit. A small one is usual, since the model was "
    "fitted to these very degrees."
)
_ALLOWANCE = (
    "A fit absorbs its network's noise, so its simulations can miss a count even if the model is "
    "right. The test allows for that bias, as measured by refits, and the range does not."
)
_COUNTED = {
    "reciprocity ++": "pairs exchange positive edges",
    "reciprocity +-": "pairs answer a positive edge with a negative one",
    "reciprocity --": "pairs exchange negative edges",
    "triangles +++": "triangles are all positive",
    "triangles ++-": "triangles have one negative side",
    "triangles +--": "triangles have two negative sides",
    "triangles ---": "triangles are all negative",
    "edges mutual": "pairs have edges both ways, whatever their signs,",
    "edges triangles": "triangles are closed, whatever their signs,",
    "levels extreme": "ratings lie at the two ends of the scale",
    "repeats": "pairs of ratings by one rater are equal",
    "answers equal": "pairs give each other the same rating",
    "answers apart": "levels lie between ratings and their answers",
}


def misfit_sentence(
    name: str, row: pd.Series, residuals: pd.DataFrame, statistics: Statistics
) -> str:
    """What a failed check found."""
    noun = "rating" if statistics.levels else "edge"
    if name in _COUNTED:
        side = "More" if row["observed"] > row["sim_mean"] else "Fewer"
        return (
            f"{side} {_COUNTED[name].replace('edge', noun)} than the model gives: "
            f"{row['observed']:,.0f}, against {row['sim_low']:,.0f} to {row['sim_high']:,.0f}."
        )
    direction, sign = name.split("_")
    degree, verb = f"{direction}-degree", "receives" if direction == "in" else "sends"
    if not statistics.directed:
        degree, verb, noun = "degree", "has", "tie"
    size = residuals[f"{name}_residual"].abs().fillna(0).to_numpy()
    worst, far = residuals.iloc[size.argmax()], int((size > _FAR).sum())
    count, mean = worst[name], worst[f"{name}_expected"]
    expected = "fewer than 0.01" if mean < 0.01 else f"{mean:,.{2 if mean < 0.1 else 1}f}"
    return (
        f"{sign.capitalize()} {degree} varies more than the model allows: node {show(worst.name)} "
        f"{verb} {count:,.0f} {sign} {noun}{'s' * int(count != 1)} where {expected} are expected"
        + (f", and {far:,} nodes are far off." if far > 1 else ".")
    )


def row_notes(tests: pd.DataFrame, tested: pd.Series, statistics: Statistics) -> dict[str, str]:
    """By check, the note without which its range and its p-value seem to disagree.

    `tested` holds each statistic after the allowance for bias.
    """
    notes = dict.fromkeys(statistics.degrees, _ONE_SIDED)
    is_outside = ~tests["observed"].between(tests["sim_low"], tests["sim_high"])
    is_moved = tested.round() != tests["observed"].round()
    if len(excused := tests[is_outside & is_moved & ~tests["misfit"]]):
        moves = "; ".join(
            f"{name} as {tested[name]:,.0f}, not {count:,.0f}"
            for name, count in excused["observed"].items()
        )
        notes |= dict.fromkeys(excused.index, f"{_ALLOWANCE} It takes {moves}.")
    return notes


def reading_notes(sampler: Sampler, statistics: Statistics) -> list[str]:
    """How to read the table of checks."""
    notes = [
        "The p-values are adjusted for all checks together, and the ranges are not. So a row can "
        "lie outside its range and be no misfit."
    ]
    if not statistics.directed:
        notes.append("Ties have no direction, so the rows for out-degrees are those of degrees.")
    if statistics.levels:
        notes.append(
            "The same pairs are rated in every simulation. A rating above "
            f"{sampler.neutral:g} counts as positive, and one below it as negative."
        )
    if statistics.checks_edges:
        notes.append(
            "The signs are drawn on the observed edges. The rows named edges check the edge layer, "
            "which says who rates whom."
        )
    if not statistics.triangles:
        notes.append("Triangles are not counted: the network is too large for that.")
    return notes
