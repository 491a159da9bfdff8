"""A recommendation in words, from the evidence that `check` has gathered."""

import math
from enum import Enum, auto
from typing import NamedTuple

import numpy as np
from scipy.sparse.csgraph import connected_components

from sbstats._facade import inner
from sbstats.errors import show
from sbstats.evaluation.check.evidence import (
    BALANCE,
    BETA,
    CLEAR_AIC,
    COMMON,
    FOLDS,
    HURDLE,
    ORDINAL,
    TITLES,
    Evidence,
)
from sbstats.network.contents import NetworkData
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


# --------------------------------------------------------------------------------------------------
# What the checks of fit say of a model's ranking.

_FEW_EDGES = 100
#: So many edges of one node are too few to doubt a whole ranking for.
_HANDFUL = 3


def failed_degrees(evidence: Evidence, model: str) -> list[str]:
    """The degrees that the model gets wrong, in words."""
    misfits = evidence.gof[model].misfits if model in evidence.gof else {}
    failed = [words for check, words in DEGREES.items() if check in misfits]
    return failed if evidence.directed else [words.replace("out-", "") for words in failed]


def fit_finding(evidence: Evidence, model: str) -> str:
    """The sentence of the verdict on how the model fits."""
    if model not in evidence.gof:
        return "Its fit could not be checked."
    if evidence.gof[model].passed:
        finding = f"no check finds a misfit at level {evidence.alpha:g}"
        count, noun = sum(evidence.signs), "edge"
        if model == ORDINAL:
            count, noun = evidence.fits[model].nobs, "rating"
        if count < _FEW_EDGES:
            return f"With only {count} {noun}{'s' * (count > 1)} it means little that {finding}."
        return f"It fits: {finding}."
    if failed := failed_degrees(evidence, model):
        what = f"the {' or '.join(failed)}"
        if model == ORDINAL:
            what = "every node's high and low ratings"
        if few := _few_behind_misfit(evidence, model):
            return f"It does not fit {what}, but that rests on only {few}."
        return f"But read its ranking with care: it does not fit {what}."
    return "It fits the degrees, on which the statuses rest."


def _few_behind_misfit(evidence: Evidence, model: str) -> str:
    """The few edges of one node without which each failed degree is in its range, if it is so."""
    gof, found = evidence.gof[model], []
    noun = "rating" if model == ORDINAL else "edge" if evidence.directed else "tie"
    for check in (check for check in DEGREES if check in gof.misfits):
        deviance = gof.residuals[f"{check}_residual"].fillna(0).to_numpy() ** 2
        worst, test = gof.residuals.iloc[deviance.argmax()], gof.tests.loc[check]
        count, (direction, sign) = int(worst[check]), check.split("_")
        is_few = worst[f"{check}_expected"] < count <= _HANDFUL
        if not is_few or test["observed"] - deviance.max() > test["sim_high"]:
            return ""
        link = {"out": "from", "in": "to"}[direction] if evidence.directed else "of"
        found.append(f"{count} {sign} {noun}{'s' * (count > 1)} {link} node {show(worst.name)}")
    return " and ".join(found)


# --------------------------------------------------------------------------------------------------
# Whether a model has been shown to predict better than chance.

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


# --------------------------------------------------------------------------------------------------
# What ``reciprocity()`` and ``triads()`` add to the hurdle model, and how much that matters.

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


# --------------------------------------------------------------------------------------------------
# What to bear in mind when reading the ranking of the model that `check` recommends.

