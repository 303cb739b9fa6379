"""Sums over the pairs between two rows of a raster, at any step along the rows.

Let w be the weights, with 0 in empty cells, and let (f * g)(s) be the sum over the columns x of
f(x) in one row times g(x + s) in the other. As in `lattice_fft`, at step s:

    sum w_i w_j       = w * w
    sum w_i w_j d^2   = (w z^2) * w + w * (w z^2) - 2 (w z) * (w z)

Each is a product of the rows' spectra. Products are added up over many pairs of rows, and only then
turned back into a sum, at the one step that is needed. Pairs are counted apart, from bits.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import fft

from robvario.core.arrays import Bools, Floats, Ints
from robvario.core.compiled import kernel
from robvario.core.numba_internals import (
    LANES,
    Lanes,
    count_bits,
    load,
    load_one,
    new_lanes,
    splat,
    store,
    sum_of_lanes,
)
from robvario.variography.pairs.lattice_fft import weighted_powers
from robvario.variography.pairs.tiles import TILE

_N_PARTS = 2
"""A complex number is two vectors: its real part, and then its imaginary part."""

_N_POWERS = 3
"""The spectra of a row are those of w, w z and w z^2."""

N_PRODUCTS = 2 * _N_PARTS
SQUARES_PRODUCT, WEIGHTS_PRODUCT = 0, _N_PARTS
"""The rows of a product: the parts of the spectrum of w w d^2, and of that of w w."""

_GROUPS_PER_BAND = 4
_BAND = _GROUPS_PER_BAND * LANES
"""Frequencies that `sum_of_waves` takes at once, so that its sums do not wait for each other."""

WORD = 64
"""Bits in an integer."""


class RowSpectra(NamedTuple):
    """Frequency 8 g + l is lane l of group g. Spectra are scaled for the inverse transform."""

    spectra: Floats  # (row, group, _N_POWERS * _N_PARTS, lane)
    circle: Floats  # (k, part): the cosine and sine of k steps, of a circle of one period
    waves: Floats  # (step, part, _BAND): the cosine and sine of the first band's frequencies
    filled_ahead: Ints  # (row, column): bit b is set if the cell b columns on has a sample
    n_filled: Ints  # (row,)
    n_columns: int  # `filled_ahead` has more, which are empty.
    has_weights: bool


def transform_rows(
    shape: tuple[int, ...], cells: Ints, values: Floats, weights: Floats | None, max_step: int
) -> tuple[RowSpectra, float]:
    """The spectra of an image with samples in these cells, and the bound of `weighted_powers`."""
    n_rows, n_columns = shape
    period = fft.next_fast_len(n_columns + max_step, real=True)  # So that no pair wraps around.
    n_groups = math.ceil((period // 2 + 1) / _BAND) * _GROUPS_PER_BAND
    # Each frequency stands for its mirror image too, unless it is its own.
    frequencies = np.arange(period // 2 + 1)
    scale = np.sqrt(np.where(2 * frequencies % period == 0, 1, 2) / period)

    has_weights = weights is not None
    weights = np.ones(len(values)) if weights is None else weights
    weighted, weighted_squares, max_term = weighted_powers(values, weights)
    spectra = new_lanes(n_rows * n_groups * _N_POWERS * _N_PARTS)
    spectra = spectra.reshape(n_rows, n_groups, _N_POWERS * _N_PARTS, LANES)
    image = np.zeros(shape)
    spectrum = np.zeros((n_rows, n_groups * LANES), dtype=np.complex128)
    for power, per_sample in enumerate((weights, weighted, weighted_squares)):
        image.ravel()[cells] = per_sample
        np.multiply(fft.rfft(image, period), scale, out=spectrum[:, : len(scale)])
        by_group = spectrum.reshape(n_rows, n_groups, LANES)
        spectra[:, :, _N_PARTS * power] = by_group.real
        spectra[:, :, _N_PARTS * power + 1] = by_group.imag

    angles = np.arange(period) * (2 * math.pi / period)
    circle = np.column_stack([np.cos(angles), np.sin(angles)])
    waves = circle[np.outer(np.arange(max_step), np.arange(_BAND)) % period].transpose(0, 2, 1)
    image.ravel()[cells] = 1
    rows = RowSpectra(
        spectra=spectra,
        circle=circle,
        waves=waves.copy(),
        filled_ahead=_bits_ahead(image > 0),
        n_filled=np.count_nonzero(image, axis=1),
        n_columns=n_columns,
        has_weights=has_weights,
    )
    return rows, max_term


def _bits_ahead(is_filled: Bools) -> Ints:
    """`RowSpectra.filled_ahead`. Its rows begin on cache lines, and end with a tile to spare."""
    n_rows, n_columns = is_filled.shape
    vectors_per_row = math.ceil((n_columns + TILE) / LANES)
    bits = new_lanes(n_rows * vectors_per_row).view(np.int64).reshape(n_rows, -1)
    bits[:, :n_columns] = is_filled
    n_bits = 1
    while n_bits < WORD:
        bits[:, :-n_bits] |= bits[:, n_bits:] << n_bits
        n_bits *= 2
    return bits


@kernel(inline=True)
def count_pairs(rows: RowSpectra, row: int, other: int, first_step: int, n_pairs: Ints) -> None:
    """For a tile of steps, count the samples of a row that have one so far on in the other row."""
    n_overlapping = rows.n_columns - first_step
    if rows.n_filled[row] == rows.n_columns and rows.n_filled[other] == rows.n_columns:
        for j in range(TILE):
            n_pairs[j] = max(n_overlapping - j, 0)
        return
    for j in range(TILE):
        n_pairs[j] = 0
    for column in range(0, n_overlapping, WORD):
        own = rows.filled_ahead[row, column]
        theirs = rows.filled_ahead[other, column + first_step :]
        for j in range(TILE):
            n_pairs[j] += count_bits(own & theirs[j])


@kernel()
def add_products(
    rows: RowSpectra, row: int, first_other: int, with_imaginary: bool, products: Floats
) -> None:
    """Add the pairs of a row with successive others to their (other, N_PRODUCTS, group, lane) sums.

    The imaginary parts are needed only to tell a step from its opposite.
    """
    spectra, two = rows.spectra, splat(2.0)
    n_rows, n_groups, n_vectors, _ = spectra.shape
    for group in range(n_groups):
        # Below, w, z and q are the spectra of w, w z and w z^2. The own row's are conjugated.
        k = (row * n_groups + group) * n_vectors
        w_re, w_im = load(spectra, k), load(spectra, k + 1)
        z_re, z_im = two * load(spectra, k + 2), two * load(spectra, k + 3)
        q_re, q_im = load(spectra, k + 4), load(spectra, k + 5)
        for r in range(min(len(products), n_rows - first_other)):
            k = ((first_other + r) * n_groups + group) * n_vectors
            their_w_re, their_w_im = load(spectra, k), load(spectra, k + 1)
            their_z_re, their_z_im = load(spectra, k + 2), load(spectra, k + 3)
            their_q_re, their_q_im = load(spectra, k + 4), load(spectra, k + 5)

            term = q_re * their_w_re + q_im * their_w_im + w_re * their_q_re + w_im * their_q_im
            term -= z_re * their_z_re + z_im * their_z_im
            _add(products, r, SQUARES_PRODUCT, group, term)
            if rows.has_weights:
                _add(products, r, WEIGHTS_PRODUCT, group, w_re * their_w_re + w_im * their_w_im)
            if with_imaginary:
                term = q_re * their_w_im - q_im * their_w_re + w_re * their_q_im - w_im * their_q_re
                term -= z_re * their_z_im - z_im * their_z_re
                _add(products, r, SQUARES_PRODUCT + 1, group, term)
            if with_imaginary and rows.has_weights:
                _add(products, r, WEIGHTS_PRODUCT + 1, group, w_re * their_w_im - w_im * their_w_re)


@kernel(inline=True)
def _add(products: Floats, r: int, part: int, group: int, term: Lanes) -> None:
    k = (r * N_PRODUCTS + part) * products.shape[2] + group
    store(products, k, load(products, k) + term)


@kernel()
def sum_of_waves(
    circle: Floats, waves: Floats, amplitudes: Floats, step: int
) -> tuple[float, float]:
    """The sums of some (group, lane) amplitudes times their cosines at one step, and their sines.

    For a product, the cosines of its real part less the sines of its imaginary part give the sum
    over the pairs at that step. At the opposite step, the sines are added instead.
    """
    period = len(circle)
    # The angle of a frequency is that of its band's first, plus that of its place in the band.
    zero = splat(0.0)
    by_cosine = by_sine = zero, zero, zero, zero
    turn = _BAND * step % period
    angle = 0
    for group in range(0, len(amplitudes), _GROUPS_PER_BAND):
        by_cosine = _plus_band(by_cosine, load_one(circle, 2 * angle), amplitudes, group)
        by_sine = _plus_band(by_sine, load_one(circle, 2 * angle + 1), amplitudes, group)
        angle = angle + turn if angle + turn < period else angle + turn - period
    cosines = sines = zero
    for group in range(_GROUPS_PER_BAND):
        cosine = load(waves, _N_PARTS * step * _GROUPS_PER_BAND + group)
        sine = load(waves, (_N_PARTS * step + 1) * _GROUPS_PER_BAND + group)
        cosines += by_cosine[group] * cosine - by_sine[group] * sine
        sines += by_cosine[group] * sine + by_sine[group] * cosine
    return sum_of_lanes(cosines), sum_of_lanes(sines)


@kernel(inline=True)
def _plus_band(
    sums: tuple[Lanes, ...], factor: Lanes, amplitudes: Floats, group: int
) -> tuple[Lanes, Lanes, Lanes, Lanes]:
    return (
        sums[0] + factor * load(amplitudes, group),
        sums[1] + factor * load(amplitudes, group + 1),
        sums[2] + factor * load(amplitudes, group + 2),
        sums[3] + factor * load(amplitudes, group + 3),
    )
