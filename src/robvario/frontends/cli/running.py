"""What surrounds every command: groups of options, messages, and the exit status."""

import functools
import inspect
import shlex
import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import is_dataclass
from typing import Any

import typer
from typer.core import TyperCommand

from robvario.core.errors import DataWarning, InputError
from robvario.core.forking import limit_copies
from robvario.frontends.cli.compiling import compiling_notice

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
