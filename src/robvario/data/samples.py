"""Checked measurements: the one form in which data reach the rest of the package."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import compress
from typing import TYPE_CHECKING, Any, TypeAlias, TypeGuard

import numpy as np
from numpy.typing import ArrayLike

from robvario._runtime.arrays import Bools, Floats, Ints
from robvario._runtime.errors import InputError, counted, warn
from robvario._runtime.results import FrozenMap, Result, table
from robvario.data import dates, geodata
from robvario.data.boxcox import BoxCox
from robvario.data.classes import Column, class_warnings, only_present
from robvario.data.covariates import Request, array_column, as_requests, column_names
from robvario.data.dates import without_dates
from robvario.data.groups import UNNAMED, extract_from_table
from robvario.data.origin import UNKNOWN, Groups, Origin
from robvario.data.points import as_column, as_covariates, as_points, axis_names
from robvario.data.raster_sources import extract_from_image, extract_from_xarray
from robvario.data.sources import SourceData, Table
from robvario.data.suspicious_numbers import angle_warnings, code_warnings

if TYPE_CHECKING:
    import os

    import pandas as pd

    from robvario.data.covariate_maps import CovariateMap
    from robvario.data.covariates import Classes


# --------------------------------------------------------------------------------------------------
# The checks that arrays pass to become `Samples`. Incomplete rows are left out here.
# --------------------------------------------------------------------------------------------------


def checked_fields(
    coords: ArrayLike,
    values: ArrayLike,
    *,
    geographic: bool,
    value_name: str,
    coord_names: Sequence[str] | None,
    covariates: Sequence[Column] | Sequence[Request],
    covariate_names: Sequence[str] | None,
    origin: Origin,
    is_copy: Bools | None = None,
) -> dict[str, Any]:
    """The fields of `Samples`, from its arguments. The origin's warnings are given here."""
    copy = origin.file is None  # The user holds no reference to arrays read from a file.
    coords, zones = without_dates("coords", coords)
    coords = as_points("coords", coords, geographic, where=origin.row_name, copy=copy)
    n_rows, dimension = coords.shape
    values = as_column("values", values, n_rows, where=origin.row_name, copy=copy)
    default_axes = _default_axes(dimension, geographic, zones)
    coord_names = _checked_names("coord_names", coord_names, default_axes, dimension)
    if zones:
        origin = origin.with_dates({coord_names[axis]: zone for axis, zone in zones.items()})
    if geographic and any(name in origin.dates for name in coord_names[:2]):
        raise InputError("Give longitude and latitude first, and the dates third.")
    if geographic and dimension == 3:
        origin = replace(origin, guesses=(*origin.guesses, _describe_third(coord_names[2], origin)))
    columns = [
        entry if isinstance(entry, Column) else array_column(entry, "covariates", n_rows)
        for entry in covariates
    ]
    n_covariates = len(columns)
    stacked = np.column_stack([column.values for column in columns]) if columns else None
    numbers = as_covariates("covariates", stacked, n_rows)
    default_names = [
        getattr(entry, "name", None) or f"covariate_{k + 1}" for k, entry in enumerate(covariates)
    ]
    covariate_names = _checked_names(
        "covariate_names", covariate_names, default_names, n_covariates
    )

    is_incomplete = _incomplete_rows(coords, values, numbers)
    if is_incomplete.all():
        for name, column in zip(covariate_names, columns, strict=True):
            if n_rows and np.isnan(column.values).all():
                raise InputError(f"There are no data: the covariate {name!r} is empty.")
        raise InputError("There are no data: no row has both its coordinates and a value.")
    warnings = list(origin.warnings)
    is_left_out = is_incomplete
    if is_incomplete.any():
        warnings.append(_describe_incomplete(is_incomplete, origin, n_covariates > 0))
    if is_copy is not None:
        warnings.append(_describe_copies(is_copy, origin))
        is_left_out = is_incomplete | is_copy
    if is_left_out.any():
        rows = np.flatnonzero(~is_left_out)
        coords = coords.take(rows, axis=0)
        values = values[rows]
        numbers = numbers[rows]
    else:
        rows = np.arange(n_rows)
    classes = _keep_present_classes(numbers, covariate_names, columns)
    for name, labels in classes.items():
        warnings += class_warnings(name, labels, len(rows))
    warnings += code_warnings(str(value_name), values, given=warnings)
    warnings += angle_warnings(str(value_name), values)
    if len(warnings) > len(origin.warnings):
        origin = replace(origin, warnings=tuple(warnings))
    for message in origin.warnings:
        warn(message)
    return {
        "coords": coords,
        "values": values,
        "geographic": bool(geographic),
        "rows": rows,
        "n_rows": n_rows,
        "value_name": str(value_name),
        "coord_names": coord_names,
        "covariates": numbers,
        "covariate_names": covariate_names,
        "transform": None,
        "trend": None,
        "_origin": origin,
        "_classes": classes,
    }


