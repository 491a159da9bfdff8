"""Which model suits a network: by its design and its scale, and otherwise by AIC."""

from collections.abc import Collection, Iterator, Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from sbstats.errors import OptionError
from sbstats.models.names import BETA, HURDLE, LINEAR, ORDINAL, SOCIOMETRIC, TITLES
from sbstats.network.contents import NetworkData
from sbstats.network.subnetworks import LARGEST_CLASS, in_own_groups
from sbstats.numerics.pairs import distinct
from sbstats.report.remedies import Message, Option, joined

#: The share that counts as nearly all: of the pairs that are rated, or the choices within classes.
NEARLY_ALL = 0.8
#: Ratings with more values are scores. A scale from −10 to 10 has this many.
MOST_LEVELS = 21
#: What the user has asked for that only some models offer: the words for it, and those models.
Needs = Mapping[str, Collection[str]]


class Shortlist(NamedTuple):
    """The models that suit the data, and why. AIC decides between two."""

    models: tuple[str, ...]
    reason: str


class Choice(NamedTuple):
    """A model's name, and why it was chosen."""

    model: str
    reason: str

    @property
    def statement(self) -> str:
        """The first lines of the summary."""
        others = [name for name in TITLES if name != self.model]
        return Message(
            f"This is {TITLES[self.model]}, because ",
            self.reason,
            ". For another, pass ",
            Option("model", others[0]),
            f", {', '.join(others[1:-1])} or {others[-1]}.",
        )


def shortlist(data: NetworkData, needs: Needs) -> Shortlist:
    """The models of the first rule that fits the data and meets the `needs`."""
    allowed = [name for name in TITLES if all(name in models for models in needs.values())]
    if not allowed:
        raise OptionError("No model takes all of " + joined(needs, ", ") + ".")
    obstacles: list[str] = []
    for rule in _rules(data):
        obstacles += [need for need, offered in needs.items() if not {*rule.models} <= {*offered}]
        if left := tuple(name for name in rule.models if name in allowed):
            break
    if not obstacles:
        return rule
    reason = "it takes " + joined(dict.fromkeys(obstacles), " and ")
    return Shortlist(left or (allowed[0],), reason)


def by_aic(listed: Shortlist, aic: Mapping[str, float]) -> Choice:
    """The model with the lowest AIC. A model that could not be fitted has none."""
    if len(listed.models) == 1:
        return Choice(listed.models[0], listed.reason)
    best = min(aic, key=aic.__getitem__)
    (rival,) = (name for name in listed.models if name != best)
    finding = f"{TITLES[rival]} could not be fitted"
    if rival in aic:
        finding = f"its AIC is {aic[rival] - aic[best]:,.1f} below that of {TITLES[rival]}"
    return Choice(best, listed.reason + f", and {finding}")


def _rules(data: NetworkData) -> Iterator[Shortlist]:
    """The rules that fit the data, in order of precedence."""
    rows = data.ratings()
    levels = np.unique(rows.value)
    has_both_signs = bool(len(levels)) and levels[0] < 0 < levels[-1]
    are_plain = not data.has_strength
    # Among plain signs a 0 is how a table writes "no edge", as in the paper's design.
    rated = len(data.edges) if are_plain else len(distinct(rows.keys(len(data.nodes))))
    share = rated / data.observed.count
    is_dense = share >= NEARLY_ALL
    if are_plain and has_both_signs and (where := _where_chosen(data)):
        yield Shortlist((SOCIOMETRIC,), f"the data are likes and dislikes {where}")
    if len(levels) > MOST_LEVELS and (levels[0] >= 0 or not has_both_signs or is_dense):
        yield Shortlist((LINEAR,), f"the scores have {len(levels):,} different values")
    if len(levels) > 1 and (levels[0] >= 0 or not (has_both_signs or are_plain)):
        sign = "negative" if levels[0] >= 0 else "positive"
        yield Shortlist((ORDINAL,), f"the ratings have {len(levels):,} values, and none is {sign}")
    if has_both_signs:
        if is_dense:
            yield Shortlist((ORDINAL,), f"{share:.0%} of the observed pairs are rated")
        yield Shortlist((BETA, HURDLE), "the edges have signs")
    else:
        yield Shortlist((BETA,), "the data are a plain list of ties")


def _where_chosen(data: NetworkData) -> str:
    """Words for the setting, if the edges are choices on a nomination sheet or within classes."""
    if not data.directed or (data.rules and data.rules.has_modes):
        return ""
    if data.rules and data.rules.is_sheet:
        return "from a nomination sheet"
    within = in_own_groups(data, drops_rows=True)
    if within.groups is None:
        # Pupils who change class between waves have no one class.
        has_classes = bool(data.rules and data.rules.within and data.report.merged_times)
    else:
        is_small = pd.Series(within.groups).value_counts().median() <= LARGEST_CLASS
        has_classes = is_small and len(within.edges) >= NEARLY_ALL * len(data.edges)
    return "within classes" * has_classes
