# %% [markdown]
# # Who is really better?
#
# Any score puts nodes in an order. **Which of its differences are more than noise?** This
# vignette follows section 5.2 of Haoran Zhang and Junhui Wang, "Efficient estimation and
# inference for the signed β-model in directed signed networks", step by step. It is also a
# [script](who_is_better.py).
#
# ## The data
#
# The paper analyses citations between authors. Those data are not included in this package, so
# the numbers below are not the paper's. We use Bitcoin OTC, a market whose traders rate each
# other from −10 to 10, and keep the sign of each rating. The data are due to Kumar, Spezzano,
# Subrahmanian and Faloutsos (ICDM 2016), and `load` fetches them once from the Stanford Network
# Analysis Project.
#
# ## Step 1: trim
#
# The paper removes nodes that send or receive fewer than 5 edges, and nodes that send or receive
# more negative edges than positive ones. Removing a node lowers the degrees of others, so `trim`
# repeats this until nothing changes.

# %%
import warnings

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import sbstats as sb

raw = sb.datasets.load("bitcoin_otc")
net = raw.trim(min_degree=5)
print(raw)
print(net)

# %% [markdown]
# That keeps 16% of the traders, half of the positive ratings and only 18% of the negative ones.
# All that follows is about this active, mostly well-rated core.
#
# ## Step 2: set κ, and take one step
#
# As in the paper, a trader who gave no negative rating gets $\kappa = 0.001$, and the others
# share one estimated value. The paper's estimator starts from the root of a moment equation, and
# makes one Newton-like step up the likelihood.

# %%
model = sb.SignedBetaModel(net, kappa=sb.ThresholdKappa(xi=0, low=0.001))
onestep = model.fit(method="onestep")
print(onestep.kappa.round(4).value_counts())

# %% [markdown]
# Both warnings matter. The second is about the model, and we return to it under the pitfalls;
# having read it, we silence it for the further fits. The first is about the estimator: near a
# maximum the slope of the log-likelihood is near 0, and here it is far from that. Which traders
# does the step get wrong?

# %%
warnings.simplefilter("ignore", sb.MisfitWarning)
fits = {"moments": model.fit(method="moments"), "onestep": onestep}
fits |= {"mle": model.fit(method="mle"), "default": model.fit()}

table = pd.DataFrame({name: fit.ranking("in")["estimate"] for name, fit in fits.items()})
table = net.degrees()[["in_positive", "in_negative"]].join(table)
worst = (table["onestep"] - table["mle"]).abs().nlargest(4).index
print(table.loc[worst].round(2))
print("First by the one-step estimate:", table["onestep"].idxmax())

# %% [markdown]
# They are traders with many ratings of both signs. The moment equation sees only the net degree,
# so trader 832, with 23 positive and 22 negative ratings, starts as if hardly anyone had rated
# them. The likelihood sees it otherwise. In a sparse network $P(-1)$ is close to the sender's κ
# whoever the receiver is, so the 22 negative ratings say little, and the 23 positive ones call
# for a much higher status. Here is the log-likelihood along that one parameter, with the others
# held at the start.

# %% alt="The log-likelihood in trader 832's in-status, with the start, the step and the maximum"
start = fits["moments"].params
grid = np.linspace(-2, 4, 41)
curve = []
for value in grid:
    params = start.copy()
    params["in_status[832]"] += value - table.loc[832, "moments"]
    curve.append(model.loglike(params) - fits["moments"].llf)

fig, ax = plt.subplots(figsize=(7, 3.2), layout="constrained")
ax.plot(grid, curve, color="black")
for name, marker in {"moments": "o", "mle": "s", "onestep": "^"}.items():
    value = table.loc[832, name]
    ax.plot(value, np.interp(value, grid, curve), marker, markersize=9, label=name)
ax.set(xlabel="In-status of trader 832, minus the mean", ylabel="Gain in log-likelihood")
ax.legend()
plt.show()

# %% [markdown]
# At the start the curve is almost straight. A step of slope over curvature therefore flies past
# the maximum, and makes trader 832 the best of the whole market. The paper's theory needs a start
# close to the truth, which the moment equation gives when the model holds and degrees are large.
#
# The default fit uses the one-step estimate only where it has settled. Otherwise it maximises a
# penalised likelihood, which for these traders is close to the `mle` column. We go on with it.

# %%
res = fits["default"]
print(res.method, res.converged)

