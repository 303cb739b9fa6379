"""A hierarchy of tiles, each with the moments from which its pairs with another tile are summed.

A leaf is 8 nearby points. A node of the next level is 8 leaves, and so on up. The 8 children of a
node form a family, and lie side by side in memory, so that a kernel takes them in one vector.
Node number n is child n % 8 of family n // 8. The leaves come first, and then each higher level.
"""

import math
from collections.abc import Iterator, Sequence
from itertools import combinations_with_replacement, permutations
from typing import NamedTuple

import numpy as np

from robvario.core.arrays import Floats, Ints
from robvario.core.compiled import kernel
from robvario.core.numba_internals import LANES, Lanes, load, new_lanes

LEAF = LANES
"""Points in a leaf, and children in a family."""

N_VALUE_MOMENTS = 4
WEIGHT, ANCHOR, MEAN, SCATTER = range(N_VALUE_MOMENTS)
"""Of a node's values: the sum of their weights, the value that weighs most, their weighted mean
less that anchor, and their weighted sum of squares about the mean. The anchor keeps the digits
that a large offset or a trend would take from the mean."""


class Hierarchy(NamedTuple):
    """Where the nodes lie. Below, q is a point's offset from its node's centroid.

    For a unit vector e, let u be the part of q along e, and v the length of the rest. The mean of
    v^2 and that of u v^2 are polynomials in e, whose coefficients are `second` and `third`.
    """

    axes: tuple[int, ...]  # Its length, which is fixed when a kernel is compiled, is the dimension.
    level_starts: Ints  # The first family of each level.
    size: Floats  # (family, 1, child): the number of points
    low: Floats  # (family, axis, child), of the bounding box. It is infinite for an empty node.
    high: Floats  # (family, axis, child)
    centroid: Floats  # (family, axis, child)
    second: Floats  # (family, term, child), for the terms e_a e_b with a <= b
    third: Floats  # (family, term, child), for the terms e_a e_b e_c with a <= b <= c
    spread: Floats  # (family, 1, child): the root of the mean of |q|^4


@kernel(inline=True)
def of_children(field: Floats, family: int, row: int) -> Lanes:
    """`field[family, row]` as a vector."""
    return load(field, family * field.shape[1] + row)


def make_hierarchy(columns: Floats) -> Hierarchy:
    """The hierarchy over (d, n) points that are in `tiles.nested_order`."""
    dimension, n_points = columns.shape
    levels = [_geometry_of_level(columns, size) for size in _node_sizes(n_points)]
    count, low, high, centroid, second, third, spread = map(aligned, zip(*levels, strict=True))
    return Hierarchy(
        axes=tuple(range(dimension)),
        level_starts=np.cumsum([0, *(len(level[0]) for level in levels)]),
        size=count,
        low=low,
        high=high,
        centroid=centroid,
        second=second,
        third=third,
        spread=spread,
    )


def value_moments(values: Floats, weights: Floats | None) -> Floats:
    """The (family, N_VALUE_MOMENTS, child) moments of values in the order of the points."""
    weights = np.ones(len(values)) if weights is None else weights
    levels = []
    for size in _node_sizes(len(values)):
        node_weights = _by_node(weights, size, padding=0.0)
        node_values = _by_node(values, size, padding=values[-1])
        weight = node_weights.sum(axis=1)
        anchor = np.take_along_axis(node_values, node_weights.argmax(axis=1)[:, None], axis=1)
        node_values -= anchor
        mean = np.einsum("ij,ij->i", node_weights, node_values) / np.where(weight > 0, weight, 1)
        node_values -= mean[:, None]
        scatter = np.einsum("ij,ij->i", node_weights * node_values, node_values)
        levels.append(in_eights([weight, anchor[:, 0], mean, scatter]))
    return aligned(levels)


def aligned(parts: Sequence[Floats]) -> Floats:
    """The parts joined in an array whose vectors do not straddle cache lines."""
    memory = new_lanes(sum(part.size for part in parts) // LANES)
    return np.concatenate(parts, out=memory.reshape(-1, *parts[0].shape[1:]))


def in_eights(rows: Floats | list[Floats], padding: float = 0.0) -> Floats:
    """(n_rows, n) numbers as (n / 8, n_rows, 8): points by leaf, or nodes by family."""
    by_eight = _by_node(np.asarray(rows), LEAF, padding)
    return by_eight.transpose(1, 0, 2)


def _node_sizes(n_points: int) -> Iterator[int]:
    """The points in a full node of each level. There are two levels or more, up to one family."""
    size = LEAF
    yield size
    while size == LEAF or size * LEAF < n_points:
        size *= LEAF
        yield size


def _by_node(rows: Floats, size: int, padding: float | Floats) -> Floats:
    """A copy whose last axis is cut into runs of this size, of which the last is padded."""
    *leading, n = rows.shape
    padded = np.empty((*leading, math.ceil(n / size) * size))
    padded[..., :n] = rows
    padded[..., n:] = padding
    return padded.reshape(*leading, -1, size)


def _geometry_of_level(columns: Floats, size: int) -> tuple[Floats, ...]:
    """The arrays of a `Hierarchy`, from `size` on, for the nodes of one size."""
    dimension, n_points = columns.shape
    is_point = _by_node(np.ones(n_points), size, padding=0.0)
    count = is_point.sum(axis=1)
    starts = np.arange(0, n_points, size)
    low = np.minimum.reduceat(columns, starts, axis=1)
    high = np.maximum.reduceat(columns, starts, axis=1)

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
    return (
        in_eights([count]),
        in_eights(low, padding=math.inf),
        in_eights(high, padding=-math.inf),
        in_eights(low + from_corner),
        in_eights(_coefficients(second)),
        in_eights(_coefficients(third)),
        in_eights([spread]),
    )


def _coefficients(tensor: Floats) -> list[Floats]:
    """The coefficient of each product of e's parts, for a tensor whose last axis is the node."""
    terms = combinations_with_replacement(range(len(tensor)), tensor.ndim - 1)
    return [
        np.sum([tensor[index] for index in sorted(set(permutations(term)))], axis=0)
        for term in terms
    ]
