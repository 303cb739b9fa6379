"""Which source of pairs suits some samples. The choice changes the speed, not the pairs."""

import math

import numpy as np

from robvario._runtime.arrays import Ints
from robvario._runtime.compiled import is_compiler_spared
from robvario._runtime.parallel import Resources
from robvario.data import sphere
from robvario.data.grids import Grid, find_grid
from robvario.data.samples import Samples
from robvario.variography.pairs.binning import distance_rounding
from robvario.variography.pairs.listed import ListedPairs
from robvario.variography.pairs.scattered import ScatteredPairs
from robvario.variography.pairs.source import PairSource

MIN_LATTICE_POINTS = 2_500
"""With fewer points, the walk over tiles is as quick."""

MIN_LON_LAT_POINTS = 12_800
"""With fewer, the walk takes a fraction of a second, and spares the compiling of more kernels."""

MIN_POINTS_PER_PARALLEL = 32
"""With fewer in the mean row of a grid in degrees, a walk takes two rows' pairs as quickly."""

_SHARE_OF_ROUNDING = 0.5
"""Degrees may be off their grid by this share of a distance's rounding, since a pair has two."""

MOST_POINTS_TO_LIST = 600
"""Listing their pairs takes hundredths of a second, where compiling the walk takes seconds."""

_BYTES_PER_LISTED_PAIR = 200
"""For its indices, offset and distance, and NumPy's intermediate arrays."""

_CELLS_PER_POINT_FOR_FFT = 16
_CELLS_PER_POINT_FOR_OFFSETS = 2
"""How sparse a grid may be. An empty cell costs an FFT little, and offsets as much as a point."""


def lattice_of(samples: Samples, only_squares: bool) -> tuple[Grid, Ints] | None:
    """The grid that the samples lie on, one to a cell, and the cell of each, if it is worth using.

    `only_squares` says that sums of squares, which FFTs give, are all that will be needed.
    """
    if len(samples) < MIN_LATTICE_POINTS or samples.dimension > 3:
        return None
    suits_rows = only_squares and samples.dimension == 2 and len(samples) >= MIN_LON_LAT_POINTS
    if samples.geographic and not suits_rows:
        return None
    cells_per_point = _CELLS_PER_POINT_FOR_FFT if only_squares else _CELLS_PER_POINT_FOR_OFFSETS
    tolerance = distance_rounding(samples)
    if samples.geographic:
        tolerance = _SHARE_OF_ROUNDING * math.degrees(tolerance / sphere.EARTH_RADIUS)
    lattice = find_grid(samples.coords, cells_per_point * len(samples), tolerance)
    if lattice is None:
        return None
    grid, cells = lattice
    if samples.geographic and len(samples) < MIN_POINTS_PER_PARALLEL * grid.counts[1]:
        return None
    return lattice if np.bincount(cells).max() == 1 else None


def pair_source_for(samples: Samples, resources: Resources, *, only_squares: bool) -> PairSource:
    """The quickest source of these samples' pairs."""
    fits_in_memory = len(samples) ** 2 / 2 * _BYTES_PER_LISTED_PAIR <= resources.memory
    if is_compiler_spared() and len(samples) <= MOST_POINTS_TO_LIST and fits_in_memory:
        return ListedPairs(samples, resources)
    lattice = lattice_of(samples, only_squares)
    if lattice is None:
        return ScatteredPairs(samples, resources)
    grid, cells = lattice
    # These are imported here, since they load SciPy's FFT.
    if samples.geographic:
        from robvario.variography.pairs.lon_lat import LonLatPairs

        return LonLatPairs(samples, resources, grid, cells)
    from robvario.variography.pairs.lattice import LatticePairs

    return LatticePairs(samples, resources, grid, cells)
