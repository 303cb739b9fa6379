"""Kernels that take one node against the 8 children of a family, without visiting any point.

If all the pairs between nodes a and b fall in one bin, their sums follow from the moments:

    sum w_i w_j d^2 = W_a S_b + W_b S_a + W_a W_b (m_b - m_a)^2

for total weights W, means m and sums of squares S. No term is negative, so nothing cancels. The
distance is expanded about the offset between the centroids, of length D. If a pair's own offset
differs from that by u along it and v across it, then

    distance = D + u + v^2 / (2 D) - u v^2 / (2 D^2) + remainder.

The mean of u is 0. The remainder is at most (u^2 + v^2)^2 / (8 h^3), where no pair is shorter than
h, and the mean of (u^2 + v^2)^2 is at most twice the square of the sum of the nodes' spreads.
"""

import math
from typing import NamedTuple

import numpy as np

from robvario.core.arrays import Floats, Ints
from robvario.core.compiled import kernel
from robvario.core.numba_internals import (
    Lanes,
    append_between,
    if_above,
    load,
    rough_root,
    splat,
    store,
)
from robvario.variography.pairs.accumulators import COUNT, DISTANCE, N_SUMS, ROOTS, SQUARES
from robvario.variography.pairs.hierarchy import (
    ANCHOR,
    LEAF,
    MEAN,
    SCATTER,
    WEIGHT,
    Hierarchy,
    of_children,
)

MAX_DISTANCE_ERROR = 1e-6
"""The most that a lag's mean distance can be off, as a share of it. The manual promises this."""

_SHARE_FOR_EXPANSION = 0.8
"""The expansion may use this much of that error. The rest allows for rounding."""

_MAX_SPREAD = math.sqrt(4 * _SHARE_FOR_EXPANSION * MAX_DISTANCE_ERROR)
"""The sum of two nodes' spreads may be this share of h^2; see above."""

_MARGIN = 8 * float(np.finfo(float).eps)
"""The bounds on squared distances widen by this share, since they round unlike those of pairs."""

FAMILY, FIRST, LAST, FROM_CHILD = range(4)
"""The columns of a family that waits to be compared: its bins, and its first child that counts."""

NODE = FAMILY
"""With FIRST and LAST, the rows of the children that a comparison leaves unsettled."""


class SquaredBins(NamedTuple):
    """The bins, and the range that is searched, in squared distances."""

    bounds: Floats  # Bin k holds (bounds[k], bounds[k + 1]]. A few infinite ones follow the last.
    min_squared: float
    max_squared: float


class WholeSums(NamedTuple):
    """Adds up the pairs of nodes that fall in one bin."""

    moments: Floats  # From `value_moments`.
    min_squared: float  # Nearer nodes are opened, since the rounding of centroids would show.
    totals: Floats  # (bin, N_SUMS, child)


