"""Whether a model has been shown to predict better than chance."""

import math

from sbstats._facade import inner
from sbstats.evaluation.check.evidence import FOLDS, ORDINAL, Evidence

_UNTESTED = "Whether it predicts better than chance could not be tested."


def chance_warning(evidence: Evidence, model: str) -> str:
    """The sentence that must follow any advice to use the model. It is empty if none is due."""
    return _of_ratings(evidence) if model == ORDINAL else _of_signs(evidence, model)


def _null_sd(evidence: Evidence, variance: float) -> float:
    """The spread of a held-out score by chance, from its variance for fixed predictions of all.

    Over all folds each edge is both predicted and a predictor, which doubles the variance.
    """
    return math.sqrt(variance * (FOLDS if evidence.is_large else 2))


def _of_signs(evidence: Evidence, model: str) -> str:
    if (scores := evidence.held_out_signs) is None:
        return _UNTESTED
    auc, loss = scores["auc"][model], scores["log_loss"]
    positive, negative = evidence.signs
    mann_whitney = (positive + negative + 1) / (12 * positive * negative)
    by_chance = _null_sd(evidence, mann_whitney)
    if auc <= 0.5 + 2 * max(by_chance, scores["auc_se"][model]):
        return (
            f"However, it predicts held-out signs no better than chance: its AUC of {auc:.3f} is "
            "not clearly above 0.5."
        )
    if loss[model] >= loss["base rate"]:
        return (
            f"However, although it orders held-out signs (AUC {auc:.3f}), its probabilities are no "
            f"better than chance: their log-loss is {loss[model]:.3f}, and the base rate's "
            f"{loss['base rate']:.3f}."
        )
    return ""


def _of_ratings(evidence: Evidence) -> str:
    if (scores := evidence.held_out_ratings) is None or evidence.ordinal is None:
        return _UNTESTED
    own, by_chance = scores.loc[ORDINAL], _null_sd(evidence, 1 / inner(evidence.ordinal).nobs)
    is_related = own["correlation"] > 2 * max(by_chance, own["correlation_se"])
    if is_related and own["rmse"] < scores["rmse"]["mean rating"]:
        return ""
    return (
        "However, it predicts held-out ratings no better than chance: not clearly better than "
        "their mean does."
    )
