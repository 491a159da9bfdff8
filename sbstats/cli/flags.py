"""The groups of flags that several commands share."""

from argparse import ArgumentParser

from sbstats.cli import flag_values as values

THRESHOLD_SETTINGS = {
    "xi": "a node is in the high class if its negative out-degree over n exceeds this (0)",
    "low": "the low kappa (log(n)/n)",
    "tau": "the bound on the subnetwork's statuses, in units of the log of its size (2)",
    "gamma": "the high kappa stays this far from 0 and 1 (1e-6)",
}
INPUT_FORMATS = (
    *("edgelist", "matrix", "nominations", "mtx", "pajek", "ucinet", "sif"),
    *("graphml", "gml", "gexf", "networkx"),
)
NODE_LIST = "labels between commas, or a file with one on each line"
_ADJUSTMENTS = (
    *("stepup", "stepup_strict", "none", "fdr_by", "fdr_bh", "holm", "holm-sidak"),
    *("bonferroni", "sidak", "simes-hochberg", "hommel"),
)


def add_study(parser: ArgumentParser, *, one_wave: bool) -> None:
    """Which nodes, which pairs and which times make the network."""
    add = parser.add_argument_group("nodes and observed pairs").add_argument
    add("--nodes", metavar="FILE", help="a table with a row for each node, and its attributes")
    for role, verb in (("senders", "send"), ("receivers", "receive")):
        text = f"who could {verb} edges: active (those who did), {NODE_LIST}"
        add(f"--{role}", metavar="NODES", help=text)
    text = "only pairs in one group were observed; a column of --nodes, or else of FILE"
    add("--within", metavar="COLUMN", help=text)
    add = parser.add_argument_group("time").add_argument
    text = "the column of times, unless it is called wave, time, timestamp or date"
    add("--time", type=values.name_or_position, metavar="COLUMN", help=text)
    add("--no-time", action="store_true", help="read no times")
    if one_wave:
        add("--wave", help="take one wave; among dates a year, month or day, such as 2013-06")
    add("--from", dest="start", metavar="TIME", help="take the rows from this time on")
    add("--until", dest="end", metavar="TIME", help="take the rows before this time")
    add("--freq", help="the periods of dated waves, as in pandas: QS gives quarters")
    text = "count only nodes that give or get a rating in the wave or window (all)"
    add("--present", choices=("active",), help=text)


def add_reading(parser: ArgumentParser) -> None:
    """The options of `read_network`, and trimming."""
    add = parser.add_argument_group("reading (most files need none of these)").add_argument
    add(
        "--trim",
        nargs="?",
        const=5,
        type=values.min_degree,
        metavar="MIN_DEGREE",
        help="remove nodes that send or receive fewer edges than this (5), or mostly negative ones",
    )
    add(
        "--input-format",
        choices=INPUT_FORMATS,
        metavar="FORMAT",
        help="%(choices)s",
    )
    for role in ("source", "target", "sign"):
        text = f"the {role} column: its name, or its position from 0"
        add(f"--{role}", type=values.name_or_position, metavar="COLUMN", help=text)
    add("--no-sign", action="store_true", help="take every edge as positive")
    add(
        "--signs",
        type=values.signs,
        action="extend",
        metavar="MAP",
        help="meanings of other values, such as yes=1,no=-1,maybe=0,other=skip",
    )
    add(
        "--duplicates",
        choices=("sum", "first", "last", "error"),
        default="sum",
        help="the rule for a repeated pair (sum)",
    )
    add(
        "--missing",
        choices=("error", "unobserved", "skip"),
        default="error",
        help="an empty sign is an error (the default), a pair that was not observed, or no edge",
    )
    add(
        "--directed",
        type=values.yes_or_no,
        metavar="{yes,no}",
        help="no gives the undirected model",
    )
    add("--header", type=values.header, metavar="{yes,no,LINE}", help="the header of a table")
    add("--delimiter", metavar="CHAR", help="one character, or tab, or space")
    add("--no-comments", action="store_true", help="lines that begin with # or %% are data")
    add("--encoding", metavar="NAME", help="such as cp1250")
    add("--sheet", type=values.name_or_position, help="a sheet's name, or its position from 0")
    text = "the file to read from an archive, or the network from a Pajek or UCINET file"
    add("--member", type=values.name_or_position, metavar="NAME", help=text)


