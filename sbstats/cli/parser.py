"""The commands, their flags and the values of those. Nothing here imports NumPy or pandas."""

import math
import os
import re
from argparse import ArgumentParser, ArgumentTypeError, BooleanOptionalAction, Namespace
from collections.abc import Callable
from typing import NoReturn

from sbstats import __version__
from sbstats.cli.messages import THRESHOLD_SETTINGS, UsageError
from sbstats.models.names import MODELS_OF, TITLES

_COMPLETE = "add the terms that the design calls for (the default), or fit the formula as written"

# --------------------------------------------------------------------------------------------------
# The values of flags, from their text.

# The value may hold commas and equals signs, so an entry ends at its meaning.
_ENTRY = re.compile(r"(.*?)=\s*([+-]?[0-9]+|skip)\s*(?:,|\Z)", re.DOTALL)


def whole(minimum: int) -> Callable[[str], int]:
    """A reader of whole numbers from `minimum` up."""

    def read(text: str) -> int:
        if not re.fullmatch("[0-9]{1,40}", text) or int(text) < minimum:
            raise ArgumentTypeError(f"{text!r} is not a whole number, {minimum} or more")
        return int(text)

    return read


def min_degree(text: str) -> int:
    """The number after ``--trim``, which is optional and so can swallow a file's name."""
    try:
        return whole(0)(text)
    except ArgumentTypeError as error:
        raise ArgumentTypeError(f"{error}; put a bare --trim after FILE") from None


def jobs(text: str) -> int:
    """A number of workers, or -1 for all cores."""
    return -1 if text == "-1" else whole(1)(text)


def number(text: str) -> float:
    """A finite number."""
    try:
        if math.isfinite(value := float(text)):
            return value
    except ValueError:
        pass
    raise ArgumentTypeError(f"{text!r} is not a number")


def level(text: str) -> float:
    """A significance level."""
    if not 0 < (value := number(text)) < 1:
        raise ArgumentTypeError(f"{text} is not between 0 and 1; 0.05 gives 95% intervals")
    return value


def rate(text: str) -> float:
    """A value of κ."""
    if not 0 <= (value := number(text)) <= 1:
        raise ArgumentTypeError(f"{text} is not between 0 and 1")
    return value


def status(text: str) -> str:
    """A kind of status, with any trait in square brackets."""
    if not re.fullmatch(r"(in|out)(\[.+\])?|activity|popularity", text):
        raise ArgumentTypeError(f"{text!r} is not in, out, activity, popularity or in[TRAIT]")
    return text


def prior_sd(text: str) -> list[float]:
    """One standard deviation for all statuses, or that of the out- and of the in-statuses."""
    values = list(map(number, text.split(",")))
    if len(values) > 2 or min(values) <= 0:
        raise ArgumentTypeError(f"{text!r} is not one or two positive numbers, like 1.5 or 0.5,2")
    return values


def kappa(text: str) -> str | float:
    """A way to estimate κ, or its value."""
    if text in ("mixture", "common", "threshold"):
        return text
    try:
        return rate(text)
    except ArgumentTypeError:
        raise ArgumentTypeError(
            f"{text!r} is not mixture, common, threshold or a number from 0 to 1"
        ) from None


def name_or_position(text: str) -> str | int:
    """A column or a sheet. Longer numbers are names, because sheets are often named by year."""
    return int(text) if re.fullmatch("[0-9]{1,3}", text) else text


def columns(text: str) -> list[str | int]:
    """Columns between commas."""
    return list(map(name_or_position, text.split(",")))


def yes_or_no(text: str) -> bool:
    """True for ``yes`` and False for ``no``."""
    if text not in ("yes", "no"):
        raise ArgumentTypeError(f"{text!r} is not yes or no")
    return text == "yes"


def header(text: str) -> bool | int:
    """Whether there is a header, or the number of its line."""
    try:
        return yes_or_no(text) if text.isalpha() else whole(1)(text)
    except ArgumentTypeError:
        raise ArgumentTypeError(f"{text!r} is not yes, no or a line number from 1") from None


