"""A recommendation in words, from the numbers of ``sbstats check``."""

from typing import NamedTuple

from sbstats.cli.evidence import BETA, COMMON, HURDLE, Evidence

#: A smaller difference in AIC is no reason to leave a default.
CLEAR_AIC = 10
_FEW_EDGES = 100

_DEGREES = {
    "out_positive": "positive out-degree",
    "out_negative": "negative out-degree",
    "in_positive": "positive in-degree",
    "in_negative": "negative in-degree",
}
_TITLES = {BETA: "the signed beta-model", HURDLE: "the hurdle model"}


class Advice(NamedTuple):
    """The value to give to ``--model``, and the verdict followed by its reasons."""

    model: str
    reasons: list[str]


def advise(evidence: Evidence) -> Advice:
    """Stay with the signed β-model unless the hurdle model is clearly better."""
    model = HURDLE if _hurdle_wins(evidence) else BETA
    reasons = [
        _verdict(evidence, model),
        _meaning(evidence, model),
        _criteria(evidence),
        _prediction(evidence),
        _kappa(evidence) if model == BETA else "",
        _dependence(evidence, model),
    ]
    return Advice(model, [reason for reason in reasons if reason])


def _failed_degrees(evidence: Evidence, model: str) -> list[str]:
    misfits = evidence.gof[model].misfits if model in evidence.gof else {}
    return [words for check, words in _DEGREES.items() if check in misfits]


def _failed_patterns(evidence: Evidence, model: str) -> list[str]:
    misfits = evidence.gof[model].misfits if model in evidence.gof else {}
    return list(dict.fromkeys(check.split()[0] for check in misfits if check not in _DEGREES))


def _aic_gain(evidence: Evidence, rival: str) -> float:
    return float(evidence.criteria["aic"][BETA] - evidence.criteria["aic"][rival])


def _hurdle_wins(evidence: Evidence) -> bool:
    if HURDLE not in evidence.criteria.index:
        return False
    if BETA in evidence.gof and HURDLE in evidence.gof:
        # Statuses rest on degrees, so a model that gets more of them wrong loses.
        beta, hurdle = (len(_failed_degrees(evidence, model)) for model in (BETA, HURDLE))
        if beta != hurdle:
            return hurdle < beta
    scores = evidence.held_out
    predicts_worse = scores is not None and scores["log_loss"][HURDLE] > scores["log_loss"][BETA]
    return _aic_gain(evidence, HURDLE) > CLEAR_AIC and not predicts_worse


def _verdict(evidence: Evidence, model: str) -> str:
    text = "Use --model hurdle." if model == HURDLE else "Use the signed beta-model, the default."
    if model not in evidence.gof:
        return f"{text} Its fit could not be checked."
    if evidence.gof[model].passed:
        finding = f"no check finds a misfit at level {evidence.gof[model].alpha:g}"
        if (edges := evidence.network.n_edges) < _FEW_EDGES:
            return f"{text} With only {edges} edges it means little that {finding}."
        return f"{text} It fits: {finding}."
    if failed := _failed_degrees(evidence, model):
        return f"{text} But read its ranking with care: it does not fit the {' or '.join(failed)}."
    return f"{text} It fits the degrees, on which the statuses rest."


def _meaning(evidence: Evidence, model: str) -> str:
    if not evidence.network.n_negative:
        return "There is no negative edge, so in-status can only measure popularity."
    failed = _failed_degrees(evidence, BETA)
    if _DEGREES["in_negative"] in failed:
        text = (
            "Some nodes receive far more negative edges than the signed beta-model allows, so "
            "here its in-status measures popularity, not trust."
        )
        if HURDLE in evidence.criteria.index:
            text += " To rank by trust, that is by how well a node is rated, use --model hurdle."
        return text
    if failed and model == HURDLE:
        return f"The signed beta-model does not fit the {' or '.join(failed)}."
    return ""


def _criteria(evidence: Evidence) -> str:
    if HURDLE not in evidence.criteria.index:
        return ""
    gain = _aic_gain(evidence, HURDLE)
    if abs(gain) <= CLEAR_AIC:
        return f"AIC hardly separates the two models: they differ by {abs(gain):.1f}."
    winner, loser = (HURDLE, BETA) if gain > 0 else (BETA, HURDLE)
    text = f"AIC favours {_TITLES[winner]}, by {abs(gain):,.0f}."
    if evidence.criteria["bic"][loser] < evidence.criteria["bic"][winner]:
        text += (
            f" BIC favours {_TITLES[loser]}, but it charges for each status as if all pairs of "
            "nodes bore on it, and so leans to the smaller model."
        )
    return text


def _prediction(evidence: Evidence) -> str:
    if evidence.held_out is None or HURDLE not in evidence.held_out.index:
        return ""
    auc, loss = evidence.held_out["auc"], evidence.held_out["log_loss"]
    return (
        f"On held-out signs the signed beta-model has AUC {auc[BETA]:.3f} and log-loss "
        f"{loss[BETA]:.3f}, and the hurdle model {auc[HURDLE]:.3f} and {loss[HURDLE]:.3f}."
    )


def _kappa(evidence: Evidence) -> str:
    if COMMON not in evidence.criteria.index or not evidence.network.n_negative:
        return ""
    gain = _aic_gain(evidence, COMMON)
    if gain < -CLEAR_AIC:
        return f"Keep the default --kappa mixture: one common kappa raises AIC by {-gain:,.0f}."
    if gain > CLEAR_AIC:
        return f"Give --kappa common: it lowers AIC by {gain:,.0f}."
    return "One kappa for all nodes (--kappa common) does about as well as the default mixture."


def _dependence(evidence: Evidence, model: str) -> str:
    if not (patterns := _failed_patterns(evidence, model)):
        return ""
    return (
        f"Both models take edges as independent, and so ignore {' and '.join(patterns)}, which "
        f"{_TITLES[model]} gets wrong here. Edges that depend on each other hold less "
        "information, so intervals may be too narrow and p-values too small. Do not rely on a "
        "difference that is only just significant."
    )
