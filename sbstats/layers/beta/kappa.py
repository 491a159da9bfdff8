"""The ways of setting κ, the rate at which a node sends negative edges."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass
from numbers import Real
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from statsmodels.tools.sm_exceptions import ConvergenceWarning

from sbstats._options import check_choice
from sbstats.errors import BoundaryWarning, OptionError, first_few, show
from sbstats.layers.beta.kappa_likelihood import KappaFit, estimate_kappa
from sbstats.layers.beta.kappa_threshold import negative_shares, threshold_kappa
from sbstats.layers.beta.likelihood import Likelihood
from sbstats.network.contents import NetworkData
from sbstats.network.labels import as_index, locate
from sbstats.numerics.edges import Array
from sbstats.report.remedies import Message, Note, Option, Tool


@dataclass(frozen=True)
class ThresholdKappa:
    """Estimate κ as in the paper's Appendix D.

    A node whose negative out-degree, divided by n, exceeds `xi` gets the high κ, and any other
    gets `low`. The high κ maximises the likelihood of the subnetwork among the former. Where
    some pairs were not observed, n − 1 is the number of observed pairs of a sender.

    Parameters
    ----------
    xi : float
        The threshold ξ. The paper's section 5.2 uses 0.
    low : float, optional
        The low κ. By default log(n) / n as in Appendix D; section 5.2 uses 0.001.
    tau : float
        The subnetwork's statuses are kept within ±τ log n₁. As in the paper, they are measured
        from its last node, so the order of the nodes matters where this bound is reached.
    gamma : float
        The high κ is kept within [γ, 1 − γ].

    Examples
    --------
    >>> import sbstats as sb
    >>> net = sb.datasets.paper_design(n=60, kappa01=0.25, rng=0).network
    >>> res = sb.SignedBetaModel(net, kappa=sb.ThresholdKappa(low=0.001)).fit()
    >>> res.kappa.nunique()
    2
    """

    xi: float = 0.0
    low: float | None = None
    tau: float = 2.0
    gamma: float = 1e-6

    def __post_init__(self) -> None:
        ranges = {"xi": (0, 1), "low": (0, 1), "tau": (1 / 40, np.inf), "gamma": (1e-12, 0.5)}
        for name, (least, bound) in ranges.items():
            value = getattr(self, name)
            if name == "low" and value is None:
                continue
            if not isinstance(value, Real) or not least <= float(value) < bound:
                text = f" must lie in [{least:g}, {bound:g}), not {show(value)}."
                raise OptionError(Message(Tool(name), text))
            object.__setattr__(self, name, float(value))


KappaSetting: TypeAlias = str | ThresholdKappa | Array

MIXTURE = Option("kappa", "mixture")


def per_node(name: str, values: Any, nodes: pd.Index, needed: Array | bool = True) -> Array:
    """One number per node, from a number, a list in the nodes' order, or a labelled collection.

    Where none is `needed` it may be missing, and is then NaN.
    """
    if isinstance(values, Mapping):
        values = pd.Series(list(values.values()), index=as_index(values))
    if isinstance(values, pd.Series):
        if values.index.has_duplicates:
            repeated = values.index[values.index.duplicated()]
            raise OptionError(f"{name} has several values for {first_few(repeated)}.")
        position = as_index(values.index).get_indexer(nodes)
        if (position < 0).all():
            locate(nodes, values.index)
        if (lacking := (position < 0) & needed).any():
            raise OptionError(f"{name} has no value for {first_few(nodes[lacking])}.")
        values = values.iloc[position].where(position >= 0)
    try:
        vector = np.array(values, dtype=float)
    except (TypeError, ValueError):
        raise OptionError(f"{name} must be a number, or one number per node.") from None
    if vector.shape not in ((), (len(nodes),)):
        raise OptionError(
            f"{name} needs one value for each of the {len(nodes):,} nodes, but its shape is "
            f"{vector.shape}."
        )
    vector = np.full(len(nodes), vector)
    if (bad := ~np.isfinite(vector) & needed).any():
        raise OptionError(f"{name} is missing or infinite for {first_few(nodes[bad])}.")
    return vector


def known_kappa(kappa: Any, nodes: pd.Index, sends: Array | bool = True) -> Array:
    """A κ inside its range for every node that `sends`. The others get the least of those."""
    values = per_node("kappa", kappa, nodes, sends)
    values = np.where(sends, values, values.min(where=sends, initial=1))
    if (outside := (values < 0) | (values > 1)).any():
        raise OptionError(
            f"kappa must lie between 0 and 1, but is {values[outside][0]:g} for "
            f"{first_few(nodes[outside])}."
        )
    return values


def read_setting(kappa: Any, data: NetworkData) -> KappaSetting:
    """Check the ``kappa`` argument of the model."""
    if isinstance(kappa, str):
        check_choice("kappa, if it is a word,", kappa, ("mixture", "common"))
        return kappa if data.directed else "common"
    nodes, impossible = data.nodes, data.edges.degrees.out_negative > 0
    if isinstance(kappa, ThresholdKappa):
        impossible &= (negative_shares(data.edges, data.observed) <= kappa.xi) & (kappa.low == 0)
    else:
        kappa = known_kappa(kappa, nodes, data.observed.counts[: len(nodes)] > 0)
        impossible &= kappa == 0
    if not data.directed and (isinstance(kappa, ThresholdKappa) or np.ptp(kappa) > 0):
        text = "An undirected tie has no sender, so all nodes share one kappa. Give one number, or "
        raise OptionError(Message(text, "estimate it with ", Option("kappa", "common"), "."))
    if impossible.any():
        raise OptionError(
            Message(
                f"kappa is 0 for nodes that send negative edges, which it makes impossible: "
                f"{first_few(nodes[impossible])}. Give them a positive kappa, or use ",
                MIXTURE,
                ".",
            )
        )
    return kappa


def resolve(setting: KappaSetting, data: Likelihood) -> KappaFit:
    """The κ that a setting gives for these data, which come with κ = 0."""
    if isinstance(setting, str):
        return estimate_kappa(data, mixture=setting == "mixture")
    if isinstance(setting, ThresholdKappa):
        return threshold_kappa(data, **asdict(setting))
    return KappaFit(setting)


def setting_name(setting: KappaSetting) -> str:
    """``"mixture"``, ``"common"``, ``"threshold"`` or ``"known"``."""
    if isinstance(setting, str):
        return setting
    return "threshold" if isinstance(setting, ThresholdKappa) else "known"


def kappa_notes(setting: KappaSetting, fit: KappaFit, data: NetworkData) -> list[Note]:
    """What κ is, and anything that is wrong with it."""
    is_sender = data.observed.counts[: len(data.nodes)] > 0
    levels, sizes = np.unique(fit.kappa[is_sender], return_counts=True)
    sends, name = data.edges.degrees.out_negative, setting_name(setting)
    if len(levels) > 2:
        values = f"from {levels[0]:.3g} to {levels[-1]:.3g}"
    else:
        values = " and ".join(
            f"{v:.3g} for {k:,} nodes" for v, k in zip(levels, sizes, strict=True)
        )
    text = f"Kappa ({name}): {values}."
    if isinstance(setting, str) and not sends.any():
        kind = "directed" if data.directed else "undirected"
        text += f" There is no negative edge, so this is the {kind} beta-model."
    elif name == "mixture" and len(levels) == 1:
        text += " The data show one class only."
    elif name == "mixture" and not sends[fit.kappa == levels[0]].any():
        text += " The low class sends no negative edge, and is credited with half of one."
    if fit.df:
        text += " Standard errors take kappa as known."
    notes = [Note(text)]
    if fit.at_bound:
        text = Message(
            "The estimate of kappa is at a bound of its range: the network has more (or fewer) "
            "negative edges than the model can give at these statuses. Check the fit with ",
            Tool("gof()"),
            ", or use ",
            Tool("SignedHurdleModel"),
            ".",
        )
        notes.append(Note(text, BoundaryWarning))
    if not fit.converged:
        text = Message(
            "The estimate of kappa has not converged. Set ", Option("kappa"), " to a number."
        )
        notes.append(Note(text, ConvergenceWarning))
    if isinstance(setting, ThresholdKappa):
        high = negative_shares(data.edges, data.observed) > setting.xi
        if high.any() and not high[is_sender].all() and fit.kappa[high][0] < fit.kappa[~high][0]:
            text = Message(
                "The 'low' kappa exceeds the estimated high one. Set ",
                Option("low"),
                ", or use ",
                MIXTURE,
                ".",
            )
            notes.append(Note(text, BoundaryWarning))
    return notes
