"""Excel and OpenDocument workbooks as tables."""

import re
import struct
import zipfile
import zlib
from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path
from string import ascii_uppercase
from typing import IO, Any
from xml.parsers import expat
from xml.parsers.expat import ExpatError

import numpy as np
import pandas as pd
from python_calamine import CalamineError, CalamineWorkbook

from robvario._runtime.errors import InputError, counted
from robvario.data.columns import choose_layer, has_column
from robvario.data.transcripts import Transcriber
from robvario.io.cells import CellRules
from robvario.io.file_table import HeadedTable
from robvario.io.formats import ReadOptions
from robvario.io.heading import HEAD_ROWS, TAIL_ROWS, count_notes, find_heading
from robvario.io.limits import CHUNK_BYTES
from robvario.io.separators import trimmed
from robvario.io.transcribing import transcribe_worksheet

# --------------------------------------------------------------------------------------------------
# Refuses a workbook whose sheets are too large, before any of its cells is loaded.
#
# calamine loads a sheet as a full rectangle, and ends the process if the memory for it is lacking.
# So one far cell is enough to do harm. The size that a sheet states is no guide: it may be absent,
# and it counts cells that have only a style, which are not loaded. So the cells are scanned here.
# --------------------------------------------------------------------------------------------------

_MAX_SHEET_CELLS = 50_000_000
_MAX_UNPACKED_GIB = 2

# A cell takes about 64 bytes while it is loaded, even if it is empty. A smaller sheet is refused
# too, if it would take over 300 MB and is nearly all empty.
_MAX_SPARSE_CELLS = 5_000_000
_MIN_FILLED_SHARE = 0.01

_XLSX_FILLED_CELL = re.compile(
    rb"""\sr=["']([A-Z]{1,7})(\d{1,10})["'][^<>]*>\s*<(?:\w+:)?(?:v|is|f)\b"""
)
"""A cell's column and row, if a value, an inline string or a formula is inside it."""

_XLSX_OVERLAP_BYTES = 512
"""Chunks overlap by more than the length of a cell's tag, so that no tag is missed."""

# The types of record, from Microsoft's specifications [MS-XLS] and [MS-XLSB].
_XLS_BOF = 0x0809
_XLS_FILE_PASS = 0x002F
_XLS_MUL_RK = 0x00BD
_XLS_CELLS = {0x0006, 0x00D6, 0x00FD, 0x0203, 0x0204, 0x0205, 0x027E, _XLS_MUL_RK}
_XLSB_ROW = 0
_XLSB_CELLS = range(2, 12)  # Type 1 is a blank cell.

_OLE_SIGNATURE = b"\xd0\xcf\x11\xe0"


class _Extent:
    """The rectangle from A1 that holds the filled cells of one sheet."""

    def __init__(self, file_name: str) -> None:
        self._file_name = file_name
        self._n_rows = 0
        self._n_columns = 0
        self._n_filled = 0

    def add(self, row: int, column: int, n_cells: int = 1) -> None:
        """Take in filled cells that reach to this row and column, both counted from 1."""
        self._n_filled += n_cells
        if row > self._n_rows or column > self._n_columns:
            self._n_rows = max(self._n_rows, row)
            self._n_columns = max(self._n_columns, column)
            if self._n_rows * self._n_columns > _MAX_SHEET_CELLS:
                raise self._error(f"the limit is {_MAX_SHEET_CELLS:,} cells")

    def finish(self) -> None:
        n_cells = self._n_rows * self._n_columns
        if n_cells > _MAX_SPARSE_CELLS and self._n_filled < _MIN_FILLED_SHARE * n_cells:
            raise self._error(f"nearly all of those {n_cells:,} cells are empty")

    def _error(self, problem: str) -> InputError:
        corner = f"{_column_letters(self._n_columns)}{self._n_rows}"
        return InputError(
            f"A sheet of {self._file_name} reaches to {corner}; {problem}. "
            "Delete stray cells, or save the table as CSV."
        )


def check_sheet_sizes(path: Path) -> None:
    """Raise `InputError` if a sheet of an xlsx, xlsb, xls or ods file is too large to load."""
    with path.open("rb") as file:
        if file.read(len(_OLE_SIGNATURE)) == _OLE_SIGNATURE:
            _scan_xls(path.name, _xls_records(file))
            return
        with zipfile.ZipFile(file) as archive:
            _scan_zipped(path.name, archive)


def _scan_zipped(file_name: str, archive: zipfile.ZipFile) -> None:
    if sum(member.file_size for member in archive.infolist()) > _MAX_UNPACKED_GIB * 2**30:
        raise InputError(f"{file_name} unpacks to over {_MAX_UNPACKED_GIB} GiB.")
    for member in archive.infolist():
        name = member.filename.lower()
        with archive.open(member) as stream:
            if name == "content.xml":
                _OdsScanner(file_name).scan(stream)
            elif "sheet" in name and name.endswith(".xml"):
                _scan_xlsx(_Extent(file_name), stream)
            elif re.search(r"worksheets[/\\][^/\\]*\.bin$", name) and "binaryindex" not in name:
                _scan_xlsb(_Extent(file_name), stream)


