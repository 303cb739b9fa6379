"""robvario emulate."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from robvario._runtime.errors import InputError, counted
from robvario.cli.options import DEFAULT_MEMORY, MemoryOption, argument, option, parse_names
from robvario.cli.output import (
    LISTING_ROWS,
    OutputFiles,
    OutputOptions,
    Panel,
    PrintedTable,
    check_table_name,
)
from robvario.cli.running import print_message

if TYPE_CHECKING:
    from robvario._runtime.arrays import Floats
    from robvario.experiments.emulation.emulator import Emulator

_PLOT_ESTIMATOR = "genton"
"""A robust one, since the runs may hold failures."""

_PLOT_LAGS = 12
"""More lags would show more of the curve's shape, with fewer pairs in each."""


def emulate(
    file: Annotated[Path, argument("A table of runs.")],
    value: Annotated[str, option("Data", "The column of outputs.")],
    output: OutputOptions,
    inputs: Annotated[
        str | None, option("Data", "Their columns. By default all the others.")
    ] = None,
    missing: Annotated[
        list[str] | None, option("Data", "A code for no output, such as -999. Repeatable.")
    ] = None,
    trend: Annotated[
        str, option("Model", "constant (the default), linear or quadratic.")
    ] = "constant",
    power: Annotated[float | None, option("Model", "Hold every power at this, up to 2.")] = None,
    noise: Annotated[
        bool | None, option("Model", "By default it is tested.", "--noise/--deterministic")
    ] = None,
    robust: Annotated[
        bool, option("Model", "Whether to seek failed runs.", "--robust/--trust-all")
    ] = True,
    targets: Annotated[Path | None, option("Targets", "A table of inputs to predict at.")] = None,
    out: Annotated[
        Path | None, option("Output", "Write predictions to this .csv or .json.")
    ] = None,
    memory: MemoryOption = DEFAULT_MEMORY,
) -> None:
    """Fit a stand-in to a simulator's runs, name those that failed, and predict new ones.

    Without --targets, --out holds the runs themselves. --plot draws the variogram in the fitted
    metric.
    """
    from robvario._runtime.parallel import Resources
    from robvario.experiments.emulation.emulator import Emulator
    from robvario.io.reading import read_columns, read_runs

    files = OutputFiles(
        inputs=[file, targets], outputs=[check_table_name(out)], plots=[output.plot]
    )
    runs = read_runs(file, value, parse_names(inputs), missing or ())
    target_inputs = read_columns(targets, lambda _: runs.coord_names) if targets else None
    resources = Resources.of(threads=None, memory=memory, progress=True)
    emulator = Emulator(
        runs, trend=trend, power=power, noise=noise, robust=robust, resources=resources
    )
    summary = _summary_table(emulator)
    predictions = None
    if target_inputs is not None:
        predictions = _target_table(emulator, target_inputs)
        files.add_table(out, predictions)
    elif out:
        files.add_table(out, _run_table(emulator))
    if output.plot:
        files.add_plot(output.plot, Panel(emulator.variogram(_PLOT_ESTIMATOR, _PLOT_LAGS)))
    files.write()
    if predictions and not out:
        print_message("\n".join([summary.title, *summary.notes]))
        predictions.show(output.format, max_rows=LISTING_ROWS)
    else:
        summary.show(output.format, max_rows=LISTING_ROWS)


def _summary_table(emulator: "Emulator") -> PrintedTable:
    """The fitted scale and power of each input, and the runs that failed."""
    import pandas as pd

    from robvario.data.samples import row_name_in

    runs = emulator.samples
    failed_rows = runs.rows[emulator.failed].tolist()
    failures = f"{counted(len(failed_rows), 'run')} failed"
    if failed_rows:
        failures += ": " + ", ".join(row_name_in(runs, row) for row in failed_rows)
    noise = "no noise: it interpolates"
    if emulator.nugget:
        noise = f"noise of sd {emulator.nugget**0.5:.4g}"
    columns = {"input": runs.coord_names, "scale": emulator.scales, "power": emulator.powers}
    return PrintedTable(
        title=f"An emulator of {runs.label}, from {counted(len(runs), 'run')}",
        frame=pd.DataFrame(columns),
        notes=[f"{failures}.", f"The fit has {noise}."],
        json_fields={
            "failed_rows": failed_rows,
            "variance": emulator.variance,
            "nugget": emulator.nugget,
            "coefficients": emulator.coefficients,
        },
    )


def _target_table(emulator: "Emulator", inputs: "Floats") -> PrintedTable:
    """Predictions at `inputs`, of shape (n_targets, n_inputs)."""
    import numpy as np
    import pandas as pd

    from robvario._runtime.results import table

    is_incomplete = np.isnan(inputs).any(axis=1)
    if is_incomplete.any():
        first = is_incomplete.argmax()
        raise InputError(f"Target {first + 1} lacks an input. Fill it in, or remove that row.")
    mean, std = emulator.predict(inputs)
    input_columns = zip(emulator.samples.coord_names, inputs.T, strict=True)
    columns = table(*input_columns, ("prediction", mean), ("std", std))
    return PrintedTable(f"Predictions of {emulator.samples.label}", pd.DataFrame(columns))


def _run_table(emulator: "Emulator") -> PrintedTable:
    """Each run, with the emulator's prediction there and whether it failed."""
    import pandas as pd

    from robvario._runtime.results import columns_of, table
    from robvario.data.samples import origin_of

    runs = emulator.samples
    mean, std = emulator.predict(runs.coords)
    labels = [(name, column[runs.rows]) for name, column in origin_of(runs).labels()]
    columns = table(
        ("row", runs.rows),
        *labels,
        *columns_of(runs).items(),
        ("prediction", mean),
        ("std", std),
        ("failed", emulator.failed),
    )
    return PrintedTable(f"Runs of {runs.label}", pd.DataFrame(columns))
