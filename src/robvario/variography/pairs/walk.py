"""The walk over the pairs of scattered points.

An argument that is None removes its branch before compiling, so a run builds only what it uses.
Numba removes only a plain `if x is not None`, which is why some tests are nested.
"""

import math
from typing import Any, NamedTuple

from robvario._runtime.arrays import Floats
from robvario._runtime.compiled import kernel
from robvario.variography.pairs.accumulators import (
    COUNT,
    DISTANCE,
    ROOTS,
    SQUARES,
    HistogramAccumulator,
    PairAccumulator,
    Scratch,
    SumAccumulator,
    count_each,
    fill_differences,
    fill_terms,
    store_each,
    sum_each,
    sum_one_lag,
)
from robvario.variography.pairs.geometry import (
    AXIS,
    BANDWIDTH,
    COSINE,
    SINE,
    bin_of,
    bins_touched,
    cell_bins,
    chords_to_arcs,
    cone_meets_tile,
    lag_bins,
    mask_cone,
    mask_repeats,
    plane_offsets,
    point_in_range,
    sphere_offsets,
    straight_distances,
    tiles_in_range,
)
from robvario.variography.pairs.tiles import TILE, Tiles

# --------------------------------------------------------------------------------------------------
# Sums over two whole tiles in two or three dimensions, in one loop where lags are wide.
#
# Each pair needs a square root, for the mean distance of its lag. The processor's other units keep
# working while it takes that root, so the rest of the sum is nearly free if it is in the same loop.
# It serves directions, and lags that are too narrow for a `descent`.
# --------------------------------------------------------------------------------------------------

_MAX_LAGS = 24
"""Two tiles whose pairs span more lags are left to the plain walk, which bins them one by one."""

_BOX_MARGIN = 4
_BALL_MARGIN = 16
"""The box and the ball around a tile grow by this many rounding errors, to be sure to hold it."""

# What is summed besides the squares.
_SQUARES_ONLY, _WITH_ROOTS, _WITH_WEIGHTS = range(3)


@kernel()
def sum_tile_pair(
    tiles: Tiles,
    a: int,
    b: int,
    bounds: Any,
    cones: Floats | None,
    rounding: float,
    sums: SumAccumulator,
    scratch: Scratch,
) -> bool:
    """Sum all the pairs between two tiles. False, with nothing done, if they span too many lags."""
    nearest, farthest = scratch.nearest, scratch.farthest
    n_bins = len(bounds) - 1
    _distance_bounds(tiles, a, b, rounding, nearest, farthest)
    shortest, longest = nearest[0], farthest[0]
    for i in range(TILE):
        shortest = min(shortest, nearest[i])
        longest = max(longest, farthest[i])
    lowest_bin, highest_bin = bin_of(bounds, shortest), bin_of(bounds, longest)
    if highest_bin - lowest_bin > _MAX_LAGS:
        return False

    is_3d = tiles.centre.shape[1] == 3
    mode = _WITH_ROOTS if sums.with_roots else _SQUARES_ONLY
    if len(sums.weights):
        mode = _WITH_WEIGHTS
    for c in range(len(sums.totals)):
        totals = sums.totals[c]
        if cones is not None:
            _cone_overlaps(tiles, a, b, cones[c], rounding, scratch)
        for i in range(TILE):
            overlap = 1.0 if cones is None else scratch.overlap[i]
            if overlap < 0 or nearest[i] > bounds[n_bins]:
                continue
            first = last = lowest_bin
            for k in range(lowest_bin + 1, highest_bin + 1):
                first += nearest[i] > bounds[k]
                last += farthest[i] > bounds[k]
            if overlap > 0 and last - first < 2:
                _sum_two_lags(tiles, a, i, b, first, bounds[first + 1], sums, totals, is_3d, mode)
                continue

            # The pairs span more than two lags, or the edge of the cone cuts through tile b.
            distance = scratch.distance
            straight_distances(tiles, a, i, b, distance)
            if cones is not None:  # noqa: SIM102 (Numba prunes only plain tests)
                if overlap == 0:
                    offsets = scratch.offsets
                    plane_offsets(tiles, a, i, b, offsets)
                    mask_cone(offsets, distance, cones[c], rounding, scratch.along, scratch.in_cone)
                    distance = scratch.in_cone
            fill_terms(sums, a, i, b, scratch)
            for k in range(first, min(last + 1, n_bins)):
                sum_one_lag(bounds[k], bounds[k + 1], distance, scratch, sums.with_roots, totals[k])
    return True


