"""Sums over two whole tiles in two or three dimensions, in one loop where lags are wide.

Each pair needs a square root, for the mean distance of its lag. The processor's other units work
in the shadow of that root, so the rest of the sum is nearly free if it is in the same loop. That
leaves little for the tiles' moments to save.
"""

import math
from typing import Any

from robvario.arrays import Floats
from robvario.compiled import kernel
from robvario.pairs.geometry import bin_of, measure
from robvario.pairs.sinks import (
    COUNT,
    DISTANCE,
    ROOTS,
    SQUARES,
    Scratch,
    Sums,
    add_between,
    fill_terms,
)
from robvario.pairs.tiles import TILE, Tiles

_MOST_LAGS = 24


@kernel(inline=True)
def _length(x: float, y: float, z: float, solid: bool) -> float:
    """To the last bit as `measure` has it, and so outside any kernel that may reorder."""
    return math.sqrt(x**2 + y**2 + z**2 if solid else x**2 + y**2)


@kernel(reorder=True, inline=True)
def _add_either_side(
    tiles: Tiles, a: int, i: int, b: int, k: int, bound: float, sums: Sums, solid: bool, kind: int
) -> None:
    """To bin k the pairs up to the bound, and to the next bin the others."""
    coords, last = tiles.coords, 2 if solid else 1
    x, y, z, value = coords[a, 0, i], coords[a, 1, i], coords[a, last, i], sums.values[a, i]
    count = 0
    near = far = near_squares = far_squares = near_roots = far_roots = 0.0
    for j in range(TILE):
        h = _length(coords[b, 0, j] - x, coords[b, 1, j] - y, coords[b, last, j] - z, solid)
        inside, d = h <= bound, sums.values[b, j] - value
        root = sums.weights[b, j] if kind == 2 else math.sqrt(abs(d)) if kind == 1 else 0.0
        square = d * d * root if kind == 2 else d * d
        count += inside
        near += h if inside else 0.0
        far += 0.0 if inside else h
        near_squares += square if inside else 0.0
        far_squares += 0.0 if inside else square
        if kind:
            near_roots += root if inside else 0.0
            far_roots += 0.0 if inside else root
    weight, totals = sums.weights[a, i] if kind == 2 else 1.0, sums.totals
    totals[0, k, COUNT] += count
    totals[0, k, DISTANCE] += near
    totals[0, k, SQUARES] += weight * near_squares
    totals[0, k, ROOTS] += weight * near_roots
    totals[0, k + 1, COUNT] += TILE - count
    totals[0, k + 1, DISTANCE] += far
    totals[0, k + 1, SQUARES] += weight * far_squares
    totals[0, k + 1, ROOTS] += weight * far_roots


@kernel(inline=True)
def _ranges(tiles: Tiles, a: int, b: int, slack: float, least: Floats, most: Floats) -> None:
    """Bounds on the distances from each point of tile a to tile b."""
    for i in range(TILE):
        least[i] = most[i] = 0.0
    for k in range(tiles.centre.shape[1]):
        centre, half = tiles.centre[b, k], tiles.half[b, k] + 4 * slack
        for i in range(TILE):
            apart = abs(tiles.coords[a, k, i] - centre)
            least[i] += (apart - half if apart > half else 0.0) ** 2
            most[i] += (apart + half) ** 2
    for i in range(TILE):
        least[i], most[i] = math.sqrt(least[i]), math.sqrt(most[i])


@kernel()
def add_tiles(
    tiles: Tiles, a: int, b: int, bounds: Any, slack: float, sums: Sums, scratch: Scratch
) -> bool:
    """False, with nothing done, if the tiles are too wide for the lags."""
    least, most, beyond = scratch.offsets[0], scratch.offsets[1], len(bounds) - 1
    _ranges(tiles, a, b, slack, least, most)
    shortest, longest = least[0], most[0]
    for i in range(TILE):
        shortest, longest = min(shortest, least[i]), max(longest, most[i])
    lowest, highest = bin_of(bounds, shortest), bin_of(bounds, longest)
    if highest - lowest > _MOST_LAGS:
        return False
    solid, kind = tiles.centre.shape[1] == 3, 2 if len(sums.weights) else int(sums.with_roots)
    for i in range(TILE):
        first = last = lowest
        for k in range(lowest + 1, highest + 1):
            first += least[i] > bounds[k]
            last += most[i] > bounds[k]
        if first == beyond:
            continue
        if last - first < 2:
            _add_either_side(tiles, a, i, b, first, bounds[first + 1], sums, solid, kind)
            continue
        measure(tiles, a, i, b, scratch.distance)
        fill_terms(sums, a, i, b, scratch)
        for k in range(first, min(last + 1, beyond)):
            row = sums.totals[0, k]
            add_between(bounds[k], bounds[k + 1], scratch.distance, scratch, sums.with_roots, row)
    return True
