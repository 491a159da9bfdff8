"""The groups of flags that several commands share."""

from argparse import ArgumentParser

from sbstats.cli import values

THRESHOLD_SETTINGS = {
    "xi": "a node is in the high class if its negative out-degree over n exceeds this (0)",
    "low": "the low kappa (log(n)/n)",
    "tau": "the bound on the subnetwork's statuses, in units of the log of its size (2)",
    "gamma": "the high kappa stays this far from 0 and 1 (1e-6)",
}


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
        choices=("edgelist", "matrix", "mtx", "pajek", "sif", "graphml", "gml"),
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
    add("--missing", choices=("error", "skip"), default="error", help="an empty sign (error)")
    add("--directed", type=values.yes_or_no, metavar="{yes,no}", help="no takes edges both ways")
    add("--header", type=values.header, metavar="{yes,no,LINE}", help="the header of a table")
    add("--delimiter", metavar="CHAR", help="one character, or tab, or space")
    add("--no-comments", action="store_true", help="lines that begin with # or %% are data")
    add("--encoding", metavar="NAME", help="such as cp1250")
    add("--sheet", type=values.name_or_position, help="a sheet's name, or its position from 0")
    add("--member", metavar="NAME", help="the file to read from an archive")


def add_model(parser: ArgumentParser) -> None:
    """The model and its estimator. A flag that is not given is None, so that misuse shows."""
    add = parser.add_argument_group("model").add_argument
    add(
        "--model",
        choices=("beta", "hurdle"),
        default="beta",
        help="the signed beta-model (beta), or one that separates trust from popularity",
    )
    add(
        "--method",
        choices=("auto", "moments", "onestep", "mle", "firth"),
        default="auto",
        help="the estimator (auto)",
    )
    add("--cov-type", choices=("observed", "expected", "exact"), help="the covariance")
    add("--reference", metavar="NODE", help="the node that is fixed at 0 (the last)")
    add("--kappa", type=values.kappa, help="mixture (the default), common, threshold or a number")
    for name, meaning in THRESHOLD_SETTINGS.items():
        text = f"for --kappa threshold: {meaning}"
        add(f"--kappa-{name}", type=values.number, metavar="X", help=text)
    add("--formula", help="covariates, such as 'sign ~ same(team)'; it is run as Python code")
    add("--nodes", metavar="FILE", help="a table with a row for each node, and its attributes")


def add_output(parser: ArgumentParser, figure: str | None = None) -> None:
    """Where the results go. `figure` says what ``--plot`` draws, if the command has it."""
    add = parser.add_argument_group("output").add_argument
    add(
        "--format",
        choices=("text", "csv", "json"),
        help="by default text, unless --output ends in .csv or .json",
    )
    add("--output", metavar="FILE", help="write here instead of to standard output")
    if figure:
        add("--plot", metavar="FILE", help=f"draw {figure} as .png, .pdf or .svg")


def add_inference(parser: ArgumentParser, top: int) -> None:
    """Which status, at which level, and how many rows."""
    add = parser.add_argument
    add(
        "--status",
        choices=("in", "out", "activity", "popularity"),
        help="which status (in); the last two belong to --model hurdle",
    )
    add("--alpha", type=values.level, default=0.05, help="the significance level (0.05)")
    text = f"show the K highest nodes ({top} in text, all in CSV and JSON)"
    add("--top", type=values.whole(1), metavar="K", help=text)
