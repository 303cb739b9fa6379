"""Work that holds the GIL, such as replicates and pictures, in a process for each core.

The processes are joblib's. A new one must import the package and load its kernels, which pays only
on some seconds of work. A forked copy has the imports, the kernels and the data already, so it pays
on a fraction of a second. But a library cannot know what else its process holds, so only the
command line allows forking.
"""

from __future__ import annotations

import multiprocessing
import os
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from functools import partial
from itertools import chain, islice
from typing import TYPE_CHECKING, Any, TypeVar

from robvario._runtime.progress import progress_bar

if TYPE_CHECKING:
    from robvario._runtime.parallel import Resources

_Unit = TypeVar("_Unit")
_Outcome = TypeVar("_Outcome")

_MIN_SECONDS_FOR_POOL = 4.0
"""Seconds of work below which starting processes would cost more than it saves."""

_MOST_COPIES = 8
"""The jobs that fork have about this many units, and each copy takes some memory."""

_IDLE_SECONDS = 5
"""A copy with no work for so long ends itself, as it must if the command was killed."""

_STANDARD_OUTPUT, _STANDARD_ERROR = 1, 2

_n_copies_allowed = ContextVar("n_copies_allowed", default=0)

_inherited: ContextVar[tuple[Callable[[Any], Any], Sequence[Any]]] = ContextVar("inherited")
"""The work and its units, which a copy gets through the fork and not in a pickle."""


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
    from threadpoolctl import threadpool_limits

    with threadpool_limits(1):  # LAPACK's rounding depends on its number of threads.
        return work(unit)


# --------------------------------------------------------------------------------------------------
# Forked copies, for the command line.
# --------------------------------------------------------------------------------------------------


@contextmanager
def forking_allowed() -> Iterator[None]:
    """Within this, `in_copies` may run a copy on each usable core."""
    n_cores = len(os.sched_getaffinity(0)) if sys.platform == "linux" else 1
    token = _n_copies_allowed.set(min(n_cores, _MOST_COPIES))
    try:
        yield
    finally:
        _n_copies_allowed.reset(token)


def limit_copies(n_copies: int) -> None:
    """Lower the number that `forking_allowed` has set, for as long as that holds."""
    _n_copies_allowed.set(min(n_copies, _n_copies_allowed.get()))


def can_fork() -> bool:
    """Whether it is allowed, and safe.

    The system libraries of macOS do not survive a fork, and Windows has none. Another thread could
    hold a lock, which would then stay locked in the copy.
    """
    is_safe = sys.platform == "linux" and threading.active_count() == 1
    return is_safe and _n_copies_allowed.get() > 1


def in_copies(work: Callable[[_Unit], _Outcome], units: Sequence[_Unit]) -> Iterator[_Outcome]:
    """`work` on each unit, in order: in copies of this process if it `can_fork`, and else here.

    Only the outcomes and the errors are pickled, so the work may be any function. An error or
    Ctrl-C ends the copies at once.
    """
    if len(units) < 2 or not can_fork():
        yield from map(work, units)
        return
    from joblib.externals.loky import BrokenProcessPool, ProcessPoolExecutor

    token = _inherited.set((work, units))
    pool = ProcessPoolExecutor(
        min(_n_copies_allowed.get(), len(units)),
        context=multiprocessing.get_context("fork"),
        initializer=_become_a_copy,
        timeout=_IDLE_SECONDS,
    )
    is_finished = False
    try:
        for future in [pool.submit(_run_inherited, index) for index in range(len(units))]:
            yield future.result()
        is_finished = True
    except BrokenProcessPool:
        raise RuntimeError(
            "A process of this command was ended, perhaps for lack of memory. Try --threads 1."
        ) from None
    finally:
        pool.shutdown(kill_workers=not is_finished)
        _inherited.reset(token)


def _become_a_copy() -> None:
    _n_copies_allowed.set(0)
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # The parent gets Ctrl-C too, and ends the copies.


def _run_inherited(index: int) -> Any:
    work, units = _inherited.get()
    return work(units[index])


@contextmanager
def meanwhile(jobs: Sequence[Callable[[], object]]) -> Iterator[None]:
    """Run jobs on the spare cores, if this process `can_fork`, until the block ends.

    Nothing comes back from them, not even an error, so the caller must not depend on them.
    """
    n_spare = min(_n_copies_allowed.get() - 1, len(jobs)) if can_fork() else 0
    copies = []
    try:
        for first in range(n_spare):
            share = jobs[first::n_spare]
            copy = multiprocessing.get_context("fork").Process(
                target=_run_unheard, args=(share,), daemon=True
            )
            copy.start()
            copies.append(copy)
        yield
    finally:
        for copy in copies:
            copy.kill()
            copy.join()


def _run_unheard(jobs: Sequence[Callable[[], object]]) -> None:
    """In a copy. It lets go of the parent's output, whose reader would wait for it to end."""
    _n_copies_allowed.set(0)
    nowhere = os.open(os.devnull, os.O_WRONLY)
    for stream in (_STANDARD_OUTPUT, _STANDARD_ERROR):
        os.dup2(nowhere, stream)
    for job in jobs:
        job()
