"""The transcripts of text files and of worksheets."""

import csv
import io
import re
import warnings
from collections.abc import Collection, Sequence
from typing import Any

from robvario.data.transcripts import Cell, Transcript, as_cell, with_header
from robvario.io.heading import Heading
from robvario.io.separators import SPACES, split_line

_DIGITS_KEPT = 15
"""A spreadsheet shows no more digits of a number. A longer whole number stays text."""

_NUMBER = re.compile(
    r"-?(?:0|[1-9][0-9]*)(?:[.,](?P<decimals>[0-9]+))?(?P<power>[eE][-+]?[0-9]{1,2})?"
)
"""A number that a spreadsheet can show as it was typed. "007", "+3" and "1 200" are none."""


def transcribe_text(
    content: bytes,
    *,
    separator: str,
    decimal: str,
    heading: Heading,
    data_lines: Sequence[int],
    text_columns: Collection[int],
) -> Transcript:
    """UTF-8 text, with a row for each line. The rows of data start on the `data_lines`, from 1.

    A plain number becomes a number, with a format that shows its decimals. All else stays text,
    and so does every cell of the `text_columns`.
    """
    lines = io.StringIO(content.decode().rstrip("\x1a"), newline=None).readlines()
    if separator == SPACES:
        lines = [line.replace("\t", " ").strip(" \n") + "\n" for line in lines]
    starts = set(data_lines)
    rows: list[list[Cell]] = []
    data_rows = []
    formats = {}
    n_read = 0
    while n_read < len(lines):
        if n_read + 1 not in starts:
            rows.append(_other_line(lines[n_read].rstrip("\n"), separator))
            n_read += 1
            continue
        following = (lines[k] for k in range(n_read, len(lines)))
        reader = csv.reader(following, delimiter=separator, skipinitialspace=True)
        cells: list[Cell] = []
        for k, text in enumerate(next(reader)):
            cell, number_format = (text, "") if k in text_columns else _typed(text, decimal)
            cells.append(None if cell == "" else cell)
            if number_format:
                formats[len(rows), k] = number_format
        data_rows.append(len(rows))
        rows.append(cells)
        n_read += reader.line_num
    return with_header(rows, heading.columns, heading.header_row, data_rows, formats)


def _other_line(line: str, separator: str) -> list[Cell]:
    """A title, a header, units, a comment or a note, as text."""
    cells = split_line(line, separator) if line.count('"') % 2 == 0 else [line]
    return [cell or None for cell in cells]


def _typed(text: str, decimal: str) -> tuple[Cell, str]:
    """A cell of text as a number and its format, if nothing is lost by that.

    >>> _typed("1,50", ","), _typed("1.500", ","), _typed("007", "."), _typed("-4", ".")
    ((1.5, '0.00'), ('1.500', ''), ('007', ''), (-4, ''))
    """
    number = _NUMBER.fullmatch(text.strip())
    if number is None or (number["decimals"] and decimal not in text):
        return text, ""
    if not number["decimals"] and not number["power"]:
        n_digits = len(number[0].lstrip("-"))
        if n_digits > _DIGITS_KEPT:
            return text, ""
        return int(text), "0" if n_digits > 10 else ""  # Or it would be shown with an exponent.
    value = float(text.replace(",", "."))
    shown = f"0.{'0' * len(number['decimals'])}" if number["decimals"] else "0"
    return value, f"{shown}E+00" if number["power"] else shown


def transcribe_worksheet(
    cells: list[list[Any]],
    *,
    heading: Heading,
    data_lines: Sequence[int],
    xlsx: bytes | None,
    title: str,
) -> Transcript:
    """A worksheet's `cells`. From the file `xlsx` come their formats, and errors such as #N/A.

    A formula is there as the value that it last gave.
    """
    rows = [[as_cell(cell) for cell in row] for row in cells]
    formats = {}
    for cell in _cells_of(xlsx, title, len(rows), len(rows[0])) if xlsx else ():
        row, k = cell.row - 1, cell.column - 1
        if cell.data_type == "e":
            rows[row][k] = cell.value
        if cell.number_format != "General":
            formats[row, k] = cell.number_format
    data_rows = [line - 1 for line in data_lines]
    return with_header(rows, heading.columns, heading.header_row, data_rows, formats)


def _cells_of(xlsx: bytes, title: str, n_rows: int, n_columns: int) -> list[Any]:
    """The filled cells of a sheet. None, if openpyxl cannot read what the other reader could."""
    import openpyxl

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # It warns of each feature that it passes over.
            book = openpyxl.load_workbook(io.BytesIO(xlsx), read_only=True, data_only=True)
            rows = book[title].iter_rows(max_row=n_rows, max_col=n_columns)
            return [cell for row in rows for cell in row if cell.value is not None]
    except (OSError, KeyError, TypeError, ValueError, IndexError):
        return []
