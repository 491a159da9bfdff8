import io

import numpy as np
import pytest
from joblib import parallel_config
from tqdm import tqdm

import sbstats as sb
from sbstats import _running
from sbstats._running import progress, replicate, tick


@pytest.fixture
def listen(monkeypatch):
    """Put a stream in the place of standard error, on which bars show after these seconds."""

    def start(seconds):
        stream = io.StringIO()
        monkeypatch.setattr("sys.stderr", stream)
        monkeypatch.setattr(_running, "LOG_SECONDS", (seconds, 0))
        monkeypatch.setattr(_running, "tqdm", lambda **options: tqdm(**options, disable=False))
        return stream

    return start


def test_short_work_is_silent(listen):
    stream = listen(600)
    with progress("quick"):
        tick()
    assert not stream.getvalue()


def test_a_long_fit_counts_its_iterations(listen):
    model = sb.SignedBetaModel(sb.datasets.paper_design(20, rng=0).network)
    stream = listen(1e-9)
    model.fit()
    assert "fitting the model: 2 steps" in stream.getvalue()


def test_the_steps_of_replications_are_not_reported_one_by_one(listen):
    def task(_):
        with progress("inner"):
            tick()

    stream = listen(1e-9)
    list(replicate(task, [0, 1], n_jobs=None, label="outer"))
    assert "outer:  50%" in stream.getvalue() and "inner" not in stream.getvalue()


def test_the_multiprocessing_backend_gives_the_same_replications():
    fit = sb.SignedBetaModel(sb.datasets.paper_design(20, rng=0).network).fit()
    with parallel_config(backend="multiprocessing"):
        found = fit.bootstrap(4, rng=0, n_jobs=2)[2]
    np.testing.assert_array_equal(found, fit.bootstrap(4, rng=0)[2])
