"""Several variables at one set of rows: the form in which a whole table reaches the package."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from robvario._runtime.arguments import floats
from robvario._runtime.arrays import Floats, Ints, read_only
from robvario._runtime.errors import InputError, counted, warn
from robvario._runtime.results import Result, table
from robvario.data import dates, geodata
from robvario.data.classes import Column, only_present
from robvario.data.columns import NO_VALUE, as_names, find_column, find_columns, has_column
from robvario.data.covariates import as_requests, column_names
from robvario.data.names import axis_of, length_symbol, unit_of, words_of
from robvario.data.origin import Origin
from robvario.data.other_axes import is_time_name
from robvario.data.points import as_column
from robvario.data.raster_sources import extract_from_xarray
from robvario.data.samples import (
    Covariates,
    Samples,
    coordinate_columns,
    is_frame,
    origin_of,
    samples_from_source,
    subset,
    with_changes,
)
from robvario.data.sources import SourceData, Table
from robvario.data.suspicious_numbers import angle_warnings, code_warnings
from robvario.data.transcripts import MOST_CELLS, Transcriber, Transcript, transcribe_frame
from robvario.io.cells import is_number

if TYPE_CHECKING:
    import pandas as pd


# --------------------------------------------------------------------------------------------------
# The variables in a table or a Dataset, each read on its own so that a bad one spoils no other.
# --------------------------------------------------------------------------------------------------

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
class SheetColumn:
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
    variables: Mapping[str, SheetColumn]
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


def extract_columns(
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

    def read(name: str) -> SheetColumn:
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

    def read(name: str) -> SheetColumn:
        if name in errors:
            raise errors[name]
        source = sources[name]
        if not np.array_equal(source.coords, first.coords, equal_nan=True):
            raise InputError(f"{name!r} is not on the cells of {first.layout.value!r}.")
        own = [message for message in source.origin.warnings if message not in shared_warnings]
        return SheetColumn(source.values, source.origin.units.get(name), warnings=tuple(own))

    places = replace(
        first.with_requests(requests),
        layout=replace(first.layout, value=NO_VALUE),
        values=np.zeros(len(first.values)),
        origin=replace(first.origin, warnings=shared_warnings),
    )
    return _read_each(places, names, read)


def _read_each(
    places: SourceData, names: Sequence[str], read: Callable[[str], SheetColumn]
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
    name: str, variable: SheetColumn, is_placed: Any, where: Callable[[int], str]
) -> SheetColumn:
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


def _read_column(table: Table, name: str) -> SheetColumn:
    if table.columns.count(name) > 1:
        count = table.columns.count(name)
        raise InputError(f"{count} columns are called {name!r}. Rename all but one.")
    if name not in table.places:
        _check_kind(name, table.cells(name))
    n_earlier = len(table.origin.warnings)
    values, limits = table.measurements(name)
    unit_in_name = unit_of(name) if name.endswith((")", "]")) else None
    unit = table.origin.units.get(name, unit_in_name)
    return SheetColumn(values, unit, limits, table.origin.warnings[n_earlier:])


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


# --------------------------------------------------------------------------------------------------
# Several variables at one set of rows: the form in which a whole table reaches the package.
# --------------------------------------------------------------------------------------------------

SheetData: TypeAlias = "Sheet | pd.DataFrame | Any"
"""What the functions of several variables accept. The last is an xarray Dataset."""


@dataclass(frozen=True, eq=False, repr=False, init=False)
class Sheet(Result):
    """Several variables at one set of places, as on a laboratory's sheet. It is read-only.

    A variable need not be measured in every row. `sheet["Cu"]` gives the `Samples` of one, whose
    `rows` are those of the sheet. Iterating gives the names.

    Parameters
    ----------
    coords : array of shape (n_rows, d) or (n_rows,)
        The locations, as for `Samples`. The attribute has NaN in a row that was left out.
    values : array of shape (n_rows, k)
        A column for each variable, with NaN where it was not measured. The attribute holds the
        usable ones, and has NaN in a row that was left out.
    names : sequence of k str
        What the variables are called. The attribute lists the usable ones.
    geographic : bool, default False
        Whether `coords` are longitude and latitude in degrees.
    coord_names : sequence of d str, optional
        By default those of `Samples`.

    Attributes
    ----------
    unusable : mapping of str to str
        The reason for each column that gives no variable: it is empty, holds text or a cell that
        cannot be read, or is all below detection.

    Raises
    ------
    InputError
        If the shapes disagree, or no row has its coordinates.

    Examples
    --------
    >>> import robvario as rv
    >>> nan = float("nan")
    >>> sheet = rv.Sheet([[0, 0], [1, 0], [0, 2]], [[31, 0.4], [27, nan], [34, 0.6]], ["Zn", "Cd"])
    >>> sheet.names, sheet["Cd"].rows
    (('Zn', 'Cd'), array([0, 2]))
    """

    names: tuple[str, ...]
    coords: Floats
    values: Floats
    geographic: bool
    coord_names: tuple[str, ...]
    unusable: Mapping[str, str]
    _places: Samples
    _variables: Mapping[str, SheetColumn]
    _transcriber: Transcriber | None = None

    def __init__(
        self,
        coords: ArrayLike,
        values: ArrayLike,
        names: Sequence[str],
        geographic: bool = False,
        *,
        coord_names: Sequence[str] | None = None,
    ) -> None:
        columns = floats("values", values)
        names = [names] if isinstance(names, str) else [str(name) for name in names]
        if columns.ndim != 2 or not columns.shape[1] == len(names) == len(set(names)):
            raise InputError(
                f"values must have a column for each of the {len(set(names))} different names, "
                f"not the shape {columns.shape}."
            )
        places = Samples(coords, np.zeros(len(columns)), geographic, coord_names=coord_names)
        variables = {
            name: SheetColumn(column) for name, column in zip(names, columns.T, strict=True)
        }
        self.__setstate__(vars(_checked(places, variables, unusable={})))

    @classmethod
    def from_frame(
        cls,
        frame: pd.DataFrame,
        values: str | Sequence[str] = ALL,
        coords: Sequence[str] | None = None,
        *,
        geographic: bool | None = None,
        covariates: Covariates = (),
        ids: str | Sequence[str] | None = None,
        crs: object = None,
    ) -> Sheet:
        """Make a sheet from the columns of a table.

        Parameters
        ----------
        frame : DataFrame or GeoDataFrame
            A row for each sample, with NaN where a variable was not measured.
        values : "all" or sequence of str, default "all"
            The columns of the variables. "all" takes each that has no other role. For a column of
            that name, write ["all"].
        coords : sequence of str, optional
            The coordinate columns. They are guessed as in `Samples.from_frame`.
        geographic : bool, optional
            Whether the coordinates are degrees. By default, the CRS or their names decide.
        covariates : str, raster, polygons, Classes, or a list or mapping of them, optional
            Explanatory variables, which the samples of every variable get.
        ids : str or sequence of str, optional
            The columns that identify a row. They are guessed as in `Samples.from_frame`.
        crs : str, int or pyproj.CRS, optional
            The coordinate reference system, such as "EPSG:32631". It needs the `geo` extra.

        Returns
        -------
        Sheet
            The usable variables, and the reason for each other one.

        Examples
        --------
        >>> import robvario as rv
        >>> import pandas as pd
        >>> frame = pd.DataFrame({"x": [0, 5], "y": [2, 1], "Zn": [3, 7], "soil": ["sand", "peat"]})
        >>> sheet = rv.Sheet.from_frame(frame)
        >>> sheet.names, sheet.unusable["soil"]
        (('Zn',), "Column 'soil' holds text, such as 'sand'.")
        """
        source = extract_columns(
            Table(frame),
            values,
            coords,
            geographic=geographic,
            covariates=covariates,
            ids=ids,
            crs=crs,
        )
        return sheet_from_source(source)

    @property
    def n_rows(self) -> int:
        """The number of rows in the input."""
        return len(self.coords)

    @property
    def dimension(self) -> int:
        """The number of coordinates."""
        return self._places.dimension

    @property
    def crs(self) -> str | None:
        """The coordinate reference system, as a code or as WKT. None if it is unknown."""
        return self._places.crs

    @property
    def lines(self) -> Ints | None:
        """Each row's line, sheet row or feature number, from 1. None without such a file."""
        return self._places.lines

    @property
    def ids(self) -> Mapping[str, Any]:
        """The ID columns by name, each an array of text with an entry for each row."""
        return self._places.ids

    @property
    def guesses(self) -> tuple[str, ...]:
        """A sentence for each thing that was guessed in reading the data."""
        return self._places.guesses

    def __iter__(self) -> Iterator[str]:
        return iter(self.names)

    def __contains__(self, name: object) -> bool:
        return isinstance(name, str) and has_column(name, self.names)

    def __getitem__(self, name: str) -> Samples:
        name = find_column(name, [*self.names, *self.unusable])
        if name in self.unusable:
            raise InputError(self.unusable[name])
        return _samples_of(self._places, name, self._variables[name])

    def _with_only(self, names: Sequence[str], unusable: Mapping[str, str]) -> Sheet:
        """With those of these variables that are usable, in this order."""
        usable = {name: self._variables[name] for name in names if name in self._variables}
        return assembled(self._places, usable, unusable, self._transcriber)

    def _title(self) -> str:
        variables = counted(len(self.names), "variable")
        return f"{variables} in {counted(self.n_rows, 'row')}; at {', '.join(self.coord_names)}"

    def _notes(self) -> tuple[str, ...]:
        return (*self.guesses, *self.unusable.values())

    def _columns(self) -> dict[str, Any]:
        return table(
            *self.ids.items(),
            *coordinate_columns(self._places, self.coords.T),
            *zip(self.names, self.values.T, strict=True),
        )


