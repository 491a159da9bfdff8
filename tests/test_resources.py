import threading
import tracemalloc

import threadpoolctl

import sbstats as sb
from sbstats._running import replicate
from tests import examples


def test_the_limit_on_threads_ends_with_the_last_of_two_overlapping_tasks():
    both_began, first_ended = threading.Barrier(2, timeout=30), threading.Event()
    first_began = threading.Event()

    def first(_):
        first_began.set()
        both_began.wait()

    def second(_):
        during = threads()
        both_began.wait()
        assert first_ended.wait(30)
        return during

    def threads():
        return {
            pool["num_threads"]
            for pool in threadpoolctl.threadpool_info()
            if pool["user_api"] == "blas"
        }

    def run_first():
        list(replicate(first, [0], n_jobs=None, label=""))
        first_ended.set()

    with threadpoolctl.threadpool_limits(2):
        thread = threading.Thread(target=run_first)
        thread.start()
        assert first_began.wait(30)
        assert list(replicate(second, [0], n_jobs=None, label="")) == [{1}]
        thread.join()
        assert threads() == {2}


def test_draws_take_little_more_memory_than_their_result():
    results = sb.SignedBetaModel(examples.sparse(10_000, seed=0, level=-8)).fit()
    tracemalloc.start()
    try:
        size = results.draws(size=2500).to_numpy().nbytes
        assert tracemalloc.get_traced_memory()[1] < 1.5 * size
    finally:
        tracemalloc.stop()
