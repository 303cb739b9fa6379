"""The files that robvario analyze writes for one variable."""

from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING

import robvario as rv
from robvario.frontends.cli.output import OutputFiles, Panel
from robvario.frontends.cli.running import print_message

if TYPE_CHECKING:
    from robvario.data.io.located import Located
    from robvario.workflows.analysis.decisions import Decisions

_MAX_GEOPACKAGE_ROWS = 100_000
"""Above this no outliers.gpkg is written. A higher limit would cost time and disk space."""


def add_decisions(files: OutputFiles, folder: Path, decisions: "Decisions") -> None:
    """Add where to sample next, and what to measure again."""
    from robvario.data.io.writing import csv_text

    if decisions.next_samples:
        add_located(files, folder / "next_samples", decisions.next_samples)
    files.add(folder / "remeasure.csv", csv_text(decisions.remeasurements.to_frame()))


def add_located(files: OutputFiles, stem: Path, result: "Located") -> None:
    """As a table, and for a GIS too if the result has a CRS and the geo extra is there."""
    from robvario.data.io.located import placement_of_rows
    from robvario.data.io.writing import csv_text

    files.add(stem.with_suffix(".csv"), csv_text(result.to_frame()))
    placement = placement_of_rows(result)
    if not placement.output_crs or placement.dimension != 2 or not find_spec("geopandas"):
        return
    if placement.raster is None:
        files.add_gis_file(stem.with_suffix(".gpkg"), result)
    elif placement.raster.is_even:
        files.add_gis_file(stem.with_suffix(".tif"), result)


def add_results(
    files: OutputFiles,
    folder: Path,
    analysis: "rv.Analysis",
    prediction: "rv.Prediction | None",
    decisions: "Decisions | None",
) -> None:
    """Add the report, the saved analysis, the map and the plots."""
    from robvario.frontends.report.page import render_page
    from robvario.workflows.analysis.saving import MOST_ROWS_LISTED, contents

    files.add(folder / "report.html", render_page(analysis, prediction, decisions))
    for name, content in contents(analysis).items():
        files.add(folder / name, content)
    if analysis.samples.n_rows > MOST_ROWS_LISTED:
        print_message(f"Above {MOST_ROWS_LISTED:,} rows, outliers.csv lists only the flagged ones.")
    if prediction:
        add_map(files, folder, prediction)
    _add_outliers_for_gis(files, folder, analysis)
    fit_with_band = analysis.intervals or analysis.fit
    files.add_plot(folder / "variogram.png", Panel(analysis.variograms), Panel(fit_with_band))
    files.add_plot(folder / "outliers.png", Panel(analysis.outliers), Panel(analysis.validation))


def add_map(files: OutputFiles, folder: Path, prediction: "rv.Prediction") -> None:
    """As a table of the cells that have a value, and for a GIS too where that can be done."""
    from robvario.data.io.writing import csv_text

    cells = prediction.to_frame()
    files.add(folder / "map.csv", csv_text(cells[cells["prediction"].notna()]))
    if _suits_a_gis(prediction.samples) and prediction.grid and min(prediction.grid.counts) > 1:
        files.add_gis_file(folder / "map.tif", prediction)


def _add_outliers_for_gis(files: OutputFiles, folder: Path, analysis: "rv.Analysis") -> None:
    from robvario.data.samples import origin_of

    samples = analysis.samples
    if not _suits_a_gis(samples):
        return
    if raster := origin_of(samples).raster:
        name = "outliers.tif" if raster.is_even else "outliers.nc"
        files.add_gis_file(folder / name, analysis.outliers)
    elif find_spec("geopandas") and samples.n_rows <= _MAX_GEOPACKAGE_ROWS:
        files.add_gis_file(folder / "outliers.gpkg", analysis.outliers)


def _suits_a_gis(samples: "rv.Samples") -> bool:
    """It takes a CRS, two coordinates, and the geo extra."""
    return bool(samples.crs and samples.dimension == 2 and find_spec("rioxarray"))
