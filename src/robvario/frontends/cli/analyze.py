"""robvario analyze."""

from dataclasses import replace
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import robvario as rv
from robvario.core.errors import InputError
from robvario.frontends.cli.compiling import compiling_ahead
from robvario.frontends.cli.options import (
    ESTIMATOR_NAMES,
    FAMILY_NAMES,
    DataOptions,
    LagOptions,
    ResourceOptions,
    option,
)
from robvario.frontends.cli.output import (
    DEFAULT_FOLDER,
    FolderOption,
    Format,
    FormatOption,
    OutputFiles,
    Panel,
    Table,
)
from robvario.frontends.cli.parsing import parse_names, parse_numbers
from robvario.frontends.cli.running import RecordedCommand, exit_stack, print_message
from robvario.frontends.cli.targets import (
    LimitOption,
    MaskOptions,
    file_of,
    read_targets,
    with_area_above,
    with_limit,
)

if TYPE_CHECKING:
    from robvario.data.io.located import Located
    from robvario.workflows.analysis.decisions import Decisions

_OTHER_FILES = (
    "report.html",
    "analysis.npz",
    "map.csv",
    "map.tif",
    "outliers.gpkg",
    "outliers.tif",
    "outliers.nc",
    "predictions.csv",
    "predictions.gpkg",
    "predictions.tif",
    "next_samples.csv",
    "next_samples.gpkg",
    "remeasure.csv",
)
"""What the command may write, beside its plots and the files of every saved analysis."""

_MAX_GEOPACKAGE_ROWS = 100_000
"""Above this no outliers.gpkg is written. A higher limit would cost time and disk space."""


def analyze(
    data: DataOptions,
    lags: LagOptions,
    resources: ResourceOptions,
    masking: MaskOptions,
    estimator: Annotated[
        str | None, option("Model", f"Fit to its lags, not by likelihood: {ESTIMATOR_NAMES}.")
    ] = None,
    family: Annotated[
        str | None, option("Model", f"By default it is chosen. Any of: {FAMILY_NAMES}.")
    ] = None,
    anisotropy: Annotated[
        bool | None, option("Model", "By default it is tested.", "--anisotropy/--isotropic")
    ] = None,
    bounds: Annotated[
        str, option("Model", "What the values can be, such as 0,100 or 0,inf. Or 'none'.")
    ] = "auto",
    replicates: Annotated[int | None, option("Model", "Of the bootstrap; 0 for none.")] = None,
    seed: Annotated[int, option("Model", "Of the bootstrap. By default 0.")] = 0,
    cell_size: Annotated[
        float | None, option("Targets", "Of the map. By default about 160 cells across.")
    ] = None,
    limit: LimitOption = None,
    targets: Annotated[
        Path | None, option("Targets", "Also predict this file's places, polygons or raster.")
    ] = None,
    suggest: Annotated[
        int | None, option("Targets", "How many places to sample next. With --limit, 10.")
    ] = None,
    out: FolderOption = DEFAULT_FOLDER,
    format: FormatOption = Format.table,
) -> None:
    """Do the whole job: outliers, variograms, a model with intervals, a map and a report.

    It decides on a transform and a trend unless you give one, or 'none'.
    """
    from robvario.core.arguments import number
    from robvario.workflows.analysis.decisions import decide
    from robvario.workflows.analysis.mapping import default_map, why_no_map
    from robvario.workflows.analysis.rehearsal import rehearsals
    from robvario.workflows.analysis.saving import FILES

    files = OutputFiles(
        inputs=[*data.files, file_of(targets), masking.path],
        outputs=[out / name for name in (*FILES, *_OTHER_FILES)],
        plots=[out / "variogram.png", out / "outliers.png"],
    )
    lag_keywords = lags.keywords()
    samples = data.read_untransformed()
    mask = masking.opened(samples)
    further_targets = read_targets(targets, data) if targets else None
    if cell_size is not None:
        number("--cell-size", cell_size, above=0)
    needs_a_map = suggest or mask or cell_size or (limit is not None and not targets)
    if needs_a_map and (reason := why_no_map(samples)):
        raise InputError(f"{reason} Give --targets, and no other option for the map.")
    exit_stack.enter_context(compiling_ahead(rehearsals(len(samples))))
    analysis = rv.analyze(
        samples,
        transform=requested_transform(data, samples),
        trend=data.trend or "auto",
        anisotropy=anisotropy,
        family=parse_names(family) or None,
        estimator=estimator,
        bounds=_parse_bounds(bounds),
        replicates=replicates,
        seed=seed,
        **lag_keywords,
        **resources.keywords(),
    )
    analysis = replace(analysis, _call=RecordedCommand.command_line)
    table = _analysis_table(analysis)
    prediction = default_map(analysis, mask, cell_size, **resources.keywords())
    decisions = None
    if prediction:
        prediction = with_limit(prediction, limit)
        decisions = decide(
            analysis, prediction, limit=limit, n_places=suggest, **resources.keywords()
        )
        _add_decisions(files, out, decisions)
        table = with_area_above(table, decisions.above) if decisions.above else table
    if further_targets is not None:
        kriged = analysis.predict(further_targets, **resources.keywords())
        _add_located(files, out / "predictions", with_limit(kriged, limit, **resources.keywords()))
    _add_results(files, out, analysis, prediction, decisions)
    files.write()
    table.show(format)
    print_message(f"Open {out / 'report.html'} in a browser.")


