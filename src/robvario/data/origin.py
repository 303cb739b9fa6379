"""Where samples came from, so that results can point back to it and be written beside it."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from robvario._runtime.arrays import Bools, Floats, Ints
from robvario.data.classes import Column
from robvario.data.dates import POSITION_UNIT, UNIT
from robvario.data.names import length_symbol, unit_of

_SPACING_TOLERANCE = 1e-2
"""Steps that differ by up to this share of a cell count as equal. A map would not show it."""


@dataclass(frozen=True, eq=False)
class Raster:
    """The cells of an array, with its dimensions in the array's own order.

    Attributes
    ----------
    dims : tuple of str
        The name of each dimension.
    axes : tuple of arrays
        The coordinates of the cell centres along each dimension.
    order : tuple of int
        Which dimension is x, which is y, and so on. It is (1, 0) for an image indexed [y, x].
    """

    dims: tuple[str, ...]
    axes: tuple[Floats, ...]
    order: tuple[int, ...]

    @classmethod
    def of_image(cls, names: tuple[str, ...], axes: tuple[Floats, ...]) -> "Raster":
        """For an array indexed [y, x], from the names and axes of x and y."""
        return cls(dims=names[::-1], axes=axes[::-1], order=tuple(reversed(range(len(axes)))))

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(axis) for axis in self.axes)

    @property
    def coord_names(self) -> tuple[str, ...]:
        """The names of x, y and so on."""
        return tuple(self.dims[dim] for dim in self.order)

    @property
    def is_even(self) -> bool:
        """Whether each axis has two or more cells, evenly spaced."""
        return all(_is_evenly_spaced(axis) for axis in self.axes)

    def points(self) -> Floats:
        """The (n_cells, d) centres, x first, in the order of the flattened array."""
        dimension = len(self.order)
        along_dims = np.ix_(*self.axes)  # Each axis, shaped to broadcast over the others.
        points = np.empty((*self.shape, dimension))
        for column, dim in enumerate(self.order):
            points[..., column] = along_dims[dim]
        return points.reshape(-1, dimension)


def _is_evenly_spaced(axis: Floats) -> bool:
    steps = np.diff(axis)
    if not len(steps) or not steps.all():
        return False
    return bool(np.ptp(steps) <= _SPACING_TOLERANCE * abs(steps[0]))


@dataclass(frozen=True, eq=False)
class Groups:
    """The group of each row of an input: an index into `labels`, or -1 if it has none."""

    name: str
    index: Ints
    labels: tuple[str, ...]


@dataclass(frozen=True, eq=False, kw_only=True)
class Origin:
    """What is known of the file, table or raster that some samples or targets came from.

    Each array has an entry for every row of the input, also for the rows that were left out.

    Attributes
    ----------
    file : str or None
        The file's name, without its folder.
    lines : array of shape (n_rows,) or None
        The position of each row in the file, counted from 1.
    line_word : str
        What such a position is called: "line", "sheet row" or "feature".
    ids : mapping of str to array of shape (n_rows,)
        The ID columns, as text.
    units : mapping of str to str
        The unit of each column that has one.
    dates : mapping of str to str
        The time zone of each coordinate that was given as dates, or "" if they named none. Such a
        coordinate holds days since 1970.
    crs : str or None
        The coordinate reference system, as a code or as WKT.
    raster : Raster or None
        The raster whose cells the rows are.
    guesses, warnings : tuple of str
        What the reader guessed, and what it found doubtful.
    detection_limits : array of shape (n_rows,) or None
        The limit, in the units of the input, where a value such as <0.5 was set to half of it, and
        NaN elsewhere. It is None if no value was.
    groupings : tuple of Groups
        The columns of dates or levels that vary at one place, by which a variogram may be pooled.
    categories : mapping of str to Column
        The unused columns of text that hold a few classes, any of which may explain a step.
    is_kept : array of shape (n_rows,) or None
        The rows that the user vouches for. No detector flags them.
    """

    file: str | None = None
    lines: Ints | None = None
    line_word: str = "line"
    ids: Mapping[str, NDArray[np.object_]] = field(default_factory=dict)
    units: Mapping[str, str] = field(default_factory=dict)
    dates: Mapping[str, str] = field(default_factory=dict)
    crs: str | None = None
    raster: Raster | None = None
    guesses: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    detection_limits: Floats | None = None
    groupings: tuple[Groups, ...] = ()
    categories: Mapping[str, Column] = field(default_factory=dict)
    is_kept: Bools | None = None

    def __setstate__(self, state: dict[str, Any]) -> None:
        """A released pickle has no categories."""
        self.__dict__.update({"categories": {}} | state)

    def with_dates(self, zones: Mapping[str, str]) -> "Origin":
        """With these coordinates recorded as dates, each in its time zone."""
        units = {**self.units, **dict.fromkeys(zones, POSITION_UNIT)}
        notes = [f"The dates in {name!r} are a coordinate in {UNIT}." for name in zones]
        guesses = (*self.guesses, *notes)
        return replace(self, dates={**self.dates, **zones}, units=units, guesses=guesses)

    def length_unit(self, column: str) -> str | None:
        """The symbol of a column's unit of length, if the source or the name states one."""
        return length_symbol(self.units.get(column) or unit_of(column))

    def row_name(self, row: int) -> str:
        """A row as the user would look for it: "cell [3, 5]", "line 12" or "index 10"."""
        if self.raster:
            indices = [int(index) for index in np.unravel_index(row, self.raster.shape)]
            return f"cell {indices}"
        if self.lines is None:
            return f"index {row}"
        return f"{self.line_word} {self.lines[row]}"

    def sample_name(self, row: int) -> str:
        """The `row_name`, and the row's first ID if it has one: "line 12 (S-7)"."""
        first_id = next((str(column[row]) for column in self.ids.values()), "")
        return f"{self.row_name(row)} ({first_id})" if first_id else self.row_name(row)

    def labels(self) -> list[tuple[str, Any]]:
        """The (name, column) pairs by which a row can be looked up in the user's own file."""
        id_columns = list(self.ids.items())
        if self.lines is None:
            return id_columns
        return [(self.line_word.replace(" ", "_"), self.lines), *id_columns]


UNKNOWN = Origin()
"""The origin of plain arrays."""
