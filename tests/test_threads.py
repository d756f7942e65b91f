import os
import threading

import numpy as np
import pytest
import scipy.sparse as sp

import stgl_dist as stgl
from stgl_dist.parallel import threads
from stgl_dist.parallel.threads import in_threads, shares, thread_count


@pytest.fixture
def four_cores(monkeypatch):
    monkeypatch.delenv("OMP_NUM_THREADS", raising=False)
    monkeypatch.setattr(threads, "cores", lambda: 4)


def test_a_rank_takes_one_core_unless_it_is_told_otherwise(four_cores, monkeypatch):
    assert thread_count() == 4
    monkeypatch.setenv("PMI_SIZE", "1")
    monkeypatch.setenv("PMI_RANK", "0")
    for asked, count in [("", 1), ("many", 1), ("0", 1), ("3", 3), ("2,1", 2), ("64", 4)]:
        monkeypatch.setenv("OMP_NUM_THREADS", asked)
        assert thread_count() == count


@pytest.mark.parametrize("count", [0, 1, 5, 1000])
@pytest.mark.parametrize("length", [0, 1e6, 1e12])
def test_shares_cover_the_range_once(count, length):
    assert [i for part in shares(count, length) for i in range(count)[part]] == list(range(count))


def test_work_runs_side_by_side_and_may_be_nested(four_cores):
    all_there = threading.Barrier(4, timeout=60)

    def work(item):
        all_there.wait()
        return sum(in_threads(lambda other: item * other, range(4)))

    assert in_threads(work, range(4)) == [0, 6, 12, 18]


def test_a_helpers_error_reaches_the_caller(four_cores):
    both_there = threading.Barrier(2, timeout=60)

    def work(_):
        both_there.wait()
        if threading.current_thread() is not threading.main_thread():
            raise MemoryError

    with pytest.raises(MemoryError):
        in_threads(work, range(2))


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_a_forked_child_gets_threads_of_its_own(four_cores):
    def meet():
        barrier = threading.Barrier(2, timeout=60)
        return sorted(in_threads(lambda _: barrier.wait(), range(2)))

    assert meet() == [0, 1]
    if (child := os.fork()) == 0:
        try:
            os._exit(meet() != [0, 1])
        finally:
            os._exit(1)
    assert os.waitpid(child, 0)[1] == 0


@pytest.mark.filterwarnings("ignore::stgl_dist.StglWarning")
@pytest.mark.parametrize("method", ["tracked", "eigen", "supra"])
def test_the_result_is_the_same_on_any_number_of_threads(four_cores, monkeypatch, method):
    monkeypatch.setattr(threads, "_LEAST_SHARE", 100)
    graph = list(stgl.datasets.block_model(400, 6, 3))
    graph = [W + sp.triu(W) * (method != "supra") for W in graph]  # directed, where that may be
    many = stgl.cluster(graph, 3, method=method)
    monkeypatch.setenv("OMP_NUM_THREADS", "1")
    one = stgl.cluster(graph, 3, method=method)
    assert np.array_equal(one.embedding, many.embedding)
    assert np.array_equal(one.labels, many.labels)
