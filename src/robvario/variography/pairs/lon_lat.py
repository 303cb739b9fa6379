"""The pairs of samples on a grid in longitude and latitude: sums of squares by FFTs of its rows."""

import math
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import fft

from robvario._runtime.arrays import Bools, Floats, Ints
from robvario._runtime.compiled import kernel
from robvario._runtime.numba_internals import (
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
from robvario._runtime.parallel import Resources
from robvario.data import sphere
from robvario.data.grids import Grid
from robvario.data.samples import Samples
from robvario.variography.pairs.accumulators import COUNT, DISTANCE, N_SUMS, ROOTS, SQUARES, Scratch
from robvario.variography.pairs.binning import Binning
from robvario.variography.pairs.geometry import (
    arc_offset,
    bins_touched,
    cell_bins,
    chords_to_arcs,
    lag_bins,
    mask_cone,
)
from robvario.variography.pairs.histogram import BucketLayout, Histograms
from robvario.variography.pairs.lattice_fft import is_lost_in_rounding, weighted_powers
from robvario.variography.pairs.scattered import ScatteredPairs
from robvario.variography.pairs.source import PairSource, PairSums
from robvario.variography.pairs.tiles import TILE
from robvario.variography.pairs.walk import SearchRange

# --------------------------------------------------------------------------------------------------
# Sums over the pairs between two rows of a raster, at any step along the rows.
#
# Let w be the weights, with 0 in empty cells, and let (f * g)(s) be the sum over the columns x of
# f(x) in one row times g(x + s) in the other. As in `lattice_fft`, at step s:
#
#     sum w_i w_j       = w * w
#     sum w_i w_j d^2   = (w z^2) * w + w * (w z^2) - 2 (w z) * (w z)
#
# Each is a product of the rows' spectra. Products are added up over many pairs of rows, and only
# then turned back into a sum, at the one step that is needed. Pairs are counted apart, from bits.
# --------------------------------------------------------------------------------------------------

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


# --------------------------------------------------------------------------------------------------
# Kernels that sum the pairs of a raster in longitude and latitude, strip by strip.
#
# A pair is some rows apart, which is its rise, and some columns, which is its step. Its northern
# cell is on one side of the other: east or west. For one rise, step and side, the pairs of a row
# all have the same distance and bearing, and these change slowly from row to row. A strip is a run
# of rows in which they stay in one bin.
#
# So a sweep goes north through the rows, and keeps running sums. Where a strip ends, its bin gets
# what those sums have gained since it began. For the squares the running sum is a spectrum.
# --------------------------------------------------------------------------------------------------

N_STRIPS = N_SUMS
"""After a bin's N_SUMS sums comes the number of its strips, which sets their rounding."""

_N_SIDES = 2
_EAST, _WEST = range(_N_SIDES)


class Graticule(NamedTuple):
    """Where a raster's rows and columns lie on the sphere."""

    radius: float
    from_axis: Floats  # (row,): the radius of its parallel
    height: Floats  # (row,): above the plane of the equator
    cosine: Floats  # (step,): of that difference in longitude. Steps fill whole tiles.
    sine: Floats  # (step,)
    shortest: Ints  # (tile,): its shortest step, which past 180 degrees is not its first


class Sweep(NamedTuple):
    """The running sums of some rises. Without directions the two sides count as one, the first."""

    first_rise: int
    n_sides: int
    products: Floats  # (rise, N_PRODUCTS, group, lane)
    n_pairs: Floats  # (rise, side, step)
    distance: Floats  # (rise, side, step)
    bins: Ints  # (rise, side, cone, step): of the strip that is open,
    before: Floats  # (rise, side, cone, step, N_SUMS): and the running sums when it began.
    is_idle: Bools  # (rise, tile): whether that tile of steps was last out of range.
    new_bins: Ints  # (side, cone, TILE): for one tile of steps between two rows,
    in_rows: Ints  # (side, TILE): and its counts of pairs.

    @classmethod
    def new(cls, rises: range, n_tiles: int, n_groups: int, binning: Binning) -> "Sweep":
        n_sides = 1 if binning.cones is None and binning.cells is None else _N_SIDES
        n_cones, n_bins = binning.shape
        n_steps = n_tiles * TILE
        return cls(
            first_rise=rises.start,
            n_sides=n_sides,
            products=_aligned_zeros(len(rises), N_PRODUCTS, n_groups, LANES),
            n_pairs=_aligned_zeros(len(rises), n_sides, n_steps),
            distance=_aligned_zeros(len(rises), n_sides, n_steps),
            bins=np.full((len(rises), n_sides, n_cones, n_steps), n_bins),
            before=np.zeros((len(rises), n_sides, n_cones, n_steps, N_SUMS)),
            is_idle=np.ones((len(rises), n_tiles), dtype=bool),
            new_bins=_aligned_zeros(n_sides, n_cones, TILE).view(np.int64),
            in_rows=_aligned_zeros(_N_SIDES, TILE).view(np.int64),
        )


def _aligned_zeros(*shape: int) -> Floats:
    return new_lanes(math.prod(shape) // LANES).reshape(shape)


@kernel()
def sweep_rises(
    graticule: Graticule,
    rows: RowSpectra,
    search: SearchRange,
    bounds: Floats | None,
    cones: Floats | None,
    cells: tuple[float, int] | None,
    sweep: Sweep,
    scratch: Scratch,
    totals: Floats,
) -> None:
    """Add to the (cone, bin, N_SUMS + 1) totals the pairs of some successive rises.

    They are swept together, so that a row's spectrum is fetched once for all. The bins are as in
    `walk`, with a last one for the pairs that belong to none.
    """
    n_rows = len(graticule.height)
    n_rises, n_tiles = sweep.is_idle.shape
    for row in range(n_rows - sweep.first_rise + 1):
        for r in range(min(n_rises, n_rows - sweep.first_rise - row + 1)):
            other = row + sweep.first_rise + r
            if other < n_rows and (rows.n_filled[row] == 0 or rows.n_filled[other] == 0):
                continue
            for tile in range(n_tiles):
                # Past the last row no step is in range, so every strip ends there.
                is_idle = other == n_rows or not _is_in_range(graticule, row, other, tile, search)
                if is_idle and sweep.is_idle[r, tile]:
                    continue
                sweep.is_idle[r, tile] = is_idle
                if is_idle:
                    sweep.new_bins[:] = totals.shape[1] - 1
                else:
                    _measure_steps(graticule, row, other, tile, sweep.n_sides > 1, scratch)
                    _bin_steps(bounds, cones, cells, search.rounding, scratch, sweep.new_bins)
                _end_strips(rows, r, tile, sweep, totals)
                if not is_idle:
                    count_pairs(rows, row, other, tile * TILE, sweep.in_rows[_EAST])
                    count_pairs(rows, other, row, tile * TILE, sweep.in_rows[_WEST])
                    _add_counts(r, tile, scratch.distance, sweep)
        if row < n_rows and rows.n_filled[row]:
            add_products(rows, row, row + sweep.first_rise, sweep.n_sides > 1, sweep.products)


@kernel(inline=True)
def _squared_chord(graticule: Graticule, row: int, other: int, step: int) -> float:
    k = np.uint64(step)
    across = graticule.from_axis[other] * graticule.sine[k]
    inward = graticule.from_axis[other] * graticule.cosine[k] - graticule.from_axis[row]
    return float(inward**2 + across**2 + (graticule.height[other] - graticule.height[row]) ** 2)


@kernel(inline=True)
def _is_in_range(
    graticule: Graticule, row: int, other: int, tile: int, search: SearchRange
) -> bool:
    """Whether any of a tile of steps between two rows is short enough to be in a bin."""
    return _squared_chord(graticule, row, other, graticule.shortest[tile]) <= search.max_squared


@kernel(inline=True)
def _measure_steps(
    graticule: Graticule, row: int, other: int, tile: int, with_offsets: bool, scratch: Scratch
) -> None:
    """Fill `scratch.distance`, and perhaps `scratch.offsets`, for a tile of steps to the east."""
    distance, offsets = scratch.distance, scratch.offsets
    for j in range(TILE):
        distance[j] = math.sqrt(_squared_chord(graticule, row, other, tile * TILE + j))
    chords_to_arcs(distance, graticule.radius)
    if with_offsets:
        cosine, sine = graticule.cosine[tile * TILE :], graticule.sine[tile * TILE :]
        x, z = graticule.from_axis[row], graticule.height[row]
        from_axis, w = graticule.from_axis[other], graticule.height[other]
        for j in range(TILE):
            u, v = from_axis * cosine[j], from_axis * sine[j]
            offsets[0, j], offsets[1, j] = arc_offset(x, 0.0, z, u, v, w, distance[j])


@kernel(inline=True)
def _bin_steps(
    bounds: Any,
    cones: Floats | None,
    cells: tuple[float, int] | None,
    rounding: float,
    scratch: Scratch,
    bins: Ints,
) -> None:
    """Fill the (side, cone, TILE) bins of the steps that `scratch` holds."""
    offsets, distance = scratch.offsets, scratch.distance
    for side in range(len(bins)):
        if side == _WEST:
            for j in range(TILE):
                offsets[0, j] = -offsets[0, j]
        for c in range(bins.shape[1]):
            if cones is not None:
                mask_cone(
                    offsets, scratch.distance, cones[c], rounding, scratch.along, scratch.in_cone
                )
                distance = scratch.in_cone
            if cells is not None:
                cell_bins(offsets, distance, cells, rounding, scratch.along, bins[side, c])
            if bounds is not None:
                first, last = bins_touched(bounds, distance)
                lag_bins(bounds, distance, first, last, bins[side, c])


@kernel(inline=True)
def _add_counts(r: int, tile: int, distance: Floats, sweep: Sweep) -> None:
    """Add a tile of steps between two rows to the running counts and distances."""
    for side in range(_N_SIDES):
        in_rows = sweep.in_rows[side]
        n_pairs = sweep.n_pairs[r, min(side, sweep.n_sides - 1), tile * TILE :]
        total_distance = sweep.distance[r, min(side, sweep.n_sides - 1), tile * TILE :]
        for j in range(TILE):
            count = in_rows[j]
            n_pairs[j] += count
            total_distance[j] += count * distance[j]


@kernel(inline=True)
def _end_strips(rows: RowSpectra, r: int, tile: int, sweep: Sweep, totals: Floats) -> None:
    """End the strips, in a tile of steps, whose bins differ from `sweep.new_bins`."""
    for side in range(sweep.n_sides):
        for c in range(len(totals)):
            bins, new_bins = sweep.bins[r, side, c, tile * TILE :], sweep.new_bins[side, c]
            for start in range(0, TILE, WORD):
                changes = 0  # A bit for each step.
                for j in range(WORD):
                    k = np.uint64(start + j)
                    changes |= int(bins[k] != new_bins[k]) << j
                while changes:
                    j = start + count_bits(~changes & (changes - 1))  # The lowest bit that is set.
                    changes &= changes - 1
                    _end_strip(rows, r, side, c, tile * TILE + j, sweep, totals)
                    bins[j] = new_bins[j]


@kernel(inline=True)
def _end_strip(
    rows: RowSpectra, r: int, side: int, c: int, step: int, sweep: Sweep, totals: Floats
) -> None:
    """Give the open strip's bin what the running sums have gained since the strip began."""
    before, k = sweep.before[r, side, c, step], sweep.bins[r, side, c, step]
    n_pairs = weights = sweep.n_pairs[r, side, step]
    is_level = sweep.first_rise + r == 0
    # The pairs in no bin may have gone uncounted, but they are in the spectra.
    is_empty = n_pairs == before[COUNT] and k < totals.shape[1] - 1
    if is_empty or (is_level and step == 0) or step >= len(rows.waves):
        return
    squares = _sum_at_step(rows, sweep, r, SQUARES_PRODUCT, side, step)
    if rows.has_weights:
        weights = _sum_at_step(rows, sweep, r, WEIGHTS_PRODUCT, side, step)
    now = n_pairs, sweep.distance[r, side, step], squares, weights

    # Along a parallel or a meridian, the two sides hold the same pairs.
    share = 0.5 if is_level or step == 0 else 1.0
    for which in range(N_SUMS):
        totals[c, k, which] += share * (now[which] - before[which])
        before[which] = now[which]
    totals[c, k, N_STRIPS] += 1


@kernel(inline=True)
def _sum_at_step(
    rows: RowSpectra, sweep: Sweep, r: int, product: int, side: int, step: int
) -> float:
    """One running sum, from its spectrum."""
    even, _ = sum_of_waves(rows.circle, rows.waves, sweep.products[r, product], step)
    if sweep.n_sides == 1:
        return 2 * even
    _, odd = sum_of_waves(rows.circle, rows.waves, sweep.products[r, product + 1], step)
    return even - odd if side == _EAST else even + odd


# --------------------------------------------------------------------------------------------------
# The pairs of samples on a grid in longitude and latitude: sums of squares by FFTs of its rows.
# --------------------------------------------------------------------------------------------------

_MAX_RISES_PER_UNIT = 8
"""Rises that are swept together. Their rows' spectra then stay in the second cache."""

_CELLS_PER_UNIT = 16_000_000
"""A rise takes each cell once. A unit of so many lasts a fraction of a second, for Ctrl-C."""

_RELATIVE_MARGIN = 1e-9
"""The search range widens by this share, which is far above rounding, so as to miss no pair."""


class LonLatPairs(PairSource):
    """The pairs of samples that lie one to a cell on a grid in degrees. `cells` gives each one's.

    What no FFT gives is left to a walk over the samples as scattered points.
    """

    method = "offsets"

    def __init__(self, samples: Samples, resources: Resources, grid: Grid, cells: Ints) -> None:
        super().__init__(samples, resources)
        self._grid = grid
        self._cells = cells
        latitudes = np.radians(grid.origin[1] + grid.cell_size[1] * np.arange(grid.counts[1]))
        n_steps = math.ceil(grid.counts[0] / TILE) * TILE
        longitudes = np.radians(grid.cell_size[0] * np.arange(n_steps))
        half_sines = np.abs(np.sin(longitudes / 2))
        self._graticule = Graticule(
            radius=sphere.EARTH_RADIUS,
            from_axis=sphere.EARTH_RADIUS * np.cos(latitudes),
            height=sphere.EARTH_RADIUS * np.sin(latitudes),
            cosine=np.cos(longitudes),
            sine=np.sin(longitudes),
            shortest=half_sines.reshape(-1, TILE).argmin(axis=1) + np.arange(0, n_steps, TILE),
        )

    @cached_property
    def _scattered(self) -> ScatteredPairs:
        return ScatteredPairs(self.samples, self.resources)

    def sum_pairs(
        self, binning: Binning, *, with_roots: bool = False, weights: Floats | None = None
    ) -> PairSums:
        if with_roots and weights is None:
            return self._scattered.sum_pairs(binning, with_roots=True)
        totals, max_term = self._sum_strips(binning, weights)
        sums = PairSums(
            binning=binning,
            n_pairs=totals[..., COUNT].astype(np.int64),
            distance=totals[..., DISTANCE],
            squares=totals[..., SQUARES],
            roots_or_weights=totals[..., ROOTS],
        )
        fft_weights = np.ones(len(self.samples)) if weights is None else weights
        to_redo = is_lost_in_rounding(sums, totals[..., N_STRIPS], max_term, fft_weights)
        if to_redo.any():
            self._sum_directly(sums, to_redo, weights)
        return sums

    def collect(self, sums: PairSums, wanted: Bools, *, as_codes: bool) -> list[Floats]:
        walked = self._scattered.sum_pairs(sums.binning)
        return self._scattered.collect(walked, wanted, as_codes=as_codes)

    def histograms(self, sums: PairSums, layout: BucketLayout) -> Histograms:
        return self._scattered.histograms(sums, layout)

    def _sum_strips(self, binning: Binning, weights: Floats | None) -> tuple[Floats, float]:
        """The (cone, bin, N_STRIPS + 1) totals, and the bound of `weighted_powers`."""
        longest = sphere.chord(binning.max_distance.max()) * (1 + _RELATIVE_MARGIN)
        search = SearchRange(0.0, float(longest + binning.rounding) ** 2, binning.rounding)
        n_steps = self._steps_in_range(search.max_squared)
        rows, max_term = transform_rows(
            self._grid.shape, self._cells, self.samples.values, weights, int(n_steps.max())
        )
        n_groups = rows.spectra.shape[1]
        size = min(max(_CELLS_PER_UNIT // len(self._grid), 1), _MAX_RISES_PER_UNIT)
        totals = np.zeros((*binning.kernel_shape, N_STRIPS + 1))

        def sum_unit(_: None, first_rise: int) -> Floats:
            rises = range(first_rise, min(first_rise + size, len(n_steps)))
            n_tiles = math.ceil(n_steps[rises].max() / TILE)
            unit_totals = np.zeros_like(totals)
            sweep_rises(
                self._graticule,
                rows,
                search,
                bounds=binning.bounds,
                cones=binning.cones,
                cells=binning.cells,
                sweep=Sweep.new(rises, n_tiles, n_groups, binning),
                scratch=Scratch.new(dimension=2),
                totals=unit_totals,
            )
            return unit_totals

        def add(unit_totals: Floats) -> None:
            totals[:] += unit_totals

        units = range(0, len(n_steps), size)
        here = replace(self.resources, client=None)
        here.run(sum_unit, None, units, add, "Summing pairs", len(units))
        return totals[:, :-1], max_term

    def _steps_in_range(self, max_squared: float) -> Ints:
        """For each rise that can be in a bin, from 0, one more than the longest step that can."""
        from_axis, height = self._graticule.from_axis, self._graticule.height
        half_longitudes = np.radians(self._grid.cell_size[0] * np.arange(self._grid.counts[0])) / 2
        across = 4 * np.sin(half_longitudes) ** 2
        n_steps = []
        for rise in range(len(height)):
            # The squared chord is that along a meridian, plus `across` times the parallels' radii.
            along = (from_axis[rise] - from_axis[0]) ** 2 + (height[rise] - height[0]) ** 2
            least_radii = (from_axis[rise:] * from_axis[: len(height) - rise]).min()
            in_range = np.flatnonzero(along + across * least_radii <= max_squared)
            if not len(in_range):
                break
            n_steps.append(in_range[-1] + 1)
        return np.array(n_steps)

    def _sum_directly(self, sums: PairSums, wanted: Bools, weights: Floats | None) -> None:
        """Overwrite the FFT's sums in the wanted bins, by a walk over only their distances."""
        in_any_cone = wanted.any(axis=0)
        narrowed = replace(
            sums.binning,
            min_distance=np.where(in_any_cone, sums.binning.min_distance, np.inf),
            max_distance=np.where(in_any_cone, sums.binning.max_distance, 0),
        )
        walked = self._scattered.sum_pairs(narrowed, weights=weights)
        sums.squares[wanted] = walked.squares[wanted]
        if weights is not None:
            sums.roots_or_weights[wanted] = walked.roots_or_weights[wanted]
