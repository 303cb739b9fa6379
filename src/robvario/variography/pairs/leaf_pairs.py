"""Kernels that take the points of one leaf against a chain of other leaves, pair by pair.

The leaf's 8 points are the lanes of a vector, and the points of the chain pass by one at a time.
Pairs are binned by their squared distance, in double precision, and so exactly as in `walk`. Only
the root that goes into the mean distance is taken in single precision.

Within a leaf, a point pairs with the lanes before it. A chain holds no earlier leaf, so the empty
lanes of the last leaf are in no pair.

`points` is (leaf, column, 8). The columns are the coordinates, and then those named below. The
length of `axes`, which is fixed when a kernel is compiled, is the dimension.
"""

from typing import NamedTuple, TypeAlias

import numpy as np

from robvario.core.arrays import Floats, Ints
from robvario.core.compiled import kernel
from robvario.core.numba_internals import (
    Lanes,
    append_between,
    if_above,
    load,
    magnitude,
    root,
    rough_root,
    splat,
    square,
    store,
)
from robvario.variography.pairs.accumulators import N_SUMS
from robvario.variography.pairs.hierarchy import LEAF, of_children

VALUE, POINT_WEIGHT = range(2)
"""The columns after the coordinates, for summing. Without weights there is only the first."""

AS_HEAD, AS_TAIL, RANK = range(3)
"""The columns after the coordinates, for storing."""

WINDOW = 3
"""The neighbouring bins that one pass along a chain can fill."""

END = -1
"""Ends a chain."""

_NO_PAIR = -2.0
"""In place of a squared distance: it is below every bin."""

_SHELF = 1024
"""Pairs are gathered on a shelf of this length for each bin, which stays in the fastest cache."""

_Sums: TypeAlias = tuple[Lanes, Lanes, Lanes, Lanes]
"""COUNT, DISTANCE, SQUARES and ROOTS, for each point of the leaf."""


class Chains(NamedTuple):
    """Leaves that are linked into chains. A chain is known by its first link."""

    n_points: int  # In all the leaves, of which only the last can be short.
    lanes: Floats  # The numbers 0 to 7.
    leaves: Floats  # (link,)
    next_link: Ints  # (link,)


class LeafStore(NamedTuple):
    """Writes head minus tail for each pair to `out`, at its bin's cursor, if its step is not 0."""

    cursor: Ints  # (bin,)
    step: Ints  # (bin,)
    out: Floats
    shelves: Floats  # Working space.

    @classmethod
    def new(cls, cursor: Ints, step: Ints, out: Floats) -> "LeafStore":
        return cls(cursor, step, out, np.empty((WINDOW, _SHELF + LEAF)))


@kernel(inline=True)
def _size_of(leaf: int, chains: Chains) -> int:
    return min(LEAF, chains.n_points - leaf * LEAF)


@kernel(inline=True)
def _of_point(points: Floats, leaf: int, column: int, j: int) -> Lanes:
    """One point's entry, in every lane."""
    return splat(points[np.uint64(leaf), np.uint64(column), np.uint64(j)])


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
    squared = square(_of_point(points, other, 0, j) - own[0])
    if len(axes) > 1:
        squared += square(_of_point(points, other, 1, j) - own[1])
    if len(axes) > 2:
        squared += square(_of_point(points, other, 2, j) - own[2])
    return squared