def _keep_present_classes(
    numbers: Floats, names: Sequence[str], columns: Sequence[Column]
) -> Mapping[str, tuple[str, ...]]:
    """The classes that the kept rows have. Their indices in `numbers` are changed to match."""
    classes = {}
    for k, (name, column) in enumerate(zip(names, columns, strict=True)):
        if column.classes is None:
            continue
        if names.count(name) > 1:
            raise InputError(f"The covariate {name!r} is given twice.")
        numbers[:, k], labels = only_present(Column(numbers[:, k], column.classes))
        classes[name] = labels or ()
    return classes


def _default_axes(dimension: int, geographic: bool, date_axes: Collection[int]) -> list[str]:
    """As `axis_names`, with "time" for a column of dates."""
    if len(date_axes) != 1 or (geographic and 2 not in date_axes):
        return list(axis_names(dimension, geographic))
    names = list(axis_names(dimension - 1, geographic))
    names.insert(min(date_axes), "time")
    return names


def _describe_third(name: str, origin: Origin) -> str:
    """What the coordinate after longitude and latitude counts for in a distance."""
    if unit := origin.length_unit(name):
        return f"Distances are in km, and {name!r} is in {unit}."
    if name in origin.dates:
        return "Distances are in km, in which a day counts as a metre."
    return (
        f"Distances are in km, and a unit of {name!r} counts as a metre. "
        "For another length, end its name with (km), (ft) or (cm)."
    )


def _describe_copies(is_copy: Bools, origin: Origin) -> str:
    return (
        f"Left out {counted(int(is_copy.sum()), 'row')} of {len(is_copy):,} as copies of earlier "
        f"ones (the first is at {origin.row_name(int(is_copy.argmax()))}). Copies are not repeats."
    )


def _checked_names(
    argument: str, given: Sequence[str] | None, default: Sequence[str], count: int
) -> tuple[str, ...]:
    names = tuple(given or default)
    if len(names) != count:
        raise InputError(f"{argument} needs {counted(count, 'name')}.")
    return names


def _incomplete_rows(coords: Floats, values: Floats, covariates: Floats) -> Bools:
    is_incomplete: Bools = np.isnan(values)
    for column in (*coords.T, *covariates.T):
        is_incomplete |= np.isnan(column)
    return is_incomplete


def _describe_incomplete(is_incomplete: Bools, origin: Origin, has_covariates: bool) -> str:
    count = counted(int(is_incomplete.sum()), "cell" if origin.raster else "row")
    entry = "value, coordinate or covariate" if has_covariates else "value or coordinate"
    return (
        f"Left out {count} of {len(is_incomplete):,} with a missing {entry} "
        f"(the first is at {origin.row_name(int(is_incomplete.argmax()))})."
    )


# --------------------------------------------------------------------------------------------------
# Checked measurements: the one form in which data reach the rest of the package.
# --------------------------------------------------------------------------------------------------

# What the public functions accept as `data`, `values` and `covariates`.
Data: TypeAlias = "Samples | pd.DataFrame | ArrayLike"
Values: TypeAlias = "str | ArrayLike | None"
Covariates: TypeAlias = (
    "str | os.PathLike[str] | Classes | Sequence[Any] | Mapping[str, Any] | ArrayLike | None"
)


