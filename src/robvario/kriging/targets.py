"""Where to predict: points, a grid or blocks, with their covariates and their mask."""

import functools
import itertools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from robvario._runtime.arguments import floats, whole
from robvario._runtime.arrays import Bools, Floats, Ints
from robvario._runtime.errors import InputError, counted, warn
from robvario.data import crs, dates, geodata, sphere
from robvario.data.classes import HOW_TO_DECLARE, Column, as_classes, as_indices_among, quoted
from robvario.data.columns import choose_coords, choose_ids, find_column, has_column, numbered
from robvario.data.covariate_maps import CovariateMap, RasterMap, open_map
from robvario.data.covariates import Request, array_column, as_requests
from robvario.data.grids import Grid, cell_centres, with_mask
from robvario.data.masks import MaskLike, is_inside
from robvario.data.names import axis_of, words_of
from robvario.data.origin import Origin
from robvario.data.other_axes import is_time_name, is_vertical_name
from robvario.data.points import as_covariates, as_points, per_axis
from robvario.data.raster_layers import first_map
from robvario.data.raster_sources import extract_from_xarray
from robvario.data.samples import Covariates, Samples, by_input_row, is_frame, maps_of, origin_of
from robvario.data.sources import Table
from robvario.data.sphere import nearest_turn

if TYPE_CHECKING:
    import pandas as pd


# --------------------------------------------------------------------------------------------------
# The warning on targets that lie far from all the data, as when x and y are swapped.
# --------------------------------------------------------------------------------------------------

_FAR = 3.0
"""In widths of the survey. With no target nearer than this, none was meant to be where it is."""

_VERY_FAR = 100.0
"""In widths of the survey. One target this far is a slip, even if the others are near."""

_FAR_ALONG_ONE_AXIS = 10.0
"""For a depth or a time, in the data's span of it. A forecast may reach past that span."""

_OUTSIDE, _AMONG = 0.25, 0.05
_SHARE_OUTSIDE, _SHARE_AMONG = 0.5, 0.95
"""Targets are swapped if so many lie that far outside, and so many would else be this near."""

_CELLS_A_SIDE = 21
"""So many along each axis stand for a grid."""


def far_target_warnings(samples: Samples, locations: Grid | Floats) -> list[str]:
    """A warning if the targets are not where the data are. Reaching past them gives none."""
    targets = _stand_ins(locations, samples) if isinstance(locations, Grid) else locations
    is_complete = ~np.isnan(targets).any(axis=1)
    targets = targets if is_complete.all() else targets[is_complete]
    if not len(targets):
        return []
    is_date = [name in origin_of(samples).dates for name in samples.coord_names]
    n_across = 2 if samples.dimension >= 2 and not any(is_date[:2]) else 0
    if n_across and (warning := _on_the_map(samples, targets, isinstance(locations, Grid))):
        return [warning]
    for axis in range(n_across, samples.dimension):
        gaps = _gaps(samples.coords[:, axis, None], targets[:, axis, None])
        if gaps.min() > _FAR_ALONG_ONE_AXIS:
            advice = "Give them as dates" if is_date[axis] else "Check its unit and its sign"
            return [
                f"The targets lie far from all the data along {samples.coord_names[axis]!r}, so "
                f"the predictions tell little. {advice}, if that was not meant."
            ]
    return []


def _on_the_map(samples: Samples, targets: Floats, is_grid: bool) -> str | None:
    """The warning for the first two coordinates, if there is one."""

    def in_space(plan: Floats) -> Floats:
        return sphere.to_cartesian(plan) if samples.geographic else plan

    data = in_space(samples.coords[:, :2])
    gaps = _gaps(data, in_space(targets[:, :2]))
    if np.mean(gaps > _OUTSIDE) >= _SHARE_OUTSIDE:
        swapped_gaps = _gaps(data, in_space(targets[:, 1::-1]))
        are_all_far = gaps.min() > _FAR
        # A map with margins, swapped, is not all among the data, but its middle is.
        is_nearer = np.median(swapped_gaps) < _OUTSIDE and gaps.min() > _OUTSIDE
        if is_nearer or np.mean(swapped_gaps <= _AMONG) >= _SHARE_AMONG:
            x, y = samples.coord_names[:2]
            return (
                f"The targets lie far from {'all ' if are_all_far else ''}the data, but would be "
                f"among them with {x!r} and {y!r} swapped. Give {x!r} first."
            )
        if are_all_far:
            return (
                f"The targets lie far from all the data: the nearest is {gaps.min():,.0f} times "
                "the survey's width away, so the predictions tell little. Check that both have "
                "the same CRS and units."
            )
    is_stray = gaps > _VERY_FAR
    if is_grid or not is_stray.any():
        return None
    place = ", ".join(f"{coordinate:g}" for coordinate in targets[is_stray.argmax()])
    return (
        f"Found {counted(int(is_stray.sum()), 'target')} of {len(targets):,} far from all the "
        f"data. Check the coordinates, such as ({place})."
    )


