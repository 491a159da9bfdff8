"""Saying that long work is under way: a bar on a terminal, and a few plain lines anywhere else.

A thread does the talking, so work that cannot count its steps is reported too.
"""

import os
import shutil
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass, field
from itertools import chain, count

from tqdm import tqdm

#: The seconds after which a line goes to a pipe, a log or a notebook. The last then repeats.
LINES_AT = (3.0, 10.0, 30.0, 60.0, 120.0, 300.0, 600.0)
_BAR_FROM, _BAR_EVERY = 0.5, 0.2


@dataclass(eq=False)
class Task:
    """A piece of work, and how far it has come."""

    label: str
    total: int | None
    unit: str
    unit_scale: bool
    done: float = 0
    start: float = field(default_factory=time.monotonic)

    def update(self, steps: float = 1) -> None:
        """Count finished steps."""
        self.done += steps


#: The tasks under way, from the outermost in.
_tasks: ContextVar[list[Task] | None] = ContextVar("tasks", default=None)


@contextmanager
def progress(
    label: str, *, total: int | None = None, unit: str = "", unit_scale: bool = False
) -> Iterator[Task]:
    """Report the block on standard error, if it takes a while. Blocks may be nested."""
    task, outer = Task(label, total, unit, unit_scale), _tasks.get()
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
            unit_scale=task.unit_scale,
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
