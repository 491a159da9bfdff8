"""`fit`: from a file, a frame or a network to the results of the model that suits it."""

import inspect
import os
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import pandas as pd

from sbstats._facade import inner, with_inner
from sbstats._options import check_choice
from sbstats._running import progress
from sbstats._tables import as_pandas
from sbstats.errors import EstimationError, LimitError, OptionError, warn
from sbstats.fits.comparable import aic_of
from sbstats.formula.arguments import callers_scope, subset_of
from sbstats.formula.bars import parsed
from sbstats.formula.earlier_ratings import RECIPROCITY, TRIADS
from sbstats.io.nodes import read_node_table
from sbstats.io.read import read_network
from sbstats.models.base import NetworkModel, fittable, read_directed, results_of
from sbstats.models.choice import Choice, Needs, Shortlist, by_aic, shortlist
from sbstats.models.hurdle import SignedHurdleModel
from sbstats.models.linear import LinearRatingModel
from sbstats.models.names import (
    BETA,
    HURDLE,
    LINEAR,
    MODELS_OF,
    ORDINAL,
    SOCIOMETRIC,
    TITLES,
    WITH_EFFECTS,
)
from sbstats.models.ordinal import OrdinalRatingModel
from sbstats.models.signed_beta import SignedBetaModel
from sbstats.models.sociometric import SociometricModel
from sbstats.network.assemble import MergeWarning
from sbstats.network.signed import SignedNetwork, as_network, is_edge_list
from sbstats.network.signs import scale_of
from sbstats.network.subnetworks import on_nodes
from sbstats.network.table.identity import matched
from sbstats.network.time.occasions import constant_by_default, would_drift
from sbstats.report.remedies import Message, Option, message_of
from sbstats.results.network_results import NetworkResults

CLASSES: dict[str, type[NetworkModel]] = {
    BETA: SignedBetaModel,
    HURDLE: SignedHurdleModel,
    ORDINAL: OrdinalRatingModel,
    LINEAR: LinearRatingModel,
    SOCIOMETRIC: SociometricModel,
}
_OF_READING = [*inspect.signature(read_network).parameters][1:]
_OF_FORMULA = ("nodes", "dyads", "missing", "edge_formula", "rng", "eval_env")
_OF_FITTING = ("method", "cov_type", "bias_correction", "maxiter", "tol", "use_t", "reml")


def fit(
    data: object,
    formula: str | None = None,
    *,
    model: str = "auto",
    nodes: Any = None,
    **options: Any,
) -> NetworkResults:
    """Read the data, choose the model that suits them, and fit it.

    Likes and dislikes within classes or from a nomination sheet get the sociometric model. Ratings
    get the ordinal model if all lie on one side of 0, or if nearly every observed pair is rated.
    With over 21 values, or with several traits, they get the linear model instead. Other signed
    data get the β-model or the hurdle model, by AIC, and a plain list of ties gets the β-model. The
    summary's first lines say which model it is, and why. The model is chosen without drift, and
    then has its own default for ``drift``.

    Parameters
    ----------
    data : path, DataFrame or SignedNetwork
        Or a matrix or a graph.
    formula : str, optional
        Such as ``"rating ~ same(team) + price"``. The left side names the column of values. A
        formula is Python code. Do not run one from a source that you do not trust.
    model : {"auto", "beta", "hurdle", "ordinal", "linear", "sociometric"}
        The model, if you want to choose it.
    nodes : DataFrame or path, optional
        The attributes of the nodes.
    **options
        Those of `read_network`, of the model's ``from_formula``, and of its ``fit``. One that only
        some models take, such as ``drift=True`` or ``kappa=``, limits the choice to those models.

    Returns
    -------
    NetworkResults
        The results of the chosen model, of that model's own class.

    Examples
    --------
    >>> import sbstats as sb
    >>> type(sb.fit(sb.datasets.paper_design(n=60, rng=0).network).model).__name__
    'SignedBetaModel'
    """
    known = {*_OF_READING, *_OF_FORMULA, *_OF_FITTING, *MODELS_OF, "subset", "complete"}
    for name in options.keys() - known:
        raise TypeError(f"fit() got an unexpected keyword argument {name!r}")
    check_choice("model", model, ["auto", *TITLES])
    settings = {name: x for name, x in options.items() if name not in (*_OF_READING, "subset")}
    settings["eval_env"] = callers_scope(options.get("eval_env", 0))
    if options.get("missing") == "drop":
        settings["missing"], options["missing"] = "drop", "unobserved"
    if isinstance(nodes, str | os.PathLike):
        nodes = read_node_table(nodes, ids_within=options.get("ids_within") or None)
    is_of_nodes = isinstance(nodes, pd.DataFrame) and str(options.get("within")) in nodes
    within = options.pop("within") if is_of_nodes else None
    every_row = False
    with held_warnings() as of_reading:
        network = _read(data, formula, options)
    try:
        if isinstance(nodes, pd.DataFrame):
            network, nodes = _with_table(network, nodes, is_built=isinstance(data, SignedNetwork))
            network = network if within is None else network.restrict(within=nodes[within])
        results = fit_network(network, formula, model, settings | {"nodes": nodes})
        every_row = inner(results).spec.every_row
    finally:
        # Where every row counts, how the rows merge into edges is no matter for a warning.
        give_warnings([x for x in of_reading if not (every_row and x.category is MergeWarning)])
    return results