def _gaps(data: Floats, targets: Floats) -> Floats:
    """From each target to the box around the data, in diagonals of it. It is 0 for one place."""
    squared_gaps = np.zeros(len(targets))
    squared_diagonal = 0.0
    for data_axis, target_axis in zip(data.T, targets.T, strict=True):
        low, high = data_axis.min(), data_axis.max()
        squared_gaps += (target_axis - np.clip(target_axis, low, high)) ** 2
        squared_diagonal += (high - low) ** 2
    if not squared_diagonal:
        return np.zeros(len(targets))
    return np.asarray(np.sqrt(squared_gaps) / np.sqrt(squared_diagonal))


def _stand_ins(grid: Grid, samples: Samples) -> Floats:
    """Points spread over the grid in plan, and its nearest to a sample."""
    first = np.array(grid.origin)
    last = first + np.array(grid.cell_size) * (np.array(grid.counts) - 1)
    low, high = np.minimum(first, last), np.maximum(first, last)
    sample = samples.coords[0].copy()
    if samples.geographic:
        sample[:1] = nearest_turn(sample[:1], (low[0] + high[0]) / 2)
    points = np.tile(np.clip(sample, low, high), (_CELLS_A_SIDE**2 + 1, 1))
    steps = np.divmod(np.arange(_CELLS_A_SIDE**2), _CELLS_A_SIDE)
    for axis, step in enumerate(steps[: len(low)]):
        points[1:, axis] = low[axis] + (high[axis] - low[axis]) * step / (_CELLS_A_SIDE - 1)
    return points


# --------------------------------------------------------------------------------------------------
# The covariates at the targets: from the user's arrays, the targets' columns, or maps.
# --------------------------------------------------------------------------------------------------

_FAR_BEYOND = 0.5
"""In ranges of a covariate over the samples. So far past either end, a straight line is a guess."""

_POINTS_AT_ONCE = 2**18
"""Of the targets that are looked up in a map. It bounds the temporary arrays."""


def requests_by_name(given: Any, samples: Samples) -> dict[str, Request]:
    """The `target_covariates` of a public function, by the covariate that each entry stands for.

    Entries with no names stand for all the covariates in order, or for all that have no map.
    """
    names = samples.covariate_names
    unmapped = [name for name in names if name not in maps_of(samples)]
    if is_frame(given) and "geometry" not in given and set(unmapped) <= set(given) and unmapped:
        given = {name: given[name] for name in names if name in given}
    requests = as_requests(given, columns=None)
    if isinstance(given, Mapping):
        for request in requests:
            if not has_column(str(request.name), names):
                raise InputError(
                    f"The data have no covariate {request.name!r}. "
                    f"They have {quoted(names) or 'none'}."
                )
        return {find_column(str(request.name), names): request for request in requests}
    if given is None:
        return {}
    if len(requests) not in (len(names), len(unmapped)):
        raise lacking_error(samples, len(requests))
    return dict(zip(names if len(requests) == len(names) else unmapped, requests, strict=True))


def lacking_error(samples: Samples, n_given: int) -> InputError:
    """For targets that have too few covariates, or too many."""
    names = [name for name in samples.covariate_names if name not in maps_of(samples)]
    return InputError(
        f"The data have {counted(len(names), 'covariate')} with no map ({quoted(names) or 'none'}) "
        f"and the targets have {n_given}. Each is needed at every target (target_covariates=, or "
        "columns of the targets' table)."
    )


