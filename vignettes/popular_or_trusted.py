# %% [markdown]
# # Popular or trusted?
#
# You are about to send money to a stranger, and look up their place in a ranking. **Does a high
# in-status mean that a trader is trusted, or only that many have dealt with them?** This vignette
# checks the signed β-model against a real network, and compares it with a rival. It goes on to the
# strength of ratings, to why traders rate as they do, and to who has fallen. It is also a
# [script](popular_or_trusted.py).
#
# ## The data
#
# On the Bitcoin OTC market traders rate each other from −10 to 10, and each rating has its time.
# We begin with the signs alone. The data are due to Kumar, Spezzano, Subrahmanian and Faloutsos
# (ICDM 2016), and `load` fetches them once from the Stanford Network Analysis Project. Unlike
# [Who is really better?](who_is_better.md) we trim nothing, because trimming removes the distrusted
# traders.

# %%
import warnings

import matplotlib.pyplot as plt
import pandas as pd

import sbstats as sb

net = sb.datasets.load("bitcoin_otc")
print(net)
beta = sb.SignedBetaModel(net).fit()

# %% [markdown]
# ## A trader whom nobody should trust
#
# The first warning names trader 3744.

# %%
print(beta.ranking("in").loc[[3744]].round(2))

# %% [markdown]
# With 75 negative ratings out of 81, this trader is in the top fifth of the market. That is what
# the model says, not a failure to fit it. It gives a negative rating the probability
# $\kappa_i (1 - p)^2$, where $p$ is about the probability of a positive one. Only one pair in a
# thousand has a rating here, so $p$ is near 0, and the probability is near $\kappa_i$ whoever
# receives the rating. No in-status, however low, can explain 75 of them.
#
# ## Checking the fit
#
# Is it one odd trader, or the rule? `gof` draws networks from the fit, and sets their degrees,
# mutual pairs and triangles beside the observed ones.

# %%
beta_check = beta.gof(rng=0)
print(beta_check.tests.round(2))

# %% alt="Observed degrees, mutual pairs and triangles against those simulated from the β-model"
beta_check.plot()
plt.show()

# %% [markdown]
# The first four rows of the table are deviances of the degrees from each trader's own
# expectation, and only a large one is a misfit. The positive degrees pass, as they should with a
# parameter for each. The negative ones fail: negative ratings pile up on a few traders, where the
# model spreads them evenly. The p-values are adjusted for all eleven checks, and 0.01 is the
# smallest that 100 simulations can give.
#
# The figure only describes. Its positive degrees stray from the bands at 0 and 1, which can happen
# under a true model too: the fit has absorbed each trader's noise, and simulating from it adds
# noise again. The table allows for that, and the framed panels are those that it rejects.
#
# ## A model that asks two questions
#
# The [hurdle model](../docs/reference/ratings.md) separates *whether* $i$ rates $j$, which depends
# on $i$'s activity and $j$'s popularity, from *how*. Given that there is a rating,
#
# $$
# \mathrm{logit} P(+1) = \mu + a_i + b_j,
# $$
#
# and the in-status is now $b_j$. Normal priors with estimated variances shrink the statuses of
# traders with few ratings toward the mean. This is the model that `sb.fit` chooses here. By
# default its statuses would [move in time](market.md). `drift=False` asks for one status over all
# five years, as the β-model has.

# %%
hurdle = sb.fit(net, drift=False)
ranks = beta.ranking("in")[["positive", "negative"]].assign(
    beta=beta.ranking("in")["rank"],
    popularity=hurdle.ranking("popularity")["rank"],
    hurdle=hurdle.ranking("in", min_edges=0)["rank"],
)
print(pd.concat([ranks.head(6), ranks.loc[[3744]]]))

# %% [markdown]
# These are ranks among 5,881. The β-model's top six are the hurdle model's six most popular. Three
# of them have about 40 negative ratings each, and by the hurdle model's in-status they drop into
# the bottom fifth. Trader 3744 comes last.
#
# The warning names what a constant status leaves out: some traders turned from good to bad, so a
# status is an average over the years.
# `min_edges=0` keeps the 23 traders whom nobody rated, so that all columns rank the same nodes.

# %% alt="In-status against the number of positive ratings, under each of the two models"
distrusted = ranks["negative"] > ranks["positive"]
styles = {
    "other traders": (~distrusted, ".", "#0072B2"),
    "more negative than positive ratings": (distrusted, "x", "#D55E00"),
}
fig, axes = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
for ax, title, fit in zip(axes, ["Signed β-model", "Hurdle model"], [beta, hurdle], strict=True):
    table = fit.ranking("in", min_edges=0).loc[ranks.index]
    for label, (chosen, marker, color) in styles.items():
        ax.plot("positive", "estimate", marker, data=table[chosen], color=color, label=label)
    ax.set_xscale("symlog", linthresh=1)
    ax.set(title=title, xlabel="Positive ratings received", ylabel="In-status", xlim=(-0.2, 700))
axes[0].legend()
plt.show()

# %% [markdown]
# In the β-model, in-status is all but a function of the number of positive ratings, and the
# distrusted traders lie on the same curve as the rest. In the hurdle model they fall away below.
#
# ## Which model is better?
#
# Both are likelihoods for the same pairs, so information criteria compare them. We add the
# β-model with a single κ, and silence the warning that we have already read.

# %%
warnings.simplefilter("ignore", sb.MisfitWarning)
common = sb.SignedBetaModel(net, kappa="common").fit()
criteria = sb.compare_models({"beta": beta, "beta, one kappa": common, "hurdle": hurdle})
print(criteria[["llf", "df", "delta_aic", "delta_bic"]].round().astype(int))

