"""Long work: progress reports, and replications whose numbers do not depend on the workers."""

import os
import shutil
import sys
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass, field
from functools import cache
from itertools import chain, count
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
# Saying that long work is under way: a bar on a terminal, and a few plain lines anywhere else.
#
# A thread does the talking, so work that cannot count its steps is reported too.

#: The seconds after which a line goes to a pipe, a log or a notebook. The last then repeats.
LINES_AT = (3.0, 10.0, 30.0, 60.0, 120.0, 300.0, 600.0)
_BAR_FROM, _BAR_EVERY = 0.5, 0.2


@dataclass(eq=False)
class Task:
    """A piece of work, and how far it has come."""

    label: str
    total: int | None
    unit: str
    done: float = 0
    start: float = field(default_factory=time.monotonic)

    def update(self, steps: float = 1) -> None:
        """Count finished steps."""
        self.done += steps


#: The tasks under way, from the outermost in.
_tasks: ContextVar[list[Task] | None] = ContextVar("tasks", default=None)


@contextmanager
def progress(label: str, *, total: int | None = None, unit: str = "") -> Iterator[Task]:
    """Report the block on standard error, if it takes a while. Blocks may be nested."""
    task, outer = Task(label, total, unit), _tasks.get()
    if outer is not None:
        outer.append(task)
        try:
            yield task
        finally:
            outer.remove(task)
        return
    tasks, finished = [task], threading.Event()
    reporter = threading.Thread(target=_report, args=(tasks, finished), daemon=True)
    _tasks.set(tasks)
    reporter.start()
    try:
        yield task
    finally:
        _tasks.set(None)
        finished.set()
        reporter.join()


@contextmanager
def unreported() -> Iterator[None]:
    """Report nothing from within the block, which is one step of a task that is reported."""
    token = _tasks.set([])
    try:
        yield
    finally:
        _tasks.reset(token)


def _report(tasks: list[Task], finished: threading.Event) -> None:
    # If nobody is listening, the work goes on.
    with suppress(OSError, ValueError):
        if sys.stderr is not None and not os.environ.get("TQDM_DISABLE"):
            (_draw_bar if sys.stderr.isatty() else _write_lines)(tasks, finished)


def _write_lines(tasks: list[Task], finished: threading.Event) -> None:
    start = tasks[0].start
    for due in chain(LINES_AT, count(2 * LINES_AT[-1], LINES_AT[-1])):
        if finished.wait(start + due - time.monotonic()):
            return
        label, task = _innermost(tasks)
        steps = ""
        if task.total:
            steps = f", {task.done:,.0f} of {task.total:,}{task.unit} done"
        elif task.done:
            steps = f", {task.done:,.0f}{task.unit} done"
        sys.stderr.write(f"sbstats: {label}{steps} ({time.monotonic() - start:,.0f} s so far)\n")
        sys.stderr.flush()


def _draw_bar(tasks: list[Task], finished: threading.Event) -> None:
    if finished.wait(_BAR_FROM):
        return
    width = shutil.get_terminal_size().columns - 1
    while True:
        label, task = _innermost(tasks)
        meter = tqdm.format_meter(
            task.done,
            task.total,
            time.monotonic() - task.start,
            ncols=width,
            prefix=label,
            ascii=True,
            unit=task.unit or "it",
            bar_format=None if task.total or task.done else "{desc} [{elapsed}]",
        )
        sys.stderr.write(f"\r{meter:{width}}\r")
        sys.stderr.flush()
        if finished.wait(_BAR_EVERY):
            break
    sys.stderr.write(f"\r{'':{width}}\r")
    sys.stderr.flush()


def _innermost(tasks: list[Task]) -> tuple[str, Task]:
    """The labels of all the tasks, and the last of them."""
    now = list(tasks)
    return ": ".join(dict.fromkeys(task.label for task in now)), now[-1]


# --------------------------------------------------------------------------------------------------
# Replications in parallel, with progress, whose numbers do not depend on the workers.

T = TypeVar("T")

_lock, _limits = threading.Lock(), list[Any]()


def seeds(rng: Seed, count: int) -> list[np.random.SeedSequence]:
    """One independent seed for each replication."""
    return np.random.SeedSequence(generator(rng).integers(2**32, size=4).tolist()).spawn(count)


def replicate(
    task: Callable[[Any], T], inputs: Sequence[Any], *, n_jobs: int | None, label: str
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


def _on_one_thread(task: Callable[[Any], T], argument: Any) -> T:
    with one_thread(), unreported():
        return task(argument)
