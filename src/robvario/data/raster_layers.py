"""A raster that is looked up at other points, as a mask or a covariate, a window at a time."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from robvario._runtime.arrays import Bools, Floats, Ints
from robvario._runtime.errors import InputError, warn
from robvario.data import crs, geodata, sphere
from robvario.data.points import MAX_POINTS
from robvario.data.raster_sources import decoded_values, extract_from_xarray, place_cells
from robvario.data.sources import SourceData

# --------------------------------------------------------------------------------------------------
# A raster that is looked up at other points, as a mask or a covariate.
# --------------------------------------------------------------------------------------------------

NOT_A_MAP = "The raster must have an x and a y axis, of two or more cells each."


_ON_CENTRE = 1e-6
"""In cells. A point this near a centre is on it, though a change of CRS has rounded it."""


@dataclass(frozen=True, eq=False)
class RasterLayer:
    """One band of a map.

    Attributes
    ----------
    name : str
    x, y : arrays
        The centres of the cells, ascending, in the raster's own CRS.
    image : array of shape (len(y), len(x))
        NaN where there are no data.
    crs : str or None
    geographic : bool
    """

    name: str
    x: Floats
    y: Floats
    image: Floats
    crs: str | None
    geographic: bool

    @classmethod
    def of(cls, raster: Any) -> "RasterLayer":
        """From a DataArray, or from the first map of a Dataset."""
        source = first_map(raster)
        cells = source.origin.raster
        if cells is None or len(cells.dims) != 2 or min(cells.shape) < 2:
            raise InputError(NOT_A_MAP)
        x, y = (cells.axes[dim] for dim in cells.order)
        if source.layout.geographic:
            x = sphere.continuous(x)
        image = source.values.reshape(cells.shape).transpose(cells.order[::-1])
        return cls(
            name=source.layout.value,
            x=np.sort(x),
            y=np.sort(y),
            image=image[np.ix_(y.argsort(), x.argsort())],
            crs=source.origin.crs,
            geographic=source.layout.geographic,
        )

    @classmethod
    def read(cls, path: Path, file_format: str) -> "RasterLayer":
        """From the first band of a file."""
        from robvario.io.gis import open_raster

        with open_raster(path, file_format) as dataset:
            return cls.of(dataset)

    def at(self, points: Floats, points_crs: str | None, geographic: bool) -> Floats:
        """The value of the cell under each of the (n, d) points. It is NaN off the raster."""
        return self.nearest(self.places_of(points, points_crs, geographic))

    def places_of(self, points: Floats, points_crs: str | None, geographic: bool) -> Floats:
        """The (n, d) points as (n, 2) places in the raster's own coordinates."""
        own_crs = self.crs or (crs.WGS84 if self.geographic else None)
        points_crs = points_crs or (crs.WGS84 if geographic else None)
        if self.geographic != geographic and not (own_crs and points_crs):
            lacking = "the data have" if own_crs else "the raster has"
            raise InputError(
                f"Of the data and the raster {self.name!r}, only one is in longitude and latitude, "
                f"and {lacking} no CRS. Give one (crs=, --crs)."
            )
        places = np.array(crs.reproject(points[:, :2], points_crs, own_crs))
        places[np.isinf(places)] = np.nan
        if self.geographic:
            places[:, 0] = sphere.nearest_turn(places[:, 0], (self.x[0] + self.x[-1]) / 2)
        return places

    def covers(self, places: Floats) -> Bools:
        """Whether each place is within the outer edges of the cells."""
        return (_cell_index(self.x, places[:, 0]) >= 0) & (_cell_index(self.y, places[:, 1]) >= 0)

    def nearest(self, places: Floats) -> Floats:
        """The value of the cell under each place."""
        columns = _cell_index(self.x, places[:, 0])
        rows = _cell_index(self.y, places[:, 1])
        values = self.image[rows, columns].astype(np.float64)
        return np.where((columns >= 0) & (rows >= 0), values, np.nan)

    def bilinear(self, places: Floats) -> Floats:
        """Interpolated between the centres of those of the four nearest cells that have data.

        It is NaN just where `nearest` is, so that a gap neither grows nor shrinks.
        """
        own = self.nearest(places)
        column, east = _interval(self.x, places[:, 0])
        row, north = _interval(self.y, places[:, 1])
        total = np.zeros(len(places))
        total_weight = np.zeros(len(places))
        for rows, row_weight in ((row, 1 - north), (row + 1, north)):
            for columns, column_weight in ((column, 1 - east), (column + 1, east)):
                change = self.image[rows, columns] - own
                weight = np.where(np.isnan(change), 0, row_weight * column_weight)
                total += weight * np.nan_to_num(change)
                total_weight += weight
        return np.asarray(own + total / np.where(total_weight > 0, total_weight, 1))


def first_map(raster: Any) -> SourceData:
    """The cells of a DataArray, or of the first variable of a Dataset that has dimensions."""
    variable = None
    if not geodata.is_a(raster, "xarray", "DataArray"):
        variable = next((str(name) for name in raster if raster[name].ndim), None)
    return extract_from_xarray(raster, variable, None, (), None)


def _cell_index(centres: Floats, positions: Floats) -> Ints:
    """The cell of each position along an ascending axis, or -1 if it is beyond the ends or NaN."""
    first_edge = centres[0] - (centres[1] - centres[0]) / 2
    last_edge = centres[-1] + (centres[-1] - centres[-2]) / 2
    index = np.searchsorted((centres[1:] + centres[:-1]) / 2, positions, side="right")
    return np.where((first_edge <= positions) & (positions <= last_edge), index, -1)