@dataclass(frozen=True, eq=False, repr=False, init=False)
class Samples(Result):
    """Values at locations, checked and read-only.

    Rows with a NaN or a masked entry are left out, with a `DataWarning`. Each parameter is also an
    attribute, in which the arrays hold only the rows that were kept.

    Parameters
    ----------
    coords : array of shape (n, d) or (n,)
        The locations. Distances are in their units, unless they are `geographic`. A column of
        dates becomes days since 1970.
    values : array of shape (n,)
        The measurement at each location.
    geographic : bool, default False
        Whether `coords` are longitude and latitude in degrees. Distances are then in km. A
        third column is a height or a depth in metres, unless its name states another unit.
    value_name : str, default "value"
        What the values are called in tables and plots.
    coord_names : sequence of d str, optional
        By default x, y and z; x1, x2 and so on above 3-D; or longitude and latitude.
    covariates : array of shape (n, k) or (n,), raster, polygons, or a list or mapping, optional
        Explanatory variables. They enter every trend that is fitted to these samples. Text and
        `Classes` get a mean for each class, and the attribute holds their indices among `classes`.
    covariate_names : sequence of k str, optional
        Of the arrays among them. By default "covariate_1", "covariate_2" and so on.

    Attributes
    ----------
    rows : ndarray of shape (n_samples,)
        The index of each sample among the rows of the input.
    n_rows : int
        The number of rows in the input, with those that were left out.
    transform : BoxCox or None
        The transform that the values have been through.
    trend : str or None
        The method by which a trend was taken out of the values.
    groups : ndarray of int, of shape (n_samples,), or None
        If they were read with `by`: each sample's index among `group_labels`. A variogram then
        pairs only samples of one group, and whatever cannot keep the groups apart refuses them.
    group_labels : tuple of str
        The date, name or number of each group.
    group_name : str or None
        What the groups are, such as "day".

    Raises
    ------
    InputError
        If the shapes disagree, a number is infinite or out of range, or no row is complete.

    Examples
    --------
    >>> import robvario as rv
    >>> samples = rv.Samples([[0, 0], [1, 0], [0, 2]], [3.1, 2.7, 3.4], value_name="pH")
    >>> len(samples), samples.dimension, samples.label
    (3, 2, 'pH')
    """

    coords: Floats
    values: Floats
    geographic: bool
    rows: Ints
    n_rows: int
    value_name: str
    coord_names: tuple[str, ...]
    covariates: Floats
    covariate_names: tuple[str, ...]
    transform: BoxCox | None
    trend: str | None
    groups: Ints | None = None
    group_labels: tuple[str, ...] = ()
    group_name: str | None = None
    _origin: Origin = UNKNOWN
    _classes: Mapping[str, tuple[str, ...]] | None = None
    _maps: Mapping[str, CovariateMap] | None = None

    def __init__(
        self,
        coords: ArrayLike,
        values: ArrayLike,
        geographic: bool = False,
        *,
        value_name: str = "value",
        coord_names: Sequence[str] | None = None,
        covariates: Covariates = None,
        covariate_names: Sequence[str] | None = None,
    ) -> None:
        requests = as_requests(covariates, columns=None)
        fields = checked_fields(
            coords,
            values,
            geographic=geographic,
            value_name=value_name,
            coord_names=coord_names,
            covariates=[request for request in requests if request.kind != "map"],
            covariate_names=covariate_names,
            origin=UNKNOWN,
        )
        self.__setstate__(vars(_with_maps(_from_fields(fields), requests)))

    @classmethod
    def from_frame(
        cls,
        frame: pd.DataFrame,
        value: str | None = None,
        coords: Sequence[str] | None = None,
        *,
        geographic: bool | None = None,
        covariates: Covariates = (),
        ids: str | Sequence[str] | None = None,
        by: str | None = None,
        crs: object = None,
    ) -> Samples:
        """Make samples from the columns of a table.

        Parameters
        ----------
        frame : DataFrame or GeoDataFrame
            A row for each sample. A GeoDataFrame gives its own points and CRS.
        value : str, optional
            The column of values. By default, the only column of numbers that has no other role.
        coords : sequence of str, optional
            The coordinate columns. By default, the geometry, or those named like x and y, with a
            height or a depth that varies at one place. A column of dates becomes days.
        geographic : bool, optional
            Whether the coordinates are degrees. By default, the CRS or their names decide.
        covariates : str, raster, polygons, Classes, or a list or mapping of them, optional
            Explanatory variables: columns by name, or maps. By default there are none.
        ids : str or sequence of str, optional
            The columns that identify a row. By default, those named like IDs, or else the first
            column if it holds text.
        by : str, optional
            The column of the groups, such as days or holes, over which a variogram is to be pooled.
        crs : str, int or pyproj.CRS, optional
            The coordinate reference system, such as "EPSG:32631". It needs the `geo` extra.

        Returns
        -------
        Samples
            The complete rows. Its `guesses` say which columns were guessed.

        Examples
        --------
        >>> import robvario as rv
        >>> import pandas as pd
        >>> frame = pd.DataFrame({"Easting": [0, 5], "Northing": [2, 1], "zinc": [310, 270]})
        >>> rv.Samples.from_frame(frame, "zinc").guesses
        ("Took 'Easting', 'Northing' for the coordinates.",)
        """
        source, groups = extract_from_table(
            Table(frame),
            value,
            coords,
            by=by,
            ids=ids,
            geographic=geographic,
            covariates=covariates,
            crs=crs,
        )
        return samples_from_source(source, groups)

    @classmethod
    def from_raster(
        cls,
        image: ArrayLike,
        *,
        cell_size: ArrayLike = 1,
        origin: ArrayLike = 0,
        geographic: bool | None = None,
        crs: object = None,
    ) -> Samples:
        """Make samples from the cells of an image.

        Parameters
        ----------
        image : array of shape (nx,), (ny, nx) or (nz, ny, nx)
            The values, with NaN or a mask for the holes.
        cell_size : float or sequence of d floats, default 1
            The step along x, y and z, in the units of the coordinates. A negative step runs an
            axis backwards, as y does in most images.
        origin : float or sequence of d floats, default 0
            The x, y and z of the centre of the first cell.
        geographic : bool, optional
            Whether x and y are longitude and latitude. By default, only if the CRS says so.
        crs : str, int or pyproj.CRS, optional
            The coordinate reference system, such as "EPSG:32631". It needs the `geo` extra.

        Returns
        -------
        Samples
            A sample at the centre of each cell that has a value, in the order of `image.ravel()`.

        Examples
        --------
        >>> import robvario as rv
        >>> rv.Samples.from_raster([[1, 2, 3], [4, 5, 6]], cell_size=(10, -10)).coords[-1]
        array([ 20., -10.])
        """
        source = extract_from_image(
            image, cell_size=cell_size, first_centre=origin, geographic=geographic, crs=crs
        )
        return samples_from_source(source)

    @property
    def crs(self) -> str | None:
        """The coordinate reference system, as a code or as WKT. None if it is unknown."""
        return self._origin.crs

    @property
    def lines(self) -> Ints | None:
        """Each input row's line, sheet row or feature number, from 1. None without such a file."""
        return self._origin.lines

    @property
    def ids(self) -> Mapping[str, Any]:
        """The ID columns by name, each an array of text with an entry for each input row."""
        return FrozenMap(self._origin.ids)

    @property
    def guesses(self) -> tuple[str, ...]:
        """A sentence for each thing that was guessed in reading the data."""
        return self._origin.guesses

    @property
    def classes(self) -> Mapping[str, tuple[str, ...]]:
        """For each covariate that holds classes, their names. `covariates` has their indices."""
        classes = self._classes or {}
        return FrozenMap({name: classes[name] for name in self.covariate_names if name in classes})

    def __len__(self) -> int:
        return len(self.values)

    @property
    def dimension(self) -> int:
        """The number of coordinates."""
        return int(self.coords.shape[1])

    @property
    def label(self) -> str:
        """The name of the values, with any transform and trend, as in "log(zinc) residuals"."""
        name = self.transform.label(self.value_name) if self.transform else self.value_name
        return f"{name} residuals" if self.trend else name

    def _title(self) -> str:
        meaning = "longitude and latitude" if self.geographic else "coordinates"
        if self.geographic and self.dimension == 3:
            meaning = "longitude, latitude and a third axis"
        names = ", ".join(self.coord_names)
        pooling = f" in {describe_groups(self)}" if self.groups is not None else ""
        return f"{counted(len(self), 'sample')} of {self.label}{pooling}; {meaning}: {names}"

    def _notes(self) -> tuple[str, ...]:
        return self.guesses

    def _columns(self) -> dict[str, Any]:
        return table(
            *_group_columns(self),
            *coordinate_columns(self, self.coords.T),
            *_covariate_columns(self),
            (self.label, self.values),
        )


