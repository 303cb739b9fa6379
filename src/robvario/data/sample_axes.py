"""The axes of some samples: their units and labels, and their places in Cartesian space."""

import numpy as np

from robvario._runtime.arrays import Floats, Ints
from robvario.data import dates, sphere
from robvario.data.names import unit_of
from robvario.data.points import sorted_by
from robvario.data.samples import Samples, origin_of


def coordinate_text(samples: Samples, axis: int, coordinate: float) -> str:
    """One coordinate as a reader would write it: a date as a date, and a number in full."""
    zone = origin_of(samples).dates.get(samples.coord_names[axis])
    if zone is None:
        return f"{coordinate:.9g}"
    return str(dates.as_dates(np.array([coordinate]), zone).astype(str)[0])


def name_with_unit(samples: Samples, name: str) -> str:
    """A column's name for an axis, with its unit in brackets unless it ends in one already."""
    unit = origin_of(samples).units.get(name)
    return f"{name} ({unit})" if unit and not unit_of(name) else name


def distance_unit(samples: Samples) -> str | None:
    """The unit of horizontal distances, if it is known."""
    if samples.geographic:
        return "km"
    units = {origin_of(samples).units.get(name) for name in samples.coord_names[:2]}
    if units == {dates.POSITION_UNIT}:
        return dates.UNIT
    return units.pop() if len(units) == 1 else None


def vertical_unit(samples: Samples) -> float:
    """In km: one unit of the coordinate that follows longitude and latitude. By default a metre."""
    if not samples.geographic or samples.dimension == 2:
        return sphere.METRE
    return sphere.KM_PER_UNIT[origin_of(samples).length_unit(samples.coord_names[2]) or "m"]


def with_third_in_metres(samples: Samples) -> Floats:
    """The coordinates, for code that takes a bare array and so knows no unit of depth."""
    factor = vertical_unit(samples) / sphere.METRE
    return samples.coords if factor == 1 else samples.coords * [1, 1, factor]


def cartesian_coords(samples: Samples) -> Floats:
    """The coordinates, with geographic ones as the points in km that `sphere` describes."""
    if not samples.geographic:
        return samples.coords
    return sphere.to_cartesian(samples.coords, vertical_unit(samples))


def canonical_order(samples: Samples) -> Ints:
    """Coordinate order, then value order: the same for any order of the input's rows."""
    keys = [*samples.covariates.T, samples.values, *samples.coords.T[::-1]]
    return sorted_by(keys, samples.dimension)


def grouped_order(samples: Samples) -> Ints:
    """The canonical order within each group, with one group after another."""
    order = canonical_order(samples)
    if samples.groups is None:
        return order
    return order[samples.groups[order].argsort(kind="stable")]
