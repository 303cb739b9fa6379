"""What robvario analyze runs and writes: for one variable, a sheet, or the parts of a whole."""

from dataclasses import dataclass, replace
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np

import robvario as rv
from robvario._runtime.arguments import whole
from robvario._runtime.errors import InputError
from robvario._runtime.parallel import Resources
from robvario.analysis.decisions import Decisions
from robvario.analysis.mapping import why_no_map
from robvario.analysis.parts import saving as parts_saving
from robvario.analysis.parts.result import default_maps, refuse_polygons
from robvario.analysis.result import Analysis
from robvario.analysis.saving import MOST_ROWS_LISTED, contents
from robvario.analysis.several import as_keywords, folders_of
from robvario.analysis.sheet.result import REPORT, WORKBOOK, files_of
from robvario.analysis.sheet.saving import FILES
from robvario.cli.options import (
    DataOptions,
    ResourceOptions,
    parse_names,
    parse_number_or_name,
    parse_numbers,
)
from robvario.cli.output import OutputFiles, Panel, PrintedTable
from robvario.cli.running import RecordedCommand, print_message
from robvario.cli.targets import MaskOptions, file_of, read_targets
from robvario.data.samples import origin_of
from robvario.data.sheets import places_of
from robvario.io.located import Located, placement_of_rows
from robvario.io.writing import check_outputs, csv_text, write_files
from robvario.report.page import render_page
from robvario.report.parts_page import render_parts_page
from robvario.report.sheet_page import MapRequest, render_sheet_page, variable_pages

# --------------------------------------------------------------------------------------------------
# The files that robvario analyze writes for one variable.
# --------------------------------------------------------------------------------------------------

_MAX_GEOPACKAGE_ROWS = 100_000
"""Above this no outliers.gpkg is written. A higher limit would cost time and disk space."""


def add_decisions(files: OutputFiles, folder: Path, decisions: Decisions) -> None:
    """Add where to sample next, and what to measure again."""
    if decisions.next_samples:
        add_located(files, folder / "next_samples", decisions.next_samples)
    files.add(folder / "remeasure.csv", csv_text(decisions.remeasurements.to_frame()))


def add_located(files: OutputFiles, stem: Path, result: Located) -> None:
    """As a table, and for a GIS too if the result has a CRS and the geo extra is there."""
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
    decisions: Decisions | None,
) -> None:
    """Add the report, the saved analysis, the map and the plots."""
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
    cells = prediction.to_frame()
    files.add(folder / "map.csv", csv_text(cells[cells["prediction"].notna()]))
    if _suits_a_gis(prediction.samples) and prediction.grid and min(prediction.grid.counts) > 1:
        files.add_gis_file(folder / "map.tif", prediction)


def _add_outliers_for_gis(files: OutputFiles, folder: Path, analysis: "rv.Analysis") -> None:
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


# --------------------------------------------------------------------------------------------------
# robvario analyze, when --value asks for several variables.
# --------------------------------------------------------------------------------------------------


@dataclass(frozen=True)
class MapOptions:
    """The options of the command that say what to predict."""

    masking: MaskOptions
    cell_size: float | None
    limit: float | None
    targets: Path | None
    suggest: int | None


def analyze_several(
    data: DataOptions,
    names: str | list[str],
    model_keywords: dict[str, Any],
    maps: MapOptions,
    resources: ResourceOptions,
    out: Path,
) -> PrintedTable:
    """Analyse the columns, write the folder `out`, and return the overview."""
    if maps.limit is not None or data.shift:
        raise InputError(
            "--limit and --shift are in the units of one variable. Give them with one --value."
        )
    if maps.suggest is not None:
        whole("--suggest", maps.suggest, at_least=0)
    inputs = [path for path in (*data.files, file_of(maps.targets), maps.masking.path) if path]
    check_outputs([out / name for name in (*FILES, REPORT, WORKBOOK)], inputs)
    variances = _variances_by_variable(model_keywords["measurement_variance"])
    columns = [entry for entry in (variances or {}).values() if isinstance(entry, str)]
    to_read = names if isinstance(names, str) else list(dict.fromkeys([*names, *columns]))
    sheet = data.read_sheet(to_read, strict=False)
    mask = maps.masking.opened(places_of(sheet))
    targets = read_targets(maps.targets, data) if maps.targets else None
    if (maps.suggest or mask or maps.cell_size) and (reason := why_no_map(places_of(sheet))):
        raise InputError(f"{reason} Give --targets, and no other option for the map.")

    transform = _transform(data.transform)
    keywords: dict[str, Any] = model_keywords | {"measurement_variance": variances}
    result = rv.analyze_sheet(sheet, names, transform=transform, **keywords, **resources.keywords())
    result = replace(result, _call=RecordedCommand.command_line)
    request = MapRequest(mask, maps.cell_size, maps.suggest, partial(_files_of_map, targets))
    pages = variable_pages(result, request, Resources.of(**resources.keywords()))

    files = {REPORT: render_sheet_page(result, pages), **files_of(result)}
    for name, folder in folders_of(result.names).items():
        files |= {f"{folder}/{file}": content for file, content in pages[name].files.items()}
    write_files({out / name: content for name, content in files.items()}, inputs)
    written = ", ".join(str(out / name) for name in files if "/" not in name)
    print_message(f"Wrote {written}, and a folder for each variable in {out / 'variables'}.")
    return PrintedTable.of(result, unusable=dict(result.unusable))


