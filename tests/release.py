"""The record of a release: its interface, its frames and JSON, its numbers and its pickles.

Each folder in `releases/` was written by running this file with that commit's package on the path,
and is never written again:

    python -m tests.release tests/releases/COMMIT

The pickles hold objects of NumPy and pandas, so that is done with their lowest versions.
"""

import contextlib
import inspect
import io
import json
import pickle
import shlex
import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import sbstats as sb
from sbstats import cli
from tests import examples, recorded, sampler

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


BETA, HURDLE, ORDINAL = sb.SignedBetaModel, sb.SignedHurdleModel, sb.OrdinalRatingModel
NETWORKS = {"plain network": examples.labelled, "network in teams": in_teams}
MODELS = {
    "beta": lambda: BETA(network()),
    "beta in teams": lambda: BETA(in_teams().waves()[1], kappa="common"),
    "beta, threshold": lambda: BETA(recorded.paper(), kappa=sb.ThresholdKappa(0.02)),
    "beta, undirected": lambda: BETA(network(False), directed=False),
    "beta, formula": lambda: with_formula(BETA, "rating ~ same(team) + absdiff(np.log(age))"),
    "ties": lambda: sb.UndirectedBetaModel(network(False)),
    "hurdle": lambda: HURDLE(network()),
    "hurdle, given priors": lambda: HURDLE(network(), prior_sd=(0.5, 2)),
    "hurdle, mode": lambda: HURDLE(network(), prior_sd=30),
    "hurdle, undirected": lambda: HURDLE(network(False), directed=False),
    "hurdle, formula": lambda: with_formula(
        HURDLE, "rating ~ x + receiver(age) + same(team)", edge_formula="same(team)"
    ),
    "hurdle, balance": lambda: with_formula(HURDLE, "rating ~ reciprocity() + triads()"),
    "ordinal": lambda: ORDINAL(network()),
    "ordinal, given priors": lambda: ORDINAL(network(), prior_sd=0.7),
    "ordinal, unrated": lambda: ORDINAL(network(), unrated=0),
    "ordinal in teams": lambda: ORDINAL(in_teams().waves()[2]),
    "ordinal, undirected": lambda: with_formula(ORDINAL, "rating ~ x + same(team)", False),
    "ordinal, formula": lambda: with_formula(ORDINAL, "rating ~ x + sender(team) + absdiff(age)"),
    "ordinal, balance": lambda: with_formula(ORDINAL, "rating ~ reciprocity()", time=False),
}
LARGE = {
    "hurdle, sparse": lambda: HURDLE(network(n=1600, m=9000)),
    "ordinal, sparse": lambda: ORDINAL(network(n=1600, m=9000)),
}


@contextlib.contextmanager
def quietly():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        yield