@kernel(reorder=True, inline=True)
def _sum_two_lags(
    tiles: Tiles,
    a: int,
    i: int,
    b: int,
    k: int,
    bound: float,
    sums: SumAccumulator,
    totals: Floats,
    is_3d: bool,
    mode: int,
) -> None:
    """Add to bin k the pairs of point i up to the bound, and the others to bin k + 1."""
    coords = tiles.coords
    last = 2 if is_3d else 1
    x, y, z = coords[a, 0, i], coords[a, 1, i], coords[a, last, i]
    value = sums.values[a, i]
    n_near = 0
    near_distance = far_distance = near_squares = far_squares = near_roots = far_roots = 0.0
    for j in range(TILE):
        h = _length(coords[b, 0, j] - x, coords[b, 1, j] - y, coords[b, last, j] - z, is_3d)
        is_near = h <= bound
        d = sums.values[b, j] - value
        if mode == _WITH_WEIGHTS:
            root_or_weight = sums.weights[b, j]
        elif mode == _WITH_ROOTS:
            root_or_weight = math.sqrt(abs(d))
        else:
            root_or_weight = 0.0
        square = d * d * root_or_weight if mode == _WITH_WEIGHTS else d * d
        n_near += is_near
        near_distance += h if is_near else 0.0
        far_distance += 0.0 if is_near else h
        near_squares += square if is_near else 0.0
        far_squares += 0.0 if is_near else square
        if mode != _SQUARES_ONLY:
            near_roots += root_or_weight if is_near else 0.0
            far_roots += 0.0 if is_near else root_or_weight
    # The weight of point i is a factor of every term, so it is applied once.
    weight = sums.weights[a, i] if mode == _WITH_WEIGHTS else 1.0
    totals[k, COUNT] += n_near
    totals[k, DISTANCE] += near_distance
    totals[k, SQUARES] += weight * near_squares
    totals[k, ROOTS] += weight * near_roots
    totals[k + 1, COUNT] += TILE - n_near
    totals[k + 1, DISTANCE] += far_distance
    totals[k + 1, SQUARES] += weight * far_squares
    totals[k + 1, ROOTS] += weight * far_roots


@kernel(inline=True)
def _length(x: float, y: float, z: float, is_3d: bool) -> float:
    """Equal to `straight_distances` to the last bit, so it is a kernel that may not reorder."""
    return math.sqrt(x**2 + y**2 + z**2 if is_3d else x**2 + y**2)


@kernel(inline=True)
def _distance_bounds(
    tiles: Tiles, a: int, b: int, rounding: float, nearest: Floats, farthest: Floats
) -> None:
    """Bounds on the distances from each point of tile a to the points of tile b."""
    for i in range(TILE):
        nearest[i] = farthest[i] = 0.0
    for axis in range(tiles.centre.shape[1]):
        centre = tiles.centre[b, axis]
        half_width = tiles.half_width[b, axis] + _BOX_MARGIN * rounding
        for i in range(TILE):
            apart = abs(tiles.coords[a, axis, i] - centre)
            nearest[i] += (apart - half_width if apart > half_width else 0.0) ** 2
            farthest[i] += (apart + half_width) ** 2
    for i in range(TILE):
        nearest[i], farthest[i] = math.sqrt(nearest[i]), math.sqrt(farthest[i])


@kernel()
def _cone_overlaps(
    tiles: Tiles, a: int, b: int, cone: Floats, rounding: float, scratch: Scratch
) -> None:
    """Fill `scratch.overlap`, for the cone from each point of tile a and the ball around tile b.

    It is 1 if the cone holds the whole ball, -1 if it misses it, and 0 otherwise.
    """
    along = scratch.along
    overlap = scratch.overlap  # Until the last loop, the squared offset across the cone's axis.
    radius = 0.0
    for i in range(TILE):
        along[i] = overlap[i] = 0.0
    for axis in range(tiles.centre.shape[1]):
        centre = tiles.centre[b, axis]
        unit = cone[AXIS + axis]
        radius += tiles.half_width[b, axis] ** 2
        for i in range(TILE):
            along[i] += (centre - tiles.coords[a, axis, i]) * unit
    for axis in range(tiles.centre.shape[1]):
        centre = tiles.centre[b, axis]
        unit = cone[AXIS + axis]
        for i in range(TILE):
            overlap[i] += (centre - tiles.coords[a, axis, i] - along[i] * unit) ** 2
    radius = math.sqrt(radius) + _BALL_MARGIN * rounding
    sine, cosine, bandwidth = cone[SINE], cone[COSINE], cone[BANDWIDTH]
    for i in range(TILE):
        across = math.sqrt(overlap[i])
        outside_cone = max(across * cosine - abs(along[i]) * sine, across - bandwidth)
        overlap[i] = (outside_cone < -radius) - (outside_cone > radius)


# --------------------------------------------------------------------------------------------------
# The walk over the pairs of scattered points.
# --------------------------------------------------------------------------------------------------

