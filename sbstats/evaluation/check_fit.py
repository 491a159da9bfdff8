"""What the checks of fit say of a model's ranking."""

from sbstats.errors import show
from sbstats.evaluation.check.evidence import ORDINAL, Evidence
from sbstats.evaluation.check_caveats import DEGREES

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
