"""What users can have stored with a release, and the interface that it had.

Each folder in `releases/` was written by running this file with that commit's package on the path,
and is never written again:

    python -m tests.release tests/releases/COMMIT

It holds pickled networks and models, written networks, saved results, and in `record.json` what
each of them gave then. `guide/` holds the programs of its guide.
"""

import contextlib
import inspect
import json
import pickle
import re
import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import sbstats as sb
from sbstats import cli
from tests import classes, examples, markets, sampler

FOLDERS = sorted(Path(__file__).with_name("releases").glob("*/"))


def study(directed=True, n=36, m=500, seed=5):
    """Ratings from −2 to 2 with a covariate and times, and a table of the nodes."""
    rows, _ = sampler.ratings(n, m, [-3, -1.5, -0.5, 1.5], 1.0, seed, 0.6, directed)
    rng = np.random.default_rng(seed)
    rows = rows.assign(rating=rows.pop("level") - 2, time=rng.permutation(m))
    people = pd.DataFrame({"team": np.resize(["red", "green", "blue"], n)})
    return rows, people.assign(age=rng.integers(20, 60, n))


def network(directed=True, **size):
    return sb.SignedNetwork.from_edges(study(directed, **size)[0], sign="rating")


def in_teams():
    """Two waves of words, with blanks, on the pairs within teams."""
    rng, people = np.random.default_rng(1), [f"p{k:02}" for k in range(24)]
    pairs = [(a, b) for i, a in enumerate(people) for b in people[i % 2 :: 2] if a != b]
    rows = pd.DataFrame(pairs * 2, columns=["source", "target"])
    rows["wave"] = np.repeat([1, 2], len(pairs))
    rows["sign"] = rng.choice(
        ["trust", "distrust", "neutral", None], len(rows), p=[0.5, 0.2, 0.25, 0.05]
    )
    whole = sb.SignedNetwork.from_edges(rows, missing="unobserved", duplicates="last")
    return whole.restrict(within={name: "ab"[k % 2] for k, name in enumerate(people)})


def with_formula(model, formula, directed=True, **options):
    rows, people = study(directed)
    return model.from_formula(formula, rows, nodes=people, directed=directed, **options)