@kernel(inline=True)
def _before_lane(j: int, chains: Chains, squared: Lanes) -> Lanes:
    return if_above(splat(j), load(chains.lanes, 0), squared, splat(_NO_PAIR))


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
def sum_chain(
    axes: tuple[int, ...],
    points: Floats,
    leaf: int,
    chains: Chains,
    link: int,
    bounds: Floats,
    k: int,
    totals: Floats,
    is_window: bool | None,
    with_roots: bool | None,
    with_weights: bool | None,
) -> None:
    """Add to the (bin, N_SUMS, lane) totals those pairs that fall in the window of bins from k.

    Without `is_window`, all must fall in bin k or the next, and the chain must hold neither the
    leaf itself nor the last leaf.
    """
    dimension = len(axes)
    own = _own_columns(axes, points, leaf)
    low, inner, outer = splat(bounds[k]), splat(bounds[k + 1]), splat(bounds[k + 2])
    past_inner, past_outer = _just_past(bounds[k + 1]), _just_past(bounds[k + 2])
    past_high = _just_past(bounds[k + 3])
    zero = splat(0.0)
    near = middle = far = zero, zero, zero, zero
    while link != END:
        other = int(chains.leaves[np.uint64(link)])
        link = chains.next_link[np.uint64(link)]
        for j in range(LEAF if is_window is None else _size_of(other, chains)):
            squared = _squared_distance(axes, own, points, other, j)
            d = weighted_d = _of_point(points, other, dimension + VALUE, j) - own[3 + VALUE]
            root_or_weight = zero
            if with_weights is not None:
                root_or_weight = _of_point(points, other, dimension + POINT_WEIGHT, j)
                weighted_d = root_or_weight * d
            elif with_roots is not None:
                root_or_weight = root(magnitude(d))
            terms = rough_root(squared), weighted_d, d, root_or_weight
            if is_window is None:
                near = _with_pairs(near, terms, squared, None, past_inner)
                middle = _with_pairs(middle, terms, squared, inner, None)
            else:
                if other == leaf:
                    squared = _before_lane(j, chains, squared)
                near = _with_pairs(near, terms, squared, low, past_inner)
                middle = _with_pairs(middle, terms, squared, inner, past_outer)
                far = _with_pairs(far, terms, squared, outer, past_high)

    weight = splat(1.0) if with_weights is None else own[3 + POINT_WEIGHT]
    position = k * N_SUMS
    for count, distance, squares, roots in (near, middle, far):
        for term in (count, distance, weight * squares, weight * roots):
            store(totals, position, load(totals, position) + term)
            position += 1


@kernel()
def store_chain(
    axes: tuple[int, ...],
    points: Floats,
    leaf: int,
    chains: Chains,
    link: int,
    bounds: Floats,
    k: int,
    pairs: LeafStore,
) -> None:
    """Store those pairs that fall in the window of bins from k."""
    dimension = len(axes)
    own = _own_columns(axes, points, leaf)
    low, inner = splat(bounds[k]), splat(bounds[k + 1])
    outer, high = splat(bounds[k + 2]), splat(bounds[k + 3])
    near, middle, far = pairs.shelves[0], pairs.shelves[1], pairs.shelves[2]
    n_near = n_middle = n_far = 0
    while link != END:
        other = int(chains.leaves[np.uint64(link)])
        link = chains.next_link[np.uint64(link)]
        for j in range(_size_of(other, chains)):
            squared = _squared_distance(axes, own, points, other, j)
            if other == leaf:
                squared = _before_lane(j, chains, squared)
            forward = _of_point(points, other, dimension + AS_HEAD, j) - own[3 + AS_TAIL]
            backward = own[3 + AS_HEAD] - _of_point(points, other, dimension + AS_TAIL, j)
            rank = _of_point(points, other, dimension + RANK, j)
            d = if_above(rank, own[3 + RANK], forward, backward)
            n_near = append_between(near, n_near, d, squared, low, inner)
            n_middle = append_between(middle, n_middle, d, squared, inner, outer)
            n_far = append_between(far, n_far, d, squared, outer, high)
        if link == END or max(n_near, n_middle, n_far) > _SHELF - LEAF * LEAF:
            for shelf, n_pairs in enumerate((n_near, n_middle, n_far)):
                if n_pairs and pairs.step[k + shelf]:
                    out = pairs.out[pairs.cursor[k + shelf] :]
                    for i in range(n_pairs):
                        out[i] = pairs.shelves[shelf, i]
                    pairs.cursor[k + shelf] += n_pairs
            n_near = n_middle = n_far = 0