def signs(text: str) -> list[tuple[str, int | None]]:
    """The entries of ``yes=1,no=-1,?=skip``."""
    entries = list(_ENTRY.finditer(text))
    # "a=x,b=1" would otherwise pass as one entry, for the value "a=x,b".
    is_whole = entries and entries[-1].end() == len(text)
    if not is_whole or any(re.search("=.*,", entry[1]) for entry in entries):
        raise ArgumentTypeError(
            f"{text!r} is not a list like yes=1,no=-1; each value means a whole number or skip"
        )
    return [(entry[1].strip(), None if entry[2] == "skip" else int(entry[2])) for entry in entries]


def rating(text: str) -> float | str:
    """A level of a scale: a number, or else a word."""
    try:
        value = number(text)
    except ArgumentTypeError:
        return text.strip()
    return int(value) if value.is_integer() else value


def levels(text: str) -> list[float | str]:
    """The levels of ``poor,fair,good`` or ``1,2,3``."""
    words = [word.strip() for word in text.split(",")]
    if len(words) < 2 or not all(words):
        raise ArgumentTypeError(f"{text!r} is not a list from low to high, like poor,fair,good")
    values = list(map(rating, words))
    return [*words] if any(isinstance(value, str) for value in values) else values


# --------------------------------------------------------------------------------------------------
# The groups of flags that several commands share.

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
    text = "take no groups from a column called class, team, group or the like"
    add("--no-within", dest="within", action="store_const", const=False, help=text)
    add = parser.add_argument_group("time").add_argument
    text = "the column of times, unless it is called wave, time, timestamp or date"
    add("--time", type=name_or_position, metavar="COLUMN", help=text)
    add("--no-time", action="store_true", help="read no times")
    if one_wave:
        add("--wave", help="take one wave; among dates a year, month or day, such as 2013-06")
    if one_wave and parser.get_default("model"):
        add("--at", metavar="TIME", help="with drift: the time of the statuses (the latest)")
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
        type=min_degree,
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
        add(f"--{role}", type=name_or_position, metavar="COLUMN", help=text)
    switches = {
        "two-mode": "senders and receivers are numbered apart; or equal labels are one node",
        "lower-is-better": "1 is best, as among places; or higher is better",
        "transpose": "the rows of a sheet of scores are the rated; or they rate",
        "comments": "lines that begin with # are comments; or they are data",
    }
    for name, text in switches.items():
        add(f"--{name}", action=BooleanOptionalAction, help=text)
    text = "the columns of groups, such as classes, in each of which the ids start again"
    add("--ids-within", type=columns, metavar="COLUMNS", help=text)
    text = "equal labels in different groups are one node"
    add("--no-ids-within", dest="ids_within", action="store_const", const=False, help=text)
    text = "the only further columns of FILE to keep, between commas (all)"
    add("--keep", type=columns, action="extend", metavar="COLUMNS", help=text)
    add("--no-sign", action="store_true", help="take every edge as positive")
    add(
        "--signs",
        type=signs,
        action="extend",
        metavar="MAP",
        help="meanings of other values, such as yes=1,no=-1,maybe=0,other=skip",
    )
    add(
        "--duplicates",
        choices=("sum", "first", "last", "error"),
        help="the rule for a repeated pair (its latest row, or without times the sum)",
    )
    add(
        "--missing",
        choices=("error", "unobserved", "skip"),
        default="error",
        help="an empty sign is an error (the default), a pair that was not observed, or no edge",
    )
    add(
        "--accept",
        action="append",
        choices=("spellings", "short", "uneven", "lone_time"),
        metavar="REFUSAL",
        help="overrule a refusal: %(choices)s",
    )
    add(
        "--directed",
        type=yes_or_no,
        metavar="{yes,no}",
        help="no gives the undirected model",
    )
    add("--header", type=header, metavar="{yes,no,LINE}", help="the header of a table")
    add("--delimiter", metavar="CHAR", help="one character, or tab, or space")
    add("--encoding", metavar="NAME", help="such as cp1250")
    add("--sheet", type=name_or_position, help="a sheet's name, or its position from 0")
    text = "the file to read from an archive, or the network from a Pajek or UCINET file"
    add("--member", type=name_or_position, metavar="NAME", help=text)