def round_robin():
    """Four teams of five, who rate each other on two items."""
    rng = np.random.default_rng(2)
    rows = markets.waves(2, 5, classes=4).rename(columns={"time": "item"})
    rows = rows.assign(team=rows.source // 5, x=rng.normal(size=len(rows)).round(2))
    effects = rng.normal(size=(2, 20))
    latent = effects[0, rows.source] + effects[1, rows.target] + rows.x + rng.logistic(size=160)
    return rows.assign(rating=1 + np.searchsorted(markets.CUTS, latent))


def market(signs=False):
    """Dated ratings among 15 traders."""
    rows = markets.drifting(
        3, markets.trades(3, 150, 15), cuts=[-1] if signs else markets.CUTS
    ).rows
    days = pd.to_timedelta((rows.time * 73).round(), "D")
    return rows.assign(time=pd.Timestamp("2020-01-01") + days, x=np.sin(rows.index).round(2))


def judged():
    """Words from judges, who are numbered as the entries are."""
    rows = pd.DataFrame([(j, e) for j in range(5) for e in range(7)], columns=["judge", "entry"])
    words = np.array(["poor", "fair", "good"])[(rows.judge * rows.entry + rows.entry // 3) % 3]
    scale = pd.Categorical(words, ["poor", "fair", "good"], ordered=True)
    rows = rows.assign(score=scale, late=rows.index % 4 == 0)
    return sb.SignedNetwork.from_edges(rows, sign="score", two_mode=True, keep=["late"])


def in_classes():
    """Ids that start again in each class."""
    rows = classes.school(0, 2, 8).rows
    rows = rows.assign(room=np.where(rows.source < 8, "7A", "7B"), source=rows.source % 8)
    return sb.SignedNetwork.from_edges(rows.assign(target=rows.target % 8), ids_within="room")


def pupils(formula="sign ~ 1"):
    """Two classes, in which three answers are missing."""
    school = classes.school(1, 2, 12)
    network = school.network.restrict(exclude=[(0, 1), (3, 2), (14, 20)])
    gender = pd.DataFrame({"gender": ["f", "m"] * 12})
    return sb.SociometricModel.from_formula(formula, network, nodes=gender)


def with_dyads():
    rows, people = study(n=14, m=120)
    earlier = sb.SignedNetwork.from_edges(study(n=14, m=60, seed=6)[0], sign="rating")
    return BETA.from_formula("rating ~ before", rows, nodes=people, dyads={"before": earlier})


BETA, HURDLE, ORDINAL = sb.SignedBetaModel, sb.SignedHurdleModel, sb.OrdinalRatingModel
NETWORKS = {
    "plain network": examples.labelled,
    "network in teams": in_teams,
    "network of judges": judged,
    "network in classes": in_classes,
    "dated network": lambda: sb.SignedNetwork.from_edges(market(), sign="rating", keep=["x"]),
    "network of ties": lambda: (
        BETA(network(False, n=12, m=40), directed=False).fit().simulate(rng=0)
    ),
}
MODELS = {
    "beta": lambda: BETA(network()),
    "beta in teams": lambda: BETA(in_teams().waves()[1], kappa="common"),
    "beta, dyads": with_dyads,
    "beta, undirected": lambda: BETA(network(False), directed=False),
    "ties": lambda: sb.UndirectedBetaModel(network(False)),
    "hurdle": lambda: HURDLE(network()),
    "hurdle, mode": lambda: HURDLE(network(), prior_sd=30),
    "hurdle, formula": lambda: with_formula(
        HURDLE, "rating ~ x + receiver(age) + same(team)", edge_formula="same(team)"
    ),
    "hurdle, balance": lambda: with_formula(HURDLE, "rating ~ reciprocity() + triads()"),
    "hurdle, drift": lambda: HURDLE(market(signs=True), drift=True),
    "ordinal": lambda: ORDINAL(judged()),
    "ordinal, formula": lambda: with_formula(ORDINAL, "rating ~ center(x) + sender(team)"),
    "ordinal, effects": lambda: ORDINAL.from_formula(
        "rating ~ x + C(item) + (1 | team) + (1 | source:target)", round_robin()
    ),
    "ordinal, correlated": lambda: ORDINAL(round_robin().query("item == 0"), correlated=True),
    "ordinal, drift": lambda: ORDINAL.from_formula("rating ~ x", market(), drift=True),
    "ordinal, waves": lambda: ORDINAL(markets.drifting(0, markets.waves(4, 6)).rows, drift=True),
    "sociometric": pupils,
    "sociometric, formula": lambda: pupils("sign ~ same(gender)"),
}


def updated():
    rows = market(signs=True)
    return HURDLE(rows[:120], drift=True).fit().update(rows[120:].replace({"source": {14: 15}}))


RESULTS = {name: lambda make=make: make().fit() for name, make in MODELS.items()} | {
    "beta, exact": lambda: BETA(examples.labelled(), kappa=0.2).fit(cov_type="exact"),
    "hurdle, updated": updated,
}


@contextlib.contextmanager
def quietly():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        yield


def as_released(results):
    """The ranking by node, with the changelog's way back to that of the recorded releases."""
    has_priors = hasattr(results, "prior_sd")
    is_later = "adjusted" in inspect.signature(results.ranking).parameters
    back = {"adjusted": True, "by": False, "min_edges": 0} if has_priors and is_later else {}
    return results.ranking(**back).sort_index()


@quietly()
def numbers(results):
    """Some estimates with their errors, those that are exact apart from those of a rating layer."""
    table = pd.DataFrame({"estimate": results.params, "se": results.bse})
    table = table.iloc[np.unique(np.r_[0 : len(table) : len(table) // 15 or 1, -8:0] % len(table))]
    if not hasattr(results, "prior_sd"):
        return {"exact": [*table.to_numpy().ravel(), results.llf, results.df_model], "rated": []}
    assert results.converged
    is_exact = table.index.str.match("activity|popularity|edge:")
    ranking = as_released(results).iloc[:8][["estimate", "se", "ci_low", "ci_high"]]
    rated = [*table[~is_exact].to_numpy().ravel(), *ranking.to_numpy().ravel(), *results.prior_sd]
    return {"exact": table[is_exact].to_numpy().ravel().tolist(), "rated": rated}


@quietly()
def answers(results):
    """What results say to each question that they can answer."""
    sender, receiver = results.out_status.dropna().index[0], results.in_status.dropna().index[2]
    pair = pd.DataFrame({"source": [sender], "target": [receiver], "x": 0.5, "item": 1, "team": 0})
    ranking = ["estimate", "se", "ci_low", "ci_high", "positive", "negative"]
    questions = {
        "params": lambda: results.params,
        "bse": lambda: results.bse,
        "fit": lambda: [results.llf, results.df_model, results.nobs],
        "ranking": lambda: as_released(results)[ranking],
        "prediction": lambda: results.predict(pair),
        "residuals": lambda: np.sort(results.resid)[::10],
    }
    if hasattr(results, "variance_components"):
        questions["spreads"] = lambda: results.variance_components()["sd"]
    if hasattr(results, "status_groups"):
        questions["groups"] = lambda: results.status_groups()[["mutual_liked", "rejected"]]
    if isinstance(results, sb.DriftResults):
        questions["speeds"] = lambda: results.speeds().iloc[:, :3]
        questions["path"] = lambda: results.paths(receiver)["estimate"].iloc[::5]
    found = {}
    for name, ask in questions.items():
        with contextlib.suppress(sb.NotSupportedError):
            found[name] = [float(f"{x:.9g}") for x in np.ravel(ask())]
    return found


def contents(net):
    """All that a network shows of itself."""
    frames = [net.ratings, net.to_frame(), net.degrees()]
    waves = list(map(repr, net.waves().values()))[:3] if "time" in net.ratings else []
    return [repr(net), *waves, *(frame.to_csv() for frame in frames), net.report.rows]


def _signature(function):
    """Each parameter as ``kind name=default``."""
    try:
        parameters = inspect.signature(function).parameters.values()
    except ValueError:
        return ""
    marks = {"KEYWORD_ONLY": "+", "VAR_KEYWORD": "**", "VAR_POSITIONAL": "*"}
    return "; ".join(
        marks.get(p.kind.name, "") + p.name + ("" if p.default is p.empty else f"={p.default!r}")
        for p in parameters
    )


def interface():
    """The parameters of the public functions and of our own methods; and each command's flags."""
    found = {}
    for module in (sb, sb.datasets):
        for name in set(module.__all__) - {"datasets"}:
            value, path = getattr(module, name), f"{module.__name__}.{name}"
            is_called = inspect.isfunction(value) or name.endswith(("Model", "Kappa"))
            found[path] = _signature(value) if is_called else ""
            own = [x for x in getattr(value, "__mro__", ()) if x.__module__.startswith("sbstats")]
            for member in {x for kind in own for x in vars(kind) if not x.startswith("_")}:
                is_method = callable(attribute := getattr(value, member))
                found[f"{path}.{member}"] = _signature(attribute) if is_method else ""
    for command, own in cli.parser.build()[1].items():
        for action in own._actions:
            for flag in action.option_strings:
                found[f"sbstats {command} {flag}"] = "; ".join(map(str, action.choices or ()))
    return dict(sorted(found.items()))


def file_of(folder, name, suffix=".pkl"):
    return folder / (name.replace(", ", "-").replace(" ", "-") + suffix)


@quietly()
def write(folder):
    for part in ("results", "guide"):
        (folder / part).mkdir(parents=True)
    for page in Path(__file__).parents[1].glob("docs/guide/*.md"):
        if code := re.findall(r"^```(?:python|console)\n.*?^```\n", page.read_text(), re.M | re.S):
            (folder / "guide" / page.name).write_text("\n".join(code))
    for name, make in (NETWORKS | MODELS).items():
        file_of(folder, name).write_bytes(pickle.dumps(make(), protocol=4))
    for name, make in NETWORKS.items():
        sb.write_network(make(), file_of(folder, name, ".csv"))
    saved = {}
    for name, make in RESULTS.items():
        results = make()
        for title, remove_data in ((name, False), (f"{name}, no data", True)):
            results.save(path := file_of(folder / "results", title), remove_data=remove_data)
            saved[title] = answers(sb.load_results(path))
    sections = {
        "interface": interface(),
        "networks": {name: contents(make()) for name, make in NETWORKS.items()},
        "numbers": {name: numbers(make().fit()) for name, make in MODELS.items()},
        "results": saved,
    }
    parts = (
        f'"{title}": {{\n'
        + ",\n".join(f"{json.dumps(k)}: {json.dumps(v)}" for k, v in part.items())
        for title, part in sections.items()
    )
    (folder / "record.json").write_text("{" + "},\n".join(parts) + "}}\n")


if __name__ == "__main__":
    write(Path(sys.argv[1]))
