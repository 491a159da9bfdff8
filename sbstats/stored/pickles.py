"""The private modules that pickles of earlier releases name, and where their classes are now."""

import sys
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from pkgutil import resolve_name
from types import ModuleType

_HOMES: dict[str, dict[str, str]] = {
    "evaluation.check_advice": {"Findings": "evaluation.check.wording:Advice"},
    "evaluation.check_evidence": {"Evidence": "evaluation.check.evidence:Evidence"},
    "evaluation.check_report": {"CheckReport": "evaluation.check.report:CheckReport"},
    "inference.fdr": {"StepUpResult": "inference.multiple_tests:StepUpResult"},
    "network.time_parsing": {"Parsed": "network.time.times:Parsed"},
    "network.times": {x: f"network.time.times:{x}" for x in ("TimeColumn", "Times")},
    "numerics.edges": {x: f"numerics.pairs:{x}" for x in ("Degrees", "Edges")},
    "numerics.observed": {"ObservedPairs": "numerics.pairs:ObservedPairs"},
    "formula.dyads": {"SparseMatrix": "formula.variables:SparseMatrix"},
    "formula.environment": {"Named": "formula.variables:Named"},
    "layers.beta.kappa_likelihood": {"KappaFit": "beta.kappa:KappaFit"},
    "layers.beta.kappa_settings": {"ThresholdKappa": "beta.kappa:ThresholdKappa"},
    "formula.absorption": {"Absorption": "formula.pairs:Absorption"},
    "formula.columns": {"Columns": "formula.coding:FormulaColumns"},
    "formula.edge_columns": {"EdgeColumns": "formula.rows:RowColumns"},
    "formula.edge_design": {
        "Column": "formula.rows:Column",
        "EdgeDesign": "formula.rows:RowDesign",
    },
    "formula.pair_columns": {"PairColumns": "formula.pairs:PairColumns"},
    "formula.pair_design": {"PairDesign": "formula.pairs:PairDesign"},
    "layers.beta.beta_layer": {"BetaLayer": "stored.stand_ins:Beta"},
    "layers.beta.undirected_layer": {"UndirectedLayer": "stored.stand_ins:Undirected"},
    "layers.rating.levels": {"Levels": "mixed.ordinal:LevelNames"},
    "layers.rating.ordinal_layer": {"OrdinalLayer": "stored.stand_ins:Ordinal"},
    "layers.rating.sign_layer": {"SignLayer": "stored.stand_ins:Signs"},
    "layers.parameters": dict.fromkeys(("Block", "Parameters"), "stored.stand_ins:Fields"),
    "layers.stack": {
        "LayerStack": "stored.stand_ins:Stack",
        "ModelKind": "fits.specification:ModelKind",
    },
    # d06a880 had this class here, and users pickle their settings.
    "layers.beta.kappa": {"ThresholdKappa": "beta.kappa:ThresholdKappa"},
    **{package: {} for package in ("layers", "layers.beta", "layers.rating")},
    "numerics.layout": {"PairLayout": "numerics.sums.layout:PairLayout"},
}


class _ReleasedModules(MetaPathFinder, Loader):
    """Makes each of those modules when a pickle asks for it."""

    def find_spec(self, name: str, path: object = None, target: object = None) -> ModuleSpec | None:
        is_ours = name.startswith("sbstats.") and name.removeprefix("sbstats.") in _HOMES
        return ModuleSpec(name, self, is_package=True) if is_ours else None

    def exec_module(self, module: ModuleType) -> None:
        for name, home in _HOMES[module.__name__.removeprefix("sbstats.")].items():
            setattr(module, name, resolve_name(f"sbstats.{home}"))


def install() -> None:
    """Let Python import those modules."""
    sys.meta_path.insert(0, _ReleasedModules())
