"""Rank the nodes of a directed signed network, and say how sure each ranking is.

The names in ``__all__`` and in ``sbstats.datasets`` are the public interface. The subpackages
that define them are private.
"""

from importlib import import_module
from typing import Any

from sbstats.stored import pickles as _pickles

__version__ = "0.1.0"
_pickles.install()

# Names load on first use, so that `sbstats --help` does not wait for statsmodels.
_MODULES = {
    "errors": [
        "ApproximationWarning",
        "BoundaryWarning",
        "DataWarning",
        "EstimationError",
        "FormulaError",
        "LimitError",
        "MisfitWarning",
        "NetworkError",
        "NotSupportedError",
        "OptionError",
        "ReadError",
        "SbstatsError",
        "SbstatsWarning",
        "UnknownNodeError",
    ],
    "evaluation.backtest": ["backtest"],
    "evaluation.check.report": ["CheckReport", "check"],
    "evaluation.criteria": ["compare_models"],
    "evaluation.cross_validation": ["cross_validate"],
    "evaluation.power.study": ["PowerStudy", "power"],
    "evaluation.study": ["SimulationStudy", "simulation_study"],
    "evaluation.waves": ["WaveFits", "fit_waves"],
    "inference.change": ["StatusChange"],
    "inference.comparison": ["Comparison"],
    "inference.means": ["Means"],
    "inference.multiple_tests": ["StepUpResult", "fdr_stepup"],
    "inference.gof.report": ["GoodnessOfFit"],
    "io.nodes": ["read_node_table"],
    "io.read": ["read_network"],
    "io.write": ["write_network"],
    "models.hurdle": ["SignedHurdleModel", "SignedHurdleResults"],
    "beta.kappa": ["ThresholdKappa"],
    "models.linear": ["LinearRatingModel", "LinearRatingResults"],
    "models.one_call": ["fit"],
    "models.ordinal": ["OrdinalRatingModel", "OrdinalRatingResults"],
    "models.signed_beta": ["SignedBetaModel", "SignedBetaResults", "simulate"],
    "models.sociometric": ["SociometricModel", "SociometricResults"],
    "models.storage": ["load_results"],
    "models.undirected_beta": ["UndirectedBetaModel", "UndirectedBetaResults"],
    "network.report": ["NetworkReport"],
    "network.signed": ["SignedNetwork"],
    "report.frames": ["format_table"],
    "results.drift": ["DriftResults"],
    "results.network_results": ["NetworkResults"],
}
_HOME = {name: module for module, names in _MODULES.items() for name in names}

__all__ = ["datasets", *sorted(_HOME)]


def __getattr__(name: str) -> Any:
    if name == "datasets":
        return import_module("sbstats.datasets")
    if name not in _HOME:
        raise AttributeError(f"module 'sbstats' has no attribute {name!r}")
    return getattr(import_module(f"sbstats.{_HOME[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