def samples_from_source(source: SourceData, groups: Groups | None = None) -> Samples:
    """Samples that remember the table or raster they came from, in any `groups` of its rows."""
    fields = checked_fields(
        source.coords,
        source.values,
        geographic=source.layout.geographic,
        value_name=source.layout.value,
        coord_names=source.layout.coords,
        covariates=[
            Column(values, source.classes.get(name))
            for name, values in zip(source.layout.covariates, source.covariates, strict=True)
        ],
        covariate_names=source.layout.covariates,
        origin=source.origin,
        is_copy=source.is_copy,
    )
    samples = _with_maps(_from_fields(fields), source.requests, source.missing_codes)
    return samples if groups is None else in_groups(samples, groups)


def in_groups(samples: Samples, groups: Groups) -> Samples:
    """The samples in these groups of the input's rows. Those in none are left out, with a warning.

    A coordinate that makes the groups, such as time, is the same throughout each, and is dropped.
    """
    index = groups.index[samples.rows]
    if (index < 0).all():
        raise InputError(f"There are no data: no row with a value has a {groups.name!r}.")
    if (index < 0).any():
        first = row_name_in(samples, int(samples.rows[index.argmin()]))
        count = counted(int((index < 0).sum()), "row")
        warn(f"Left out {count} with no {groups.name!r} (the first is at {first}).")
        samples, index = subset(samples, index >= 0), index[index >= 0]
    is_present = np.bincount(index, minlength=len(groups.labels)) > 0
    samples = with_changes(
        samples,
        groups=(is_present.cumsum() - 1)[index],
        group_labels=tuple(compress(groups.labels, is_present)),
        group_name=groups.name,
    )
    return _without_grouping_axis(samples, index)