def add_model(parser: ArgumentParser) -> None:
    """The model and its estimator. A flag that is not given is None, so that misuse shows."""
    add = parser.add_argument_group("model").add_argument
    add(
        "--model",
        choices=("auto", *TITLES),
        default="auto",
        help="by default the one that suits the data and the other flags; the output says why",
    )
    add(
        "--method",
        choices=("auto", "moments", "onestep", "mle", "firth"),
        help="the estimator (auto)",
    )
    add(
        "--cov-type",
        choices=("observed", "expected", "exact", "dyadic", "nonrobust"),
        help="the covariance; dyadic allows for ties that are answered",
    )
    add("--reference", metavar="NODE", help="the node that is fixed at 0 (the last)")
    add("--kappa", type=kappa, help="mixture (the default), common, threshold or a number")
    for name, meaning in THRESHOLD_SETTINGS.items():
        text = f"for --kappa threshold: {meaning}"
        add(f"--kappa-{name}", type=number, metavar="X", help=text)
    add("--formula", help="covariates, such as 'sign ~ same(team)'; it is run as Python code")
    add("--complete", action=BooleanOptionalAction, help=_COMPLETE)
    add(
        "--edge-formula",
        metavar="FORMULA",
        help="in the hurdle model: covariates of who rates whom",
    )
    text = "in the ordinal model: the scale from low to high, such as poor,fair,good"
    add("--levels", type=levels, help=text)
    text = "in the ordinal model: the rating of an observed pair that has none"
    add("--unrated", type=rating, metavar="LEVEL", help=text)
    text = "in the hurdle, ordinal or linear model: fix the priors' standard deviation, or out,in"
    add("--prior-sd", type=prior_sd, metavar="SD", help=text)
    text = "in the hurdle, ordinal or linear model: estimate generalised and dyadic reciprocity"
    add("--correlated", action="store_true", default=None, help=text)
    text = "in the hurdle, ordinal or linear model: let the statuses move in time (by the data)"
    add("--drift", action=BooleanOptionalAction, help=text)
    text = "in the linear model: with --no-reml, estimate the variances by maximum likelihood"
    add("--reml", action=BooleanOptionalAction, help=text)
    text = "for rank intervals, and for the order of edges without times (0)"
    add("--seed", type=whole(0), default=0, help=text)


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
        type=status,
        help="in (the default) or out; of one trait, as in[warm]; or activity or popularity",
    )
    add("--alpha", type=level, default=0.05, help="the significance level (0.05)")
    text = f"show the K {rows} ({top} in text, all in CSV and JSON)"
    add("--top", type=whole(1), metavar="K", help=text)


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


# --------------------------------------------------------------------------------------------------
# The commands and their flags.

_ADJUSTED = "leave out each node's own covariates and effects"
_TWO_FILES = "\n       sbstats change FILE FILE [options]"


class _Parser(ArgumentParser):
    def error(self, message: str) -> NoReturn:
        # The usage runs to twenty lines, and would bury the message.
        raise UsageError(f"{message}. See '{self.prog} --help'.")


def parse(argv: list[str]) -> Namespace:
    """Read the arguments, and refuse flags that do not go together."""
    parser, commands = build()
    if argv and argv[0] in commands:
        command = commands[argv[0]]
        # Only the intermixed parser lets nodes follow a flag, and only the plain one heeds "--".
        args = (command.parse_args if "--" in argv else command.parse_intermixed_args)(argv[1:])
        args.command, args.words = argv[0], argv[1:]
    else:
        args = parser.parse_args(argv)
    if args.command is None:
        parser.error(f"a command is needed: {', '.join(commands)}")
    if "model" in args:
        _check_model(args)
    if "file" in args:
        _check_reading(args)
    if getattr(args, "paper_figure", False) and args.plot is None:
        raise UsageError("--paper-figure needs --plot FILE.")
    if args.command == "sociometry" and args.plot is None:
        _refuse(args, ["group"], "needs --plot FILE")
    if getattr(args, "which", None) not in (None, "status"):
        if args.model == "beta":
            raise UsageError(f"--which {args.which} needs --model hurdle, ordinal or linear.")
        if args.rank_intervals or args.paper_figure:
            raise UsageError("--rank-intervals and --paper-figure are of statuses; drop --which.")
    return args