@dataclass(frozen=True)
class TargetCovariates:
    """Where each of the samples' covariates comes from, at some targets.

    Attributes
    ----------
    samples : Samples
    columns : mapping of str to Column
        Those that have an entry for each target.
    maps : mapping of str to RasterMap or PolygonMap
        Those that can be looked up anywhere, as at the nodes of an area.
    """

    samples: Samples
    columns: Mapping[str, Column]
    maps: Mapping[str, CovariateMap]

    @classmethod
    def of(
        cls,
        samples: Samples,
        requests: Mapping[str, Request],
        own_columns: Mapping[str, Column],
        n_targets: int,
        outline: Callable[[], Floats],
    ) -> "TargetCovariates":
        """From the user's `requests`, or else the samples' maps, or else the targets' own columns.

        `outline` gives points that span the targets, for reading the right part of a large raster.
        """
        columns = dict(own_columns)
        maps = {}
        for name in samples.covariate_names:
            is_classes = name in samples.classes
            request = requests.get(name)
            if request is None and name in maps_of(samples):
                maps[name] = maps_of(samples)[name].reaching(outline(), samples)
            elif request is not None and request.kind == "map":
                request = replace(request, name=name, is_declared=is_classes)
                maps[name] = open_map(request, outline(), samples)
            elif request is not None:
                columns[name] = array_column(request, "target covariates", n_targets, is_classes)
            elif name not in columns:
                raise lacking_error(samples, len(requests) + len(own_columns))
        return cls(samples, columns, maps)

    def look_up(
        self, points_of: Callable[[slice], Floats], n_points: int, rows: Any = slice(None)
    ) -> "FoundCovariates":
        """At some points, which take the entries `rows` of the targets' own columns."""
        columns = []
        for name in self.samples.covariate_names:
            if name in self.maps:
                column = self._from_map(self.maps[name], points_of, n_points)
            else:
                column = self.columns[name].at(rows)
            if name in self.samples.classes and column.classes is None:
                column = as_classes(column.values)
            elif name not in self.samples.classes and column.classes is not None:
                raise InputError(
                    f"The covariate {name!r} holds classes at the targets, but numbers in the "
                    f"data. If those are the codes of classes, say so {HOW_TO_DECLARE}."
                )
            columns.append(column)
        return FoundCovariates(self.samples, columns, n_points)

    def at_nodes(self, points: Floats, rows: Any) -> "FoundCovariates":
        """At the nodes of some areas. `rows` has the area of each."""
        return self.look_up(points.__getitem__, len(points), rows)

    def _from_map(
        self, source: CovariateMap, points_of: Callable[[slice], Floats], n_points: int
    ) -> Column:
        values = np.full(n_points, np.nan)
        classes = None
        for start in range(0, n_points, _POINTS_AT_ONCE):
            chunk = slice(start, min(start + _POINTS_AT_ONCE, n_points))
            points = points_of(chunk)
            is_placed = ~np.isnan(points).any(axis=1)
            values[chunk][is_placed], classes = source.at(points[is_placed], self.samples)
        return Column(values, classes)

    def gap_warnings(self, name: str, points: Floats, are_cells: bool) -> list[str]:
        """On the points for which a map has no value. A gap among a map's cells needs none."""
        source = self.maps[name]
        n_cut_off = int(source.is_cut_off(points, self.samples).sum())
        warnings = []
        if n_cut_off:
            warnings.append(
                f"Only the part of the large raster {name!r} around the samples was kept, and "
                f"{counted(n_cut_off, 'target')} beyond it got NaN. Give the raster again, as in "
                f"target_covariates={{{name!r}: raster}}."
            )
        if not are_cells and len(points) > n_cut_off:
            where = "off it or on a cell with no data"
            if not isinstance(source, RasterMap):
                where = "in no polygon that has one"
            warnings.append(
                f"The map of {name!r} has no value for {counted(len(points) - n_cut_off, 'target')}"
                f" {where}. The results there are NaN."
            )
        return warnings