def _transform(text: str | None) -> "str | rv.BoxCox | None":
    """--transform as the `transform` of `robvario.analyze_sheet`."""
    if text is None:
        return "auto"
    if text.lstrip("+-.")[:1].isdigit():
        return rv.BoxCox(parse_numbers("--transform", text)[0])
    return None if text == "none" else text


def _variances_by_variable(text: str | None) -> dict[str, float | str] | None:
    """--measurement-variance, which for a sheet names each variable."""
    if text is None:
        return None
    variances = {}
    for entry in parse_names(text):
        name, equals, source = entry.partition("=")
        if not equals:
            raise InputError(
                "With several variables, --measurement-variance names each one's number or column, "
                f"as in Cu=Cu_variance,Zn=4, not {entry!r}."
            )
        variances[name.strip()] = parse_number_or_name(source.strip())
    return variances


def _files_of_map(
    targets: Any,
    analysis: Analysis,
    prediction: "rv.Prediction | None",
    decisions: Decisions | None,
    resources: Resources,
) -> dict[str, str | bytes]:
    """What goes in a variable's folder, beside its saved analysis."""
    files = OutputFiles()
    if prediction and decisions:
        add_map(files, Path(), prediction)
        add_decisions(files, Path(), decisions)
    if targets is not None:
        add_located(files, Path("predictions"), analysis.predict(targets, **as_keywords(resources)))
    return {path.name: content for path, content in files.contents.items()}


# --------------------------------------------------------------------------------------------------
# robvario analyze --parts.
# --------------------------------------------------------------------------------------------------

_FILES = (
    *parts_saving.FILES,
    REPORT,
    "map.csv",
    "map.tif",
    "predictions.csv",
    "predictions.gpkg",
    "predictions.tif",
)
"""What the command may write, beside its plot."""

_MODEL_OPTIONS = ("trend", "anisotropy", "family")


def analyze_parts(
    data: DataOptions,
    names: list[str],
    model_keywords: dict[str, Any],
    maps: MapOptions,
    resources: ResourceOptions,
    out: Path,
) -> PrintedTable:
    """Analyse the parts, write the folder `out`, and return the overview."""
    _refuse_other_options(data, model_keywords, maps)
    files = OutputFiles(
        inputs=[*data.files, file_of(maps.targets), maps.masking.path],
        outputs=[out / name for name in _FILES],
        plots=[out / "map.png"],
    )
    sheet = data.read_sheet(names)
    mask = maps.masking.opened(places_of(sheet))
    targets = read_targets(maps.targets, data) if maps.targets else None
    refuse_polygons(targets)
    no_map = why_no_map(places_of(sheet))
    if no_map and (targets is None or mask or maps.cell_size):
        raise InputError(f"{no_map} Give --targets, and no other option for the map.")

    model_options = {name: model_keywords[name] for name in _MODEL_OPTIONS}
    analysis = rv.analyze_parts(sheet, names, **model_options, **resources.keywords())
    analysis = replace(analysis, _call=RecordedCommand.command_line)
    mapped = default_maps(analysis, mask, maps.cell_size, **resources.keywords())
    if mapped:
        _add_map(files, out, mapped)
    if targets is not None:
        add_located(files, out / "predictions", analysis.predict(targets, **resources.keywords()))
    files.add(out / REPORT, render_parts_page(analysis, mapped))
    for name, content in parts_saving.contents(analysis).items():
        files.add(out / name, content)
    files.write()
    return PrintedTable.of(analysis, total=analysis.total)


def _refuse_other_options(data: DataOptions, model: dict[str, Any], maps: MapOptions) -> None:
    others = {
        "--value": data.value,
        "--transform": data.transform,
        "--shift": data.shift or None,
        "--bounds": None if model["bounds"] == "auto" else True,
        "--estimator": model["estimator"],
        "--replicates": model["replicates"] or None,
        "--cutoff": model["cutoff"],
        "--lags": model["n_lags"],
        "--edges": model["edges"],
        "--model": model["model"],
        "--fix": model["fixed"],
        "--measurement-variance": model["measurement_variance"],
        "--keep": model["keep"],
        "--drop": model["drop"],
        "--verdicts": model["verdicts"],
        "--limit": maps.limit,
        "--suggest": maps.suggest,
    }
    if given := [flag for flag, value in others.items() if value is not None]:
        raise InputError(f"{', '.join(given)} cannot be used with --parts.")


def _add_map(files: OutputFiles, folder: Path, maps: "rv.PartsPrediction") -> None:
    """The table has only the cells with a value."""
    if maps.grid and min(maps.grid.counts) > 1:
        add_located(files, folder / "map", maps)
    files.add(folder / "map.csv", csv_text(maps.to_frame()[~np.isnan(maps.prediction[:, 0])]))
    files.add_plot(folder / "map.png", *(Panel(maps, kind=name) for name in maps.names))
