"""Masks: which places of a map are wanted."""

import os
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from robvario._runtime.arrays import Bools, Floats
from robvario._runtime.errors import InputError
from robvario.data import geodata, sphere
from robvario.data.polygons import Polygons, as_polygons, is_polygons
from robvario.data.raster_layers import RasterLayer
from robvario.data.samples import Samples

MaskLike: TypeAlias = Any
"""Polygons, a raster, a file of either, the word "hull", or a boolean for each place."""

HULL = "hull"

_HULL_TOLERANCE = 1e-9
"""Of the survey's width. A point on the hull stays inside it despite rounding."""


def open_mask(mask: MaskLike, samples: Samples | None) -> Any:
    """The mask as `Polygons` or a `RasterLayer`, if it is one or a file of one."""
    if isinstance(mask, str | os.PathLike) and mask != HULL:
        from robvario.io.opening import RASTER_FORMAT_NAMES, format_name_of
        from robvario.io.vectors import split_layer

        path, _ = split_layer(Path(mask))
        if not path.exists():
            raise InputError(f"The mask must be a file or 'hull', and there is no file {path}.")
        file_format = format_name_of(path)
        if file_format in RASTER_FORMAT_NAMES:
            return RasterLayer.read(path, file_format)
        return as_polygons(mask, samples)
    if geodata.is_xarray(mask):
        is_boolean = getattr(mask, "dtype", None) == np.bool_
        return RasterLayer.of(mask.where(mask) if is_boolean else mask)
    is_geometry = geodata.is_a(mask, "geopandas", "GeoSeries") or geodata.has_geometry(mask)
    return as_polygons(mask, samples) if is_geometry or is_polygons(mask) else mask


def is_inside(mask: MaskLike, points: Floats, samples: Samples) -> Bools:
    """Whether each of the (n, d) points, in the coordinates of the samples, is within the mask."""
    mask = open_mask(mask, samples)
    if isinstance(mask, Polygons | RasterLayer) and samples.dimension < 2:
        raise InputError("A mask of polygons or a raster needs data with two or more coordinates.")
    if isinstance(mask, Polygons):
        inside = mask.contain(points)
    elif isinstance(mask, RasterLayer):
        inside = ~np.isnan(mask.at(points, samples.crs, samples.geographic))
    elif isinstance(mask, str):
        inside = in_hull(points, samples)
    else:
        inside = as_booleans(mask, len(points))
    if len(points) and not inside.any():
        raise InputError(
            "The mask leaves out every target. Check that it has its CRS, or the same coordinates "
            "as the data, and that the cells are smaller than it is."
        )
    return inside


def as_booleans(mask: object, count: int) -> Bools:
    """A flat copy of an array that has a boolean for each of `count` places."""
    inside = np.array(mask)
    if inside.dtype != np.bool_:
        raise InputError(
            "A mask is polygons, a raster, a file of either, 'hull', or an array of booleans, "
            f"not {type(mask).__name__} of {inside.dtype}."
        )
    if inside.size != count:
        raise InputError(f"The mask has {inside.size:,} entries, for {count:,} targets.")
    return inside.ravel()


def in_hull(points: Floats, samples: Samples) -> Bools:
    """Whether each point is within the convex hull of the samples, as seen from above."""
    from scipy.spatial import ConvexHull, QhullError

    plan = samples.coords[:, :2].copy()
    places = points[:, :2].copy()
    if samples.geographic:
        plan[:, 0] = sphere.continuous(plan[:, 0])
        middle = (plan[:, 0].min() + plan[:, 0].max()) / 2
        places[:, 0] = sphere.nearest_turn(places[:, 0], middle)
    if plan.shape[1] == 1:
        return np.asarray((plan.min() <= places[:, 0]) & (places[:, 0] <= plan.max()))
    centre = plan.mean(axis=0)
    try:
        sides = ConvexHull(plan - centre).equations
    except QhullError:  # The samples lie on a line.
        return np.zeros(len(places), dtype=bool)
    margin = _HULL_TOLERANCE * np.ptp(plan, axis=0).max()
    places -= centre
    inside = np.ones(len(places), dtype=bool)
    for side in sides:
        inside &= places @ side[:2] + side[2] <= margin
    return inside
