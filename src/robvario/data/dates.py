"""Dates as a coordinate: to days since 1970, and back."""

from __future__ import annotations

import datetime
import re
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from robvario._runtime.arrays import Floats
from robvario._runtime.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

UNIT = "days"
"""Of every coordinate that is made from dates, so that a model suits any survey's dates."""

POSITION_UNIT = "days since 1970-01-01"
"""What the numbers of such a coordinate mean, in the words of the CF conventions."""

NO_ZONE = ""
"""Stands for the time zone of dates that name none."""

_EPOCH = np.datetime64("1970-01-01")
_DAY = np.timedelta64(1, "D")

_TICK = np.timedelta64(10, "us")
"""Dates are shown to this step. A double holds the days of a few centuries more finely."""

_LAST_DAY = 3e6
"""About the year 10,000. A number further from 1970 is shown as no date."""

_CELLS_EXAMINED = 20
"""The first so many filled cells tell whether a column holds dates."""

_MONTH_NAME = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
_YEAR = r"(?:\d{4}|\d{2})"
_CLOCK = (
    r"(?:[t ,]+\d{1,2}:\d{2}(?::\d{2}(?:\.\d+)?)?(?: ?[ap]m)?"
    r"(?: ?(?:z|utc|gmt|[+-]\d{2}(?::?\d{2})?))?)?"
)
_YEAR_FIRST = re.compile(
    rf"[12]\d{{3}}(?:([-/.])\d{{1,2}}\1\d{{1,2}}{_CLOCK}|-(?:0[1-9]|1[0-2]))", re.IGNORECASE
)
_YEAR_LAST = re.compile(rf"(\d{{1,2}})([-/.])(\d{{1,2}})\2{_YEAR}{_CLOCK}", re.IGNORECASE)
_NAMED_MONTH = re.compile(
    rf"(?:\d{{1,2}}[- ]?{_MONTH_NAME}[- ]?{_YEAR}|{_MONTH_NAME} \d{{1,2}},? \d{{4}}){_CLOCK}"
    rf"|{_MONTH_NAME}[- ]\d{{4}}",
    re.IGNORECASE,
)
_FORMS = (_YEAR_FIRST, _YEAR_LAST, _NAMED_MONTH)
_ZONE_AT_END = re.compile(r":\d{2}(?:\.\d+)?(?: ?[ap]m)? ?(z|utc|gmt|[+-][\d:]+)$", re.IGNORECASE)

_FIRST_COMPACT_DATE, _LAST_COMPACT_DATE = 1800_01_01, 2199_12_31
"""Whole numbers between these, in a column that is named like a date, are year, month and day."""

_MONTHS = 12
_ISO_ADVICE = "Write the dates year first, as in 2021-03-04."


class Days(NamedTuple):
    """Dates as days since 1970-01-01, with NaN for a gap. With a time zone, that is in UTC."""

    days: Floats
    zone: str


def is_date(cell: object) -> bool:
    """Whether a cell is a date, or text in the form of one.

    >>> is_date("2021-03-04 12:30"), is_date("4 Mar 2021"), is_date("4.3"), is_date("0-10")
    (True, True, False, False)
    """
    if isinstance(cell, str):
        return any(form.fullmatch(cell.strip()) for form in _FORMS)
    return isinstance(cell, datetime.date | np.datetime64) or type(cell).__name__ == "Period"


def holds_dates(cells: pd.Series[Any]) -> bool:
    """Whether a column has a type for dates, or has a date among its first filled cells."""
    if cells.dtype.kind != "O":
        return cells.dtype.kind == "M"
    first_cells = cells.iloc[:_CELLS_EXAMINED].dropna()
    if first_cells.empty:
        first_cells = cells.dropna().iloc[:_CELLS_EXAMINED]
    return any(map(is_date, first_cells))


def read_dates(
    cells: pd.Series[Any],
    where: Callable[[int], str],
    is_missing: Callable[[str], bool] = lambda text: not text,
) -> Days:
    """A column for which `holds_dates` is true. `where` names a row's cell, for an error."""
    import pandas as pd

    if isinstance(cells.dtype, pd.PeriodDtype):
        cells = cells.dt.to_timestamp()
    if cells.dtype.kind == "M":
        return _from_index(pd.DatetimeIndex(cells))
    # Each distinct cell is read once. An empty one gets the index -1, which picks the last NaN.
    index_of_row, distinct = pd.factorize(cells.to_numpy(dtype=object))
    texts = {k: str(cell).strip() for k, cell in enumerate(distinct)}
    texts = {k: text for k, text in texts.items() if not is_missing(text)}
    indices = list(texts)

    def name_cell(position: int) -> str:
        first_row = int((index_of_row == indices[position]).argmax())
        return f"{where(first_row)} holds {texts[indices[position]]!r}"

    parsed = _from_text(list(texts.values()), name_cell)
    days = np.full(len(distinct) + 1, np.nan)
    days[indices] = parsed.days
    return Days(days[index_of_row], parsed.zone)


def _from_index(dates: pd.DatetimeIndex) -> Days:
    if dates.tz is None:
        return Days(_days_since_epoch(dates.to_numpy()), NO_ZONE)
    zone = str(dates.tz)
    try:
        dates[:0].tz_convert(zone)
    except (KeyError, ValueError):  # The zone has no name by which it could be saved.
        zone = "UTC"
    return Days(_days_since_epoch(dates.tz_convert(None).to_numpy()), zone)


def _days_since_epoch(dates: Any) -> Floats:
    """Whole days are split off first, so that the result is the same for any unit of the dates."""
    midnights = dates.astype("datetime64[D]")
    return np.asarray((midnights - _EPOCH) / _DAY + (dates - midnights) / _DAY)


