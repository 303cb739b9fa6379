"""Kernels that sum the pairs of a raster in longitude and latitude, strip by strip.

A pair is some rows apart, which is its rise, and some columns, which is its step. Its northern cell
is on one side of the other: east or west. For one rise, step and side, the pairs of a row all have
the same distance and bearing, and these change slowly from row to row. A strip is a run of rows in
which they stay in one bin.

So a sweep goes north through the rows, and keeps running sums. Where a strip ends, its bin gets
what those sums have gained since it began. For the squares the running sum is a spectrum.
"""

import math
from typing import NamedTuple

import numpy as np

from robvario.core.arrays import Floats, Ints
from robvario.core.compiled import kernel
from robvario.core.numba_internals import LANES, new_lanes
from robvario.variography.pairs.accumulators import COUNT, N_SUMS, Scratch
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
    RowSpectra,
    add_product,
    count_pairs,
    sums_at_step,
)
from robvario.variography.pairs.tiles import TILE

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


class Sweep(NamedTuple):
    """The running sums of some rises. Without directions the two sides count as one, the first."""

    products: Floats  # (rise, group, N_PRODUCTS, lane)
    n_pairs: Floats  # (rise, side, step)
    distance: Floats  # (rise, side, step)
    bins: Ints  # (rise, side, cone, step): of the strip that is open,
    before: Floats  # (rise, side, cone, step, N_SUMS): and the running sums when it began.
    # Work arrays, for one pair of rows.
    in_rows: Ints  # (side, step): the counts of pairs
    new_bins: Ints  # (side, cone, TILE)
    lanes: Floats
    at_step: Floats  # (side, 2), from `sums_at_step`

    @classmethod
    def new(cls, n_rises: int, n_cones: int, n_steps: int, n_groups: int) -> "Sweep":
        products = new_lanes(n_rises * n_groups * N_PRODUCTS)
        return cls(
            products=products.reshape(n_rises, n_groups, N_PRODUCTS, LANES),
            n_pairs=np.zeros((n_rises, _N_SIDES, n_steps)),
            distance=np.zeros((n_rises, _N_SIDES, n_steps)),
            bins=np.zeros((n_rises, _N_SIDES, n_cones, n_steps), dtype=np.int64),
            before=np.zeros((n_rises, _N_SIDES, n_cones, n_steps, N_SUMS)),
            in_rows=np.zeros((_N_SIDES, n_steps), dtype=np.int64),
            new_bins=np.zeros((_N_SIDES, n_cones, TILE), dtype=np.int64),
            lanes=np.zeros((2 * N_PRODUCTS, LANES)),
            at_step=np.zeros((_N_SIDES, 2)),
        )


@kernel()
def sweep_rises(
    graticule: Graticule,
    rows: RowSpectra,
    first_rise: int,
    n_steps: Ints,
    rounding: float,
    bounds: Floats | None,
    cones: Floats | None,
    cells: tuple[float, int] | None,
    sweep: Sweep,
    scratch: Scratch,
    totals: Floats,
) -> None:
    """Add to the (cone, bin, N_SUMS + 1) totals the pairs of some successive rises.

    `n_steps` gives, for each of them, how many steps can be in range. They are swept together, so
    that a row's spectrum is fetched once for all. The bins are as in `walk`.
    """
    n_rows = len(graticule.height)
    n_sides = 1 if cones is None and cells is None else _N_SIDES
    for row in range(n_rows - first_rise + 1):
        for r in range(len(n_steps)):
            other = row + first_rise + r
            n_tiles = (n_steps[r] + TILE - 1) // TILE
            if other == n_rows:
                sweep.new_bins[:] = totals.shape[1] - 1  # Every strip ends at the last row.
                for tile in range(n_tiles):
                    _end_strips(rows, r, tile, n_sides, other == row, sweep, totals)
            if other >= n_rows or rows.n_filled[row] == 0 or rows.n_filled[other] == 0:
                continue
            count_pairs(rows, row, other, sweep.in_rows[_EAST, : n_steps[r]])
            count_pairs(rows, other, row, sweep.in_rows[_WEST, : n_steps[r]])
            for tile in range(n_tiles):
                _place_steps(
                    graticule, row, other, tile, rounding, bounds, cones, cells, sweep, scratch
                )
                _end_strips(rows, r, tile, n_sides, other == row, sweep, totals)
                _add_counts(r, tile, n_steps[r], n_sides, scratch.distance, sweep)
            add_product(rows, row, other, sweep.products[r])


