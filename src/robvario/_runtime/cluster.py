"""Runs units of work on a Dask cluster, and carries on when it loses a worker."""

import threading
import time
import uuid
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError, Future, wait
from contextlib import contextmanager, suppress
from functools import partial
from itertools import islice
from typing import Any, NamedTuple

from robvario._runtime.errors import DataWarning, InputError, needing, warn

# --------------------------------------------------------------------------------------------------
# Watches a Dask cluster during a job, so that its end is a clear error and never a silent wait.
# --------------------------------------------------------------------------------------------------

_SECONDS_BETWEEN_CHECKS = 1.0
"""Only a result that takes this long leads to a check, so a healthy job makes few."""

_SECONDS_TO_WAIT_FOR_WORKER = 120
"""Dask restarts a dead worker in seconds. A new machine may take a minute or two."""

_NO_CONNECTION = (
    "The Dask cluster has shut down, or the connection to it is closed or lost. "
    "Connect to a running cluster, or run without one."
)


class ClusterWatch:
    """One job's view of the health of its cluster."""

    def __init__(self, client: Any) -> None:
        self._client = client
        self._without_workers_since: float | None = None

    @property
    def is_connected(self) -> bool:
        return bool(self._client.status == "running")

    @contextmanager
    def calling(self) -> Iterator[None]:
        """Around calls to the client, to `explain` their errors."""
        try:
            yield
        except Exception as error:
            self.explain(error)
            raise

    def explain(self, error: Exception) -> None:
        """Raise a clear error if this is one of the many by which Dask reports a lost scheduler."""
        if isinstance(error, InputError | DataWarning):  # A filter may make a warning an error.
            return
        if isinstance(error, OSError) or not self.is_connected:
            raise InputError(_NO_CONNECTION) from error

    def count_threads(self) -> int:
        """Of all the workers that there are now."""
        with self.calling():
            return int(sum(self._client.nthreads().values()))

    def wait_for_worker(self) -> None:
        """Return once the cluster has one."""
        while not self._check():
            time.sleep(_SECONDS_BETWEEN_CHECKS)

    def wait_for(self, call: Callable[[], Any]) -> Any:
        """What `call` gives. Dask would let it wait for ever, so it runs in another thread."""
        outcome: Future[Any] = Future()

        def run() -> None:
            try:
                outcome.set_result(call())
            except BaseException as error:
                outcome.set_exception(error)

        threading.Thread(target=run, name="robvario-cluster", daemon=True).start()
        while not wait([outcome], timeout=_SECONDS_BETWEEN_CHECKS).done:
            self._check()
        self._without_workers_since = None
        return outcome.result()

    def _check(self) -> bool:
        """Whether there is a worker. Warns when the last has gone, and in the end gives up."""
        if self._client.status == "connecting":
            warn("The connection to the Dask scheduler is lost. Waiting for Dask to restore it.")
        if self.count_threads():
            self._without_workers_since = None
            return True
        if self._without_workers_since is None:
            self._without_workers_since = time.monotonic()
            warn(
                "The Dask cluster has lost all its workers. "
                f"Waiting up to {_SECONDS_TO_WAIT_FOR_WORKER} seconds for one."
            )
        elif time.monotonic() - self._without_workers_since > _SECONDS_TO_WAIT_FOR_WORKER:
            raise InputError(
                "The Dask cluster lost all its workers, and none came back in "
                f"{_SECONDS_TO_WAIT_FOR_WORKER} seconds. Start some, or run without a cluster."
            )
        return False


# --------------------------------------------------------------------------------------------------
# Runs units of work on a Dask cluster, and carries on when it loses a worker.
# --------------------------------------------------------------------------------------------------

_SECONDS_TO_CONNECT = 10
"""Trades patience with a busy scheduler against a prompt error for a wrong address."""

_MAX_ATTEMPTS = 4
"""A unit that is cancelled this many times in a row is taken to be beyond recovery."""

_TASKS_PER_THREAD = 8
"""Tasks submitted ahead. More keep the workers busy; fewer hold fewer results in memory."""


@contextmanager
def connected(address: str) -> Iterator[Any]:
    """A client of the Dask scheduler at `address`, which is closed on leaving."""
    with needing("dask", "A scheduler"):
        from distributed import Client
    try:
        client = Client(address, timeout=_SECONDS_TO_CONNECT, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"Cannot reach a Dask scheduler at {address!r}: {error}") from None
    with client:
        yield client