# --------------------------------------------------------------------------------------------------
# From the data to a network.


def _read(data: Any, formula: str | None, options: Mapping[str, Any]) -> SignedNetwork:
    reading = {name: x for name, x in options.items() if name in _OF_READING}
    is_file = isinstance(data, str | os.PathLike) or hasattr(data, "read")
    table = subset_of(data if is_file else as_pandas(data), options.get("subset"))
    is_rows = isinstance(table, dict) or (
        isinstance(table, pd.DataFrame) and (is_edge_list(table) or "source" in reading)
    )
    if not (is_file or is_rows):
        directed, accept = read_directed(reading.pop("directed", None)), reading.pop("accept", ())
        for name in (x for x in reading if x != "missing" or reading[x] != "unobserved"):
            text = " applies to a file or an edge list. Build this network with it instead."
            raise OptionError(Message(Option(name), text))
        built = inner(as_network(data, levels=options.get("levels"))).as_fitted(directed)
        return SignedNetwork(built.accepting(accept) if accept else built)
    if formula is not None:
        outcome = parsed(formula).outcomes[0]
        if outcome not in ("sign", "rating") or (is_rows and outcome in table):
            reading.setdefault("sign", outcome)
    if words := scale_of(options.get("levels")):
        reading["signs"] = {**words, **(reading.get("signs") or {})}
    return read_network(data, **reading) if is_file else SignedNetwork.from_edges(table, **reading)


def _with_table(
    network: SignedNetwork, table: pd.DataFrame, *, is_built: bool
) -> tuple[SignedNetwork, pd.DataFrame]:
    """The table under the network's labels. Unless the user built it, the network gets its rows."""
    table = matched(table, inner(network))
    has_more = len(table) > network.n_nodes and network.nodes.isin(table.index).all()
    if has_more and table.index.is_unique and not is_built:
        network = SignedNetwork(on_nodes(inner(network), table.index.rename("node")))
    return network, table


# --------------------------------------------------------------------------------------------------
# From a network to the results.


def fit_network(
    network: SignedNetwork,
    formula: str | None,
    model: str,
    settings: Mapping[str, Any],
    needs: Needs | None = None,
) -> NetworkResults:
    """Fit the named model, or the one that suits the network, the `settings` and other `needs`."""
    given = {name: x for name, x in settings.items() if _is_given(name, x)}
    with constant_by_default(settings.get("drift") is False):
        return _fit_given(network, formula, model, given, needs)