@kernel(inline=True)
def _place_steps(
    graticule: Graticule,
    row: int,
    other: int,
    tile: int,
    rounding: float,
    bounds: Floats | None,
    cones: Floats | None,
    cells: tuple[float, int] | None,
    sweep: Sweep,
    scratch: Scratch,
) -> None:
    """Fill `scratch.distance` and `sweep.new_bins`, for one tile of steps between two rows."""
    distance, offsets = scratch.distance, scratch.offsets
    cosine, sine = graticule.cosine[tile * TILE :], graticule.sine[tile * TILE :]
    x, z = graticule.from_axis[row], graticule.height[row]
    from_axis, w = graticule.from_axis[other], graticule.height[other]
    for j in range(TILE):
        u, v = from_axis * cosine[j], from_axis * sine[j]
        distance[j] = math.sqrt((u - x) ** 2 + v**2 + (w - z) ** 2)
    chords_to_arcs(distance, graticule.radius)

    if cones is None and cells is None:
        if bounds is not None:
            first, last = bins_touched(bounds, distance)
            lag_bins(bounds, distance, first, last, sweep.new_bins[0, 0])
        return
    for j in range(TILE):
        u, v = from_axis * cosine[j], from_axis * sine[j]
        offsets[0, j], offsets[1, j] = arc_offset(x, 0.0, z, u, v, w, distance[j])
    for side in range(_N_SIDES):
        if cells is not None:
            cell_bins(offsets, distance, cells, rounding, scratch.along, sweep.new_bins[side, 0])
        if cones is not None:
            for c in range(len(cones)):
                mask_cone(offsets, distance, cones[c], rounding, scratch.along, scratch.in_cone)
                first, last = bins_touched(bounds, scratch.in_cone)
                lag_bins(bounds, scratch.in_cone, first, last, sweep.new_bins[side, c])
        for j in range(TILE):
            offsets[0, j] = -offsets[0, j]


@kernel(inline=True)
def _add_counts(
    r: int, tile: int, n_steps: int, n_sides: int, distance: Floats, sweep: Sweep
) -> None:
    """Add one tile of steps between two rows to the running counts and distances."""
    start = tile * TILE
    for side in range(_N_SIDES):
        in_rows = sweep.in_rows[side, start:n_steps]
        n_pairs = sweep.n_pairs[r, side % n_sides, start:]
        total_distance = sweep.distance[r, side % n_sides, start:]
        for j in range(min(TILE, len(in_rows))):
            n_pairs[j] += in_rows[j]
            total_distance[j] += in_rows[j] * distance[j]


@kernel()
def _end_strips(
    rows: RowSpectra, r: int, tile: int, n_sides: int, is_level: bool, sweep: Sweep, totals: Floats
) -> None:
    """End the strips, in one tile of steps, whose bins differ from `sweep.new_bins`.

    `is_level` says that the rise is 0.
    """
    for side in range(n_sides):
        for c in range(len(totals)):
            bins, new_bins = sweep.bins[r, side, c, tile * TILE :], sweep.new_bins[side, c]
            n_changes = 0
            for j in range(TILE):
                n_changes += bins[j] != new_bins[j]
            j = 0
            while n_changes:
                if bins[j] != new_bins[j]:
                    _end_strip(rows, r, side, c, tile * TILE + j, n_sides, is_level, sweep, totals)
                    bins[j] = new_bins[j]
                    n_changes -= 1
                j += 1


@kernel(inline=True)
def _end_strip(
    rows: RowSpectra,
    r: int,
    side: int,
    c: int,
    step: int,
    n_sides: int,
    is_level: bool,
    sweep: Sweep,
    totals: Floats,
) -> None:
    """Give the open strip's bin what the running sums have gained since the strip began."""
    before = sweep.before[r, side, c, step]
    if sweep.n_pairs[r, side, step] == before[COUNT] or (is_level and step == 0):
        return
    at_step = sweep.at_step
    sums_at_step(rows, sweep.products[r], step, sweep.lanes, at_step)
    squares, weights = at_step[side, 0], at_step[side, 1]
    if n_sides == 1:
        squares += at_step[_WEST, 0]
        weights += at_step[_WEST, 1]
    now = sweep.n_pairs[r, side, step], sweep.distance[r, side, step], squares, weights

    # Along a parallel or a meridian, the two sides hold the same pairs.
    share = 0.5 if is_level or step == 0 else 1.0
    total = totals[c, sweep.bins[r, side, c, step]]
    for which in range(N_SUMS):
        total[which] += share * (now[which] - before[which])
        before[which] = now[which]
    total[N_STRIPS] += 1