def _without_grouping_axis(samples: Samples, index: Ints) -> Samples:
    """Drop the coordinate that the groups are named after, if it is the same throughout each."""
    may_go = samples.coord_names[2 if samples.geographic else 0 :] if samples.dimension > 1 else ()
    if samples.group_name not in may_go:
        return samples
    dropped = samples.coord_names.index(samples.group_name)
    one_of_group = np.empty(index.max() + 1)
    one_of_group[index] = samples.coords[:, dropped]
    if (one_of_group[index] != samples.coords[:, dropped]).any():
        return samples
    axes = [axis for axis in range(samples.dimension) if axis != dropped]
    return with_changes(
        samples,
        coords=np.ascontiguousarray(samples.coords[:, axes]),
        coord_names=tuple(samples.coord_names[axis] for axis in axes),
        _origin=replace(origin_of(samples), raster=None),
    )


def describe_groups(samples: Samples) -> str:
    """Such as "400 groups by day"."""
    count = counted(len(samples.group_labels), "group")
    return count if samples.group_name == UNNAMED else f"{count} by {samples.group_name}"


def _group_columns(samples: Samples) -> Iterable[tuple[str, Any]]:
    if samples.groups is not None:
        yield str(samples.group_name), np.array(samples.group_labels, dtype=object)[samples.groups]


def _with_maps(
    samples: Samples, requests: Sequence[Request], missing_codes: tuple[float, ...] = ()
) -> Samples:
    if all(request.kind != "map" for request in requests):
        return samples
    from robvario.data.sampled_maps import with_maps  # It builds on this module.

    return with_maps(samples, requests, missing_codes)


def _covariate_columns(samples: Samples) -> Iterable[tuple[str, Any]]:
    for name, values in zip(samples.covariate_names, samples.covariates.T, strict=True):
        labels = samples.classes.get(name)
        yield name, np.array(labels, dtype=object)[values.astype(np.int64)] if labels else values


def _from_fields(fields: dict[str, Any]) -> Samples:
    samples = object.__new__(Samples)
    samples.__setstate__(fields)
    return samples


def origin_of(samples: Samples) -> Origin:
    """Where the samples came from: their file, lines, units and CRS."""
    return samples._origin


