"""Excel and OpenDocument workbooks as tables."""

import struct
import zipfile
import zlib
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any
from xml.parsers.expat import ExpatError

import numpy as np
import pandas as pd
from python_calamine import CalamineError, CalamineWorkbook

from robvario.core.errors import InputError, counted
from robvario.data.columns import choose_layer, has_column
from robvario.data.io.cells import CellRules
from robvario.data.io.formats import ReadOptions
from robvario.data.io.heading import HEAD_ROWS, TAIL_ROWS, count_notes, find_heading
from robvario.data.io.separators import trimmed
from robvario.data.io.sheet import HeadedTable
from robvario.data.io.sheet_sizes import check_sheet_sizes
from robvario.data.io.transcribing import transcribe_worksheet
from robvario.data.transcripts import Transcriber

_DAMAGE_ERRORS = (
    CalamineError,
    ExpatError,
    EOFError,
    OSError,
    RuntimeError,
    ValueError,
    struct.error,
    zipfile.BadZipFile,
    zlib.error,
)


class Worksheet(HeadedTable):
    """One sheet, whose `rows` hold numbers, text and dates, and "" for an empty cell."""

    def __init__(self, path: Path, title: str, rows: list[list[Any]], rules: CellRules) -> None:
        name = path.name
        head = [_row_as_text(row) for row in rows[:HEAD_ROWS]]
        heading = find_heading(name, head)
        super().__init__(name, head, heading, rules, separator=None, line_word="sheet row")
        self._path = path
        self._title = title
        self._all_rows = rows

    def load(self, ids: Sequence[str]) -> None:
        rows = self._all_rows[self._heading.n_above :]
        tail = [_row_as_text(row) for row in rows[1:][-TAIL_ROWS:]]
        if n_notes := count_notes(tail, self._heading):
            self._warn_of_notes(tail[-n_notes:])
            rows = rows[:-n_notes]
        cells = np.array(rows, dtype=object)[:, : len(self.columns)]
        cells[cells == ""] = None
        for k in map(self.columns.index, ids):
            cells[:, k] = [None if cell is None else _cell_as_text(cell) for cell in cells[:, k]]
        # True equals 1 in Python, and must not be taken for that number.
        is_boolean = np.frompyfunc(lambda cell: isinstance(cell, bool), 1, 1)(cells).astype(bool)
        cells[is_boolean] = cells[is_boolean].astype(str)
        row_numbers = self._heading.n_above + 1 + np.arange(len(rows))
        self._set_rows(pd.DataFrame(cells, dtype=object), row_numbers)

    def _transcriber(self, ids: Sequence[str]) -> Transcriber:
        return partial(
            transcribe_worksheet,
            self._all_rows,
            heading=self._heading,
            data_lines=np.asarray(self.origin.lines).tolist(),
            xlsx=self._path.read_bytes() if zipfile.is_zipfile(self._path) else None,
            title=self._title,
        )


def read_workbook(path: Path, options: ReadOptions) -> HeadedTable:
    """The sheet requested, or the only one with a table, or the only one with the value column."""
    sheets = _load_sheets(path, options.layer)
    tables = _tables_in(path, sheets, options.rules)
    names = list(tables)
    if options.value:
        names = [name for name in names if has_column(options.value, tables[name].columns)] or names
    name = names[choose_layer(path.name, names, requested=None)]
    if len(sheets) > 1:
        tables[name].prepend_guess(f"Took the sheet {name!r}, of {counted(len(sheets), 'sheet')}.")
    return tables[name]


def _load_sheets(path: Path, layer: str | int | None) -> dict[str, list[list[Any]]]:
    """The rows of the sheet `layer`, or of every sheet, by the sheet's name."""
    try:
        check_sheet_sizes(path)
        with path.open("rb") as file, CalamineWorkbook.from_filelike(file) as book:
            names = book.sheet_names
            if layer is not None:
                names = [names[choose_layer(path.name, names, layer)]]
            return {
                name: book.get_sheet_by_name(name).to_python(skip_empty_area=False)
                for name in names
            }
    except InputError:
        raise
    except _DAMAGE_ERRORS as error:
        raise InputError(
            f"{path.name} is not a workbook or an archive that can be read: {error}."
        ) from None


def _tables_in(
    path: Path, sheets: dict[str, list[list[Any]]], rules: CellRules
) -> dict[str, HeadedTable]:
    """The sheets that hold a table. If none does, the first one's error is raised."""
    tables: dict[str, HeadedTable] = {}
    errors = []
    for name, rows in sheets.items():
        try:
            tables[name] = Worksheet(path, name, rows, rules)
        except InputError as error:
            errors.append(error)
    if not tables:
        raise errors[0] if errors else InputError(f"{path.name} has no sheets.")
    return tables


def _cell_as_text(cell: object) -> str:
    return repr(cell).removesuffix(".0") if isinstance(cell, float) else str(cell).strip()


def _row_as_text(row: list[Any]) -> list[str]:
    return trimmed([_cell_as_text(cell) for cell in row])
