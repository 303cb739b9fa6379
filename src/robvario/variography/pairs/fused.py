"""Sums over two whole tiles in two or three dimensions, in one loop where lags are wide.

Each pair needs a square root, for the mean distance of its lag. The processor's other units keep
working while it takes that root, so the rest of the sum is nearly free if it is in the same loop.
It serves directions, and lags that are too narrow for a `descent`.
"""

import math
from typing import Any

from robvario.core.arrays import Floats
from robvario.core.compiled import kernel
from robvario.variography.pairs.accumulators import (
    COUNT,
    DISTANCE,
    ROOTS,
    SQUARES,
    Scratch,
    SumAccumulator,
    fill_terms,
    sum_one_lag,
)
from robvario.variography.pairs.geometry import (
    AXIS,
    BANDWIDTH,
    COSINE,
    SINE,
    bin_of,
    mask_cone,
    plane_offsets,
    straight_distances,
)
from robvario.variography.pairs.tiles import TILE, Tiles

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
