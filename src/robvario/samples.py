"""Checked measurements: the one form in which data reach the rest of the package."""

from __future__ import annotations

import sys
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, TypeAlias, TypeGuard

import numpy as np
from numpy.typing import ArrayLike

from robvario import sphere
from robvario.arguments import floats
from robvario.arrays import Bools, Floats, Ints
from robvario.boxcox import BoxCox
from robvario.columns import Layout, choose_layout
from robvario.errors import InputError, counted, warn
from robvario.points import as_column, as_covariates, as_points, axis_names
from robvario.results import Result, table

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False, repr=False, init=False)
class Samples(Result):
    """Values at locations.

    `coords` is (n, d), or (n,) on a line. With `geographic`, its two columns are longitude and
    latitude in degrees, and distances are in km. Rows with a NaN or a masked entry are left out,
    with a warning; `rows` gives each sample's position among the `n_rows` of the input.
    `covariates`, (n, k) or (n,), enter every trend that is fitted to these samples.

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
    covariates: Floats
    covariate_names: tuple[str, ...]
    transform: BoxCox | None
    """The transform that the values have been through."""
    trend: str | None
    """The kind of trend that was taken out of the values."""

    def __init__(
        self,
        coords: ArrayLike,
        values: ArrayLike,
        geographic: bool = False,
        *,
        value_name: str = "value",
        coord_names: Sequence[str] | None = None,
        covariates: ArrayLike | None = None,
        covariate_names: Sequence[str] | None = None,
    ) -> None:
        points = as_points("coords", coords, geographic)
        numbers = as_column("values", values, len(points))
        names = tuple(coord_names or axis_names(points.shape[1], geographic))
        if len(names) != points.shape[1]:
            raise InputError(f"coord_names needs {counted(points.shape[1], 'name')}.")
        extra = as_covariates("covariates", covariates, len(points))
        extra_names = tuple(covariate_names or (f"covariate_{k + 1}" for k in range(len(extra.T))))
        if len(extra_names) != extra.shape[1]:
            raise InputError(f"covariate_names needs {counted(extra.shape[1], 'name')}.")
        missing = np.isnan(numbers) | np.isnan(points).any(axis=1) | np.isnan(extra).any(axis=1)
        if missing.all():
            raise InputError("There are no data: no row has both its coordinates and a value.")
        rows = np.flatnonzero(~missing)
        if missing.any():
            what = "value, coordinate or covariate" if extra_names else "value or coordinate"
            warn(
                f"Left out {counted(int(missing.sum()), 'row')} of {len(missing):,} with a "
                f"missing {what} (the first is at index {missing.argmax()})."
            )
            points, numbers, extra = points[rows], numbers[rows], extra[rows]
        self.__setstate__(
            {
                "coords": points,
                "values": numbers,
                "geographic": bool(geographic),
                "rows": rows,
                "n_rows": len(missing),
                "value_name": str(value_name),
                "coord_names": names,
                "covariates": extra,
                "covariate_names": extra_names,
                "transform": None,
                "trend": None,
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
        covariates: str | Sequence[str] = (),
    ) -> Samples:
        """Samples from the columns of a table. Those not named are guessed, if that is safe."""
        columns = [str(column) for column in frame.columns]
        layout = choose_layout(columns, value, coords, geographic, covariates)
        return cls._from_columns(layout, lambda name: frame_column(frame, name))

    @classmethod
    def _from_columns(cls, layout: Layout, column: Callable[[str], Floats]) -> Samples:
        extra = [column(name) for name in layout.covariates]
        return cls(
            np.column_stack([column(name) for name in layout.coords]),
            column(layout.value),
            layout.geographic,
            value_name=layout.value,
            coord_names=layout.coords,
            covariates=np.column_stack(extra) if extra else None,
            covariate_names=layout.covariates,
        )

    def __len__(self) -> int:
        return len(self.values)

    @property
    def dimension(self) -> int:
        """The number of coordinates."""
        return int(self.coords.shape[1])

    @property
    def label(self) -> str:
        """What the values are, with any transform and trend."""
        name = self.transform.label(self.value_name) if self.transform else self.value_name
        return f"{name} residuals" if self.trend else name

    def _replace(self, **changes: Any) -> Samples:
        changed = object.__new__(Samples)
        changed.__setstate__(self.__dict__ | changes)
        return changed

    def _subset(self, kept: Ints | Bools) -> Samples:
        arrays = ("coords", "values", "rows", "covariates")
        return self._replace(**{name: getattr(self, name)[kept] for name in arrays})

    def _by_row(self, per_sample: Floats) -> Floats:
        """One number for each row of the input, with NaN for those left out."""
        spread = np.full(self.n_rows, np.nan)
        spread[self.rows] = per_sample
        return spread

    def _row_name(self, row: int) -> str:
        return f"index {row}"

    def _cartesian(self) -> Floats:
        return sphere.to_cartesian(self.coords) if self.geographic else self.coords

    def _canonical_order(self) -> Ints:
        """Coordinate order, then value order: the same for any order of the input's rows."""
        return np.lexsort([*self.covariates.T, self.values, *self.coords.T[::-1]])

    def _title(self) -> str:
        kind = "longitude and latitude" if self.geographic else "coordinates"
        return (
            f"{counted(len(self), 'sample')} of {self.label}; {kind}: {', '.join(self.coord_names)}"
        )

    def _columns(self) -> dict[str, Any]:
        return table(
            *zip(self.coord_names, self.coords.T, strict=True),
            *zip(self.covariate_names, self.covariates.T, strict=True),
            (self.label, self.values),
        )


