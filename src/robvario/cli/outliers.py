"""robvario outliers."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated

import robvario as rv
from robvario._runtime.errors import InputError
from robvario.cli.options import DataOptions, LocalResourceOptions, option
from robvario.cli.output import (
    LISTING_ROWS,
    Format,
    OutputFiles,
    OutputOptions,
    Panel,
    PrintedTable,
)

_ROWS_IF_NONE_FLAGGED = 3
"""A few rows are enough to show how near the worst values came to being flagged."""


def outliers(
    data: DataOptions,
    output: OutputOptions,
    resources: LocalResourceOptions,
    out: Annotated[
        Path | None, option("Output", "Write every row: .csv, .json, .gpkg, .tif or .nc.")
    ] = None,
    cloud_plot: Annotated[
        Path | None, option("Output", "Draw the variogram cloud, with their pairs marked.")
    ] = None,
) -> None:
    """Say how likely each value is to be an outlier. With --value all or a,b: across variables."""
    from robvario.io.located import check_output_name

    files = OutputFiles(
        inputs=data.files, outputs=[check_output_name(out)], plots=[output.plot, cloud_plot]
    )
    if names := data.several_names():
        if cloud_plot or data.transform or data.shift or data.trend:
            raise InputError(
                "--cloud-plot, --transform, --shift and --trend are for one variable. "
                "Across variables, each gets the scale that suits it."
            )
        _across_variables(data.read_sheet(names), output, resources, files, out)
        return
    samples = data.read()
    if data.trend:
        samples = data.detrended(samples)
    detection = rv.outliers(samples, **resources.keywords())
    table = PrintedTable.of(detection, share=detection.share)
    files.add_table_or_gis_file(out, table, detection)
    files.add_plot(output.plot, Panel(detection))
    files.add_plot(cloud_plot, Panel(detection, kind="cloud"))
    files.write()
    if output.format == Format.table:  # CSV and JSON are for programs, and keep every row.
        table = _worst_rows(table)
    table.show(output.format, max_rows=LISTING_ROWS)


def _across_variables(
    sheet: "rv.Sheet",
    output: OutputOptions,
    resources: LocalResourceOptions,
    files: OutputFiles,
    out: Path | None,
) -> None:
    """List the cells and the rows that have a verdict."""
    found = rv.sheet_outliers(sheet, **resources.keywords())
    table = PrintedTable.of(found, variables=list(found.names))
    files.add_table_or_gis_file(out, table, found)
    files.add_plot(output.plot, Panel(found), Panel(found, kind="variables"))
    files.write()
    table.show(output.format, max_rows=LISTING_ROWS)


def _worst_rows(table: PrintedTable) -> PrintedTable:
    """The flagged rows, with the largest residual first."""
    ranked = table.frame.sort_values("standardized_residual", key=abs, ascending=False)
    if ranked["flagged"].any():
        return replace(table, frame=ranked[ranked["flagged"]])
    return replace(table, frame=ranked.head(_ROWS_IF_NONE_FLAGGED))
