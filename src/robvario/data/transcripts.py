"""A table's cells as the user gave them, from which a faithful copy can be written."""

from __future__ import annotations

import datetime
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

if TYPE_CHECKING:
    import pandas as pd

Cell: TypeAlias = (
    "str | float | int | bool | datetime.date | datetime.time | datetime.timedelta | None"
)

MOST_CELLS = 2_000_000
"""A larger table gets no transcript. Its workbook would take minutes to write, and to open."""


@dataclass(frozen=True, eq=False)
class Transcript:
    """Every row of a table, with its titles, units and notes. Rows and columns go by index.

    Attributes
    ----------
    rows : list of list of cells
        None is an empty cell. Rows may differ in length.
    columns : list of str
        The names by which the package knows the columns.
    header : int
        The row that names them.
    data_rows : list of int
        The row in which each row of the input stands.
    formats : mapping of (row, column) to str
        A spreadsheet's number format, such as "0.00" or "dd/mm/yyyy", for the cells that have one.
    path : str or None
        The file that was read, if there is one.
    """

    rows: list[list[Cell]]
    columns: list[str]
    header: int
    data_rows: list[int]
    formats: Mapping[tuple[int, int], str] = field(default_factory=dict)
    path: str | None = None


Transcriber: TypeAlias = Callable[[], Transcript]
"""Few jobs need a transcript, so it is made on demand. This pickles, and reads no file."""


def transcribe_file(transcriber: Transcriber, path: str) -> Transcript:
    """The transcript, with the path of its file."""
    return replace(transcriber(), path=path)


def with_header(
    rows: list[list[Cell]],
    columns: Sequence[str],
    header: int | None,
    data_rows: list[int],
    formats: Mapping[tuple[int, int], str],
) -> Transcript:
    """A transcript. If no row names the columns, one is put in just above the data."""
    if header is not None:
        return Transcript(rows, list(columns), header, data_rows, formats)
    first = data_rows[0]
    return Transcript(
        rows=[*rows[:first], list(columns), *rows[first:]],
        columns=list(columns),
        header=first,
        data_rows=[row + 1 for row in data_rows],
        formats={(row + (row >= first), k): text for (row, k), text in formats.items()},
    )


def transcribe_frame(frame: pd.DataFrame, places: Mapping[str, Any]) -> Transcript:
    """A DataFrame, with its index if that is more than a count, and then the `places`."""
    named = [(str(name), frame.iloc[:, k]) for k, name in enumerate(frame.columns)]
    named += list(places.items())
    columns = [name for name, _ in named]
    header: list[Cell] = list(columns)
    if any(frame.index.names) or frame.index.dtype.kind not in "iu":
        levels = map(frame.index.get_level_values, range(frame.index.nlevels))
        named[:0] = [("", level.to_series()) for level in levels]
        header[:0] = [None if name is None else str(name) for name in frame.index.names]
        columns[:0] = [""] * frame.index.nlevels
    cells = [list(map(as_cell, _elements(column))) for _, column in named]
    rows = [header, *map(list, zip(*cells, strict=True))]
    return Transcript(rows, columns, header=0, data_rows=list(range(1, len(rows))))


def _elements(column: Any) -> list[Any]:
    """A number in single precision is given its own shortest digits: 0.1, not 0.100000001."""
    if column.dtype == np.float32:
        return [float(text) for text in np.asarray(column).astype(str)]
    return list(column.tolist())


def as_cell(value: Any) -> Cell:
    """Whatever a table holds, as a spreadsheet can hold it. What it cannot hold becomes text."""
    import pandas as pd

    if isinstance(value, np.number | np.bool_):
        value = value.item()
    if isinstance(value, float):
        return None if math.isnan(value) else str(value) if math.isinf(value) else value
    if value is None or value is pd.NaT or value is pd.NA:
        return None
    if isinstance(value, str):
        return value or None
    if getattr(value, "tzinfo", None):  # A spreadsheet's times have no zone.
        return str(value.isoformat())
    if isinstance(value, pd.Timestamp):
        return value.to_pydatetime(warn=False)
    if isinstance(value, pd.Timedelta):
        return value.to_pytimedelta()
    if isinstance(value, int | datetime.date | datetime.time | datetime.timedelta):
        return value
    return str(value)
