"""How each rater differs from the others, and how self-ratings go with the statuses."""

from numbers import Real

import numpy as np
import pandas as pd
from scipy import stats

from sbstats.errors import ApproximationWarning, NotSupportedError, OptionError, show, warn
from sbstats.fits.fit import Fit
from sbstats.formula.groupings import DYAD
from sbstats.inference.estimates import NodeEstimates
from sbstats.mixed import components
from sbstats.mixed.fitted import FittedRating
from sbstats.numerics.pairs import Array, sums_by_pair

# A rater's noise is pooled with that of all, which counts as so many degrees of freedom.
_POOLED_DF = 4


def require_raters(fit: Fit, what: str) -> None:
    """Refuse a fit without directions."""
    if not fit.spec.directed:
        raise NotSupportedError(f"{what} needs directions: an undirected tie has no rater.")


def agreement(fit: Fit, count: float | None, alpha: float) -> pd.DataFrame:
    """The intraclass correlations of each trait, for `count` raters or the typical number."""
    require_raters(fit, "agreement()")
    own = fit.mixed
    if count is None:
        rated, n = fit.unrolled.mixed.layer.rated, len(fit.parameters.nodes)
        targets = sums_by_pair(n, rated.source, rated.target, rated.value)[1]
        count = stats.hmean(np.unique(targets, return_counts=True)[1])
    elif isinstance(count, bool) or not isinstance(count, Real) or not 1 <= count < np.inf:
        raise OptionError(f"raters must be a number from 1 up, not {show(count)}.")
    table = own.by_trait([components.agreement(x, float(count), alpha) for x in own.variance_parts])
    table.attrs["raters"] = float(count)
    return table


def reliability_of_pairs(fit: Fit) -> float:
    """That of the lasting effect of a pair, which is seen in the noise of its mean rating."""
    layer, each = fit.unrolled.mixed.layer, fit.mixed.variance_parts
    name = next((x.name for x in layer.groupings if x.is_of_pairs and x.name != DYAD), None)
    if name is None or len(each) > 1:
        raise NotSupportedError(
            "A pair's lasting effect can be told from noise only if pairs are rated several times "
            "on one trait, as on several items, and the fit has the term (1 | source:target)."
        )
    counts = np.unique(layer.rated.keys(len(layer.data.nodes)), return_counts=True)[1]
    lasting, noise = each[0].variance[[each[0].names.index(name), -1]]
    return float(np.mean(lasting / (lasting + noise / counts)))


def _latent_scores(fit: FittedRating) -> Array:
    """Each rating on the scale of the predictor, less what is not its pair's or its target's.

    An ordinal rating stands at the mean of its share of a normal law, which has the fit's variance.
    """
    layer, rated, values = fit.layer, fit.layer.rated, fit.values.copy()
    predictor = layer.own_predictor()
    for term in (x for x in layer.groupings if x.has_ends or x.is_of_nodes):
        values[layer.parameters.block(term.name)] = 0
    values[layer.parameters.block("in_status")] = 0
    others = predictor @ values
    if layer.outcomes.are_scores:
        return rated.value - others
    _, level, counts = np.unique(rated.value, return_inverse=True, return_counts=True)
    density = stats.norm.pdf(stats.norm.ppf(np.append(0, counts.cumsum()) / counts.sum()))
    scores = (-np.diff(density) * counts.sum() / counts)[level]
    parts = fit.variance_parts[0]
    of_fixed = predictor[:, layer.n_effects :] @ values[layer.n_effects :]
    variance = parts.weights @ parts.variance + of_fixed.var()
    # Levels show only this share of the variance, and so of every part of the predictor.
    return np.sqrt(variance) * scores / scores.var() - others