def build() -> tuple[ArgumentParser, dict[str, ArgumentParser]]:
    """The parser of ``sbstats``, and that of each command."""
    parser = _Parser(
        prog="sbstats",
        description="Rank the nodes of a signed network, and say how sure the ranking is.",
        epilog="Try: sbstats simulate --seed 0 | sbstats rank -",
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"sbstats {__version__}")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND", prog="sbstats")
    for name, operands, purpose, add_flags in (
        ("rank", "FILE ", "fit a model and rank the nodes", _rank),
        ("compare", "FILE NODE [OTHERS ...] ", "test one node against others", _compare),
        ("change", "FILE BEFORE AFTER ", "test each node's change between two waves", _change),
        ("sociometry", "FILE ", "find who is popular or rejected in each class", _sociometry),
        ("check", "FILE ", "find out which model fits", _check),
        ("describe", "FILE ", "show what was read and what was dropped", _describe),
        ("simulate", "", "draw a network, and write its edge list", _simulate),
    ):
        command = commands.add_parser(
            name,
            help=purpose,
            description=f"{purpose.capitalize()}.",
            usage=f"sbstats {name} {operands}[options]" + _TWO_FILES * (name == "change"),
            allow_abbrev=False,
        )
        if operands:
            command.add_argument("file", metavar="FILE", help="the network; - is standard input")
        add_flags(command)
        if operands:
            add_study(command, one_wave=name != "change")
            add_reading(command)
    return parser, dict(commands.choices)


