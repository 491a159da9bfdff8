"""One fit by one program: ``peer_worker.py PROGRAM DATA.npz``. It prints its time and memory.

The estimates go to DATA.PROGRAM.npy: the in-statuses, or with covariates their coefficients. Each
program is imported where it is used, because the peers live in an environment of their own.
"""

import contextlib
import io
import json
import sys
import time
import warnings

import numpy as np
from common import peak_mb, timed

TOLERANCE = 1e-8
TERMS = ["same(team)", "absdiff(age)"]


def sbstats_fit(data, signed, method="auto"):
    import pandas as pd

    import sbstats as sb

    edges = pd.DataFrame({name: data[name] for name in ("source", "target", "sign")})
    network = sb.SignedNetwork.from_edges(
        edges, sign="sign" if signed else None, nodes=range(data["n"])
    )
    del edges
    kappa = data["kappa"] if method == "mle" and signed else "mixture"

    def fit():
        if "team" not in data:
            return sb.SignedBetaModel(network, kappa=kappa).fit(method=method)
        people = pd.DataFrame({"team": data["team"], "age": data["age"]})
        formula = "sign ~ " + " + ".join(TERMS)
        return sb.SignedBetaModel.from_formula(formula, network, nodes=people).fit(method=method)

    seconds, (results, _) = timed(lambda: (r := fit(), r.bse), 3 if data["n"] < 500_000 else 2)
    assert results.converged
    return {"seconds": seconds}, results.params[TERMS] if "team" in data else results.in_status


def nemtropy(data):
    """Its fastest solver and start, stopped at the first step that meets our tolerance."""
    from NEMtropy import DirectedGraph

    n = int(data["n"])
    degrees = np.concatenate([np.bincount(data[end], minlength=n) for end in ("source", "target")])

    def solve(sequence, method, guess, steps, kind=DirectedGraph, check=False):
        graph = kind(degree_sequence=sequence)
        options = {"method": method, "initial_guess": guess, "max_steps": steps, "tol": 0, "eps": 0}
        (graph.solve_tool if check else graph._solve_problem)(model="dcm_exp", **options)
        return graph

    class Reached(Exception):
        pass

    class Watched(DirectedGraph):
        """Counts the steps to our tolerance. The watching is not timed."""

        def _initialize_problem(self, model, method):
            super()._initialize_problem(model, method)
            inner, seen, began = self.fun, [], time.perf_counter()

            def fun(theta):
                if not seen or not np.array_equal(theta, seen[-1]):
                    seen.append(theta.copy())
                    if found and time.perf_counter() - began > 2 * min(f[0] for f in found) + 1:
                        raise TimeoutError  # it is clearly slower than a setting already tried
                    if residual(self, theta) <= TOLERANCE:
                        raise Reached(len(seen) - 1)
                return inner(theta)

            self.fun = fun

    found = []
    for method in ("fixed-point", "quasinewton", "newton")[: 3 if n < 20_000 else 2]:
        solve(
            np.array([2, 1, 1, 2, 1, 2, 2, 1]), method, "degrees_minor", 2, check=True
        )  # compiles
        for guess in ("degrees_minor", "chung_lu"):
            try:
                solve(degrees, method, guess, 100, Watched)
            except Reached as reached:
                setting = (degrees, method, guess, reached.args[0])
                found.append(
                    (timed(lambda s=setting: solve(*s), 3 if n < 20_000 else 2)[0], setting)
                )
            except (np.linalg.LinAlgError, TimeoutError):
                continue
    solver_seconds, setting = min(found, key=lambda entry: entry[0])
    report = {
        "solver_seconds": solver_seconds,
        "solver": "{1} from {2}, {3} steps".format(*setting),
    }
    if n < 200_000:
        report["seconds"] = timed(lambda: solve(*setting, check=True), 3 if n < 20_000 else 1)[0]
    with np.errstate(divide="ignore"):
        return report, np.log(solve(*setting).y)