class FoundCovariates(NamedTuple):
    """Each covariate at some points. A column of classes still has its own, not the samples'."""

    samples: Samples
    columns: Sequence[Column]
    n_points: int

    def encoded(self) -> Floats:
        """As the samples hold them, in shape (n_points, k). A class that they lack is NaN."""
        if not self.columns:
            return np.empty((self.n_points, 0))
        columns = [self._encoded(k) for k in range(len(self.columns))]
        return as_covariates("target covariates", np.column_stack(columns), self.n_points)

    def _encoded(self, k: int) -> Floats:
        classes = self.samples.classes.get(self.samples.covariate_names[k])
        if classes is None:
            return self.columns[k].values
        indices = as_indices_among(classes, self.columns[k])
        return np.where(np.isin(indices, self.samples.covariates[:, k]), indices, np.nan)

    def has_new_class(self) -> Bools:
        """Whether each point is in a class that no sample has."""
        is_new = np.zeros(self.n_points, dtype=bool)
        for k, column in enumerate(self.columns):
            is_new |= np.isnan(self._encoded(k)) & ~np.isnan(column.values)
        return is_new

    def warnings(self, is_wanted: Bools, noun: str) -> list[str]:
        """On the wanted points' new classes, and on numbers far beyond those of the samples."""
        warnings = []
        for k, name in enumerate(self.samples.covariate_names):
            values, classes = self.columns[k]
            if classes is None:
                at_samples = self.samples.covariates[:, k]
                warnings += _range_warnings(name, values[is_wanted], at_samples, noun)
                continue
            new = values[is_wanted & np.isnan(self._encoded(k)) & ~np.isnan(values)]
            if len(new):
                labels = [classes[int(index)] for index in np.unique(new)]
                warnings.append(
                    f"No sample has the class{'es' * (len(labels) > 1)} {quoted(labels)} of "
                    f"{name!r}, so {counted(len(new), noun)} got NaN. Sample there, or merge each "
                    "such class with a like one."
                )
        return warnings


def _range_warnings(name: str, values: Floats, at_samples: Floats, noun: str) -> list[str]:
    low = float(at_samples.min())
    high = float(at_samples.max())
    beyond = np.maximum(low - values, values - high)
    n_far = int((beyond > _FAR_BEYOND * (high - low)).sum())
    if not n_far:
        return []
    return [
        f"At {counted(n_far, noun)}, {name!r} is far outside its range among the samples, "
        f"{low:.4g} to {high:.4g}: it reaches {values[np.nanargmax(beyond)]:.4g}. The results "
        "there rest on extending a straight line."
    ]


# --------------------------------------------------------------------------------------------------
# Where to predict: points or a grid, and the blocks around them.
# --------------------------------------------------------------------------------------------------

TargetsLike: TypeAlias = "Grid | Samples | pd.DataFrame | ArrayLike"

MAX_BLOCK_NODES = 4_096
"""64 a side in the plane. The semivariances between so many nodes take 128 MiB."""

_OUTLINE_POINTS = 100
"""Along each side of a grid. Between so many, its edge hardly bends in a raster's own CRS."""


@dataclass(frozen=True)
class Targets:
    """Checked targets, in the coordinates of the data.

    Attributes
    ----------
    locations : Grid or array of shape (n_targets, d)
    covariates : array of shape (n_targets, n_covariates)
        As the samples hold them. A class that those lack is NaN.
    sources : TargetCovariates
        Where the covariates came from, for looking them up at the nodes of areas.
    found : FoundCovariates
        The covariates as they were found, for the warnings on them.
    origin : Origin
        The targets' own IDs, raster and CRS, for writing the result.
    warnings : tuple of str
        Those that were given on where the targets lie.
    """

    locations: Grid | Floats
    covariates: Floats
    sources: TargetCovariates
    found: FoundCovariates
    origin: Origin
    warnings: tuple[str, ...] = ()

    def __len__(self) -> int:
        return len(self.locations)

    def chunk(self, rows: slice) -> tuple[Floats, Floats]:
        """The coordinates and covariates of some targets. A grid is never listed whole."""
        return _points(self.locations, rows), self.covariates[rows]


def _points(locations: Grid | Floats, rows: slice) -> Floats:
    if isinstance(locations, Grid):
        return cell_centres(locations, rows.start, rows.stop)
    return locations[rows]


