import io
import threading
import time

import numpy as np
import pytest
from joblib import parallel_config

import sbstats as sb
from sbstats import _running
from sbstats._running import progress, replicate


class Stream(io.StringIO):
    def __init__(self, is_terminal):
        super().__init__()
        self.isatty = lambda: is_terminal

    def wait_for(self, text):
        deadline = time.monotonic() + 60
        while text not in self.getvalue():
            assert time.monotonic() < deadline, self.getvalue()
            time.sleep(0.005)


@pytest.fixture
def listen(monkeypatch):
    """Put a stream in the place of standard error, to which lines go after these seconds."""

    def start(*seconds, is_terminal=False):
        stream = Stream(is_terminal)
        monkeypatch.delenv("TQDM_DISABLE")
        monkeypatch.setattr("sys.stderr", stream)
        monkeypatch.setattr(_running, "LINES_AT", seconds)
        return stream

    return start


def test_short_work_is_silent_and_leaves_no_thread(listen):
    stream, threads = listen(600), set(threading.enumerate())
    with pytest.raises(KeyError), progress("quick"):
        raise KeyError
    assert not stream.getvalue() and set(threading.enumerate()) <= threads


def test_a_pipe_gets_plain_lines_that_name_the_innermost_step(listen):
    stream = listen(0.05)
    with progress("check"), progress("simulating", total=10) as task:
        task.update(4)
        stream.wait_for("sbstats: check: simulating, 4 of 10 done")
    assert "\r" not in stream.getvalue() and stream.getvalue().endswith("s so far)\n")


def test_the_steps_of_replications_are_not_reported_one_by_one(listen):
    stream = listen(0.01)

    def task(_):
        with progress("inner"):
            stream.truncate(0)
            stream.wait_for("outer")

    list(replicate(task, [0], n_jobs=None, label="outer"))
    assert "inner" not in stream.getvalue()


def test_a_terminal_gets_a_bar_that_is_wiped(listen):
    stream = listen(600, is_terminal=True)
    with progress("fitting", total=4) as task:
        task.update()
        stream.wait_for("25%")
    assert "\n" not in stream.getvalue() and stream.getvalue().split("\r")[-2].isspace()


def test_the_multiprocessing_backend_gives_the_same_replications():
    fit = sb.SignedBetaModel(sb.datasets.paper_design(20, rng=0).network).fit()
    with parallel_config(backend="multiprocessing"):
        found = fit.bootstrap(4, rng=0, n_jobs=2)[2]
    np.testing.assert_array_equal(found, fit.bootstrap(4, rng=0)[2])
