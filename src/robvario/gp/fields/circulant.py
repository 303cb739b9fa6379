"""Exact fields on grids, by circulant embedding (Wood and Chan 1994; Dietrich and Newsam 1997).

The grid is one corner of a larger, periodic grid, whose covariance matrix the Fourier transform
diagonalises. If no eigenvalue is negative, white noise filtered by their square roots has exactly
the model's covariance. If some are, the periodic grid is enlarged.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import fft

from robvario._runtime.arrays import Floats, Ints
from robvario.data.grids import Grid
from robvario.gp.covariance import Covariance
from robvario.models.base import stretch_matrix

_BYTES_PER_CELL = 32
"""Four arrays of doubles the size of the periodic grid, as for noise, spectrum, filter, field."""

LEAST_BYTES_PER_GRID_CELL = 2 * _BYTES_PER_CELL
"""The periodic grid has at least twice the cells of the grid itself."""

_HALF_WIDTHS = (0, *1.5 ** np.arange(12))
"""The half-widths of periodic grid to try, in effective ranges. None is less than the grid's width.

Smaller steps would waste less memory, and take more transforms.
"""

_TOLERANCE = 1e-10
"""The most that zeroing negative eigenvalues may change any covariance, as a share of the sill."""

_CELLS_PER_CHUNK = 2**16
"""Bounds the temporary arrays. It has no effect on the result."""


@dataclass(frozen=True, eq=False)
class Embedding:
    """A `grid` within a periodic one, and the square roots of the latter's eigenvalues."""

    grid: Grid
    periodic_shape: tuple[int, ...]
    amplitudes: Floats

    def fields(self, cells: Ints, n_fields: int, rng: np.random.Generator, threads: int) -> Floats:
        """Fields with mean 0 and no nugget at these cells of the grid: (n_fields, len(cells))."""
        corner = tuple(slice(size) for size in self.grid.shape)
        fields = np.empty((n_fields, len(cells)))
        for field in fields:
            spectrum = fft.rfftn(rng.standard_normal(self.periodic_shape), workers=threads)
            spectrum *= self.amplitudes
            periodic = fft.irfftn(spectrum, self.periodic_shape, overwrite_x=True, workers=threads)
            field[:] = periodic[corner].ravel()[cells]
        return fields

    @property
    def n_bytes(self) -> int:
        """The memory that drawing one field takes."""
        return _BYTES_PER_CELL * math.prod(self.periodic_shape)

    def draw(self, rng: np.random.Generator) -> Floats:
        """One field on the whole grid, flat. It has the law of those from `fields`.

        The transform of white noise is white noise, so it is drawn as such. That halves the work.
        """
        spectrum = rng.standard_normal((*self.amplitudes.shape, 2)).view(np.complex128)[..., 0]
        spectrum *= self.amplitudes
        # Of the frequencies that are their own mirror images, only the real part is used.
        last_size = self.periodic_shape[-1]
        spectrum[..., 0] *= math.sqrt(2)
        if last_size % 2 == 0:
            spectrum[..., -1] *= math.sqrt(2)
        # Each axis is cut to the grid as soon as it is transformed, which spares the next ones.
        for axis, size in enumerate(self.grid.shape[:-1]):
            spectrum = fft.ifft(spectrum, axis=axis, norm="ortho", overwrite_x=True)
            spectrum = spectrum[(slice(None),) * axis + (slice(size),)]
        periodic = fft.irfft(spectrum, last_size, norm="ortho", overwrite_x=True)
        return np.asarray(periodic[..., : self.grid.shape[-1]] / math.sqrt(2)).ravel()


def embed(evaluator: Covariance, grid: Grid, max_bytes: float, threads: int) -> Embedding | None:
    """The smallest embedding with no negative eigenvalue, if one fits in that memory."""
    counts = np.array(grid.counts)
    cell_size = np.array(grid.cell_size)
    range_in_cells = _range_in_cells(evaluator, cell_size)
    for half_width in _HALF_WIDTHS:
        sides = np.where(counts > 1, 2 * np.maximum(counts, half_width * range_in_cells), 1)
        if math.prod(sides.tolist()) * _BYTES_PER_CELL > max_bytes:
            break
        shape = tuple(fft.next_fast_len(int(side), real=True) for side in sides[::-1])
        spectrum = fft.rfftn(_periodic_covariance(evaluator, cell_size, shape), workers=threads)
        eigenvalues = spectrum.real
        # The real transform holds half of the eigenvalues, hence the 2.
        largest_error = -2 * eigenvalues[eigenvalues < 0].sum() / math.prod(shape)
        if largest_error <= _TOLERANCE * evaluator.partial_sill:
            return Embedding(grid, shape, amplitudes=np.sqrt(np.maximum(eigenvalues, 0)))
    return None


def _range_in_cells(evaluator: Covariance, cell_size: Floats) -> Floats:
    """How many cells the longest effective range spans along each axis of the grid."""
    dimension = len(cell_size)
    longest = np.zeros(dimension)
    for structure in evaluator.model.structures:
        # The half-widths of the box around the anisotropy's ellipsoid, for a range of 1.
        extents = np.linalg.norm(np.linalg.inv(stretch_matrix(structure, dimension)), axis=1)
        longest = np.maximum(longest, structure.effective_range * extents / cell_size)
    return longest


def _periodic_covariance(
    evaluator: Covariance, cell_size: Floats, shape: tuple[int, ...]
) -> Floats:
    """The covariance from the first cell of a periodic grid to each of its cells."""
    covariance = np.empty(math.prod(shape))
    sides = np.array(shape[::-1])
    origin = evaluator.stretch(np.zeros((1, len(shape))))
    for start in range(0, len(covariance), _CELLS_PER_CHUNK):
        cells = np.arange(start, min(start + _CELLS_PER_CHUNK, len(covariance)))
        steps = np.column_stack(np.unravel_index(cells, shape)[::-1])
        # Past the middle of an axis, the shorter way to a cell is backwards.
        offsets = np.where(steps > sides // 2, steps - sides, steps) * cell_size
        gamma = evaluator.gamma(origin, evaluator.stretch(offsets))
        covariance[cells] = evaluator.partial_sill - gamma[0]
    return covariance.reshape(shape)
