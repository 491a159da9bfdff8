"""Fits of the β-model whose numbers must never change.

`recorded.json` holds what release 831ddf9 gave, and is never written again.
"""

import warnings
from pathlib import Path

import numpy as np

import sbstats as sb
from tests import examples

FILE = Path(__file__).with_name("recorded.json")


def paper():
    return sb.datasets.paper_design(80, 0.25, rng=1).network


def with_formula(**options):
    edges, people, _, _ = examples.office(40, 0.2, 2)
    formula = options.pop("formula", "sign ~ same(team) + absdiff(age)")
    return sb.SignedBetaModel.from_formula(formula, edges, nodes=people, **options)


def ties():
    matrix = paper().to_sparse() > 0
    return matrix + matrix.T


FITS = {
    **{
        f"{method}, {cov_type}": lambda method=method, cov_type=cov_type: sb.SignedBetaModel(
            paper(), reference=5
        ).fit(method=method, cov_type=cov_type)
        for method in ("auto", "moments", "mle", "firth")
        for cov_type in (None, "expected", "exact")
    },
    "known kappa": lambda: sb.SignedBetaModel(paper(), kappa=0.2).fit(),
    "common kappa": lambda: sb.SignedBetaModel(paper(), kappa="common").fit(),
    "threshold": lambda: sb.SignedBetaModel(paper(), kappa=sb.ThresholdKappa(0.02)).fit(),
    "newton": lambda: sb.SignedBetaModel(examples.labelled(), kappa=0.2).fit(method="newton"),
    "sparse": lambda: sb.SignedBetaModel(examples.sparse(1500, seed=0, level=-6.5)).fit(),
    **{
        f"formula, {cov_type}": lambda cov_type=cov_type: with_formula().fit(cov_type=cov_type)
        for cov_type in ("observed", "expected", "exact")
    },
    "formula, mle": lambda: with_formula(kappa=0.2).fit(method="mle", cov_type="observed"),
    "categories": lambda: with_formula(formula="sign ~ same(team)").fit(cov_type="expected"),
    "undirected": lambda: sb.UndirectedBetaModel(ties()).fit(),
    "undirected, exact": lambda: sb.UndirectedBetaModel(ties()).fit(cov_type="exact"),
    "hurdle": lambda: sb.SignedHurdleModel(examples.hurdle(60, seed=0)[0]).fit(),
}


def numbers(name):
    """About twenty estimates with their standard errors, then the likelihood and its df."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        results = FITS[name]()
    table = np.column_stack([results.params, results.bse])
    if name == "hurdle":
        # Its sign layer was a joint mode, which is a wrong result.
        return table[:119:6].ravel().tolist()
    return [*table[:: -len(table) // 20].ravel().tolist(), results.llf, results.df_model]
