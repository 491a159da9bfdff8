"""The simulation study of the paper's section 5.1: its measures, checkpoints and runs."""

import inspect
import json
import os
import zlib
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from sbstats._facade import inner
from sbstats._files import atomic_write
from sbstats._options import Seed, check_choice, check_count, check_level
from sbstats._running import entropy_of, generator_for, replicate
from sbstats.beta.kappa import KappaLike, ThresholdKappa, per_node
from sbstats.datasets.paper import SimulatedNetwork, paper_design
from sbstats.errors import EstimationError, NetworkError, OptionError, ReadError
from sbstats.fits.fit import Fit
from sbstats.inference.estimates import critical_value
from sbstats.interface.layers import FitOptions
from sbstats.io.source import file_errors
from sbstats.models.base import results_of
from sbstats.models.signed_beta import SignedBetaModel
from sbstats.numerics.pairs import Array
from sbstats.results.network_results import NetworkResults

# --------------------------------------------------------------------------------------------------
# What the paper's section 5.1 measures of each fit to a simulated network.

METRICS = ("max_error", "mse", "coverage", "fdp", "power", "variance")


class _Questions:
    """The truth, and the random pairs and nodes on which every fit to one network is judged."""

    def __init__(self, truth: SimulatedNetwork, alpha: float, rng: np.random.Generator) -> None:
        nodes, n = truth.network.nodes, truth.network.n_nodes
        self._alpha = alpha
        self._out = per_node("out_status", truth.out_status, nodes)
        self._in = per_node("in_status", truth.in_status, nodes)
        self._first = rng.integers(n, size=100)
        self._second = (self._first + rng.integers(1, n, size=100)) % n
        labels = self._in if truth.group is None else pd.Series(truth.group).loc[nodes].to_numpy()
        groups = pd.Series(self._in).groupby(labels)
        top = labels == groups.median().idxmax()
        # The paper's last node has in-status 0 whatever its group, so it is no typical member.
        distance = np.where(top, np.abs(self._in - groups.median().max()), np.inf)
        self._focal = int(rng.choice(np.flatnonzero(distance == distance.min())))
        others = top | (groups.cumcount() < 10).to_numpy()
        self._others: Array = np.flatnonzero(others & (np.arange(n) != self._focal))

    def measure(self, results: NetworkResults) -> dict[str, float | None]:
        fit = inner(results)
        parameters = fit.parameters
        truth = parameters.pin(np.concatenate([self._out, self._in]))
        error = fit.values - truth
        variance = fit.covariance.diagonal()
        gap = np.abs(error[self._first] - error[self._second])
        margin = critical_value(self._alpha) * np.sqrt(
            variance[self._first] + variance[self._second]
        )
        others = parameters.nodes[self._others]
        frame = results.compare(parameters.nodes[self._focal], others, alpha=self._alpha).frame
        reject, null = frame["reject"].to_numpy(), self._in[self._others] == self._in[self._focal]
        return {
            "max_error": float(np.abs(error).max()),
            "mse": float(np.mean(error[parameters.free] ** 2)),
            "coverage": float(np.mean(gap <= margin)),
            "fdp": float((reject & null).sum() / max(reject.sum(), 1)),
            "power": None if null.all() else float(reject[~null].mean()),
            "variance": float(np.mean(results.bse**2)),
        }


def measure_fits(
    truth: SimulatedNetwork, kappas: Mapping[str, KappaLike], alpha: float, rng: np.random.Generator
) -> list[dict[str, object]]:
    """A row of plain data for each fit. One that fails is a row too."""
    questions = _Questions(truth, alpha, rng)
    plan = [(name, kappas[name], method) for name in kappas for method in ("moments", "onestep")]
    models: dict[str, SignedBetaModel] = {}
    rows = []
    for name, kappa, method in [*plan, ("mixture", "mixture", "auto")]:
        row: dict[str, object] = {"kappa": name, "estimator": method, "method": None}
        row |= {"failed": True, "error": None, "converged": False} | dict.fromkeys(METRICS)
        # A model estimates its κ once, so fits with the same setting share one.
        key = kappa if isinstance(kappa, str) else f"custom {name}"
        try:
            if key not in models:
                setting = truth.kappa if key == "known" else kappa
                models[key] = SignedBetaModel(truth.network, kappa=setting)
            results = results_of(models[key], Fit.of(inner(models[key]), FitOptions(method=method)))
        except (EstimationError, NetworkError) as error:
            row["error"] = str(error)
        else:
            row |= {"failed": False, "method": results.method, "converged": results.converged}
            row |= questions.measure(results)
        rows.append(row)
    return rows


# --------------------------------------------------------------------------------------------------
# The file from which a simulation study resumes: a line of settings, then one per replicate.

_MARK = {"sbstats_study": 1}


