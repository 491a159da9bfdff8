# %% [markdown]
# # Reproducing the simulation study
#
# The guarantees of the signed β-model are asymptotic. **Do its intervals cover, and does its
# false discovery rate hold, at a size that one meets?** This vignette runs a small version of
# section 5.1 of Haoran Zhang and Junhui Wang, "Efficient estimation and inference for the signed
# β-model in directed signed networks", and then plans a study of our own. It is also a
# [script](simulation_study.py). The manual has the [full study](../docs/evidence/study.md).
#
# ## The design
#
# Nodes fall into ten groups, and a group shares its statuses. A node sends negative edges at the
# high rate $\kappa_{01}$ with probability 0.8, and otherwise at the rate 0.001. Here is one draw.

# %%
from functools import partial

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import sbstats as sb

sim = sb.datasets.paper_design(n=200, kappa01=0.25, rng=0)
print(sim.network)
print(sim.kappa.value_counts())

# %% [markdown]
# ## The study
#
# The paper has twelve designs, with 500 replicates of each. We take two of them, with 40. Each
# network is fitted by the initial estimate (`moments`) and by the one-step estimate, with κ
# known, estimated by the paper's threshold rule, and estimated by a mixture of two classes. The
# last row of each design is the package's default fit.

# %%
study = sb.simulation_study(n=200, kappa01=[0.05, 0.25], nrep=40, rng=0)
frame = study.frame.rename(index=lambda name: name.removeprefix("n=200, "), level="design")
columns = ["failed", "unconverged", "max_error", "coverage", "fdp", "power"]
print(frame[columns].round(3).to_string())

# %% [markdown]
# | column | meaning |
# |---|---|
# | `failed`, `unconverged` | fits that gave no estimate, and fits that did not settle |
# | `max_error` | the largest error of any status (the paper's Table 1) |
# | `coverage` | of 95% intervals for 100 random differences of out-statuses (Table 3) |
# | `fdp`, `power` | of the comparison of a top node with many others (Tables 4 and 5) |
#
# No fit failed. With few negative edges ($\kappa_{01} = 0.05$) it hardly matters how κ is set, and
# coverage is close to 95%. The false discovery proportion is far below 0.05 everywhere. With many
# negative edges the fits part ways:

# %% alt="Maximum error and coverage of each fit, with two Monte Carlo errors either way"
hard = study.frame.loc["n=200, kappa01=0.25"]
labels = [f"{kappa}, {estimator}" for kappa, estimator in hard.index]
fig, axes = plt.subplots(1, 2, figsize=(9, 3), sharey=True, layout="constrained")
for ax, measure in zip(axes, ["max_error", "coverage"], strict=True):
    ax.errorbar(hard[measure], labels, xerr=2 * hard[f"{measure}_mcse"], fmt="o")
    ax.set_xlabel(measure)
axes[1].axvline(0.95, color="grey", linestyle="--")
axes[0].invert_yaxis()
fig.suptitle("n = 200, high κ = 0.25")
plt.show()

# %% [markdown]
# The mixture does as well as knowing κ. The threshold rule has larger errors and covers too
# seldom. With its default $\xi = 0$, one stray negative edge is enough to put a node in the high
# class, and the wrong κ then biases that node's out-status.
#
# ## Does the one step help?
#
# The paper's Proposition 1 says that the step lowers the variance. All fits share their networks,
# so compare them replicate by replicate: that is much sharper than comparing the bars above.

# %%
known = study.runs[study.runs["kappa"] == "known"]
mse = known.pivot(index=["design", "replicate"], columns="estimator", values="mse")
gain = (mse["moments"] - mse["onestep"]).groupby("design").agg(["mean", "sem"])
print(gain.assign(relative=gain["mean"] / mse["moments"].groupby("design").mean()).round(4))

# %% [markdown]
# At $\kappa_{01} = 0.25$ the step lowers the mean squared error by 9%, a little over two Monte
# Carlo errors. At 0.05 the gain of 2% cannot be told from 0 with 40 replicates. That agrees with
# the paper, where the gain grows with κ: at $\kappa = 0$ the initial estimate is already the
# maximum likelihood estimate.
#
# ## Beside the paper
#
# The paper's figures for the one-step estimate at $n = 200$, from its Tables 1 and 3 to 5:

# %%
paper = pd.DataFrame(
    [[0.5905, 0.9441, 0.0014, 0.6531], [0.6616, 0.9043, 0.0042, 0.6670]],
    index=["kappa01=0.05", "kappa01=0.25"],
    columns=["max_error", "coverage", "fdp", "power"],
)
ours = {kappa: frame.xs((kappa, "onestep"), level=(1, 2)) for kappa in ("threshold", "mixture")}
print(pd.concat({"paper": paper} | ours, join="inner").swaplevel().sort_index().round(3))

# %% [markdown]
# The maximum errors of the threshold rule are close to the paper's, and its coverage falls with
# $\kappa_{01}$ as the paper's does, though less far. An exact match is not to be had. The paper
# gives neither its threshold ξ nor the group statuses that it drew. We use $\xi = 0$ and draw new
# groups for every replicate, and power depends much on how far apart they fall.
#
# ## Planning your own study
#
# A design is any function of `rng` that returns a network with its truth. Suppose that half of a
# community is better regarded than the other half, by 0.7. How many members does it take to tell
# one of the better half from the members of the other?


# %%
def two_halves(n, *, rng):
    out_status = pd.Series(rng.normal(-0.5, 0.3, n))
    in_status = pd.Series(np.repeat([0.7, 0.0], n // 2))
    kappa = pd.Series(np.full(n, 0.1))
    network = sb.simulate(out_status, in_status, kappa, rng=rng)
    return sb.datasets.SimulatedNetwork(network, out_status, in_status, kappa)


designs = {f"{n} members": partial(two_halves, n) for n in (100, 200, 400)}
plan = sb.simulation_study(designs, kappas={}, nrep=30, rng=0)
print(plan.frame[["coverage", "fdp", "power", "power_mcse"]].round(3))

# %% [markdown]
# With `kappas={}` only the default fit is run. The comparison finds about a sixth of the real
# differences with 100 members, under half with 200, and nine in ten with 400.
#
# ## Pitfalls
#
# - **Small studies are noisy.** Read every mean with its Monte Carlo error, the `_mcse` columns.
#   For a long run, `n_jobs=` uses several cores and `checkpoint=` resumes after an interruption.
# - **Means leave out the fits that failed.** In a sparse design the paper's estimators often do
#   not exist, and the surviving runs are the easy ones. Look at `failed` first.
# - **The data here come from the model.** The study says nothing about a network that does not;
#   for that see [Popular or trusted?](popular_or_trusted.md).