def raters(fit: Fit, alpha: float) -> pd.DataFrame:
    """A row for each node that has rated. Each of a rater's pairs counts once."""
    require_raters(fit, "raters()")
    whole, n = fit.unrolled.mixed, len(fit.parameters.nodes)
    rated, latent = whole.layer.rated, _latent_scores(whole)
    source, target, count = sums_by_pair(n, rated.source, rated.target, np.ones(len(rated)))
    score = sums_by_pair(n, rated.source, rated.target, latent)[2] / count
    score -= score.mean()

    # What the other raters say of each pair's target, shrunk as a status is.
    n_others = np.bincount(target, minlength=n)[target] - 1
    of_targets = max(whole.posterior.prior_sd[1] ** 2, 1e-3 * score.var())
    consensus = np.bincount(target, score, n)[target] - score
    consensus /= n_others + max(score.var() / of_targets - 1, 0.1)

    def by_rater(values: Array) -> Array:
        return np.bincount(source, values, n)

    pairs = by_rater(np.ones(len(source)))
    x, y = (v - (by_rater(v) / pairs.clip(1))[source] for v in (consensus, score))
    xx, xy, yy = by_rater(x * x), by_rater(x * y), by_rater(y * y)
    is_judged = (pairs > 2) & (xx > 1e-12 * xx.max())
    xx, df = np.where(is_judged, xx, np.nan), np.where(is_judged, pairs - 2, np.nan)
    squares = np.maximum(yy - xy**2 / xx, 0)
    pooled = np.nansum(squares) / max(np.nansum(df), 1)
    typical, total = np.sum(xy[is_judged]), np.nansum(xx)
    if typical <= 2 * np.sqrt(pooled * total):
        warn(
            "The raters hardly agree, so their discrimination cannot be told.", ApproximationWarning
        )
        typical = np.nan
    typical /= total or 1
    slope = xy / xx / typical
    se = np.sqrt((squares + _POOLED_DF * pooled) / (df + _POOLED_DF) / xx) / typical
    law = stats.t(df + _POOLED_DF)
    is_low = law.cdf((slope - 1) / se) < alpha / max(is_judged.sum(), 1)

    leniency = NodeEstimates.of(fit, "out_status")
    noise = np.sqrt(squares / df)
    table = pd.DataFrame(
        {
            "ratings": np.bincount(rated.source, minlength=n),
            "leniency": pd.Series(leniency.centred, leniency.nodes).reindex(fit.parameters.nodes),
            "leniency_se": pd.Series(leniency.centred_se, leniency.nodes).reindex(
                fit.parameters.nodes
            ),
            "discrimination": slope,
            "discrimination_se": se,
            "noise": noise,
            "noise_se": noise / np.sqrt(2 * df),
            "marked": is_low & (law.sf(slope / se) > alpha),
        },
        fit.parameters.nodes,
    )
    return table[table["ratings"] > 0]


def self_correlations(fit: Fit, alpha: float) -> pd.DataFrame:
    """Those of the self-ratings with both estimated statuses, within groups."""
    require_raters(fit, "self_correlations()")
    own, n, rows = fit.mixed, len(fit.parameters.nodes), {}
    blocks = np.reshape(list(own.layer.parameters.roles), (2, -1)).T
    for trait, selves, two in zip(own.traits, own.self_ratings(), blocks, strict=True):
        if selves is None:
            raise NotSupportedError(
                "This needs self-ratings: rows in which a node rates itself. The data have none, "
                "or the fit was saved, which leaves them out."
            )
        given = pd.Series(selves.value).groupby(selves.source).mean().reindex(range(n)).to_numpy()
        for name, block in zip(("assumed similarity", "self-other agreement"), two, strict=True):
            is_used = ~np.isnan(given) & own.has_data(block)
            status = fit.values[fit.parameters.block(block)]
            frame = pd.DataFrame({"self": given, "status": status})[is_used]
            groups = frame.groupby(own.classes()[is_used])
            df = len(frame) - groups.ngroups - 2
            if df < 1:
                raise NotSupportedError(f"Only {len(frame)} self-ratings are too few to correlate.")
            estimate = (frame - groups.transform("mean")).corr().to_numpy()[0, 1]
            margin = stats.norm.isf(alpha / 2) / np.sqrt(df)
            rows[name + trait] = (
                estimate,
                *np.tanh(np.arctanh(estimate) + np.array([-1, 1]) * margin),
            )
    return pd.DataFrame(rows, ["estimate", "ci_low", "ci_high"]).T
