"""The variables in a table or a Dataset, each read on its own so that a bad one spoils no other."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from robvario.core.arrays import Floats
from robvario.core.errors import InputError
from robvario.data import dates, geodata
from robvario.data.columns import NO_VALUE, as_names, find_columns
from robvario.data.covariates import as_requests, column_names
from robvario.data.doubts import angle_warnings, code_warnings
from robvario.data.io.cells import is_number
from robvario.data.names import axis_of, length_symbol, unit_of, words_of
from robvario.data.other_axes import is_time_name
from robvario.data.points import as_column
from robvario.data.raster_sources import extract_from_xarray
from robvario.data.sources import SourceData, Table
from robvario.data.transcripts import Transcriber

ALL = "all"
"""In place of a list of names, it asks for every column. In a list, it is a name like any other."""

_HOW_TO_TAKE = "To take it as a variable, name it."

_CODE_WORDS = {"id", "code", "sheet", "batch", "lot", "job", "zone", "class", "type"}
"""Whole numbers under a name with one of these words are labels, and measure nothing."""

_FEWEST_SERIALS = 30
"""Among so many measurements, a run of consecutive whole numbers would bring ties with it."""

_LEAST_PLANAR_SHARE = 0.999
"""Of its variance, a coordinate in another system has this much in a plane through ours."""


@dataclass(frozen=True, eq=False)
class Variable:
    """One column of a sheet, with an entry for each row of the input.

    `detection_limits` and `warnings` are as in `Origin`, and concern this column alone.
    """

    values: Floats
    unit: str | None = None
    detection_limits: Floats | None = None
    warnings: tuple[str, ...] = ()


@dataclass(frozen=True)
class SheetSource:
    """The places of a source, with zeros for values, and the variables that were read at them."""

    places: SourceData
    variables: Mapping[str, Variable]
    unusable: Mapping[str, str]
    transcriber: Transcriber | None = None


def is_all(names: object) -> bool:
    return isinstance(names, str) and names == ALL


def named_columns(names: str | Sequence[str], columns: Sequence[str]) -> list[str]:
    """The columns of these names, of which there must be one or more. None for "all"."""
    if is_all(names):
        return []
    if not isinstance(names, str) and not np.iterable(names):
        raise InputError(f"values must be 'all' or the names of columns, not {names!r}.")
    found = find_columns(as_names(names), columns)
    if not found:
        raise InputError("Name one or more columns of values, or ask for 'all'.")
    for name in found:
        if found.count(name) > 1:
            raise InputError(f"The variable {name!r} is named twice.")
    return found


def extract_from_table(
    table: Table,
    values: str | Sequence[str],
    coords: Sequence[str] | None,
    *,
    geographic: bool | None,
    covariates: object = (),
    ids: str | Sequence[str] | None = None,
    crs: object = None,
) -> SheetSource:
    """The arguments are those of `Sheet.from_frame`."""
    names = named_columns(values, table.columns)
    places = table.extract(
        None,
        coords,
        geographic=geographic,
        covariates=covariates,
        ids=ids,
        crs=crs,
        variables=names,
    )
    passed_over: dict[str, str] = {}
    is_whole = not names
    if is_whole:
        with_roles = (*places.layout.columns, *places.origin.ids, *table.places)
        names = list(dict.fromkeys(name for name in table.columns if name not in with_roles))
        passed_over = _named_like_places(names)
        if ids is None and places.origin.ids:
            guess = f"Took {', '.join(map(repr, places.origin.ids))} for the names of the rows."
            origin = replace(places.origin, guesses=(*places.origin.guesses, guess))
            places = replace(places, origin=origin)

    def read(name: str) -> Variable:
        if name in passed_over:
            raise InputError(passed_over[name])
        if is_whole and _is_digits_as_text(table, name):
            raise InputError(f"Column {name!r} holds digits as text, like a code. {_HOW_TO_TAKE}")
        variable = _read_column(table, name)
        kind = _bookkeeping_kind(name, variable.values, places.coords) if is_whole else None
        if kind:
            raise InputError(f"Column {name!r} looks like {kind}. {_HOW_TO_TAKE}")
        return variable

    source = _read_each(places, names, read)
    return replace(source, transcriber=table.transcriber(list(places.origin.ids)))


def extract_from_dataset(
    dataset: Any,
    values: str | Sequence[str],
    *,
    geographic: bool | None = None,
    covariates: object = (),
    crs: object = None,
    layer: str | int | None = None,
) -> SheetSource:
    """The variables of an xarray Dataset, on the cells of the first one that can be read."""
    variables = geodata.with_coordinates(dataset).data_vars
    offered = [str(name) for name, array in variables.items() if array.ndim]
    requests = as_requests(covariates, offered)
    explanatory = find_columns(column_names(requests), offered)
    names = named_columns(values, offered) or [name for name in offered if name not in explanatory]
    extract = partial(
        extract_from_xarray, geographic=geographic, covariates=explanatory, crs=crs, layer=layer
    )
    sources: dict[str, SourceData] = {}
    errors: dict[str, InputError] = {}
    for name in names:
        try:
            sources[name] = extract(dataset, name)
        except InputError as error:
            errors[name] = error
    if not sources:
        raise next(iter(errors.values()), InputError("There is no variable that has dimensions."))
    first = next(iter(sources.values()))
    shared_warnings = tuple(
        message
        for message in first.origin.warnings
        if all(message in source.origin.warnings for source in sources.values())
    )

    def read(name: str) -> Variable:
        if name in errors:
            raise errors[name]
        source = sources[name]
        if not np.array_equal(source.coords, first.coords, equal_nan=True):
            raise InputError(f"{name!r} is not on the cells of {first.layout.value!r}.")
        own = [message for message in source.origin.warnings if message not in shared_warnings]
        return Variable(source.values, source.origin.units.get(name), warnings=tuple(own))

    places = replace(
        first.with_requests(requests),
        layout=replace(first.layout, value=NO_VALUE),
        values=np.zeros(len(first.values)),
        origin=replace(first.origin, warnings=shared_warnings),
    )
    return _read_each(places, names, read)


def _read_each(
    places: SourceData, names: Sequence[str], read: Callable[[str], Variable]
) -> SheetSource:
    variables = {}
    unusable = {}
    for name in names:
        try:
            variables[name] = read(name)
        except InputError as error:
            unusable[name] = str(error)
    return SheetSource(places, variables, unusable)


def checked_variable(
    name: str, variable: Variable, is_placed: Any, where: Callable[[int], str]
) -> Variable:
    """With NaN in the rows that have no place, and with the warnings that its numbers call for."""
    values = as_column(f"Column {name!r}", variable.values, len(is_placed), where=where)
    values[~is_placed] = np.nan
    is_measured = ~np.isnan(values)
    if not is_measured.any():
        cause = " ".join(variable.warnings)
        raise InputError(f"Column {name!r} has no value in a row that has a place. {cause}".strip())
    limits = variable.detection_limits
    if limits is not None and not np.isnan(limits[is_measured]).any():
        raise InputError(f"Every value of {name!r} is below detection.")
    warnings = list(variable.warnings)
    warnings += code_warnings(name, values[is_measured], given=warnings)
    warnings += angle_warnings(name, values[is_measured])
    return replace(variable, values=values, warnings=tuple(warnings))


def _read_column(table: Table, name: str) -> Variable:
    if table.columns.count(name) > 1:
        count = table.columns.count(name)
        raise InputError(f"{count} columns are called {name!r}. Rename all but one.")
    if name not in table.places:
        _check_kind(name, table.cells(name))
    n_earlier = len(table.origin.warnings)
    values, limits = table.measurements(name)
    unit_in_name = unit_of(name) if name.endswith((")", "]")) else None
    unit = table.origin.units.get(name, unit_in_name)
    return Variable(values, unit, limits, table.origin.warnings[n_earlier:])


def _check_kind(name: str, cells: Any) -> None:
    """Refuse a column that is not one of numbers at all, which has no one bad cell to name."""
    filled = cells.dropna()
    if filled.empty:
        raise InputError(f"Column {name!r} is empty.")
    if cells.dtype.kind in "iuf":
        return
    texts = filled.astype(str)
    counts = texts.value_counts()
    n_numbers = sum(count for text, count in counts.items() if is_number(text))
    if 2 * n_numbers > len(texts):
        return
    if dates.holds_dates(cells):
        raise InputError(f"Column {name!r} holds dates.")
    if not n_numbers:
        raise InputError(f"Column {name!r} holds text, such as {texts.iloc[0][:40]!r}.")


def _named_like_places(names: Sequence[str]) -> dict[str, str]:
    """A reason to pass over each time, and each half of a second pair of coordinates."""
    axes = {name: axis_of(name) for name in names if _may_be_a_position(name)}
    paired = [pair for pair in ({"x", "y"}, {"lon", "lat"}) if pair <= set(axes.values())]
    kinds = {name: "a time" for name in names if is_time_name(name)}
    kinds |= {name: "a coordinate" for name in axes if any(axes[name] in pair for pair in paired)}
    return {
        name: f"Column {name!r} is named like {kind}. {_HOW_TO_TAKE}"
        for name, kind in kinds.items()
    }


def _is_digits_as_text(table: Table, name: str) -> bool:
    """Whether it is stored as text, though it is all digits and other columns are numbers."""
    cells = table.cells(name).dropna()
    if cells.empty or not all(isinstance(cell, str) and cell.isdecimal() for cell in cells):
        return False
    stored = (column for column in table.columns if column not in table.places)
    return any(table.cells(column).dtype.kind == "f" for column in stored)


def _bookkeeping_kind(name: str, values: Floats, points: Floats) -> str | None:
    """What a column of numbers is, if both its form and its numbers say that it is no variable."""
    is_known = ~np.isnan(values) & ~np.isnan(points).any(axis=1)
    values = values[is_known]
    if len(values) <= points.shape[1] + 1 or not np.isfinite(values).all():
        return None
    words = [word.rstrip("0123456789") for word in words_of(name)]
    if any(map(axis_of, words)) and np.ptp(values):
        offsets = points[is_known] - points[is_known].mean(axis=0)
        centred = values - values.mean()
        residuals = centred - offsets @ np.linalg.lstsq(offsets, centred)[0]
        if residuals.var() < (1 - _LEAST_PLANAR_SHARE) * centred.var():
            return "a coordinate"
    if (values % 1).any():
        return None
    if _CODE_WORDS.intersection(words):
        return "a code"
    steps = np.diff(np.sort(values))
    is_serial = len(values) >= _FEWEST_SERIALS and steps.all() and np.median(steps) == 1
    return "serial numbers" if is_serial else None


def _may_be_a_position(name: str) -> bool:
    """Whether it has no unit, or one of length or angle. "Y (ppm)" is yttrium."""
    unit = unit_of(name)
    return not unit or bool(length_symbol(unit)) or axis_of(name) in ("lon", "lat")