def _outline(locations: Grid | Floats, reach: Floats | None) -> Floats:
    """Points that span the targets as seen from above, and all within their `reach`."""
    if isinstance(locations, Grid):
        axes = [np.linspace(axis[0], axis[-1], _OUTLINE_POINTS) for axis in locations.axes[:2]]
        locations = np.column_stack([axis.ravel() for axis in np.meshgrid(*axes)])
    plan = locations[:, :2] if reach is None else np.vstack([locations[:, :2], reach])
    return np.asarray(plan[~np.isnan(plan).any(axis=1)])


@dataclass(frozen=True)
class _Unpacked:
    """What the `targets` argument holds, before it is checked."""

    locations: Any
    covariates: Sequence[Column] = ()
    origin: Origin = field(default_factory=Origin)
    geographic: bool | None = None  # None if the targets do not say.
    zones: Mapping[int, str] = field(default_factory=dict)  # Of the axes that were dates.


def as_targets(
    targets: TargetsLike, covariates: Covariates, samples: Samples, reach: Floats | None = None
) -> Targets:
    """Check the `targets` and `target_covariates` of a public function against the samples.

    A covariate that is not given comes from the samples' map of it, or else from the targets' own
    column of its name. `reach` holds further (n, 2) places at which the maps will be needed.
    """
    requests = requests_by_name(covariates, samples)
    names = [name for name in samples.covariate_names if name not in {*requests, *maps_of(samples)}]
    unpacked = _unpack(targets, samples, names)
    unpacked = _in_crs_of(samples, unpacked)
    locations = _checked_locations(unpacked.locations, samples)
    if not isinstance(locations, Grid):
        locations = _on_clock_of(samples, locations, unpacked.zones)
    own_columns = dict(zip(names, unpacked.covariates, strict=False))
    outline = functools.partial(_outline, locations, reach)
    sources = TargetCovariates.of(samples, requests, own_columns, len(locations), outline)
    found = sources.look_up(functools.partial(_points, locations), len(locations))
    warnings = far_target_warnings(samples, locations)
    for message in warnings:
        warn(message)
    return Targets(locations, found.encoded(), sources, found, unpacked.origin, tuple(warnings))


def _unpack(targets: Any, samples: Samples, covariate_names: Sequence[str]) -> _Unpacked:
    if geodata.is_a(targets, "geopandas", "GeoSeries"):
        targets = targets.to_frame("geometry")
    if isinstance(targets, Samples):
        return _unpack_samples(targets, covariate_names)
    if geodata.is_xarray(targets):
        return _unpack_xarray(targets, covariate_names)
    if isinstance(targets, Table):
        return _unpack_table(targets, samples, covariate_names)
    if is_frame(targets):
        return _unpack_table(Table(targets), samples, covariate_names)
    is_one_point = (
        isinstance(targets, list | tuple)
        and len(targets) == samples.dimension > 1
        and any(map(dates.is_date, targets))
    )
    points, zones = dates.without_dates("the targets", [targets] if is_one_point else targets)
    return _Unpacked(points, zones=zones)


def _zones_by_axis(names: Sequence[str], origin: Origin) -> dict[int, str]:
    return {axis: origin.dates[name] for axis, name in enumerate(names) if name in origin.dates}


def _unpack_samples(targets: Samples, covariate_names: Sequence[str]) -> _Unpacked:
    """A target for each of their input rows. Rows that were left out have NaN."""
    points = np.column_stack([by_input_row(targets, axis) for axis in targets.coords.T])
    columns = dict(zip(targets.covariate_names, targets.covariates.T, strict=True))
    covariates = []
    if all(name in columns for name in covariate_names):
        covariates = [
            Column(by_input_row(targets, columns[name]), targets.classes.get(name))
            for name in covariate_names
        ]
    origin = origin_of(targets)
    zones = _zones_by_axis(targets.coord_names, origin)
    return _Unpacked(points, covariates, origin, targets.geographic, zones)


