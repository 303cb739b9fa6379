"""A compiled search for the nearest of many points, which is several times quicker than SciPy's.

Runs of near points are put in boxes, and those eight at a time in larger boxes, so that one vector
instruction measures eight boxes or eight points. A search collects all the points within a bound,
and then ranks them by counting. Unlike a heap, neither step branches on each distance.

It does not choose between equally distant points. It names such targets, and leaves them to SciPy.
"""

import math
from typing import NamedTuple

import numpy as np

from robvario._runtime.arrays import Bools, Floats, Ints
from robvario._runtime.compiled import kernel
from robvario._runtime.numba_internals import LANES, if_above, load, new_lanes, splat, store

# --------------------------------------------------------------------------------------------------
# An order of many points in which runs of a few lie close together, as do runs of those runs.
# --------------------------------------------------------------------------------------------------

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


# --------------------------------------------------------------------------------------------------
# A compiled search for the nearest of many points, which is several times quicker than SciPy's.
# --------------------------------------------------------------------------------------------------

N_AXES = 3
"""Points with fewer coordinates get zeros for the rest."""

_RUN = 2 * LANES
"""The points in one of the smallest boxes."""

_GUESS_MARGIN = 1.6
"""The first bound is this many times the last target's, in squared distance. It seldom fails."""

_SURPLUS = 4
"""The bound is tightened until at most so many points too many are left to be ranked."""

_MOST_TIGHTENINGS = 40
"""A few are enough, unless many points are equally distant."""

_LEAST_CUT = 0.2
"""Each tightening cuts at least this share off the interval that holds the bound."""

_TIE = 1e-13
"""Squared distances that differ by less than this share could be ordered either way by rounding."""

_FEWEST_TO_GIVE_UP = 64
"""Once so many targets have ties, and they are most of those so far, the rest are not tried."""

_STACK_SIZE = 16 * LANES
"""Enough for 16 levels of boxes, which hold more points than any memory does."""


class Boxes(NamedTuple):
    """Nested boxes about some points. The children of box b are numbered from `LANES` b + 1."""

    corners: Floats  # (box with children, low or high, axis, child), in lanes
    points: Floats  # (group of `LANES` points, axis, point), in lanes
    order: Ints  # The index of each of those points, among the given ones.
    first_run: int  # The number of the first box that has points for children.

    @classmethod
    def about(cls, points: Floats) -> "Boxes":
        """For points of shape (n, d)."""
        n, dimension = points.shape
        order = halving_order(points, _RUN)
        ordered = np.zeros((_rounded_up(n, _RUN), N_AXES))
        ordered[:n, :dimension] = points[order]
        ordered[n:] = math.inf
        run_starts = np.arange(0, n, _RUN)
        low = np.minimum.reduceat(ordered[:n], run_starts)
        high = np.maximum.reduceat(ordered[:n], run_starts)

        n_levels = 1
        while LANES**n_levels < len(run_starts):
            n_levels += 1
        first_run = _first_box(n_levels)
        # A missing child is inside out, and so infinitely far from every target.
        corners = np.empty((first_run - 1 + _rounded_up(len(low), LANES), 2, N_AXES))
        corners[:, 0] = math.inf
        corners[:, 1] = -math.inf
        for level in range(n_levels, 0, -1):
            corners[_first_box(level) - 1 :][: len(low)] = np.stack([low, high], axis=1)
            family_starts = np.arange(0, len(low), LANES)
            low = np.minimum.reduceat(low, family_starts)
            high = np.maximum.reduceat(high, family_starts)
        return cls(_in_lanes(corners), _in_lanes(ordered), order, first_run)

    def find_nearest(self, targets: Floats, neighbours: Ints) -> Bools:
        """Fill each target's row of `neighbours`, nearest first. Returns whether it is settled.

        A row that is not settled holds no answer. There must be more points than a row holds.
        """
        padded = np.zeros((len(targets), N_AXES))
        padded[:, : targets.shape[1]] = targets
        is_settled = np.zeros(len(targets), dtype=bool)
        _search(self, padded, _Workspace.new(neighbours.shape[1]), neighbours, is_settled)
        return is_settled


