"""The map that goes with an analysis, for those who name no targets."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from robvario._runtime.arguments import number
from robvario._runtime.arrays import Bools, Floats
from robvario.data import sphere
from robvario.data.classes import quoted
from robvario.data.grids import Grid, continuous_coords, with_mask
from robvario.data.masks import MaskLike, in_hull, is_inside, open_mask
from robvario.data.polygons import Polygons
from robvario.data.samples import Samples, maps_of
from robvario.gp.neighbours import tree_of
from robvario.kriging.prediction import Prediction

if TYPE_CHECKING:
    from robvario.analysis.result import Analysis

_CELLS_ACROSS = 160
_CELLS_ALONG_A_LINE = 640
_CELLS_ACROSS_DENSE_DATA = 480
_MOST_FOR_A_COARSE_MAP = 50_000
"""A map has about as many cells as a picture or the samples can show."""

_ROUND_SIZES = np.array([1, 2, 2.5, 4, 5, 10])
"""A cell's side is one of these times a power of ten."""

_FEWEST_FOR_BLANKING = 5
"""Fewer places have no typical spacing."""

_MOST_FOR_MERGING_REPEATS = 100_000
_SPACING_SAMPLE = 5_000
"""These bound the time that it takes to find the spacing."""

_SPACING_QUANTILE = 0.9
_SPACING_MARGIN = 1.1
"""A cell is near within a little over the distance that most places have to their second nearest.

That leaves no holes among evenly scattered samples.
"""

_LEAST_REACH = 1 / 40
"""Of the map's width, so that the band along a dense line can be seen."""

_SLICE_QUANTILES = (0.1, 0.3, 0.5, 0.7, 0.9)
"""Of the samples' third coordinate. Each slice then has a like share of them near it."""

_CELLS_UP_A_SECTION = 80


class Slice(NamedTuple):
    """A plane through a survey in three dimensions.

    Attributes
    ----------
    grid : Grid
        It has one cell along the `fixed_axis`.
    fixed_axis : int
        2 for a level slice. For a section it is 0 or 1.
    position : float
        The plane's coordinate along that axis.
    """

    grid: Grid
    fixed_axis: int
    position: float


def why_no_map(samples: Samples) -> str | None:
    """The reason that these samples get no map unless targets are given, if there is one."""
    if unmapped := [name for name in samples.covariate_names if name not in maps_of(samples)]:
        return (
            "There is no map, since it would need the covariates at every place on it: "
            f"{quoted(unmapped)} must come from a raster or polygons."
        )
    return "There is no map of more than three coordinates." if samples.dimension > 3 else None


def default_map(
    analysis: Analysis,
    mask: MaskLike = None,
    cell_size: float | None = None,
    **options: Any,
) -> Prediction | None:
    """The prediction on the `default_grid`. `options` are those of `Analysis.predict`."""
    if why_no_map(analysis.samples):
        return None
    return analysis.predict(default_grid(analysis, mask, cell_size), **options)


def default_grid(analysis: Analysis, mask: MaskLike = None, cell_size: float | None = None) -> Grid:
    """Cells with round edges, over the data. In 3-D it is a level slice at the median height.

    With polygons for a `mask` it covers those. With no mask it leaves out what is far from the
    samples, and with False it leaves out nothing.
    """
    samples = analysis.samples
    is_given = mask is not None and mask is not False
    mask = open_mask(mask, samples) if is_given else mask
    plan = continuous_coords(samples)[:, :2]
    if isinstance(mask, Polygons) and samples.dimension > 1:
        plan = mask.bounds()
    size = _cell_size(plan, len(samples)) if cell_size is None else cell_size
    grid = _grid_over(plan, number("cell_size", size, above=0), samples.geographic)
    if samples.dimension == 3:
        grid = _slice_at(grid, float(np.quantile(samples.coords[:, 2], 0.5, method="nearest")))
    if mask is False:
        return grid
    cells = grid.points()
    return with_mask(
        grid, is_inside(mask, cells, samples) if is_given else is_near(cells, analysis)
    )


def block_grid(analysis: Analysis, mask: MaskLike, sides: ArrayLike) -> Grid:
    """The centres of blocks with these sides, in the mask or else near the samples."""
    samples = analysis.samples
    if mask is not None:
        return Grid.covering(samples, sides, mask=None if mask is False else mask)
    grid = Grid.covering(samples, sides)
    return with_mask(grid, is_near(grid.points(), analysis))


