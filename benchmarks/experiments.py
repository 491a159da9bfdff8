"""Means and power: their error rates, their time, and the same from emmeans and clmm.

    python benchmarks/experiments.py [coverage] [signs] [exact] [speed] [with_r]

`speed` needs SBSTATS_DATA. `with_r` needs Rscript with lmerTest, emmeans and ordinal.
"""

import os
import subprocess
import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from common import table, timed
from joblib import Parallel, delayed
from scipy import special, stats

import sbstats as sb
from sbstats.evaluation.power import plan

sys.path.insert(0, str(Path(__file__).parents[1]))
from tests import examples
from tests.experiments import three_arms

MODELS = {"score": sb.LinearRatingModel, "rating": sb.OrdinalRatingModel}
SD = {"team": 0.5, "sender": 0.5, "receiver": 0.7}
RUNS = 300


def holds(frame, truth):
    return ((frame["ci_low"] <= truth) & (truth <= frame["ci_high"])).to_numpy()


def one_experiment(outcome, seed):
    warnings.simplefilter("ignore")
    rows, truth = three_arms(seed)
    means = MODELS[outcome].from_formula(f"{outcome} ~ arm * C(wave)", rows).fit()
    means, true = means.means("arm", by="wave"), truth[outcome].to_numpy()
    gaps = np.diff(true.reshape(3, 2)[[[0, 1], [0, 2], [1, 2]]], axis=1)[:, 0]
    return (
        holds(means.frame, true).mean(),
        holds(means.contrasts("none"), gaps.T.ravel()).mean(),
        holds(means.contrasts("none", interaction=True), np.diff(gaps)[:, 0]).mean(),
        *((means.contrasts(x)["pvalue"][:3] < 0.05).any() for x in ("tukey", "none")),
    )


def coverage():
    runs = {
        x: Parallel(-1)(delayed(one_experiment)(x, seed) for seed in range(RUNS)) for x in MODELS
    }
    header = ["", "means", "contrasts", "their changes", "any false, Tukey", "unadjusted"]
    table(header, ([x, *np.mean(y, axis=0).round(3)] for x, y in runs.items()))


def one_network(seed, n=80):
    warnings.simplefilter("ignore")
    rng = np.random.default_rng(seed)
    team, linear = np.arange(n) % 4, np.add.outer(*rng.normal(-0.25, 0.5, (2, n)))

    def chances(same):
        p = special.expit(linear + 0.6 * same)
        return np.array([0.2 * (1 - p) ** 2, p * (1 - 0.2 * (1 - p))])

    (negative, positive), uniform = chances(team[:, None] == team), rng.random((n, n))
    signs = ((uniform < positive) * 1 - (1 - uniform < negative)) * ~np.eye(n, dtype=bool)
    nodes = pd.DataFrame({"team": team})
    results = sb.SignedBetaModel.from_formula("sign ~ same(team)", signs, nodes=nodes).fit()
    true = np.array([chances(x)[:, ~np.eye(n, dtype=bool)].mean(axis=1) for x in (0, 1)])
    return [
        holds(results.means("same(team)", which=which).frame, own).mean()
        for which, own in zip(("negative", "positive"), true.T, strict=True)
    ]


def signs():
    runs = Parallel(-1)(delayed(one_network)(seed) for seed in range(RUNS))
    table(["β-model", "negative", "positive"], [["covered", *np.mean(runs, axis=0).round(3)]])


def teams(count, size=5):
    return sb.datasets.round_robin_design(count, size).eval("arm = team % 2")


def exact(count=12, size=5):
    of_team = SD["team"] ** 2 + (SD["sender"] ** 2 + SD["receiver"] ** 2) / size
    se, rows = np.sqrt(4 * (of_team + 1 / (size * (size - 1))) / count), []
    critical = stats.t.isf(0.025, count - 2)
    for effect in (0, 1):
        truth = {"effects": {"arm": effect}, "sd": SD | {"pair": 1}}
        study = sb.power(teams(count, size), "y ~ arm", **truth, nrep=1000, rng=0, n_jobs=-1)
        true = stats.ncf.sf(critical**2, 1, count - 2, (effect / se) ** 2) if effect else 0.05
        rows.append([effect, round(true, 3), *study.frame.iloc[0][["power", "mc_se"]].round(3)])
    table(["effect", "noncentral t", "power", "Monte Carlo error"], rows)


