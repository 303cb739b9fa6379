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

from robvario.core.arrays import Floats, Ints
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
)
from robvario.variography.pairs.lattice_fft import weighted_powers

_N_PARTS = 2
"""A complex number is two vectors: its real part, and then its imaginary part."""

_N_POWERS = 3
"""The spectra of a row are those of w, w z and w z^2."""

N_PRODUCTS = 2 * _N_PARTS
"""The vectors in a product: the parts of the spectrum of w w d^2, and of that of w w."""

_WORD = 64
"""Bits in an integer."""


class RowSpectra(NamedTuple):
    """Frequency 8 g + l is lane l of group g. Spectra are scaled for the inverse transform."""

    spectra: Floats  # (row, group, _N_POWERS * _N_PARTS, lane)
    circle: Floats  # (k, part): the cosine and sine of k steps, of a circle of one period
    filled_ahead: Ints  # (row, column): bit b is set if the cell b columns on has a sample
    n_filled: Ints  # (row,)


def transform_rows(
    shape: tuple[int, ...], cells: Ints, values: Floats, weights: Floats, max_step: int
) -> tuple[RowSpectra, float]:
    """The spectra of an image with samples in these cells, and the bound of `weighted_powers`."""
    n_rows, n_columns = shape
    period = fft.next_fast_len(n_columns + max_step, real=True)  # So that no pair wraps around.
    n_groups = math.ceil((period // 2 + 1) / LANES)
    # Each frequency stands for its mirror image too, unless it is its own.
    frequencies = np.arange(period // 2 + 1)
    scale = np.sqrt(np.where(2 * frequencies % period == 0, 1, 2) / period)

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
    filled_ahead = np.zeros(shape, dtype=np.int64)
    filled_ahead.ravel()[cells] = 1
    n_filled = filled_ahead.sum(axis=1)
    n_bits = 1
    while n_bits < _WORD:
        filled_ahead[:, :-n_bits] |= filled_ahead[:, n_bits:] << n_bits
        n_bits *= 2
    circle = np.column_stack([np.cos(angles), np.sin(angles)])
    return RowSpectra(spectra, circle, filled_ahead, n_filled), max_term


@kernel()
def count_pairs(rows: RowSpectra, row: int, other: int, n_pairs: Ints) -> None:
    """For each step s, count the samples of a row that have one in the other row s columns on."""
    n_columns = rows.filled_ahead.shape[1]
    are_full = rows.n_filled[row] == n_columns and rows.n_filled[other] == n_columns
    for step in range(len(n_pairs)):
        n_pairs[step] = max(n_columns - step, 0) if are_full else 0
    if are_full:
        return
    for column in range(0, n_columns, _WORD):
        own = rows.filled_ahead[row, column]
        if own:
            theirs = rows.filled_ahead[other, column:]
            for step in range(min(len(n_pairs), len(theirs))):
                n_pairs[step] += count_bits(own & theirs[step])


@kernel()
def add_product(rows: RowSpectra, row: int, other: int, products: Floats) -> None:
    """Add the pairs of two rows to the (group, N_PRODUCTS, lane) products."""
    own, theirs = rows.spectra[row], rows.spectra[other]
    two = splat(2.0)
    for group in range(len(own)):
        # Below, w, z and q are the spectra of w, w z and w z^2. The own row's are conjugated.
        k = group * _N_POWERS * _N_PARTS
        w_re, w_im = load(own, k), load(own, k + 1)
        z_re, z_im = two * load(own, k + 2), two * load(own, k + 3)
        q_re, q_im = load(own, k + 4), load(own, k + 5)
        their_w_re, their_w_im = load(theirs, k), load(theirs, k + 1)
        their_z_re, their_z_im = load(theirs, k + 2), load(theirs, k + 3)
        their_q_re, their_q_im = load(theirs, k + 4), load(theirs, k + 5)

        squares_re = q_re * their_w_re + q_im * their_w_im + w_re * their_q_re + w_im * their_q_im
        squares_re -= z_re * their_z_re + z_im * their_z_im
        squares_im = q_re * their_w_im - q_im * their_w_re + w_re * their_q_im - w_im * their_q_re
        squares_im -= z_re * their_z_im - z_im * their_z_re
        weights_re = w_re * their_w_re + w_im * their_w_im
        weights_im = w_re * their_w_im - w_im * their_w_re

        k = group * N_PRODUCTS
        store(products, k, load(products, k) + squares_re)
        store(products, k + 1, load(products, k + 1) + squares_im)
        store(products, k + 2, load(products, k + 2) + weights_re)
        store(products, k + 3, load(products, k + 3) + weights_im)


@kernel()
def sums_at_step(rows: RowSpectra, products: Floats, step: int, work: Floats, sums: Floats) -> None:
    """Put in `sums` those of w w d^2 and w w, at this step and at minus it: [side, which].

    `work` has room for 2 * N_PRODUCTS vectors.
    """
    period = len(rows.circle)
    # The wave at frequency 8 g + l is that at 8 g, which is applied here, times that at l.
    zero = splat(0.0)
    by_cosine = by_sine = zero, zero, zero, zero
    turn = LANES * step % period
    angle = 0
    for group in range(len(products)):
        cosine, sine = load_one(rows.circle, 2 * angle), load_one(rows.circle, 2 * angle + 1)
        by_cosine = _plus_multiple(by_cosine, cosine, products, group)
        by_sine = _plus_multiple(by_sine, sine, products, group)
        angle = angle + turn if angle + turn < period else angle + turn - period
    for k in range(N_PRODUCTS):
        store(work, k, by_cosine[k])
        store(work, N_PRODUCTS + k, by_sine[k])

    for which in range(2):
        re, im = _N_PARTS * which, _N_PARTS * which + 1
        even = odd = 0.0
        angle = 0
        for lane in range(LANES):
            cosine, sine = rows.circle[angle, 0], rows.circle[angle, 1]
            even += work[re, lane] * cosine - work[N_PRODUCTS + re, lane] * sine
            odd += work[im, lane] * sine + work[N_PRODUCTS + im, lane] * cosine
            angle = angle + step if angle + step < period else angle + step - period
        sums[0, which] = even - odd
        sums[1, which] = even + odd


@kernel(inline=True)
def _plus_multiple(
    sums: tuple[Lanes, ...], factor: Lanes, products: Floats, group: int
) -> tuple[Lanes, Lanes, Lanes, Lanes]:
    k = group * N_PRODUCTS
    return (
        sums[0] + factor * load(products, k),
        sums[1] + factor * load(products, k + 1),
        sums[2] + factor * load(products, k + 2),
        sums[3] + factor * load(products, k + 3),
    )
