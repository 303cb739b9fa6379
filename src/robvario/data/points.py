"""Arrays of coordinates: checks on them, and their split into compact blocks."""

from collections.abc import Callable, Sequence
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from robvario._runtime.arguments import finite, floats, number
from robvario._runtime.arrays import Floats, Ints
from robvario._runtime.errors import InputError, counted

# --------------------------------------------------------------------------------------------------
# Checks on arrays of coordinates and of the numbers that go with them.
# --------------------------------------------------------------------------------------------------

MAX_POINTS = 50_000_000
"""Two coordinates and a value for this many points take 1.2 GB."""

MAX_DIMENSIONS = 1_000
"""An array with more columns is most likely transposed."""

MAX_MAGNITUDE = 1e100
"""Sums of squares of anything larger can overflow."""

_DEGREE_LIMITS = {"longitude": 360, "latitude": 90}
"""Longitude may run from -180 to 180, or from 0 to 360."""

_MAX_ROWS_FOR_PLAIN_SORT = 5_000
"""Up to about this many rows, sorting by every key is quick anyway. It affects only the time."""

_RowNamer: TypeAlias = Callable[[int], str]
"""Says where a row is, for an error message."""


def _by_index(row: int) -> str:
    return f"index {row}"


def axis_names(dimension: int, geographic: bool) -> tuple[str, ...]:
    """The names of coordinates that the user did not name."""
    if geographic:
        return ("longitude", "latitude", "z")[: max(dimension, 2)]
    if dimension <= 3:
        return ("x", "y", "z")[:dimension]
    return tuple(f"x{k + 1}" for k in range(dimension))


def as_points(
    name: str, coords: object, geographic: bool, where: _RowNamer = _by_index, copy: bool = True
) -> Floats:
    """Coordinates as an (n, d) array. NaN may remain; infinity may not."""
    points = floats(name, coords, copy)
    if points.ndim == 1:
        points = points[:, None]
    if points.ndim != 2 or points.shape[1] == 0:
        raise InputError(f"{name} must have shape (n, d) or (n,), not {points.shape}.")
    if len(points) > MAX_POINTS:
        raise InputError(f"{name} has {len(points):,} points; the limit is {MAX_POINTS:,}.")
    if points.shape[1] > MAX_DIMENSIONS:
        raise InputError(
            f"{name} has {points.shape[1]:,} columns; the limit is {MAX_DIMENSIONS:,}. "
            "Each row is one point: is the array transposed?"
        )
    _check_magnitude(name, points, where)
    if geographic:
        _check_degrees(name, points, where)
    return points


def as_column(
    name: str, values: object, n_points: int, where: _RowNamer = _by_index, copy: bool = True
) -> Floats:
    """One number for each point. NaN may remain; infinity may not."""
    numbers = floats(name, values, copy)
    if numbers.ndim == 2 and numbers.shape[1] == 1:
        numbers = numbers[:, 0]
    if numbers.ndim != 1:
        raise InputError(f"{name} must have shape (n,), not {numbers.shape}.")
    if len(numbers) != n_points:
        raise InputError(
            f"There are {counted(n_points, 'point')} but {len(numbers):,} {name}. "
            "Give one for each row of the coordinates, which have shape (n, d)."
        )
    _check_magnitude(name, numbers, where)
    return numbers


def as_covariates(name: str, covariates: object, n_points: int) -> Floats:
    """An (n, k) array, where k may be 0. NaN may remain; infinity may not."""
    if covariates is None:
        return np.empty((n_points, 0))
    columns = as_points(name, covariates, geographic=False)
    if len(columns) != n_points:
        raise InputError(f"There are {counted(n_points, 'point')} but {len(columns):,} {name}.")
    return columns


def _check_magnitude(name: str, array: Floats, where: _RowNamer) -> None:
    # fmax and fmin skip NaN, and need no temporary array, as np.abs would.
    largest = np.fmax.reduce(array, axis=None, initial=0)
    smallest = np.fmin.reduce(array, axis=None, initial=0)
    if max(largest, -smallest) > MAX_MAGNITUDE:
        too_large = np.abs(array) > MAX_MAGNITUDE
        raise InputError(
            f"{name} must be finite and within ±{MAX_MAGNITUDE:g}, but "
            f"{where(np.argwhere(too_large)[0, 0])} holds {array[too_large][0]:g} "
            f"({int(too_large.sum()):,} in all). Correct it, or use NaN for a missing entry."
        )


