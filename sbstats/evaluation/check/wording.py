"""A recommendation in words, from the evidence that `check` has gathered."""

from typing import NamedTuple

from sbstats.evaluation.check.evidence import (
    BETA,
    CLEAR_AIC,
    COMMON,
    HURDLE,
    ORDINAL,
    TITLES,
    Evidence,
)
from sbstats.evaluation.check_balance import Gain, balance_finding, balance_gain
from sbstats.evaluation.check_caveats import DEGREES, caveats
from sbstats.evaluation.check_chance import chance_warning
from sbstats.evaluation.check_fit import failed_degrees, fit_finding
from sbstats.report.remedies import Message, Option, Tool, joined

_TOOLS = {
    BETA: Tool("SignedBetaModel"),
    HURDLE: Tool("SignedHurdleModel"),
    ORDINAL: Tool("OrdinalRatingModel"),
}


class Findings(NamedTuple):
    """The evidence and what follows from it. The first of the `reasons` is the verdict."""

    evidence: Evidence
    model: str
    reasons: list[str]
    caveats: list[str]


def advise(evidence: Evidence) -> Findings:
    """Stay with the signed β-model unless another is clearly better."""
    model = ORDINAL if evidence.needs_levels else HURDLE if _hurdle_wins(evidence) else BETA
    gain = Gain.NONE if model == ORDINAL else balance_gain(evidence)
    use = "For a ranking, use" if gain is Gain.DOMINANT else "Use"
    verdict = [
        _choice(evidence, model, use),
        fit_finding(evidence, model),
        chance_warning(evidence, model),
    ]
    if model == ORDINAL:
        reasons = [_no_signs(evidence), _symmetry(evidence)]
    else:
        reasons = [_meaning(evidence, model), _strength(evidence), _symmetry(evidence)]
        reasons += [_criteria(evidence), _prediction(evidence)]
        reasons += [_kappa(evidence) if model == BETA else ""]
        # The larger the gain from other signs, the earlier it is told.
        balance = balance_finding(evidence, gain)
        if gain is Gain.DOMINANT:
            verdict.insert(0, balance)
        else:
            reasons.insert(1 if gain is Gain.CLEAR else len(reasons), balance)
    reasons.insert(0, joined(filter(None, verdict)))
    return Findings(evidence, model, list(filter(None, reasons)), caveats(evidence, model))


def _hurdle_wins(evidence: Evidence) -> bool:
    if HURDLE not in evidence.fits:
        return False
    if BETA in evidence.gof and HURDLE in evidence.gof:
        # Statuses rest on degrees, so a model that gets more of them wrong loses.
        beta, hurdle = (len(failed_degrees(evidence, model)) for model in (BETA, HURDLE))
        if beta != hurdle:
            return hurdle < beta
    scores = evidence.held_out_signs
    predicts_worse = scores is not None and scores["log_loss"][HURDLE] > scores["log_loss"][BETA]
    return evidence.aic_gain(HURDLE) > CLEAR_AIC and not predicts_worse


def _choice(evidence: Evidence, model: str, use: str) -> str:
    is_mirrored = evidence.network.directed and not evidence.directed
    setting = Message(", with ", Option("directed", False)) if is_mirrored else ""
    if model != ORDINAL and evidence.has_strength and evidence.has_one_sign:
        return Message(
            f"These ratings differ in strength, but {_one_sign(evidence)}, which calls for ",
            _TOOLS[ORDINAL],
            ". It could not be fitted, for the reason under 'Left out'. For the signs alone use ",
            _TOOLS[model],
            setting,
            ".",
        )
    if model == BETA:
        return Message(f"{use} the signed beta-model, the default", setting, ".")
    return Message(f"{use} ", _TOOLS[model], setting, ".")