def as_sheet(data: SheetData, names: str | Sequence[str] = ALL, *, strict: bool = True) -> Sheet:
    """Whatever a function of several variables accepts, as a `Sheet` of `names` in that order.

    If `strict`, a variable that is named but unusable is an error. With "all", none is.
    """
    if isinstance(data, Sheet):
        sheet = data
    elif is_frame(data):
        sheet = Sheet.from_frame(data, names)
    elif geodata.is_a(data, "xarray", "Dataset"):
        sheet = sheet_from_source(extract_from_dataset(data, names))
    elif isinstance(data, str) or hasattr(data, "__fspath__"):
        raise InputError(f"To use the file {str(data)!r}, load it with robvario.read_sheet first.")
    else:
        raise InputError(
            "Several variables come as a DataFrame, a GeoDataFrame, an xarray Dataset or a "
            f"robvario.Sheet, not as {type(data).__name__}. robvario.read_sheet reads a file."
        )
    chosen = named_columns(names, [*sheet.names, *sheet.unusable])
    if not chosen:
        return sheet
    unusable = {name: sheet.unusable[name] for name in chosen if name in sheet.unusable}
    if strict and unusable:
        raise InputError(next(iter(unusable.values())))
    return sheet._with_only(chosen, unusable)


def refuse_several(data: Any, values: object) -> None:
    """Point to `analyze_sheet`, if `analyze` was asked for several variables."""
    entries = values if isinstance(values, list | tuple) else ()
    are_names = any(isinstance(entry, str) for entry in entries)
    if isinstance(data, Sheet):
        is_several = not isinstance(values, str) or (is_all(values) and ALL not in data)
    elif is_frame(data) or geodata.is_a(data, "xarray", "Dataset"):
        columns = [str(name) for name in data]
        is_several = are_names or (is_all(values) and not has_column(ALL, columns))
    else:
        is_several = False
    if is_several:
        raise InputError(
            "analyze takes one variable, by its name. For several, or for 'all', use "
            "robvario.analyze_sheet(data, values)."
        )


