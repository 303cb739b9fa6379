"""Regular grids: as targets, and as detected in coordinates."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from robvario._runtime.arguments import whole
from robvario._runtime.arrays import Bools, Floats, Ints, read_only
from robvario._runtime.errors import InputError
from robvario.data import sphere
from robvario.data.masks import MaskLike, as_booleans, is_inside, open_mask
from robvario.data.points import as_points, per_axis, regular_axes
from robvario.data.polygons import Polygons
from robvario.data.samples import Samples

if TYPE_CHECKING:
    from collections.abc import Sequence

MAX_CELLS = 100_000_000
"""One number for each of this many cells takes 800 MB."""

_MAX_STEPS = 1e15
"""Caps the steps along an axis, far above `MAX_CELLS`, so that their count fits an integer."""

_STEP_TOLERANCE = 1e-9
"""An extent this near a whole number of cells counts as that number: 0.3 / 0.1 is just under 3."""

_RELATIVE_ROUNDING = 16 * np.finfo(float).eps
"""Coordinates are equal if they differ by less than this share of the largest: a few roundings."""

_OFF_GRID_TOLERANCE = 1e-7
"""How far, in cells, a point may lie from a node by default: enough for rounding, and no more."""


@dataclass(frozen=True, init=False, eq=False)
class Grid:
    """A regular grid of cells, at whose centres to predict or simulate.

    The centres are `origin + index * cell_size`. Results on a grid are flat, with x running
    fastest. `values.reshape(grid.shape)` is an image, indexed [y, x].

    Parameters
    ----------
    origin : float or sequence of d floats, default 0
        The centre of the first cell, in the units of the coordinates. One number serves all axes.
    cell_size : float or sequence of d floats, default 1
        The positive side of a cell along each axis, in the same units.
    counts : sequence of d ints
        The number of cells along x, y and so on.
    mask : array of bool, flat or of the grid's `shape`, optional
        True for the cells that are wanted. Results keep the other cells, as NaN. By default all
        are wanted. `covering` makes a mask from polygons, a raster or the hull of the data.

    Raises
    ------
    InputError
        If the grid has no cells or more than 100,000,000, or a cell size is not positive.

    Examples
    --------
    >>> import robvario as rv
    >>> grid = rv.Grid(origin=(0, 10), cell_size=5, counts=(3, 2))
    >>> len(grid), grid.shape
    (6, (2, 3))
    >>> grid.points()[:4]
    array([[ 0., 10.],
           [ 5., 10.],
           [10., 10.],
           [ 0., 15.]])
    """

    origin: tuple[float, ...]
    cell_size: tuple[float, ...]
    counts: tuple[int, ...]
    mask: Bools | None = field(default=None, repr=False)

    def __init__(
        self,
        *,
        origin: ArrayLike = 0,
        cell_size: ArrayLike = 1,
        counts: Sequence[int],
        mask: ArrayLike | None = None,
    ) -> None:
        counts = tuple(whole("counts", count) for count in np.ravel(counts).tolist())
        if not counts or math.prod(counts) > MAX_CELLS:
            size = " x ".join(f"{count:,}" for count in counts) or "no"
            raise InputError(
                f"A grid of {size} cells is outside the limit of 1 to {MAX_CELLS:,}. "
                "Use larger cells."
            )
        self.__dict__.update(
            origin=per_axis("origin", origin, len(counts)),
            cell_size=per_axis("cell_size", cell_size, len(counts), above=0),
            counts=counts,
        )
        if mask is not None:
            if np.ndim(mask) > 1 and np.shape(mask) != self.shape:
                raise InputError(f"The mask has shape {np.shape(mask)}, and the grid {self.shape}.")
            self.__dict__.update(mask=read_only(as_booleans(mask, len(self))))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Grid) and _identity(self) == _identity(other)

    def __hash__(self) -> int:
        return hash(_identity(self))

    @classmethod
    def covering(
        cls, data: Samples | ArrayLike, cell_size: ArrayLike, *, mask: MaskLike = None
    ) -> Grid:
        """Make a grid whose cells just cover some points, centred on their bounding box.

        Parameters
        ----------
        data : Samples or array of shape (n, d) or (n,)
            The points to cover. Rows with a NaN are ignored.
        cell_size : float or sequence of d floats
            The positive side of a cell along each axis, in the units of the coordinates.
        mask : polygons, DataArray, path or "hull", optional
            Keep only the cells whose centres lie in some polygons, on the cells of a raster that
            have data, or in the convex hull of the points. A path is to a vector or raster file.
            A mask in another CRS than the samples' is reprojected. The grid grows by whole cells
            to take in polygons that reach past the points.

        Returns
        -------
        Grid
            As many cells along each axis as have their centres within the bounding box. Samples
            on both sides of the dateline or of Greenwich are covered the short way round, as by
            longitudes from 170 to 190.

        Examples
        --------
        >>> import robvario as rv
        >>> rv.Grid.covering([[0, 0], [25, 10]], cell_size=10)
        Grid(origin=(2.5, 0.0), cell_size=(10.0, 10.0), counts=(3, 2))
        >>> triangle = rv.Grid.covering([[0, 0], [2, 0], [0, 2]], cell_size=1, mask="hull")
        >>> triangle.mask.reshape(triangle.shape).astype(int)
        array([[1, 1, 1],
               [1, 1, 0],
               [1, 0, 0]])
        """
        if isinstance(data, Samples):
            points = continuous_coords(data)
        else:
            points = as_points("data", data, geographic=False)
        points = points[~np.isnan(points).any(axis=1)]
        if not len(points):
            raise InputError("There are no points for the grid to cover.")
        sides = np.array(per_axis("cell_size", cell_size, points.shape[1], above=0))
        lowest = points.min(axis=0)
        extent = points.max(axis=0) - lowest
        with np.errstate(over="ignore"):
            n_steps = np.floor(np.minimum(extent / sides, _MAX_STEPS) + _STEP_TOLERANCE)
        margin = np.maximum(extent - n_steps * sides, 0) / 2
        counts = n_steps.astype(np.int64) + 1
        grid = cls(origin=lowest + margin, cell_size=sides, counts=counts.tolist())
        if mask is None:
            return grid
        samples = data if isinstance(data, Samples) else Samples(points, np.zeros(len(points)))
        mask = open_mask(mask, samples)
        if isinstance(mask, Polygons) and samples.dimension > 1:
            grid = _grown_over(grid, mask.bounds())
        return with_mask(grid, is_inside(mask, grid.points(), samples))

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of an image of the grid: `counts` reversed, so that x comes last."""
        return self.counts[::-1]

    @property
    def axes(self) -> tuple[Floats, ...]:
        """The coordinates of the cell centres along x, y and so on, as an array for each axis."""
        return regular_axes(self.origin, self.cell_size, self.counts)

    def __len__(self) -> int:
        return math.prod(self.counts)

    def points(self) -> Floats:
        """Return the centres of all the cells.

        Returns
        -------
        ndarray of shape (n_cells, d)
            A row for each cell, with x running fastest.
        """
        return cell_centres(self, 0, len(self))


