"""Where work runs, and in how much memory.

Work is cut into units that depend on the input alone, and their results are combined in order.
So the number of threads changes no digit of a result.
"""

import math
import os
import re
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import islice
from typing import Any, TypeVar

from threadpoolctl import ThreadpoolController

from robvario._runtime.arguments import number, whole
from robvario._runtime.cluster import check_client, on_cluster
from robvario._runtime.errors import InputError
from robvario._runtime.progress import progress_bar

_Shared = TypeVar("_Shared")
_Unit = TypeVar("_Unit")
_Outcome = TypeVar("_Outcome")

DEFAULT_MEMORY = "1 GiB"
"""The working memory of one call. It leaves room for other programs on a laptop."""

_MAX_THREADS = 1024
"""A larger number is taken for a mistake."""

_UNITS_PER_THREAD = 4
"""Units submitted ahead. More keep the threads busy; fewer hold fewer results in memory."""

SHORT_UNITS_PER_TASK = 16
"""A task on a cluster has some milliseconds of overhead, so it takes this many short units."""

_SIZE = re.compile(r"\s*(?P<amount>\d+\.?\d*)\s*(?:(?P<prefix>[kmgt])(?P<binary>i?))?b?\s*")
_POWER_OF_PREFIX = {None: 0, "k": 1, "m": 2, "g": 3, "t": 4}
_BINARY_UNITS = ("B", "KiB", "MiB", "GiB", "TiB")


@dataclass(frozen=True)
class Resources:
    """What a call may use: threads, bytes of memory, a Dask client, and a progress bar."""

    threads: int
    memory: int
    client: Any = None
    progress: bool = False

    @classmethod
    def of(
        cls,
        threads: int | None,
        memory: float | str = DEFAULT_MEMORY,
        client: Any = None,
        progress: bool = False,
    ) -> "Resources":
        """Check these arguments of a public function. `threads=None` means every usable core."""
        if threads is None:
            n_threads = _usable_cores()
        else:
            n_threads = whole("threads", threads, at_most=_MAX_THREADS)
        if client is not None:
            check_client(client)
        return cls(n_threads, _parse_memory(memory), client, bool(progress))

    def __reduce__(self) -> tuple[Any, ...]:
        """A pickled copy, as a worker receives, has one thread, no client and no progress bar."""
        return Resources, (1, self.memory)

    def map(self, work: Callable[[_Unit], _Outcome], units: Sequence[_Unit]) -> list[_Outcome]:
        """`work` on each unit, in order. An error or Ctrl-C drops the units not yet started."""
        if self.threads == 1 or len(units) <= 1:
            return [work(unit) for unit in units]
        outcomes: list[_Outcome] = []
        self._on_threads(work, units, outcomes.append, max_pending=len(units))
        return outcomes

    def run(
        self,
        work: Callable[[_Shared, _Unit], _Outcome],
        shared: _Shared,
        units: Iterable[_Unit],
        take: Callable[[_Outcome], object],
        label: str,
        count: int,
        per_task: int = 1,
    ) -> None:
        """Call `take(work(shared, unit))` for each of `count` units, in order.

        Unlike `map`, this holds only a few outcomes at once, shows a progress bar named `label`,
        and runs on the cluster if there is one, with up to `per_task` units in a task. `take`
        always runs in the calling thread.
        """
        with progress_bar(self.progress, label, count) as advance:

            def take_and_show(outcome: _Outcome) -> None:
                take(outcome)
                advance(1)

            def take_each(outcomes: list[_Outcome]) -> None:
                for outcome in outcomes:
                    take_and_show(outcome)

            if self.client is not None:
                tasks = _in_even_bundles(units, count, per_task)
                on_cluster(self.client, partial(_run_bundle, work), shared, tasks, take_each)
            elif self.threads == 1 or count <= 1:
                for unit in units:
                    take_and_show(work(shared, unit))
            else:
                max_pending = _UNITS_PER_THREAD * self.threads
                self._on_threads(partial(work, shared), units, take_and_show, max_pending)

    def over_rows(
        self,
        work: Callable[[_Shared, _Unit], _Outcome],
        shared: _Shared,
        unit_of: Callable[[slice], _Unit],
        take: Callable[[slice, _Outcome], object],
        *,
        n_rows: int,
        size: int,
    ) -> None:
        """Call `take(rows, work(shared, unit_of(rows)))` for each slice of `size` rows, in order.

        It is `run` with no bar, for slices of some milliseconds. A lone slice is not worth
        sending to a cluster.
        """
        client = self.client if n_rows > size else None
        slices = [slice(start, min(start + size, n_rows)) for start in range(0, n_rows, size)]
        unfinished = iter(slices)

        def take_next(outcome: _Outcome) -> None:
            take(next(unfinished), outcome)

        quiet = replace(self, client=client, progress=False)
        units = map(unit_of, slices)
        quiet.run(work, shared, units, take_next, "", len(slices), per_task=SHORT_UNITS_PER_TASK)

    def _on_threads(
        self,
        work: Callable[[_Unit], _Outcome],
        units: Iterable[_Unit],
        take: Callable[[_Outcome], None],
        max_pending: int,
    ) -> None:
        pool = ThreadPoolExecutor(self.threads, thread_name_prefix="robvario")
        pending: deque[Future[_Outcome]] = deque()
        try:
            for unit in units:
                if len(pending) == max_pending:
                    take(pending.popleft().result())
                pending.append(pool.submit(work, unit))
            while pending:
                take(pending.popleft().result())
        finally:
            pool.shutdown(cancel_futures=True)


def _in_even_bundles(units: Iterable[_Unit], count: int, most: int) -> Iterator[list[_Unit]]:
    """The fewest lists of at most `most` of the `count` units. Each is made when it is needed."""
    n_bundles = max(math.ceil(count / most), 1)
    size = max(math.ceil(count / n_bundles), 1)
    unbundled = iter(units)
    while bundle := list(islice(unbundled, size)):
        yield bundle


def _run_bundle(
    work: Callable[[_Shared, _Unit], _Outcome], shared: _Shared, bundle: list[_Unit]
) -> list[_Outcome]:
    return [work(shared, unit) for unit in bundle]


def format_bytes(size: float) -> str:
    """A size in the form that `memory=` accepts.

    >>> format_bytes(1.5 * 2**30)
    '1.5 GiB'
    """
    power = 0
    while power + 1 < len(_BINARY_UNITS) and size >= 1024 ** (power + 1):
        power += 1
    return f"{size / 1024**power:.4g} {_BINARY_UNITS[power]}"


def _usable_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def _parse_memory(memory: float | str) -> int:
    """Bytes, from a number or from a size such as "4 GiB" or "500 MB"."""
    if isinstance(memory, str):
        size = _SIZE.fullmatch(memory.lower())
        if size is None:
            raise InputError(f"memory must be a size such as '4 GiB', not {memory!r}.")
        base = 1024 if size["binary"] else 1000
        memory = float(size["amount"]) * base ** _POWER_OF_PREFIX[size["prefix"]]
    return int(number("memory, in bytes,", memory, at_least=1))


# --------------------------------------------------------------------------------------------------
# LAPACK on one thread, for work on many small matrices.
#
# There its other threads gain nothing, and spin between calls on cores that the kernels could use.
# --------------------------------------------------------------------------------------------------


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