def _check_degrees(name: str, points: Floats, where: _RowNamer) -> None:
    if points.shape[1] not in (2, 3):
        raise InputError(
            f"Geographic {name} need two columns, longitude and latitude, and may have a third, "
            f"such as depth or time. These have {points.shape[1]}. For more, project them."
        )
    for (axis, limit), column in zip(_DEGREE_LIMITS.items(), points.T[:2], strict=True):
        outside = np.abs(column) > limit
        if outside.any():
            raise InputError(
                f"The {axis} at {where(outside.argmax())} is {column[outside][0]:g}, "
                f"outside ±{limit}. Give longitude first, in degrees, or treat the coordinates as "
                "planar (geographic=False, --planar)."
            )


def per_axis(name: str, value: ArrayLike, dimension: int, **limits: float) -> tuple[float, ...]:
    """One number for each axis, from that many or from one. `limits` are those of `number`."""
    given = np.ravel(finite(name, value)).tolist()
    if len(given) not in (1, dimension):
        raise InputError(f"{name} must be one number, or one for each of the {dimension} axes.")
    checked = tuple(number(name, entry, **limits) for entry in given)
    return checked * dimension if len(checked) == 1 else checked


def regular_axes(
    starts: Sequence[float], steps: Sequence[float], counts: Sequence[int]
) -> tuple[Floats, ...]:
    """The evenly spaced coordinates along each axis of a grid."""
    return tuple(
        start + step * np.arange(count, dtype=np.float64)
        for start, step, count in zip(starts, steps, counts, strict=True)
    )


def sorted_by(keys: list[Floats], dimension: int) -> Ints:
    """The order that `np.lexsort(keys)` gives. The last `dimension` keys are the coordinates.

    It is quicker if the last key alone, or the coordinates alone, leave no ties.
    """
    if len(keys[0]) > _MAX_ROWS_FOR_PLAIN_SORT:
        order = keys[-1].argsort()
        if _has_no_ties(keys[-1:], order):
            return order
        order = np.lexsort(keys[-dimension:])
        if _has_no_ties(keys[-dimension:], order):
            return order
    return np.lexsort(keys)


def _has_no_ties(keys: list[Floats], order: Ints) -> bool:
    """Whether, in this order, each row differs from the next in some key."""
    differs = [np.diff(key[order]) != 0 for key in keys]
    return bool(np.any(differs, axis=0).all())


def distinct(ordered: Floats | Ints) -> tuple[Ints, Ints]:
    """For sorted (n, d) rows: where each run of equal rows starts, and the run of each row."""
    starts_run = np.append(True, (ordered[1:] != ordered[:-1]).any(axis=1))
    return np.flatnonzero(starts_run), starts_run.cumsum() - 1


# --------------------------------------------------------------------------------------------------
# Points split into compact blocks of equal size.
# --------------------------------------------------------------------------------------------------

_EXTENT_TOLERANCE = 1e-9
"""Extents this close, relatively, count as equal, so that rounding does not choose the axis."""


def compact_blocks(points: Floats, count: int) -> Ints:
    """The block, from 0 to `count` - 1, of each of the (n, d) points.

    As in a k-d tree, each group of points is cut across its widest axis, in proportion to the
    number of blocks on either side. Points that tie on that axis stay in the order given.
    """
    block_of_point = np.empty(len(points), dtype=np.int64)
    groups = [(np.arange(len(points)), range(count))]
    while groups:
        members, blocks = groups.pop()
        if len(blocks) == 1:
            block_of_point[members] = blocks[0]
            continue
        axis = _widest_axis(points[members])
        members = members[np.lexsort([members, points[members, axis]])]
        half = len(blocks) // 2
        cut = len(members) * half // len(blocks)
        groups.append((members[:cut], blocks[:half]))
        groups.append((members[cut:], blocks[half:]))
    return block_of_point


def _widest_axis(points: Floats) -> int:
    extents = np.ptp(points, axis=0)
    is_widest = extents >= extents.max() * (1 - _EXTENT_TOLERANCE)
    return int(is_widest.argmax())
