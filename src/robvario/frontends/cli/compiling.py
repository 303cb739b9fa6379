"""The wait for the compiler on a first run: explaining it, showing its progress, shortening it."""

import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager

from robvario.core.forking import meanwhile

_NOTICE = "Compiling the kernels that this needs. They are cached for later runs."


@contextmanager
def compiling_notice(tell: Callable[[str], None], warn: Callable[[str], None]) -> Iterator[None]:
    """Explain the wait when Numba compiles, and say so if the next run will wait too."""
    from robvario.core.kernel_files import write_errors
    from robvario.core.numba_internals import around_kernels, on_compiling

    counter = _KernelCounter()
    write_errors.clear()
    with on_compiling(lambda: tell(_NOTICE)), around_kernels(counter.begin, counter.end):
        yield
    if write_errors:
        warn(
            f"The kernels could not be cached ({write_errors[0].strerror}), so the next run will "
            "compile them again. Set NUMBA_CACHE_DIR to a folder that can be written to."
        )


class _KernelCounter:
    """A line on a terminal that counts the kernels compiled, and is there only while one is.

    A bar would need a thread, and a process with threads cannot be copied safely.
    """

    def __init__(self) -> None:
        self._n_open = 0
        self._n_done = 0
        self._width = 0

    def begin(self) -> None:
        self._n_open += 1
        if self._n_done:  # The notice comes during the first kernel.
            self._show(f"Compiling: {self._n_done} done")

    def end(self) -> None:
        self._n_open -= 1
        self._n_done += 1
        if not self._n_open:
            self._show("")

    def _show(self, text: str) -> None:
        # While a progress bar is shown, it has taken the place of standard error.
        is_unchanged = sys.stderr is sys.__stderr__
        if is_unchanged and sys.stderr.isatty():
            print(text.ljust(self._width), end="\r", file=sys.stderr, flush=True)
            self._width = len(text)


@contextmanager
def compiling_ahead(rehearsals: Sequence[Callable[[], object]]) -> Iterator[None]:
    """If a kernel has to be compiled, run these on the spare cores.

    They leave their kernels in the cache, where this process finds them when it gets that far.
    """
    from robvario.core.numba_internals import around_kernels

    has_begun = False

    def begin() -> None:
        nonlocal has_begun
        if not has_begun:
            has_begun = True
            running.enter_context(meanwhile(rehearsals))

    with ExitStack() as running, around_kernels(begin, lambda: None):
        yield
