"""Delimited text as a table of numbers. What cannot be read with certainty is refused."""

import codecs
import csv
import io
import re
import warnings
from collections.abc import Sequence
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from robvario.arrays import Floats
from robvario.errors import InputError, counted, warn

MAX_FILE_BYTES = 4 * 2**30

_SEPARATORS = ("\t", ";", ",", "|", " ")
_MISSING = {"", "na", "n/a", "nan", "-", "#n/a", "null", "none"}
_SENTINELS = (-99.0, -999.0, -999.25, -9999.0, -99999.0, -999999.0, -32768.0)
_HUGE = 1e29
# Before 3.1, pandas' default parser could miss a number's last digit.
_PANDAS = tuple(int(part) for part in pd.__version__.split(".")[:2])
_EXACT: dict[str, Any] = {"float_precision": "round_trip"} if _PANDAS < (3, 1) else {}
_NUMBER = r"[-+]?(?:[0-9]+{0}?[0-9]*|{0}[0-9]+)(?:[eEdD][-+]?[0-9]+)?"
_ANY_NUMBER = re.compile(_NUMBER.format("[.,]"))
_GROUPED = re.compile(r"[-+]?[1-9][0-9]{0,2},[0-9]{3}")


class _Dialect(NamedTuple):
    separator: str
    decimal: str
    header: list[str]
    n_above: int  # Lines up to and including the header.


class TextTable:
    """The columns of a text file with a header row."""

    def __init__(self, path: Path) -> None:
        self._name = path.name
        text = _decode(path)
        self._dialect = _sniff(text, self._name)
        self.columns = self._dialect.header
        self._cells = self._parse(text)

    def numbers(self, column: str, missing: Sequence[float] = ()) -> Floats:
        """A column, with NaN for empty cells and for the `missing` codes."""
        cells = self._cells[self.columns.index(column)]
        if cells.dtype.kind in "iuf":
            values = cells.to_numpy(dtype=np.float64, copy=True)
        else:
            values = self._convert(column, cells)
        values[np.isin(values, missing)] = np.nan
        if np.isinf(values).any():
            line = cells.index[int(np.isinf(values).argmax())]
            raise InputError(f"{self._name}, line {line}: column {column!r} is infinite.")
        _mention_sentinels(column, values)
        return values

    def _parse(self, text: str) -> pd.DataFrame:
        separator, decimal, header, n_above = self._dialect
        body = "".join(text.split("\n", n_above)[n_above:])
        if separator == " ":
            self._check_widths(body)
        # One spare column tells a trailing separator from a row that is too long.
        width = len(header) + 1
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("error", pd.errors.ParserWarning)
                cells: pd.DataFrame = pd.read_csv(
                    io.StringIO(body),
                    sep=r"\s+" if separator == " " else separator,
                    decimal=decimal,
                    names=range(width),
                    index_col=False,
                    skipinitialspace=True,
                    skip_blank_lines=False,
                    keep_default_na=False,
                    na_values=["", "NA", "NaN", "nan"],
                    low_memory=False,
                    **_EXACT,
                )
        except (pd.errors.ParserError, pd.errors.ParserWarning, OverflowError):
            self._check_widths(body)
            raise InputError(
                f"{self._name} has a quote that is never closed, or rows of uneven length."
            ) from None
        cells.index += n_above + 1
        if cells[width - 1].notna().any():
            self._check_widths(body)
        cells = cells.dropna(how="all")
        if cells.empty:
            raise InputError(f"{self._name} has a header but no data.")
        return cells

    def _check_widths(self, body: str) -> None:
        separator, _, header, n_above = self._dialect
        for line, text in enumerate(body.split("\n"), n_above + 1):
            count = len(_fields(text, separator))
            # Between runs of spaces, a short row does not show which cell it lacks.
            if count > len(header) or (separator == " " and 0 < count < len(header)):
                raise InputError(
                    f"{self._name}, line {line}: {counted(count, 'field')}, but the header has "
                    f"{len(header)}. Name every column, and quote text that holds a separator."
                )

    def _convert(self, column: str, cells: "pd.Series[str]") -> Floats:
        decimal = self._dialect.decimal
        pattern = re.compile(_NUMBER.format(re.escape(decimal)))
        values = np.full(len(cells), np.nan)
        for i, (line, cell) in enumerate(cells.items()):
            text = str(cell).strip().lower().replace("\N{MINUS SIGN}", "-")
            if pattern.fullmatch(text):
                values[i] = float(text.replace(decimal, ".").replace("d", "e"))
            elif text not in _MISSING:
                mark = f" with the decimal mark {decimal!r}" if re.search("[.,]", text) else ""
                raise InputError(
                    f"{self._name}, line {line}: column {column!r} holds {str(cell)[:40]!r}, "
                    f"which is not a number{mark}. Correct it, or leave the cell empty."
                )
        return values


