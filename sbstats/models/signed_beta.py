"""The signed β-model, and drawing a network from given statuses."""

from collections.abc import Hashable, Iterable, Mapping
from typing import Any, Self

import numpy as np
import pandas as pd

from sbstats._options import Seed, generator
from sbstats.beta.kappa import (
    MIXTURE,
    KappaLike,
    PerNode,
    ThresholdKappa,
    known_kappa,
    per_node,
    read_setting,
)
from sbstats.beta.layer import BetaLayer
from sbstats.beta.likelihood import Likelihood
from sbstats.beta.sampling import draw_signed
from sbstats.beta.undirected import UndirectedLayer
from sbstats.errors import LimitError, NotSupportedError, OptionError
from sbstats.fits.specification import ModelKind, Specification
from sbstats.formula.arguments import Scope, callers_scope, refuse_unused
from sbstats.formula.pairs import PairDesign
from sbstats.formula.reading import read_formula
from sbstats.models.base import (
    NetworkModel,
    fittable,
    read_data,
    read_directed,
    read_reference,
    refuse_scale,
)
from sbstats.network.contents import NetworkData
from sbstats.network.labels import node_index
from sbstats.network.signed import SignedNetwork
from sbstats.numerics.pairs import Edges, ObservedPairs
from sbstats.numerics.sums.layout import PairLayout
from sbstats.report.remedies import Message, Tool
from sbstats.results.network_results import NetworkResults

# --------------------------------------------------------------------------------------------------
# The signed β-model.


class SignedBetaResults(NetworkResults):
    """The fit of a `SignedBetaModel`.

    Examples
    --------
    >>> import sbstats as sb
    >>> res = sb.SignedBetaModel(sb.datasets.paper_design(n=60, rng=0).network).fit()
    >>> res.kappa.shape
    (60,)
    """

    @property
    def kappa(self) -> pd.Series:
        """Each node's κ, as given or as estimated; NaN if it sends in no observed pair."""
        assert self._inner.edges is not None
        beta = self._inner.edges.beta
        kappa = pd.Series(beta.kappa_fit.kappa, beta.data.nodes, name="kappa")
        return kappa.where(beta.data.observed.counts[: len(kappa)] > 0)

    @property
    def status(self) -> pd.Series:
        """Each node's one status, in a fit with ``directed=False``."""
        if self._inner.spec.directed:
            raise AttributeError("A directed fit has two statuses: in_status and out_status.")
        return self._statuses("status")


KIND = ModelKind("signed_beta", "SignedBetaModel", "Signed Beta Model", SignedBetaResults)


class SignedBetaModel(NetworkModel):
    """Zhang and Wang's signed β-model.

    With p = expit(α_i + β_j) and q = 1 − p, node i sends j a positive edge with probability
    p (1 − κ_i q) and a negative one with probability κ_i q². α is the out-status and β the
    in-status. Without directions, each pair has one tie with p = expit(θ_i + θ_j) and one κ.
    Only the pairs that the network has as observed enter the likelihood.

    Parameters
    ----------
    network : SignedNetwork
        Or an edge list, a matrix or a graph, as the ``from_*`` methods of `SignedNetwork` take.
    kappa : {"mixture", "common"}, ThresholdKappa, float or one value per node
        ``"mixture"`` estimates two classes of senders and a κ for each, or one class if the data
        show no more. ``"common"`` estimates one κ. Numbers are taken as known, and 0 gives the
        directed β-model. κ is estimated once per model, and serves every estimator.
    reference : label, optional
        The node whose in-status is 0. By default the last.
    directed : bool, optional
        With False, an edge in either direction is a tie, each node has one ``status``, and κ is
        common to all. By default the model is directed if the network is.

    Examples
    --------
    >>> import sbstats as sb
    >>> net = sb.datasets.paper_design(n=60, kappa01=0.2, rng=0).network
    >>> sb.SignedBetaModel(net).fit().nobs
    3540
    >>> res = sb.SignedBetaModel(net.restrict(exclude=[(0, 1)]), kappa="common").fit()
    >>> res.nobs
    3539
    """

    _kind = KIND

    def __init__(
        self,
        network: object,
        *,
        kappa: KappaLike = "mixture",
        reference: Hashable | None = None,
        directed: bool | None = None,
    ) -> None:
        given = read_data(network)
        super().__init__(
            _specification(given, given.as_fitted(read_directed(directed)), kappa, reference)
        )

    @classmethod
    def from_formula(  # type: ignore[override]
        cls,
        formula: str,
        data: object,
        subset: object = None,
        drop_cols: None = None,
        *,
        nodes: object = None,
        dyads: Mapping[str, object] | None = None,
        source: Hashable = "source",
        target: Hashable = "target",
        duplicates: str | None = None,
        missing: str = "error",
        kappa: KappaLike = "mixture",
        reference: Hashable | None = None,
        directed: bool | None = None,
        eval_env: Scope = 0,
        **kwargs: object,
    ) -> Self:
        """Add covariates: the linear predictor becomes α_i + β_j + z_ij'γ.

        A formula is Python code. Do not run one from a source that you do not trust.

        Parameters
        ----------
        formula : str
            Such as ``"sign ~ same(team) + absdiff(age)"``. The left side names the sign column.
            On the right, node attributes enter through ``same``, ``absdiff``, ``sender`` and
            ``receiver``, and `dyads` by name. ``"sign ~ 1"`` is the plain model.
        data : DataFrame or SignedNetwork
            The edges.
        subset : array-like, optional
            The rows to fit: the same as passing ``data.loc[subset]``. A model of all pairs takes
            the pairs of the other rows as having no edge.
        drop_cols, **kwargs
            Refused, with the reason, as are ``offset`` and any ``distr`` but ``"logit"``.
        nodes : DataFrame or dict, optional
            Attributes, indexed by node. With an edge list its rows are the nodes of the network;
            with a `SignedNetwork`, rows for other nodes are ignored. A dict holds the columns, as
            in ``{"age": {"Ann": 9}}``, or the rows, as in ``{"Ann": {"age": 9}}``.
        dyads : dict, optional
            A value for every pair under each name: a DataFrame labelled by node on both axes, or
            a matrix in the order of the nodes. Rows send. A `SignedNetwork`, such as an earlier
            wave, gives the sign of its edge, and 0 for any other pair.
        source, target, duplicates
            As in `SignedNetwork.from_edges`.
        missing : {"error", "raise", "drop", "unobserved", "skip"}
            ``"drop"`` takes a pair as not observed if it lacks its sign or a variable of the
            formula. ``"raise"`` is ``"error"``, and the rest are as in `SignedNetwork.from_edges`.
        kappa, reference, directed
            As in the constructor. Without directions, every term must be symmetric.
        eval_env : dict, int, None or patsy.EvalEnvironment
            Where other names in the formula are looked up: by default in the caller, and with −1
            nowhere.

        Examples
        --------
        >>> import pandas as pd
        >>> import sbstats as sb
        >>> net = sb.datasets.paper_design(n=60, kappa01=0.2, rng=0).network
        >>> people = pd.DataFrame({"team": ["red", "blue", "green"] * 20})
        >>> res = sb.SignedBetaModel.from_formula("sign ~ same(team)", net, nodes=people).fit()
        >>> res.params.index[-1], res.cov_type
        ('same(team)', 'dyadic')
        """
        refuse_unused(drop_cols=drop_cols, **kwargs)
        scope = callers_scope(eval_env)
        options: dict[str, Any] = {"source": source, "target": target, "duplicates": duplicates}
        options |= {"subset": subset, "missing": missing}
        read = read_formula(
            formula, data, scope, nodes=nodes, dyads=dyads, has_rows=False, **options
        )
        given = fittable(read.data)
        fitted = given.as_fitted(read_directed(directed))
        design = read.on_pairs(fitted)
        if design and isinstance(kappa, ThresholdKappa):
            text = " does not extend to covariates. Use "
            raise NotSupportedError(
                Message(Tool("ThresholdKappa"), text, MIXTURE, ", 'common' or a number.")
            )
        return cls._of(_specification(given, fitted, kappa, reference, design, formula))


