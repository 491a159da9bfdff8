import os
import subprocess
from pathlib import Path

import pytest

from sbstats.datasets.remote import FILES


@pytest.fixture
def require_data(real_file):
    """Skip unless every published network that some code may load is at hand."""

    def require(code):
        if "datasets.load" in code:
            for name in [name for name in FILES if name in code] or FILES:
                real_file(FILES[name][0])

    return require


@pytest.fixture
def run(tmp_path, monkeypatch):
    """Run a program on this checkout's package in an empty folder, and require that it succeeds."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PYTHONPATH", str(Path(__file__).parents[2]), prepend=os.pathsep)
    monkeypatch.setenv("PYTHONUTF8", "1")
    monkeypatch.setenv("MPLBACKEND", "Agg")
    # While this names a folder, datasets.load does not download.
    monkeypatch.setenv("SBSTATS_DATA", os.environ.get("SBSTATS_DATA") or str(tmp_path))

    def program(*arguments):
        done = subprocess.run(
            arguments, stdin=subprocess.DEVNULL, capture_output=True, encoding="utf-8", timeout=600
        )
        assert done.returncode == 0, f"{arguments}\n{done.stderr}"
        return done

    return program
