# %% [markdown]
# # A round robin
#
# Sixteen teams of five worked together, and everybody rated each teammate from 1 to 5 on four
# tasks. Half of the teams had a course in giving feedback. **What is in a rating, are ratings
# returned, and did the course matter?** This vignette goes from the file to the paragraph for a
# paper. It is also a [script](round_robin.py).
#
# ## The data
#
# We simulate the study, so that the answers can be checked, and keep its file in memory. The teams
# differ, and so do the tasks.
# Two teammates tend to see each other alike. The course does nothing.

# %%
import io
from itertools import permutations, product

import numpy as np
import pandas as pd

import sbstats as sb

rng = np.random.default_rng(3)
design = product(range(16), permutations(range(5), 2), range(4))
rows = pd.DataFrame([(team, *pair, task) for team, pair, task in design])
team, rater, ratee, task = rows.to_numpy().T
gives, gets = rng.normal(0, [[[0.8]], [[1.2]]], (2, 16, 5))
own, mutual = rng.normal(0, 0.7, (2, 16, 5, 5))
latent = (
    gives[team, rater]
    + gets[team, ratee]
    + (own + mutual + mutual.swapaxes(1, 2))[team, rater, ratee]
)
latent += rng.normal(0, 1.4, 16)[team] + np.array([-0.6, 0, 0.2, 0.5])[task]
rows.columns = ["team", "source", "target", "task"]
rows["course"] = team % 2
rows["rating"] = 1 + np.digitize(latent + rng.logistic(size=len(rows)), [-3.5, -1.2, 1.2, 3.5])
file = io.StringIO(rows.to_csv(index=False))
print(rows.head(6))

# %% [markdown]
# ## The fit
#
# The members are numbered from 0 in each team, which `ids_within` says.
#
# A term with a bar is a set of ratings that share an effect, such as those of one task. The fit
# adds two more: for the four ratings that one person gives another, and for the teams.
# `correlated=True` adds the two reciprocities.

# %%
net = sb.read_network(file, ids_within="team")
res = sb.fit(net, "rating ~ course + (1 | task)", correlated=True)
print(res.summary())

# %% [markdown]
# In the table of variances, `sender` is the perceiver and `receiver` the target. What is particular
# to two people stands in two rows. `source:target` is the relationship: what one sees in the other
# across tasks. `pair` is the noise of a single rating. `within` leaves the teams' variance out.
#
# ## Why the teams need an effect
#
# The course was given to whole teams, so the study has sixteen observations of it and not 1,280.
# Fitted as written, without `(1 | team)`, its standard error is far too small.

# %%
without = sb.fit(net, "rating ~ course + (1 | task)", correlated=True, complete=False)
print(pd.Series({"with teams": res.bse["course"], "without": without.bse["course"]}).round(2))
statistic, pvalue, _ = res.compare_lr_test(without)
print(f"Do the teams differ? LR = {statistic:.1f}, p = {pvalue:.2g}")

# %% [markdown]
# ## The paragraph

# %%
parts, both = res.variance_components(), res.correlations()
low, high = res.conf_int().loc["course"]


def share(part):
    return "{share:.0%} ({share_low:.0%} to {share_high:.0%})".format(**parts.loc[part])


def correlation(kind):
    return "{estimate:.2f} ({ci_low:.2f} to {ci_high:.2f})".format(**both.loc[kind])


print(f"""We fitted an ordinal social relations model to {res.nobs:,} ratings.
Of the latent variance, perceivers accounted for {share("sender")}, targets
for {share("receiver")} and teams for {share("team")}; brackets hold 95% intervals.
Generalised reciprocity was {correlation("generalised")}, and dyadic
reciprocity {correlation("dyadic")}. The reliability of target effects
was {res.reliability("in"):.2f}. The course changed the log-odds of a higher rating
by {res.params["course"]:.2f} ({low:.2f} to {high:.2f}).""")