def speed():
    rows, found = pd.read_csv(Path(os.environ["SBSTATS_DATA"]) / "insteval.csv.gz"), []
    rows = rows.assign(source=rows["s"], target=-rows["d"], rating=rows["y"]).drop(columns="y")
    formula, both = "rating ~ service * C(lectage)", ("service", "lectage")
    cases = {
        f"InstEval, {x.__name__}": (x.from_formula(formula, rows, complete=False), both)
        for x in MODELS.values()
    }
    small = MODELS["rating"].from_formula("rating ~ arm * C(wave)", three_arms(0)[0])
    cases["18 teams in two waves"] = small, ("arm", "wave")
    for n in (10_000, 100_000):
        nodes = pd.DataFrame({"team": np.arange(n) % 5})
        network = examples.sparse(n, seed=0, level=np.log(8 / n))
        model = sb.SignedBetaModel.from_formula("sign ~ same(team)", network, nodes=nodes)
        cases[f"β-model, {n:,} nodes"] = model, ("same(team)",)
    for name, (model, variables) in cases.items():
        of_fit, results = timed(model.fit)
        of_means = timed(lambda results=results, x=variables: results.means(*x))[0]
        found.append([name, *np.round([of_fit, of_means, of_means / of_fit], 3)])
    table(["", "fit", "means", "ratio"], found)

    fit, in_fits = plan.Fit.of, []

    def timed_fit(*arguments):
        seconds, fitted = timed(lambda: fit(*arguments))
        in_fits.append(seconds)
        return fitted

    plan.Fit.of = timed_fit
    seconds = timed(lambda: sb.power(teams(20), "y ~ arm", sd=SD, nrep=60, rng=0))[0]
    plan.Fit.of = fit
    print(f"power takes {seconds / sum(in_fits):.2f} times its fits.\n")


def in_r(code, rows):
    with tempfile.TemporaryDirectory() as folder:
        rows.to_csv(Path(folder) / "rows.csv", index=False)
        start = "d <- read.csv('rows.csv'); d[1:3] <- lapply(d[1:3], factor); "
        subprocess.run(["Rscript", "-e", start + code], cwd=folder, check=True, capture_output=True)
        return pd.read_csv(Path(folder) / "out.csv")


def with_r():
    rows, formula = three_arms(0)[0], "score ~ arm * {}(wave) + (1 | room) + (1 | room:wave)"
    theirs = in_r(
        f"m <- lmerTest::lmer({formula.format('factor')} + (1 | source) + (1 | target), d); "
        "e <- emmeans::emmeans(m, ~ arm | wave, lmer.df = 'satterthwaite'); "
        "write.csv(cbind(summary(e)[3:7], summary(pairs(e, reverse = TRUE), infer = TRUE)[3:9]), "
        "'out.csv', row.names = FALSE)",
        rows,
    )
    ours = MODELS["score"].from_formula(formula.format("C"), rows, complete=False).fit()
    ours = ours.means("arm", by="wave")
    both = np.hstack([ours.frame.sort_index(level=1), ours.contrasts()])
    print(theirs.round(5).to_string(), "\nLargest difference from emmeans:", end=" ")
    print(np.abs(both - theirs.iloc[:, [0, 1, 3, 4, 5, 6, 11, 8, 9]].to_numpy()).max().round(5))
    of_clmm = in_r(
        "set.seed(0); t <- system.time(for (k in 1:5) { x <- rlogis(nrow(d)) + "
        "0.5 * rnorm(100)[d$source] + 0.7 * rnorm(100)[d$target] + 0.5 * rnorm(20)[d$team]; "
        "d$y <- cut(x, c(-Inf, -1.7, -0.5, 0.5, 1.7, Inf)); "
        "ordinal::clmm(y ~ arm + (1 | team) + (1 | source) + (1 | target), data = d) }); "
        "write.csv(data.frame(seconds = t[[3]] / 5), 'out.csv')",
        teams(20),
    )["seconds"][0]
    of_power = timed(lambda: sb.power(teams(20), "y ~ arm", sd=SD, nrep=40, rng=0))[0] / 40
    print(f"A draw takes {of_power:.3f} s, and with clmm {of_clmm:.2f} s: {of_clmm / of_power:.1f}")


SECTIONS = {x.__name__: x for x in (coverage, signs, exact, speed, with_r)}

if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for section in sys.argv[1:] or SECTIONS:
        SECTIONS[section]()
