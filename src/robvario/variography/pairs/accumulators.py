"""What a walk does with its pairs: it sums them, stores them or counts them in histograms.

Each kernel handles the pairs of point i of tile a with the points of tile b. Indices are cast to
unsigned integers so that Numba does not test them for being negative.
"""

import math
from typing import NamedTuple

import numpy as np

from robvario._runtime.arrays import Floats, Ints
from robvario._runtime.compiled import kernel
from robvario.variography.pairs.histogram import BucketLayout, add_to_histogram
from robvario.variography.pairs.tiles import TILE, Tiles

N_SUMS = 4
COUNT, DISTANCE, SQUARES, ROOTS = range(N_SUMS)
"""The sums of a bin. With weights, SQUARES is the sum of w_i w_j d^2 and ROOTS that of w_i w_j."""

DOUBLES_PER_CACHE_LINE = 8


class Scratch(NamedTuple):
    """One thread's work arrays, each with an entry for every point of a tile."""

    offsets: Floats  # (axis, point)
    distance: Floats
    in_cone: Floats  # The distance, masked outside the present cone.
    along: Floats  # The part of the offset along the cone's axis.
    terms: Floats  # The terms of SQUARES, or the signed differences.
    roots: Floats  # The terms of ROOTS.
    nearest: Floats  # For `fused`: bounds on the distance from each point to the other tile,
    farthest: Floats
    overlap: Floats  # and how its cone overlaps that tile.
    bins: Ints

    @classmethod
    def new(cls, dimension: int) -> "Scratch":
        """Arrays of zeros, aligned to a cache line, which a vector load would else straddle."""
        n_flat = len(cls._fields) - 1
        size = (n_flat + dimension) * TILE
        memory = np.zeros(size + DOUBLES_PER_CACHE_LINE)
        start = -(memory.ctypes.data // memory.itemsize) % DOUBLES_PER_CACHE_LINE
        rows = memory[start : start + size].reshape(-1, TILE)
        *floats, bins = rows[:n_flat]
        return cls._make([rows[n_flat:], *floats, bins.view(np.int64)])


class SumAccumulator(NamedTuple):
    """Adds each pair to the totals of its bin."""

    values: Floats  # (tile, point)
    totals: Floats  # (cone, bin, N_SUMS)
    with_roots: bool  # Whether ROOTS is summed.
    weights: Floats  # (tile, point), or empty for no weights.


class PairAccumulator(NamedTuple):
    """Writes as_head[head] - as_tail[tail] for each pair to `out`, at its bin's cursor.

    A bin that is not wanted has step 0, and so keeps overwriting one spare slot.
    """

    as_head: Floats  # (tile, point)
    as_tail: Floats  # (tile, point)
    cursor: Ints  # (cone, bin)
    step: Ints  # (cone, bin)
    out: Floats


class HistogramAccumulator(NamedTuple):
    """Counts the difference of each pair in the histogram of its bin."""

    values: Floats  # (tile, point)
    layout: BucketLayout
    buckets: Floats


@kernel(inline=True)
def fill_terms(sums: SumAccumulator, a: int, i: int, b: int, scratch: Scratch) -> None:
    """Put each pair's terms of SQUARES and ROOTS in `scratch.terms` and `scratch.roots`."""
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
def sum_one_lag(
    low: float, high: float, distance: Floats, scratch: Scratch, with_roots: bool, totals: Floats
) -> None:
    """Add the pairs with distances in (low, high] to one lag's totals, in a vector loop."""
    count = 0
    distances = squares = roots = 0.0
    for j in range(TILE):
        h = distance[j]
        square = scratch.terms[j]
        inside = (h > low) & (h <= high)
        count += inside
        distances += h if inside else 0.0
        squares += square if inside else 0.0
    totals[COUNT] += count
    totals[DISTANCE] += distances
    totals[SQUARES] += squares
    if with_roots:
        for j in range(TILE):
            h = distance[j]
            root = scratch.roots[j]
            roots += root if (h > low) & (h <= high) else 0.0
        totals[ROOTS] += roots


@kernel()
def sum_each(distance: Floats, scratch: Scratch, totals: Floats) -> None:
    """Add the pairs one by one to the (bin, N_SUMS) totals of their `scratch.bins`."""
    for j in range(TILE):
        k = np.uint64(scratch.bins[j])
        totals[k, COUNT] += 1
        totals[k, DISTANCE] += distance[j]
        totals[k, SQUARES] += scratch.terms[j]
        totals[k, ROOTS] += scratch.roots[j]


@kernel(inline=True)
def fill_differences(
    as_head: Floats,
    as_tail: Floats,
    tiles: Tiles,
    a: int,
    i: int,
    b: int,
    rounding: float,
    scratch: Scratch,
) -> None:
    """Put head minus tail in `scratch.terms`.

    The head is the point further along the direction. Coordinate order breaks a tie, and so
    decides every pair if there is no direction, since `scratch.along` then stays 0.
    """
    rank = tiles.rank[a, i]
    i_as_head, i_as_tail = as_head[a, i], as_tail[a, i]
    for j in range(TILE):
        along = scratch.along[j]
        j_is_head = (along > rounding) | ((along >= -rounding) & (tiles.rank[b, j] > rank))
        forward = as_head[b, j] - i_as_tail
        backward = i_as_head - as_tail[b, j]
        scratch.terms[j] = forward if j_is_head else backward


@kernel(inline=True)
def store_each(store: PairAccumulator, cone: int, scratch: Scratch) -> None:
    """Append each difference to its bin's stretch of the output."""
    cursor, step = store.cursor[cone], store.step[cone]
    for j in range(TILE):
        k = np.uint64(scratch.bins[j])
        position = cursor[k]
        cursor[k] = position + step[k]
        store.out[np.uint64(position)] = scratch.terms[j]


@kernel(inline=True)
def count_each(histograms: HistogramAccumulator, cone: int, scratch: Scratch) -> None:
    """Count each difference in its bin's histogram."""
    row_of_bin = histograms.layout.row[cone]
    for j in range(TILE):
        row = row_of_bin[np.uint64(scratch.bins[j])]
        add_to_histogram(histograms.layout, histograms.buckets, row, scratch.terms[j])