DEGREES = {
    "out_positive": "positive out-degree",
    "out_negative": "negative out-degree",
    "in_positive": "positive in-degree",
    "in_negative": "negative in-degree",
}
_PATTERNS = {
    ("reciprocity", "answers"): (
        "The two edges of a pair depend on each other, which the model ignores. Intervals for "
        "differences of in-statuses survive such reciprocity, since each in-status rests on edges "
        "from different pairs. AIC and BIC do not allow for it."
    ),
    ("triangles",): (
        "The model gets the numbers of triangles wrong, as happens when nodes form groups or take "
        "sides. A status is then an average over those groups, and its interval does not allow "
        "for them. If you know the groups, put them in a formula."
    ),
    ("levels", "repeats"): (
        "Raters do not use the scale as the model assumes: it lets them differ in how high they "
        "rate, but not in how widely, or in the levels that they favour."
    ),
}
_RECIPROCITY_IN_BETA = Message(
    " Out-statuses, the false discovery rate and rank intervals keep their guarantees too, and "
    "covariates allow for it by default. A contrast that mixes in- and out-statuses needs ",
    Option("cov_type", "dyadic"),
    ".",
)
#: A node without edges stands out where the median node has this many.
_USUAL_DEGREE = 5
#: Smaller islands are common in any sparse network.
_ISLAND = 5


def caveats(evidence: Evidence, model: str) -> list[str]:
    """The warnings of the fit, and what the checks and the shape of the data add to them."""
    fit, data = inner(evidence.fits[model]), inner(evidence.network)
    found = [_zeros(evidence, model)]
    found += [note.text for note in fit.layer_fits[-1].notes if note.category]
    found += [fit.stack.layers[-1].caveat or "", *_dependence(evidence, model)]
    if model != ORDINAL and data.observed.is_complete:
        # The ordinal model takes as given who rates whom.
        found += _silent_nodes(data)
    found.append(_islands(data, has_priors=model != BETA))
    return list(filter(None, found))


def _zeros(evidence: Evidence, model: str) -> str:
    """Wherever the ordinal model is advised, a 0 has another meaning than for the signs."""
    if evidence.ordinal is None or 0 not in evidence.levels:
        return ""
    others = "" if model == ORDINAL else " The models of signs take it as no edge."
    return Message(
        f"Rows with a 0: {evidence.network.report.zero_rows:,}. The ordinal model takes that as a "
        f'rating like any other.{others} If 0 means "don\'t know", read the data with ',
        Option("signs", {0: None}),
        ".",
    )


def _dependence(evidence: Evidence, model: str) -> list[str]:
    """What follows from each kind of pattern that the model gets wrong."""
    misfits = evidence.gof[model].misfits if model in evidence.gof else {}
    failed = {check.split()[0] for check in misfits}
    found = [text for statistics, text in _PATTERNS.items() if failed.intersection(statistics)]
    if model == BETA and "reciprocity" in failed:
        found[0] += _RECIPROCITY_IN_BETA
    return found


def _silent_nodes(data: NetworkData) -> list[str]:
    """Nodes that may never have had the chance of an edge, such as absent respondents."""
    ratings, n, found = data.ratings(), data.edges.n, list[str]()
    ends = {"senders": ratings.source, "receivers": ratings.target} if data.directed else {}
    for role, end in ends.items():
        degree = np.bincount(end, minlength=n)
        silent = int((degree == 0).sum())
        is_survey = role == "senders" and np.median(degree) >= _USUAL_DEGREE
        if silent > n / 2 or (silent and is_survey):
            text = (
                f"Nodes that are never {role}: {silent:,} of {n:,}. The models take that as their "
                "choice. If they had no chance of an edge, list those with a chance in "
            )
            fallback = Message(". Without such a list use ", Option(role, "active"))
            cost = ", which also drops those whose rows were all skipped or cancelled."
            found.append(Message(text, Option(role), fallback, cost))
    return found


def _islands(data: NetworkData, has_priors: bool) -> str:
    part = connected_components(data.edges.matrix(data.edges.sign), directed=False)[1]
    sizes = np.sort(np.bincount(part))
    count = int((sizes >= _ISLAND).sum())
    if count < 2 or sizes[-1] > 0.9 * sizes[sizes > 1].sum():
        return ""
    text = f"The edges fall into {count:,} separate groups of {_ISLAND} or more nodes."
    if has_priors:
        return f"{text} To rank them together, the model assumes that they have one mean status."
    if not data.observed.is_complete:
        return ""
    return Message(text, " If these groups never met, name them with ", Option("within"), ".")
