# %% [markdown]
# # A school study
#
# The pupils of six classes named up to three classmates whom they like and three whom they dislike,
# once in autumn and once in spring. A few were absent each time. **Who is rejected, how far can
# those labels be trusted, and did anyone's standing change?** This vignette goes from the survey's
# export to a page for the teachers. It is also a [script](school_study.py).
#
# ## The data
#
# We simulate the school, so that the answers can be checked. Each pupil has a true appeal for likes
# and one for dislikes, and pupils favour their own gender. Four in five opinions last until spring.
# One pupil's standing changes: the class turns against A05.

# %%
import io

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import sbstats as sb

rng = np.random.default_rng(4)
names = np.array([f"{room}{k:02d}" for room in "ABCDEF" for k in range(1, 25)])
pupils = pd.DataFrame({"room": [x[0] for x in names], "gender": ["girl", "boy"] * 72}, names)
room, gender = pupils.to_numpy().T
is_stranger = (room[:, None] != room) | np.eye(144, dtype=bool)
autumn = rng.multivariate_normal([0, 0], [[0.4, -0.35], [-0.35, 1.1]], 144).T
autumn[:, 4] = 0.8, -0.5
spring = autumn + np.outer([-3, 4], names == "A05")


def export(appeal, luck):
    """A file with a row for each pupil, and a column for each choice. Eight are absent."""
    score = appeal[:, None] + luck - 99 * is_stranger - 1.5
    score[0] += gender[:, None] == gender
    score[1][(score[0] > 0) & (score[0] >= np.sort(score[0])[:, [-3]])] = -99
    sheet = {"pupil": names}
    for word, own in zip(["like", "dislike"], score, strict=True):
        for k, column in enumerate(np.argsort(-own)[:, :3].T, 1):
            sheet[f"{word} {k}"] = np.where(own[np.arange(144), column] > 0, names[column], "")
    rows = pd.DataFrame(sheet).set_index("pupil")
    rows.iloc[rng.choice(144, 8, replace=False)] = ""
    return rows.to_csv()


first = rng.logistic(size=(2, 144, 144))
second = np.where(rng.random((144, 144)) < 0.8, first, rng.logistic(size=first.shape))
files = {"autumn": export(autumn, first), "spring": export(spring, second)}
print(*files["autumn"].splitlines()[:4], sep="\n")

# %% [markdown]
# ## Saying what was observed
#
# A missing nomination tells us something only if it could have been made. An absent pupil named
# nobody, and nobody was asked about another class. An empty row is taken as
# an absence, and `restrict` keeps the pairs within each class.

# %%
waves = {
    wave: sb.read_network(io.StringIO(text)).restrict(within=pupils["room"])
    for wave, text in files.items()
}
res = sb.fit(waves["autumn"])
print(res.summary())

# %% [markdown]
# The fit has found the cap of three. Pupils differ more in being disliked than in being liked, and
# the two go against each other, but far from perfectly. That is why one ranking is not enough.
#
# ## One class

# %% alt="Preference against impact in class A, beside each pupil's chances of the five groups"
res.plot_status_groups("A")
plt.show()

# %% [markdown]
# The map shows the classical scores. Their errors are large beside the region of the average
# pupils, so a pupil near a border could be on either side. The bars turn that into chances. The
# sociogram shows where the counts come from.

# %% alt="Who likes and who dislikes whom in class A"
res.plot_sociogram("A")
plt.show()

# %% [markdown]
# ## Do the labels last?
#
# Nobody but A05 really changes, and most opinions persist. Still one label in four is gone by
# spring, and more of those that had a low chance.

# %%
fits = sb.fit_waves(waves, sb.SociometricModel)
before, after = (fits[wave].status_groups() for wave in waves)
marked = before.query("label != 'average'")
chance = pd.Series({pupil: row[row["label"]] for pupil, row in marked.iterrows()})
lasts = marked["label"] == after["label"].reindex(marked.index)
bands = pd.cut(chance, [0, 0.4, 2 / 3, 1], labels=["below 0.4", "0.4 to 2/3", "above 2/3"])
print(lasts.groupby(bands, observed=True).agg(labels="size", kept="mean").round(2))

# %% [markdown]
# So a new label is no evidence of a change. `change` tests each pupil's preference, allows for the
# opinions that persist, and controls the false discovery rate.

# %%
change = fits.change("autumn", "spring")
print(change.frame.nsmallest(3, "pvalue")[["difference", "se", "pvalue", "reject"]].round(3))

# %% [markdown]
# It finds the pupil who really fell, and nobody else.
#
# ## Do pupils prefer their own gender?
#
# Each term gets a coefficient for likes and one for dislikes. The fit adds the main effects of
# gender, which keep a difference between girls and boys from passing for such a preference.

# %%
with_gender = sb.fit(waves["autumn"], "sign ~ same(gender)", nodes=pupils)
print(with_gender.conf_int().filter(like="same", axis=0).round(2))

# %% [markdown]
# The intervals hold the true values: 1 for likes, and 0 for dislikes.
#
# ## The page for the teachers
#
# `as_html` gives one page, with a section for each class. Save it with
# `Path("spring.html").write_text(page, encoding="utf-8")`. Here is its row for A05.

# %%
page = fits["spring"].as_html(title="Spring survey")
row = next(line for line in page.splitlines() if ">A05<" in line)
print([cell.partition(">")[2].partition("<")[0] for cell in row.split("<td")[1:]])

# %% [markdown]
# ## Pitfalls
#
# - **The page is confidential, and a label is no diagnosis.** The page says both.
# - **An empty sheet is ambiguous.** It may be an absence, or a pupil who names nobody. It counts
#   as an absence; see [observed pairs](../docs/reference/observed.md).
# - **Status is relative.** Every class has pupils below its mean, however friendly it is.
# - **Real friendships are mutual**, and these are not. That leaves the status groups nearly as they
#   are, and the interval of `same(gender)` allows for it.
