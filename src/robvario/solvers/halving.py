"""An order of many points in which runs of a few lie close together, as do runs of those runs."""

import math

import numpy as np

from robvario.core.arrays import Floats, Ints
from robvario.core.compiled import kernel

_POINTS_FOR_WIDTH = 32
"""So many points of a block, evenly spaced in it, are enough to show its widest axis."""

_GOLDEN_SHARE = (math.sqrt(5) - 1) / 2
"""Pivots are taken at multiples of this share of a range, which no order of a survey follows."""


def halving_order(points: Floats, run: int) -> Ints:
    """For points of shape (n, d). Each aligned block of `run` times a power of 2 is compact.

    The points are split across their widest axis again and again, as in a k-d tree.
    """
    points = np.ascontiguousarray(points).view()
    points.flags.writeable = False  # So that one compiled kernel serves every array.
    order = np.arange(len(points))
    keys = np.empty(len(points))
    half = run
    while 2 * half < len(points):
        half *= 2
    while half >= run:
        _halve_blocks(points, half, order, keys)
        half //= 2
    return order


@kernel()
def _halve_blocks(points: Floats, half: int, order: Ints, keys: Floats) -> None:
    """In each block of twice `half`, bring first the `half` points lowest on its widest axis."""
    for start in range(0, len(order) - half, 2 * half):
        stop = min(start + 2 * half, len(order))
        widest = 0
        greatest_width = 0.0
        for axis in range(points.shape[1]):
            low = high = points[order[start], axis]
            for i in range(start, stop, (stop - start - 1) // _POINTS_FOR_WIDTH + 1):
                # Unsigned indices spare Numba's check for negative ones.
                coordinate = points[np.uint64(order[np.uint64(i)]), axis]
                low = coordinate if coordinate < low else low
                high = coordinate if coordinate > high else high
            if high - low > greatest_width:
                widest, greatest_width = axis, high - low
        for i in range(start, stop):
            keys[np.uint64(i)] = points[np.uint64(order[np.uint64(i)]), widest]

        # Hoare's selection: narrow the range that holds the split.
        split = start + half
        share = 0.0
        while start < split < stop:
            share += _GOLDEN_SHARE if share + _GOLDEN_SHARE < 1 else _GOLDEN_SHARE - 1
            pivot = keys[start + int(share * (stop - start))]
            end_of_lower = _partition(keys, order, start, stop, pivot)
            if end_of_lower >= split:
                stop = end_of_lower
            elif end_of_lower > start:
                start = end_of_lower
            else:  # The pivot is the least key, and may be repeated many times.
                start = max(
                    _partition(keys, order, start, stop, np.nextafter(pivot, math.inf)), start + 1
                )


@kernel()
def _partition(keys: Floats, order: Ints, start: int, stop: int, limit: float) -> int:
    """Bring first the entries of a range whose keys are under `limit`. Returns where they end."""
    end = start
    for i in range(start, stop):  # Each is swapped, so that no branch depends on its key.
        here, there = np.uint64(i), np.uint64(end)
        key = keys[here]
        keys[here], keys[there] = keys[there], key
        order[here], order[there] = order[there], order[here]
        end += key < limit
    return end
