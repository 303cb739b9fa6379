"""A copy of the user's sheet as a workbook, with the flagged cells marked and none altered."""

import datetime
import io
import math
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from openpyxl import Workbook
from openpyxl.cell import WriteOnlyCell
from openpyxl.styles import Font, PatternFill
from openpyxl.utils import get_column_letter

from robvario._runtime.errors import warn
from robvario.analysis.sheet.result import (
    MEANINGS,
    UNUSUAL,
    Marks,
    SheetAnalysis,
    marks_in,
    transcript_in,
)
from robvario.data.transcripts import Cell, Transcript, as_cell
from robvario.detector.across.result import BAD_CELL, CONFIRMED, MISPLACED_ROW, ODD_ROW
from robvario.report.formatting import value_digits

COLOURS = {
    BAD_CELL: "F4A9A0",
    MISPLACED_ROW: "D5B8EA",
    ODD_ROW: "EADCF5",
    CONFIRMED: "B5DDF5",
    UNUSUAL: "FCE8A8",
}
"""Pale enough to read black text on. The words are in the row's last cell too."""

_MOST_ROWS = 1_048_576
_MOST_COLUMNS = 16_384
_MOST_CHARACTERS = 32_767
_LARGEST_WHOLE_NUMBER = 10**15
_FIRST_YEAR = 1900
"""What a spreadsheet can hold. A longer whole number, or an earlier date, is written as text."""

_NEEDS_ESCAPE = re.compile(r"[\x00-\x08\x0b-\x1f\ud800-\udfff\ufffe\uffff]|_(?=x[0-9A-Fa-f]{4}_)")
"""What XML cannot hold, and text that would be taken for the workbook's own escape of it."""

_WIDTHS = (8, 60)
_ROWS_MEASURED = 200
"""A column is as wide as the cells in so many rows need, within these numbers of letters."""

_MARGIN = 4
"""In letters. It leaves room for bold type, and for the button of a filter."""

_MOST_FROZEN = 6
"""A header with more rows above it would fill the window if they all stayed in sight."""

_DIGITS_LISTED = 5

_EXPLANATIONS = {
    "Data": "Your rows and columns. Only the colours and the columns in grey italics were added.",
    "formulas": "Each appears as the value that it last gave.",
    "row": "In the list of flagged cells, it is the row of the sheet named Data.",
    "expected": "What the neighbours predict. For a bad cell, the rest of its row has a say too.",
    "discounted": "Whether that variable's map gives the value little weight.",
}

_BOLD = Font(name="Calibri", size=11, bold=True)
_ADDED = Font(name="Calibri", size=11, italic=True, color="505050")
_ADDED_HEADER = Font(name="Calibri", size=11, bold=True, italic=True, color="505050")
_FILLS = {verdict: PatternFill("solid", fgColor=colour) for verdict, colour in COLOURS.items()}


def workbook_of(results: SheetAnalysis) -> bytes | None:
    """The content of the .xlsx file, or None if the table is too large for one."""
    transcript = transcript_in(results)
    if transcript is None:
        return None
    n_columns = max(map(len, transcript.rows)) + len(results.analyses) + 1
    if len(transcript.rows) > _MOST_ROWS or n_columns > _MOST_COLUMNS:
        return None
    book = Workbook(write_only=True)
    _add_copy(book.create_sheet("Data"), results, transcript)
    flagged = results.flagged_cells()
    flagged["row"] = np.array(transcript.data_rows)[flagged["row"]] + 1  # As "Data" numbers them.
    _add_table(book.create_sheet("Flagged"), flagged)
    _add_table(book.create_sheet("Variables"), results.to_frame())
    if results.unusable:
        reasons = pd.DataFrame(list(results.unusable.items()), columns=["column", "reason"])
        _add_table(book.create_sheet("Not analysed"), reasons)
    _add_key(book.create_sheet("Key"))
    buffer = io.BytesIO()
    book.save(buffer)
    return buffer.getvalue()


