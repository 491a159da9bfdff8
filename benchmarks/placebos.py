"""How often a covariate that does nothing is significant, if a pair's two ratings agree."""

import argparse
import sys
import warnings
from pathlib import Path

import numpy as np
from common import table
from joblib import Parallel, delayed
from scipy import stats

sys.path.insert(0, str(Path(__file__).parents[1]))
from tests import answered

CELLS = [(30, 0.6, 0), (12, 0.6, 0), (30, 0, 0), (30, -0.3, 0), (30, 0, 0.35)]


def rejections(seed, model, n, correlation, effect):
    """By the Wald test without the allowance, and with it."""
    warnings.simplefilter("ignore")
    results = answered.fitted(seed, model, n=n, correlation=correlation, effect=effect)
    name, plain = answered.term(model), results.mle_retvals["nonrobust_cov"]
    errors = np.array([np.sqrt(plain[name][list(plain).index(name)]), results.bse[name]])
    return abs(results.params[name]) / errors > stats.norm.isf(0.025)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=400)
    runs, rows = parser.parse_args().runs, []
    for cell in CELLS:
        row = list(cell)
        for model in answered.SCALES:
            found = Parallel(-1)(delayed(rejections)(seed, model, *cell) for seed in range(runs))
            row.append("{:.1%}, {:.1%}".format(*np.mean(found, axis=0)))
        rows.append(row)
    table(["people", "correlation", "effect", *answered.SCALES], rows)


if __name__ == "__main__":
    main()