def _specification(
    given: NetworkData,
    data: NetworkData,
    kappa: KappaLike,
    reference: Hashable | None,
    design: PairDesign | None = None,
    formula: str | None = None,
) -> Specification:
    refuse_scale(data)
    beta = BetaLayer(data, read_setting(kappa, data), design, read_reference(data, reference))
    layer = beta if data.directed else UndirectedLayer(beta)
    return Specification(KIND, layer, None, given, data.edges.degrees, formula)


# --------------------------------------------------------------------------------------------------
# Drawing a network from given statuses.

MAX_EDGES = 200_000_000


def simulate(
    out_status: PerNode,
    in_status: PerNode,
    kappa: PerNode,
    *,
    nodes: Iterable[Hashable] | None = None,
    rng: Seed = None,
) -> SignedNetwork:
    """Draw a network from the signed β-model, in time proportional to its nodes and edges.

    Parameters
    ----------
    out_status, in_status : array-like or Series
        One value per node. Series are matched by label.
    kappa : float, array-like or Series
        Between 0 and 1.
    nodes : list, optional
        The labels. By default those of the first Series, or else 0 to n − 1.
    rng : int or numpy.random.Generator, optional
        The seed.

    Examples
    --------
    >>> import sbstats as sb
    >>> sb.simulate([30, -30, -30], [0, 0, 0], 0.0, nodes=["a", "b", "c"], rng=0).n_positive
    2
    """
    given = (out_status, in_status, kappa)
    if nodes is None:
        labelled = [values.keys() for values in given if isinstance(values, pd.Series | Mapping)]
        listed: list[Any] = [values for values in given if np.iterable(values)]
        nodes = labelled[0] if labelled else range(len(listed[0]) if listed else 0)
    index = node_index(nodes)
    if len(index) < 2:
        raise OptionError("The statuses must have one value per node, for at least two nodes.")
    theta = np.append(
        per_node("out_status", out_status, index), per_node("in_status", in_status, index)
    )
    rates = known_kappa(kappa, index)
    _check_size(theta, rates.mean())
    layout = PairLayout(ObservedPairs.everything(len(index)))
    return SignedNetwork(NetworkData.of(index, draw_signed(layout, theta, rates, generator(rng))))


def _check_size(theta: np.ndarray, kappa: float) -> None:
    n = len(theta) // 2
    if n * n > MAX_EDGES:
        empty = Likelihood.of(Edges(n, *np.empty((3, 0))), np.full(n, kappa))
        expected = np.sum(empty.expected_degrees(np.clip(theta, -100, 100))[:2])
        if expected > MAX_EDGES:
            raise LimitError(
                f"These statuses give about {expected:.2g} edges, and the limit is {MAX_EDGES:,}. "
                "Lower the statuses or kappa."
            )
