"""How much of a rating's variance is due to its sender, to its receiver, and to the pair."""

import numpy as np
import pandas as pd
from scipy.special import ndtri

from sbstats.layers.interface import LayerFit
from sbstats.numerics.edges import Array
from sbstats.report.remedies import Note
from sbstats.report.tables import Table, frame_table, percent

#: That of the logistic noise, which stands for all that is particular to the pair.
PAIR_VARIANCE = np.pi**2 / 3


def variance_components(fit: LayerFit, alpha: float) -> pd.DataFrame:
    """Standard deviations and shares of variance on the log-odds scale, beyond any covariates.

    An interval is missing where a σ was given or lies on its bound.
    """
    sd = np.array(fit.retvals["prior_sd"])
    root = fit.details.get("log_sd_root", np.zeros((len(sd), 1)))
    # An interval that the bound has cut short would be the prior's word, not the data's.
    root = root * ~fit.details.get("at_bound", np.zeros(len(sd), dtype=bool))[:, None]
    # An undirected tie holds two statuses of the one kind.
    names, copies = (["sender", "receiver"], 1) if len(sd) == 2 else (["nodes"], 2)
    variance = np.append(copies * sd**2, PAIR_VARIANCE)
    share, root = variance / variance.sum(), 2 * np.vstack([root, np.zeros(root.shape[1])])
    reliability = _reliability(fit.details.get("sd", sd / 2).reshape(len(sd), -1) / sd[:, None])
    of_variance = _factors(root, reliability, alpha)
    # The limits are formed for the odds of a share; for the pair's, for the odds against it.
    of_odds = _factors((root - share @ root) / (1 - share[:, None]), reliability, alpha)
    odds = share / (1 - share) * of_odds
    limits = odds / (1 + odds)
    limits[:, -1] = share[-1] / (share[-1] + (1 - share[-1]) * of_odds[::-1, -1])
    sd = np.append(sd, np.sqrt(PAIR_VARIANCE))
    columns = [sd, *sd * np.sqrt(of_variance), share, *limits]
    header = ["sd", "sd_low", "sd_high", "share", "share_low", "share_high"]
    return pd.DataFrame(np.transpose(columns), index=[*names, "pair"], columns=header)


def _reliability(relative_sd: Array) -> Array:
    """The share of σ² that a typical informative node's ratings reveal: by block, and for all."""
    learnt = np.clip(1 - relative_sd**2, 1e-9, 1)
    return np.append((learnt**2).sum(axis=1) / learnt.sum(axis=1), (learnt**2).sum() / learnt.sum())


def _factors(log_root: Array, reliability: Array, alpha: float) -> Array:
    """What some variances are multiplied by to give their lower and upper limits.

    What is normal is the log of a variance plus that of the noise in which it is seen. The log of
    the variance alone would never admit 0.
    """
    se = np.linalg.norm(log_root, axis=1)
    margin = np.outer([1, -1], ndtri(alpha / 2) * np.where(se > 0, se, np.nan))
    return np.maximum(1 + np.expm1(np.minimum(reliability * margin, 50)) / reliability, 0)


def spread_notes(fit: LayerFit) -> list[Note]:
    """Say so if the ranking of some statuses may be noise alone."""
    low = variance_components(fit, 0.05)["sd_low"]
    names = {"sender": "out-statuses", "receiver": "in-statuses", "nodes": "statuses"}
    return [
        Note(
            f"The data do not show that the {names[role]} differ at all: the 95% interval for "
            "their standard deviation reaches 0. Their ranking may be noise."
        )
        for role in low.index[low == 0]
    ]


def components_table(fit: LayerFit, alpha: float) -> Table:
    """`variance_components`, for the summary."""
    frame = variance_components(fit, alpha)
    title = f"Variance on the log-odds scale, with {percent(1 - alpha)} intervals"
    return frame_table(frame, dict.fromkeys(frame, ".3f"), title)
