"""Checked measurements: the one form in which data reach the rest of the package."""

from __future__ import annotations

import sys
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, TypeAlias, TypeGuard

import numpy as np
from numpy.typing import ArrayLike

from robvario import sphere
from robvario.arguments import floats
from robvario.arrays import Floats, Ints
from robvario.columns import choose_layout
from robvario.errors import InputError, counted, warn
from robvario.results import Result

if TYPE_CHECKING:
    import pandas as pd

MAX_POINTS = 50_000_000
MAX_DIMENSIONS = 1_000
MAX_MAGNITUDE = 1e100  # Sums of squares of anything larger can overflow.


@dataclass(frozen=True, eq=False, repr=False, init=False)
class Samples(Result):
    """Values at locations.

    `coords` is (n, d), or (n,) on a line. With `geographic`, its two columns are longitude and
    latitude in degrees, and distances are in km. Rows with a NaN or a masked entry are left out,
    with a warning; `rows` gives each sample's position among the `n_rows` of the input.

    >>> samples = Samples([[0, 0], [1, 0], [0, 2]], [3.1, 2.7, 3.4])
    >>> len(samples), samples.dimension
    (3, 2)
    """

    coords: Floats
    values: Floats
    geographic: bool
    rows: Ints
    n_rows: int
    value_name: str
    coord_names: tuple[str, ...]

    def __init__(
        self,
        coords: ArrayLike,
        values: ArrayLike,
        geographic: bool = False,
        *,
        value_name: str = "value",
        coord_names: Sequence[str] | None = None,
    ) -> None:
        points = as_points("coords", coords, geographic)
        numbers = as_column("values", values, len(points))
        names = tuple(coord_names or axis_names(points.shape[1], geographic))
        if len(names) != points.shape[1]:
            raise InputError(f"coord_names needs {counted(points.shape[1], 'name')}.")
        missing = np.isnan(numbers) | np.isnan(points).any(axis=1)
        if missing.all():
            raise InputError("There are no data: no row has both its coordinates and a value.")
        rows = np.flatnonzero(~missing)
        if missing.any():
            warn(
                f"Left out {counted(int(missing.sum()), 'row')} of {len(missing):,} with a "
                f"missing value or coordinate (the first is at index {missing.argmax()})."
            )
            points, numbers = points[rows], numbers[rows]
        self.__setstate__(
            {
                "coords": points,
                "values": numbers,
                "geographic": bool(geographic),
                "rows": rows,
                "n_rows": len(missing),
                "value_name": str(value_name),
                "coord_names": names,
            }
        )

    @classmethod
    def from_frame(
        cls,
        frame: pd.DataFrame,
        value: str | None = None,
        coords: Sequence[str] | None = None,
        *,
        geographic: bool | None = None,
    ) -> Samples:
        """Samples from the columns of a table. Those not named are guessed, if that is safe."""
        columns = [str(column) for column in frame.columns]
        layout = choose_layout(columns, value, coords, geographic)
        return cls(
            np.column_stack([frame_column(frame, name) for name in layout.coords]),
            frame_column(frame, layout.value),
            layout.geographic,
            value_name=layout.value,
            coord_names=layout.coords,
        )

    def __len__(self) -> int:
        return len(self.values)

    @property
    def dimension(self) -> int:
        """The number of coordinates."""
        return int(self.coords.shape[1])

    def _cartesian(self) -> Floats:
        return sphere.to_cartesian(self.coords) if self.geographic else self.coords

    def _canonical_order(self) -> Ints:
        """Coordinate order, then value order: the same for any order of the input's rows."""
        return np.lexsort([self.values, *self.coords.T[::-1]])

    def _title(self) -> str:
        kind = "longitude and latitude" if self.geographic else "coordinates"
        return (
            f"{counted(len(self), 'sample')} of {self.value_name}; "
            f"{kind}: {', '.join(self.coord_names)}"
        )

    def _columns(self) -> dict[str, Any]:
        name = self.value_name + ("_value" if self.value_name in self.coord_names else "")
        return {**dict(zip(self.coord_names, self.coords.T, strict=True)), name: self.values}


