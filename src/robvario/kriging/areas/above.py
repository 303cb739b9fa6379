"""The area above a limit: in each of some polygons or blocks, or on a whole map."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from robvario._runtime.arguments import number
from robvario._runtime.arrays import Floats, Ints
from robvario._runtime.errors import InputError
from robvario._runtime.results import Result
from robvario.data import crs, sphere
from robvario.data.grids import Grid
from robvario.data.sample_axes import distance_unit
from robvario.data.samples import Samples
from robvario.kriging.areas.averaging import (
    AreaDistributions,
    Averaging,
    average_over,
    quantiles_at,
)
from robvario.kriging.areas.supports import Nodes, Supports, box_sizes
from robvario.kriging.targets import WantedTargets


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class AreaAbove(Result):
    """How much of a map, or of each of some areas, has values above a limit.

    `Prediction.area_above` makes it. For a map, each attribute below is one number. For polygons or
    blocks, it is an array with one for each. With one or three coordinates, an "area" is a length
    or a volume.

    Attributes
    ----------
    limit : float
        On the scale of the input.
    share : float or array of shape (n_areas,)
        The expected share that lies above the limit. It is the mean chance of exceeding it.
    whole_area : float or array of shape (n_areas,)
        The area that was predicted, in squared units of the coordinates, or in square km for
        longitude and latitude.
    unit : str or None
        That of the areas, if it is known.
    share_if_errors, share_if_real : float or array of shape (n_areas,)
        The same if an analysis's flagged values are all errors, and if they are all real. `share`
        and the interval count each by its chance.
    warnings : tuple of str
        If those two differ materially, both figures and the samples that they hang on.

    Examples
    --------
    >>> import robvario as rv
    >>> wheat = rv.example("wheat")
    >>> model = rv.Exponential(partial_sill=0.1, scale=8, nugget=0.1)
    >>> kriged = rv.krige(wheat, model=model, targets=rv.Grid.covering(wheat, cell_size=2))
    >>> above = kriged.area_above(4.5)
    >>> lower, upper = above.interval(0.9)
    >>> bool(0 < lower < above.area < upper < above.whole_area)
    True
    """

    limit: float
    share: Any
    whole_area: Any
    unit: str | None
    _share_quantiles: Floats
    _name: str
    share_if_errors: Any = None
    share_if_real: Any = None
    warnings: tuple[str, ...] = ()

    @property
    def area(self) -> Any:
        """The expected area above the limit."""
        return self.share * self.whole_area

    def interval(self, level: float = 0.95) -> tuple[Any, Any]:
        """Give an interval for the area above the limit, with equal probability in the two tails.

        Parameters
        ----------
        level : float, default 0.95
            The probability inside the interval, strictly between 0 and 1.

        Returns
        -------
        lower, upper : float or array of shape (n_areas,)
            Its ends, in the units of `area`.
        """
        tail = (1 - number("level", level, above=0, below=1)) / 2
        lower, upper = (quantiles_at(self._share_quantiles, chance) for chance in (tail, 1 - tail))
        return np.clip(lower, 0, 1) * self.whole_area, np.clip(upper, 0, 1) * self.whole_area

    def _title(self) -> str:
        unit = f", in {self.unit}" if self.unit else ""
        return f"Area with {self._name} above {self.limit:g}{unit}"

    def _notes(self) -> tuple[str, ...]:
        return self.warnings

    def _columns(self) -> dict[str, Any]:
        lower, upper = self.interval(0.95)
        columns = {
            "area": self.area,
            "lower_95": lower,
            "upper_95": upper,
            "share": self.share,
            "whole_area": self.whole_area,
        }
        return {name: np.atleast_1d(column) for name, column in columns.items()}


def above_in_areas(supports: Supports, how: Averaging, name: str) -> AreaAbove:
    """For each polygon or block. `name` is that of the values."""
    shares, _ = average_over(supports, how)
    samples = how.predictive.problem.samples
    return _as_result(shares, supports.sizes, slice(None), how, size_unit(samples), name)


def above_on_map(targets: WantedTargets, how: Averaging, name: str) -> AreaAbove:
    """For all the wanted cells of a grid or a raster together."""
    whole_map = _MapSupport(targets, how.predictive.problem.samples)
    shares, _ = average_over(whole_map, how)
    return _as_result(shares, whole_map.sizes, 0, how, whole_map.unit, name)


def _as_result(
    shares: AreaDistributions,
    sizes: Floats,
    rows: int | slice,
    how: Averaging,
    unit: str | None,
    name: str,
) -> AreaAbove:
    assert how.limit is not None
    assert shares.both_ways is not None
    ways = shares.both_ways
    samples = how.predictive.problem.samples
    return AreaAbove(
        limit=how.limit,
        share=ways.expected[rows],
        share_if_errors=ways.if_errors[rows],
        share_if_real=ways.if_real[rows],
        warnings=tuple(ways.warnings(samples, f"The share above {how.limit:g}", "{:.1%}".format)),
        whole_area=(sizes * shares.covered)[rows],
        unit=unit,
        _share_quantiles=shares.quantiles[rows],
        _name=name,
    )


def size_unit(samples: Samples) -> str | None:
    """The unit of an area in the samples' coordinates, if it is known."""
    unit = distance_unit(samples)
    return f"{unit}²" if unit and samples.dimension == 2 else None


