"""The walk over pairs, and the kernels that sum or store what it meets.

An argument that is None removes its branch before compiling, so a run builds only what it uses.
"""

import math
from typing import NamedTuple

import numpy as np

from robvario.arrays import Floats, Ints
from robvario.compiled import kernel
from robvario.pairs.geometry import (
    bend,
    bin_of,
    cell_bins,
    cone_meets_tile,
    lag_bins,
    mask_cone,
    mask_repeats,
    measure,
    plane_offsets,
    point_in_reach,
    sphere_offsets,
    tiles_in_reach,
)
from robvario.pairs.tiles import TILE, Tiles

COUNT, DISTANCE, SQUARES, ROOTS = range(4)

# Past this many bins, one scalar pass is faster than a vector pass for each bin.
_MOST_PASSES = 24


class Scratch(NamedTuple):
    offsets: Floats
    distance: Floats
    kept: Floats
    along: Floats
    terms: Floats
    roots: Floats
    bins: Ints

    @classmethod
    def new(cls, dimension: int) -> "Scratch":
        # Aligned to a cache line, which a vector load would otherwise straddle.
        raw = np.zeros((dimension + 6) * TILE + 8)
        start = -raw.ctypes.data % 64 // 8
        rows = raw[start : start - 8].reshape(-1, TILE)
        return cls(rows[6:], rows[0], rows[1], rows[2], rows[3], rows[4], rows[5].view(np.int64))


class Reach(NamedTuple):
    """Squared straight-line distances outside which no pair matters, and the rounding error."""

    near: float
    far: float
    slack: float


class Sums(NamedTuple):
    values: Floats  # (tile, point)
    totals: Floats  # (cone, bin, statistic)
    with_roots: bool
    weights: Floats  # Like the values, or empty. With them, the sums are of w w d^2 and of w w.


class Store(NamedTuple):
    """Each pair is written as as_head[head] - as_tail[tail], at its bin's cursor.

    A bin that is not wanted has step 0, and so keeps overwriting one spare slot.
    """

    as_head: Floats  # (tile, point)
    as_tail: Floats
    cursor: Ints  # (cone, bin)
    step: Ints
    out: Floats


@kernel(inline=True)
def _span(bounds: Floats, distance: Floats) -> tuple[int, int]:
    """The first and last bin that these distances touch; first > last if all are masked."""
    # Doubles order as their bits do, and integer minima vectorise. The masked value is negative,
    # so it is the largest when unsigned and the least when signed.
    signed, unsigned = distance.view(np.int64), distance.view(np.uint64)
    most, least = signed[0], unsigned[0]
    for j in range(TILE):
        most = max(most, signed[j])
        least = min(least, unsigned[j])
    if most < 0:
        return 1, 0
    shortest, longest = np.uint64(least).view(np.float64), np.int64(most).view(np.float64)
    return bin_of(bounds, shortest), bin_of(bounds, longest)


@kernel(inline=True)
def _fill_terms(sums: Sums, a: int, i: int, b: int, scratch: Scratch) -> None:
    value = sums.values[a, i]
    for j in range(TILE):
        scratch.terms[j] = (sums.values[b, j] - value) ** 2
    if len(sums.weights):
        weight = sums.weights[a, i]
        for j in range(TILE):
            scratch.roots[j] = weight * sums.weights[b, j]
            scratch.terms[j] *= scratch.roots[j]
    elif sums.with_roots:
        for j in range(TILE):
            scratch.roots[j] = math.sqrt(abs(sums.values[b, j] - value))


@kernel(reorder=True, inline=True)
def _add_between(
    low: float, high: float, distance: Floats, scratch: Scratch, with_roots: bool, totals: Floats
) -> None:
    count = 0
    length = squares = roots = 0.0
    for j in range(TILE):
        h, square = distance[j], scratch.terms[j]
        inside = (h > low) & (h <= high)
        count += inside
        length += h if inside else 0.0
        squares += square if inside else 0.0
    totals[COUNT] += count
    totals[DISTANCE] += length
    totals[SQUARES] += squares
    if with_roots:
        for j in range(TILE):
            h, root = distance[j], scratch.roots[j]
            roots += root if (h > low) & (h <= high) else 0.0
        totals[ROOTS] += roots