def _unpack_xarray(targets: Any, covariate_names: Sequence[str]) -> _Unpacked:
    """A target for each cell of a DataArray or a Dataset. Only a Dataset can hold covariates."""
    is_dataset = not geodata.is_a(targets, "xarray", "DataArray")
    covariates = []
    if is_dataset and covariate_names:
        # The reader wants one variable for the values, so the first covariate stands in for them.
        cells = extract_from_xarray(targets, covariate_names[0], None, covariate_names[1:], None)
        covariates = [Column(values) for values in (cells.values, *cells.covariates)]
    else:
        variable = None
        if is_dataset:  # Any variable with dimensions gives the cells.
            variable = next((str(name) for name in targets if targets[name].ndim), None)
        cells = extract_from_xarray(targets, variable, None, (), None)
    return _Unpacked(cells.coords, covariates, cells.origin, cells.layout.geographic)


def _unpack_table(table: Table, samples: Samples, covariate_names: Sequence[str]) -> _Unpacked:
    """A target for each row: at its geometry if it has one, or else at its coordinate columns."""
    axes = _coord_columns(table, samples)
    covariate_columns = [find_column(name, table.columns) for name in covariate_names]
    ids = choose_ids(table.columns, table.text_columns, None)
    ids = [name for name in ids if name not in (*axes, *covariate_columns)]
    holds_classes = [name in samples.classes for name in covariate_names]
    table.load([*ids, *itertools.compress(covariate_columns, holds_classes)])
    table.note_geometry(is_system_given=True)  # Targets with no CRS are in that of the data.
    points = table.coordinates(axes)
    _check_same_units(axes, table, samples)
    covariates = list(map(table.covariate, covariate_columns, holds_classes))
    origin = table.origin_with_ids(ids)
    geographic = crs.describe(origin.crs).geographic if origin.crs else None
    for message in origin.warnings:
        warn(message)
    return _Unpacked(points, covariates, origin, geographic, _zones_by_axis(axes, origin))


def _coord_columns(table: Table, samples: Samples) -> tuple[str, ...]:
    """The columns of a table of targets that match the samples' coordinates.

    They are its geometry, or those of the same names if the table has them, or else are guessed.
    """
    header = table.columns
    if header == [numbered(k) for k in range(samples.dimension)]:
        return tuple(header)
    if table.places:
        names = list(table.places)[: samples.dimension]
        if samples.coord_names[len(names) - 1] in origin_of(samples).dates:
            names.pop()  # A height cannot stand for a date.
    else:
        try:
            return tuple(find_column(name, header) for name in samples.coord_names)
        except InputError as error:
            names = _guess_coord_columns(table, samples, reason=str(error))
    for wanted in samples.coord_names[len(names) :]:
        unused = [name for name in header if name not in names]
        names.append(_further_axis(wanted, unused, is_date=wanted in origin_of(samples).dates))
    return tuple(names)


def _guess_coord_columns(table: Table, samples: Samples, reason: str) -> list[str]:
    if samples.dimension == 1 and origin_of(samples).dates:
        return []
    has_degrees = {"lon", "lat"} <= {axis_of(name) for name in table.columns}
    wants_degrees = True if samples.geographic and has_degrees else None
    try:
        names, geographic = choose_coords(table.columns, None, wants_degrees)
    except InputError:
        raise InputError(f"The targets lack a coordinate of the data. {reason}") from None
    if geographic != samples.geographic:
        raise InputError(
            f"The targets' coordinates, {', '.join(names)}, are not of the same kind as the "
            f"data's, {', '.join(samples.coord_names)}."
        )
    return list(names)


def _further_axis(wanted: str, columns: list[str], is_date: bool) -> str:
    """The column for a height, a depth or a time. A height is never taken for a depth."""
    if (is_date or is_time_name(wanted)) and not has_column(wanted, columns):
        times = [name for name in columns if is_time_name(name)]
        if len(times) == 1:
            return times[0]
    if is_vertical_name(wanted) and not has_column(wanted, columns):
        alike = [name for name in columns if words_of(name) == words_of(wanted)]
        if len(alike) == 1:
            return alike[0]
    try:
        return find_column(wanted, columns)
    except InputError as error:
        raise InputError(f"The targets lack a coordinate of the data. {error}") from None


