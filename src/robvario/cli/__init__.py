"""The command line, with a module for each command or pair of commands.

`robvario --help` imports all these modules. To keep it quick, they import the rest of the package,
NumPy and pandas inside their functions, and never at the top.
"""

import gc
import signal
import sys
from typing import Annotated

import typer

import robvario
from robvario._runtime.processes import forking_allowed
from robvario.cli.analyze import analyze
from robvario.cli.cokrige import cokrige
from robvario.cli.compare import compare
from robvario.cli.convert import convert
from robvario.cli.emulate import emulate
from robvario.cli.fit import fit
from robvario.cli.krige import krige, validate
from robvario.cli.outliers import outliers
from robvario.cli.output import spell_out_missing_characters
from robvario.cli.running import RecordedCommand, as_command
from robvario.cli.simulate import simulate
from robvario.cli.study import study
from robvario.cli.variogram import cross_variogram, variogram

_COMMANDS = (
    analyze,
    variogram,
    cross_variogram,
    fit,
    outliers,
    krige,
    cokrige,
    validate,
    convert,
    simulate,
    compare,
    study,
    emulate,
)
"""In the order of the help. A function's docstring is its command's help text."""

_OBJECTS_PER_COLLECTION = 200_000
"""Imports make many objects and no garbage, so frequent garbage collection only costs time."""

_SIGNAL_EXIT_BASE = 128
"""By the shell's convention, a process that a signal ends exits with this plus its number."""

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False)
for _function in _COMMANDS:
    app.command(cls=RecordedCommand)(as_command(_function))


def _show_version(requested: bool) -> None:
    if requested:
        print(f"robvario {robvario.__version__}")
        raise typer.Exit


@app.callback()
def _robvario(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version and exit.")
    ] = False,
) -> None:
    """Robust variograms, fits and kriging for data with bad values in them."""


def main() -> None:
    """The entry point of the `robvario` program."""
    gc.set_threshold(_OBJECTS_PER_COLLECTION)
    spell_out_missing_characters()
    # Turn SIGTERM into an exception, so that half-written files are removed on the way out.
    signal.signal(signal.SIGTERM, lambda number, _: sys.exit(_SIGNAL_EXIT_BASE + number))
    try:
        with forking_allowed():
            app(prog_name="robvario")
    finally:
        gc.freeze()  # The collection at exit then skips every object that exists.
