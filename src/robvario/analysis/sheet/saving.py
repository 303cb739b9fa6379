"""sheet.json, and a folder for each variable that holds its own saved analysis."""

import datetime
import os
import re
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from robvario._runtime.errors import InputError
from robvario.analysis import saving, storage
from robvario.analysis.result import AnalysisResults
from robvario.analysis.sheet.result import SheetResults, call_of_sheet, transcript_in
from robvario.data.samples import with_changes
from robvario.data.sheets import SheetColumn, assembled
from robvario.data.transcripts import Cell, Transcript
from robvario.detector.across.result import SheetOutliers
from robvario.io.writing import csv_text

FORMAT = "robvario sheet analysis"
VERSION = 1
INDEX = "sheet.json"
FILES = (INDEX, "overview.csv", "flagged.csv")

_FOLDER = re.compile(r"variables/[0-9]+(-\w+)?")
_LONGEST_FOLDER_NAME = 40
"""In letters. Windows limits the length of a whole path."""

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


def folders_of(names: Sequence[str]) -> dict[str, str]:
    """Each variable's folder. The number keeps apart names such as "Co" and "CO" on any disk.

    >>> folders_of(["Cu (mg/kg)", "../%"])
    {'Cu (mg/kg)': 'variables/1-Cu_mg_kg', '../%': 'variables/2'}
    """
    width = len(str(len(names)))
    folders = {}
    for number, name in enumerate(names, start=1):
        letters = "_".join(re.findall(r"\w+", name))[:_LONGEST_FOLDER_NAME]
        folders[name] = f"variables/{number:0{width}}-{letters}".rstrip("-")
    return folders


def contents(results: SheetResults) -> dict[str, str | bytes]:
    """The content of each file, by its path within the folder."""
    folders = folders_of(results.names)
    transcript = transcript_in(results)
    text, arrays = storage.dump(
        {
            "format": FORMAT,
            "version": VERSION,
            "variables": [{"name": name, "folder": folder} for name, folder in folders.items()],
            "unusable": results.unusable,
            "warnings": results.warnings,
            "outliers": results.outliers and _encode_outliers(results.outliers),
            "call": call_of_sheet(results),
            "cells": transcript and _encode_transcript(transcript),
        }
    )
    texts = (text, csv_text(results.to_frame()), csv_text(results.flagged_cells()))
    files: dict[str, str | bytes] = dict(zip(FILES, texts, strict=True))
    if arrays:
        files[storage.ARCHIVE] = arrays
    for name, analysis in results.analyses.items():
        files |= {
            f"{folders[name]}/{file}": part for file, part in saving.contents(analysis).items()
        }
    return files


def load_fields(
    path: str | os.PathLike[str], load_analysis: Callable[[Path], AnalysisResults]
) -> dict[str, Any]:
    """The fields of a saved sheet analysis, from its folder or from its sheet.json."""
    file = Path(path) / INDEX if Path(path).is_dir() else Path(path)
    content = storage.load(file)
    if not isinstance(content, dict) or content.get("format") != FORMAT:
        raise InputError(f"{file} is not a saved analysis of a sheet.")
    if content.get("version") not in range(1, VERSION + 1):
        raise InputError(f"{file} has format version {content.get('version')!r}. Upgrade robvario.")
    try:
        return _decode(content, file.parent, load_analysis)
    except InputError:
        raise
    except (KeyError, TypeError, ValueError, AttributeError, IndexError) as error:
        raise InputError(f"{file} is damaged: {error!r}") from None


def _decode(
    content: dict[str, Any], folder: Path, load_analysis: Callable[[Path], AnalysisResults]
) -> dict[str, Any]:
    analyses = {}
    for entry in content["variables"]:
        if not _FOLDER.fullmatch(entry["folder"]):
            raise ValueError(f"{entry['folder']} is not a variable's folder")
        analysis = load_analysis(folder / entry["folder"])
        if analysis.samples.value_name != entry["name"]:
            raise ValueError(f"{entry['folder']} holds another variable than {entry['name']}")
        analyses[entry["name"]] = analysis
    if len({analysis.samples.n_rows for analysis in analyses.values()}) != 1:
        raise ValueError("its variables are not of one sheet")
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


def _decode_outliers(
    saved: dict[str, Any], analyses: Mapping[str, AnalysisResults]
) -> SheetOutliers:
    """The sheet gets its lines, IDs and CRS from a variable's samples, which all share them."""
    samples = next(iter(analyses.values())).samples
    coords = np.array(saved["coords"], float)
    values = np.array(saved["values"], float)
    arrays: dict[str, Any] = {
        name: np.array(saved[name], kind) for name, kind in _VERDICT_ARRAYS.items()
    }
    shape = (samples.n_rows, len(saved["names"]))
    if any(array.shape != shape[: array.ndim] for array in (values, *arrays.values())):
        raise ValueError("its verdicts are not of this sheet")
    rows = np.flatnonzero(np.isfinite(coords).all(axis=1))
    places = with_changes(
        samples,
        coords=coords[rows],
        values=np.zeros(len(rows)),
        rows=rows,
        covariates=np.empty((len(rows), 0)),
        covariate_names=(),
        _classes=None,
        _maps=None,
    )
    variables = dict(zip(saved["names"], map(SheetColumn, values.T), strict=True))
    sheet = assembled(places, variables, unusable={})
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
