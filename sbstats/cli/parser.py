"""The commands and their flags. Nothing here imports NumPy, pandas or statsmodels."""

from argparse import ArgumentParser, Namespace
from typing import NoReturn

from sbstats import __version__
from sbstats.cli import flags, values
from sbstats.cli.messages import UsageError

_ADJUSTMENTS = (
    *("stepup", "stepup_strict", "none", "fdr_by", "fdr_bh", "holm", "holm-sidak"),
    *("bonferroni", "sidak", "simes-hochberg", "hommel"),
)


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
    if "sign" in args and args.no_sign and (args.sign is not None or args.signs):
        raise UsageError("--no-sign reads no signs, so it cannot go with --sign or --signs.")
    return args


def build() -> tuple[ArgumentParser, dict[str, ArgumentParser]]:
    """The parser of ``sbstats``, and that of each command."""
    parser = _Parser(
        prog="sbstats",
        description="Rank the nodes of a directed signed network, and say how sure the ranking is.",
        epilog="Try: sbstats simulate --seed 0 | sbstats rank -",
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"sbstats {__version__}")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND", prog="sbstats")
    for name, operands, purpose, add_flags in (
        ("rank", "FILE ", "fit a model and rank the nodes", _rank),
        ("compare", "FILE NODE [OTHERS ...] ", "test one node against others", _compare),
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
            flags.add_reading(command)
    return parser, dict(commands.choices)


def _rank(parser: ArgumentParser) -> None:
    flags.add_inference(parser, top=10)
    parser.add_argument(
        "--rank-intervals",
        nargs="?",
        const="simultaneous",
        choices=("simultaneous", "marginal"),
        help="add intervals for the ranks, which hold together (the default) or one at a time",
    )
    parser.add_argument("--seed", type=values.whole(0), default=0, help="for rank intervals (0)")
    flags.add_output(parser, "the highest nodes, or their --rank-intervals,")
    flags.add_model(parser)


def _compare(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("node", metavar="NODE", help="the focal node")
    add("others", metavar="OTHERS", nargs="*", default=[], help="by default all other nodes")
    flags.add_inference(parser, top=20)
    add(
        "--adjust",
        choices=_ADJUSTMENTS,
        default="stepup",
        metavar="METHOD",
        help="the adjustment for many tests (stepup): %(choices)s",
    )
    add(
        "--alternative",
        choices=("two-sided", "larger", "smaller"),
        default="two-sided",
        help="larger looks for evidence that NODE is above the others (two-sided)",
    )
    flags.add_output(parser, "the comparison")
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
    settings = [f"kappa_{name}" for name in flags.THRESHOLD_SETTINGS]
    if args.model == "hurdle":
        _refuse(args, ["kappa", "formula", *settings], "does not apply to --model hurdle")
    elif args.status in ("activity", "popularity"):
        raise UsageError(f"--status {args.status} needs --model hurdle.")
    if args.kappa != "threshold":
        _refuse(args, settings, "needs --kappa threshold")
    if args.file == "-" == args.nodes:
        raise UsageError("FILE and --nodes cannot both be standard input.")


def _refuse(args: Namespace, names: list[str], reason: str) -> None:
    for name in names:
        if getattr(args, name) is not None:
            raise UsageError(f"--{name.replace('_', '-')} {reason}.")
