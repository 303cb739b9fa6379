"""Kernels that take the 8 nodes of a family against those of another, and visit no point.

If all the pairs between nodes a and b fall in one bin, their sums follow from the moments:

    sum w_i w_j d^2 = W_a S_b + W_b S_a + W_a W_b (m_b - m_a)^2

for total weights W, means m and sums of squares S. No term is negative, so nothing cancels. The
distance is expanded about the offset between the centroids, of length D. If a pair's own offset
differs from that by u along it and v across it, then

    distance = D + u + v^2 / (2 D) - u v^2 / (2 D^2) + remainder.

The mean of u is 0. The remainder is at most (u^2 + v^2)^2 / (8 h^3), where no pair is shorter than
h, and the mean of (u^2 + v^2)^2 is at most twice the square of the sum of the nodes' spreads.

The own family's nodes are the lanes of a vector, and the other's pass by one at a time. The length
of `axes`, which is fixed when a kernel is compiled, is the dimension.
"""

import math
from typing import NamedTuple

from robvario.core.arrays import Floats
from robvario.core.compiled import kernel
from robvario.core.numba_internals import (
    Lanes,
    append_between,
    if_above,
    lane_numbers,
    load,
    rough_root,
    splat,
    square,
    store,
)
from robvario.variography.pairs.accumulators import N_SUMS
from robvario.variography.pairs.hierarchy import (
    ANCHOR,
    CENTROID,
    FIRST_AXIS,
    HIGH,
    LEAF,
    LOW,
    MEAN,
    ROWS_PER_AXIS,
    SCATTER,
    SIZE,
    SPREAD,
    WEIGHT,
    of_child,
    of_children,
)

MAX_DISTANCE_ERROR = 1e-6
"""The most that a lag's mean distance can be off, as a share of it. The manual promises this."""

_SHARE_FOR_EXPANSION = 0.8
"""The expansion may use this much of that error. The rest allows for rounding."""

_MAX_SPREAD = math.sqrt(4 * _SHARE_FOR_EXPANSION * MAX_DISTANCE_ERROR)
"""The sum of two nodes' spreads may be this share of h^2; see above."""

N_COMPARED = 7
NEAREST, FARTHEST, _WHOLE_REACH, _COUNT, _DISTANCE, _SQUARES, _WEIGHTS = range(N_COMPARED)
"""The rows of a comparison, which is indexed [other child, row, own child].

The first two bound the squared distances. _WHOLE_REACH is FARTHEST again, or infinite if the nodes
are too near to be summed whole. The rest are their sums.
"""

NO_PAIR = -2.0
"""In place of a squared distance: it is below every bin."""


class SquaredRange(NamedTuple):
    """Limits on the squared distance between two nodes."""

    shortest: float  # Of the range that is searched,
    longest: float
    shortest_whole: float  # and of nodes that are summed whole, for the rounding of centroids.


@kernel(inline=True)
def _larger(a: Lanes, b: Lanes) -> Lanes:
    return if_above(a, b, a, b)


@kernel(inline=True)
def _squared_range(
    axes: tuple[int, ...], nodes: Floats, own: int, other: int, j: int
) -> tuple[Lanes, Lanes]:
    """Bounds on the squared distances. They round as the pairs' own do, so they need no margin."""
    zero = nearest = farthest = splat(0.0)
    for axis in range(len(axes)):
        row = FIRST_AXIS + ROWS_PER_AXIS * axis
        ahead = of_child(nodes, other, row + LOW, j) - of_children(nodes, own, row + HIGH)
        behind = of_children(nodes, own, row + LOW) - of_child(nodes, other, row + HIGH, j)
        gap = square(_larger(_larger(ahead, behind), zero))
        reach = square(if_above(behind, ahead, ahead, behind))
        nearest = nearest + gap if axis else gap
        farthest = farthest + reach if axis else reach
    return nearest, farthest


@kernel(inline=True)
def _mean_distance(axes: tuple[int, ...], nodes: Floats, own: int, other: int, j: int) -> Lanes:
    """By the expansion above."""
    dimension = len(axes)
    x = y = z = squared = splat(0.0)
    for axis in range(dimension):
        row = FIRST_AXIS + ROWS_PER_AXIS * axis + CENTROID
        z = of_child(nodes, other, row, j) - of_children(nodes, own, row)
        x = z if axis == 0 else x
        y = z if axis == 1 else y
        squared += z * z
    offset = x, y, z

    # The polynomials are taken at the offset, which is D e.
    second = third = splat(0.0)
    second_row = FIRST_AXIS + ROWS_PER_AXIS * dimension
    third_row = second_row + dimension * (dimension + 1) // 2
    for a in range(dimension):
        for b in range(a, dimension):
            product = offset[a] * offset[b]
            theirs = of_child(nodes, other, second_row, j)
            second += product * (theirs + of_children(nodes, own, second_row))
            second_row += 1
            for c in range(b, dimension):
                theirs = of_child(nodes, other, third_row, j)
                third += product * offset[c] * (theirs - of_children(nodes, own, third_row))
                third_row += 1
    inverse = splat(1.0) / squared
    correction = (second - third * inverse) * inverse * inverse
    return rough_root(squared) * (splat(1.0) + splat(0.5) * correction)