def transcript_of(sheet: Sheet) -> Transcript | None:
    """The cells as they came or, for arrays and rasters, the numbers. None if they are too many."""
    if sheet._transcriber:
        return sheet._transcriber()
    is_from_file = sheet.lines is not None
    if is_from_file or sheet.values.size + sheet.coords.size > MOST_CELLS:
        return None
    return transcribe_frame(sheet.to_frame(), places={})


def sheet_from_source(source: SheetSource) -> Sheet:
    """A sheet that remembers the table or raster it came from. Its warnings are given here."""
    places = samples_from_source(source.places)
    return _checked(places, source.variables, source.unusable, source.transcriber)


def places_of(sheet: Sheet) -> Samples:
    """The rows that have a place, with their covariates and origin, and with zeros for values."""
    return sheet._places


def variables_of(sheet: Sheet) -> Mapping[str, SheetColumn]:
    """Each usable column, with its unit, detection limits and warnings."""
    return sheet._variables


def assembled(
    places: Samples,
    variables: Mapping[str, SheetColumn],
    unusable: Mapping[str, str],
    transcriber: Transcriber | None = None,
) -> Sheet:
    """A sheet from parts that have been checked."""
    coords = np.full((places.n_rows, places.dimension), np.nan)
    coords[places.rows] = places.coords
    values = np.empty((places.n_rows, len(variables)))
    for k, variable in enumerate(variables.values()):
        values[:, k] = variable.values
    sheet = object.__new__(Sheet)
    sheet.__setstate__(
        {
            "names": tuple(variables),
            "coords": coords,
            "values": values,
            "geographic": places.geographic,
            "coord_names": places.coord_names,
            "unusable": dict(unusable),
            "_places": places,
            "_transcriber": transcriber,
            "_variables": {
                name: replace(variable, values=read_only(values[:, k]))
                for k, (name, variable) in enumerate(variables.items())
            },
        }
    )
    return sheet


