"""A file's table, whose cells may be text that stands for numbers."""

import re
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from robvario._runtime.arrays import Floats, Ints, read_only
from robvario._runtime.errors import InputError, counted
from robvario.data.dates import is_date
from robvario.data.origin import Origin
from robvario.data.sources import Table
from robvario.io.cells import (
    DECIMAL_MARK_ADVICE,
    CellReader,
    CellRules,
    UnreadableCell,
    decimal_mark,
    is_number,
    is_spreadsheet_error,
    no_data_warnings,
    normalized,
)
from robvario.io.heading import Heading

_QUOTED_CHARACTERS = 40
"""How much of a cell or a note a message repeats."""

# The first rows tell which columns hold text, and the decimal mark. More are surer, and slower.
_CELLS_EXAMINED = 20_000
_MIN_ROWS_EXAMINED = 20

_ROUND_THOUSANDS = re.compile(r"-?[1-9][0-9]{0,2}\.[0-9]{2}0")
_BELOW_A_THOUSAND = re.compile(r"-?[1-9][0-9]{0,2}")


class FileTable(Table):
    """A table from a file, whose errors name the file and the row.

    Parameters
    ----------
    name : str
        The file's name.
    frame : DataFrame or GeoDataFrame
        The rows. Cells of text are read as numbers when their column is asked for.
    rules : Rules
        The user's missing codes, decimal mark and rule for values below detection.
    line_word : str
        What messages call a row, such as "line" or "feature". Rows are counted from 1.
    """

    def __init__(self, name: str, frame: pd.DataFrame, rules: CellRules, *, line_word: str) -> None:
        super().__init__(frame)
        self.name = name
        self._rules = rules
        # Text files set these two: the separator of columns, and the file's usual decimal mark.
        self._separator: str | None = None
        self._decimal_mark: str | None = None
        lines = read_only(np.arange(1, len(frame) + 1))
        self.origin = replace(self.origin, file=name, lines=lines, line_word=line_word)

    def numbers(self, column: str, is_place: bool = False) -> Floats:
        values, _ = self._read_column(column, is_coordinate=is_place)
        return values

    def is_missing(self, text: str) -> bool:
        is_declared = normalized(text) in self._rules.missing_words
        is_code = any(
            text.removesuffix(".0") == f"{code:.15g}" for code in self._rules.missing_codes
        )
        return is_declared or is_code or super().is_missing(text)

    def measurements(self, column: str) -> tuple[Floats, Floats | None]:
        values, limits = self._read_column(column, is_coordinate=False)
        if (
            column not in self.places
            and np.isnan(values[:1]).all()
            and self.cells(column).isna().all()
        ):
            raise InputError(
                f"Column {column!r} of {self.name} is empty. Name another (value=, --value)."
            )
        if limits is None:
            return values, None
        limits[np.isnan(values)] = np.nan  # Half of a limit may have matched a missing code.
        if np.isnan(limits).all():
            return values, None
        return values, read_only(limits)

    def _read_column(self, column: str, is_coordinate: bool) -> tuple[Floats, Floats | None]:
        """A column's numbers and, if it holds text, each row's detection limit or NaN."""
        if column in self.places:
            return self.places[column], None
        cells = self.cells(column)
        limits = None
        if cells.dtype == np.float64 and not self._rules.missing_codes:
            values = np.asarray(cells)  # Nothing will be changed, so it needs no copy.
        elif cells.dtype.kind in "iuf":
            values = cells.to_numpy(dtype=np.float64, copy=True, na_value=np.nan)
        else:
            values, limits = self._read_text_column(column, cells, is_coordinate)
        self._rules.blank_codes(values)
        is_infinite = np.isinf(values)
        if is_infinite.any():
            raise self._cell_error(int(is_infinite.argmax()), column, "is infinite.")
        for message in no_data_warnings(column, values):
            self.add_warning(message)
        return values, limits

    def _read_text_column(
        self, column: str, cells: "pd.Series[Any]", is_coordinate: bool
    ) -> tuple[Floats, Floats]:
        """Each row's value and detection limit. Each distinct cell is read only once."""
        # An empty cell gets the index -1, which picks the NaN that is added at the end.
        index_of_row, distinct = pd.factorize(cells.to_numpy(dtype=object))
        numbers = np.array([cell if type(cell) is float else np.nan for cell in (*distinct, None)])
        is_limit = np.zeros(len(numbers), dtype=bool)
        texts = {
            k: normalized(str(cell)) for k, cell in enumerate(distinct) if type(cell) is not float
        }
        mark = self._rules.decimal or decimal_mark(texts.values()) or self._decimal_mark
        reader = CellReader(self._rules, mark, self._separator, is_coordinate)
        for k, text in texts.items():
            try:
                numbers[k], is_limit[k] = reader.read(text)
            except UnreadableCell as reason:
                first_row = int((index_of_row == k).argmax())
                quoted = str(distinct[k]).strip()[:_QUOTED_CHARACTERS]
                raise self._cell_error(first_row, column, f"holds {quoted!r}, {reason}") from None
        errors = [k for k in np.flatnonzero(np.isnan(numbers)) if self._is_error(texts.get(int(k)))]
        if errors:
            self._warn_of_errors(column, cells, np.flatnonzero(np.isin(index_of_row, errors)))
        if n_below_detection := int(is_limit[index_of_row].sum()):
            self._warn_of_detection_limits(column, n_below_detection)
        values = np.where(is_limit, numbers / 2, numbers)
        limits = np.where(is_limit, numbers, np.nan)
        return values[index_of_row], limits[index_of_row]

    def _is_error(self, text: str | None) -> bool:
        """Whether it is a spreadsheet's error that the user has not declared as missing."""
        if text is None or text in self._rules.missing_words:
            return False
        return is_spreadsheet_error(text)

    def _warn_of_errors(self, column: str, cells: "pd.Series[Any]", rows: Ints) -> None:
        first = int(rows[0])
        self.add_warning(
            f"Column {column!r} has {counted(len(rows), 'spreadsheet error')}, taken as missing: "
            f"the first is {cells.iloc[first].strip()!r}, at {self.origin.row_name(first)}."
        )

    def _warn_of_detection_limits(self, column: str, count: int) -> None:
        treatment = "left out" if self._rules.below_detection == "drop" else "set to half the limit"
        self.add_warning(
            f"Column {column!r} has {counted(count, 'value')} below detection, {treatment} "
            "(below_detection=, --below-detection)."
        )

    def _cell_error(self, row: int, column: str, problem: str) -> InputError:
        return InputError(f"{self.name}, {self.origin.row_name(row)}: column {column!r} {problem}")


