"""The BLAS is sequential for every Python thread that is inside the solver, and as it was afterwards."""

import threading
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import pytest
from threadpoolctl import ThreadpoolController, threadpool_limits

from pcstrum._runtime import threads
from pcstrum._runtime.threads import sequential_blas


def counts():
    libraries = ThreadpoolController().select(user_api="blas").info()
    return {each["num_threads"] for each in libraries if each.get("threading_layer") != "disabled"}


def on(thread, function, *arguments):
    return thread.submit(function, *arguments).result()


@pytest.fixture
def two_threads():
    with ThreadPoolExecutor(1) as first, ThreadPoolExecutor(1) as second:
        yield first, second


def overlap(first, second, look):
    """What the threads see inside; once the first to enter has left; and once both have."""
    on(first, sequential_blas.__enter__), on(second, sequential_blas.__enter__)
    inside = on(first, look), on(second, look)
    on(first, sequential_blas.__exit__)
    between = on(first, look), on(second, look)
    on(second, sequential_blas.__exit__)
    return inside, between, (on(first, look), on(second, look))


def test_overlapping_calls_under_a_limit_that_another_thread_has_set(two_threads):
    with threadpool_limits(3, "blas"):
        inside, between, after = overlap(*two_threads, counts)
        assert inside == ({1}, {1}) and between[1] == {1} and counts() == {3} and {1} not in after


def test_another_thread_can_still_set_limits(two_threads):
    def limited():
        with threadpool_limits(3, "blas"):
            return counts()

    with sequential_blas:
        pass
    assert on(two_threads[0], limited) == {3}


def threaded_by_openmp():
    own = threading.local()
    library = SimpleNamespace(
        openblas_set_num_threads=None,
        omp_get_max_threads=lambda: getattr(own, "count", 4),
        omp_set_num_threads=lambda count: setattr(own, "count", count),
    )
    blas = SimpleNamespace(internal_api="openblas", threading_layer="openmp", dynlib=library)
    return blas, library.omp_get_max_threads, library.omp_set_num_threads


def like_mkl():
    own, common = threading.local(), SimpleNamespace(count=4)

    def set_own(count):
        former, own.count = getattr(own, "count", 0), count
        return former

    library = SimpleNamespace(
        MKL_Get_Max_Threads=lambda: getattr(own, "count", 0) or common.count,
        MKL_Set_Num_Threads=lambda count: setattr(common, "count", count),
        MKL_Set_Num_Threads_Local=set_own,
    )
    return SimpleNamespace(internal_api="mkl", dynlib=library), library.MKL_Get_Max_Threads, set_own


@pytest.mark.parametrize("make", [threaded_by_openmp, like_mkl])
def test_each_thread_gets_its_own_limit_back(make, two_threads, monkeypatch):
    blas, look, set_own = make()
    monkeypatch.setattr(threads, "_libraries", lambda: [blas])
    monkeypatch.setattr(threads, "_limits", threads._limits.__wrapped__)
    on(two_threads[0], set_own, 7)
    assert overlap(*two_threads, look) == ((1, 1), (7, 1), (7, 4))