# %% [markdown]
# ## Step 3: the top ten (the paper's Figure 1)

# %% alt="Signed degrees and statuses of the ten highest traders by in-status and by out-status"
fig, (left, right) = plt.subplots(1, 2, figsize=(11, 4), layout="constrained")
res.plot_top("in", k=10, ax=left)
res.plot_top("out", k=10, ax=right)
plt.show()

# %% [markdown]
# As in the paper, status follows the positive degree closely. Negative ratings count for little:
# trader 905 is third by in-status with 18 of them, just ahead of trader 1, who has none.
#
# ## Step 4: contrasts
#
# Is the first trader above the second? Above the tenth? The difference of two in-statuses is
# asymptotically normal with variance $1/u_i + 1/u_j$, where $u_i$ is the information on trader
# $i$'s status (the paper's section 4.1).

# %%
print(res.t_test(["in_status[2642] = in_status[35]", "in_status[2642] = in_status[7]"]))

# %% [markdown]
# The first two differ by 0.03, with an interval from −0.21 to 0.27: the data do not order them.
# The first is above the tenth, trader 7, by 0.71 (0.44 to 0.97). With κ this small a difference
# is nearly a log odds ratio: any rater's odds of a positive rating are about twice as high for
# 2642 as for 7.
#
# ## Step 5: one against many (the paper's Figure 2)
#
# The paper compares one node with 50 drawn at random. Fifty tests at the 5% level would give some
# false findings, so its section 4.2 controls the false discovery rate: with $K$ ordered p-values,
# find the last that satisfies
#
# $$
# p_{(l)} \le \frac{0.05 l}{K L}, \qquad L = 1 + \frac{1}{2} + \dots + \frac{1}{K},
# $$
#
# and reject up to there. This is the Benjamini-Yekutieli procedure. We take the trader ranked
# 100th, and then the leader.

# %%
ranking = res.ranking("in")
leader, focal = ranking.index[[0, 99]]
others = np.random.default_rng(0).choice(net.nodes.drop([leader, focal]), 50, replace=False)
comparison = res.compare(focal, others)
print(comparison.summary(top=5))
print("Significant one at a time:", (comparison.frame["pvalue"] < 0.05).sum())

# %% alt="Two traders, each among the same 50 others, who are marked by significance"
fig, (upper, lower) = plt.subplots(2, 1, figsize=(10, 8), layout="constrained")
comparison.plot(ax=upper)
res.compare(leader, others).plot(ax=lower)
plt.show()

# %% [markdown]
# Trader 60 differs from 45 of the 50 in single tests. After the adjustment 42 remain, 3 above and
# 39 below; the crosses mark the three that are lost. The leader is above all 50, like the leading
# author in the paper. The summary's `FDR bound` is that of the paper's Theorem 4, which is a
# factor $1 + 1/L$ above the level; `method="stepup_strict"` brings it down to 0.05.
#
# ## Step 6: intervals for the ranks
#
# This step goes beyond the paper. We picked the leader after seeing the estimates, which the tests
# above do not allow for. Simultaneous intervals for the ranks do: with 95% confidence they hold
# for all 915 traders at once, whichever we then choose to look at.

# %% alt="Simultaneous intervals for the ranks of the 15 highest traders"
res.plot_rank_intervals("in", k=15)
plt.show()

# %%
top = res.top_set(10, status="in")
print("Could be first:", top.index[top["rank_low"] == 1].tolist())
print("Certainly in the top ten:", top.index[top["certain"]].tolist())
print("Possibly in the top ten:", top["possible"].sum(), "traders")

# %% [markdown]
# So who is really better? Eight traders could be first. Only 2642 and 35 are certainly in the top
# ten, and 40 have a claim to it.
#
# ## Pitfalls
#
# - **"Better" here means "more often rated well".** That was the misfit warning: trader 2028 has
#   35 negative ratings where the model expects 2, and in-status hardly reflects them. See
#   [Popular or trusted?](popular_or_trusted.md).
# - **Traders mostly rate each other in return.** That does no harm to these comparisons of
#   in-statuses, but [other contrasts](../docs/reference/inference.md#if-ties-are-answered) need
#   care.
# - **Trimming selects on the outcome.** It removes the most distrusted traders, whom one may most
#   want to find. The default fit needs no trimming.
# - **Not told apart is not equal.** Most traders have too few ratings to be placed precisely.