def _checked(
    places: Samples,
    variables: Mapping[str, SheetColumn],
    unusable: Mapping[str, str],
    transcriber: Transcriber | None = None,
) -> Sheet:
    is_placed = np.zeros(places.n_rows, dtype=bool)
    is_placed[places.rows] = True
    usable = {}
    unusable = dict(unusable)
    for name, variable in variables.items():
        try:
            usable[name] = checked_variable(name, variable, is_placed, origin_of(places).row_name)
        except InputError as error:
            unusable[name] = str(error)
    for variable in usable.values():
        for message in variable.warnings:
            warn(message)
    return assembled(places, usable, unusable, transcriber)


def _samples_of(places: Samples, name: str, variable: SheetColumn) -> Samples:
    values = variable.values[places.rows]
    origin = _origin_with(origin_of(places), name, variable)
    everywhere = with_changes(places, values=values, value_name=name, _origin=origin)
    samples = subset(everywhere, ~np.isnan(values))
    if not samples.classes:
        return samples
    # A class in which this variable was never measured could get no mean.
    columns = {
        covariate: only_present(Column(numbers, samples.classes.get(covariate)))
        for covariate, numbers in zip(samples.covariate_names, samples.covariates.T, strict=True)
    }
    return with_changes(
        samples,
        covariates=np.column_stack([column.values for column in columns.values()]),
        _classes={covariate: columns[covariate].classes for covariate in samples.classes},
    )


def _origin_with(origin: Origin, name: str, variable: SheetColumn) -> Origin:
    return replace(
        origin,
        units={**origin.units, **({name: variable.unit} if variable.unit else {})},
        warnings=(*origin.warnings, *variable.warnings),
        detection_limits=variable.detection_limits,
    )
