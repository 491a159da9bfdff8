"""The findings of `check`, as a recommendation in words."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from sbstats._facade import inner
from sbstats.errors import show
from sbstats.evaluation.check.effects import CORRELATED, formula_of
from sbstats.evaluation.check.evidence import BALANCE, CLEAR_AIC, COMMON, Evidence
from sbstats.evaluation.check.findings import Findings, Gain, Skill, find
from sbstats.models.names import BETA, HURDLE, LINEAR, OF_RATINGS, ORDINAL, SOCIOMETRIC, TITLES
from sbstats.network.subnetworks import ISLAND
from sbstats.report.remedies import Message, Option, Tool, joined

TOOLS = {
    BETA: Tool("SignedBetaModel"),
    HURDLE: Tool("SignedHurdleModel"),
    ORDINAL: Tool("OrdinalRatingModel"),
    LINEAR: Tool("LinearRatingModel"),
    SOCIOMETRIC: Tool("SociometricModel"),
}
_FOR_CLASSES = Message(
    "If these are likes and dislikes in a class, ",
    Tool("SociometricModel"),
    " says who is popular, rejected, neglected or controversial.",
)


class Advice(NamedTuple):
    """The evidence and what is said of it. The first of the `reasons` is the verdict.

    `details` are those of the reasons and caveats that only the whole report has room for.
    """

    evidence: Evidence
    model: str
    reasons: list[str]
    caveats: list[str]
    details: tuple[str, ...] = ()

    @property
    def options(self) -> list[Option]:
        """The arguments with which the recommended model is to be made."""
        evidence = self.evidence
        options: list[Option] = []
        if self.model == BETA and COMMON in evidence.fits and evidence.aic_gain(COMMON) > CLEAR_AIC:
            options.append(Option("kappa", "common"))
        needs = (
            evidence.effects.needs
            if evidence.effects and evidence.effects.model == self.model
            else ()
        )
        if evidence.drift and evidence.drift.status and evidence.drift.model == self.model:
            terms = tuple(x for x in needs if x != CORRELATED)
            return [*options, *_as_options(terms), Option("drift", True)]
        return options + _as_options(needs)


def _as_options(terms: tuple[str, ...]) -> list[Option]:
    options = [Option("formula", formula_of(terms))] * any(x != CORRELATED for x in terms)
    return options + [Option(CORRELATED, True)] * (CORRELATED in terms)


def _effects(evidence: Evidence) -> str:
    if not evidence.effects or not evidence.effects.needs:
        return ""
    model, needs = evidence.effects
    text = f"The {'ratings' if model in OF_RATINGS else 'signs'} depend on each other: give "
    return Message(text, TOOLS[model], " ", joined(_as_options(needs), " and "), ".")


def _drift(evidence: Evidence) -> str:
    if evidence.drift is None:
        return ""
    model, status, speed, unit = evidence.drift
    if status is None:
        return "The statuses show no drift over time."
    text = f"The {status.replace('_', '-')}es drift, by an sd of {speed:.2g} per {unit}: give "
    return Message(text, TOOLS[model], " ", Option("drift", True), ".")


def advise(evidence: Evidence) -> Advice:
    """Put the findings into words, the most telling first."""
    found = find(evidence)
    model, gain = found.model, found.gain
    use = "For a ranking, use" if gain is Gain.DOMINANT else "Use"
    verdict: list[str] = [
        Message(f"{use} ", TOOLS[model], ", because ", evidence.choice.reason, ".")
    ]
    verdict += [_fit(found), _chance(found, model) if model != SOCIOMETRIC else ""]
    if model in (*OF_RATINGS, SOCIOMETRIC):
        reasons = [_rating_scores(evidence).strip()]
    else:
        reasons = [_meaning(found), _strength(found), _by_bic(evidence), _prediction(evidence)]
        reasons += [_kappa(evidence) if model == BETA else ""]
        # The larger the gain from other signs, the earlier it is told.
        balance = _balance(found)
        if gain is Gain.DOMINANT:
            verdict.insert(0, balance)
        else:
            reasons.insert(1 if gain is Gain.CLEAR else len(reasons), balance)
    reasons.insert(len(reasons) if model == BETA else 1, _effects(evidence))
    reasons.insert(
        1 if evidence.drift and evidence.drift.status else len(reasons), _drift(evidence)
    )
    reasons.insert(0, joined(filter(None, [*verdict, _FOR_CLASSES if found.has_classes else ""])))
    details = [inner(evidence.fits[model]).ranked.caveat, _RECIPROCITY, _RECIPROCITY_IN_BETA]
    details += [_by_bic(evidence), _prediction(evidence)]
    said = list(filter(None, reasons)), _caveats(found)
    return Advice(evidence, model, *said, tuple(filter(None, details)))


def _meaning(found: Findings) -> str:
    evidence, model = found.evidence, found.model
    if not evidence.network.n_negative:
        return "There is no negative edge, so in-status can only measure popularity."
    failed = found.failed_degrees[BETA]
    if ("in_negative" if evidence.directed else "out_negative") in failed:
        text = (
            "Some nodes receive far more negative edges than the signed beta-model allows, so "
            "here its in-status measures popularity, whatever the signs."
        )
        if model == HURDLE:
            return f"{text} The hurdle model ranks by the signs that a node receives."
        if HURDLE in evidence.fits:
            way_out = " To rank by the signs that a node receives, use "
            return Message(text, way_out, TOOLS[HURDLE], ".")
        return text
    if failed and model == HURDLE:
        return f"The signed beta-model does not fit {_degrees(found, BETA)}."
    return ""


def _by_bic(evidence: Evidence) -> str:
    if not {BETA, HURDLE} <= evidence.fits.keys():
        return ""
    best = evidence.criteria.loc[[BETA, HURDLE], ["aic", "bic"]].idxmin()
    return (
        f"BIC favours {TITLES[best['bic']]}, but it charges for each status as if all pairs of "
        "nodes bore on it, and so leans to the smaller model."
    ) * (best["aic"] != best["bic"])


def _prediction(evidence: Evidence) -> str:
    scores = evidence.held_out_signs
    if scores is None or not {BETA, HURDLE} <= {*scores.index}:
        return ""
    auc, loss = scores["auc"], scores["log_loss"]
    return (
        f"On held-out signs the signed beta-model has AUC {auc[BETA]:.3f} and log-loss "
        f"{loss[BETA]:.3f}, and the hurdle model {auc[HURDLE]:.3f} and {loss[HURDLE]:.3f}."
    )


def _kappa(evidence: Evidence) -> str:
    if not {BETA, COMMON} <= evidence.fits.keys() or not evidence.network.n_negative:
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
    model = evidence.rating_model
    return (
        f" On held-out ratings {TITLES[model]} has RMSE {scores['rmse'][model]:.2f}, and the "
        f"mean rating {scores['rmse']['mean rating']:.2f}."
    )


def _strength(found: Findings) -> str:
    if (evidence := found.evidence).of_ratings is None:
        return ""
    text = f"{_scale(evidence)}, which the models of signs leave out. To rank by how highly a node "
    warning = _chance(found, model := evidence.rating_model)
    advice = Message(text, "is rated, use ", TOOLS[model], ".", _rating_scores(evidence))
    return joined(filter(None, [advice, warning]))


# --------------------------------------------------------------------------------------------------
# What the checks of fit say of a model's ranking.

_FEW_EDGES = 100


def _degrees(found: Findings, model: str) -> str:
    words = []
    for check in found.failed_degrees[model]:
        direction, sign = check.split("_")
        words.append(f"{sign} {direction}-degree" if found.evidence.directed else f"{sign} degree")
    return f"the {' or '.join(words)}"


def _few_edges(found: Findings) -> str:
    directed, words = found.evidence.directed, []
    noun = "rating" if found.model in OF_RATINGS else "edge" if directed else "tie"
    for check, (node, count) in found.few_behind_misfit.items():
        direction, sign = check.split("_")
        link = {"out": "from", "in": "to"}[direction] if directed else "of"
        words.append(f"{count} {sign} {noun}{'s' * (count > 1)} {link} node {show(node)}")
    return " and ".join(words)


def _fit(found: Findings) -> str:
    """The sentence of the verdict on how the model fits."""
    evidence, model = found.evidence, found.model
    if model not in evidence.gof:
        return "Its fit could not be checked."
    if evidence.gof[model].passed:
        finding = f"no check finds a misfit at level {evidence.alpha:g}"
        count, noun = sum(evidence.signs), "edge"
        if model in OF_RATINGS:
            count, noun = evidence.fits[model].nobs, "rating"
        if count < _FEW_EDGES:
            return f"With only {count} {noun}{'s' * (count > 1)} it means little that {finding}."
        return f"It fits: {finding}."
    if found.failed_degrees[model]:
        what = (
            "every node's high and low ratings" if model in OF_RATINGS else _degrees(found, model)
        )
        if few := _few_edges(found):
            return f"It does not fit {what}, but that rests on only {few}."
        return f"But read its ranking with care: it does not fit {what}."
    return "It fits the degrees, on which the statuses rest."


# --------------------------------------------------------------------------------------------------
# Whether a model predicts better than chance, and what other signs add.


def _chance(found: Findings, model: str) -> str:
    """The sentence that must follow any advice to use the model. It is empty if none is due."""
    skill, scores = found.skill[model], found.evidence.held_out_signs
    if skill in (Skill.BETTER, Skill.UNTESTED):
        return "Whether it predicts better than chance could not be tested." * (
            skill is Skill.UNTESTED
        )
    if model in OF_RATINGS or scores is None:
        return (
            "However, it predicts held-out ratings no better than chance: not clearly better than "
            "their mean does."
        )
    auc, loss = scores["auc"][model], scores["log_loss"]
    if skill is Skill.NONE:
        return (
            f"However, it predicts held-out signs no better than chance: its AUC of {auc:.3f} is "
            "not clearly above 0.5."
        )
    return (
        f"However, although it orders held-out signs (AUC {auc:.3f}), its probabilities are no "
        f"better than chance: their log-loss is {loss[model]:.3f}, and the base rate's "
        f"{loss['base rate']:.3f}."
    )


def _balance(found: Findings) -> str:
    """The finding, in words as strong as the gain. It is empty if nothing was measured."""
    evidence, gain = found.evidence, found.gain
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
    if warning := _chance(found, BALANCE):
        return f"{text} {warning}"
    purpose = "To test balance" if gain is Gain.SLIGHT else "To predict signs or to test balance"
    return Message(
        f"{text} {purpose}, use ",
        Tool("SignedHurdleModel"),
        " with ",
        Option("formula", formula),
        ". Its statuses are only what those terms leave unexplained.",
    )


def _order(evidence: Evidence) -> str:
    """Random folds ignore the times, which a fit of the whole network follows."""
    times = inner(evidence.network).edge_ratings().times
    if evidence.held_out_signs is None or times is None or np.ptp(times.codes) == 0:
        return ""
    return (
        " The held-out scores take the edges in a random order. This network has times, so a fit "
        "with these terms goes by time, and may predict later signs better or worse than that."
    )


# --------------------------------------------------------------------------------------------------
# What to bear in mind when reading the ranking of the model that `check` recommends.

_RECIPROCITY = (
    "The two edges of a pair depend on each other, which the model ignores. Intervals for "
    "differences of in-statuses survive such reciprocity, since each in-status rests on edges "
    "from different pairs. AIC and BIC do not allow for it."
)
_PATTERNS = {
    ("reciprocity", "answers"): _RECIPROCITY,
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
    _RECIPROCITY,
    " Out-statuses, the false discovery rate and rank intervals keep their guarantees too, and "
    "covariates allow for it by default. A contrast that mixes in- and out-statuses needs ",
    Option("cov_type", "dyadic"),
    ".",
)


def _caveats(found: Findings) -> list[str]:
    """The warnings of the fit, and what the checks and the shape of the data add to them."""
    ranked = inner(found.evidence.fits[found.model]).ranked
    texts = [
        _zeros(found.evidence, found.model),
        *(note.text for note in ranked.notes if note.category),
    ]
    texts += [ranked.caveat or "", *_dependence(found), *_silent_nodes(found), _islands(found)]
    return list(filter(None, texts))


def _zeros(evidence: Evidence, model: str) -> str:
    """Wherever a model of ratings is advised, a 0 has another meaning than for the signs."""
    if evidence.of_ratings is None or 0 not in evidence.levels:
        return ""
    others = "" if model in OF_RATINGS else " The models of signs take it as no edge."
    title = TITLES[evidence.rating_model].capitalize()
    return Message(
        f"Rows with a 0: {evidence.network.report.zero_rows:,}. {title} takes that as a "
        f'rating like any other.{others} If 0 means "don\'t know", read the data with ',
        Option("signs", {0: None}),
        ".",
    )


def _dependence(found: Findings) -> list[str]:
    """What follows from each kind of pattern that the model gets wrong."""
    failed = found.failed_statistics
    texts = [text for statistics, text in _PATTERNS.items() if failed.intersection(statistics)]
    if found.model == BETA and "reciprocity" in failed:
        texts[0] = _RECIPROCITY_IN_BETA
    return texts


def _silent_nodes(found: Findings) -> Iterator[str]:
    for role, count in found.silent.items():
        text = (
            f"Nodes that are never {role}: {count:,} of {found.evidence.network.n_nodes:,}. The "
            "models take that as their choice. If they had no chance of an edge, list those with "
            "a chance in "
        )
        fallback = Message(". Without such a list use ", Option(role, "active"))
        cost = ", which also drops those whose rows were all skipped or cancelled."
        yield Message(text, Option(role), fallback, cost)


def _islands(found: Findings) -> str:
    text = f"The edges fall into {found.islands:,} separate groups of {ISLAND} or more nodes."
    if found.islands and found.model != BETA and inner(found.evidence.network).groups is None:
        return f"{text} To rank them together, the model assumes that they have one mean status."
    if not found.islands or not inner(found.evidence.network).observed.is_complete:
        return ""
    return Message(text, " If these groups never met, name them with ", Option("within"), ".")