class Checkpoint:
    """The finished replicates by (design, number), kept on disk too if there is a `path`."""

    def __init__(self, path: str | os.PathLike[str] | None, settings: dict[str, object]) -> None:
        self.records: dict[tuple[str, int], dict[str, Any]] = {}
        self._path = None if path is None else Path(path)
        if self._path is None:
            return
        with file_errors(f"use the checkpoint {path}"):
            if self._path.exists() and self._path.stat().st_size:
                self._resume(self._path, _MARK | settings)
            else:
                with atomic_write(self._path) as file:
                    file.write(_line(_MARK | settings))

    def _resume(self, path: Path, settings: dict[str, object]) -> None:
        data = path.read_bytes()
        whole = data[: data.rfind(b"\n") + 1]
        try:
            stored, *records = map(json.loads, whole.splitlines())
            changed = [name for name in settings if stored[name] != settings[name]]
            self.records = {(record["design"], record["replicate"]): record for record in records}
        except (ValueError, KeyError, TypeError):
            raise ReadError(f"{path} is not a study's checkpoint; choose another name.") from None
        if changed:
            raise OptionError(f"The checkpoint {path} has another {changed[0]}; use a new file.")
        # An interruption may have cut the last line short. That replicate is run again.
        os.truncate(path, len(whole))

    def designs(self) -> set[str]:
        """The designs that have replicates."""
        return {design for design, _ in self.records}

    def add(self, record: dict[str, Any]) -> None:
        """Keep a replicate."""
        self.records[record["design"], record["replicate"]] = record
        if self._path is not None:
            with file_errors(f"write {self._path}"), self._path.open("ab") as file:
                file.write(_line(record))


def _line(record: dict[str, object]) -> bytes:
    return json.dumps(record).encode() + b"\n"


# --------------------------------------------------------------------------------------------------
# The simulation study of the paper's section 5.1, on its design or on the user's.

Design = Callable[..., SimulatedNetwork]

_KEYS = ["design", "kappa", "estimator"]


@dataclass(frozen=True, eq=False, repr=False)
class SimulationStudy:
    """The outcome of `simulation_study`.

    Attributes
    ----------
    runs : DataFrame
        A row per replicate and fit: ``design``, ``replicate``, ``kappa``, ``estimator``, the
        ``method`` that ran, whether it ``failed`` (with the ``error``) or ``converged``, and the
        measures. These are ``max_error`` and ``mse`` of ``params``, which as in the paper include
        the reference's error; the ``coverage`` of 100 random differences of out-statuses; ``fdp``
        and ``power`` of the step-up procedure for a node of the highest in-status; and
        ``variance``, the mean of the squared standard errors. The measures of a failed fit are
        missing, and so is the power if no hypothesis is false.

    Examples
    --------
    >>> import sbstats as sb
    >>> from functools import partial
    >>> study = sb.simulation_study(partial(sb.datasets.paper_design, 60), nrep=2)
    >>> study.table("coverage").empty
    False
    """

    runs: pd.DataFrame

    @property
    def frame(self) -> pd.DataFrame:
        """A row per design and fit: the counts ``nrep``, ``failed`` and ``unconverged``, and each
        measure's mean with its Monte Carlo standard error (``mse_mcse``, ...).

        Means are over the fits that did not fail, the unconverged ones included.
        """
        runs = self.runs.assign(unconverged=~self.runs["failed"] & ~self.runs["converged"])
        groups = runs.groupby(_KEYS, sort=False)
        columns = {"nrep": groups.size()}
        columns |= {name: groups[name].sum() for name in ("failed", "unconverged")}
        for name in METRICS:
            columns |= {name: groups[name].mean(), f"{name}_mcse": groups[name].sem()}
        return pd.DataFrame(columns)

    def table(self, measure: str) -> pd.DataFrame:
        """One of the paper's Tables 1 to 5, as text: ``mean (Monte Carlo error)``.

        `measure` is ``"max_error"``, ``"mse"``, ``"coverage"``, ``"fdp"``, ``"power"`` or
        ``"variance"``. There is a row per design and a column per fit. Failed fits are counted in
        their cell.
        """
        frame = self.frame
        columns = frame[[check_choice("measure", measure, METRICS), f"{measure}_mcse", "failed"]]
        cells = [
            f"{mean:.4f} ({error:.4f})" + (f" [{failed} failed]" if failed else "")
            for mean, error, failed in columns.itertuples(index=False)
        ]
        table = pd.Series(cells, index=frame.index).unstack(["kappa", "estimator"])
        return table.loc[frame.index.unique("design"), frame.index.droplevel("design").unique()]

    def __repr__(self) -> str:
        return self.frame[["nrep", "failed", "unconverged", *METRICS]].round(4).to_string()


