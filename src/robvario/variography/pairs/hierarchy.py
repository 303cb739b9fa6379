"""A hierarchy of tiles, and the kernels that sum the pairs between its nodes and its leaves."""

import math
from itertools import combinations_with_replacement, permutations
from typing import NamedTuple, TypeAlias

import numpy as np

from robvario._runtime.arrays import Floats, Ints
from robvario._runtime.compiled import kernel
from robvario._runtime.numba_internals import (
    LANES,
    Lanes,
    append_between,
    if_above,
    lane_numbers,
    load,
    load_one,
    magnitude,
    new_lanes,
    root,
    rough_root,
    splat,
    square,
    store,
)
from robvario.variography.pairs.accumulators import N_SUMS

# --------------------------------------------------------------------------------------------------
# A hierarchy of tiles, each with the moments from which its pairs with another tile are summed.
#
# A leaf is 8 nearby points, a twig is 8 leaves, and a branch is 8 twigs. Leaves and twigs are
# nodes. The 8 children of one parent form a family, and lie side by side in memory, so that a
# kernel takes them in one vector. Node number n of a level is child n % 8 of family n // 8.
#
# Higher levels would save little: up to the limit on points, most of the time goes on the leaves.
# --------------------------------------------------------------------------------------------------

LEAF = LANES
"""Points in a leaf, and children in a family."""

TWIG = LEAF * LEAF
BRANCH = LEAF * TWIG

SIZE, SPREAD, FIRST_AXIS = range(3)
"""The rows of `node_geometry`. Below, q is a point's offset from its node's centroid.

SIZE is the number of points, and SPREAD the root of the mean of |q|^4. Then each axis has the rows
named next, and last come two polynomials in a unit vector e. Let u be the part of q along e, and v
the length of the rest. The mean of v^2 has a coefficient for each e_a e_b with a <= b, and the mean
of u v^2 has one for each e_a e_b e_c with a <= b <= c.
"""

ROWS_PER_AXIS = 3
LOW, HIGH, CENTROID = range(ROWS_PER_AXIS)
"""LOW and HIGH are the sides of the bounding box. They are infinite for an empty node."""

WEIGHT, ANCHOR, MEAN, SCATTER = range(4)
"""The rows of `value_moments`: the sum of the weights, the value that weighs most, the weighted
mean less that anchor, and the weighted sum of squares about the mean. The anchor keeps the digits
that a large offset or a trend would take from the mean."""


@kernel(inline=True)
def of_children(field: Floats, family: int, row: int) -> Lanes:
    """`field[family, row]` as a vector."""
    return load(field, family * field.shape[1] + row)


@kernel(inline=True)
def of_child(field: Floats, family: int, row: int, child: int) -> Lanes:
    """`field[family, row, child]` in every lane."""
    return load_one(field, (family * field.shape[1] + row) * LANES + child)


def bounding_boxes(columns: Floats, size: int) -> tuple[Floats, Floats]:
    """The (axis, run) low and high sides of each run of `size` among (d, n) points."""
    starts = np.arange(0, columns.shape[1], size)
    low = np.minimum.reduceat(columns, starts, axis=1)
    high = np.maximum.reduceat(columns, starts, axis=1)
    return low, high


def node_geometry(columns: Floats, size: int) -> Floats:
    """The (family, row, child) geometry of the nodes of one size, for points in `nested_order`."""
    dimension, n_points = columns.shape
    is_point = _by_node(np.ones(n_points), size, padding=0.0)
    count = is_point.sum(axis=1)
    low, high = bounding_boxes(columns, size)

    offsets = _by_node(columns, size, padding=low[:, -1:])
    offsets -= low[..., None]
    from_corner = np.einsum("aij->ai", offsets) / count
    offsets -= from_corner[..., None]
    offsets *= is_point
    squared_length = np.einsum("aij,aij->ij", offsets, offsets)

    # v^2 = |q|^2 |e|^2 - (q.e)^2. These are the means of its tensor, and of that times q.
    second = np.empty((dimension, dimension, len(count)))
    third = np.empty((dimension, dimension, dimension, len(count)))
    for a, b in combinations_with_replacement(range(dimension), 2):
        across = (a == b) * squared_length - offsets[a] * offsets[b]
        second[a, b] = second[b, a] = np.einsum("ij->i", across) / count
        third[a, b] = third[b, a] = np.einsum("ij,cij->ci", across, offsets) / count
    spread = np.sqrt(np.einsum("ij,ij->i", squared_length, squared_length) / count)

    rows = [count, spread]
    paddings = [0.0, 0.0]
    for axis in range(dimension):
        rows += [low[axis], high[axis], low[axis] + from_corner[axis]]
        paddings += [math.inf, -math.inf, 0.0]
    polynomials = _coefficients(second) + _coefficients(third)
    paddings += [0.0] * len(polynomials)
    return in_eights(rows + polynomials, padding=np.array(paddings)[:, None])


