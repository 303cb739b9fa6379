"""Where a result's rows are, and how the cells of a raster are laid out in a map."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from robvario._runtime.arrays import Floats, Ints
from robvario._runtime.errors import InputError
from robvario.data.crs import WGS84, describe
from robvario.data.origin import Origin, Raster
from robvario.data.sphere import FULL_TURN, continuous

DATE_UNIT = "days since 1970-01-01"
"""That of a coordinate that was given as dates."""


@dataclass(frozen=True)
class Placement:
    """Where a result's rows are.

    Its table has `n_labels` columns of labels, then `dimension` columns of coordinates, and then
    the quantities to map. If there is a `raster`, the rows are its cells in order. `units` has an
    entry for each coordinate, None where it is unknown, or else is empty.
    """

    raster: Raster | None
    crs: str | None
    geographic: bool
    n_labels: int
    dimension: int
    units: tuple[str | None, ...] = ()

    @property
    def output_crs(self) -> str | None:
        """The CRS to write. Longitude and latitude that have none are taken to be on WGS 84."""
        if self.crs:
            return self.crs
        return WGS84 if self.geographic else None

    @property
    def is_in_degrees(self) -> bool:
        """Whether the output is. A raster of targets may be in another CRS than the data."""
        return describe(self.crs).geographic if self.crs else self.geographic

    @property
    def first_quantity(self) -> int:
        """The index of the first column after the coordinates."""
        return self.n_labels + self.dimension


def coordinate_units(origin: Origin, names: Sequence[str]) -> tuple[str | None, ...]:
    """The `units` of a `Placement` whose coordinates have these names in `origin`."""
    return tuple(DATE_UNIT if name in origin.dates else origin.units.get(name) for name in names)


@dataclass(frozen=True)
class MapLayout:
    """The cells of a raster, in the order in which they are written.

    Attributes
    ----------
    raster : Raster
        The cells in their new order.
    source : Raster
        The cells in the order of the result's rows.
    indices : tuple of arrays
        For each dimension of `source`, which of its steps comes first, second and so on.
    """

    raster: Raster
    source: Raster
    indices: tuple[Ints, ...]

    def image(self, column: NDArray[Any]) -> NDArray[Any]:
        """A value for each of the result's rows, as a new array with the shape of `raster`."""
        cells = np.asarray(column).reshape(self.source.shape)[np.ix_(*self.indices)]
        return cells.transpose([self.source.dims.index(dim) for dim in self.raster.dims])

    def with_axis(self, coordinate: int, axis: Floats, indices: Ints) -> "MapLayout":
        """With new values for x (0) or y (1), put in the order of `indices`."""
        axes = list(self.raster.axes)
        axes[self.raster.order[coordinate]] = axis[indices]
        all_indices = list(self.indices)
        dim = self.source.order[coordinate]
        all_indices[dim] = all_indices[dim][indices]
        raster = Raster(self.raster.dims, tuple(axes), self.raster.order)
        return MapLayout(raster, self.source, tuple(all_indices))

    def axis(self, coordinate: int) -> Floats:
        """The centres along x (0), y (1) and so on."""
        return self.raster.axes[self.raster.order[coordinate]]


def own_layout(placement: Placement) -> MapLayout:
    """The raster as it came, except that each axis runs one way, and no seam cuts the longitudes.

    So 359, 0, 1 becomes -1, 0, 1, and 179, -180, -179 becomes 179, 180, 181.
    """
    raster = placement.raster
    assert raster is not None
    layout = MapLayout(raster, raster, tuple(np.arange(count) for count in raster.shape))
    for coordinate in range(len(raster.dims)):
        axis = layout.axis(coordinate)
        if coordinate == 0 and placement.is_in_degrees:
            axis = _joined(axis)
        is_descending = (np.diff(axis) < 0).all()
        indices = np.arange(len(axis)) if is_descending else axis.argsort(kind="stable")
        layout = layout.with_axis(coordinate, axis, indices)
    return layout


def _joined(longitudes: Floats) -> Floats:
    """An axis with no seam in it. Even cells are kept even, however much of the globe they span."""
    ordered = np.sort(longitudes)
    if len(ordered) > 2:
        if _is_even(ordered):
            return longitudes
        last_before_gap = ordered[np.diff(ordered).argmax()]
        joined = np.where(longitudes > last_before_gap, longitudes - FULL_TURN, longitudes)
        if _is_even(np.sort(joined)):
            return joined + FULL_TURN if joined.min() < -FULL_TURN / 2 else joined
    return continuous(longitudes)


def netcdf_layout(placement: Placement) -> MapLayout:
    """As `own_layout`, but indexed [z, y, x], as the CF conventions advise and GDAL expects."""
    layout = own_layout(placement)
    axes = tuple(layout.axis(coordinate) for coordinate in range(len(layout.raster.dims)))
    return replace(layout, raster=Raster.of_image(layout.raster.coord_names, axes))


def geotiff_layout(placement: Placement) -> MapLayout:
    """Rows from north to south, and columns from west to east.

    Longitudes are within -180 to 180, where a GIS looks for them, unless the map crosses the
    dateline. Then it runs on past 180.
    """
    layout = netcdf_layout(placement)
    if not layout.raster.is_even:
        raise InputError("A GeoTIFF needs two or more evenly spaced cells each way. Use .nc.")
    x = layout.axis(0)
    if placement.is_in_degrees:
        x = _gis_longitudes(x)
    y = layout.axis(1)
    return layout.with_axis(0, x, x.argsort()).with_axis(1, y, y.argsort()[::-1])


def geotiff_profile(placement: Placement, n_bands: int) -> dict[str, Any]:
    """What `rasterio.open` needs to write bands that come from `geotiff_layout(...).image`."""
    import rasterio

    layout = geotiff_layout(placement)
    left, x_step = _edge_and_step(layout.axis(0))
    top, y_step = _edge_and_step(layout.axis(1))
    height, width = layout.raster.shape
    return {
        "driver": "GTiff",
        "interleave": "band",
        "width": width,
        "height": height,
        "count": n_bands,
        "dtype": "float64",
        "nodata": np.nan,
        "crs": placement.output_crs,
        "transform": rasterio.Affine(x_step, 0, left, 0, y_step, top),
    }


def within_180(longitudes: Floats) -> Floats:
    """The same meridians, from -180 to 180. Those already there keep every digit."""
    wrapped = (longitudes + FULL_TURN / 2) % FULL_TURN - FULL_TURN / 2
    return np.where(np.abs(longitudes) > FULL_TURN / 2, wrapped, longitudes)


def _gis_longitudes(axis: Floats) -> Floats:
    """An even axis within -180 to 180 if it stays even there, or else one that starts there."""
    wrapped = within_180(axis)
    step = abs(axis[1] - axis[0])
    has_no_gap = np.ptp(wrapped) < np.ptp(axis) + step / 2
    if has_no_gap and _is_even(np.sort(wrapped)):
        return wrapped
    turns = np.floor((axis.min() + FULL_TURN / 2) / FULL_TURN)
    return np.asarray(axis - FULL_TURN * turns)


def _is_even(axis: Floats) -> bool:
    return Raster.of_image(("x",), (axis,)).is_even


def _edge_and_step(centres: Floats) -> tuple[float, float]:
    """The outer edge of the first cell, and the signed step, along an evenly spaced axis."""
    step = (centres[-1] - centres[0]) / (len(centres) - 1)
    return centres[0] - step / 2, step