def requested_transform(data: DataOptions, samples: "rv.Samples") -> "str | rv.BoxCox | None":
    """--transform and --shift as the `transform` of `robvario.analyze`."""
    if data.transform == "none":
        return replace(data, transform=None).transformed(samples).transform
    transformed = data.transformed(samples)  # It also refuses a --shift with no --transform.
    return "auto" if data.transform is None else transformed.transform


def _parse_bounds(text: str) -> str | list[float] | None:
    if text == "none":
        return None
    if text == "auto":
        return text
    return parse_numbers("--bounds", text)


def _add_decisions(files: OutputFiles, folder: Path, decisions: "Decisions") -> None:
    from robvario.data.io.writing import csv_text

    if decisions.next_samples:
        _add_located(files, folder / "next_samples", decisions.next_samples)
    files.add(folder / "remeasure.csv", csv_text(decisions.remeasurements.to_frame()))


def _add_located(files: OutputFiles, stem: Path, result: "Located") -> None:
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


def _add_results(
    files: OutputFiles,
    folder: Path,
    analysis: "rv.Analysis",
    prediction: "rv.Prediction | None",
    decisions: "Decisions | None",
) -> None:
    """Add the report, the saved analysis, the map and the plots."""
    from robvario.data.io.writing import csv_text
    from robvario.frontends.report.page import render_page
    from robvario.workflows.analysis.saving import MOST_ROWS_LISTED, contents

    files.add(folder / "report.html", render_page(analysis, prediction, decisions))
    for name, content in contents(analysis).items():
        files.add(folder / name, content)
    if analysis.samples.n_rows > MOST_ROWS_LISTED:
        print_message(f"Above {MOST_ROWS_LISTED:,} rows, outliers.csv lists only the flagged ones.")
    if prediction:
        cells = prediction.to_frame()
        files.add(folder / "map.csv", csv_text(cells[cells["prediction"].notna()]))
    for name, result in _gis_results(analysis, prediction).items():
        files.add_gis_file(folder / name, result)
    fit_with_band = analysis.intervals or analysis.fit
    files.add_plot(folder / "variogram.png", Panel(analysis.variograms), Panel(fit_with_band))
    files.add_plot(folder / "outliers.png", Panel(analysis.outliers), Panel(analysis.validation))


def _gis_results(
    analysis: "rv.Analysis", prediction: "rv.Prediction | None"
) -> "dict[str, Located]":
    """The results to write for a GIS, by file name. They need a CRS, and the geo extra."""
    from robvario.data.samples import origin_of

    samples = analysis.samples
    if not samples.crs or samples.dimension != 2 or not find_spec("rioxarray"):
        return {}
    results: dict[str, Located] = {}
    if prediction and prediction.grid and min(prediction.grid.counts) > 1:
        results["map.tif"] = prediction
    if raster := origin_of(samples).raster:
        results["outliers.tif" if raster.is_even else "outliers.nc"] = analysis.outliers
    elif find_spec("geopandas") and samples.n_rows <= _MAX_GEOPACKAGE_ROWS:
        results["outliers.gpkg"] = analysis.outliers
    return results


def _analysis_table(analysis: "rv.Analysis") -> Table:
    choices = [
        {"topic": choice.topic, "choice": choice.choice, "reason": choice.reason}
        for choice in analysis.choices
    ]
    guard_rmse = None
    if rmse := analysis.rmse:
        guard_rmse = {
            "analysis": rmse.analysis,
            "plain_kriging": rmse.plain_kriging,
            "mean": rmse.mean,
        }
    gains = {name: gain._asdict() for name, gain in analysis.covariate_gains.items()}
    return Table.of(
        analysis,
        parameters=dict(analysis.model.parameters),
        choices=choices,
        **analysis.validation.summary,
        guard_rmse=guard_rmse,
        **({"covariate_gains": gains} if gains else {}),
    )
