"""robvario analyze --parts."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import robvario as rv
from robvario.core.errors import InputError
from robvario.core.results import table
from robvario.data.io.writing import csv_text
from robvario.data.samples import coordinate_columns, origin_of
from robvario.data.sheets import places_of
from robvario.frontends.cli.analysis_files import add_located
from robvario.frontends.cli.analyze_sheet import MapOptions
from robvario.frontends.cli.options import DataOptions, ResourceOptions
from robvario.frontends.cli.output import OutputFiles, Panel, Table
from robvario.frontends.cli.targets import file_of, read_targets
from robvario.workflows.analysis.mapping import default_grid, why_no_map
from robvario.workflows.parts.result import refuse_polygons

_FILES = (
    "parts.csv",
    "outliers.csv",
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
) -> Table:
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
    if not no_map:
        widest = max(analysis.log_ratios.values(), key=lambda each: len(each.samples))
        grid = default_grid(widest, mask, maps.cell_size)
        _add_map(files, out, analysis.predict(grid, **resources.keywords()))
    if targets is not None:
        add_located(files, out / "predictions", analysis.predict(targets, **resources.keywords()))
    overview = Table.of(analysis, total=analysis.total)
    files.add_table(out / "parts.csv", overview)
    files.add(out / "outliers.csv", csv_text(_rows_to_check(analysis)))
    files.write()
    return overview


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


def _rows_to_check(analysis: "rv.PartsAnalysis") -> pd.DataFrame:
    """Those that were left out, and those with a flagged part."""
    sheet = analysis.sheet
    places = places_of(sheet)
    names = np.array(sheet.names)
    flagged = analysis.flagged
    columns = table(
        ("row", np.arange(sheet.n_rows)),
        *origin_of(places).labels(),
        *coordinate_columns(places, sheet.coords.T),
        *zip(sheet.names, sheet.values.T, strict=True),
        ("sum", np.nansum(sheet.values, axis=1)),
        ("left_out", analysis.left_out),
        ("flagged", [", ".join(names[is_flagged]) for is_flagged in flagged]),
    )
    return pd.DataFrame(columns)[analysis.left_out | flagged.any(axis=1)]