class _Workspace(NamedTuple):
    """For one target at a time. All distances are squared."""

    stack: Ints  # The boxes still to visit,
    stack_distances: Floats  # and their distances.
    measured: Floats  # The distances of one box's children.
    found: Ints  # The places in `Boxes.points` of the points within the bound,
    distances: Floats  # and their distances.
    ascending: Floats  # The same, sorted.
    most_found: int  # With more, the bound is tightened before the search goes on.

    @classmethod
    def new(cls, count: int) -> "_Workspace":
        most_found = 2 * count + _RUN
        n_vectors = (most_found + _RUN) // LANES + 2
        return cls(
            stack=np.empty(_STACK_SIZE, dtype=np.int64),
            stack_distances=np.empty(_STACK_SIZE),
            measured=new_lanes(1),
            found=np.empty(n_vectors * LANES, dtype=np.int64),
            distances=new_lanes(n_vectors),
            ascending=new_lanes(n_vectors),
            most_found=most_found,
        )


def _rounded_up(n: int, multiple: int) -> int:
    return -(-n // multiple) * multiple


def _first_box(level: int) -> int:
    """The number of a level's first box. Level 0 is the one box about all the points."""
    return int((LANES**level - 1) // (LANES - 1))


def _in_lanes(rows: Floats) -> Floats:
    """With each `LANES` rows side by side."""
    vectors = new_lanes(rows.size // LANES)
    by_group = rows.reshape(len(rows) // LANES, LANES, -1)
    vectors.reshape(len(by_group), -1, LANES)[:] = by_group.swapaxes(1, 2)
    return vectors


@kernel()
def _search(
    boxes: Boxes, targets: Floats, work: _Workspace, neighbours: Ints, is_settled: Bools
) -> None:
    """Fill in `neighbours` and `is_settled`."""
    n_sought = neighbours.shape[1] + 1  # One more shows whether the last is tied.
    guess = math.inf
    n_unsettled = 0
    for t in range(len(targets)):
        while True:
            n_found = _collect(boxes, targets[t], n_sought, guess, work)
            if n_found >= n_sought or guess == math.inf:
                break
            guess = math.inf
        if n_found >= n_sought and _rank(boxes.order, n_found, work, neighbours[t]):
            is_settled[t] = True
            guess = _GUESS_MARGIN * work.ascending[n_sought - 1]
        else:
            n_unsettled += 1
            if n_unsettled >= _FEWEST_TO_GIVE_UP and 2 * n_unsettled > t:
                return


@kernel()
def _collect(boxes: Boxes, target: Floats, n_sought: int, bound: float, work: _Workspace) -> int:
    """Find the points within the bound, or just the nearest of them if they are over `n_sought`.

    Returns their number, which is 0 if too many are equally distant.
    """
    zero = splat(0.0)
    # Unsigned indices spare Numba's check for negative ones.
    n_found = 0
    n_stacked = 1
    work.stack[0] = 0
    work.stack_distances[0] = 0.0
    while n_stacked:
        n_stacked -= 1
        box = work.stack[np.uint64(n_stacked)]
        if work.stack_distances[np.uint64(n_stacked)] > bound:
            continue
        if box >= boxes.first_run:
            first_group = (box - boxes.first_run) * (_RUN // LANES)
            for group in range(first_group, first_group + _RUN // LANES):
                squared = zero
                for axis in range(N_AXES):
                    step = load(boxes.points, group * N_AXES + axis) - splat(target[axis])
                    squared += step * step
                store(work.measured, 0, squared)
                for lane in range(LANES):  # Each is written, and only those within are counted.
                    distance = work.measured[lane]
                    work.distances[np.uint64(n_found)] = distance
                    work.found[np.uint64(n_found)] = group * LANES + lane
                    n_found += distance < bound
            if n_found > work.most_found:
                n_found, bound = _tighten(n_found, n_sought, work)
                if n_found > work.most_found:
                    return 0
            continue

        squared = zero
        for axis in range(N_AXES):
            below = load(boxes.corners, 2 * box * N_AXES + axis) - splat(target[axis])
            above = splat(target[axis]) - load(boxes.corners, (2 * box + 1) * N_AXES + axis)
            gap = if_above(below, above, below, above)
            gap = if_above(gap, zero, gap, zero)
            squared += gap * gap
        store(work.measured, 0, squared)
        first_child = n_stacked
        for lane in range(LANES):
            distance = work.measured[lane]
            work.stack[np.uint64(n_stacked)] = box * LANES + 1 + lane
            work.stack_distances[np.uint64(n_stacked)] = distance
            n_stacked += distance < bound
        _nearest_on_top(first_child, n_stacked, work)
    if n_found > n_sought + _SURPLUS:
        n_found, _ = _tighten(n_found, n_sought, work)
    return n_found


@kernel(inline=True)
def _nearest_on_top(start: int, stop: int, work: _Workspace) -> None:
    """Bring the nearest of these stacked boxes to the top, since it tightens the bound the most."""
    if stop - start < 2:
        return
    top = np.uint64(stop - 1)
    best = top
    for i in range(start, stop - 1):
        place = np.uint64(i)
        best = place if work.stack_distances[place] < work.stack_distances[best] else best
    work.stack[best], work.stack[top] = work.stack[top], work.stack[best]
    distances = work.stack_distances
    distances[best], distances[top] = distances[top], distances[best]


@kernel()
def _tighten(n_found: int, n_sought: int, work: _Workspace) -> tuple[int, float]:
    """Keep the nearest `n_sought` points or a few more. Returns their number, and the new bound."""
    distances = work.distances
    low = high = 0.0
    for i in range(n_found):
        high = distances[i] if distances[i] > high else high
    high *= 1 + _TIE
    n_under_low = 0
    n_under_high = n_found
    for _ in range(_MOST_TIGHTENINGS):
        if n_under_high <= n_sought + _SURPLUS:
            break
        # In the plane, the number of points grows in step with the squared distance.
        share = (n_sought + _SURPLUS / 2 - n_under_low) / (n_under_high - n_under_low)
        share = share if share > _LEAST_CUT else _LEAST_CUT
        share = share if share < 1 - _LEAST_CUT else 1 - _LEAST_CUT
        trial = low + share * (high - low)
        n_under = 0
        for i in range(n_found):
            n_under += distances[i] < trial
        if n_under >= n_sought:
            high, n_under_high = trial, n_under
        else:
            low, n_under_low = trial, n_under
    n_kept = 0
    for i in range(n_found):
        distance = distances[i]
        distances[np.uint64(n_kept)] = distance
        work.found[np.uint64(n_kept)] = work.found[i]
        n_kept += distance < high
    return n_kept, high


@kernel()
def _rank(index: Ints, n_found: int, work: _Workspace, neighbours: Ints) -> bool:
    """Put the points that were found in `neighbours`, nearest first. Are they clear of ties?"""
    zero, one = splat(0.0), splat(1.0)
    count = len(neighbours)
    for i in range(count + 1):
        work.ascending[i] = math.nan  # Equal distances share a rank, and so leave a hole.
    for first in range(0, n_found, LANES):
        distances = load(work.distances, first // LANES)
        n_nearer = zero
        for other in range(n_found):
            n_nearer += if_above(distances, splat(work.distances[other]), one, zero)
        store(work.measured, 0, n_nearer)
        for i in range(first, min(first + LANES, n_found)):
            rank = np.uint64(np.int64(work.measured[np.uint64(i - first)]))
            work.ascending[rank] = work.distances[np.uint64(i)]
            if rank < count:
                neighbours[rank] = index[np.uint64(work.found[np.uint64(i)])]
    n_clear = 0
    for i in range(count):
        n_clear += work.ascending[i] * (1 + _TIE) < work.ascending[i + 1]
    return n_clear == count