def _fit_given(
    network: SignedNetwork,
    formula: str | None,
    model: str,
    settings: Mapping[str, Any],
    needs: Needs | None,
) -> NetworkResults:
    if model != "auto":
        for name in (name for name in settings if model not in MODELS_OF.get(name, TITLES)):
            raise OptionError(
                Message(Option(name), " does not apply to ", Option("model", model), ".")
            )
        return _fitted(model, network, formula, settings)
    listed = shortlist(fittable(inner(network)), {**needs_of(formula, settings), **(needs or {})})
    if len(listed.models) == 1:
        choice, results = by_aic(listed, {}), None
    else:
        choice, results = _compared(listed, network, formula, settings)
    if results is None:
        results = _fitted(choice.model, network, formula, settings)
    spec = replace(inner(results).spec, choice=choice.statement)
    if choice.model == BETA and HURDLE in listed.models and would_drift(inner(network)):
        text = "The beta-model's statuses are constant in time. They would drift with "
        note = Message(text, Option("model", HURDLE), ".")
        spec = replace(spec, input_notes=(*spec.input_notes, note))
    told = results_of(with_inner(results.model, spec), replace(inner(results), spec=spec))
    told.use_t = results.use_t
    return told


def needs_of(formula: str | None, settings: Mapping[str, object]) -> Needs:
    """What a formula and some settings ask for that only some models offer."""
    given = [name for name in MODELS_OF if _is_given(name, settings.get(name))]
    needs: dict[str, tuple[str, ...]] = {
        Message(Option(name, True) if settings[name] is True else Option(name)): MODELS_OF[name]
        for name in given
    }
    if settings.get("cov_type") in ("observed", "expected", "exact"):
        needs[Message(Option("cov_type", settings["cov_type"]))] = (BETA, HURDLE)
    written = parsed(formula or "sign ~ 1")
    if len(written.outcomes) > 1:
        needs["several traits"] = (LINEAR,)
    for term in (RECIPROCITY, TRIADS):
        if term in written.fixed.replace(" ", ""):
            needs[term] = WITH_EFFECTS
    return needs | {f"({' + '.join(x.slopes) or 1} | {x.name})": WITH_EFFECTS for x in written.bars}


def _is_given(name: str, value: object) -> bool:
    is_off = value is False and name in ("drift", "correlated")
    return not (value is None or is_off or (name == "method" and value == "auto"))


def _compared(
    listed: Shortlist, network: SignedNetwork, formula: str | None, settings: Mapping[str, object]
) -> tuple[Choice, NetworkResults | None]:
    """The choice by AIC, and its results if they are those of the whole model.

    The candidates have no covariates and no drift, so that fits with different formulas get the
    same model.
    """
    fits, held, failures = {}, {}, []
    with progress("choosing the model", total=len(listed.models), unit=" models") as bar:
        for name in listed.models:
            with held_warnings() as held[name], constant_by_default():
                try:
                    fits[name] = _fitted(name, network, None, {} if formula else settings)
                except (EstimationError, LimitError) as error:
                    failures.append(error)
            bar.update()
    if not fits:
        raise failures[0]
    choice = by_aic(listed, aic_of({name: inner(x) for name, x in fits.items()}))
    if formula or (choice.model == HURDLE and inner(network).ratings().times):
        return choice, None
    give_warnings(held[choice.model])
    return choice, fits[choice.model]


def _fitted(
    name: str, network: SignedNetwork, formula: str | None, settings: Mapping[str, Any]
) -> NetworkResults:
    of_fit = {key: x for key, x in settings.items() if key in _OF_FITTING}
    of_model = {key: x for key, x in settings.items() if key not in _OF_FITTING}
    if name not in WITH_EFFECTS:
        of_model.pop("rng", None)
    # The β-model has nothing to complete, and the sociometric model only a formula.
    if name == BETA or (name == SOCIOMETRIC and formula is None):
        of_model.pop("complete", None)
    if formula is None and "edge_formula" not in settings:
        plain = {key: x for key, x in of_model.items() if key not in _OF_FORMULA}
        built: Any = CLASSES[name]
        return built(network, **plain).fit(**of_fit)
    return CLASSES[name].from_formula(formula or "sign ~ 1", network, **of_model).fit(**of_fit)


@contextmanager
def held_warnings() -> Iterator[list[warnings.WarningMessage]]:
    """Hold back the block's warnings, until it is known which of them matter."""
    with warnings.catch_warnings(record=True) as held:
        warnings.simplefilter("always", UserWarning)
        yield held


def give_warnings(held: list[warnings.WarningMessage]) -> None:
    """Give the warnings that were held back."""
    for each in held:
        said = each.message
        warn(said if isinstance(said, str) else message_of(said), each.category)
