"""``sbstats simulate``."""

import secrets
from argparse import Namespace

import numpy as np
from scipy.optimize import brentq
from scipy.special import expit

import sbstats as sb
from sbstats.cli.messages import UsageError, say

# More could not be read back.
_MAX_NODES = 20_000_000
_STATUS_SD = 0.5
_NEGATIVE_SHARE = 0.1


def run_simulate(args: Namespace) -> None:
    """Draw a network, and write its edge list."""
    n = args.n_nodes
    if n > _MAX_NODES:
        raise UsageError(f"--n-nodes is limited to {_MAX_NODES:,}.")
    seed = secrets.randbits(32) if args.seed is None else args.seed
    try:
        if args.mean_degree is not None:
            network = _sparse(n, args.mean_degree, args.kappa, np.random.default_rng(seed))
        else:
            kappa = {} if args.kappa is None else {"kappa01": args.kappa}
            network = sb.datasets.paper_design(n, rng=seed, **kappa).network
    except sb.LimitError:
        raise UsageError(
            "That network would have too many edges. Give fewer --n-nodes, or a low --mean-degree."
        ) from None
    if args.seed is None:
        say(f"note: To draw this network again, give --seed {seed}.")
    sb.write_network(network, args.output or "-")


def _sparse(
    n: int, mean_degree: float, kappa: float | None, rng: np.random.Generator
) -> sb.SignedNetwork:
    """Normal statuses, shifted until a node is expected to send `mean_degree` edges."""
    density = mean_degree / (n - 1)
    if not 1e-12 < density < 1 - 1e-12:
        raise UsageError(f"--mean-degree must lie above 0 and below {n - 1:,}, for {n:,} nodes.")
    rate = _NEGATIVE_SHARE * mean_degree / n if kappa is None else kappa
    if rate >= density:
        raise UsageError(
            f"--kappa {rate:g} alone gives about {rate * (n - 1):,.3g} negative edges per node. "
            "Lower it, or raise --mean-degree."
        )
    statuses = rng.normal(0, _STATUS_SD, (2, n))
    # A grid of quantiles stands for all n² pairs.
    linear = np.add.outer(*np.quantile(statuses, (np.arange(500) + 0.5) / 500, axis=1).T)

    def excess(shift: float) -> float:
        p = expit(linear + shift)
        return float(np.mean(p + rate * (1 - p) * (1 - 2 * p))) - density

    return sb.simulate(statuses[0] + brentq(excess, -80, 80), statuses[1], rate, rng=rng)
