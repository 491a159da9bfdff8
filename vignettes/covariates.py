# %% [markdown]
# # Adjusting for covariates
#
# The 120 employees of a firm give each other praise, criticism or no feedback. Those in the
# largest team come out on top. **Are they better regarded, or do they only have more
# team-mates?** This vignette adds covariates of pairs to the model. It is also a
# [script](covariates.py).
#
# ## The data
#
# We simulate the firm, so that the answer is known. There are teams of 70, 30 and 20, and status
# has nothing to do with the team. But people favour their own team, and colleagues near their own
# age. The linear predictor of the signed β-model gains two terms:
#
# $$
# \alpha_i + \beta_j + \gamma_1 s_{ij} + \gamma_2 d_{ij},
# $$
#
# where $s_{ij}$ is 1 within a team and $d_{ij}$ is the gap in age. We set $\gamma_1 = 1.5$, and
# $\gamma_2 = -0.03$ a year. An edge is the difference of a positive and a negative coin toss.

# %%
import textwrap

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from scipy.special import expit

import sbstats as sb

rng = np.random.default_rng(0)
n = 120
team = np.repeat(["A", "B", "C"], [70, 30, 20])
age = rng.integers(22, 65, n)
staff = pd.DataFrame({"team": team, "age": age}, index=[f"E{k:03d}" for k in range(1, n + 1)])

out_status = rng.normal(-0.8, 0.4, n)
in_status = pd.Series(rng.normal(0, 0.4, n), index=staff.index)
in_status -= in_status.groupby(staff["team"]).transform("mean")  # the teams are exactly level

linear = np.add.outer(out_status, in_status.to_numpy())
linear += 1.5 * (team[:, None] == team) - 0.03 * np.abs(age[:, None] - age)
p = expit(linear)
signs = (rng.random((n, n)) < p).astype(int) - (rng.random((n, n)) < 0.15 * (1 - p))
np.fill_diagonal(signs, 0)
edges = sb.SignedNetwork.from_adjacency(signs, nodes=staff.index).to_frame()
print(edges.head(3), staff.head(3), sep="\n\n")

# %% [markdown]
# These two tables are all that an analyst has: the edges, and the attributes indexed by node.
#
# ## Without adjustment

# %%
plain = sb.SignedBetaModel.from_formula("sign ~ 1", edges, nodes=staff).fit()
columns = ["difference", "se", "ci_low", "ci_high", "reject"]
print(plain.compare_groups(staff["team"])[columns].round(2))

# %% [markdown]
# Team A is 0.51 above B and 0.69 above C, both significantly, where the true differences are 0.
# A member of A has 69 well-disposed team-mates and a member of C has 19, and the plain model can
# only put that down to status.
#
# ## With adjustment
#
# In a [formula](../docs/reference/formulas.md), `same` and `absdiff` turn an attribute of the nodes
# into a covariate of the pairs.

# %%
formula = "sign ~ same(team) + absdiff(age)"
adjusted = sb.SignedBetaModel.from_formula(formula, edges, nodes=staff).fit()
print(adjusted.summary(top=3))

# %% [markdown]
# The coefficients are 1.50 and −0.031, for the true 1.5 and −0.03. They are log odds ratios for
# the positive coin: being in the same team multiplies its odds by about 4.5, and ten more years
# between two people multiply them by about 0.73. With two parameters per node, the plain estimates
# of such coefficients are biased; those above are corrected for that. Now the teams again:

# %%
print(adjusted.compare_groups(staff["team"])[columns].round(2))

# %% alt="Estimated against true in-status by team, without and with the covariates"
fits = {"Without covariates": plain, "With covariates": adjusted}
fig, axes = plt.subplots(1, 2, figsize=(9, 4), sharex=True, sharey=True, layout="constrained")
for ax, (title, fit) in zip(axes, fits.items(), strict=True):
    estimate = fit.ranking("in")["estimate"]
    for name, marker in zip("ABC", "o^s", strict=True):
        chosen = staff.index[team == name]
        ax.plot(in_status[chosen], estimate[chosen], marker, markersize=4, label=f"Team {name}")
    ax.axline((0, 0), slope=1, color="grey", linewidth=1)
    ax.set(title=title, xlabel="True in-status")
axes[0].set_ylabel("Estimated in-status")
axes[0].legend()
plt.show()

# %% [markdown]
# The gaps between the teams are gone, and all three lie along the diagonal. This changes who is
# in the top twenty:

# %%
tops = {title: fit.ranking("in", top=20).index for title, fit in fits.items()}
tops["Truth"] = in_status.nlargest(20).index
in_top = pd.DataFrame({title: staff.index.isin(top) for title, top in tops.items()})
print(in_top.groupby(team).sum())

# %% [markdown]
# ## Are the covariates needed?
#
# The plain model is nested in the adjusted one, so a likelihood-ratio test applies. The two
# likelihoods should come from the same estimator, so we fit the plain model again.

# %%
statistic, pvalue, df = adjusted.compare_lr_test(plain.model.fit(method=adjusted.method))
print(f"LR = {statistic:.0f} on {df:.0f} degrees of freedom, p = {pvalue:.2g}")

# %% [markdown]
# ## What cannot be adjusted for
#
# Are older employees better regarded? It is tempting to add the receiver's age.

# %%
try:
    sb.SignedBetaModel.from_formula("sign ~ receiver(age)", edges, nodes=staff).fit()
except sb.FormulaError as error:
    print(*textwrap.wrap(str(error), 95), sep="\n")

# %% [markdown]
# Each employee already has a free in-status, which absorbs any attribute of the receiver alone.
# The same goes for the sender. Ask such a question of the statuses instead, as we did for teams.

# %%
older = staff.index[age >= 45]
print(adjusted.compare_groups(older)[columns].round(2))
print(f"True difference: {in_status[older].mean() - in_status.drop(older).mean():.2f}")

# %% [markdown]
# The employees of 45 and over are lower by 0.09, which is just significant, and the interval holds
# the true −0.05. Yet we drew the statuses without regard to age. The test is right that these
# older employees happen to be a little lower; it does not say that age has an effect.
#
# ## Pitfalls
#
# - **Adjusting changes the question.** The plain ranking rightly says who gets most praise. The
#   adjusted one says who would, from colleagues at the same distance. Choose before you look.
# - **A coefficient is an association.** If people who like each other join the same team,
#   `same(team)` is not the effect of being moved into one.
# - **With a list, `compare_groups` is about these employees**, and its standard error has no term
#   for who happened to be hired. With an attribute, it is about such employees in general.
# - **Continuous covariates cost time.** With `absdiff(age)` each pair has its own predictor, so the
#   work grows with the square of the number of nodes. Categories such as `same(team)` stay fast.
