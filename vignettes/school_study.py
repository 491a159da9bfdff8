# %% [markdown]
# # A school study
#
# The pupils of four classes named the classmates whom they like and dislike, once in autumn and
# once in spring. A few were absent each time. **Who is left out, do pupils prefer their own
# gender, and did anyone's standing change?** This vignette goes from the nomination sheets to a
# table and a figure for a paper. It is also a [script](school_study.py).
#
# ## The data
#
# We simulate the school, so that the answers can be checked. Pupils favour their own gender by one
# logit, and nine in ten opinions stay as they were, unless the pupil's standing has changed. It
# changes for two pupils: A05 falls and C10 rises, each by three logits.

# %%
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from scipy.special import expit

import sbstats as sb

rng = np.random.default_rng(4)
names = [f"{room}{k:02d}" for room in "ABCD" for k in range(1, 27)]
pupils = pd.DataFrame(
    {"room": [name[0] for name in names], "gender": rng.choice(["girl", "boy"], 104)}, names
)
room, gender = pupils.to_numpy().T
classmates = (room[:, None] == room) & ~np.eye(104, dtype=bool)
giving, autumn = rng.normal(-1.5, 0.4, (104, 1)), pd.Series(rng.normal(0, 0.7, 104), names)
autumn[["A05", "C10"]] = 1.5, -1.5
spring = autumn.add(pd.Series({"A05": -3.0, "C10": 3.0}), fill_value=0)


def fill_in(standing, chance):
    """The sheets of all but six absent pupils, with a column for each nomination."""
    p = expit(giving + standing.to_numpy() + 1.0 * (gender[:, None] == gender))
    opinion = classmates * (1 * (chance[0] < p) - (chance[1] < 0.2 * (1 - p)))
    parts = [
        pd.DataFrame([pd.Series(pupils.index[row == sign]) for row in opinion], names)
        for sign in (1, -1)
    ]
    titled = [part.add_prefix(word) for part, word in zip(parts, ["like", "dislike"], strict=True)]
    return pd.concat(titled, axis=1).drop(rng.choice(names, 6, replace=False)).reset_index()


first = rng.random((2, 104, 104))
second = np.where(rng.random((104, 104)) < 0.9, first, rng.random((2, 104, 104)))
sheets = {"autumn": fill_in(autumn, first), "spring": fill_in(spring, second)}
sheets = {wave: sheet.rename(columns={"index": "pupil"}) for wave, sheet in sheets.items()}
print(sheets["autumn"][["pupil", "like0", "like1", "like2", "dislike0", "dislike1"]].head(3))

# %% [markdown]
# ## Saying what was observed
#
# A missing nomination tells us something only if it could have been made. Here it could not in
# two cases. An absent pupil named nobody, and nobody was asked about another class.
# `from_nominations` takes a pupil on the class list who has no sheet as absent, and `restrict`
# keeps the pairs within each class.


# %%
def network(sheet):
    net = sb.SignedNetwork.from_nominations(
        sheet,
        node="pupil",
        positive=[column for column in sheet if column.startswith("like")],
        negative=[column for column in sheet if column.startswith("dislike")],
        nodes=pupils.index,
    )
    return net.restrict(within=pupils["room"])


waves = {wave: network(sheet) for wave, sheet in sheets.items()}
print(waves["autumn"])

# %% [markdown]
# ## One wave
#
# The formula lets pupils prefer their own gender. All classes share that coefficient, and one rate
# κ of naming dislikes, while each pupil has two statuses.


# %%
def model(net):
    return sb.SignedBetaModel.from_formula("sign ~ same(gender)", net, nodes=pupils, kappa="common")


res = model(waves["autumn"]).fit()
print(res.summary(top=2))

# %% [markdown]
# The preference for one's own gender is 1.07, with an interval that holds the true 1. Its standard
# error is the dyadic one, so it would stay right if friendships tended to be returned. The head
# counts the 2,450 observed pairs. The six absent pupils have no out-status, but they do have an
# in-status, since their classmates could name them. Each class is ranked on its own.
#
# Teachers usually ask about the other end. Those pupils have few likes, which is where the usual
# symmetric interval is poor. A profile interval follows the likelihood instead.

# %%
print(res.ranking("in", bottom=2, interval="profile").round(2))

# %% [markdown]
# For the same reason, compare pupils by the likelihood-ratio test. Here is class A's lowest pupil
# against the rest of the class, with the false discovery rate held at 5%.

# %%
lowest = res.ranking("in", bottom=1).index[0]
found = res.compare(lowest, test="lr")
print(f"{found.n_above} of {len(found.frame)} classmates are clearly above {lowest}")

# %% [markdown]
# A pupil cannot be compared with one in another class. A class that names many friends might be
# generous or likeable, and these data cannot tell which.

# %%
try:
    res.compare("A01", "B01")
except sb.OptionError as error:
    print(error)

# %% [markdown]
# ## Two waves
#
# `fit_waves` fits the same model to each wave. Most opinions persist, so the two estimates of a
# pupil's status share most of their error. `change` allows for that, and so finds changes that
# overlapping intervals would hide.

# %%
fits = sb.fit_waves(waves, model)
change = fits.change("autumn", "spring")
print(change.summary(top=4))

# %% [markdown]
# The two pupils who really changed are found, and nobody else. Two others have a p-value below
# 0.05, as some of 102 must by chance, and the adjustment sets them aside. The interval for C10
# ends just short of the true rise of 3: a 95% interval sometimes misses.
#
# ## For the paper
#
# `compare_models` sets the coefficients of several fits side by side. Each table has `as_latex()`
# and `as_html()`, and `format_table` gives those to any data frame.

# %%
print(sb.compare_models(fits, coefficients=True))
changed = change.frame.query("reject")[["difference", "ci_low", "ci_high"]]
print(sb.format_table(changed, title="Changes in in-status", digits=2).as_latex())

# %% alt="Every pupil's status in spring against autumn, and the paths of three pupils"
figure, (left, right) = plt.subplots(1, 2, figsize=(11, 4.5), layout="constrained")
change.plot(ax=left)
fits.plot(["A05", "C10", "B01"], ax=right)
plt.show()

# %% [markdown]
# Save it with `figure.savefig("standing.pdf")`.
#
# ## Pitfalls
#
# - **A limit on nominations.** If pupils may name at most three, most out-statuses only reflect the
#   limit. Do not interpret them, and expect `gof()` to show degrees that vary too little.
# - **An empty sheet is ambiguous.** It may be an absence, or a pupil who likes nobody. Say which
#   with `missing=`; see [observed pairs](../docs/observed.md).
# - **Statuses are relative.** If a whole class grows friendlier, no pupil's status changes.
# - **With `same(gender)` in the model, a status is net of that preference.** The only boy in a
#   class of girls can get few likes and still have a high status.