def maps_of(samples: Samples) -> Mapping[str, CovariateMap]:
    """The raster or the polygons of each covariate that was looked up in one."""
    maps = samples._maps or {}
    return {name: maps[name] for name in samples.covariate_names if name in maps}


def with_changes(samples: Samples, **changes: Any) -> Samples:
    """A copy with some fields replaced. The new ones are not checked."""
    return _from_fields(vars(samples) | changes)


def without_covariates(samples: Samples) -> Samples:
    """The same samples, with no covariates and none of their classes or maps."""
    bare = samples.covariates[:, :0]
    return with_changes(samples, covariates=bare, covariate_names=(), _classes=None, _maps=None)


def subset(samples: Samples, kept: Ints | Bools) -> Samples:
    """Some of the samples, which keep their row numbers in the input."""
    arrays = ["coords", "values", "rows", "covariates"]
    if samples.groups is not None:
        arrays.append("groups")
    return with_changes(samples, **{name: getattr(samples, name)[kept] for name in arrays})


def by_input_row(samples: Samples, per_sample: Floats) -> Floats:
    """One number for each row of the input, with NaN for those left out."""
    by_row = np.full(samples.n_rows, np.nan)
    by_row[samples.rows] = per_sample
    return by_row


def coordinate_columns(samples: Samples, axes: Iterable[Floats]) -> list[tuple[str, Any]]:
    """Coordinates like the samples', as the named columns of a table, with dates as dates."""
    zones = origin_of(samples).dates
    return [
        (name, dates.as_dates(axis, zones[name]) if name in zones else axis)
        for name, axis in zip(samples.coord_names, axes, strict=True)
    ]


def row_name_in(samples: Samples, row: int) -> str:
    """A row of the input, as the user would look for it."""
    return origin_of(samples).row_name(row)


def refuse_groups(samples: Samples) -> None:
    """For what would mix the groups, as if they were one survey."""
    if samples.groups is not None:
        raise InputError(
            f"These samples are in {describe_groups(samples)}, which only a variogram and its fit "
            "to lags can keep apart. Here, use the rows of one group, and no by= or --by."
        )


def as_samples(
    data: Data, values: Values = None, covariates: Covariates = None, *, allow_groups: bool = False
) -> Samples:
    """Whatever a public function accepts as `data`, `values` and `covariates`, as `Samples`."""
    if isinstance(data, Samples):
        if not allow_groups:
            refuse_groups(data)
        if values is not None:
            raise InputError("Samples already hold their values. Leave the values argument out.")
        requests = as_requests(covariates, data.covariate_names)
        if any(request.kind != "map" for request in requests):
            raise InputError(
                "Give the covariates to robvario.read or Samples, which hold them. "
                "Only rasters and polygons can be added later."
            )
        return _with_maps(data, requests)
    if isinstance(data, str) or hasattr(data, "__fspath__"):
        raise InputError(f"To use the file {str(data)!r}, load it with robvario.read first.")
    is_named = values is None or isinstance(values, str)
    if geodata.is_xarray(data) and (values is None or isinstance(values, str)):
        requests = as_requests(covariates, list(map(str, getattr(data, "data_vars", ()))))
        source = extract_from_xarray(data, values, None, column_names(requests), crs=None)
        return samples_from_source(source.with_requests(requests))
    if geodata.is_a(data, "geopandas", "GeoSeries") and not is_named:
        requests = as_requests(covariates, columns=None)
        if all(request.kind == "map" for request in requests):
            return _with_maps(_from_geoseries(data, values), requests)
    if is_frame(data):
        if values is None or isinstance(values, str):
            return Samples.from_frame(data, values, covariates=covariates)
        raise InputError(
            "With a DataFrame, values and covariates must be names of its columns. "
            "To pass arrays, pass the coordinates as an array too."
        )
    if values is None or isinstance(values, str):
        raise InputError(
            "With an array of coordinates, pass an array of values too. "
            "For an image, use robvario.Samples.from_raster."
        )
    return Samples(data, values, covariates=covariates)


def _from_geoseries(points: Any, values: Values) -> Samples:
    frame = points.to_frame("geometry")
    return Samples.from_frame(frame.assign(value=as_column("values", values, len(frame))))


def is_frame(data: object) -> TypeGuard[pd.DataFrame]:
    return geodata.is_a(data, "pandas", "DataFrame")
