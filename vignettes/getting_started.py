# %% [markdown]
# # Getting started
#
# The 80 members of a forum may each endorse another member, object to them, or say nothing.
# **Who is best regarded, and how sure can we be?** This vignette goes from the edge list to a
# ranking with intervals and to predicted probabilities. It is also a
# [script](getting_started.py), which opens as a notebook with jupytext.
#
# ## The data
#
# We simulate the forum, so that nothing has to be downloaded and the answer can be checked. With
# data of your own, start at `read_network`.

# %%
import tempfile
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import sbstats as sb

rng = np.random.default_rng(1)
members = [f"M{k:02d}" for k in range(1, 81)]
truth = pd.DataFrame(
    {
        "out_status": rng.normal(-0.5, 0.5, 80),
        "in_status": rng.normal(0, 0.7, 80),
        "kappa": rng.choice([0.01, 0.25], 80),
    },
    index=members,
)
forum = sb.simulate(truth["out_status"], truth["in_status"], truth["kappa"], rng=rng)

folder = tempfile.TemporaryDirectory()
path = Path(folder.name) / "forum.csv"
sb.write_network(forum, path)
print(*path.read_text().splitlines()[:4], sep="\n")

# %% [markdown]
# An edge list has a row for each opinion: who gave it, about whom, and its sign. `read_network`
# works out the [layout of the file](../docs/reference/input.md), and its report says what it
# understood. Read the report before fitting anything.

# %%
net = sb.read_network(path)
folder.cleanup()
print(net)
print(net.report)

# %% [markdown]
# ## The model
#
# In the signed β-model of Haoran Zhang and Junhui Wang ("Efficient estimation and inference for
# the signed β-model in directed signed networks") each member has three numbers:
#
# - the **in-status** $\beta_j$, high for a member who draws endorsements and few objections;
# - the **out-status** $\alpha_i$, high for a member who endorses readily and seldom objects;
# - $\kappa_i$, the member's propensity to object, which takes one of two values.
#
# With $p = 1 / (1 + e^{-\alpha_i - \beta_j})$ and $q = 1 - p$, the opinion of $i$ about $j$ has
#
# $$
# P(+1) = p (1 - \kappa_i q), \qquad P(-1) = \kappa_i q^2,
# $$
#
# independently of all other opinions. `sb.fit` chooses this model for such data. It is the same as
# `sb.SignedBetaModel(net).fit()`, the way of statsmodels.

# %%
res = sb.fit(net)
print(res.summary(top=5))

# %% [markdown]
# The head names the estimator, and notes at the foot would report any trouble. Here it is the
# paper's one-step estimate. The two κ classes come out at 0.007 and 0.24, close to
# the true 0.01 and 0.25.
#
# ## The ranking
#
# `ranking` gives a DataFrame. Only differences between statuses are identified, so it reports
# each status minus the mean over all members.

# %%
ranking = res.ranking("in")
print(ranking.head(8).round(2))

# %% alt="The 20 highest in-statuses with their 95% intervals"
res.plot_ranking("in", k=20)
plt.show()

# %% [markdown]
# The intervals are long beside the gaps between neighbours. To ask whether two members differ,
# test their difference; do not look at whether their intervals overlap.

# %%
first, second, twentieth = ranking.index[[0, 1, 19]]
print(res.compare(first, [second, twentieth]).frame.round(3).to_string())

# %% [markdown]
# M29 leads M41 by 0.21 with a standard error of 0.34, which is no evidence at all. The lead over
# M10, who is twentieth, is clear. But we chose these members after seeing the ranking, and a
# p-value does not allow for that. Simultaneous intervals for the ranks do: with 95% confidence all
# 80 hold at once.

# %%
intervals = res.rank_intervals("in")
intervals["true_rank"] = truth["in_status"].rank(ascending=False).astype(int)
print(intervals.head(8))
covered = intervals["true_rank"].between(intervals["rank_low"], intervals["rank_high"])
print(f"{covered.sum()} of {len(covered)} intervals hold the true rank")

# %% [markdown]
# The apparent winner is really second, and the best member came third. The intervals are wide
# enough to have warned us: all that we can claim for M29 is a place in the top 31. Each in-status
# rests on only 79 possible opinions.
#
# ## Predicted probabilities
#
# Probabilities are easier to explain than statuses. Take one sender from each κ class, and let
# each judge the best and the worst regarded member.

# %%
senders = [res.kappa.idxmin(), res.kappa.idxmax()]
pairs = pd.DataFrame(
    [(source, target) for source in senders for target in ranking.index[[0, -1]]],
    columns=["source", "target"],
)
print(pairs.join(res.kappa, on="source").join(res.predict(pairs)).round(3))

# %% [markdown]
# Both senders will probably endorse M29. They differ over M43: M06 almost surely says nothing,
# while M01 objects about one time in five. So silence means different things from different
# members, and the model allows for that.
#
# ## Pitfalls
#
# - **No edge is an observation.** The model takes every missing pair as "said nothing". If some
#   pairs could never have met, [say which](../docs/reference/observed.md).
# - **Members without any edge are not in an edge list.** Name them with `nodes=` of
#   `SignedNetwork.from_edges`, or they are left out of the model.
# - **`res.params` depends on a reference node**, whose in-status is set to 0. Its p-values test
#   against that arbitrary member. `ranking`, `compare` and `predict` do not depend on it.
# - **These data come from the model; yours do not.** In a sparse network in-status can measure
#   popularity alone. [Popular or trusted?](popular_or_trusted.md) shows how to check.
#
# Next, [Who is really better?](who_is_better.md) compares the nodes of a real network.
