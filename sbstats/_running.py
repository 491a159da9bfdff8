"""Long work: progress reports, and replications whose numbers do not depend on the workers."""

import sys
import threading
import zlib
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from numbers import Integral
from typing import Any, TypeVar

import numpy as np
from joblib import Parallel, delayed
from joblib.parallel import get_active_backend
from threadpoolctl import ThreadpoolController
from tqdm import tqdm

from sbstats._options import Seed, generator
from sbstats.errors import OptionError, show

# --------------------------------------------------------------------------------------------------
# Saying on standard error that long work is under way.

#: The seconds before the first report and between reports: on a terminal, and anywhere else.
TERMINAL_SECONDS, LOG_SECONDS = (0.5, 0.2), (3.0, 10.0)
#: The bar of the innermost piece of work.
_bar: ContextVar[tqdm | None] = ContextVar("bar", default=None)
_SILENT = tqdm(disable=True)


@contextmanager
def progress(label: str, *, total: int | None = None, unit: str = " steps") -> Iterator[tqdm]:
    """A bar that shows once the block has taken a while. Its ``update`` or `tick` counts steps."""
    bar = _SILENT
    if sys.stderr is not None and _bar.get() is not _SILENT:
        delay, pause = TERMINAL_SECONDS if sys.stderr.isatty() else LOG_SECONDS
        shown = {"delay": delay, "mininterval": pause, "miniters": 1, "leave": False, "position": 0}
        bar = tqdm(desc=label, total=total, unit=unit, **shown)
    with bar, _reporting_to(bar):
        yield bar


def tick() -> None:
    """Count an iteration of the work that is under way, if any is reported."""
    if (bar := _bar.get()) is not None:
        bar.update()


@contextmanager
def _reporting_to(bar: tqdm) -> Iterator[None]:
    token = _bar.set(bar)
    try:
        yield
    finally:
        _bar.reset(token)


# --------------------------------------------------------------------------------------------------
# Replications in parallel, with progress, whose numbers do not depend on the workers.

T = TypeVar("T")
Input = TypeVar("Input")

_lock, _limits = threading.Lock(), list[Any]()


def seeds(rng: Seed, count: int) -> list[np.random.SeedSequence]:
    """One independent seed for each replication."""
    return np.random.SeedSequence(entropy_of(rng)).spawn(count)


def entropy_of(rng: Seed) -> list[int]:
    """What the seeds of all replications are made from."""
    return generator(rng).integers(2**32, size=4).tolist()


def generator_for(entropy: list[int], design: str, number: int) -> np.random.Generator:
    """That of one replication of a design, whatever other designs a study has."""
    return np.random.default_rng([*entropy, zlib.crc32(design.encode()), number])


def replicate(
    task: Callable[[Input], T], inputs: Sequence[Input], *, n_jobs: int | None, label: str
) -> Iterator[T]:
    """Yield ``task(input)`` for each input, in order, from joblib's current backend."""
    if n_jobs is not None and (not isinstance(n_jobs, Integral) or n_jobs == 0):
        raise OptionError(
            f"n_jobs must be a number of workers, or -1 for all cores, not {show(n_jobs)}."
        )
    calls = (delayed(_on_one_thread)(task, each) for each in inputs)
    # The multiprocessing backend can only give all its results at once.
    return_as = "generator" if get_active_backend()[0].supports_return_generator else "list"
    with progress(label, total=len(inputs)) as bar:
        for result in Parallel(n_jobs=n_jobs, return_as=return_as)(calls):
            bar.update()
            yield result


@cache
def _threads() -> ThreadpoolController:
    return ThreadpoolController()


@contextmanager
def one_thread() -> Iterator[None]:
    """Keep BLAS to one thread.

    On several it adds in another order, so the last bits would depend on the number of workers;
    and the solvers' short vector operations only get slower, much slower on a busy machine.

    Some libraries have one limit for the whole process. Where fits overlap in threads, a later one
    then finds an earlier one's limit, and would leave it behind. So the last to end restores what
    the first found.
    """
    with _lock:
        limit = _threads().limit(limits=1)
        _limits.append(_limits[0] if _limits else limit)
    try:
        yield
    finally:
        with _lock:
            first = _limits.pop()
            (limit if _limits else first).restore_original_limits()


def _on_one_thread(task: Callable[[Input], T], argument: Input) -> T:
    with one_thread(), _reporting_to(_SILENT):
        return task(argument)
