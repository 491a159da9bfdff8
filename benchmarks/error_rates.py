"""Coverage and error rates by seeded simulation. Name sections to run only those."""

import sys
import warnings
from functools import cache

import networks
import numpy as np
import pandas as pd
from common import table
from joblib import Parallel, delayed, parallel_config
from scipy.special import expit

import sbstats as sb


def repeat(task, count, *arguments):
    """The mean of each of a task's results over seeds, as text with its Monte Carlo error."""
    runs = np.array(
        Parallel()(delayed(_quietly)(task, seed, *arguments) for seed in range(count)), float
    )
    errors = runs.std(axis=0, ddof=1) / np.sqrt(count)
    return [
        f"{mean:.3f} ({error:.3f})" for mean, error in zip(runs.mean(axis=0), errors, strict=True)
    ]


def _quietly(task, seed, *arguments):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        return task(np.random.default_rng([2024, seed]), *arguments)


@cache
def alpha_fit(model):
    return model(sb.datasets.load("bitcoin_alpha")).fit()


def draw(rng, design):
    """A network and its true in-statuses."""
    if design == "Bitcoin Alpha fit":
        truth = alpha_fit(sb.SignedBetaModel)
        return truth.simulate(rng=rng), truth.in_status
    n, equal = design
    truth = sb.datasets.paper_design(n, 0.1, rng=rng)
    if equal:
        return sb.simulate(truth.out_status, 0, truth.kappa, rng=rng), 0 * truth.in_status
    return truth.network, truth.in_status


def coverage(results, truth, rng):
    """The share of 95% intervals that cover, among 20 random nodes against all others."""
    frames = {
        node: results.compare(node, test="wald").frame for node in rng.choice(truth.index, 20)
    }
    gaps = {node: truth[node] - truth[frame.index] for node, frame in frames.items()}
    return np.mean([gaps[k].between(f["ci_low"], f["ci_high"]).mean() for k, f in frames.items()])


def comparisons(rng, design):
    network, truth = draw(rng, design)
    results = sb.SignedBetaModel(network).fit()
    node = rng.choice(truth.index)
    rejected = results.compare(node, test="wald").frame.query("reject")
    # A rejection with the wrong sign is counted as false too.
    false = (np.sign(rejected["difference"]) != np.sign(truth[node] - truth[rejected.index])).sum()
    best, worst = (truth.rank(ascending=False, method=rule) for rule in ("min", "max"))

    def holds(frame):
        return (frame["rank_low"] <= best[frame.index]) & (worst[frame.index] <= frame["rank_high"])

    joint = holds(results.rank_intervals(draws=499, rng=rng)).all()
    some = rng.choice(truth.index, 20, replace=False)
    marginal = holds(
        results.rank_intervals(simultaneous=False, nodes=some, draws=499, rng=rng)
    ).mean()
    return coverage(results, truth, rng), false / max(len(rejected), 1), joint, marginal


def ranking():
    designs = {
        "paper's design, n = 200": ((200, False), 1000),
        "paper's design, n = 600": ((600, False), 300),
        "all in-statuses equal, n = 200": ((200, True), 2000),
        "Bitcoin Alpha fit": ("Bitcoin Alpha fit", 200),
    }
    rows = [
        [name, count, *repeat(comparisons, count, design)]
        for name, (design, count) in designs.items()
    ]
    table(
        ["design", "runs", "coverage of differences", "FDR", "all ranks held", "one rank held"],
        rows,
    )


def equality(rng, n, degree):
    if degree is None:
        network = draw(rng, (n, True))[0]
    else:
        network = sb.simulate(
            np.full(n, np.log(degree / (n - 1 - degree))), 0, 0.1 * degree / n, rng=rng
        )
    results = sb.SignedBetaModel(network).fit()
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        pvalue = results.test_equal().pvalue
    return pvalue < 0.05, bool(caught), (results.ranking()["se"] ** 2).sum() / np.sqrt(n)


def wald():
    cases = [(200, None, 2000), (600, None, 500)]
    cases += [(200, degree, 1000) for degree in (20, 10, 3)] + [
        (2000, degree, 400) for degree in (50, 20, 5)
    ]
    rows = [
        [n, degree or "paper's design", count, *repeat(equality, count, n, degree)]
        for n, degree, count in cases
    ]
    table(["n", "edges per node", "runs", "rejects at 5%", "warns", "Σ variance / √n"], rows, 0)


def true_model(rng, kind):
    if kind == "Bitcoin Alpha fit":
        return "beta", draw(rng, kind)[0]
    if kind == "hurdle, n = 200":
        return "hurdle", networks.hurdle(200, rng)
    return "beta", sb.datasets.paper_design(200, 0.1, rng=rng).network


MODELS = {"beta": sb.SignedBetaModel, "hurdle": sb.SignedHurdleModel}


def choice(rng, kind):
    truth, network = true_model(rng, kind)
    found = sb.compare_models({name: model(network).fit() for name, model in MODELS.items()})
    return found["aic"].idxmin() == truth, found["bic"].idxmin() == truth


