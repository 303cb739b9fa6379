"""LAPACK on one thread, for work on many small matrices.

There its other threads gain nothing, and spin between calls on cores that the kernels could use.
"""

import os
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cached_property

from threadpoolctl import ThreadpoolController


class _SharedLimit:
    """A limit that the first caller sets, and the last lifts.

    The number of threads belongs to the process. If each of two overlapping calls put back what it
    had found, the later would put back the other's limit, for good.
    """

    def __init__(self) -> None:
        self._n_holders = 0
        self._limit = ExitStack()
        self.renew_lock()

    def renew_lock(self) -> None:
        """A forked process needs this, since another thread may have held the lock at the fork."""
        self._lock = threading.Lock()

    def hold(self) -> None:
        with self._lock:
            if self._n_holders == 0:
                self._limit.enter_context(self._controller.limit(limits=1, user_api="blas"))
            self._n_holders += 1

    def release(self) -> None:
        with self._lock:
            self._n_holders -= 1
            if self._n_holders == 0:
                self._limit.close()

    @cached_property
    def _controller(self) -> ThreadpoolController:
        """It is kept, since finding the loaded libraries takes milliseconds."""
        return ThreadpoolController()


_LIMIT = _SharedLimit()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_LIMIT.renew_lock)


@contextmanager
def one_lapack_thread() -> Iterator[None]:
    """Hold the libraries that were loaded at the first use to one thread, in the whole process."""
    _LIMIT.hold()
    try:
        yield
    finally:
        _LIMIT.release()