def value_moments(values: Floats, weights: Floats | None, size: int) -> Floats:
    """The (family, row, child) moments of the values in the nodes of one size."""
    node_weights = _by_node(np.ones(len(values)) if weights is None else weights, size, padding=0.0)
    node_values = _by_node(values, size, padding=values[-1])
    weight = node_weights.sum(axis=1)
    anchor = np.take_along_axis(node_values, node_weights.argmax(axis=1)[:, None], axis=1)
    node_values -= anchor
    mean = np.einsum("ij,ij->i", node_weights, node_values) / np.where(weight > 0, weight, 1)
    node_values -= mean[:, None]
    scatter = np.einsum("ij,ij->i", node_weights * node_values, node_values)
    return in_eights([weight, anchor[:, 0], mean, scatter], padding=0.0)


def in_eights(rows: list[Floats], padding: float | Floats) -> Floats:
    """(n_rows, n) numbers as (n / 8, n_rows, 8): points by leaf, or nodes by family.

    No vector of the result straddles a cache line.
    """
    by_eight = _by_node(np.asarray(rows), LEAF, padding).transpose(1, 0, 2)
    aligned = new_lanes(by_eight.size // LANES).reshape(by_eight.shape)
    aligned[:] = by_eight
    return aligned


def _by_node(rows: Floats, size: int, padding: float | Floats) -> Floats:
    """A copy whose last axis is cut into runs of this size, of which the last is padded."""
    *leading, n = rows.shape
    padded = np.empty((*leading, math.ceil(n / size) * size))
    padded[..., :n] = rows
    padded[..., n:] = padding
    return padded.reshape(*leading, -1, size)


def _coefficients(tensor: Floats) -> list[Floats]:
    """The coefficient of each product of e's parts, for a tensor whose last axis is the node."""
    terms = combinations_with_replacement(range(len(tensor)), tensor.ndim - 1)
    return [
        np.sum([tensor[index] for index in sorted(set(permutations(term)))], axis=0)
        for term in terms
    ]


# --------------------------------------------------------------------------------------------------
# Kernels that take the 8 nodes of a family against those of another, and visit no point.
#
# If all the pairs between nodes a and b fall in one bin, their sums follow from the moments:
#
#     sum w_i w_j d^2 = W_a S_b + W_b S_a + W_a W_b (m_b - m_a)^2
#
# for total weights W, means m and sums of squares S. No term is negative, so nothing cancels. The
# distance is expanded about the offset between the centroids, of length D. If a pair's own offset
# differs from that by u along it and v across it, then
#
#     distance = D + u + v^2 / (2 D) - u v^2 / (2 D^2) + remainder.
#
# The mean of u is 0. The remainder is at most (u^2 + v^2)^2 / (8 h^3), where no pair is shorter
# than h, and the mean of (u^2 + v^2)^2 is at most twice the square of the sum of the nodes'
# spreads.
#
# The own family's nodes are the lanes of a vector, and the other's pass by one at a time. The
# length of `axes`, which is fixed when a kernel is compiled, is the dimension.
# --------------------------------------------------------------------------------------------------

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


# --------------------------------------------------------------------------------------------------
# Kernels that visit the pairs of points between listed leaves of two twigs.
#
# The own leaf's 8 points are the lanes of a vector, and the other's pass by one at a time. Pairs
# are binned by their squared distance, in double precision, and so exactly as in `walk`. Only the
# root that goes into the mean distance is rough.
#
# `points` is (leaf, column, 8). The columns are the coordinates, and then those named below. The
# empty places of the last leaf hold NaN, and so are in no bin. The length of `axes`, which is fixed
# when a kernel is compiled, is the dimension.
#
# A pass fills a window of three bins from bin k. Without `is_window` it is quicker, but all the
# pairs must fall in bin k or the next, and no leaf may be listed with itself.
# --------------------------------------------------------------------------------------------------

VALUE, POINT_WEIGHT = range(2)
"""The columns after the coordinates, for summing. Without weights there is only the first."""

AS_HEAD, AS_TAIL, RANK = range(3)
"""The columns after the coordinates, for storing."""

WINDOW = 3
"""The neighbouring bins that one pass can fill."""

_SHELF = TWIG * TWIG + LEAF
"""Room for all the pairs between two twigs, and for the vector that is written past the last."""

_Sums: TypeAlias = tuple[Lanes, Lanes, Lanes, Lanes]
"""COUNT, DISTANCE, SQUARES and ROOTS, for each lane."""


class LeafStore(NamedTuple):
    """Writes head minus tail for each pair to `out`, at its bin's cursor, if its step is not 0."""

    cursor: Ints  # (bin,)
    step: Ints  # (bin,)
    out: Floats
    shelves: Floats  # Where a pass gathers each bin's pairs, since it writes past their end.

    @classmethod
    def new(cls, cursor: Ints, step: Ints, out: Floats) -> "LeafStore":
        return cls(cursor, step, out, np.empty((WINDOW, _SHELF)))


@kernel(inline=True)
def _leaves_of(twigs: tuple[int, int], listed: float) -> tuple[int, int]:
    """The own leaf and the other one."""
    own_child, other_child = children_of(listed)
    return twigs[0] * LEAF + own_child, twigs[1] * LEAF + other_child


@kernel(inline=True)
def _own_columns(axes: tuple[int, ...], points: Floats, leaf: int) -> tuple[Lanes, ...]:
    """The leaf's x, y and z, and three further columns. One that it lacks is never used."""
    dimension, last = len(axes), points.shape[1] - 1
    return (
        of_children(points, leaf, 0),
        of_children(points, leaf, 1),
        of_children(points, leaf, min(2, last)),
        of_children(points, leaf, dimension),
        of_children(points, leaf, min(dimension + 1, last)),
        of_children(points, leaf, last),
    )


@kernel(inline=True)
def _squared_distance(
    axes: tuple[int, ...], own: tuple[Lanes, ...], points: Floats, other: int, j: int
) -> Lanes:
    """From the leaf's points to point j of another, as in `straight_distances` to the last bit."""
    squared = square(of_child(points, other, 0, j) - own[0])
    if len(axes) > 1:
        squared += square(of_child(points, other, 1, j) - own[1])
    if len(axes) > 2:
        squared += square(of_child(points, other, 2, j) - own[2])
    return squared


@kernel(inline=True)
def _before_lane(j: int, squared: Lanes) -> Lanes:
    """Within one leaf, a point pairs only with the lanes before it."""
    return if_above(splat(j), lane_numbers(), squared, splat(NO_PAIR))


@kernel(inline=True)
def _just_past(bound: float) -> Lanes:
    """The next double up, since a test for less than that compiles better than one for at most.

    An infinite bound gives NaN, so the pairs past the last bin are not summed.
    """
    return splat(np.int64(np.float64(bound).view(np.int64) + 1).view(np.float64))


@kernel(inline=True)
def _with_pairs(
    sums: _Sums, terms: tuple[Lanes, ...], squared: Lanes, low: Lanes | None, stop: Lanes | None
) -> _Sums:
    """The sums with one more pair in each lane where low < squared < stop."""
    distance, weighted_d, d, root_or_weight = terms
    a, b, c, e = sums
    added = a + splat(1.0), b + distance, c + weighted_d * d, e + root_or_weight
    if low is not None:
        added = _where_above(squared, low, added, sums)
    if stop is not None:
        added = _where_above(stop, squared, added, sums)
    return added


@kernel(inline=True)
def _where_above(a: Lanes, b: Lanes, then: _Sums, otherwise: _Sums) -> _Sums:
    return (
        if_above(a, b, then[0], otherwise[0]),
        if_above(a, b, then[1], otherwise[1]),
        if_above(a, b, then[2], otherwise[2]),
        if_above(a, b, then[3], otherwise[3]),
    )


@kernel()
def sum_leaves(
    axes: tuple[int, ...],
    points: Floats,
    twigs: tuple[int, int],
    listed: Floats,
    bounds: Floats,
    k: int,
    is_window: bool | None,
    totals: Floats,
    with_roots: bool | None,
    with_weights: bool | None,
) -> None:
    """Add the pairs to the (bin, N_SUMS, lane) totals."""
    dimension = len(axes)
    low, inner, outer = splat(bounds[k]), splat(bounds[k + 1]), splat(bounds[k + 2])
    past_inner, past_outer = _just_past(bounds[k + 1]), _just_past(bounds[k + 2])
    past_high = _just_past(bounds[k + 3])
    zero = splat(0.0)
    near = middle = far = zero, zero, zero, zero
    for entry in range(len(listed)):
        leaf, other = _leaves_of(twigs, listed[entry])
        own = _own_columns(axes, points, leaf)
        for j in range(LEAF):
            squared = _squared_distance(axes, own, points, other, j)
            d = weighted_d = of_child(points, other, dimension + VALUE, j) - own[3 + VALUE]
            root_or_weight = zero
            if with_weights is not None:
                their_weight = of_child(points, other, dimension + POINT_WEIGHT, j)
                root_or_weight = their_weight * own[3 + POINT_WEIGHT]
                weighted_d = root_or_weight * d
            elif with_roots is not None:
                root_or_weight = root(magnitude(d))
            terms = rough_root(squared), weighted_d, d, root_or_weight
            if is_window is None:
                near = _with_pairs(near, terms, squared, None, past_inner)
                middle = _with_pairs(middle, terms, squared, inner, None)
            else:
                if other == leaf:
                    squared = _before_lane(j, squared)
                near = _with_pairs(near, terms, squared, low, past_inner)
                middle = _with_pairs(middle, terms, squared, inner, past_outer)
                far = _with_pairs(far, terms, squared, outer, past_high)
    add_to_bin(totals, k, near)
    add_to_bin(totals, k + 1, middle)
    if is_window is not None:
        add_to_bin(totals, k + 2, far)


@kernel()
def store_leaves(
    axes: tuple[int, ...],
    points: Floats,
    twigs: tuple[int, int],
    listed: Floats,
    bounds: Floats,
    k: int,
    is_window: bool | None,
    pairs: LeafStore,
) -> None:
    """Store the pairs of the bins that are wanted."""
    dimension = len(axes)
    low, inner = splat(bounds[k]), splat(bounds[k + 1])
    outer, high = splat(bounds[k + 2]), splat(bounds[k + 3])
    near, middle, far = pairs.shelves[0], pairs.shelves[1], pairs.shelves[2]
    n_near = n_middle = n_far = 0
    for entry in range(len(listed)):
        leaf, other = _leaves_of(twigs, listed[entry])
        own = _own_columns(axes, points, leaf)
        for j in range(LEAF):
            squared = _squared_distance(axes, own, points, other, j)
            forward = of_child(points, other, dimension + AS_HEAD, j) - own[3 + AS_TAIL]
            backward = own[3 + AS_HEAD] - of_child(points, other, dimension + AS_TAIL, j)
            rank = of_child(points, other, dimension + RANK, j)
            d = if_above(rank, own[3 + RANK], forward, backward)
            if is_window is not None:
                if other == leaf:
                    squared = _before_lane(j, squared)
                n_far = append_between(far, n_far, d, squared, outer, high)
            n_near = append_between(near, n_near, d, squared, low, inner)
            n_middle = append_between(middle, n_middle, d, squared, inner, outer)
    for shelf in range(min(WINDOW, len(pairs.step) - k)):
        n_pairs = (n_near, n_middle, n_far)[shelf] * pairs.step[k + shelf]
        out = pairs.out[pairs.cursor[k + shelf] :]
        for i in range(n_pairs):
            out[i] = pairs.shelves[shelf, i]
        pairs.cursor[k + shelf] += n_pairs
