"""Drifting statuses through time: the table of their paths, and the tests of their change."""

from collections.abc import Hashable

import numpy as np
import pandas as pd

from sbstats._options import check_choice, check_count, check_level
from sbstats.errors import OptionError, show
from sbstats.fits.fit import Fit
from sbstats.inference.change import StatusChange
from sbstats.inference.comparison import ALTERNATIVES, adjusted_tests
from sbstats.inference.estimates import NodeEstimates, critical_value, normal_tests
from sbstats.mixed.jump_law import JumpLaw
from sbstats.network.labels import Labels
from sbstats.report.remedies import Message, Option

_WITH_PRIORS = (
    "Changes are shrunk toward 0, as far as the speed and the jumps of all nodes suggest. Error "
    "rates hold on average over nodes."
)


def path_table(fit: Fit, block: str, nodes: Labels, smooth: bool, alpha: float) -> pd.DataFrame:
    """The paths of some nodes in a block of statuses, or that of the ``"common"`` level."""
    own = fit.drifting
    if block == "common":
        if nodes is not None:
            raise OptionError("The common level belongs to no node. Leave nodes out.")
        path = own.level_path(smooth)
        index, law = own.clock.labels(path.time), JumpLaw()
    else:
        estimates = NodeEstimates.of(fit, block)
        assert estimates.places is not None
        members = estimates.places[
            slice(None) if nodes is None else estimates.select(nodes, "nodes")
        ]
        path, place = own.path(block, members, smooth), np.empty(len(fit.parameters.nodes), np.intp)
        place[members] = np.arange(len(members))
        path = type(path)(*(x[np.argsort(place[path.member], kind="stable")] for x in path))
        law = own.jump_law(block)
        codes, times = pd.factorize(path.time, sort=True)
        levels = [fit.parameters.nodes[members], own.clock.labels(times)]
        index = pd.MultiIndex(levels, [place[path.member], codes], names=["node", "time"])
    se = np.sqrt(path.variance)
    scores = critical_value(alpha) * np.array([-1, 1])
    low, high = path.mean + law.quantiles(path.unseen, path.variance, scores)
    return pd.DataFrame({"estimate": path.mean, "se": se, "ci_low": low, "ci_high": high}, index)


def jump_table(fit: Fit, block: str) -> pd.DataFrame:
    """The nodes of a block of statuses, from the likeliest to have jumped down."""
    own, estimates = fit.drifting, NodeEstimates.of(fit, block)
    chance, time, size = own.jumps(block)[:, estimates.places]
    times = pd.Series(own.clock.labels(time[chance > 0]), estimates.nodes[chance > 0])
    table = pd.DataFrame({"probability": chance}, estimates.nodes).assign(time=times, estimate=size)
    return table.sort_values("probability", ascending=False, kind="stable")


def change_between(
    fit: Fit,
    before: Hashable,
    after: Hashable,
    block: str,
    status: str,
    *,
    method: str,
    alpha: float,
    alternative: str,
    min_edges: int | None,
) -> StatusChange:
    """Test the change of each status from one time to another, and adjust for the many nodes."""
    own, estimates, alpha = fit.drifting, NodeEstimates.of(fit, block), check_level(alpha)
    alternative = ALTERNATIVES[check_choice("alternative", alternative, ALTERNATIVES)]
    times = own.clock.count(before), own.clock.count(after)
    if times[0] == times[1]:
        raise OptionError(f"A change needs two times, but both are {show(before)}.")
    found = own.change(block, *times)
    tested = found.is_seen
    if min_edges is not None:
        tested = tested & (estimates.n_edges >= check_count("min_edges", min_edges, 0))
    if not tested.any():
        text = f"No node has a rating by {own.clock.text(min(times))} and another after it"
        few = (
            Message(", with enough ratings for ", Option("min_edges", min_edges))
            if min_edges
            else ""
        )
        raise OptionError(Message(text, few, "."))
    nodes, difference = estimates.nodes[tested], (found.after - found.before)[tested]
    columns = normal_tests(difference, found.se[tested], alpha, alternative)
    common = normal_tests(
        np.array(found.common[:1]), np.array(found.common[1:]), alpha, alternative
    )
    notes = [
        "A status is taken relative to the mean of all nodes. What all share is the common level."
    ]
    if left_out := int((~tested).sum()):
        few = f", or with fewer than {min_edges:,} ratings" if min_edges else ""
        notes.append(
            f"Nodes not tested, without a rating both by the earlier time and after it{few}: "
            f"{left_out:,}."
        )
    notes += [_WITH_PRIORS, *["The fit has not converged."] * (not fit.converged)]
    return StatusChange(
        **adjusted_tests(columns, nodes, method, alpha),
        before=before,
        after=after,
        status=status,
        alternative=alternative,
        persistence=np.nan,
        common=pd.DataFrame(common).iloc[0].rename("common"),
        _title=estimates.title,
        _statuses=pd.DataFrame(
            {"before": found.before[tested], "after": found.after[tested]}, nodes
        ),
        _notes=tuple(notes),
    )
