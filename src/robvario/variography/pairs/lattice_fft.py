"""Sums over the pairs at every offset of a grid at once, as correlations by FFT.

Let w be the weights, with 0 in empty cells, and let (f * g)(h) be the sum over the cells s of
f(s) g(s + h). Then at offset h:

    sum w_i w_j       = w * w
    sum w_i w_j d^2   = (w z^2) * w + w * (w z^2) - 2 (w z) * (w z)
"""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy import fft

from robvario._runtime.arrays import Bools, Floats, Ints
from robvario.data.grids import Grid
from robvario.variography.pairs.source import PairSums

_MIN_TRUSTED_SHARE = 1e-6
"""An FFT's rounding is relative to its largest sums. A sum under this share of them is redone."""


class OffsetSums(NamedTuple):
    """Sums over the pairs at each offset, in the order of the offsets' numbers."""

    weights: Floats  # Of w_i w_j.
    squares: Floats  # Of w_i w_j d^2.
    max_term: float  # A bound on the correlations behind `squares`, which sets their rounding.


class GridCorrelator:
    """Correlations at the offsets of up to `max_steps` cells along each axis.

    An offset and its opposite have the same pairs, so only those that follow 0 in coordinate order
    are kept. They are numbered from 0 in that order. `cells` gives the cell of each sample.
    """

    def __init__(self, grid: Grid, cells: Ints, max_steps: tuple[int, ...], threads: int) -> None:
        self._grid = grid
        self._cells = cells
        self._max_steps = max_steps
        self._threads = threads
        # Padding keeps the FFT from wrapping pairs around. Its arrays are indexed [z, y, x].
        self._padded_shape = [
            fft.next_fast_len(n_cells + n_steps, real=True)
            for n_cells, n_steps in zip(grid.counts, max_steps, strict=True)
        ][::-1]
        # The offsets with x >= 0 form a box, in which those to keep start just after 0.
        self._box_shape = max_steps[0] + 1, *(2 * n_steps + 1 for n_steps in max_steps[1:])
        self._first_in_box = math.prod(self._box_shape[1:]) // 2 + 1

    def offsets(self, numbers: Ints) -> Ints:
        """The (axis, offset) steps, in cells, of the offsets with these numbers."""
        steps = np.array(np.unravel_index(numbers + self._first_in_box, self._box_shape))
        steps[1:] -= np.array(self._max_steps[1:], dtype=np.int64)[:, None]
        return steps

    def count_pairs(self) -> Floats:
        """The number of pairs at each offset, up to rounding."""
        filled = self._spectrum(1.0)
        return self._at_offsets(_real_product(filled, filled))

    def sum_pairs(self, values: Floats, weights: Floats) -> OffsetSums:
        """The weighted sums at each offset."""
        weighted, weighted_squares, max_term = weighted_powers(values, weights)
        weight_spectrum = self._spectrum(weights)
        value_spectrum = self._spectrum(weighted)
        half_squares = -_real_product(value_spectrum, value_spectrum)
        del value_spectrum  # Free its memory for the next spectrum.
        half_squares += _real_product(self._spectrum(weighted_squares), weight_spectrum)
        return OffsetSums(
            weights=self._at_offsets(_real_product(weight_spectrum, weight_spectrum)),
            squares=2 * self._at_offsets(half_squares),
            max_term=max_term,
        )

    def _spectrum(self, per_sample: Floats | float) -> Any:
        """The FFT of the padded image, axis by axis, so that rows of padding cost nothing."""
        image = np.zeros(len(self._grid))
        image[self._cells] = per_sample
        image = image.reshape(self._grid.shape)
        spectrum = fft.rfft(image, self._padded_shape[-1], workers=self._threads)
        for axis, size in enumerate(self._padded_shape[:-1]):
            spectrum = fft.fft(spectrum, size, axis, overwrite_x=True, workers=self._threads)
        return spectrum

    def _at_offsets(self, spectrum: Any) -> Floats:
        """The inverse FFT at the numbered offsets. Each axis is cut before the next is inverted."""
        for axis, n_steps in enumerate(reversed(self._max_steps[1:])):
            spectrum = fft.ifft(spectrum, axis=axis, workers=self._threads)
            spectrum = spectrum.take(np.arange(-n_steps, n_steps + 1), axis)
        correlation = fft.irfft(spectrum, self._padded_shape[-1], workers=self._threads)
        box: Floats = correlation[..., : self._max_steps[0] + 1].T.ravel()
        return box[self._first_in_box :]


def weighted_powers(values: Floats, weights: Floats) -> tuple[Floats, Floats, float]:
    """w z and w z^2 for centred values z, and a bound on the correlations behind the squares."""
    # Centring limits cancellation. Its first step makes equal values exactly 0.
    centred = values - values[weights.argmax()]
    centred -= (weights * centred).sum() / weights.sum()
    weighted = weights * centred
    weighted_squares = centred * weighted
    # The Cauchy-Schwarz bound, scaled so that fourth powers cannot overflow.
    scale = float(weighted_squares.max()) or 1.0
    scaled_norms = ((weighted_squares / scale) ** 2).sum() * (weights * weights).sum()
    max_term = scale * math.sqrt(scaled_norms)
    return weighted, weighted_squares, max_term


def is_lost_in_rounding(sums: PairSums, n_terms: Floats, max_term: float, weights: Floats) -> Bools:
    """The bins whose sums, each of `n_terms` correlations, are too small to be trusted."""
    min_share = _MIN_TRUSTED_SHARE * n_terms
    max_weight_term = float((weights * weights).sum())
    has_few_squares = sums.squares < min_share * max_term
    return has_few_squares | (sums.roots_or_weights < min_share * max_weight_term)


def _real_product(a: Any, b: Any) -> Floats:
    """The real part of a times the conjugate of b."""
    product: Floats = a.real * b.real
    product += a.imag * b.imag
    return product
