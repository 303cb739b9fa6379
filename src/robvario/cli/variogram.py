"""robvario variogram and robvario cross-variogram."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Annotated

import robvario as rv
from robvario._runtime.errors import InputError
from robvario.cli.options import (
    ESTIMATOR_NAMES,
    DataOptions,
    DirectionOptions,
    LagOptions,
    ResourceOptions,
    option,
    parse_names,
    parse_repeated_names,
)
from robvario.cli.output import (
    OutputFiles,
    OutputOptions,
    Panel,
    PrintedTable,
    TableFileOption,
    check_table_name,
)
from robvario.cli.pooling import ByOption, read_in_groups

# --------------------------------------------------------------------------------------------------
# robvario variogram.
# --------------------------------------------------------------------------------------------------


def variogram(
    data: DataOptions,
    lags: LagOptions,
    directions: DirectionOptions,
    output: OutputOptions,
    resources: ResourceOptions,
    estimator: Annotated[
        list[str] | None, option("Lags", f"One or more of: {ESTIMATOR_NAMES}.")
    ] = None,
    by: ByOption = None,
    sample_pairs: Annotated[
        int | None, option("Lags", "Draw this many pairs from each lag, in place of all.")
    ] = None,
    seed: Annotated[int, option("Lags", "Of any sample of pairs. By default 0.")] = 0,
    out: TableFileOption = None,
) -> None:
    """Estimate the semivariance at each lag."""
    from robvario.estimators.table import DEFAULT_ESTIMATOR

    files = OutputFiles(inputs=data.files, outputs=[check_table_name(out)], plots=[output.plot])
    samples = data.detrended(read_in_groups(data, by))
    estimators = parse_repeated_names(estimator) or [DEFAULT_ESTIMATOR]
    keywords = lags.keywords() | directions.keywords() | resources.keywords()
    keywords |= {"sample_pairs": sample_pairs, "seed": seed}
    variograms: list[rv.Variogram] = []
    if direction_list := directions.as_list():
        for name in estimators:
            variograms += rv.directional_variograms(
                samples, directions=direction_list, estimator=name, **keywords
            )
    else:
        variograms += rv.variograms(samples, estimators=estimators, **keywords).values()
    table = _variogram_table(variograms)
    files.add_table(out, table)
    files.add_plot(output.plot, Panel(variograms))
    files.write()
    table.show(output.format)


def _variogram_table(variograms: "Sequence[rv.Variogram]") -> PrintedTable:
    """One table of them all, with each distinct note once."""
    from robvario._runtime.results import notes_of
    from robvario.data.samples import describe_groups
    from robvario.variography.variogram import stack_variograms

    first = variograms[0]
    if len(variograms) == 1:
        return PrintedTable.of(first)
    frame = stack_variograms(variograms)
    title = f"Variograms of {first.samples.label}" if first.samples else "Variograms"
    if first.samples and first.samples.groups is not None:
        title += f" pooled over {describe_groups(first.samples)}"
    if first.estimator and "estimator" not in frame:
        title += f", by {first.estimator.label}"
    notes = dict.fromkeys(note for vg in variograms for note in notes_of(vg))
    return PrintedTable(title, frame, notes=list(notes))


# --------------------------------------------------------------------------------------------------
# robvario cross-variogram.
# --------------------------------------------------------------------------------------------------

_MOST_ROWS = 160
"""Rows to print: the default lags of four variables."""


def cross_variogram(
    data: DataOptions,
    lags: LagOptions,
    directions: DirectionOptions,
    output: OutputOptions,
    resources: ResourceOptions,
    estimator: Annotated[
        list[str] | None, option("Lags", f"One or more of: {ESTIMATOR_NAMES}.")
    ] = None,
    seed: Annotated[int, option("Lags", "Of any sample of pairs. By default 0.")] = 0,
    out: TableFileOption = None,
) -> None:
    """Estimate the variograms and cross-variograms of --value Cd,Zn,... or --value all."""
    from robvario._runtime.parallel import Resources
    from robvario.estimators.table import DEFAULT_ESTIMATOR, as_estimator
    from robvario.variography.cross import compute_matrices
    from robvario.variography.lags import requested_directions
    from robvario.variography.sampling import Sampling
    from robvario.variography.warnings import give_warnings

    files = OutputFiles(inputs=data.files, outputs=[check_table_name(out)], plots=[output.plot])
    names = parse_repeated_names(estimator) or [DEFAULT_ESTIMATOR]
    estimators = [as_estimator(name) for name in names]
    cones = directions.as_list() or requested_directions(None, None, **directions.keywords())
    variables = _read_variables(data)
    limits = Resources.of(**resources.keywords())
    matrices: list[rv.VariogramMatrix] = []
    for each in estimators:
        matrices += compute_matrices(
            variables, each, cones, limits, sampling=Sampling(seed=seed), **lags.keywords()
        )
    give_warnings(message for matrix in matrices for message in matrix.warnings)
    table = _matrix_table(matrices)
    files.add_table(out, table)
    if output.plot:
        from robvario.plots.matrix import figure_inches
        from robvario.plots.style import figure_format, render_figure

        picture = render_figure(
            [partial(rv.plot, matrices)],
            file_format=figure_format(output.plot),
            panel_inches=figure_inches(len(variables)),
        )
        files.add(output.plot, picture)
    files.write()
    table.show(output.format, max_rows=_MOST_ROWS)


def _read_variables(data: DataOptions) -> "list[rv.Samples]":
    """Each variable's samples, after any --transform and --trend."""
    if data.value is None:
        raise InputError("Name the variables, as in --value Cd,Zn, or give --value all.")
    sheet = data.read_sheet("all" if data.value == "all" else parse_names(data.value))
    if len(sheet.names) < 2:
        raise InputError("Cross-variograms need two variables or more, as in --value Cd,Zn.")
    variables = []
    for name in sheet.names:
        try:
            variables.append(data.detrended(data.transformed(sheet[name])))
        except InputError as error:
            raise InputError(f"{name}: {error}") from None
    return variables


def _matrix_table(matrices: "Sequence[rv.VariogramMatrix]") -> PrintedTable:
    """One table of them all, with each distinct note once."""
    from robvario._runtime.results import notes_of, title_of
    from robvario.variography.variogram import stack_variograms

    if len(matrices) == 1:
        return PrintedTable.of(matrices[0])
    frame = stack_variograms(matrices)
    # The title names only what has no column.
    common = replace(
        matrices[0],
        estimator=None if "estimator" in frame else matrices[0].estimator,
        direction=None if "azimuth" in frame or "dip" in frame else matrices[0].direction,
    )
    notes = dict.fromkeys(note for matrix in matrices for note in notes_of(matrix))
    return PrintedTable(title_of(common), frame, notes=list(notes))