def check_client(client: object) -> None:
    """Refuse an object that lacks the methods of a Dask client. Dask is not imported."""
    if not all(hasattr(client, method) for method in ("submit", "scatter", "nthreads")):
        raise InputError(f"client must be a dask.distributed.Client, not {type(client).__name__}.")


class _Payload:
    """An object sent as plain bytes, so that its arrays arrive aligned and writable for kernels."""

    def __init__(self, content: object) -> None:
        self.content = content

    def __getstate__(self) -> bytes:
        import cloudpickle

        return bytes(cloudpickle.dumps(self.content, protocol=4))

    def __setstate__(self, state: bytes) -> None:
        import pickle

        self.content = pickle.loads(state)


class _Task(NamedTuple):
    """A submitted unit. The unit is kept, since it may have to be submitted again."""

    unit: Any
    future: Any


def on_cluster(
    client: Any,
    work: Callable[[Any, Any], Any],
    shared: object,
    units: Iterable[Any],
    take: Callable[[Any], None],
) -> None:
    """Call `take(work(shared, unit))` for each unit in order, with `work` run on the cluster.

    Dask reruns the tasks of a lost worker. But if the last copy of `shared` is lost, it cancels
    them, and then `shared` and the unfinished units are sent again.
    """
    job = _ClusterJob(client, work, shared)
    unsubmitted = iter(units)
    try:
        job.broadcast()
        while True:
            for unit in islice(unsubmitted, job.max_pending - len(job.pending)):
                job.submit(unit)
            if not job.pending:
                return
            take(job.next_outcome())
    finally:
        job.cancel()


class _ClusterJob:
    """The units of one call that are on the cluster, and the data that they share."""

    def __init__(self, client: Any, work: Callable[[Any, Any], Any], shared: object) -> None:
        self._client = client
        self._work = work
        self._shared = _Payload(shared)
        self._shared_future: Any = None
        self._watch = ClusterWatch(client)
        n_threads = self._watch.count_threads()
        if not n_threads:
            raise InputError("The Dask cluster has no workers. Start some, or wait for them.")
        self.max_pending = _TASKS_PER_THREAD * n_threads
        self.pending: deque[_Task] = deque()

    def broadcast(self) -> None:
        """Send a copy of the shared data to every worker."""
        scatter = partial(self._client.scatter, [self._shared], broadcast=True, hash=False)
        with self._watch.calling():
            (self._shared_future,) = self._watch.wait_for(scatter)

    def submit(self, unit: Any) -> None:
        key = f"robvario-{uuid.uuid4().hex}"
        arguments = self._work, self._shared_future, _Payload(unit)
        with self._watch.calling():
            future = self._client.submit(_run_on_worker, *arguments, key=key)
        self.pending.append(_Task(unit, future))

    def next_outcome(self) -> Any:
        """That of the oldest pending unit."""
        from distributed import KilledWorker

        for _ in range(_MAX_ATTEMPTS):
            try:
                outcome = self._result(self.pending[0].future)
            except CancelledError:
                self._send_again()
            except KilledWorker as error:
                raise InputError(
                    "Several Dask workers died on the same piece of work. They may be short of "
                    "memory: give them more, or lower the limit (memory=, --memory)."
                ) from error
            else:
                self.pending.popleft()
                return outcome
        raise InputError(
            f"The Dask cluster cancelled the work {_MAX_ATTEMPTS} times in a row. "
            "See its logs, or run without it."
        )

    def cancel(self) -> None:
        """Free the cluster of all that is left."""
        if self._watch.is_connected and self._shared_future is not None:
            with suppress(Exception):  # The connection may go at any moment.
                self._client.cancel([self._shared_future, *(task.future for task in self.pending)])

    def _result(self, future: Any) -> Any:
        try:
            return self._watch.wait_for(future.result)
        except Exception as error:
            is_the_works_own = future.status == "error"
            if not is_the_works_own and not isinstance(error, CancelledError):
                self._watch.explain(error)
            raise

    def _send_again(self) -> None:
        self._watch.wait_for_worker()
        self.broadcast()
        units = [task.unit for task in self.pending]
        self.pending.clear()
        for unit in units:
            self.submit(unit)


def _run_on_worker(work: Callable[[Any, Any], Any], shared: _Payload, unit: _Payload) -> Any:
    return work(shared.content, unit.content)