def _check_same_units(axes: Sequence[str], table: Table, samples: Samples) -> None:
    """Refuse targets whose columns state another unit of length than the data's do."""
    for name, data_name in zip(axes, samples.coord_names, strict=False):
        unit = table.origin.length_unit(name)
        data_unit = origin_of(samples).length_unit(data_name)
        if unit and data_unit and unit != data_unit:
            raise InputError(
                f"The targets' {name!r} is in {unit}, but the data's {data_name!r} is in "
                f"{data_unit}. Convert one of them."
            )


def _on_clock_of(samples: Samples, points: Floats, zones: Mapping[int, str]) -> Floats:
    """The points, with dates that name no time zone read in that of the data."""
    for axis, zone in zones.items():
        name = samples.coord_names[axis]
        data_zone = origin_of(samples).dates.get(name)
        if data_zone is None:
            raise InputError(f"The targets have dates for {name!r}, but the data have numbers.")
        if zone and not data_zone:
            raise InputError(
                "The targets' dates have a time zone, but the data's have none. "
                "Give it for both or for neither."
            )
        if data_zone and not zone:
            points[:, axis] = dates.from_local_clock(points[:, axis], data_zone)
    return points


def _in_crs_of(samples: Samples, targets: _Unpacked) -> _Unpacked:
    """Reproject the targets if both have a CRS. Otherwise they must be of the same kind."""
    if targets.origin.crs and samples.crs:
        points = crs.reproject(targets.locations, targets.origin.crs, samples.crs)
        return replace(targets, locations=points)
    if targets.geographic not in (None, samples.geographic):
        raise InputError("Either the data and targets are both geographic, or neither is.")
    return targets


def _checked_locations(locations: Any, samples: Samples) -> Grid | Floats:
    """The grid, or else the points in shape (n_targets, d)."""
    if isinstance(locations, Grid):
        # If the first and the last cell are valid, so are all.
        corners = [cell_centres(locations, cell, cell + 1) for cell in (0, len(locations) - 1)]
        points = np.vstack(corners)
    else:
        points = floats("targets", locations)
        is_one_point = samples.dimension > 1 and points.shape == (samples.dimension,)
        if points.ndim == 0 or is_one_point:
            points = points.reshape(1, -1)
    points = as_points("targets", points, samples.geographic)
    if points.shape[1] != samples.dimension:
        raise InputError(
            f"The targets have {counted(points.shape[1], 'coordinate')} and the data have "
            f"{samples.dimension}."
        )
    return locations if isinstance(locations, Grid) else points


def block_nodes(block: ArrayLike | None, per_side: int, dimension: int) -> Floats:
    """The offsets from a block's centre to those of its equal parts, of shape (n_nodes, d).

    With no `block` the target is a point, which has one node.
    """
    if block is None:
        return np.zeros((1, dimension))
    sides = per_axis("block", block, dimension, above=0)
    per_side = whole("block_points", per_side)
    if per_side**dimension > MAX_BLOCK_NODES:
        raise InputError(
            f"A block may have at most {MAX_BLOCK_NODES:,} points, not {per_side}^{dimension}. "
            "Lower block_points."
        )
    fractions = (np.arange(per_side) + 0.5) / per_side - 0.5
    return np.asarray(np.array(list(itertools.product(fractions, repeat=dimension))) * sides)


# --------------------------------------------------------------------------------------------------
# Which targets are wanted: those within a mask, and not on a raster's cells with no data.
# --------------------------------------------------------------------------------------------------


@dataclass(frozen=True)
class WantedTargets:
    """Checked targets, and which of them to predict.

    Attributes
    ----------
    targets : Targets
    is_wanted : array of shape (n_targets,), or None for all
    remarks : tuple of str
        Sentences for under the result's table.
    """

    targets: Targets
    is_wanted: Bools | None
    remarks: tuple[str, ...] = ()

    def __len__(self) -> int:
        return len(self.targets)

    @property
    def n_unwanted(self) -> int:
        return 0 if self.is_wanted is None else int((~self.is_wanted).sum())

    def chunk(self, rows: slice) -> tuple[Floats, Floats]:
        """As `Targets.chunk`, with NaN for the coordinates of those that are not wanted."""
        coords, covariates = self.targets.chunk(rows)
        if self.is_wanted is not None:
            coords = np.where(self.is_wanted[rows, None], coords, np.nan)
        return coords, covariates

    def complete(self) -> tuple[Ints, Floats, Floats]:
        """The rows, coordinates and covariates of the wanted targets that have no NaN.

        They are in the order of a grid's cells, whatever the order of the input.
        """
        coords, covariates = self.chunk(slice(0, len(self)))
        rows = np.flatnonzero(~(np.isnan(coords).any(axis=1) | np.isnan(covariates).any(axis=1)))
        if not isinstance(self.targets.locations, Grid):
            rows = rows[np.lexsort([*covariates[rows].T, *coords[rows].T])]
        return rows, coords[rows], covariates[rows]


