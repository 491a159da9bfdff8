"""Error rates of the signed β-model with unobserved pairs, undirected ties and reciprocity."""

import argparse
import warnings
from itertools import islice

import numpy as np
import pandas as pd
from common import table
from scipy import stats
from scipy.special import expit

import sbstats as sb

KAPPA, CRITICAL = 0.15, stats.norm.isf(0.025)
CORRELATIONS = (0.0, 0.5, 0.9)
TERMS = ["same(team)", "absdiff(age)"]


def draw(x, correlation, rng):
    """Outcomes of the model, whose two directions have the given latent normal correlation."""
    own, shared = rng.standard_normal((2, *x.shape))
    shared = np.triu(shared) + np.triu(shared, 1).T
    uniform = stats.norm.cdf(np.sqrt(correlation) * shared + np.sqrt(1 - correlation) * own)
    p = expit(x)
    y = 1 * (uniform < p * (1 - KAPPA * (1 - p))) - (1 - uniform < KAPPA * (1 - p) ** 2)
    return sb.SignedNetwork.from_adjacency(y * ~np.eye(len(x), dtype=bool))


def truth(n, rng, directed=True):
    """Out- and in-statuses. About a third of the pairs get a positive edge."""
    out_status, in_status = rng.normal(-0.3, 0.5, (2, n))
    return out_status, in_status if directed else out_status


def covered(results, weights, out_status, in_status):
    """The share of nodes 0 − 1, 2 − 3, ... whose interval for a mix of statuses covers."""
    names, statuses = results.params.index, {"out_status": out_status, "in_status": in_status}
    if "status[0]" in names:
        statuses, weights = {"status": in_status}, [1]
    first = np.arange(0, len(in_status), 2)
    rows, wanted = np.zeros((len(first), len(names) + 1)), 0.0
    exists = np.ones(len(first), dtype=bool)
    for (block, values), weight in zip(statuses.items(), weights, strict=True):
        for nodes, sign in ((first, weight), (first + 1, -weight)) if weight else ():
            rows[first // 2, names.get_indexer([f"{block}[{k}]" for k in nodes])] = sign
            wanted = wanted + sign * values[nodes]
            exists &= getattr(results, block).notna().to_numpy()[nodes]
    rows = rows[exists, :-1]
    se = np.sqrt(np.sum(rows @ results.cov_params().to_numpy() * rows, axis=1))
    return np.mean(np.abs(rows @ results.params - wanted[exists]) < CRITICAL * se)


def coverage(runs):
    """95% intervals for differences, from the default fit."""
    designs = {
        "a fifth of 100 senders absent": (100, {"senders": range(20, 100)}, True),
        "four groups of 50": (200, {"within": {k: k // 50 for k in range(200)}}, True),
        "eight groups of 24": (192, {"within": {k: k // 24 for k in range(192)}}, True),
        "undirected, 100 nodes": (100, {}, False),
    }
    rows = []
    for name, (n, restriction, directed) in designs.items():
        rng, shares = np.random.default_rng(0), []
        for _ in range(runs):
            a, b = truth(n, rng, directed)
            network = draw(a[:, None] + b, 0.0 if directed else 1.0, rng).restrict(**restriction)
            results = sb.SignedBetaModel(network, directed=directed).fit()
            shares.append([covered(results, weights, a, b) for weights in ([0, 1], [1, 0])])
        rows.append([name, *(f"{share:.1%}" for share in np.mean(shares, axis=0))])
    table(["design", "in-statuses", "out-statuses"], rows)


def rejections(correlation, n):
    """For network after network, whether each needless term is rejected under each covariance."""
    rng, directed = np.random.default_rng(1), correlation < 1
    while True:
        a, b = truth(n, rng, directed)
        people = pd.DataFrame({"team": np.arange(n) % 3, "age": rng.normal(size=n)})
        network, formula = draw(a[:, None] + b, correlation, rng), "sign ~ " + " + ".join(TERMS)
        model = sb.SignedBetaModel.from_formula(
            formula, network, nodes=people, kappa="common", directed=directed
        )
        fits = (model.fit(tol=1e-4, cov_type=cov_type) for cov_type in (None, "nonrobust"))
        yield np.ravel([fit.pvalues[TERMS] < 0.05 for fit in fits])


def needless_terms(runs, n=30):
    """How often a symmetric term without any effect is rejected at the 5% level."""
    rows = []
    for correlation in (*CORRELATIONS, 1.0):
        rates = np.mean(list(islice(rejections(correlation, n), runs)), axis=0)
        name = correlation if correlation < 1 else "undirected"
        rows.append([name, *(f"{rate:.1%}" for rate in rates)])
    header = [f"{term}, {name}" for name in ("default", "nonrobust") for term in TERMS]
    table([f"latent correlation, {n} nodes", *header], rows)


def reciprocity(runs, n=60):
    """What holds without covariates when ties are answered."""
    columns = {}
    for correlation in CORRELATIONS:
        rng, found = np.random.default_rng(2), []
        for _ in range(runs):
            a, b = truth(n, rng)
            # Half of the nodes equal the first, so that there are discoveries to get wrong.
            b = np.where(np.arange(n) < n // 2, b[0], b[0] + np.sign(b + 0.3) + b + 0.3)
            model = sb.SignedBetaModel(draw(a[:, None] + b, correlation, rng))
            plain, dyadic = model.fit(), model.fit(cov_type="dyadic")
            rejected = plain.compare(0, method="fdr_bh", test="wald").frame["reject"]
            ranks = plain.rank_intervals(draws=199).sort_index()
            best, worst = (stats.rankdata(-b, method) for method in ("min", "max"))
            found.append(
                {
                    "covers a difference of in-statuses": covered(plain, [0, 1], a, b),
                    "covers a difference of out-statuses": covered(plain, [1, 0], a, b),
                    "false discovery rate, Benjamini-Hochberg": (
                        rejected[rejected.index < n // 2].sum() / max(rejected.sum(), 1)
                    ),
                    "simultaneous rank intervals cover": (
                        (ranks["rank_low"] <= best) & (worst <= ranks["rank_high"])
                    ).all(),
                    "covers a difference of in + out": covered(plain, [1, 1], a, b),
                    "in + out, dyadic": covered(dyadic, [1, 1], a, b),
                    "covers a difference of in − out": covered(plain, [-1, 1], a, b),
                    "in − out, dyadic": covered(dyadic, [-1, 1], a, b),
                }
            )
        columns[f"correlation {correlation}"] = pd.DataFrame(found).mean().map("{:.1%}".format)
    table([f"{n} nodes", *columns], pd.DataFrame(columns).itertuples())


STUDIES = {study.__name__: study for study in (coverage, needless_terms, reciprocity)}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("studies", nargs="*", default=list(STUDIES), help=", ".join(STUDIES))
    parser.add_argument("--runs", type=int, default=1000, help="networks for each design")
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    for name in options.studies:
        STUDIES[name](options.runs)