_MAX_VECTOR_PASSES = 24
"""Past this many lags, one scalar pass over the pairs is faster than a vector pass for each lag."""


class SearchRange(NamedTuple):
    """Squared straight-line distances outside which no pair matters, and the rounding error."""

    min_squared: float
    max_squared: float
    rounding: float


@kernel()
def walk(
    tiles: Tiles,
    start: int,
    stop: int,
    search: SearchRange,
    scratch: Scratch,
    radius: float | None,
    bounds: Floats | None,
    cones: Floats | None,
    cells: tuple[float, int] | None,
    sums: SumAccumulator | None,
    fused_sums: SumAccumulator | None,
    store: PairAccumulator | None,
    histograms: HistogramAccumulator | None,
) -> None:
    """Visit every pair whose first tile is in [start, stop), once in each cone that holds it.

    Pairs are binned by distance between `bounds`, or by offset into `cells`, and go to the one
    of `sums`, `store` and `histograms` that is given. One last bin takes the pairs that belong to
    none. With a `radius`, the points lie on a sphere. `fused_sums` is `sums` again, if whole tiles
    may go to `sum_tile_pair`.
    """
    rounding = search.rounding
    n_cones = 1
    distance = scratch.distance
    if cones is not None:
        n_cones = len(cones)
        distance = scratch.in_cone
    for a in range(start, stop):
        for b in range(a, len(tiles.coords)):
            if not tiles_in_range(tiles, a, b, search.min_squared, search.max_squared):
                continue
            if fused_sums is not None:  # noqa: SIM102
                # Two different tiles, neither of them padded, need no masks.
                if a < b < tiles.n_points // TILE and sum_tile_pair(
                    tiles, a, b, bounds, cones, rounding, fused_sums, scratch
                ):
                    continue
            for i in range(min(TILE, tiles.n_points - a * TILE)):
                if not point_in_range(tiles, a, i, b, search.max_squared):
                    continue
                is_measured = False
                for c in range(n_cones):
                    if cones is not None:  # noqa: SIM102
                        if radius is None and not cone_meets_tile(
                            tiles, a, i, b, cones[c], rounding
                        ):
                            continue

                    # Measure the pairs once, for the first cone that needs them.
                    if not is_measured:
                        _measure(tiles, a, i, b, scratch, radius, cones, cells)
                        if sums is not None:
                            fill_terms(sums, a, i, b, scratch)
                        is_measured = True

                    # Find each pair's bin.
                    if cones is not None:
                        offsets, along = scratch.offsets, scratch.along
                        mask_cone(offsets, scratch.distance, cones[c], rounding, along, distance)
                    if cells is not None:
                        offsets, along = scratch.offsets, scratch.along
                        cell_bins(offsets, distance, cells, rounding, along, scratch.bins)
                    if bounds is not None:
                        first, last = bins_touched(bounds, distance)
                        if first > last:
                            continue
                        if sums is not None:  # noqa: SIM102
                            # A few lags are summed one by one, with no need for each pair's bin.
                            if last - first < _MAX_VECTOR_PASSES:
                                for k in range(first, min(last + 1, len(bounds) - 1)):
                                    low, high = bounds[k], bounds[k + 1]
                                    row = sums.totals[c, k]
                                    sum_one_lag(low, high, distance, scratch, sums.with_roots, row)
                                continue
                        lag_bins(bounds, distance, first, last, scratch.bins)

                    # Accumulate the pairs.
                    if sums is not None:
                        sum_each(distance, scratch, sums.totals[c])
                    if store is not None:
                        as_head, as_tail = store.as_head, store.as_tail
                        fill_differences(as_head, as_tail, tiles, a, i, b, rounding, scratch)
                        store_each(store, c, scratch)
                    if histograms is not None:
                        values = histograms.values
                        fill_differences(values, values, tiles, a, i, b, rounding, scratch)
                        count_each(histograms, c, scratch)


@kernel(inline=True)
def _measure(
    tiles: Tiles,
    a: int,
    i: int,
    b: int,
    scratch: Scratch,
    radius: float | None,
    cones: Floats | None,
    cells: tuple[float, int] | None,
) -> None:
    """Fill `scratch.distance`, and `scratch.offsets` too if directions matter."""
    straight_distances(tiles, a, i, b, scratch.distance)
    if radius is not None:
        chords_to_arcs(scratch.distance, radius)
    if cones is not None or cells is not None:
        if radius is not None:
            sphere_offsets(tiles, a, i, b, scratch.distance, scratch.offsets)
        else:
            plane_offsets(tiles, a, i, b, scratch.offsets)
    mask_repeats(tiles, a, i, b, scratch.distance)
