"""Time `read_network` against `pandas.read_csv` on Epinions.

Run with SBSTATS_DATA set to a folder that holds soc-sign-epinions.txt.gz.
"""

import csv
import gzip
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import pandas as pd

from sbstats.io.read import read_network

FILE = "soc-sign-epinions.txt.gz"
REPEATS = 5


def fastest(*jobs: Callable[[], object]) -> list[float]:
    """The best time of each job. They take turns, so that a busy machine slows all alike."""
    best = [float("inf")] * len(jobs)
    for _ in range(REPEATS):
        for position, job in enumerate(jobs):
            start = time.process_time()
            job()
            best[position] = min(best[position], time.process_time() - start)
    return best


def peak(path: Path) -> int:
    """The KiB by which reading a file raises the peak memory of a new process, on Linux."""
    code = (
        "import io, re, sys; from sbstats import read_network; "
        "read_network(io.BytesIO(b'from,to\\na,b')); "
        "peak = lambda: int(re.search(r'VmHWM:\\s*(\\d+)', open('/proc/self/status').read())[1]); "
        "before = peak(); read_network(sys.argv[1]); print(peak() - before)"
    )
    return int(subprocess.check_output([sys.executable, "-c", code, path]))


def main() -> None:
    published = Path(os.environ.get("SBSTATS_DATA", ".")) / FILE
    if not published.is_file():
        sys.exit(f"Set SBSTATS_DATA to a folder that holds {FILE}.")
    snap = {"sep": "\t", "comment": "#", "header": None}
    with tempfile.TemporaryDirectory() as folder:
        unpacked, named = Path(folder, "epinions.txt"), Path(folder, "named.csv")
        unpacked.write_bytes(gzip.decompress(published.read_bytes()))
        edges = pd.read_csv(published, names=["source", "target", "sign"], **snap)
        for end in ("source", "target"):
            edges[end] = "user" + edges[end].astype(str)
        edges.to_csv(named, index=False)
        quoted = Path(folder, "quoted.csv")
        edges.to_csv(quoted, index=False, quoting=csv.QUOTE_NONNUMERIC)
        cases = [
            ("as published (gzip)", published, snap),
            ("unpacked", unpacked, snap),
            ("CSV with text labels", named, {}),
            ("the same, in quotes", quoted, {}),
        ]
        print(f"| Epinions, {len(edges):,} rows | `pandas.read_csv` | `read_network` | ratio |")
        print("|---|--:|--:|--:|")
        for name, path, options in cases:
            base, ours = fastest(partial(pd.read_csv, path, **options), partial(read_network, path))
            print(f"| {name} | {base:.2f} s | {ours:.2f} s | {ours / base:.1f} |")
        print("\n| rows with text labels | time | memory |\n|--:|--:|--:|")
        small = Path(folder, "tenth.csv")
        edges[: len(edges) // 10].to_csv(small, index=False)
        times = fastest(partial(read_network, small), partial(read_network, named))
        peaks = [peak(path) for path in (small, named)]
        for count, seconds, size in zip((len(edges) // 10, len(edges)), times, peaks, strict=True):
            print(f"| {count:,} | {seconds:.3f} s | {size / 1024:.0f} MiB |")
        print(f"| ratio | {times[1] / times[0]:.1f} | {peaks[1] / peaks[0]:.1f} |")
    print(f"\nProcessor time, the best of {REPEATS}.")


if __name__ == "__main__":
    main()