Data: TypeAlias = "Samples | pd.DataFrame | ArrayLike"
Values: TypeAlias = "str | ArrayLike | None"
Covariates: TypeAlias = "str | Sequence[str] | ArrayLike | None"


def as_samples(data: Data, values: Values = None, covariates: Covariates = None) -> Samples:
    """Whatever a public function accepts as `data` and `values`, as `Samples`."""
    names = column_names(covariates)
    if isinstance(data, Samples):
        if values is not None:
            raise InputError("Samples already hold their values. Leave the values argument out.")
        if covariates is not None:
            raise InputError("Give the covariates to robvario.read or Samples, which hold them.")
        return data
    if is_frame(data):
        if (values is None or isinstance(values, str)) and names is not None:
            return Samples.from_frame(data, values, covariates=names)
        raise InputError(
            "With a DataFrame, values and covariates must be names of its columns. "
            "To pass arrays, pass the coordinates as an array too."
        )
    if isinstance(data, str) or hasattr(data, "__fspath__"):
        raise InputError(f"To use the file {str(data)!r}, load it with robvario.read first.")
    if values is None or isinstance(values, str):
        raise InputError("With an array of coordinates, pass an array of values too.")
    extra = None if covariates is None else floats("covariates", covariates)
    return Samples(floats("coords", data), values, covariates=extra)


def column_names(covariates: Covariates) -> list[str] | None:
    """The names in `covariates`, or None if it holds numbers."""
    if covariates is None or isinstance(covariates, str):
        return [] if covariates is None else [covariates]
    if isinstance(covariates, list | tuple) and all(isinstance(name, str) for name in covariates):
        return [str(name) for name in covariates]
    return None


def is_frame(data: object) -> TypeGuard[pd.DataFrame]:
    # Importing pandas only to learn that this is no DataFrame would slow every start.
    return "pandas" in sys.modules and isinstance(data, sys.modules["pandas"].DataFrame)


def frame_column(frame: pd.DataFrame, name: str) -> Floats:
    matches = [i for i, column in enumerate(frame.columns) if str(column) == name]
    return floats(f"Column {name!r}", frame.iloc[:, matches[0]])