def _identity(grid: Grid) -> tuple[object, ...]:
    mask = None if grid.mask is None else grid.mask.tobytes()
    return grid.origin, grid.cell_size, grid.counts, mask


def continuous_coords(samples: Samples) -> Floats:
    """The coordinates, with any longitudes moved by whole turns so that no seam cuts them."""
    if not samples.geographic:
        return samples.coords
    return np.column_stack([sphere.continuous(samples.coords[:, 0]), samples.coords[:, 1:]])


def with_mask(grid: Grid, inside: Bools) -> Grid:
    """The grid with only those of its cells wanted that are also `inside`."""
    mask = inside if grid.mask is None else inside & grid.mask
    return Grid(origin=grid.origin, cell_size=grid.cell_size, counts=grid.counts, mask=mask)


def _grown_over(grid: Grid, corners: Floats) -> Grid:
    """With whole cells added in x and y, until no centre in a box with these corners is missing."""
    origin = np.array(grid.origin)
    counts = np.array(grid.counts)
    steps = np.clip((corners - origin[:2]) / grid.cell_size[:2], -_MAX_STEPS, _MAX_STEPS)
    first = np.minimum(np.ceil(steps[0]), 0)
    last = np.maximum(np.floor(steps[1]), counts[:2] - 1)
    origin[:2] += first * grid.cell_size[:2]
    counts[:2] = last - first + 1
    if math.prod(counts.tolist()) > MAX_CELLS:
        raise InputError(
            f"A grid over both the data and the mask would have more than {MAX_CELLS:,} cells. "
            "Check that the two are in the same CRS, or use larger cells."
        )
    return Grid(origin=origin, cell_size=grid.cell_size, counts=counts.tolist())


def cell_centres(grid: Grid, start: int, stop: int) -> Floats:
    """The centres of a grid's cells from `start` up to `stop`."""
    indices = np.unravel_index(np.arange(start, stop), grid.shape)[::-1]
    return np.asarray(grid.origin + np.column_stack(indices) * grid.cell_size)


def levels(column: Floats) -> tuple[Floats, Ints]:
    """The distinct values of a coordinate, up to rounding, and each point's index among them."""
    distinct, index = np.unique(column, return_inverse=True)
    starts_level = np.append(True, np.diff(distinct) > _rounding_error(distinct))
    level_of_distinct = starts_level.cumsum() - 1
    return distinct[starts_level], level_of_distinct[index]


def find_grid(
    points: Floats, most_cells: float, tolerance: float | None = None
) -> tuple[Grid, Ints] | None:
    """A grid on whose nodes the (n, d) points lie, and the flat index of each point's cell.

    A point may be off its node by the distance `tolerance`, or by rounding if that is None. The
    result is None if the points lie on no grid of at most `most_cells` cells.
    """
    origin: list[float] = []
    cell_sizes: list[float] = []
    counts: list[int] = []
    cell_of_point = np.zeros(len(points))
    for column in points.T:
        distinct = np.unique(column)
        start = distinct[0]
        cell_size, count = _even_spacing(distinct)
        stride = math.prod(counts)
        if stride * count > min(most_cells, MAX_CELLS):
            return None
        nearest_nodes = start + np.rint((distinct - start) / cell_size) * cell_size
        max_offset = _OFF_GRID_TOLERANCE * cell_size if tolerance is None else tolerance
        if np.abs(nearest_nodes - distinct).max() > max_offset:
            return None
        # In place, since the points may be the millions of cells of a raster.
        index = column - start
        index /= cell_size
        np.rint(index, out=index)
        index *= stride
        cell_of_point += index
        origin.append(start)
        cell_sizes.append(cell_size)
        counts.append(count)
    grid = Grid(origin=origin, cell_size=cell_sizes, counts=counts)
    return grid, cell_of_point.astype(np.int64)


def _even_spacing(distinct: Floats) -> tuple[float, int]:
    """The step and the number of nodes that span sorted coordinates at about their least gap."""
    gaps = np.diff(distinct)
    gaps = gaps[gaps > _rounding_error(distinct)]
    if not len(gaps):
        return 1.0, 1
    extent = distinct[-1] - distinct[0]
    n_steps = round(min(extent / gaps.min(), _MAX_STEPS))
    return extent / n_steps, n_steps + 1


def _rounding_error(coordinates: Floats) -> float:
    return float(_RELATIVE_ROUNDING * np.abs(coordinates).max())
