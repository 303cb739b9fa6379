"""parts.json, and a folder for each part that holds the saved analysis of its log-ratio."""

from __future__ import annotations

import os
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from robvario._runtime.results import table
from robvario.analysis.parts.shares import LogRatio, log_ratio_name
from robvario.analysis.several import load_variables, saved_sheet, saved_variables
from robvario.data.samples import coordinate_columns, origin_of
from robvario.data.sheets import places_of
from robvario.io.saved import Content, SavedFormat, open_saved
from robvario.io.writing import csv_text

if TYPE_CHECKING:
    from robvario.analysis.parts.result import PartsAnalysis

FORMAT = SavedFormat("robvario parts analysis", "saved analysis of parts", "parts.json")
FILES = (FORMAT.file, "parts.csv", "outliers.csv")


def contents(analysis: PartsAnalysis) -> dict[str, str | bytes]:
    """The content of each file, by its path within the folder."""
    sheet = analysis.sheet
    variables, of_variables = saved_variables(analysis.log_ratios)
    content = {
        "variables": variables,
        "sheet": {"names": sheet.names, "coords": sheet.coords, "values": sheet.values},
        "total": analysis.total,
        "left_out": analysis.left_out,
        "offsets": [scale.offset for scale in analysis._scales.values()],
        "warnings": analysis.warnings,
        "remarks": analysis._remarks,
        "call": analysis._call,
    }
    tables = map(csv_text, (analysis.to_frame(), rows_to_check(analysis)))
    return FORMAT.files(content) | dict(zip(FILES[1:], tables, strict=True)) | of_variables


def load_fields(path: str | os.PathLike[str]) -> dict[str, Any]:
    """Those of a saved analysis of parts, from its folder or from its parts.json."""
    return open_saved(path, {FORMAT: _decode})


def _decode(content: Content, folder: Path) -> dict[str, Any]:
    analyses = load_variables(content["variables"], folder, log_ratio_name)
    sheet = saved_sheet(content["sheet"], analyses)
    left_out = np.array(content["left_out"], bool)
    if sheet.names != tuple(analyses) or left_out.shape != (sheet.n_rows,):
        raise ValueError("its parts are not of this sheet")
    scales = [LogRatio(float(offset)) for offset in content["offsets"]]
    return {
        "sheet": sheet,
        "total": float(content["total"]),
        "left_out": left_out,
        "log_ratios": analyses,
        "warnings": tuple(content["warnings"]),
        "_scales": dict(zip(analyses, scales, strict=True)),
        "_remarks": tuple(content["remarks"]),
        "_call": content["call"],
    }


def rows_to_check(analysis: PartsAnalysis) -> pd.DataFrame:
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