@quietly()
def numbers(model):
    """Some estimates with their errors, those that are exact apart from those of a rating layer."""
    results = model.fit()
    table = pd.DataFrame({"estimate": results.params, "se": results.bse})
    table = table.iloc[np.unique(np.r_[0 : len(table) : len(table) // 15, -8:0] % len(table))]
    if not hasattr(results, "prior_sd"):
        return {"exact": [*table.to_numpy().ravel(), results.llf, results.df_model], "rated": []}
    assert results.converged
    is_exact = table.index.str.match("activity|popularity|edge:")
    ranking = results.ranking().sort_index().iloc[:8][["estimate", "se", "ci_low", "ci_high"]]
    rated = [*table[~is_exact].to_numpy().ravel(), *ranking.to_numpy().ravel(), *results.prior_sd]
    return {"exact": table[is_exact].to_numpy().ravel().tolist(), "rated": rated}


def contents(net):
    """All that a network shows of itself."""
    frames = [net.ratings, net.to_frame(), net.degrees()]
    waves = list(map(repr, net.waves().values())) if "time" in net.ratings else []
    return [repr(net), *waves, *(frame.to_csv() for frame in frames), net.report.rows]


def interface():
    """`recorded.interface`, with each command's operands and the defaults of its flags."""
    found = recorded.interface()
    for command, own in cli.parser.build()[1].items():
        operands = [action.dest for action in own._actions if not action.option_strings]
        found[f"operands of {command}"] = "; ".join(operands)
        for action in own._actions:
            for flag in action.option_strings:
                found[f"default of {command} {flag}"] = repr(action.default)
    return found


def _layout(value):
    """The names under which a script finds things in a value."""
    if isinstance(value, pd.DataFrame):
        names = {"columns": list(map(str, value.columns)), "attrs": sorted(value.attrs)}
        return names | {"index": list(map(str, value.index.names))}
    if isinstance(value, dict):
        return {"keys": sorted(map(str, value))}
    members = [x for x in dir(value) if not x.startswith("_")]
    methods = [x for x in members if inspect.isfunction(inspect.getattr_static(value, x))]
    own = [x for x in methods if getattr(value, x).__module__.startswith("sbstats")]
    return {"members": members, **{x: recorded._signature(getattr(value, x)) for x in own}}


@quietly()
def layouts():
    """The columns of every frame, and the members of what is returned but not exported."""
    found = {}
    for name in ("beta", "beta in teams", "ties", "hurdle, formula", "ordinal"):
        res = MODELS[name]().fit()
        first, _, third, _, fifth = res.in_status.index[:5]
        pair = pd.DataFrame({"source": [first], "target": [third], "x": 1})
        prediction, gof = res.get_prediction(pair), res.gof(nrep=19)
        values = {
            "attributes": {x: None for x in vars(res) if not x.startswith("_")},
            "mle_retvals": res.mle_retvals,
            "mle_settings": res.mle_settings,
            "ranking": res.ranking(),
            "rank_intervals": res.rank_intervals(),
            "top_set": res.top_set(3),
            "compare": res.compare(first).frame,
            "compare_groups": res.compare_groups([first], [third, fifth]),
            "pairwise": res.t_test_pairwise("in", nodes=[first, third]).result_frame,
            "wald_test_terms": res.wald_test_terms().table,
            "conf_int": res.conf_int(),
            "predict": res.predict(pair),
            "get_prediction": prediction,
            "summary_frame": prediction.summary_frame(),
            "summary": res.summary(),
            "node_residuals": res.node_residuals(),
            "gof.tests": gof.tests,
            "gof.table": gof.table,
            "compare_models": sb.compare_models({"fit": res}),
        }
        if hasattr(res, "prior_sd"):
            values["variance_components"] = res.variance_components()
        found |= {f"{name}: {what}": value for what, value in values.items()}
    net, check = in_teams(), sb.check(network())
    for model in (BETA, ORDINAL):
        waves = sb.fit_waves(net.waves(), model)
        found[f"{model.__name__}: table"] = waves.table()
        found[f"{model.__name__}: change"] = waves.change(1, 2).frame
        found[f"{model.__name__}: cross_validate"] = sb.cross_validate(network(), {"fit": model})
    found |= {"ratings": net.ratings, "to_frame": net.to_frame(), "degrees": net.degrees()}
    found |= {x: getattr(check, x) for x in ("criteria", "held_out_signs", "held_out_ratings")}
    found["simulation_study"] = sb.simulation_study(n=[30], kappa01=[0.1], nrep=2, rng=0).frame
    return {name: _layout(value) for name, value in found.items()}


COMMANDS = [
    "describe ratings.csv",
    "rank ratings.csv --rank-intervals",
    "rank ratings.csv --model hurdle --nodes people.csv --formula 'sign ~ same(team)'",
    "rank ratings.csv --model ordinal",
    "rank waves.csv --wave 1 --within team",
    "compare ratings.csv 0",
    "change waves.csv 1 2",
    "check ratings.csv",
]
FAILURES = [
    "rank",
    "rank absent.csv",
    "rank ratings.csv --levels 1,2",
    "compare ratings.csv nobody",
]


def _paths(value, path=""):
    if isinstance(value, dict):
        return {p for key, item in value.items() for p in _paths(item, f"{path}.{key}")} | {path}
    if isinstance(value, list):
        return {p for item in value for p in _paths(item, path + "[]")} | {path}
    return {path}


def _run(line):
    out = io.StringIO()
    with contextlib.redirect_stdout(out), contextlib.redirect_stderr(io.StringIO()):
        return cli.main(shlex.split(line)), out.getvalue()


def commands():
    """Each command's exit code, the paths to its keys in JSON, and its columns in CSV."""
    rows, people = study()
    waves = in_teams().ratings.rename(columns={"time": "wave"})
    found = {}
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        rows.drop(columns="x").to_csv("ratings.csv", index=False)
        people.rename_axis("node").to_csv("people.csv")
        waves.assign(team=waves["source"].str[-1].astype(int) % 2).to_csv("waves.csv", index=False)
        for line in COMMANDS:
            (status, text), csv = _run(f"{line} --format json"), _run(f"{line} --format csv")[1]
            keys = sorted(path for path in _paths(json.loads(text)) if ".misfits." not in path)
            found[line] = {"status": status, "keys": keys, "columns": csv.split("\n")[0].split(",")}
        found |= {line: {"status": _run(line)[0]} for line in FAILURES}
        found["simulate"] = {"columns": _run("simulate --seed 0")[1].split("\n")[0].split(",")}
    return found


def pickle_of(folder, name):
    return folder / (name.replace(", ", "-").replace(" ", "-") + ".pkl")


@quietly()
def write(folder):
    folder.mkdir(parents=True)
    for name, make in (NETWORKS | MODELS).items():
        pickle_of(folder, name).write_bytes(pickle.dumps(make(), protocol=4))
    used = MODELS["hurdle, formula"]()
    used.fit().simulate(rng=0)
    pickle_of(folder, "used model").write_bytes(pickle.dumps(used, protocol=4))
    sections = {
        "interface": interface(),
        "layouts": layouts(),
        "commands": commands(),
        "networks": {name: contents(make()) for name, make in NETWORKS.items()},
        "numbers": {name: numbers(make()) for name, make in (MODELS | LARGE).items()},
    }
    parts = (
        f'"{title}": {{\n'
        + ",\n".join(f"{json.dumps(k)}: {json.dumps(v)}" for k, v in part.items())
        for title, part in sections.items()
    )
    (folder / "record.json").write_text("{" + "},\n".join(parts) + "}}\n")


if __name__ == "__main__":
    write(Path(sys.argv[1]))
