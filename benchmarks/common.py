"""What the benchmark scripts share."""

import json
import os
import resource
import subprocess
import sys
import time
from collections.abc import Callable, Iterable, Sequence
from typing import Any


def table(header: Sequence[str], rows: Iterable[Sequence[Any]], labels: int = 1) -> None:
    """Print a Markdown table whose first `labels` columns are text."""
    rule = ["---"] * labels + ["--:"] * (len(header) - labels)
    for row in (header, rule, *rows):
        print("| " + " | ".join(map(str, row)) + " |")
    print(flush=True)


def timed(call: Callable[[], Any], repeats: int = 1) -> tuple[float, Any]:
    """The shortest time of some calls, and the last result."""
    times = []
    for _ in range(repeats):
        result = None
        start = time.perf_counter()
        result = call()
        times.append(time.perf_counter() - start)
    return min(times), result


def peak_mb() -> float:
    """The most memory that this process has held, the interpreter and its imports included."""
    try:
        # Unlike getrusage, this does not inherit the peak of the parent process.
        with open("/proc/self/status") as status:
            return next(int(line.split()[1]) for line in status if "VmHWM" in line) / 1000
    except OSError:
        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6


def isolated(script: str, *arguments: Any, python: str = sys.executable) -> Any:
    """Run a script in a process of its own, and read the JSON on its last line."""
    command = [python, script, *map(str, arguments)]
    output = subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True, env=os.environ)
    return json.loads(output.stdout.splitlines()[-1])