def simulation_study(
    designs: Design | Mapping[str, Design] | None = None,
    *,
    n: int | Iterable[int] | None = None,
    kappa01: float | Iterable[float] | None = None,
    kappas: Mapping[str, KappaLike] | None = None,
    nrep: int = 500,
    alpha: float = 0.05,
    rng: Seed = 0,
    n_jobs: int | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
) -> SimulationStudy:
    """Draw networks with a known truth, fit them, and measure errors, coverage, FDP and power.

    Each network gets the initial estimate (``moments``) and the ``onestep`` one for each way of
    setting κ, and the default fit (κ by ``mixture``, estimator ``auto``).

    Parameters
    ----------
    designs : callable or dict of callables, optional
        ``design(rng=generator)`` returns a `sbstats.datasets.SimulatedNetwork`. By default, the
        paper's design for each `n` and `kappa01`.
    n, kappa01 : number or list, optional
        For the paper's design. By default its own: 200, 600 and 1000, and 0.05, 0.1, 0.2 and 0.25.
    kappas : dict, optional
        By name, the ``kappa`` of `SignedBetaModel`, or ``"known"`` for the truth. By default
        ``"known"``, ``ThresholdKappa()`` and ``"mixture"``. With ``{}`` only the default fit runs.
    nrep : int
        Replicates per design.
    alpha : float
        The level of the intervals and of the FDR procedure.
    rng : int or numpy.random.Generator
        The seed. A replicate depends only on it, the design's name and its own number.
    n_jobs : int, optional
        joblib's number of workers. It does not change the result.
    checkpoint : path, optional
        A file to which each replicate is added as it ends. Running again with the same file goes
        on from there, also with more replicates or designs.

    Examples
    --------
    >>> import sbstats as sb
    >>> from functools import partial
    >>> study = sb.simulation_study(partial(sb.datasets.paper_design, 60), nrep=2)
    >>> type(study).__name__
    'SimulationStudy'
    """
    nrep, alpha = check_count("nrep", nrep), check_level(alpha)
    named = _designs(designs, n, kappa01)
    if kappas is None:
        kappas = {"known": "known", "threshold": ThresholdKappa(), "mixture": "mixture"}
    if not isinstance(kappas, Mapping) or not all(isinstance(name, str) for name in kappas):
        raise OptionError("kappas must be a dict, such as {'known': 'known', 'one': 'common'}.")
    entropy = entropy_of(rng)
    settings = {"seed": entropy, "alpha": alpha, "kappas": repr(dict(kappas))}
    store = Checkpoint(checkpoint, settings)
    for name in store.designs() & named.keys():
        number = min(k for design, k in store.records if design == name)
        network = _draw(named[name], entropy, name, number)[0]
        if _fingerprint(network) != store.records[name, number]["network"]:
            raise OptionError(
                f"The checkpoint holds another design named {name!r}; use a new file."
            )
    wanted = [(name, k) for name in named for k in range(nrep)]
    task = partial(_replicate, named, dict(kappas), alpha, entropy)
    missing = [key for key in wanted if key not in store.records]
    for record in replicate(task, missing, n_jobs=n_jobs, label="study"):
        store.add(record)
    rows = [
        {"design": name, "replicate": k, **fit}
        for name, k in wanted
        for fit in store.records[name, k]["fits"]
    ]
    return SimulationStudy(pd.DataFrame(rows).astype(dict.fromkeys(METRICS, float)))


def _designs(designs: Any, n: Any, kappa01: Any) -> dict[str, Design]:
    if designs is None:
        sizes = np.atleast_1d((200, 600, 1000) if n is None else n).tolist()
        rates = np.atleast_1d((0.05, 0.1, 0.2, 0.25) if kappa01 is None else kappa01).tolist()
        designs = {
            f"n={size}, kappa01={rate}": partial(paper_design, size, rate)
            for size in sizes
            for rate in rates
        }
    elif n is not None or kappa01 is not None:
        raise OptionError(
            "n and kappa01 belong to the paper's design; leave them out with your own."
        )
    named = dict(designs) if isinstance(designs, Mapping) else {"design": designs}
    if not named or not all(isinstance(k, str) and callable(v) for k, v in named.items()):
        raise OptionError("designs must be a function of rng, or a dict of such functions by name.")
    return named


def _draw(
    design: Design, entropy: list[int], name: str, number: int
) -> tuple[SimulatedNetwork, np.random.Generator]:
    rng = generator_for(entropy, name, number)
    takes_rng = "rng" in inspect.signature(design).parameters
    truth = design(rng=rng) if takes_rng else design(rng)
    if not isinstance(truth, SimulatedNetwork):
        raise OptionError(f"The design {name!r} must return a sbstats.datasets.SimulatedNetwork.")
    return truth, rng


def _fingerprint(truth: SimulatedNetwork) -> int:
    edges = inner(truth.network).edges
    return zlib.crc32((edges.keys * edges.sign).astype("<i8").tobytes())


def _replicate(
    designs: dict[str, Design],
    kappas: dict[str, KappaLike],
    alpha: float,
    entropy: list[int],
    key: tuple[str, int],
) -> dict[str, object]:
    name, number = key
    truth, rng = _draw(designs[name], entropy, name, number)
    fits = measure_fits(truth, kappas, alpha, rng)
    return {"design": name, "replicate": number, "network": _fingerprint(truth), "fits": fits}