def default_views(analysis: Analysis, middle: Grid | None = None) -> list[Slice]:
    """Level slices of a 3-D survey, lowest first, and then a section along its longer side.

    They have the cells and the mask of the slice `middle`, which is by default the `default_grid`.
    The section goes through the sample that is nearest to the middle of the survey.
    """
    middle = middle or default_grid(analysis)
    coords = continuous_coords(analysis.samples)
    heights = np.unique(np.quantile(coords[:, 2], _SLICE_QUANTILES, method="nearest"))
    views = [Slice(_slice_at(middle, height), 2, height) for height in heights.tolist()]
    if not np.ptp(coords[:, 2]):
        return views

    fixed_axis = 1 if middle.counts[0] >= middle.counts[1] else 0
    across = coords[:, fixed_axis]
    position = float(across[np.abs(across - np.median(across)).argmin()])
    step = np.ptp(coords[:, 2]) / _CELLS_UP_A_SECTION
    origin = [*middle.origin[:2], coords[:, 2].min() + step / 2]
    counts = [*middle.counts[:2], _CELLS_UP_A_SECTION]
    origin[fixed_axis] = position
    counts[fixed_axis] = 1
    mask = None
    if middle.mask is not None:
        line = int(np.abs(middle.axes[fixed_axis] - position).argmin())
        along = middle.mask.reshape(middle.shape)[0].take(line, axis=1 - fixed_axis)
        mask = np.tile(along, _CELLS_UP_A_SECTION)
    section = Grid(origin=origin, cell_size=(*middle.cell_size[:2], step), counts=counts, mask=mask)
    return [*views, Slice(section, fixed_axis, position)]


def _slice_at(grid: Grid, height: float) -> Grid:
    return Grid(
        origin=(*grid.origin[:2], height),
        cell_size=(*grid.cell_size[:2], grid.cell_size[0]),
        counts=(*grid.counts[:2], 1),
        mask=grid.mask,
    )


def _grid_over(plan: Floats, size: float, geographic: bool) -> Grid:
    if geographic:  # A cell's centre must not pass the pole.
        return Grid.covering(plan, size)
    first = np.floor(plan.min(axis=0) / size)
    last = np.floor(plan.max(axis=0) / size)
    counts = (last - first + 1).astype(np.int64).tolist()
    return Grid(origin=(first + 0.5) * size, cell_size=size, counts=counts)


def _cell_size(plan: Floats, n_samples: int) -> float:
    if plan.shape[1] == 1:
        n_cells = _CELLS_ALONG_A_LINE
    elif n_samples > _MOST_FOR_A_COARSE_MAP:
        n_cells = _CELLS_ACROSS_DENSE_DATA
    else:
        n_cells = _CELLS_ACROSS
    width = float(np.ptp(plan, axis=0).max()) or 1.0
    exact = width / n_cells
    sizes = _ROUND_SIZES * 10 ** np.floor(np.log10(exact))
    return float(sizes[np.abs(np.log(sizes / exact)).argmin()])


def is_near(cells: Floats, analysis: Analysis) -> Bools:
    """Whether each cell is near enough to the samples to be predicted, as seen from above.

    It is within a few typical spacings of a sample. Among the samples, as between survey lines,
    it is within half the model's range too.
    """
    samples = analysis.samples
    plan = samples.coords[:, :2]
    if len(plan) < _MOST_FOR_MERGING_REPEATS:
        plan = np.unique(plan, axis=0)
    if plan.shape[1] == 1 or len(plan) < _FEWEST_FOR_BLANKING:
        return np.ones(len(cells), dtype=bool)
    places = cells[:, :2]
    if samples.geographic:
        plan = sphere.to_cartesian(plan)
        places = sphere.to_cartesian(places)
    tree = tree_of(plan)
    some_places = plan[:: 1 + len(plan) // _SPACING_SAMPLE]
    spacings = np.asarray(tree.query(some_places, k=[3])[0])
    reach = max(
        _SPACING_MARGIN * np.quantile(spacings, _SPACING_QUANTILE),
        _LEAST_REACH * np.ptp(places, axis=0).max(),
    )
    gaps = np.asarray(tree.query(places)[0])
    is_between = (gaps < analysis.model.effective_range / 2) & in_hull(cells, samples)
    return np.asarray((gaps <= reach) | is_between)
