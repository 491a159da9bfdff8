# %% [markdown]
# # Popular or trusted?
#
# You are about to send money to a stranger, and look up their place in a ranking. **Does a high
# in-status mean that a trader is trusted, or only that many have dealt with them?** This vignette
# checks the signed β-model against a real network, and compares it with a rival. It is also a
# [script](popular_or_trusted.py).
#
# ## The data
#
# On the Bitcoin OTC market traders rate each other from −10 to 10; we keep the signs. The data are
# due to Kumar, Spezzano, Subrahmanian and Faloutsos (ICDM 2016), and `load` fetches them once from
# the Stanford Network Analysis Project. Unlike [Who is really better?](who_is_better.md) we trim
# nothing, because trimming removes the distrusted traders.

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
# The warning names trader 3744.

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
# The [hurdle model](../docs/comparison.md) separates *whether* $i$ rates $j$, which depends on
# $i$'s activity and $j$'s popularity, from *how*. Given that there is a rating,
#
# $$
# \mathrm{logit} P(+1) = \mu + a_i + b_j,
# $$
#
# and the in-status is now $b_j$. Normal priors with estimated variances shrink the statuses of
# traders with few ratings toward the mean.

# %%
hurdle = sb.SignedHurdleModel(net).fit()
ranks = beta.ranking("in")[["positive", "negative"]].assign(
    beta=beta.ranking("in")["rank"],
    popularity=hurdle.ranking("popularity")["rank"],
    hurdle=hurdle.ranking("in")["rank"],
)
print(pd.concat([ranks.head(6), ranks.loc[[3744]]]))

# %% [markdown]
# These are ranks among 5,881. The β-model's top six are the hurdle model's six most popular. Three
# of them have about 40 negative ratings each, and by the hurdle model's in-status they drop into
# the bottom fifth. Trader 3744 comes last.

# %% alt="In-status against the number of positive ratings, under each of the two models"
distrusted = ranks["negative"] > ranks["positive"]
styles = {
    "other traders": (~distrusted, ".", "#0072B2"),
    "more negative than positive ratings": (distrusted, "x", "#D55E00"),
}
fig, axes = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
for ax, title, fit in zip(axes, ["Signed β-model", "Hurdle model"], [beta, hurdle], strict=True):
    table = fit.ranking("in").loc[ranks.index]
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
# about 11,000, and BIC puts it last. BIC charges each of its 3,100 further effective parameters
# the logarithm of 35 million pairs, though a status rests on only one trader's pairs. A more
# direct test is to hide some ratings and predict their signs.

# %%
models = {"beta": sb.SignedBetaModel, "hurdle": sb.SignedHurdleModel}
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
# ## What it means
#
# In this network the β-model ranks by popularity. To ask whom to trust, use the hurdle model, and
# look at its intervals:

# %%
trust = hurdle.ranking("in")
print(pd.concat([trust.head(3), trust.tail(3)]).round(2))

# %% [markdown]
# The order at the top is very uncertain. Even 535 ratings without a complaint give only a lower
# bound on how good a trader is, and the prior supplies the rest. Trader 3744, with many ratings
# of both signs, is placed much more precisely.
#
# ## Pitfalls
#
# - **The hurdle model's intervals are empirical-Bayes ones.** They cover on average over traders,
#   and less often for one with an extreme status and few ratings.
# - **Both models miss reciprocity.** There are 13,438 mutually positive pairs, where the β-model
#   gives about 800. A rating made in return is not independent evidence, and no standard error
#   here allows for that.
# - **The verdict is about this network.** Where edges are dense, $p$ is not near 0 and negative
#   edges do inform the β-model's in-status. `sbstats check FILE` makes these
#   [comparisons](../docs/cli.md#check) on your own data.