def _decode(path: Path) -> str:
    try:
        if path.stat().st_size > MAX_FILE_BYTES:
            raise InputError(f"{path.name} is over the limit of {MAX_FILE_BYTES >> 30} GiB.")
        raw = path.read_bytes()
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None
    wide = raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        text = raw.decode("utf-16" if wide else "utf-8-sig")
    except UnicodeDecodeError:
        # Digits are the same in every Windows code page, so a wrong guess spoils only names.
        text = raw.decode("cp1252", errors="replace")
    if "\0" in text:
        raise InputError(f"{path.name} is not a text table. Save it as CSV, in UTF-8.")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def _fields(line: str, separator: str) -> list[str]:
    """The fields of a line, less the empty ones at its end."""
    if separator == " ":
        line = line.replace("\t", " ").strip()
    try:
        fields = next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    except csv.Error:
        return []
    fields = [field.strip() for field in fields]
    while fields and not fields[-1]:
        fields.pop()
    return fields


def _sniff(text: str, name: str) -> _Dialect:
    lines = [line.rstrip("\n") for line in islice(io.StringIO(text[: 2**20]), 500)]
    by_separator = {mark: [_fields(line, mark) for line in lines] for mark in _SEPARATORS}

    def n_numbers(row: list[str]) -> int:
        return sum(_ANY_NUMBER.fullmatch(field) is not None for field in row)

    # "1,5;2,5" splits at commas too, so the first mark that serves most rows wins.
    served = {mark: sum(n_numbers(row) > 1 for row in rows) for mark, rows in by_separator.items()}
    if not any(served.values()):
        filled = [i for i, line in enumerate(lines) if line.strip()]
        alone = [_ANY_NUMBER.fullmatch(lines[i].strip()) is not None for i in filled[:2]]
        if alone == [False, True] and len(by_separator[","][filled[0]]) == 1:  # One column.
            return _Dialect(",", ".", by_separator[","][filled[0]], filled[0] + 1)
        raise InputError(
            f"{name} has no rows of numbers. It needs a header, then coordinates and a value in "
            "each row, parted by commas, semicolons, tabs or spaces."
        )
    separator = next(mark for mark in _SEPARATORS if 2 * served[mark] > max(served.values()))
    rows = by_separator[separator]
    first = next(i for i, row in enumerate(rows) if n_numbers(row) > 1)
    above = [i for i in range(first) if sum(map(bool, rows[i])) > 1]
    headers = [i for i in above if not lines[i].lstrip().startswith("#")] or above[-1:]
    if not headers or n_numbers(rows[headers[0]]) > 1:
        raise InputError(f"{name} has no header. Add a first line that names the columns.")
    # A title may hold separators too, but seldom as many as the rows below it.
    at = next((i for i in headers if len(rows[i]) >= len(rows[first])), headers[-1])
    header = [field or f"column {k + 1}" for k, field in enumerate(rows[at])]
    header[0] = header[0].removeprefix("#").strip() or "#"
    numbers = [field for row in rows[at + 1 :] for field in row if _ANY_NUMBER.fullmatch(field)]
    commas = [field for field in numbers if "," in field]
    if len(commas) < sum("." in field for field in numbers):
        commas = []
    if commas and separator != ";" and all(map(_GROUPED.fullmatch, commas)):
        commas = []  # These could be thousands, so such a cell is refused.
    return _Dialect(separator, "," if commas else ".", header, at + 1)


def _mention_sentinels(column: str, values: Floats) -> None:
    for code in np.unique(values[np.isin(values, _SENTINELS) | (np.abs(values) > _HUGE)])[:5]:
        others = values[(values != code) & np.isfinite(values)]
        # Among values that surround it, -99 is just a number: a longitude, say.
        if abs(code) > _HUGE or not (np.abs(others - code) < 0.1 * abs(code)).any():
            warn(
                f"Column {column!r} holds {code:g} in {counted(int((values == code).sum()), 'row')}"
                f", and it was kept as data. If it marks a missing value, say so "
                f"(missing={code:g}, --missing={code:g})."
            )