# %% [markdown]
# Two κ classes beat one by either criterion. On the hurdle model they disagree: AIC prefers it by
# about 12,000, and BIC puts it last. BIC charges each of its 2,600 further effective parameters
# the logarithm of 35 million pairs, though a status rests on only one trader's pairs. A more
# direct test is to hide some ratings and predict their signs.

# %%
models = {"beta": sb.SignedBetaModel, "hurdle": hurdle}
print(sb.cross_validate(net, models, folds=5, rng=0).round(3))

# %% [markdown]
# The hurdle model is best by both scores. The AUC is the chance of putting a hidden positive
# rating above a hidden negative one, and by it the β-model also trails the Fairness × Goodness
# score of Kumar and others. By log-loss, the β-model is only a little better than always
# predicting the overall share of positive ratings.
#
# Better is not the same as right, so we check the winner too.

# %%
verdicts = {"beta": beta_check.tests["misfit"], "hurdle": hurdle.gof(rng=0).tests["misfit"]}
print(pd.DataFrame(verdicts).replace({True: "misfit", False: "ok"}))

# %% [markdown]
# The hurdle model passes all four checks of degrees. Neither model gives the mutual ratings or
# most kinds of triangle, because both take the pairs as independent.
#
# ## Whom to trust?
#
# In this network the β-model ranks by popularity, so we go on with the hurdle model. Among
# thousands of barely rated traders, any might be the best. A ranking says more among those with at
# least 20 ratings.

# %%
print(hurdle.ranking("in", top=3, bottom=2, min_edges=20).round(2))
print(hurdle.rank_intervals("in", min_edges=20).loc[[35, 3744]])

# %% [markdown]
# The order at the top is still uncertain. Even 535 ratings without a complaint give only a lower
# bound on how good a trader is, and the prior supplies the rest. Trader 3744, with many ratings
# of both signs, is surely among the last few of these 333.
#
# ## How highly rated?
#
# A sign does not tell +1 from +10. The ordinal model fits the whole scale, by an ordered logit with
# the same two statuses.

# %%
ordinal = sb.OrdinalRatingModel(net, drift=False).fit()
highest = ordinal.ranking("in", top=5, min_edges=20)[["estimate", "se", "positive", "negative"]]
highest["P(top ten)"] = ordinal.top_set(10, min_edges=20)["probability"]
print(highest.round(2))

# %% [markdown]
# Now the top can be told apart: traders 1201 and 1 are all but surely in the top ten. Trader 35,
# first by signs, is not among these five, since most of those 535 ratings are a mere +1. The two
# models answer different questions. The ordinal model says who is rated most highly, and the hurdle
# model who is least likely to draw a complaint.
#
# ## Why do traders rate as they do?
#
# The checks of fit showed that ratings depend on each other.
# [Two terms](../docs/reference/balance.md) let a rating depend on earlier ones. `reciprocity()` is
# the rating that $j$ has given to $i$. `triads()` counts the traders who link the two, by the signs
# of both links.

# %%
balance = sb.SignedHurdleModel.from_formula(
    "sign ~ reciprocity() + triads()", net, drift=False
).fit()
effects = pd.DataFrame({"coef": balance.params, "se": balance.bse})
print(effects.filter(regex="reciprocity|triads", axis=0).round(2))

# %% [markdown]
# These are changes in the log-odds of a positive rating, with both traders' statuses allowed for.
# Praise is returned, and a complaint far more surely so. The four paths have the signs that balance
# theory predicts: a friend's friend and an enemy's enemy are rated better, and a friend's enemy and
# an enemy's friend worse. Each path's column is log(1 + their number), so one friend with a
# complaint against $j$ lowers the log-odds by 2.3 × log 2, or 1.6.

# %%
print(f"AIC falls by {hurdle.aic - balance.aic:,.0f}")
print(sb.cross_validate(net, {"with terms": balance}, folds=5, rng=0).head(1).round(3))

# %% [markdown]
# On the same folds as before, the terms raise the AUC from 0.93 to 0.96.
#
# ## Who has fallen?
#
# One status for five years hides a trader who turns bad. We fit the ordinal model to each full
# year, among the traders who were active in it, and test every change from 2013 to 2014.

# %%
years = net.window("2011", "2016").waves("YS", present="active")
fits = sb.fit_waves({start.year: wave for start, wave in years.items()}, sb.OrdinalRatingModel)
change = fits.change(2013, 2014).frame
changed = change[change["reject"]].sort_values("difference")
print(f"{len(changed)} of {len(change)} traders changed")
print(changed[["difference", "se", "pvalue_adj"]].round(3))

# %% alt="The in-statuses of the traders who changed, by year, with their intervals"
fits.plot(changed.index)
plt.show()

# %% [markdown]
# Three traders fell and one rose, with the false discovery rate held at 5%. Most traders have too
# few ratings in a year for a change to show, so the others are not proved steady.
#
# ## Pitfalls
#
# - **Intervals for statuses with priors hold on average over traders.** They cover less often for
#   one with an extreme status and few ratings.
# - **The terms show association, not cause.** After a deal that went wrong both sides may complain,
#   whether or not either has seen the other's rating.
# - **The model with the terms is better, but not right.** Its `gof` still finds misfits in the
#   mutual pairs and the triangles. And it explains how traders rate, not why 79% of ratings are
#   answered at all.
# - **The verdict is about this network.** Where edges are dense, $p$ is not near 0 and negative
#   edges do inform the β-model's in-status. `sbstats check FILE` makes these
#   [comparisons](../docs/reference/cli.md#check) on your own data.