@kernel(inline=True)
def _of_node(field: Floats, node: int, row: int) -> Lanes:
    """One node's entry, in every lane."""
    return splat(field[np.uint64(node // LEAF), row, np.uint64(node % LEAF)])


@kernel(inline=True)
def _larger(a: Lanes, b: Lanes) -> Lanes:
    return if_above(a, b, a, b)


@kernel(inline=True)
def _squared_range(tree: Hierarchy, node: int, family: int) -> tuple[Lanes, Lanes]:
    """Bounds on the squared distances from the node's points to those of each child."""
    zero = nearest = farthest = splat(0.0)
    for axis in range(len(tree.axes)):
        ahead = of_children(tree.low, family, axis) - _of_node(tree.high, node, axis)
        behind = _of_node(tree.low, node, axis) - of_children(tree.high, family, axis)
        gap = _larger(_larger(ahead, behind), zero)
        reach = if_above(behind, ahead, ahead, behind)
        nearest += gap * gap
        farthest += reach * reach
    return nearest * splat(1 - _MARGIN), farthest * splat(1 + _MARGIN)


@kernel(inline=True)
def _mean_distance(tree: Hierarchy, node: int, family: int) -> Lanes:
    """By the expansion above."""
    dimension = len(tree.axes)
    x = y = z = squared = splat(0.0)
    for axis in range(dimension):
        z = of_children(tree.centroid, family, axis) - _of_node(tree.centroid, node, axis)
        x = z if axis == 0 else x
        y = z if axis == 1 else y
        squared += z * z
    offset = x, y, z

    # The polynomials are taken at the offset, which is D e.
    second = third = splat(0.0)
    n_second = n_third = 0
    for a in range(dimension):
        for b in range(a, dimension):
            product = offset[a] * offset[b]
            theirs = of_children(tree.second, family, n_second)
            second += product * (theirs + _of_node(tree.second, node, n_second))
            n_second += 1
            for c in range(b, dimension):
                theirs = of_children(tree.third, family, n_third)
                third += product * offset[c] * (theirs - _of_node(tree.third, node, n_third))
                n_third += 1
    inverse = splat(1.0) / squared
    correction = (second - third * inverse) * inverse * inverse
    return rough_root(squared) * (splat(1.0) + splat(0.5) * correction)


@kernel(inline=True)
def _squares_and_weight(moments: Floats, node: int, family: int) -> tuple[Lanes, Lanes]:
    """The sums of w_i w_j d^2 and of w_i w_j."""
    own_weight = _of_node(moments, node, WEIGHT)
    their_weight = of_children(moments, family, WEIGHT)
    between_anchors = of_children(moments, family, ANCHOR) - _of_node(moments, node, ANCHOR)
    beyond_anchors = of_children(moments, family, MEAN) - _of_node(moments, node, MEAN)
    between_means = between_anchors + beyond_anchors
    weight = own_weight * their_weight
    squares = weight * between_means * between_means
    squares += own_weight * of_children(moments, family, SCATTER)
    squares += their_weight * _of_node(moments, node, SCATTER)
    return squares, weight


@kernel(inline=True)
def _add_to_total(totals: Floats, k: int, which: int, terms: Lanes) -> None:
    position = k * N_SUMS + which
    store(totals, position, load(totals, position) + terms)


@kernel(inline=True)
def _sum_whole_children(
    tree: Hierarchy,
    node: int,
    family: int,
    bounds: Floats,
    first: int,
    last: int,
    nearest: Lanes,
    farthest: Lanes,
    whole: WholeSums,
) -> Lanes:
    """Sum the children that fall in one bin and are far enough away. It is 1 for those, else 0."""
    zero = splat(0.0)
    spread = of_children(tree.spread, family, 0) + _of_node(tree.spread, node, 0)
    least = _larger(spread * splat(1 / _MAX_SPREAD), splat(whole.min_squared))
    # A child that is too near gets a reach that no bin holds.
    reach = if_above(nearest, least, farthest, splat(math.inf))
    count = of_children(tree.size, family, 0) * _of_node(tree.size, node, 0)
    distance = if_above(splat(math.inf), reach, count * _mean_distance(tree, node, family), zero)
    squares, weight = _squares_and_weight(whole.moments, node, family)

    is_summed = zero
    for k in range(first, last + 1):
        low, high = splat(bounds[np.uint64(k)]), splat(bounds[np.uint64(k + 1)])
        is_inside = if_above(nearest, low, if_above(high, reach, splat(1.0), zero), zero)
        _add_to_total(whole.totals, k, COUNT, is_inside * count)
        _add_to_total(whole.totals, k, DISTANCE, is_inside * distance)
        _add_to_total(whole.totals, k, SQUARES, is_inside * squares)
        _add_to_total(whole.totals, k, ROOTS, is_inside * weight)
        is_summed += is_inside
    return is_summed


@kernel()
def compare_families(
    tree: Hierarchy,
    node: int,
    families: Ints,
    lanes: Floats,
    bins: SquaredBins,
    whole: WholeSums | None,
    unsettled: Floats,
) -> int:
    """Settle what can be settled of the pairs of a node with the children of some families.

    A child is settled if it is out of range, or has been summed. The others are listed in the
    columns of `unsettled`, and their number is returned. `lanes` holds the numbers 0 to 7.
    """
    zero, one, child = splat(0.0), splat(1.0), load(lanes, 0)
    n_left = 0
    for row in range(len(families)):
        family, first, last = families[row, FAMILY], families[row, FIRST], families[row, LAST]
        nearest, farthest = _squared_range(tree, node, family)
        from_child = splat(families[row, FROM_CHILD])
        nearest = if_above(from_child, child, splat(math.inf), nearest)
        farthest = if_above(from_child, child, splat(math.inf), farthest)
        is_left = if_above(nearest, splat(bins.max_squared), zero, one)
        is_left = if_above(splat(bins.min_squared), farthest, zero, is_left)
        if whole is not None:
            is_left -= _sum_whole_children(
                tree, node, family, bins.bounds, first, last, nearest, farthest, whole
            )
        first_bin = last_bin = splat(first)
        for k in range(first + 1, last + 1):
            bound = splat(bins.bounds[np.uint64(k)])
            first_bin = if_above(nearest, bound, first_bin + one, first_bin)
            last_bin = if_above(farthest, bound, last_bin + one, last_bin)
        append_between(unsettled[FIRST], n_left, first_bin, is_left, zero, one)
        append_between(unsettled[LAST], n_left, last_bin, is_left, zero, one)
        nodes = splat(family * LEAF) + child
        n_left = append_between(unsettled[NODE], n_left, nodes, is_left, zero, one)
    return n_left