def models():
    kinds = {"paper's design, n = 200": 100, "hurdle, n = 200": 100, "Bitcoin Alpha fit": 30}
    rows = [[kind, count, *repeat(choice, count, kind)] for kind, count in kinds.items()]
    table(["truth", "runs", "AIC picks it", "BIC picks it"], rows)


def coefficients(rng, n):
    edges, people = networks.with_covariates(n, 0.2, rng)
    model = sb.SignedBetaModel.from_formula(networks.FORMULA, edges, nodes=people)
    default, mle, truth = model.fit(), model.fit(method="mle"), pd.Series(networks.GAMMA)
    z, z_mle = (((fit.params - truth) / fit.bse)[truth.index] for fit in (default, mle))
    return *z, *(z.abs() < 1.96), *z_mle


def needless_term(rng):
    edges, people = networks.with_covariates(100, 0.2, rng, networks.GAMMA | {"absdiff(age)": 0})
    full, restricted = (
        sb.SignedBetaModel.from_formula(formula, edges, nodes=people).fit()
        for formula in (networks.FORMULA, "sign ~ same(team)")
    )
    return (full.compare_lr_test(restricted)[1] < 0.05,)


def covariates():
    rows = []
    for n, count in ((100, 1000), (300, 300)):
        found = repeat(coefficients, count, n)
        rows += [[term, n, count, *found[k::2]] for k, term in enumerate(networks.GAMMA)]
    table(["term", "n", "runs", "bias / SE", "coverage", "bias / SE of the plain mle"], rows)
    print(
        "Likelihood-ratio test of a needless term, n = 100, 1000 runs:",
        *repeat(needless_term, 1000),
        "\n",
    )


def rating_ratio(rng, n, count, model):
    """Whether a needless term of the pair, and one of the receiver, is significant."""
    source, target = np.divmod(rng.choice(np.flatnonzero(1 - np.eye(n)), count, replace=False), n)
    latent = rng.normal(size=n)[source] + rng.normal(size=n)[target] + rng.logistic(size=count)
    level = np.array([-2, -1, 1, 2])[np.searchsorted([-2, -0.7, 1], latent)]
    rows = pd.DataFrame(
        {"source": source, "target": target, "y": level, "x": rng.normal(size=count)}
    )
    people = pd.DataFrame({"age": rng.normal(size=n)})
    plain, *others = (
        model.from_formula(f"y ~ {term}", rows, nodes=people, complete=False).fit()
        for term in ("1", "x", "receiver(age)")
    )
    return [full.compare_lr_test(plain)[1] < 0.05 for full in others]


def rating_terms():
    rows = [
        [model.__name__, n, count, *repeat(rating_ratio, 2000, n, count, model)]
        for model in (sb.OrdinalRatingModel, sb.SignedHurdleModel)
        for n, count in ((15, 210), (30, 870), (300, 2000))
    ]
    table(["model", "nodes", "ratings", "term of the pair", "term of the receiver"], rows)


def covered_effects(rng, kind):
    """Whether the interval of the effect on the highest outcome holds the truth."""
    n, slope = 40, 0.6
    x = rng.normal(size=(n, n))
    linear = rng.normal(0, 0.8, (n, 1)) + rng.normal(0, 0.8, n) + slope * x - 0.5
    p, pairs = expit(linear), ~np.eye(n, dtype=bool)
    y, effect = np.sign(linear + rng.logistic(size=(n, n))), slope * p * (1 - p)
    model = sb.OrdinalRatingModel
    if kind == "beta":
        u, kappa, model = rng.random((n, n)), 0.3, sb.SignedBetaModel
        y = 1 * (u < p * (1 - kappa * (1 - p))) - (u > 1 - kappa * (1 - p) ** 2)
        effect *= 1 - kappa + 2 * kappa * p
    elif kind == "hurdle":
        pairs, model = pairs & (rng.random((n, n)) < 0.3), sb.SignedHurdleModel
    else:
        y = 1 + np.searchsorted([-1.5, 0], linear + rng.logistic(size=(n, n)))
    network = sb.SignedNetwork.from_adjacency(y * pairs)
    options = {} if kind == "beta" else {"complete": False}
    found = model.from_formula("sign ~ x", network, dyads={"x": x}, **options).fit().get_margeff()
    low, high = found.summary_frame().iloc[-1, -2:]
    return [low < effect[pairs].mean() < high]


def marginal_effects():
    rows = [[kind, *repeat(covered_effects, 1000, kind)] for kind in ("beta", "hurdle", "ordinal")]
    table(["model", "coverage"], rows)


if __name__ == "__main__":
    # The workers import this file by name, so that each keeps its cached fits.
    import error_rates

    with parallel_config(n_jobs=-1):
        for section in sys.argv[1:] or [
            "ranking",
            "wald",
            "models",
            "covariates",
            "rating_terms",
            "marginal_effects",
        ]:
            print(f"## {section}\n", flush=True)
            getattr(error_rates, section)()
