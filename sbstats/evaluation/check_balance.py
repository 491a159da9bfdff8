"""What ``reciprocity()`` and ``triads()`` add to the hurdle model, and how much that matters."""

from enum import Enum, auto

import numpy as np

from sbstats._facade import inner
from sbstats.evaluation.check.evidence import BALANCE, BETA, CLEAR_AIC, HURDLE, Evidence
from sbstats.evaluation.check_chance import chance_warning
from sbstats.report.remedies import Message, Option, Tool

_CLEAR_AUC = 0.01


class Gain(Enum):
    """The terms' worth: none, by AIC alone, in prediction too, or more than the statuses'."""

    NONE = auto()
    SLIGHT = auto()
    CLEAR = auto()
    DOMINANT = auto()


def balance_gain(evidence: Evidence) -> Gain:
    """AIC decides whether the terms count, where there is one, and held-out signs how much."""
    scores, has_aic = evidence.held_out_signs, BALANCE in evidence.fits
    if evidence.balance is None or (has_aic and evidence.aic_gain(BALANCE, HURDLE) <= CLEAR_AIC):
        return Gain.NONE
    if scores is None:
        return Gain.CLEAR if has_aic else Gain.NONE
    auc, loss = scores["auc"], scores["log_loss"]
    if loss[HURDLE] - loss[BALANCE] <= 2 * scores["log_loss_se"][HURDLE]:
        if not has_aic:
            return Gain.NONE
        if auc[BALANCE] - auc[HURDLE] < _CLEAR_AUC:
            return Gain.SLIGHT
    by_statuses = max(auc[BETA], auc[HURDLE], 0.5)
    if auc[BALANCE] - by_statuses > by_statuses - 0.5 and not chance_warning(evidence, BALANCE):
        return Gain.DOMINANT
    return Gain.CLEAR


def balance_finding(evidence: Evidence, gain: Gain) -> str:
    """The finding, in words as strong as the gain. It is empty if nothing was measured."""
    scores, effects = evidence.held_out_signs, []
    if BALANCE in evidence.fits:
        effects.append(f"lowers its AIC by {evidence.aic_gain(BALANCE, HURDLE):,.0f}")
    if scores is not None and BALANCE in scores.index:
        auc = scores["auc"]
        effects.append(f"takes its held-out AUC from {auc[HURDLE]:.3f} to {auc[BALANCE]:.3f}")
    if evidence.balance is None or not effects:
        return ""
    formula = str(evidence.balance.formula)
    terms = formula.removeprefix("sign ~ ")
    if gain is Gain.NONE:
        return f"Adding {terms} does not clearly improve the hurdle model.{_order(evidence)}"
    claim = {
        Gain.SLIGHT: "Other signs add little to the prediction of a sign",
        Gain.CLEAR: "Signs depend on other signs",
        Gain.DOMINANT: "Signs depend on other signs more than on the nodes' statuses",
    }[gain]
    text = f"{claim}: adding {terms} to the hurdle model {' and '.join(effects)}.{_order(evidence)}"
    if warning := chance_warning(evidence, BALANCE):
        return f"{text} {warning}"
    purpose = "To test balance" if gain is Gain.SLIGHT else "To predict signs or to test balance"
    is_mirrored = evidence.network.directed and not evidence.directed
    return Message(
        f"{text} {purpose}, use ",
        Tool("SignedHurdleModel"),
        " with ",
        Option("formula", formula),
        Message(" and ", Option("directed", False)) if is_mirrored else "",
        ". Its statuses are only what those terms leave unexplained.",
    )


def _order(evidence: Evidence) -> str:
    """Random folds ignore the times, which a fit of the whole network follows."""
    times = inner(evidence.as_fitted).edge_ratings().times
    if evidence.held_out_signs is None or times is None or np.ptp(times.codes) == 0:
        return ""
    return (
        " The held-out scores take the edges in a random order. This network has times, so a fit "
        "with these terms goes by time, and may predict later signs better or worse than that."
    )