Data: TypeAlias = "Samples | pd.DataFrame | ArrayLike"
Values: TypeAlias = "str | ArrayLike | None"


def as_samples(data: Data, values: Values = None) -> Samples:
    """Whatever a public function accepts as `data` and `values`, as `Samples`."""
    if isinstance(data, Samples):
        if values is not None:
            raise InputError("Samples already hold their values. Leave the values argument out.")
        return data
    if is_frame(data):
        if values is None or isinstance(values, str):
            return Samples.from_frame(data, values)
        raise InputError(
            "With a DataFrame, values must be the name of one of its columns. "
            "To pass an array of values, pass the coordinates as an array too."
        )
    if isinstance(data, str) or hasattr(data, "__fspath__"):
        raise InputError(f"To use the file {str(data)!r}, load it with robvario.read first.")
    if values is None or isinstance(values, str):
        raise InputError("With an array of coordinates, pass an array of values too.")
    return Samples(floats("coords", data), values)


def is_frame(data: object) -> TypeGuard[pd.DataFrame]:
    # Importing pandas only to learn that this is no DataFrame would slow every start.
    return "pandas" in sys.modules and isinstance(data, sys.modules["pandas"].DataFrame)


def frame_column(frame: pd.DataFrame, name: str) -> Floats:
    matches = [i for i, column in enumerate(frame.columns) if str(column) == name]
    return floats(f"Column {name!r}", frame.iloc[:, matches[0]])


def axis_names(dimension: int, geographic: bool) -> tuple[str, ...]:
    if geographic:
        return ("longitude", "latitude")
    return tuple("xyz"[:dimension] if dimension <= 3 else (f"x{k + 1}" for k in range(dimension)))


def as_points(name: str, coords: object, geographic: bool) -> Floats:
    """Coordinates as an (n, d) array. NaN may remain; infinity may not."""
    points = floats(name, coords)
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
    _check_magnitude(name, points)
    if geographic:
        _check_degrees(name, points)
    return points


def as_column(name: str, values: object, n_points: int) -> Floats:
    """One number for each point. NaN may remain; infinity may not."""
    numbers = floats(name, values)
    if numbers.ndim == 2 and numbers.shape[1] == 1:
        numbers = numbers[:, 0]
    if numbers.ndim != 1:
        raise InputError(f"{name} must have shape (n,), not {numbers.shape}.")
    if len(numbers) != n_points:
        raise InputError(
            f"There are {counted(n_points, 'point')} but {len(numbers):,} {name}. "
            "Give one for each row of the coordinates, which have shape (n, d)."
        )
    _check_magnitude(name, numbers)
    return numbers


def _check_magnitude(name: str, array: Floats) -> None:
    too_large = np.abs(array) > MAX_MAGNITUDE
    if too_large.any():
        raise InputError(
            f"{name} must be finite and within ±{MAX_MAGNITUDE:g}, but index "
            f"{np.argwhere(too_large)[0, 0]} holds {array[too_large][0]:g} "
            f"({int(too_large.sum()):,} in all). Correct it, or use NaN for a missing entry."
        )


def _check_degrees(name: str, points: Floats) -> None:
    if points.shape[1] != 2:
        raise InputError(f"Geographic {name} need two columns, longitude and latitude.")
    for axis, limit, column in zip(("longitude", "latitude"), (360, 90), points.T, strict=True):
        outside = np.abs(column) > limit
        if outside.any():
            raise InputError(
                f"The {axis} at index {outside.argmax()} is {column[outside][0]:g}, outside "
                f"±{limit}. Give longitude first, in degrees, or treat the coordinates as planar "
                "(geographic=False, --planar)."
            )
