# %% [markdown]
# # Whom should I avoid today?
#
# A swindler trades honestly for months, and then stops. An average over all time still calls such a
# trader safe. **Who is risky now, and how well can the next rating be foretold?** This vignette
# lets the statuses of a real market drift. It is also a [script](market.py).
#
# ## The data
#
# Traders on Bitcoin OTC rate each other, and each rating has its time. The data are due to Kumar,
# Spezzano, Subrahmanian and Faloutsos (ICDM 2016). Suppose that today is 1 October 2013.

# %%
from functools import partial

import matplotlib.pyplot as plt

import sbstats as sb

everything = sb.datasets.load("bitcoin_otc")
net = everything.window(end="2013-10-01", present="active")
constant = sb.SignedHurdleModel(net, drift=False).fit()

# %% [markdown]
# ## Let the statuses move
#
# That fit has one status for all time, and warns that this will not do. Without `drift=False`, each
# status moves by a random walk and by rare jumps, which are estimated from the ratings.

# %%
res = sb.fit(net)
print(res.summary())

# %% [markdown]
# The traders' walks have no speed: a status holds, and then jumps. About one in six in-statuses
# jumps in a year, and mostly down.
#
# ## Who is risky now?
#
# `which="sign"` gives the chance of a positive rating from a random partner. Here are the ten worst
# of the traders with at least 20 ratings, beside what the constant model says of them.

# %%
worst = res.ranking("in", which="sign", bottom=10, min_edges=20)
worst["constant"] = constant.ranking("in", which="sign", min_edges=1)["estimate"]
print(worst[["positive", "negative", "estimate", "ci_low", "ci_high", "constant"]].round(2))

# %% [markdown]
# Some of them have far more good ratings than bad ones, and the constant model calls them safe. A
# wide interval marks a trader with only a few bad ratings at the end. Here is the path of trader
# 2028, beside the one of the market's favourite.

# %% alt="The in-statuses of traders 35 and 2028 over time, in hindsight and as they were known"
figure, axes = plt.subplots(1, 2, figsize=(10, 4), sharey=True, layout="constrained")
res.plot_paths([35, 2028], ax=axes[0])
res.plot_paths([35, 2028], smooth=False, ax=axes[1])
plt.show()

# %% [markdown]
# The left panel draws on all ratings, and shows one sharp fall. The right panel shows what was
# known on each day. Use that one to ask whether anyone could have seen it coming. Trader 35 rises
# mostly because the mean of all traders sinks.
#
# ## Who has fallen this year?
#
# `jumps` lists the traders who probably changed at once, with the time of the first rating after
# the jump.

# %%
jumps = res.jumps().query("probability > 0.9 and time >= '2013' and estimate < 0")
print(len(jumps), "traders")
print(jumps.head().round({"probability": 3, "estimate": 1}))

# %% [markdown]
# `change` tests every trader who was rated both before and after New Year, and controls the false
# discovery rate.

# %%
change = res.change("2013-01-01", "2013-10-01", alternative="smaller")
print(change.frame.nsmallest(3, "pvalue")[["difference", "se", "pvalue", "reject"]].round(4))
print(len(change.frame), "traders tested")

# %% [markdown]
# Only trader 2028's fall stands out among so many tests. An unbroken run of good signs says that a
# status was high, but not how high. To decide whom to avoid, the chance of a bad rating is the
# better guide.
#
# ## Next week
#
# New ratings need no new fit. `update` takes them in, with any new traders.

# %%
later = res.update(everything.window("2013-10-01", "2013-10-08", present="active"))
print(later.ranking("in", which="sign", bottom=3, min_edges=20).round(2))

# %% [markdown]
# ## Can the forecasts be trusted?
#
# `backtest` predicts each rating of the latest fifth from strictly earlier ones. Both models
# also know how the partner has rated in return, and what their common partners think.

# %%
with_terms = partial(sb.SignedHurdleModel.from_formula, "rating ~ reciprocity() + triads()")
models = {
    "constant": partial(with_terms, drift=False),
    "drift": with_terms,
}
scores = sb.backtest(everything, models)
print(scores[["auc", "log_loss", "predicted_negative", "observed_negative"]].round(3))

# %% [markdown]
# Most of the skill comes from taking in new ratings, which the constant model does here too. Drift
# makes the forecasts calibrated: without it, bad ratings are predicted too rarely.
#
# ## Pitfalls
#
# - These forecasts are for the next rating. Three months ahead, drift hardly helps the AUC.
# - A jump shows within a few ratings, but the first bad rating always comes as a surprise.
# - The model takes who rates whom as given, and believes every rating. Accounts that praise each
#   other look safe.
#
# [Statuses that drift](../docs/reference/drift.md) has the method and its measured accuracy.