def _interval(centres: Floats, positions: Floats) -> tuple[Ints, Floats]:
    """The centre before each position, and the share of the way to the next, within 0 to 1."""
    before = np.clip(np.searchsorted(centres, positions) - 1, 0, len(centres) - 2)
    share = np.clip((positions - centres[before]) / np.diff(centres)[before], 0, 1)
    return before, np.where(np.abs(share - share.round()) < _ON_CENTRE, share.round(), share)


# --------------------------------------------------------------------------------------------------
# The part of a raster that lies around some points. The rest of a large one is never read.
# --------------------------------------------------------------------------------------------------

KEPT_CELLS = 4_000_000
"""A raster up to this size is kept whole. It takes 16 MB in single precision."""

_MARGINS = (2.0, 1.0, 0.5, 0.25, 0.1, 0.05)
"""Of a larger one, the widest of these margins that fits is kept, in widths of the points' box."""

_PADDING = 2
"""In cells. Interpolation at the edge of the box needs the next cell too."""


class RasterWindows:
    """Reads windows of a DataArray, which need not be in memory.

    Attributes
    ----------
    whole : RasterLayer
        The axes and the CRS of the whole raster, with no values.
    """

    def __init__(self, array: Any, name: str) -> None:
        array = array.squeeze([dim for dim in array.dims if array.sizes[dim] == 1])
        if array.ndim > 2:
            raise InputError(
                f"The raster {name!r} has the axes {', '.join(map(str, array.dims))}. A covariate "
                "needs one map, so pick a step along each axis but x and y."
            )
        if array.ndim < 2:
            raise InputError(NOT_A_MAP)
        # A strip along each axis gives its coordinates, without listing every cell.
        strips = [place_cells(array[:, :2], None, None), place_cells(array[:2], None, None)]
        first, second = (strip.origin.raster for strip in strips)
        if first is None or second is None:
            raise InputError(NOT_A_MAP)
        for message in strips[0].origin.warnings:
            warn(message)
        x, y = ((first.axes[0], second.axes[1])[dim] for dim in first.order)
        if strips[0].geographic:
            x = sphere.continuous(x)
        self._array = array
        self._is_y_first = first.order[0] == 1
        self._columns = x.argsort()
        self._rows = y.argsort()
        self.whole = RasterLayer(
            name=name,
            x=x[self._columns],
            y=y[self._rows],
            image=np.empty((0, 0)),
            crs=strips[0].system.text if strips[0].system else None,
            geographic=strips[0].geographic,
        )

    def around(self, places: Floats) -> RasterLayer:
        """The cells around some (n, 2) places, which are in the raster's own coordinates."""
        whole = self.whole
        columns, rows = self._window(places)
        x, y = whole.x[columns], whole.y[rows]
        if len(x) * len(y) > MAX_POINTS:
            raise InputError(
                f"The raster {whole.name!r} has {len(x) * len(y):,} cells around these points; "
                f"the limit is {MAX_POINTS:,}. Coarsen it first."
            )
        image = self._read(self._rows[rows], self._columns[columns])
        return RasterLayer(whole.name, x, y, image, whole.crs, whole.geographic)

    def _window(self, places: Floats) -> tuple[slice, slice]:
        x, y = self.whole.x, self.whole.y
        if len(x) * len(y) <= KEPT_CELLS:
            return slice(None), slice(None)
        places = places[self.whole.covers(places)]
        if not len(places):
            return slice(2), slice(2)
        for margin in _MARGINS:
            columns = _span(x, places[:, 0], margin)
            rows = _span(y, places[:, 1], margin)
            if len(x[columns]) * len(y[rows]) <= KEPT_CELLS:
                break
        return columns, rows

    def _read(self, rows: Ints, columns: Ints) -> Any:
        """These cells, in single precision if that loses nothing. Strips bound the memory."""
        image: Any = np.zeros((len(rows), len(columns)), np.float32)
        n_at_once = max(KEPT_CELLS // len(columns), 1)
        for start in range(0, len(rows), n_at_once):
            strip = self._read_strip(rows[start : start + n_at_once], columns)
            with np.errstate(over="ignore"):
                if not np.array_equal(strip.astype(image.dtype), strip, equal_nan=True):
                    image = image.astype(np.float64)
            image[start : start + n_at_once] = strip
        return image

    def _read_strip(self, rows: Ints, columns: Ints) -> Floats:
        box = [slice(index.min(), index.max() + 1) for index in (rows, columns)]
        cells = self._array[tuple(box if self._is_y_first else box[::-1])]
        values, warnings = decoded_values(cells)
        for message in warnings:
            warn(message)
        values[np.isinf(values)] = np.nan
        values = values if self._is_y_first else values.T
        return np.asarray(values[np.ix_(rows - rows.min(), columns - columns.min())])


def _span(centres: Floats, positions: Floats, margin: float) -> slice:
    """The cells along an ascending axis that reach `margin` times their span beyond positions."""
    reach = margin * np.ptp(positions)
    first, last = np.searchsorted(centres, [positions.min() - reach, positions.max() + reach])
    return slice(max(int(first) - _PADDING, 0), int(last) + _PADDING)
