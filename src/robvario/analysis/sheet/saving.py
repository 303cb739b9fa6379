"""sheet.json, and a folder for each variable that holds its own saved analysis."""

from __future__ import annotations

import datetime
import os
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from robvario.analysis.result import Analysis
from robvario.analysis.several import load_variables, saved_sheet, saved_variables
from robvario.data.transcripts import Cell, Transcript
from robvario.detector.across.result import SheetOutliers
from robvario.io.saved import Content, SavedFormat, open_saved
from robvario.io.writing import csv_text

if TYPE_CHECKING:
    from robvario.analysis.sheet.result import SheetAnalysis

FORMAT = SavedFormat("robvario sheet analysis", "saved analysis of a sheet", "sheet.json")
FILES = (FORMAT.file, "overview.csv", "flagged.csv")


_VERDICT_ARRAYS = {
    "probability": float,
    "probability_alone": float,
    "expected": float,
    "standardized_residual": float,
    "verdict": object,
    "cause": object,
    "row_probability": float,
    "misplaced": bool,
    "fits_at": int,
}
"""The arrays of `SheetOutliers`, by their keys in the file."""

_TIME_KINDS: dict[str, Any] = {
    "datetime": datetime.datetime,  # It is a date too, and so comes first.
    "date": datetime.date,
    "time": datetime.time,
}


def contents(results: SheetAnalysis) -> dict[str, str | bytes]:
    """The content of each file, by its path within the folder."""
    variables, of_variables = saved_variables(results.analyses)
    content = {
        "variables": variables,
        "unusable": results.unusable,
        "warnings": results.warnings,
        "outliers": results.outliers and _encode_outliers(results.outliers),
        "call": results._call,
        "cells": results._transcript and _encode_transcript(results._transcript),
    }
    tables = map(csv_text, (results.to_frame(), results.flagged_cells()))
    return FORMAT.files(content) | dict(zip(FILES[1:], tables, strict=True)) | of_variables


def load_fields(path: str | os.PathLike[str]) -> dict[str, Any]:
    """Those of a saved sheet analysis, from its folder or from its sheet.json."""
    return open_saved(path, {FORMAT: _decode})


def _decode(content: Content, folder: Path) -> dict[str, Any]:
    analyses = load_variables(content["variables"], folder)
    return {
        "analyses": analyses,
        "unusable": dict(content["unusable"]),
        "outliers": content["outliers"] and _decode_outliers(content["outliers"], analyses),
        "warnings": tuple(content["warnings"]),
        "_transcript": content["cells"] and _decode_transcript(content["cells"]),
        "_call": content["call"],
    }


def _encode_outliers(found: SheetOutliers) -> dict[str, Any]:
    arrays = {name: getattr(found, name) for name in ("coords", "values", *_VERDICT_ARRAYS)}
    return {"names": found.names, "warnings": found.warnings, **arrays}


def _decode_outliers(saved: Content, analyses: Mapping[str, Analysis]) -> SheetOutliers:
    sheet = saved_sheet(saved, analyses)
    arrays: dict[str, Any] = {
        name: np.array(saved[name], kind) for name, kind in _VERDICT_ARRAYS.items()
    }
    if any(array.shape != sheet.values.shape[: array.ndim] for array in arrays.values()):
        raise ValueError("its verdicts are not of this sheet")
    return SheetOutliers(**arrays, sheet=sheet, warnings=tuple(saved["warnings"]))


def _encode_transcript(transcript: Transcript) -> dict[str, Any]:
    cells_by_format: dict[str, list[tuple[int, int]]] = {}
    for position, number_format in transcript.formats.items():
        cells_by_format.setdefault(number_format, []).append(position)
    return {
        "rows": [list(map(_encode_cell, row)) for row in transcript.rows],
        "columns": transcript.columns,
        "header": transcript.header,
        "data_rows": transcript.data_rows,
        "formats": list(cells_by_format.items()),
    }


def _decode_transcript(saved: dict[str, Any]) -> Transcript:
    return Transcript(
        rows=[list(map(_decode_cell, row)) for row in saved["rows"]],
        columns=list(saved["columns"]),
        header=saved["header"],
        data_rows=list(saved["data_rows"]),
        formats={(row, k): text for text, cells in saved["formats"] for row, k in cells},
    )


def _encode_cell(cell: Cell) -> object:
    if cell is None or isinstance(cell, str | int | float):
        return cell
    if isinstance(cell, datetime.timedelta):
        return ["seconds", cell.total_seconds()]
    kind = next(name for name, kind in _TIME_KINDS.items() if isinstance(cell, kind))
    return [kind, cell.isoformat()]


def _decode_cell(saved: Any) -> Cell:
    cell: Cell = saved
    if isinstance(saved, list):
        kind, value = saved
        is_duration = kind == "seconds"
        cell = (
            datetime.timedelta(seconds=value)
            if is_duration
            else _TIME_KINDS[kind].fromisoformat(value)
        )
    return cell