def _add_copy(sheet: Any, results: SheetAnalysis, transcript: Transcript) -> None:
    """The user's cells, a column of expected values after each marked one, and then the notes."""
    marked = {
        transcript.columns.index(name): (name, marks)
        for name, marks in marks_in(results).items()
        if (marks.verdict != "").any()
    }
    digits = {name: value_digits(results.analyses[name]) for name, _ in marked.values()}
    input_row_of = {position: row for row, position in enumerate(transcript.data_rows)}
    width = max(len(transcript.columns), *map(len, transcript.rows))

    def cells_of(position: int) -> Iterator[Any]:
        given = transcript.rows[position]
        row = input_row_of.get(position)
        is_header = position == transcript.header
        for k in range(width):
            cell = _cell(sheet, given[k] if k < len(given) else None)
            if number_format := transcript.formats.get((position, k)):
                cell.number_format = number_format
            if is_header:
                cell.font = _BOLD
            if k not in marked:
                yield cell
                continue
            name, marks = marked[k]
            beside = None
            if is_header:
                beside = _cell(sheet, f"{name} expected", _ADDED_HEADER)
            elif row is not None and marks.verdict[row]:
                cell.fill = _FILLS[marks.verdict[row]]
                beside = _cell(sheet, _rounded(marks.expected[row], digits[name]), _ADDED)
            yield cell
            yield beside
        if is_header:
            yield _cell(sheet, "What to check", _ADDED_HEADER)
        elif row is not None and (note := _note_on(row, dict(marked.values()))):
            yield _cell(sheet, note, _ADDED)

    measured = [transcript.header, *transcript.data_rows[:_ROWS_MEASURED]]
    _set_widths(sheet, [[cell and cell.value for cell in cells_of(row)] for row in measured])
    sheet.freeze_panes = (
        f"A{transcript.data_rows[0] + 1}" if transcript.header < _MOST_FROZEN else None
    )
    last_column = get_column_letter(width + len(marked) + 1)
    sheet.auto_filter.ref = f"A{transcript.header + 1}:{last_column}{transcript.data_rows[-1] + 1}"
    for position in range(len(transcript.rows)):
        sheet.append(list(cells_of(position)))


def _note_on(row: int, marks: Mapping[str, Marks]) -> str:
    """The verdicts of a row in words. One that concerns the whole row is given once."""
    notes = []
    for name, column in marks.items():
        verdict = column.verdict[row]
        cause = f" ({column.cause[row]})" if column.cause[row] else ""
        if verdict in (MISPLACED_ROW, ODD_ROW):
            notes.append(f"{verdict}{cause}")
        elif verdict:
            notes.append(f"{name}: {verdict}{cause}")
    return "; ".join(dict.fromkeys(notes))


def _add_table(sheet: Any, frame: pd.DataFrame) -> None:
    header = list(map(str, frame.columns))
    rows = [list(map(as_cell, row)) for row in frame.itertuples(index=False, name=None)]
    for k, name in enumerate(header):
        for row in rows if name in ("expected", "range") else ():
            if isinstance(number := row[k], float):
                row[k] = _rounded(number, _DIGITS_LISTED)
    _set_widths(sheet, [header, *rows[:_ROWS_MEASURED]])
    sheet.freeze_panes = "A2"
    sheet.auto_filter.ref = f"A1:{get_column_letter(len(header))}{len(rows) + 1}"
    sheet.append([_cell(sheet, name, _BOLD) for name in header])
    for row in rows:
        cells = [_cell(sheet, value) for value in row]
        for name, cell in zip(header, cells, strict=True):
            if name == "verdict":
                cell.fill = _FILLS[cell.value]
        sheet.append(cells)


def _add_key(sheet: Any) -> None:
    sheet.column_dimensions["A"].width = 20
    sheet.column_dimensions["B"].width = 100
    for verdict, meaning in MEANINGS.items():
        swatch = _cell(sheet, verdict)
        swatch.fill = _FILLS[verdict]
        sheet.append([swatch, meaning])
    sheet.append([])
    for topic, text in _EXPLANATIONS.items():
        sheet.append([_cell(sheet, topic, _BOLD), _cell(sheet, text)])


def _set_widths(sheet: Any, rows: Iterable[Sequence[Any]]) -> None:
    longest: dict[int, int] = {}
    for row in rows:
        for k, value in enumerate(row, start=1):
            longest[k] = max(longest.get(k, 0), 0 if value is None else len(str(value)))
    least, most = _WIDTHS
    for k, length in longest.items():
        sheet.column_dimensions[get_column_letter(k)].width = min(
            max(length + _MARGIN, least), most
        )


def _rounded(value: float, digits: int) -> float | None:
    return float(f"{value:.{digits}g}") if math.isfinite(value) else None


def _cell(sheet: Any, value: Cell, font: Font | None = None) -> Any:
    """A cell of just this value. Text stays text, whatever it starts with."""
    if isinstance(value, datetime.date) and value.year < _FIRST_YEAR:
        value = value.isoformat()
    elif isinstance(value, int) and abs(value) >= _LARGEST_WHOLE_NUMBER:
        value = str(value)
    if isinstance(value, str):
        cell = WriteOnlyCell(sheet, _escaped(value))
        cell.data_type = "s"
        if value.startswith(("=", "+", "-", "@")):
            cell.quotePrefix = True  # It then stays text after an edit, too.
    elif isinstance(value, float):
        cell = WriteOnlyCell(sheet, repr(value))  # openpyxl would drop a number's 17th digit.
        cell.data_type = "n"
    else:
        cell = WriteOnlyCell(sheet, value)
    if font:
        cell.font = font
    return cell


def _escaped(text: str) -> str:
    escaped = _NEEDS_ESCAPE.sub(lambda match: f"_x{ord(match[0]):04X}_", text)
    if len(escaped) > _MOST_CHARACTERS:
        warn(f"The workbook holds only the first {_MOST_CHARACTERS:,} letters of {text[:40]!r}.")
    return escaped