class _MapSupport:
    """The cells of a map as one area, with a node at each centre."""

    def __init__(self, targets: WantedTargets, samples: Samples) -> None:
        cell_sizes, self.unit = _cell_sizes(targets, samples)
        rows, points, covariates = targets.complete()
        if not len(rows):
            raise InputError("The map has no cell with a prediction.")
        self.sizes = cell_sizes[rows].sum(keepdims=True)
        self._nodes = Nodes(points, covariates, csr_array(cell_sizes[None, rows] / self.sizes))
        self.centres = points[:1]
        self.node_counts = np.array([len(rows)])

    def nodes(self, rows: Ints) -> Nodes:
        return self._nodes


def _cell_sizes(targets: WantedTargets, samples: Samples) -> tuple[Floats, str | None]:
    """The size of each cell, and its unit. A raster's cells are measured in its own CRS."""
    grid = targets.targets.locations
    origin = targets.targets.origin
    if isinstance(grid, Grid):
        sides = np.array(grid.cell_size)
        is_slice = grid.counts[2:] == (1,)
        if is_slice:  # A level slice has an area, and no thickness.
            sides[2] = 1
        unit = distance_unit(samples)
        has_areas = is_slice or samples.dimension == 2
        sizes = box_sizes(grid.points(), sides, samples.geographic)
        return sizes, f"{unit}²" if unit and has_areas else None
    raster = origin.raster
    if raster is None or min(raster.shape) < 2:
        raise InputError(
            "Scattered targets have no area. Predict on a Grid or a raster, or over polygons."
        )
    system = crs.describe(origin.crs) if origin.crs else None
    geographic = system.geographic if system else samples.geographic
    axes = list(raster.axes)
    if geographic:
        axes[raster.order[0]] = sphere.continuous(axes[raster.order[0]])
    steps = type(raster)(raster.dims, tuple(_cell_widths(axis) for axis in axes), raster.order)
    unit = "km" if geographic else system.unit if system else distance_unit(samples)
    sizes = box_sizes(raster.points(), steps.points(), geographic)
    return sizes, f"{unit}²" if unit and len(axes) == 2 else None


def _cell_widths(centres: Floats) -> Floats:
    """Each cell reaches halfway to its neighbours, in whatever order the centres stand."""
    order = centres.argsort()
    widths = np.empty(len(centres))
    widths[order] = np.gradient(centres[order])
    return widths