def _scan_xlsx(extent: _Extent, stream: IO[bytes]) -> None:
    overlap = b""
    while chunk := stream.read(CHUNK_BYTES):
        if cells := _XLSX_FILLED_CELL.findall(overlap + chunk):
            columns, rows = zip(*cells, strict=True)
            last_column = max(map(_column_number, set(columns)))
            extent.add(max(map(int, set(rows))), last_column, len(cells))
        overlap = chunk[-_XLSX_OVERLAP_BYTES:]
    extent.finish()


class _OdsScanner:
    """Follows the rows and cells of OpenDocument sheets, each of which may stand for many."""

    def __init__(self, file_name: str) -> None:
        self._file_name = file_name
        self._extent = _Extent(file_name)
        self._row = 0
        self._row_repeats = 1
        self._column = 0

    def scan(self, stream: IO[bytes]) -> None:
        parser = expat.ParserCreate()
        parser.StartElementHandler = self._start_element
        parser.ParseFile(stream)
        self._extent.finish()

    def _start_element(self, tag: str, attributes: dict[str, str]) -> None:
        if tag in ("table:table-cell", "table:covered-table-cell"):
            repeats = int(attributes.get("table:number-columns-repeated", 1))
            self._column += repeats
            if "table:formula" in attributes or any("value" in name for name in attributes):
                self._extent.add(self._row, self._column, repeats * self._row_repeats)
        elif tag == "table:table-row":
            self._row_repeats = int(attributes.get("table:number-rows-repeated", 1))
            self._row += self._row_repeats
            self._column = 0
        elif tag == "table:table":
            self._extent.finish()
            self._extent = _Extent(self._file_name)
            self._row = 0


def _scan_xlsb(extent: _Extent, stream: IO[bytes]) -> None:
    row = 0
    while (record_type := _read_xlsb_integer(stream)) is not None:
        content = stream.read(_read_xlsb_integer(stream) or 0)
        if record_type == _XLSB_ROW:
            row = int.from_bytes(content[:4], "little")
        elif record_type in _XLSB_CELLS:
            extent.add(row + 1, int.from_bytes(content[:4], "little") + 1)
    extent.finish()


def _read_xlsb_integer(stream: IO[bytes]) -> int | None:
    """Up to four bytes of seven bits each. The eighth says that another follows."""
    number = 0
    for shift in (0, 7, 14, 21):
        byte = stream.read(1)
        if not byte:
            return None
        number |= (byte[0] & 0x7F) << shift
        if byte[0] < 0x80:
            break
    return number


def _scan_xls(file_name: str, records: Iterator[tuple[int, bytes]]) -> None:
    extent = _Extent(file_name)
    for record_type, content in records:
        if record_type == _XLS_FILE_PASS:
            return  # The rest is encrypted, and calamine says so.
        if record_type == _XLS_BOF:
            extent.finish()
            extent = _Extent(file_name)
        elif record_type in _XLS_CELLS:
            row, first_column = struct.unpack_from("<HH", content)
            is_run = record_type == _XLS_MUL_RK
            last_column = int.from_bytes(content[-2:], "little") if is_run else first_column
            extent.add(row + 1, last_column + 1, last_column - first_column + 1)
    extent.finish()


def _xls_records(file: IO[bytes]) -> Iterator[tuple[int, bytes]]:
    """The type and the content of each record of an Excel 5 to 2003 workbook."""
    import olefile

    with olefile.OleFileIO(file) as container:
        names = [name for name in ("Workbook", "Book") if container.exists(name)]
        content = container.openstream(names[0]).read() if names else b""
    header = struct.Struct("<HH")
    end = 0
    while end + header.size <= len(content):
        record_type, size = header.unpack_from(content, end)
        start = end + header.size
        end = start + size
        yield record_type, content[start:end]


def _column_number(letters: bytes) -> int:
    """A spreadsheet's column, counted from 1.

    >>> _column_number(b"A"), _column_number(b"AB"), _column_number(b"XFD")
    (1, 28, 16384)
    """
    number = 0
    for letter in letters.decode():
        number = number * len(ascii_uppercase) + ascii_uppercase.index(letter) + 1
    return number


def _column_letters(number: int) -> str:
    """The inverse of `_column_number`.

    >>> _column_letters(26), _column_letters(28), _column_letters(16384)
    ('Z', 'AB', 'XFD')
    """
    letters = ""
    while number > 0:
        number, place = divmod(number - 1, len(ascii_uppercase))
        letters = ascii_uppercase[place] + letters
    return letters


# --------------------------------------------------------------------------------------------------
# Excel and OpenDocument workbooks as tables.
# --------------------------------------------------------------------------------------------------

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