@kernel()
def _add_each(distance: Floats, scratch: Scratch, totals: Floats) -> None:
    for j in range(TILE):
        k = np.uint64(scratch.bins[j])
        totals[k, COUNT] += 1
        totals[k, DISTANCE] += distance[j]
        totals[k, SQUARES] += scratch.terms[j]
        totals[k, ROOTS] += scratch.roots[j]


@kernel(inline=True)
def _store_each(
    store: Store, c: int, tiles: Tiles, a: int, i: int, b: int, slack: float, scratch: Scratch
) -> None:
    rank, as_head, as_tail = tiles.rank[a, i], store.as_head[a, i], store.as_tail[a, i]
    for j in range(TILE):
        along = scratch.along[j]
        ahead = (along > slack) | ((along >= -slack) & (tiles.rank[b, j] > rank))
        forward, backward = store.as_head[b, j] - as_tail, as_head - store.as_tail[b, j]
        scratch.terms[j] = forward if ahead else backward
    cursor, step = store.cursor[c], store.step[c]
    for j in range(TILE):
        k = np.uint64(scratch.bins[j])
        at = cursor[k]
        cursor[k] = at + step[k]
        store.out[np.uint64(at)] = scratch.terms[j]


@kernel()
def walk(
    tiles: Tiles,
    start: int,
    stop: int,
    reach: Reach,
    scratch: Scratch,
    radius: float | None,
    bounds: Floats | None,
    cones: Floats | None,
    cells: tuple[float, int] | None,
    sums: Sums | None,
    store: Store | None,
) -> None:
    """Meet every pair whose first tile is in [start, stop), once in each cone that holds it.

    Pairs are binned by distance between `bounds`, or by offset into `cells`. One last bin takes
    the pairs that belong to none. With a `radius`, the points lie on a sphere.
    """
    n_cones, distance = 1, scratch.distance
    if cones is not None:
        n_cones, distance = len(cones), scratch.kept
    for a in range(start, stop):
        for b in range(a, len(tiles.coords)):
            if not tiles_in_reach(tiles, a, b, reach.near, reach.far):
                continue
            for i in range(min(TILE, tiles.n_points - a * TILE)):
                if not point_in_reach(tiles, a, i, b, reach.far):
                    continue
                measured = False
                for c in range(n_cones):
                    if cones is not None:  # noqa: SIM102 (Numba prunes only plain tests)
                        if radius is None and not cone_meets_tile(
                            tiles, a, i, b, cones[c], reach.slack
                        ):
                            continue
                    if not measured:
                        _measure_all(tiles, a, i, b, scratch, radius, cones, cells)
                        if sums is not None:
                            _fill_terms(sums, a, i, b, scratch)
                        measured = True
                    if cones is not None:
                        offsets, along = scratch.offsets, scratch.along
                        mask_cone(offsets, scratch.distance, cones[c], reach.slack, along, distance)
                    if cells is not None:
                        offsets, along = scratch.offsets, scratch.along
                        cell_bins(offsets, distance, cells, reach.slack, along, scratch.bins)
                    if bounds is not None:
                        first, last = _span(bounds, distance)
                        if first > last:
                            continue
                        if sums is not None:  # noqa: SIM102
                            if last - first < _MOST_PASSES:
                                for k in range(first, min(last + 1, len(bounds) - 1)):
                                    low, high, row = bounds[k], bounds[k + 1], sums.totals[c, k]
                                    _add_between(low, high, distance, scratch, sums.with_roots, row)
                                continue
                        lag_bins(bounds, distance, first, last, scratch.bins)
                    if sums is not None:
                        _add_each(distance, scratch, sums.totals[c])
                    if store is not None:
                        _store_each(store, c, tiles, a, i, b, reach.slack, scratch)


@kernel(inline=True)
def _measure_all(
    tiles: Tiles,
    a: int,
    i: int,
    b: int,
    scratch: Scratch,
    radius: float | None,
    cones: Floats | None,
    cells: tuple[float, int] | None,
) -> None:
    """Distances, and the offsets too if directions matter."""
    measure(tiles, a, i, b, scratch.distance)
    if radius is not None:
        bend(scratch.distance, radius)
    if cones is not None or cells is not None:
        if radius is not None:
            sphere_offsets(tiles, a, i, b, scratch.distance, scratch.offsets)
        else:
            plane_offsets(tiles, a, i, b, scratch.offsets)
    mask_repeats(tiles, a, i, b, scratch.distance)
