"""Our own parallel work, inside a caller's."""

import os
from contextlib import ExitStack

import joblib
import pytest
import scipy.linalg  # noqa: F401
from threadpoolctl import threadpool_info, threadpool_limits

from robvario._runtime import processes
from robvario._runtime.parallel import Resources, one_lapack_thread

pytestmark = pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")


def process_ids():
    return set(processes.in_processes(lambda _: os.getpid(), range(4), Resources.of(2), "Work"))


@pytest.fixture
def _always_a_pool(monkeypatch):
    monkeypatch.setattr(processes, "_MIN_SECONDS_FOR_POOL", 0)


@pytest.mark.slow
@pytest.mark.usefixtures("_always_a_pool")
def test_the_callers_joblib_backend_does_not_matter():
    with joblib.parallel_config(backend="multiprocessing"):
        assert len(process_ids()) > 1


@pytest.mark.usefixtures("_always_a_pool")
def test_a_worker_of_a_pool_does_the_work_itself(monkeypatch):
    monkeypatch.setattr(processes.multiprocessing.current_process(), "daemon", True)
    assert process_ids() == {os.getpid()}


def test_calls_that_overlap_as_on_threads_give_lapack_its_threads_back():
    def blas_threads():
        return {each["num_threads"] for each in threadpool_info() if each["user_api"] == "blas"}

    with threadpool_limits(2), ExitStack() as first, ExitStack() as second:
        first.enter_context(one_lapack_thread())
        second.enter_context(one_lapack_thread())
        first.close()
        assert 1 in blas_threads()
        second.close()
        assert blas_threads() == {2}
