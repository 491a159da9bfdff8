"""What follows from the evidence of `check`, as data. `wording` puts it into sentences."""

import math
from collections.abc import Hashable
from dataclasses import dataclass
from enum import Enum, auto

import numpy as np

from sbstats._facade import inner
from sbstats.evaluation.check.evidence import (
    BALANCE,
    CLEAR_AIC,
    FOLDS,
    Evidence,
)
from sbstats.inference.gof.statistics import DEGREES
from sbstats.models.names import BETA, HURDLE, OF_RATINGS, SOCIOMETRIC
from sbstats.network.contents import NetworkData
from sbstats.network.subnetworks import ISLAND, as_classes, islands

_CLEAR_AUC = 0.01
#: So many edges of one node are too few to doubt a whole ranking for.
_HANDFUL = 3
#: A node without edges stands out where the median node has this many.
_USUAL_DEGREE = 5


class Gain(Enum):
    """What other signs add: nothing, by AIC alone, in prediction too, or more than the statuses."""

    NONE = auto()
    SLIGHT = auto()
    CLEAR = auto()
    DOMINANT = auto()


class Skill(Enum):
    """How a model predicts held-out data, against chance."""

    UNTESTED = auto()
    NONE = auto()
    ORDER_ONLY = auto()
    BETTER = auto()


@dataclass(frozen=True)
class Findings:
    """The recommended `model`, and what speaks for and against it.

    Attributes
    ----------
    skill, failed_degrees
        By model. The degrees are those that it gets wrong.
    few_behind_misfit
        For each failed degree of `model`, the node and its few edges without which that degree is
        in its range; empty unless that is so for all.
    failed_statistics
        The kinds of statistic that `model` gets wrong, such as ``"triangles"``.
    silent
        By role, the number of nodes that may never have had the chance of an edge.
    islands
        The number of sizeable groups that share no edge, or 0 if one holds nearly all nodes.
    has_classes
        Whether the data look like likes and dislikes within small groups.
    """

    evidence: Evidence
    model: str
    gain: Gain
    skill: dict[str, Skill]
    failed_degrees: dict[str, list[str]]
    few_behind_misfit: dict[str, tuple[Hashable, int]]
    failed_statistics: set[str]
    silent: dict[str, int]
    islands: int
    has_classes: bool


def find(evidence: Evidence) -> Findings:
    """What the evidence says of the model that `fit` takes."""
    model = evidence.choice.model
    data, models = inner(evidence.network), (BETA, HURDLE, BALANCE, *OF_RATINGS, SOCIOMETRIC)
    return Findings(
        evidence,
        model,
        Gain.NONE if model in (*OF_RATINGS, SOCIOMETRIC) else _balance_gain(evidence),
        {name: _skill(evidence, name) for name in models},
        {name: _failed_degrees(evidence, name) for name in models},
        _few_behind_misfit(evidence, model),
        {check.split()[0] for check in _misfits(evidence, model)},
        # A model of ratings takes as given who rates whom.
        _silent_nodes(data) if model not in OF_RATINGS and data.observed.is_complete else {},
        _islands(data),
        model in (BETA, HURDLE) and as_classes(data) is not None,
    )


def _balance_gain(evidence: Evidence) -> Gain:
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
    by_statuses = max(auc.get(BETA, 0.5), auc[HURDLE], 0.5)
    if auc[BALANCE] - by_statuses > by_statuses - 0.5 and _skill(evidence, BALANCE) is Skill.BETTER:
        return Gain.DOMINANT
    return Gain.CLEAR


def _misfits(evidence: Evidence, model: str) -> list[str]:
    return list(evidence.gof[model].misfits) if model in evidence.gof else []


def _failed_degrees(evidence: Evidence, model: str) -> list[str]:
    return [check for check in DEGREES if check in _misfits(evidence, model)]


def _few_behind_misfit(evidence: Evidence, model: str) -> dict[str, tuple[Hashable, int]]:
    found = {}
    for check in _failed_degrees(evidence, model):
        gof = evidence.gof[model]
        deviance = gof.residuals[f"{check}_residual"].fillna(0).to_numpy() ** 2
        worst, test = gof.residuals.iloc[deviance.argmax()], gof.tests.loc[check]
        is_few = worst[f"{check}_expected"] < worst[check] <= _HANDFUL
        if not is_few or test["observed"] - deviance.max() > test["sim_high"]:
            return {}
        found[check] = worst.name, int(worst[check])
    return found


def _skill(evidence: Evidence, model: str) -> Skill:
    scores = evidence.held_out_ratings if model in OF_RATINGS else evidence.held_out_signs
    if scores is None or model not in scores.index:
        return Skill.UNTESTED
    own = scores.loc[model]
    if model in OF_RATINGS:
        assert evidence.of_ratings is not None
        by_chance = _null_sd(evidence, 1 / inner(evidence.of_ratings).nobs)
        is_related = own["correlation"] > 2 * max(by_chance, own["correlation_se"])
        return (
            Skill.BETTER
            if is_related and own["rmse"] < scores["rmse"]["mean rating"]
            else Skill.NONE
        )
    positive, negative = evidence.signs
    mann_whitney = (positive + negative + 1) / (12 * positive * negative)
    if own["auc"] <= 0.5 + 2 * max(_null_sd(evidence, mann_whitney), own["auc_se"]):
        return Skill.NONE
    return Skill.ORDER_ONLY if own["log_loss"] >= scores["log_loss"]["base rate"] else Skill.BETTER


def _null_sd(evidence: Evidence, variance: float) -> float:
    """The spread of a held-out score by chance, from its variance for fixed predictions of all.

    Over all folds each edge is both predicted and a predictor, which doubles the variance.
    """
    return math.sqrt(variance * (FOLDS if evidence.is_large else 2))


def _silent_nodes(data: NetworkData) -> dict[str, int]:
    ratings, n, found = data.ratings(), data.edges.n, {}
    ends = {"senders": ratings.source, "receivers": ratings.target} if data.directed else {}
    for role, end in ends.items():
        degree = np.bincount(end, minlength=n)
        silent = int((degree == 0).sum())
        is_survey = role == "senders" and np.median(degree) >= _USUAL_DEGREE
        if silent > n / 2 or (silent and is_survey):
            found[role] = silent
    return found


def _islands(data: NetworkData) -> int:
    part = islands(data)
    return 0 if part is None else int(np.sum(np.bincount(part) >= ISLAND))
