import gc
import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from sbstats.network.time.occasions import constant_by_default

os.environ.setdefault("MPLBACKEND", "Agg")
os.environ.setdefault("TQDM_DISABLE", "1")

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=60,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


def pytest_collection_finish():
    """Otherwise garbage is collected very often, and by a walk through all imports and tests."""
    gc.freeze()
    gc.set_threshold(50_000)


@pytest.fixture(scope="module")
def constant():
    """For tests of other things than drift, whose rows happen to have times."""
    with constant_by_default():
        yield


@pytest.fixture(scope="session")
def real_file():
    """The path of a real data file. The test is skipped where the file is absent."""

    def find(name):
        folder = os.environ.get("SBSTATS_DATA")
        if not folder or not (Path(folder) / name).is_file():
            pytest.skip(f"needs {name} in the folder named by SBSTATS_DATA; tests never download")
        return Path(folder) / name

    return find
