"""What surrounds every command: groups of options, messages, and the exit status."""

import functools
import inspect
import shlex
import sys
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import is_dataclass
from typing import Any

import typer
from typer.core import TyperCommand

from robvario._runtime.errors import DataWarning, InputError
from robvario._runtime.processes import limit_copies, meanwhile

# --------------------------------------------------------------------------------------------------
# The wait for the compiler on a first run: explaining it, showing its progress, shortening it.
# --------------------------------------------------------------------------------------------------

_NOTICE = "Compiling the kernels that this needs. They are cached for later runs."


@contextmanager
def compiling_notice(tell: Callable[[str], None], warn: Callable[[str], None]) -> Iterator[None]:
    """Explain the wait when Numba compiles, and say so if the next run will wait too."""
    from robvario._runtime.kernel_cache import write_errors
    from robvario._runtime.numba_internals import around_kernels, on_compiling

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
    from robvario._runtime.numba_internals import around_kernels

    has_begun = False

    def begin() -> None:
        nonlocal has_begun
        if not has_begun:
            has_begun = True
            running.enter_context(meanwhile(rehearsals))

    with ExitStack() as running, around_kernels(begin, lambda: None):
        yield


# --------------------------------------------------------------------------------------------------
# What surrounds every command: groups of options, messages, and the exit status.
# --------------------------------------------------------------------------------------------------

_EXIT_FAILURE = 1
_EXIT_BAD_INPUT = 2
"""The status that Typer gives for a bad option, too."""

printed_messages: set[str] = set()
"""What the running command has printed on standard error."""

exit_stack = ExitStack()
"""Connections to close when the running command ends."""


class RecordedCommand(TyperCommand):
    """A command that keeps its line as it was typed, for the report."""

    command_line = ""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        RecordedCommand.command_line = shlex.join(["robvario", str(self.name), *args])
        return super().parse_args(ctx, args)


def print_message(message: str, *, prefix: str = "") -> None:
    """Print on standard error, unless this command has printed the same message before."""
    if message not in printed_messages:
        printed_messages.add(message)
        print(prefix + message, file=sys.stderr, flush=True)


def print_warning(message: str) -> None:
    print_message(message, prefix="Warning: ")


def as_command(function: Callable[..., None]) -> Callable[..., None]:
    """Wrap a function for Typer, which reads the options from the wrapper's signature.

    A parameter whose type is a dataclass is a group of options. Typer sees one option for each of
    its fields, and the function receives an instance.
    """
    groups: dict[str, Callable[..., object]] = {}
    options: list[inspect.Parameter] = []
    for name, parameter in inspect.signature(function).parameters.items():
        if is_dataclass(parameter.annotation) and callable(parameter.annotation):
            groups[name] = parameter.annotation
            options += inspect.signature(parameter.annotation).parameters.values()
        else:
            options.append(parameter)

    def run(**arguments: Any) -> None:
        printed_messages.clear()
        if threads := arguments.get("threads"):
            limit_copies(threads)
        notice = compiling_notice(print_message, print_warning)
        with _errors_as_messages(), _warnings_as_messages(), notice, exit_stack:
            instances = {name: _take_group(group, arguments) for name, group in groups.items()}
            function(**instances, **arguments)

    functools.update_wrapper(run, function, assigned=("__name__", "__doc__"))
    run.__annotations__ = {option.name: option.annotation for option in options}
    # Only keyword parameters may mix required and optional ones in any order.
    keywords = [option.replace(kind=option.KEYWORD_ONLY) for option in options]
    vars(run)["__signature__"] = inspect.Signature(keywords)
    return run


def _take_group(group: Callable[..., object], arguments: dict[str, Any]) -> object:
    """Build a group of options, and remove its fields from `arguments`."""
    fields = inspect.signature(group).parameters
    return group(**{field: arguments.pop(field) for field in fields})


@contextmanager
def _errors_as_messages() -> Iterator[None]:
    """End with a message and no traceback on the errors that a user can mend."""
    try:
        yield
    except InputError as error:
        print_message(str(error), prefix="Error: ")
        raise typer.Exit(_EXIT_BAD_INPUT) from None
    except MemoryError:
        message = "This machine ran out of memory. Use fewer points or targets."
        print_message(message, prefix="Error: ")
        raise typer.Exit(_EXIT_FAILURE) from None


@contextmanager
def _warnings_as_messages() -> Iterator[None]:
    """Print warnings without Python's file name and line number."""
    with warnings.catch_warnings():
        warnings.simplefilter("always", DataWarning)
        warnings.showwarning = lambda message, *_, **__: print_warning(str(message))
        yield
