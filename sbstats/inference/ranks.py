"""Tables of nodes by rank: within each group, and among the nodes that the user admits."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from sbstats._options import Seed, check_choice, check_count, check_level, generator
from sbstats._running import progress
from sbstats.errors import LimitError, OptionError, first_few
from sbstats.inference.estimates import NodeEstimates, critical_value, ranks_within
from sbstats.inference.profiles import profile_margins
from sbstats.inference.rank_bounds import (
    MAX_CORRELATED,
    Differences,
    is_in_set,
    normal_rank_intervals,
    posterior_rank_intervals,
)
from sbstats.network.labels import Labels
from sbstats.numerics.covariance.forms import group_means
from sbstats.numerics.pairs import Array, is_among

_MAX_DRAWN_CELLS, _BATCH_CELLS = 250_000_000, 1 << 21


def _ranked(estimates: NodeEstimates, eligible: Array) -> tuple[Array, Array]:
    """The eligible nodes by group and from the top down, and their ranks among themselves."""
    group = estimates.codes[eligible]
    rank = ranks_within(estimates.values[eligible], group)
    order = np.lexsort((rank, group))
    return eligible[order], rank[order]


def _table(estimates: NodeEstimates, rows: Array, columns: Mapping[str, object]) -> pd.DataFrame:
    if estimates.group_names is not None:
        columns = {"group": estimates.group_names[estimates.codes[rows]], **columns}
    table = pd.DataFrame(columns, index=estimates.nodes[rows])
    table.attrs = {} if estimates.ungrouped is None else {"by": True}
    return table


def ranking(
    estimates: NodeEstimates,
    *,
    top: int | None = None,
    bottom: int | None = None,
    alpha: float = 0.05,
    interval: str = "wald",
    among: Labels = None,
    min_edges: int | None = None,
    which: str = "status",
) -> pd.DataFrame:
    """The nodes from the highest down, each with its estimate minus the mean and an interval."""
    alpha, eligible = check_level(alpha), estimates.to_rank(among, min_edges)
    shares, with_partner = np.array([alpha, 2 - alpha]) / 2, None
    if check_choice("which", which, ("status", "sign", "mean")) != "status":
        assert estimates.origin is not None
        found = estimates.origin.from_random_partner(
            estimates.name, which, shares, not estimates.adjusted
        )
        with_partner = found[:, estimates.places]
        estimates = replace(estimates, values=with_partner[0])
    rows, rank = _ranked(estimates, eligible)
    if top is not None or bottom is not None:
        group, place = estimates.codes[rows], np.arange(len(rows))
        first, last = (np.searchsorted(group, group, side) for side in ("left", "right"))
        keep = place - first < (0 if top is None else check_count("top", top))
        keep |= last - place <= (0 if bottom is None else check_count("bottom", bottom))
        rows, rank = rows[keep], rank[keep]
    estimate, se = estimates.centred[rows], estimates.centred_se[rows]
    if check_choice("interval", interval, ("wald", "profile")) == "profile":
        with progress("profiling the likelihood"):
            low, high = estimate + np.array(profile_margins(estimates, rows, critical_value(alpha)))
    elif with_partner is not None:
        estimate, se, low, high = with_partner[:, rows]
    elif estimates.posterior is None:
        low, high = estimate + np.outer([-1, 1], critical_value(alpha) * se)
    else:
        low, high = estimates.quantiles(rows, shares)
    columns = {"rank": rank, "estimate": estimate, "se": se, "ci_low": low, "ci_high": high}
    columns |= {name: counts.to_numpy()[rows] for name, counts in estimates.degrees.items()}
    table = _table(estimates, rows, columns)
    table.attrs |= {"n_nodes": len(eligible)} | ({} if with_partner is None else {"which": which})
    return table


def rank_intervals(
    estimates: NodeEstimates,
    *,
    alpha: float,
    simultaneous: bool,
    nodes: Labels = None,
    among: Labels = None,
    min_edges: int | None = None,
    draws: int | None = None,
    rng: Seed = 0,
    k: int | None = None,
) -> pd.DataFrame:
    """``rank``, ``rank_low`` and ``rank_high``, with the method in ``attrs`` and in the header.

    With `k`, also who may be among the top `k`, or for a negative one among the bottom −`k`, and
    who certainly is.
    """
    alpha, eligible = check_level(alpha), estimates.to_rank(among, min_edges)
    if k is not None and abs(k) > len(eligible):
        raise OptionError(f"k is {abs(k)}, but there are only {len(eligible):,} nodes.")
    wanted = eligible if nodes is None else estimates.select(nodes, "nodes")
    if len(barred := wanted[~is_among(wanted, eligible)]):
        raise OptionError(f"{first_few(estimates.nodes[barred])} is not among the ranked nodes.")
    is_wanted = np.zeros(len(estimates.values), dtype=bool)
    is_wanted[wanted] = True
    groups = [members for members in estimates.split(eligible) if is_wanted[members].any()]
    rows, pieces, methods = [], [], []
    for members in groups:
        own = estimates.subset(members)
        chosen = own.by_rank(np.flatnonzero(is_wanted[members]))[:: -1 if k and k < 0 else 1]
        options = {"simultaneous": simultaneous, "draws": draws, "rng": rng}
        find: Callable[..., tuple[dict[str, Array], str]] = normal_rank_intervals
        if own.posterior is not None:
            find = partial(posterior_rank_intervals, k=k)
        sharing = len(groups) if simultaneous else 1
        columns, method = find(own, alpha=alpha, chosen=chosen, groups=sharing, **options)
        if k is not None:
            low, high = (is_in_set(columns[x], k, len(members)) for x in ("rank_low", "rank_high"))
            columns |= {"possible": low | high, "certain": low & high}
        rows.append(members[chosen])
        pieces.append({"rank": own.rank[chosen], **columns})
        methods.append(method)
    columns = {name: np.concatenate([piece[name] for piece in pieces]) for name in pieces[0]}
    table = _table(estimates, np.concatenate(rows), columns)
    table.columns.name = min(methods)
    table.attrs |= {"method": min(methods), "simultaneous": bool(simultaneous), "alpha": alpha}
    table.attrs |= {"n_nodes": len(eligible)} | ({} if k is None else {"k": abs(k)})
    return table


def status_draws(estimates: NodeEstimates, size: int, rng: Seed) -> pd.DataFrame:
    """Draws of the statuses minus their mean: from their posterior, or else from a normal law."""
    n, size = len(estimates.values), check_count("size", size)
    if n * size > _MAX_DRAWN_CELLS:
        raise LimitError(
            f"{size:,} draws of {n:,} statuses are more than {_MAX_DRAWN_CELLS:,} numbers. Ask for "
            "fewer at a time, each with its own seed."
        )
    estimates = replace(estimates, covariance=estimates.covariance.within_parts)
    if estimates.posterior is not None:
        batches = estimates.posterior.batches(size, generator(rng))
    elif n > MAX_CORRELATED and not estimates.covariance.independent:
        raise LimitError(f"Draws of correlated statuses are limited to {MAX_CORRELATED:,} nodes.")
    else:
        batches = _normal_batches(estimates, size, generator(rng))
    # At the limit the result alone takes 2 GB, so it is filled in place.
    drawn, done = np.empty((size, n)), 0
    for batch in batches:
        drawn[done : done + len(batch)] = batch
        done += len(batch)
    return pd.DataFrame(drawn, pd.RangeIndex(size, name="draw"), estimates.nodes, copy=False)


def _normal_batches(
    estimates: NodeEstimates, size: int, rng: np.random.Generator
) -> Iterator[Array]:
    errors, means = Differences(estimates), group_means(estimates.codes)
    step = max(1, _BATCH_CELLS // errors.n)
    for start in range(0, size, step):
        drawn = estimates.values + errors.draw(min(step, size - start), rng)
        yield drawn - (drawn @ means.T)[:, estimates.codes]