@kernel(inline=True)
def _squares_and_weight(moments: Floats, own: int, other: int, j: int) -> tuple[Lanes, Lanes]:
    """The sums of w_i w_j d^2 and of w_i w_j."""
    own_weight = of_children(moments, own, WEIGHT)
    their_weight = of_child(moments, other, WEIGHT, j)
    between_anchors = of_child(moments, other, ANCHOR, j) - of_children(moments, own, ANCHOR)
    beyond_anchors = of_child(moments, other, MEAN, j) - of_children(moments, own, MEAN)
    between_means = between_anchors + beyond_anchors
    weight = own_weight * their_weight
    squares = weight * between_means * between_means
    squares += own_weight * of_child(moments, other, SCATTER, j)
    squares += their_weight * of_children(moments, own, SCATTER)
    return squares, weight


@kernel()
def compare_families(
    axes: tuple[int, ...],
    nodes: Floats,
    moments: Floats | None,
    own: int,
    other: int,
    limits: SquaredRange,
    comparison: Floats,
) -> None:
    """Fill a comparison of two families. Without `moments`, no nodes will be summed whole.

    NEAREST is infinite for two nodes that are out of range, or that repeat two others.
    """
    infinite = splat(math.inf)
    for j in range(LEAF):
        nearest, farthest = _squared_range(axes, nodes, own, other, j)
        nearest = if_above(nearest, splat(limits.longest), infinite, nearest)
        nearest = if_above(splat(limits.shortest), farthest, infinite, nearest)
        if own == other:
            nearest = if_above(lane_numbers(), splat(j), infinite, nearest)
        row = j * N_COMPARED
        store(comparison, row + NEAREST, nearest)
        store(comparison, row + FARTHEST, farthest)
        if moments is not None:
            spread = of_child(nodes, other, SPREAD, j) + of_children(nodes, own, SPREAD)
            least = _larger(spread * splat(1 / _MAX_SPREAD), splat(limits.shortest_whole))
            count = of_child(nodes, other, SIZE, j) * of_children(nodes, own, SIZE)
            distance = count * _mean_distance(axes, nodes, own, other, j)
            squares, weight = _squares_and_weight(moments, own, other, j)
            store(comparison, row + _WHOLE_REACH, if_above(nearest, least, farthest, infinite))
            store(comparison, row + _COUNT, count)
            store(comparison, row + _DISTANCE, distance)
            store(comparison, row + _SQUARES, squares)
            store(comparison, row + _WEIGHTS, weight)


@kernel()
def settle_bin(
    comparison: Floats,
    bounds: Floats,
    k: int,
    totals: Floats | None,
    narrow_reach: float,
    unsettled: Floats,
) -> tuple[int, int]:
    """Take those pairs of nodes whose least distance is in bin k.

    If they can be, they are summed whole into the (bin, N_SUMS, lane) totals. The others are listed
    as 8 * other child + own child: in the first row of `unsettled` if they reach no further than
    `narrow_reach`, and else in the second. The lengths of the two lists are returned.
    """
    low, high = splat(bounds[k]), splat(bounds[k + 1])
    unlisted, narrow, infinite = splat(NO_PAIR), splat(narrow_reach), splat(math.inf)
    count = distance = squares = weights = splat(0.0)
    n_narrow = n_wide = 0
    for j in range(LEAF):
        row = j * N_COMPARED
        nearest = load(comparison, row + NEAREST)
        reach = if_above(nearest, high, unlisted, load(comparison, row + FARTHEST))
        reach = if_above(nearest, low, reach, unlisted)
        if totals is not None:
            whole = if_above(nearest, low, load(comparison, row + _WHOLE_REACH), infinite)
            whole = if_above(nearest, high, infinite, whole)
            count = if_above(high, whole, count + load(comparison, row + _COUNT), count)
            distance = if_above(high, whole, distance + load(comparison, row + _DISTANCE), distance)
            squares = if_above(high, whole, squares + load(comparison, row + _SQUARES), squares)
            weights = if_above(high, whole, weights + load(comparison, row + _WEIGHTS), weights)
            reach = if_above(high, whole, unlisted, reach)
        children = splat(j * LEAF) + lane_numbers()
        n_narrow = append_between(unsettled[0], n_narrow, children, reach, unlisted, narrow)
        n_wide = append_between(unsettled[1], n_wide, children, reach, narrow, infinite)
    if totals is not None:
        add_to_bin(totals, k, (count, distance, squares, weights))
    return n_narrow, n_wide


@kernel(inline=True)
def add_to_bin(totals: Floats, k: int, sums: tuple[Lanes, Lanes, Lanes, Lanes]) -> None:
    """Add the N_SUMS sums to bin k of the (bin, N_SUMS, lane) totals."""
    for which in range(N_SUMS):
        position = k * N_SUMS + which
        store(totals, position, load(totals, position) + sums[which])


@kernel(inline=True)
def children_of(listed: float) -> tuple[int, int]:
    """The own child and the other one, from an entry of `settle_bin`'s lists."""
    number = int(listed) & (LEAF * LEAF - 1)  # The mask tells the compiler that it is not negative.
    return number % LEAF, number // LEAF
