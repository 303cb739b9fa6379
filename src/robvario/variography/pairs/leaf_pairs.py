"""Kernels that visit the pairs of points between listed leaves of two twigs.

The own leaf's 8 points are the lanes of a vector, and the other's pass by one at a time. Pairs are
binned by their squared distance, in double precision, and so exactly as in `walk`. Only the root
that goes into the mean distance is rough.

`points` is (leaf, column, 8). The columns are the coordinates, and then those named below. The
empty places of the last leaf hold NaN, and so are in no bin. The length of `axes`, which is fixed
when a kernel is compiled, is the dimension.

A pass fills a window of three bins from bin k. Without `is_window` it is quicker, but all the pairs
must fall in bin k or the next, and no leaf may be listed with itself.
"""

from typing import NamedTuple, TypeAlias

import numpy as np

from robvario.core.arrays import Floats, Ints
from robvario.core.compiled import kernel
from robvario.core.numba_internals import (
    Lanes,
    append_between,
    if_above,
    lane_numbers,
    magnitude,
    root,
    rough_root,
    splat,
    square,
)
from robvario.variography.pairs.hierarchy import LEAF, TWIG, of_child, of_children
from robvario.variography.pairs.node_pairs import NO_PAIR, add_to_bin, children_of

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