def _rank(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add_inference(parser, top=10)
    add("--adjusted", action="store_true", help=_ADJUSTED)
    text = "show the K lowest nodes; with --top, both ends"
    add("--bottom", type=whole(1), metavar="K", help=text)
    add("--among", metavar="NODES", help=f"rank only these: {NODE_LIST}")
    text = "rank only nodes with at least N edges in that role"
    add("--min-edges", type=whole(0), metavar="N", help=text)
    text = "rank within each group: a column of --nodes, or else of FILE"
    add("--by", metavar="COLUMN", help=text)
    text = "with priors, rank the network's own groups together"
    add("--no-by", dest="by", action="store_const", const=False, help=text)
    text = "with priors, rank by the chance of a positive sign or the mean rating "
    text += "(status; in the hurdle model with drift, sign)"
    add("--which", choices=("status", "sign", "mean"), help=text)
    text = "the intervals of the estimates; profile suits small groups (wald)"
    add("--interval", choices=("wald", "profile"), default="wald", help=text)
    add(
        "--rank-intervals",
        nargs="?",
        const="simultaneous",
        choices=("simultaneous", "marginal"),
        help="add intervals for the ranks, which hold together (the default) or one at a time",
    )
    text = "let --plot draw the paper's Figure 1: degrees as bars, and estimates without intervals"
    add("--paper-figure", action="store_true", help=text)
    add_output(parser, "the estimates with their intervals, or the --rank-intervals,")
    add_model(parser)


def _compare(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("node", metavar="NODE", help="the focal node")
    add("others", metavar="OTHERS", nargs="*", default=[], help="by default all other nodes")
    add_inference(parser, top=20)
    add("--adjusted", action="store_true", help=_ADJUSTED)
    add_testing(parser, "NODE is above the others")
    add("--among", metavar="NODES", help=f"test against these only: {NODE_LIST}")
    text = "test only against nodes with at least N edges in that role"
    add("--min-edges", type=whole(0), metavar="N", help=text)
    text = "the paper's Wald test, or the likelihood ratio (lr if the fit has Firth's penalty)"
    add("--test", choices=("wald", "lr"), help=text)
    add_output(parser, "the comparison")
    add_model(parser)


def _change(parser: ArgumentParser) -> None:
    add = parser.add_argument
    text = "a wave; among dates a year, month or day, such as 2013; with --drift, any time"
    add("before", metavar="BEFORE", help=text)
    text = "another; without it, FILE and BEFORE are the files of the two waves"
    add("after", metavar="AFTER", nargs="?", help=text)
    add_inference(parser, top=20, rows="clearest changes")
    add_testing(parser, "a node rose")
    text = "test only nodes with at least N edges in the two waves together"
    add("--min-edges", type=whole(0), metavar="N", help=text)
    add_output(parser, "the statuses after against those before")
    add_model(parser)


def _sociometry(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("--formula", help="covariates, such as 'sign ~ same(gender)'; it is run as Python code")
    add("--complete", action=BooleanOptionalAction, help=_COMPLETE)
    add("--show-choices", action="store_true", help="name who chose whom, or count mutual choices")
    add("--group", metavar="CLASS", help="the class that --plot draws, if there are several")
    add_output(parser, "one class's status groups")


def _check(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("--alpha", type=level, default=0.05, help="the level of each model's check (0.05)")
    add("--seed", type=whole(0), default=0, help="for simulations and folds (0)")
    add("--jobs", type=jobs, metavar="N", help="workers (1); -1 is one for each core")
    add_output(parser, "the signed beta-model's goodness of fit")


def _describe(parser: ArgumentParser) -> None:
    add_output(parser)


def _simulate(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("--n-nodes", type=whole(3), default=200, metavar="N", help="how many nodes (200)")
    add(
        "--mean-degree",
        type=number,
        metavar="D",
        help="draw a sparse network with D edges per node, instead of the paper's dense design",
    )
    add(
        "--kappa",
        type=rate,
        help="the paper's high kappa (0.1); with --mean-degree, every node's (D / N / 10)",
    )
    add("--seed", type=whole(0), help="by default a new one, which is reported")
    add("--output", metavar="FILE", help="write here (.csv, .tsv, .csv.gz), not to standard output")


def _check_model(args: Namespace) -> None:
    args.method = None if args.method == "auto" else args.method
    unused = [x for x in MODELS_OF if x in args and args.model not in ("auto", *MODELS_OF[x])]
    unused = [x for x in unused if getattr(args, x) is not False]
    _refuse(args, unused, f"does not apply to --model {args.model}")
    if args.model not in ("auto", "hurdle") and args.status in ("activity", "popularity"):
        raise UsageError(f"--status {args.status} needs --model hurdle.")
    if getattr(args, "at", None) is not None:
        if args.drift is False or args.model not in ("auto", *MODELS_OF["drift"]):
            raise UsageError("--at needs a model with drift.")
        args.drift = True
    if args.kappa != "threshold":
        settings = [f"kappa_{name}" for name in THRESHOLD_SETTINGS]
        _refuse(args, settings, "needs --kappa threshold")


def _check_reading(args: Namespace) -> None:
    if args.no_sign and (args.sign is not None or args.signs):
        raise UsageError("--no-sign reads no signs, so it cannot go with --sign or --signs.")
    if args.file == "-" == args.nodes:
        raise UsageError("FILE and --nodes cannot both be standard input.")
    if args.command == "change" and args.after is None:
        _check_two_files(args)
    if args.command == "change":
        has_waves = args.after is not None and not args.drift
    else:
        has_waves = args.wave is not None
    has_window = args.start is not None or args.end is not None
    args.cuts_by_time = has_waves or has_window
    if args.no_time and (args.cuts_by_time or args.time is not None):
        raise UsageError("--no-time reads no times, so nothing can be chosen by time.")
    if not has_waves:
        _refuse(args, ["freq"], "needs --wave")
    if not args.cuts_by_time:
        _refuse(args, ["present"], "needs --wave, --from or --until")


def _check_two_files(args: Namespace) -> None:
    if args.before != "-" and not os.path.exists(os.path.expanduser(args.before)):
        raise UsageError(f"there is no file {args.before!r}. Give two waves, or a second file.")
    if args.file == args.before:
        raise UsageError("the two files are the same.")
    if args.drift:
        raise UsageError("--drift needs all ratings in one file, with their times.")


def _refuse(args: Namespace, names: list[str], reason: str) -> None:
    for name in names:
        if getattr(args, name) is not None:
            raise UsageError(f"--{name.replace('_', '-')} {reason}.")
