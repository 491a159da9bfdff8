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
constant = sb.fit(net)

# %% [markdown]
# ## Let the statuses move
#
# The warning names the way out. With `drift=True` each status is a random walk, whose speed is
# estimated from the ratings.

# %%
res = sb.fit(net, drift=True)
print(res.summary())

# %% [markdown]
# In a year a trader's in-status moves by more than newcomers differ from each other. So old ratings
# say little about today.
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
# wide interval marks a trader whose last ratings were bad, but who has been quiet since. Trader
# 2028's is the narrower kind. Here is that path, beside the one of the market's favourite.

# %% alt="The in-statuses of traders 35 and 2028 over time, in hindsight and as they were known"
figure, axes = plt.subplots(1, 2, figsize=(10, 4), sharey=True, layout="constrained")
res.plot_paths([35, 2028], ax=axes[0])
res.plot_paths([35, 2028], smooth=False, ax=axes[1])
plt.show()

# %% [markdown]
# The left panel draws on all ratings, so trader 2028 begins to fall before the first bad one. The
# right panel shows what was known on each day. Use that one to ask whether anyone could have seen
# it coming. Where a trader is idle, the estimate stays and the band widens.
#
# ## Who has fallen this year?
#
# `change` tests every trader who was rated both before and after New Year, and controls the false
# discovery rate.

# %%
change = res.change("2013-01-01", "2013-10-01", alternative="smaller")
print(change.frame.nsmallest(3, "pvalue")[["difference", "se", "pvalue", "reject"]].round(4))
print(len(change.frame), "traders tested")

# %% [markdown]
# Trader 2028's fall is the clearest, and still none stands out among so many tests. An unbroken run
# of good signs says that a status was high, but not how high. To decide whom to avoid, the chance
# of a bad rating is the better guide.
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
# `backtest` predicts each rating of the latest fifth from strictly earlier ones. The last model
# also knows how the partner has rated in return, and what their common partners think.

# %%
with_terms = partial(sb.SignedHurdleModel.from_formula, "rating ~ reciprocity() + triads()")
models = {
    "constant": sb.SignedHurdleModel,
    "drift": partial(sb.SignedHurdleModel, drift=True),
    "drift, with terms": partial(with_terms, drift=True),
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
# - A sudden collapse is no random walk. The path follows it within a few ratings, but the first bad
#   rating always comes as a surprise.
# - The model takes who rates whom as given, and believes every rating. Accounts that praise each
#   other look safe.
#
# [Statuses that drift](../docs/reference/drift.md) has the method and its measured accuracy.
