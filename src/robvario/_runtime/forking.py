"""Work that holds the GIL, shared among copies of this process.

A forked copy has the imports, the kernels and the data already, so it pays on work of a fraction of
a second. But a library cannot know what else its process holds, so only the command line allows it.
"""

import multiprocessing
import os
import signal
import sys
import threading
import traceback
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from multiprocessing.connection import Connection, wait
from typing import Any, TypeVar

_Unit = TypeVar("_Unit")
_Outcome = TypeVar("_Outcome")

_MOST_COPIES = 8
"""The jobs that fork have about this many units, and each copy takes some memory."""

_STANDARD_OUTPUT, _STANDARD_ERROR = 1, 2

_n_copies_allowed = ContextVar("n_copies_allowed", default=0)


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
    Ctrl-C ends the copies at once, which the standard library's pools cannot do safely.
    """
    if len(units) < 2 or not can_fork():
        yield from map(work, units)
        return
    context = multiprocessing.get_context("fork")
    pipes: list[Connection] = []
    copies = []
    try:
        for _ in range(min(_n_copies_allowed.get(), len(units))):
            our_end, their_end = context.Pipe()
            pipes.append(our_end)
            copy = context.Process(target=_serve, args=(work, units, their_end, pipes), daemon=True)
            copy.start()
            copies.append(copy)
            their_end.close()
        yield from _outcomes_in_order(pipes, len(units))
    finally:
        for copy in copies:
            copy.kill()
            copy.join()
        for pipe in pipes:
            pipe.close()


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


def _outcomes_in_order(pipes: list[Connection], n_units: int) -> Iterator[Any]:
    """Give each copy the index of a unit whenever it is free, and gather what comes back."""
    unstarted = iter(range(n_units))
    running: dict[Any, int] = {}
    finished: dict[int, tuple[Any, Exception | None]] = {}

    def start_next(pipe: Any) -> None:
        if (index := next(unstarted, None)) is not None:
            pipe.send(index)
            running[pipe] = index

    for pipe in pipes:
        start_next(pipe)
    for wanted in range(n_units):
        while wanted not in finished:
            for ready in wait(list(running)):
                finished[running.pop(ready)] = _receive(ready)
                start_next(ready)
        outcome, error = finished.pop(wanted)
        if error is not None:
            raise error
        yield outcome


def _receive(pipe: Any) -> Any:
    try:
        return pipe.recv()
    except (EOFError, OSError):
        raise RuntimeError(
            "A process of this command was ended, perhaps for lack of memory. Try --threads 1."
        ) from None


def _serve(
    work: Callable[[Any], Any], units: Sequence[Any], pipe: Connection, parents: list[Connection]
) -> None:
    """In a copy: run the units that the parent names, until the parent is gone."""
    for inherited in parents:  # Or the pipes would stay open after the parent has ended.
        inherited.close()
    _n_copies_allowed.set(0)
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # The parent gets Ctrl-C too, and ends the copies.
    with suppress(EOFError, ConnectionError):
        while True:
            unit = units[pipe.recv()]
            try:
                reply: tuple[Any, Exception | None] = work(unit), None
            except Exception as error:
                error.add_note(traceback.format_exc())  # A pickle has no traceback.
                reply = None, error
            pipe.send(reply)
