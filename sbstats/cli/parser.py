"""The commands and their flags. Nothing here imports NumPy, pandas or statsmodels."""

from argparse import ArgumentParser, Namespace
from typing import NoReturn

from sbstats import __version__
from sbstats.cli import flag_values as values
from sbstats.cli import flags
from sbstats.cli.messages import UsageError

# The flags that only some models take.
_MODELS_OF = {
    "kappa": ("beta",),
    **{f"kappa_{name}": ("beta",) for name in flags.THRESHOLD_SETTINGS},
    "reference": ("beta", "hurdle"),
    "cov_type": ("beta", "hurdle"),
    "edge_formula": ("hurdle",),
    "prior_sd": ("hurdle", "ordinal"),
    "levels": ("ordinal",),
    "unrated": ("ordinal",),
}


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
        args.command = argv[0]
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
    if getattr(args, "which", "status") != "status":
        if args.model == "beta":
            raise UsageError(f"--which {args.which} needs --model hurdle or ordinal.")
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
        ("check", "FILE ", "find out which model fits", _check),
        ("describe", "FILE ", "show what was read and what was dropped", _describe),
        ("simulate", "", "draw a network, and write its edge list", _simulate),
    ):
        command = commands.add_parser(
            name,
            help=purpose,
            description=f"{purpose.capitalize()}.",
            usage=f"sbstats {name} {operands}[options]",
            allow_abbrev=False,
        )
        if operands:
            command.add_argument("file", metavar="FILE", help="the network; - is standard input")
        add_flags(command)
        if operands:
            flags.add_study(command, one_wave=name != "change")
            flags.add_reading(command)
    return parser, dict(commands.choices)


def _rank(parser: ArgumentParser) -> None:
    add = parser.add_argument
    flags.add_inference(parser, top=10)
    text = "show the K lowest nodes; with --top, both ends"
    add("--bottom", type=values.whole(1), metavar="K", help=text)
    add("--among", metavar="NODES", help=f"rank only these: {flags.NODE_LIST}")
    text = "rank only nodes with at least N edges in that role"
    add("--min-edges", type=values.whole(0), metavar="N", help=text)
    text = "with priors, rank by the chance of a positive sign or the mean rating (status)"
    add("--which", choices=("status", "sign", "mean"), default="status", help=text)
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
    flags.add_output(parser, "the estimates with their intervals, or the --rank-intervals,")
    flags.add_model(parser)


def _compare(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("node", metavar="NODE", help="the focal node")
    add("others", metavar="OTHERS", nargs="*", default=[], help="by default all other nodes")
    flags.add_inference(parser, top=20)
    flags.add_testing(parser, "NODE is above the others")
    text = "the paper's Wald test (wald), or the likelihood ratio, which suits small groups"
    add("--test", choices=("wald", "lr"), default="wald", help=text)
    flags.add_output(parser, "the comparison")
    flags.add_model(parser)


def _change(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("before", metavar="BEFORE", help="a wave; among dates a year, month or day, such as 2013")
    add("after", metavar="AFTER", help="another wave")
    flags.add_inference(parser, top=20, rows="clearest changes")
    flags.add_testing(parser, "a node rose")
    text = "test only nodes with at least N edges in the two waves together"
    add("--min-edges", type=values.whole(0), metavar="N", help=text)
    flags.add_output(parser, "the statuses after against those before")
    flags.add_model(parser)


def _check(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("--alpha", type=values.level, default=0.05, help="the level of each model's check (0.05)")
    add("--seed", type=values.whole(0), default=0, help="for simulations and folds (0)")
    add("--jobs", type=values.jobs, metavar="N", help="workers (1); -1 is one for each core")
    flags.add_output(parser, "the signed beta-model's goodness of fit")


def _describe(parser: ArgumentParser) -> None:
    flags.add_output(parser)


def _simulate(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("--n-nodes", type=values.whole(3), default=200, metavar="N", help="how many nodes (200)")
    add(
        "--mean-degree",
        type=values.number,
        metavar="D",
        help="draw a sparse network with D edges per node, instead of the paper's dense design",
    )
    add(
        "--kappa",
        type=values.rate,
        help="the paper's high kappa (0.1); with --mean-degree, every node's (D / N / 10)",
    )
    add("--seed", type=values.whole(0), help="by default a new one, which is reported")
    add("--output", metavar="FILE", help="write here (.csv, .tsv, .csv.gz), not to standard output")


def _check_model(args: Namespace) -> None:
    unused = [name for name, models in _MODELS_OF.items() if args.model not in models]
    _refuse(args, unused, f"does not apply to --model {args.model}")
    if args.model != "hurdle" and args.status in ("activity", "popularity"):
        raise UsageError(f"--status {args.status} needs --model hurdle.")
    if args.kappa != "threshold":
        settings = [f"kappa_{name}" for name in flags.THRESHOLD_SETTINGS]
        _refuse(args, settings, "needs --kappa threshold")


def _check_reading(args: Namespace) -> None:
    if args.no_sign and (args.sign is not None or args.signs):
        raise UsageError("--no-sign reads no signs, so it cannot go with --sign or --signs.")
    if args.file == "-" == args.nodes:
        raise UsageError("FILE and --nodes cannot both be standard input.")
    has_waves = args.command == "change" or args.wave is not None
    has_window = args.start is not None or args.end is not None
    args.cuts_by_time = has_waves or has_window
    if args.no_time and (args.cuts_by_time or args.time is not None):
        raise UsageError("--no-time reads no times, so nothing can be chosen by time.")
    if not has_waves:
        _refuse(args, ["freq"], "needs --wave")
    if not args.cuts_by_time:
        _refuse(args, ["present"], "needs --wave, --from or --until")


def _refuse(args: Namespace, names: list[str], reason: str) -> None:
    for name in names:
        if getattr(args, name) is not None:
            raise UsageError(f"--{name.replace('_', '-')} {reason}.")
