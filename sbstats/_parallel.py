"""Replications in parallel, with progress, whose numbers do not depend on the workers."""

from collections.abc import Callable, Iterator, Sequence
from functools import cache
from numbers import Integral
from typing import Any, TypeVar

import numpy as np
from joblib import Parallel, delayed
from threadpoolctl import ThreadpoolController
from tqdm import tqdm

from sbstats._options import Seed, generator
from sbstats.errors import OptionError, show

T = TypeVar("T")


def seeds(rng: Seed, count: int) -> list[np.random.SeedSequence]:
    """One independent seed for each replication."""
    return np.random.SeedSequence(generator(rng).integers(2**32, size=4).tolist()).spawn(count)


def progress(label: str, **options: Any) -> tqdm:
    """A progress bar that shows only on a terminal, and only for work that takes a while."""
    return tqdm(desc=label, disable=None, leave=False, delay=0.5, **options)


def replicate(
    task: Callable[[Any], T], inputs: Sequence[Any], *, n_jobs: int | None, label: str
) -> Iterator[T]:
    """Yield ``task(input)`` for each input, in order, from joblib's current backend."""
    if n_jobs is not None and (not isinstance(n_jobs, Integral) or n_jobs == 0):
        raise OptionError(
            f"n_jobs must be a number of workers, or -1 for all cores, not {show(n_jobs)}."
        )
    calls = (delayed(_on_one_thread)(task, each) for each in inputs)
    with progress(label, total=len(inputs)) as bar:
        for result in Parallel(n_jobs=n_jobs, return_as="generator")(calls):
            bar.update()
            yield result


@cache
def _threads() -> ThreadpoolController:
    return ThreadpoolController()


def _on_one_thread(task: Callable[[Any], T], argument: Any) -> T:
    # BLAS adds in another order on several threads, and the last bits would then differ.
    with _threads().limit(limits=1):
        return task(argument)