def add_model(parser: ArgumentParser) -> None:
    """The model and its estimator. A flag that is not given is None, so that misuse shows."""
    add = parser.add_argument_group("model").add_argument
    add(
        "--model",
        choices=("beta", "hurdle", "ordinal"),
        default="beta",
        help="the signed beta-model (beta); hurdle separates trust from popularity, and ordinal "
        "uses the strength of ratings",
    )
    add(
        "--method",
        choices=("auto", "moments", "onestep", "mle", "firth"),
        default="auto",
        help="the estimator (auto)",
    )
    add(
        "--cov-type",
        choices=("observed", "expected", "exact", "dyadic"),
        help="the covariance; dyadic allows for ties that are answered",
    )
    add("--reference", metavar="NODE", help="the node that is fixed at 0 (the last)")
    add("--kappa", type=values.kappa, help="mixture (the default), common, threshold or a number")
    for name, meaning in THRESHOLD_SETTINGS.items():
        text = f"for --kappa threshold: {meaning}"
        add(f"--kappa-{name}", type=values.number, metavar="X", help=text)
    add("--formula", help="covariates, such as 'sign ~ same(team)'; it is run as Python code")
    add(
        "--edge-formula", metavar="FORMULA", help="for --model hurdle: covariates of who rates whom"
    )
    text = "for --model ordinal: the scale from low to high, such as poor,fair,good"
    add("--levels", type=values.levels, help=text)
    text = "for --model ordinal: the rating of an observed pair that has none"
    add("--unrated", type=values.rating, metavar="LEVEL", help=text)
    text = "for --model hurdle or ordinal: fix the priors' standard deviation, or out,in"
    add("--prior-sd", type=values.prior_sd, metavar="SD", help=text)
    text = "for rank intervals, and for the order of edges without times (0)"
    add("--seed", type=values.whole(0), default=0, help=text)


def add_output(parser: ArgumentParser, figure: str | None = None) -> None:
    """Where the results go. `figure` says what ``--plot`` draws, if the command has it."""
    add = parser.add_argument_group("output").add_argument
    add(
        "--format",
        choices=("text", "csv", "json", "html", "latex"),
        help="by default text, unless --output ends in .csv, .json, .html or .tex",
    )
    add("--output", metavar="FILE", help="write here instead of to standard output")
    if figure:
        add("--plot", metavar="FILE", help=f"draw {figure} as .png, .pdf or .svg")


def add_inference(parser: ArgumentParser, top: int, rows: str = "highest nodes") -> None:
    """Which status, at which level, and how many rows."""
    add = parser.add_argument
    add(
        "--status",
        choices=("in", "out", "activity", "popularity"),
        help="which status (in); the last two belong to --model hurdle",
    )
    add("--alpha", type=values.level, default=0.05, help="the significance level (0.05)")
    text = f"show the K {rows} ({top} in text, all in CSV and JSON)"
    add("--top", type=values.whole(1), metavar="K", help=text)


def add_testing(parser: ArgumentParser, larger: str) -> None:
    """The alternative and the adjustment. `larger` says what that alternative looks for."""
    parser.add_argument(
        "--adjust",
        choices=_ADJUSTMENTS,
        default="stepup",
        metavar="METHOD",
        help="the adjustment for many tests (stepup): %(choices)s",
    )
    parser.add_argument(
        "--alternative",
        choices=("two-sided", "larger", "smaller"),
        default="two-sided",
        help=f"larger looks for evidence that {larger} (two-sided)",
    )
