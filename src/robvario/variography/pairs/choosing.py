"""Which source of pairs suits some samples. The choice changes the speed, not the pairs."""

import numpy as np

from robvario.core.arrays import Ints
from robvario.core.compiled import is_compiler_spared
from robvario.core.execution import Resources
from robvario.data.grids import Grid, find_grid
from robvario.data.samples import Samples
from robvario.variography.pairs.binning import distance_rounding
from robvario.variography.pairs.listed import ListedPairs
from robvario.variography.pairs.scattered import ScatteredPairs
from robvario.variography.pairs.source import PairSource

MIN_LATTICE_POINTS = 2_500
"""With fewer points, the walk over tiles is as quick."""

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
    if len(samples) < MIN_LATTICE_POINTS or samples.dimension > 3 or samples.geographic:
        return None
    cells_per_point = _CELLS_PER_POINT_FOR_FFT if only_squares else _CELLS_PER_POINT_FOR_OFFSETS
    lattice = find_grid(samples.coords, cells_per_point * len(samples), distance_rounding(samples))
    if lattice is None:
        return None
    _, cells = lattice
    return lattice if np.bincount(cells).max() == 1 else None


def pair_source_for(samples: Samples, resources: Resources, *, only_squares: bool) -> PairSource:
    """The quickest source of these samples' pairs."""
    fits_in_memory = len(samples) ** 2 / 2 * _BYTES_PER_LISTED_PAIR <= resources.memory
    if is_compiler_spared() and len(samples) <= MOST_POINTS_TO_LIST and fits_in_memory:
        return ListedPairs(samples, resources)
    lattice = lattice_of(samples, only_squares)
    if lattice is None:
        return ScatteredPairs(samples, resources)
    from robvario.variography.pairs.lattice import LatticePairs  # It loads SciPy's FFT.

    grid, cells = lattice
    return LatticePairs(samples, resources, grid, cells)