def residual(graph, theta):
    """Our measure, the largest score in standard errors, on NEMtropy's classes of equal degree."""
    size, count = graph.rnz_n_out, graph.r_multiplicity
    degrees = graph.rnz_dseq_out, graph.rnz_dseq_in
    odds = [
        np.where(d > 0, np.exp(-np.clip(t, -200, 200)), 0)
        for d, t in zip(degrees, np.split(theta, [size]), strict=True)
    ]
    worst = 0.0
    for side in (0, 1):
        own, other = odds[side], odds[1 - side]
        values, where = np.unique(other, return_inverse=True)
        weights = np.bincount(where, count)
        for rows in np.array_split(np.flatnonzero(own), size // 200 + 1):
            p, same = (
                1 - 1 / (1 + np.outer(own[rows], values)),
                1 - 1 / (1 + own[rows] * other[rows]),
            )
            information = (p * (1 - p)) @ weights - same * (1 - same)
            gap = np.abs(p @ weights - same - degrees[side][rows])
            worst = max(worst, np.max(gap / np.sqrt(np.maximum(information, 1e-300)), initial=0))
            if not worst <= TOLERANCE:
                return np.inf
    return worst


def pyfixest(data):
    import pandas as pd
    import pyfixest as pf

    n = int(data["n"])
    y = np.zeros((n, n))
    y[data["source"], data["target"]] = 1
    i, j = np.nonzero(1 - np.eye(n))
    frame = pd.DataFrame({"y": y[i, j], "i": i, "j": j})
    if "team" in data:
        frame["same"] = 1.0 * (data["team"][i] == data["team"][j])
        frame["gap"] = np.abs(data["age"][i] - data["age"][j])
        seconds, fit = timed(lambda: pf.feglm("y ~ same + gap | i + j", frame, family="logit"), 3)
        return {"seconds": seconds}, fit.coef()
    # It needs a regressor, so one receiver's effect is written as a dummy: the same model.
    frame["dummy"], frame["j"] = 1.0 * (j == n - 2), np.minimum(j, n - 2)
    seconds, fit = timed(lambda: pf.feglm("y ~ dummy | i + j", frame, family="logit"), 3)
    linear = np.full((n, n), np.nan)
    linear[i, j] = fit.predict(type="link")
    return {"seconds": seconds}, np.append(
        linear[1, 0] - linear[1, 2] + linear[0, 2], linear[0, 1:]
    )


def dense_newton(data):
    """Fisher scoring for the signed model with κ known, on full matrices."""
    n, kappa = int(data["n"]), data["kappa"][:, None]
    y = np.zeros((n, n), dtype=int)
    y[data["source"], data["target"]] = data["sign"]
    off = 1 - np.eye(n)

    def fit():
        share = np.concatenate([(y > 0).mean(axis=1), (y > 0).mean(axis=0)])
        theta = np.log(share / (1 - share)) - np.log(share.mean() / (1 - share.mean())) / 2
        while True:
            p = 1 / (1 + np.exp(-theta[:n, None] - theta[n:]))
            q = 1 - p
            chance = np.array([kappa * q**2, q * (1 + kappa * (p - q)), p * (1 - kappa * q)])
            slope = p * q * np.array([-2 * kappa * q, kappa * (3 * q - p) - 1, 1 + kappa * (p - q)])
            score, weight = (
                np.choose(y + 1, slope / chance) * off,
                (slope**2 / chance).sum(axis=0) * off,
            )
            gradient = np.concatenate([score.sum(axis=1), score.sum(axis=0)])
            matrix = np.block(
                [[np.diag(weight.sum(axis=1)), weight], [weight.T, np.diag(weight.sum(axis=0))]]
            )
            if np.max(np.abs(gradient) / np.sqrt(matrix.diagonal())) < TOLERANCE:
                return theta[n:], np.linalg.inv(matrix[:-1, :-1])
            theta[:-1] += np.clip(np.linalg.solve(matrix[:-1, :-1], gradient[:-1]), -1, 1)

    seconds, (in_status, _) = timed(fit)
    return {"seconds": seconds}, in_status


PROGRAMS = {
    "signed": lambda data: sbstats_fit(data, signed=True),
    "signed-mle": lambda data: sbstats_fit(data, signed=True, method="mle"),
    "unsigned": lambda data: sbstats_fit(data, signed=False),
    "unsigned-mle": lambda data: sbstats_fit(data, signed=False, method="mle"),
    "nemtropy": nemtropy,
    "pyfixest": pyfixest,
    "dense": dense_newton,
}

if __name__ == "__main__":
    warnings.simplefilter("ignore")
    program, path = sys.argv[1:]
    with contextlib.redirect_stdout(io.StringIO()):
        report, estimates = PROGRAMS[program](np.load(path))
    np.save(f"{path}.{program}.npy", np.asarray(estimates))
    print(json.dumps(report | {"mb": peak_mb()}))
