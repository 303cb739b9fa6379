"""Kernels that sum the pairs of a raster in longitude and latitude, strip by strip.

A pair is some rows apart, which is its rise, and some columns, which is its step. Its northern cell
is on one side of the other: east or west. For one rise, step and side, the pairs of a row all have
the same distance and bearing, and these change slowly from row to row. A strip is a run of rows in
which they stay in one bin.

So a sweep goes north through the rows, and keeps running sums. Where a strip ends, its bin gets
what those sums have gained since it began. For the squares the running sum is a spectrum.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from robvario.core.arrays import Bools, Floats, Ints
from robvario.core.compiled import kernel
from robvario.core.numba_internals import LANES, count_bits, new_lanes
from robvario.variography.pairs.accumulators import COUNT, N_SUMS, Scratch
from robvario.variography.pairs.binning import Binning
from robvario.variography.pairs.geometry import (
    arc_offset,
    bins_touched,
    cell_bins,
    chords_to_arcs,
    lag_bins,
    mask_cone,
)
from robvario.variography.pairs.row_spectra import (
    N_PRODUCTS,
    SQUARES_PRODUCT,
    WEIGHTS_PRODUCT,
    WORD,
    RowSpectra,
    add_products,
    count_pairs,
    sum_of_waves,
)
from robvario.variography.pairs.tiles import TILE
from robvario.variography.pairs.walk import SearchRange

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