def _from_text(texts: list[str], name_cell: Callable[[int], str]) -> Days:
    import pandas as pd

    for position, text in enumerate(texts):
        if not is_date(text):
            raise InputError(
                f"{name_cell(position)}, which is not a date. Correct it, or leave it empty. "
                f"{_ISO_ADVICE}"
            )
    zones = [match[1] if (match := _ZONE_AT_END.search(text)) else NO_ZONE for text in texts]
    if NO_ZONE in zones and any(zones):
        raise InputError(
            f"{name_cell(zones.index(NO_ZONE))}, which has no time zone, though other dates "
            "there have one. Give it for all or for none."
        )
    is_day_first = _is_day_first(texts, name_cell)
    in_one_order = [_with_month_first(text) if is_day_first else text for text in texts]
    dates = pd.to_datetime(in_one_order, format="mixed", utc=True, errors="coerce")
    if dates.hasnans:
        position = int(dates.isna().argmax())
        raise InputError(f"{name_cell(position)}, which is not in the calendar. Correct it.")
    if not any(zones):
        return _from_index(dates.tz_convert(None))
    has_one_offset = len(set(zones)) == 1
    return _from_index(dates.tz_convert(pd.Timestamp(texts[0]).tz) if has_one_offset else dates)


def _is_day_first(texts: list[str], name_cell: Callable[[int], str]) -> bool:
    """Whether 04/03/2021 is in March. The whole column decides, and a doubt is refused."""
    matches = {k: match for k, text in enumerate(texts) if (match := _YEAR_LAST.fullmatch(text))}
    day_first = [k for k, match in matches.items() if int(match[1]) > _MONTHS]
    month_first = [k for k, match in matches.items() if int(match[3]) > _MONTHS]
    if day_first and month_first:
        raise InputError(
            f"{name_cell(month_first[0])}, with the month first, but {texts[day_first[0]]!r} has "
            f"the day first. {_ISO_ADVICE}"
        )
    if day_first or month_first:
        return bool(day_first)
    for k, match in matches.items():
        # Where dates are written with points, the day comes first.
        if match[2] != "." and int(match[1]) != int(match[3]):
            raise InputError(
                f"{name_cell(k)}, and no date there tells whether the day or the month comes "
                f"first. {_ISO_ADVICE}"
            )
    return True


def _with_month_first(text: str) -> str:
    match = _YEAR_LAST.fullmatch(text)
    return f"{match[3]}/{match[1]}/{text[match.end(3) + 1 :]}" if match else text


def from_compact(numbers: Floats) -> Days | None:
    """Numbers such as 20210304 as dates, or None unless every one is a date."""
    import pandas as pd

    is_known = ~np.isnan(numbers)
    known = numbers[is_known]
    is_in_range = (known >= _FIRST_COMPACT_DATE) & (known <= _LAST_COMPACT_DATE)
    if not len(known) or not is_in_range.all() or (known % 1).any():
        return None
    dates = pd.to_datetime(known.astype(np.int64).astype(str), format="%Y%m%d", errors="coerce")
    if dates.hasnans:
        return None
    days = numbers.copy()
    days[is_known] = _from_index(dates).days
    return Days(days, NO_ZONE)


def without_dates(name: str, coords: Any) -> tuple[Any, dict[int, str]]:
    """Coordinates in any form with their dates as days, and the zone of each column of dates.

    Coordinates that hold no dates are returned as they are.
    """
    if not _may_hold_dates(coords):
        return coords, {}
    import pandas as pd

    is_one_date = is_date(coords)
    try:
        frame = pd.DataFrame([np.asarray(coords)[()]] if is_one_date else coords)
    except (ValueError, TypeError):  # The caller's check of the shape will say what is wrong.
        return coords, {}
    columns = [frame.iloc[:, k] for k in range(frame.shape[1])]
    zones = {}
    for k, cells in enumerate(columns):
        if holds_dates(cells):
            days, zones[k] = read_dates(cells, lambda row: f"Row {row} of {name}")
            columns[k] = pd.Series(days, index=cells.index)
    return (pd.concat(columns, axis=1), zones) if zones else (coords, {})


def _may_hold_dates(coords: Any) -> bool:
    """A quick test, which spares plain numbers a copy and the import of pandas."""
    if hasattr(coords, "dtype"):
        return getattr(coords.dtype, "kind", "") in ("M", "O", "U")
    if hasattr(coords, "dtypes"):
        return any(dtype.kind in "MO" for dtype in coords.dtypes)
    if isinstance(coords, list | tuple) and coords:
        first_row = coords[0] if isinstance(coords[0], list | tuple) else coords[:1]
        return any(map(is_date, first_row))
    return is_date(coords)


def as_dates(days: Floats, zone: str) -> pd.DatetimeIndex:
    """The reverse of `read_dates`."""
    import pandas as pd

    is_known = np.abs(days) < _LAST_DAY
    whole_days, fractions = np.divmod(np.where(is_known, days, 0), 1)
    ticks = np.rint(fractions * (_DAY / _TICK)).astype(np.int64)
    stamps = _EPOCH + whole_days.astype(np.int64) * _DAY + ticks * _TICK
    dates = pd.DatetimeIndex(np.where(is_known, stamps, np.datetime64("NaT", "us")))
    return dates.tz_localize("UTC").tz_convert(zone) if zone else dates


def from_local_clock(days: Floats, zone: str) -> Floats:
    """Dates that name no time zone, read as the clock time in this one."""
    try:
        return _from_index(as_dates(days, NO_ZONE).tz_localize(zone)).days
    except Exception as error:  # Its class depends on the version of pandas.
        raise InputError(
            f"A date is skipped or repeated when the clocks change in {zone}. Give the dates "
            "with their time zone."
        ) from error