def _meaning(evidence: Evidence, model: str) -> str:
    if not evidence.network.n_negative:
        return "There is no negative edge, so in-status can only measure popularity."
    failed = failed_degrees(evidence, BETA)
    if DEGREES["in_negative"] in failed or "negative degree" in failed:
        text = (
            "Some nodes receive far more negative edges than the signed beta-model allows, so "
            "here its in-status measures popularity, not trust."
        )
        if model == HURDLE:
            return f"{text} The hurdle model ranks by trust, that is by how well a node is rated."
        if HURDLE in evidence.fits:
            way_out = " To rank by trust, that is by how well a node is rated, use "
            return Message(text, way_out, _TOOLS[HURDLE], ".")
        return text
    if failed and model == HURDLE:
        return f"The signed beta-model does not fit the {' or '.join(failed)}."
    return ""


def _symmetry(evidence: Evidence) -> str:
    if evidence.directed:
        return ""
    cause = "The network is undirected"
    if evidence.network.directed:
        cause = "The data are symmetric: every edge is answered with the same sign"
    return f"{cause}. So all the models here are undirected, and count each pair once."


def _criteria(evidence: Evidence) -> str:
    if HURDLE not in evidence.fits:
        return ""
    gain = evidence.aic_gain(HURDLE)
    if abs(gain) <= CLEAR_AIC:
        return f"AIC hardly separates the beta and hurdle models: they differ by {abs(gain):.1f}."
    winner, loser = (HURDLE, BETA) if gain > 0 else (BETA, HURDLE)
    text = f"AIC favours {TITLES[winner]}, by {abs(gain):,.0f}."
    if evidence.criteria["bic"][loser] < evidence.criteria["bic"][winner]:
        text += (
            f" BIC favours {TITLES[loser]}, but it charges for each status as if all pairs of "
            "nodes bore on it, and so leans to the smaller model."
        )
    return text


def _prediction(evidence: Evidence) -> str:
    scores = evidence.held_out_signs
    if scores is None or HURDLE not in scores.index:
        return ""
    auc, loss = scores["auc"], scores["log_loss"]
    return (
        f"On held-out signs the signed beta-model has AUC {auc[BETA]:.3f} and log-loss "
        f"{loss[BETA]:.3f}, and the hurdle model {auc[HURDLE]:.3f} and {loss[HURDLE]:.3f}."
    )


def _kappa(evidence: Evidence) -> str:
    if COMMON not in evidence.fits or not evidence.network.n_negative:
        return ""
    gain, common = evidence.aic_gain(COMMON), Option("kappa", "common")
    if gain < -CLEAR_AIC:
        cost = f": one common kappa raises AIC by {-gain:,.0f}."
        return Message("Keep the default ", Option("kappa", "mixture"), cost)
    if gain > CLEAR_AIC:
        return Message("Give ", common, f": it lowers AIC by {gain:,.0f}.")
    return Message("One kappa for all nodes (", common, ") does about as well as the default.")


def _scale(evidence: Evidence) -> str:
    levels = evidence.levels
    return f"The ratings have {len(levels):,} levels, from {levels[0]:g} to {levels[-1]:g}"


def _rating_scores(evidence: Evidence) -> str:
    if (scores := evidence.held_out_ratings) is None:
        return ""
    return (
        f" On held-out ratings it has RMSE {scores['rmse'][ORDINAL]:.2f}, and the mean rating "
        f"{scores['rmse']['mean rating']:.2f}."
    )


def _one_sign(evidence: Evidence) -> str:
    if evidence.levels[0] >= 0:
        return "none is negative"
    return "none is positive" if evidence.levels[-1] <= 0 else "hardly ever differ in sign"


def _no_signs(evidence: Evidence) -> str:
    return (
        f"{_scale(evidence)}, but {_one_sign(evidence)}. So the models of signs see little "
        "more than who rates whom, and the ordinal model sees how highly."
    ) + _rating_scores(evidence)


def _strength(evidence: Evidence) -> str:
    if evidence.ordinal is None:
        return ""
    text = f"{_scale(evidence)}, which the models of signs leave out. To rank by how highly a node "
    warning = chance_warning(evidence, ORDINAL)
    advice = Message(text, "is rated, use ", _TOOLS[ORDINAL], ".", _rating_scores(evidence))
    return joined(filter(None, [advice, warning]))
