"""Several variables at one set of rows: the form in which a whole table reaches the package."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from robvario.core.arguments import floats
from robvario.core.arrays import Floats, Ints, read_only
from robvario.core.errors import InputError, counted, warn
from robvario.core.results import Result, table
from robvario.data import geodata
from robvario.data.classes import Column, only_present
from robvario.data.columns import find_column, has_column
from robvario.data.origin import Origin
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
from robvario.data.sheet_sources import (
    ALL,
    SheetSource,
    Variable,
    checked_variable,
    extract_from_dataset,
    extract_from_table,
    is_all,
    named_columns,
)
from robvario.data.sources import Table
from robvario.data.transcripts import MOST_CELLS, Transcriber, Transcript, transcribe_frame

if TYPE_CHECKING:
    import pandas as pd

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
    _variables: Mapping[str, Variable]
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
        variables = {name: Variable(column) for name, column in zip(names, columns.T, strict=True)}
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
        source = extract_from_table(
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
    variables = variables_of(sheet)
    usable = {name: variables[name] for name in chosen if name in variables}
    return assembled(places_of(sheet), usable, unusable, vars(sheet)["_transcriber"])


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
    transcriber: Transcriber | None = vars(sheet)["_transcriber"]
    if transcriber:
        return transcriber()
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
    places: Samples = vars(sheet)["_places"]
    return places


def variables_of(sheet: Sheet) -> Mapping[str, Variable]:
    """Each usable column, with its unit, detection limits and warnings."""
    variables: Mapping[str, Variable] = vars(sheet)["_variables"]
    return variables


def assembled(
    places: Samples,
    variables: Mapping[str, Variable],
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
    variables: Mapping[str, Variable],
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


def _samples_of(places: Samples, name: str, variable: Variable) -> Samples:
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


def _origin_with(origin: Origin, name: str, variable: Variable) -> Origin:
    return replace(
        origin,
        units={**origin.units, **({name: variable.unit} if variable.unit else {})},
        warnings=(*origin.warnings, *variable.warnings),
        detection_limits=variable.detection_limits,
    )