class HeadedTable(FileTable):
    """Rows under a heading, as in a text file or a worksheet.

    It starts with only the `head`: the first rows of the file, as text. A subclass parses all the
    rows in `load`, and hands them to `_set_rows`. `separator` is None for a worksheet.
    """

    def __init__(
        self,
        name: str,
        head: list[list[str]],
        heading: Heading,
        rules: CellRules,
        *,
        separator: str | None,
        line_word: str,
    ) -> None:
        super().__init__(name, pd.DataFrame(), rules, line_word=line_word)
        self._heading = heading
        self._separator = separator
        self.columns = heading.columns
        self.origin = Origin(
            file=name,
            line_word=line_word,
            units=heading.units,
            guesses=heading.guesses,
            warnings=heading.warnings,
        )
        n_examined = max(_MIN_ROWS_EXAMINED, _CELLS_EXAMINED // len(self.columns))
        first_rows = head[heading.n_above :][:n_examined]
        self._date_columns: set[str] = set()
        numeric_cells: list[str] = []
        doubtful_cells: list[str] = []
        for k, column in enumerate(self.columns):
            cells = [row[k] for row in first_rows if k < len(row)]
            if _is_mostly_dates(cells):
                self._date_columns.add(column)
                self.text_columns.append(column)
            elif any(map(is_number, cells)):
                numeric_cells += cells
                doubtful_cells += cells if _may_hold_thousands(cells) else []
            else:
                self.text_columns.append(column)
        if separator is not None:
            self._decimal_mark = decimal_mark(numeric_cells)
        if separator not in (None, ",") and not self._decimal_mark and not rules.decimal:
            # Files with semicolons come from places where a point often marks thousands.
            self._warn_of_possible_thousands(numeric_cells if separator == ";" else doubtful_cells)

    def _may_hold_dates(self, column: str) -> bool:
        return column in self._date_columns or super()._may_hold_dates(column)

    def _warn_of_possible_thousands(self, cells: list[str]) -> None:
        for cell in cells:
            if ("." in cell or "," in cell) and is_number(cell):
                self.add_warning(
                    f"Read {cell!r} and its like as decimals, not thousands. {DECIMAL_MARK_ADVICE}"
                )
                return

    def _set_rows(self, frame: pd.DataFrame, lines: Ints) -> None:
        """Store the parsed rows and their line numbers, without the blank ones."""
        may_have_blank_rows = frame.iloc[:, 0].isna().any()
        if may_have_blank_rows:
            is_filled = frame.notna().any(axis=1).to_numpy()
            frame = frame[is_filled]
            lines = lines[is_filled]
        if frame.empty:
            raise InputError(f"{self.name} has a header but no data.")
        self._frame = frame
        self.origin = replace(self.origin, lines=read_only(lines))

    def _warn_of_notes(self, rows: list[list[str]]) -> None:
        notes = [" ".join(cell for cell in row if cell) for row in rows if row]
        self.add_warning(
            f"Skipped {counted(len(notes), 'line')} of notes or totals under the table, from "
            f"{notes[0][:_QUOTED_CHARACTERS]!r} on."
        )


def _is_mostly_dates(cells: list[str]) -> bool:
    """A spreadsheet turns a few numbers, such as 3.5, into dates. That makes no column of dates."""
    filled = [cell for cell in cells if cell][:_MIN_ROWS_EXAMINED]
    return sum(map(is_date, filled)) > sum(map(is_number, filled))


def _may_hold_thousands(cells: list[str]) -> bool:
    """Whether a column is like "1.500" and "640". As decimals, they would be "1.5" or "640.000"."""
    return any(map(_ROUND_THOUSANDS.fullmatch, cells)) and any(
        map(_BELOW_A_THOUSAND.fullmatch, cells)
    )