def wanted_targets(
    given: object, checked: Targets, mask: MaskLike, samples: Samples, are_areas: bool = False
) -> WantedTargets:
    """From the `targets` and `mask` of a public function, and the `checked` targets.

    Targets that `are_areas` leave the warnings on their covariates to their nodes.
    """
    locations = checked.locations
    is_wanted = None
    remarks: tuple[str, ...] = ()
    if mask is None and geodata.is_xarray(given):
        is_wanted = _cells_with_data(given, checked, samples)
        if is_wanted is not None:
            n_empty = counted(int((~is_wanted).sum()), "cell")
            remarks = (f"Left out {n_empty} with no data in the targets. mask=False keeps them.",)
    elif mask is not None and mask is not False:
        points, _ = checked.chunk(slice(0, len(checked)))
        is_wanted = is_inside(mask, points, samples)
    if samples.covariate_names:
        if isinstance(locations, Grid) and locations.mask is not None:
            is_wanted = locations.mask if is_wanted is None else is_wanted & locations.mask
        checked, is_wanted, about_maps = _with_covariates(checked, is_wanted, are_areas)
        remarks += about_maps
    if not isinstance(locations, Grid):
        return WantedTargets(checked, is_wanted, remarks)
    grid = locations if is_wanted is None else with_mask(locations, is_wanted)
    return WantedTargets(replace(checked, locations=grid), grid.mask, remarks)


def _with_covariates(
    checked: Targets, is_wanted: Bools | None, are_areas: bool
) -> tuple[Targets, Bools | None, tuple[str, ...]]:
    """Leave out the targets in a map's gaps or in a new class, and give the warnings on them.

    Returns the targets with those warnings, which of them are still wanted, and remarks.
    """
    sources, found = checked.sources, checked.found
    is_kept = np.ones(len(checked), dtype=bool) if is_wanted is None else is_wanted.copy()
    if not isinstance(checked.locations, Grid):
        is_placed = ~np.isnan(checked.locations).any(axis=1)
    else:
        is_placed = is_kept.copy()
    are_cells = isinstance(checked.locations, Grid) or checked.origin.raster is not None
    warnings = []
    remarks = []
    for name, column in zip(sources.samples.covariate_names, found.columns, strict=True):
        is_gap = is_kept & is_placed & np.isnan(column.values)
        if name not in sources.maps or not is_gap.any():
            continue
        is_kept &= ~is_gap
        points, _ = checked.chunk(slice(0, len(checked)))
        warnings += sources.gap_warnings(name, points[is_gap], are_cells and bool(is_kept.any()))
        if are_cells:
            remarks.append(f"Left out {counted(int(is_gap.sum()), 'cell')} with no {name!r}.")
    if not (are_areas and sources.maps):
        warnings += found.warnings(is_kept, "target")
        is_kept &= ~found.has_new_class()
    for message in warnings:
        warn(message)
    checked = replace(checked, warnings=(*checked.warnings, *warnings))
    return checked, None if is_kept.all() else is_kept, tuple(remarks)


def _cells_with_data(raster: object, checked: Targets, samples: Samples) -> Bools | None:
    """None if all the cells are wanted.

    They are if the raster is an empty template, or if it is that of the data, whose gaps are then
    to be filled.
    """
    has_data = ~np.isnan(first_map(raster).values)
    if has_data.all() or has_data.sum() in (0, len(samples)):
        return None
    own, theirs = origin_of(samples).raster, checked.origin.raster
    has_same_cells = (
        own is not None
        and theirs is not None
        and own.shape == theirs.shape
        and all(map(np.array_equal, own.axes, theirs.axes))
    )
    return None if has_same_cells else np.asarray(has_data)
