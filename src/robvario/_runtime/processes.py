"""Runs units of work that hold the GIL, such as replicates, in a process for each core."""

import multiprocessing
import time
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import chain, islice
from typing import TypeVar

from threadpoolctl import threadpool_limits

from robvario._runtime.forking import can_fork, in_copies
from robvario._runtime.parallel import Resources
from robvario._runtime.progress import progress_bar

_Unit = TypeVar("_Unit")
_Outcome = TypeVar("_Outcome")

_MIN_SECONDS_FOR_POOL = 4.0
"""Seconds of work below which starting processes would cost more than it saves."""


def in_processes(
    work: Callable[[_Unit], _Outcome], units: Sequence[_Unit], resources: Resources, label: str
) -> list[_Outcome]:
    """`work` on each unit, in order: on the cluster if there is one, and else on this machine.

    On one machine, the number of processes changes no digit of an outcome. `label` names the
    progress bar.
    """
    outcomes: list[_Outcome] = []
    if resources.client is not None:
        resources.run(_single_threaded, work, units, outcomes.append, label, len(units))
        return outcomes
    with progress_bar(resources.progress, label, len(units)) as advance:
        for outcome in _run_locally(work, units, resources.threads):
            outcomes.append(outcome)
            advance(1)
    return outcomes


def _run_locally(
    work: Callable[[_Unit], _Outcome], units: Sequence[_Unit], n_processes: int
) -> Iterator[_Outcome]:
    """Run units in this process, until the time that one takes shows that a pool would pay.

    The first unit thus compiles the kernels here, once, and the pool finds them in the cache.
    """
    if multiprocessing.current_process().daemon:  # A worker of a pool may start no process.
        n_processes = 1
    for n_done, unit in enumerate(units, start=1):
        start = time.perf_counter()
        outcome = _single_threaded(work, unit)
        n_left = len(units) - n_done
        seconds_left = (time.perf_counter() - start) * n_left
        if n_processes > 1 and can_fork():  # The copies must be made before a bar starts a thread.
            later = in_copies(partial(_single_threaded, work), units[n_done:])
            first_few = [outcome, *islice(later, 1)]
            yield from chain(first_few, later)
            return
        yield outcome
        if n_processes > 1 and n_left > 1 and seconds_left > _MIN_SECONDS_FOR_POOL:
            yield from _run_in_pool(work, units[n_done:], n_processes)
            return


def _run_in_pool(
    work: Callable[[_Unit], _Outcome], units: Sequence[_Unit], n_processes: int
) -> Iterator[_Outcome]:
    from joblib import Parallel, delayed

    # Without max_nbytes=None, joblib would send large arrays as read-only memory maps.
    # The backend is named, since the caller may have set one that cannot return a generator.
    pool = Parallel(
        n_processes, backend="loky", return_as="generator", batch_size=1, max_nbytes=None
    )
    yield from pool(delayed(_single_threaded)(work, unit) for unit in units)


def _single_threaded(work: Callable[[_Unit], _Outcome], unit: _Unit) -> _Outcome:
    with threadpool_limits(1):  # LAPACK's rounding depends on its number of threads.
        return work(unit)
